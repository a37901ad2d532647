//! The top-level TLVs, and the values of those that describe no reachability.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::{
    AreaAddress, BackupEgress, BackupEgressBp, Ipv4Prefix, Ipv6Prefix, IsReach, LspId, MacAddress,
    MtIpv4Reach, MtIpv6Reach, MtIsReach, NarrowPrefix, Neighbor, RouterCapability, SharedRisk,
    SystemId,
};
use crate::wire::{self, Bits, Context, Decoded, Encoded, Protocol, Reader, Wire, Writer};
use crate::wire::{record, tlvs};
use crate::{CodePoints, EncodeError, Hostname, Octets};

/// IPv4 in [`Tlv::Protocols`].
pub const NLPID_IPV4: u8 = 0xCC;
/// IPv6 in [`Tlv::Protocols`].
pub const NLPID_IPV6: u8 = 0x8E;

tlvs! {
    /// A top-level TLV of any PDU.
    pub enum Tlv: "TLV" in isis, |cx| {
        /// Type 1: the sender's areas.
        AreaAddresses(Vec<AreaAddress>) = 1,
        /// Type 2: neighbours with narrow metrics.
        IsReach(IsReach) = 2,
        /// Type 6: the routers heard on a LAN.
        LanNeighbors(Vec<MacAddress>) = 6,
        /// Type 8.
        Padding(Padding) = 8,
        /// Type 9: the content of a CSNP or PSNP.
        LspEntries(Vec<LspEntry>) = 9,
        /// Type 10 (RFC 5304, RFC 5310).
        Authentication(Authentication) = 10,
        /// Type 13 (RFC 6232).
        PurgeOriginator(PurgeOriginator) = 13,
        /// Type 14: the size of the largest LSP that the sender originates.
        LspBufferSize(u16) = 14,
        /// Type 22: neighbours with wide metrics (RFC 5305).
        ExtendedIsReach(Vec<Neighbor>) = 22,
        /// Type 128: internal prefixes with narrow metrics (RFC 1195).
        IpInternalReach(Vec<NarrowPrefix>) = 128,
        /// Type 129: NLPIDs (RFC 1195).
        Protocols(Vec<u8>) = 129,
        /// Type 130: external prefixes with narrow metrics (RFC 1195).
        IpExternalReach(Vec<NarrowPrefix>) = 130,
        /// Type 132: interface addresses (RFC 1195).
        Ipv4Addresses(Vec<Ipv4Addr>) = 132,
        /// Type 134 (RFC 5305).
        RouterId(Ipv4Addr) = 134,
        /// Type 135: prefixes with wide metrics (RFC 5305).
        ExtendedIpReach(Vec<Ipv4Prefix>) = 135,
        /// Type 137 (RFC 5301).
        Hostname(Hostname) = 137,
        /// Type 138 (RFC 5307).
        SharedRisk(SharedRisk) = 138,
        /// Type 140.
        Ipv6RouterId(Ipv6Addr) = 140,
        /// Type 222 (RFC 5120).
        MtIsReach(MtIsReach) = 222,
        /// Type 229: the sender's topologies (RFC 5120).
        Topologies(Vec<Topology>) = 229,
        /// Type 232: interface addresses (RFC 5308).
        Ipv6Addresses(Vec<Ipv6Addr>) = 232,
        /// Type 235 (RFC 5120).
        MtIpv4Reach(MtIpv4Reach) = 235,
        /// Type 236 (RFC 5308).
        Ipv6Reach(Vec<Ipv6Prefix>) = 236,
        /// Type 237 (RFC 5120).
        MtIpv6Reach(MtIpv6Reach) = 237,
        /// Type 240 (RFC 5303).
        ThreeWay(ThreeWay) = 240,
        /// Type 242 (RFC 7981).
        RouterCapability(RouterCapability) = 242,
        /// Type 243: the flooding scopes that the sender supports (RFC 7356).
        FloodingScopes(Vec<u8>) = 243,
        /// The code point `isis.backup-egress-bp`.
        BackupEgressBp(BackupEgressBp) = cx.types().backup_egress_bp,
        /// The code point `isis.backup-egress`.
        BackupEgress(BackupEgress) = cx.types().backup_egress,
    }
}

impl Tlv {
    /// The octets that it takes as a standard TLV, for cutting an LSP into fragments.
    /// It is an error if its value is longer than 255 octets.
    pub fn encoded_len(&self, points: &CodePoints) -> Result<usize, EncodeError> {
        let mut out = Writer::new(Context::new(points, Protocol::Isis));
        wire::Tlv::write(self, &mut out)?;
        Ok(out.offset())
    }
}

record! {
    /// One LSP as a CSNP or PSNP lists it.
    #[derive(Copy)]
    pub struct LspEntry {
        /// Seconds left.
        lifetime: u16,
        /// Its node and fragment.
        id: LspId,
        /// Its sequence number.
        sequence: u32,
        /// Its checksum.
        checksum: u16,
    }

    /// A password or a digest.
    pub struct Authentication {
        /// 1 for a password, 3 for RFC 5310, 54 for HMAC-MD5.
        method: u8,
        /// The password or digest. With method 3, two octets of key ID come first.
        value: Octets,
    }

    /// Who purged an LSP.
    pub struct PurgeOriginator {
        /// The number of system IDs that follow: 1 or 2.
        count: u8,
        /// The router that put this TLV in.
        originator: SystemId,
        /// The neighbour from which it had the purge.
        received_from: Option<SystemId> = default,
    }

    /// A topology that a router takes part in.
    #[derive(Copy)]
    pub struct Topology {
        /// The router is not to be used for transit in it.
        overload: bool = default,
        /// The router reaches other areas in it.
        attached: bool = default,
        /// Two bits.
        reserved: u8 as Bits<2> = default,
        /// The topology: 12 bits.
        mt_id: u16 as Bits<12>,
    }

    /// The state of a point-to-point adjacency. Each optional field needs those before it.
    #[derive(Copy)]
    pub struct ThreeWay {
        /// [`ThreeWay::UP`], [`ThreeWay::INITIALIZING`] or [`ThreeWay::DOWN`].
        state: u8,
        /// The sender's extended circuit ID.
        circuit_id: Option<u32> = default,
        /// The neighbour that the sender hears.
        neighbor: Option<SystemId> = default,
        /// That neighbour's extended circuit ID.
        neighbor_circuit_id: Option<u32> = default,
    }
}

impl ThreeWay {
    /// Each end knows that the other hears it.
    pub const UP: u8 = 0;
    /// The sender hears its neighbour.
    pub const INITIALIZING: u8 = 1;
    /// The sender hears nobody.
    pub const DOWN: u8 = 2;
}

/// The filling that brings a hello up to the MTU.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Padding {
    /// This many octets of zero.
    Zeros(u8),
    /// Anything else.
    Bytes(Octets),
}

impl Wire for Padding {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let bytes = input.take_rest();
        Ok(match u8::try_from(bytes.len()) {
            Ok(length) if bytes.iter().all(|&octet| octet == 0) => Self::Zeros(length),
            _ => Self::Bytes(bytes.into()),
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        match self {
            Self::Zeros(length) => out.zeros((*length).into()),
            Self::Bytes(bytes) => out.octets(bytes),
        }
        Ok(())
    }
}
