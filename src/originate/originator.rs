//! What one router says about itself, in terms common to the three IGPs.

use std::net::Ipv4Addr;

use bierguard_codecs::{BfrId, Label, RepairFlags, SubDomainId, TeEntry};
use bierguard_spf::model::{Encapsulation, LabelRange, PrefixSid};
use ipnet::{IpNet, Ipv4Net};

use super::Error;

/// How a router is known in IS-IS and in OSPF.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The IS-IS system ID.
    pub system_id: [u8; 6],
    /// The OSPF router ID, which IS-IS carries too.
    pub router_id: Ipv4Addr,
}

/// Everything that one router advertises. It needs no knowledge beyond the router's own links.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Originator {
    /// Its IDs.
    pub identity: Identity,
    /// Its hostname.
    pub hostname: Option<String>,
    /// Whether it asks not to carry transit traffic.
    pub overloaded: bool,
    /// Its BFR-prefix or loopback. BIER and the prefix SID are advertised with it.
    pub prefix: Option<IpNet>,
    /// It routes IPv4 and IPv6, and not only the family of [`prefix`](Self::prefix).
    pub is_dual_stack: bool,
    /// The metric of [`prefix`](Self::prefix).
    pub prefix_cost: u32,
    /// The SID of [`prefix`](Self::prefix).
    pub prefix_sid: Option<PrefixSid>,
    /// Whether the hop before must swap that SID for explicit null.
    pub explicit_null: bool,
    /// Its node MSD: the most labels that it can impose.
    pub max_labels: Option<u8>,
    /// For the Repair TLV.
    pub repair: Option<RepairFlags>,
    /// Its segment routing global block.
    pub srgb: Vec<LabelRange>,
    /// Its sub-domains.
    pub bier: Vec<Membership>,
    /// For the Backup Egress TLV: the BFR-id of its backup in BIER.
    pub backup_bfr_id: Option<BfrId>,
    /// For the Backup Egress BP TLV: the local_decap BP of its backup in BIER-TE.
    pub backup_bp: Option<u16>,
    /// What else it has in BIER-TE. A target's interface is an [`Interface::number`].
    pub te_entries: Vec<TeEntry>,
    /// Its interfaces that have neighbours.
    pub ports: Vec<Port>,
}

/// A router's part in one sub-domain.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    /// The sub-domain.
    pub sub_domain: SubDomainId,
    /// Its BFR-id; 0 if it has none.
    pub bfr_id: BfrId,
    /// The BIFT-ids that it accepts.
    pub encapsulations: Vec<Encapsulation>,
}

/// One router's interface on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    /// The router.
    pub router: Identity,
    /// Its number in that router, from 1. On a LAN, that of the DIS numbers the pseudonode.
    pub number: u32,
    /// Its address and subnet, which OSPFv2 needs.
    pub address: Ipv4Net,
}

/// An interface, with what lies beyond it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Port {
    /// This end.
    pub local: Interface,
    /// The far end; on a LAN the designated router's interface, which may be [`local`](Self::local).
    pub remote: Interface,
    /// The cost of sending; `None` if shortest paths must not leave here.
    pub cost: Option<u32>,
    /// The kind of link.
    pub medium: Medium,
    /// The adjacency SIDs, each with the neighbour that it leads to.
    pub sids: Vec<(Identity, Label)>,
    /// The BIER-TE bit of each sub-domain: away from this router on a link, towards it on a LAN.
    pub te_bits: Vec<(SubDomainId, u16)>,
}

/// The kind of link that a port is on.
#[derive(Clone, Debug, PartialEq)]
pub enum Medium {
    /// A point-to-point link.
    PointToPoint,
    /// A LAN that another router speaks for.
    Lan,
    /// A LAN that this router speaks for, with every router on it.
    DesignatedLan(Vec<Identity>),
}

impl Originator {
    /// A router that advertises nothing but its existence.
    pub fn new(identity: Identity) -> Self {
        Self {
            identity,
            hostname: None,
            overloaded: false,
            prefix: None,
            is_dual_stack: false,
            prefix_cost: 0,
            prefix_sid: None,
            explicit_null: false,
            max_labels: None,
            repair: None,
            srgb: Vec::new(),
            bier: Vec::new(),
            backup_bfr_id: None,
            backup_bp: None,
            te_entries: Vec::new(),
            ports: Vec::new(),
        }
    }

    pub(super) fn name(&self) -> String {
        let id = || self.identity.router_id.to_string();
        self.hostname.clone().unwrap_or_else(id)
    }

    pub(super) fn unfit(&self, reason: impl ToString) -> Error {
        Error::Unfit {
            router: self.name(),
            reason: reason.to_string(),
        }
    }
}

impl Membership {
    /// Its encapsulations, with MPLS first: freeRtr reads no further than the first.
    pub(super) fn mpls_first(&self) -> impl Iterator<Item = Encapsulation> + use<> {
        let mut sorted = self.encapsulations.clone();
        sorted.sort_by_key(|encapsulation| encapsulation.kind);
        sorted.into_iter()
    }
}

impl Port {
    /// A port with no adjacency SIDs or BIER-TE bits.
    pub fn new(local: Interface, remote: Interface, cost: Option<u32>, medium: Medium) -> Self {
        Self {
            local,
            remote,
            cost,
            medium,
            sids: Vec::new(),
            te_bits: Vec::new(),
        }
    }

    /// For each BIER-TE link sub-TLV: the sub-domain, this end's BP and the pseudonode's.
    pub(super) fn te_links(&self) -> impl Iterator<Item = (SubDomainId, u16, u16)> {
        self.te_bits.iter().map(|&(id, bp)| match self.medium {
            Medium::PointToPoint => (id, bp, 0),
            Medium::Lan | Medium::DesignatedLan(_) => (id, 0, bp),
        })
    }
}
