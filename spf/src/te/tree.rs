//! From an ingress and its receivers to the BitStrings that it sends.
//!
//! In BIER that is the receivers' BFR-ids, set by set. In BIER-TE each set gets a tree of the
//! chosen [`TreeKind`], rooted at the ingress or at the nearest S-BFIR. The bits of the paths to
//! all receivers are ORed. Where shared bits would make the result duplicate or loop, the receivers
//! are spread over several packets, first fit. Where they spoil the path to one receiver, other paths
//! are tried. A receiver that no BitString serves exactly once is left unserved.

use std::collections::{BTreeSet, VecDeque};

use bierguard_codecs::{BitString, Si};

use super::disjoint::StNumbering;
use super::entries::Entry;
use super::walk::Walk;
use crate::domain::Domain;
use crate::model::{LinkIx, RouterIx, SubsetIngress};
use crate::te_set::{Paths, TeArc, TeSet};

/// The most paths that are tried for one receiver whose shortest path is no tree.
const MAX_PATHS: usize = 64;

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
}

impl Branch {
    /// A BitString that starts at the ingress.
    pub fn new(si: Si, bits: BitString) -> Self {
        Self {
            si,
            bits,
            entry: None,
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
        let bound = self.sub_domain().max_stretch;
        if let Some(bound) = bound.filter(|_| constraints.kind == TreeKind::Shortest) {
            let usable = |arc: &TeArc| constraints.allow(set, arc);
            for (entry, share) in self.entries_within(bound, (set, from), wanted, avoid, usable) {
                self.add_packets(set, (from, entry), &share, constraints, trees);
            }
        }
        let rest = Vec::from_iter(
            wanted
                .iter()
                .copied()
                .filter(|to| trees.unserved.contains(to)),
        );
        if !rest.is_empty() {
            let entry = self.nearest_subset_ingress(set, from, avoid);
            self.add_packets(set, (from, entry), &rest, constraints, trees);
        }
    }

    fn add_packets(
        &self,
        set: &TeSet,
        (from, entry): (RouterIx, Entry),
        wanted: &[RouterIx],
        constraints: &Constraints,
        trees: &mut Trees,
    ) {
        let root = entry.map_or(from, |entry| entry.router);
        let builder = TreeBuilder {
            domain: self,
            set,
            root,
            is_ingress: entry.is_none(),
            constraints,
        };
        let packets = builder.packets(wanted);
        packets
            .iter()
            .flat_map(|packet| &packet.receivers)
            .for_each(|receiver| _ = trees.unserved.remove(receiver));
        trees
            .branches
            .extend(packets.into_iter().map(|packet| Branch {
                si: set.si(),
                bits: packet.bits,
                entry,
            }));
    }
}

struct TreeBuilder<'a> {
    domain: &'a Domain<'a>,
    set: &'a TeSet,
    root: RouterIx,
    is_ingress: bool,
    constraints: &'a Constraints,
}

impl Constraints {
    fn allow(&self, set: &TeSet, arc: &TeArc) -> bool {
        let link = arc.forward.link();
        !self.avoid_routers.contains(&arc.to())
            && !link.is_some_and(|link| self.avoid_links.contains(&link))
            && set.adjacencies()[arc.adjacency].action.chosen(self.entropy) == Some(arc.forward)
    }
}

impl TreeBuilder<'_> {
    fn allows(&self, arc: &TeArc) -> bool {
        self.constraints.allow(self.set, arc)
    }

    fn paths(&self, receivers: &[RouterIx]) -> Paths<'_> {
        let Self { set, root, .. } = *self;
        match self.constraints.kind {
            TreeKind::Shortest => set.paths(&[root], |arc| self.allows(arc), |_| false),
            TreeKind::Steiner => self.steiner(receivers),
            kind => {
                let is_transit =
                    |router| router == root || self.domain.underlay().is_transit(router);
                let numbering =
                    StNumbering::new(set, root, |arc| self.allows(arc) && is_transit(arc.from));
                // An overloaded receiver is in no block, so each tree takes its shortest path to
                // it.
                set.paths(
                    &[root],
                    |arc| {
                        self.allows(arc)
                            && (!is_transit(arc.to())
                                || numbering.allows(arc, kind == TreeKind::FirstDisjoint))
                    },
                    |_| false,
                )
            }
        }
    }

    /// A packet for each receiver that has a path.
    fn packet_per_receiver(&self, paths: &Paths, receivers: &[RouterIx]) -> Vec<Packet> {
        let packet = |&receiver: &RouterIx| {
            paths.distance(receiver)?;
            let bits = paths
                .back_from(receiver)
                .map(|arc| arc.bit)
                .chain(self.set.decap(receiver));
            Some(Packet {
                bits: BitString::with(self.domain.bsl(), bits.map(|bit| self.set.offset(bit))),
                receivers: BTreeSet::from([receiver]),
            })
        };
        receivers.iter().filter_map(packet).collect()
    }

    /// Takahashi and Matsuyama's heuristic: joins the receiver nearest to the tree so far by its
    /// shortest path, until none is left.
    fn steiner(&self, receivers: &[RouterIx]) -> Paths<'_> {
        let mut unreached: BTreeSet<_> = receivers
            .iter()
            .copied()
            .filter(|&receiver| receiver != self.root)
            .collect();
        let (mut branching, mut reached) = (vec![self.root], BTreeSet::from([self.root]));
        let mut arcs = BTreeSet::new();
        loop {
            let mut nearest = None;
            let is_wanted = |at| unreached.remove(&at).then(|| nearest = Some(at)).is_some();
            let paths = self.set.paths(
                &branching,
                |arc| self.allows(arc) && !reached.contains(&arc.to()),
                is_wanted,
            );
            let Some(nearest) = nearest else {
                return self.set.paths(
                    &[self.root],
                    |arc| arcs.contains(&(arc.adjacency, arc.forward)),
                    |_| false,
                );
            };
            for arc in paths.back_from(nearest) {
                arcs.insert((arc.adjacency, arc.forward));
                reached.insert(arc.to());
                branching.extend(
                    Some(arc.to()).filter(|&router| self.domain.underlay().is_transit(router)),
                );
            }
        }
    }

    /// Merges the paths to the receivers into few packets, each of which is a tree. Shared bits can
    /// rule out a single packet: every router on a LAN that gets a copy acts on the LAN's bits.
    fn packets(&self, receivers: &[RouterIx]) -> Vec<Packet> {
        let merged = |singles: &[Packet]| {
            let (first, rest) = singles.split_first()?;
            Some(rest.iter().fold(first.clone(), Packet::with))
                .filter(|whole| self.set.is_rewritable() || self.delivers_exactly_once(whole))
        };
        let mut singles = self.packet_per_receiver(&self.paths(receivers), receivers);
        if let Some(whole) = merged(&singles) {
            return vec![whole];
        }
        if matches!(
            self.constraints.kind,
            TreeKind::Shortest | TreeKind::Steiner
        ) && let Some(paths) = self.set.lan_paths(self.root, |arc| self.allows(arc))
        {
            let over_lans = self.packet_per_receiver(&paths, receivers);
            if over_lans.len() == singles.len() {
                singles = over_lans;
                if let Some(whole) = merged(&singles) {
                    return vec![whole];
                }
            }
        }
        let mut packets: Vec<Packet> = Vec::new();
        for single in singles
            .into_iter()
            .filter_map(|single| self.checked(single))
        {
            let mut grown = packets
                .iter()
                .map(|packet| packet.clone().with(&single))
                .enumerate();
            match grown.find(|(_, packet)| self.delivers_exactly_once(packet)) {
                Some((at, packet)) => packets[at] = packet,
                None => packets.push(single),
            }
        }
        self.add_backup_egress_bits(&mut packets);
        packets
    }

    /// A packet for the receiver of `single` that is a tree, or else one that at least delivers once.
    /// A path's bits may also be those of other adjacencies at its routers. The search is breadth
    /// first, and leaves out one more arc of a failed path each time.
    fn checked(&self, single: Packet) -> Option<Packet> {
        if self.delivers_exactly_once(&single) {
            return Some(single);
        }
        let receiver = *single.receivers.first()?;
        let (mut queue, mut fallback) = (VecDeque::from([Vec::new()]), None);
        for _ in 0..MAX_PATHS {
            let Some(left_out) = queue.pop_front() else {
                break;
            };
            let usable = |arc: &TeArc| self.allows(arc) && !left_out.contains(arc);
            let paths = self.set.paths(&[self.root], usable, |at| at == receiver);
            let Some(packet) = self.packet_per_receiver(&paths, &[receiver]).pop() else {
                continue;
            };
            if self.delivers_exactly_once(&packet) {
                return Some(packet);
            }
            let walk = self.walk(&packet);
            if walk.loops.is_empty() && walk.delivered.into_iter().eq([(receiver, 1)]) {
                fallback.get_or_insert(packet);
            }
            let more = |arc| [left_out.as_slice(), &[arc]].concat();
            queue.extend(paths.back_from(receiver).map(more));
        }
        fallback
    }

    /// Sets each backup egress's bit in the packet of its primary too, so that a PLR can tell that
    /// the backup already gets a copy. If that packet passes through the backup it now delivers
    /// there, and the backup is taken out of its own packet. Otherwise no router acts on the bit.
    fn add_backup_egress_bits(&self, packets: &mut [Packet]) {
        for pair in self.domain.egress_pairs() {
            let serving = |router| {
                packets
                    .iter()
                    .position(|packet| packet.receivers.contains(&router))
            };
            let (Some(primary), Some(backup)) =
                (serving(pair.primary_router), serving(pair.backup_router))
            else {
                continue;
            };
            let offset = self.set.offset(pair.backup);
            packets[primary].bits.set(offset, true);
            match self
                .walk(&packets[primary])
                .delivered
                .get(&pair.backup_router)
            {
                _ if primary == backup => {}
                None => {}
                Some(1) => {
                    packets[backup].bits.set(offset, false);
                    packets[backup].receivers.remove(&pair.backup_router);
                    packets[primary].receivers.insert(pair.backup_router);
                }
                Some(_) => packets[primary].bits.set(offset, false),
            }
        }
    }

    fn walk(&self, packet: &Packet) -> Walk {
        self.set.walk(
            self.root,
            self.is_ingress,
            &packet.bits,
            self.constraints.entropy,
        )
    }

    /// Whether the packet is a tree that delivers once to each of its receivers and to no one else.
    fn delivers_exactly_once(&self, packet: &Packet) -> bool {
        let walk = self.walk(packet);
        walk.is_tree()
            && walk
                .delivered
                .into_iter()
                .eq(packet.receivers.iter().map(|&receiver| (receiver, 1)))
    }
}

#[derive(Clone)]
struct Packet {
    bits: BitString,
    receivers: BTreeSet<RouterIx>,
}

impl Packet {
    fn with(mut self, other: &Self) -> Self {
        self.bits.union_with(&other.bits);
        self.receivers.extend(&other.receivers);
        self
    }
}
