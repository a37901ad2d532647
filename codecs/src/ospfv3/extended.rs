//! The extended LSAs and their TLVs (RFC 8362 sections 3 and 4).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{
    AdjacencySid, InterAreaRouterLsa, LanAdjacencySid, Options, Prefix, PrefixSid, RouterLink,
};
use crate::ospf::{BierInfo, BierTeLink, OtherSubTlv, RouterFlags};
use crate::wire::{Bits, Decoded, Encoded, Layout, Reader, Tlvs, Writer, record, tlvs};
use crate::{Msd, Problem, TeEntry};

tlvs! {
    /// A TLV of any extended LSA. Receivers ignore one that is in the wrong kind of LSA.
    pub enum ExtendedTlv: "TLV" in ospf, |_| {
        /// Type 1.
        RouterLink(RouterLinkTlv) = 1,
        /// Type 2: router IDs.
        AttachedRouters(Vec<Ipv4Addr>) = 2,
        /// Type 3.
        InterAreaPrefix(PrefixTlv) = 3,
        /// Type 4.
        InterAreaRouter(InterAreaRouterTlv) = 4,
        /// Type 5.
        ExternalPrefix(PrefixTlv) = 5,
        /// Type 6.
        IntraAreaPrefix(PrefixTlv) = 6,
        /// Type 7.
        Ipv6LinkLocal(Ipv6AddressTlv) = 7,
        /// Type 8.
        Ipv4LinkLocal(Ipv4AddressTlv) = 8,
    }
}

tlvs! {
    /// A sub-TLV of a [`RouterLinkTlv`].
    pub enum LinkSubTlv: "sub-TLV" in ospf, |cx| {
        /// Type 5 (RFC 8666).
        AdjacencySid(AdjacencySid) = 5,
        /// Type 6 (RFC 8666).
        LanAdjacencySid(LanAdjacencySid) = 6,
        /// Type 9 (RFC 8476).
        LinkMsd(Vec<Msd>) = 9,
        /// The code point `ospfv3.te-link`.
        BierTe(BierTeLink) = cx.types().te_link,
    }
}

tlvs! {
    /// A sub-TLV of a [`PrefixTlv`].
    pub enum PrefixSubTlv: "sub-TLV" in ospf, |cx| {
        /// Type 1: where to send the traffic for an external prefix.
        Ipv6ForwardingAddress(Ipv6AddressTlv) = 1,
        /// Type 2: the same in IPv4.
        Ipv4ForwardingAddress(Ipv4AddressTlv) = 2,
        /// Type 3: the tag of an external prefix.
        RouteTag(RouteTag) = 3,
        /// Type 4 (RFC 8666).
        PrefixSid(PrefixSid) = 4,
        /// The code point `ospfv3.bier`.
        Bier(BierInfo) = cx.types().bier,
        /// The code point `ospfv3.te-entry`.
        TeEntry(TeEntry) = cx.types().te_entry,
    }
}

record! {
    /// An E-Router-LSA.
    pub struct ExtendedRouterLsa {
        /// The router's roles.
        flags: RouterFlags,
        /// The router's options.
        options: Options,
        /// Its links.
        tlvs: Vec<ExtendedTlv> as Tlvs,
    }

    /// An E-Network-LSA.
    pub struct ExtendedNetworkLsa {
        /// One octet.
        reserved: u8 = default,
        /// The options of all its routers together.
        options: Options,
        /// Its routers.
        tlvs: Vec<ExtendedTlv> as Including<2>,
    }

    /// An E-Link-LSA.
    pub struct ExtendedLinkLsa {
        /// The router's priority to be the DR.
        priority: u8,
        /// The router's options.
        options: Options,
        /// Its link-local address and the prefixes of the link.
        tlvs: Vec<ExtendedTlv> as Including<7>,
    }

    /// An E-Intra-Area-Prefix-LSA.
    pub struct ExtendedIntraAreaPrefixLsa {
        /// Two octets.
        reserved: u16 = default,
        /// The LS type of the LSA that the prefixes belong to.
        referenced_ls_type: u16,
        /// Its Link State ID.
        referenced_id: Ipv4Addr,
        /// Its originator.
        referenced_router: Ipv4Addr,
        /// The prefixes.
        tlvs: Vec<ExtendedTlv> as Tlvs,
    }

    /// One link of a router.
    pub struct RouterLinkTlv {
        /// As in a Router-LSA.
        link: RouterLink,
        /// What else is known of it.
        sub_tlvs: Vec<LinkSubTlv> as Tlvs = default,
    }

    /// An intra-area, inter-area or external prefix.
    pub struct PrefixTlv {
        /// Reserved, but for 0x04 in an external prefix: the metric outweighs any internal cost.
        flags: u8 = default,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
        /// The prefix.
        prefix: Prefix,
        /// What else is known of it.
        sub_tlvs: Vec<PrefixSubTlv> as Tlvs = default,
    }

    /// An AS boundary router in another area.
    pub struct InterAreaRouterTlv {
        /// As in an Inter-Area-Router-LSA.
        route: InterAreaRouterLsa,
        /// None is decoded.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// A link-local or forwarding address in IPv6.
    pub struct Ipv6AddressTlv {
        /// The address.
        address: Ipv6Addr,
        /// None is decoded.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The same in IPv4.
    pub struct Ipv4AddressTlv {
        /// The address.
        address: Ipv4Addr,
        /// None is decoded.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The tag of an external prefix.
    pub struct RouteTag {
        /// A number that OSPF only carries.
        tag: u32,
        /// None is decoded.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }
}

/// TLVs among which one of type `TYPE` has to be, or the LSA is malformed (section 5).
pub(super) struct Including<const TYPE: u16>;

impl<const TYPE: u16> Layout<Vec<ExtendedTlv>> for Including<TYPE> {
    fn read(input: &mut Reader<'_>) -> Decoded<Vec<ExtendedTlv>> {
        let tlvs: Vec<_> = Tlvs::read(input)?;
        let (name, is_it): (_, fn(&ExtendedTlv) -> bool) = match TYPE {
            2 => ("Attached-Routers", |tlv| {
                matches!(tlv, ExtendedTlv::AttachedRouters(_))
            }),
            3 => ("Inter-Area-Prefix", |tlv| {
                matches!(tlv, ExtendedTlv::InterAreaPrefix(_))
            }),
            4 => ("Inter-Area-Router", |tlv| {
                matches!(tlv, ExtendedTlv::InterAreaRouter(_))
            }),
            5 => ("External-Prefix", |tlv| {
                matches!(tlv, ExtendedTlv::ExternalPrefix(_))
            }),
            // An LSA does not tell its address family, so either address will do.
            _ => ("Link-Local Address", |tlv| {
                matches!(
                    tlv,
                    ExtendedTlv::Ipv6LinkLocal(_) | ExtendedTlv::Ipv4LinkLocal(_)
                )
            }),
        };
        if !tlvs.iter().any(is_it) {
            return Err(input.error(input.offset(), Problem::Missing(name.into())));
        }
        Ok(tlvs)
    }

    fn write(tlvs: &Vec<ExtendedTlv>, out: &mut Writer<'_>) -> Encoded {
        Tlvs::write(tlvs, out)
    }
}
