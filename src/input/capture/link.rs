//! Looks through the link and network layers of a frame.

use std::net::{IpAddr, SocketAddr};

use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};
use bierguard_codecs::bier::{ETHERTYPE_MPLS, ETHERTYPE_NON_MPLS};
use etherparse::{IpNumber, LaxIpSlice, UdpSlice};
use serde::{Deserialize, Serialize};

use super::{Frame, LinkType};

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86DD;
/// The highest value of the type field that is an IEEE 802.3 length.
pub(super) const MAX_LENGTH: u16 = 1500;
/// LLC in frames that are too long for a length field.
pub(super) const JUMBO_LLC: u16 = 0x8870;
/// The LLC header of the OSI network layer.
pub(super) const OSI_LLC: [u8; 3] = [0xFE, 0xFE, 0x03];
const ISIS_DISCRIMINATOR: u8 = 0x83;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];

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

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload<'a> {
    /// An IS-IS PDU, perhaps with link-layer padding after it.
    Isis(&'a [u8]),
    /// An OSPF packet of either version.
    Ospf(Addresses, &'a [u8]),
    /// A fragment of an OSPF packet.
    OspfFragment,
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
    /// What the frame carries.
    pub fn payload(&self) -> Payload<'_> {
        // Where the protocol field lies, and where the header ends.
        let (field, len) = match self.link_type {
            LinkType::ETHERNET => (12, 14),
            LinkType::SLL => (14, 16),
            LinkType::SLL2 => (0, 20),
            _ => return Payload::UnknownLink,
        };
        let Some((header, mut rest)) = self.data.split_at_checked(len) else {
            return Payload::Other("runt");
        };
        let mut protocol = u16::from_be_bytes([header[field], header[field + 1]]);
        while VLAN_TAGS.contains(&protocol)
            && let [_, _, high, low, inner @ ..] = rest
        {
            (protocol, rest) = (u16::from_be_bytes([*high, *low]), inner);
        }
        match protocol {
            // A cooked capture has 4 here for LLC that was received, but the 802.3 length for LLC
            // that was sent. So the LLC header decides, and the PDU's own length is what counts.
            0..=MAX_LENGTH | JUMBO_LLC => match rest.strip_prefix(&OSI_LLC) {
                Some(pdu @ [ISIS_DISCRIMINATOR, ..]) => Payload::Isis(pdu),
                _ => Payload::Other("LLC"),
            },
            IPV4 | IPV6 => ip_payload(rest),
            ETHERTYPE_MPLS => Payload::Mpls(rest),
            ETHERTYPE_NON_MPLS => Payload::Bier(rest),
            0x0806 => Payload::Other("ARP"),
            _ => Payload::Other("other"),
        }
    }
}

/// What an IP packet carries.
pub(crate) fn ip_payload(bytes: &[u8]) -> Payload<'_> {
    let Ok((packet, _)) = LaxIpSlice::from_slice(bytes) else {
        return Payload::Other("damaged IP");
    };
    let addresses = Addresses {
        source: packet.source_addr(),
        destination: packet.destination_addr(),
    };
    let inner = packet.payload();
    match inner.ip_number {
        IpNumber::OSPFIGP if inner.fragmented => Payload::OspfFragment,
        IpNumber::OSPFIGP => Payload::Ospf(addresses, inner.payload),
        IpNumber::UDP if !inner.fragmented => match UdpSlice::from_slice_lax(inner.payload) {
            Ok(udp) if [PORT_SINGLE_HOP, PORT_MULTIHOP].contains(&udp.destination_port()) => {
                let ends = UdpEnds {
                    source: (addresses.source, udp.source_port()).into(),
                    destination: (addresses.destination, udp.destination_port()).into(),
                };
                Payload::Bfd(ends, udp.payload())
            }
            _ => Payload::Other("UDP"),
        },
        other => Payload::Other(other.keyword_str().unwrap_or("IP")),
    }
}
