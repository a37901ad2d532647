//! Turning the hops of a routing table into neighbours and label stacks.

use std::sync::Arc;

use bierguard_codecs::{Label, Si};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, LinkIx, RouterIx};
use bierguard_spf::{Adjacency, Backup, Birt, ContextIx, Domain, Hop, LabelPlan, Underlay, Via};
use rustc_hash::FxHashMap;

use crate::emit::{NextHop, Start};
use crate::mpls::{Bypass, Destination, LabelHop, LabelTable};
use crate::{Neighbor, NeighborIx};

/// The neighbours of the router being compiled.
pub(super) struct Ports<'a> {
    underlay: &'a Underlay<'a>,
    labels: &'a Arc<LabelPlan>,
    router: RouterIx,
    /// The direct ones come first and in the underlay's order, which adjacency labels refer to.
    neighbors: Vec<Neighbor>,
    index: FxHashMap<Neighbor, NeighborIx>,
}

impl<'a> Ports<'a> {
    pub fn new(underlay: &'a Underlay<'a>, labels: &'a Arc<LabelPlan>, router: RouterIx) -> Self {
        let mut ports = Self {
            underlay,
            labels,
            router,
            neighbors: Vec::new(),
            index: FxHashMap::default(),
        };
        underlay
            .adjacencies(router)
            .for_each(|adjacency| _ = ports.add(Neighbor::Direct(adjacency)));
        ports
    }

    pub fn into_neighbors(self) -> Vec<Neighbor> {
        self.neighbors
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
            Via::Rerouted(path) | Via::Explicit(path) if !path.is_empty() => (
                Start::Port(self.add(Neighbor::Direct(path[0]))),
                self.labels.stack(self.underlay, path),
            ),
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

    /// How to send a BIER packet of `domain` over `hop`.
    pub fn next_hop(&mut self, domain: &Domain, hop: &Hop) -> NextHop {
        let (start, mut labels) = self.start(hop);
        let bift_ids = self.bift_ids(domain, hop.neighbor);
        if bift_ids.kind == EncapsulationKind::NonMpls && !matches!(hop.via, Via::Link(_)) {
            labels.push(self.labels.non_mpls(hop.neighbor));
        }
        NextHop {
            start,
            labels: labels.into(),
            bift_ids,
        }
    }

    pub fn label_table(&mut self, protected: impl Fn(RouterIx) -> bool) -> LabelTable {
        let routes = LabelPlan::routes(self.underlay, self.router, protected);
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
        LabelTable {
            plan: Arc::clone(self.labels),
            row_of,
            rows,
            protectors: self.protectors(&routes),
        }
    }

    /// Where this router is the hop before an S-BFIR, its bypasses to the S-BFIR's backups.
    fn protectors(&mut self, routes: &Birt) -> Box<[(ContextIx, Bypass)]> {
        let (underlay, labels) = (self.underlay, self.labels);
        let is_last_hop = |last: &Adjacency| {
            routes.next_hops(last.to).any(|next| {
                *routes.hop(next.hop)
                    == Hop {
                        neighbor: last.to,
                        via: Via::Link(last.link),
                    }
            })
        };
        let mut protectors = Vec::new();
        for last in underlay.adjacencies(self.router).filter(is_last_hop) {
            for (context, backup) in labels
                .contexts_of(last.to)
                .filter(|&(_, backup)| backup != last.from)
            {
                let Some((path, same_link)) = LabelPlan::context_bypass(underlay, last, backup)
                else {
                    continue;
                };
                let stack = labels
                    .stack(underlay, &path)
                    .into_iter()
                    .chain([labels.context_label(backup, context)]);
                let (port, needs) = (
                    self.add(Neighbor::Direct(path[0])),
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
        protectors.into()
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
        let (port, labels) = match self.start(hop) {
            (Start::Port(port), labels) => (port, labels),
            (Start::Routed(_), _) => {
                let end = hop.neighbor;
                let first = routes.hop(routes.next_hops(end).next()?.hop);
                (
                    self.neighbor(first),
                    Vec::from_iter(self.labels.node(first.neighbor, end)),
                )
            }
        };
        Some(Bypass {
            port,
            labels: labels.into(),
            merge: hop.neighbor,
            needs: self.on(backup.needs_lan),
        })
    }
}
