//! Packets, LSPs and LSAs in hex, as people paste them.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{RawLsa, Version};
use bierguard_codecs::{Checksum, CodePoints, bier, mpls, ospfv2, ospfv3};

use super::capture::{Addresses, Frame, LinkType, Payload};
use super::hex_text;
use crate::text::LineError;

/// For what was pasted without the headers that name its sender.
const SENDER: [u8; 6] = [0x02, 0, 0, 0, 0, 1];

/// The frames of a text; `None` if it is no hex.
pub(super) fn frames(text: &str, points: &CodePoints) -> Option<Result<Vec<Frame>, LineError>> {
    let frame = |((line, bytes), number): ((usize, Vec<u8>), u64)| {
        let kinds = "frame, IP packet, IS-IS PDU, OSPF packet, LSA or BIER packet";
        let unknown =
            || LineError::new(line, format!("these {} octets are no {kinds}", bytes.len()));
        let frame = recognise(&bytes, points).ok_or_else(unknown)?;
        Ok(Frame { number, ..frame })
    };
    let packets = hex_text::packets(text)?;
    Some(packets.and_then(|packets| packets.into_iter().zip(1..).map(frame).collect()))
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
