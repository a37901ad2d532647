//! The routers and links of one subset, and what they cost in bits.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::limits::Limits;
use super::shape::{Shape, Tie};
use super::site::{Site, tunnel};
use crate::graph::Weight;
use crate::model::RouterIx;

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
