//! What each label means to each router.

use std::ops::Range;
use std::sync::OnceLock;

use bierguard_codecs::Label;
use rustc_hash::FxHashMap;

use super::slots::Slots;
use super::space::{Needs, Port, Space, derives};
use crate::graph::Adjacency;
use crate::model::{EncapsulationKind, LabelRange, Network, PrefixSid, RouterIx, SubsetIngress};
use crate::underlay::Underlay;

/// Derived SID indexes. They lie above the SRGBs that vendors have by default.
const SID_SLOTS: Range<u32> = 16_384..65_536;

/// No SRGB is extended beyond this, whatever index some router advertises.
const MAX_DERIVED_SRGB: u32 = 1 << 18;

/// A context takes the labels `2 * slot` and `2 * slot + 1` of the private block.
const CONTEXT_SLOTS: Range<u32> = 2_500..6_596;

/// Every router's labels.
///
/// A router has the segment routing labels that it advertises. One that repairs also has a few that
/// only bierguard knows. Unless it is limited to
/// [advertised labels](crate::model::Router::advertised_labels_only), the SRGB and SIDs that it lacks
/// are derived from names, the same way by every router that has the same network.
#[derive(Debug)]
pub struct LabelPlan {
    pub(super) spaces: Vec<Space>,
    pub(super) sids: Vec<Option<NodeSid>>,
    sid_owners: FxHashMap<u32, RouterIx>,
    /// Sorted, each with its slot.
    contexts: Vec<(SubsetIngress, u32)>,
    context_in_slot: FxHashMap<u32, ContextIx>,
    /// Every router has a label for every router.
    pub(super) has_all_nodes: bool,
    /// Every adjacency has a label.
    pub(super) has_all_adjacencies: bool,
    /// Every router repairs, and can impose any stack.
    pub(super) all_repair: bool,
    /// By destination and then by router: whether the node label gets from there to the destination.
    pub(super) switched: Vec<OnceLock<Vec<bool>>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct NodeSid {
    pub sid: PrefixSid,
    explicit_null: Option<Label>,
    /// No IGP carries it, so only routers that derive labels know it.
    is_derived: bool,
    /// A companion advertises it, so only routers that repair know it.
    is_private: bool,
}

/// The context ID of RFC 8679 section 5.7: it names an S-BFIR together with one of its backups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ContextIx(u32);

/// What a router does with a label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Segment {
    /// Send it on the shortest paths to this router.
    Node(RouterIx),
    /// Pop it and send on the adjacency at this position in [`Underlay::adjacencies`]. Never repaired.
    Adjacency(usize),
    /// Pop it: a BIER packet without MPLS follows.
    NonMplsBier,
    /// Send it to the context's S-BFIR, or to its backup if the last hop to the S-BFIR is down.
    Subset(ContextIx),
    /// The context label. Pop it, and read what follows as the context's S-BFIR would.
    Context(ContextIx),
}

/// Each router's node SID, and the end of the range of derived indexes. An index that several
/// routers claim is nobody's.
fn node_sids(network: &Network) -> (Vec<Option<NodeSid>>, u32) {
    let mut slots = Slots::new(SID_SLOTS, network.routers.len());
    let mut claims: FxHashMap<u32, usize> = FxHashMap::default();
    for sid in network.routers.iter().filter_map(|r| r.prefix_sid) {
        *claims.entry(sid.index).or_default() += 1;
        slots.reserve(sid.index);
    }
    let sids = network.routers.iter().map(|router| {
        match router.prefix_sid.filter(|sid| claims[&sid.index] == 1) {
            Some(sid) => Some(NodeSid {
                sid,
                explicit_null: router.explicit_null,
                is_derived: false,
                is_private: router.has_companion_labels,
            }),
            None => derives(router).then(|| NodeSid {
                sid: PrefixSid {
                    index: slots.take(&[&router.name]),
                    penultimate_pop: true,
                },
                explicit_null: None,
                is_derived: true,
                is_private: false,
            }),
        }
    });
    (sids.collect(), slots.end())
}

/// The S-BFIRs whose backup can stand in, each with its slot, and the end of the slots.
fn contexts(network: &Network) -> (Vec<(SubsetIngress, u32)>, u32) {
    let subsets = network.sub_domains.iter().flat_map(|sub| &sub.subsets);
    let mut contexts: Vec<_> = subsets
        .flat_map(|subset| &subset.ingresses)
        .filter_map(|&ingress| Some((ingress, ingress.backup?)))
        .filter(|&(_, backup)| network.repairs(backup))
        .collect();
    contexts.sort_unstable();
    contexts.dedup();
    let mut slots = Slots::new(CONTEXT_SLOTS, contexts.len());
    let contexts = contexts.into_iter().map(|(ingress, backup)| {
        let names = [ingress.router, backup].map(|router| network.name(router));
        (ingress, slots.take(&names))
    });
    (contexts.collect(), slots.end())
}

fn spaces(underlay: &Underlay, needs: Needs) -> Vec<Space> {
    let network = underlay.network();
    let mut bift_ids = vec![Vec::new(); network.routers.len()];
    for bfr in network.sub_domains.iter().flat_map(|sub| &sub.bfrs) {
        let offered = bfr.encapsulations.iter();
        let mpls = offered.filter(|offered| offered.kind == EncapsulationKind::Mpls);
        bift_ids[bfr.router.index()].extend(mpls.map(|offered| LabelRange {
            first: offered.first,
            len: u32::from(offered.max_si.0) + 1,
        }));
    }
    let mut advertised: FxHashMap<_, Vec<Label>> = FxHashMap::default();
    for (at, link) in network.links.iter().enumerate() {
        for sid in &link.adjacency_sids {
            let key = (at, sid.from, sid.to);
            advertised.entry(key).or_default().push(sid.label);
        }
    }
    let port = |Adjacency { from, to, link }| {
        let is_lan = network.links[link.index()].lan.is_some();
        Port {
            advertised: advertised
                .get(&(link.index(), from, to))
                .map_or(&[], Vec::as_slice),
            names: [network.name(to), if is_lan { "lan" } else { "" }],
        }
    };
    let space = |router: RouterIx| {
        let ports: Vec<_> = underlay.adjacencies(router).map(port).collect();
        let at = router.index();
        Space::new(&network.routers[at], &bift_ids[at], &ports, needs)
    };
    network.router_ixs().map(space).collect()
}

impl LabelPlan {
    /// The labels of the network of `underlay`.
    pub fn new(underlay: &Underlay) -> Self {
        let network = underlay.network();
        let (sids, sid_slots) = node_sids(network);
        let owned = sids.iter().zip(network.router_ixs());
        let sid_owners: FxHashMap<_, _> = owned
            .filter_map(|(node, router)| Some(((*node)?.sid.index, router)))
            .collect();
        let highest = sid_owners.keys().copied().max().unwrap_or_default();
        let indexes = highest.saturating_add(1);
        let (contexts, context_slots) = contexts(network);
        let needs = Needs {
            private: 2 * context_slots,
            indexes,
            srgb: indexes.min(MAX_DERIVED_SRGB).max(sid_slots),
        };
        let spaces = spaces(underlay, needs);

        let any_derived = sids.iter().flatten().any(|node| node.is_derived);
        let any_private = spaces.iter().any(|space| space.is_private);
        let knows_all = |space: &Space| {
            space.global(highest).is_some()
                && (space.derives || !any_derived)
                && (space.repairs || !any_private)
        };
        let slots = contexts.iter().zip(0..);
        Self {
            has_all_nodes: sids.iter().all(Option::is_some) && spaces.iter().all(knows_all),
            has_all_adjacencies: spaces
                .iter()
                .all(|space| space.positions.len() == space.adjacencies.len()),
            all_repair: network
                .routers
                .iter()
                .all(|router| router.repairs() && router.max_labels.is_none()),
            switched: vec![OnceLock::new(); spaces.len()],
            context_in_slot: slots
                .map(|(&(_, slot), at)| (slot, ContextIx(at)))
                .collect(),
            spaces,
            sids,
            sid_owners,
            contexts,
        }
    }

    /// The label with which `at` is told to send towards `to`. `None` if `at` has none, or if `at`
    /// is `to` and the hop before it pops the label.
    pub fn node(&self, at: RouterIx, to: RouterIx) -> Option<Label> {
        let (space, node) = (&self.spaces[at.index()], self.sids[to.index()]?);
        match node.explicit_null {
            _ if at == to && node.sid.penultimate_pop => None,
            Some(null) if at == to => Some(null),
            _ if node.is_derived && !space.derives || node.is_private && !space.repairs => None,
            _ => space.global(node.sid.index),
        }
    }

    /// Whether a packet that follows the node label of `to` can be sent to `at`.
    #[inline]
    pub fn knows(&self, at: RouterIx, to: RouterIx) -> bool {
        let is_popped = |node: NodeSid| at == to && node.sid.penultimate_pop;
        self.has_all_nodes
            || self.sids[to.index()].is_some_and(is_popped)
            || self.node(at, to).is_some()
    }

    /// Whether `from` can hand `next` a packet that follows the node label of `to`. A plain
    /// router cannot swap to a label of an SRGB that only a companion advertises.
    #[inline]
    pub fn passes(&self, from: RouterIx, next: RouterIx, to: RouterIx) -> bool {
        let sees = || self.spaces[from.index()].repairs || !self.spaces[next.index()].is_private;
        self.has_all_nodes || self.knows(next, to) && sees()
    }

    /// The label that tells `at` that a BIER packet without MPLS follows. An MPLS tunnel has no
    /// other way to say so (RFC 8279 section 6.9). Only a router that repairs knows it.
    pub fn non_mpls(&self, at: RouterIx) -> Label {
        Label(self.spaces[at.index()].private)
    }

    /// The contexts in which `router` is the S-BFIR, each with the backup.
    pub fn contexts_of(&self, router: RouterIx) -> impl Iterator<Item = (ContextIx, RouterIx)> {
        let first = self
            .contexts
            .partition_point(|(context, _)| context.router < router);
        let own = self.contexts[first..]
            .iter()
            .take_while(move |(context, _)| context.router == router);
        own.zip(first as u32..)
            .filter_map(|((context, _), at)| Some((ContextIx(at), context.backup?)))
    }

    /// The S-BFIR of a context, and its backup.
    pub fn context(&self, context: ContextIx) -> SubsetIngress {
        self.contexts[context.0 as usize].0
    }

    /// The label of [`Segment::Subset`] at a router; `None` at the S-BFIR, since the hop before pops
    /// it. A router that does not repair gets the S-BFIR's node label instead, if it has one.
    pub fn subset(&self, at: RouterIx, context: ContextIx) -> Option<Label> {
        let ingress = self.context(context).router;
        match self.spaces[at.index()].repairs {
            true => (at != ingress).then(|| Label(self.context_label(at, context).0 - 1)),
            false => self.node(at, ingress),
        }
    }

    /// The label of [`Segment::Context`] at the backup. It is never popped early.
    pub fn context_label(&self, at: RouterIx, context: ContextIx) -> Label {
        Label(self.spaces[at.index()].private + 2 * self.contexts[context.0 as usize].1 + 1)
    }

    /// What `label` means to `at`.
    pub fn segment(&self, at: RouterIx, label: Label) -> Option<Segment> {
        let space = &self.spaces[at.index()];
        if label.is_explicit_null() {
            return Some(Segment::Node(at));
        }
        if let Some(index) = space.index_of(label) {
            let owner = *self.sid_owners.get(&index)?;
            let node = self.sids[owner.index()]?;
            let is_known =
                (space.derives || !node.is_derived) && (space.repairs || !node.is_private);
            return is_known.then_some(Segment::Node(owner));
        }
        if let Some(&position) = space.positions.get(&label) {
            return Some(Segment::Adjacency(position));
        }
        match label.0.checked_sub(space.private)? {
            _ if !space.repairs => None,
            0 => Some(Segment::NonMplsBier),
            offset => {
                let context = *self.context_in_slot.get(&(offset / 2))?;
                Some(match offset % 2 {
                    0 => Segment::Subset(context),
                    _ => Segment::Context(context),
                })
            }
        }
    }
}
