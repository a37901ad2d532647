//! The Extended Prefix and Extended Link LSAs (RFC 7684), with the SIDs of RFC 8665.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::ospf::{AdjacencySidFlags, BierInfo, BierTeLink, LinkType, PrefixSidFlags};
use crate::wire::{Bits, Tlvs, flags, record, tlvs};
use crate::{Msd, Sid, TeEntry};

tlvs! {
    /// A TLV of an Extended Prefix LSA.
    pub enum ExtendedPrefixTlv: "TLV" in ospf, |_| {
        /// Type 1.
        Prefix(ExtendedPrefix) = 1,
    }
}

tlvs! {
    /// A sub-TLV of an [`ExtendedPrefix`].
    pub enum PrefixSubTlv: "sub-TLV" in ospf, |cx| {
        /// Type 2 (RFC 8665).
        PrefixSid(PrefixSid) = 2,
        /// Type 9 (RFC 8444).
        Bier(BierInfo) = cx.types().bier,
        /// The code point `ospfv2.te-entry`.
        TeEntry(TeEntry) = cx.types().te_entry,
    }
}

tlvs! {
    /// A TLV of an Extended Link LSA.
    pub enum ExtendedLinkTlv: "TLV" in ospf, |_| {
        /// Type 1.
        Link(ExtendedLink) = 1,
    }
}

tlvs! {
    /// A sub-TLV of an [`ExtendedLink`].
    pub enum LinkSubTlv: "sub-TLV" in ospf, |cx| {
        /// Type 2 (RFC 8665).
        AdjacencySid(AdjacencySid) = 2,
        /// Type 3 (RFC 8665).
        LanAdjacencySid(LanAdjacencySid) = 3,
        /// Type 6 (RFC 8476).
        LinkMsd(Vec<Msd>) = 6,
        /// The code point `ospfv2.te-link`.
        BierTe(BierTeLink) = cx.types().te_link,
    }
}

flags! {
    /// The flags of an [`ExtendedPrefix`].
    pub struct PrefixFlags: u8 as 8 {
        /// A: an inter-area prefix that is attached to the border router in another area.
        const ATTACHED = 0x80;
        /// N: it identifies the router that originated it.
        const NODE = 0x40;
    }
}

record! {
    /// What else is known of a prefix (RFC 7684 section 2.1).
    pub struct ExtendedPrefix {
        /// 0 for any, 1 intra-area, 3 inter-area, 5 external, 7 NSSA.
        route_type: u8,
        /// The length of the prefix.
        prefix_length: u8,
        /// 0 for IPv4, the only family defined.
        family: u8 = default,
        /// The flags.
        flags: PrefixFlags = default,
        /// The address of the prefix.
        address: Ipv4Addr,
        /// The attributes.
        sub_tlvs: Vec<PrefixSubTlv> as Tlvs = default,
    }

    /// What else is known of a link in the Router-LSA (RFC 7684 section 3.1).
    pub struct ExtendedLink {
        /// As in the Router-LSA.
        link_type: LinkType,
        /// Three octets.
        reserved: u32 as Bits<24> = default,
        /// As in the Router-LSA.
        id: Ipv4Addr,
        /// As in the Router-LSA.
        data: Ipv4Addr,
        /// The attributes.
        sub_tlvs: Vec<LinkSubTlv> as Tlvs = default,
    }

    /// The segment of a prefix (RFC 8665 section 5).
    pub struct PrefixSid {
        /// How it is used.
        flags: PrefixSidFlags,
        /// One octet.
        reserved: u8 = default,
        /// The topology.
        mt_id: u8 = default,
        /// 0 for shortest paths.
        algorithm: u8,
        /// The segment.
        sid: Sid,
    }

    /// The segment of a link (RFC 8665 section 6.1).
    pub struct AdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// One octet.
        reserved: u8 = default,
        /// The topology.
        mt_id: u8 = default,
        /// Its share of the load.
        weight: u8,
        /// The segment.
        sid: Sid,
    }

    /// The segment to one neighbour on a LAN (RFC 8665 section 6.2).
    pub struct LanAdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// One octet.
        reserved: u8 = default,
        /// The topology.
        mt_id: u8 = default,
        /// Its share of the load.
        weight: u8,
        /// The neighbour's router ID.
        neighbor: Ipv4Addr,
        /// The segment.
        sid: Sid,
    }
}

impl ExtendedPrefix {
    /// The route type of a prefix in this area.
    pub const INTRA_AREA: u8 = 1;
    /// The route type of a prefix in another area.
    pub const INTER_AREA: u8 = 3;

    /// The prefix, unless its family is not IPv4 or its length is above 32.
    pub fn prefix(&self) -> Option<Ipv4Net> {
        let prefix = Ipv4Net::new(self.address, self.prefix_length).ok();
        prefix.filter(|_| self.family == 0)
    }
}
