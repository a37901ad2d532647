//! One wire is one link, however often and in whatever form it is advertised.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use bierguard::codecs::ospf::LinkType;
use bierguard::codecs::{CodePoints, Dialect, isis};
use bierguard::input::topology::parse;
use bierguard::lsdb::{Igp, Topologies};
use bierguard::originate::Originator;
use bierguard::sim::Simulation;
use bierguard::spf::model::Network;
use bierguard::spf::{Domain, Protection, Underlay};
use bierguard::verify::verify;
use fastrand::Rng;
use ipnet::Ipv4Net;

use super::igp_lab::*;
use super::{NONE, case, cost, findings, isis_lab, links, ospf_lab};

const GUESS: [&str; 1] = ["r1 assumed-shared-fate"];

fn count(lowered: &Topologies) -> usize {
    lowered.networks[0].links.len()
}

/// Moves every link to other interfaces, in another subnet.
fn renumber(all: &mut [Originator]) {
    for port in all.iter_mut().flat_map(|one| &mut one.ports) {
        for end in [&mut port.local, &mut port.remote] {
            end.number += 10;
            end.address = Ipv4Net::new_assert((end.address.addr().to_bits() + 256).into(), 31);
        }
    }
}

/// Puts the links for which `on_cloud` holds on one interface of each of their routers.
fn multipoint(network: &Network, on_cloud: impl Fn(u8, u8) -> bool) -> Area {
    Area::edited(network, |all| {
        for port in all.iter_mut().flat_map(|one| &mut one.ports) {
            let [a, b] = [port.local, port.remote].map(|end| end.router.router_id.octets()[3]);
            if on_cloud(a.min(b), a.max(b)) {
                for (end, n) in [(&mut port.local, a), (&mut port.remote, b)] {
                    end.number = 99;
                    end.address = Ipv4Net::new_assert(Ipv4Addr::new(192, 0, 2, n), 24);
                }
            }
        }
    })
}

#[test]
fn the_cases_have_one_link_that_is_a_single_point_of_failure() {
    for name in [
        "ospf-multi-area-adjacency",
        "isis-neighbour-in-two-parts",
        "ospf-p2mp-one-interface",
    ] {
        let (result, _) = case("verify", name, "--assume-bier");
        assert_eq!(result["covered"]["links"], 1, "{name}");
        assert_ne!(
            result["single_points_of_failure"][0],
            serde_json::Value::Null,
            "{name}"
        );
    }
    let (found, _) = case("lsdb", "ospf-p2mp-one-interface", "");
    let ports = found["links"][0]["ports"].as_array().unwrap();
    assert_eq!((ports.len(), &ports[0]["to"]), (6, &"10.0.0.2".into()));
    let (result, _) = case("verify", "ospf-multi-area-adjacency", "--assume-bier");
    let assumptions = result["assumptions"].as_array().unwrap();
    assert!(assumptions.iter().any(|one| one["kind"] == "database"));
}

#[test]
fn a_link_of_two_areas_is_one_unless_addresses_or_subnets_differ() {
    let network = network("", &[(1, 2)]);
    let (mut first, mut second) = (Area::of(&network), Area::edited(&network, renumber));
    assert_all(&[&first, &first], count, 1);
    assert_all(&[&first, &first], findings, NONE);

    // A multi-area adjacency of OSPFv3 may have interface IDs of its own, but has no prefix.
    first.add_prefix(1, "192.0.2.0/31", 10, None);
    first.add_prefix(2, "192.0.2.0/31", 10, None);
    let lowered = lower(Igp::Ospfv3, &[&first, &second]);
    assert_eq!(count(&lowered), 1);
    assert_eq!(findings(&lowered), GUESS);
    second.add_prefix(1, "192.0.2.2/31", 10, None);
    second.add_prefix(2, "192.0.2.2/31", 10, None);
    assert_all(&[&first, &second], count, 2);
    assert_all(&[&first, &second], findings, NONE);
}

#[test]
fn a_multi_area_adjacency_gives_the_neighbours_address_or_an_index() {
    let network = network("", &[(1, 2)]);
    let primary = Area::of(&network);
    let with_data = |data: [[u8; 4]; 2]| {
        let mut area = primary.clone();
        for (n, data) in (1..).zip(data) {
            area.v2_router(n).links.truncate(2);
            area.v2_router(n).links[1].data = data.into();
        }
        area
    };
    let swapped = with_data([[100, 64, 0, 1], [100, 64, 0, 0]]);
    let lowered = lower(Igp::Ospfv2, &[&primary, &swapped]);
    assert_eq!((count(&lowered), lowered.findings), (1, vec![]));

    // It is one of two wires, whichever area comes first.
    let (indexed, other) = (
        with_data([[0, 0, 0, 5]; 2]),
        Area::edited(&network, renumber),
    );
    for areas in [[&indexed, &primary, &other], [&primary, &indexed, &other]] {
        let lowered = lower(Igp::Ospfv2, &areas);
        assert_eq!(count(&lowered), 2);
        assert_eq!(findings(&lowered), GUESS);
    }
}

#[test]
fn a_multi_area_adjacency_across_a_lan_is_that_lan() {
    let file = "router = [{ name = 'r1' }, { name = 'r2' }, { name = 'r3' }]
        lan = [{ routers = ['r1', 'r2', 'r3'] }]";
    let lan = Area::of(&parse(file).unwrap());
    let mut across = Area::edited(&network("", &[(1, 2)]), |all| {
        all.iter_mut().for_each(|one| one.bier.clear())
    });
    for n in [1, 2] {
        across.v2_router(n).links[1].data = [100, 64, 0, 3 - n].into();
    }
    for igp in IGPS.into_iter().skip(1) {
        let mut network = lower(igp, &[&lan, &across]).networks.remove(0);
        assert_eq!(
            (network.links.len(), network.areas[1].circuits.len()),
            (1, 2),
            "{igp}"
        );
        assert!(network.split_multipoint_lans());
        assert_eq!(
            (network.links.len(), network.validate()),
            (2, Ok(())),
            "{igp}"
        );
    }
}

#[test]
fn entries_that_name_one_interface_are_one_link() {
    let mut area = Area::of(&network("", &[(1, 2)]));
    let mut fragment = area.lsp(1).clone();
    fragment.id.fragment = 1;
    fragment.tlvs = vec![isis::Tlv::ExtendedIsReach(area.isis_neighbors(1).clone())];
    area.isis.push(fragment);
    let link = area.v2_router(1).links[1].clone();
    area.v2_router(1).links.push(link);
    let (ls_type, body) = (area.v3[0].ls_type, area.v3[0].body.clone());
    area.add_v3(1, ls_type, body);
    assert_all(&[&area], links, ["r1:10 r2:10"]);
    assert_all(&[&area], findings, NONE);
}

#[test]
fn unnamed_entries_in_two_tlvs_are_one_link_unless_something_shows_two() {
    let split = |n: u8| {
        let mut lsp = isis_lab::router(n, &[(3 - n, 10)]);
        lsp.tlvs.push(lsp.tlvs[1].clone());
        lsp
    };
    let lowered = isis_lab::lower(&[split(1), isis_lab::router(2, &[(1, 10)])]);
    assert_eq!(count(&lowered), 1);
    assert_eq!(findings(&lowered), GUESS);
    assert_eq!(count(&isis_lab::lower(&[split(1), split(2)])), 1);

    let lowered = isis_lab::lower(&[split(1), isis_lab::router(2, &[(1, 10), (1, 10)])]);
    assert_eq!((count(&lowered), lowered.findings), (2, vec![]));
    let with_subnets = |costs: [u32; 2]| {
        let subnets = ["192.0.2.0/31", "192.0.2.2/31"].into_iter().zip(costs);
        let subnets =
            Vec::from_iter(subnets.map(|(net, cost)| isis_lab::prefix(net, cost, vec![])));
        let mut lsps = [split(1), split(2)];
        for lsp in &mut lsps {
            lsp.tlvs.push(isis::Tlv::ExtendedIpReach(subnets.clone()));
        }
        count(&isis_lab::lower(&lsps))
    };
    assert_eq!([[10, 10], [10, 20]].map(with_subnets), [2, 1]);
}

#[test]
fn a_leaked_subnet_shows_no_second_wire() {
    let lsps = [(1, 10), (2, 20)].map(|(n, leaked_at)| {
        let mut lsp = isis_lab::router(n, &[(3 - n, 10)]);
        let subnets = [("192.0.2.0/31", leaked_at), ("192.0.2.2/31", 10)];
        let subnets = subnets.map(|(net, cost)| isis_lab::prefix(net, cost, vec![]));
        lsp.tlvs.extend([
            lsp.tlvs[1].clone(),
            isis::Tlv::ExtendedIpReach(subnets.into()),
        ]);
        lsp
    });
    assert_eq!(count(&isis_lab::lower(&lsps)), 1);
}

#[test]
fn unnamed_links_of_two_levels_are_a_guess_without_a_common_subnet() {
    let both_levels = |subnets: &[&str]| {
        let lsps = [1, 2].map(|n| {
            let mut lsp = isis_lab::router(n, &[(3 - n, 10)]);
            let subnets = subnets.iter().map(|net| isis_lab::prefix(net, 10, vec![]));
            lsp.tlvs.push(isis::Tlv::ExtendedIpReach(subnets.collect()));
            [isis_lab::in_level_1(lsp.clone(), 1), lsp]
        });
        let lowered = isis_lab::lower(lsps.as_flattened());
        assert_eq!(count(&lowered), 1);
        findings(&lowered)
    };
    assert_eq!(both_levels(&[]), GUESS);
    assert_eq!(both_levels(&["192.0.2.0/31"]), NONE);
}

#[test]
fn the_links_of_one_interface_fail_together_and_join_only_their_own_ends() {
    let area = multipoint(&network("", &[(1, 2), (1, 3), (3, 4)]), |a, _| a == 1);
    assert_all(&[&area], links, ["r1:10 r2:10 r3:10", "r3:10 r4:10"]);
    assert_all(&[&area], |lowered| cost(lowered, "r2", "r3"), Some(20));
    assert_all(&[&area], findings, NONE);
}

#[test]
fn a_borrowed_address_names_no_interface_if_it_is_known_as_a_loopback() {
    let with_bier = |has_bier: bool| {
        let mut area = Area::edited(&network("", &[(1, 2), (1, 3)]), |all| {
            all[0].bier.retain(|_| has_bier)
        });
        let links = area.v2_router(1).links.iter_mut();
        for link in links.filter(|link| link.link_type == LinkType::PointToPoint) {
            link.data = ospf_lab::id(1);
        }
        lower(Igp::Ospfv2, &[&area])
    };
    assert_eq!(
        (count(&with_bier(true)), with_bier(true).findings),
        (2, vec![])
    );
    assert_eq!(count(&with_bier(false)), 1);
    assert_eq!(findings(&with_bier(false)), GUESS);
}

#[test]
fn random_multipoint_networks_keep_their_routes_and_the_promise() {
    let mut meshes = 0;
    for seed in 0..90 {
        let mut rng = Rng::with_seed(seed);
        let mut ends = BTreeSet::from_iter((2..=7).map(|n| (rng.u8(1..n), n)));
        ends.extend((3..=7).map(|n| (rng.u8(1..n), n)));
        let mut plain = network("", &Vec::from_iter(ends.iter().copied()));
        for port in &mut plain.areas[0].attachments {
            port.cost = Some(rng.u32(1..9));
        }
        ends.retain(|_| rng.u8(..4) > 0);
        let area = multipoint(&plain, |a, b| ends.contains(&(a, b)));
        let mut network = lower(IGPS[seed as usize % 3], &[&area]).networks.remove(0);
        network
            .routers
            .iter_mut()
            .for_each(|router| router.advertised_labels_only = false);
        assert_eq!(network.validate(), Ok(()));

        let mut split = network.clone();
        split.split_multipoint_lans();
        assert_eq!(split.links.len(), plain.links.len(), "seed {seed}");
        let costs = |network: &Network| {
            let (underlay, all) = (Underlay::new(network), network.router_ixs());
            let pairs = all.clone().flat_map(|a| all.clone().map(move |b| (a, b)));
            Vec::from_iter(pairs.map(|(a, b)| underlay.cost(a, b)))
        };
        assert_eq!(
            [costs(&network), costs(&split)],
            [costs(&plain), costs(&plain)],
            "seed {seed}"
        );

        let (underlay, sub_domain) = (Underlay::new(&network), &network.sub_domains[0]);
        let domain = Domain::new(
            &underlay,
            sub_domain,
            sub_domain.bsls()[0],
            Protection::default(),
        );
        let result = verify(&Simulation::new(domain), &Default::default(), &|_, _| ()).unwrap();
        // A router with one neighbour on the LAN cannot tell whether the rest of it works.
        let on_cloud = |n| ends.iter().filter(|&&(a, b)| a == n || b == n).count();
        let has_spoke = (1..=7).any(|n| on_cloud(n) == 1);
        let mut counts = result.counts;
        if has_spoke {
            counts.lost = 0;
        }
        meshes += usize::from(!has_spoke && !ends.is_empty());
        assert!(counts.is_kept(), "seed {seed}: {counts:?} {ends:?}");
    }
    assert!(meshes >= 5, "{meshes}");
}

#[test]
fn freertrs_pseudonodes_list_their_routers_in_tlv_222() {
    let lan = isis_lab::node(1, 1);
    let mut lsps = Vec::from([1, 2].map(|n| isis_lab::router(n, &[(0, 10)])));
    for lsp in &mut lsps {
        lsp.tlvs[1] = isis::Tlv::ExtendedIsReach(vec![isis::Neighbor {
            id: lan,
            ..isis_lab::neighbor(0, 10)
        }]);
    }
    let neighbors = vec![isis_lab::neighbor(1, 0), isis_lab::neighbor(2, 0)];
    let members = isis::MtIsReach {
        neighbors,
        ..Default::default()
    };
    lsps.push(isis_lab::lsp(lan, vec![isis::Tlv::MtIsReach(members)]));
    let lowered = isis_lab::database(CodePoints::new(Dialect::Freertr), &lsps)
        .lower(None, None)
        .unwrap();
    assert_eq!(links(&lowered), ["r1:10 r2:10"]);
    assert_eq!(findings(&isis_lab::lower(&lsps))[0], "r1 other-dialect");
}
