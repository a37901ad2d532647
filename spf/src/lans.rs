//! Large LANs as pseudonodes, so that a search takes time in proportion to their routers.
//!
//! The graph holds an edge for every ordered pair of routers on a LAN. But each router pays one cost
//! to all the others. So once a search has crossed the LAN, a later and dearer port can help only
//! the routers that the search was not allowed to reach then.

use std::collections::{BTreeMap, BTreeSet};

use crate::graph::{Edge, FAR, Weight};
use crate::model::{LinkIx, RouterIx};

/// On a smaller LAN, trying every pair is as quick.
pub(crate) const MIN_ROUTERS: usize = 16;

/// The large LANs of a graph.
#[derive(Debug, Default)]
pub(crate) struct Lans {
    /// Ascending, each with the routers that receive on it.
    lans: Vec<(LinkIx, Vec<RouterIx>)>,
    /// By router; empty if there is no large LAN.
    ports: Vec<Vec<Port>>,
}

/// A router's way to all the others on a LAN, at one cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Port {
    lan: usize,
    pub link: LinkIx,
    weight: Weight,
}

/// How far one search has got with one LAN.
#[derive(Clone)]
pub(crate) struct Crossing {
    /// Every router on the LAN is at most this far, except those `left`.
    bound: Weight,
    left: Vec<RouterIx>,
}

impl Lans {
    /// `rows` has the edges that leave each router.
    pub fn new<'e>(rows: impl ExactSizeIterator<Item = &'e [Edge]>) -> Self {
        let len = rows.len();
        let mut by_link = BTreeMap::<LinkIx, Vec<(usize, Vec<Edge>)>>::new();
        for (at, row) in rows
            .enumerate()
            .filter(|(_, row)| row.len() + 1 >= MIN_ROUTERS)
        {
            let mut row = row.to_vec();
            row.sort_by_key(|edge| edge.link);
            for edges in row.chunk_by(|a, b| a.link == b.link) {
                if edges.len() + 1 >= MIN_ROUTERS {
                    let senders = by_link.entry(edges[0].link).or_default();
                    senders.push((at, edges.to_vec()));
                }
            }
        }
        let mut all = Self::default();
        for (lan, (link, senders)) in by_link.into_iter().enumerate() {
            let edges = senders.iter().flat_map(|(_, edges)| edges);
            let receivers = BTreeSet::from_iter(edges.map(|edge| edge.peer));
            all.ports.resize_with(len, Vec::new);
            for (at, edges) in senders {
                let others = receivers.len() - usize::from(receivers.contains(&RouterIx::new(at)));
                let weight = edges[0].weight;
                if edges.len() == others && edges.iter().all(|edge| edge.weight == weight) {
                    all.ports[at].push(Port { lan, link, weight });
                }
            }
            all.lans.push((link, Vec::from_iter(receivers)));
        }
        all
    }

    pub fn len(&self) -> usize {
        self.lans.len()
    }

    /// The number of a link among the large LANs, if it is one.
    pub fn position(&self, link: LinkIx) -> Option<usize> {
        self.lans.binary_search_by_key(&link, |lan| lan.0).ok()
    }

    #[inline]
    pub fn ports(&self, router: RouterIx) -> &[Port] {
        self.ports.get(router.index()).map_or(&[], Vec::as_slice)
    }

    /// The state of a new search, by LAN.
    pub fn crossings(&self) -> Vec<Crossing> {
        let untouched = Crossing {
            bound: FAR,
            left: Vec::new(),
        };
        vec![untouched; self.lans.len()]
    }

    /// Offers the edges of a port of `at`, which is `so_far` away, where they may shorten a path.
    /// `relax` returns false if the search may not use the edge.
    #[inline]
    pub fn cross(
        &self,
        crossings: &mut [Crossing],
        (at, so_far): (RouterIx, Weight),
        Port { lan, link, weight }: Port,
        mut relax: impl FnMut(&Edge) -> bool,
    ) {
        let Crossing { bound, left } = &mut crossings[lan];
        if so_far + weight < *bound {
            left.clone_from(&self.lans[lan].1);
        }
        let before = left.len();
        left.retain(|&peer| peer != at && !relax(&Edge { peer, link, weight }));
        if left.len() < before || so_far + weight < *bound {
            *bound = so_far + weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Adjacency, Graph};

    /// Bellman and Ford's distances from router 0, over every single edge.
    fn slowly(transit: &[bool], edges: &[(Adjacency, Weight)]) -> Vec<Weight> {
        let mut distance = vec![FAR; transit.len()];
        distance[0] = 0;
        for (hop, weight) in edges.iter().cycle().take(edges.len() * transit.len()) {
            let (from, to) = (hop.from.index(), hop.to.index());
            if from == 0 || transit[from] {
                distance[to] = distance[to].min(distance[from] + weight);
            }
        }
        distance
    }

    #[test]
    fn a_search_over_pseudonodes_finds_the_paths_over_all_pairs() {
        for seed in 0..100 {
            let (rng, len) = (&mut fastrand::Rng::with_seed(seed), 2 * MIN_ROUTERS);
            let mut edges = Vec::new();
            for link in 0..20 {
                let size = if link < 3 { MIN_ROUTERS + 2 } else { 2 };
                let on = rng.choose_multiple((0..len).map(RouterIx::new), size);
                for &from in &on {
                    let (link, cost, is_uneven) =
                        (LinkIx::new(link), rng.u64(1..9), rng.u8(..9) == 0);
                    for &to in on.iter().filter(|&&to| to != from) {
                        let weight = if is_uneven { rng.u64(1..9) } else { cost };
                        edges.push((Adjacency { from, to, link }, weight));
                    }
                }
            }
            let transit = Vec::from_iter((0..len).map(|_| rng.u8(..8) > 0));
            let graph = Graph::new(transit.clone(), &edges);
            assert_eq!(graph.lans().len(), 3);

            let (shunned, share) = (LinkIx::new(rng.usize(..6)), rng.u8(1..=10));
            edges.retain(|_| rng.u8(..10) < share);
            let usable = BTreeMap::from_iter(edges.iter().copied());
            edges.retain(|(hop, _)| hop.link != shunned);
            let is_usable = |hop| usable.contains_key(&hop);
            let tree =
                graph.paths_without(Some(shunned), &[RouterIx::new(0)], is_usable, |_| false);
            assert_eq!(tree.distance, slowly(&transit, &edges), "seed {seed}");
            for to in (0..len).map(RouterIx::new).filter(|&to| tree.reaches(to)) {
                let length: Weight = tree.back_from(to).map(|hop| usable[&hop]).sum();
                assert_eq!(length, tree.distance[to.index()], "seed {seed}");
            }
        }
    }
}
