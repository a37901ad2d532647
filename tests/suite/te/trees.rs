//! The trees that an ingress computes.

use std::collections::{BTreeMap, BTreeSet};

use bierguard::sim::Simulation;
use bierguard::spf::Adjacency;
use bierguard::spf::model::RouterIx;
use bierguard::spf::te::{Constraints, TreeKind};
use serde_json::json;

use super::{hops, on, topology, trace};
use crate::networks::{FAR, Features, Random, planned, seeds, simulate, single_failures};

const ROOT: usize = 0;

/// The physical path to each router that delivers.
fn paths(
    simulation: &Simulation,
    kind: TreeKind,
    receivers: impl IntoIterator<Item = RouterIx>,
) -> BTreeMap<RouterIx, Vec<Adjacency>> {
    let mut constraints = Constraints::default();
    constraints.kind = kind;
    let flow = simulation.flow_to(RouterIx::new(ROOT), receivers, &constraints);
    let trace = simulation.trace(&flow, &[]);
    assert!(simulation.judge(&flow, &[], &trace).is_kept() && flow.unserved.is_empty());
    let back = |at| {
        std::iter::successors(Some(at), |&at: &usize| trace.hops[at].parent)
            .map(|at| trace.hops[at].adjacency)
            .collect()
    };
    (0..trace.hops.len())
        .filter(|&at| trace.hops[at].visit.delivered > 0)
        .map(|at| (trace.hops[at].adjacency.to, back(at)))
        .collect()
}

fn each_network(mut check: impl FnMut(&Random, &Simulation)) {
    for seed in seeds(80) {
        let net = Random::new(
            seed,
            Features {
                asymmetric: seed % 4 == 0,
                ..Features::default()
            },
        );
        simulate(
            &planned(&net.network(), 128, seed % 2 == 0),
            Default::default(),
            |simulation| check(&net, &simulation),
        );
    }
}

#[test]
fn shortest_trees_are_shortest_and_their_branches_can_be_ored() {
    each_network(|net, simulation| {
        let (distance, others) = (net.distances(|_| true).remove(ROOT), || {
            simulation.network().router_ixs().skip(1)
        });
        for (to, path) in paths(simulation, TreeKind::Shortest, others()) {
            assert_eq!(
                path.iter()
                    .map(|&hop| simulation.domain().underlay().link_cost(hop))
                    .sum::<u64>(),
                distance[to.index()]
            );
        }
        let bits = |to: Vec<_>| {
            simulation
                .flow_to(RouterIx::new(ROOT), to, &Constraints::default())
                .bits()
        };
        assert_eq!(
            others()
                .flat_map(|to| bits(vec![to]))
                .collect::<BTreeSet<_>>(),
            bits(others().collect())
        );
    });
}

#[test]
fn disjoint_trees_share_only_what_every_path_must() {
    each_network(|net, simulation| {
        let [first, second] = [TreeKind::FirstDisjoint, TreeKind::SecondDisjoint]
            .map(|kind| paths(simulation, kind, simulation.network().router_ixs()));
        for failure in single_failures(simulation.network()) {
            let distance = net.distances(|arc| arc.survives(failure)).remove(ROOT);
            for to in first.keys().filter(|to| distance[to.index()] < FAR) {
                let is_hit = |path: &Vec<Adjacency>| path.iter().any(|&hop| failure.breaks(hop));
                assert!(
                    !is_hit(&first[to]) || !is_hit(&second[to]),
                    "{failure:?} hits both paths to {to:?}\n{}",
                    net.toml
                );
            }
        }
    });
}

#[test]
fn a_steiner_tree_costs_less_than_twice_the_cheapest() {
    each_network(|net, simulation| {
        let (len, d) = (net.bfr.len(), net.distances(|_| true));
        let [a, b] = [len - 1, len / 2];
        // With two receivers the cheapest tree forks at one router.
        let cheapest = (0..len)
            .map(|fork| d[ROOT][fork] + d[fork][a] + d[fork][b])
            .min()
            .unwrap();
        let used: BTreeSet<_> = paths(simulation, TreeKind::Steiner, [a, b].map(RouterIx::new))
            .into_values()
            .flatten()
            .collect();
        let cost: u64 = used
            .into_iter()
            .map(|hop| simulation.domain().underlay().link_cost(hop))
            .sum();
        assert!(
            (cheapest..2 * cheapest).contains(&cost),
            "{cost} against {cheapest}"
        );
    });
}

const TRIANGLE: &str = "A-B bits=[11,12] cost=10; A-C bits=[13,14] cost=11; B-C bits=[15,16] cost=2; B bfr-id=1; C bfr-id=2";

#[test]
fn the_command_chooses_the_tree_and_what_it_avoids() {
    let taken = |flags| {
        hops(&trace(
            &topology(TRIANGLE),
            &format!("--from A --to B,C {flags}"),
        ))
    };
    assert_eq!(taken("--tree shortest"), ["A-B [1,2]", "A-C [1,2]"]);
    assert_eq!(taken("--tree steiner"), ["A-B [1,2,15]", "B-C [2]"]);
    assert_eq!(taken("--avoid link:A,B"), ["A-C [1,2,16]", "C-B [1]"]);
    assert_eq!(
        trace(&topology(TRIANGLE), "--from A --to B,C --avoid node:B")["unreachable"],
        json!(["B"])
    );
}

#[test]
fn a_leaf_can_send_to_the_leaves_that_share_its_bit() {
    let toml =
        topology("A-H bits=11; B-H bits=12; C-H bits=13; A bfr-id=1; B bfr-id=1; C bfr-id=1");
    assert_eq!(
        on(&toml, "trace --json --from A --to B").json()["delivered"],
        json!({"B": 1})
    );
    assert_eq!(
        on(&toml, "trace --json --from A --to A,C").json()["delivered"],
        json!({"A": 1, "C": 1})
    );
}

#[test]
fn a_tree_enters_a_lan_once_so_that_its_bits_do_not_duplicate() {
    let toml = topology(
        "A-B bits=11; A-C bits=12; B-C-D bits=[13,14,15]; B bfr-id=1; C bfr-id=2; D bfr-id=3",
    );
    assert_eq!(
        on(&toml, "trace --json --from A --to all").json()["delivered"],
        json!({"B": 1, "C": 1, "D": 1})
    );
}
