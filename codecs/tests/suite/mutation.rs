//! Damaged PDUs: nothing panics, whatever decodes comes back the same, and the shortcuts agree.

use bierguard_codecs::isis::{LspHeader, Pdu};
use bierguard_codecs::ospf::{RawUpdate, Version};
use bierguard_codecs::{Checksum, CodePoints, DecodeError};

use crate::igp::{bytes, to_json};
use crate::{isis, ospfv2, ospfv3};

const ROUNDS: usize = 400;

/// Gives `check` damaged copies of each seed. It says whether the copy decoded, and if so whether
/// part of it was malformed; each of the three outcomes has to be common.
fn mutate(seeds: impl Iterator<Item = Vec<u8>>, check: impl Fn(&[u8]) -> Option<bool>) {
    let mut random = fastrand::Rng::with_seed(8401);
    let mut outcomes = Vec::new();
    for seed in seeds {
        for _ in 0..ROUNDS {
            let mut wire = seed.clone();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..wire.len());
                match random.u8(..16) {
                    0 => wire.truncate(at + 1),
                    1 => wire.insert(at, random.u8(..)),
                    2..6 => wire[at] = random.u8(..12),
                    6..10 => wire[at] = random.u8(..),
                    _ => wire[at] ^= 1 << random.u8(..8),
                }
            }
            outcomes.push(check(&wire));
        }
    }
    for outcome in [None, Some(false), Some(true)] {
        let count = outcomes.iter().filter(|&&other| other == outcome).count();
        assert!(
            count * 50 > outcomes.len(),
            "{outcome:?} came {count} times"
        );
    }
}

/// The checksums of the LSAs that splitting finds.
fn split(wire: &[u8], version: Version) -> Result<Vec<Checksum>, DecodeError> {
    let lsas = RawUpdate::split(wire, version)?.into_iter().flatten();
    Ok(lsas.flatten().map(|lsa| lsa.checksum()).collect())
}

#[test]
fn isis_survives() {
    let points = CodePoints::default();
    let lsps = isis::TLVS.iter().map(|(tlv, _)| isis::lsp_with(tlv));
    let pdus = isis::PDUS.iter().map(|(pdu, _)| bytes(pdu));
    mutate(lsps.chain(pdus).chain([bytes(isis::FREERTR_LSP)]), |wire| {
        let peeked = LspHeader::peek(wire).ok().map(|lsp| (lsp.id, lsp.checksum));
        let pdu = Pdu::decode(wire, &points).ok();
        match &pdu {
            Some(Pdu::Lsp(lsp)) => assert_eq!(peeked, Some((lsp.id, lsp.checksum))),
            _ => assert_eq!(peeked, None),
        }
        let pdu = pdu?;
        assert_eq!(pdu.encode(&points).unwrap(), wire);
        to_json(&pdu);
        Some(!pdu.malformed().is_empty())
    });
}

#[test]
fn ospfv2_survives() {
    let points = CodePoints::default();
    let lsas = ospfv2::LSAS
        .iter()
        .map(|(id, body, _)| ospfv2::lsa_with(id, body));
    let updates = lsas.map(|lsa| ospfv2::update_with(1, &lsa));
    let packets = ospfv2::PACKETS.iter().map(|(packet, _)| bytes(packet));
    mutate(
        updates
            .chain(packets)
            .chain([bytes(ospfv2::FREERTR_UPDATE)]),
        |wire| {
            let checksums = split(wire, Version::V2);
            let packet = bierguard_codecs::ospfv2::Packet::decode(wire, &points).ok()?;
            assert_eq!(packet.encode(&points).unwrap(), wire);
            assert!(
                packet
                    .lsas()
                    .iter()
                    .map(|lsa| lsa.checksum)
                    .eq(checksums.unwrap())
            );
            to_json(&packet);
            Some(!packet.malformed().is_empty())
        },
    );
}

#[test]
fn ospfv3_survives() {
    let (points, endpoints) = (CodePoints::default(), ospfv3::endpoints());
    let updates = ospfv3::LSAS
        .iter()
        .map(|(kind, body, _)| ospfv3::update_with(kind, body));
    let packets = ospfv3::PACKETS.iter().map(|(packet, _)| bytes(packet));
    mutate(
        updates
            .chain(packets)
            .chain([bytes(ospfv3::FREERTR_UPDATE)]),
        |wire| {
            let checksums = split(wire, Version::V3);
            let packet = bierguard_codecs::ospfv3::Packet::decode(wire, endpoints, &points).ok()?;
            assert_eq!(packet.encode(endpoints, &points).unwrap(), wire);
            assert!(
                packet
                    .lsas()
                    .iter()
                    .map(|lsa| lsa.checksum)
                    .eq(checksums.unwrap())
            );
            to_json(&packet);
            Some(!packet.malformed().is_empty())
        },
    );
}
