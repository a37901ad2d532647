//! Outer trees, the cache of rewritten BitStrings, and disjoint trees across subsets.

use std::collections::BTreeSet;

use bierguard::sim::Simulation;
use bierguard::spf::Protection;
use bierguard::spf::model::RouterIx;
use bierguard::spf::te::{Constraints, TreeKind};
use fastrand::Rng;
use serde_json::json;

use super::promise::built_trees;
use super::{hops, topology, trace};
use crate::bier::copies::{mean_copies, real};
use crate::networks::{Features, Random, planned, simulate, single_failures};

#[test]
fn the_next_hops_of_a_dead_neighbour_share_one_outer_tree() {
    // N leads to X, Y and the leaf Z. The way around it is A, G, X, Y.
    let toml = topology(
        "N bfr-id=1; X bfr-id=2; Y bfr-id=3; Z bfr-id=4
        A-N bits=11; N-X bits=12; N-Y bits=13; N-Z bits=14
        A-G bits=21 cost=2; G-X bits=22 cost=2; X-Y bits=23",
    );
    let flags = "--from A --to all --fail link:A,N";
    let merged = trace(&toml, flags);
    assert_eq!(merged["delivered"], json!({"N": 1, "X": 1, "Y": 1, "Z": 1}));
    assert_eq!(
        hops(&merged),
        [
            "A-G [1,2,3,12,22,23]",
            "G-X [1,2,3,12,23]",
            "N-Z [2,3,4]",
            "X-N [1,3]",
            "X-Y [1,3]"
        ]
    );
    let apart = hops(&trace(&toml, &format!("{flags} --separate-copies")));
    assert_eq!(apart.iter().filter(|hop| hop.starts_with("A-G")).count(), 4);
}

#[test]
fn a_plan_of_germany50_has_about_two_copies_on_the_busiest_link() {
    let Some(network) = real("sndlib-germany50") else {
        return;
    };
    assert!(mean_copies(&planned(&network, 256, true), Protection::default()) <= 2.0);
}

#[test]
fn a_remembered_rewrite_equals_a_fresh_one() {
    for seed in 0..4 {
        let features = Features {
            backup_egresses: true,
            ..Features::default()
        };
        let network = planned(&Random::new(seed, features).network(), 128, false);
        let rng = &mut Rng::with_seed(seed);
        simulate(&network, Protection::default(), |simulation| {
            let from = RouterIx::new(0);
            let flows = Vec::from_iter((0..3).flat_map(|_| built_trees(&simulation, from, rng)));
            for failure in single_failures(&network) {
                for flow in flows.iter().chain(&flows) {
                    let trace = || simulation.trace(flow, &[failure]);
                    // A new thread has an empty cache.
                    let fresh = std::thread::scope(|scope| scope.spawn(trace).join().unwrap());
                    assert_eq!(trace(), fresh, "seed {seed}, {failure:?}");
                }
            }
        });
    }
}

/// The routers that a packet passes between `from` and each receiver, tunnels included.
fn passed(
    simulation: &Simulation,
    from: RouterIx,
    kind: TreeKind,
) -> Vec<(RouterIx, BTreeSet<RouterIx>)> {
    let mut constraints = Constraints::default();
    constraints.kind = kind;
    let flow = simulation.flow_to(from, simulation.domain().receivers(), &constraints);
    let hops = simulation.trace(&flow, &[]).hops;
    let mut paths = Vec::new();
    for last in hops.iter().filter(|hop| hop.visit.delivered > 0) {
        let before = std::iter::successors(last.parent, |&at| hops[at].parent);
        paths.push((
            last.adjacency.to,
            before.map(|at| hops[at].adjacency.to).collect(),
        ));
    }
    paths.sort();
    paths
}

#[test]
fn disjoint_trees_across_subsets_share_no_router() {
    let Some(network) = real("sndlib-germany50") else {
        return;
    };
    // No router's failure splits this network.
    simulate(
        &planned(&network, 64, true),
        Protection::default(),
        |simulation| {
            assert!(simulation.domain().te_sets().len() > 1);
            for from in network.router_ixs() {
                let [first, second] = [TreeKind::FirstDisjoint, TreeKind::SecondDisjoint]
                    .map(|kind| passed(&simulation, from, kind));
                assert_eq!((first.len(), second.len()), (49, 49));
                for ((to, one), (_, other)) in first.iter().zip(&second) {
                    assert!(one.is_disjoint(other), "{from:?} to {to:?}");
                }
            }
        },
    );
}
