//! A graph with a cache of the distances from and to each router.

use std::sync::OnceLock;

use crate::graph::{Direction, Edge, FAR, Graph, Weight};
use crate::model::{LinkIx, RouterIx};

/// Distances between routers, each row computed when it is first asked for. One router's tables
/// need a few rows; the tables of all routers share them.
#[derive(Debug)]
pub(crate) struct Distances {
    pub graph: Graph,
    from: Vec<OnceLock<Vec<Weight>>>,
    /// Empty if the graph is symmetric.
    to: Vec<OnceLock<Vec<Weight>>>,
    /// By large LAN.
    lans: Vec<OnceLock<[Vec<Weight>; 2]>>,
}

impl Distances {
    pub fn new(graph: Graph) -> Self {
        let from = vec![OnceLock::new(); graph.len()];
        let to = if graph.is_symmetric() {
            Vec::new()
        } else {
            from.clone()
        };
        let lans = vec![OnceLock::new(); graph.lans().len()];
        Self {
            graph,
            from,
            to,
            lans,
        }
    }

    pub fn from(&self, root: RouterIx) -> &[Weight] {
        self.from[root.index()].get_or_init(|| self.graph.distances(root, Direction::From))
    }

    pub fn to(&self, root: RouterIx) -> &[Weight] {
        match self.to.get(root.index()) {
            Some(row) => row.get_or_init(|| self.graph.distances(root, Direction::To)),
            None => self.from(root),
        }
    }

    /// The distances to and from a large LAN, which `compute` gives once; `None` for any other link.
    pub fn of_lan(
        &self,
        link: LinkIx,
        compute: impl FnOnce() -> [Vec<Weight>; 2],
    ) -> Option<&[Vec<Weight>; 2]> {
        Some(self.lans[self.graph.lans().position(link)?].get_or_init(compute))
    }

    /// The first edge of every shortest path between two different routers.
    pub fn first_edges(&self, from: RouterIx, to: RouterIx) -> impl Iterator<Item = &Edge> {
        let total = self.from(from)[to.index()];
        self.graph.leaving(from).iter().filter(move |edge| {
            total < FAR
                && (edge.peer == to || self.graph.is_transit(edge.peer))
                && edge.weight + self.from(edge.peer)[to.index()] == total
        })
    }
}
