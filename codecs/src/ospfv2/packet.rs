//! The packets of RFC 2328 appendix A.3.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::{Lsa, LsaBody};
use crate::checksum::internet;
use crate::ospf::packet::{CHECKSUM_AT, Framed, body, write_framed};
use crate::ospf::{DescriptionFlags, LsaHeader, Version};
use crate::wire::{self, Context, Decoded, Encoded, Protocol, Reader, Wire, Writer};
use crate::wire::{is_default, record};
use crate::{Checksum, CodePoints, DecodeError, EncodeError, Octets};

/// The bits of the options in hellos, descriptions and LSA headers.
pub mod options {
    /// E: AS-external-LSAs are flooded in the area.
    pub const EXTERNAL: u8 = 0x02;
    /// N/P: the area is an NSSA; in an NSSA-LSA, it is to be translated.
    pub const NSSA: u8 = 0x08;
    /// L: a link-local signalling block follows the packet (RFC 5613).
    pub const LLS: u8 = 0x10;
    /// O: the router takes opaque LSAs (RFC 5250).
    pub const OPAQUE: u8 = 0x40;
}

/// An OSPFv2 packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    /// The sender.
    pub router_id: Ipv4Addr,
    /// The area.
    pub area: Ipv4Addr,
    /// Unchecked under cryptographic authentication, which does not use it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub checksum: Checksum,
    /// The upper octet of AuType, which tells instances on one link apart.
    #[serde(default, skip_serializing_if = "is_default")]
    pub instance: u8,
    /// The rest of AuType and the eight octets after it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authentication: Authentication,
    /// What follows the header.
    #[serde(flatten)]
    pub body: Body,
    /// What follows the packet's own length: a digest, then a link-local signalling block.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trailer: Octets,
}

body!();

/// How a packet is authenticated (RFC 2328 appendix D).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Authentication {
    /// Type 0.
    #[default]
    Null,
    /// Type 1.
    Password(#[serde(with = "hex")] [u8; 8]),
    /// Type 2. The digest is at the start of the trailer.
    Cryptographic {
        /// The key.
        key_id: u8,
        /// The octets of the digest.
        digest_length: u8,
        /// A number that never falls.
        sequence: u32,
    },
    /// Any other type, or type 0 or 2 with bits set where zeros belong.
    Other {
        /// The type.
        method: u8,
        /// The eight octets.
        #[serde(with = "hex")]
        data: [u8; 8],
    },
}

impl Authentication {
    /// A digest stands in for the checksum in types 2 and 3 (RFC 7474).
    fn has_digest(&self) -> bool {
        matches!(
            self,
            Self::Cryptographic { .. } | Self::Other { method: 2 | 3, .. }
        )
    }
}

impl Wire for Authentication {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(match (u8::read(input)?, <[u8; 8]>::read(input)?) {
            (0, [0, 0, 0, 0, 0, 0, 0, 0]) => Self::Null,
            (1, password) => Self::Password(password),
            (2, [0, 0, key_id, digest_length, sequence @ ..]) => Self::Cryptographic {
                key_id,
                digest_length,
                sequence: u32::from_be_bytes(sequence),
            },
            (method, data) => Self::Other { method, data },
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let (method, data) = match *self {
            Self::Null => (0, [0; 8]),
            Self::Password(password) => (1, password),
            Self::Cryptographic {
                key_id,
                digest_length,
                sequence,
            } => {
                let [a, b, c, d] = sequence.to_be_bytes();
                (2, [0, 0, key_id, digest_length, a, b, c, d])
            }
            Self::Other { method, data } => (method, data),
        };
        method.write(out)?;
        data.write(out)
    }
}

record! {
    /// A Hello.
    pub struct Hello {
        /// The mask of the interface.
        mask: Ipv4Addr,
        /// Seconds between hellos.
        hello_interval: u16,
        /// See [`options`].
        options: u8,
        /// The sender's priority to be the DR.
        priority: u8,
        /// Seconds until a silent router is down.
        dead_interval: u32,
        /// The DR's interface address.
        dr: Ipv4Addr,
        /// The backup DR's interface address.
        bdr: Ipv4Addr,
        /// The routers heard.
        neighbors: Vec<Ipv4Addr>,
    }

    /// A Database Description.
    pub struct Description {
        /// The MTU of the interface.
        mtu: u16,
        /// See [`options`].
        options: u8,
        /// Where the exchange stands.
        flags: DescriptionFlags,
        /// The DD sequence number.
        sequence: u32,
        /// Part of the sender's database.
        headers: Vec<LsaHeader>,
    }
}

impl Packet {
    /// A packet without authentication, whose checksum is still to be computed.
    pub fn new(router_id: Ipv4Addr, area: Ipv4Addr, body: Body) -> Self {
        Self {
            router_id,
            area,
            checksum: Checksum::Auto,
            instance: 0,
            authentication: Authentication::Null,
            body,
            trailer: Octets::default(),
        }
    }

    /// Decodes a packet. A fault in an LSA is no error here: see [`Packet::malformed`].
    pub fn decode(bytes: &[u8], points: &CodePoints) -> Result<Self, DecodeError> {
        let framed = Framed::read(bytes, Version::V2, Context::new(points, Protocol::Ospfv2))?;
        let mut input = framed.input;
        Ok(Self {
            router_id: input.get("router_id")?,
            area: input.get("area")?,
            checksum: verify_checksum(framed.packet, &mut input)?,
            instance: input.get("instance")?,
            authentication: input.get("authentication")?,
            body: Body::read(framed.packet_type, input)?,
            trailer: framed.trailer.into(),
        })
    }

    /// Verifies a packet's checksum without reading its body.
    pub fn verify_checksum(bytes: &[u8]) -> Result<Checksum, DecodeError> {
        let mut framed = Framed::read(bytes, Version::V2, Context::fixed(Protocol::Ospfv2))?;
        framed.input.take(CHECKSUM_AT - framed.input.offset())?;
        verify_checksum(framed.packet, &mut framed.input)
    }

    /// Encodes the packet, with its lengths and, as [`Checksum`] says, its checksums filled in.
    /// A digest is not computed: the trailer is written as it is.
    pub fn encode(&self, points: &CodePoints) -> Result<Vec<u8>, EncodeError> {
        let mut out = Writer::new(Context::new(points, Protocol::Ospfv2));
        write_framed(&mut out, Version::V2, self.body.packet_type(), |out| {
            self.router_id.write(out)?;
            self.area.write(out)?;
            self.checksum.write(out)?;
            self.instance.write(out)?;
            self.authentication.write(out)?;
            self.body.write(out)
        })?;
        if !self.authentication.has_digest() {
            self.checksum
                .fill_internet(&mut out.bytes, CHECKSUM_AT, sum);
        }
        out.octets(&self.trailer);
        Ok(out.bytes)
    }

    /// The LSAs, if this is an update.
    pub fn lsas(&self) -> &[Lsa] {
        match &self.body {
            Body::Update(update) => &update.lsas,
            _ => &[],
        }
    }

    /// The error of each malformed LSA, and of an update's unread end.
    pub fn malformed(&self) -> Vec<&DecodeError> {
        match &self.body {
            Body::Update(update) => wire::faults(update),
            _ => Vec::new(),
        }
    }
}

/// The checksum leaves out the eight octets of authentication.
fn sum(packet: &[u8]) -> u16 {
    internet(&[&packet[..16], &packet[24..]])
}

/// Reads the checksum, at which `input` stands, and verifies it if it is in use.
fn verify_checksum(packet: &[u8], input: &mut Reader<'_>) -> Decoded<Checksum> {
    let checksum: Checksum = input.get("checksum")?;
    let mut ahead = input.clone();
    ahead.take(1)?;
    if Authentication::read(&mut ahead)?.has_digest() {
        return Ok(checksum);
    }
    Ok(checksum.with_verdict(sum(packet) == 0))
}
