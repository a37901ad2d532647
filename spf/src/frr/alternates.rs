//! Choosing a BBFR-NBR for each destination, given one failure to avoid.
//!
//! A normal LFA (RFC 5286) is a neighbour whose shortest paths to the destination miss the failure. A
//! remote LFA (RFC 7490) is any such router to which the PLR's own shortest paths miss it too. A
//! topology-independent (TI) LFA is the first such router on the post-convergence path, reached
//! explicitly. It exists whenever a path does, if labels can express every path. Where they cannot,
//! the alternate is any router to which [`Steering`] finds a way.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::route::{Course, Gap, Hop, HopIx, Hops, Via};
use super::spaces::{Avoid, Spaces};
use super::steering::{Limits, PathKind, Steering, wrapped_tunnel};
use super::viewpoint::Viewpoint;
use crate::graph::{Adjacency, Edge, PathTree, Weight, stretched};
use crate::model::RouterIx;
use crate::options::LfaKinds;

/// The backup for one destination, or why there is none.
pub(super) type Found = Result<HopIx, Gap>;

/// The search for backups around one failure.
pub(super) struct Alternates<'a> {
    view: Viewpoint<'a>,
    spaces: Spaces<'a>,
    /// The shortest paths from the PLR once the failure has been routed around.
    converged: OnceCell<PathTree>,
    /// The ways around the failure, for when no converged path can be followed.
    steering: OnceCell<Steering<'a>>,
}

impl<'a> Alternates<'a> {
    pub fn new(view: Viewpoint<'a>, avoid: Avoid, course: Course) -> Self {
        Self {
            view,
            spaces: Spaces::new(view.underlay, view.router, avoid, course),
            converged: OnceCell::new(),
            steering: OnceCell::new(),
        }
    }

    fn converged(&self) -> &PathTree {
        self.converged.get_or_init(|| {
            self.view.underlay.graph().paths_without(
                self.spaces.avoided_link(),
                &[self.view.router],
                |hop| self.spaces.allows(hop),
                |_| false,
            )
        })
    }

    /// The hop to `end` on the converged path, if a packet can be kept on it.
    fn along_converged(&self, hops: &mut Hops, end: RouterIx, kind: PathKind) -> Option<HopIx> {
        let limits = Limits {
            allows: &|hop| self.spaces.allows(hop),
            unrepaired: None,
        };
        Steering::along(self.view, limits, hops, self.converged().path_to(end), kind)
    }

    fn steering(&self) -> &Steering<'a> {
        let limits = Limits {
            allows: &|hop| self.spaces.allows(hop),
            unrepaired: None,
        };
        self.steering
            .get_or_init(|| Steering::everywhere(self.view, limits))
    }

    /// The hop to the best alternate for `to`, on or off the converged path.
    fn steered(&self, hops: &mut Hops, to: RouterIx, kind: PathKind) -> Found {
        let end = self.steering().best_end(to, |end| self.serves(end, to));
        end.and_then(|end| self.steering().hop(hops, end, kind))
            .ok_or(Gap::NoSteering)
    }

    /// Normal before remote before TI alternates (draft-ietf-bier-frr-05 sections 6.2.5 and 6.2.6),
    /// and within a kind the shortest backup path. `accept` can veto a normal or remote alternate
    /// for a destination.
    pub fn loop_free(
        &self,
        hops: &mut Hops,
        kinds: LfaKinds,
        destinations: &[RouterIx],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) -> Vec<Found> {
        let mut found = self.normal(hops, destinations, &accept);
        let open = |found: &[Found]| -> Vec<usize> {
            (0..found.len()).filter(|&at| found[at].is_err()).collect()
        };

        let missing = open(&found);
        if kinds >= LfaKinds::Remote && !missing.is_empty() {
            let Viewpoint {
                underlay, router, ..
            } = self.view;
            let eligible = |end| {
                end != router
                    && self.view.is_member(end)
                    && underlay.is_transit(end)
                    && !underlay.is_drained(end)
                    && underlay.weight(router, end).is_some()
                    && (self.view.can_tunnel(end) || wrapped_tunnel(self.view, end).is_some())
            };
            let wanted: Vec<_> = missing.iter().map(|&at| destinations[at]).collect();
            for (at, end) in missing
                .into_iter()
                .zip(self.spaces.remote_alternates(eligible, &wanted))
            {
                match end.filter(|&end| self.view.follows_igp(end, destinations[at])) {
                    Some(end) if accept(end, destinations[at]) => {
                        let segments = match self.view.can_tunnel(end) {
                            true => None,
                            false => wrapped_tunnel(self.view, end),
                        };
                        let hop = Hop {
                            neighbor: end,
                            via: Via::ShortestPath,
                        };
                        found[at] = Ok(hops.intern_steered(hop, segments));
                    }
                    Some(_) => found[at] = Err(Gap::WouldLoop),
                    None => {}
                }
            }
        }

        let mut missing = open(&found);
        missing.sort_by_key(|&at| self.converged().distance[destinations[at].index()]);
        let (mut ends, mut tunnels) = (FxHashMap::default(), FxHashMap::default());
        for at in missing {
            if !self.converged().reaches(destinations[at]) {
                found[at] = Err(Gap::NoOtherPath);
            } else if kinds == LfaKinds::Ti {
                let end = self.topology_independent(destinations[at], &mut ends);
                let hop = *tunnels
                    .entry(end)
                    .or_insert_with(|| self.along_converged(hops, end, Via::Explicit));
                found[at] =
                    hop.map_or_else(|| self.steered(hops, destinations[at], Via::Explicit), Ok);
            }
        }
        found
    }

    /// The PLR's links that avoid the failure and are not drained (RFC 5286 section 3.5). A TI
    /// alternate uses a drained link as the IGP would.
    fn usable_links(&self) -> impl Iterator<Item = &'a Edge> {
        let Viewpoint {
            underlay, router, ..
        } = self.view;
        underlay.graph().leaving(router).iter().filter(move |edge| {
            let link = &underlay.network().links[edge.link.index()];
            self.spaces.allows(edge.leaving(router))
                && !link.is_drained_at(router)
                && !link.is_drained_at(edge.peer)
        })
    }

    fn normal(
        &self,
        hops: &mut Hops,
        destinations: &[RouterIx],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) -> Vec<Found> {
        let underlay = self.view.underlay;
        let mut found = vec![Err(Gap::NoAlternate); destinations.len()];
        let mut shortest = vec![Weight::MAX; destinations.len()];
        for edge in self.usable_links() {
            let mut hop = None;
            for (at, &to) in destinations.iter().enumerate() {
                if !self.serves(edge.peer, to) {
                    continue;
                }
                let weight = edge.weight + underlay.weight(edge.peer, to).unwrap_or_default();
                if !accept(edge.peer, to) {
                    found[at] = found[at].or(Err(Gap::WouldLoop));
                } else if weight < shortest[at] {
                    shortest[at] = weight;
                    found[at] = Ok(*hop.get_or_insert_with(|| {
                        hops.intern(Hop {
                            neighbor: edge.peer,
                            via: Via::Link(edge.link),
                        })
                    }));
                }
            }
        }
        found
    }

    /// The first BFR on the converged path whose own routes to `to` miss the failure.
    fn topology_independent(
        &self,
        to: RouterIx,
        chosen: &mut FxHashMap<RouterIx, RouterIx>,
    ) -> RouterIx {
        let tree = self.converged();
        let serves = |end: RouterIx| {
            let rest = tree.distance[to.index()] - tree.distance[end.index()];
            end == to || self.view.can_serve(end, to) && self.spaces.is_clear_given(end, to, rest)
        };
        // A router that cannot serve the previous router on the path cannot serve `to` either. So the
        // previous router's alternate is the first candidate.
        let inherited = tree.parent[to.index()]
            .and_then(|last| chosen.get(&last.from))
            .copied();
        let end = inherited.filter(|&end| serves(end)).unwrap_or_else(|| {
            let mut on_path = tree.path_to(to).into_iter().map(|hop| hop.to);
            on_path.find(|&end| serves(end)).unwrap_or(to)
        });
        chosen.insert(to, end);
        end
    }

    /// Tunnels to the BFR after `neighbor` on each primary path (section 6.1.2). Where none of those
    /// can be reached around the failure, but the destination can, to one farther along.
    pub fn next_next_hops(
        &self,
        hops: &mut Hops,
        neighbor: RouterIx,
        destinations: &[RouterIx],
    ) -> Vec<Found> {
        let tree = self.converged();
        let mut tunnels = FxHashMap::default();
        let mut next = Vec::new();
        let mut choose = |to: RouterIx| {
            if !tree.reaches(to) {
                return Err(Gap::NoOtherPath);
            }
            let mut ring = vec![neighbor];
            let mut end = None;
            // Bounded, because routes between areas can loop.
            for _ in 0..tree.distance.len() {
                for at in std::mem::take(&mut ring) {
                    self.view.at(at).member_hops(to, &mut next);
                    ring.extend(next.iter().map(|hop| hop.neighbor));
                }
                ring.sort_unstable();
                ring.dedup();
                let usable = ring.iter().copied().filter(|&end| {
                    tree.reaches(end)
                        && self.view.follows_igp(end, to)
                        && self.spaces.is_clear(end, to)
                });
                end = usable.min_by_key(|end| tree.distance[end.index()]);
                if end.is_some() || ring.is_empty() {
                    break;
                }
            }
            let end = end.unwrap_or(to);
            let hop = *tunnels.entry(end).or_insert_with(|| {
                self.along_converged(hops, end, Via::Rerouted)
                    .or_else(|| self.steering().hop(hops, end, Via::Rerouted))
            });
            hop.map_or_else(|| self.steered(hops, to, Via::Rerouted), Ok)
        };
        destinations.iter().map(|&to| choose(to)).collect()
    }

    /// The weight of the path over `hop` and from its end on to `to`.
    fn weight_through(&self, hop: &Hop, to: RouterIx) -> Option<Weight> {
        let Viewpoint {
            underlay, router, ..
        } = self.view;
        let (from, graph) = (router, underlay.graph());
        let first = match &hop.via {
            &Via::Link(link) => graph.weight(Adjacency {
                from,
                to: hop.neighbor,
                link,
            }),
            Via::ShortestPath => underlay.distance(from, hop.neighbor)?,
            Via::Rerouted(path) | Via::Explicit(path) => {
                path.iter().map(|&hop| graph.weight(hop)).sum()
            }
        };
        Some(first + underlay.distance(hop.neighbor, to)?)
    }

    fn serves(&self, end: RouterIx, to: RouterIx) -> bool {
        self.view.can_serve(end, to) && self.spaces.is_clear(end, to)
    }

    /// Of the other neighbours and the hops `in_use`, the one that serves all `destinations` and has
    /// the shortest path to `neighbor`, if that is within the limit.
    pub fn towards(
        &self,
        hops: &mut Hops,
        (neighbor, limit): (RouterIx, Option<Weight>),
        in_use: impl IntoIterator<Item = HopIx>,
        destinations: &[RouterIx],
    ) -> Option<HopIx> {
        let direct = self.usable_links().map(|edge| {
            let via = Via::Link(edge.link);
            (
                Hop {
                    neighbor: edge.peer,
                    via,
                },
                None,
            )
        });
        let in_use = in_use
            .into_iter()
            .map(|ix| (hops.get(ix).clone(), Some(ix)));
        let (_, (hop, known)) = direct
            .chain(in_use)
            .filter(|(hop, _)| hop.neighbor != neighbor)
            .filter_map(|way| Some((self.weight_through(&way.0, neighbor)?, way)))
            .filter(|(weight, _)| limit.is_none_or(|limit| *weight <= limit))
            .filter(|(_, (hop, _))| destinations.iter().all(|&to| self.serves(hop.neighbor, to)))
            .min_by_key(|&(weight, _)| weight)?;
        Some(known.unwrap_or_else(|| hops.intern(hop)))
    }

    /// The hop to the first router before the end of `path` that serves all `destinations`.
    pub fn on_path(
        &self,
        hops: &mut Hops,
        path: &[Adjacency],
        destinations: &[RouterIx],
    ) -> Option<HopIx> {
        let (_, before_end) = path.split_last()?;
        let serves_all = |hop: &Adjacency| destinations.iter().all(|&to| self.serves(hop.to, to));
        let last = before_end.iter().position(serves_all)?;
        let limits = Limits {
            allows: &|hop| self.spaces.allows(hop) && hop.to != path[before_end.len()].to,
            unrepaired: None,
        };
        Steering::along(
            self.view,
            limits,
            hops,
            path[..=last].to_vec(),
            Via::Explicit,
        )
    }

    /// Moves destinations to tunnels that others need anyway: a greedy set cover, widest first (section
    /// 6.2.7). With a `stretch`, no path grows beyond that many times the shortest that is left, and
    /// nothing moves unless that saves a tunnel. Normal alternates stay: their copies are never redundant.
    pub fn share(
        &self,
        hops: &Hops,
        destinations: &[RouterIx],
        found: &mut [Found],
        stretch: Option<f64>,
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) {
        let tunnel = |found: &Found| {
            found
                .ok()
                .filter(|&hop| !matches!(hops.get(hop).via, Via::Link(_)))
        };
        let candidates = BTreeSet::from_iter(found.iter().filter_map(tunnel));
        // Two tunnels stay as the draft has them: merging those saves little.
        if candidates.len() < 2 + usize::from(stretch.is_some()) {
            return;
        }
        let mut open: Vec<bool> = found.iter().map(|found| tunnel(found).is_some()).collect();
        let is_short = |hop: &Hop, to: RouterIx| {
            stretch.is_none_or(|stretch| {
                let limit = stretched(self.converged().distance[to.index()], stretch);
                self.weight_through(hop, to)
                    .is_some_and(|weight| weight <= limit)
            })
        };
        let cover = |&ix: &HopIx| {
            let hop = hops.get(ix);
            let serves = |&at: &usize| {
                let to = destinations[at];
                found[at] == Ok(ix)
                    || open[at]
                        && self.serves(hop.neighbor, to)
                        && accept(hop.neighbor, to)
                        && is_short(hop, to)
            };
            (ix, Vec::from_iter((0..found.len()).filter(serves)))
        };
        let (mut covers, mut chosen) = (Vec::from_iter(candidates.iter().map(cover)), Vec::new());
        while let Some(widest) = (0..covers.len()).max_by_key(|&at| covers[at].1.len()) {
            let (hop, served) = covers.swap_remove(widest);
            served.iter().for_each(|&at| open[at] = false);
            chosen.push((hop, served));
            covers.retain_mut(|(_, served)| {
                served.retain(|&at| open[at]);
                !served.is_empty()
            });
        }
        if stretch.is_none() || chosen.len() < candidates.len() {
            for (hop, served) in chosen {
                served.into_iter().for_each(|at| found[at] = Ok(hop));
            }
        }
    }
}
