//! One outer packet for several tunnels of an encapsulating repair.
//!
//! The next hops of a failed neighbour N would all have got the same BitString. So their tunnels can
//! carry one inner packet, and those that leave on the same link can be one tree. A router takes the
//! inner packet out if the outer one has its local_decap bit, or none of its bits.
//!
//! The routers that can be reached only through N need no tunnel of their own. N gets their bits, and
//! its tunnel joins a tree too if no other router would act on those bits.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::{Bit, BitString, Bsl};

use super::detour::{Tunnel, TunnelsTo};
use crate::frr::Via;
use crate::model::{RouterIx, TeAction, TeAdjacency};
use crate::options::ProtectionType;
use crate::suspects::Suspects;
use crate::te_set::TeSet;

/// Tunnels with the same first hop, of which any may be ORed into one outer BitString.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OuterTree {
    /// Two or more.
    pub branches: Vec<OuterBranch>,
}

/// The first of the tunnels to one router, as part of an [`OuterTree`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OuterBranch {
    /// The far end: N, or one of its next hops.
    pub to: RouterIx,
    /// The bits on which N would send to it; none for N itself.
    pub replaces: Vec<Bit>,
    /// The far end's local_decap bit. Without one it is a leaf of the tree.
    pub decap: Option<Bit>,
}

pub(super) struct Merger<'a> {
    pub bsl: Bsl,
    pub set: &'a TeSet,
    pub suspects: &'a Suspects<'a>,
    pub behind: &'a [RouterIx],
    /// Those to N come first.
    pub tunnels: &'a [TunnelsTo],
}

impl Merger<'_> {
    /// N's bits, each with all its adjacencies.
    fn neighbor_bits(&self) -> impl Iterator<Item = &[TeAdjacency]> {
        let adjacencies = self.set.adjacencies_of(self.suspects.neighbor);
        adjacencies.chunk_by(|a, b| a.bit == b.bit)
    }

    /// The bits of N that only N can serve, ascending.
    pub fn left_to_neighbor(&self) -> Vec<Bit> {
        let needs_neighbor = |to: RouterIx| {
            let own = self.tunnels.iter().filter(|ends| ends.router == to);
            let mut own = own.flat_map(|ends| &ends.tunnels);
            self.suspects.is_behind_neighbor(to)
                && !self.behind.contains(&to)
                && own.all(|tunnel| tunnel.protects == ProtectionType::Link)
        };
        let left = self.neighbor_bits().filter(|same_bit| {
            let mut forwards = same_bit.iter().flat_map(|one| one.action.forwards());
            forwards.all(|forward| needs_neighbor(forward.neighbor()))
        });
        let has_tunnel = self
            .tunnels
            .first()
            .is_some_and(|to| !to.tunnels.is_empty());
        Vec::from_iter(left.filter(|_| has_tunnel).map(|same_bit| same_bit[0].bit))
    }

    /// The trees, given the bits that are `left` to N.
    pub fn trees(&self, left: &[Bit]) -> Vec<OuterTree> {
        let mut trees: Vec<Vec<(OuterBranch, &Tunnel)>> = Vec::new();
        // N comes last, so that it cannot keep two next hops apart.
        for ends in self.tunnels.iter().rev() {
            let Some((branch, tunnel)) = self.branch(ends, left) else {
                continue;
            };
            let mut joined = trees.iter_mut().filter(|tree| {
                (&tree[0].1.first, tree[0].1.needs_lan) == (&tunnel.first, tunnel.needs_lan)
            });
            let fits = |tree: &&mut Vec<_>| {
                let new = [(branch.clone(), tunnel)];
                self.is_tree(tunnel.first.neighbor, tree.iter().chain(&new))
            };
            match joined.find(fits) {
                Some(tree) => tree.push((branch, tunnel)),
                None => trees.push(vec![(branch, tunnel)]),
            }
        }
        trees.retain(|tree| tree.len() > 1);
        let tree = |tree: Vec<(OuterBranch, _)>| OuterTree {
            branches: tree.into_iter().map(|(branch, _)| branch).collect(),
        };
        trees.into_iter().map(tree).collect()
    }

    /// The first tunnel to a router, if it can be part of a tree.
    fn branch<'t>(&self, ends: &'t TunnelsTo, left: &[Bit]) -> Option<(OuterBranch, &'t Tunnel)> {
        let (to, tunnel) = (ends.router, ends.tunnels.first()?);
        let sends_once = |same_bit: &&[TeAdjacency]| match same_bit {
            [
                TeAdjacency {
                    bit,
                    action: TeAction::Forward(forward),
                    ..
                },
            ] => forward.neighbor() == to && !forward.keeps_bit() && !left.contains(bit),
            _ => false,
        };
        let replaces = self.neighbor_bits().filter(sends_once);
        let replaces = Vec::from_iter(replaces.map(|same_bit| same_bit[0].bit));
        let is_served = match to == self.suspects.neighbor {
            true => {
                let mut adjacencies = self.set.adjacencies().iter();
                !left.is_empty()
                    && adjacencies.all(|other| {
                        left.binary_search(&other.bit).is_err()
                            || self.suspects.is_behind_neighbor(other.router)
                    })
            }
            false => !replaces.is_empty() && !self.behind.contains(&to),
        };
        // A plain router knows no tree of this kind, and labels cannot branch.
        let can_branch = tunnel.decap.is_none() && !matches!(tunnel.first.via, Via::Explicit(_));
        let decap = self.set.decap(to).filter(|&bit| self.set.is_exclusive(bit));
        (is_served && can_branch).then_some((
            OuterBranch {
                to,
                replaces,
                decap,
            },
            tunnel,
        ))
    }

    /// Whether the OR of any of these branches reaches exactly their ends, once each, from `root`.
    /// That holds if it does for all together, and no bit is meant for two routers.
    fn is_tree<'b>(
        &self,
        root: RouterIx,
        branches: impl Iterator<Item = &'b (OuterBranch, &'b Tunnel)>,
    ) -> bool {
        let mut senders = BTreeMap::new();
        let (mut marked, mut leaves) = (BTreeMap::new(), BTreeSet::new());
        for (branch, tunnel) in branches {
            let mut at = root;
            for &bit in &tunnel.bits {
                let arc = self.set.arcs_from(at).iter().find(|arc| arc.bit == bit);
                match arc.filter(|arc| !arc.forward.keeps_bit()) {
                    Some(arc) if *senders.entry(bit).or_insert(at) == at => at = arc.to(),
                    _ => return false,
                }
            }
            match branch.decap {
                Some(decap) => {
                    senders.insert(decap, at);
                    marked.insert(at, 1);
                }
                None => _ = leaves.insert(at),
            }
        }
        let bits = BitString::with(self.bsl, senders.keys().map(|&bit| self.set.offset(bit)));
        let walk = self.set.walk(root, false, &bits, 0);
        walk.is_tree() && walk.delivered == marked && walk.dead_ends == leaves
    }
}
