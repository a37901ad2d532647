//! OSPFv3 against the layouts of its RFCs and against freeRtr.

use bierguard_codecs::ospfv3::{Endpoints, Packet};
use bierguard_codecs::{Checksum, CodePoints, Dialect};

use crate::igp::{bytes, json, messages, to_json, with_length};

/// LS type, body, and the body's JSON.
pub const LSAS: &[(&str, &str, &str)] = &[
    (
        "2001",
        "01 000013  02 00 000a 00000001 00000002 0a000002",
        r#"{"router": {"flags": "ABR", "options": "V6 | EXTERNAL | ROUTER", "links": [
            {"link_type": "transit", "metric": 10, "interface_id": 1, "neighbor_interface_id": 2,
                "neighbor": "10.0.0.2"}]}}"#,
    ),
    ("2002", "00 800001 0a000001", r#"{"network": {"options": "V6 | 0x800000", "routers": ["10.0.0.1"]}}"#),
    (
        "2003",
        "00 000005  21 00 0000 20010db8 ffffffff",
        r#"{"inter_area_prefix": {"metric": 5, "prefix": {"net": "2001:db8:ffff:ffff::/33"}}}"#,
    ),
    (
        "2004",
        "00 000001 00 000005 0a000009",
        r#"{"inter_area_router": {"options": "V6", "metric": 5, "router": "10.0.0.9"}}"#,
    ),
    (
        "4005",
        "07 000014  00 00 0001  20010db8000000000000000000000009 00000007 00000003",
        r#"{"external": {"type_2": true, "metric": 20, "prefix": {"net": "::/0", "metric": 1},
            "forwarding_address": "2001:db8::9", "tag": 7, "referenced_id": "0.0.0.3"}}"#,
    ),
    (
        "0008",
        "01 000001 fe800000000000000000000000000001 00000001  20 00 0000 20010db8",
        r#"{"link": {"priority": 1, "options": "V6", "address": "fe80::1",
            "prefixes": [{"net": "2001:db8::/32"}]}}"#,
    ),
    (
        "2009",
        "0001 2001 00000000 0a000001  20 02 000a 20010db8",
        r#"{"intra_area_prefix": {"referenced_ls_type": 8193, "referenced_id": "0.0.0.0",
            "referenced_router": "10.0.0.1",
            "prefixes": [{"net": "2001:db8::/32", "options": "LOCAL_ADDRESS", "metric": 10}]}}"#,
    ),
    ("800c", "8004 0004 0000 0004", r#"{"router_information": [{"backup_egress_bp": {"bp": 4}}]}"#),
    (
        "a021",
        "00 000001  0001 0038 01 00 000a 00000001 00000002 0a000002  8020 0008 01 00 00 00 0041 0000
         0005 0007 60 05 0000 003a98 00  0006 000b 60 00 0000 0a000003 003a99 00",
        r#"{"extended_router": {"flags": "", "options": "V6", "tlvs": [{"router_link": {
            "link": {"link_type": "point_to_point", "metric": 10, "interface_id": 1,
                "neighbor_interface_id": 2, "neighbor": "10.0.0.2"}, "sub_tlvs": [
            {"bier_te": {"sub_domain": 1, "mt_id": 0, "bar": 0, "ipa": 0, "bp": 65, "dr_end_bp": 0}},
            {"adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 5, "sid": {"label": 15000}}},
            {"lan_adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 0, "neighbor": "10.0.0.3",
                "sid": {"label": 15001}}}]}}]}}"#,
    ),
    (
        "a022",
        "00 000001  0002 0004 0a000001",
        r#"{"extended_network": {"options": "V6", "tlvs": [{"attached_routers": ["10.0.0.1"]}]}}"#,
    ),
    (
        "a023",
        "0003 0030 00 000005 20 20 0000 20010db8  0004 0008 40 01 0000 00000007
         8021 0014 01 00 0007 00 00 0000  8022 0008 03 003e80 30000000",
        r#"{"extended_inter_area_prefix": [{"inter_area_prefix": {"metric": 5,
            "prefix": {"net": "2001:db8::/32", "options": "NODE"}, "sub_tlvs": [
            {"prefix_sid": {"flags": "NO_PHP", "algorithm": 1, "sid": {"index": 7}}},
            {"bier": {"sub_domain": 1, "mt_id": 0, "bfr_id": 7, "bar": 0, "ipa": 0,
                "sub_tlvs": [{"mpls": {"max_si": 3, "first": 16000, "bsl": 256}}]}}]}}]}"#,
    ),
    (
        "a024",
        "0004 000c 00 000001 00 000005 0a000009",
        r#"{"extended_inter_area_router": [
            {"inter_area_router": {"route": {"options": "V6", "metric": 5, "router": "10.0.0.9"}}}]}"#,
    ),
    (
        "c025",
        "0005 0010 04 000014 00 00 0000  0003 0004 00000007",
        r#"{"extended_external": [{"external_prefix": {"flags": 4, "metric": 20,
            "prefix": {"net": "::/0"}, "sub_tlvs": [{"route_tag": {"tag": 7}}]}}]}"#,
    ),
    (
        "8028",
        "01 000001  0008 0004 0a010101",
        r#"{"extended_link": {"priority": 1, "options": "V6",
            "tlvs": [{"ipv4_link_local": {"address": "10.1.1.1"}}]}}"#,
    ),
];

/// A hello and a description. The other bodies are those of OSPFv2.
pub const PACKETS: &[(&str, &str)] = &[
    (
        "0301 0028 0a000001 00000000 0000 40 00
         00000005 01 000400 000a 0028 0a000002 00000000 0a000002  00010004",
        r#"{"kind": "ospf-hello", "router_id": "10.0.0.1", "area": "0.0.0.0", "instance": 64,
            "checksum": {"unchecked": 0}, "interface_id": 5, "priority": 1,
            "options": "AUTHENTICATION_TRAILER", "hello_interval": 10, "dead_interval": 40,
            "dr": "10.0.0.2", "bdr": "0.0.0.0", "neighbors": ["10.0.0.2"], "trailer": "00010004"}"#,
    ),
    (
        "0302 0030 0a000001 00000000 0000 00 00  00 000200 05dc 00 02 00000009
         0001 2001 00000000 0a000003 80000002 1234 0028  fffe0001",
        r#"{"kind": "ospf-description", "router_id": "10.0.0.1", "area": "0.0.0.0",
            "checksum": {"bad": 0}, "options": "LLS", "mtu": 1500, "flags": "MORE", "sequence": 9,
            "headers": [{"age": 1, "ls_type": 8193, "id": "0.0.0.0",
                "advertising_router": "10.0.0.3", "sequence": -2147483646, "checksum": 4660,
                "length": 40}], "trailer": "fffe0001"}"#,
    ),
];

/// B3's BFR-prefix: frame 79 of the link B1-B2 in the freeRtr OSPFv3 run.
pub const FREERTR_UPDATE: &str = "030400680a00000200000000e4060000000000010004a029000000010a00
    000380000001b4f5005400000000000000000000000000060030000000008008000020010db8000000000000000000
    000003000900140000000300000000000a0008010af39d30000000";

/// The addresses of [`FREERTR_UPDATE`].
pub fn endpoints() -> Option<Endpoints> {
    Some(Endpoints {
        source: "2001:db8:1::2".parse().unwrap(),
        destination: "2001:db8:1::1".parse().unwrap(),
    })
}

/// An update of one LSA, whose body starts at offset 40.
pub fn update_with(ls_type: &str, body: &str) -> Vec<u8> {
    let lsa = bytes(&format!(
        "0001 {ls_type} 00000000 0a000001 80000001 0000 0000 {body}"
    ));
    let header = bytes("0304 0000 0a000001 00000000 0000 0000 00000001");
    with_length([header, with_length(lsa, 18)].concat(), 2)
}

fn both_ways(wire: &[u8], dialect: Dialect) -> Packet {
    let points = CodePoints::new(dialect);
    let packet = Packet::decode(wire, endpoints(), &points).unwrap();
    assert_eq!(packet.encode(endpoints(), &points).unwrap(), wire);
    packet
}

#[test]
fn each_lsa_both_ways() {
    for (ls_type, body, expected) in LSAS {
        let packet = both_ways(&update_with(ls_type, body), Dialect::default());
        assert_eq!(to_json(&packet)["lsas"][0]["body"], json(expected));
    }
}

#[test]
fn each_packet_both_ways() {
    for (hex, expected) in PACKETS {
        assert_eq!(
            to_json(&both_ways(&bytes(hex), Dialect::default())),
            json(expected)
        );
    }
}

#[test]
fn freertr_bier_is_read_in_its_dialect_only() {
    let sub_tlv = |dialect| {
        let packet = to_json(&both_ways(&bytes(FREERTR_UPDATE), dialect));
        let body = &packet["lsas"][0]["body"]["extended_intra_area_prefix"];
        body["tlvs"][0]["intra_area_prefix"]["sub_tlvs"][0].clone()
    };
    let bier = r#"{"bier": {"sub_domain": 0, "mt_id": 0, "bfr_id": 3, "bar": 0, "ipa": 0,
        "sub_tlvs": [{"mpls": {"max_si": 1, "first": 717725, "bsl": 256}}]}}"#;
    assert_eq!(sub_tlv(Dialect::Freertr), json(bier));
    assert_eq!(sub_tlv(Dialect::default())["unknown"]["type"], 9);
}

#[test]
fn the_checksum_covers_the_addresses() {
    let (wire, points) = (bytes(FREERTR_UPDATE), CodePoints::default());
    let checksum = |endpoints| Packet::decode(&wire, endpoints, &points).unwrap().checksum;
    let elsewhere = Endpoints {
        destination: "ff02::5".parse().unwrap(),
        ..endpoints().unwrap()
    };
    assert_eq!(checksum(endpoints()), Checksum::Good(0xE406));
    assert_eq!(checksum(None), Checksum::Unchecked(0xE406));
    assert_eq!(
        Packet::verify_checksum(&wire, elsewhere),
        Ok(Checksum::Bad(0xE406))
    );

    let mut packet = both_ways(&wire, Dialect::default());
    packet.checksum = Checksum::Auto;
    assert_eq!(packet.encode(endpoints(), &points).unwrap(), wire);
}

#[test]
fn malformed_lsas_say_why() {
    let cases = [
        (
            "2003",
            "00000005 81000000",
            "LSA of type 8195, offset 44: prefix length cannot be 129",
        ),
        (
            "2009",
            "0002 2001 00000000 0a000001 00000000",
            "LSA of type 8201, offset 40: number of prefixes cannot be 2",
        ),
        (
            "a023",
            "0063 0000",
            "LSA of type 40995, offset 44: the Inter-Area-Prefix TLV is missing",
        ),
    ];
    for (ls_type, body, expected) in cases {
        let packet = both_ways(&update_with(ls_type, body), Dialect::default());
        assert_eq!(messages(packet.malformed()), [expected]);
    }
}
