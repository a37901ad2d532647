//! Which failures the backups of one primary next hop avoid, and in what order they are tried.

use std::cmp::Reverse;

use super::alternates::{Alternates, Found};
use super::route::{Backup, Gap, Hop, HopIx, Hops, Via};
use super::spaces::Avoid;
use super::viewpoint::Viewpoint;
use crate::graph::Adjacency;
use crate::model::{LinkIx, RouterIx};
use crate::options::{Level, LfaKinds, Procedure, Protection, Strategy};

/// The protection of one destination behind one primary next hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Chain {
    backups: [Option<Backup>; 3],
    pub gap: Option<Gap>,
}

impl Chain {
    pub fn backups(&self) -> impl Iterator<Item = Backup> {
        self.backups.into_iter().flatten()
    }

    fn push(&mut self, hop: HopIx, protects: Level, needs_lan: Option<LinkIx>) {
        if let Some(slot) = self.backups.iter_mut().find(|slot| slot.is_none()) {
            *slot = Some(Backup {
                hop,
                protects,
                needs_lan,
            });
        }
    }

    fn is_empty(&self) -> bool {
        self.backups[0].is_none()
    }

    /// Whether it ends in a backup that can always be used.
    fn is_complete(&self) -> bool {
        self.backups().any(|backup| backup.needs_lan.is_none())
    }
}

/// The backups of every destination that uses `primary`, in the order of `destinations`.
pub(crate) fn protect(
    view: Viewpoint,
    protection: Protection,
    hops: &mut Hops,
    primary: HopIx,
    destinations: &[RouterIx],
) -> Vec<Chain> {
    let Hop { neighbor, via } = hops.get(primary).clone();
    let chains = vec![Chain::default(); destinations.len()];
    let mut planner = Planner {
        view,
        protection,
        hops,
        neighbor,
        destinations,
        chains,
    };
    match via {
        _ if destinations.is_empty() => {}
        Via::Link(link) => planner.direct(link),
        _ => planner.tunnelled(primary),
    }
    planner.chains
}

struct Planner<'a> {
    view: Viewpoint<'a>,
    protection: Protection,
    hops: &'a mut Hops,
    neighbor: RouterIx,
    destinations: &'a [RouterIx],
    chains: Vec<Chain>,
}

impl Planner<'_> {
    fn direct(&mut self, link: LinkIx) {
        let Viewpoint {
            underlay, router, ..
        } = self.view;
        let neighbor = self.neighbor;
        let first = Some((
            link,
            underlay.graph().weight(Adjacency {
                from: router,
                to: neighbor,
                link,
            }),
        ));
        let lan =
            Some(link).filter(|link| underlay.network().links[link.index()].routers.len() > 2);
        let Protection {
            strategy,
            level,
            lfa,
            procedure,
            ..
        } = self.protection;

        if level == Level::Node {
            self.around_node(
                Avoid {
                    routers: vec![neighbor],
                    link: first,
                },
                None,
            );
            if lan.is_some() {
                self.around_node(
                    Avoid {
                        routers: vec![neighbor],
                        link: None,
                    },
                    lan,
                );
            }
        }

        let may_steer = strategy == Strategy::Tunnel || lfa == LfaKinds::Ti;
        let must_not_loop = level == Level::Node && procedure == Procedure::Exact;
        if strategy == Strategy::Tunnel || must_not_loop && may_steer {
            self.last_leg(|hop| hop.link != link, None, |chain| !chain.is_complete());
        } else {
            self.around_link(
                Avoid {
                    routers: Vec::new(),
                    link: first,
                },
                must_not_loop,
            );
        }

        if level == Level::Link && strategy == Strategy::Tunnel {
            self.past_node(
                Avoid {
                    routers: vec![neighbor],
                    link: first,
                },
                None,
            );
        }

        // The LAN is the only way on, but it may be just one port that failed.
        if lan.is_some() && may_steer {
            self.last_leg(
                |hop| hop.link != link || hop.to != neighbor,
                lan,
                Chain::is_empty,
            );
            if level == Level::Link {
                self.past_node(
                    Avoid {
                        routers: vec![neighbor],
                        link: None,
                    },
                    lan,
                );
            }
            self.last_leg(
                |hop| hop.link != link || hop.from != router,
                None,
                |chain| !chain.is_complete(),
            );
        }
    }

    /// A neighbour behind routers that are no BFRs. The backup stays off the whole tunnel if it can
    /// (draft-ietf-bier-frr-05 section 6.2.2). The last resort is the tunnel itself, which the
    /// label-switching routers on it repair.
    fn tunnelled(&mut self, primary: HopIx) {
        let inner = self.view.routers_before(self.neighbor);
        let lfa = self.protection.strategy == Strategy::Lfa;
        match self.protection.level {
            Level::Node => {
                if lfa {
                    self.around_node(
                        Avoid {
                            routers: [inner, vec![self.neighbor]].concat(),
                            link: None,
                        },
                        None,
                    );
                }
                self.around_node(
                    Avoid {
                        routers: vec![self.neighbor],
                        link: None,
                    },
                    None,
                );
            }
            Level::Link if lfa => self.around_link(
                Avoid {
                    routers: inner,
                    link: None,
                },
                false,
            ),
            Level::Link => {}
        }
        for chain in self.chains.iter_mut().filter(|chain| chain.is_empty()) {
            chain.push(primary, Level::Link, None);
            chain.gap = chain.gap.filter(|_| self.protection.level == Level::Node);
        }
    }

    /// The positions and routers of the destinations that are `wanted`.
    fn select(&self, wanted: impl Fn(RouterIx, &Chain) -> bool) -> (Vec<usize>, Vec<RouterIx>) {
        self.destinations
            .iter()
            .copied()
            .enumerate()
            .filter(|&(at, to)| wanted(to, &self.chains[at]))
            .unzip()
    }

    fn loop_free(
        &mut self,
        avoid: Avoid,
        destinations: &[RouterIx],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) -> Vec<Found> {
        let alternates = Alternates::new(self.view, avoid);
        let mut found = alternates.loop_free(self.hops, self.protection.lfa, destinations, accept);
        if self.protection.share_copies {
            alternates.share(self.hops, destinations, &mut found);
        }
        found
    }

    fn node_protecting(&mut self, avoid: Avoid, destinations: &[RouterIx]) -> Vec<Found> {
        match self.protection.strategy {
            _ if destinations.is_empty() => Vec::new(),
            Strategy::Lfa => self.loop_free(avoid, destinations, |_, _| true),
            Strategy::Tunnel => Alternates::new(self.view, avoid).next_next_hops(
                self.hops,
                self.neighbor,
                destinations,
            ),
        }
    }

    /// For link protection where no path leads back to the neighbour. An overloaded router behind
    /// it may have a second path all the same.
    fn past_node(&mut self, avoid: Avoid, needs_lan: Option<LinkIx>) {
        let (positions, destinations) =
            self.select(|to, chain| to != self.neighbor && chain.is_empty());
        for (at, found) in positions
            .into_iter()
            .zip(self.node_protecting(avoid, &destinations))
        {
            if let Ok(hop) = found {
                self.chains[at].push(hop, Level::Node, needs_lan);
                self.chains[at].gap = None;
            }
        }
    }

    fn around_node(&mut self, avoid: Avoid, needs_lan: Option<LinkIx>) {
        let neighbor = self.neighbor;
        if let Some(at) = self.destinations.iter().position(|&to| to == neighbor) {
            self.chains[at].gap = Some(Gap::IsNeighbor);
        }
        // A backup crosses the protected LAN only where no path avoids it.
        let open = |chain: &Chain| {
            chain.is_empty() && (needs_lan.is_none() || chain.gap == Some(Gap::BehindNeighbor))
        };
        let (positions, destinations) = self.select(|to, chain| to != neighbor && open(chain));
        let found = self.node_protecting(avoid, &destinations);
        for (at, found) in positions.into_iter().zip(found) {
            let chain = &mut self.chains[at];
            chain.gap = found.err().map(|gap| {
                if gap == Gap::NoOtherPath {
                    Gap::BehindNeighbor
                } else {
                    gap
                }
            });
            if let Ok(hop) = found {
                chain.push(hop, Level::Node, needs_lan);
            }
        }
    }

    /// Link-protecting alternates. If the neighbour is dead, its other neighbours repair the packet
    /// again; that ends only if each repair brings it strictly closer, which `only_closer` demands.
    fn around_link(&mut self, avoid: Avoid, only_closer: bool) {
        let Viewpoint {
            underlay, router, ..
        } = self.view;
        let rank = |at: RouterIx, to| (at != to, underlay.weight(at, to), Reverse(at));
        let (positions, destinations) = self.select(|_, chain| !chain.is_complete());
        let found = self.loop_free(avoid, &destinations, |end, to| {
            !only_closer || rank(end, to) < rank(router, to)
        });
        for (at, found) in positions.into_iter().zip(found) {
            let chain = &mut self.chains[at];
            match found {
                Ok(hop) => chain.push(hop, Level::Link, None),
                Err(gap) if chain.is_empty() => chain.gap = Some(gap),
                Err(_) => {}
            }
        }
    }

    /// A fixed path that ends at the neighbour. No router repairs its last hop, so if the neighbour
    /// is dead the packet ends there instead of circling it.
    fn last_leg(
        &mut self,
        usable: impl Fn(Adjacency) -> bool,
        needs_lan: Option<LinkIx>,
        wanted: impl Fn(&Chain) -> bool,
    ) {
        if !self.chains.iter().any(&wanted) {
            return;
        }
        let neighbor = self.neighbor;
        let path = self
            .view
            .underlay
            .graph()
            .paths(&[self.view.router], usable, |at| at == neighbor)
            .path_to(neighbor);
        let via = match (self.protection.strategy, path.as_slice()) {
            (_, []) => None,
            (Strategy::Tunnel, _) => Some(Via::Rerouted(path)),
            (Strategy::Lfa, [parallel]) => Some(Via::Link(parallel.link)),
            (Strategy::Lfa, _) => Some(Via::Explicit(path)),
        };
        let hop = via.map(|via| self.hops.intern(Hop { neighbor, via }));
        for chain in self.chains.iter_mut().filter(|chain| wanted(chain)) {
            match hop {
                Some(hop) => chain.push(hop, Level::Link, needs_lan),
                None if chain.is_empty() => chain.gap = Some(Gap::NoOtherPath),
                None => {}
            }
        }
    }
}
