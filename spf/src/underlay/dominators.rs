//! The single failures that cut one router off from another: a dominator tree.
//!
//! Routers and links are both nodes of the graph, so that a LAN can be such a failure too. A node
//! dominates a router if every path from the root to that router passes it.

use petgraph::algo::dominators::simple_fast;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::graph::Graph;
use crate::model::{LinkIx, RouterIx};

/// Something that can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    Router(RouterIx),
    Link(LinkIx),
}

/// The dominator tree of one router.
#[derive(Debug)]
pub(crate) struct Dominators {
    routers: usize,
    /// Each node's immediate dominator, or the node itself if that is the root or it has none. The
    /// links come after the routers.
    parents: Vec<u32>,
}

impl Dominators {
    pub fn new(graph: &Graph, links: usize, root: RouterIx) -> Self {
        let routers = graph.len();
        let mut edges = Vec::new();
        for at in (0..routers).map(RouterIx::new) {
            let (router, link) = (at.index() as u32, |link: LinkIx| {
                (routers + link.index()) as u32
            });
            edges.extend(
                graph
                    .entering(at)
                    .iter()
                    .map(|edge| (link(edge.link), router)),
            );
            if at == root || graph.is_transit(at) {
                edges.extend(
                    graph
                        .leaving(at)
                        .iter()
                        .map(|edge| (router, link(edge.link))),
                );
            }
        }
        edges.dedup();
        let mut nodes = DiGraph::<(), ()>::with_capacity(routers + links, edges.len());
        (0..routers + links).for_each(|_| _ = nodes.add_node(()));
        nodes.extend_with_edges(edges);

        let root = NodeIndex::new(root.index());
        let tree = simple_fast(&nodes, root);
        let parent = |node| {
            tree.immediate_dominator(node)
                .filter(|&parent| parent != root)
        };
        let parents = nodes
            .node_indices()
            .map(|node| parent(node).unwrap_or(node).index() as u32);
        Self {
            routers,
            parents: parents.collect(),
        }
    }

    /// The other routers and the links whose failure cuts `to` off, nearest to it first.
    pub fn separators(&self, to: RouterIx) -> impl Iterator<Item = Element> {
        let parent =
            |&node: &usize| Some(self.parents[node] as usize).filter(|&above| above != node);
        let nodes = std::iter::successors(Some(to.index()), parent).skip(1);
        nodes.map(|node| match node.checked_sub(self.routers) {
            Some(link) => Element::Link(LinkIx::new(link)),
            None => Element::Router(RouterIx::new(node)),
        })
    }

    /// Whether `to` cannot be reached while `failed` is down.
    pub fn cuts_off(&self, failed: Element, to: RouterIx) -> bool {
        failed == Element::Router(to) || self.separators(to).any(|element| element == failed)
    }
}
