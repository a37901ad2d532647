//! Cut routers, bridges and biconnected blocks: a network's single points of failure.
//!
//! This is Hopcroft and Tarjan's depth-first search. It numbers the routers in preorder and gives
//! each a low point: the lowest number that its subtree has a link to. If that is not below the
//! parent's number, the parent's failure cuts the subtree off. If it is the router's own number, so
//! does the failure of the link to the parent, which is then a bridge.

use crate::model::{LinkIx, RouterIx};

/// The depth-first search forest of an undirected graph, with its low points.
#[derive(Debug)]
pub(crate) struct Cuts {
    /// The routers that it reached, in preorder.
    pub order: Vec<RouterIx>,
    nodes: Vec<DfsNode>,
}

/// What the search knows of one router.
#[derive(Clone, Debug, Default)]
struct DfsNode {
    /// The preorder numbers of its subtree; empty if the search did not get there.
    subtree: std::ops::Range<usize>,
    /// The lowest preorder number that its subtree has a link to, besides that to its parent.
    low: usize,
    parent: Option<(RouterIx, LinkIx)>,
    /// The children whose subtrees are cut off if this router fails.
    separated_children: Vec<RouterIx>,
    /// The first router of the block that holds the link to its parent.
    block: RouterIx,
}

impl Cuts {
    /// Searches from each of the `roots` that an earlier one did not reach.
    pub fn new<I>(
        len: usize,
        roots: impl IntoIterator<Item = RouterIx>,
        links_of: impl Fn(RouterIx) -> I,
    ) -> Self
    where
        I: Iterator<Item = (RouterIx, LinkIx)>,
    {
        let mut cuts = Self {
            order: Vec::new(),
            nodes: vec![DfsNode::default(); len],
        };
        for root in roots {
            let mut stack = Vec::from_iter(cuts.enter(root, None).then(|| (root, links_of(root))));
            while let Some((at, links)) = stack.last_mut() {
                let at = *at;
                match links.next() {
                    Some((next, link)) if cuts.enter(next, Some((at, link))) => {
                        stack.push((next, links_of(next)))
                    }
                    Some(back) if Some(back) != cuts.parent(at) => {
                        cuts.lower_low_point(at, cuts.preorder(back.0))
                    }
                    Some(_) => {}
                    None => {
                        stack.pop();
                        cuts.leave(at);
                    }
                }
            }
        }
        for &at in &cuts.order {
            if let Some((parent, _)) = cuts.parent(at).filter(|_| !cuts.is_cut_off_by_parent(at)) {
                cuts.nodes[at.index()].block = cuts.nodes[parent.index()].block;
            }
        }
        cuts
    }

    /// Searches a graph in which each link is a node too, numbered after the `len` routers. A LAN
    /// whose failure splits the network then shows as a cut node, which it does not as a mesh of
    /// router pairs.
    pub fn with_link_nodes(len: usize, links: &[&[RouterIx]]) -> Self {
        let mut next = vec![Vec::new(); len + links.len()];
        for (at, routers) in links.iter().enumerate() {
            let (node, link) = (RouterIx::new(len + at), LinkIx::new(at));
            for &router in *routers {
                next[router.index()].push((node, link));
                next[node.index()].push((router, link));
            }
        }
        Self::new(next.len(), (0..len).map(RouterIx::new), |at| {
            next[at.index()].iter().copied()
        })
    }

    fn enter(&mut self, at: RouterIx, parent: Option<(RouterIx, LinkIx)>) -> bool {
        let (node, number) = (&mut self.nodes[at.index()], self.order.len());
        let is_new = node.subtree.is_empty();
        if is_new {
            *node = DfsNode {
                subtree: number..number + 1,
                low: number,
                parent,
                separated_children: Vec::new(),
                block: at,
            };
            self.order.push(at);
        }
        is_new
    }

    fn leave(&mut self, at: RouterIx) {
        self.nodes[at.index()].subtree.end = self.order.len();
        if let Some((parent, _)) = self.parent(at) {
            self.lower_low_point(parent, self.nodes[at.index()].low);
            if self.is_cut_off_by_parent(at) {
                self.nodes[parent.index()].separated_children.push(at);
            }
        }
    }

    fn lower_low_point(&mut self, at: RouterIx, to: usize) {
        let low = &mut self.nodes[at.index()].low;
        *low = to.min(*low);
    }

    fn preorder(&self, at: RouterIx) -> usize {
        self.nodes[at.index()].subtree.start
    }

    pub fn parent(&self, at: RouterIx) -> Option<(RouterIx, LinkIx)> {
        self.nodes[at.index()].parent
    }

    /// The earliest router that the subtree of `at` has a link to.
    pub fn low(&self, at: RouterIx) -> RouterIx {
        self.order[self.nodes[at.index()].low]
    }

    /// Whether the subtree of `at` is connected to the rest only through its parent.
    pub fn is_cut_off_by_parent(&self, at: RouterIx) -> bool {
        self.parent(at)
            .is_some_and(|(parent, _)| self.nodes[at.index()].low >= self.preorder(parent))
    }

    /// Whether the link to its parent is the subtree's only one to the rest.
    pub fn has_bridge_to_parent(&self, at: RouterIx) -> bool {
        self.parent(at).is_some() && self.nodes[at.index()].low == self.preorder(at)
    }

    /// Whether `router` is in the subtree of `top`.
    pub fn is_in_subtree(&self, router: RouterIx, top: RouterIx) -> bool {
        self.nodes[top.index()]
            .subtree
            .contains(&self.preorder(router))
    }

    fn deeper(&self, a: RouterIx, b: RouterIx) -> RouterIx {
        if self.preorder(a) > self.preorder(b) {
            a
        } else {
            b
        }
    }

    /// The biconnected block that two neighbours are in, identified by one of its routers.
    pub fn block(&self, a: RouterIx, b: RouterIx) -> RouterIx {
        self.nodes[self.deeper(a, b).index()].block
    }

    /// Whether nothing but one link connects two neighbours.
    pub fn is_bridge(&self, a: RouterIx, b: RouterIx) -> bool {
        self.has_bridge_to_parent(self.block(a, b))
    }

    /// The component that `router` is in once `cut` has failed: the child of `cut` that it is
    /// below, or `None` for the rest. Two routers that were connected still are if their results
    /// are equal.
    pub fn side(&self, cut: RouterIx, router: RouterIx) -> Option<RouterIx> {
        let mut separated_children = self.nodes[cut.index()].separated_children.iter().copied();
        separated_children.find(|&child| self.is_in_subtree(router, child))
    }
}
