//! From an ingress and its receivers to the BitStrings that it sends.
//!
//! In BIER that is the receivers' BFR-ids, set by set. In BIER-TE each set gets a tree of the
//! chosen [`TreeKind`], rooted at the ingress or at an S-BFIR. The receivers of a set are first
//! shared among its entries. `packets` then builds the BitStrings of each share.

use std::collections::BTreeSet;

use bierguard_codecs::{BitString, Si};

use super::backup_bits::add_backup_egress_bits;
use super::packets::{Packet, Share, TreeBuilder};
use crate::domain::Domain;
use crate::model::{LinkIx, RouterIx, SubsetIngress};
use crate::te_set::{TeArc, TeSet};

/// What a tree is optimised for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TreeKind {
    /// The shortest path to each receiver. A branch does not depend on the other receivers, so
    /// the BitStrings of single receivers can be ORed (RFC 9262 section 5.3.4).
    #[default]
    Shortest,
    /// A low total cost, by Takahashi and Matsuyama's heuristic: the nearest receiver joins next.
    Steiner,
    /// One of two trees whose paths to a receiver share only what every path must.
    #[serde(rename = "disjoint-1")]
    FirstDisjoint,
    /// The second tree of that pair.
    #[serde(rename = "disjoint-2")]
    SecondDisjoint,
}

/// The requirements for a tree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constraints {
    /// What the tree is optimised for.
    pub kind: TreeKind,
    /// Routers that its adjacencies stay away from. A routed adjacency may still pass through one.
    pub avoid_routers: Vec<RouterIx>,
    /// Links that its connected adjacencies stay away from.
    pub avoid_links: Vec<LinkIx>,
    /// The entropy of its packets, which decides where each ECMP adjacency leads.
    pub entropy: u32,
}

/// One packet that an ingress sends: a whole tree within one set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Branch {
    /// The set.
    pub si: Si,
    /// The BitString.
    pub bits: BitString,
    /// The S-BFIR at which the BitString starts, if that is not the ingress.
    pub entry: Option<SubsetIngress>,
    /// The routers through which the tunnel to that S-BFIR is steered, in order.
    pub waypoints: Vec<RouterIx>,
}

impl Branch {
    /// A BitString that starts at the ingress.
    pub fn new(si: Si, bits: BitString) -> Self {
        Self {
            si,
            bits,
            entry: None,
            waypoints: Vec::new(),
        }
    }
}

/// The packets that reach a set of receivers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trees {
    /// One for each set with receivers; more where shared bits let no one BitString be a tree.
    pub branches: Vec<Branch>,
    /// The receivers that no packet reaches.
    pub unserved: BTreeSet<RouterIx>,
}

impl Domain<'_> {
    /// The packets with which `from` reaches `receivers`, in either mode.
    pub fn trees(
        &self,
        from: RouterIx,
        receivers: &BTreeSet<RouterIx>,
        constraints: &Constraints,
    ) -> Trees {
        let mut trees = Trees {
            branches: Vec::new(),
            unserved: receivers.clone(),
        };
        let own_bit = |router| self.bfr(router).and_then(|bfr| bfr.bfr_id);
        if self.te_sets().is_empty() {
            let sets =
                BitString::per_set(self.bsl(), receivers.iter().copied().filter_map(own_bit));
            trees.branches = sets
                .into_iter()
                .map(|(si, bits)| Branch::new(si, bits))
                .collect();
            trees.unserved.retain(|&to| {
                own_bit(to).is_none() || to != from && self.underlay().cost(from, to).is_none()
            });
            return trees;
        }
        // A receiver in several sets is served in that of its BFR-id, if it can be.
        for in_own_set in [true, false] {
            for set in self.te_sets() {
                let has_bfr_id_here = |router| {
                    own_bit(router)
                        .and_then(|bit| bit.locate(self.bsl()))
                        .is_some_and(|(si, _)| si == set.si())
                };
                let here = |router: &RouterIx| {
                    trees.unserved.contains(router)
                        && has_bfr_id_here(*router) == in_own_set
                        && set.decap(*router).is_some()
                };
                let wanted: Vec<_> = set.routers().iter().copied().filter(here).collect();
                if !wanted.is_empty() {
                    self.add_set_trees(set, from, &wanted, constraints, &mut trees);
                }
            }
        }
        trees
    }

    fn add_set_trees(
        &self,
        set: &TeSet,
        from: RouterIx,
        wanted: &[RouterIx],
        constraints: &Constraints,
        trees: &mut Trees,
    ) {
        let avoid = &constraints.avoid_routers;
        let mut preferred = match (constraints.kind, self.sub_domain().max_stretch) {
            (TreeKind::Shortest, Some(bound)) => {
                let usable = |arc: &TeArc| constraints.allow(set, arc);
                self.entries_within(bound, (set, from), wanted, avoid, usable)
            }
            (TreeKind::Shortest | TreeKind::Steiner, _) => Vec::new(),
            _ => self.disjoint_entries(set, from, wanted, constraints),
        };
        for Share {
            entry, receivers, ..
        } in &mut preferred
        {
            receivers.retain(|&to| self.is_safe_entry(from, *entry, to));
        }
        let nearest;
        let pack = |share| {
            let share: &Share = share;
            let builder = TreeBuilder {
                domain: self,
                set,
                root: share.entry.map_or(from, |entry| entry.router),
                share,
                constraints,
            };
            let packets = builder.packets(&share.receivers);
            packets.into_iter().map(move |packet| (builder, packet))
        };
        let unserved = |packets: &[(TreeBuilder, Packet)]| {
            let is_served =
                |to: &RouterIx| packets.iter().any(|(_, one)| one.receivers.contains(to));
            Vec::from_iter(wanted.iter().copied().filter(|to| !is_served(to)))
        };
        let mut packets = Vec::from_iter(preferred.iter().flat_map(pack));
        let safe = self.nearest_safe_entries(set, from, unserved(&packets), avoid);
        packets.extend(safe.iter().flat_map(pack));
        let rest = unserved(&packets);
        if !rest.is_empty() {
            nearest = Share::new(self.nearest_subset_ingress(set, from, avoid), rest);
            packets.extend(pack(&nearest));
        }
        add_backup_egress_bits(self, set, &mut packets);
        for (builder, packet) in packets {
            trees.unserved.retain(|to| !packet.receivers.contains(to));
            trees.branches.push(Branch {
                entry: builder.share.entry,
                waypoints: builder.share.waypoints.clone(),
                ..Branch::new(set.si(), packet.bits)
            });
        }
    }
}
