//! What each router can do for a repair, read alike from all three IGPs.

use bierguard::codecs::{Label, Msd, UnknownTlv, isis, ospf, ospfv2, ospfv3};
use bierguard::lsdb::{Rule, Topologies};
use bierguard::spf::model::{Repairing, Router};

use super::igp_lab::*;
use super::{NONE, findings};
use crate::common::{encode, fixture, lowered, run, run_with_stdin, tshark};

const SR: &str = "srgb = [16000, 16099]";
const CHAIN: &[(u8, u8)] = &[(1, 2), (2, 3)];

fn each<T>(read: impl Fn(&Router) -> T) -> impl Fn(&Topologies) -> Vec<T> {
    move |lowered| lowered.networks[0].routers.iter().map(&read).collect()
}

fn sid(router: &Router) -> Option<u32> {
    router.prefix_sid.map(|sid| sid.index)
}

#[test]
fn who_repairs_survives_encoding_in_every_mix() {
    let kinds = [Repairing::Yes, Repairing::Assumed, Repairing::No];
    for mix in 0..27 * 2 {
        let mut network = network("", CHAIN);
        for (router, place) in network.routers.iter_mut().zip([1, 3, 9]) {
            router.repairing = kinds[mix / place % 3];
        }
        network.routers[1].has_companion = mix >= 27;
        let read = |router: &Router| (router.repairing, router.has_companion);
        let expected = Vec::from_iter(network.routers.iter().map(read));
        assert_all(&[&Area::of(&network)], each(read), expected);
    }
}

#[test]
fn no_label_is_derived_for_a_router_of_a_capture() {
    let area = Area::of(&network("", CHAIN));
    assert_all(&[&area], each(|r| r.advertised_labels_only), [true; 3]);
}

#[test]
fn the_repair_tlv_has_its_documented_bytes() {
    let topology = "router = [{ name = 'A', bfr-id = 1, max-labels = 5 }]";
    for (igp, tlvs) in [
        ("--igp=isis", "17020105c80180"),
        ("--igp=ospfv2", "000c0002010500008025000180000000"),
        ("--igp=ospfv3", "000c0002010500008025000180000000"),
    ] {
        assert!(
            hex::encode(encode(topology, &[igp])).contains(tlvs),
            "{igp}"
        );
    }
    for igp in ["--igp=isis", "--igp=ospfv2"] {
        if let Some(tree) = tshark(&encode(topology, &[igp]), &["-V"]) {
            assert!(
                tree.contains("Base MPLS Imposition") && tree.contains("MSD Value: 5"),
                "{tree}"
            );
        }
    }
}

#[test]
fn the_weakest_link_gives_the_msd_and_a_links_own_outranks_the_nodes() {
    let mut area = Area::of(&network(&format!("{SR}\nmax-labels = 4"), CHAIN));
    assert_all(&[&area], each(|r| r.max_labels), [Some(4); 3]);
    // Another type of MSD comes first. r1 has one link, r2 has two.
    for (n, value) in [(1, 9), (2, 9), (3, 2)] {
        let msd = vec![Msd { kind: 2, value: 1 }, Msd::of_labels(value)];
        area.isis_neighbors(n)[0]
            .sub_tlvs
            .push(isis::NeighborSubTlv::LinkMsd(msd.clone()));
        area.v2_links(n)
            .next()
            .unwrap()
            .sub_tlvs
            .push(ospfv2::LinkSubTlv::LinkMsd(msd.clone()));
        area.v3_links(n)
            .next()
            .unwrap()
            .sub_tlvs
            .push(ospfv3::LinkSubTlv::LinkMsd(msd));
    }
    assert_all(&[&area], each(|r| r.max_labels), [9, 4, 2].map(Some));
    let network = lowered(&fixture("cases/sr-msd.pcap"));
    assert_eq!(network.routers[0].max_labels, Some(2));
}

#[test]
fn explicit_null_is_of_the_prefixs_family_and_needs_the_no_php_flag() {
    for (prefix, label, igps) in [
        ("10.0.0.1", 0, &IGPS[..]),
        ("fd00::1", 2, &[IGPS[0], IGPS[2]]),
    ] {
        let file =
            format!("{SR}\nrouter = [{{ name = 'A', prefix = '{prefix}', explicit-null = true }}]");
        for igp in igps {
            let capture = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&capture, encode(&file, &["--igp", &igp.to_string()])).unwrap();
            let network = lowered(capture.path().to_str().unwrap());
            assert_eq!(
                network.routers[0].explicit_null,
                Some(Label(label)),
                "{igp}"
            );
        }
    }

    let mut area = Area::of(&network(SR, CHAIN));
    let isis::PrefixSubTlv::PrefixSid(sid) = &mut area.isis_prefixes(1)[0].sub_tlvs[1] else {
        panic!()
    };
    sid.flags |= isis::PrefixSidFlags::EXPLICIT_NULL;
    let ospfv2::PrefixSubTlv::PrefixSid(sid) = &mut area.v2_loopback(1).sub_tlvs[0] else {
        panic!()
    };
    sid.flags |= ospf::PrefixSidFlags::EXPLICIT_NULL;
    let ospfv3::PrefixSubTlv::PrefixSid(sid) = &mut area.v3_loopback(1).sub_tlvs[0] else {
        panic!()
    };
    sid.flags |= ospf::PrefixSidFlags::EXPLICIT_NULL;
    assert_all(&[&area], each(|r| r.explicit_null), [None; 3]);

    let network = lowered(&fixture("cases/isis-explicit-null.pcap"));
    let f = network.routers.iter().find(|r| r.name == "F").unwrap();
    assert_eq!(f.explicit_null, Some(Label(0)));
}

#[test]
fn a_node_sid_may_be_on_another_loopback_but_not_on_an_anycast_one_or_a_subnet() {
    let mut area = Area::edited(&network(SR, CHAIN), |all| {
        all[1].prefix_sid = None;
        all[2].prefix_sid = None;
    });
    for n in [2, 3] {
        area.add_prefix(n, "9.0.0.0/32", 0, Some((50, 0)));
    }
    area.add_prefix(3, "9.3.0.0/24", 0, Some((51, 0)));
    area.add_prefix(3, "9.3.3.3/32", 0, Some((52, 128)));
    area.add_prefix(1, "9.1.1.1/32", 0, Some((11, 0)));
    area.add_prefix(2, "11.2.2.2/32", 0, Some((22, 0)));
    assert_all(&[&area], each(sid), [Some(1), Some(22), None]);
    assert_all(&[&area], findings, NONE);

    let network = lowered(&fixture("cases/sr-other-loopback.pcap"));
    assert!(network.routers.iter().all(|r| r.prefix_sid.is_some()));
}

#[test]
fn a_protected_adjacency_sid_is_not_used() {
    let mut area = Area::of(&network(SR, &[(1, 2)]));
    let isis::NeighborSubTlv::AdjacencySid(sid) = &mut area.isis_neighbors(1)[0].sub_tlvs[1] else {
        panic!()
    };
    sid.flags |= isis::AdjacencySidFlags::BACKUP;
    let ospfv2::LinkSubTlv::AdjacencySid(sid) = &mut area.v2_links(1).next().unwrap().sub_tlvs[0]
    else {
        panic!()
    };
    sid.flags |= ospf::AdjacencySidFlags::BACKUP;
    let ospfv3::LinkSubTlv::AdjacencySid(sid) = &mut area.v3_links(1).next().unwrap().sub_tlvs[0]
    else {
        panic!()
    };
    sid.flags |= ospf::AdjacencySidFlags::BACKUP;
    let labels = |lowered: &Topologies| {
        let sids = lowered.networks[0].links[0].adjacency_sids.iter();
        Vec::from_iter(sids.map(|sid| sid.label.0))
    };
    assert_all(&[&area], labels, [201]);

    for link in lowered(&fixture("cases/sr-protected-adjacency.pcap")).links {
        let mut labels = link.adjacency_sids.iter().map(|sid| sid.label.0);
        assert!(labels.len() == 2 && labels.all(|label| !(24001..25000).contains(&label)));
    }
}

#[test]
fn the_shortest_and_then_the_lowest_prefix_keeps_a_clashing_sid() {
    let mut area = Area::edited(&network(SR, CHAIN), |all| {
        all[1].prefix_sid = all[2].prefix_sid
    });
    assert_all(&[&area], each(sid), [Some(1), Some(3), None]);
    assert_all(&[&area], findings, ["r3 sid-clash"]);

    area.add_prefix(3, "99.0.0.0/24", 0, Some((1, 0)));
    area.add_prefix(1, "9.0.0.1/32", 0, Some((3, 128)));
    assert_all(&[&area], each(sid), [None; 3]);
    assert_all(
        &[&area],
        findings,
        ["r1 sid-clash", "r2 sid-clash", "r3 sid-clash"],
    );

    let found = run(&["lsdb", &fixture("cases/isis-sid-collision.pcap"), "--json"]).json();
    let finding = &found["findings"][0];
    assert_eq!([&finding["rule"], &finding["router"]], ["sid-clash", "G"]);
}

#[test]
fn a_router_that_is_cut_off_clashes_with_nobody() {
    let network = network(SR, &[(1, 2), (3, 4)]);
    let area = Area::edited(&network, |all| all[3].prefix_sid = all[0].prefix_sid);
    assert_all(&[&area], each(sid), [1, 2, 3, 1].map(Some));
}

#[test]
fn an_srgb_must_hold_every_index_and_no_bier_label() {
    let with_srgb = |first, len| {
        Area::edited(&network(SR, CHAIN), |all| {
            (all[1].srgb[0].first, all[1].srgb[0].len) = (Label(first), len)
        })
    };
    // r2's BIER label is 2000, and the highest index is 3.
    assert_all(&[&with_srgb(1996, 4)], findings, NONE);
    assert_all(&[&with_srgb(2001, 4)], findings, NONE);
    assert_all(&[&with_srgb(1996, 3)], findings, ["r2 sid-beyond-srgb"]);
    assert_all(&[&with_srgb(1997, 4)], findings, ["r2 srgb-overlap"]);
    assert_all(&[&with_srgb(2000, 4)], findings, ["r2 srgb-overlap"]);
}

#[test]
fn a_php_request_is_reported_by_the_type_of_each_igp() {
    let with_types = |codes: [u16; 3]| {
        let [in_isis, in_v2, in_v3] = codes.map(|code| UnknownTlv {
            code,
            value: Default::default(),
        });
        let mut area = Area::of(&network("", CHAIN));
        let isis::PrefixSubTlv::Bier(bier) = &mut area.isis_prefixes(3)[0].sub_tlvs[1] else {
            panic!()
        };
        bier.sub_tlvs.push(isis::BierSubTlv::Unknown(in_isis));
        let ospfv2::PrefixSubTlv::Bier(bier) = &mut area.v2_loopback(3).sub_tlvs[0] else {
            panic!()
        };
        bier.sub_tlvs.push(ospf::BierSubTlv::Unknown(in_v2));
        let ospfv3::PrefixSubTlv::Bier(bier) = &mut area.v3_loopback(3).sub_tlvs[0] else {
            panic!()
        };
        bier.sub_tlvs.push(ospf::BierSubTlv::Unknown(in_v3));
        area
    };
    assert_all(&[&with_types([2, 12, 38])], findings, ["r3 php-request"]);
    assert_all(&[&with_types([12, 38, 12])], findings, NONE);
    assert!(Rule::PhpRequest.removes_receiver());
}

#[test]
fn a_companion_is_reported_while_any_other_bfr_does_not_repair() {
    let mut network = network("", CHAIN);
    network.routers[0].has_companion = true;
    assert_all(&[&Area::of(&network)], findings, NONE);
    network.routers[2].repairing = Repairing::No;
    assert_all(&[&Area::of(&network)], findings, ["r1 unseen-companion"]);

    let file =
        "router = [{ name = 'A', bfr-id = 1, companion = true }, { name = 'B', repairs = false }]";
    let count = |repairing| {
        let found = run_with_stdin(&["lsdb", "-", "--json", "--repairing", repairing], file).json();
        found["findings"].as_array().unwrap().len()
    };
    assert_eq!(["all", "A", "B"].map(count), [0, 1, 0]);
}
