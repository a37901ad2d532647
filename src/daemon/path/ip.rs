//! The IP multicast packets that applications send and receive.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;

use bierguard_codecs::bier::Proto;
use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use ipnet::IpNet;
use rustc_hash::FxHashMap;

use crate::daemon::config::Config;
use crate::forward::Discard;
use crate::joins::is_routable;

const UDP: u8 = 17;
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
    /// The groups whose packets enter the domain here.
    pub fn sending(config: &Config) -> Self {
        let groups = config.groups.iter().enumerate();
        let sending = groups.filter(|(_, group)| group.target.is_some());
        sending.map(|(at, group)| (group.address, at)).collect()
    }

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
#[inline]
pub fn group_of(packet: &[u8]) -> Option<IpAddr> {
    address_at(packet, 16, 24).filter(|&to| is_routable(to))
}

#[inline]
pub fn source_of(packet: &[u8]) -> Option<IpAddr> {
    address_at(packet, 12, 8)
}

#[inline]
fn address_at(packet: &[u8], in_ipv4: usize, in_ipv6: usize) -> Option<IpAddr> {
    match packet.first()? >> 4 {
        4 => Some(IpAddr::from(*packet.get(in_ipv4..)?.first_chunk::<4>()?)),
        6 => Some(IpAddr::from(*packet.get(in_ipv6..)?.first_chunk::<16>()?)),
        _ => None,
    }
}

#[inline]
pub fn dscp_of(packet: &[u8]) -> u8 {
    match *packet {
        [first, second, ..] if first >> 4 == 6 => (first & 0xF) << 2 | second >> 6,
        [_, tos, ..] => tos >> 2,
        _ => 0,
    }
}

/// Sets the DSCP of a packet that [`wrap`] has made.
#[inline]
pub fn set_dscp(packet: &mut [u8], dscp: u8) {
    match packet {
        _ if dscp == 0 => {}
        [first, second, ..] if *first >> 4 == 6 => {
            *first |= dscp >> 2;
            *second |= dscp << 6;
        }
        _ => edit_ipv4(packet, 0, |word| word | u16::from(dscp) << 2),
    }
}

/// Changes a 16-bit word of an IPv4 header, and its checksum with it (RFC 1624).
fn edit_ipv4(packet: &mut [u8], at: usize, edit: impl FnOnce(u16) -> u16) {
    let (Some(old), Some(checksum)) = (word_at(packet, at), word_at(packet, 10)) else {
        return;
    };
    let new = edit(old);
    let checksum = !fold([!checksum, !old, new].map(u64::from).iter().sum());
    packet[at..at + 2].copy_from_slice(&new.to_be_bytes());
    packet[10..12].copy_from_slice(&checksum.to_be_bytes());
}

fn word_at(packet: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*packet.get(at..)?.first_chunk()?))
}

/// The sum of the 16-bit words, not yet folded.
fn sum(bytes: &[u8]) -> u64 {
    let (words, odd) = bytes.as_chunks();
    let words = words
        .iter()
        .map(|&word| u64::from(u16::from_be_bytes(word)));
    words.sum::<u64>() + odd.first().map_or(0, |&octet| u64::from(octet) << 8)
}

fn fold(mut sum: u64) -> u16 {
    while sum > 0xFFFF {
        sum = (sum >> 16) + (sum & 0xFFFF);
    }
    sum as u16
}

/// Where a packet's two addresses are, and where its UDP header starts if it is a whole datagram.
#[inline]
fn layout(packet: &[u8]) -> (Range<usize>, Option<usize>) {
    match *packet {
        [first, _, _, _, _, _, next, ..] if first >> 4 == 6 => (8..40, (next == UDP).then_some(40)),
        [first, _, _, _, _, _, flags, offset, _, UDP, ..] if flags & 0x3F == 0 && offset == 0 => {
            (12..20, Some(usize::from(first & 0xF) * 4))
        }
        _ => (12..20, None),
    }
}

/// A hash of a packet's flow, in 20 bits: of its addresses, and of its UDP ports unless it is a
/// fragment.
#[inline]
pub fn entropy_of(packet: &[u8]) -> u32 {
    let (addresses, udp) = layout(packet);
    let ports = udp.and_then(|start| packet.get(start..)?.first_chunk());
    let words = packet.get(addresses).unwrap_or_default().as_chunks().0;
    // Fibonacci hashing: the top bits of the product depend on all bits of the word.
    let hash = words.iter().chain(ports).fold(0, |hash: u64, &word| {
        (hash.rotate_left(32) ^ u64::from(u32::from_be_bytes(word)))
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
    });
    (hash >> 44) as u32
}

/// The packet in a LAN's frame, in `room`, as a router passes it on: with a lower TTL.
pub fn route<'a>(frame: &[u8], room: &'a mut [u8]) -> Result<&'a [u8], Discard> {
    let is_ipv6 = frame.first().is_some_and(|first| first >> 4 == 6);
    let (len, ttl_at) = match is_ipv6 {
        true => (word_at(frame, 4).map(|len| usize::from(len) + 40), 7),
        false => (
            word_at(frame, 2).map(usize::from).filter(|&len| len >= 20),
            8,
        ),
    };
    let both = len.and_then(|len| frame.get(..len).zip(room.get_mut(..len)));
    let (received, packet) = both.ok_or(Discard::Malformed)?;
    packet.copy_from_slice(received);
    match is_ipv6 {
        _ if packet[ttl_at] <= 1 => return Err(Discard::TtlExpired),
        true => packet[ttl_at] -= 1,
        false => edit_ipv4(packet, ttl_at, |word| word - 0x100),
    }
    finish_udp_checksum(packet);
    Ok(packet)
}

/// A host behind a virtual link leaves the UDP checksum to the hardware, and the field then holds the
/// sum of the pseudo-header. If a finished checksum happens to equal that, this changes nothing.
fn finish_udp_checksum(packet: &mut [u8]) {
    let (addresses, Some(start)) = layout(packet) else {
        return;
    };
    let Some(field) = word_at(packet, start + 6) else {
        return;
    };
    let pseudo_header = sum(&packet[addresses]) + u64::from(UDP) + (packet.len() - start) as u64;
    if field == fold(pseudo_header) {
        let checksum = match !fold(sum(&packet[start..])) {
            0 => u16::MAX,
            checksum => checksum,
        };
        packet[start + 6..start + 8].copy_from_slice(&checksum.to_be_bytes());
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
) -> Option<&'a mut [u8]> {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A datagram as etherparse builds it, with its checksums.
    fn datagram(is_ipv6: bool, ttl: u8, payload: &[u8]) -> Vec<u8> {
        let builder = match is_ipv6 {
            true => PacketBuilder::ipv6([0x20; 16], [0xFF; 16], ttl),
            false => PacketBuilder::ipv4([192, 0, 2, 1], [239, 1, 1, 1], ttl),
        };
        let mut packet = Vec::new();
        builder.udp(7, 9).write(&mut packet, payload).unwrap();
        packet
    }

    #[test]
    fn a_routed_packet_loses_a_hop_and_its_padding_and_has_right_checksums() {
        let (mut random, mut room) = (fastrand::Rng::with_seed(1), [0; 200]);
        for _ in 0..2000 {
            let (is_ipv6, ttl) = (random.bool(), random.u8(2..));
            let payload = Vec::from_iter((0..random.u8(..40)).map(|_| random.u8(..)));
            let mut frame = datagram(is_ipv6, ttl, &payload);
            if random.bool() {
                let (addresses, start) = if is_ipv6 { (8..40, 40) } else { (12..20, 20) };
                let unfinished = fold(sum(&frame[addresses]) + 17 + 8 + payload.len() as u64);
                frame[start + 6..start + 8].copy_from_slice(&unfinished.to_be_bytes());
            }
            frame.extend([0xAA; 9]);
            let expected = datagram(is_ipv6, ttl - 1, &payload);
            assert_eq!(route(&frame, &mut room), Ok(&expected[..]));
        }
        for is_ipv6 in [false, true] {
            let frame = datagram(is_ipv6, 1, b"");
            assert_eq!(route(&frame, &mut room), Err(Discard::TtlExpired));
            for len in 0..frame.len() {
                assert_eq!(route(&frame[..len], &mut room), Err(Discard::Malformed));
            }
        }
    }

    #[test]
    fn no_header_makes_the_packet_path_panic() {
        let (mut random, mut room) = (fastrand::Rng::with_seed(2), [0; 200]);
        for _ in 0..20_000 {
            let mut frame = datagram(random.bool(), 9, b"payload");
            for _ in 0..3 {
                frame[random.usize(..12)] = random.u8(..) >> random.u8(..8);
            }
            frame.truncate(random.usize(..80));
            assert!(entropy_of(&frame) <= 0xF_FFFF && dscp_of(&frame) < 64);
            let routed = route(&frame, &mut room);
            assert!(routed.is_err() || routed.is_ok_and(|packet| packet.len() <= frame.len()));
        }
    }
}
