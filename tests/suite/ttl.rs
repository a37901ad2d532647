//! Paths that are longer than a TTL.

use bierguard::input::topology;
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::Protection;
use bierguard::spf::model::{Network, RouterIx};
use bierguard::verify::{Verification, verify};

use crate::networks::simulate;

/// So many routers in a row, with `links` from each to the next. `keys` gives each router's keys.
fn row(routers: usize, links: usize, keys: impl Fn(usize) -> &'static str) -> Network {
    let router = |n| format!("[[router]]\nname = 'R{n}'\n{}\n", keys(n));
    let link = |n| format!("[[link]]\nbetween = ['R{n}', 'R{}']\n", (n + 1) % routers);
    let tables = (0..routers).map(router).chain((0..links).map(link));
    topology::parse(&String::from_iter(tables)).unwrap()
}

fn only_receiver(n: usize) -> &'static str {
    if n == 0 { "bfr-id = 1" } else { "" }
}

fn verified(simulation: &Simulation) -> Verification {
    verify(simulation, &Default::default(), &|_, _| ()).unwrap()
}

#[test]
fn an_ingress_more_than_255_hops_away_loses_its_packets() {
    let chain = row(258, 257, only_receiver);
    let result = simulate(&chain, Protection::default(), |all| verified(&all));
    assert_eq!((result.counts.lost, result.footprint.hops), (2, 257));
    let cause = "with no failure, the path has more hops than the TTL allows";
    assert_eq!(result.findings[0].cause, cause);
}

#[test]
fn so_does_a_tunnel_of_more_than_255_hops() {
    for (links, lost) in [(255, 0), (256, 1)] {
        let keys = |n| match n {
            0 => "bfr-id = 1\nsrgb = [16000, 16999]\npenultimate-pop = false",
            _ if n == links => "",
            _ => "bier = false",
        };
        let chain = row(links + 1, links, keys);
        let result = simulate(&chain, Protection::default(), |all| verified(&all));
        assert_eq!(
            (result.counts.lost, result.footprint.hops),
            (lost, links as u32)
        );
        assert_eq!(result.counts.looped, 0);
    }
}

#[test]
fn repairs_on_a_long_ring_are_lost_as_their_traces_are() {
    let ring = row(301, 301, only_receiver);
    simulate(&ring, Protection::default(), |simulation| {
        let (result, dead) = (verified(&simulation), RouterIx::new(5));
        let failures = [Failure::Router(dead)];
        let is_lost = |&from: &RouterIx| {
            let flow = simulation.flow_to(from, [RouterIx::new(0)], &Default::default());
            from != dead && simulation.trace(&flow, &failures).delivered.is_empty()
        };
        let lost = ring.router_ixs().filter(is_lost).count() as u64;
        let mut reports = result.failures.iter();
        let report = reports
            .find(|report| report.failure == failures[0])
            .unwrap();
        assert!(lost > 0);
        assert_eq!(report.counts.lost, lost);
    });
}
