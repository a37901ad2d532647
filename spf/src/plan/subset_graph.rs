//! The routers and links of one subset, and what they cost in bits.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::bfr_graph::{BfrGraph, tunnel_link};
use super::connectivity::{Connectivity, SubsetLink};
use super::limits::Limits;
use crate::graph::Weight;
use crate::model::RouterIx;

/// One subset, before its bits are numbered.
#[derive(Clone)]
pub(super) struct SubsetGraph<'a> {
    bfrs: &'a BfrGraph<'a>,
    /// Ascending.
    pub routers: Vec<RouterIx>,
    /// The BFERs that get their local_decap bit here, ascending. The others only pass packets on.
    pub bfers: Vec<RouterIx>,
    pub links: Vec<SubsetLink>,
}

impl<'a> SubsetGraph<'a> {
    /// The whole network as a single subset.
    pub fn whole(bfrs: &'a BfrGraph<'a>) -> Self {
        Self::new(
            bfrs,
            bfrs.source.bfrs.iter().map(|bfr| bfr.router).collect(),
            bfrs.bfers().collect(),
        )
    }

    /// A subset with every link between its `routers`.
    pub fn new(
        bfrs: &'a BfrGraph<'a>,
        mut routers: Vec<RouterIx>,
        mut bfers: Vec<RouterIx>,
    ) -> Self {
        routers.sort_unstable();
        bfers.sort_unstable();
        let mut by_link: BTreeMap<_, (BTreeSet<_>, Weight)> = BTreeMap::new();
        for &from in &routers {
            for edge in bfrs
                .graph
                .leaving(from)
                .iter()
                .filter(|edge| edge.peer > from && routers.binary_search(&edge.peer).is_ok())
            {
                let ends = (edge.link == tunnel_link() || bfrs.per_pair_lans.contains(&edge.link))
                    .then_some((from, edge.peer));
                by_link
                    .entry((edge.link, ends))
                    .or_insert((BTreeSet::new(), edge.weight))
                    .0
                    .extend([from, edge.peer]);
            }
        }
        let links = by_link
            .into_iter()
            .map(|((link, _), (routers, weight))| SubsetLink {
                link: Some(link).filter(|&link| link != tunnel_link()),
                routers: Vec::from_iter(routers),
                weight,
            });
        Self {
            bfrs,
            routers,
            bfers,
            links: links.collect(),
        }
    }

    pub fn contains(&self, router: RouterIx) -> bool {
        self.routers.binary_search(&router).is_ok()
    }

    /// Whether packets from outside can arrive at this router first.
    pub fn is_border(&self, router: RouterIx) -> bool {
        self.routers.len() < self.bfrs.source.bfrs.len()
            && self
                .bfrs
                .underlay
                .graph()
                .entering(router)
                .iter()
                .any(|edge| !self.contains(edge.peer))
    }

    /// The BFERs that no packet passes through, and that no backup egress entry has to name.
    pub fn leaves(&self) -> Vec<RouterIx> {
        let is_leaf = |&router: &RouterIx| {
            self.bfrs.underlay.adjacencies(router).len() == 1
                && self.bfrs.group(router).len() == 1
                && !self.is_border(router)
        };
        let mut leaves: Vec<_> = self.bfers.iter().copied().filter(is_leaf).collect();
        leaves.retain(|leaf| {
            self.bfrs
                .graph
                .leaving(*leaf)
                .iter()
                .all(|edge| edge.link != tunnel_link())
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

    /// The bits that the subset takes. Without sharing, one more is kept free: the marker that a
    /// repair sets on its last leg, the path to the unreachable neighbour itself. With a backup egress,
    /// so is the marker that says that it is served.
    pub fn bits(&self, share: bool) -> usize {
        let has_backup = |bfer: &RouterIx| self.bfrs.backups[bfer.index()].is_some();
        self.decap_bits(share)
            + self
                .links
                .iter()
                .map(|subset_link| subset_link.bits(share))
                .sum::<usize>()
            + usize::from(!share)
            + usize::from(self.bfrs.keeps_served_marker && self.bfers.iter().any(has_backup))
    }

    /// A lower bound: the local_decap bits and a spanning tree over the BFERs.
    pub fn min_bits(&self, share: bool) -> usize {
        self.decap_bits(share) + self.bfers.len().saturating_sub(1) * if share { 1 } else { 2 }
    }

    /// Adds virtual links until a single failure splits the subset only if it splits the network.
    pub fn make_biconnected(&mut self) {
        let underlay = self.bfrs.underlay;
        loop {
            let before = self.links.len();
            for [a, b] in Connectivity::new(&self.routers, &self.links).virtual_links(underlay) {
                let subset_link = SubsetLink {
                    link: None,
                    routers: vec![a.min(b), a.max(b)],
                    weight: Weight::MAX,
                };
                if !self
                    .links
                    .iter()
                    .any(|other| other.link.is_none() && other.routers == subset_link.routers)
                {
                    self.links.push(subset_link);
                }
            }
            if self.links.len() == before {
                return;
            }
        }
    }

    /// Removes redundant links, longest first, until the subset fits the BitString. A link is
    /// redundant if its removal adds no component and no avoidable split.
    ///
    /// Returns false if more than `max_bits` would have to go, or if too few links are redundant.
    pub fn prune_links(&mut self, limits: Limits, max_bits: usize) -> bool {
        let (underlay, share) = (self.bfrs.underlay, limits.share_bits);
        let Some(mut excess) = self
            .bits(share)
            .checked_sub(limits.bsl.bits())
            .filter(|&excess| excess > 0)
        else {
            return true;
        };
        if excess > max_bits {
            return false;
        }
        let split_counts = |routers: &[RouterIx], links: &[SubsetLink]| {
            let connectivity = Connectivity::new(routers, links);
            (
                connectivity.components(),
                connectivity
                    .splits(underlay)
                    .iter()
                    .filter(|split| split.avoidable)
                    .count(),
            )
        };
        // What is left must also hold together without the routers that carry no transit traffic.
        let transit_routers: Vec<_> = self
            .routers
            .iter()
            .copied()
            .filter(|&router| underlay.is_transit(router))
            .collect();
        let is_transit_link = |subset_link: &SubsetLink| {
            subset_link
                .routers
                .iter()
                .all(|&router| underlay.is_transit(router))
        };
        let transit_components = |links: &[SubsetLink]| {
            (transit_routers.len() < self.routers.len()).then(|| {
                Connectivity::new(
                    &transit_routers,
                    &links
                        .iter()
                        .filter(|subset_link| is_transit_link(subset_link))
                        .cloned()
                        .collect::<Vec<_>>(),
                )
                .components()
            })
        };
        let before = (
            split_counts(&self.routers, &self.links),
            transit_components(&self.links),
        );

        let mut degree: BTreeMap<RouterIx, usize> = BTreeMap::new();
        self.links
            .iter()
            .flat_map(|subset_link| &subset_link.routers)
            .for_each(|&router| *degree.entry(router).or_default() += 1);
        let mut candidates: Vec<_> = self
            .links
            .iter()
            .filter(|subset_link| subset_link.link.is_some() && is_transit_link(subset_link))
            .cloned()
            .collect();
        candidates.sort_by_key(|subset_link| Reverse(subset_link.weight));
        for subset_link in candidates {
            let may_be_redundant = subset_link.routers.iter().all(|router| degree[router] > 2);
            let Some(at) = self
                .links
                .iter()
                .position(|other| may_be_redundant && *other == subset_link)
            else {
                continue;
            };
            self.links.remove(at);
            if (
                split_counts(&self.routers, &self.links),
                transit_components(&self.links),
            ) != before
            {
                self.links.insert(at, subset_link);
                continue;
            }
            subset_link
                .routers
                .iter()
                .for_each(|router| _ = degree.entry(*router).and_modify(|degree| *degree -= 1));
            excess = excess.saturating_sub(subset_link.bits(share));
            if excess == 0 {
                return true;
            }
        }
        false
    }
}
