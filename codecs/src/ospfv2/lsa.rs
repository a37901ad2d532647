//! The LSAs of RFC 2328 appendix A.4, and which body goes with which header.

use std::net::Ipv4Addr;

use super::{ExtendedLinkTlv, ExtendedPrefixTlv, TrafficEngineeringTlv, traffic_engineering};
use crate::ospf::{InformationTlv, LinkType, RouterFlags, lsa_bodies};
use crate::wire::{Bits, Implied, Layout, Skip, Tlvs, record};
use crate::wire::{Decoded, Encoded, Reader, Wire, Writer};

/// The LS types.
pub mod ls_type {
    /// A Router-LSA.
    pub const ROUTER: u16 = 1;
    /// A Network-LSA.
    pub const NETWORK: u16 = 2;
    /// A Summary-LSA for a prefix.
    pub const SUMMARY: u16 = 3;
    /// A Summary-LSA for an AS boundary router.
    pub const ASBR_SUMMARY: u16 = 4;
    /// An AS-external-LSA.
    pub const EXTERNAL: u16 = 5;
    /// An NSSA-LSA.
    pub const NSSA: u16 = 7;
    /// An opaque LSA for one link.
    pub const OPAQUE_LINK: u16 = 9;
    /// An opaque LSA for one area.
    pub const OPAQUE_AREA: u16 = 10;
    /// An opaque LSA for the whole AS.
    pub const OPAQUE_AS: u16 = 11;
}

/// The Link State IDs of opaque LSAs (RFC 5250 section 3).
pub mod opaque {
    use std::net::Ipv4Addr;

    /// The opaque type of Traffic Engineering LSAs (RFC 3630).
    pub const TRAFFIC_ENGINEERING: u8 = 1;
    /// The opaque type of Router Information (RFC 7770).
    pub const ROUTER_INFORMATION: u8 = 4;
    /// The opaque type of Extended Prefix LSAs (RFC 7684).
    pub const EXTENDED_PREFIX: u8 = 7;
    /// The opaque type of Extended Link LSAs (RFC 7684).
    pub const EXTENDED_LINK: u8 = 8;

    /// The Link State ID made of an opaque type and the low 24 bits of `opaque_id`.
    pub fn id(opaque_type: u8, opaque_id: u32) -> Ipv4Addr {
        let [_, a, b, c] = opaque_id.to_be_bytes();
        Ipv4Addr::new(opaque_type, a, b, c)
    }

    /// The opaque type and the opaque ID in a Link State ID.
    pub fn split(id: Ipv4Addr) -> (u8, u32) {
        (id.octets()[0], id.to_bits() & 0xFF_FFFF)
    }
}

lsa_bodies!(V2, |header| (header.ls_type, opaque::split(header.id).0), {
    /// Type 1.
    Router(RouterLsa) = (ls_type::ROUTER, _),
    /// Type 2.
    Network(NetworkLsa) = (ls_type::NETWORK, _),
    /// Types 3 and 4.
    Summary(SummaryLsa) = (ls_type::SUMMARY | ls_type::ASBR_SUMMARY, _),
    /// Types 5 and 7.
    External(ExternalLsa) = (ls_type::EXTERNAL | ls_type::NSSA, _),
    /// Opaque type 4.
    RouterInformation(Vec<InformationTlv> as Tlvs) =
        (ls_type::OPAQUE_LINK..=ls_type::OPAQUE_AS, opaque::ROUTER_INFORMATION),
    /// Opaque type 7.
    ExtendedPrefix(Vec<ExtendedPrefixTlv> as Tlvs) =
        (ls_type::OPAQUE_LINK..=ls_type::OPAQUE_AS, opaque::EXTENDED_PREFIX),
    /// Opaque type 8.
    ExtendedLink(Vec<ExtendedLinkTlv> as Tlvs) =
        (ls_type::OPAQUE_LINK..=ls_type::OPAQUE_AS, opaque::EXTENDED_LINK),
    /// Opaque type 1. A body that does not decode is [`Unknown`](Self::Unknown).
    TrafficEngineering(Vec<TrafficEngineeringTlv> as Tlvs) =
        (ls_type::OPAQUE_AREA, opaque::TRAFFIC_ENGINEERING) if traffic_engineering::decodes,
});

record! {
    /// A router's links in one area.
    pub struct RouterLsa {
        /// The router's roles.
        flags: RouterFlags,
        /// One octet.
        reserved: u8 = default,
        /// The links.
        links: Vec<RouterLink> as Links,
    }

    /// One link of a router.
    pub struct RouterLink {
        /// The neighbour's router ID, the DR's interface address or the stub's address.
        id: Ipv4Addr,
        /// The router's interface address or index, or the stub's mask.
        data: Ipv4Addr,
        /// What the link leads to.
        link_type: LinkType,
        /// The cost.
        metric: u16 as Skip<1>,
        /// The costs in other topologies (RFC 4915), once those for types of service.
        topologies: Vec<TopologyMetric> as Implied = default,
    }

    /// The cost of a link in one topology.
    pub struct TopologyMetric {
        /// The topology.
        mt_id: u8,
        /// One octet.
        reserved: u8 = default,
        /// The cost.
        metric: u16,
    }

    /// The routers on a transit network. The Link State ID is the DR's interface address.
    pub struct NetworkLsa {
        /// The network's mask.
        mask: Ipv4Addr,
        /// Their router IDs.
        routers: Vec<Ipv4Addr>,
    }

    /// A destination in another area, which the Link State ID names.
    pub struct SummaryLsa {
        /// The destination's mask.
        mask: Ipv4Addr,
        /// One octet.
        reserved: u8 = default,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
        /// The costs in other topologies.
        topologies: Vec<SummaryMetric> = default,
    }

    /// The cost of a summary in one topology.
    pub struct SummaryMetric {
        /// The topology.
        mt_id: u8,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
    }

    /// A destination outside OSPF, which the Link State ID names.
    pub struct ExternalLsa {
        /// The destination's mask.
        mask: Ipv4Addr,
        /// The route in the default topology.
        route: ExternalRoute,
        /// The routes in other topologies.
        topologies: Vec<ExternalRoute> = default,
    }

    /// An external route in one topology.
    pub struct ExternalRoute {
        /// E: the metric outweighs any internal cost.
        type_2: bool,
        /// The topology: 7 bits.
        mt_id: u8 as Bits<7> = default,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
        /// Where to send the traffic; 0.0.0.0 for the originator.
        forwarding_address: Ipv4Addr,
        /// A number that OSPF only carries.
        tag: u32 = default,
    }
}

/// A number of links, then the links, each with its number of further metrics.
struct Links;

impl Links {
    /// Where that number lies in a link.
    const COUNT_AT: usize = 9;
}

impl Layout<Vec<RouterLink>> for Links {
    fn read(input: &mut Reader<'_>) -> Decoded<Vec<RouterLink>> {
        let count = u16::read(input)?;
        let link = |_| {
            let start = input.rest();
            let mut link = RouterLink::read(input)?;
            link.topologies = input.repeat(start[Self::COUNT_AT].into())?;
            Ok(link)
        };
        (0..count).map(link).collect()
    }

    fn write(links: &Vec<RouterLink>, out: &mut Writer<'_>) -> Encoded {
        out.field = "the number of links";
        out.bits(16, links.len() as u64)?;
        links.iter().try_for_each(|link| {
            let start = out.offset();
            link.write(out)?;
            out.set_length(start + Self::COUNT_AT, 1, link.topologies.len())?;
            link.topologies.write(out)
        })
    }
}
