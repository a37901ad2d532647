//! The IP and UDP headers of the packets that bierguard routes itself: MPLS-in-UDP and its BFD.

use std::net::{IpAddr, SocketAddr};

use bierguard_spf::model::{Network, RouterIx};
use etherparse::{IpDscp, IpNumber, Ipv4Header, Ipv6Header, UdpHeader};

use crate::forward::UdpTunnel;

/// The UDP port of RFC 7510.
pub const MPLS_IN_UDP: u16 = 6635;
/// As RFC 5883 section 5 has it for BFD. A tunnel is bounded by the same number of hops as labels.
const TTL: u8 = u8::MAX;

/// One datagram's headers.
#[derive(Clone, Copy, Debug)]
pub struct Headers {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// The class selector: the upper three bits of the DSCP.
    pub class: u8,
}

impl Headers {
    /// `None` if an end has no prefix.
    pub fn of_tunnel(network: &Network, tunnel: UdpTunnel) -> Option<Self> {
        let address = |router: RouterIx| Some(network.routers[router.index()].prefix?.addr());
        Some(Self {
            source: (address(tunnel.from)?, tunnel.source_port).into(),
            destination: (address(tunnel.to)?, MPLS_IN_UDP).into(),
            class: tunnel.tc,
        })
    }

    /// The octets of both.
    pub fn len(&self) -> usize {
        UdpHeader::LEN
            + match self.destination {
                SocketAddr::V4(_) => Ipv4Header::MIN_LEN,
                SocketAddr::V6(_) => Ipv6Header::LEN,
            }
    }

    /// Fills [`len`](Self::len) octets, with no UDP checksum yet. `None` if the payload is too long
    /// for IP. A tunnel does not fragment (RFC 7510 section 4).
    pub fn write(&self, room: &mut [u8], payload_len: usize) -> Option<()> {
        let udp = UdpHeader {
            source_port: self.source.port(),
            destination_port: self.destination.port(),
            length: (UdpHeader::LEN + payload_len).try_into().ok()?,
            checksum: 0,
        };
        let (ip, rest) = room.split_at_mut_checked(self.len() - UdpHeader::LEN)?;
        rest.get_mut(..UdpHeader::LEN)?
            .copy_from_slice(&udp.to_bytes());
        match (self.source.ip(), self.destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let header =
                    Ipv4Header::new(udp.length, TTL, IpNumber::UDP, from.octets(), to.octets());
                let mut header = header.ok()?;
                header.dscp = IpDscp::try_new(self.class << 3).ok()?;
                header.dont_fragment = true;
                header.header_checksum = header.calc_header_checksum();
                ip.copy_from_slice(&header.to_bytes());
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let header = Ipv6Header {
                    traffic_class: self.class << 5,
                    // Routers hash this more readily than the port (RFC 6438).
                    flow_label: u32::from(udp.source_port).try_into().ok()?,
                    payload_length: udp.length,
                    next_header: IpNumber::UDP,
                    hop_limit: TTL,
                    source: from.octets(),
                    destination: to.octets(),
                };
                ip.copy_from_slice(&header.to_bytes());
            }
            _ => return None,
        }
        Some(())
    }

    /// The whole IP packet.
    pub fn packet(&self, payload: &[u8]) -> Option<Vec<u8>> {
        let mut packet = [&vec![0; self.len()], payload].concat();
        self.write(&mut packet, payload.len())?;
        finish(&mut packet);
        Some(packet)
    }
}

/// Fills in the UDP checksum of a packet that [`Headers::write`] began, if it is IPv6. Over IPv4 it
/// stays zero (RFC 7510 section 3).
pub fn finish(packet: &mut [u8]) {
    let Ok((ip, datagram)) = Ipv6Header::from_slice(packet) else {
        return;
    };
    let Ok((mut udp, payload)) = UdpHeader::from_slice(datagram) else {
        return;
    };
    udp.checksum = udp.calc_checksum_ipv6(&ip, payload).unwrap_or_default();
    packet[Ipv6Header::LEN..][..UdpHeader::LEN].copy_from_slice(&udp.to_bytes());
}
