//! Which TLVs and SIDs count (RFC 7684, RFC 8665). r3 is the one at fault.

use bierguard::codecs::ospf::*;
use bierguard::codecs::ospfv2::{Lsa, *};
use bierguard::codecs::{Label, Sid};
use bierguard::lsdb::Topologies;

use super::ospf_lab::*;
use super::{bfrs, findings};

/// The chain, with these LSAs in place of r3's BIER.
fn ending(lsas: &[Lsa]) -> Topologies {
    let chain = chain();
    lower(&[&[&chain[..chain.len() - 1], lsas].concat()])
}

/// r3's link to r2 with an adjacency SID, once for each label, in one LSA.
fn labelled(flags: AdjacencySidFlags, labels: &[u32]) -> Lsa {
    let tlv = |&label: &u32| {
        let sid = AdjacencySid {
            flags,
            sid: Sid::Label(Label(label)),
            ..Default::default()
        };
        ExtendedLinkTlv::Link(ExtendedLink {
            id: id(2),
            data: to(2, 1).data,
            sub_tlvs: vec![LinkSubTlv::AdjacencySid(sid)],
            ..Default::default()
        })
    };
    let body = LsaBody::ExtendedLink(labels.iter().map(tlv).collect());
    Lsa::new(
        ls_type::OPAQUE_AREA,
        opaque::id(opaque::EXTENDED_LINK, 1),
        id(3),
        body,
    )
}

fn labels(lowered: &Topologies) -> Vec<u32> {
    let sids = &lowered.networks[0].links[1].adjacency_sids;
    sids.iter().map(|sid| sid.label.0).collect()
}

#[test]
fn the_first_tlv_for_a_prefix_counts() {
    let mut twice = offer(3, 3, bier(3));
    if let (LsaBody::ExtendedPrefix(tlvs), LsaBody::ExtendedPrefix(more)) =
        (&mut twice.body, offer(3, 3, bier(9)).body)
    {
        tlvs.extend(more);
    }
    let lowered = ending(&[twice]);
    assert_eq!(findings(&lowered), ["r3 repeated-tlv"]);
    assert_eq!(bfrs(&lowered, 0), "r1=1 r2=2 r3=3");
}

#[test]
fn an_extended_link_lsa_describes_one_link() {
    let mut lsa = labelled(
        AdjacencySidFlags::VALUE | AdjacencySidFlags::LOCAL,
        &[500, 600],
    );
    assert_eq!(labels(&ending(&[lsa.clone()])), [500]);
    if let LsaBody::ExtendedLink(tlvs) = &mut lsa.body
        && let ExtendedLinkTlv::Link(first) = &mut tlvs[0]
    {
        first.id = id(9);
    }
    let lowered = ending(&[lsa]);
    assert_eq!(findings(&lowered), ["r3 repeated-tlv"]);
    assert_eq!(labels(&lowered), [0; 0]);
}

#[test]
fn an_adjacency_label_needs_the_v_and_l_flags() {
    for flags in [
        AdjacencySidFlags::empty(),
        AdjacencySidFlags::VALUE,
        AdjacencySidFlags::LOCAL,
    ] {
        let lowered = ending(&[labelled(flags, &[500])]);
        assert_eq!(findings(&lowered), ["r3 ignored-sid"]);
        assert_eq!(labels(&lowered), [0; 0]);
    }
}

#[test]
fn a_prefix_sid_is_single_well_formed_and_of_a_listed_algorithm() {
    use PrefixSidFlags as Flags;
    let sid = |flags, algorithm, index| {
        PrefixSubTlv::PrefixSid(PrefixSid {
            flags,
            algorithm,
            sid: Sid::Index(index),
            ..Default::default()
        })
    };
    let plain = || sid(Flags::empty(), 0, 7);
    let listing = |scope, listed: &[u8]| {
        information(
            3,
            scope,
            1,
            vec![InformationTlv::SrAlgorithms(listed.into())],
        )
    };
    let area = |listed| vec![listing(ls_type::OPAQUE_AREA, listed)];
    let domain = vec![listing(ls_type::OPAQUE_AS, &[0])];
    for (sids, mut lsas, expected) in [
        (
            vec![plain(), sid(Flags::empty(), 1, 8)],
            area(&[0, 1]),
            Some((7, true)),
        ),
        (
            vec![sid(Flags::NO_PHP, 0, 7)],
            domain.clone(),
            Some((7, false)),
        ),
        (
            vec![sid(Flags::NO_PHP | Flags::MAPPING_SERVER, 0, 7)],
            area(&[0]),
            Some((7, true)),
        ),
        (vec![plain(), sid(Flags::empty(), 0, 8)], area(&[0]), None),
        (vec![sid(Flags::LOCAL, 0, 7)], area(&[0]), None),
        (
            vec![sid(Flags::VALUE | Flags::LOCAL, 0, 7)],
            area(&[0]),
            None,
        ),
        (vec![plain()], [domain.clone(), area(&[1])].concat(), None),
        (vec![plain()], vec![], None),
    ] {
        lsas.push(extended(3, 3, sids));
        let lowered = ending(&lsas);
        let found = lowered.networks[0].routers[2].prefix_sid;
        assert_eq!(
            found.map(|sid| (sid.index, sid.penultimate_pop)),
            expected,
            "{lsas:?}"
        );
        assert_eq!(
            findings(&lowered),
            Vec::from_iter(expected.is_none().then_some("r3 ignored-sid"))
        );
    }
}

#[test]
fn an_srgb_keeps_its_order_and_is_void_if_a_range_is_wrong() {
    for (second, is_valid) in [
        ((1000, 1000), true),
        ((1000, 1001), false),
        ((1000, 0), false),
        ((15, 10), false),
    ] {
        let ranges = [(2000, 100), second];
        let tlvs = ranges
            .map(|(first, len)| InformationTlv::SrGlobalRange(LabelRange::new(Label(first), len)));
        let lowered = ending(&[information(3, ls_type::OPAQUE_AREA, 0, tlvs.into())]);
        let srgb = lowered.networks[0].routers[2].srgb.iter();
        let expected = if is_valid { &ranges[..] } else { &[] };
        assert_eq!(Vec::from_iter(srgb.map(|r| (r.first.0, r.len))), expected);
    }
}

#[test]
fn router_information_starts_with_the_capabilities() {
    let text = "router = [{ name = 'A', bfr-id = 1, srgb = [16000, 16999] }]";
    let capture = crate::common::encode(text, &["--igp", "ospfv2"]);
    let lines = crate::common::run_with_stdin(&["decode", "-", "--json"], capture).json_lines();
    let tlvs = &lines[0]["lsas"][1]["body"]["router_information"];
    assert_eq!(tlvs[0], serde_json::json!({"capabilities": "00000000"}));
    assert_eq!(tlvs[2], serde_json::json!({"sr_algorithms": [0]}));
}
