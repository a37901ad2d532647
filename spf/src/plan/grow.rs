//! Partitioning a network into subsets by greedy region growing.
//!
//! Each region starts at the unassigned BFER farthest from one edge of the network, so that the
//! remainder tends to stay connected. Routers join it one step at a time. A binary search then
//! finds the largest number of steps whose subset still fits the BitString.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::bfr_graph::BfrGraph;
use super::limits::Limits;
use super::subset_graph::SubsetGraph;
use crate::graph::{Direction, Weight};
use crate::model::RouterIx;

/// The subsets, each with at most `max_pruned_bits` of links left out. The error is a router that
/// fits no subset.
pub(super) fn subsets<'a>(
    bfrs: &'a BfrGraph,
    limits: Limits,
    max_pruned_bits: usize,
) -> Result<Vec<SubsetGraph<'a>>, RouterIx> {
    let mut unassigned: BTreeSet<_> = bfrs.bfers().collect();
    let mut subsets = Vec::new();
    let Some(&any) = unassigned.first() else {
        return Ok(subsets);
    };
    let farthest = |distance: &[Weight], among: &BTreeSet<RouterIx>| {
        among
            .iter()
            .copied()
            .max_by_key(|router| distance[router.index()])
    };
    let periphery =
        farthest(&bfrs.graph.distances(any, Direction::From), &unassigned).unwrap_or(any);
    let from_periphery = bfrs.graph.distances(periphery, Direction::From);

    while let Some(seed) = farthest(&from_periphery, &unassigned) {
        let growth = Growth::new(bfrs, &unassigned, seed, limits.bsl.bits());
        // The bit count grows with the steps almost monotonically, which is enough for a binary
        // search.
        let (mut best, mut fitting, mut too_many) = (None, 0, growth.steps.len() + 1);
        while fitting + 1 < too_many {
            let steps = (fitting + too_many) / 2;
            let mut subset = growth.subset(steps);
            subset.make_biconnected();
            match subset.prune_links(limits, max_pruned_bits) {
                true => (best, fitting) = (Some(subset), steps),
                false => too_many = steps,
            }
        }
        let subset = best.ok_or(seed)?;
        subset
            .bfers
            .iter()
            .for_each(|bfer| _ = unassigned.remove(bfer));
        subsets.push(subset);
    }
    Ok(subsets)
}

/// The order in which routers join a region.
///
/// The region stays connected, if need be through routers that also belong to another subset. The
/// S-BFIR nearest to an ingress can then reach every BFER of the subset that the ingress can.
struct Growth<'a, 'w> {
    bfrs: &'a BfrGraph<'a>,
    unassigned: &'w BTreeSet<RouterIx>,
    from_seed: Vec<Weight>,
    routers: Vec<RouterIx>,
    is_inside: Vec<bool>,
    /// The unassigned BFERs next to the region.
    frontier: BTreeSet<RouterIx>,
    /// The number of routers after each step. An egress and its backup join in the same step.
    steps: Vec<usize>,
}

impl<'a, 'w> Growth<'a, 'w> {
    fn new(
        bfrs: &'a BfrGraph<'a>,
        unassigned: &'w BTreeSet<RouterIx>,
        seed: RouterIx,
        max_routers: usize,
    ) -> Self {
        let from_seed = bfrs.graph.distances(seed, Direction::From);
        let mut growth = Self {
            bfrs,
            unassigned,
            is_inside: vec![false; from_seed.len()],
            from_seed,
            routers: Vec::new(),
            frontier: BTreeSet::new(),
            steps: Vec::new(),
        };
        let mut next = Some(seed);
        while let Some(router) = next.filter(|_| growth.routers.len() < max_routers) {
            let mut checked = growth.routers.len();
            growth.connect(router);
            while let Some(&added) = growth.routers.get(checked) {
                bfrs.group(added)
                    .iter()
                    .filter(|partner| unassigned.contains(partner))
                    .for_each(|&partner| growth.connect(partner));
                checked += 1;
            }
            growth.steps.push(growth.routers.len());
            next = growth
                .best_neighbor()
                .or_else(|| growth.nearest_unassigned());
        }
        growth
    }

    fn subset(&self, steps: usize) -> SubsetGraph<'a> {
        let routers = &self.routers[..self.steps[steps - 1]];
        SubsetGraph::new(
            self.bfrs,
            routers.to_vec(),
            routers
                .iter()
                .copied()
                .filter(|router| self.unassigned.contains(router))
                .collect(),
        )
    }

    fn is_candidate(&self, router: RouterIx) -> bool {
        !self.is_inside[router.index()] && self.unassigned.contains(&router)
    }

    fn add(&mut self, router: RouterIx) {
        if std::mem::replace(&mut self.is_inside[router.index()], true) {
            return;
        }
        self.routers.push(router);
        self.frontier.remove(&router);
        let onward = self
            .bfrs
            .graph
            .leaving(router)
            .iter()
            .filter(|_| self.bfrs.graph.is_transit(router));
        let candidates: Vec<_> = onward
            .map(|edge| edge.peer)
            .filter(|&peer| self.is_candidate(peer))
            .collect();
        self.frontier.extend(candidates);
    }

    fn transit_routers(&self) -> Vec<RouterIx> {
        self.routers
            .iter()
            .copied()
            .filter(|&router| self.bfrs.graph.is_transit(router))
            .collect()
    }

    /// Adds a router with the shortest path that joins it to the region.
    fn connect(&mut self, router: RouterIx) {
        if self.is_inside[router.index()] || self.frontier.contains(&router) {
            return self.add(router);
        }
        let graph = &self.bfrs.graph;
        let paths = graph.paths(&self.transit_routers(), |_| true, |at| at == router);
        paths
            .path_to(router)
            .into_iter()
            .for_each(|hop| self.add(hop.to));
        if !paths.reaches(router) {
            self.add(router);
            // No path passes through an overloaded router, so the region also gets a transit
            // neighbour to grow from.
            let transit_neighbor = graph
                .leaving(router)
                .iter()
                .find(|edge| !graph.is_transit(router) && graph.is_transit(edge.peer));
            transit_neighbor
                .into_iter()
                .for_each(|edge| self.add(edge.peer));
        }
    }

    /// The next BFER to join. First choice is one with no unassigned neighbour left, which would
    /// otherwise be isolated; then one that closes a cycle; then the nearest to the seed.
    fn best_neighbor(&self) -> Option<RouterIx> {
        self.frontier.iter().copied().min_by_key(|&router| {
            let peers = || self.bfrs.graph.leaving(router).iter().map(|edge| edge.peer);
            let is_stranded = !peers().any(|peer| self.is_candidate(peer));
            let closes_cycle = peers().filter(|peer| self.is_inside[peer.index()]).count() > 1;
            (
                Reverse(is_stranded),
                Reverse(closes_cycle),
                self.from_seed[router.index()],
            )
        })
    }

    fn nearest_unassigned(&self) -> Option<RouterIx> {
        let paths = self.bfrs.graph.paths(
            &self.transit_routers(),
            |_| true,
            |at| self.is_candidate(at),
        );
        let candidates = self
            .unassigned
            .iter()
            .copied()
            .filter(|&router| self.is_candidate(router));
        candidates.min_by_key(|router| paths.distance[router.index()])
    }
}
