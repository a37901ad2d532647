//! Splitting a network into subsets, by growing one compact region after another.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::limits::Limits;
use super::mesh::Mesh;
use super::site::Site;
use crate::graph::{Direction, Weight};
use crate::model::RouterIx;

/// The subsets, or a router that fits none.
///
/// Each starts at the rim of what is left, so that the rest stays in one piece, and takes as many
/// steps of its growth as fit.
pub(super) fn subsets<'a>(
    site: &'a Site,
    limits: Limits,
    most_thinning: usize,
) -> Result<Vec<Mesh<'a>>, RouterIx> {
    let mut waiting: BTreeSet<_> = site.bfers().collect();
    let mut meshes = Vec::new();
    let Some(&any) = waiting.first() else {
        return Ok(meshes);
    };
    let farthest = |distance: &[Weight], among: &BTreeSet<RouterIx>| {
        among
            .iter()
            .copied()
            .max_by_key(|router| distance[router.index()])
    };
    let rim = farthest(&site.graph.distances(any, Direction::From), &waiting).unwrap_or(any);
    let from_rim = site.graph.distances(rim, Direction::From);

    while let Some(seed) = farthest(&from_rim, &waiting) {
        let growth = Growth::new(site, &waiting, seed, limits.bsl.bits());
        // More steps take more bits, near enough for a binary search.
        let (mut best, mut fitting, mut too_many) = (None, 0, growth.steps.len() + 1);
        while fitting + 1 < too_many {
            let steps = (fitting + too_many) / 2;
            let mut mesh = growth.mesh(steps);
            mesh.two_connect();
            match mesh.thin(limits, most_thinning) {
                true => (best, fitting) = (Some(mesh), steps),
                false => too_many = steps,
            }
        }
        let mesh = best.ok_or(seed)?;
        mesh.bfers.iter().for_each(|bfer| _ = waiting.remove(bfer));
        meshes.push(mesh);
    }
    Ok(meshes)
}

/// The order in which routers join a region. It stays connected, if need be through routers that
/// are in another subset too: the S-BFIR nearest to an ingress then reaches all that the ingress can.
struct Growth<'a, 'w> {
    site: &'a Site<'a>,
    waiting: &'w BTreeSet<RouterIx>,
    from_seed: Vec<Weight>,
    routers: Vec<RouterIx>,
    is_inside: Vec<bool>,
    /// The waiting BFERs next to the region.
    frontier: BTreeSet<RouterIx>,
    /// The number of routers after each step. A step leaves no egress without its backup.
    steps: Vec<usize>,
}

impl<'a, 'w> Growth<'a, 'w> {
    fn new(
        site: &'a Site<'a>,
        waiting: &'w BTreeSet<RouterIx>,
        seed: RouterIx,
        most_routers: usize,
    ) -> Self {
        let from_seed = site.graph.distances(seed, Direction::From);
        let mut growth = Self {
            site,
            waiting,
            is_inside: vec![false; from_seed.len()],
            from_seed,
            routers: Vec::new(),
            frontier: BTreeSet::new(),
            steps: Vec::new(),
        };
        let mut next = Some(seed);
        while let Some(router) = next.filter(|_| growth.routers.len() < most_routers) {
            let mut checked = growth.routers.len();
            growth.connect(router);
            while let Some(&added) = growth.routers.get(checked) {
                site.group(added)
                    .iter()
                    .filter(|partner| waiting.contains(partner))
                    .for_each(|&partner| growth.connect(partner));
                checked += 1;
            }
            growth.steps.push(growth.routers.len());
            next = growth.best_neighbor().or_else(|| growth.nearest_waiting());
        }
        growth
    }

    fn mesh(&self, steps: usize) -> Mesh<'a> {
        let routers = &self.routers[..self.steps[steps - 1]];
        Mesh::new(
            self.site,
            routers.to_vec(),
            routers
                .iter()
                .copied()
                .filter(|router| self.waiting.contains(router))
                .collect(),
        )
    }

    fn is_open(&self, router: RouterIx) -> bool {
        !self.is_inside[router.index()] && self.waiting.contains(&router)
    }

    fn add(&mut self, router: RouterIx) {
        if std::mem::replace(&mut self.is_inside[router.index()], true) {
            return;
        }
        self.routers.push(router);
        self.frontier.remove(&router);
        let onward = self
            .site
            .graph
            .leaving(router)
            .iter()
            .filter(|_| self.site.graph.is_transit(router));
        let open: Vec<_> = onward
            .map(|edge| edge.peer)
            .filter(|&peer| self.is_open(peer))
            .collect();
        self.frontier.extend(open);
    }

    fn carriers(&self) -> Vec<RouterIx> {
        self.routers
            .iter()
            .copied()
            .filter(|&router| self.site.graph.is_transit(router))
            .collect()
    }

    /// Adds a router with the shortest path that joins it to the region.
    fn connect(&mut self, router: RouterIx) {
        if self.is_inside[router.index()] || self.frontier.contains(&router) {
            return self.add(router);
        }
        let graph = &self.site.graph;
        let paths = graph.paths(&self.carriers(), |_| true, |at| at == router);
        paths
            .path_to(router)
            .into_iter()
            .for_each(|hop| self.add(hop.to));
        if !paths.reaches(router) {
            self.add(router);
            // Nothing grows from an overloaded router, so one of its neighbours starts with it.
            let carrier = graph
                .leaving(router)
                .iter()
                .find(|edge| !graph.is_transit(router) && graph.is_transit(edge.peer));
            carrier.into_iter().for_each(|edge| self.add(edge.peer));
        }
    }

    /// First those that would be left stranded, then those that close a cycle, then the nearest.
    fn best_neighbor(&self) -> Option<RouterIx> {
        self.frontier.iter().copied().min_by_key(|&router| {
            let peers = || self.site.graph.leaving(router).iter().map(|edge| edge.peer);
            let is_stranded = !peers().any(|peer| self.is_open(peer));
            let closes_cycle = peers().filter(|peer| self.is_inside[peer.index()]).count() > 1;
            (
                Reverse(is_stranded),
                Reverse(closes_cycle),
                self.from_seed[router.index()],
            )
        })
    }

    fn nearest_waiting(&self) -> Option<RouterIx> {
        let paths = self
            .site
            .graph
            .paths(&self.carriers(), |_| true, |at| self.is_open(at));
        let open = self
            .waiting
            .iter()
            .copied()
            .filter(|&router| self.is_open(router));
        open.min_by_key(|router| paths.distance[router.index()])
    }
}
