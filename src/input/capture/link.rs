//! Looks through the link layers of a frame. Link types have tcpdump's numbers.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use bierguard_codecs::bier::{ETHERTYPE_MPLS, ETHERTYPE_NON_MPLS};

use serde::{Deserialize, Serialize};

use super::{Frame, LinkType, tunnels};

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86DD;
/// The highest value of the type field that is an IEEE 802.3 length.
pub(super) const MAX_LENGTH: u16 = 1500;
/// LLC in frames that are too long for a length field.
pub(super) const JUMBO_LLC: u16 = 0x8870;
/// The LLC header of the OSI network layer.
pub(super) const OSI_LLC: [u8; 3] = [0xFE, 0xFE, 0x03];
const ISIS_DISCRIMINATOR: u8 = 0x83;
pub(super) const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];
const OSI_IN_HDLC: u16 = 0xFEFE;
const OSI_IN_GRE: u16 = 0x00FE;
const BRIDGED_ETHERNET: u16 = 0x6558;
pub(super) const MPLS_UPSTREAM: u16 = 0x8848;
pub(super) const MAX_LAYERS: usize = 32;
/// The names of frames that end inside a header.
pub(crate) const RUNT: &str = "runt";
pub(crate) const DAMAGED_IP: &str = "damaged IP";

/// The addresses of an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Addresses {
    /// The sender.
    pub source: IpAddr,
    /// The receiver or group.
    pub destination: IpAddr,
}

/// The addresses and ports of a UDP datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UdpEnds {
    /// The sender.
    pub source: SocketAddr,
    /// The receiver.
    pub destination: SocketAddr,
}

/// The IDs of a frame's outer and inner VLAN tag; 0 for one that it lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Vlan(pub [u16; 2]);

impl fmt::Display for Vlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [0, only] => only.fmt(f),
            [outer, inner] => write!(f, "{outer}.{inner}"),
        }
    }
}

/// A part of an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment<'a> {
    pub(super) addresses: Addresses,
    pub(super) id: u32,
    pub(super) protocol: u8,
    /// In units of eight octets.
    pub(super) offset: u16,
    pub(super) more: bool,
    /// Empty if the capture cut it short.
    pub(super) data: &'a [u8],
}

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload<'a> {
    /// An IS-IS PDU, perhaps with link-layer padding after it.
    Isis(&'a [u8]),
    /// An OSPF packet of either version.
    Ospf(Addresses, &'a [u8]),
    /// A part of an IP packet; see [`Reassembled`](super::Reassembled).
    Fragment(Fragment<'a>),
    /// Something that may hold a PDU but cannot be read, with its name for people.
    Unread(&'static str),
    /// A label stack and what follows it.
    Mpls(&'a [u8]),
    /// A BIER packet in the non-MPLS encapsulation.
    Bier(&'a [u8]),
    /// A BFD Control packet.
    Bfd(UdpEnds, &'a [u8]),
    /// Something else, with its name for people.
    Other(&'static str),
    /// The link type is not one that can be read.
    UnknownLink,
}

impl Frame {
    /// What the frame carries, under any tunnels.
    pub fn payload(&self) -> Payload<'_> {
        let mut layer = Layer::Link(self.link_type, &self.data);
        for _ in 0..MAX_LAYERS {
            match layer.open() {
                Layer::Done(payload) => return payload,
                inner => layer = inner,
            }
        }
        Payload::Unread("frame with more than 32 nested headers")
    }

    /// The VLAN that the frame is in. Of more than two tags, the innermost two count.
    pub(crate) fn vlan(&self) -> Vlan {
        let mut layer = Layer::Link(self.link_type, &self.data);
        let mut vlan = Vlan::default();
        for _ in 0..MAX_LAYERS {
            match layer {
                Layer::Typed(protocol, &[high, low, ..]) if VLAN_TAGS.contains(&protocol) => {
                    // ID 0 marks a frame that has only a priority.
                    if let id @ 1.. = u16::from_be_bytes([high, low]) & 0x0FFF {
                        vlan = Vlan([vlan.0[1], id]);
                    }
                }
                Layer::Done(_) => break,
                _ => {}
            }
            layer = layer.open();
        }
        vlan
    }
}

/// What an IP packet carries itself, with no tunnel opened.
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub(crate) fn ip_payload(bytes: &[u8]) -> Payload<'_> {
    match Layer::Ip(bytes).open() {
        Layer::Done(payload) => payload,
        _ => Payload::Other("tunnel"),
    }
}

/// A header that is still to be read, with all that follows it.
#[derive(Clone, Copy)]
pub(super) enum Layer<'a> {
    Link(LinkType, &'a [u8]),
    /// What follows an Ethertype, or a number that stands for one.
    Typed(u16, &'a [u8]),
    Ip(&'a [u8]),
    Done(Payload<'a>),
}

/// The big-endian number at `field`, and what follows a header of `len` octets.
pub(super) fn header(bytes: &[u8], field: usize, len: usize) -> Option<(u16, &[u8])> {
    Some((
        u16::from_be_bytes(*bytes.get(field..)?.first_chunk()?),
        bytes.get(len..)?,
    ))
}

impl<'a> Layer<'a> {
    pub fn open(self) -> Self {
        let inner = match self {
            Self::Link(link_type, bytes) => Self::link(link_type, bytes),
            Self::Typed(protocol, bytes) => Self::typed(protocol, bytes),
            Self::Ip(bytes) => tunnels::ip(bytes),
            Self::Done(_) => Some(self),
        };
        inner.unwrap_or(Self::other(RUNT))
    }

    pub fn other(name: &'static str) -> Self {
        Self::Done(Payload::Other(name))
    }

    fn link(link_type: LinkType, bytes: &'a [u8]) -> Option<Self> {
        let typed = |field, len| {
            header(bytes, field, len).map(|(protocol, rest)| Self::Typed(protocol, rest))
        };
        match link_type.0 {
            1 => typed(12, 14),
            113 => typed(14, 16),
            276 => typed(0, 20),
            // BSD loopback, in either byte order.
            0 | 108 => Some(Self::network(bytes.get(4..)?)),
            // Raw IP has had several numbers.
            12 | 14 | 101 | 228 | 229 => Some(Self::network(bytes)),
            104 => typed(2, 4),
            50 if matches!(bytes.first(), Some(0x0F | 0x8F)) => typed(2, 4),
            9 | 50 => Self::ppp(bytes.strip_prefix(&[0xFF, 0x03]).unwrap_or(bytes)),
            107 => Self::frame_relay(bytes),
            178..=181 => Self::juniper(link_type, bytes),
            _ => Some(Self::Done(Payload::UnknownLink)),
        }
    }

    /// Junos puts flags and extensions before a frame, and may replace its header with four octets.
    fn juniper(link_type: LinkType, bytes: &'a [u8]) -> Option<Self> {
        const HAS_EXTENSIONS: u8 = 0x80;
        const NO_LINK_HEADER: u8 = 0x02;
        let (flags, mut rest) = bytes.strip_prefix(b"MGC")?.split_first()?;
        if flags & HAS_EXTENSIONS != 0 {
            rest = header(rest, 0, 2).and_then(|(len, rest)| rest.get(len.into()..))?;
        }
        if flags & NO_LINK_HEADER != 0 {
            return Some(Self::network(rest.get(4..)?));
        }
        // Ethernet, PPP, Frame Relay and Cisco HDLC.
        Some(Self::Link(
            LinkType([1, 9, 107, 104][usize::from(link_type.0 - 178)]),
            rest,
        ))
    }

    /// IP or IS-IS, where nothing but the first octet tells.
    pub fn network(bytes: &'a [u8]) -> Self {
        match bytes {
            [ISIS_DISCRIMINATOR, ..] => Self::Done(Payload::Isis(bytes)),
            [first, ..] if matches!(first >> 4, 4 | 6) => Self::Ip(bytes),
            _ => Self::other("other"),
        }
    }

    /// RFC 1661 section 2; the protocol field may be cut to one octet.
    fn ppp(bytes: &'a [u8]) -> Option<Self> {
        let (protocol, rest) = match bytes {
            [short, rest @ ..] if short & 1 == 1 => (u16::from(*short), rest),
            _ => header(bytes, 0, 2)?,
        };
        Some(match protocol {
            0x21 | 0x23 | 0x57 => Self::network(rest),
            0x281 => Self::Typed(ETHERTYPE_MPLS, rest),
            _ => Self::other("PPP"),
        })
    }

    /// After the Q.922 address comes an NLPID (RFC 2427) or, in Cisco's form, an Ethertype.
    fn frame_relay(bytes: &'a [u8]) -> Option<Self> {
        let rest = &bytes[bytes.iter().take(4).position(|octet| octet & 1 == 1)? + 1..];
        let Some(routed) = rest.strip_prefix(&[0x03, 0]).or(rest.strip_prefix(&[0x03])) else {
            return header(rest, 0, 2).map(|(protocol, rest)| Self::Typed(protocol, rest));
        };
        Some(match routed {
            [0xCC | 0x8E, ip @ ..] => Self::Ip(ip),
            [0x80, 0, 0, 0, high, low, rest @ ..] => {
                Self::Typed(u16::from_be_bytes([*high, *low]), rest)
            }
            _ => Self::network(routed),
        })
    }

    fn typed(protocol: u16, bytes: &'a [u8]) -> Option<Self> {
        Some(match (protocol, bytes) {
            _ if VLAN_TAGS.contains(&protocol) => {
                header(bytes, 2, 4).map(|(protocol, rest)| Self::Typed(protocol, rest))?
            }
            // A cooked capture has 4 here for LLC that was received, but the 802.3 length for LLC
            // that was sent. So the LLC header decides, and the PDU's own length is what counts.
            (0..=MAX_LENGTH | JUMBO_LLC, [0xFE, 0xFE, 0x03, pdu @ ..]) => Self::network(pdu),
            (0..=MAX_LENGTH | JUMBO_LLC, [0xAA, 0xAA, 0x03, 0, 0, 0, high, low, rest @ ..]) => {
                Self::Typed(u16::from_be_bytes([*high, *low]), rest)
            }
            // Cisco HDLC may put a padding octet before an OSI PDU. Its second octet is a length.
            (OSI_IN_HDLC, [_, pdu @ ..]) if pdu.first() == Some(&ISIS_DISCRIMINATOR) => {
                Self::network(pdu)
            }
            (OSI_IN_HDLC | OSI_IN_GRE, [ISIS_DISCRIMINATOR, ..]) => Self::network(bytes),
            (0..=MAX_LENGTH | JUMBO_LLC, _) => Self::other("LLC"),
            (IPV4 | IPV6, _) => Self::Ip(bytes),
            (BRIDGED_ETHERNET, _) => Self::Link(LinkType::ETHERNET, bytes),
            (ETHERTYPE_MPLS | MPLS_UPSTREAM, _) => tunnels::mpls(bytes),
            (ETHERTYPE_NON_MPLS, _) => Self::Done(Payload::Bier(bytes)),
            (0x0806, _) => Self::other("ARP"),
            _ => Self::other("other"),
        })
    }
}
