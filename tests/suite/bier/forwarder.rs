//! The forwarder on bytes: freeRtr's recorded packets, and the receive rules of RFC 8296.

use std::collections::BTreeSet;

use bierguard::forward::{Compiler, Copies, Discard};
use bierguard::input::capture::{Payload, Reader};
use bierguard::input::find_router;
use bierguard::spf::model::{EncapsulationKind, Network};
use bierguard::spf::{Protection, Underlay};

use super::cases::network;
use crate::common::{fixture, lowered};

fn mpls_packets(name: &str) -> Vec<Vec<u8>> {
    let file = std::fs::read(fixture(&format!("freertr/isis/dataplane/{name}.pcap"))).unwrap();
    let packet = |frame: bierguard::input::capture::Frame| match frame.payload() {
        Payload::Mpls(packet) => packet.to_vec(),
        other => panic!("{other:?}"),
    };
    Reader::new(&file[..])
        .map(Result::unwrap)
        .map(packet)
        .collect()
}

/// What a router does with each packet: the copies with their neighbours' names, and the rest.
fn forward(
    network: &Network,
    router: &str,
    framing: EncapsulationKind,
    packets: &[Vec<u8>],
) -> (Vec<(String, Vec<u8>)>, Copies) {
    let underlay = Underlay::new(network);
    let forwarder = Compiler::new(&underlay, Protection::default())
        .forwarder(find_router(network, router).unwrap());
    let (state, mut copies) = (forwarder.neighbor_state(), Copies::default());
    packets
        .iter()
        .for_each(|packet| forwarder.receive(framing, packet, &state, &mut copies));
    let sent = copies.sent().map(|(copy, bytes)| {
        (
            network
                .name(forwarder.neighbor(copy.port).router())
                .to_owned(),
            bytes.to_vec(),
        )
    });
    (sent.collect(), copies)
}

#[test]
fn copies_equal_freertrs_byte_for_byte() {
    let network = lowered(&fixture("freertr/isis/capture.pcap"));
    let (sent, copies) = forward(
        &network,
        "B6",
        EncapsulationKind::Mpls,
        &mpls_packets("B6-in"),
    );
    for neighbor in ["B1", "B5", "B7"] {
        let ours: Vec<_> = sent
            .iter()
            .filter(|(to, _)| to == neighbor)
            .map(|(_, bytes)| bytes.clone())
            .collect();
        assert_eq!(
            ours,
            mpls_packets(&format!("B6-out-to-{neighbor}")),
            "to {neighbor}"
        );
    }
    // Four cases of two packets have B6's bit. freeRtr drops the pair that arrives with TTL 1,
    // which RFC 8296 section 2.1.1.2 has delivered.
    assert_eq!(copies.delivered().len(), 8);
    assert_eq!(copies.discarded(), [Discard::TtlExpired; 2]);
}

/// B of the chain A-B-C, where B's BIFT-id is 0x00100 and C's is 0x00200.
fn at_b(extra: &[&str], framing: EncapsulationKind, packet: &str) -> (Vec<String>, Copies) {
    let toml = network("AB BC", &[extra, &["B label=256", "C label=512"]].concat());
    let network = bierguard::input::topology::parse(&toml).unwrap();
    let (sent, copies) = forward(
        &network,
        "B",
        framing,
        &[hex::decode(packet.replace(' ', "")).unwrap()],
    );
    (
        sent.into_iter()
            .map(|(_, bytes)| hex::encode(bytes))
            .collect(),
        copies,
    )
}

#[test]
fn bad_packets_are_dropped_with_their_reason() {
    for (packet, reason) in [
        ("001001", Discard::Malformed),
        ("00100140 50100000 00040001 00000000", Discard::Malformed),
        (
            "00100140 50f00000 00040001 0000000000000004",
            Discard::Malformed,
        ),
        (
            "00100140 40100000 00040001 0000000000000004",
            Discard::NotBier,
        ),
        (
            "00100040 50100000 00040001 0000000000000004",
            Discard::NotBier,
        ),
        (
            "00100140 51100000 00040001 0000000000000004",
            Discard::UnknownVersion,
        ),
        (
            "00100140 50200000 00040001 0000000000000000 0000000000000004",
            Discard::WrongBsl,
        ),
        (
            "00101140 50100000 00040001 0000000000000004",
            Discard::UnknownLabel,
        ),
        (
            "00100100 50100000 00040001 0000000000000002",
            Discard::TtlExpired,
        ),
        (
            "00100101 50100000 00040001 0000000000000004",
            Discard::TtlExpired,
        ),
        (
            "00100140 50100000 003f0001 0000000000000002",
            Discard::UnknownProto,
        ),
        (
            "00100140 50100000 00040001 0000000000000100",
            Discard::NoRoute,
        ),
    ] {
        let (sent, copies) = at_b(&[], EncapsulationKind::Mpls, packet);
        assert_eq!(
            (sent.len(), copies.delivered().len(), copies.discarded()),
            (0, 0, &[reason][..]),
            "{packet}"
        );
    }
}

#[test]
fn transit_keeps_every_other_field_and_ignores_the_proto() {
    let (sent, _) = at_b(
        &[],
        EncapsulationKind::Mpls,
        "00100b40 501abcde ffff0001 0000000000000004 99",
    );
    assert_eq!(sent, ["00200b3f501abcdeffff0001000000000000000499"]);
}

#[test]
fn without_mpls_the_nibble_and_the_s_bit_are_ignored_and_then_set() {
    let packet = "00100040 f01abcde 0b840001 0000000000000004";
    let (b, c) = ("B encapsulation='non-mpls'", "C encapsulation='non-mpls'");
    assert_eq!(
        at_b(&[b, c], EncapsulationKind::NonMpls, packet).0,
        ["0020013f001abcde0b8400010000000000000004"]
    );
    assert_eq!(
        at_b(&[b], EncapsulationKind::NonMpls, packet).0,
        ["0020013f501abcde000400010000000000000004"]
    );
    assert_eq!(
        at_b(&[], EncapsulationKind::NonMpls, packet).1.discarded(),
        [Discard::UnknownBiftId]
    );
}

#[test]
fn a_non_mpls_tc_is_ignored_and_sent_as_zero() {
    let packet = "00100f40 001abcde 00040001 0000000000000004";
    let (b, c) = ("B encapsulation='non-mpls'", "C encapsulation='non-mpls'");
    assert_eq!(
        at_b(&[b, c], EncapsulationKind::NonMpls, packet).0,
        ["0020013f001abcde000400010000000000000004"]
    );
}

#[test]
fn every_bsl_reaches_its_highest_bit_around_a_failure() {
    for bsl in [64, 128, 256, 512, 1024, 2048, 4096] {
        let toml = network("AB BC CD DA", &[&format!("C bfr-id={bsl}")])
            .replace("bsl = 64", &format!("bsl = {bsl}"));
        let trace =
            super::cases::on(&toml, "trace --json --from A --to all --fail link:A,B").json();
        assert_eq!(
            trace["delivered"],
            serde_json::json!({"B": 1, "C": 1, "D": 1})
        );
    }
}

#[test]
fn entropy_chooses_one_equal_cost_next_hop_with_its_own_mask() {
    // D is behind both B and C, and E behind C alone.
    let toml = network("AB AC BD CD CE", &["A label=256"]);
    let network = bierguard::input::topology::parse(&toml).unwrap();
    let copies = |entropy: u32, ttl: u8| {
        let packet = format!("001001{ttl:02x}501{entropy:05x}000400010000000000000018");
        let packets = [hex::decode(packet).unwrap()];
        let (sent, _) = forward(&network, "A", EncapsulationKind::Mpls, &packets);
        let sent = sent
            .iter()
            .map(|(to, bytes)| format!("{to} {:05b}", bytes[19]));
        Vec::from_iter(sent).join(", ")
    };
    let seen = BTreeSet::from_iter((0..16).map(|entropy| copies(entropy, 64)));
    assert_eq!(Vec::from_iter(seen), ["B 01000, C 10000", "C 11000"]);
    assert!((0..16).all(|entropy| copies(entropy, 9) == copies(entropy, 64)));
}

#[test]
fn entropy_is_found_under_labels_in_both_encapsulations() {
    let toml = network(
        "AB AC BD CD",
        &[
            "A srgb=[16,99]",
            "B srgb=[16,99]",
            "C srgb=[16,99]",
            "D srgb=[16,99]",
            "D sid=1",
        ],
    );
    let network = bierguard::input::topology::parse(&toml).unwrap();
    // Label 17 leads to D. What is under it is not A's to look up.
    let next_hops = |front: &str| {
        let packets =
            (0..16).map(|entropy| format!("{front}{entropy:05x}000400010000000000000008"));
        let packets = Vec::from_iter(packets.map(|packet| hex::decode(packet).unwrap()));
        let (sent, _) = forward(&network, "A", EncapsulationKind::Mpls, &packets);
        String::from_iter(sent.into_iter().map(|(to, _)| to))
    };
    let mpls = next_hops("0001104000200140501");
    assert!(mpls.len() == 16 && mpls.contains('B') && mpls.contains('C'));
    for bift_id in ["10000", "50000", "5ffff"] {
        assert_eq!(next_hops(&format!("0001104000030140{bift_id}140001")), mpls);
    }
}

#[test]
fn a_label_switch_lowers_the_ttl_and_pops_an_explicit_null() {
    let blocks = [
        "B srgb=[16,99]",
        "C srgb=[100,199]",
        "D srgb=[200,299]",
        "D sid=1",
    ];
    let network = bierguard::input::topology::parse(&network("AB BC CD", &blocks)).unwrap();
    let bier = "0020014050100000000400010000000000000008";
    let switched = |labels: &str| {
        let packets = [hex::decode(format!("{labels}{bier}")).unwrap()];
        let (sent, copies) = forward(&network, "B", EncapsulationKind::Mpls, &packets);
        let sent = sent
            .iter()
            .map(|(_, bytes)| hex::encode(bytes).replace(bier, ""));
        (String::from_iter(sent), copies.discarded().to_vec())
    };
    for labels in ["00011009", "0000004000011009", "0000204000011009"] {
        assert_eq!(switched(labels), ("00065008".into(), vec![]));
    }
    assert_eq!(
        switched("00011001"),
        (String::new(), vec![Discard::TtlExpired])
    );
}

#[test]
fn a_tunnel_has_its_own_ttl_and_the_far_bfrs_label_at_the_bottom() {
    let keys = [
        "B bier=false",
        "B srgb=[16,99]",
        "C srgb=[16,99]",
        "C sid=1",
        "C label=512",
    ];
    let toml = network("AB BC", &keys);
    let trace = super::cases::on(&toml, "trace --json --from A --to C --ttl 1").json();
    let wire = |hop: usize| trace["hops"][hop]["wire"].as_str().unwrap();
    assert_eq!(
        [&wire(0)[..16], &wire(1)[..8]],
        ["000110ff00200101", "00200101"]
    );
    assert_eq!(trace["delivered"], serde_json::json!({"C": 1}));
}
