//! One sub-domain at one BitString length.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::{Bit, Bsl, Si};

use crate::bift::Bift;
use crate::birt::Birt;
use crate::frr::Viewpoint;
use crate::model::{Bfr, Encapsulation, RouterIx, SubDomain};
use crate::options::{Procedure, Protection};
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
    egress_pairs: Vec<EgressPair>,
}

/// A primary egress and the backup that delivers in its place. Both are in one set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EgressPair {
    /// The BFR-id of the primary.
    pub primary: Bit,
    /// The BFR-id of the backup.
    pub backup: Bit,
    /// A bit that no router has. An ingress sets it when the packet is for both, and it travels with
    /// the primary's bit, so that a PLR knows that the backup is served already. `None` under
    /// [`Procedure::Draft`], and when the set has no bit to spare.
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
        let members = bfrs.iter().map(Option::is_some).collect();
        let mut domain = Self {
            underlay,
            sub_domain,
            bsl,
            protection,
            bfrs,
            members,
            bfers,
            egress_pairs: Vec::new(),
        };
        domain.egress_pairs = domain.pair_egresses();
        domain
    }

    fn pair_egresses(&self) -> Vec<EgressPair> {
        let mut taken: BTreeSet<Bit> = self
            .sub_domain
            .bfrs
            .iter()
            .filter_map(|bfr| bfr.bfr_id)
            .collect();
        let set = |bit: Bit| bit.locate(self.bsl).map(|(si, _)| si);
        let pair = |(primary, router)| {
            let backup = self.bfr(router)?.backup_egress?;
            let si = set(primary)?;
            if backup == primary || set(backup) != Some(si) || !self.bfers.contains_key(&backup) {
                return None;
            }
            let mut spare = (0..self.bsl.bits())
                .rev()
                .map(|offset| Bit::at(si, offset, self.bsl));
            let marker = match self.protection.procedure {
                Procedure::Exact => spare.find(|&bit| taken.insert(bit)),
                Procedure::Draft => None,
            };
            Some(EgressPair {
                primary,
                backup,
                marker,
            })
        };
        self.bfers().filter_map(pair).collect()
    }

    /// The routes that it runs on.
    pub fn underlay(&self) -> &'a Underlay<'a> {
        self.underlay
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

    /// The egress routers, by ascending BFR-id.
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

    /// The backup egresses that can be used, by the primary's BFR-id.
    pub fn egress_pairs(&self) -> &[EgressPair] {
        &self.egress_pairs
    }

    /// The BFRs at which a tunnel over routers that are no BFRs can end.
    pub fn tunnel_ends(&self) -> impl Iterator<Item = RouterIx> {
        let outside = self
            .underlay
            .network()
            .router_ixs()
            .filter(|router| !self.members[router.index()]);
        outside
            .flat_map(|router| self.underlay.adjacencies(router))
            .map(|hop| hop.to)
            .filter(|to| self.members[to.index()])
    }

    /// The BIRT of a BFR, with its backups.
    pub fn birt(&self, router: RouterIx) -> Birt {
        let view = Viewpoint {
            underlay: self.underlay,
            router,
            members: Some(&self.members),
        };
        Birt::new(view, self.protection, self.bfers.values().copied(), |_| {
            true
        })
    }

    /// The BIFT of a BFR, with its backups.
    pub fn bift(&self, router: RouterIx) -> Bift {
        Bift::new(self, self.birt(router))
    }
}
