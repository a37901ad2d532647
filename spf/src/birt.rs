//! The routing table of one router: next hops and backups for each destination.

use rustc_hash::FxHashMap;

use crate::frr::{
    self, Backups, Course, Hop, HopIx, Hops, NextHop, Primaries, SegmentList, Viewpoint,
};
use crate::labels::LabelPlan;
use crate::model::RouterIx;
use crate::options::Protection;
use crate::underlay::Underlay;

/// A Bit Index Routing Table (RFC 8279 section 6.3), extended with backups.
///
/// Destinations that are treated alike share their next hops, so it takes four octets a router.
#[derive(Clone, Debug)]
pub struct Birt {
    router: RouterIx,
    hops: Vec<Hop>,
    segments: FxHashMap<HopIx, SegmentList>,
    primaries: usize,
    next_hops: Vec<NextHop>,
    /// Lists of positions in `next_hops`. The first is empty: no route.
    rows: Vec<Vec<u32>>,
    row_of: Vec<u32>,
}

/// The destinations behind one primary next hop.
#[derive(Default)]
struct Users {
    on_igp_path: Vec<RouterIx>,
    diverted: Vec<RouterIx>,
    unprotected: Vec<RouterIx>,
}

impl LabelPlan {
    /// A router's routes for node labels. Those to `protected` routers get a bypass around each
    /// next hop, so that a tunnel to them survives the failure of a link or router on it.
    pub fn routes(
        underlay: &Underlay,
        router: RouterIx,
        protected: impl Fn(RouterIx) -> bool,
    ) -> Birt {
        Self::new(underlay).routes_of(underlay, router, protected)
    }

    /// [`routes`](Self::routes), for a caller who has the plan of `underlay` already.
    pub fn routes_of(
        &self,
        underlay: &Underlay,
        router: RouterIx,
        protected: impl Fn(RouterIx) -> bool,
    ) -> Birt {
        let view = Viewpoint {
            underlay,
            labels: self,
            router,
            bfrs: None,
        };
        let routers = underlay.network().router_ixs();
        let has_label = |to: RouterIx| self.knows(to, to) && protected(to);
        Birt::new(view, Protection::default(), routers, has_label)
    }
}

impl Birt {
    /// Routes to the `destinations`, with backups for those that are `protected`.
    pub(crate) fn new(
        view: Viewpoint,
        protection: Protection,
        destinations: impl Iterator<Item = RouterIx>,
        protected: impl Fn(RouterIx) -> bool,
    ) -> Self {
        let mut hops = Hops::default();
        let mut users: Vec<Users> = Vec::new();
        let (mut primaries, mut equal_cost) = (Primaries::new(view), Vec::new());
        for to in destinations {
            let course = primaries.choose(&mut hops, to, &mut equal_cost);
            users.resize_with(hops.list.len(), Users::default);
            for hop in equal_cost.drain(..) {
                let users = &mut users[hop.index()];
                match course {
                    _ if !protected(to) => users.unprotected.push(to),
                    Course::Igp => users.on_igp_path.push(to),
                    Course::Diverted => users.diverted.push(to),
                }
            }
        }

        let mut birt = Self {
            router: view.router,
            hops: Vec::new(),
            segments: FxHashMap::default(),
            primaries: users.len(),
            next_hops: Vec::new(),
            rows: vec![Vec::new()],
            row_of: vec![0; view.underlay.network().routers.len()],
        };
        let mut order: Vec<_> = (0..users.len() as u32).map(HopIx).collect();
        order.sort_by_key(|hop| hops.list[hop.index()].neighbor);
        for primary in order {
            let users = &users[primary.index()];
            for (course, protected) in [
                (Course::Igp, &users.on_igp_path),
                (Course::Diverted, &users.diverted),
            ] {
                let planned =
                    frr::protect(view, protection, &mut hops, (primary, course), protected);
                birt.add_next_hop(primary, protected.iter().copied().zip(planned));
            }
            let unprotected = users.unprotected.iter();
            birt.add_next_hop(primary, unprotected.map(|&to| (to, Backups::default())));
        }
        (birt.hops, birt.segments) = (hops.list, hops.segments);
        birt
    }

    fn add_next_hop(&mut self, hop: HopIx, users: impl Iterator<Item = (RouterIx, Backups)>) {
        let mut next_hops = FxHashMap::default();
        let mut longer_rows = FxHashMap::default();
        for (to, backups) in users {
            let row = &mut self.row_of[to.index()];
            *row = *longer_rows.entry((*row, backups)).or_insert_with(|| {
                let next_hop = *next_hops.entry(backups).or_insert_with(|| {
                    self.next_hops.push(NextHop {
                        hop,
                        backups: backups.iter().collect(),
                        gap: backups.gap,
                    });
                    self.next_hops.len() as u32 - 1
                });
                self.rows
                    .push([self.rows[*row as usize].as_slice(), &[next_hop]].concat());
                self.rows.len() as u32 - 1
            });
        }
    }

    /// The router that it belongs to.
    pub fn router(&self) -> RouterIx {
        self.router
    }

    /// Every BFR-NBR and BBFR-NBR, with the way to it.
    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    /// One of [`hops`](Self::hops).
    pub fn hop(&self, hop: HopIx) -> &Hop {
        &self.hops[hop.index()]
    }

    /// The position of each of its [`hops`](Self::hops).
    pub fn hop_ixs(&self) -> impl ExactSizeIterator<Item = HopIx> + use<> {
        (0..self.hops.len() as u32).map(HopIx)
    }

    /// How a packet is steered over a hop, if not by the plain label stack of its path.
    pub fn segments(&self, hop: HopIx) -> Option<&SegmentList> {
        self.segments.get(&hop)
    }

    /// The hops that are a primary next hop to some destination.
    pub fn primaries(&self) -> impl Iterator<Item = HopIx> + use<> {
        (0..self.primaries as u32).map(HopIx)
    }

    /// Every router of the network, whether it has a route or not.
    pub fn destinations(&self) -> impl Iterator<Item = RouterIx> + use<> {
        (0..self.row_of.len()).map(RouterIx::new)
    }

    /// The equal-cost next hops to a destination; none if there is no route.
    pub fn next_hops(&self, to: RouterIx) -> impl ExactSizeIterator<Item = &NextHop> {
        self.rows[self.row(to)]
            .iter()
            .map(|&at| &self.next_hops[at as usize])
    }

    /// A number that destinations with the same next hops and backups share.
    pub fn row(&self, to: RouterIx) -> usize {
        self.row_of[to.index()] as usize
    }
}
