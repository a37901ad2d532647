//! The packets of RFC 5340 appendix A.3.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::{Lsa, LsaBody};
use crate::checksum::internet;
use crate::ospf::packet::{CHECKSUM_AT, Framed, body, write_framed};
use crate::ospf::{DescriptionFlags, LsaHeader, Version};
use crate::wire::{self, Context, Protocol, Wire, Writer, flags, is_default, record};
use crate::{Checksum, CodePoints, DecodeError, EncodeError, Octets};

/// The addresses of the IPv6 packet around an OSPFv3 packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoints {
    /// The source.
    pub source: Ipv6Addr,
    /// The destination.
    pub destination: Ipv6Addr,
}

impl Endpoints {
    /// The length in the pseudo-header is OSPF's own (RFC 5340 appendix A.3.1).
    fn sum(self, packet: &[u8]) -> u16 {
        const OSPF: [u8; 2] = [0, 89];
        let length = (packet.len() as u32).to_be_bytes();
        let (source, destination) = (self.source.octets(), self.destination.octets());
        internet(&[&source, &destination, &length, &OSPF, packet])
    }
}

/// An OSPFv3 packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    /// The sender.
    pub router_id: Ipv4Addr,
    /// The area.
    pub area: Ipv4Addr,
    /// Unchecked without [`Endpoints`]. Never bad if the trailer authenticates the packet
    /// (RFC 7166 section 4.2).
    #[serde(default, skip_serializing_if = "is_default")]
    pub checksum: Checksum,
    /// Tells instances on one link apart. Those from 64 to 127 carry IPv4.
    #[serde(default, skip_serializing_if = "is_default")]
    pub instance: u8,
    /// One octet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reserved: u8,
    /// What follows the header.
    #[serde(flatten)]
    pub body: Body,
    /// What follows the packet's own length: link-local signalling, then authentication.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trailer: Octets,
}

body!();

flags! {
    /// The options of a router (RFC 5340 appendix A.2).
    pub struct Options: u32 as 24 {
        /// V6: it takes part in IPv6 routing.
        const V6 = 0x01;
        /// E: AS-external-LSAs are flooded in the area.
        const EXTERNAL = 0x02;
        /// N: the area is an NSSA.
        const NSSA = 0x08;
        /// R: it forwards transit traffic.
        const ROUTER = 0x10;
        /// DC: it supports demand circuits.
        const DEMAND_CIRCUITS = 0x20;
        /// AF: it supports address families.
        const ADDRESS_FAMILIES = 0x100;
        /// L: a link-local signalling block follows the packet (RFC 5613).
        const LLS = 0x200;
        /// AT: an authentication trailer follows the packet (RFC 7166).
        const AUTHENTICATION_TRAILER = 0x400;
    }
}

record! {
    /// A Hello.
    pub struct Hello {
        /// The sender's number for the interface.
        interface_id: u32,
        /// The sender's priority to be the DR.
        priority: u8,
        /// The sender's options.
        options: Options,
        /// Seconds between hellos.
        hello_interval: u16,
        /// Seconds until a silent router is down.
        dead_interval: u16,
        /// The DR's router ID.
        dr: Ipv4Addr,
        /// The backup DR's router ID.
        bdr: Ipv4Addr,
        /// The routers heard.
        neighbors: Vec<Ipv4Addr>,
    }

    /// A Database Description.
    pub struct Description {
        /// One octet.
        before_options: u8 = default,
        /// The sender's options.
        options: Options,
        /// The MTU of the interface.
        mtu: u16,
        /// One octet.
        before_flags: u8 = default,
        /// Where the exchange stands.
        flags: DescriptionFlags,
        /// The DD sequence number.
        sequence: u32,
        /// Part of the sender's database.
        headers: Vec<LsaHeader>,
    }
}

impl Packet {
    /// A packet of instance 0, whose checksum is still to be computed.
    pub fn new(router_id: Ipv4Addr, area: Ipv4Addr, body: Body) -> Self {
        Self {
            router_id,
            area,
            checksum: Checksum::Auto,
            instance: 0,
            reserved: 0,
            body,
            trailer: Octets::default(),
        }
    }

    /// Decodes a packet. A fault in an LSA is no error here: see [`Packet::malformed`].
    pub fn decode(
        bytes: &[u8],
        endpoints: Option<Endpoints>,
        points: &CodePoints,
    ) -> Result<Self, DecodeError> {
        let framed = Framed::read(bytes, Version::V3, Context::new(points, Protocol::Ospfv3))?;
        let mut input = framed.input.clone();
        Ok(Self {
            router_id: input.get("router_id")?,
            area: input.get("area")?,
            checksum: verify_checksum(input.get("checksum")?, &framed, endpoints),
            instance: input.get("instance")?,
            reserved: input.get("reserved")?,
            body: Body::read(framed.packet_type, input)?,
            trailer: framed.trailer.into(),
        })
    }

    /// Verifies a packet's checksum without reading its body.
    pub fn verify_checksum(bytes: &[u8], endpoints: Endpoints) -> Result<Checksum, DecodeError> {
        let mut framed = Framed::read(bytes, Version::V3, Context::fixed(Protocol::Ospfv3))?;
        framed.input.take(CHECKSUM_AT - framed.input.offset())?;
        let checksum = framed.input.get("checksum")?;
        Ok(verify_checksum(checksum, &framed, Some(endpoints)))
    }

    /// Encodes the packet, with its lengths and, as [`Checksum`] says, its checksums filled in.
    /// Without `endpoints` the packet's own checksum is written as it is, for a kernel to fill in.
    pub fn encode(
        &self,
        endpoints: Option<Endpoints>,
        points: &CodePoints,
    ) -> Result<Vec<u8>, EncodeError> {
        let mut out = Writer::new(Context::new(points, Protocol::Ospfv3));
        write_framed(&mut out, Version::V3, self.body.packet_type(), |out| {
            self.router_id.write(out)?;
            self.area.write(out)?;
            self.checksum.write(out)?;
            out.octets(&[self.instance, self.reserved]);
            self.body.write(out)
        })?;
        if let Some(endpoints) = endpoints {
            let sum = |packet: &[u8]| endpoints.sum(packet);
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

fn verify_checksum(
    checksum: Checksum,
    framed: &Framed<'_>,
    endpoints: Option<Endpoints>,
) -> Checksum {
    match endpoints.map(|endpoints| endpoints.sum(framed.packet) == 0) {
        None => checksum,
        Some(false) if authenticates(framed.trailer) => checksum,
        Some(right) => checksum.with_verdict(right),
    }
}

/// Whether a trailer holds more than a link-local signalling block, which gives its length in
/// words (RFC 5613 section 2.2).
fn authenticates(trailer: &[u8]) -> bool {
    match *trailer {
        [_, _, high, low, ..] => usize::from(u16::from_be_bytes([high, low])) * 4 != trailer.len(),
        _ => false,
    }
}
