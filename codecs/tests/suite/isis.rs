//! IS-IS against the layouts of its RFCs and against freeRtr.

use bierguard_codecs::isis::{Lsp, LspHeader, Pdu, Scope, Tlv};
use bierguard_codecs::{Checksum, CodePoints};

use crate::igp::{bytes, json, messages, to_json, with_length};

/// One of each TLV and sub-TLV, and the oddities that have to survive.
pub const TLVS: &[(&str, &str)] = &[
    (
        "01 06 03490001 0139",
        r#"{"area_addresses": ["49.0001", "39"]}"#,
    ),
    (
        "02 0c 00 0a808080 00000000000201",
        r#"{"is_reach": {"neighbors": [
            {"metric": 10, "other_metrics": 8421504, "id": "0000.0000.0002.01"}]}}"#,
    ),
    (
        "06 06 0200000000ab",
        r#"{"lan_neighbors": ["02:00:00:00:00:ab"]}"#,
    ),
    ("08 03 000000", r#"{"padding": {"zeros": 3}}"#),
    ("08 02 0001", r#"{"padding": {"bytes": "0001"}}"#),
    (
        "09 10 04b0 0000000000010203 00000005 1234",
        r#"{"lsp_entries": [
            {"lifetime": 1200, "id": "0000.0000.0001.02-03", "sequence": 5, "checksum": 4660}]}"#,
    ),
    (
        "0a 03 01 7077",
        r#"{"authentication": {"method": 1, "value": "7077"}}"#,
    ),
    (
        "0d 07 01 000000000009",
        r#"{"purge_originator": {"count": 1, "originator": "0000.0000.0009"}}"#,
    ),
    (
        "16 2b 00000000000201 01000a 20  c80a 01 02 000000 03 0041 0042
         1f05 30 07 003a98  200b 30 00 000000000003 003a99",
        r#"{"extended_is_reach": [{"id": "0000.0000.0002.01", "metric": 65546, "sub_tlvs": [
            {"bier_te": {"sub_domain": 1, "bar": 2, "ipa": 3, "bp": 65, "dis_end_bp": 66}},
            {"adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 7, "sid": {"label": 15000}}},
            {"lan_adjacency_sid": {"flags": "VALUE | LOCAL", "weight": 0,
                "neighbor": "0000.0000.0003", "sid": {"label": 15001}}}]}]}"#,
    ),
    (
        "80 0c 8a808080 0a010000 ffff0000",
        r#"{"ip_internal_reach": [{"down": true, "metric": 10, "other_metrics": 8421504,
            "address": "10.1.0.0", "mask": "255.255.0.0"}]}"#,
    ),
    ("86 04 0a000001", r#"{"router_id": "10.0.0.1"}"#),
    (
        "87 2b 0000000a 60 0a000007 21  0401 20  0306 40 00 00000007
         2014 02 03 01 0007  0104 03 303e80  2a04 00 900005  0701 ff",
        r#"{"extended_ip_reach": [{"prefix": "10.0.0.7/32", "metric": 10, "sub_tlvs": [
            {"attributes": {"flags": "NODE"}},
            {"prefix_sid": {"flags": "NODE", "algorithm": 0, "sid": {"index": 7}}},
            {"bier": {"bar": 2, "ipa": 3, "sub_domain": 1, "bfr_id": 7, "sub_tlvs": [
                {"mpls": {"max_si": 3, "bsl": 256, "first": 16000}},
                {"non_mpls": {"max_si": 0, "bsl": {"code": 9}, "first": 5}},
                {"unknown": {"type": 7, "value": "ff"}}]}}]}]}"#,
    ),
    (
        "87 08 00000001 cc 0aff 00",
        r#"{"extended_ip_reach": [
            {"prefix": "10.255.0.0/12", "metric": 1, "down": true, "empty_sub_tlvs": true}]}"#,
    ),
    ("89 02 4231", r#"{"hostname": "B1"}"#),
    ("89 02 ff41", r#"{"hostname": {"hex": "ff41"}}"#),
    (
        "de 0d f002 00000000000200 000001 00",
        r#"{"mt_is_reach": {"reserved": 15, "mt_id": 2,
            "neighbors": [{"id": "0000.0000.0002.00", "metric": 1}]}}"#,
    ),
    (
        "e5 04 0000 8002",
        r#"{"topologies": [{"mt_id": 0}, {"overload": true, "mt_id": 2}]}"#,
    ),
    (
        "eb 07 0003 00000001 00",
        r#"{"mt_ipv4_reach": {"mt_id": 3, "prefixes": [{"prefix": "0.0.0.0/0", "metric": 1}]}}"#,
    ),
    (
        "ec 0a 00000005 41 20 20010db8",
        r#"{"ipv6_reach": [
            {"prefix": "2001:db8::/32", "metric": 5, "external": true, "reserved": 1}]}"#,
    ),
    (
        "ed 0d 0002 00000005 a0 10 2001 02 6300",
        r#"{"mt_ipv6_reach": {"mt_id": 2, "prefixes": [{"prefix": "2001::/16", "metric": 5,
            "down": true, "sub_tlvs": [{"unknown": {"type": 99, "value": ""}}]}]}}"#,
    ),
    ("f0 01 02", r#"{"three_way": {"state": 2}}"#),
    (
        "f0 0f 00 00000001 000000000002 00000003",
        r#"{"three_way": {"state": 0, "circuit_id": 1,
            "neighbor": "0000.0000.0002", "neighbor_circuit_id": 3}}"#,
    ),
    (
        "f2 1e 0a000001 00  0209 c0 001f40 0103 003e80  1301 00  1609 00 0003e8 0103 f03a98",
        r#"{"router_capability": {"router_id": "10.0.0.1", "sub_tlvs": [
            {"sr_global_block": {"flags": "IPV4 | IPV6",
                "ranges": [{"size": 8000, "first": {"label": 16000}}]}},
            {"sr_algorithms": [0]},
            {"sr_local_block": {"ranges": [
                {"size": 1000, "first": {"odd_label": {"reserved": 15, "label": 15000}}}]}}]}}"#,
    ),
    (
        "f2 17 00000000 00  0c10 20010db8000000000000000000000001",
        r#"{"router_capability": {"router_id": "0.0.0.0",
            "sub_tlvs": [{"ipv6_router_id": "2001:db8::1"}]}}"#,
    ),
    (
        "8a 18 00000000000200 01 c0000201 c0000202 00000007 00000009",
        r#"{"shared_risk": {"neighbor": "0000.0000.0002.00", "numbered": true,
            "local": "192.0.2.1", "remote": "192.0.2.2", "groups": [7, 9]}}"#,
    ),
    ("c8 02 0004", r#"{"backup_egress_bp": {"bp": 4}}"#),
    (
        "c8 05 0104 0901aa",
        r#"{"backup_egress_bp": {"bp": 260, "sub_tlvs": [{"unknown": {"type": 9, "value": "aa"}}]}}"#,
    ),
    (
        "c9 04 0001 0005",
        r#"{"backup_egress": {"same_receiver": true, "bfr_id": 5}}"#,
    ),
    ("fd 01 aa", r#"{"unknown": {"type": 253, "value": "aa"}}"#),
];

/// One of each kind of PDU.
pub const PDUS: &[(&str, &str)] = &[
    (
        "831b0100 0f010000 01 000000000001 001e 001f 40 00000000000102  c8020004",
        r#"{"kind": "isis-lan-hello", "scope": "l1", "circuit_type": "L1",
            "source": "0000.0000.0001", "holding_time": 30, "priority": 64,
            "lan_id": "0000.0000.0001.02", "tlvs": [{"backup_egress_bp": {"bp": 4}}]}"#,
    ),
    (
        "83140106 31010703 03 000000000001 001e 0014 09  0000",
        r#"{"kind": "isis-p2p-hello", "circuit_type": "L1 | L2", "source": "0000.0000.0001",
            "holding_time": 30, "local_circuit_id": 9, "tlvs": [],
            "framing": {"explicit_id_length": true, "reserved_type_bits": 1, "reserved": 7,
                "max_area_addresses": 3, "trailer": "0000"}}"#,
    ),
    (
        "831b0100 12010000 001b 0000 0000000000010001 00000009 0000 05",
        r#"{"kind": "isis-lsp", "scope": "l1", "lifetime": 0, "id": "0000.0000.0001.00-01",
            "sequence": 9, "checksum": {"unchecked": 0}, "flags": "L1 | OVERLOAD", "tlvs": []}"#,
    ),
    (
        "831b0100 0a010002 001f 04b0 0000000000010000 00000001 0000 03  c8020004",
        r#"{"kind": "isis-lsp", "scope": {"flooding": 2}, "lifetime": 1200,
            "id": "0000.0000.0001.00-00", "sequence": 1, "checksum": {"bad": 0},
            "flags": "L1 | L2", "tlvs": [{"backup_egress_bp": {"bp": 4}}]}"#,
    ),
    (
        "831b0100 0a0100c1 0026 04b0 0000000000010100 00000001 0001 03  00c8 0007 0004 0109 0001 aa",
        r#"{"kind": "isis-lsp", "scope": {"flooding": 65}, "lifetime": 1200,
            "id": "0000.0000.0001.01-00", "sequence": 1, "checksum": {"bad": 1},
            "flags": "L1 | L2", "framing": {"scope_flag": true}, "tlvs": [{"backup_egress_bp":
                {"bp": 4, "sub_tlvs": [{"unknown": {"type": 265, "value": "aa"}}]}}]}"#,
    ),
    (
        "83210100 19010000 0021 00000000000100 0000000000000000 ffffffffffffffff",
        r#"{"kind": "isis-csnp", "scope": "l2", "source": "0000.0000.0001.00",
            "start": "0000.0000.0000.00-00", "end": "ffff.ffff.ffff.ff-ff", "tlvs": []}"#,
    ),
    (
        "83110100 0c010081 0011 00000000000100",
        r#"{"kind": "isis-psnp", "scope": {"flooding": 1}, "source": "0000.0000.0001.00",
            "tlvs": [], "framing": {"scope_flag": true}}"#,
    ),
];

/// B2's LSP: frame 43 of the link B1-B2 in the freeRtr IS-IS run.
pub const FREERTR_LSP: &str = "831b010014010000008604af00000000000200000000000d2246038101cc0104
    0349000189024232160b0000000000010000000200160b0000000000070000000100160b00000000000300000001
    00871700000000600a0000020d200b0000000002010401360fb6870800000002180a0101870800000001180a0106
    870800000001180a0107";

/// A level 2 LSP around `tlvs`, which start at offset 27.
pub fn lsp_with(tlvs: &str) -> Vec<u8> {
    let header = "831b0100 14010000 0000 04b0 0000000000010000 00000001 0000 03";
    with_length(bytes(&format!("{header} {tlvs}")), 8)
}

fn decode(bytes: &[u8]) -> Lsp {
    Lsp::decode(bytes, &CodePoints::default()).unwrap()
}

fn encode(lsp: &Lsp) -> Vec<u8> {
    lsp.encode(&CodePoints::default()).unwrap()
}

#[test]
fn each_tlv_both_ways() {
    for (hex, expected) in TLVS {
        let wire = lsp_with(hex);
        let lsp = decode(&wire);
        assert_eq!(to_json(&lsp.tlvs), json(&format!("[{expected}]")), "{hex}");
        assert_eq!(encode(&lsp), wire, "{hex}");
        let length = lsp.tlvs[0].encoded_len(&CodePoints::default());
        assert_eq!(length, Ok(bytes(hex).len()));
    }
}

#[test]
fn each_pdu_both_ways() {
    let points = CodePoints::default();
    for (hex, expected) in PDUS {
        let pdu = Pdu::decode(&bytes(hex), &points).unwrap();
        assert_eq!(to_json(&pdu), json(expected));
        assert_eq!(pdu.encode(&points).unwrap(), bytes(hex));
        assert_eq!(LspHeader::is_lsp(&bytes(hex)), matches!(pdu, Pdu::Lsp(_)));
    }
}

#[test]
fn freertr_lsp_reads_as_in_tshark() {
    let wire = bytes(FREERTR_LSP);
    let header = LspHeader::peek(&wire).unwrap();
    assert_eq!(header.id.to_string(), "0000.0000.0002.00-00");
    assert_eq!((header.scope, header.sequence), (Scope::L2, 13));
    assert_eq!(header.checksum, Checksum::Good(0x2246));
    let bier = r#"{"bar": 0, "ipa": 0, "sub_domain": 0, "bfr_id": 2,
        "sub_tlvs": [{"mpls": {"max_si": 1, "bsl": 256, "first": 397238}}]}"#;
    let tlv = to_json(&decode(&wire).tlvs[6]);
    assert_eq!(
        tlv["extended_ip_reach"][0]["sub_tlvs"][0]["bier"],
        json(bier)
    );
}

#[test]
fn checksums_are_computed_and_follow_edits() {
    let wire = bytes(FREERTR_LSP);
    let mut lsp = decode(&wire);
    let computed = Lsp {
        checksum: Checksum::Auto,
        ..lsp.clone()
    };
    assert_eq!(encode(&computed), wire);

    lsp.sequence += 1;
    assert!(matches!(decode(&encode(&lsp)).checksum, Checksum::Good(_)));

    let mut damaged = wire;
    damaged[40] ^= 1;
    assert_eq!(decode(&damaged).checksum, Checksum::Bad(0x2246));
    assert_eq!(encode(&decode(&damaged)), damaged);
}

#[test]
fn a_malformed_tlv_costs_only_itself() {
    let cases = [
        (
            "86 03 0a0000",
            "TLV 134, offset 29: value is cut short (3 of 4 octets)",
        ),
        (
            "87 05 00000001 21",
            "TLV 135, offset 33: prefix length cannot be 33",
        ),
        (
            "87 14 00000001 40 0e  200c 0000000007 0105 03303e8000",
            "TLV 135 > sub-TLV 32 > sub-sub-TLV 1, offset 48: \
             octets left over after the last field: 1",
        ),
        (
            "87 09 00000001 40 03  200b 00",
            "TLV 135 > sub-TLV 32, offset 37: value is cut short (1 of 11 octets)",
        ),
    ];
    for (hex, expected) in cases {
        let wire = lsp_with(&format!("{hex} 89 01 41"));
        let lsp = decode(&wire);
        assert_eq!(messages(lsp.malformed()), [expected]);
        assert_eq!(lsp.tlvs[1], Tlv::Hostname("A".into()));
        let nested = expected.contains('>');
        assert_eq!(matches!(lsp.tlvs[0], Tlv::ExtendedIpReach(_)), nested);
        assert_eq!(encode(&lsp), wire);
    }
}

#[test]
fn a_bad_header_is_an_error() {
    let cases = [
        (0, 0x82, "offset 0: protocol discriminator cannot be 130"),
        (1, 26, "offset 1: header length cannot be 26"),
        (2, 2, "offset 2: version cannot be 2"),
        (3, 8, "offset 3: ID length cannot be 8"),
        (4, 19, "offset 4: PDU type cannot be 19"),
        (5, 2, "offset 5: version cannot be 2"),
        (9, 26, "offset 8: PDU length cannot be 26"),
        (9, 28, "offset 0: PDU is cut short (27 of 28 octets)"),
    ];
    for (at, octet, expected) in cases {
        let mut wire = lsp_with("");
        wire[at] = octet;
        let error = Pdu::decode(&wire, &CodePoints::default()).unwrap_err();
        assert_eq!(error.to_string(), expected);
    }
}

#[test]
fn what_does_not_fit_is_an_error() {
    let long = format!(r#"{{"hostname": "{}"}}"#, "x".repeat(256));
    let cases = [
        (
            long.as_str(),
            "TLV 137: length is 256, but at most 255 fits",
        ),
        (
            r#"{"extended_is_reach": [{"id": "0000.0000.0002.00", "metric": 16777216}]}"#,
            "TLV 22: metric is 16777216, but at most 16777215 fits",
        ),
        (
            r#"{"extended_ip_reach": [{"prefix": "10.0.0.1/24", "metric": 1}]}"#,
            "TLV 135: the host bits of 10.0.0.1/24 do not fit: write 10.0.0.0/24",
        ),
        (
            r#"{"three_way": {"state": 0, "neighbor": "0000.0000.0002"}}"#,
            "TLV 240: neighbor cannot be sent without circuit_id",
        ),
        (
            r#"{"unknown": {"type": 256, "value": ""}}"#,
            "TLV 256: type is 256, but at most 255 fits",
        ),
    ];
    for (tlv, expected) in cases {
        let lsp = Lsp {
            tlvs: vec![serde_json::from_str(tlv).unwrap()],
            ..Lsp::default()
        };
        let error = lsp.encode(&CodePoints::default()).unwrap_err();
        assert_eq!(error.to_string(), expected);
    }
}

#[test]
fn a_slip_in_json_is_refused() {
    let cases = [
        (
            r#"{"backup_egress_bp": {"bp": 4, "subtlvs": []}}"#,
            "unknown field `subtlvs`",
        ),
        (
            r#"{"lan_neighbors": ["02-00-00-00-00-01"]}"#,
            "expected xx:xx:xx:xx:xx:xx",
        ),
    ];
    for (tlv, expected) in cases {
        let error = serde_json::from_str::<Tlv>(tlv).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
