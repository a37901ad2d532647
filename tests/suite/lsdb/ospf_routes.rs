//! The routes of RFC 2328 section 16.

use std::net::Ipv4Addr;

use bierguard::codecs::ospf::{LinkType, RouterFlags};
use bierguard::codecs::ospfv2::{Lsa, LsaBody, RouterLink, SummaryMetric};
use bierguard::lsdb::Topologies;
use bierguard::spf::Underlay;

use super::ospf_lab::*;
use super::{adverts, findings, links};

/// The cost and the last octets of the next hops' IDs.
fn route(lowered: &Topologies, from: u8, to: u8) -> Option<(u64, Vec<u8>)> {
    let network = &lowered.networks[0];
    let number = |router: usize| {
        network.routers[router]
            .id
            .parse::<Ipv4Addr>()
            .unwrap()
            .octets()[3]
    };
    let find = |n| {
        network
            .router_ixs()
            .find(|r| number(r.index()) == n)
            .unwrap()
    };
    let (underlay, mut hops) = (Underlay::new(network), Vec::new());
    underlay.for_each_next_hop(find(from), find(to), |hop| {
        hops.push(number(hop.to.index()))
    });
    Some((underlay.cost(find(from), find(to))?, hops))
}

fn border(n: u8, links: Vec<RouterLink>) -> Lsa {
    flagged(n, RouterFlags::ABR, links)
}

/// A link of another area between the same routers, on other interfaces.
fn beside(n: u8, metric: u16) -> RouterLink {
    link(LinkType::PointToPoint, id(n), [0, 0, 1, n], metric)
}

#[test]
fn a_link_needs_both_ends() {
    let lowered = lower(&[&[
        router(1, vec![loopback(1), to(2, 1), to(3, 1)]),
        router(2, vec![loopback(2), to(1, 1), to(3, 5)]),
        router(3, vec![loopback(3), to(2, 5)]),
    ]]);
    assert_eq!(findings(&lowered), ["10.0.0.1 one-way-link"]);
    assert_eq!(route(&lowered, 1, 3), Some((6, vec![2])));
}

#[test]
fn a_stub_router_is_the_last_resort() {
    let mut lsas = vec![
        router(1, vec![loopback(1), to(2, 1), to(4, 30_000)]),
        router(2, vec![loopback(2), to(1, 0xFFFF), to(3, 0xFFFF)]),
        router(3, vec![loopback(3), to(2, 1), to(4, 30_000)]),
        router(4, vec![loopback(4), to(1, 30_000), to(3, 30_000)]),
    ];
    assert_eq!(route(&lower(&[&lsas]), 1, 3), Some((60_000, vec![4])));
    lsas.pop();
    assert_eq!(route(&lower(&[&lsas]), 1, 3), Some((65_536, vec![2])));
}

#[test]
fn a_host_route_to_the_neighbours_end_is_not_the_routers_own() {
    let lsas = [1, 2].map(|n| {
        let numbered = link(LinkType::PointToPoint, id(3 - n), id(n), 5);
        let far_end = RouterLink {
            metric: 5,
            ..loopback(3 - n)
        };
        [
            router(n, vec![loopback(n), numbered, far_end]),
            offer(n, n, bier(n.into())),
        ]
    });
    let lowered = lower(&[lsas.as_flattened()]);
    assert_eq!(lowered.findings, []);
    assert_eq!(route(&lowered, 1, 2), Some((5, vec![2])));
}

#[test]
fn only_a_border_routers_summaries_count() {
    let with = |flags| {
        let area = [
            router(1, vec![loopback(1), to(2, 1)]),
            flagged(2, flags, vec![loopback(2), to(1, 1)]),
            summary(2, 3, 7),
            offer(2, 3, bier(3)),
        ];
        route(&lower(&[&area]), 1, 3)
    };
    assert_eq!(with(RouterFlags::ABR), Some((8, vec![2])));
    assert_eq!(with(RouterFlags::empty()), None);
}

#[test]
fn the_first_metric_of_a_topology_counts_in_a_summary() {
    let mut twice = summary(1, 3, 1);
    if let LsaBody::Summary(body) = &mut twice.body {
        body.topologies = [9, 4]
            .map(|metric| SummaryMetric { mt_id: 32, metric })
            .into();
    }
    let mut info = bier(3);
    info.mt_id = 32;
    let lowered = lower(&[&[border(1, vec![loopback(1)]), twice, offer(1, 3, info)]]);
    assert_eq!(
        adverts(&lowered, "10.0.0.3/32"),
        ["area 0.0.0.0: 10.0.0.1 cost 9 rank 1"]
    );
}

#[test]
fn a_border_router_takes_no_summary_from_outside_the_backbone() {
    // r2's loopback is in area 2. Area 1 has a cheaper way to it than the backbone has.
    let backbone = [
        border(1, vec![loopback(1), to(2, 10)]),
        border(2, vec![to(1, 10)]),
        summary(2, 2, 0),
    ];
    let area = [
        border(1, vec![to(3, 1)]),
        router(3, vec![loopback(3), to(1, 1), to(2, 1)]),
        border(2, vec![to(3, 1)]),
        summary(2, 2, 0),
    ];
    let lowered = lower(&[&backbone, &area, &[border(2, vec![loopback(2)])]]);
    assert_eq!(route(&lowered, 1, 2), Some((10, vec![2])));
    assert_eq!(route(&lowered, 3, 2), Some((1, vec![2])));
    assert_eq!(
        route(&lower(&[&[], &area]), 1, 2),
        Some((2, vec![3])),
        "without the backbone"
    );
}

#[test]
fn an_intra_area_route_beats_a_cheaper_summary() {
    let backbone = [
        border(1, vec![loopback(1), to(2, 1)]),
        border(2, vec![loopback(2), to(1, 1)]),
        summary(2, 3, 1),
    ];
    let area = [
        border(1, vec![to(3, 50)]),
        border(2, vec![to(3, 1)]),
        router(3, vec![loopback(3), to(1, 50), to(2, 1)]),
    ];
    assert_eq!(
        route(&lower(&[&backbone, &area]), 1, 3),
        Some((50, vec![3]))
    );
}

/// Figure 17, with router 6 in the place of N1. `joined` is whether area 1 links r2 to r4.
fn figure_17(joined: bool) -> Topologies {
    let end = |n, links| flagged(n, RouterFlags::ABR | RouterFlags::VIRTUAL_LINK, links);
    let virtually = |n| link(LinkType::Virtual, id(n), id(5 - n), 2);
    let backbone = [
        border(1, vec![loopback(1), virtually(4)]),
        border(4, vec![loopback(4), virtually(1), to(6, 100)]),
        border(5, vec![loopback(5), to(6, 20)]),
        router(6, vec![loopback(6), to(4, 100), to(5, 20)]),
    ];
    let mut area = vec![
        end(1, vec![beside(2, 1), beside(3, 1)]),
        router(2, vec![loopback(2), beside(1, 1), beside(4, 1)]),
        router(3, vec![loopback(3), beside(1, 1), beside(5, 1)]),
        end(4, Vec::from_iter(joined.then(|| beside(2, 1)))),
        border(5, vec![beside(3, 1)]),
    ];
    area.extend([
        summary(4, 4, 0),
        summary(4, 6, 100),
        summary(5, 5, 0),
        summary(5, 6, 20),
    ]);
    lower(&[&backbone, &area])
}

#[test]
fn a_transit_area_shortens_backbone_routes() {
    let lowered = figure_17(true);
    assert_eq!(links(&lowered).len(), 6);
    assert_eq!(route(&lowered, 1, 6), Some((22, vec![3])));
    assert_eq!(route(&lowered, 1, 5), Some((2, vec![3])));
    assert_eq!(route(&lowered, 1, 4), Some((2, vec![2])));
}

#[test]
fn a_virtual_link_without_a_path_gives_no_route() {
    assert_eq!(route(&figure_17(false), 1, 4), None);
}
