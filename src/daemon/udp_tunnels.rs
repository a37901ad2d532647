//! The sockets of MPLS-in-UDP between BFR-prefixes.
//!
//! Tunnel packets are sent and received as Ethernet frames, like BIER itself. So the forwarder
//! chooses the first hop, and neither a route nor the kernel's reverse path filter is involved.

use std::io;
use std::net::{IpAddr, SocketAddr};

use bierguard_spf::model::Network;
use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use nix::libc::{self, BPF_B, BPF_H, BPF_RET, BPF_W};
use rustc_hash::FxHashSet;
use socket2::{Domain, SockFilter, Socket, Type};

use super::sockets;
use super::tables::Tables;
use crate::udp::MPLS_IN_UDP;

impl Tables {
    pub fn network(&self) -> &Network {
        &self.lowered.networks[0]
    }

    /// This router's end of its tunnels, if it has any.
    pub fn tunnel_address(&self) -> Option<IpAddr> {
        let own = &self.network().routers[self.forwarder.router().index()];
        Some(own.prefix.filter(|_| own.udp_tunnels)?.addr())
    }

    /// The far ends from which tunnel packets are accepted.
    pub fn tunnel_sources(&self) -> FxHashSet<IpAddr> {
        let (network, own) = (self.network(), self.forwarder.router());
        let far = network
            .router_ixs()
            .filter(|&far| network.has_udp_tunnel(far, own));
        far.filter_map(|far| Some(network.routers[far.index()].prefix?.addr()))
            .collect()
    }
}

pub fn ether_type(local: IpAddr) -> u16 {
    match local {
        IpAddr::V4(_) => libc::ETH_P_IP as u16,
        IpAddr::V6(_) => libc::ETH_P_IPV6 as u16,
    }
}

/// A packet socket that gets only the tunnel packets for `local`.
pub fn open(interface: u32, local: IpAddr) -> io::Result<Socket> {
    // Where the protocol, the destination address and the destination port are.
    let ((protocol, address, port), octets) = match local {
        IpAddr::V4(address) => ((9, 16, 22), address.octets().to_vec()),
        IpAddr::V6(address) => ((6, 24, 42), address.octets().to_vec()),
    };
    let mut tests = vec![
        (BPF_B, protocol, libc::IPPROTO_UDP as u32, true),
        (BPF_H, port, MPLS_IN_UDP.into(), true),
    ];
    let words = octets.as_chunks().0.iter().zip((address..).step_by(4));
    tests.extend(words.map(|(&word, place)| (BPF_W, place, u32::from_be_bytes(word), true)));
    sockets::packet_socket(interface, ether_type(local), &tests)
}

/// A UDP socket that discards everything. Without it the kernel would answer tunnel packets with
/// Port Unreachable.
pub fn open_sink(local: IpAddr) -> io::Result<Socket> {
    let address = SocketAddr::new(local, MPLS_IN_UDP);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.attach_filter(&[SockFilter::new(BPF_RET as u16, 0, 0, 0)])?;
    // The option is the same for both IP versions.
    socket.set_freebind_v4(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// The source address and the label stack of a tunnel packet. `None` if it is a fragment, or a
/// length or checksum is wrong.
pub fn unwrap(packet: &[u8]) -> Option<(IpAddr, &[u8])> {
    let sliced = SlicedPacket::from_ip(packet).ok()?;
    let TransportSlice::Udp(udp) = sliced.transport? else {
        return None;
    };
    let (header, payload) = (udp.to_header(), udp.payload());
    let (source, is_intact) = match sliced.net? {
        NetSlice::Ipv4(ip) => {
            let ip = ip.header().to_header();
            let is_intact = ip.header_checksum == ip.calc_header_checksum()
                && (header.checksum == 0
                    || header.calc_checksum_ipv4(&ip, payload) == Ok(header.checksum));
            (ip.source.into(), is_intact)
        }
        NetSlice::Ipv6(ip) => {
            let ip = ip.header().to_header();
            (
                ip.source.into(),
                header.calc_checksum_ipv6(&ip, payload) == Ok(header.checksum),
            )
        }
        _ => return None,
    };
    is_intact.then_some((source, payload))
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    #[test]
    fn a_tunnel_packet_is_taken_only_whole_and_unchanged() {
        let builders = [
            PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 9),
            PacketBuilder::ipv6([1; 16], [2; 16], 9),
        ];
        for (builder, source) in builders
            .into_iter()
            .zip([IpAddr::from([10, 0, 0, 1]), [1_u8; 16].into()])
        {
            let mut packet = Vec::new();
            builder
                .udp(50_000, MPLS_IN_UDP)
                .write(&mut packet, b"labels")
                .unwrap();
            let padded = [&packet[..], &[0; 9]].concat();
            assert_eq!(unwrap(&padded), Some((source, &b"labels"[..])));
            assert!((0..packet.len()).all(|len| unwrap(&packet[..len]).is_none()));
            *packet.last_mut().unwrap() ^= 1;
            assert_eq!(unwrap(&packet), None);
        }
    }
}
