//! The routers for which a PLR acts besides its unreachable neighbour N.
//!
//! The failure that takes N can cut off routers behind it. If the tree leads from those back to routers
//! that still have a path, or to a primary egress, the PLR must follow the tree through them.

use std::collections::BTreeSet;

use crate::model::RouterIx;
use crate::suspects::Suspects;
use crate::te_set::TeSet;

/// The most routers behind N that a repair acts for. The forwarder keeps one bit for each.
pub const MAX_BEHIND: usize = 64;

/// The routers that some suspect cuts off, and through which a packet can go from N to a router that it
/// does not cut off or to one of the `primaries`.
pub(super) fn behind(suspects: &Suspects, set: &TeSet, primaries: &[RouterIx]) -> Vec<RouterIx> {
    let (tree, neighbor) = (suspects.dominators(), suspects.neighbor);
    let next_hops = |at| {
        let heads = set.arcs_from(at).iter().map(|arc| arc.to());
        heads.filter(|&to| to != neighbor)
    };
    let mut behind = BTreeSet::new();
    for failed in suspects.elements() {
        let is_cut_off = |&router: &RouterIx| tree.cuts_off(failed, router);
        let (mut cut_off, mut open) = (BTreeSet::new(), vec![neighbor]);
        while let Some(at) = open.pop() {
            open.extend(next_hops(at).filter(|to| is_cut_off(to) && cut_off.insert(*to)));
        }
        // Take out, until none is left, the routers that lead to a primary or to one outside the rest.
        while let Some(&at) = cut_off
            .iter()
            .find(|&&at| next_hops(at).any(|to| !cut_off.contains(&to) || primaries.contains(&to)))
        {
            cut_off.remove(&at);
            behind.insert(at);
        }
    }
    behind.into_iter().take(MAX_BEHIND).collect()
}
