//! Two maximally disjoint trees: their paths to a router share only cut routers and bridges.
//!
//! This is Itai and Rodeh's construction of independent spanning trees. The routers of each
//! biconnected block get an st-numbering: an order in which every router but the first and last has
//! both a lower and a higher neighbour. One tree follows only ascending numbers and the other only
//! descending ones, so inside a block their paths to a router cannot meet.

use rustc_hash::FxHashSet;

use super::tree::TreeKind;
use crate::cuts::Cuts;
use crate::graph::Adjacency;
use crate::model::{LinkIx, RouterIx};
use crate::underlay::Underlay;

/// The st-numbering of every block that a root reaches.
pub(super) struct StNumbering<'a> {
    underlay: &'a Underlay<'a>,
    root: RouterIx,
    /// By router.
    positions: Vec<Option<BlockPosition>>,
    two_way: FxHashSet<(RouterIx, RouterIx)>,
}

/// A router in the block through which the root reaches it.
#[derive(Clone, Copy)]
struct BlockPosition {
    /// The block's router nearest the root: the s of the st-numbering, lower than all the others.
    source: usize,
    /// The t of the st-numbering, which has the highest number, and the link from s to it.
    sink: (usize, LinkIx),
    /// That link is the whole block.
    is_bridge: bool,
    number: usize,
}

impl<'a> StNumbering<'a> {
    /// Numbers the graph of the `hops`, leaving out overloaded routers and each hop with none back.
    pub fn new(
        underlay: &'a Underlay<'a>,
        root: RouterIx,
        hops: impl Iterator<Item = Adjacency>,
    ) -> Self {
        let len = underlay.network().routers.len();
        let hops =
            Vec::from_iter(hops.filter(|hop| hop.from == root || underlay.is_transit(hop.from)));
        let pairs = FxHashSet::from_iter(hops.iter().map(|hop| (hop.from, hop.to)));
        let two_way = pairs.iter().filter(|&&(a, b)| pairs.contains(&(b, a)));
        let mut numbering = Self {
            underlay,
            root,
            positions: vec![None; len],
            two_way: two_way.copied().collect(),
        };
        let mut links = vec![Vec::new(); len];
        for hop in hops {
            if numbering.two_way.contains(&(hop.from, hop.to)) {
                links[hop.from.index()].push((hop.to, hop.link));
            }
        }
        numbering.number(&Cuts::new(len, [root], |at| {
            links[at.index()].iter().copied()
        }));
        numbering
    }

    /// Tarjan's list construction: each router goes beside its parent, on the side of its low point.
    fn number(&mut self, cuts: &Cuts) {
        let len = self.positions.len();
        let mut lists = vec![Vec::new(); len];
        let mut after = vec![false; len];
        for &router in &cuts.order {
            let Some((parent, link)) = cuts.parent(router) else {
                continue;
            };
            let (at, parent, low) = (router.index(), parent.index(), cuts.low(router).index());
            let position =
                match self.positions[parent].filter(|_| !cuts.is_cut_off_by_parent(router)) {
                    Some(block) => {
                        let list: &mut Vec<usize> = &mut lists[block.sink.0];
                        let goes_after = low != block.source && after[low];
                        let beside = list
                            .iter()
                            .position(|&other| other == parent)
                            .unwrap_or_default();
                        list.insert(beside + usize::from(goes_after), at);
                        after[parent] = !goes_after;
                        block
                    }
                    None => {
                        lists[at].push(at);
                        BlockPosition {
                            source: parent,
                            sink: (at, link),
                            is_bridge: cuts.has_bridge_to_parent(router),
                            number: 0,
                        }
                    }
                };
            self.positions[at] = Some(position);
        }
        for (number, at) in lists
            .into_iter()
            .flat_map(|list| list.into_iter().enumerate())
        {
            self.positions[at]
                .iter_mut()
                .for_each(|position| position.number = number);
        }
    }

    /// Whether the tree of this `kind` may use a hop. The first one ascends.
    pub fn allows(&self, hop: Adjacency, kind: TreeKind) -> bool {
        // An overloaded receiver is in no block, so each tree takes its shortest path to it.
        if hop.to != self.root && !self.underlay.is_transit(hop.to) {
            return true;
        }
        let (from, to, ascending) = (
            hop.from.index(),
            hop.to.index(),
            kind == TreeKind::FirstDisjoint,
        );
        let Some(head) = self.positions[to].filter(|_| self.two_way.contains(&(hop.from, hop.to)))
        else {
            return false;
        };
        if from == head.source {
            return head.is_bridge || ((to, hop.link) == head.sink) != ascending;
        }
        self.positions[from].is_some_and(|tail| {
            tail.sink.0 == head.sink.0 && (tail.number < head.number) == ascending
        })
    }
}
