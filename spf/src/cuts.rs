//! Where a network comes apart: its cut routers and bridges.

use crate::model::{LinkIx, RouterIx};

/// One depth-first search with low points over an undirected graph.
#[derive(Debug)]
pub(crate) struct Cuts {
    /// The routers that it reached, in preorder.
    pub order: Vec<RouterIx>,
    places: Vec<Place>,
}

#[derive(Clone, Debug, Default)]
struct Place {
    /// The preorder numbers of its subtree; empty if the search did not get there.
    subtree: std::ops::Range<usize>,
    /// The lowest preorder number that its subtree has a link to, besides that to its parent.
    low: usize,
    parent: Option<(RouterIx, LinkIx)>,
    /// The children whose subtrees it alone connects to the rest.
    hanging: Vec<RouterIx>,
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
            places: vec![Place::default(); len],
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
                        cuts.lower(at, cuts.preorder(back.0))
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
            if let Some((parent, _)) = cuts.parent(at).filter(|_| !cuts.hangs(at)) {
                cuts.places[at.index()].block = cuts.places[parent.index()].block;
            }
        }
        cuts
    }

    /// With each link as a node of its own, numbered after the `len` routers. That shows a LAN which
    /// holds the network together, as the links between its pairs of routers do not.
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
        let (place, number) = (&mut self.places[at.index()], self.order.len());
        let is_new = place.subtree.is_empty();
        if is_new {
            *place = Place {
                subtree: number..number + 1,
                low: number,
                parent,
                hanging: Vec::new(),
                block: at,
            };
            self.order.push(at);
        }
        is_new
    }

    fn leave(&mut self, at: RouterIx) {
        self.places[at.index()].subtree.end = self.order.len();
        if let Some((parent, _)) = self.parent(at) {
            self.lower(parent, self.places[at.index()].low);
            if self.hangs(at) {
                self.places[parent.index()].hanging.push(at);
            }
        }
    }

    fn lower(&mut self, at: RouterIx, to: usize) {
        let low = &mut self.places[at.index()].low;
        *low = to.min(*low);
    }

    fn preorder(&self, at: RouterIx) -> usize {
        self.places[at.index()].subtree.start
    }

    pub fn parent(&self, at: RouterIx) -> Option<(RouterIx, LinkIx)> {
        self.places[at.index()].parent
    }

    /// The earliest router that the subtree of `at` has a link to.
    pub fn low(&self, at: RouterIx) -> RouterIx {
        self.order[self.places[at.index()].low]
    }

    /// Whether the subtree of `at` is connected to the rest only through its parent.
    pub fn hangs(&self, at: RouterIx) -> bool {
        self.parent(at)
            .is_some_and(|(parent, _)| self.places[at.index()].low >= self.preorder(parent))
    }

    /// Whether the link to its parent is the subtree's only one to the rest.
    pub fn is_bridged(&self, at: RouterIx) -> bool {
        self.parent(at).is_some() && self.places[at.index()].low == self.preorder(at)
    }

    /// Whether `router` is in the subtree of `top`.
    pub fn is_below(&self, router: RouterIx, top: RouterIx) -> bool {
        self.places[top.index()]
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

    /// Names the two-connected block that two neighbours are in.
    pub fn block(&self, a: RouterIx, b: RouterIx) -> RouterIx {
        self.places[self.deeper(a, b).index()].block
    }

    /// Whether nothing but one link connects two neighbours.
    pub fn is_bridge(&self, a: RouterIx, b: RouterIx) -> bool {
        self.is_bridged(self.block(a, b))
    }

    /// Names the part that `router` is in once `cut` is gone. Two routers that were connected still
    /// are if they get the same name.
    pub fn side(&self, cut: RouterIx, router: RouterIx) -> Option<RouterIx> {
        let mut hanging = self.places[cut.index()].hanging.iter().copied();
        hanging.find(|&child| self.is_below(router, child))
    }
}
