//! Static analysis of a BIER-TE BitString: whether it describes a tree, and who receives it.
//!
//! A depth-first traversal follows each copy by the rule of RFC 9262 section 4.4: a router acts on
//! its own bits that are set, and clears them in the copies that it sends. No failure is assumed
//! and no packet is built.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::{Bit, BitString};
use rustc_hash::FxHashMap;

use super::ecmp::ecmp_member;
use crate::model::{Forward, RouterIx, TeAction, TeAdjacency};
use crate::te_set::TeSet;

/// A BitString that makes more copies than this is no tree, and is not followed further.
const MAX_COPIES: usize = 1 << 16;

/// The graph that a BitString describes from one router (RFC 9262 section 5.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Walk {
    /// The number of copies that each router decapsulates, if any.
    pub delivered: BTreeMap<RouterIx, usize>,
    /// Routers that get more than one copy, on different branches.
    pub duplicates: BTreeSet<RouterIx>,
    /// Routers to which a copy comes back.
    pub loops: BTreeSet<RouterIx>,
    /// Routers that get a copy and do nothing with it.
    pub dead_ends: BTreeSet<RouterIx>,
    /// Set bits on which no router that gets a copy acts.
    pub unused: BTreeSet<Bit>,
}

impl Walk {
    /// Whether no router gets the packet twice.
    pub(crate) fn is_tree(&self) -> bool {
        self.duplicates.is_empty() && self.loops.is_empty()
    }
}

impl TeSet {
    /// Follows `bits` from the router `from`. `is_ingress` is false if that router is an S-BFIR,
    /// which gets the packet through a tunnel.
    pub fn walk(&self, from: RouterIx, is_ingress: bool, bits: &BitString, entropy: u32) -> Walk {
        let mut walk = Walk::default();
        let mut unused = bits.clone();
        let mut visits: FxHashMap<RouterIx, usize> = FxHashMap::default();
        let mut copies: Vec<(RouterIx, Option<usize>)> = vec![(from, None)];
        let mut pending = vec![(0, bits.clone())];
        while let Some((copy, mut bits)) = pending.pop() {
            let (at, parent) = copies[copy];
            let visits = visits.entry(at).or_default();
            *visits += 1;
            if *visits > 1 {
                let mut before = std::iter::successors(parent, |&copy| copies[copy].1);
                let returned = before.any(|copy| copies[copy].0 == at);
                if returned {
                    &mut walk.loops
                } else {
                    &mut walk.duplicates
                }
                .insert(at);
                if returned || copies.len() > MAX_COPIES {
                    continue;
                }
            }
            let is_set = |adjacency: &&TeAdjacency| bits.get(self.offset(adjacency.bit));
            let mut active: Vec<_> = self.adjacencies_of(at).iter().filter(is_set).collect();
            if is_ingress
                && parent.is_none()
                && !active
                    .iter()
                    .all(|adjacency| self.is_shared_decap(adjacency))
            {
                active.retain(|adjacency| !self.is_shared_decap(adjacency));
            }
            active
                .iter()
                .for_each(|adjacency| bits.set(self.offset(adjacency.bit), false));
            if active.is_empty() {
                walk.dead_ends.insert(at);
            }
            for adjacency in active {
                unused.set(self.offset(adjacency.bit), false);
                let Some(forward) = adjacency.action.chosen(entropy) else {
                    *walk.delivered.entry(at).or_default() += 1;
                    continue;
                };
                let mut bits = bits.clone();
                bits.set(self.offset(adjacency.bit), forward.keeps_bit());
                copies.push((forward.neighbor(), Some(copy)));
                pending.push((copies.len() - 1, bits));
            }
        }
        walk.unused = unused.bits(self.si()).collect();
        walk
    }
}

impl TeAction {
    /// The adjacency on which a packet with this entropy is sent; `None` for local_decap.
    #[inline]
    pub fn chosen(&self, entropy: u32) -> Option<Forward> {
        match self {
            Self::Decap => None,
            Self::Forward(forward) => Some(*forward),
            Self::Ecmp { seed, members } => members
                .get(ecmp_member(entropy, *seed, members.len()))
                .copied(),
        }
    }
}
