//! What a router leaves behind when it changes its ID, and what counts when it comes back.

use bierguard::codecs::ospf::{Acknowledgment, LinkType, LsaHeader, RawUpdate, Version};
use bierguard::codecs::{CodePoints, ospfv2, ospfv3};
use bierguard::lsdb::{Lsdb, Topologies};
use serde_json::json;

use super::igp_lab::*;
use super::ospf_lab::{self, id, link, loopback, router};
use super::{at, bfrs, case, cost, findings, links};

#[test]
fn the_cases_have_all_their_routers() {
    let (bift, _) = case(
        "bift",
        "ospf-stale-network-lsa",
        "--assume-bier --router 10.0.0.2",
    );
    assert_eq!(
        (&bift["entries"][1]["bfer"], &bift["unreachable"]),
        (&json!("10.0.0.5"), &json!([]))
    );
    let (found, _) = case("lsdb", "ospf-quick-restart", "");
    assert_eq!(
        ["routers", "links"].map(|key| found[key].as_array().unwrap().len()),
        [3, 2]
    );
}

#[test]
fn the_younger_network_lsa_counts_whichever_id_is_lower() {
    let dr = [192, 0, 2, 1].into();
    let as_dr = |n: u8, age| {
        let body = ospfv2::NetworkLsa {
            mask: [255, 255, 255, 0].into(),
            routers: vec![id(n), id(2)],
        };
        let lan = ospfv2::Lsa::new(
            ospfv2::ls_type::NETWORK,
            dr,
            id(n),
            ospfv2::LsaBody::Network(body),
        );
        [lan, router(n, vec![link(LinkType::Transit, dr, dr, 10)])]
            .map(|lsa| ospfv2::Lsa { age, ..lsa })
    };
    let other = [router(
        2,
        vec![loopback(2), link(LinkType::Transit, dr, [192, 0, 2, 2], 10)],
    )];
    for (old, new) in [(5, 9), (9, 5)] {
        let lowered = ospf_lab::lower(&[&[&as_dr(old, 900)[..], &as_dr(new, 1), &other].concat()]);
        assert_eq!(links(&lowered), [format!("10.0.0.2:10 10.0.0.{new}:10")]);
        assert_eq!(findings(&lowered), [format!("10.0.0.{old} former-id")]);
    }
}

#[test]
fn a_former_id_is_left_out_but_a_router_that_is_cut_off_is_not() {
    let with_old_prefix = |prefix: &str| {
        let mut area = Area::of(&network("", &[(1, 2)]));
        let old = Area::edited(&network("", &[(1, 3)]), |all| {
            all[1].prefix = prefix.parse().ok()
        });
        area.isis.push(old.isis[1].clone());
        area.v2.extend(
            old.v2
                .into_iter()
                .filter(|lsa| lsa.advertising_router == id(3)),
        );
        area.v3.extend(
            old.v3
                .into_iter()
                .filter(|lsa| lsa.advertising_router == id(3)),
        );
        area
    };
    let all = |lowered: &Topologies| bfrs(lowered, 0);
    assert_all(&[&with_old_prefix("10.0.0.2/32")], all, "r1=1 r2=2");
    assert_all(&[&with_old_prefix("10.0.0.3/32")], all, "r1=1 r2=2 r3=3");
}

#[derive(Clone, Copy)]
enum Event {
    /// r2's Router-LSA with this many steps on its sequence number, and this age.
    Lsa(i32, u16),
    /// The acknowledgment of its flush at 30 steps.
    Ack,
}

/// Whether r2 is reached after these events, each at its time. Both versions must agree.
fn is_reached(events: &[(u64, Event)]) -> bool {
    let (area, points) = (Area::of(&network("", &[(1, 2)])), CodePoints::default());
    let is_own = |ls_type: u16, router| ls_type & 0x1FFF == 1 && router == id(2);
    let (v2, rest_v2): (Vec<_>, Vec<_>) = area
        .v2
        .into_iter()
        .partition(|l| is_own(l.ls_type, l.advertising_router));
    let (v3, rest_v3): (Vec<_>, Vec<_>) = area
        .v3
        .into_iter()
        .partition(|l| is_own(l.ls_type, l.advertising_router));
    let mut lsdb = Lsdb::default();
    ospf_lab::insert(&mut lsdb, 0, &rest_v2, at(0));
    insert_v3(&mut lsdb, 0, ospfv3::Body::Update(rest_v3.into()), at(0));
    for &(time, event) in events {
        let (steps, age) = match event {
            Event::Lsa(steps, age) => (steps, age),
            Event::Ack => (30, LsaHeader::MAX_AGE),
        };
        let sequence = LsaHeader::INITIAL_SEQUENCE + steps;
        let mut v2 = ospfv2::Body::Update(
            vec![ospfv2::Lsa {
                sequence,
                age,
                ..v2[0].clone()
            }]
            .into(),
        );
        let mut v3 = ospfv3::Body::Update(
            vec![ospfv3::Lsa {
                sequence,
                age,
                ..v3[0].clone()
            }]
            .into(),
        );
        let encode_v2 = |body| {
            ospfv2::Packet::new(id(1), 0.into(), body)
                .encode(&points)
                .unwrap()
        };
        if let Event::Ack = event {
            let ack = |packet: &[u8], version| {
                let update = RawUpdate::split(packet, version).unwrap().unwrap();
                Acknowledgment {
                    headers: update.map(|lsa| lsa.unwrap().header).collect(),
                }
            };
            let ends = ospfv3::Endpoints {
                source: 1.into(),
                destination: 1.into(),
            };
            let packet = ospfv3::Packet::new(id(1), 0.into(), v3).encode(Some(ends), &points);
            v3 = ospfv3::Body::Acknowledgment(ack(&packet.unwrap(), Version::V3));
            v2 = ospfv2::Body::Acknowledgment(ack(&encode_v2(v2), Version::V2));
        }
        lsdb.insert_ospf(&encode_v2(v2), at(time)).unwrap();
        insert_v3(&mut lsdb, 0, v3, at(time));
    }
    let [v2, v3] = [IGPS[1], IGPS[2]].map(|igp| {
        let lowered = lsdb.lower(Some(igp), None).unwrap();
        lowered.networks[0].routers.len() == 2 && cost(&lowered, "r1", "r2").is_some()
    });
    assert_eq!(v2, v3);
    v2
}

#[test]
fn a_router_may_start_afresh_once_its_flush_is_acknowledged() {
    let (before, flush, ack) = (
        (900, Event::Lsa(30, 1)),
        (1000, Event::Lsa(30, 3600)),
        (1001, Event::Ack),
    );
    let back = (1002, Event::Lsa(0, 4));
    assert!(is_reached(&[before, flush, ack, back]));
    assert!(!is_reached(&[before, flush, back]));
    assert!(!is_reached(&[before, flush, (1000, Event::Lsa(0, 1)), ack]));
    // A late copy of an old instance is no restart.
    assert!(!is_reached(&[
        before,
        flush,
        ack,
        (1002, Event::Lsa(29, 400))
    ]));
    // Captures are merged in any order, and may hold the same flush.
    assert!(is_reached(&[back, before, flush, ack]));
    assert!(is_reached(&[flush, ack, back, before, flush]));
}
