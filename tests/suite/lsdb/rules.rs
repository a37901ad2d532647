//! The receive rules of RFC 8401, RFC 9272 and the non-MPLS draft. r3 is the one at fault.

use bierguard::codecs::isis::*;
use bierguard::codecs::{AdvertisedBsl, Bit, CodePoints, Dialect, Label, UnknownTlv};
use bierguard::lsdb::{Rule, Topologies, apply_receive_rules};

use super::isis_lab::*;
use super::{bfrs, findings};

const ALL: &str = "r1=1 r2=2 r3=3";
const WITHOUT_R3: &str = "r1=1 r2=2";

fn offering(bier: Vec<BierInfo>) -> Topologies {
    lower(&chain_ending(vec![loopback(3, bier)]))
}

#[track_caller]
fn expect(lowered: &Topologies, rule: &str, left: &str) {
    assert_eq!(findings(lowered), [format!("r3 {rule}")]);
    assert_eq!(bfrs(lowered, 0), left);
}

fn first_ids_of_r3(lowered: &Topologies) -> Vec<u32> {
    let r3 = &lowered.networks[0].sub_domains[0].bfrs[2];
    r3.encapsulations.iter().map(|e| e.first.0).collect()
}

fn non_mpls(bits: u32, first: u32, max_si: u8) -> BierSubTlv {
    BierSubTlv::NonMpls(range(bits, first, max_si))
}

#[test]
fn a_sound_network_has_no_findings() {
    let lowered = offering(vec![bier(0)]);
    assert_eq!(lowered.findings, []);
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2 r3=-");
}

#[test]
fn the_prefix_must_be_a_host_prefix() {
    let subnet = Tlv::ExtendedIpReach(vec![prefix("10.3.0.0/24", 0, vec![bier(3)])]);
    expect(
        &lower(&chain_ending(vec![subnet])),
        "not-host-prefix",
        WITHOUT_R3,
    );
}

#[test]
fn prefix_flags_must_have_n() {
    let with = |flags| {
        let mut own = prefix("10.0.0.3/32", 0, vec![bier(3)]);
        own.sub_tlvs
            .push(PrefixSubTlv::Attributes(PrefixAttributes {
                flags,
                ..Default::default()
            }));
        lower(&chain_ending(vec![Tlv::ExtendedIpReach(vec![own])]))
    };
    expect(&with(PrefixFlags::empty()), "not-node-prefix", WITHOUT_R3);
    assert_eq!(bfrs(&with(PrefixFlags::NODE), 0), ALL);
    assert_eq!(
        bfrs(&with(PrefixFlags::NODE | PrefixFlags::READVERTISED), 0),
        "r1=1 r2=2 10.0.0.3/32=3"
    );
}

/// The example of RFC 8401 section 5.1: <0,0>, <0,1> and <2,0>.
#[test]
fn a_sub_domain_in_two_topologies_is_ignored_in_both() {
    let prefixes = vec![prefix("10.0.0.3/32", 0, vec![bier(3)])];
    let other = Tlv::MtIpv4Reach(MtIpv4Reach {
        mt_id: 2,
        prefixes,
        reserved: 0,
    });
    let lowered = lower(&chain_ending(vec![
        other,
        topologies(&[0, 2]),
        loopback(3, vec![info(1, 3, vec![mpls(256, 2000, 0)])]),
    ]));
    expect(&lowered, "topology-conflict", "");
    assert_eq!(bfrs(&lowered, 1), "r3=3");
}

#[test]
fn a_prefix_on_its_way_to_another_fragment_is_no_repeat() {
    let with = |bfr_id| {
        let mut moved = lsp(node(3, 0), vec![loopback(3, vec![bier(bfr_id)])]);
        moved.id.fragment = 1;
        lower(&[chain(), vec![moved]].concat())
    };
    assert_eq!(with(3), lower(&chain()));
    expect(&with(4), "repeated-sub-domain", WITHOUT_R3);
    expect(
        &offering(vec![bier(3); 2]),
        "repeated-sub-domain",
        WITHOUT_R3,
    );
}

#[test]
fn prefix_flags_that_are_not_sent_are_clear() {
    let mut own = prefix("10.0.0.3/32", 0, vec![bier(3)]);
    own.sub_tlvs.push(PrefixSubTlv::Unknown(UnknownTlv {
        code: 4,
        ..Default::default()
    }));
    let lowered = lower(&chain_ending(vec![Tlv::ExtendedIpReach(vec![own])]));
    assert_eq!(findings(&lowered), ["r3 malformed", "r3 not-node-prefix"]);
    assert_eq!(bfrs(&lowered, 0), WITHOUT_R3);
}

#[test]
fn a_sub_domain_twice_is_none() {
    let again = info(0, 4, vec![mpls(256, 2000, 0)]);
    expect(
        &offering(vec![bier(3), again.clone()]),
        "repeated-sub-domain",
        WITHOUT_R3,
    );
    let two_prefixes = chain_ending(vec![loopback(3, vec![bier(3)]), loopback(33, vec![again])]);
    expect(&lower(&two_prefixes), "repeated-sub-domain", WITHOUT_R3);
}

#[test]
fn holders_of_one_bfr_id_are_transit_only() {
    let lowered = offering(vec![bier(1)]);
    assert_eq!(
        findings(&lowered),
        ["r1 duplicate-bfr-id", "r3 duplicate-bfr-id"]
    );
    assert_eq!(bfrs(&lowered, 0), "r1=- r2=2 r3=-");
}

#[test]
fn a_replaced_router_takes_no_bfr_id_with_it() {
    let mut lsps = chain();
    let mut old = router(9, &[(2, 1)]);
    old.tlvs[2] = loopback(9, vec![bier(3)]);
    lsps.push(old);
    let lowered = lower(&lsps);
    assert_eq!(findings(&lowered), ["r9 one-way-link", "r9 stale-bfr-id"]);
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2 r3=3 r9=-");
}

#[test]
fn another_algorithm_makes_no_bfr() {
    for (bar, ipa) in [(1, 0), (0, 128)] {
        expect(
            &offering(vec![BierInfo {
                bar,
                ipa,
                ..bier(3)
            }]),
            "algorithm-mismatch",
            WITHOUT_R3,
        );
    }
}

#[test]
fn one_bsl_twice_voids_the_sub_tlv() {
    for kind in [mpls, non_mpls] {
        let twice = info(0, 3, vec![kind(256, 1000, 0), kind(256, 2000, 0)]);
        expect(&offering(vec![twice]), "repeated-bsl", WITHOUT_R3);
    }
}

#[test]
fn overlapping_labels_void_every_sub_tlv() {
    let from = |first| {
        vec![
            info(0, 3, vec![mpls(256, 1000, 3)]),
            info(1, 3, vec![mpls(64, first, 0)]),
        ]
    };
    let lowered = offering(from(1003));
    expect(&lowered, "label-overlap", WITHOUT_R3);
    assert_eq!(bfrs(&lowered, 1), "");
    assert!(lowered.findings[0].message.contains("use dialect freertr"));
    assert_eq!(offering(from(1004)).findings, []);

    let freertr = database(
        CodePoints::new(Dialect::Freertr),
        &chain_ending(vec![loopback(3, from(1003))]),
    );
    assert_eq!(freertr.lower(None, None).unwrap().findings, []);
}

#[test]
fn freertrs_dialect_drops_no_set_that_is_in_use() {
    for (bfr_id, max_si) in [(256, 0), (257, 1)] {
        let alone = lsp(
            node(1, 0),
            vec![loopback(1, vec![info(0, bfr_id, vec![mpls(256, 1000, 1)])])],
        );
        let lowered = database(CodePoints::new(Dialect::Freertr), &[alone])
            .lower(None, None)
            .unwrap();
        assert_eq!(
            lowered.networks[0].sub_domains[0].bfrs[0].encapsulations[0]
                .max_si
                .0,
            max_si
        );
    }
}

#[test]
fn overlapping_bift_ids_void_only_their_kind() {
    let with = |second| {
        offering(vec![info(
            0,
            3,
            vec![
                mpls(256, 1000, 0),
                non_mpls(256, 1000, 1),
                non_mpls(64, second, 0),
            ],
        )])
    };
    expect(&with(1001), "bift-id-overlap", ALL);
    assert_eq!(first_ids_of_r3(&with(1001)), [1000]);
    assert_eq!(first_ids_of_r3(&with(0)), [1000, 1000, 0]);
}

#[test]
fn a_bad_encapsulation_costs_only_itself() {
    let coded = |code| {
        BierSubTlv::Mpls(Encapsulation {
            bsl: AdvertisedBsl::Invalid { code },
            ..range(64, 2000, 0)
        })
    };
    for (bad, rule) in [
        (coded(0), "invalid-bsl"),
        (coded(15), "invalid-bsl"),
        (mpls(64, 0xF_FFFF, 1), "range-overflow"),
        (non_mpls(64, 0xF_FFFF, 1), "range-overflow"),
        (mpls(64, 15, 0), "reserved-label"),
    ] {
        let lowered = offering(vec![info(0, 3, vec![bad, mpls(256, 1000, 0)])]);
        expect(&lowered, rule, ALL);
        assert_eq!(first_ids_of_r3(&lowered), [1000]);
    }
    let extremes = info(0, 3, vec![mpls(64, 0xF_FFFE, 1), mpls(256, 16, 0)]);
    assert_eq!(offering(vec![extremes]).findings, []);
}

#[test]
fn a_sub_domain_has_one_address_family() {
    let own = Ipv6Prefix {
        prefix: "2001:db8::3/128".parse().unwrap(),
        sub_tlvs: vec![PrefixSubTlv::Bier(bier(3))],
        ..Default::default()
    };
    expect(
        &lower(&chain_ending(vec![Tlv::Ipv6Reach(vec![own])])),
        "mixed-address-family",
        WITHOUT_R3,
    );
}

#[test]
fn a_shared_or_unroutable_prefix_is_reported() {
    let shared = lower(&chain_ending(vec![loopback(1, vec![bier(3)])]));
    assert_eq!(
        findings(&shared),
        ["r1 duplicate-prefix", "r3 duplicate-prefix"]
    );
    let too_far = Tlv::ExtendedIpReach(vec![prefix("10.0.0.3/32", 0xFE00_0001, vec![bier(3)])]);
    expect(&lower(&chain_ending(vec![too_far])), "no-route", ALL);
}

#[test]
fn missing_lengths_and_sets_are_reported() {
    expect(
        &offering(vec![info(0, 3, vec![mpls(64, 1000, 0)])]),
        "missing-bsl",
        ALL,
    );
    expect(&offering(vec![info(0, 3, vec![])]), "missing-bsl", ALL);
    let high = |id| findings(&offering(vec![info(0, id, vec![mpls(256, 1000, 1)])]));
    assert_eq!(high(257), ["r1 missing-set", "r2 missing-set"]);
    assert!(high(256).is_empty());
}

#[test]
fn a_network_from_elsewhere_meets_the_same_rules() {
    let mut lowered = lower(&chain());
    let before = lowered.clone();
    assert_eq!(apply_receive_rules(&mut lowered.networks[0]), []);
    assert_eq!(lowered, before);

    let all = &mut lowered.networks[0].sub_domains[0].bfrs;
    all[0].bfr_id = Some(Bit(2));
    all[2].encapsulations[0].first = Label(3);
    lowered.findings = apply_receive_rules(&mut lowered.networks[0]);
    let expected = [
        "r3 reserved-label",
        "r1 duplicate-bfr-id",
        "r2 duplicate-bfr-id",
        "r3 missing-bsl",
    ];
    assert_eq!(findings(&lowered), expected);
    assert_eq!(bfrs(&lowered, 0), "r1=- r2=- r3=3");
}

#[test]
fn every_rule_is_documented() {
    let manual = include_str!("../../../docs/lsdb.md");
    for rule in Rule::ALL {
        assert!(manual.contains(&format!("| `{rule}` |")), "{rule}");
    }
}
