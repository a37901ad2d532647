//! Instances, LANs, areas and the receive rules that are OSPF's own.

use bierguard::codecs::ospf::*;
use bierguard::codecs::ospfv2::{Lsa, *};
use bierguard::codecs::{Checksum, Label, Octets, Sid};
use bierguard::lsdb::{Igp, LowerError, Lsdb, Topologies};

use super::ospf_lab::*;
use super::{adverts, at, bfrs, findings, isis_lab, links};

const ALL: &str = "r1=1 r2=2 r3=3";
const WITHOUT_R3: &str = "r1=1 r2=2";

/// An instance of r3's BIER LSA.
fn instance(sequence: u32, bfr_id: u16) -> Lsa {
    Lsa {
        sequence: sequence.cast_signed(),
        ..offer(3, 3, bier(bfr_id))
    }
}

/// The chain, with these LSAs in place of r3's BIER.
fn ending(lsas: &[Lsa]) -> Topologies {
    let chain = chain();
    lower(&[&[&chain[..chain.len() - 1], lsas].concat()])
}

#[track_caller]
fn either_order(old: Lsa, new: Lsa, expected: &str) {
    assert_eq!(bfrs(&ending(&[old.clone(), new.clone()]), 0), expected);
    assert_eq!(bfrs(&ending(&[new, old]), 0), expected);
}

#[test]
fn sequence_numbers_are_signed_and_wrap() {
    either_order(instance(0x8000_0008, 9), instance(0x0800_0038, 3), ALL);
    let (last, first) = (instance(0x7FFF_FFFF, 9), instance(0x8000_0001, 3));
    either_order(flush(&last), first.clone(), ALL);
    assert_eq!(
        bfrs(&ending(&[first.clone(), last.clone(), flush(&last)]), 0),
        WITHOUT_R3
    );
    let late_copies = [
        last.clone(),
        flush(&last),
        first,
        instance(0x8000_0002, 3),
        last.clone(),
        flush(&last),
    ];
    assert_eq!(bfrs(&ending(&late_copies), 0), ALL);
}

#[test]
fn the_higher_checksum_decides_between_equal_numbers() {
    let checksum = |lsa: &Lsa| lsa.encode(&Default::default()).unwrap()[16..18].to_vec();
    let mut rivals = [(instance(5, 3), ALL), (instance(5, 9), "r1=1 r2=2 r3=9")];
    rivals.sort_by_key(|(lsa, _)| checksum(lsa));
    let [(lower, _), (higher, expected)] = rivals;
    either_order(flush(&lower), higher.clone(), expected);
    either_order(lower, higher, expected);
}

#[test]
fn bier_goes_with_a_flush_or_a_new_instance() {
    let live = instance(5, 3);
    either_order(live.clone(), flush(&live), WITHOUT_R3);
    either_order(
        live.clone(),
        Lsa {
            sequence: 6,
            ..extended(3, 3, vec![])
        },
        WITHOUT_R3,
    );
    assert_eq!(
        bfrs(
            &ending(&[Lsa {
                age: 0x8001,
                ..live
            }]),
            0
        ),
        ALL,
        "DoNotAge is no age"
    );
}

#[test]
fn an_lsa_may_be_originated_anew_after_its_flush() {
    let mut lsdb = Lsdb::default();
    insert(&mut lsdb, 0, &chain(), at(0));
    insert(&mut lsdb, 0, &[flush(&instance(5, 3))], at(100));
    insert(
        &mut lsdb,
        0,
        &[Lsa {
            age: 150,
            ..instance(4, 3)
        }],
        at(200),
    );
    assert_eq!(
        bfrs(&lsdb.lower(None, None).unwrap(), 0),
        WITHOUT_R3,
        "an old copy"
    );
    insert(&mut lsdb, 0, &[instance(0x8000_0001, 3)], at(200));
    assert_eq!(bfrs(&lsdb.lower(None, None).unwrap(), 0), ALL);
}

#[test]
fn a_damaged_lsa_leaves_the_instance_before_it() {
    let overrun = Lsa {
        body: LsaBody::Unknown(Octets(vec![0, 1, 0, 99])),
        ..instance(2, 9)
    };
    let corrupt = Lsa {
        checksum: Checksum::Bad(1),
        ..instance(3, 9)
    };
    let lowered = ending(&[overrun, corrupt, instance(1, 3)]);
    assert_eq!(findings(&lowered), ["r3 bad-checksum", "r3 malformed"]);
    assert_eq!(bfrs(&lowered, 0), ALL);
}

#[test]
fn the_lowest_opaque_id_describes_a_prefix() {
    let later = Lsa {
        id: opaque::id(opaque::EXTENDED_PREFIX, 99),
        ..instance(1, 9)
    };
    either_order(later, instance(1, 3), ALL);
}

#[test]
fn a_sub_tlv_in_the_wrong_topology_costs_only_itself() {
    for (mt_id, rule) in [(127, "r3 topology-conflict"), (128, "r3 invalid-topology")] {
        let lowered = ending(&[offer(3, 3, BierInfo { mt_id, ..bier(3) })]);
        assert_eq!(findings(&lowered), [rule]);
        assert_eq!(bfrs(&lowered, 0), WITHOUT_R3);
    }
}

#[test]
fn a_topology_has_its_own_metrics() {
    let mut lsas = Vec::new();
    for n in [1, 2] {
        let also = |link, metric| RouterLink {
            topologies: vec![TopologyMetric {
                mt_id: 32,
                metric,
                reserved: 0,
            }],
            ..link
        };
        lsas.push(router(
            n,
            vec![also(loopback(n), 4), also(to(3 - n, 1), 7), to(3 - n, 2)],
        ));
        lsas.extend([
            name(n),
            offer(
                n,
                n,
                BierInfo {
                    mt_id: 32,
                    ..bier(n.into())
                },
            ),
        ]);
    }
    let lowered = lower(&[&lsas]);
    assert_eq!(links(&lowered), ["r1:7 r2:7"]);
    assert_eq!(adverts(&lowered, "r1"), ["area 0.0.0.0: r1 cost 4 rank 0"]);
}

#[test]
fn a_lan_needs_the_network_lsa_of_its_present_dr() {
    let dr = [192, 0, 2, 1].into();
    let on = |n| {
        router(
            n,
            vec![link(LinkType::Transit, dr, [192, 0, 2, n], n.into())],
        )
    };
    let network = |by, on: [u8; 2]| {
        let body = NetworkLsa {
            mask: [255, 255, 255, 0].into(),
            routers: on.map(id).into(),
        };
        Lsa::new(ls_type::NETWORK, dr, id(by), LsaBody::Network(body))
    };
    let mut lsas = vec![on(1), on(2), name(1), name(2)];
    let lacking = lower(&[&lsas]);
    assert_eq!(findings(&lacking), ["r1 missing-lan", "r2 missing-lan"]);
    assert!(
        lacking.findings[0]
            .message
            .contains("192.0.2.1 in area 0.0.0.0, whose Network-LSA")
    );
    lsas.extend([network(0, [0, 2]), network(1, [1, 2]), network(9, [9, 2])]);
    assert_eq!(links(&lower(&[&lsas])), ["r1:1 r2:2"]);
}

/// r1 is in the backbone, r4 in area 1, and r2 and r3 join them.
fn two_areas() -> [Vec<Lsa>; 2] {
    let mut backbone = vec![
        router(1, vec![loopback(1), to(2, 1), to(3, 1)]),
        offer(1, 1, bier(1)),
    ];
    let mut area = vec![
        router(4, vec![loopback(4), to(2, 2), to(3, 3)]),
        offer(4, 4, bier(4)),
    ];
    for n in [2, 3] {
        let border = |links| flagged(n, RouterFlags::ABR, links);
        backbone.extend([
            border(vec![loopback(n), to(1, 1)]),
            offer(n, n, bier(n.into())),
        ]);
        backbone.extend([summary(n, 4, n.into()), offer(n, 4, bier(4))]);
        area.extend([
            border(vec![to(4, n.into())]),
            summary(n, 1, 1),
            offer(n, 1, bier(1)),
        ]);
        area.extend([summary(n, n, 0), offer(n, n, bier(n.into()))]);
    }
    area.extend((1..=4).map(name));
    [backbone, area]
}

#[test]
fn summaries_and_copied_sub_tlvs_belong_to_the_prefixs_owner() {
    let [mut backbone, area] = two_areas();
    let lowered = lower(&[&backbone, &area]);
    assert_eq!(lowered.findings, []);
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2 r3=3 r4=4");
    let expected = [
        "area 0.0.0.0: r2 cost 2 rank 1",
        "area 0.0.0.0: r3 cost 3 rank 1",
        "area 0.0.0.1: r4 cost 0 rank 0",
    ];
    assert_eq!(adverts(&lowered, "r4"), expected);
    let users: Vec<Vec<_>> = lowered.networks[0]
        .areas
        .iter()
        .map(|a| a.members.iter().map(|m| m.uses_summaries).collect())
        .collect();
    assert_eq!(users, [[true, true, true], [false, false, true]]);

    backbone.push(Lsa {
        sequence: 1,
        ..summary(2, 4, 0xFF_FFFF)
    });
    assert_eq!(adverts(&lower(&[&backbone, &area]), "r4"), expected[1..]);
}

#[test]
fn one_area_alone_shows_the_bfrs_beyond_it() {
    let lowered = lower(&[&[], &two_areas()[1]]);
    assert_eq!(lowered.findings, []);
    assert_eq!(bfrs(&lowered, 0), "r2=2 r3=3 r4=4 10.0.0.1/32=1");
}

#[test]
fn a_virtual_link_runs_through_the_area_with_the_v_bits() {
    let backbone =
        [1, 2].map(|n| router(n, vec![link(LinkType::Virtual, id(3 - n), id(n), n.into())]));
    let area = |flags| [1, 2].map(|n| flagged(n, flags, vec![to(3 - n, n.into())]));
    let lowered = lower(&[
        &backbone,
        &area(RouterFlags::ABR),
        &area(RouterFlags::VIRTUAL_LINK),
    ]);
    let found = lowered.networks[0].areas[0].virtual_links.iter();
    let found: Vec<_> = found
        .map(|v| (v.from.index(), v.to.index(), v.cost, v.through.index()))
        .collect();
    assert_eq!(found, [(0, 1, 1, 2), (1, 0, 2, 2)]);
    assert_eq!(
        findings(&lower(&[&backbone])),
        ["10.0.0.1 no-transit-area", "10.0.0.2 no-transit-area"]
    );
}

#[test]
fn the_backup_egress_is_in_router_information_of_either_scope() {
    let backup = |more: &[Lsa]| {
        let lowered = lower(&[&[&chain(), more].concat()]);
        lowered.networks[0].sub_domains[0].bfrs[2]
            .backup_egress
            .map(|bit| bit.0)
    };
    for scope in [ls_type::OPAQUE_LINK, ls_type::OPAQUE_AREA] {
        let naming = |instance, bp| {
            let tlv = InformationTlv::BackupEgressBp(BackupEgressBp {
                bp,
                ..Default::default()
            });
            information(3, scope, instance, vec![tlv])
        };
        assert_eq!(backup(&[naming(1, 2), naming(0, 1)]), Some(1));
        assert_eq!(backup(&[naming(0, 1), flush(&naming(0, 1))]), None);
        assert_eq!(
            backup(&[
                naming(0, 1),
                Lsa {
                    sequence: 1,
                    ..information(3, scope, 0, vec![])
                }
            ]),
            None
        );
    }
}

#[test]
fn segments_are_lowered() {
    let sid = PrefixSid {
        flags: PrefixSidFlags::NO_PHP,
        sid: Sid::Index(33),
        ..Default::default()
    };
    let block = InformationTlv::SrGlobalRange(LabelRange::new(Label(16_000), 8000));
    let adjacency = AdjacencySid {
        flags: AdjacencySidFlags::VALUE | AdjacencySidFlags::LOCAL,
        sid: Sid::Label(Label(15_001)),
        ..Default::default()
    };
    let link = ExtendedLink {
        id: id(2),
        data: to(2, 1).data,
        sub_tlvs: vec![LinkSubTlv::AdjacencySid(adjacency)],
        ..Default::default()
    };
    let body = LsaBody::ExtendedLink(vec![ExtendedLinkTlv::Link(link)]);
    let lowered = ending(&[
        extended(3, 3, vec![PrefixSubTlv::PrefixSid(sid)]),
        information(
            3,
            ls_type::OPAQUE_AREA,
            0,
            vec![InformationTlv::SrAlgorithms(vec![0]), block],
        ),
        Lsa::new(
            ls_type::OPAQUE_AREA,
            opaque::id(opaque::EXTENDED_LINK, 1),
            id(3),
            body,
        ),
    ]);
    let (r3, link) = (
        &lowered.networks[0].routers[2],
        &lowered.networks[0].links[1],
    );
    assert_eq!(
        r3.srgb
            .iter()
            .map(|r| (r.first.0, r.len))
            .collect::<Vec<_>>(),
        [(16_000, 8000)]
    );
    assert_eq!(
        r3.prefix_sid.map(|sid| (sid.index, sid.penultimate_pop)),
        Some((33, false))
    );
    let sids: Vec<_> = link
        .adjacency_sids
        .iter()
        .map(|s| (s.from.index(), s.to.index(), s.label.0))
        .collect();
    assert_eq!(sids, [(2, 1, 15_001)]);
}

#[test]
fn of_two_igps_the_one_with_bier_is_obvious() {
    let mut lsdb = isis_lab::database(Default::default(), &[isis_lab::router(7, &[])]);
    assert_eq!(
        lsdb.lower(Some(Igp::Ospfv2), None),
        Err(LowerError::Absent(vec![(Igp::Isis, 0)]))
    );
    insert(&mut lsdb, 0, &chain()[..3], at(0));
    assert_eq!(bfrs(&lsdb.lower(None, None).unwrap(), 0), "r7=7");
    insert(&mut lsdb, 0, &chain(), at(0));
    let error = lsdb.lower(None, None).unwrap_err().to_string();
    assert!(error.contains("igp isis or igp ospfv2"), "{error}");
    assert_eq!(bfrs(&lsdb.lower(Some(Igp::Ospfv2), None).unwrap(), 0), ALL);
}
