//! One sub-domain at one BitString length.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use bierguard_codecs::{Bit, Bsl, Si};

use crate::birt::Birt;
use crate::frr::{Bfrs, Viewpoint};
use crate::labels::LabelPlan;
use crate::model::{Bfr, Encapsulation, Mode, RouterIx, SubDomain, SubsetIngress};
use crate::options::{Procedure, Protection};
use crate::te_set::TeSet;
use crate::underlay::Underlay;

/// A sub-domain at one BSL: what the tables of all its routers are built from.
#[derive(Debug)]
pub struct Domain<'a> {
    underlay: &'a Underlay<'a>,
    sub_domain: &'a SubDomain,
    bsl: Bsl,
    protection: Protection,
    /// By router: its part, if it accepts this BSL (RFC 8279 section 6.10.2).
    bfrs: Vec<Option<&'a Bfr>>,
    members: Vec<bool>,
    bfers: BTreeMap<Bit, RouterIx>,
    /// By primary router.
    egress_pairs: Vec<EgressPair>,
    last_leg_markers: BTreeMap<Si, Bit>,
    te_sets: Vec<TeSet>,
    labels: OnceLock<Arc<LabelPlan>>,
    capabilities: OnceLock<Bfrs>,
}

/// A primary egress and the backup that delivers in its place. Both are in one set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EgressPair {
    /// The primary.
    pub primary_router: RouterIx,
    /// The backup.
    pub backup_router: RouterIx,
    /// The BFR-id of the primary.
    pub primary: Bit,
    /// The BFR-id of the backup.
    pub backup: Bit,
    /// A bit that no router has. An ingress sets it when the packet is for both, and it travels with
    /// the primary's bit, so that a PLR knows that the backup is served already. `None` under
    /// [`Procedure::Draft`], when the set has no bit to spare, and in BIER-TE, which needs none.
    pub marker: Option<Bit>,
}

impl<'a> Domain<'a> {
    /// `sub_domain` is one of those in the network of `underlay`.
    pub fn new(
        underlay: &'a Underlay<'a>,
        sub_domain: &'a SubDomain,
        bsl: Bsl,
        protection: Protection,
    ) -> Self {
        let mut bfrs = vec![None; underlay.network().routers.len()];
        let mut bfers = BTreeMap::new();
        for bfr in sub_domain
            .bfrs
            .iter()
            .filter(|bfr| bfr.encapsulations.iter().any(|e| e.bsl == bsl))
        {
            bfrs[bfr.router.index()] = Some(bfr);
            if let Some(id) = bfr.bfr_id.filter(|id| id.locate(bsl).is_some()) {
                bfers.entry(id).or_insert(bfr.router);
            }
        }
        let members: Vec<_> = bfrs.iter().map(Option::is_some).collect();
        let te_sets = match sub_domain.mode {
            Mode::Bier => Vec::new(),
            Mode::Te => TeSet::all(underlay, sub_domain, bsl, &members),
        };
        let mut domain = Self {
            underlay,
            sub_domain,
            bsl,
            protection,
            bfrs,
            members,
            bfers,
            egress_pairs: Vec::new(),
            last_leg_markers: BTreeMap::new(),
            te_sets,
            labels: OnceLock::new(),
            capabilities: OnceLock::new(),
        };
        domain.egress_pairs = domain.pair_egresses();
        domain.last_leg_markers = domain.spare_bits();
        domain
    }

    /// In each BIER set, the highest bit that is neither a BFR-id nor an egress marker. A plain router
    /// would drop such a bit, so there is none unless every BFR repairs.
    fn spare_bits(&self) -> BTreeMap<Si, Bit> {
        let (network, bfrs) = (self.underlay.network(), &self.sub_domain.bfrs);
        if self.sub_domain.mode != Mode::Bier
            || self.protection.procedure != Procedure::Exact
            || !bfrs.iter().all(|bfr| network.repairs(bfr.router))
        {
            return BTreeMap::new();
        }
        let markers = self.egress_pairs.iter().map(|pair| pair.marker);
        let taken = bfrs.iter().map(|bfr| bfr.bfr_id).chain(markers);
        let taken = BTreeSet::from_iter(taken.flatten());
        let spare = |si| {
            let mut bits = (0..self.bsl.bits()).map(|offset| Bit::at(si, offset, self.bsl));
            Some((si, bits.rfind(|bit| !taken.contains(bit))?))
        };
        self.sets().filter_map(spare).collect()
    }

    /// The bit with which a BIER repair marks a copy that may be on its way to a dead router. No router
    /// tries another way to that router, so the copy cannot circle it.
    pub fn last_leg_marker(&self, si: Si) -> Option<Bit> {
        self.last_leg_markers.get(&si).copied()
    }

    fn pair_egresses(&self) -> Vec<EgressPair> {
        let mut taken: BTreeSet<Bit> = self
            .sub_domain
            .bfrs
            .iter()
            .filter_map(|bfr| bfr.bfr_id)
            .collect();
        let set = |bit: Bit| bit.locate(self.bsl).map(|(si, _)| si);
        let pair = |bfr: &Bfr| {
            let (primary, backup) = (bfr.bfr_id?, bfr.backup_egress?);
            let (si, backup_router) = (set(primary)?, self.bfer(backup)?);
            if backup == primary
                || set(backup) != Some(si)
                || self.te_set(si).is_some_and(|set| !set.is_exclusive(backup))
            {
                return None;
            }
            let mut spare = (0..self.bsl.bits())
                .rev()
                .map(|offset| Bit::at(si, offset, self.bsl));
            let marker = match (self.sub_domain.mode, self.protection.procedure) {
                (Mode::Bier, Procedure::Exact) => spare.find(|&bit| taken.insert(bit)),
                _ => None,
            };
            Some(EgressPair {
                primary_router: bfr.router,
                backup_router,
                primary,
                backup,
                marker,
            })
        };
        // Markers go by BFR-id, which all routers agree on however they number each other.
        let mut bfrs: Vec<_> = self.bfrs.iter().flatten().copied().collect();
        bfrs.sort_by_key(|bfr| bfr.bfr_id);
        let mut pairs: Vec<_> = bfrs.into_iter().filter_map(pair).collect();
        pairs.sort_by_key(|pair| pair.primary_router);
        pairs
    }

    /// The routes that it runs on.
    pub fn underlay(&self) -> &'a Underlay<'a> {
        self.underlay
    }

    /// The labels of its network.
    pub fn labels(&self) -> &Arc<LabelPlan> {
        self.labels
            .get_or_init(|| Arc::new(LabelPlan::new(self.underlay)))
    }

    /// The sub-domain.
    pub fn sub_domain(&self) -> &'a SubDomain {
        self.sub_domain
    }

    /// The BitString length.
    pub fn bsl(&self) -> Bsl {
        self.bsl
    }

    /// How its backups are computed.
    pub fn protection(&self) -> Protection {
        self.protection
    }

    /// A router's part in it; `None` if it is no BFR at this BSL.
    pub fn bfr(&self, router: RouterIx) -> Option<&'a Bfr> {
        self.bfrs[router.index()]
    }

    /// The BIFT-id ranges of a router at this BSL.
    pub fn encapsulations(&self, router: RouterIx) -> impl Iterator<Item = Encapsulation> {
        let offered = self
            .bfr(router)
            .into_iter()
            .flat_map(|bfr| &bfr.encapsulations);
        offered
            .copied()
            .filter(|encapsulation| encapsulation.bsl == self.bsl)
    }

    /// Every router that can be sent to, ascending.
    pub fn receivers(&self) -> BTreeSet<RouterIx> {
        let decapsulating = self.te_sets.iter().flat_map(|set| {
            set.routers()
                .iter()
                .copied()
                .filter(|&router| set.decap(router).is_some())
        });
        self.bfers.values().copied().chain(decapsulating).collect()
    }

    /// The sets of a BIER-TE sub-domain, by ascending SI; none in BIER.
    pub fn te_sets(&self) -> &[TeSet] {
        &self.te_sets
    }

    /// One of them.
    pub fn te_set(&self, si: Si) -> Option<&TeSet> {
        Some(&self.te_sets[self.te_sets.binary_search_by_key(&si, TeSet::si).ok()?])
    }

    /// The S-BFIRs of a set. One that is not in the set is left out, and so is such a backup.
    pub fn subset_ingresses(&self, set: &TeSet) -> impl Iterator<Item = SubsetIngress> {
        let listed = self
            .sub_domain
            .subsets
            .iter()
            .filter(|subset| subset.si == set.si())
            .flat_map(|subset| &subset.ingresses);
        listed.filter(|ingress| set.contains(ingress.router)).map(
            |&SubsetIngress { router, backup }| SubsetIngress {
                router,
                backup: backup.filter(|&backup| backup != router && set.contains(backup)),
            },
        )
    }

    /// The egress routers, by ascending BFR-id. Of BIER-TE leaves that share one, only the first.
    pub fn bfers(&self) -> impl Iterator<Item = (Bit, RouterIx)> {
        self.bfers.iter().map(|(&bit, &router)| (bit, router))
    }

    /// The egress router with this BFR-id.
    pub fn bfer(&self, bit: Bit) -> Option<RouterIx> {
        self.bfers.get(&bit).copied()
    }

    /// The egress routers of one set, each with the offset of its bit.
    pub(crate) fn bfers_in(&self, si: Si) -> impl Iterator<Item = (usize, RouterIx)> {
        let first = Bit::at(si, 0, self.bsl);
        let in_set = self
            .bfers
            .range(first..=Bit::at(si, self.bsl.bits() - 1, self.bsl));
        in_set.map(move |(bit, &router)| ((bit.0 - first.0) as usize, router))
    }

    /// The sets that hold an egress router, ascending.
    pub fn sets(&self) -> impl Iterator<Item = Si> {
        (0..=u8::MAX)
            .map(Si)
            .filter(|&si| self.bfers_in(si).next().is_some())
    }

    /// The backup egresses that can be used.
    pub fn egress_pairs(&self) -> &[EgressPair] {
        &self.egress_pairs
    }

    /// The one that protects `primary`.
    pub fn egress_pair(&self, primary: RouterIx) -> Option<EgressPair> {
        let at = self
            .egress_pairs
            .binary_search_by_key(&primary, |pair| pair.primary_router);
        Some(self.egress_pairs[at.ok()?])
    }

    /// The routers at which a tunnel can end that is no repair itself, some more than once.
    pub fn tunnel_ends(&self) -> Vec<RouterIx> {
        if self.sub_domain.mode == Mode::Bier {
            let outside = self
                .underlay
                .network()
                .router_ixs()
                .filter(|router| !self.members[router.index()]);
            let beyond = outside
                .flat_map(|router| self.underlay.adjacencies(router))
                .map(|hop| hop.to);
            return beyond.filter(|to| self.members[to.index()]).collect();
        }
        // A PLR that loses a routed neighbour, and a backup S-BFIR, may tunnel to any router of the set.
        let has_tunnels = |set: &&TeSet| {
            set.arcs().iter().any(|arc| arc.forward.link().is_none())
                || self.subset_ingresses(set).next().is_some()
        };
        let sets = self.te_sets.iter().filter(has_tunnels);
        sets.flat_map(TeSet::routers).copied().collect()
    }

    pub(crate) fn view(&self, router: RouterIx) -> Viewpoint<'_> {
        let labels = self.labels();
        let bfrs = self.capabilities.get_or_init(|| {
            let set_of = |(bit, bfer): (Bit, _)| Some((bfer, bit.locate(self.bsl)?.0));
            let sets = self.bfers().filter_map(set_of);
            let mut bfrs = Bfrs::new(self.underlay.network(), labels, &self.bfrs, sets, self.bsl);
            bfrs.marked_sets.extend(self.last_leg_markers.keys());
            let primaries = self.egress_pairs.iter().map(|pair| pair.primary_router);
            bfrs.primary_egresses.extend(primaries);
            bfrs
        });
        Viewpoint {
            underlay: self.underlay,
            labels,
            router,
            bfrs: Some(bfrs),
        }
    }

    /// Whether the BFR `from` can reach the BFR `to` in a shortest-path tunnel: under labels, or in
    /// MPLS-in-UDP.
    pub fn has_tunnel(&self, from: RouterIx, to: RouterIx) -> bool {
        self.view(from).can_tunnel(to)
    }

    /// Whether it can do so with only labels that the routers on the way know.
    pub fn has_label_tunnel(&self, from: RouterIx, to: RouterIx) -> bool {
        self.view(from).can_switch_to(to)
    }

    /// The BIRT of a BFR, with its backups.
    pub fn birt(&self, router: RouterIx) -> Birt {
        let bfers = self.bfers.values().copied();
        Birt::new(self.view(router), self.protection, bfers, |_| true)
    }
}
