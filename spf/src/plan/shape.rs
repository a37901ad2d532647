//! Where the graph of one subset comes apart, and what would hold it together.

use std::collections::BTreeMap;

use crate::cuts::Cuts;
use crate::graph::Weight;
use crate::model::{LinkIx, RouterIx};
use crate::underlay::Underlay;

/// A link, the part of a LAN that is in the subset, or a virtual link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Tie {
    pub link: Option<LinkIx>,
    /// Two or more, ascending.
    pub routers: Vec<RouterIx>,
    pub weight: Weight,
}

impl Tie {
    pub fn bits(&self, share: bool) -> usize {
        match (self.routers.len(), share) {
            (2, true) => 1,
            (len, true) => len,
            (len, false) => len * (len - 1),
        }
    }
}

/// The undirected graph of a subset. Its routers are numbered by their position.
pub(super) struct Shape<'a> {
    routers: &'a [RouterIx],
    ties: &'a [Tie],
    cuts: Cuts,
}

/// A failure that splits a subset.
pub(super) struct Split {
    /// The router that fails, or with `link` the near end of the link that does.
    pub at: RouterIx,
    pub link: Option<LinkIx>,
    /// The first router of the part that is cut off.
    pub beyond: RouterIx,
    /// Whether the network has a way around it.
    pub avoidable: bool,
}

impl<'a> Shape<'a> {
    pub fn new(routers: &'a [RouterIx], ties: &'a [Tie]) -> Self {
        let local = |router| RouterIx::new(routers.partition_point(|&other| other < router));
        let mut links = vec![Vec::new(); routers.len()];
        for (at, tie) in ties.iter().enumerate() {
            for &from in &tie.routers {
                links[local(from).index()].extend(
                    tie.routers
                        .iter()
                        .filter(|&&to| to != from)
                        .map(|&to| (local(to), LinkIx::new(at))),
                );
            }
        }
        let cuts = Cuts::new(routers.len(), (0..routers.len()).map(RouterIx::new), |at| {
            links[at.index()].iter().copied()
        });
        Self {
            routers,
            ties,
            cuts,
        }
    }

    /// The number of its connected parts.
    pub fn parts(&self) -> usize {
        self.cuts
            .order
            .iter()
            .filter(|&&at| self.cuts.parent(at).is_none())
            .count()
    }

    fn local(&self, router: RouterIx) -> RouterIx {
        RouterIx::new(self.routers.partition_point(|&other| other < router))
    }

    /// Every cut router and bridge, in the order of the search. A tunnel is no bridge: the underlay
    /// takes it around any failure that it can.
    pub fn splits(&self, underlay: &Underlay) -> Vec<Split> {
        let (physical, global) = (underlay.cuts(), |at: RouterIx| self.routers[at.index()]);
        // For each router, the blocks of the network that it has a branch in, and how many branches.
        let mut branches: BTreeMap<_, BTreeMap<_, usize>> = BTreeMap::new();
        let steps = || {
            self.cuts
                .order
                .iter()
                .filter_map(|&at| Some((at, self.cuts.parent(at)?)))
        };
        for (at, (parent, _)) in steps() {
            let block = physical.block(global(parent), global(at));
            for end in [at]
                .into_iter()
                .chain(self.cuts.hangs(at).then_some(parent))
            {
                *branches.entry(end).or_default().entry(block).or_default() += 1;
            }
        }
        let mut splits = Vec::new();
        for (child, (parent, tie)) in steps().filter(|&(child, _)| self.cuts.hangs(child)) {
            let (at, beyond, branches) = (global(parent), global(child), &branches[&parent]);
            if branches.values().sum::<usize>() > 1 {
                splits.push(Split {
                    at,
                    link: None,
                    beyond,
                    avoidable: branches[&physical.block(at, beyond)] > 1,
                });
            }
            if let Some(link) = self.ties[tie.index()]
                .link
                .filter(|_| self.cuts.is_bridged(child))
            {
                splits.push(Split {
                    at,
                    link: Some(link),
                    beyond,
                    avoidable: !physical.is_bridge(at, beyond),
                });
            }
        }
        splits.extend(self.lan_splits(underlay));
        splits
    }

    /// The same for LANs with more than two routers in the subset.
    fn lan_splits(&self, underlay: &Underlay) -> Vec<Split> {
        if self.ties.iter().all(|tie| tie.routers.len() == 2) {
            return Vec::new();
        }
        let local =
            |tie: &Tie| Vec::from_iter(tie.routers.iter().map(|&router| self.local(router)));
        let ties = Vec::from_iter(self.ties.iter().map(local));
        let cuts = Cuts::with_link_nodes(
            self.routers.len(),
            &Vec::from_iter(ties.iter().map(Vec::as_slice)),
        );
        let split = |&child: &RouterIx| {
            let &beyond = self.routers.get(child.index())?;
            let (node, tie) = cuts.parent(child).filter(|_| cuts.hangs(child))?;
            let tie = &self.ties[tie.index()];
            let link = tie.link.filter(|_| tie.routers.len() > 2)?;
            let at = self.routers[cuts.parent(node)?.0.index()];
            Some(Split {
                at,
                link: Some(link),
                beyond,
                avoidable: !underlay.depends_on(link, at, beyond),
            })
        };
        cuts.order.iter().filter_map(split).collect()
    }

    /// Virtual links that mend some avoidable splits. The loose ends in one block of the network are
    /// paired with their neighbours in the search, so that one short link mends two.
    pub fn mends(&self, underlay: &Underlay) -> Vec<[RouterIx; 2]> {
        let (bridges, cuts): (Vec<_>, Vec<_>) = self
            .splits(underlay)
            .into_iter()
            .filter(|split| split.avoidable)
            .partition(|split| split.link.is_some());
        if cuts.is_empty() {
            return bridges
                .into_iter()
                .map(|bridge| [bridge.at, bridge.beyond])
                .collect();
        }
        let physical = underlay.cuts();
        let mut blocks: BTreeMap<_, Vec<_>> = BTreeMap::new();
        cuts.iter().for_each(|cut| {
            blocks
                .entry(physical.block(cut.at, cut.beyond))
                .or_default()
                .push(cut)
        });
        let mut mends = Vec::new();
        for cuts in blocks.into_values() {
            let is_loose = |at: &usize| {
                cuts.get(at + 1).is_none_or(|next| {
                    !self
                        .cuts
                        .is_below(self.local(next.beyond), self.local(cuts[*at].beyond))
                })
            };
            let ends: Vec<_> = (0..cuts.len())
                .filter(is_loose)
                .map(|at| cuts[at].beyond)
                .collect();
            match ends.as_slice() {
                [only] => mends.extend(
                    self.cuts
                        .parent(self.local(cuts[0].at))
                        .map(|(above, _)| [self.routers[above.index()], *only]),
                ),
                ends => mends.extend(ends.as_chunks().0),
            }
        }
        mends
    }
}
