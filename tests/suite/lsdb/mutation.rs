//! Real LSPs and LSAs, damaged and given right checksums again, must still lower to sound networks.

use std::collections::BTreeSet;

use bierguard::codecs::isis::{Lsp, LspHeader};
use bierguard::codecs::ospf::{RawUpdate, Version};
use bierguard::codecs::{Checksum, CodePoints, Dialect, ospfv2, ospfv3};
use bierguard::input::capture::{Payload, Reader};
use bierguard::lsdb::{Arrival, Lsdb};
use bierguard::spf::model::Network;
use fastrand::Rng;

use crate::common::fixture;

fn damage(bytes: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    if random.u8(..3) == 0 {
        let position = random.usize(..bytes.len());
        bytes[position] = [0, 0xFF, random.u8(..9), random.u8(..)][random.usize(..4)];
    }
    bytes
}

fn offer(lsdb: &mut Lsdb, payload: Payload, points: &CodePoints, random: &mut Rng) -> Option<bool> {
    let checksum = Checksum::Auto;
    match payload {
        Payload::Isis(pdu) if LspHeader::is_lsp(pdu) => {
            let lsp = Lsp {
                checksum,
                ..Lsp::decode(&damage(pdu, random), points).ok()?
            };
            lsdb.insert_isis(&lsp.encode(points).ok()?, Arrival::default())
                .ok()
        }
        Payload::Ospf(_, packet) => {
            let version = if packet[0] == 3 {
                Version::V3
            } else {
                Version::V2
            };
            let mut changed = packet.to_vec();
            for lsa in RawUpdate::split(packet, version).ok()??.flatten() {
                let bytes = damage(lsa.bytes, random);
                let bytes = match version {
                    Version::V2 => ospfv2::Lsa {
                        checksum,
                        ..ospfv2::Lsa::decode(&bytes, points).ok()?
                    }
                    .encode(points),
                    Version::V3 => ospfv3::Lsa {
                        checksum,
                        ..ospfv3::Lsa::decode(&bytes, points).ok()?
                    }
                    .encode(points),
                };
                changed[lsa.offset..][..lsa.bytes.len()].copy_from_slice(&bytes.ok()?);
            }
            lsdb.insert_ospf(&changed, Arrival::default()).ok()
        }
        _ => None,
    }
}

/// What the network model promises to those who read it.
fn assert_sound(network: &Network) {
    let names: BTreeSet<_> = network
        .router_ixs()
        .map(|router| network.name(router))
        .collect();
    assert_eq!(names.len(), network.routers.len());
    for link in &network.links {
        assert!(link.routers.is_sorted_by(|a, b| a < b));
        assert!(link.routers.len() == 2 || (link.lan.is_some() && link.routers.len() > 2));
    }
    for area in &network.areas {
        let is_member = |router| area.members.iter().any(|member| member.router == router);
        let mut ports = BTreeSet::new();
        for port in &area.attachments {
            assert!(is_member(port.router) && ports.insert((port.router, port.link)));
            assert!(
                network.links[port.link.index()]
                    .routers
                    .contains(&port.router)
            );
        }
        assert!(
            area.adverts
                .iter()
                .all(|a| is_member(a.advertiser) && a.owner.index() < names.len())
        );
    }
    for sub_domain in &network.sub_domains {
        let ids: BTreeSet<_> = sub_domain
            .bfrs
            .iter()
            .filter_map(|bfr| bfr.bfr_id)
            .collect();
        assert_eq!(ids.len(), names.len());
    }
}

#[test]
fn damaged_databases_lower_to_sound_networks() {
    let points = CodePoints::new(Dialect::Freertr);
    let mut random = Rng::with_seed(7);
    let mut rules = BTreeSet::new();
    for capture in [
        "freertr/isis/capture.pcap",
        "freertr/ospfv2/capture.pcap",
        "freertr/ospfv3/capture.pcap",
        "frr/isis-two-level-fragments-md5/capture.pcapng",
        "frr/ospfv2-two-area-md5/capture.pcap",
        "frr/ospfv3-lan-stub-router/capture.pcapng",
    ] {
        let file = std::fs::read(fixture(capture)).unwrap();
        let frames: Vec<_> = Reader::new(&file[..]).map(Result::unwrap).collect();
        for _ in 0..60 {
            let mut lsdb = Lsdb::new(points);
            for frame in &frames {
                offer(&mut lsdb, frame.payload(), &points, &mut random);
            }
            let mut lowered = lsdb.lower(None, Some(0)).unwrap();
            lowered.assume_bier(None);
            lowered.networks.iter().for_each(assert_sound);
            rules.extend(lowered.findings.iter().map(|finding| finding.rule));
        }
    }
    assert!(rules.len() >= 10, "the damage reached only {rules:?}");
}
