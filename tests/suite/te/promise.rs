//! The delivery promise on random networks and trees, under every single failure.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use bierguard::codecs::Bit;
use bierguard::sim::{Failure, Flow, Outcome, Simulation};
use bierguard::spf::model::{Forward, Network, RouterIx, TeAction, TeAdjacency};
use bierguard::spf::plan::{Limits, plan};
use bierguard::spf::te::{Constraints, TreeKind};
use bierguard::spf::{Procedure, Protection, ProtectionType, Strategy, Underlay};
use bierguard::verify::{Options, verify};
use fastrand::Rng;

use super::by_hand::by_hand;
use crate::networks::{Features, Random, planned, seeds, simulate, single_failures};

/// A random tree over adjacencies with a bit each, with a random half of its routers as receivers.
fn any_tree(simulation: &Simulation, from: RouterIx, rng: &mut Rng) -> Flow {
    let set = &simulation.domain().te_sets()[0];
    let (mut reached, mut bits) = (BTreeSet::from([from]), Vec::<Bit>::new());
    for _ in 0..rng.usize(1..set.routers().len()) {
        let open: Vec<_> = set
            .arcs()
            .iter()
            .filter(|arc| reached.contains(&arc.from) && !reached.contains(&arc.to()))
            .collect();
        let arc = open[rng.usize(..open.len())];
        reached.insert(arc.to());
        bits.push(arc.bit);
    }
    bits.extend(
        reached
            .into_iter()
            .filter(|_| rng.bool())
            .filter_map(|router| set.decap(router)),
    );
    simulation.flow_with(from, &bits, 0)
}

/// A tree to all receivers and one to a third of them, each of any kind.
pub fn built_trees(simulation: &Simulation, from: RouterIx, rng: &mut Rng) -> Vec<Flow> {
    use TreeKind::{FirstDisjoint, SecondDisjoint, Shortest, Steiner};
    let all = simulation.domain().receivers();
    let flow = |one_in| {
        let mut constraints = Constraints::default();
        constraints.entropy = rng.u32(..1 << 20);
        constraints.kind = [Shortest, Steiner, FirstDisjoint, SecondDisjoint][rng.usize(..4)];
        let receivers = all.iter().copied().filter(|_| rng.u8(..one_in) == 0);
        simulation.flow_to(from, receivers, &constraints)
    };
    [1, 3].map(flow).into()
}

/// Holds trees from a few ingresses against the model's own judge, under every failure. Returns how often
/// a backup egress stood in for a primary that the failure did not touch.
fn keeps_promise(seed: u64, net: &Random, network: &Network, ingresses: usize) -> usize {
    let (rng, protection, mut far) = (&mut Rng::with_seed(seed), variant(seed), 0);
    let has_gap = LazyCell::new(|| net.has_overload_gap(network));
    simulate(network, protection, |simulation| {
        let domain = simulation.domain();
        let bfrs = network.router_ixs().filter(|&at| domain.bfr(at).is_some());
        let from = rng.choose_multiple(bfrs, ingresses).into_iter();
        let flows = Vec::from_iter(from.flat_map(|from| built_trees(&simulation, from, rng)));
        let paths = flows.iter().map(|flow| simulation.trace(flow, &[]).hops);
        let paths = Vec::from_iter(paths);
        for failure in single_failures(network) {
            if protection.level == ProtectionType::Link && matches!(failure, Failure::Router(_)) {
                continue;
            }
            for (flow, hops) in flows.iter().zip(&paths) {
                let is_met = hops.iter().any(|hop| failure.breaks(hop.adjacency));
                if !is_met || failure == Failure::Router(flow.from) {
                    continue;
                }
                let trace = simulation.trace(flow, &[failure]);
                let breach = net.breach(domain, flow, failure, &trace.delivered);
                let outcome = simulation.judge(flow, &[failure], &trace);
                let is_gap = || breach.is_some_and(|(kind, _)| kind == "lost") && *has_gap;
                assert!(
                    outcome.is_kept() == breach.is_none() && (breach.is_none() || is_gap()),
                    "seed {seed}, {failure:?}: {breach:?}\n{flow:?}\n{outcome:?}\n{}",
                    net.toml
                );
                let is_far = |(primary, _): &&(RouterIx, _)| matches!(failure, Failure::Router(dead) if dead != *primary);
                far += outcome.replaced.iter().filter(is_far).count();
            }
        }
    });
    far
}

#[test]
fn exact_keeps_it_with_any_bits_and_trees() {
    let far = seeds(96).map(|seed| {
        let features = Features {
            backup_egresses: seed % 4 != 3,
            labels: false,
            ..Features::of(seed)
        };
        let net = Random::new(seed, features);
        keeps_promise(seed, &net, &by_hand(seed, &net), 4)
    });
    assert!(far.sum::<usize>() > 0);
}

#[test]
fn exact_keeps_it_with_backup_egresses_in_subsets() {
    let far = seeds(16).map(|seed| {
        let features = Features {
            backup_egresses: true,
            labels: false,
            ..Features::of(seed)
        };
        let net = Random::sized(seed, features, 16..26);
        let mut limits = Limits::new(64.try_into().unwrap());
        limits.share_bits = seed % 3 == 0;
        let network = net.network();
        // Egresses that back each other up in a long chain fit no subset.
        if plan(&Underlay::new(&network), &network.sub_domains[0], limits).is_err() {
            return 0;
        }
        let mut network = planned(&network, 64, limits.share_bits);
        network.sub_domains[0].max_stretch = (seed % 2 == 0).then_some(1.1);
        keeps_promise(seed, &net, &network, 3)
    });
    assert!(far.sum::<usize>() > 0);
}

/// The outcome of each flow under each failure that the protection level is for.
pub fn outcomes(
    network: &Network,
    protection: Protection,
    mut flows: impl FnMut(&Simulation, RouterIx) -> Vec<Flow>,
    mut check: impl FnMut(&Flow, Failure, Outcome),
) {
    simulate(network, protection, |simulation| {
        let can_send = |&from: &RouterIx| {
            simulation.domain().bfr(from).is_some()
                && simulation.domain().underlay().is_transit(from)
        };
        for flow in network
            .router_ixs()
            .filter(can_send)
            .flat_map(|from| flows(&simulation, from))
        {
            let applies = |failure: &Failure| {
                *failure != Failure::Router(flow.from)
                    && (protection.level == ProtectionType::Node
                        || !matches!(failure, Failure::Router(_)))
            };
            for failure in single_failures(network).into_iter().filter(applies) {
                check(
                    &flow,
                    failure,
                    simulation.judge(&flow, &[failure], &simulation.trace(&flow, &[failure])),
                );
            }
        }
    });
}

fn variant(seed: u64) -> Protection {
    let mut protection = Protection::default();
    match seed % 5 {
        0 => protection.strategy = Strategy::Tunnel,
        1 => protection.level = ProtectionType::Link,
        2 => protection.separate_copies = seed.is_multiple_of(3),
        _ => {}
    }
    protection
}

fn one_bit_each(seed: u64) -> (Random, Network) {
    let net = Random::new(
        seed,
        Features {
            asymmetric: seed.is_multiple_of(2),
            backup_egresses: true,
            ..Features::default()
        },
    );
    let network = planned(&net.network(), 128, false);
    (net, network)
}

#[test]
fn exact_keeps_the_promise_for_any_tree() {
    let mut replaced = 0;
    for seed in seeds(60) {
        let ((net, network), rng) = (one_bit_each(seed), &mut Rng::with_seed(seed));
        let trees = |simulation: &Simulation, from| {
            (0..3).map(|_| any_tree(simulation, from, rng)).collect()
        };
        outcomes(&network, variant(seed), trees, |flow, failure, outcome| {
            assert!(
                outcome.is_kept(),
                "seed {seed}, {failure:?}, {:?} from {:?}\n{outcome:?}\n{}",
                flow.bits(),
                flow.from,
                net.toml
            );
            replaced += outcome.replaced.len();
        });
    }
    assert!(replaced > 0);
}

#[test]
fn exact_keeps_it_with_shared_bits_lans_and_tunnels() {
    for seed in seeds(64) {
        let net = Random::new(
            seed,
            Features {
                overload: false,
                labels: false,
                ..Features::of(seed)
            },
        );
        let (network, rng) = (planned(&net.network(), 64, true), &mut Rng::with_seed(seed));
        outcomes(
            &network,
            variant(seed),
            |simulation, from| built_trees(simulation, from, rng),
            |flow, failure, outcome| {
                assert!(
                    outcome.is_kept() && flow.unserved.is_empty(),
                    "seed {seed}, {failure:?}, {flow:?}\n{outcome:?}\n{}",
                    net.toml
                );
            },
        );
    }
}

/// Plans large enough for subsets, with routers that are no BFRs, and with more tunnels between any
/// two routers than a plan would have. Every kind of tree is tried, with and without a bound on the stretch.
#[test]
fn exact_keeps_it_with_subsets_and_any_tunnels() {
    let mut with_subsets = 0;
    for seed in seeds(12) {
        let features = Features {
            asymmetric: seed & 1 == 1,
            lans: seed & 2 == 2,
            non_bfrs: true,
            ..Features::default()
        };
        let (net, rng) = (
            Random::sized(seed, features, 5..34),
            &mut Rng::with_seed(seed),
        );
        let mut network = planned(&net.network(), 64, seed % 3 == 0);
        let tunnels = simulate(&network, Protection::default(), |simulation| {
            let sets = simulation.domain().te_sets().iter();
            let spare = sets.filter_map(|set| Some((set.marker()?, set.routers())));
            let tunnel = |(bit, routers): (Bit, &[RouterIx])| {
                let [router, neighbor] = rng
                    .choose_multiple(routers.iter().copied(), 2)
                    .try_into()
                    .ok()?;
                let action = TeAction::Forward(Forward::Routed { neighbor });
                Some(TeAdjacency {
                    router,
                    bit,
                    action,
                })
            };
            Vec::from_iter(spare.filter_map(tunnel))
        });
        let sub_domain = &mut network.sub_domains[0];
        sub_domain.adjacencies.extend(tunnels);
        sub_domain.max_stretch = rng.bool().then_some(1.1);
        with_subsets += usize::from(!sub_domain.subsets.is_empty());
        simulate(&network, variant(seed), |simulation| {
            let mut options = Options::default();
            options.samples = 12;
            let found = verify(&simulation, &options, &|_, _| ()).unwrap();
            assert!(
                found.counts.is_kept(),
                "seed {seed}: {:?}\n{}",
                found.findings,
                net.toml
            );
            assert!(found.scope.other_trees > 0 && found.scope.unserved == 0);
        });
    }
    assert!(with_subsets > 0);
}

#[test]
fn the_drafts_lose_duplicate_and_stray() {
    let mut protection = Protection::default();
    protection.procedure = Procedure::Draft;
    let mut faults = BTreeSet::new();
    for seed in 0..10 {
        let rng = &mut Rng::with_seed(seed);
        outcomes(
            &one_bit_each(seed).1,
            protection,
            |simulation, from| built_trees(simulation, from, rng),
            |_, failure, outcome| {
                let at_router = matches!(failure, Failure::Router(_));
                let kinds = [
                    ("lost", outcome.lost),
                    ("duplicated", outcome.duplicated),
                    ("stray", outcome.stray),
                ];
                faults.extend(
                    kinds
                        .into_iter()
                        .filter(|(_, routers)| !routers.is_empty())
                        .map(|(kind, _)| (kind, at_router)),
                );
            },
        );
    }
    assert_eq!(
        faults.len(),
        6,
        "each kind, under link and under router failures: {faults:?}"
    );
}

#[test]
fn two_failures_never_multiply_a_packet() {
    for seed in seeds(12) {
        let ((_, network), rng) = (one_bit_each(seed), &mut Rng::with_seed(seed));
        simulate(&network, variant(seed), |simulation| {
            let (failures, routers) = (single_failures(&network), network.routers.len());
            let flow = simulation.flow_to(
                RouterIx::new(0),
                network.router_ixs(),
                &Constraints::default(),
            );
            for _ in 0..150 {
                let two = [(); 2].map(|()| failures[rng.usize(1..failures.len())]);
                let trace = simulation.trace(&flow, &two);
                // Each receiver is owed by one copy at a time, and a copy lives for one TTL.
                assert!(
                    trace.hops.len() <= routers * 255,
                    "seed {seed}, {two:?}: {} hops",
                    trace.hops.len()
                );
            }
        });
    }
}
