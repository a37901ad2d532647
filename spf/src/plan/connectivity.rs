//! The single points of failure of one subset, and the virtual links that remove them.
//!
//! A depth-first search ([`Cuts`]) finds the subset's cut routers and bridges. Each is compared
//! with the biconnected blocks of the whole network. If the network survives that failure, the
//! split is avoidable: a virtual link, which the underlay routes around the failure, removes it.

use std::collections::BTreeMap;

use crate::cuts::Cuts;
use crate::graph::Weight;
use crate::model::{LinkIx, RouterIx};
use crate::underlay::Underlay;

/// A link, the part of a LAN that is in the subset, or a virtual link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SubsetLink {
    /// `None` for a virtual link.
    pub link: Option<LinkIx>,
    /// Two or more, ascending.
    pub routers: Vec<RouterIx>,
    pub weight: Weight,
}

impl SubsetLink {
    /// The bits that the link takes, with or without sharing.
    pub fn bits(&self, share: bool) -> usize {
        match (self.routers.len(), share) {
            (2, true) => 1,
            (len, true) => len,
            (len, false) => len * (len - 1),
        }
    }
}

/// The undirected graph of a subset. Its routers are numbered by their position.
pub(super) struct Connectivity<'a> {
    routers: &'a [RouterIx],
    links: &'a [SubsetLink],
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

impl<'a> Connectivity<'a> {
    pub fn new(routers: &'a [RouterIx], links: &'a [SubsetLink]) -> Self {
        let local = |router| RouterIx::new(routers.partition_point(|&other| other < router));
        let mut neighbors = vec![Vec::new(); routers.len()];
        for (at, subset_link) in links.iter().enumerate() {
            for &from in &subset_link.routers {
                neighbors[local(from).index()].extend(
                    subset_link
                        .routers
                        .iter()
                        .filter(|&&to| to != from)
                        .map(|&to| (local(to), LinkIx::new(at))),
                );
            }
        }
        let cuts = Cuts::new(routers.len(), (0..routers.len()).map(RouterIx::new), |at| {
            neighbors[at.index()].iter().copied()
        });
        Self {
            routers,
            links,
            cuts,
        }
    }

    /// The number of connected components.
    pub fn components(&self) -> usize {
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
                .chain(self.cuts.is_cut_off_by_parent(at).then_some(parent))
            {
                *branches.entry(end).or_default().entry(block).or_default() += 1;
            }
        }
        let mut splits = Vec::new();
        for (child, (parent, subset_link)) in
            steps().filter(|&(child, _)| self.cuts.is_cut_off_by_parent(child))
        {
            let (at, beyond, branches) = (global(parent), global(child), &branches[&parent]);
            if branches.values().sum::<usize>() > 1 {
                splits.push(Split {
                    at,
                    link: None,
                    beyond,
                    avoidable: branches[&physical.block(at, beyond)] > 1,
                });
            }
            if let Some(link) = self.links[subset_link.index()]
                .link
                .filter(|_| self.cuts.has_bridge_to_parent(child))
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

    /// The splits caused by the failure of a LAN that has more than two routers in the subset.
    fn lan_splits(&self, underlay: &Underlay) -> Vec<Split> {
        if self
            .links
            .iter()
            .all(|subset_link| subset_link.routers.len() == 2)
        {
            return Vec::new();
        }
        let local = |subset_link: &SubsetLink| {
            Vec::from_iter(subset_link.routers.iter().map(|&router| self.local(router)))
        };
        let links = Vec::from_iter(self.links.iter().map(local));
        let cuts = Cuts::with_link_nodes(
            self.routers.len(),
            &Vec::from_iter(links.iter().map(Vec::as_slice)),
        );
        let split = |&child: &RouterIx| {
            let &beyond = self.routers.get(child.index())?;
            let (node, subset_link) = cuts
                .parent(child)
                .filter(|_| cuts.is_cut_off_by_parent(child))?;
            let subset_link = &self.links[subset_link.index()];
            let link = subset_link.link.filter(|_| subset_link.routers.len() > 2)?;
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

    /// Virtual links that remove some of the avoidable splits; the caller repeats until none is
    /// left.
    ///
    /// Cut routers come first. Within one block of the network, the outermost parts that they cut
    /// off are joined in pairs, in search order, so that one short link protects two parts. Once no
    /// cut router is left, each bridge gets a virtual link beside it.
    pub fn virtual_links(&self, underlay: &Underlay) -> Vec<[RouterIx; 2]> {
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
        let mut virtual_links = Vec::new();
        for cuts in blocks.into_values() {
            let is_outermost = |at: &usize| {
                cuts.get(at + 1).is_none_or(|next| {
                    !self
                        .cuts
                        .is_in_subtree(self.local(next.beyond), self.local(cuts[*at].beyond))
                })
            };
            let ends: Vec<_> = (0..cuts.len())
                .filter(is_outermost)
                .map(|at| cuts[at].beyond)
                .collect();
            match ends.as_slice() {
                [only] => virtual_links.extend(
                    self.cuts
                        .parent(self.local(cuts[0].at))
                        .map(|(above, _)| [self.routers[above.index()], *only]),
                ),
                ends => virtual_links.extend(ends.as_chunks().0),
            }
        }
        virtual_links
    }
}
