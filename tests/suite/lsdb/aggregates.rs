//! Ranges, defaults and external routes: followed where BIER can, and explained where it cannot.

use bierguard::codecs::ospf::RouterFlags;
use bierguard::codecs::{ospfv2, ospfv3};
use bierguard::lsdb::{Rule, Topologies};
use ipnet::Ipv4Net;
use serde_json::json;

use super::igp_lab::*;
use super::ospf_lab::{self, id};
use super::{NONE, case, cost, findings};
use crate::common::run_with_stdin;

/// The backbone r1 - r2, which learns all of r3, and area 1: r2 - r3.
fn two_areas() -> (Area, Area) {
    let mut backbone = Area::of(&network("", &[(1, 2)]));
    backbone.add_summary(2, "10.0.0.3/32", 10);
    backbone.copy_bier(2, 3);
    let mut area = Area::edited(&network("", &[(2, 3)]), |all| {
        all[0].ports[0].local.number = 2
    });
    area.v2_router(2).links[1].data = [100, 64, 1, 0].into();
    area.v2_router(3).links[1].data = [100, 64, 1, 1].into();
    (backbone, area)
}

fn advice(lowered: &Topologies) -> String {
    let leaks = lowered
        .findings
        .iter()
        .filter(|f| f.rule == Rule::NotLeaked);
    let has = |message: &str| {
        message
            .split_once("which has ")
            .unwrap()
            .1
            .split(':')
            .next()
            .unwrap()
            .to_owned()
    };
    Vec::from_iter(leaks.map(|f| format!("{}: {}", f.router, has(&f.message)))).join("; ")
}

fn r3_to_r1(lowered: &Topologies) -> Option<u64> {
    cost(lowered, "r3", "r1")
}

fn add_external(
    area: &mut Area,
    n: u8,
    prefix: &str,
    (type_2, metric): (bool, u32),
    is_nssa: bool,
) {
    let net: Ipv4Net = prefix.parse().unwrap();
    area.flag(n, RouterFlags::ASBR);
    let (v2_type, v3_type) = match is_nssa {
        true => (ospfv2::ls_type::NSSA, ospfv3::ls_type::NSSA),
        false => (ospfv2::ls_type::EXTERNAL, ospfv3::ls_type::EXTERNAL),
    };
    let route = ospfv2::ExternalRoute {
        type_2,
        metric,
        ..Default::default()
    };
    let body = ospfv2::ExternalLsa {
        mask: net.netmask(),
        route,
        topologies: Vec::new(),
    };
    area.v2.push(ospfv2::Lsa::new(
        v2_type,
        net.addr(),
        id(n),
        ospfv2::LsaBody::External(body),
    ));
    let body = ospfv3::ExternalLsa {
        type_2,
        metric,
        prefix: v3_prefix(prefix),
        ..Default::default()
    };
    area.add_v3(n, v3_type, ospfv3::LsaBody::External(body));
}

#[test]
fn the_cases_say_what_has_to_be_leaked_where() {
    for (name, router, expected) in [
        (
            "isis-attached-bit",
            "A",
            "10.0.0.3/32 has to be leaked into L1 49.0001, which has only a default route",
        ),
        (
            "ospf-stub-default",
            "10.0.0.3",
            "10.0.0.1/32 has to be advertised as a host route into area 0.0.0.1, which has only a default route",
        ),
        (
            "ospf-stub-default",
            "10.0.0.1",
            "into area 0.0.0.0, which has only the range 10.3.0.0/16",
        ),
        (
            "ospf-external-loopback",
            "10.0.0.1",
            "into area 0.0.0.0, which has only an external route",
        ),
    ] {
        let (bift, warnings) = case("bift", name, &format!("--assume-bier --router {router}"));
        assert!(warnings.contains(expected), "{warnings}");
        assert_eq!(
            bift["no_route"],
            json!({ "not-in-area": bift["unreachable"] })
        );
        assert_eq!(
            case("verify", name, "--assume-bier").0["verdict"],
            "inconclusive"
        );
    }
    let (bift, _) = case(
        "bift",
        "ospf-external-loopback",
        "--assume-bier --router 10.0.0.2",
    );
    assert_eq!(
        (&bift["entries"][1]["prefix"], &bift["entries"][1]["cost"]),
        (&json!("10.0.0.3/32"), &json!(30))
    );
}

#[test]
fn an_area_needs_the_bier_sub_tlv_and_any_route() {
    let (backbone, mut area) = two_areas();
    assert_all(&[&backbone, &area], advice, "r1: no route to it");
    area.add_summary(2, "0.0.0.0/0", 1);
    assert_all(&[&backbone, &area], advice, "r1: only a default route");
    assert_all(&[&backbone, &area], r3_to_r1, None);

    let mut with_host_route = area.clone();
    with_host_route.add_summary(2, "10.0.0.1/32", 10);
    assert_all(
        &[&backbone, &with_host_route],
        advice,
        "r1: the route but not its BIER sub-TLV",
    );

    area.copy_bier(2, 1);
    assert_all(&[&backbone, &area], findings, NONE);
    assert_all(&[&backbone, &area], r3_to_r1, Some(11));
    // The longest match wins, whatever it costs.
    area.add_summary(2, "10.0.0.0/24", 50);
    assert_all(&[&backbone, &area], r3_to_r1, Some(60));
    area.add_summary(2, "10.0.0.1/32", 70);
    assert_all(&[&backbone, &area], r3_to_r1, Some(80));
}

#[test]
fn external_routes_rank_by_length_then_type() {
    for is_nssa in [false, true] {
        let (backbone, mut area) = two_areas();
        area.copy_bier(2, 1);
        let expect = |area: &Area, expected| {
            for igp in IGPS.into_iter().skip(1) {
                assert_eq!(
                    r3_to_r1(&lower(igp, &[&backbone, area])),
                    Some(expected),
                    "{igp}"
                );
            }
        };
        add_external(&mut area, 2, "0.0.0.0/0", (true, 1), is_nssa);
        expect(&area, 11);
        area.add_summary(2, "0.0.0.0/0", 5);
        expect(&area, 15);
        add_external(&mut area, 2, "10.0.0.1/32", (false, 30), is_nssa);
        expect(&area, 40);
    }
}

#[test]
fn a_redistributed_loopback_is_its_routers_but_another_host_is_not() {
    for is_nssa in [false, true] {
        let mut area = Area::edited(&network("", &[(1, 2), (1, 3)]), |all| {
            all[1].prefix = None;
            all[2].prefix = None;
        });
        add_external(&mut area, 2, "10.0.0.2/32", (true, 20), is_nssa);
        add_external(&mut area, 3, "10.9.9.9/32", (true, 20), is_nssa);
        for igp in IGPS.into_iter().skip(1) {
            let lowered = lower(igp, &[&area]);
            assert_eq!(
                ["r2", "r3"].map(|to| cost(&lowered, "r1", to)),
                [Some(30), None]
            );
        }
    }
}

#[test]
fn bier_that_is_flooded_with_an_external_route_follows_it_into_other_areas() {
    let mut backbone = Area::of(&network("", &[(1, 2)]));
    let mut area = Area::edited(&network("", &[(2, 3)]), |all| all[1].prefix = None);
    add_external(&mut area, 3, "10.0.0.3/32", (false, 20), false);
    let mut copy = ospf_lab::offer(3, 3, ospf_lab::bier(3));
    copy.ls_type = ospfv2::ls_type::OPAQUE_AS;
    area.v2.push(copy);
    let tlv = ospfv3::PrefixTlv {
        metric: 20,
        prefix: v3_prefix("10.0.0.3/32"),
        sub_tlvs: vec![ospfv3::PrefixSubTlv::Bier(ospf_lab::bier(3))],
        flags: 0,
    };
    let body = ospfv3::LsaBody::ExtendedExternal(vec![ospfv3::ExtendedTlv::ExternalPrefix(tlv)]);
    area.add_v3(3, ospfv3::ls_type::E_EXTERNAL, body);
    let read = |backbone: &Area| {
        [IGPS[1], IGPS[2]].map(|igp| cost(&lower(igp, &[backbone, &area]), "r1", "r3"))
    };
    assert_eq!(read(&backbone), [None; 2]);

    backbone.flag(2, RouterFlags::ABR);
    let body = ospfv2::LsaBody::Summary(ospfv2::SummaryLsa {
        metric: 10,
        ..Default::default()
    });
    backbone.v2.push(ospfv2::Lsa::new(
        ospfv2::ls_type::ASBR_SUMMARY,
        id(3),
        id(2),
        body,
    ));
    let body = ospfv3::InterAreaRouterLsa {
        metric: 10,
        router: id(3),
        ..Default::default()
    };
    backbone.add_v3(
        2,
        ospfv3::ls_type::INTER_AREA_ROUTER,
        ospfv3::LsaBody::InterAreaRouter(body),
    );
    assert_eq!(read(&backbone), [Some(40); 2]);
}

#[test]
fn a_bfr_prefix_inside_its_routers_own_subnet_is_reached() {
    let mut area = Area::of(&network("", &[(1, 2)]));
    area.v2_router(2).links.remove(0);
    area.add_prefix(1, "10.0.0.0/8", 1, None);
    assert_eq!(findings(&lower(IGPS[1], &[&area])), ["r2 no-route"]);
    area.add_prefix(2, "10.0.0.0/24", 5, None);
    assert_eq!(cost(&lower(IGPS[1], &[&area]), "r1", "r2"), Some(15));
}

#[test]
fn a_bift_gives_the_reason_for_each_missing_entry() {
    let file = "router = [{ name = 'A', bfr-id = 1, repairs = false }, { name = 'B', overload = true },
            { name = 'C', bfr-id = 3 }, { name = 'D', bfr-id = 4 }, { name = 'E', bier = false }, { name = 'F', bfr-id = 6 }]
        link = [{ between = ['A', 'B'] }, { between = ['B', 'C'] }, { between = ['A', 'E'] }, { between = ['E', 'F'] }]";
    let bift = run_with_stdin(&["bift", "-", "--router=A", "--json"], file).json();
    let expected = json!({ "no-transit": ["C"], "partitioned": ["D"], "no-bier-hop": ["F"] });
    assert_eq!(bift["no_route"], expected);
    let text = run_with_stdin(&["bift", "-", "--router=A"], file).ok();
    assert!(
        text.contains("No route to: D (no links lead there)"),
        "{text}"
    );
}
