//! Matches names to system IDs by the order of the LSPs.
//!
//! FRR prints names in headers and system IDs in neighbour entries. Its LSPs come by ascending ID,
//! so the n-th name has the n-th lowest ID that is listed. The two-way check confirms the match.

use std::collections::{BTreeSet, HashMap, HashSet};

use bierguard_codecs::isis::{NodeId, SystemId};

use super::Lsp;

/// The search for an LSP that nobody lists reads at most so many neighbour entries.
const MAX_WORK: usize = 4_000_000;

/// Takes the LSPs of each router in a listing, with its ID if that is known. Gives each router's ID
/// if the order tells it, or `None` if IDs are needed and the order does not tell them.
pub(super) fn infer(routers: &[(&[&Lsp], Option<SystemId>)]) -> Option<Vec<Option<SystemId>>> {
    let known = Vec::from_iter(routers.iter().map(|router| router.1));
    // Each entry as its router's position, its LSP's pseudonode and the node that it lists.
    let mut entries = HashSet::new();
    for (at, (lsps, _)) in routers.iter().enumerate() {
        for lsp in *lsps {
            for neighbor in &lsp.neighbors {
                let Ok(system) = neighbor.node.name.parse() else {
                    // This dialect lists neighbours by name.
                    return Some(known);
                };
                let pseudonode = neighbor.node.pseudonode;
                entries.insert((
                    at,
                    lsp.header.node.pseudonode,
                    NodeId { system, pseudonode },
                ));
            }
        }
    }
    let mut free = BTreeSet::from_iter(entries.iter().map(|entry| entry.2.system));
    for id in known.iter().flatten() {
        free.remove(id);
    }
    let unknown = Vec::from_iter((0..known.len()).filter(|&at| known[at].is_none()));
    if unknown.is_empty() || free.is_empty() {
        return Some(known);
    }

    // The LSP of a router that has just failed lingers, although nobody lists it any more.
    let may_linger = unknown.len() == free.len() + 1 && unknown.len() * entries.len() <= MAX_WORK;
    let lingering = unknown.iter().copied().filter(|_| may_linger).map(Some);
    let attempts = [None].into_iter().filter(|_| !may_linger).chain(lingering);
    let scored = attempts.filter_map(|lingering| {
        let mut ids = known.clone();
        let places = unknown.iter().filter(|&&at| Some(at) != lingering);
        places.zip(&free).for_each(|(&at, &id)| ids[at] = Some(id));
        Some((two_way_entries(&ids, &entries)?, ids))
    });
    let best = scored.fold(None, |best, (score, ids)| match best {
        Some((top, _)) if score == top => Some((top, None)),
        Some((top, _)) if score < top => best,
        _ => Some((score, Some(ids))),
    });
    best?.1
}

/// How many entries are answered. `None` if too few are, or if a router would list itself.
fn two_way_entries(
    ids: &[Option<SystemId>],
    entries: &HashSet<(usize, u8, NodeId)>,
) -> Option<usize> {
    let positions = ids
        .iter()
        .zip(0..)
        .filter_map(|(id, at)| Some(((*id)?, at)));
    let positions = HashMap::<_, usize>::from_iter(positions);
    let (mut answered, mut unanswered) = (0, 0);
    for &(at, pseudonode, far) in entries {
        let (Some(system), Some(&far_at)) = (ids[at], positions.get(&far.system)) else {
            continue;
        };
        let near = NodeId { system, pseudonode };
        if near == far {
            return None;
        }
        if entries.contains(&(far_at, far.pseudonode, near)) {
            answered += 1;
        } else if far_at + 1 < ids.len() {
            // The last router's LSP may be cut.
            unanswered += 1;
        }
    }
    (answered > 3 * unanswered).then_some(answered)
}
