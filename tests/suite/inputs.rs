//! Captures and text as they really come.

use std::io::Write;

use bierguard::input::capture::{Payload, Reader};
use bierguard::input::{Content, Pdu};
use serde_json::Value;

use crate::common::{encode, fixture, frames, run, run_with_stdin, shared, tshark};

/// One way to dress up some bytes.
type Wrap<'a, T> = dyn Fn(&[u8]) -> T + 'a;

const NETWORK: &str = include_str!("../../fixtures/topologies/bier-frr.toml");

fn lsdb(input: impl AsRef<[u8]>) -> Value {
    run_with_stdin(&["lsdb", "-", "--json"], input).json()
}

/// A big-endian pcap file.
pub fn file(link_type: u32, packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4, 0x0002_0004, 0, 0, 65535, link_type]
        .map(u32::to_be_bytes)
        .concat();
    for packet in packets {
        file.extend(
            [0, 0, packet.len() as u32, packet.len() as u32]
                .map(u32::to_be_bytes)
                .concat(),
        );
        file.extend(packet);
    }
    file
}

/// The Ethernet frames of the example network in one IGP, and the database that they give.
fn flood(igp: &str) -> (Vec<Vec<u8>>, Value) {
    let capture = encode(NETWORK, &["--igp", igp]);
    (
        frames(&capture)
            .into_iter()
            .map(|frame| frame.data)
            .collect(),
        lsdb(&capture),
    )
}

fn octets(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

pub fn ipv4(protocol: u8, fragment: u16, payload: &[u8]) -> Vec<u8> {
    [
        octets(&format!(
            "4500 {:04x} 0007 {fragment:04x} 01{protocol:02x} 0000 c0000201 c0000202",
            20 + payload.len()
        )),
        payload.to_vec(),
    ]
    .concat()
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    ipv4(
        17,
        0,
        &[
            &octets(&format!("c000 {port:04x} {:04x} 0000", 8 + payload.len())),
            payload,
        ]
        .concat(),
    )
}

#[test]
fn every_link_type_gives_the_same_database() {
    let ether = "0180c2000015 020000000001";
    let isis = [
        (1, format!("{ether} 8870 fefe03")),
        (1, format!("{ether} 88a8 0001 8100 0002 05dc fefe03")),
    ]
    .into_iter();
    let isis = isis.chain(
        [
            (104, "0f00 fefe"),
            (104, "8f00 fefe 35"),
            (9, "ff03 0023"),
            (50, "0f00 fefe"),
            (107, "1841 03"),
            (0, "07000000"),
        ]
        .map(|(link, head)| (link, head.to_owned())),
    );
    let ospf = [
        (104, "0f00 0800"),
        (9, "21"),
        (50, "ff03 0021"),
        (107, "1841 03cc"),
        (107, "1841 0800"),
        (101, ""),
        (228, ""),
        (0, "02000000"),
        (108, "00000002"),
        (178, "4d4743 02 02000000"),
    ];
    let ospf = ospf
        .map(|(link, head)| (link, head.to_owned()))
        .into_iter()
        .chain([(178, format!("4d4743 80 0003 010100 {ether} 0800"))]);
    for (igp, strip, headers) in [
        ("isis", 17, Vec::from_iter(isis)),
        ("ospfv2", 14, Vec::from_iter(ospf)),
    ] {
        let (packets, expected) = flood(igp);
        for (link_type, head) in headers {
            // Four more octets stand for a frame check sequence.
            let capture = file(
                link_type,
                packets
                    .iter()
                    .map(|packet| [&octets(&head), &packet[strip..], &[0xA5; 4]].concat()),
            );
            assert_eq!(lsdb(capture), expected, "{igp} under {link_type} {head}");
        }
    }
}

#[test]
fn every_tunnel_gives_the_same_database_and_tshark_finds_ospf_in_it_too() {
    let gre = |head: &str, inner: &[u8]| ipv4(47, 0, &[&octets(head), inner].concat());
    let tunnels: [&Wrap<Vec<u8>>; 8] = [
        &|frame| gre("0000 0800", &frame[14..]),
        &|frame| gre("3000 6558 00000001 00000002", frame),
        &|frame| gre("0000 88be", frame),
        &|frame| gre("1000 88be 00000001 10010001 00000000", frame),
        &|frame| gre("1000 22eb 00000001 20010001 00000000 00000000", frame),
        &|frame| udp(4789, &[&octets("08000000 00000100"), frame].concat()),
        &|frame| udp(6635, &[&octets("000100ff 000111ff"), &frame[14..]].concat()),
        &|frame| {
            ipv4(
                51,
                0,
                &[
                    &octets("5904 0000 00000100 00000001 000000000000000000000000"),
                    &frame[34..],
                ]
                .concat(),
            )
        },
    ];
    let (packets, expected) = flood("ospfv2");
    for (at, tunnel) in tunnels.into_iter().enumerate() {
        let capture = file(101, packets.iter().map(|frame| tunnel(frame)));
        assert_eq!(lsdb(&capture), expected, "tunnel {at}");
        if let Some(listed) = tshark(&capture, &["-Y", "ospf"]) {
            assert_eq!(listed.lines().count(), packets.len(), "tunnel {at}");
        }
    }
}

#[test]
fn fragments_are_put_together_in_any_order_and_a_missing_one_is_named() {
    let halves = |igp, packet: &[u8]| match igp {
        "ospfv2" => [
            ipv4(89, 0x2000, &packet[34..74]),
            ipv4(89, 5, &packet[74..]),
        ],
        _ => [(1, &packet[54..94]), (40, &packet[94..])].map(|(place, part)| {
            let head = octets(&format!("60000000 {:04x} 2c01", 8 + part.len()));
            [
                &head,
                &packet[22..54],
                &octets(&format!("5900 {place:04x} 00000007")),
                part,
            ]
            .concat()
        }),
    };
    for igp in ["ospfv2", "ospfv3"] {
        let (packets, expected) = flood(igp);
        let pieces = Vec::from_iter(packets.iter().flat_map(|packet| halves(igp, packet)));
        assert_eq!(lsdb(file(101, pieces.clone())), expected);
        assert_eq!(lsdb(file(101, pieces.iter().rev().cloned())), expected);
        let partial = run_with_stdin(
            &["lsdb", "-"],
            file(101, pieces[..pieces.len() - 1].to_vec()),
        );
        assert!(
            partial.code == 0 && partial.stderr.contains("lack a fragment"),
            "{partial:?}"
        );
    }
}

#[test]
fn encrypted_packets_and_endless_nesting_are_named() {
    let nested = (0..100).fold(Vec::new(), |inner, _| ipv4(4, 0, &inner));
    let error =
        run_with_stdin(&["lsdb", "-"], file(101, [ipv4(50, 0, &[0; 40]), nested])).refused();
    assert!(
        error.contains("encrypted OSPF") && error.contains("nested headers"),
        "{error}"
    );
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn gzip_is_unpacked_even_if_it_is_cut_off() {
    let capture = std::fs::read(fixture("freertr/isis/capture.pcap")).unwrap();
    let packed = gzip(&capture);
    assert_eq!(lsdb(&packed), lsdb(&capture));
    assert_eq!(lsdb(gzip(NETWORK.as_bytes())), lsdb(NETWORK));
    let trailed = run_with_stdin(&["lsdb", "-", "--json"], [&packed[..], &[0; 512]].concat());
    assert!(trailed.stderr.contains("damaged"), "{}", trailed.stderr);
    assert_eq!(trailed.json(), lsdb(&capture));
    let cut = run_with_stdin(&["decode", "-", "--json"], &packed[..packed.len() - 40]);
    assert!(
        cut.stderr.contains("cut off") && cut.stdout.lines().count() > 10,
        "{}",
        cut.stderr
    );
}

#[test]
fn hex_is_read_as_people_paste_it() {
    let spaced =
        |octets: &[u8], size, gap| Vec::from_iter(octets.chunks(size).map(hex::encode)).join(gap);
    let forms: [&Wrap<String>; 5] = [
        &|bytes| hex::encode_upper(bytes),
        &|bytes| spaced(bytes, 1, ":"),
        &|bytes| format!("0x{}", spaced(bytes, 1, ", 0x")),
        &|bytes| {
            bytes.chunks(16).zip(0..).fold(
                "12:00:00.1 IS-IS, length 99\n".to_owned(),
                |text, (row, at)| {
                    text + &format!("\t0x{at:03x}0:  {:40} beef..cafe\n", spaced(row, 2, " "))
                },
            )
        },
        &|bytes| {
            String::from_iter(
                bytes
                    .chunks(16)
                    .zip(0..)
                    .map(|(row, at)| format!("{at:03x}0   {:47}   ab cd\n", spaced(row, 1, " "))),
            )
        },
    ];
    let decoded = |input: &[u8], pointer| {
        run_with_stdin(&["decode", "-", "--json"], input).json_lines()[0]
            .pointer(pointer)
            .unwrap()
            .clone()
    };
    for (igp, starts, pointer) in [
        ("isis", [0, 14, 17], "/tlvs"),
        ("ospfv2", [14, 34, 62], "/lsas/0"),
        ("ospfv3", [14, 54, 74], "/lsas/0"),
    ] {
        let frame = flood(igp).0.remove(0);
        let expected = decoded(&file(1, [frame.clone()]), pointer);
        // The last start in OSPF is that of the first LSA, which is pasted alone.
        let end = |start: usize| {
            if start > 60 {
                start + usize::from(u16::from_be_bytes([frame[start + 18], frame[start + 19]]))
            } else {
                frame.len()
            }
        };
        for (start, form) in starts
            .into_iter()
            .flat_map(|start| forms.map(|form| (start, form)))
        {
            let text = form(&frame[start..end(start)]);
            assert_eq!(decoded(text.as_bytes(), pointer), expected, "{text}");
        }
    }
    assert!(
        run_with_stdin(&["decode", "-"], "83 1b 0")
            .refused()
            .contains("odd number")
    );
}

#[test]
fn the_database_can_be_taken_as_of_a_frame_or_a_time() {
    let capture = encode(NETWORK, &[]);
    let routers = |flag| {
        run_with_stdin(&["lsdb", "-", "--json", flag], &capture).json()["routers"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(
        (
            routers("--until-frame=3"),
            routers("--until-frame=7"),
            routers("--until-time=3600")
        ),
        (3, 7, 7)
    );
    let recorded = |seconds| {
        run(&[
            "lsdb",
            &fixture("frr/isis-lan-ecmp-overload/capture.pcap"),
            "--json",
            "--until-time",
            seconds,
        ])
        .stdout
    };
    assert_ne!(recorded("5"), recorded("9999"));
}

#[test]
fn other_peoples_captures_have_tsharks_counts_and_encode_to_the_same_bytes() {
    let Some(directory) = shared("captures/public") else {
        return;
    };
    let points = Default::default();
    for row in std::fs::read_to_string(format!("{directory}/manifest.tsv"))
        .unwrap()
        .lines()
        .skip(1)
    {
        let row = Vec::from_iter(row.split('\t'));
        let bytes = std::fs::read(format!("{directory}/{}", row[0])).unwrap();
        let Content::Capture(read) = Content::open(&bytes[..], &points).unwrap() else {
            panic!("{}", row[0]);
        };
        let (mut lsps, mut lsas, mut others) = (Vec::new(), 0, 0);
        for frame in read.map(Result::unwrap) {
            let (Payload::Isis(sent) | Payload::Ospf(_, sent) | Payload::Bfd(_, sent)) =
                frame.payload()
            else {
                continue;
            };
            let again = match Pdu::decode(frame.payload(), &points).unwrap() {
                Pdu::Isis(pdu) => {
                    lsps.extend(if let bierguard::codecs::isis::Pdu::Lsp(lsp) = &pdu {
                        Some(lsp.id)
                    } else {
                        None
                    });
                    pdu.encode(&points)
                }
                Pdu::Ospfv2(_, packet) => {
                    lsas += packet.lsas().len();
                    packet.encode(&points)
                }
                Pdu::Ospfv3(ip, packet) => {
                    lsas += packet.lsas().len();
                    packet.encode(ip.endpoints(), &points)
                }
                Pdu::Bfd(_, packet) => packet.encode(),
                other => panic!("{}, frame {}: {other:?}", row[0], frame.number),
            };
            assert_eq!(again.unwrap(), sent, "{}, frame {}", row[0], frame.number);
            others += 1;
        }
        let counts = [
            Reader::new(&bytes[..]).count(),
            lsps.len(),
            std::collections::BTreeSet::from_iter(&lsps).len(),
            lsas,
        ];
        assert!(
            others > 0 && counts.map(|count| count.to_string()) == row[6..10],
            "{}: {counts:?}, {others} PDUs",
            row[0]
        );
    }
}
