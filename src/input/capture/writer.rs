//! Builds Ethernet frames and writes them to a pcap file.

use std::io::{self, Write};
use std::net::IpAddr;
use std::time::Duration;

use bierguard_codecs::bier::{ETHERTYPE_MPLS, ETHERTYPE_NON_MPLS};
use etherparse::{IpNumber, Ipv4Header, Ipv6Header, PacketBuilder};

use super::link::{IPV4, IPV6, JUMBO_LLC, MAX_LENGTH, OSI_LLC};
use super::{Addresses, Frame, LinkType, Mac, Payload, UdpEnds};

const SNAP_LEN: u32 = 262_144;
/// Stands in for a unicast receiver. It is locally administered.
pub(super) const PEER: Mac = [0x02, 0, 0, 0, 0, 0];

/// A pcap file of Ethernet frames, with times in microseconds.
pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    /// Writes the file header.
    pub fn new(mut out: W) -> io::Result<Self> {
        let (magic, version_2_4) = (0xA1B2_C3D4, 0x0004_0002);
        let link_type = LinkType::ETHERNET.0.into();
        let header = [magic, version_2_4, 0, 0, SNAP_LEN, link_type];
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self(out))
    }

    /// Writes a frame, which has to be Ethernet.
    pub fn write(&mut self, frame: &Frame) -> io::Result<()> {
        if frame.link_type != LinkType::ETHERNET {
            return Err(invalid("the frame is not Ethernet"));
        }
        let seconds = u32::try_from(frame.time.as_secs());
        let seconds = seconds.map_err(|_| invalid("pcap has no times after the year 2106"))?;
        let len = u32::try_from(frame.data.len())
            .ok()
            .filter(|&n| n <= SNAP_LEN);
        let len = len.ok_or_else(|| invalid("the frame is too long for pcap"))?;
        let wire_len = u32::try_from(frame.wire_len).unwrap_or(u32::MAX).max(len);
        let header = [seconds, frame.time.subsec_micros(), len, wire_len];
        (self.0).write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.0.write_all(&frame.data)
    }
}

impl Frame {
    /// A payload under the headers that the station at `source` would give it, at time zero.
    pub fn ethernet(source: Mac, payload: Payload<'_>) -> io::Result<Self> {
        let (destination, protocol, header, body) = match payload {
            Payload::Isis(pdu) => {
                let length = u16::try_from(OSI_LLC.len() + pdu.len()).ok();
                let protocol = length.filter(|&n| n <= MAX_LENGTH).unwrap_or(JUMBO_LLC);
                (isis_group(pdu), protocol, OSI_LLC.to_vec(), pdu)
            }
            Payload::Ospf(addresses, packet) => {
                let (protocol, header) = ospf_ip_header(addresses, packet.len())?;
                (ip_mac(addresses.destination), protocol, header, packet)
            }
            Payload::Bfd(ends, packet) => {
                let (protocol, datagram) = bfd_datagram(ends, packet)?;
                (PEER, protocol, datagram, &[][..])
            }
            Payload::Mpls(packet) => (PEER, ETHERTYPE_MPLS, Vec::new(), packet),
            Payload::Bier(packet) => (PEER, ETHERTYPE_NON_MPLS, Vec::new(), packet),
            _ => return Err(invalid("the payload has no bytes to write")),
        };
        let protocol = protocol.to_be_bytes();
        let data = [&destination[..], &source, &protocol, &header, body].concat();
        Ok(Self {
            number: 0,
            interface: 0,
            time: Duration::ZERO,
            link_type: LinkType::ETHERNET,
            wire_len: data.len(),
            data,
        })
    }
}

fn invalid(message: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message)
}

/// The group address that goes with the PDU's type.
fn isis_group(pdu: &[u8]) -> Mac {
    match pdu.get(4).map(|pdu_type| pdu_type & 0x1F) {
        Some(15 | 18 | 24 | 26) => [0x01, 0x80, 0xC2, 0, 0, 0x14], // AllL1ISs
        Some(16 | 20 | 25 | 27) => [0x01, 0x80, 0xC2, 0, 0, 0x15], // AllL2ISs
        _ => [0x09, 0x00, 0x2B, 0, 0, 0x05],                       // AllISs
    }
}

/// RFC 1112 section 6.4 and RFC 2464 section 7.
fn ip_mac(address: IpAddr) -> Mac {
    match address {
        _ if !address.is_multicast() => PEER,
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            [0x01, 0x00, 0x5E, b & 0x7F, c, d]
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
    }
}

/// One hop, with the precedence of internetwork control (RFC 2328 appendix A.1).
fn ospf_ip_header(addresses: Addresses, len: usize) -> io::Result<(u16, Vec<u8>)> {
    let too_long = || invalid("the OSPF packet is too long for IP");
    let len = u16::try_from(len).map_err(|_| too_long())?;
    match (addresses.source, addresses.destination) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let header = Ipv4Header::new(len, 1, IpNumber::OSPFIGP, from.octets(), to.octets());
            let mut header = header.map_err(|_| too_long())?;
            header.dscp = etherparse::IpDscp::CS6;
            header.dont_fragment = false;
            header.header_checksum = header.calc_header_checksum();
            Ok((IPV4, header.to_bytes().to_vec()))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let header = Ipv6Header {
                traffic_class: 0xC0,
                payload_length: len,
                next_header: IpNumber::OSPFIGP,
                hop_limit: 1,
                source: from.octets(),
                destination: to.octets(),
                ..Ipv6Header::default()
            };
            Ok((IPV6, header.to_bytes().to_vec()))
        }
        _ => Err(invalid("source and destination differ in IP version")),
    }
}

/// With a TTL of 255 (RFC 5881 section 5).
fn bfd_datagram(ends: UdpEnds, packet: &[u8]) -> io::Result<(u16, Vec<u8>)> {
    let (protocol, ip) = match (ends.source.ip(), ends.destination.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            (IPV4, PacketBuilder::ipv4(from.octets(), to.octets(), 255))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            (IPV6, PacketBuilder::ipv6(from.octets(), to.octets(), 255))
        }
        _ => return Err(invalid("source and destination differ in IP version")),
    };
    let mut datagram = Vec::new();
    let written = ip
        .udp(ends.source.port(), ends.destination.port())
        .write(&mut datagram, packet);
    written.map_err(|_| invalid("the BFD packet is too long for UDP"))?;
    Ok((protocol, datagram))
}
