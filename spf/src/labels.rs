//! The MPLS labels that tunnels and explicit paths are made of.

use std::ops::Range;

use bierguard_codecs::Label;
use rustc_hash::FxHashMap;

use crate::birt::Birt;
use crate::frr::Viewpoint;
use crate::graph::Adjacency;
use crate::model::{EncapsulationKind, LabelRange, PrefixSid, RouterIx, SubsetIngress};
use crate::options::Protection;
use crate::underlay::Underlay;

/// Where derived labels start, unless a router uses that range for something else.
const DERIVED_BASE: u32 = 600_000;

/// Every router's labels. Those that the network advertises for segment routing are used; the
/// rest are derived, the same way by every router that has the same network.
#[derive(Debug)]
pub struct LabelPlan {
    spaces: Vec<Space>,
    sids: Vec<Option<PrefixSid>>,
    sid_owners: FxHashMap<u32, RouterIx>,
    /// Sorted.
    contexts: Vec<SubsetIngress>,
}

/// The context ID of RFC 8679 section 5.7: it names an S-BFIR together with one of its backups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ContextIx(u32);

/// One router's labels. Its derived block holds the non-MPLS label, then one for each router, two
/// for each context, and one for each adjacency.
#[derive(Debug)]
struct Space {
    srgb: Vec<LabelRange>,
    derived: u32,
    /// In the order of [`Underlay::adjacencies`].
    adjacencies: Vec<Label>,
    positions: FxHashMap<Label, usize>,
}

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

impl LabelPlan {
    /// The labels of the network of `underlay`.
    pub fn new(underlay: &Underlay) -> Self {
        let network = underlay.network();
        let mut claims: FxHashMap<u32, Vec<RouterIx>> = FxHashMap::default();
        for (router, sid) in network
            .router_ixs()
            .filter_map(|r| Some((r, network.routers[r.index()].prefix_sid?)))
        {
            claims.entry(sid.index).or_default().push(router);
        }
        let sid_owners: FxHashMap<_, _> = claims
            .into_iter()
            .filter(|(_, owners)| owners.len() == 1)
            .map(|(index, owners)| (index, owners[0]))
            .collect();
        let sids = network
            .routers
            .iter()
            .map(|router| {
                router
                    .prefix_sid
                    .filter(|sid| sid_owners.contains_key(&sid.index))
            })
            .collect();

        let mut bift_ids = vec![Vec::new(); network.routers.len()];
        for bfr in network
            .sub_domains
            .iter()
            .flat_map(|sub_domain| &sub_domain.bfrs)
        {
            let mpls = bfr
                .encapsulations
                .iter()
                .filter(|e| e.kind == EncapsulationKind::Mpls);
            bift_ids[bfr.router.index()]
                .extend(mpls.map(|e| e.first.0..e.first.0 + u32::from(e.max_si.0) + 1));
        }
        let subsets = network
            .sub_domains
            .iter()
            .flat_map(|sub_domain| &sub_domain.subsets);
        let mut contexts: Vec<_> = subsets
            .flat_map(|subset| &subset.ingresses)
            .copied()
            .filter(|ingress| ingress.backup.is_some())
            .collect();
        contexts.sort_unstable();
        contexts.dedup();
        let global = 1 + network.routers.len() + 2 * contexts.len();
        let spaces = network
            .router_ixs()
            .zip(bift_ids)
            .map(|(router, taken)| Space::new(underlay, router, taken, global as u32))
            .collect();
        Self {
            spaces,
            sids,
            sid_owners,
            contexts,
        }
    }

    /// The label with which `at` is told to send towards `to`; `None` if `at` is `to` and the hop
    /// before it pops the label.
    pub fn node(&self, at: RouterIx, to: RouterIx) -> Option<Label> {
        let (space, sid) = (&self.spaces[at.index()], self.sids[to.index()]);
        if at == to && sid.is_none_or(|sid| sid.penultimate_pop) {
            return None;
        }
        let advertised = sid.and_then(|sid| space.global(sid.index));
        Some(advertised.unwrap_or(Label(space.derived + 1 + to.index() as u32)))
    }

    /// The label that tells `at` that a BIER packet without MPLS follows. An MPLS tunnel has no
    /// other way to say so (RFC 8279 section 6.9).
    pub fn non_mpls(&self, at: RouterIx) -> Label {
        Label(self.spaces[at.index()].derived)
    }

    /// The contexts in which `router` is the S-BFIR, each with the backup.
    pub fn contexts_of(&self, router: RouterIx) -> impl Iterator<Item = (ContextIx, RouterIx)> {
        let first = self
            .contexts
            .partition_point(|context| context.router < router);
        let own = self.contexts[first..]
            .iter()
            .take_while(move |context| context.router == router);
        own.zip(first as u32..)
            .filter_map(|(context, at)| Some((ContextIx(at), context.backup?)))
    }

    /// The S-BFIR of a context, and its backup.
    pub fn context(&self, context: ContextIx) -> SubsetIngress {
        self.contexts[context.0 as usize]
    }

    /// The label of [`Segment::Subset`] at a router; `None` at the S-BFIR, since the hop before pops it.
    pub fn subset(&self, at: RouterIx, context: ContextIx) -> Option<Label> {
        (at != self.context(context).router).then(|| Label(self.context_label(at, context).0 - 1))
    }

    /// The label of [`Segment::Context`] at the backup. It is never popped early.
    pub fn context_label(&self, at: RouterIx, context: ContextIx) -> Label {
        Label(self.spaces[at.index()].derived + self.spaces.len() as u32 + 2 * context.0 + 2)
    }

    /// The path on which the sender of `failed` takes a packet to `backup` instead (RFC 8679
    /// section 5.6), and whether it has to cross the same LAN.
    pub fn context_bypass(
        underlay: &Underlay,
        failed: Adjacency,
        backup: RouterIx,
    ) -> Option<(Vec<Adjacency>, bool)> {
        [false, true].into_iter().find_map(|same_link| {
            let usable =
                |hop: Adjacency| hop.to != failed.to && (same_link || hop.link != failed.link);
            let paths = underlay
                .graph()
                .paths(&[failed.from], usable, |at| at == backup);
            paths
                .reaches(backup)
                .then(|| (paths.path_to(backup), same_link))
        })
    }

    /// What `label` means to `at`.
    pub fn segment(&self, at: RouterIx, label: Label) -> Option<Segment> {
        let space = &self.spaces[at.index()];
        if let Some(index) = space.index_of(label) {
            return self.sid_owners.get(&index).copied().map(Segment::Node);
        }
        match label
            .0
            .checked_sub(space.derived)
            .map(|offset| offset as usize)
        {
            Some(0) => Some(Segment::NonMplsBier),
            Some(offset) if offset <= self.spaces.len() => {
                Some(Segment::Node(RouterIx::new(offset - 1)))
            }
            Some(offset) if offset <= self.spaces.len() + 2 * self.contexts.len() => {
                let offset = (offset - 1 - self.spaces.len()) as u32;
                Some([Segment::Subset, Segment::Context][offset as usize % 2](
                    ContextIx(offset / 2),
                ))
            }
            _ => space.positions.get(&label).copied().map(Segment::Adjacency),
        }
    }

    /// The labels, top first, that keep a packet on `path` once it is sent on the first adjacency.
    ///
    /// A stretch that is the only shortest path takes one node label. The last hop always takes an
    /// adjacency label, so that no router repairs it.
    pub fn stack(&self, underlay: &Underlay, path: &[Adjacency]) -> Vec<Label> {
        let mut labels = Vec::new();
        let mut rest = path.get(1..).unwrap_or_default();
        while let Some(&first) = rest.first() {
            let routed = only_shortest(underlay, &rest[..rest.len() - 1]);
            if routed > 1 {
                labels.extend(self.node(first.from, rest[routed - 1].to));
            } else {
                labels.extend(
                    underlay
                        .graph()
                        .position(first)
                        .map(|at| self.spaces[first.from.index()].adjacencies[at]),
                );
            }
            rest = &rest[routed.max(1)..];
        }
        labels
    }

    /// A router's routes for node labels. Those to `protected` routers get a bypass around each
    /// next hop, so that a tunnel to them survives the failure of a link or router on it.
    pub fn routes(
        underlay: &Underlay,
        router: RouterIx,
        protected: impl Fn(RouterIx) -> bool,
    ) -> Birt {
        let view = Viewpoint {
            underlay,
            router,
            members: None,
        };
        Birt::new(
            view,
            Protection::default(),
            underlay.network().router_ixs(),
            protected,
        )
    }
}

/// How many adjacencies at the start of `path` a node label would follow for certain.
fn only_shortest(underlay: &Underlay, path: &[Adjacency]) -> usize {
    let (Some(distances), [first, _, ..]) = (underlay.flat(), path) else {
        return 0;
    };
    let (graph, root) = (&distances.graph, first.from);
    let distance = distances.from(root);
    let is_only_way_in = |hop: &&Adjacency| {
        let tight = graph.entering(hop.to).iter().filter(|edge| {
            (edge.peer == root || graph.is_transit(edge.peer))
                && distance[edge.peer.index()] + edge.weight == distance[hop.to.index()]
        });
        tight.map(|edge| edge.entering(hop.to)).eq([**hop])
            && underlay.weight(root, hop.to).is_some()
    };
    path.iter().take_while(is_only_way_in).count()
}

impl Space {
    /// `taken` holds the router's BIER labels. They win over an SR label that collides with them.
    fn new(
        underlay: &Underlay,
        router: RouterIx,
        mut taken: Vec<Range<u32>>,
        before_adjacencies: u32,
    ) -> Self {
        let network = underlay.network();
        let mut claim = |range: Range<u32>| {
            let valid = range.start >= Label::FIRST_UNRESERVED.0 && range.end <= Label::MAX.0 + 1;
            let free = valid
                && !taken
                    .iter()
                    .any(|other| other.start < range.end && range.start < other.end);
            taken.extend(free.then_some(range));
            free
        };
        let mut srgb = network.routers[router.index()].srgb.clone();
        if !srgb
            .iter()
            .all(|range| claim(range.first.0..range.first.0.saturating_add(range.len)))
        {
            srgb.clear();
        }
        let advertised: Vec<_> = underlay
            .adjacencies(router)
            .map(|hop| {
                let sids = network.links[hop.link.index()].adjacency_sids.iter();
                let mut labels = sids
                    .filter(|sid| (sid.from, sid.to) == (hop.from, hop.to))
                    .map(|sid| sid.label);
                labels.find(|label| claim(label.0..label.0.saturating_add(1)))
            })
            .collect();

        let len = before_adjacencies + advertised.len() as u32;
        let mut starts: Vec<_> = [DERIVED_BASE, Label::FIRST_UNRESERVED.0]
            .into_iter()
            .chain(taken.iter().map(|range| range.end))
            .collect();
        starts.sort_by_key(|&start| (start < DERIVED_BASE, start));
        let fits = |start: &u32| {
            start + len <= Label::MAX.0
                && !taken
                    .iter()
                    .any(|other| other.start < start + len && *start < other.end)
        };
        let derived = starts.into_iter().find(fits).unwrap_or(DERIVED_BASE);

        let adjacencies: Vec<_> = advertised
            .into_iter()
            .zip(derived + before_adjacencies..)
            .map(|(label, own)| label.unwrap_or(Label(own)))
            .collect();
        let positions = adjacencies.iter().copied().zip(0..).collect();
        Self {
            srgb,
            derived,
            adjacencies,
            positions,
        }
    }

    /// The label of a SID index (RFC 8660 section 2.4).
    fn global(&self, mut index: u32) -> Option<Label> {
        for range in &self.srgb {
            if index < range.len {
                return Some(Label(range.first.0 + index));
            }
            index -= range.len;
        }
        None
    }

    fn index_of(&self, label: Label) -> Option<u32> {
        let mut before = 0;
        for range in &self.srgb {
            match label.0.checked_sub(range.first.0) {
                Some(offset) if offset < range.len => return Some(before + offset),
                _ => before += range.len,
            }
        }
        None
    }
}
