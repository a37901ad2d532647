//! IGMP, MLD and join messages on the wire.

use std::time::Duration;

use bierguard::codecs::join::{self, Body};
use bierguard::codecs::membership::{Message, Packet, Query, Record, RecordKind};
use bierguard::input::capture::Writer;

use super::{filter, ip};
use crate::common::{frames, tshark};

/// What Linux 6.18 sent on a TUN device.
const FROM_LINUX: [&str; 5] = [
    "46c00028000040000102d9c3c6336402e0000016940400002200e8f90000000104000000ef010203",
    "46c0002c000040000102d9bfc6336402e00000169404000022002df30000000105000001e8010101c0000207",
    "6000000000240001fe80000000000000b6e6bdeac0be478fff0200000000000000000000000000163a000502000001008f00f2cf0000000104000000ff150000000000000000000000000009",
    "46c00020000040000102c5d7c6336402ef040506940400001600f5f4ef040506",
    "46c00020000040000102d9dfc6336402e0000002940400001700f4f4ef040506",
];

fn decode(bytes: &[u8]) -> Message {
    let packet = Packet::decode(bytes).unwrap().unwrap();
    assert_eq!(packet.ttl, 1);
    packet.message
}

#[test]
fn the_reports_of_linux_are_read_and_damaged_ones_refused() {
    let report = |kind, group, sources: &[&str]| {
        let (group, sources) = (ip(group), sources.iter().map(|text| ip(text)).collect());
        Message::Report(vec![Record {
            kind,
            group,
            sources,
        }])
    };
    let expected = [
        report(RecordKind::ToExclude, "239.1.2.3", &[]),
        report(RecordKind::Allow, "232.1.1.1", &["192.0.2.7"]),
        report(RecordKind::ToExclude, "ff15::9", &[]),
        Message::OldReport(ip("239.4.5.6")),
        Message::Leave(ip("239.4.5.6")),
    ];
    for (text, expected) in FROM_LINUX.iter().zip(expected) {
        let mut bytes = hex::decode(text).unwrap();
        assert_eq!(decode(&bytes), expected);
        for len in 0..bytes.len() {
            assert!(!matches!(Packet::decode(&bytes[..len]), Ok(Some(_))));
        }
        *bytes.last_mut().unwrap() ^= 1;
        let error = Packet::decode(&bytes).unwrap_err().to_string();
        assert!(error.contains("checksum"), "{error}");
    }
}

/// A capture of IP packets in Ethernet frames.
fn capture(packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = Vec::new();
    Writer::new(&mut file).unwrap();
    for packet in packets {
        let ether_type = if packet[0] >> 4 == 6 {
            [0x86, 0xDD]
        } else {
            [8, 0]
        };
        let len = (14 + packet.len() as u32).to_le_bytes();
        file.extend([&[0; 8][..], &len, &len, &[2; 12], &ether_type, packet].concat());
    }
    assert_eq!(frames(&file).len(), packets.len());
    file
}

#[test]
fn tshark_reads_the_queries() {
    let query = |group, source| Query {
        group: Some(ip(group)),
        sources: vec![ip(source)],
        max_response: Duration::from_millis(1500),
        suppress: true,
        robustness: 2,
        interval: Duration::from_secs(125),
    };
    let queries = [
        query("232.1.1.1", "192.0.2.7"),
        query("ff35::1", "2001:db8::7"),
    ];
    let packets = [
        queries[0].encode(ip("192.0.2.1")),
        queries[1].encode(ip("fe80::1")),
    ];
    for (packet, query) in packets.iter().zip(queries) {
        assert_eq!(decode(packet), Message::Query(query));
    }
    let fields = "ip.ttl ip.checksum.status igmp.checksum.status igmp.max_resp igmp.s igmp.qrv igmp.qqic \
        igmp.maddr igmp.saddr ipv6.hlim ipv6.opt.router_alert icmpv6.checksum.status \
        icmpv6.mld.maximum_response_code icmpv6.mld.flag.qrv icmpv6.mld.qqi \
        icmpv6.mld.multicast_address icmpv6.mld.source_address";
    let mut args = vec!["-o", "ip.check_checksum:TRUE", "-T", "fields"];
    args.extend(fields.split_whitespace().flat_map(|field| ["-e", field]));
    let Some(shown) = tshark(&capture(&packets), &args) else {
        return;
    };
    assert_eq!(
        Vec::from_iter(shown.replace("True", "1").split_whitespace()).join(" "),
        "1 1 1 15 1 2 125 232.1.1.1 192.0.2.7 1 0 1 1500 2 125 ff35::1 2001:db8::7"
    );
}

#[test]
fn a_join_message_has_the_layout_of_the_manual() {
    let message = join::Message {
        sender: ip("10.0.0.4"),
        hold_s: 10,
        body: Body::Change {
            records: vec![
                join::Record {
                    group: ip("239.1.1.1"),
                    filter: filter(true, &[]),
                },
                join::Record {
                    group: ip("232.1.1.1"),
                    filter: filter(false, &[7]),
                },
            ],
        },
    };
    let bytes = hex::decode(concat!(
        "45c00037000040000111d7efc0000008e00000fe",
        "03fd03fd00230000",
        "0104000a040a000004",
        "010004ef010101",
        "000104e8010101c0000207"
    ))
    .unwrap();
    assert_eq!(hex::encode(message.encode().unwrap()), hex::encode(&bytes));
    assert!(join::is_message(&bytes));
    // An Ethernet frame may be padded.
    assert_eq!(
        join::Message::decode(&[&bytes[..], &[0; 5]].concat()),
        Ok(message)
    );
    for len in 0..bytes.len() {
        assert!(join::Message::decode(&bytes[..len]).is_err());
    }
}
