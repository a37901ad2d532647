//! Neighbours and prefixes: narrow, wide and multi-topology.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::{AdjacencySid, BierInfo, BierTeLink, LanAdjacencySid, NodeId, PrefixSid};
use crate::wire::{Bits, Decoded, Encoded, Layout, Prefixed, Reader, Tlvs, Wire, Writer};
use crate::wire::{flags, is_default, read_prefix, record, tlvs, write_prefix};
use crate::{DecodeError, Msd, Octets, TeEntry};

record! {
    /// Neighbours with narrow metrics.
    pub struct IsReach {
        /// 1 if the links are level 2 paths that repair an area.
        virtual_flag: u8 = default,
        /// The neighbours.
        neighbors: Vec<NarrowNeighbor>,
    }

    /// A neighbour with a narrow metric.
    pub struct NarrowNeighbor {
        /// The two bits above the metric.
        reserved: u8 as Bits<2> = default,
        /// The default metric: 6 bits.
        metric: u8 as Bits<6>,
        /// The delay, expense and error metrics. 0x808080 says that there are none.
        other_metrics: u32 as Bits<24>,
        /// The neighbour.
        id: NodeId,
    }

    /// A prefix with a narrow metric (RFC 5302 section 2).
    pub struct NarrowPrefix {
        /// It was leaked from level 2 into level 1.
        down: bool = default,
        /// The metric is external.
        external_metric: bool = default,
        /// The default metric: 6 bits.
        metric: u8 as Bits<6>,
        /// The delay, expense and error metrics. 0x808080 says that there are none.
        other_metrics: u32 as Bits<24>,
        /// The address.
        address: Ipv4Addr,
        /// The mask, which need not be contiguous.
        mask: Ipv4Addr,
    }

    /// A neighbour with a wide metric (RFC 5305 section 3).
    pub struct Neighbor {
        /// The neighbour.
        id: NodeId,
        /// The metric: 24 bits.
        metric: u32 as Bits<24>,
        /// What else is known of the link.
        sub_tlvs: Vec<NeighborSubTlv> as Prefixed<Tlvs> = default,
    }

    /// The two ends of an unnumbered link.
    pub struct LinkIds {
        /// The sender's number for the link.
        local: u32,
        /// The neighbour's number for it; 0 if unknown.
        remote: u32,
    }

    /// The shared-risk link groups of one link (RFC 5307 section 1.4).
    pub struct SharedRisk {
        /// The neighbour.
        neighbor: NodeId,
        /// Seven bits.
        reserved: u8 as Bits<7> = default,
        /// The two ends are addresses. Otherwise they are the numbers of [`LinkIds`].
        numbered: bool,
        /// The sender's end.
        local: Ipv4Addr,
        /// The neighbour's end.
        remote: Ipv4Addr,
        /// The groups.
        groups: Vec<u32>,
    }

    /// The neighbours in one topology.
    pub struct MtIsReach {
        /// Four bits.
        reserved: u8 as Bits<4> = default,
        /// The topology: 12 bits.
        mt_id: u16 as Bits<12>,
        /// The neighbours.
        neighbors: Vec<Neighbor>,
    }

    /// The IPv4 prefixes in one topology.
    pub struct MtIpv4Reach {
        /// Four bits.
        reserved: u8 as Bits<4> = default,
        /// The topology: 12 bits.
        mt_id: u16 as Bits<12>,
        /// The prefixes.
        prefixes: Vec<Ipv4Prefix>,
    }

    /// The IPv6 prefixes in one topology.
    pub struct MtIpv6Reach {
        /// Four bits.
        reserved: u8 as Bits<4> = default,
        /// The topology: 12 bits.
        mt_id: u16 as Bits<12>,
        /// The prefixes.
        prefixes: Vec<Ipv6Prefix>,
    }

    /// The attributes of a prefix (RFC 7794 section 2.1).
    pub struct PrefixAttributes {
        /// The first octet of flags.
        flags: PrefixFlags,
        /// Any further octets.
        more: Octets = default,
    }
}

flags! {
    /// The flags of [`PrefixAttributes`].
    pub struct PrefixFlags: u8 as 8 {
        /// X: it comes from another protocol.
        const EXTERNAL = 0x80;
        /// R: it was leaked from another level.
        const READVERTISED = 0x40;
        /// N: it identifies the router that originated it.
        const NODE = 0x20;
        /// A: several routers may advertise it (RFC 9352).
        const ANYCAST = 0x08;
    }
}

tlvs! {
    /// A sub-TLV of a [`Neighbor`].
    pub enum NeighborSubTlv: "sub-TLV" in isis, |cx| {
        /// Type 4.
        LinkIds(LinkIds) = 4,
        /// Type 6 (RFC 5305).
        Ipv4InterfaceAddress(Ipv4Addr) = 6,
        /// Type 8 (RFC 5305).
        Ipv4NeighborAddress(Ipv4Addr) = 8,
        /// Type 12.
        Ipv6InterfaceAddress(Ipv6Addr) = 12,
        /// Type 13.
        Ipv6NeighborAddress(Ipv6Addr) = 13,
        /// Type 15 (RFC 8491).
        LinkMsd(Vec<Msd>) = 15,
        /// Type 31 (RFC 8667).
        AdjacencySid(AdjacencySid) = 31,
        /// Type 32 (RFC 8667).
        LanAdjacencySid(LanAdjacencySid) = 32,
        /// The code point `isis.te-link`.
        BierTe(BierTeLink) = cx.types().te_link,
    }
}

tlvs! {
    /// A sub-TLV of an [`Ipv4Prefix`] or an [`Ipv6Prefix`].
    pub enum PrefixSubTlv: "sub-TLV" in isis, |cx| {
        /// Type 3 (RFC 8667).
        PrefixSid(PrefixSid) = 3,
        /// Type 4 (RFC 7794).
        Attributes(PrefixAttributes) = 4,
        /// Type 11: the router that first advertised the prefix (RFC 7794).
        Ipv4SourceRouterId(Ipv4Addr) = 11,
        /// Type 12: the same in IPv6.
        Ipv6SourceRouterId(Ipv6Addr) = 12,
        /// Type 32 (RFC 8401).
        Bier(BierInfo) = cx.types().bier,
        /// The code point `isis.te-entry`.
        TeEntry(TeEntry) = cx.types().te_entry,
    }
}

/// An IPv4 prefix with a wide metric (RFC 5305 section 4).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ipv4Prefix {
    /// The prefix, with any host bits that its last octet had.
    pub prefix: Ipv4Net,
    /// The metric.
    pub metric: u32,
    /// It was leaked from level 2 into level 1.
    #[serde(default, skip_serializing_if = "is_default")]
    pub down: bool,
    /// What else is known of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sub_tlvs: Vec<PrefixSubTlv>,
    /// A length of sub-TLVs is sent even if there are none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub empty_sub_tlvs: bool,
}

/// An IPv6 prefix (RFC 5308 section 2).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ipv6Prefix {
    /// The prefix, with any host bits that its last octet had.
    pub prefix: Ipv6Net,
    /// The metric.
    pub metric: u32,
    /// It was leaked from level 2 into level 1.
    #[serde(default, skip_serializing_if = "is_default")]
    pub down: bool,
    /// It comes from another protocol.
    #[serde(default, skip_serializing_if = "is_default")]
    pub external: bool,
    /// Five bits.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reserved: u8,
    /// What else is known of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sub_tlvs: Vec<PrefixSubTlv>,
    /// A length of sub-TLVs is sent even if there are none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub empty_sub_tlvs: bool,
}

fn read_sub_tlvs(input: &mut Reader<'_>, present: bool) -> Decoded<Vec<PrefixSubTlv>> {
    if !present {
        return Ok(Vec::new());
    }
    input.field = "sub_tlvs";
    Prefixed::<Tlvs>::read(input)
}

impl Wire for Ipv4Prefix {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let metric = input.get("metric")?;
        let at = input.offset();
        let control: u8 = input.get("prefix length")?;
        let (present, length) = (control & 0x40 != 0, control & 0x3F);
        let address = read_prefix::<4>(input, (at, length), 1)?;
        let sub_tlvs = read_sub_tlvs(input, present)?;
        Ok(Self {
            prefix: Ipv4Net::new_assert(address.into(), length),
            metric,
            down: control & 0x80 != 0,
            empty_sub_tlvs: present && sub_tlvs.is_empty(),
            sub_tlvs,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let present = self.empty_sub_tlvs || !self.sub_tlvs.is_empty();
        self.metric.write(out)?;
        self.down.write(out)?;
        present.write(out)?;
        out.bits(6, self.prefix.prefix_len().into())?;
        write_prefix(out, self.prefix.into(), 1)?;
        if present {
            Prefixed::<Tlvs>::write(&self.sub_tlvs, out)?;
        }
        Ok(())
    }

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        Tlvs::faults(&self.sub_tlvs, found);
    }
}

impl Wire for Ipv6Prefix {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let metric = input.get("metric")?;
        let control: u8 = input.get("flags")?;
        let present = control & 0x20 != 0;
        let (at, length) = (input.offset(), input.get("prefix length")?);
        let address = read_prefix::<16>(input, (at, length), 1)?;
        let sub_tlvs = read_sub_tlvs(input, present)?;
        Ok(Self {
            prefix: Ipv6Net::new_assert(address.into(), length),
            metric,
            down: control & 0x80 != 0,
            external: control & 0x40 != 0,
            reserved: control & 0x1F,
            empty_sub_tlvs: present && sub_tlvs.is_empty(),
            sub_tlvs,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let present = self.empty_sub_tlvs || !self.sub_tlvs.is_empty();
        self.metric.write(out)?;
        self.down.write(out)?;
        self.external.write(out)?;
        present.write(out)?;
        out.field = "reserved";
        out.bits(5, self.reserved.into())?;
        self.prefix.prefix_len().write(out)?;
        write_prefix(out, self.prefix.into(), 1)?;
        if present {
            Prefixed::<Tlvs>::write(&self.sub_tlvs, out)?;
        }
        Ok(())
    }

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        Tlvs::faults(&self.sub_tlvs, found);
    }
}
