//! A set of failures, and which routers can still reach each other.
//!
//! Union-find merges the routers that two-way transit links join into components. The few other
//! adjacencies (one-way, or at an overloaded router) are then searched between the components.

use std::sync::Arc;

use bierguard_spf::model::RouterIx;
use bierguard_spf::{Adjacency, Underlay};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Failure;
use crate::forward::Neighbor;

/// Things that have failed at the same time.
#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    pub failures: Vec<Failure>,
    pub reach: Arc<Reach>,
}

impl Scenario {
    pub fn breaks(&self, adjacency: Adjacency) -> bool {
        self.failures
            .iter()
            .any(|failure| failure.breaks(adjacency))
    }

    pub fn loses(&self, router: RouterIx, neighbor: Neighbor) -> bool {
        match neighbor {
            Neighbor::Direct(adjacency) => self.breaks(adjacency),
            Neighbor::Routed(far) => !self.has_path(router, far),
        }
    }

    pub fn is_dead(&self, router: RouterIx) -> bool {
        self.failures.contains(&Failure::Router(router))
    }

    /// Whether some path is left, whatever routing says.
    pub fn has_path(&self, from: RouterIx, to: RouterIx) -> bool {
        !self.is_dead(to)
            && self
                .reach
                .connects(self.reach.part(from), self.reach.part(to))
    }
}

/// The physical adjacencies of a network, from which reachability is computed.
#[derive(Debug)]
pub(crate) struct Wiring {
    /// One direction of each link that carries transit traffic both ways.
    two_way: Vec<Adjacency>,
    /// Those that work one way, or touch a router that carries no transit traffic.
    restricted: Vec<Adjacency>,
    transit: Vec<bool>,
}

/// Who can reach whom. Routers that two-way transit links join are one part, numbered by one of them.
#[derive(Debug)]
pub(crate) struct Reach {
    part_of: Vec<u32>,
    /// The other parts that a part can reach.
    beyond: FxHashMap<u32, FxHashSet<u32>>,
}

impl Wiring {
    pub fn new(underlay: &Underlay) -> Self {
        let routers = underlay.network().router_ixs();
        let transit: Vec<_> = routers
            .clone()
            .map(|router| underlay.is_transit(router))
            .collect();
        let all: FxHashSet<_> = routers
            .flat_map(|router| underlay.adjacencies(router))
            .collect();
        let is_two_way = |a: &Adjacency| {
            transit[a.from.index()]
                && transit[a.to.index()]
                && all.contains(&Adjacency {
                    from: a.to,
                    to: a.from,
                    ..*a
                })
        };
        let (mut two_way, restricted): (Vec<_>, Vec<_>) = all.iter().copied().partition(is_two_way);
        two_way.retain(|adjacency| adjacency.from < adjacency.to);
        Self {
            two_way,
            restricted,
            transit,
        }
    }

    /// Whether all links work in both directions and no router is overloaded.
    pub fn is_two_way(&self) -> bool {
        self.restricted.is_empty()
    }

    pub fn scenario(&self, failures: &[Failure]) -> Scenario {
        let works =
            |adjacency: &&Adjacency| !failures.iter().any(|failure| failure.breaks(**adjacency));
        let mut parts = UnionFind::<u32>::new(self.transit.len());
        self.two_way
            .iter()
            .filter(works)
            .for_each(|link| _ = parts.union(link.from.index() as u32, link.to.index() as u32));
        let part_of = parts.into_labeling();

        let mut next: FxHashMap<u32, FxHashSet<u32>> = FxHashMap::default();
        self.restricted.iter().filter(works).for_each(|link| {
            _ = next
                .entry(part_of[link.from.index()])
                .or_default()
                .insert(part_of[link.to.index()])
        });
        let beyond = |&start: &u32| {
            let (mut reached, mut open) = (FxHashSet::default(), vec![start]);
            while let Some(part) = open.pop() {
                open.extend(
                    next.get(&part)
                        .into_iter()
                        .flatten()
                        .filter(|&&other| reached.insert(other) && self.transit[other as usize]),
                );
            }
            reached.remove(&start);
            (start, reached)
        };
        let beyond = next.keys().map(beyond).collect();
        Scenario {
            failures: failures.to_vec(),
            reach: Arc::new(Reach { part_of, beyond }),
        }
    }
}

impl Reach {
    pub fn part(&self, router: RouterIx) -> u32 {
        self.part_of[router.index()]
    }

    fn connects(&self, from: u32, to: u32) -> bool {
        from == to
            || self
                .beyond
                .get(&from)
                .is_some_and(|beyond| beyond.contains(&to))
    }

    /// The pairs of one of `senders` and one of `receivers` with a path between them.
    pub fn pairs(&self, senders: &[RouterIx], receivers: &[RouterIx]) -> u64 {
        let mut sizes = vec![0; self.part_of.len()];
        receivers
            .iter()
            .for_each(|&receiver| sizes[self.part(receiver) as usize] += 1);
        let mut reached = sizes.clone();
        for (&part, beyond) in &self.beyond {
            reached[part as usize] += beyond
                .iter()
                .map(|&other| sizes[other as usize])
                .sum::<u64>();
        }
        senders
            .iter()
            .map(|&sender| reached[self.part(sender) as usize])
            .sum()
    }
}
