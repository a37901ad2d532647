//! The routers and links of one subset, what they cost in bits, and where they come apart.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Limits;
use super::site::{Site, tunnel};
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
        splits
    }

    /// Virtual links that mend some avoidable splits. The loose ends in one block of the network are
    /// paired with their neighbours in the search, so that one short link mends two.
    fn mends(&self, underlay: &Underlay) -> Vec<[RouterIx; 2]> {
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

/// One subset.
#[derive(Clone)]
pub(super) struct Mesh<'a> {
    site: &'a Site<'a>,
    /// Ascending.
    pub routers: Vec<RouterIx>,
    /// The BFERs that get their local_decap bit here, ascending. The others only pass packets on.
    pub bfers: Vec<RouterIx>,
    pub ties: Vec<Tie>,
}

impl<'a> Mesh<'a> {
    pub fn whole(site: &'a Site<'a>) -> Self {
        Self::new(
            site,
            site.source.bfrs.iter().map(|bfr| bfr.router).collect(),
            site.bfers().collect(),
        )
    }

    /// With every link among its routers.
    pub fn new(site: &'a Site<'a>, mut routers: Vec<RouterIx>, mut bfers: Vec<RouterIx>) -> Self {
        routers.sort_unstable();
        bfers.sort_unstable();
        let mut links: BTreeMap<_, (BTreeSet<_>, Weight)> = BTreeMap::new();
        for &from in &routers {
            for edge in site
                .graph
                .leaving(from)
                .iter()
                .filter(|edge| edge.peer > from && routers.binary_search(&edge.peer).is_ok())
            {
                let ends = (edge.link == tunnel() || site.paired_lans.contains(&edge.link))
                    .then_some((from, edge.peer));
                links
                    .entry((edge.link, ends))
                    .or_insert((BTreeSet::new(), edge.weight))
                    .0
                    .extend([from, edge.peer]);
            }
        }
        let ties = links.into_iter().map(|((link, _), (routers, weight))| Tie {
            link: Some(link).filter(|&link| link != tunnel()),
            routers: Vec::from_iter(routers),
            weight,
        });
        Self {
            site,
            routers,
            bfers,
            ties: ties.collect(),
        }
    }

    pub fn contains(&self, router: RouterIx) -> bool {
        self.routers.binary_search(&router).is_ok()
    }

    /// Whether packets from outside can arrive at this router first.
    pub fn is_border(&self, router: RouterIx) -> bool {
        self.routers.len() < self.site.source.bfrs.len()
            && self
                .site
                .underlay
                .graph()
                .entering(router)
                .iter()
                .any(|edge| !self.contains(edge.peer))
    }

    /// The BFERs that no packet passes through, and that no backup egress entry has to name.
    pub fn leaves(&self) -> Vec<RouterIx> {
        let is_leaf = |&router: &RouterIx| {
            self.site.underlay.adjacencies(router).len() == 1
                && self.site.group(router).len() == 1
                && !self.is_border(router)
        };
        let mut leaves: Vec<_> = self.bfers.iter().copied().filter(is_leaf).collect();
        leaves.retain(|leaf| {
            self.site
                .graph
                .leaving(*leaf)
                .iter()
                .all(|edge| edge.link != tunnel())
        });
        leaves
    }

    fn decap_bits(&self, share: bool) -> usize {
        self.bfers.len()
            - if share {
                self.leaves().len().saturating_sub(1)
            } else {
                0
            }
    }

    /// Without sharing, one more is kept free for the marker of a last leg.
    pub fn bits(&self, share: bool) -> usize {
        self.decap_bits(share)
            + self.ties.iter().map(|tie| tie.bits(share)).sum::<usize>()
            + usize::from(!share)
    }

    pub fn least_bits(&self, share: bool) -> usize {
        self.decap_bits(share) + self.bfers.len().saturating_sub(1) * if share { 1 } else { 2 }
    }

    /// Adds virtual links until only what splits the network splits the subset.
    pub fn two_connect(&mut self) {
        let underlay = self.site.underlay;
        loop {
            let before = self.ties.len();
            for [a, b] in Shape::new(&self.routers, &self.ties).mends(underlay) {
                let tie = Tie {
                    link: None,
                    routers: vec![a.min(b), a.max(b)],
                    weight: Weight::MAX,
                };
                if !self
                    .ties
                    .iter()
                    .any(|other| other.link.is_none() && other.routers == tie.routers)
                {
                    self.ties.push(tie);
                }
            }
            if self.ties.len() == before {
                return;
            }
        }
    }

    /// Leaves out the longest links that it can do without, until it fits. False if that would take
    /// more than `most_bits`, or it never does.
    pub fn thin(&mut self, limits: Limits, most_bits: usize) -> bool {
        let (underlay, share) = (self.site.underlay, limits.share_bits);
        let Some(mut excess) = self
            .bits(share)
            .checked_sub(limits.bsl.bits())
            .filter(|&excess| excess > 0)
        else {
            return true;
        };
        if excess > most_bits {
            return false;
        }
        let weakness = |routers: &[RouterIx], ties: &[Tie]| {
            let shape = Shape::new(routers, ties);
            (
                shape.parts(),
                shape
                    .splits(underlay)
                    .iter()
                    .filter(|split| split.avoidable)
                    .count(),
            )
        };
        // What is left must also hold together without the routers that carry no transit traffic.
        let carriers: Vec<_> = self
            .routers
            .iter()
            .copied()
            .filter(|&router| underlay.is_transit(router))
            .collect();
        let carries = |tie: &Tie| {
            tie.routers
                .iter()
                .all(|&router| underlay.is_transit(router))
        };
        let carrier_parts = |ties: &[Tie]| {
            (carriers.len() < self.routers.len()).then(|| {
                Shape::new(
                    &carriers,
                    &ties
                        .iter()
                        .filter(|tie| carries(tie))
                        .cloned()
                        .collect::<Vec<_>>(),
                )
                .parts()
            })
        };
        let least = (
            weakness(&self.routers, &self.ties),
            carrier_parts(&self.ties),
        );

        let mut degree: BTreeMap<RouterIx, usize> = BTreeMap::new();
        self.ties
            .iter()
            .flat_map(|tie| &tie.routers)
            .for_each(|&router| *degree.entry(router).or_default() += 1);
        let mut candidates: Vec<_> = self
            .ties
            .iter()
            .filter(|tie| tie.link.is_some() && carries(tie))
            .cloned()
            .collect();
        candidates.sort_by_key(|tie| Reverse(tie.weight));
        for tie in candidates {
            let is_spare = tie.routers.iter().all(|router| degree[router] > 2);
            let Some(at) = self.ties.iter().position(|other| is_spare && *other == tie) else {
                continue;
            };
            self.ties.remove(at);
            if (
                weakness(&self.routers, &self.ties),
                carrier_parts(&self.ties),
            ) != least
            {
                self.ties.insert(at, tie);
                continue;
            }
            tie.routers
                .iter()
                .for_each(|router| _ = degree.entry(*router).and_modify(|degree| *degree -= 1));
            excess = excess.saturating_sub(tie.bits(share));
            if excess == 0 {
                return true;
            }
        }
        false
    }
}
