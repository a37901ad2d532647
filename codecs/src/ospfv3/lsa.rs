//! The LSAs of RFC 5340 appendix A.4, and which body goes with which header.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::extended::Including;
use super::{
    ExtendedIntraAreaPrefixLsa, ExtendedLinkLsa, ExtendedNetworkLsa, ExtendedRouterLsa,
    ExtendedTlv, Options, Prefix,
};
use crate::EncodeError;
use crate::ospf::{InformationTlv, LinkType, RouterFlags, lsa_bodies};
use crate::wire::{Bits, Layout, Skip, Tlvs, is_default, record};
use crate::wire::{Decoded, Encoded, Reader, Wire, Writer};

/// The LS types, with their U and scope bits.
pub mod ls_type {
    /// A Router-LSA.
    pub const ROUTER: u16 = 0x2001;
    /// A Network-LSA.
    pub const NETWORK: u16 = 0x2002;
    /// An Inter-Area-Prefix-LSA.
    pub const INTER_AREA_PREFIX: u16 = 0x2003;
    /// An Inter-Area-Router-LSA.
    pub const INTER_AREA_ROUTER: u16 = 0x2004;
    /// An AS-External-LSA.
    pub const EXTERNAL: u16 = 0x4005;
    /// An NSSA-LSA.
    pub const NSSA: u16 = 0x2007;
    /// A Link-LSA.
    pub const LINK: u16 = 0x0008;
    /// An Intra-Area-Prefix-LSA.
    pub const INTRA_AREA_PREFIX: u16 = 0x2009;
    /// Router Information for one link.
    pub const ROUTER_INFORMATION_LINK: u16 = 0x800C;
    /// Router Information for one area.
    pub const ROUTER_INFORMATION_AREA: u16 = 0xA00C;
    /// Router Information for the whole AS.
    pub const ROUTER_INFORMATION_AS: u16 = 0xC00C;
    /// An E-Router-LSA.
    pub const E_ROUTER: u16 = 0xA021;
    /// An E-Network-LSA.
    pub const E_NETWORK: u16 = 0xA022;
    /// An E-Inter-Area-Prefix-LSA.
    pub const E_INTER_AREA_PREFIX: u16 = 0xA023;
    /// An E-Inter-Area-Router-LSA.
    pub const E_INTER_AREA_ROUTER: u16 = 0xA024;
    /// An E-AS-External-LSA.
    pub const E_EXTERNAL: u16 = 0xC025;
    /// An E-NSSA-LSA.
    pub const E_NSSA: u16 = 0xA027;
    /// An E-Link-LSA.
    pub const E_LINK: u16 = 0x8028;
    /// An E-Intra-Area-Prefix-LSA.
    pub const E_INTRA_AREA_PREFIX: u16 = 0xA029;

    /// An LS type without its U and scope bits. This alone decides the layout of the body.
    pub(crate) fn function_code(ls_type: u16) -> u16 {
        ls_type & 0x1FFF
    }
}

lsa_bodies!(V3, |header| ls_type::function_code(header.ls_type), {
    /// Function code 1.
    Router(RouterLsa) = 1,
    /// Function code 2.
    Network(NetworkLsa) = 2,
    /// Function code 3.
    InterAreaPrefix(InterAreaPrefixLsa) = 3,
    /// Function code 4.
    InterAreaRouter(InterAreaRouterLsa) = 4,
    /// Function codes 5 and 7.
    External(ExternalLsa) = 5 | 7,
    /// Function code 8.
    Link(LinkLsa) = 8,
    /// Function code 9.
    IntraAreaPrefix(IntraAreaPrefixLsa as CountedPrefixes) = 9,
    /// Function code 12.
    RouterInformation(Vec<InformationTlv> as Tlvs) = 12,
    /// Function code 33.
    ExtendedRouter(ExtendedRouterLsa) = 33,
    /// Function code 34.
    ExtendedNetwork(ExtendedNetworkLsa) = 34,
    /// Function code 35.
    ExtendedInterAreaPrefix(Vec<ExtendedTlv> as Including<3>) = 35,
    /// Function code 36.
    ExtendedInterAreaRouter(Vec<ExtendedTlv> as Including<4>) = 36,
    /// Function codes 37 and 39.
    ExtendedExternal(Vec<ExtendedTlv> as Including<5>) = 37 | 39,
    /// Function code 40.
    ExtendedLink(ExtendedLinkLsa) = 40,
    /// Function code 41.
    ExtendedIntraAreaPrefix(ExtendedIntraAreaPrefixLsa) = 41,
});

record! {
    /// Some or all of a router's links in one area.
    pub struct RouterLsa {
        /// The router's roles.
        flags: RouterFlags,
        /// The router's options.
        options: Options,
        /// The links.
        links: Vec<RouterLink>,
    }

    /// One link of a router.
    #[derive(Copy)]
    pub struct RouterLink {
        /// What the link leads to.
        link_type: LinkType,
        /// One octet.
        reserved: u8 = default,
        /// The cost.
        metric: u16,
        /// The router's number for the interface.
        interface_id: u32,
        /// The number that the neighbour, or the DR, has for its own.
        neighbor_interface_id: u32,
        /// The router ID of the neighbour, or of the DR.
        neighbor: Ipv4Addr,
    }

    /// The routers on a transit network. The Link State ID is the DR's interface ID.
    pub struct NetworkLsa {
        /// One octet.
        reserved: u8 = default,
        /// The options of all of them together.
        options: Options,
        /// Their router IDs.
        routers: Vec<Ipv4Addr>,
    }

    /// A prefix in another area.
    pub struct InterAreaPrefixLsa {
        /// One octet.
        reserved: u8 = default,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
        /// The prefix.
        prefix: Prefix,
    }

    /// An AS boundary router in another area.
    pub struct InterAreaRouterLsa {
        /// One octet.
        before_options: u8 = default,
        /// That router's options.
        options: Options,
        /// One octet.
        before_metric: u8 = default,
        /// The cost: 24 bits.
        metric: u32 as Bits<24>,
        /// Its router ID.
        router: Ipv4Addr,
    }

    /// A router's addresses on one link.
    pub struct LinkLsa {
        /// The router's priority to be the DR.
        priority: u8,
        /// The router's options.
        options: Options,
        /// Its link-local address.
        address: Ipv6Addr,
        /// The prefixes of the link.
        prefixes: Vec<Prefix> as CountedPrefixes,
    }

    /// The prefixes of a router or a transit network.
    pub struct IntraAreaPrefixLsa {
        /// The LS type of the Router-LSA or Network-LSA that they belong to.
        referenced_ls_type: u16 as Skip<2>,
        /// Its Link State ID.
        referenced_id: Ipv4Addr,
        /// Its originator.
        referenced_router: Ipv4Addr,
        /// The prefixes, each with its metric.
        prefixes: Vec<Prefix>,
    }
}

/// Prefixes whose number is given ahead of them.
struct CountedPrefixes;

impl Layout<Vec<Prefix>> for CountedPrefixes {
    fn read(input: &mut Reader<'_>) -> Decoded<Vec<Prefix>> {
        let count = u32::read(input)?;
        input.repeat(count)
    }

    fn write(prefixes: &Vec<Prefix>, out: &mut Writer<'_>) -> Encoded {
        out.bits(32, prefixes.len() as u64)?;
        prefixes.write(out)
    }
}

impl Layout<IntraAreaPrefixLsa> for CountedPrefixes {
    fn read(input: &mut Reader<'_>) -> Decoded<IntraAreaPrefixLsa> {
        const FIELD: &str = "number of prefixes";
        let at = input.offset();
        let count = usize::from(input.clone().get::<u16>(FIELD)?);
        let lsa = IntraAreaPrefixLsa::read(input)?;
        if lsa.prefixes.len() != count {
            return Err(input.invalid(at, FIELD, count));
        }
        Ok(lsa)
    }

    fn write(lsa: &IntraAreaPrefixLsa, out: &mut Writer<'_>) -> Encoded {
        let at = out.offset();
        lsa.write(out)?;
        out.set_length(at, 2, lsa.prefixes.len())
    }
}

/// A destination outside OSPF.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExternalLsa {
    /// Five bits.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reserved: u8,
    /// E: the metric outweighs any internal cost.
    pub type_2: bool,
    /// The cost: 24 bits.
    pub metric: u32,
    /// The prefix. Its `metric` is the referenced LS type.
    pub prefix: Prefix,
    /// Where to send the traffic, if not to the originator.
    #[serde(default, skip_serializing_if = "is_default")]
    pub forwarding_address: Option<Ipv6Addr>,
    /// A number that OSPF only carries.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tag: Option<u32>,
    /// There exactly when the referenced LS type is not 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub referenced_id: Option<Ipv4Addr>,
}

impl Wire for ExternalLsa {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let flags: u8 = input.get("flags")?;
        input.field = "metric";
        let metric = input.bits(24)?;
        let prefix = Prefix::read(input)?;
        let (forwarded, tagged) = (flags & 0x02 != 0, flags & 0x01 != 0);
        let refers = prefix.metric != 0;
        Ok(Self {
            reserved: flags >> 3,
            type_2: flags & 0x04 != 0,
            metric,
            prefix,
            forwarding_address: forwarded
                .then(|| input.get("forwarding_address"))
                .transpose()?,
            tag: tagged.then(|| input.get("tag")).transpose()?,
            referenced_id: refers.then(|| input.get("referenced_id")).transpose()?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        if self.referenced_id.is_some() != (self.prefix.metric != 0) {
            return Err(EncodeError::new(
                "referenced_id goes with a referenced LS type in the prefix's metric",
            ));
        }
        out.field = "reserved";
        out.bits(5, self.reserved.into())?;
        self.type_2.write(out)?;
        self.forwarding_address.is_some().write(out)?;
        self.tag.is_some().write(out)?;
        out.field = "metric";
        out.bits(24, self.metric.into())?;
        self.prefix.write(out)?;
        self.forwarding_address.map_or(Ok(()), |to| to.write(out))?;
        self.tag.map_or(Ok(()), |tag| tag.write(out))?;
        self.referenced_id.map_or(Ok(()), |id| id.write(out))
    }
}
