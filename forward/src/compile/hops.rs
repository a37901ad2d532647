//! Turning the hops of a routing table into neighbours and label stacks.

use std::collections::BTreeSet;
use std::sync::Arc;

use bierguard_codecs::{Label, Si};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, LinkIx, RouterIx};
use bierguard_spf::{
    Adjacency, Backup, Birt, ContextIx, Domain, Hop, HopIx, LabelPlan, Leg, SegmentList, Underlay,
    Via,
};
use rustc_hash::FxHashMap;

use crate::emit::{NextHop, Start};
use crate::mpls::{Bypass, Destination, LabelHop, LabelTable};
use crate::nested::Outer;
use crate::udp::UdpRoute;
use crate::{Neighbor, NeighborIx};

/// The neighbours of the router being compiled.
pub(super) struct Ports<'a> {
    underlay: &'a Underlay<'a>,
    labels: &'a Arc<LabelPlan>,
    router: RouterIx,
    /// The direct ones come first and in the underlay's order, which adjacency labels refer to.
    neighbors: Vec<Neighbor>,
    index: FxHashMap<Neighbor, NeighborIx>,
    /// For each shortest-path tunnel so far that can be MPLS-in-UDP.
    pub udp_routes: FxHashMap<RouterIx, UdpRoute>,
    /// The egress routers that it must watch from afar.
    pub watched: BTreeSet<NeighborIx>,
}

impl<'a> Ports<'a> {
    pub fn new(underlay: &'a Underlay<'a>, labels: &'a Arc<LabelPlan>, router: RouterIx) -> Self {
        let mut ports = Self {
            underlay,
            labels,
            router,
            neighbors: Vec::new(),
            index: FxHashMap::default(),
            udp_routes: FxHashMap::default(),
            watched: BTreeSet::new(),
        };
        underlay
            .adjacencies(router)
            .for_each(|adjacency| _ = ports.add(Neighbor::Direct(adjacency)));
        ports
    }

    pub fn into_neighbors(self) -> Vec<Neighbor> {
        self.neighbors
    }

    /// Whether the router repairs.
    pub fn repairs(&self) -> bool {
        self.underlay.network().repairs(self.router)
    }

    /// The neighbour on one adjacency.
    pub fn direct(&mut self, adjacency: Adjacency) -> NeighborIx {
        self.add(Neighbor::Direct(adjacency))
    }

    pub fn get(&self, neighbor: NeighborIx) -> Neighbor {
        self.neighbors[neighbor.index()]
    }

    /// The neighbour that is down exactly when no path to an egress router is left.
    pub fn watch(&mut self, egress: RouterIx) -> NeighborIx {
        let mut adjacencies = self.underlay.adjacencies(self.router);
        if let Some(only) =
            adjacencies.find(|&hop| hop.to == egress && self.underlay.is_bridge(hop))
        {
            return self.direct(only);
        }
        let neighbor = self.add(Neighbor::Routed(egress));
        self.watched.insert(neighbor);
        neighbor
    }

    fn add(&mut self, neighbor: Neighbor) -> NeighborIx {
        *self.index.entry(neighbor).or_insert_with(|| {
            self.neighbors.push(neighbor);
            NeighborIx::new(self.neighbors.len() - 1)
        })
    }

    /// The neighbour whose flag says whether a primary hop is up.
    pub fn neighbor(&mut self, hop: &Hop) -> NeighborIx {
        self.add(match hop.via {
            Via::Link(link) => Neighbor::Direct(Adjacency {
                from: self.router,
                to: hop.neighbor,
                link,
            }),
            _ => Neighbor::Routed(hop.neighbor),
        })
    }

    /// The neighbours that are `wanted`.
    pub fn select(&self, wanted: impl Fn(Neighbor) -> bool) -> Box<[NeighborIx]> {
        (0..self.neighbors.len())
            .filter(|&at| wanted(self.neighbors[at]))
            .map(NeighborIx::new)
            .collect()
    }

    /// The neighbours on a LAN.
    pub fn on(&self, lan: Option<LinkIx>) -> Box<[NeighborIx]> {
        lan.map_or_else(Box::default, |lan| {
            self.select(
                |neighbor| matches!(neighbor, Neighbor::Direct(adjacency) if adjacency.link == lan),
            )
        })
    }

    /// For each LAN shared with `router`, the other neighbours on it.
    pub fn beside(&self, router: RouterIx) -> Box<[Box<[NeighborIx]>]> {
        let links = self
            .underlay
            .adjacencies(self.router)
            .filter(|adjacency| adjacency.to == router);
        let others = links.map(|shared| self.select(|neighbor| matches!(neighbor, Neighbor::Direct(other) if other.link == shared.link && other.to != router)));
        others.filter(|others| !others.is_empty()).collect()
    }

    fn start(&mut self, hop: &Hop) -> (Start, Vec<Label>) {
        match &hop.via {
            Via::Link(_) => (Start::Port(self.neighbor(hop)), Vec::new()),
            Via::Rerouted(path) | Via::Explicit(path) if !path.is_empty() => {
                match self.labels.path_labels(self.underlay, path) {
                    Some(labels) => (Start::Port(self.direct(path[0])), labels),
                    None => (Start::Nowhere, Vec::new()),
                }
            }
            _ => (Start::Routed(Destination::Router(hop.neighbor)), Vec::new()),
        }
    }

    /// The BIFT-ids to use towards a BFR: of an encapsulation that both support, MPLS if possible.
    pub fn bift_ids(&self, domain: &Domain, to: RouterIx) -> Encapsulation {
        let none = Encapsulation {
            kind: EncapsulationKind::Mpls,
            bsl: domain.bsl(),
            first: Label(0),
            max_si: Si(0),
        };
        let ours = |kind| {
            domain
                .encapsulations(self.router)
                .any(|own| own.kind == kind)
        };
        domain
            .encapsulations(to)
            .min_by_key(|offered| (!ours(offered.kind), offered.kind))
            .unwrap_or(none)
    }

    /// The BIFT-ids to use under labels or an outer header. A plain router then needs a BIER label.
    pub fn tunnelled_bift_ids(&self, domain: &Domain, to: RouterIx) -> Encapsulation {
        let mut offered = domain.encapsulations(to);
        let mpls = offered.find(|offered| offered.kind == EncapsulationKind::Mpls);
        mpls.filter(|_| !self.underlay.network().repairs(to))
            .unwrap_or_else(|| self.bift_ids(domain, to))
    }

    /// The BIFT-ids of the BFR at the end of a tunnel, and the tunnel's `labels` with the non-MPLS
    /// label if it needs one.
    fn tunnel_end(
        &self,
        domain: &Domain,
        end: RouterIx,
        labels: &[Label],
    ) -> (Encapsulation, Box<[Label]>) {
        let bift_ids = self.tunnelled_bift_ids(domain, end);
        let needs_label = bift_ids.kind == EncapsulationKind::NonMpls;
        let last = needs_label.then(|| self.labels.non_mpls(end));
        (bift_ids, labels.iter().copied().chain(last).collect())
    }

    /// How to send a BIER packet of `domain` over `hop`.
    pub fn next_hop(&mut self, domain: &Domain, hop: &Hop) -> NextHop {
        let (mut start, labels) = self.start(hop);
        if hop.via == Via::ShortestPath {
            let has_udp = self.add_udp_route(hop.neighbor);
            start = match domain.has_label_tunnel(self.router, hop.neighbor) {
                true => start,
                false if has_udp => Start::Udp(hop.neighbor),
                false => Start::Nowhere,
            };
        }
        let (bift_ids, labels) = match hop.via {
            Via::Link(_) => (self.bift_ids(domain, hop.neighbor), Box::default()),
            _ => self.tunnel_end(domain, hop.neighbor, &labels),
        };
        NextHop {
            start,
            labels,
            outer: Box::default(),
            bift_ids,
        }
    }

    /// Returns whether MPLS-in-UDP reaches `to`.
    fn add_udp_route(&mut self, to: RouterIx) -> bool {
        let (underlay, from) = (self.underlay, self.router);
        let has_tunnel = underlay.network().has_udp_tunnel(from, to);
        if has_tunnel && !self.udp_routes.contains_key(&to) {
            let mut primaries = Vec::new();
            underlay.for_each_next_hop(from, to, |hop| primaries.push(self.direct(hop)));
            let alternates = underlay.alternate_first_hops(from, to).into_iter();
            let route = UdpRoute {
                primaries: primaries.into(),
                alternates: alternates.map(|hop| self.direct(hop)).collect(),
            };
            self.udp_routes.insert(to, route);
        }
        has_tunnel
    }

    /// How to send a BIER packet over one hop of a BIRT.
    pub fn routed_hop(&mut self, domain: &Domain, birt: &Birt, hop: HopIx) -> NextHop {
        let steered = birt.segments(hop);
        steered
            .and_then(|steered| self.steered(domain, steered))
            .unwrap_or_else(|| self.next_hop(domain, birt.hop(hop)))
    }

    fn steered(&mut self, domain: &Domain, steered: &SegmentList) -> Option<NextHop> {
        let legs = &steered.legs;
        let end_of = |leg: &Leg| self.tunnel_end(domain, leg.reader, &leg.labels);
        let (mut bift_ids, labels) = match legs.first()? {
            leg if leg.labels.is_empty() && steered.udp_to.is_none() => {
                (self.bift_ids(domain, leg.reader), Box::default())
            }
            leg => end_of(leg),
        };
        let mut outer = Vec::new();
        for (leg, next) in legs.iter().zip(&legs[1..]) {
            let (si, waypoint) = domain.bfr(leg.waypoint?)?.bfr_id?.locate(domain.bsl())?;
            let (next_bift_ids, labels) = end_of(next);
            outer.push(Outer {
                framing: bift_ids.kind,
                bift_id: bift_ids.bift_id(si)?,
                waypoint,
                labels,
            });
            bift_ids = next_bift_ids;
        }
        let port = self.direct(steered.first);
        Some(NextHop {
            start: steered
                .udp_to
                .map_or(Start::Port(port), |to| Start::UdpOnPort(port, to)),
            labels,
            outer: outer.into(),
            bift_ids,
        })
    }

    pub fn label_table(&mut self, protected: impl Fn(RouterIx) -> bool) -> LabelTable {
        let routes = self.labels.routes_of(self.underlay, self.router, protected);
        let (mut rows, mut known) = (Vec::new(), FxHashMap::default());
        let mut row_of = |to| {
            *known.entry(routes.row(to)).or_insert_with(|| {
                rows.push(
                    routes
                        .next_hops(to)
                        .map(|next_hop| self.label_hop(&routes, next_hop))
                        .collect(),
                );
                rows.len() as u32 - 1
            })
        };
        let row_of = routes.destinations().map(&mut row_of).collect();
        let (protectors, protected_here) = self.protectors(&routes);
        LabelTable {
            plan: Arc::clone(self.labels),
            row_of,
            rows,
            protectors: protectors.into(),
            protected_here: protected_here.into(),
        }
    }

    /// For each S-BFIR that the failure of a next hop can cut off, the bypasses to its backups.
    /// Also returns the contexts in which this router is itself the backup, which need no bypass.
    fn protectors(&mut self, routes: &Birt) -> (Vec<(ContextIx, Bypass)>, Vec<ContextIx>) {
        let (underlay, labels, from) = (self.underlay, self.labels, self.router);
        let router = &underlay.network().routers[from.index()];
        let (mut protectors, mut own) = (Vec::new(), Vec::new());
        for ingress in routes.destinations().filter(|_| router.repairs()) {
            let contexts = labels.contexts_of(ingress);
            let first_hops = || {
                routes
                    .next_hops(ingress)
                    .filter_map(|next| match *routes.hop(next.hop) {
                        Hop {
                            neighbor: to,
                            via: Via::Link(link),
                        } => Some(Adjacency { from, to, link }),
                        _ => None,
                    })
            };
            let cases = contexts.flat_map(|context| first_hops().map(move |last| (context, last)));
            for ((context, backup), last) in cases {
                if !underlay.separates(last, ingress, backup) {
                    continue;
                }
                if backup == from {
                    own.push(context);
                    continue;
                }
                let Some((path, same_link)) = LabelPlan::context_bypass(underlay, last, backup)
                else {
                    continue;
                };
                let stack = labels.path_labels(underlay, &path);
                let Some(stack) = stack.filter(|stack| router.can_impose(stack.len())) else {
                    continue;
                };
                let stack = stack
                    .into_iter()
                    .chain([labels.context_label(backup, context)]);
                let (port, needs) = (
                    self.direct(path[0]),
                    self.on(same_link.then_some(last.link)),
                );
                protectors.push((
                    context,
                    Bypass {
                        port,
                        labels: stack.collect(),
                        merge: backup,
                        needs,
                    },
                ));
            }
        }
        (protectors, own)
    }

    fn label_hop(&mut self, routes: &Birt, next_hop: &bierguard_spf::NextHop) -> LabelHop {
        let port = self.neighbor(routes.hop(next_hop.hop));
        LabelHop {
            port,
            bypasses: next_hop
                .backups
                .iter()
                .filter_map(|backup| self.bypass(routes, backup))
                .collect(),
        }
    }

    fn bypass(&mut self, routes: &Birt, backup: &Backup) -> Option<Bypass> {
        let hop = routes.hop(backup.hop);
        let steered = routes.segments(backup.hop);
        let (port, labels) = match (steered, self.start(hop)) {
            // Label switching has no waypoints, so there is one leg.
            (Some(steered), _) => (
                self.direct(steered.first),
                steered.legs.first()?.labels.clone(),
            ),
            (None, (Start::Port(port), labels)) => (port, labels),
            (None, (Start::Routed(_), _)) => {
                let end = hop.neighbor;
                let first = routes.hop(routes.next_hops(end).next()?.hop);
                (
                    self.neighbor(first),
                    Vec::from_iter(self.labels.node(first.neighbor, end)),
                )
            }
            (None, _) => return None,
        };
        Some(Bypass {
            port,
            labels: labels.into(),
            merge: hop.neighbor,
            needs: self.on(backup.needs_lan),
        })
    }
}
