//! Two maximally disjoint trees: their paths to a router share only cut routers and bridges.
//!
//! This is Itai and Rodeh's construction of independent spanning trees. The routers of each
//! biconnected block get an st-numbering: an order in which every router but the first and last has
//! both a lower and a higher neighbour. One tree follows only ascending numbers and the other only
//! descending ones, so inside a block their paths to a router cannot meet.

use rustc_hash::FxHashSet;

use crate::cuts::Cuts;
use crate::model::{LinkIx, RouterIx};
use crate::te_set::{TeArc, TeSet};

/// The st-numbering of every block that a root reaches. Routers are numbered as in their set.
pub(super) struct StNumbering<'a> {
    set: &'a TeSet,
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
    /// Numbers the graph of the `usable` arcs, leaving out those with no usable arc back.
    pub fn new(set: &'a TeSet, root: RouterIx, usable: impl Fn(&TeArc) -> bool) -> Self {
        let pairs: FxHashSet<_> = set
            .arcs()
            .iter()
            .filter(|arc| usable(arc))
            .map(|arc| (arc.from, arc.to()))
            .collect();
        let two_way = pairs
            .iter()
            .copied()
            .filter(|&(a, b)| pairs.contains(&(b, a)))
            .collect();
        let mut numbering = Self {
            set,
            positions: vec![None; set.routers().len()],
            two_way,
        };
        let links_of = |at: RouterIx| {
            let arcs = set
                .arcs_from(set.routers()[at.index()])
                .iter()
                .filter(|arc| usable(arc) && numbering.two_way.contains(&(arc.from, arc.to())));
            arcs.filter_map(|arc| Some((RouterIx::new(set.local(arc.to())?), link_of(arc))))
        };
        let cuts = Cuts::new(
            set.routers().len(),
            set.local(root).map(RouterIx::new),
            links_of,
        );
        numbering.number(&cuts);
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

    /// Whether the ascending tree, or else the descending one, may use an arc.
    pub fn allows(&self, arc: &TeArc, ascending: bool) -> bool {
        let (Some(from), Some(to)) = (self.set.local(arc.from), self.set.local(arc.to())) else {
            return false;
        };
        let Some(head) =
            self.positions[to].filter(|_| self.two_way.contains(&(arc.from, arc.to())))
        else {
            return false;
        };
        if from == head.source {
            return head.is_bridge || ((to, link_of(arc)) == head.sink) != ascending;
        }
        self.positions[from].is_some_and(|tail| {
            tail.sink.0 == head.sink.0 && (tail.number < head.number) == ascending
        })
    }
}

/// All tunnels between two routers count as one link.
fn link_of(arc: &TeArc) -> LinkIx {
    arc.forward.link().unwrap_or(LinkIx::new(u32::MAX as usize))
}
