//! Each IGP's own ways to keep traffic off a link or a router.

use bierguard::codecs::ospf::{InformationTlv, RouterFlags};
use bierguard::codecs::{UnknownTlv, isis, ospfv2};
use bierguard::lsdb::{Igp, Topologies};
use bierguard::spf::model::RouterIx;
use bierguard::spf::{Domain, LfaKinds, Protection, Underlay};

use super::igp_lab::*;
use super::{NONE, case, cost, findings, isis_lab};

const TRIANGLE: &[(u8, u8)] = &[(1, 2), (1, 3), (2, 3)];

/// Whether r1 has a normal LFA for r2.
fn has_alternate(lowered: &Topologies) -> bool {
    let network = &lowered.networks[0];
    let (underlay, sub_domain) = (Underlay::new(network), &network.sub_domains[0]);
    let mut protection = Protection::default();
    protection.lfa = LfaKinds::Normal;
    let domain = Domain::new(&underlay, sub_domain, sub_domain.bsls()[0], protection);
    let birt = domain.bift(RouterIx::new(0)).birt;
    let mut next_hops = birt.next_hops(RouterIx::new(1));
    next_hops.any(|next_hop| !next_hop.backups.is_empty())
}

#[test]
fn only_an_igps_own_highest_metric_drains_a_link_in_either_direction() {
    for (from, port) in [(0, 1), (2, 0)] {
        let with_cost = |cost| {
            Area::edited(&network("", TRIANGLE), |all| {
                all[from].ports[port].cost = Some(cost)
            })
        };
        assert_all(&[&with_cost(65_534)], has_alternate, true);
        let mut area = with_cost(65_535);
        assert_eq!(
            IGPS.map(|igp| has_alternate(&lower(igp, &[&area]))),
            [true, false, false]
        );
        for (metric, expected) in [(16_777_213, true), (16_777_214, false), (16_777_215, false)] {
            area.isis_neighbors(from as u8 + 1)[port].metric = metric;
            assert_eq!(
                has_alternate(&lower(Igp::Isis, &[&area])),
                expected,
                "{metric}"
            );
        }
    }
    let (bift, _) = case("bift", "isis-drained-link", "--router A");
    let entries = bift["entries"].as_array().unwrap();
    let backup =
        &entries.iter().find(|entry| entry["bfer"] == "C").unwrap()["next_hops"][0]["backup"];
    assert!(
        backup.is_object() && !backup.to_string().contains(r#""D""#),
        "{backup}"
    );
}

#[test]
fn a_file_drains_by_either_metric_and_encode_warns_if_the_igp_does_not() {
    for (cost, igp, warns) in [
        (65_535, Igp::Ospfv2, false),
        (65_535, Igp::Isis, true),
        (16_777_214, Igp::Isis, false),
    ] {
        let file = format!(
            "router = [{{ name = 'A' }}, {{ name = 'B' }}]\nlink = [{{ between = ['A', 'B'], cost = [1, {cost}] }}]"
        );
        let network = bierguard::input::topology::parse(&file).unwrap();
        assert_eq!(network.links[0].drained, [RouterIx::new(1)]);
        let flood = bierguard::originate::flood(&network, igp, &Default::default()).unwrap();
        assert_eq!(flood.warnings.len(), usize::from(warns), "{cost} {igp}");
    }
}

#[test]
fn is_is_also_drains_by_the_narrow_metric_and_by_a_link_attribute() {
    for (flags, expected) in [([0, 1], true), ([0, 2], false)] {
        let mut area = Area::of(&network("", TRIANGLE));
        let attributes = UnknownTlv {
            code: 19,
            value: flags[..].into(),
        };
        area.isis_neighbors(1)[1]
            .sub_tlvs
            .push(isis::NeighborSubTlv::Unknown(attributes));
        assert_eq!(has_alternate(&lower(Igp::Isis, &[&area])), expected);
    }
    for (metric, expected) in [(62, true), (63, false)] {
        let mut area = Area::of(&network("", TRIANGLE));
        area.isis_neighbors(1).pop();
        let neighbors = vec![isis::NarrowNeighbor {
            id: isis_lab::node(3, 0),
            metric,
            ..Default::default()
        }];
        area.lsp(1).tlvs.push(isis::Tlv::IsReach(isis::IsReach {
            neighbors,
            virtual_flag: 0,
        }));
        assert_eq!(has_alternate(&lower(Igp::Isis, &[&area])), expected);
    }
}

#[test]
fn the_host_bit_counts_once_every_router_of_the_area_obeys_it() {
    let mut area = Area::edited(&network("", &[(1, 2), (2, 3)]), |all| {
        all[1].overloaded = true
    });
    area.v2_router(2).flags |= RouterFlags::HOST;
    for n in 1..=3 {
        assert_eq!(
            cost(&lower(Igp::Ospfv2, &[&area]), "r1", "r3"),
            Some(65_545)
        );
        for body in area.v2_bodies(n) {
            if let ospfv2::LsaBody::RouterInformation(tlvs) = body {
                tlvs[0] = InformationTlv::Capabilities([1, 0, 0, 0][..].into());
            }
        }
    }
    let lowered = lower(Igp::Ospfv2, &[&area]);
    assert_eq!(
        ["r2", "r3"].map(|to| cost(&lowered, "r1", to)),
        [Some(10), None]
    );
}

#[test]
fn no_path_crosses_a_router_that_lacks_the_address_family() {
    let (bift, warnings) = case("bift", "isis-nlpid", "--router A");
    assert_eq!(
        bift["entries"].as_array().unwrap().last().unwrap()["cost"],
        40
    );
    assert!(warnings.contains("does not list IPv6"), "{warnings}");

    let with_protocols = |listed: &[u8]| {
        let mut lsps = isis_lab::chain();
        lsps[1].tlvs[2] = isis::Tlv::Protocols(listed.into());
        isis_lab::lower(&lsps)
    };
    let lowered = with_protocols(&[isis::NLPID_IPV6]);
    assert_eq!(cost(&lowered, "r1", "r3"), None);
    assert_eq!(findings(&lowered), ["r2 missing-family"]);
    let lowered = with_protocols(&[isis::NLPID_IPV6, isis::NLPID_IPV4]);
    assert_eq!(cost(&lowered, "r1", "r3"), Some(2));
    assert_eq!(findings(&lowered), NONE);
}
