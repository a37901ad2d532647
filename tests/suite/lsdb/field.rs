//! What other implementations got wrong, from packets to tables.

use std::net::Ipv4Addr;

use bierguard::codecs::ospf::{LinkType, RouterFlags};
use bierguard::codecs::ospfv2::{Body, Lsa, Packet};
use serde_json::{Value, json};

use super::{isis_lab, ospf_lab};
use crate::bier::cases::network;
use crate::common::{Run, encode, frames, pcap, run_with_stdin};
use crate::history::capture;
use crate::inputs::{file, ipv4};

const IGPS: [&str; 3] = ["isis", "ospfv2", "ospfv3"];

fn on(input: impl AsRef<[u8]>, command: &str) -> Run {
    run_with_stdin(
        &Vec::from_iter(command.split(' ').chain(["-", "--json"])),
        input,
    )
}

fn update(lsas: Vec<Lsa>) -> Vec<u8> {
    let packet = Packet::new(
        ospf_lab::id(1),
        Ipv4Addr::UNSPECIFIED,
        Body::Update(lsas.into()),
    );
    packet.encode(&Default::default()).unwrap()
}

/// A field of each entry of a router's BIFT.
fn column(input: impl AsRef<[u8]>, router: &str, pointer: &str) -> Value {
    let bift = on(input, &format!("bift --router {router}")).json();
    let entries = bift["entries"].as_array().unwrap().iter();
    entries
        .map(|entry| entry.pointer(pointer).cloned())
        .collect()
}

#[test]
fn a_bit_that_ospf_withdraws_leaves_every_table_and_mask() {
    let chain = ospf_lab::chain();
    let mut plain = ospf_lab::extended(3, 3, vec![]);
    plain.sequence += 1;
    let masks = |later: &[Lsa]| {
        let packets = [&chain, later].map(|lsas| ipv4(89, 0, &update(lsas.to_vec())));
        ["r1", "r2"].map(|router| column(file(101, packets.clone()), router, "/next_hops/0/fbm"))
    };
    assert_eq!(masks(&[]), [json!([[2, 3], [2, 3]]), json!([[1], [3]])]);
    for withdrawal in [plain, ospf_lab::flush(chain.last().unwrap())] {
        assert_eq!(masks(&[withdrawal]), [json!([[2]]), json!([[1]])]);
    }
}

#[test]
fn an_unknown_type_in_a_bier_sub_tlv_is_listed_with_its_bytes_and_costs_nothing() {
    fn nest(value: &mut Value, unknown: &Value) {
        if let Some(Value::Array(nested)) = value.pointer_mut("/bier/sub_tlvs") {
            return nested.insert(0, unknown.clone());
        }
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| nest(item, unknown)),
            Value::Object(fields) => fields.values_mut().for_each(|item| nest(item, unknown)),
            _ => {}
        }
    }
    let unknown = json!({"unknown": {"type": 201, "value": "c0ffee"}});
    for igp in IGPS {
        let plain = encode(network("AB BC", &[]), &["--igp", igp]);
        let mut lines = Value::from(on(&plain, "decode").json_lines());
        nest(&mut lines, &unknown);
        let edited = encode(lines.to_string(), &[]);
        assert_eq!(
            on(&edited, "decode")
                .ok()
                .matches(&unknown.to_string())
                .count(),
            3
        );
        let tree = run_with_stdin(&["decode", "-"], &edited).ok();
        assert!(tree.contains("type=201 value=c0ffee"), "{tree}");
        assert_eq!(
            on(&edited, "lsdb").json(),
            on(&plain, "lsdb").json(),
            "{igp}"
        );
    }
}

/// In a capture, unlike a topology file, a LAN is a pseudonode.
#[test]
fn no_backup_takes_a_pseudonode_for_a_router() {
    for igp in IGPS {
        let paths = |links| {
            let capture = encode(network(links, &[]), &["--igp", igp]);
            column(capture, "A", "/next_hops/0/backup/path")
        };
        assert_eq!(
            paths("ABC CD DE EA BF FC")[0],
            json!(["A", "E", "D", "C", "F", "B"]),
            "{igp}"
        );
        for links in ["AB BC AD DB DC:5", "ABE BC AD DB DC:5"] {
            assert_eq!(paths(links)[1], json!(["A", "D", "C"]), "{igp} {links}");
        }
    }
}

#[test]
fn the_highest_metric_carries_neither_a_route_nor_a_backup() {
    for (metric, backup, cost) in [
        (16_777_214, json!("r3"), json!([16_777_214])),
        (16_777_215, Value::Null, json!([])),
    ] {
        let lsps = [
            isis_lab::router(1, &[(3, metric), (2, 1)]),
            isis_lab::router(3, &[(1, metric), (2, 1)]),
            isis_lab::router(2, &[(1, 1), (3, 1)]),
        ];
        let first = |count| pcap(&capture(&Vec::from_iter((0..count).zip(lsps.clone()))));
        assert_eq!(column(first(2), "r1", "/cost"), cost);
        assert_eq!(
            column(first(3), "r1", "/next_hops/0/backup/neighbor")[1],
            backup
        );
    }
}

#[test]
fn an_update_of_2000_octets_in_two_fragments() {
    let mut lsas = ospf_lab::chain();
    lsas.extend((100..157).map(|n| ospf_lab::summary(2, n, 1)));
    lsas.reverse();
    let packet = update(lsas);
    assert!(packet.len() >= 2000, "{}", packet.len());
    let [a, b] = [
        ipv4(89, 0x2000, &packet[..1480]),
        ipv4(89, 185, &packet[1480..]),
    ];
    let whole = on(file(101, [ipv4(89, 0, &packet)]), "lsdb").json();
    assert_eq!(whole["routers"][2]["bier"][0]["bfr_id"], 3);
    for pieces in [[a.clone(), b.clone()], [b.clone(), a.clone()]] {
        assert_eq!(on(file(101, pieces), "lsdb").json(), whole);
    }
    for piece in [a, b] {
        assert!(
            on(file(101, [piece]), "lsdb")
                .stderr
                .contains("lack a fragment")
        );
    }
}

#[test]
fn a_length_or_0x8870_under_up_to_two_vlan_tags() {
    let plain = encode(network("AB", &[]), &[]);
    for tags in [
        &[][..],
        &[0x81, 0, 0, 7],
        &[0x88, 0xA8, 0, 7, 0x81, 0, 0, 8],
    ] {
        for jumbo in [None, Some(&[0x88, 0x70][..])] {
            let dressed = frames(&plain).into_iter().map(|frame| {
                let data = frame.data;
                [
                    &data[..12],
                    tags,
                    jumbo.unwrap_or(&data[12..14]),
                    &data[14..],
                ]
                .concat()
            });
            assert_eq!(
                on(file(1, dressed), "lsdb").json(),
                on(&plain, "lsdb").json()
            );
        }
    }
}

#[test]
fn of_two_virtual_links_between_the_same_routers_the_shortest_carry() {
    use ospf_lab::{bier, flagged, id, link, loopback, offer, router, to};
    let end = |n: u8| {
        let links = vec![loopback(n), link(LinkType::Virtual, id(3 - n), id(n), 20)];
        [
            flagged(n, RouterFlags::ABR, links),
            offer(n, n, bier(n.into())),
        ]
    };
    let transit = |via: u8, cost| {
        let end = |n| {
            flagged(
                n,
                RouterFlags::ABR | RouterFlags::VIRTUAL_LINK,
                vec![to(via, cost)],
            )
        };
        let middle = router(via, vec![loopback(via), to(1, cost), to(2, cost)]);
        vec![end(1), end(2), middle, offer(via, via, bier(via.into()))]
    };
    for (costs, expected) in [([10, 10], "34"), ([10, 15], "3"), ([15, 10], "4")] {
        let areas = [
            [end(1), end(2)].concat(),
            transit(3, costs[0]),
            transit(4, costs[1]),
        ];
        let packets = areas.into_iter().zip(0_u32..).map(|(lsas, area)| {
            let packet = Packet::new(id(1), area.into(), Body::Update(lsas.into()));
            ipv4(89, 0, &packet.encode(&Default::default()).unwrap())
        });
        let hops = column(file(101, packets), "10.0.0.1", "/next_hops")[0].take();
        let via = hops
            .as_array()
            .unwrap()
            .iter()
            .map(|hop| &hop["neighbor"].as_str().unwrap()[7..]);
        assert_eq!(String::from_iter(via), expected);
    }
}
