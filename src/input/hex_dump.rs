//! Packets, LSPs and LSAs in hex, as people paste them.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{RawLsa, Version};
use bierguard_codecs::{Checksum, CodePoints, bier, mpls, ospfv2, ospfv3};

use super::Error;
use super::capture::{Addresses, Frame, LinkType, Payload};

/// For what was pasted without the headers that name its sender.
const SENDER: [u8; 6] = [0x02, 0, 0, 0, 0, 1];

/// The frames of a text; `None` if it is no hex.
pub(super) fn frames(text: &str, points: &CodePoints) -> Option<Result<Vec<Frame>, Error>> {
    let packets = dumped(text).or_else(|| plain(text))?;
    let frame = |((line, bytes), number): ((u64, Vec<u8>), u64)| {
        let message = || {
            format!(
                "these {} octets are no frame, IP packet, IS-IS PDU, OSPF packet, LSA or BIER packet",
                bytes.len()
            )
        };
        let mut frame = recognise(&bytes, points).ok_or_else(|| Error::Line {
            line,
            message: message(),
        })?;
        frame.number = number;
        Ok(frame)
    };
    Some(packets.and_then(|packets| packets.into_iter().zip(1..).map(frame).collect()))
}

/// Each packet with the line on which it starts.
type Packets = Result<Vec<(u64, Vec<u8>)>, Error>;

/// Digits with any of the usual separators. An empty line ends a packet.
fn plain(text: &str) -> Option<Packets> {
    let mut packets: Vec<(u64, Vec<u8>)> = Vec::new();
    let mut is_open = false;
    for (line, number) in text.lines().zip(1..) {
        let digits = line
            .replace("0x", " ")
            .replace("\\x", " ")
            .replace(|c: char| c.is_whitespace() || ":,.-".contains(c), "");
        if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        match packets.last_mut().filter(|_| is_open) {
            Some((_, packet)) => packet.extend(digits.bytes()),
            None if digits.is_empty() => {}
            None => packets.push((number, digits.clone().into_bytes())),
        }
        is_open = !digits.is_empty();
    }
    let decode = |(line, digits)| {
        hex::decode(digits)
            .map(|bytes| (line, bytes))
            .map_err(|_| Error::Line {
                line,
                message: "the hex that starts here has an odd number of digits".to_owned(),
            })
    };
    (!packets.is_empty()).then(|| packets.into_iter().map(decode).collect())
}

/// The offset that starts a line of a dump, and the octets after it. Some of those may really be
/// the line's text column; the next offset says how many count.
fn row(line: &str) -> Option<(usize, Vec<u8>)> {
    let (offset, rest) = line.trim_start().split_once([' ', '\t'])?;
    let (digits, has_colon) = offset
        .strip_suffix(':')
        .map_or((offset, false), |digits| (digits, true));
    let digits =
        Some(digits.trim_start_matches("0x")).filter(|digits| (4..=8).contains(&digits.len()))?;
    let offset = usize::from_str_radix(digits, 16).ok()?;
    // Two spaces end the octets of tcpdump and xxd; other dumps have them in the middle of a line.
    let column = rest
        .trim_start()
        .split(if has_colon { "  " } else { "   " })
        .next()?;
    let groups = column.split_whitespace().map_while(|group| {
        hex::decode(group)
            .ok()
            .filter(|octets| has_colon || octets.len() == 1)
    });
    Some((offset, groups.flatten().collect::<Vec<_>>())).filter(|(_, octets)| !octets.is_empty())
}

/// The dumps of tcpdump, Wireshark, xxd and hexdump. Lines between them are ignored.
fn dumped(text: &str) -> Option<Packets> {
    let mut rows = text
        .lines()
        .zip(1..)
        .filter_map(|(line, number)| Some((number, row(line)?)))
        .peekable();
    rows.peek().filter(|(_, (offset, _))| *offset == 0)?;
    let mut packets: Vec<(u64, Vec<u8>)> = Vec::new();
    for (line, (offset, octets)) in rows {
        match packets.last_mut().filter(|_| offset > 0) {
            None => packets.push((line, octets)),
            Some((_, packet)) if offset <= packet.len() => _ = packet.splice(offset.., octets),
            Some((_, packet)) => {
                return Some(Err(Error::Line {
                    line,
                    message: format!(
                        "the dump jumps from offset {:#x} to {offset:#x}",
                        packet.len()
                    ),
                }));
            }
        }
    }
    Some(Ok(packets))
}

fn recognise(bytes: &[u8], points: &CodePoints) -> Option<Frame> {
    let framed = |payload| Frame::ethernet(SENDER, payload).ok();
    let addresses = Addresses {
        source: Ipv4Addr::UNSPECIFIED.into(),
        destination: Ipv4Addr::new(224, 0, 0, 5).into(),
    };
    let under = |link_type| {
        let frame = Frame {
            number: 0,
            interface: 0,
            time: Default::default(),
            link_type,
            data: bytes.to_vec(),
            wire_len: bytes.len(),
        };
        (!matches!(frame.payload(), Payload::Other(_) | Payload::UnknownLink)).then_some(frame)
    };
    if let Some(update) = as_update(bytes, points) {
        return framed(Payload::Ospf(addresses, &update));
    }
    match bytes.strip_prefix(&[0xFE, 0xFE, 0x03]).unwrap_or(bytes) {
        pdu @ [0x83, _, 1, ..] => framed(Payload::Isis(pdu)),
        [2 | 3, 1..=5, high, low, ..]
            if (16..=bytes.len()).contains(&u16::from_be_bytes([*high, *low]).into()) =>
        {
            framed(Payload::Ospf(addresses, bytes))
        }
        _ => [
            LinkType::RAW_IP,
            LinkType::ETHERNET,
            LinkType::SLL2,
            LinkType::SLL,
        ]
        .into_iter()
        .find_map(under)
        .or_else(|| {
            let packet = bier::Packet::parse(mpls::split_at_bottom(bytes)?.1).ok()?;
            framed(if packet.header.nibble == bier::MPLS_NIBBLE {
                Payload::Mpls(bytes)
            } else {
                Payload::Bier(bytes)
            })
        }),
    }
}

/// A lone LSA, known by its length field, in an update from its originator in the backbone.
fn as_update(bytes: &[u8], points: &CodePoints) -> Option<Vec<u8>> {
    let lsa = RawLsa::peek(bytes, Version::V2)
        .ok()
        .filter(|lsa| lsa.bytes.len() == bytes.len() && lsa.header.age <= 3600)?;
    let (from, area) = (lsa.header.advertising_router, Ipv4Addr::UNSPECIFIED);
    // OSPFv2 has its options where OSPFv3 has the scope, which leaves the five low bits clear.
    let could_be_v3 =
        bytes[2] & 0x1F == 0 && matches!(bytes[2] >> 5, 1 | 4 | 5 | 6) || bytes[2..4] == [0, 8];
    if could_be_v3
        && let Some(lsa) = ospfv3::Lsa::decode(bytes, points)
            .ok()
            .filter(|lsa| lsa.malformed().is_none())
    {
        let mut packet = ospfv3::Packet::new(from, area, ospfv3::Body::Update(vec![lsa].into()));
        packet.checksum = Checksum::Unchecked(0);
        return packet.encode(None, points).ok();
    }
    let lsa = ospfv2::Lsa::decode(bytes, points).ok()?;
    ospfv2::Packet::new(from, area, ospfv2::Body::Update(vec![lsa].into()))
        .encode(points)
        .ok()
}
