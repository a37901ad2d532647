//! Steering a packet around a failure with what other routers already understand.
//!
//! After the first hop, which the PLR chooses, a packet moves in steps of four kinds:
//!
//! | Step | Takes it | Needs | Costs |
//! |---|---|---|---|
//! | adjacency label | over one link | that label at the router | 4 octets |
//! | node label | on the IGP's paths | the label at every router on them | 4 octets |
//! | outer BIER header | on the IGP's paths to a waypoint | BIER on them, and a BFR-id at the waypoint | a header |
//! | MPLS-in-UDP | on the IGP's paths, as the first step | the PLR and its end have UDP tunnels | 28 or 48 octets |
//!
//! Dijkstra's algorithm over these steps finds the way with the fewest added octets, and of those the
//! shortest. Where the PLR has an MSD, a router is visited again by a way with a shorter label stack.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bierguard_codecs::Label;
use bierguard_codecs::mpls::LabelEntry;
use rustc_hash::FxHashMap;

use super::route::{Hop, HopIx, Hops, Leg, MAX_OUTER_HEADERS, SegmentList, Via};
use super::viewpoint::Viewpoint;
use crate::graph::{Adjacency, Weight};
use crate::model::RouterIx;
use crate::underlay::RouteCheck;

/// The added octets, then the weight of the path.
type Price = (usize, Weight);

/// How the table describes a path: [`Via::Explicit`] or [`Via::Rerouted`].
pub(super) type PathKind = fn(Vec<Adjacency>) -> Via;

#[derive(Clone, Copy)]
enum Step {
    First(Adjacency),
    Adjacency(Adjacency, Label),
    Node(Label),
    Waypoint,
    Udp,
}

/// One way to a router.
#[derive(Clone, Copy)]
struct Arrival {
    at: RouterIx,
    price: Price,
    /// The labels since the last outer header, if the PLR has an MSD.
    depth: usize,
    headers: usize,
    step: Step,
    /// The position of the arrival from which the step starts.
    before: Option<usize>,
}

/// Where a steered packet may go.
#[derive(Clone, Copy)]
pub(super) struct Limits<'a> {
    pub allows: &'a dyn Fn(Adjacency) -> bool,
    /// The end of a last leg. No router may repair the hop into it, as it would for a node label.
    pub unrepaired: Option<RouterIx>,
}

/// The cheapest way to each router that a packet can be steered to.
pub(super) struct Steering<'a> {
    view: Viewpoint<'a>,
    arrivals: Vec<Arrival>,
    /// For each router that can read the packet, its best arrival.
    best: FxHashMap<RouterIx, usize>,
}

struct Search<'a, 'l> {
    view: Viewpoint<'a>,
    limits: Limits<'l>,
    arrivals: Vec<Arrival>,
    queue: BinaryHeap<Reverse<(Price, usize)>>,
    /// For each router at which a step may end, the prices and depths that no other way beats.
    unbeaten: FxHashMap<RouterIx, Vec<(Price, usize)>>,
    /// By destination: whether the routes to it stay within the limits.
    clear: FxHashMap<RouterIx, RouteCheck<'a>>,
}

impl Search<'_, '_> {
    fn is_beaten(&self, way: &Arrival) -> bool {
        self.unbeaten.get(&way.at).is_none_or(|known| {
            let mut known = known.iter();
            known.any(|&(price, depth)| price <= way.price && depth <= way.depth)
        })
    }

    fn offer(&mut self, way: Arrival) {
        if self.is_beaten(&way) {
            return;
        }
        let known = self.unbeaten.entry(way.at).or_default();
        known.retain(|&(price, depth)| price < way.price || depth < way.depth);
        known.push((way.price, way.depth));
        self.queue.push(Reverse((way.price, self.arrivals.len())));
        self.arrivals.push(way);
    }

    fn is_clear(&mut self, from: RouterIx, to: RouterIx) -> bool {
        let underlay = self.view.underlay;
        let check = self.clear.entry(to);
        let check = check.or_insert_with(|| RouteCheck::new(underlay, to));
        check.holds(from, self.limits.allows)
    }

    /// The node label at `from` for `to`, if it gets there and ends unrepaired where it must.
    fn node_label(&self, from: RouterIx, to: RouterIx) -> Option<Label> {
        let Viewpoint {
            underlay, labels, ..
        } = self.view;
        let label = labels.node(from, to)?;
        let is_repaired =
            || self.limits.unrepaired == Some(to) && !self.view.ends_unrepaired(from, to, to);
        (labels.switches(underlay, from, to) && !is_repaired()).then_some(label)
    }

    /// Offers every step that starts at one arrival.
    fn step_from(&mut self, position: usize, stops: &[RouterIx]) {
        let (view, here) = (self.view, self.arrivals[position]);
        let (underlay, from) = (view.underlay, here.at);
        let next = |at, octets, weight, step| Arrival {
            at,
            price: (here.price.0 + octets, here.price.1 + weight),
            depth: here.depth + usize::from(view.has_label_limit()),
            step,
            before: Some(position),
            ..here
        };
        let has_room = view.can_impose(here.depth + 1);
        for hop in underlay.adjacencies(from).filter(|_| has_room) {
            if let Some(label) = view.labels.adjacency(underlay, hop)
                && (self.limits.allows)(hop)
            {
                let (weight, step) = (underlay.graph().weight(hop), Step::Adjacency(hop, label));
                self.offer(next(hop.to, LabelEntry::LEN, weight, step));
            }
        }

        let header_len = view.bfrs.map(|bfrs| bfrs.header_len);
        let header_len =
            header_len.filter(|_| here.headers < MAX_OUTER_HEADERS && here.is_read(view));
        for &to in stops.iter().filter(|&&to| to != from) {
            let Some(weight) = underlay.distance(from, to) else {
                continue;
            };
            if has_room && let Some(label) = self.node_label(from, to) {
                let way = next(to, LabelEntry::LEN, weight, Step::Node(label));
                if !self.is_beaten(&way) && self.is_clear(from, to) {
                    self.offer(way);
                }
            }
            if matches!(here.step, Step::First(_)) && view.can_use_udp(to) {
                let way = Arrival {
                    depth: 0,
                    ..next(to, underlay.network().udp_overhead(to), weight, Step::Udp)
                };
                if !self.is_beaten(&way) && self.is_clear(from, to) {
                    self.offer(way);
                }
            }
            if let Some(octets) = header_len.filter(|_| view.is_waypoint(to)) {
                let way = Arrival {
                    depth: 0,
                    headers: here.headers + 1,
                    ..next(to, octets, weight, Step::Waypoint)
                };
                if !self.is_beaten(&way) && view.follows_igp(from, to) && self.is_clear(from, to) {
                    self.offer(way);
                }
            }
        }
    }
}

impl Arrival {
    /// Whether the router can read a BIER header that arrives this way.
    fn is_read(&self, view: Viewpoint) -> bool {
        match self.step {
            Step::First(_) => view.is_member(self.at),
            _ => view.reads_labelled(self.at),
        }
    }
}

impl<'a> Steering<'a> {
    /// The ways to all routers.
    pub fn everywhere(view: Viewpoint<'a>, limits: Limits) -> Self {
        let routers = Vec::from_iter(view.underlay.network().router_ixs());
        Self::search(view, limits, &routers, None)
    }

    /// The hop to the end of `path`: under its plain label stack if that works, or else by steps that
    /// end at routers on it.
    pub fn along(
        view: Viewpoint<'a>,
        limits: Limits,
        hops: &mut Hops,
        path: Vec<Adjacency>,
        kind: PathKind,
    ) -> Option<HopIx> {
        let neighbor = path.last()?.to;
        if view.can_label(&path) {
            let via = kind(path);
            return Some(hops.intern(Hop { neighbor, via }));
        }
        let stops = Vec::from_iter(path.iter().map(|hop| hop.to));
        Self::search(view, limits, &stops, Some(neighbor)).hop(hops, neighbor, kind)
    }

    /// Steps end only at `stops`. The search is over once it has the best way to `goal`.
    fn search(
        view: Viewpoint<'a>,
        limits: Limits,
        stops: &[RouterIx],
        goal: Option<RouterIx>,
    ) -> Self {
        let Viewpoint {
            underlay, router, ..
        } = view;
        let others = stops.iter().filter(|&&stop| stop != router);
        let mut search = Search {
            view,
            limits,
            arrivals: Vec::new(),
            queue: BinaryHeap::new(),
            unbeaten: others.map(|&stop| (stop, Vec::new())).collect(),
            clear: FxHashMap::default(),
        };
        for first in underlay.adjacencies(router) {
            if (limits.allows)(first) {
                search.offer(Arrival {
                    at: first.to,
                    price: (0, underlay.graph().weight(first)),
                    depth: 0,
                    headers: 0,
                    step: Step::First(first),
                    before: None,
                });
            }
        }
        let mut best = FxHashMap::default();
        while let Some(Reverse((_, position))) = search.queue.pop() {
            let way = search.arrivals[position];
            if !search.unbeaten[&way.at].contains(&(way.price, way.depth)) {
                continue;
            }
            if way.is_read(view) {
                best.entry(way.at).or_insert(position);
            }
            if goal == Some(way.at) {
                break;
            }
            if underlay.is_transit(way.at) {
                search.step_from(position, stops);
            }
        }
        Self {
            view,
            arrivals: search.arrivals,
            best,
        }
    }

    /// Of the routers that are `acceptable`, the one through which `to` is cheapest to reach.
    pub fn best_end(
        &self,
        to: RouterIx,
        acceptable: impl Fn(RouterIx) -> bool,
    ) -> Option<RouterIx> {
        let ends = self.best.iter().filter(|&(&end, _)| acceptable(end));
        let priced = ends.filter_map(|(&end, &position)| {
            let (octets, weight) = self.arrivals[position].price;
            Some((octets, weight + self.view.underlay.distance(end, to)?, end))
        });
        priced.min().map(|(.., end)| end)
    }

    /// The hop to `end`, if there is a way. Its path is one of those that the packet may take.
    pub fn hop(&self, hops: &mut Hops, end: RouterIx, kind: PathKind) -> Option<HopIx> {
        let last = &self.arrivals[*self.best.get(&end)?];
        let before = |way: &&Arrival| Some(&self.arrivals[way.before?]);
        let ways: Vec<_> = std::iter::successors(Some(last), before).collect();
        let (mut path, mut legs, mut labels) = (Vec::new(), Vec::new(), Vec::new());
        let (mut from, mut udp_to) = (self.view.router, None);
        for way in ways.into_iter().rev() {
            match way.step {
                Step::First(hop) => path.push(hop),
                Step::Adjacency(hop, label) => {
                    path.push(hop);
                    labels.push(label);
                }
                Step::Node(label) => {
                    self.extend(&mut path, from, way.at);
                    labels.push(label);
                }
                Step::Udp => {
                    self.extend(&mut path, from, way.at);
                    udp_to = Some(way.at);
                }
                Step::Waypoint => {
                    self.extend(&mut path, from, way.at);
                    legs.push(Leg {
                        labels: std::mem::take(&mut labels),
                        reader: from,
                        waypoint: Some(way.at),
                    });
                }
            }
            from = way.at;
        }
        legs.push(Leg {
            labels,
            reader: end,
            waypoint: None,
        });
        let first = *path.first()?;
        let (via, segments) = match last.step {
            Step::First(_) => (Via::Link(first.link), None),
            _ => (
                kind(path),
                Some(SegmentList {
                    first,
                    udp_to,
                    legs,
                }),
            ),
        };
        Some(hops.intern_steered(Hop { neighbor: end, via }, segments))
    }

    /// Adds one route between two routers to `path`. A step's routes are known to have no loop.
    fn extend(&self, path: &mut Vec<Adjacency>, from: RouterIx, to: RouterIx) {
        let next = |at| self.view.underlay.first_next_hop(at, to, |_| true);
        path.extend(std::iter::successors(next(from), |hop| next(hop.to)));
    }
}

/// One outer header that takes a packet to `end` on the PLR's own shortest paths, if that works.
pub(super) fn wrapped_tunnel(view: Viewpoint, end: RouterIx) -> Option<SegmentList> {
    if !view.is_waypoint(end) {
        return None;
    }
    let usable = |hop: Adjacency| hop.to != end && view.follows_igp(hop.to, end);
    let first = view.underlay.first_next_hop(view.router, end, usable)?;
    let leg = |reader, waypoint| Leg {
        labels: Vec::new(),
        reader,
        waypoint,
    };
    let legs = vec![leg(first.to, Some(end)), leg(end, None)];
    Some(SegmentList {
        first,
        udp_to: None,
        legs,
    })
}
