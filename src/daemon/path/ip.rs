//! The IP multicast packets that applications send and receive.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bierguard_codecs::bier::Proto;
use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use ipnet::IpNet;
use rustc_hash::FxHashMap;

const TTL: u8 = 64;
/// Sources for a router with no address of the group's IP version (RFC 7600 and RFC 6666).
const DUMMY_V4: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const DUMMY_V6: Ipv6Addr = Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1);

/// A longest-prefix match from a group address to its index in the configuration: one hash lookup
/// per prefix length in use.
#[derive(Default)]
pub struct Groups {
    /// Longest first.
    lengths: Vec<u8>,
    positions: FxHashMap<IpNet, usize>,
}

impl FromIterator<(IpNet, usize)> for Groups {
    fn from_iter<I: IntoIterator<Item = (IpNet, usize)>>(groups: I) -> Self {
        let positions: FxHashMap<_, _> = groups.into_iter().collect();
        let mut lengths: Vec<_> = positions.keys().map(IpNet::prefix_len).collect();
        lengths.sort_by(|a, b| b.cmp(a));
        lengths.dedup();
        Self { lengths, positions }
    }
}

impl Groups {
    pub fn find(&self, address: IpAddr) -> Option<usize> {
        let mut prefixes = self
            .lengths
            .iter()
            .filter_map(|&len| IpNet::new(address, len).ok());
        prefixes.find_map(|prefix| self.positions.get(&prefix.trunc()).copied())
    }
}

/// The destination of a packet, if that is a group wider than one link. Others never cross the
/// domain: they are the host's own IGMP and MLD, or a way to reach its unicast services.
pub fn group_of(packet: &[u8]) -> Option<IpAddr> {
    match packet.first()? >> 4 {
        4 => {
            let to = Ipv4Addr::from(*packet.get(16..)?.first_chunk::<4>()?);
            (to.is_multicast() && to.octets()[..3] != [224, 0, 0]).then_some(to.into())
        }
        6 => {
            let to = Ipv6Addr::from(*packet.get(24..)?.first_chunk::<16>()?);
            (to.is_multicast() && to.octets()[1] & 0xF > 2).then_some(to.into())
        }
        _ => None,
    }
}

pub fn proto_of(group: IpAddr) -> Proto {
    if group.is_ipv4() {
        Proto::IPV4
    } else {
        Proto::IPV6
    }
}

/// Wraps a datagram in UDP and IP headers addressed to `group`, in `room`. `None` if it is too
/// long.
///
/// The source address is the sender's, or `router` if that is loopback or of the other IP version.
pub fn wrap<'a>(
    datagram: &[u8],
    sender: SocketAddr,
    router: Option<IpAddr>,
    group: SocketAddr,
    room: &'a mut [u8],
) -> Option<&'a [u8]> {
    let usable = |address: &IpAddr| address.is_ipv4() == group.is_ipv4() && !address.is_loopback();
    let source = Some(sender.ip()).filter(usable).or(router.filter(usable));
    let builder = match (source, group.ip()) {
        (Some(IpAddr::V4(from)), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), TTL)
        }
        (Some(IpAddr::V6(from)), IpAddr::V6(to)) => {
            PacketBuilder::ipv6(from.octets(), to.octets(), TTL)
        }
        (_, IpAddr::V4(to)) => PacketBuilder::ipv4(DUMMY_V4.octets(), to.octets(), TTL),
        (_, IpAddr::V6(to)) => PacketBuilder::ipv6(DUMMY_V6.octets(), to.octets(), TTL),
    };
    let builder = builder.udp(sender.port(), group.port());
    let packet = room.get_mut(..builder.size(datagram.len()))?;
    builder.write(&mut &mut *packet, datagram).ok()?;
    Some(packet)
}

/// The datagram in a packet that is UDP, whole and no fragment.
pub fn unwrap(packet: &[u8]) -> Option<&[u8]> {
    match SlicedPacket::from_ip(packet).ok()?.transport? {
        TransportSlice::Udp(udp) => Some(udp.payload()),
        _ => None,
    }
}
