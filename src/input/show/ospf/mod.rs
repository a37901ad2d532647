//! Printed OSPFv2 and OSPFv3 databases: the items that a dialect reads, and the LSAs that they make.

pub(super) mod bird;
pub(super) mod cisco;
mod collector;
mod encode;
pub(super) mod frr_v3;
pub(super) mod junos;
pub(super) mod opaque;
pub(super) mod pieces;
pub(super) mod sros;
pub(super) mod vrp;

use std::hash::Hash;
use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{LinkType, RouterFlags, Version};
use bierguard_codecs::{ospfv2, ospfv3};

pub(super) use self::collector::Collector;
pub(super) use self::encode::encode;
use super::Source;
use super::instances::Entry;
use crate::lsdb::Igp;

/// What a line, or a few, say.
#[derive(Clone)]
pub(super) enum Item<'a> {
    /// The words of a heading that name the process and VRF.
    Instance(&'a str),
    Vrf(&'a str),
    /// Where no heading gives it, an LSA's content does.
    Version(Version),
    /// The LSAs of this area follow, or those of no area.
    Area(Option<Ipv4Addr>),
    /// The external routes that follow are those of an NSSA.
    Nssa,
    /// A table of headers without details follows.
    HeadersOnly,

    /// An LSA starts.
    Start,
    /// A whole OSPFv3 LSA as on the wire.
    Raw(Vec<u8>),
    Age(u16),
    Kind(Kind),
    Id(Ipv4Addr),
    /// A router ID, or a name that the router has looked up.
    Advertiser(String),
    Sequence(u32),
    Checksum(u16),
    Length(u16),

    Flags(RouterFlags),
    /// Those of OSPFv3.
    Options(u8),
    /// How many links or prefixes follow.
    Count(usize),
    Link(Link),
    /// The cost of the link before in another topology.
    TopologyMetric(u8, u16),
    Mask(Ipv4Addr),
    Attached(Ipv4Addr),
    /// That of a summary or an external route.
    Metric(u32),
    IsType2(bool),
    Forwarding(Ipv4Addr),
    Prefix(ospfv3::Prefix),
    /// The kind and ID of the LSA to which the prefixes belong.
    Reference(Kind, Ipv4Addr),
    /// The router that an Inter-Area-Router-LSA leads to.
    Destination(Ipv4Addr),
    Opaque(opaque::Label, String),
    /// The body of an opaque LSA as on the wire.
    OpaqueBody(Vec<u8>),

    /// Something of no use here.
    Nothing,
    Several(Vec<Item<'a>>),
    /// The items that follow stand where this text starts.
    At(&'a str),
    /// The line where this text starts matters, but cannot be read.
    Unreadable(&'a str),
    /// Something is missing.
    Gap(&'static str),
}

/// The LS types of both versions.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Kind {
    Router,
    Network,
    Summary,
    BoundarySummary,
    External,
    Nssa,
    IntraAreaPrefix,
    /// With its LS type.
    Opaque(u16),
    /// One that says nothing of routes.
    Other,
}

#[derive(Clone)]
pub(super) struct Link {
    pub link_type: LinkType,
    /// In OSPFv3, the neighbour's router ID.
    pub id: Ipv4Addr,
    /// In OSPFv3, the interface ID. `None` if the text does not show the interface.
    pub data: Option<Ipv4Addr>,
    /// Only OSPFv3 has it.
    pub neighbor_interface: Option<Ipv4Addr>,
    pub metric: u16,
    pub topologies: Vec<ospfv2::TopologyMetric>,
}

/// The fields of an LSA, as far as they were printed.
#[derive(Default)]
pub(super) struct Lsa {
    pub source: Source,
    version: Option<Version>,
    area: Option<Ipv4Addr>,
    age: u16,
    kind: Option<Kind>,
    id: Option<Ipv4Addr>,
    advertiser: String,
    sequence: Option<u32>,
    checksum: Option<u16>,
    length: Option<u16>,
    flags: RouterFlags,
    options: Option<u8>,
    count: Option<usize>,
    links: Vec<Link>,
    mask: Option<Ipv4Addr>,
    attached: Vec<Ipv4Addr>,
    metric: Option<u32>,
    is_type_2: bool,
    forwarding: Option<Ipv4Addr>,
    prefixes: Vec<ospfv3::Prefix>,
    reference: Option<(Kind, Ipv4Addr)>,
    destination: Option<Ipv4Addr>,
    opaque: Vec<(opaque::Label, String)>,
    opaque_body: Option<Vec<u8>>,
    raw: Option<Vec<u8>>,
    /// How many items it was made of, after its header.
    size: usize,
    /// The file ends in a metric of its last link.
    is_unterminated: bool,
}

impl Lsa {
    pub fn has_body(&self) -> bool {
        self.size > 0
    }

    pub fn igp(&self) -> Igp {
        let is_v3 = match (self.links.first(), self.kind) {
            (Some(link), _) => link.neighbor_interface.is_some(),
            _ if self.mask.is_some() => false,
            _ if !self.prefixes.is_empty() || self.reference.is_some() => true,
            _ if let Some(version) = self.version => version == Version::V3,
            (_, Some(Kind::Router)) => self.id == Some(Ipv4Addr::UNSPECIFIED),
            _ => !self.attached.is_empty() || self.destination.is_some(),
        };
        if is_v3 { Igp::Ospfv3 } else { Igp::Ospfv2 }
    }
}

impl Entry for Lsa {
    fn source(&self) -> &Source {
        &self.source
    }

    fn originator(&self) -> impl Hash {
        &self.advertiser
    }

    fn key(&self) -> impl Hash {
        (self.area, self.kind, self.id)
    }

    fn version(&self) -> (u32, u16) {
        (self.sequence.unwrap_or(0), self.checksum.unwrap_or(0))
    }
}
