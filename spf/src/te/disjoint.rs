//! Two trees whose paths to any one router share only what every path must.
//!
//! In each two-connected block the routers get an st-numbering (Itai and Rodeh's independent
//! spanning trees). One tree only climbs the numbers and the other only descends them.

use rustc_hash::FxHashSet;

use crate::cuts::Cuts;
use crate::model::{LinkIx, RouterIx};
use crate::te_set::{TeArc, TeSet};

/// The st-numbering of every block that a root reaches. Routers are numbered as in their set.
pub(super) struct Ordering<'a> {
    set: &'a TeSet,
    places: Vec<Option<Place>>,
    two_way: FxHashSet<(RouterIx, RouterIx)>,
}

/// A router in the block through which the root reaches it.
#[derive(Clone, Copy)]
struct Place {
    /// The block's router that is nearest the root, and is below all its numbers.
    gate: usize,
    /// The router with the highest number, and the link to it from the gate.
    top: (usize, LinkIx),
    /// That link is the whole block.
    is_bridge: bool,
    number: usize,
}

impl<'a> Ordering<'a> {
    /// Only arcs that have a `usable` one in the other direction count.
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
        let mut ordering = Self {
            set,
            places: vec![None; set.routers().len()],
            two_way,
        };
        let links_of = |at: RouterIx| {
            let arcs = set
                .arcs_from(set.routers()[at.index()])
                .iter()
                .filter(|arc| usable(arc) && ordering.two_way.contains(&(arc.from, arc.to())));
            arcs.filter_map(|arc| Some((RouterIx::new(set.local(arc.to())?), link_of(arc))))
        };
        let cuts = Cuts::new(
            set.routers().len(),
            set.local(root).map(RouterIx::new),
            links_of,
        );
        ordering.number(&cuts);
        ordering
    }

    /// Tarjan's list construction: each router goes beside its parent, on the side of its low point.
    fn number(&mut self, cuts: &Cuts) {
        let len = self.places.len();
        let mut lists = vec![Vec::new(); len];
        let mut after = vec![false; len];
        for &router in &cuts.order {
            let Some((parent, link)) = cuts.parent(router) else {
                continue;
            };
            let (at, parent, low) = (router.index(), parent.index(), cuts.low(router).index());
            let place = match self.places[parent].filter(|_| !cuts.hangs(router)) {
                Some(block) => {
                    let list: &mut Vec<usize> = &mut lists[block.top.0];
                    let goes_after = low != block.gate && after[low];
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
                    Place {
                        gate: parent,
                        top: (at, link),
                        is_bridge: cuts.is_bridged(router),
                        number: 0,
                    }
                }
            };
            self.places[at] = Some(place);
        }
        for (number, at) in lists
            .into_iter()
            .flat_map(|list| list.into_iter().enumerate())
        {
            self.places[at]
                .iter_mut()
                .for_each(|place| place.number = number);
        }
    }

    /// Whether the climbing tree, or else the descending one, may use an arc.
    pub fn allows(&self, arc: &TeArc, climbing: bool) -> bool {
        let (Some(from), Some(to)) = (self.set.local(arc.from), self.set.local(arc.to())) else {
            return false;
        };
        let Some(head) = self.places[to].filter(|_| self.two_way.contains(&(arc.from, arc.to())))
        else {
            return false;
        };
        if from == head.gate {
            return head.is_bridge || ((to, link_of(arc)) == head.top) != climbing;
        }
        self.places[from]
            .is_some_and(|tail| tail.top.0 == head.top.0 && (tail.number < head.number) == climbing)
    }
}

/// All tunnels between two routers count as one link.
fn link_of(arc: &TeArc) -> LinkIx {
    arc.forward.link().unwrap_or(LinkIx::new(u32::MAX as usize))
}
