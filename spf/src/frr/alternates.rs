//! Choosing a BBFR-NBR for each destination, given one failure to avoid.
//!
//! A normal LFA (RFC 5286) is a neighbour whose shortest paths to the destination miss the failure. A
//! remote LFA (RFC 7490) is any such router to which the PLR's own shortest paths miss it too. A
//! topology-independent (TI) LFA is the first such router on the post-convergence path, reached
//! explicitly. It exists whenever a path does, if labels can express every path. Where they cannot,
//! the alternate is any router to which [`Steering`] finds a way.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::route::{Course, Gap, Hop, HopIx, Hops, Via};
use super::spaces::{Avoid, Spaces};
use super::steering::{Limits, PathKind, Steering, wrapped_tunnel};
use super::viewpoint::Viewpoint;
use crate::graph::{PathTree, Weight};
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
        let serves = |end| self.view.can_serve(end, to) && self.spaces.is_clear(end, to);
        let end = self.steering().best_end(to, serves);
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
            // RFC 5286 section 3.5. A TI alternate uses a drained link as the IGP would.
            let link = &underlay.network().links[edge.link.index()];
            if !self.spaces.allows(edge.leaving(router))
                || link.is_drained_at(router)
                || link.is_drained_at(edge.peer)
            {
                continue;
            }
            let mut hop = None;
            for (at, &to) in destinations.iter().enumerate() {
                if !self.view.can_serve(edge.peer, to) || !self.spaces.is_clear(edge.peer, to) {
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

    /// Moves destinations to tunnels that others need anyway, widest first (section 6.2.7).
    /// Normal alternates stay: their copies are never redundant.
    pub fn share(
        &self,
        hops: &Hops,
        destinations: &[RouterIx],
        found: &mut [Found],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) {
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
                        && self.view.can_serve(end, destinations[at])
                        && self.spaces.is_clear(end, destinations[at])
                        && accept(end, destinations[at])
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
