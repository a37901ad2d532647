//! The BitStrings that serve some receivers of one set from one root.
//!
//! The bits of the paths to all receivers are ORed. Where shared bits would make the result duplicate or
//! loop, the receivers are spread over several packets, first fit. Where they spoil the path to one
//! receiver, other paths are tried. A receiver that no BitString serves exactly once is left out.

use std::collections::{BTreeSet, VecDeque};

use bierguard_codecs::BitString;
use rustc_hash::FxHashSet;

use super::disjoint::StNumbering;
use super::entries::Entry;
use super::tree::{Constraints, TreeKind};
use super::walk::Walk;
use crate::domain::Domain;
use crate::graph::Adjacency;
use crate::model::{LinkIx, RouterIx};
use crate::te_set::{Paths, TeArc, TeSet};

/// The most paths that are tried for one receiver whose shortest path is no tree.
const MAX_PATHS: usize = 64;

/// The receivers that an ingress serves through one entry to their set.
#[derive(Default)]
pub(super) struct Share {
    pub entry: Entry,
    /// The routers that the tunnel to the entry is steered through.
    pub waypoints: Vec<RouterIx>,
    pub receivers: Vec<RouterIx>,
    /// The only links that the tree may use, if they are chosen already.
    pub links: Option<FxHashSet<Adjacency>>,
}

impl Share {
    pub fn new(entry: Entry, receivers: Vec<RouterIx>) -> Self {
        Self {
            entry,
            receivers,
            ..Self::default()
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct TreeBuilder<'a> {
    pub domain: &'a Domain<'a>,
    pub set: &'a TeSet,
    /// The ingress, or the S-BFIR of the share.
    pub root: RouterIx,
    pub share: &'a Share,
    pub constraints: &'a Constraints,
}

impl Constraints {
    pub(super) fn allow(&self, set: &TeSet, arc: &TeArc) -> bool {
        let link = arc.forward.link();
        !self.avoid_routers.contains(&arc.to())
            && !link.is_some_and(|link| self.avoid_links.contains(&link))
            && set.adjacencies()[arc.adjacency].action.chosen(self.entropy) == Some(arc.forward)
    }
}

impl TreeBuilder<'_> {
    fn allows(&self, arc: &TeArc) -> bool {
        let is_chosen = |links: &FxHashSet<Adjacency>| {
            let (from, to) = (arc.from, arc.to());
            let link = arc.forward.link();
            link.is_some_and(|link| links.contains(&Adjacency { from, to, link }))
        };
        self.constraints.allow(self.set, arc) && self.share.links.as_ref().is_none_or(is_chosen)
    }

    fn paths(&self, receivers: &[RouterIx]) -> Paths<'_> {
        let Self { set, root, .. } = *self;
        match self.constraints.kind {
            TreeKind::Steiner => self.steiner(receivers),
            kind if kind == TreeKind::Shortest || self.share.links.is_some() => {
                set.paths(&[root], |arc| self.allows(arc), |_| false)
            }
            kind => {
                // All tunnels between two routers count as one link.
                let hop = |arc: &TeArc| Adjacency {
                    from: arc.from,
                    to: arc.to(),
                    link: arc.forward.link().unwrap_or(LinkIx::new(u32::MAX as usize)),
                };
                let usable = set.arcs().iter().filter(|arc| self.allows(arc));
                let numbering = StNumbering::new(self.domain.underlay(), root, usable.map(hop));
                let usable = |arc: &TeArc| self.allows(arc) && numbering.allows(hop(arc), kind);
                set.paths(&[root], usable, |_| false)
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
    pub fn packets(&self, receivers: &[RouterIx]) -> Vec<Packet> {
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

    pub fn walk(&self, packet: &Packet) -> Walk {
        self.set.walk(
            self.root,
            self.share.entry.is_none(),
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
pub(super) struct Packet {
    pub bits: BitString,
    pub receivers: BTreeSet<RouterIx>,
}

impl Packet {
    fn with(mut self, other: &Self) -> Self {
        self.bits.union_with(&other.bits);
        self.receivers.extend(&other.receivers);
        self
    }
}
