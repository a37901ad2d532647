//! Segment routing with MPLS (RFC 8667), and the Router Capability TLV that holds its label blocks.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::SystemId;
use crate::wire::{Bits, Decoded, Encoded, Layout, Reader, Tlvs, Wire, Writer};
use crate::wire::{flags, read_tlv_header, record, tlvs, write_tlv};
use crate::{Msd, Repair, Sid};

flags! {
    /// The flags of a [`RouterCapability`].
    pub struct CapabilityFlags: u8 as 8 {
        /// S: it is flooded across the whole domain.
        const DOMAIN_WIDE = 0x01;
        /// D: it was leaked from level 2 into level 1.
        const DOWN = 0x02;
    }

    /// The flags of a [`LabelBlock`]. A local block has none.
    pub struct BlockFlags: u8 as 8 {
        /// I: the router takes IPv4 in SR-MPLS.
        const IPV4 = 0x80;
        /// V: the router takes IPv6 in SR-MPLS.
        const IPV6 = 0x40;
    }

    /// The flags of a [`PrefixSid`].
    pub struct PrefixSidFlags: u8 as 8 {
        /// R: the prefix was leaked or redistributed.
        const READVERTISED = 0x80;
        /// N: the SID stands for the router.
        const NODE = 0x40;
        /// P: the penultimate hop does not pop it.
        const NO_PHP = 0x20;
        /// E: the penultimate hop swaps it for explicit null.
        const EXPLICIT_NULL = 0x10;
        /// V: it is a label, not an index.
        const VALUE = 0x08;
        /// L: it has local significance.
        const LOCAL = 0x04;
    }

    /// The flags of an [`AdjacencySid`] or a [`LanAdjacencySid`].
    pub struct AdjacencySidFlags: u8 as 8 {
        /// F: it is for IPv6.
        const IPV6 = 0x80;
        /// B: it is eligible for protection.
        const BACKUP = 0x40;
        /// V: it is a label, not an index.
        const VALUE = 0x20;
        /// L: it has local significance.
        const LOCAL = 0x10;
        /// S: it stands for a set of adjacencies.
        const SET = 0x08;
        /// P: it outlasts a restart.
        const PERSISTENT = 0x04;
    }
}

record! {
    /// What a router can do (RFC 7981 section 2).
    pub struct RouterCapability {
        /// The router that it describes.
        router_id: Ipv4Addr,
        /// How far it is flooded.
        flags: CapabilityFlags = default,
        /// The capabilities.
        sub_tlvs: Vec<CapabilitySubTlv> as Tlvs = default,
    }

    /// A block of labels (sections 3.1 and 3.3).
    pub struct LabelBlock {
        /// The address families.
        flags: BlockFlags = default,
        /// The ranges, through which an index counts in this order.
        ranges: Vec<LabelRange>,
    }

    /// Consecutive labels.
    pub struct LabelRange {
        /// How many: 24 bits.
        size: u32 as Bits<24>,
        /// The first.
        first: Sid as SidSubTlv,
    }

    /// The segment of a prefix (section 2.1).
    pub struct PrefixSid {
        /// How it is used.
        flags: PrefixSidFlags,
        /// 0 for shortest paths.
        algorithm: u8,
        /// The segment.
        sid: Sid,
    }

    /// The segment of a link (section 2.2.1).
    pub struct AdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// Its share of the load.
        weight: u8,
        /// The segment.
        sid: Sid,
    }

    /// The segment to one neighbour on a LAN (section 2.2.2).
    pub struct LanAdjacencySid {
        /// How it is used.
        flags: AdjacencySidFlags,
        /// Its share of the load.
        weight: u8,
        /// The neighbour.
        neighbor: SystemId,
        /// The segment.
        sid: Sid,
    }
}

tlvs! {
    /// A sub-TLV of a [`RouterCapability`].
    pub enum CapabilitySubTlv: "sub-TLV" in isis, |cx| {
        /// Type 2, SR-Capabilities: the SRGB.
        SrGlobalBlock(LabelBlock) = 2,
        /// Type 12: it names a router whose ID is 0.0.0.0 (RFC 7981 section 3).
        Ipv6RouterId(Ipv6Addr) = 12,
        /// Type 19.
        SrAlgorithms(Vec<u8>) = 19,
        /// Type 22: the SRLB.
        SrLocalBlock(LabelBlock) = 22,
        /// Type 23 (RFC 8491).
        NodeMsd(Vec<Msd>) = 23,
        /// The code point `isis.repair`.
        Repair(Repair) = cx.types().repair,
    }
}

/// A SID inside a SID/Label sub-TLV (section 2.3).
struct SidSubTlv;

impl SidSubTlv {
    const TYPE: u16 = 1;
}

impl Layout<Sid> for SidSubTlv {
    fn read(input: &mut Reader<'_>) -> Decoded<Sid> {
        let at = input.offset();
        let (code, length) = read_tlv_header(input)?;
        if code != Self::TYPE {
            return Err(input.invalid(at, "the type of a SID/Label sub-TLV", code.into()));
        }
        input.field = "first";
        input.split(length)?.whole(Sid::read)
    }

    fn write(sid: &Sid, out: &mut Writer<'_>) -> Encoded {
        write_tlv(out, "sub-TLV", Self::TYPE, |out| out.put("first", sid))
    }
}
