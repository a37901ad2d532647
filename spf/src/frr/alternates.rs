//! Choosing a BBFR-NBR for each destination, given one failure to avoid.
//!
//! A normal LFA (RFC 5286) is a neighbour whose shortest paths to the destination miss the failure. A
//! remote LFA (RFC 7490) is any such router to which the PLR's own shortest paths miss it too. A
//! topology-independent (TI) LFA is the first such router on the post-convergence path, reached
//! explicitly. It exists whenever a path does.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::route::{Gap, Hop, HopIx, Hops, Via};
use super::spaces::{Avoid, Spaces};
use super::viewpoint::Viewpoint;
use crate::graph::{PathTree, Weight, cost};
use crate::model::RouterIx;
use crate::options::LfaKinds;

/// The backup for one destination, or why there is none.
pub(super) type Found = Result<HopIx, Gap>;

/// OSPF's highest cost drains a link or a router, which is then no alternate (RFC 5286 section 3.5,
/// RFC 7490 section 5.4). A TI alternate uses it as the IGP would: where no cheaper path is left.
fn is_costed_out(weight: Weight) -> bool {
    cost(weight) == 0xFFFF
}

/// The search for backups around one failure.
pub(super) struct Alternates<'a> {
    view: Viewpoint<'a>,
    spaces: Spaces<'a>,
    /// The shortest paths from the PLR once the failure has been routed around.
    converged: OnceCell<PathTree>,
}

impl<'a> Alternates<'a> {
    pub fn new(view: Viewpoint<'a>, avoid: Avoid) -> Self {
        Self {
            view,
            spaces: Spaces::new(view.underlay, view.router, avoid),
            converged: OnceCell::new(),
        }
    }

    fn converged(&self) -> &PathTree {
        self.converged.get_or_init(|| {
            self.view.underlay.graph().paths(
                &[self.view.router],
                |hop| self.spaces.allows(hop),
                |_| false,
            )
        })
    }

    /// Whether `router` may be handed packets for `to`.
    fn can_serve(&self, router: RouterIx, to: RouterIx) -> bool {
        self.view.is_member(router) && (router == to || self.view.underlay.is_transit(router))
    }

    /// Normal before remote before TI alternates (draft-ietf-bier-frr-05 sections 6.2.5 and 6.2.6),
    /// and within a kind the shortest backup path. `accept` can veto an alternate for a destination.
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
                    && !underlay
                        .graph()
                        .leaving(end)
                        .iter()
                        .all(|edge| is_costed_out(edge.weight))
                    && underlay.weight(router, end).is_some()
            };
            let wanted: Vec<_> = missing.iter().map(|&at| destinations[at]).collect();
            for (at, end) in missing
                .into_iter()
                .zip(self.spaces.remote_alternates(eligible, &wanted))
            {
                match end {
                    Some(end) if accept(end, destinations[at]) => {
                        found[at] = Ok(hops.intern(Hop {
                            neighbor: end,
                            via: Via::ShortestPath,
                        }))
                    }
                    Some(_) => found[at] = Err(Gap::WouldLoop),
                    None => {}
                }
            }
        }

        let mut missing = open(&found);
        missing.sort_by_key(|&at| self.converged().distance[destinations[at].index()]);
        let mut chosen = FxHashMap::default();
        for at in missing {
            if !self.converged().reaches(destinations[at]) {
                found[at] = Err(Gap::NoOtherPath);
            } else if kinds == LfaKinds::Ti {
                found[at] = Ok(self.topology_independent(hops, destinations[at], &mut chosen));
            }
        }
        found
    }

    fn normal(
        &self,
        hops: &mut Hops,
        destinations: &[RouterIx],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) -> Vec<Found> {
        let Viewpoint {
            underlay, router, ..
        } = self.view;
        let mut found = vec![Err(Gap::NoAlternate); destinations.len()];
        let mut shortest = vec![Weight::MAX; destinations.len()];
        for edge in underlay.graph().leaving(router) {
            if !self.spaces.allows(edge.leaving(router))
                || is_costed_out(edge.weight)
                || is_costed_out(underlay.graph().weight(edge.entering(router)))
            {
                continue;
            }
            let mut hop = None;
            for (at, &to) in destinations.iter().enumerate() {
                if !self.can_serve(edge.peer, to) || !self.spaces.is_clear(edge.peer, to) {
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
        hops: &mut Hops,
        to: RouterIx,
        chosen: &mut FxHashMap<RouterIx, HopIx>,
    ) -> HopIx {
        let tree = self.converged();
        let serves = |end: RouterIx| {
            let rest = tree.distance[to.index()] - tree.distance[end.index()];
            end == to || self.can_serve(end, to) && self.spaces.is_clear_given(end, to, rest)
        };
        // A router that cannot serve the previous router on the path cannot serve `to` either. So the
        // previous router's alternate is the first candidate.
        let inherited = tree.parent[to.index()]
            .and_then(|last| chosen.get(&last.from))
            .copied();
        let hop = inherited
            .filter(|&hop| serves(hops.get(hop).neighbor))
            .unwrap_or_else(|| {
                let mut path = tree.path_to(to);
                path.truncate(
                    path.iter()
                        .position(|hop| serves(hop.to))
                        .map_or(path.len(), |at| at + 1),
                );
                hops.intern(Hop {
                    neighbor: path.last().map_or(to, |hop| hop.to),
                    via: Via::Explicit(path),
                })
            });
        chosen.insert(to, hop);
        hop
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
                let usable = ring
                    .iter()
                    .copied()
                    .filter(|&end| tree.reaches(end) && self.spaces.is_clear(end, to));
                end = usable.min_by_key(|end| tree.distance[end.index()]);
                if end.is_some() || ring.is_empty() {
                    break;
                }
            }
            let end = end.unwrap_or(to);
            Ok(*tunnels.entry(end).or_insert_with(|| {
                hops.intern(Hop {
                    neighbor: end,
                    via: Via::Rerouted(tree.path_to(end)),
                })
            }))
        };
        destinations.iter().map(|&to| choose(to)).collect()
    }

    /// Moves destinations to tunnels that others need anyway, widest first (section 6.2.7).
    /// Normal alternates stay: their copies are never redundant.
    pub fn share(&self, hops: &Hops, destinations: &[RouterIx], found: &mut [Found]) {
        let tunnel = |found: &Found| {
            found
                .ok()
                .filter(|&hop| !matches!(hops.get(hop).via, Via::Link(_)))
        };
        let mut open: Vec<bool> = found.iter().map(|found| tunnel(found).is_some()).collect();
        let mut candidates: Vec<_> = found.iter().filter_map(tunnel).collect();
        candidates.sort_unstable();
        candidates.dedup();
        let mut covers: Vec<(HopIx, Vec<usize>)> = candidates
            .into_iter()
            .map(|hop| {
                let end = hops.get(hop).neighbor;
                let serves = |&at: &usize| {
                    open[at]
                        && self.can_serve(end, destinations[at])
                        && self.spaces.is_clear(end, destinations[at])
                };
                (hop, (0..found.len()).filter(serves).collect())
            })
            .collect();
        while let Some(widest) = (0..covers.len()).max_by_key(|&at| covers[at].1.len()) {
            let (hop, served) = covers.swap_remove(widest);
            for at in served {
                (found[at], open[at]) = (Ok(hop), false);
            }
            covers
                .iter_mut()
                .for_each(|(_, served)| served.retain(|&at| open[at]));
        }
    }
}
