//! Who takes part in a sub-domain, and under which BIFT-ids.

use bierguard_codecs::{Bit, Bsl, Label, Si, SubDomainId};
use serde::{Deserialize, Serialize};

use super::{Demand, RouterIx, Subset, TeAdjacency};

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
    /// The BIFT-ids that it accepts. For a BSL that it lacks, it counts as no BFR.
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
