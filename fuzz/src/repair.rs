//! Makes the checksums of a mutated packet right again, so that it is not dropped at the door.

use bierguard::codecs::isis::LspHeader;

const LSP_HEADER: usize = 27;
const LSA_HEADER: usize = 20;
const OSPFV2_HEADER: usize = 24;
const OSPFV3_HEADER: usize = 16;
const UPDATE: u8 = 4;

/// Sets the length of an IS-IS PDU to all of `pdu`, and the checksum of an LSP.
pub fn isis(pdu: &mut [u8]) {
    let is_hello = matches!(pdu.get(4).map(|kind| kind & 0x1F), Some(15..=17));
    put(pdu, if is_hello { 17 } else { 8 }, pdu.len() as u16);
    if LspHeader::is_lsp(pdu) && pdu.len() >= LSP_HEADER {
        fletcher(&mut pdu[12..], 12);
    }
}

/// Sets the length of an OSPF packet to all of `packet`, the checksum of each LSA, and OSPFv2's own.
pub fn ospf(packet: &mut [u8]) {
    let header = match packet.first() {
        Some(3) => OSPFV3_HEADER,
        _ => OSPFV2_HEADER,
    };
    if packet.len() < header {
        return;
    }
    put(packet, 2, packet.len() as u16);
    if packet[1] == UPDATE {
        lsas(packet.get_mut(header + 4..).unwrap_or_default());
    }
    if header == OSPFV2_HEADER {
        put(packet, 12, 0);
        // The authentication field is left out (RFC 2328 appendix A.3.1).
        let words = packet[..16].chunks(2).chain(packet[header..].chunks(2));
        let sum: u64 = words
            .map(|word| u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0)))
            .sum();
        put(packet, 12, !((sum % 0xFFFF) as u16));
    }
}

fn lsas(mut rest: &mut [u8]) {
    while rest.len() >= LSA_HEADER {
        let stated = usize::from(u16::from_be_bytes([rest[18], rest[19]]));
        let lsa;
        (lsa, rest) = rest.split_at_mut(stated.clamp(LSA_HEADER, rest.len()));
        put(lsa, 18, lsa.len() as u16);
        fletcher(&mut lsa[2..], 14);
    }
}

/// Chooses the two octets at `at` so that both running sums of `covered` are zero modulo 255.
fn fletcher(covered: &mut [u8], at: usize) {
    put(covered, at, 0);
    let (mut plain, mut weighted) = (0, 0);
    for &octet in covered.iter() {
        plain += i64::from(octet);
        weighted += plain;
    }
    let first = (covered.len() - at - 1) as i64 * plain - weighted;
    let nonzero = |value: i64| 255 - (-value).rem_euclid(255) as u8;
    covered[at..at + 2].copy_from_slice(&[first, -plain - first].map(nonzero));
}

fn put(bytes: &mut [u8], at: usize, value: u16) {
    if let Some(field) = bytes.get_mut(at..at + 2) {
        field.copy_from_slice(&value.to_be_bytes());
    }
}
