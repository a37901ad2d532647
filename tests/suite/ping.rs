//! BIER Echo messages and the responder's rules (draft-ietf-bier-ping-23).

use std::time::Duration;

use bierguard::codecs::echo::{Downstream, Interface, Message, ReturnCode, SiBitString, Tlv};
use bierguard::codecs::{BfrId, BitString, Si, SubDomainId};
use bierguard::ping::{self, Arrival};
use serde_json::json;

use crate::common::{encode, run_with_stdin};

/// From the figures of section 3. The time is 1.5 s after 1970.
const HEADER: &str = "20030000 00000007 00000002 83aa7e8180000000 0000000000000000";
const ORIGINAL: &str = "0001000c 01051000 0000000000000006";
const TARGET: &str = "0002000c 01051000 0000000000000002";
const DDMAP: &str = "0004000e 00000201 e0000002 00000000 0000";

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn request(tlvs: &[&str]) -> Vec<u8> {
    let rest = bytes(&format!("{HEADER}{}", tlvs.concat()));
    let length = (8 + rest.len() as u32).to_be_bytes();
    [&[0x10, 0x10, 0, 0], &length, &rest[..]].concat()
}

fn bits(octet: u8) -> SiBitString {
    SiBitString {
        si: Si(1),
        sub_domain: SubDomainId(5),
        bits: BitString::from_octets(&[0, 0, 0, 0, 0, 0, 0, octet]),
    }
}

fn arrival(is_bfer: bool, forwards: bool) -> Arrival {
    let downstream = Downstream {
        mtu: 1500,
        flags: 0,
        address: [10, 0, 0, 3].into(),
        interface: Interface::Address([192, 0, 2, 3].into()),
        multipath: None,
        egress: Some(bits(4)),
    };
    Arrival {
        incoming: bits(6),
        is_mpls: true,
        interface: [192, 0, 2, 2].into(),
        prefix: [10, 0, 0, 2].into(),
        delivered: is_bfer.then_some(BfrId(66)),
        downstream: Vec::from_iter(forwards.then_some(downstream)),
        time: Duration::from_secs(2),
    }
}

#[test]
fn requests_and_replies_have_the_layout_of_the_draft() {
    let mut sent = ping::request(7, 2, Duration::from_millis(1500), bits(6));
    assert_eq!(sent.encode().unwrap(), request(&[ORIGINAL]));
    sent.tlvs.extend(ping::trace_tlvs(bits(2), None));
    let trace = request(&[ORIGINAL, TARGET, DDMAP]);
    assert_eq!(sent.encode().unwrap(), trace);
    assert_eq!(Message::decode(&trace), Ok(sent));

    let expected = bytes(
        "10200000 00000076 22030400 00000007 00000002 83aa7e8180000000 83aa7e8200000000\
         0003000c 01051000 0000000000000006\
         00070008 00000001 c0000202\
         00060008 00000001 0a000002\
         00050004 00000042\
         0004001e 05dc0100 0a000003 c0000203 0010 0002000c 01051000 0000000000000004",
    );
    let reply = ping::answer(&trace, &arrival(true, true)).unwrap();
    assert_eq!(hex::encode(reply.encode().unwrap()), hex::encode(&expected));
    assert_eq!(Message::decode(&expected), Ok(reply));
}

#[test]
fn a_request_with_the_six_bit_type_is_answered_in_kind() {
    let mut short = request(&[ORIGINAL]);
    short[1] = 0x40;
    let reply = ping::answer(&short, &arrival(true, false)).unwrap();
    assert_eq!(reply.encode().unwrap()[..2], [0x10, 0x80]);
}

#[test]
fn the_return_code_says_what_the_router_does_with_the_bits() {
    for (is_bfer, forwards, code, tlvs) in [
        (true, false, 3, &[3, 7, 6, 5][..]),
        (true, true, 4, &[3, 7, 6, 5]),
        (false, true, 5, &[3, 7, 6, 4]),
        (false, false, 8, &[3, 7, 6]),
    ] {
        let reply = ping::answer(&request(&[ORIGINAL]), &arrival(is_bfer, forwards)).unwrap();
        assert_eq!(reply.return_code, ReturnCode(code));
        assert_eq!(Vec::from_iter(reply.tlvs.iter().map(Tlv::code)), tlvs);
    }
}

#[test]
fn each_fault_of_a_request_gets_its_code_and_a_pointer_or_no_reply() {
    let with = |at: usize, octet| {
        let mut request = request(&[ORIGINAL]);
        request[at] = octet;
        request
    };
    let ddmap = |sub_tlv: &str| {
        let len = bytes(sub_tlv).len();
        format!(
            "0004{:04x} 00000200 e0000002 00000000 {len:04x} {sub_tlv}",
            14 + len
        )
    };
    let multipath = ddmap("00010002 0000");
    let both = "0002000c 01051000 0000000000000006";
    let cases = [
        // The version, the type, and the reply mode.
        (with(0, 0x20), None),
        (with(1, 0x20), None),
        (with(9, 1), None),
        (with(9, 2), None),
        (with(9, 9), None),
        (
            request(&[ORIGINAL, "0002000c 01051000 0000000000000001"]),
            None,
        ),
        (request(&[ORIGINAL, "80000000"]), None),
        // The length, the QTF, the SI and the sub-domain.
        (with(7, 99), Some((1, Some(4)))),
        (with(8, 0x10), Some((1, Some(8)))),
        (with(40, 0), Some((9, None))),
        (with(41, 0), Some((9, None))),
        (request(&[]), Some((1, Some(36)))),
        (request(&[ORIGINAL, ORIGINAL]), Some((1, Some(36)))),
        (request(&[ORIGINAL, DDMAP]), Some((1, Some(36)))),
        (
            request(&[ORIGINAL, "0003000c 01051000 0000000000000006"]),
            Some((1, Some(52))),
        ),
        (request(&[ORIGINAL, "00630001 ff"]), Some((2, Some(52)))),
        (
            request(&[ORIGINAL, TARGET, &ddmap("00030000")]),
            Some((1, Some(86))),
        ),
        (
            request(&[ORIGINAL, TARGET, &ddmap(TARGET)]),
            Some((10, None)),
        ),
        (request(&[ORIGINAL, TARGET, &ddmap(both)]), Some((5, None))),
        (request(&[ORIGINAL, both, &multipath]), Some((6, None))),
        (
            request(&[ORIGINAL, TARGET, &multipath]),
            Some((2, Some(68))),
        ),
    ];
    for (request, expected) in cases {
        let outcome = ping::answer(&request, &arrival(false, true)).map(|reply| {
            let pointer = reply.tlvs.iter().find_map(|tlv| match tlv {
                Tlv::Erroneous { pointer, .. } => Some(*pointer),
                _ => None,
            });
            (reply.return_code.0, pointer)
        });
        assert_eq!(outcome, expected, "{}", hex::encode(request));
    }
}

#[test]
fn decode_reads_echo_and_join_messages_and_encode_takes_them_back() {
    let join = "45c00025000040000111d801c0000008e00000fe03fd03fd001100000101000a040a000004";
    let line = |(proto, payload): (u8, String)| {
        let bift_id = json!({"label": 1000, "tc": 0, "bottom": true, "ttl": 9});
        let header = json!({"bift_id": bift_id, "nibble": 5, "version": 0, "bsl": 64, "entropy": 0,
            "oam": 0, "reserved": 0, "dscp": 0, "proto": proto, "bfir_id": 4});
        let packet = json!({"kind": "bier", "encapsulation": "mpls", "header": header,
            "bit_positions": [2], "payload": payload});
        format!("{packet}\n")
    };
    let payloads = [
        (5, hex::encode(request(&[ORIGINAL]))),
        (4, join.to_owned()),
        (5, hex::encode(request(&[&ORIGINAL[..17]]))),
    ];
    let capture = encode(payloads.map(line).concat(), &[]);
    let decoded = run_with_stdin(&["decode", "-", "--json"], &capture).ok();
    assert_eq!(encode(&decoded, &[]), capture);

    let lines = Vec::from_iter(
        decoded
            .lines()
            .map(|line| line.parse::<serde_json::Value>().unwrap()),
    );
    let echo = &lines[0]["echo"];
    assert_eq!(
        (&echo["type"], &echo["handle"]),
        (&json!("request"), &json!(7))
    );
    assert_eq!(echo["tlvs"][0]["original"]["sub_domain"], 5);
    assert_eq!(
        lines[1]["join"],
        json!({"sender": "10.0.0.4", "hold_s": 10, "type": "query"})
    );
    assert!(
        lines[2]["echo"]["error"]
            .as_str()
            .unwrap()
            .contains("offset 40")
    );
    let text = run_with_stdin(&["decode", "-"], &capture).ok();
    assert!(
        text.contains("request") && text.contains("10.0.0.4"),
        "{text}"
    );
}
