//! Numbering the bits of each subset, and choosing its S-BFIRs.

use std::collections::BTreeSet;

use bierguard_codecs::{Bit, Si};

use super::bfr_graph::BfrGraph;
use super::connectivity::SubsetLink;
use super::limits::Limits;
use super::subset_graph::SubsetGraph;
use crate::model::{
    Bfr, Forward, RouterIx, SubDomain, Subset, SubsetIngress, Target, TeAction, TeAdjacency,
};

/// The bits that each kind of sharing saved, against one bit for every adjacency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Savings {
    /// One bit for both directions of a link (section 5.1.1).
    pub point_to_point: usize,
    /// One local_decap bit for all leaf BFERs of a set (section 5.1.3).
    pub leaves: usize,
    /// One bit for each router on a LAN (section 5.1.4).
    pub lans: usize,
}

/// A BIER-TE sub-domain for a network.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The bits, subsets and S-BFIRs. Its routers have no encapsulations yet.
    pub sub_domain: SubDomain,
    /// What sharing saved.
    pub savings: Savings,
    /// The bits that the whole network would take in one BitString, with a bit on every link.
    pub bits_for_every_link: usize,
    /// A lower bound for any plan: a bit to reach each BFER but one, and the local_decap bits.
    pub bits_needed: usize,
}

/// Fills `plan`. In each set the local_decap bits come first, then the bits of the links.
pub(super) fn assign(bfrs: &BfrGraph, subsets: &[SubsetGraph], limits: Limits, plan: &mut Plan) {
    let mut bfr_ids = vec![None; bfrs.graph.len()];
    for (subset, si) in subsets.iter().zip((0..=u8::MAX).map(Si)) {
        let mut offsets = 0..;
        let mut next_bit = || Bit::at(si, offsets.next().unwrap_or_default(), limits.bsl);

        let leaves = if limits.share_bits {
            subset.leaves()
        } else {
            Vec::new()
        };
        plan.savings.leaves += leaves.len().saturating_sub(1);
        let mut shared = None;
        for bfer in &subset.bfers {
            bfr_ids[bfer.index()] = Some(if leaves.binary_search(bfer).is_ok() {
                *shared.get_or_insert_with(&mut next_bit)
            } else {
                next_bit()
            });
        }

        for subset_link in &subset.links {
            let saving = if subset_link.routers.len() == 2 {
                &mut plan.savings.point_to_point
            } else {
                &mut plan.savings.lans
            };
            *saving += subset_link.bits(false) - subset_link.bits(limits.share_bits);
            add_link(
                subset_link,
                limits.share_bits,
                &mut next_bit,
                &mut plan.sub_domain.adjacencies,
            );
        }
        let ingresses = ingresses(bfrs, subset);
        plan.sub_domain
            .subsets
            .extend((!ingresses.is_empty()).then_some(Subset { si, ingresses }));
    }
    plan.sub_domain.adjacencies.sort_unstable();
    let bfr = |router: RouterIx| Bfr {
        backup_egress: bfrs.backups[router.index()].and_then(|backup| bfr_ids[backup.index()]),
        ..Bfr::new(router, bfr_ids[router.index()], Vec::new())
    };
    plan.sub_domain.bfrs = bfrs
        .source
        .bfrs
        .iter()
        .map(|source| bfr(source.router))
        .collect();
    // A flow given as bits refers to the old assignment, so it is dropped.
    plan.sub_domain.demands = bfrs
        .source
        .demands
        .iter()
        .filter(|demand| matches!(demand.target, Target::Receivers(_)))
        .cloned()
        .collect();
}

/// Adds the adjacencies of one link. With `share`, a link between two routers takes one bit for
/// both directions, and a LAN takes one bit for each receiver.
fn add_link(
    subset_link: &SubsetLink,
    share: bool,
    next_bit: &mut impl FnMut() -> Bit,
    adjacencies: &mut Vec<TeAdjacency>,
) {
    let mut shared = None;
    for &neighbor in subset_link.routers.iter().rev() {
        if subset_link.routers.len() > 2 {
            shared = None;
        }
        let forward = subset_link
            .link
            .map_or(Forward::Routed { neighbor }, |link| Forward::Connected {
                neighbor,
                link,
                dnc: false,
            });
        for &router in subset_link
            .routers
            .iter()
            .filter(|&&router| router != neighbor)
        {
            let bit = if share {
                *shared.get_or_insert_with(&mut *next_bit)
            } else {
                next_bit()
            };
            adjacencies.push(TeAdjacency {
                router,
                bit,
                action: TeAction::Forward(forward),
            });
        }
    }
}

/// Every border router is an S-BFIR, so that a tunnel ends where it first touches the subset. Its
/// backup is the nearest other border router. An S-BFIR that is a cut router of the network gets
/// one backup in each component from which outside traffic reaches it.
fn ingresses(bfrs: &BfrGraph, subset: &SubsetGraph) -> Vec<SubsetIngress> {
    let (graph, cuts) = (bfrs.underlay.graph(), bfrs.underlay.cuts());
    let borders: BTreeSet<_> = subset
        .routers
        .iter()
        .copied()
        .filter(|&router| subset.is_border(router))
        .collect();
    let mut ingresses = Vec::new();
    for &router in &borders {
        let nearest = |wanted: &dyn Fn(RouterIx) -> bool| {
            let mut found = None;
            graph.paths(
                &[router],
                |_| true,
                |at| {
                    (at != router && graph.is_transit(at) && wanted(at))
                        .then(|| found = Some(at))
                        .is_some()
                },
            );
            found
        };
        let outside = graph
            .entering(router)
            .iter()
            .filter(|edge| !subset.contains(edge.peer));
        let sides: BTreeSet<_> = outside.map(|edge| cuts.side(router, edge.peer)).collect();
        let has_border = |side: &Option<RouterIx>| {
            borders
                .iter()
                .any(|&other| other != router && cuts.side(router, other) == *side)
        };
        let on_side = |side| nearest(&|at| borders.contains(&at) && cuts.side(router, at) == side);
        let mut backups: Vec<_> = sides
            .into_iter()
            .filter(has_border)
            .filter_map(on_side)
            .map(Some)
            .collect();
        if backups.is_empty() {
            backups.push(nearest(&|at| subset.contains(at)));
        }
        ingresses.extend(
            backups
                .into_iter()
                .map(|backup| SubsetIngress { router, backup }),
        );
    }
    ingresses.sort_unstable();
    ingresses
}
