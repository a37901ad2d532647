//! Repairs that cross routers which only speak RFC 8279.

use std::collections::{BTreeMap, BTreeSet};

use bierguard::forward::Discard;
use bierguard::sim::Failure;
use bierguard::spf::model::{LinkIx, Network, RouterIx};
use bierguard::spf::te::Constraints;
use bierguard::spf::{Protection, ProtectionType, Strategy};
use fastrand::Rng;
use serde_json::{Value, json};

use super::cases::{network, on};
use crate::networks::{Arc, Features, Random, planned, seeds, simulate, single_failures};

fn protection(seed: u64) -> Protection {
    let mut protection = Protection::default();
    match seed % 5 {
        0 => protection.strategy = Strategy::Tunnel,
        1 => protection.share_copies = true,
        _ => {}
    }
    protection
}

/// The routers that a packet can be brought to from `plr`, by a first hop and then up to `legs`
/// legs whose shortest paths all survive.
fn steerable(
    net: &Random,
    plr: usize,
    legs: usize,
    survives: impl Fn(&Arc) -> bool,
) -> BTreeSet<usize> {
    let d = net.distances(|_| true);
    let is_clear = |a, b| {
        let mut on_path = net.arcs.iter().filter(|arc| net.is_on_path(&d, arc, a, b));
        on_path.all(&survives)
    };
    let first_hops = net
        .arcs
        .iter()
        .filter(|arc| arc.from == plr && survives(arc));
    let mut reached: BTreeSet<_> = first_hops.map(|arc| arc.to).collect();
    for _ in 0..legs {
        let next = (0..d.len()).filter(|&b| reached.iter().any(|&a| is_clear(a, b)));
        reached = next.collect();
    }
    reached
}

#[test]
fn one_router_protects_its_next_hops_wherever_waypoints_can() {
    let (mut wrapped, mut twice) = (0, 0);
    for seed in seeds(48) {
        let features = Features {
            asymmetric: seed % 2 == 0,
            ..Features::default()
        };
        let net = Random::new(seed, features);
        let (mut network, plr) = (net.network(), RouterIx::new(0));
        network.set_repairing(|router| router == plr);
        simulate(&network, protection(seed), |simulation| {
            let d = net.distances(|_| true);
            for arc in net.arcs.iter().filter(|arc| arc.from == 0) {
                let dead = Failure::Router(RouterIx::new(arc.to));
                let cut = Failure::Link(LinkIx::new(arc.link));
                for (failure, legs) in [(dead, 5), (cut, 4)] {
                    let possible = steerable(&net, 0, legs, |arc| arc.survives(failure));
                    // The routers farther on do not repair, so the failure must be the PLR's own.
                    let is_own = |&to: &usize| {
                        let on_path = net.arcs.iter().filter(|arc| net.is_on_path(&d, arc, 0, to));
                        on_path
                            .filter(|arc| arc.from != 0 && !arc.survives(failure))
                            .all(|other| other.from == arc.to)
                    };
                    for to in possible.into_iter().filter(|&to| to != 0).filter(is_own) {
                        let receiver = RouterIx::new(to);
                        let flow = simulation.flow_to(plr, [receiver], &Constraints::default());
                        let trace = simulation.trace(&flow, &[failure]);
                        let expected = BTreeMap::from([(receiver, 1)]);
                        assert_eq!(
                            trace.delivered, expected,
                            "seed {seed}, {failure:?}\n{}",
                            net.toml
                        );
                        let layers = trace.hops.iter().map(|hop| hop.layers());
                        for layers in layers {
                            assert!(layers.iter().all(|layer| layer.labels.is_empty()));
                            wrapped += usize::from(layers.len() > 1);
                            twice += usize::from(layers.len() > 2);
                        }
                    }
                }
            }
        });
    }
    assert!(wrapped > 0 && twice > 0, "{wrapped} and {twice}");
}

/// Makes each router plain or not, and takes derived labels and label depth from some.
fn mix(network: &mut Network, rng: &mut Rng) {
    let (share, as_captured) = (rng.u8(1..=4), rng.bool());
    let repairing: Vec<_> = network.router_ixs().map(|_| rng.u8(..4) < share).collect();
    network.set_repairing(|router| repairing[router.index()]);
    for router in &mut network.routers {
        router.advertised_labels_only = as_captured;
        router.has_companion = router.repairs() && rng.u8(..6) == 0;
        router.max_labels = (rng.u8(..4) == 0).then(|| rng.u8(..4));
    }
}

#[test]
fn no_mix_of_routers_loops_or_is_sent_what_it_cannot_read() {
    for seed in seeds(96) {
        let features = Features {
            backup_egresses: false,
            ..Features::of(seed)
        };
        let (net, rng) = (Random::new(seed, features), &mut Rng::with_seed(seed));
        let is_te = seed % 3 == 2;
        let mut network = match is_te {
            true => planned(&net.network(), 128, rng.bool()),
            false => net.network(),
        };
        mix(&mut network, rng);
        let mut protection = protection(seed);
        if seed % 7 == 0 {
            protection.level = ProtectionType::Link;
        }
        simulate(&network, protection, |simulation| {
            let receivers = simulation.domain().receivers();
            for &from in &receivers {
                let flow = simulation.flow_to(from, receivers.clone(), &Constraints::default());
                for failure in single_failures(&network) {
                    if protection.level == ProtectionType::Link
                        && matches!(failure, Failure::Router(_))
                    {
                        continue;
                    }
                    let trace = simulation.trace(&flow, &[failure]);
                    let context = || {
                        format!(
                            "seed {seed}, {from:?}, {failure:?}\n{:?}\n{}",
                            network.routers, net.toml
                        )
                    };
                    assert!(!trace.looped, "{}", context());
                    assert!(
                        trace.delivered.values().all(|&copies| copies == 1),
                        "{}",
                        context()
                    );
                    for hop in &trace.hops {
                        let is_unreadable = |reason: &Discard| {
                            !matches!(reason, Discard::NeighborDown | Discard::NoRoute)
                        };
                        assert!(
                            !hop.visit.discarded.iter().any(is_unreadable),
                            "{hop:?} {}",
                            context()
                        );
                    }
                }
            }
        });
    }
}

fn trace(toml: &str, flags: &str) -> Value {
    let run = on(toml, &format!("trace --json --from A {flags}"));
    serde_json::from_str(&run.stdout).unwrap()
}

#[test]
fn a_plain_router_does_not_even_use_its_other_equal_cost_path() {
    let square = network("AB BD AC CD", &[]);
    let delivered = |flags: &str| {
        let both = ["link:A,B", "link:A,C"]
            .map(|link| trace(&square, &format!("--to D --fail {link} {flags}")));
        both.iter()
            .filter(|trace| trace["delivered"]["D"] == 1)
            .count()
    };
    assert_eq!(delivered("--repairing none"), 1);
    assert_eq!(delivered("--repairing A"), 2);
}

#[test]
fn a_path_avoids_a_plain_router_that_does_not_see_a_companion() {
    let keys = ["B repairs=false", "C companion=true"];
    let trace = trace(&network("AB BC AD:5 DC:5", &keys), "--to C");
    assert_eq!(trace["delivered"], json!({"C": 1}));
    assert_eq!(trace["hops"][0]["to"], "D");
}

#[test]
fn a_marker_is_not_sent_to_a_plain_router() {
    let bits =
        |keys: &[&str]| trace(&network("AB BC AD", keys), "--to C,D")["hops"][0]["bits"].clone();
    assert_eq!(bits(&["C backup-egress='D'"]), json!([3, 64]));
    assert_eq!(
        bits(&["C backup-egress='D'", "B repairs=false"]),
        json!([3])
    );
}

#[test]
fn a_bier_te_tunnel_to_a_plain_router_is_proto_1() {
    let file = std::fs::read_to_string(crate::common::fixture("topologies/te-frr.toml")).unwrap();
    let trace = trace(
        &file,
        "--to D,H --fail node:C --strategy tunnel --repairing B",
    );
    assert_eq!(trace["delivered"], json!({"D": 1, "H": 1}));
    let hops = trace["hops"].as_array().unwrap().iter();
    let protos: BTreeSet<_> = hops
        .map(|hop| &hop["wire"].as_str().unwrap()[18..20])
        .collect();
    assert_eq!(protos, BTreeSet::from(["01", "04"]));
}
