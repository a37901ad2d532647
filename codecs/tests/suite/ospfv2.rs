//! OSPFv2 against the layouts of its RFCs and against freeRtr and FRRouting.

use bierguard_codecs::ospf::{RawUpdate, Version};
use bierguard_codecs::ospfv2::{Lsa, LsaBody, Packet};
use bierguard_codecs::{Checksum, CodePoints};

use crate::igp::{bytes, json, messages, to_json, with_length};

/// LS type and Link State ID, body, and the body's JSON.
pub const LSAS: &[(&str, &str, &str)] = &[
    (
        "01 0a000001",
        "03 00 0002  0a000002 0a010101 01 01 000a 02 00 0014  0a010100 ffffff00 03 00 0001",
        r#"{"router": {"flags": "ABR | ASBR", "links": [
            {"id": "10.0.0.2", "data": "10.1.1.1", "link_type": "point_to_point", "metric": 10,
                "topologies": [{"mt_id": 2, "metric": 20}]},
            {"id": "10.1.1.0", "data": "255.255.255.0", "link_type": "stub", "metric": 1}]}}"#,
    ),
    (
        "02 0a010101",
        "ffffff00 0a000001 0a000002",
        r#"{"network": {"mask": "255.255.255.0", "routers": ["10.0.0.1", "10.0.0.2"]}}"#,
    ),
    ("03 0a020000", "ffff0000 00 010000", r#"{"summary": {"mask": "255.255.0.0", "metric": 65536}}"#),
    (
        "05 00000000",
        "00000000 80 000014 0a000009 00000007",
        r#"{"external": {"mask": "0.0.0.0", "route":
            {"type_2": true, "metric": 20, "forwarding_address": "10.0.0.9", "tag": 7}}}"#,
    ),
    (
        "09 04000000",
        "8004 0009 0000 0004 0001 0001 aa 000000  8005 0004 0001 0005",
        r#"{"router_information": [
            {"backup_egress_bp": {"bp": 4, "sub_tlvs": [{"unknown": {"type": 1, "value": "aa"}},
                {"odd_padding": ""}]}},
            {"backup_egress": {"same_receiver": true, "bfr_id": 5}}]}"#,
    ),
    (
        "0a 04000000",
        "0007 0002 4231 0000  0008 0001 00 ffffff  0009 000c 001f40 00 0001 0003 003e80 00",
        r#"{"router_information": [{"hostname": "B1"},
            {"sr_algorithms": [0]}, {"odd_padding": "ffffff"},
            {"sr_global_range": {"size": 8000, "sub_tlvs": [{"first": {"label": 16000}}]}}]}"#,
    ),
    (
        "0a 07000001",
        "0001 0038 01 20 00 40 0a000007  0002 0008 40 00 01 02 00000007
         0009 0020 01 02 0007 03 04 0000  000a 0008 03 003e80 30000000  8023 0008 00 f00005 10000001",
        r#"{"extended_prefix": [{"prefix": {"route_type": 1, "prefix_length": 32, "flags": "NODE",
            "address": "10.0.0.7", "sub_tlvs": [
            {"prefix_sid": {"flags": "NO_PHP", "mt_id": 1, "algorithm": 2, "sid": {"index": 7}}},
            {"bier": {"sub_domain": 1, "mt_id": 2, "bfr_id": 7, "bar": 3, "ipa": 4, "sub_tlvs": [
                {"mpls": {"max_si": 3, "first": 16000, "bsl": 256}},
                {"non_mpls": {"max_si": 0, "ignored": 15, "first": 5, "bsl": 64, "reserved": 1}}
            ]}}]}}]}"#,
    ),
    (
        "0a 08000001",
        "0001 0034 02 000000 0a010102 0a010101  8020 0008 01 02 03 04 0041 0042
         0002 0007 60 00 00 05 003a98 00  0003 000b 60 00 00 00 0a000003 003a99 00",
        r#"{"extended_link": [{"link": {"link_type": "transit", "id": "10.1.1.2",
            "data": "10.1.1.1", "sub_tlvs": [
            {"bier_te": {"sub_domain": 1, "mt_id": 2, "bar": 3, "ipa": 4, "bp": 65, "dr_end_bp": 66}},
            {"adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 5, "sid": {"label": 15000}}},
            {"lan_adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 0, "neighbor": "10.0.0.3",
                "sid": {"label": 15001}}}]}}]}"#,
    ),
    (
        "0a 01000001",
        "0002 0024  0001 0001 01000000  0002 0004 0a000002  0003 0004 0a010101
         0010 0008 00000007 00000009",
        r#"{"traffic_engineering": [{"link": [{"link_type": "point_to_point"},
            {"link_id": "10.0.0.2"}, {"local_addresses": ["10.1.1.1"]},
            {"shared_risk_groups": [7, 9]}]}]}"#,
    ),
    ("0a 01000000", "01020304", r#"{"unknown": "01020304"}"#),
];

/// One of each kind of packet but the update.
pub const PACKETS: &[(&str, &str)] = &[
    // Frame 998 of frr/ospfv2-two-area-md5.
    (
        "020100380aff00010000000000000002000001106b276a0affffff0000010201000000040a0001020a000104
         0aff00020aff00030aff0004e7b0b8477ef2eda3456845c62bb1a3f3",
        r#"{"kind": "ospf-hello", "router_id": "10.255.0.1", "area": "0.0.0.0",
            "checksum": {"unchecked": 0}, "authentication":
                {"cryptographic": {"key_id": 1, "digest_length": 16, "sequence": 1797745162}},
            "mask": "255.255.255.0", "hello_interval": 1, "options": 2, "priority": 1,
            "dead_interval": 4, "dr": "10.0.1.2", "bdr": "10.0.1.4",
            "neighbors": ["10.255.0.2", "10.255.0.3", "10.255.0.4"],
            "trailer": "e7b0b8477ef2eda3456845c62bb1a3f3"}"#,
    ),
    (
        "0202 0020 0a000001 00000001 0001 0001 7077000000000000  05dc 42 07 00000009",
        r#"{"kind": "ospf-description", "router_id": "10.0.0.1", "area": "0.0.0.1",
            "checksum": {"bad": 1}, "authentication": {"password": "7077000000000000"},
            "mtu": 1500, "options": 66, "flags": "INIT | MORE | MASTER", "sequence": 9,
            "headers": []}"#,
    ),
    (
        "0203 0024 0a000001 00000000 0001 0000 00000000000000ff  00000001 0a000002 0a000003",
        r#"{"kind": "ospf-request", "router_id": "10.0.0.1", "area": "0.0.0.0",
            "checksum": {"bad": 1},
            "authentication": {"other": {"method": 0, "data": "00000000000000ff"}},
            "requests": [{"ls_type": 1, "id": "10.0.0.2", "advertising_router": "10.0.0.3"}]}"#,
    ),
    (
        "0205 002c 0a000001 00000000 0001 0000 0000000000000000
         0001 42 01 0a000002 0a000003 80000001 1234 0048",
        r#"{"kind": "ospf-ack", "router_id": "10.0.0.1", "area": "0.0.0.0", "checksum": {"bad": 1},
            "headers": [{"age": 1, "options": 66, "ls_type": 1, "id": "10.0.0.2",
                "advertising_router": "10.0.0.3", "sequence": -2147483647, "checksum": 4660,
                "length": 72}]}"#,
    ),
];

/// B2's BFR-prefix: frame 13 of the link B1-B2 in the freeRtr OSPFv2 run.
pub const FREERTR_UPDATE: &str = "020400540a00000200000000098e000000000000000000000000000100
    01420a070000010a000002800000012e07003800010020012000000a00000200090014000000020000000000
    0a0008010aac4930000000";

pub fn lsa_with(identity: &str, body: &str) -> Vec<u8> {
    with_length(
        bytes(&format!(
            "0001 02 {identity} 0a000001 80000001 0000 0000 {body}"
        )),
        18,
    )
}

/// An update that claims `count` LSAs. The first starts at offset 28.
pub fn update_with(count: u32, lsas: &[u8]) -> Vec<u8> {
    let header = bytes("0204 0000 0a000001 00000000 0000 0000 0000000000000000");
    with_length([&header[..], &count.to_be_bytes(), lsas].concat(), 2)
}

fn both_ways(wire: &[u8]) -> Packet {
    let points = CodePoints::default();
    let packet = Packet::decode(wire, &points).unwrap();
    assert_eq!(packet.encode(&points).unwrap(), wire);
    packet
}

#[test]
fn each_lsa_both_ways() {
    for (identity, body, expected) in LSAS {
        let packet = both_ways(&update_with(1, &lsa_with(identity, body)));
        assert_eq!(to_json(&packet)["lsas"][0]["body"], json(expected));
    }
}

#[test]
fn each_packet_both_ways() {
    for (hex, expected) in PACKETS {
        assert_eq!(to_json(&both_ways(&bytes(hex))), json(expected));
    }
}

#[test]
fn freertr_update_has_its_label_and_checksums() {
    let wire = bytes(FREERTR_UPDATE);
    let mut packet = to_json(&both_ways(&wire));
    let prefix = &packet["lsas"][0]["body"]["extended_prefix"][0]["prefix"];
    let mpls = r#"{"mpls": {"max_si": 1, "first": 699465, "bsl": 256}}"#;
    assert_eq!(prefix["sub_tlvs"][0]["bier"]["sub_tlvs"][0], json(mpls));
    assert_eq!(Packet::verify_checksum(&wire), Ok(Checksum::Good(0x098E)));
    let mut split = RawUpdate::split(&wire, Version::V2).unwrap().unwrap();
    assert_eq!(
        split.next().unwrap().unwrap().checksum(),
        Checksum::Good(0x2E07)
    );

    packet["checksum"] = "auto".into();
    packet["lsas"][0]["checksum"] = "auto".into();
    let packet: Packet = serde_json::from_value(packet).unwrap();
    assert_eq!(packet.encode(&CodePoints::default()).unwrap(), wire);
}

/// Only one pair of octets from 1 to 255 brings both running sums to zero (RFC 2328 section 12.1.7).
#[test]
fn a_computed_lsa_checksum_zeroes_the_running_sums() {
    let (mut random, mut stand_ins) = (fastrand::Rng::with_seed(2328), 0);
    for words in (0..2000).map(|n| n % 100).chain([16_378]) {
        let body = Vec::from_iter((0..4 * words).map(|_| random.u8(..)));
        let body = LsaBody::Unknown(body[..].into());
        let lsa = Lsa::new(10, [200, 0, 0, 1].into(), random.u32(..).into(), body);
        let wire = Lsa { age: 77, ..lsa }
            .encode(&CodePoints::default())
            .unwrap();
        let (mut first, mut second) = (0, 0);
        for &octet in &wire[2..] {
            first = (first + u32::from(octet)) % 255;
            second = (second + first) % 255;
        }
        assert_eq!((first, second), (0, 0));
        assert!(!wire[16..18].contains(&0));
        stand_ins += usize::from(wire[16..18].contains(&255));
    }
    assert!(stand_ins > 0, "255 never had to stand in for 0");
}

#[test]
fn damage_shows_in_both_checksums() {
    let mut wire = bytes(FREERTR_UPDATE);
    wire[58] ^= 1;
    let packet = both_ways(&wire);
    assert!(packet.checksum.is_bad() && packet.lsas()[0].checksum.is_bad());
}

#[test]
fn a_malformed_lsa_costs_no_other() {
    let cases = [
        (
            "0001 0010 01200000 0a000001 0009 0004 00000007",
            "LSA of type 10 > TLV 1 > sub-TLV 9, offset 68: bar is cut short (0 of 1 octets)",
        ),
        (
            "0001 0010 01200000",
            "LSA of type 10 > TLV 1, offset 52: value is cut short (4 of 16 octets)",
        ),
        (
            "0063 0000 0000",
            "LSA of type 10, offset 52: type and length is cut short (2 of 4 octets)",
        ),
    ];
    for (body, expected) in cases {
        let lsas = [
            lsa_with("0a 07000001", body),
            lsa_with("02 0a010101", "ffffff00"),
        ];
        let packet = both_ways(&update_with(2, &lsas.concat()));
        assert_eq!(messages(packet.malformed()), [expected]);
        assert!(matches!(packet.lsas()[0].body, LsaBody::Malformed(_)));
        assert!(matches!(packet.lsas()[1].body, LsaBody::Network(_)));
    }
}

#[test]
fn a_wrong_count_or_length_keeps_the_lsas_before_it() {
    let good = lsa_with("02 0a010101", "ffffff00");
    let cases = [
        (
            1,
            &good[..],
            "offset 52: octets left over after the last field: 24",
        ),
        (
            2,
            &good[..22],
            "LSA of type 2, offset 52: LSA is cut short (22 of 24 octets)",
        ),
        (u32::MAX, &[], "offset 52: age is cut short (0 of 2 octets)"),
    ];
    for (count, rest, expected) in cases {
        let packet = both_ways(&update_with(count, &[&good, rest].concat()));
        assert_eq!(packet.lsas().len(), 1);
        assert_eq!(messages(packet.malformed()), [expected]);
    }
}

#[test]
fn an_edit_that_has_no_encoding_is_an_error() {
    let cases = [
        (
            2,
            r#"{"router": {"flags": "", "links": []}}"#,
            "LSA of type 2: this body belongs under another ls_type or id (4.0.0.0)",
        ),
        (
            10,
            r#"{"router_information": [{"hostname": "abcd"}, {"odd_padding": "ff"}]}"#,
            "LSA of type 10: odd_padding has 1 octets where 0 are due: remove it",
        ),
        (
            256,
            r#"{"unknown": ""}"#,
            "LSA of type 256: ls_type is 256, but at most 255 fits",
        ),
    ];
    for (ls_type, body, expected) in cases {
        let body = serde_json::from_str(body).unwrap();
        let lsa = Lsa::new(ls_type, [4, 0, 0, 0].into(), [10, 0, 0, 1].into(), body);
        let error = lsa.encode(&CodePoints::default()).unwrap_err();
        assert_eq!(error.to_string(), expected);
    }
}
