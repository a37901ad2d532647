//! A directed graph in compressed sparse rows, and Dijkstra's algorithm over it.
//!
//! Every shortest path in this crate comes from this search. A router that carries no transit
//! traffic, such as an overloaded one, may start or end a path but is never passed through.

use crate::lans::Lans;
use crate::model::{Cost, LinkIx, RouterIx};
use crate::queue::Queue;

/// A cost as the search adds it up: scaled, so that a link of cost 0 still weighs something.
/// Otherwise two routers could each be on the other's shortest path.
pub(crate) type Weight = u64;

/// The distance of an unreachable router. Small enough that a few of them add up without overflow.
pub(crate) const FAR: Weight = 1 << 61;

/// A weight is a cost shifted left by this many bits.
const SCALE: u32 = 10;

pub(crate) fn link_weight(cost: u32) -> Weight {
    weight(cost.into()).max(1)
}

pub(crate) fn weight(cost: Cost) -> Weight {
    cost.min(1 << 40) << SCALE
}

/// The most that a path may weigh if it is to stay within `stretch` times `weight`.
pub(crate) fn stretched(weight: Weight, stretch: f64) -> Weight {
    (weight as f64 * stretch) as Weight
}

pub(crate) fn cost(weight: Weight) -> Cost {
    weight >> SCALE
}

/// One direction of a link between two routers. A LAN has one for each ordered pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Adjacency {
    /// The sender.
    pub from: RouterIx,
    /// The receiver.
    pub to: RouterIx,
    /// The link between them.
    pub link: LinkIx,
}

/// An adjacency as one of its ends sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub peer: RouterIx,
    pub link: LinkIx,
    pub weight: Weight,
}

impl Edge {
    pub fn leaving(&self, from: RouterIx) -> Adjacency {
        Adjacency {
            from,
            to: self.peer,
            link: self.link,
        }
    }
}

/// The edges of all routers in one array; `starts` gives the first edge of each router.
#[derive(Debug)]
struct Rows {
    starts: Vec<usize>,
    edges: Vec<Edge>,
}

impl Rows {
    fn new(len: usize, mut edges: Vec<(RouterIx, Edge)>) -> Self {
        edges.sort_unstable_by_key(|(at, edge)| (*at, edge.peer, edge.link, edge.weight));
        // Two areas may share a link: the lower cost stays.
        edges.dedup_by_key(|(at, edge)| (*at, edge.peer, edge.link));
        let starts = (0..=len)
            .map(|row| edges.partition_point(|(at, _)| at.index() < row))
            .collect();
        Self {
            starts,
            edges: edges.into_iter().map(|(_, edge)| edge).collect(),
        }
    }

    #[inline]
    fn row(&self, at: RouterIx) -> &[Edge] {
        &self.edges[self.starts[at.index()]..self.starts[at.index() + 1]]
    }
}

/// Whether a search follows adjacencies away from its root or towards it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    From,
    To,
}

#[derive(Debug)]
pub(crate) struct Graph {
    leaving: Rows,
    entering: Rows,
    lans: Lans,
    /// If there are large LANs, the leaving edges that their ports do not stand for.
    beside_lans: Option<Rows>,
    transit: Vec<bool>,
    lightest_edge: Weight,
}

/// The result of a search that remembers its paths.
#[derive(Debug)]
pub(crate) struct PathTree {
    pub distance: Vec<Weight>,
    /// The last adjacency of one shortest path to each router: of equal ones, that found last.
    pub parent: Vec<Option<Adjacency>>,
}

impl Graph {
    /// `transit` says for each router whether paths may pass through it.
    pub fn new(transit: Vec<bool>, adjacencies: &[(Adjacency, Weight)]) -> Self {
        let rows = |ends: fn(&Adjacency) -> (RouterIx, RouterIx)| {
            let edges = adjacencies.iter().map(|(adjacency, weight)| {
                let (at, peer) = ends(adjacency);
                (
                    at,
                    Edge {
                        peer,
                        link: adjacency.link,
                        weight: *weight,
                    },
                )
            });
            Rows::new(transit.len(), edges.collect())
        };
        let leaving = rows(|a| (a.from, a.to));
        let routers = || (0..transit.len()).map(RouterIx::new);
        let lans = Lans::new(routers().map(|at| leaving.row(at)));
        let beside_lans = (lans.len() > 0).then(|| {
            let mut edges = Vec::new();
            for at in routers() {
                let has_port =
                    |edge: &Edge| lans.ports(at).iter().any(|port| port.link == edge.link);
                let others = leaving.row(at).iter().filter(|edge| !has_port(edge));
                edges.extend(others.map(|&edge| (at, edge)));
            }
            Rows::new(transit.len(), edges)
        });
        Self {
            leaving,
            lans,
            beside_lans,
            entering: rows(|a| (a.to, a.from)),
            transit,
            lightest_edge: adjacencies
                .iter()
                .map(|&(_, weight)| weight)
                .min()
                .unwrap_or(1),
        }
    }

    pub fn len(&self) -> usize {
        self.transit.len()
    }

    pub fn lans(&self) -> &Lans {
        &self.lans
    }

    pub fn is_transit(&self, router: RouterIx) -> bool {
        self.transit[router.index()]
    }

    /// The edges that leave a router, by neighbour and link.
    pub fn leaving(&self, router: RouterIx) -> &[Edge] {
        self.leaving.row(router)
    }

    pub fn entering(&self, router: RouterIx) -> &[Edge] {
        self.entering.row(router)
    }

    /// Where an adjacency stands among those that leave its sender.
    pub fn position(&self, adjacency: Adjacency) -> Option<usize> {
        let key = (adjacency.to, adjacency.link);
        self.leaving(adjacency.from)
            .binary_search_by_key(&key, |e| (e.peer, e.link))
            .ok()
    }

    pub fn weight(&self, adjacency: Adjacency) -> Weight {
        self.position(adjacency)
            .map_or(FAR, |at| self.leaving(adjacency.from)[at].weight)
    }

    /// Whether every path costs the same in both directions.
    pub fn is_symmetric(&self) -> bool {
        let key = |edge: &Edge| (edge.peer, edge.link, edge.weight);
        self.leaving.starts == self.entering.starts
            && self
                .leaving
                .edges
                .iter()
                .map(key)
                .eq(self.entering.edges.iter().map(key))
    }

    /// The distance between `root` and every router.
    pub fn distances(&self, root: RouterIx, direction: Direction) -> Vec<Weight> {
        self.search(
            &[root],
            false,
            (direction, None),
            |_| true,
            |_| false,
            |_, _| (),
        )
    }

    /// Shortest paths from the nearest of `roots` over the `usable` adjacencies. The search ends
    /// when it settles a router for which `stop_at` is true; paths to farther routers are then not
    /// final.
    pub fn paths(
        &self,
        roots: &[RouterIx],
        usable: impl Fn(Adjacency) -> bool,
        stop_at: impl FnMut(RouterIx) -> bool,
    ) -> PathTree {
        self.paths_without(None, roots, usable, stop_at)
    }

    /// [`paths`](Self::paths) that stay off one link. On a large LAN that is much quicker than to
    /// refuse each of its adjacencies.
    pub fn paths_without(
        &self,
        link: Option<LinkIx>,
        roots: &[RouterIx],
        usable: impl Fn(Adjacency) -> bool,
        stop_at: impl FnMut(RouterIx) -> bool,
    ) -> PathTree {
        let usable = |hop: Adjacency| Some(hop.link) != link && usable(hop);
        let mut parent = vec![None; self.len()];
        let record = |at, edge: &Edge| parent[edge.peer.index()] = Some(edge.leaving(at));
        let distance = self.search(
            roots,
            true,
            (Direction::From, link),
            usable,
            stop_at,
            record,
        );
        PathTree { distance, parent }
    }

    /// Dijkstra's algorithm. `usable` sees each edge as if it led away from the roots. Distances
    /// are right in any order of settling, but the choice among equal-cost paths needs `in_order`.
    #[inline]
    fn search(
        &self,
        roots: &[RouterIx],
        in_order: bool,
        (direction, without): (Direction, Option<LinkIx>),
        usable: impl Fn(Adjacency) -> bool,
        mut stop_at: impl FnMut(RouterIx) -> bool,
        mut improved: impl FnMut(RouterIx, &Edge),
    ) -> Vec<Weight> {
        let (rows, has_lans) = match (direction, &self.beside_lans) {
            (Direction::From, Some(rows)) => (rows, true),
            (Direction::From, None) => (&self.leaving, false),
            (Direction::To, _) => (&self.entering, false),
        };
        let mut crossings = self.lans.crossings();
        let mut distance = vec![FAR; self.len()];
        let mut queue = Queue::new(roots, self.lightest_edge, in_order);
        roots.iter().for_each(|root| distance[root.index()] = 0);
        while let Some((so_far, at)) = queue.pop() {
            if so_far > distance[at.index()] {
                continue;
            }
            if stop_at(at) {
                break;
            }
            if so_far > 0 && !self.is_transit(at) {
                continue;
            }
            // False if the edge is not usable but would have helped.
            let mut relax = |edge: &Edge| {
                let further = so_far + edge.weight;
                let best = &mut distance[edge.peer.index()];
                if further > *best {
                    return true;
                }
                if !usable(edge.leaving(at)) {
                    return false;
                }
                improved(at, edge);
                if std::mem::replace(best, further) > further {
                    queue.push(further, edge.peer);
                }
                true
            };
            rows.row(at).iter().for_each(|edge| _ = relax(edge));
            if has_lans {
                for &port in self.lans.ports(at) {
                    if Some(port.link) != without {
                        self.lans
                            .cross(&mut crossings, (at, so_far), port, &mut relax);
                    }
                }
            }
        }
        distance
    }
}

impl PathTree {
    pub fn reaches(&self, router: RouterIx) -> bool {
        self.distance[router.index()] < FAR
    }

    /// The adjacencies of the path to `router`, last first.
    pub fn back_from(&self, router: RouterIx) -> impl Iterator<Item = Adjacency> {
        std::iter::successors(self.parent[router.index()], |hop| {
            self.parent[hop.from.index()]
        })
    }

    pub fn path_to(&self, router: RouterIx) -> Vec<Adjacency> {
        let mut path: Vec<_> = self.back_from(router).collect();
        path.reverse();
        path
    }
}
