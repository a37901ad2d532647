//! Instances, fragments, links, levels and topologies in IS-IS.

use std::time::Duration;

use bierguard::codecs::isis::*;
use bierguard::codecs::{Checksum, CodePoints, Dialect, Octets, UnknownTlv};
use bierguard::lsdb::{Igp, LowerError};

use super::isis_lab::*;
use super::{adverts, at, bfrs, findings, links};

fn purge(lsp: &Lsp) -> Lsp {
    Lsp {
        lifetime: 0,
        ..lsp.clone()
    }
}

pub fn unknown(code: u16, value: &[u8]) -> Tlv {
    Tlv::Unknown(UnknownTlv {
        code,
        value: Octets(value.into()),
    })
}

#[test]
fn the_newest_instance_wins_in_any_order() {
    let mut lsps = chain();
    let without_bier = Lsp {
        sequence: 0x8000_0000,
        ..chain_ending(vec![loopback(3, vec![])]).remove(2)
    };
    lsps.extend([
        without_bier,
        purge(&lsps[2]),
        router(4, &[]),
        purge(&router(4, &[])),
    ]);
    let expected = lower(&lsps);
    assert_eq!(bfrs(&expected, 0), "r1=1 r2=2");
    assert_eq!(expected.networks[0].routers.len(), 3);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        random.shuffle(&mut lsps);
        assert_eq!(lower(&lsps), expected);
    }
}

#[test]
fn a_router_may_start_afresh_once_its_purge_is_forgotten() {
    let lsps = chain();
    let mut lsdb = database(CodePoints::default(), &lsps);
    assert!(insert(
        &mut lsdb,
        &Lsp {
            sequence: 9,
            ..purge(&lsps[2])
        },
        at(100)
    ));
    assert!(!insert(&mut lsdb, &lsps[2], at(110)));
    let lowered = lsdb.lower(None, None).unwrap();
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2");
    assert_eq!(findings(&lowered), ["0000.0000.0003 missing-router"]);

    assert!(insert(&mut lsdb, &lsps[2], at(200)));
    assert!(!insert(
        &mut lsdb,
        &Lsp {
            sequence: 9,
            ..purge(&lsps[2])
        },
        at(100)
    ));
    assert!(!lsdb.expire(Duration::from_secs(1199)));
    assert_eq!(bfrs(&lsdb.lower(None, None).unwrap(), 0), "r1=1 r2=2 r3=3");
    assert!(lsdb.expire(Duration::from_secs(1201)));
    assert_eq!(bfrs(&lsdb.lower(None, None).unwrap(), 0), "r3=3");
}

#[test]
fn damage_costs_only_the_copy_or_the_tlv() {
    let mut lsps = chain();
    lsps[0].tlvs.insert(0, unknown(135, &[0, 0]));
    lsps.push(Lsp {
        sequence: 2,
        checksum: Checksum::Bad(1),
        ..router(3, &[])
    });
    let lowered = lower(&lsps);
    assert_eq!(findings(&lowered), ["r3 bad-checksum", "r1 malformed"]);
    assert_eq!(lowered.networks, lower(&chain()).networks);

    let error = database(CodePoints::default(), &lsps[3..])
        .lower(None, None)
        .unwrap_err();
    assert!(error.to_string().contains("fails its checksum"), "{error}");
}

#[test]
fn a_link_comes_and_goes_with_its_fragment() {
    let mut lsps = chain();
    let mut second = lsp(node(3, 0), vec![lsps[2].tlvs.remove(1)]);
    second.id.fragment = 1;
    lsps.insert(0, second.clone());
    assert_eq!(links(&lower(&lsps)), ["r1:1 r2:1", "r2:1 r3:1"]);

    let headless = lower(&lsps[..3]);
    assert_eq!(
        findings(&headless),
        [
            "0000.0000.0003 missing-fragment",
            "0000.0000.0003 missing-router"
        ]
    );
    assert_eq!(headless.networks[0].routers.len(), 2);

    lsps.push(purge(&second));
    assert_eq!(links(&lower(&lsps)), ["r1:1 r2:1"]);
    assert_eq!(findings(&lower(&lsps)), ["r2 one-way-link"]);
}

#[test]
fn overload_and_the_highest_metric() {
    let mut lsps = [router(1, &[(2, 16_777_214)]), router(2, &[(1, 16_777_215)])];
    lsps[1].flags |= LspFlags::OVERLOAD;
    let lowered = lower(&lsps);
    assert_eq!(links(&lowered), ["r1:16777214 r2:-"]);
    let transit: Vec<_> = lowered.networks[0].areas[0]
        .members
        .iter()
        .map(|m| m.transit)
        .collect();
    assert_eq!(transit, [true, false]);
}

fn on_lan(n: u8, lan: NodeId) -> Lsp {
    let mut lsp = router(n, &[]);
    lsp.tlvs[1] = Tlv::ExtendedIsReach(vec![Neighbor {
        id: lan,
        ..neighbor(0, n.into())
    }]);
    lsp
}

fn pseudonode(lan: NodeId, routers: &[u8]) -> Lsp {
    lsp(
        lan,
        vec![Tlv::ExtendedIsReach(
            routers.iter().map(|&n| neighbor(n, 0)).collect(),
        )],
    )
}

#[test]
fn a_lan_holds_those_that_it_lists_and_that_list_it() {
    let lan = node(1, 7);
    let mut lsps = vec![
        on_lan(1, lan),
        on_lan(2, lan),
        on_lan(3, lan),
        router(4, &[]),
    ];
    assert_eq!(
        findings(&lower(&lsps)),
        ["r1 missing-lan", "r2 missing-lan", "r3 missing-lan"]
    );
    lsps.extend([
        pseudonode(lan, &[1, 2, 4]),
        pseudonode(node(2, 1), &[1, 2, 3]),
    ]);
    let lowered = lower(&lsps);
    assert_eq!(links(&lowered), ["r1:1 r2:2"]);
    assert_eq!(lowered.networks[0].links[0].lan.as_deref(), Some("r1.07"));
    assert_eq!(findings(&lowered), ["r3 one-way-link", "r4 one-way-link"]);
}

#[test]
fn parallel_links_are_paired_by_what_names_them() {
    let paired = |name: fn(u8, u8) -> Vec<NeighborSubTlv>| {
        let end = |n: u8, costs: [u32; 2]| {
            let port = |link: u8| Neighbor {
                sub_tlvs: name(n, link),
                ..neighbor(3 - n, costs[usize::from(link)])
            };
            let mut lsp = router(n, &[]);
            lsp.tlvs[1] = Tlv::ExtendedIsReach(vec![port(0), port(1)]);
            lsp
        };
        links(&lower(&[end(1, [10, 20]), end(2, [20, 10])]))
    };
    let crossed = ["r1:10 r2:20", "r1:20 r2:10"];
    assert_eq!(
        paired(|n, link| vec![NeighborSubTlv::Ipv4InterfaceAddress(
            [10, 1, 0, 4 * link + n].into()
        )]),
        crossed
    );
    let ids = |n: u8, link: u8| {
        let id = |n: u8| u32::from(10 * n + link);
        vec![NeighborSubTlv::LinkIds(LinkIds {
            local: id(n),
            remote: id(3 - n),
        })]
    };
    assert_eq!(paired(ids), crossed);
    assert_eq!(paired(|_, _| vec![]), ["r1:10 r2:10", "r1:20 r2:20"]);

    let uneven = lower(&[router(1, &[(2, 5), (2, 9)]), router(2, &[(1, 9)])]);
    assert_eq!(links(&uneven), ["r1:5 r2:-", "r1:9 r2:9"]);
}

#[test]
fn a_link_or_lan_in_both_levels_is_one() {
    let both = |lsps: Vec<Lsp>, level_1: Vec<Lsp>| {
        let lowered = lower(
            &[
                lsps,
                level_1.into_iter().map(|lsp| in_level_1(lsp, 1)).collect(),
            ]
            .concat(),
        );
        let mut rules = lowered.findings.iter().map(|finding| finding.rule);
        assert!(rules.all(|rule| rule == bierguard::lsdb::Rule::AssumedSharedFate));
        links(&lowered)
    };
    assert_eq!(
        both(chain(), chain()),
        ["r1:1 r2:1 r1:1 r2:1", "r2:1 r3:1 r2:1 r3:1"]
    );
    let lan = |id| vec![on_lan(1, id), on_lan(2, id), pseudonode(id, &[1, 2])];
    assert_eq!(
        both(lan(node(1, 1)), lan(node(2, 5))),
        ["r1:1 r2:2 r1:1 r2:2"]
    );
}

/// r1 is in level 1 behind r2 and r3, which both pass its prefix up and r4's down.
fn two_levels() -> Vec<Lsp> {
    let mut lsps = vec![router(4, &[(2, 1), (3, 1)])];
    for n in [2, 3] {
        let mut up = router(n, &[(4, 1)]);
        up.tlvs.push(Tlv::ExtendedIpReach(vec![prefix(
            "10.0.0.1/32",
            n.into(),
            vec![bier(1)],
        )]));
        lsps.push(up);
    }
    for n in [2, 3] {
        let mut down = in_level_1(router(n, &[(1, n.into())]), 1);
        down.tlvs.push(Tlv::ExtendedIpReach(vec![Ipv4Prefix {
            down: true,
            ..prefix("10.0.0.4/32", 1, vec![bier(4)])
        }]));
        lsps.push(down);
    }
    lsps.push(in_level_1(router(1, &[(2, 2), (3, 3)]), 1));
    lsps
}

#[test]
fn leaked_prefixes_belong_to_their_owner() {
    let mut lsps = two_levels();
    let lowered = lower(&lsps);
    assert_eq!(lowered.findings, []);
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2 r3=3 r4=4");
    assert_eq!(
        adverts(&lowered, "r1"),
        [
            "L1 49.0001: r1 cost 0 rank 0",
            "L2: r2 cost 2 rank 1",
            "L2: r3 cost 3 rank 1"
        ]
    );
    assert_eq!(
        adverts(&lowered, "r4"),
        [
            "L1 49.0001: r2 cost 1 rank 2",
            "L1 49.0001: r3 cost 1 rank 2",
            "L2: r4 cost 0 rank 1"
        ]
    );

    // The copies lag behind the owner's withdrawal.
    lsps[5].tlvs[2] = loopback(1, vec![]);
    assert_eq!(bfrs(&lower(&lsps), 0), "r2=2 r3=3 r4=4");
}

#[test]
fn one_level_alone_shows_the_bfrs_beyond_it() {
    let (level_2, level_1) = (lower(&two_levels()[..3]), lower(&two_levels()[3..]));
    assert_eq!(bfrs(&level_2, 0), "r2=2 r3=3 r4=4 10.0.0.1/32=1");
    assert_eq!(bfrs(&level_1, 0), "r1=1 r2=2 r3=3 10.0.0.4/32=4");
    assert_eq!([level_1.findings, level_2.findings], [[], []]);
}

#[test]
fn level_1_areas_are_apart() {
    let lowered = lower(&[
        in_level_1(router(1, &[]), 2),
        in_level_1(router(2, &[]), 1),
        in_level_1(router(3, &[]), 2),
    ]);
    let areas: Vec<_> = lowered.networks[0]
        .areas
        .iter()
        .map(|a| (a.name.as_str(), a.members.len()))
        .collect();
    assert_eq!(areas, [("L1 49.0001", 1), ("L1 49.0002", 2)]);
}

fn in_topology(mt_id: u16, n: u8, bier: Vec<BierInfo>) -> [Tlv; 2] {
    let prefixes = vec![prefix(&format!("10.0.0.{n}/32"), 0, bier)];
    [
        Tlv::MtIsReach(MtIsReach {
            mt_id,
            neighbors: vec![neighbor(3 - n, 7)],
            reserved: 0,
        }),
        Tlv::MtIpv4Reach(MtIpv4Reach {
            mt_id,
            prefixes,
            reserved: 0,
        }),
    ]
}

#[test]
fn a_network_for_each_topology_and_set_of_prefixes() {
    let lsps = [1, 2].map(|n| {
        let of = |id: u8| info(id, n.into(), vec![mpls(64, 1000 + u32::from(id), 0)]);
        let mut lsp = router(n, &[(3 - n, 1)]);
        lsp.tlvs[2] = loopback(n, vec![of(0), of(1)]);
        lsp.tlvs.push(loopback(100 + n, vec![of(2)]));
        lsp.tlvs.extend(in_topology(3, n, vec![of(3)]));
        lsp.tlvs.push(Tlv::Topologies(vec![Topology {
            mt_id: 3,
            overload: true,
            ..Default::default()
        }]));
        lsp
    });
    let lowered = lower(&lsps);
    assert_eq!(lowered.findings, []);
    let outlines: Vec<_> = lowered
        .networks
        .iter()
        .map(|network| {
            let ids: Vec<_> = network.sub_domains.iter().map(|s| s.id.0).collect();
            let area = &network.areas[0];
            format!(
                "{ids:?} {} {:?} {}",
                network.routers[0].prefix.unwrap(),
                area.attachments[0].cost,
                area.members[0].transit
            )
        })
        .collect();
    assert_eq!(
        outlines,
        [
            "[0, 1] 10.0.0.1/32 Some(1) true",
            "[2] 10.0.0.101/32 Some(1) true",
            "[3] 10.0.0.1/32 Some(7) false"
        ]
    );
}

#[test]
fn topology_0_in_multi_topology_tlvs_needs_the_dialect() {
    let lsps = [1, 2].map(|n| lsp(node(n, 0), in_topology(0, n, vec![bier(n.into())]).into()));
    assert_eq!(
        findings(&lower(&lsps)),
        [
            "0000.0000.0001 other-dialect",
            "0000.0000.0002 other-dialect"
        ]
    );
    assert!(links(&lower(&lsps)).is_empty());
    let lowered = database(CodePoints::new(Dialect::Freertr), &lsps)
        .lower(None, None)
        .unwrap();
    assert_eq!(bfrs(&lowered, 0), "0000.0000.0001=1 0000.0000.0002=2");
    assert_eq!(links(&lowered).len(), 1);
}

#[test]
fn names_are_unique_and_findings_stay_text() {
    let mut lsps = chain();
    lsps[0].tlvs[0] = Tlv::Hostname("x\x1b[2J".into());
    lsps[1].tlvs[0] = lsps[0].tlvs[0].clone();
    lsps[2].tlvs[0] = Tlv::Hostname("0000.0000.0001".into());
    let lowered = lower(&lsps);
    assert_eq!(
        bfrs(&lowered, 0),
        "0000.0000.0001=1 0000.0000.0002=2 0000.0000.0003=3"
    );
    assert_eq!(
        findings(&lowered),
        [1, 2, 3].map(|n| format!("0000.0000.000{n} duplicate-hostname"))
    );
    assert!(lowered.findings[0].to_string().contains(r"x\u{1b}[2J"));
}

#[test]
fn instances_do_not_mix() {
    let mut lsps = chain();
    let mut other = router(1, &[]);
    other.tlvs.insert(0, unknown(7, &[0, 5, 0, 0]));
    lsps.push(other);
    let lsdb = database(CodePoints::default(), &lsps);
    assert_eq!(
        lsdb.lower(None, None),
        Err(LowerError::Ambiguous(vec![(Igp::Isis, 0), (Igp::Isis, 5)]))
    );
    assert_eq!(bfrs(&lsdb.lower(None, Some(5)).unwrap(), 0), "r1=1");
    assert_eq!(lsdb.lower(None, Some(0)).unwrap(), lower(&chain()));
}
