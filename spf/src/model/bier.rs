//! Sub-domains, their BFRs, and the BIFT-ids that each BFR accepts.

use std::collections::BTreeSet;

use bierguard_codecs::{Bit, Bsl, Label, Si, SubDomainId};
use serde::{Deserialize, Serialize};

use super::index::RouterIx;
use super::te::{Demand, Subset, TeAction, TeAdjacency};

/// What the bits of a sub-domain stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Egress routers (RFC 8279).
    #[default]
    Bier,
    /// Adjacencies (RFC 9262).
    Te,
}

/// A sub-domain, after the receive rules have removed what is invalid.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SubDomain {
    /// Its number.
    pub id: SubDomainId,
    /// BIER or BIER-TE.
    pub mode: Mode,
    /// Its routers, each once. Any other router of the network is tunnelled over.
    pub bfrs: Vec<Bfr>,
    /// In BIER-TE, every adjacency but the local_decap that each [`Bfr::bfr_id`] stands for.
    pub adjacencies: Vec<TeAdjacency>,
    /// In BIER-TE, the sets that have S-BFIRs.
    pub subsets: Vec<Subset>,
    /// In BIER-TE, how many times its shortest path the way to a receiver may cost. An ingress then
    /// enters a subset at as many S-BFIRs as that takes. With `None` it enters at one.
    pub max_stretch: Option<f64>,
    /// The traffic to verify.
    pub demands: Vec<Demand>,
}

/// A router's part in a sub-domain.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Bfr {
    /// The router.
    pub router: RouterIx,
    /// Its BFR-id, which in BIER-TE is a local_decap BP that leaves may share. `None` if it is transit only.
    pub bfr_id: Option<Bit>,
    /// The BFR-id of the router that delivers in its place, as advertised: it may name no router.
    pub backup_egress: Option<Bit>,
    /// The BIFT-ids that it accepts. At a BSL for which it has none, it is treated as a non-BIER
    /// router.
    pub encapsulations: Vec<Encapsulation>,
}

/// How a BIER packet is framed (RFC 8296 sections 2.1 and 2.2).
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum EncapsulationKind {
    /// The BIFT-id is the bottom MPLS label.
    #[default]
    Mpls,
    /// The BIFT-id is no label.
    NonMpls,
}

/// The BIFT-ids of one router for one BSL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encapsulation {
    /// MPLS or not.
    pub kind: EncapsulationKind,
    /// The BitString length.
    pub bsl: Bsl,
    /// The BIFT-id of SI 0.
    pub first: Label,
    /// The highest SI that has a BIFT-id.
    pub max_si: Si,
}

impl Encapsulation {
    /// The BIFT-id of a set, if it has one.
    #[inline]
    pub fn bift_id(&self, si: Si) -> Option<Label> {
        (si <= self.max_si).then(|| Label(self.first.0 + u32::from(si.0)))
    }
}

impl SubDomain {
    /// A sub-domain with no routers yet.
    pub fn new(id: SubDomainId, mode: Mode) -> Self {
        Self {
            id,
            mode,
            ..Self::default()
        }
    }

    /// The routers that can deliver: those with a BFR-id or another local_decap adjacency.
    pub fn egresses(&self) -> BTreeSet<RouterIx> {
        let with_id = self.bfrs.iter().filter(|bfr| bfr.bfr_id.is_some());
        let decaps = self
            .adjacencies
            .iter()
            .filter(|a| a.action == TeAction::Decap);
        with_id
            .map(|bfr| bfr.router)
            .chain(decaps.map(|a| a.router))
            .collect()
    }

    /// The highest bit that stands for anything, or 1 if none does.
    pub fn highest_bit(&self) -> Bit {
        let ids = self.bfrs.iter().filter_map(|bfr| bfr.bfr_id);
        let bits = self.adjacencies.iter().map(|adjacency| adjacency.bit);
        ids.chain(bits).fold(Bit(1), Bit::max)
    }

    /// Sorts adjacencies and subsets, so that equal sub-domains compare equal. Drops duplicates,
    /// and the adjacencies and S-BFIRs that involve a router that is no BFR.
    pub fn normalize(&mut self) {
        self.drop_non_bfrs();
        let ids = self.bfrs.iter().filter_map(|b| Some((b.router, b.bfr_id?)));
        let ids: BTreeSet<_> = ids.collect();
        self.adjacencies
            .retain(|a| a.action != TeAction::Decap || !ids.contains(&(a.router, a.bit)));
        self.adjacencies.sort();
        self.adjacencies.dedup();
        self.subsets.sort_by_key(|subset| subset.si);
        for subset in &mut self.subsets {
            subset.ingresses.sort();
            subset.ingresses.dedup();
        }
    }

    fn drop_non_bfrs(&mut self) {
        let bfrs: BTreeSet<_> = self.bfrs.iter().map(|bfr| bfr.router).collect();
        self.adjacencies.retain_mut(|adjacency| {
            if let TeAction::Ecmp { members, .. } = &mut adjacency.action {
                members.retain(|member| bfrs.contains(&member.neighbor()));
                match members[..] {
                    [] => return false,
                    [only] => adjacency.action = TeAction::Forward(only),
                    _ => {}
                }
            }
            let neighbors = adjacency.action.forwards().iter().map(|f| f.neighbor());
            neighbors
                .chain([adjacency.router])
                .all(|r| bfrs.contains(&r))
        });
        self.subsets.retain_mut(|subset| {
            subset
                .ingresses
                .retain(|ingress| bfrs.contains(&ingress.router));
            for ingress in &mut subset.ingresses {
                ingress.backup.take_if(|backup| !bfrs.contains(backup));
            }
            !subset.ingresses.is_empty()
        });
    }

    /// The BitString lengths that any of its routers accepts, shortest first.
    pub fn bsls(&self) -> Vec<Bsl> {
        let offered = || self.bfrs.iter().flat_map(|bfr| &bfr.encapsulations);
        Bsl::all()
            .filter(|&bsl| offered().any(|e| e.bsl == bsl))
            .collect()
    }
}

impl Bfr {
    /// A BFR with no backup egress.
    pub fn new(router: RouterIx, bfr_id: Option<Bit>, encapsulations: Vec<Encapsulation>) -> Self {
        Self {
            router,
            bfr_id,
            backup_egress: None,
            encapsulations,
        }
    }
}
