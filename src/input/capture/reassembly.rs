//! IP reassembly, for OSPF packets that exceed the MTU.
//!
//! Fragments are buffered for each datagram until it is complete. The number of incomplete
//! datagrams is bounded, and the oldest is dropped first.

use std::collections::VecDeque;
use std::net::IpAddr;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber, Ipv4Header, Ipv6Header};

use super::link::{Fragment, IPV4, IPV6, VLAN_TAGS, Vlan};
use super::{Addresses, Frame, LinkType, Payload, ReadError};

/// The most datagrams that wait for a fragment, of up to 64 KiB each. Past it the oldest is given up.
const MAX_INCOMPLETE: usize = 256;

/// Frames in which the last fragment of a datagram to arrive holds all of it, and the others are
/// left out. If some datagram stays incomplete, an error at the end says so.
pub struct Reassembled<I> {
    frames: I,
    waiting: VecDeque<Waiting>,
    given_up: u64,
}

struct Waiting {
    key: ((u32, Vlan), Addresses, u32, u8),
    buffer: IpDefragBuf,
}

impl<I> Reassembled<I> {
    /// Reads from `frames`.
    pub fn new(frames: I) -> Self {
        Self {
            frames,
            waiting: VecDeque::new(),
            given_up: 0,
        }
    }

    /// The whole IP packet, if this fragment completes it.
    fn add(&mut self, interface: (u32, Vlan), fragment: Fragment) -> Option<Vec<u8>> {
        let (key, protocol) = (
            (
                interface,
                fragment.addresses,
                fragment.id,
                fragment.protocol,
            ),
            IpNumber(fragment.protocol),
        );
        let known = self
            .waiting
            .iter()
            .position(|waiting| waiting.key == key)
            .and_then(|at| self.waiting.remove(at));
        let mut waiting = known.unwrap_or_else(|| Waiting {
            key,
            buffer: IpDefragBuf::new(protocol, Vec::new(), Vec::new()),
        });
        // One that was cut short or does not fit the others leaves the datagram incomplete.
        if !fragment.data.is_empty() {
            _ = waiting.buffer.add(
                IpFragOffset::try_new(fragment.offset).ok()?,
                fragment.more,
                fragment.data,
            );
        }
        if waiting.buffer.is_complete() {
            return packet(fragment.addresses, protocol, &waiting.buffer.take_bufs().0);
        }
        self.waiting.push_back(waiting);
        self.give_up(MAX_INCOMPLETE);
        None
    }

    fn give_up(&mut self, keep: usize) {
        let oldest = self
            .waiting
            .drain(..self.waiting.len().saturating_sub(keep));
        // An incomplete UDP or TCP datagram is not counted as missing.
        self.given_up += oldest
            .filter(|waiting| ![IpNumber::UDP, IpNumber::TCP].contains(&waiting.buffer.ip_number()))
            .count() as u64;
    }
}

fn packet(addresses: Addresses, protocol: IpNumber, payload: &[u8]) -> Option<Vec<u8>> {
    let len = u16::try_from(payload.len()).ok()?;
    let header = match (addresses.source, addresses.destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            Ipv4Header::new(len, 1, protocol, source.octets(), destination.octets())
                .ok()?
                .to_bytes()
                .to_vec()
        }
        (IpAddr::V6(source), IpAddr::V6(destination)) => Ipv6Header {
            payload_length: len,
            next_header: protocol,
            source: source.octets(),
            destination: destination.octets(),
            ..Default::default()
        }
        .to_bytes()
        .to_vec(),
        _ => return None,
    };
    Some([&header, payload].concat())
}

/// An IP packet as a frame that is still in its VLAN, if it was in one.
fn in_vlan(vlan: Vlan, packet: Vec<u8>) -> (LinkType, Vec<u8>) {
    if vlan == Vlan::default() {
        return (LinkType::RAW_IP, packet);
    }
    let tags = vlan
        .0
        .into_iter()
        .filter(|&id| id != 0)
        .flat_map(|id| [VLAN_TAGS[0], id]);
    let is_ipv4 = packet.first().is_some_and(|first| first >> 4 == 4);
    let header = [0; 6]
        .into_iter()
        .chain(tags)
        .chain([if is_ipv4 { IPV4 } else { IPV6 }]);
    (
        LinkType::ETHERNET,
        header.flat_map(u16::to_be_bytes).chain(packet).collect(),
    )
}

impl<I: Iterator<Item = Result<Frame, ReadError>>> Iterator for Reassembled<I> {
    type Item = Result<Frame, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let frame = match self.frames.next() {
                Some(Ok(frame)) => frame,
                None => break,
                error => return error,
            };
            let Payload::Fragment(fragment) = frame.payload() else {
                return Some(Ok(frame));
            };
            if let Some(data) = self.add((frame.interface, frame.vlan()), fragment) {
                let (link_type, data) = in_vlan(frame.vlan(), data);
                return Some(Ok(Frame {
                    link_type,
                    wire_len: data.len(),
                    data,
                    ..frame
                }));
            }
        }
        self.give_up(0);
        Some(std::mem::take(&mut self.given_up))
            .filter(|&count| count > 0)
            .map(|count| Err(ReadError::MissingFragments(count)))
    }
}
