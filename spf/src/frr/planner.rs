//! Plans the backups of one primary next hop: which failures each avoids, and in what order.
//!
//! The point of local repair (PLR) sees only that its neighbour N is down. It cannot tell whether N,
//! the link or a LAN port failed, so it assumes the worst failure for which a path exists. Each step
//! below serves the destinations that the steps before it left without a backup.
//!
//! | Step | Avoids | When | Why |
//! |---|---|---|---|
//! | 1 | N and the link | node protection | It is right whichever of the two failed. |
//! | 2 | N alone | node protection, on a LAN that is the only way around N | It is used only while another neighbour on the LAN is up, which shows that the LAN works. |
//! | 3 | the link alone | always | N is the destination or the only way to it. If N is dead, the packet is lost anyway, but it must not loop: see below. |
//! | 4 | N and the link | link protection with tunnels | No path leads back to N, but one may lead to a router behind it. |
//! | 5 | N's port on the LAN | the LAN is the only way on | Another router on the LAN may have a second link to N. |
//! | 6 | N alone | as step 5, under link protection | N has no second link, but the LAN may lead past it. |
//! | 7 | the PLR's port on the LAN | as step 5, or after a backup that needs the LAN | All neighbours on the LAN are down, so the PLR's own port may have failed. |
//!
//! Step 3 normally builds a *last leg*: a path that ends at N and whose last hop nobody repairs. An
//! ordinary alternate would hand the packet to another neighbour of N, which would repair it back.
//! The draft's procedure and link protection do use ordinary alternates. So does `exact` where
//! explicit paths are ruled out, but only alternates that are strictly closer to the destination.
//!
//! A last leg of its own is one more copy on the links around the failure. So where the set has a
//! marker, step 3 first tries to join a copy that the PLR sends anyway. The marker then keeps N's other
//! neighbours from repairing it.
//!
//! A plain router repairs nothing, so an ordinary neighbour is also safe if its paths enter N only
//! from plain routers. Step 3 tries that first, since it needs no tunnel. It falls back to the safe
//! alternates if neither labels nor BIER in BIER can form a last leg.
//!
//! Within a step, [`Alternates`] prefers a neighbour to a remote alternate, and that to an explicit
//! path.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::alternates::{Alternates, Found};
use super::route::{Backup, Course, Gap, Hop, HopIx, Hops, Via};
use super::spaces::Avoid;
use super::steering::{Limits, PathKind, Steering};
use super::viewpoint::Viewpoint;
use crate::graph::{Adjacency, stretched};
use crate::model::{LinkIx, RouterIx};
use crate::options::{LfaKinds, Procedure, Protection, ProtectionType, Strategy};

/// How much longer than the shortest a backup path may be, so that it can share a copy.
const MAX_STRETCH: f64 = 1.5;

/// The backups of one destination behind one primary next hop, in the order in which they are tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Backups {
    backups: [Option<Backup>; 3],
    pub gap: Option<Gap>,
}

impl Backups {
    pub fn iter(&self) -> impl Iterator<Item = Backup> {
        self.backups.into_iter().flatten()
    }

    fn push(&mut self, hop: HopIx, protects: ProtectionType, needs_lan: Option<LinkIx>) {
        if let Some(slot) = self.backups.iter_mut().find(|slot| slot.is_none()) {
            *slot = Some(Backup {
                hop,
                protects,
                needs_lan,
                is_marked: false,
            });
        }
    }

    fn is_empty(&self) -> bool {
        self.backups[0].is_none()
    }

    /// Whether it ends in a backup that can always be used.
    fn is_complete(&self) -> bool {
        self.iter().any(|backup| backup.needs_lan.is_none())
    }
}

/// The backups of every destination that uses `primary`, in the order of `destinations`.
pub(crate) fn protect(
    view: Viewpoint,
    protection: Protection,
    hops: &mut Hops,
    (primary, course): (HopIx, Course),
    destinations: &[RouterIx],
) -> Vec<Backups> {
    let mut unprotected = Backups::default();
    if !view.repairs(view.router) {
        unprotected.gap = Some(Gap::DoesNotRepair);
    }
    let planned = vec![unprotected; destinations.len()];
    if unprotected.gap.is_some() || destinations.is_empty() {
        return planned;
    }
    let Hop { neighbor, via } = hops.get(primary).clone();
    let steered = hops.segments.get(&primary).map(|segments| segments.first);
    let mut planner = Planner {
        view,
        protection,
        hops,
        neighbor: steered.map_or(neighbor, |first| first.to),
        course,
        destinations,
        planned,
    };
    match (via, steered) {
        (_, Some(first)) => planner.steered(first),
        (Via::Link(link), None) => planner.direct(link),
        (_, None) => planner.tunnelled(primary),
    }
    planner.planned
}

/// Which link-protecting alternates may be used.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Accept {
    All,
    /// Those from which no router repairs the packet again if N is dead.
    Unrepaired,
    /// Also those that are strictly closer to the destination, so that repeated repairs end.
    UnrepairedOrCloser,
}

struct Planner<'a> {
    view: Viewpoint<'a>,
    protection: Protection,
    hops: &'a mut Hops,
    neighbor: RouterIx,
    course: Course,
    destinations: &'a [RouterIx],
    planned: Vec<Backups>,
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

        if level == ProtectionType::Node {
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
        let must_not_loop = level == ProtectionType::Node && procedure == Procedure::Exact;
        let link_alone = || Avoid {
            routers: Vec::new(),
            link: first,
        };
        let (accept, kinds) = match must_not_loop {
            true => (Accept::UnrepairedOrCloser, lfa.min(LfaKinds::Remote)),
            false => (Accept::All, lfa),
        };
        if strategy == Strategy::Tunnel || must_not_loop && may_steer {
            if strategy == Strategy::Lfa && lan.is_none() && self.protection.merges_copies() {
                self.marked_last_leg(link, link_alone());
            }
            if strategy == Strategy::Lfa && self.view.bfrs.is_some_and(|bfrs| bfrs.has_plain) {
                self.around_link(link_alone(), LfaKinds::Normal, Accept::Unrepaired);
            }
            let is_open = |backups: &Backups| !backups.is_complete();
            if let Err(gap) = self.last_leg(Some(link), |_| true, None, is_open) {
                if gap == Gap::NoSteering {
                    self.around_link(link_alone(), kinds, accept);
                }
                self.explain((0..self.planned.len()).map(|at| (at, gap)));
            }
        } else {
            let gaps = self.around_link(link_alone(), kinds, accept);
            self.explain(gaps);
        }

        if level == ProtectionType::Link && strategy == Strategy::Tunnel {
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
            let around_far_port = |hop: Adjacency| hop.link != link || hop.to != neighbor;
            if let Err(gap) = self.last_leg(None, around_far_port, lan, Backups::is_empty) {
                self.explain((0..self.planned.len()).map(|at| (at, gap)));
            }
            if level == ProtectionType::Link {
                self.past_node(
                    Avoid {
                        routers: vec![neighbor],
                        link: None,
                    },
                    lan,
                );
            }
            let around_own_port = |hop: Adjacency| hop.link != link || hop.from != router;
            // If this fails too, the reason from the far port stands.
            _ = self.last_leg(None, around_own_port, None, |backups| {
                !backups.is_complete()
            });
        }
    }

    /// A primary next hop that is steered around a black hole, and leaves on `first`. No alternate
    /// sends the packet back here, so any will do.
    fn steered(&mut self, first: Adjacency) {
        let link = Some((first.link, self.view.underlay.graph().weight(first)));
        if self.protection.level == ProtectionType::Node {
            let routers = vec![first.to];
            self.around_node(Avoid { routers, link }, None);
        }
        let routers = Vec::new();
        let gaps = self.around_link(Avoid { routers, link }, self.protection.lfa, Accept::All);
        self.explain(gaps);
    }

    /// A neighbour behind routers that are no BFRs. The backup stays off the whole tunnel if it can
    /// (draft-ietf-bier-frr-05 section 6.2.2). The last resort is the tunnel itself, which the
    /// label-switching routers on it repair.
    fn tunnelled(&mut self, primary: HopIx) {
        let inner = self.view.routers_before(self.neighbor);
        let lfa = self.protection.strategy == Strategy::Lfa;
        match self.protection.level {
            ProtectionType::Node => {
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
            ProtectionType::Link if lfa => {
                let avoid = Avoid {
                    routers: inner,
                    link: None,
                };
                self.around_link(avoid, self.protection.lfa, Accept::All);
            }
            ProtectionType::Link => {}
        }
        for backups in self.planned.iter_mut().filter(|backups| backups.is_empty()) {
            backups.push(primary, ProtectionType::Link, None);
            backups.gap = backups
                .gap
                .filter(|_| self.protection.level == ProtectionType::Node);
        }
    }

    /// The positions and routers of the destinations that are `wanted`.
    fn select(&self, wanted: impl Fn(RouterIx, &Backups) -> bool) -> (Vec<usize>, Vec<RouterIx>) {
        self.destinations
            .iter()
            .copied()
            .enumerate()
            .filter(|&(at, to)| wanted(to, &self.planned[at]))
            .unzip()
    }

    /// Records why the destinations at these positions have no backup, if they have none.
    fn explain(&mut self, gaps: impl IntoIterator<Item = (usize, Gap)>) {
        for (at, gap) in gaps {
            if self.planned[at].is_empty() {
                self.planned[at].gap = Some(gap);
            }
        }
    }

    fn loop_free(
        &mut self,
        avoid: Avoid,
        kinds: LfaKinds,
        destinations: &[RouterIx],
        accept: impl Fn(RouterIx, RouterIx) -> bool,
    ) -> Vec<Found> {
        let alternates = Alternates::new(self.view, avoid, self.course);
        let mut found = alternates.loop_free(self.hops, kinds, destinations, &accept);
        if self.protection.share_copies {
            alternates.share(self.hops, destinations, &mut found, None, accept);
        } else if self.protection.merges_copies() && self.view.bfrs.is_some() {
            alternates.share(
                self.hops,
                destinations,
                &mut found,
                Some(MAX_STRETCH),
                accept,
            );
        }
        found
    }

    fn node_protecting(&mut self, avoid: Avoid, destinations: &[RouterIx]) -> Vec<Found> {
        match self.protection.strategy {
            _ if destinations.is_empty() => Vec::new(),
            Strategy::Lfa => self.loop_free(avoid, self.protection.lfa, destinations, |_, _| true),
            Strategy::Tunnel => Alternates::new(self.view, avoid, self.course).next_next_hops(
                self.hops,
                self.neighbor,
                destinations,
            ),
        }
    }

    /// Node-protecting backups under link protection, for when no path leads back to the neighbour.
    /// An overloaded router behind the neighbour may still have a second path.
    fn past_node(&mut self, avoid: Avoid, needs_lan: Option<LinkIx>) {
        let (positions, destinations) =
            self.select(|to, backups| to != self.neighbor && backups.is_empty());
        for (at, found) in positions
            .into_iter()
            .zip(self.node_protecting(avoid, &destinations))
        {
            if let Ok(hop) = found {
                self.planned[at].push(hop, ProtectionType::Node, needs_lan);
                self.planned[at].gap = None;
            }
        }
    }

    /// Node-protecting backups.
    fn around_node(&mut self, avoid: Avoid, needs_lan: Option<LinkIx>) {
        let neighbor = self.neighbor;
        if let Some(at) = self.destinations.iter().position(|&to| to == neighbor) {
            self.planned[at].gap = Some(Gap::IsNeighbor);
        }
        // A backup crosses the protected LAN only where no path avoids it.
        let open = |backups: &Backups| {
            let has_no_way = matches!(backups.gap, Some(Gap::BehindNeighbor | Gap::NoSteering));
            backups.is_empty() && (needs_lan.is_none() || has_no_way)
        };
        let (positions, destinations) = self.select(|to, backups| to != neighbor && open(backups));
        let found = self.node_protecting(avoid, &destinations);
        for (at, found) in positions.into_iter().zip(found) {
            let backups = &mut self.planned[at];
            backups.gap = found.err().map(|gap| {
                if gap == Gap::NoOtherPath {
                    Gap::BehindNeighbor
                } else {
                    gap
                }
            });
            if let Ok(hop) = found {
                backups.push(hop, ProtectionType::Node, needs_lan);
            }
        }
    }

    /// Link-protecting alternates. Returns the positions of the destinations that got none, and why.
    fn around_link(&mut self, avoid: Avoid, kinds: LfaKinds, accept: Accept) -> Vec<(usize, Gap)> {
        let (view, neighbor) = (self.view, self.neighbor);
        let has_plain = view.bfrs.is_some_and(|bfrs| bfrs.has_plain);
        let rank = |at: RouterIx, to| (at != to, view.underlay.weight(at, to), Reverse(at));
        let is_safe = |end, to| match accept {
            Accept::All => true,
            Accept::UnrepairedOrCloser if rank(end, to) < rank(view.router, to) => true,
            _ => has_plain && view.ends_unrepaired(end, to, neighbor),
        };
        let (positions, destinations) = self.select(|_, backups| !backups.is_complete());
        let found = self.loop_free(avoid, kinds, &destinations, is_safe);
        let mut gaps = Vec::new();
        for (at, found) in positions.into_iter().zip(found) {
            match found {
                Ok(hop) => self.planned[at].push(hop, ProtectionType::Link, None),
                Err(gap) => gaps.push((at, gap)),
            }
        }
        gaps
    }

    /// Hands the bits that have no backup yet to a router whose own paths reach the neighbour without
    /// `link`, under the marker.
    fn marked_last_leg(&mut self, link: LinkIx, avoid: Avoid) {
        let (view, neighbor) = (self.view, self.neighbor);
        let Some(bfrs) = view.bfrs else { return };
        let (positions, destinations) =
            self.select(|to, backups| backups.is_empty() && bfrs.has_marker(to));
        if destinations.is_empty() {
            return;
        }
        let graph = view.underlay.graph();
        let around = graph.paths_without(Some(link), &[view.router], |_| true, |at| at == neighbor);
        let path = around.path_to(neighbor);
        // A parallel link needs neither a tunnel nor a marker.
        if path.len() < 2 {
            return;
        }
        // Only the marker tells the last hop to replace a primary egress, so that is worth any detour.
        let has_primary = destinations
            .iter()
            .any(|to| *to != neighbor && bfrs.primary_egresses.contains(to));
        let limit =
            (!has_primary).then(|| stretched(around.distance[neighbor.index()], MAX_STRETCH));
        let in_use = self.planned.iter().filter_map(|planned| planned.backups[0]);
        let in_use = BTreeSet::from_iter(in_use.map(|backup| backup.hop));
        let alternates = Alternates::new(view, avoid, self.course);
        let joined = alternates.towards(self.hops, (neighbor, limit), in_use, &destinations);
        let own = || has_primary.then(|| alternates.on_path(self.hops, &path, &destinations))?;
        let Some(hop) = joined.or_else(own) else {
            return;
        };
        for at in positions {
            self.planned[at].backups[0] = Some(Backup {
                hop,
                protects: ProtectionType::Link,
                needs_lan: None,
                is_marked: true,
            });
        }
    }

    /// A fixed path that ends at the neighbour. No router repairs its last hop, so if the neighbour
    /// is dead the packet ends there instead of circling it.
    fn last_leg(
        &mut self,
        without: Option<LinkIx>,
        usable: impl Fn(Adjacency) -> bool,
        needs_lan: Option<LinkIx>,
        wanted: impl Fn(&Backups) -> bool,
    ) -> Result<(), Gap> {
        if !self.planned.iter().any(&wanted) {
            return Ok(());
        }
        let (view, neighbor) = (self.view, self.neighbor);
        let graph = view.underlay.graph();
        let path = graph
            .paths_without(without, &[view.router], &usable, |at| at == neighbor)
            .path_to(neighbor);
        let kind: PathKind = match self.protection.strategy {
            Strategy::Tunnel => Via::Rerouted,
            Strategy::Lfa => Via::Explicit,
        };
        let limits = Limits {
            allows: &|hop| Some(hop.link) != without && usable(hop) && hop.from != neighbor,
            unrepaired: Some(neighbor),
        };
        let hop = match (self.protection.strategy, path.as_slice()) {
            (_, []) => return Err(Gap::NoOtherPath),
            (Strategy::Lfa, [parallel]) => {
                let via = Via::Link(parallel.link);
                self.hops.intern(Hop { neighbor, via })
            }
            _ => Steering::along(view, limits, self.hops, path, kind)
                .or_else(|| Steering::everywhere(view, limits).hop(self.hops, neighbor, kind))
                .ok_or(Gap::NoSteering)?,
        };
        for backups in self.planned.iter_mut().filter(|backups| wanted(backups)) {
            backups.push(hop, ProtectionType::Link, needs_lan);
        }
        Ok(())
    }
}
