//! The delivery promise on random networks, under every single failure.

use bierguard::sim::{Failure, Flow, Simulation};
use bierguard::spf::model::RouterIx;
use bierguard::spf::{LfaKinds, Procedure, Protection, ProtectionType, Strategy};
use fastrand::Rng;

use crate::networks::{FAR, Features, Random, seeds, simulate, single_failures};

/// From each ingress, a packet to all and one to about half of the routers.
fn flows(net: &Random, simulation: &Simulation, rng: &mut Rng) -> Vec<Flow> {
    let bfrs = || {
        (0..net.bfr.len())
            .filter(|&n| net.bfr[n])
            .map(RouterIx::new)
    };
    let mut flows = Vec::new();
    // A repair cannot pass back through an overloaded ingress, so there the promise has a gap.
    for from in bfrs().filter(|from| net.transit[from.index()]) {
        flows.push(simulation.flow_to(from, bfrs(), &Default::default()));
        flows.push(simulation.flow_to(from, bfrs().filter(|_| rng.bool()), &Default::default()));
    }
    flows
        .iter_mut()
        .for_each(|flow| flow.entropy = rng.u32(..1 << 20));
    flows
}

/// Calls `check` for each flow under each failure that the protection level is for.
fn every_case(
    seed: u64,
    features: Features,
    protection: Protection,
    mut check: impl FnMut(&Random, &Simulation, &Flow, Failure),
) {
    let net = Random::new(seed, features);
    let network = net.network();
    simulate(&network, protection, |simulation| {
        let flows = flows(&net, &simulation, &mut Rng::with_seed(seed));
        for failure in single_failures(&network) {
            let applies = |flow: &&Flow| {
                failure != Failure::Router(flow.from)
                    && (protection.level == ProtectionType::Node
                        || !matches!(failure, Failure::Router(_)))
            };
            flows
                .iter()
                .filter(applies)
                .for_each(|flow| check(&net, &simulation, flow, failure));
        }
    });
}

fn variant(seed: u64) -> Protection {
    let mut protection = Protection::default();
    match seed % 7 {
        0 => protection.strategy = Strategy::Tunnel,
        1 => (protection.strategy, protection.level) = (Strategy::Tunnel, ProtectionType::Link),
        2 => protection.level = ProtectionType::Link,
        3 => protection.share_copies = true,
        4 => protection.separate_copies = true,
        _ => {}
    }
    protection
}

#[test]
fn exactly_the_receivers_with_a_path_get_exactly_one_copy() {
    for seed in seeds(64) {
        let features = Features {
            backup_egresses: false,
            ..Features::of(seed)
        };
        every_case(
            seed,
            features,
            variant(seed),
            |net, simulation, flow, failure| {
                let trace = simulation.trace(flow, &[failure]);
                let distance = &net.distances(|arc| arc.survives(failure))[flow.from.index()];
                let expected = flow
                    .receivers
                    .iter()
                    .filter(|to| distance[to.index()] < FAR)
                    .map(|&to| (to, 1));
                let context = || format!("seed {seed}, {failure:?}, {flow:?}\n{}", net.toml);
                assert_eq!(trace.delivered, expected.collect(), "{}", context());
                assert!(
                    !trace.looped && simulation.judge(flow, &[failure], &trace).is_kept(),
                    "{}",
                    context()
                );
            },
        );
    }
}

#[test]
fn a_backup_egress_gets_exactly_one_copy() {
    let mut far = 0;
    for seed in seeds(64) {
        let features = Features {
            backup_egresses: true,
            ..Features::of(seed)
        };
        every_case(
            seed,
            features,
            variant(seed),
            |net, simulation, flow, failure| {
                let trace = simulation.trace(flow, &[failure]);
                let outcome = simulation.judge(flow, &[failure], &trace);
                let breach = net.breach(simulation.domain(), flow, failure, &trace.delivered);
                // A backup stays silent for a primary that an overloaded ingress could still reach.
                let is_gap = || {
                    breach.is_some_and(|(kind, _)| kind == "lost")
                        && outcome.lost.len() <= outcome.not_replaced.len()
                        && net.has_overload_gap(simulation.network())
                };
                assert!(
                    outcome.is_kept() == breach.is_none() && (breach.is_none() || is_gap()),
                    "seed {seed}, {failure:?}: {breach:?}\n{flow:?}\n{outcome:?}\n{}",
                    net.toml
                );
                let is_far = |&(primary, _): &(RouterIx, _)| matches!(failure, Failure::Router(dead) if dead != primary);
                far += usize::from(outcome.replaced.iter().any(is_far));
            },
        );
    }
    assert!(far > 0);
}

#[test]
fn without_explicit_paths_exact_still_never_loops() {
    for seed in seeds(32) {
        let mut protection = Protection::default();
        protection.lfa = [LfaKinds::Normal, LfaKinds::Remote][usize::from(seed % 3 == 0)];
        every_case(
            seed,
            Features::of(seed),
            protection,
            |net, simulation, flow, failure| {
                let outcome =
                    simulation.judge(flow, &[failure], &simulation.trace(flow, &[failure]));
                assert!(
                    !outcome.looped && outcome.duplicated.is_empty(),
                    "seed {seed}, {failure:?}, {flow:?}\n{}",
                    net.toml
                );
            },
        );
    }
}

#[test]
fn the_drafts_loop_and_serve_a_backup_egress_twice() {
    let mut protection = Protection::default();
    protection.procedure = Procedure::Draft;
    let (mut looped, mut duplicated) = (0, 0);
    for seed in 0..4 {
        every_case(
            seed,
            Features {
                backup_egresses: true,
                ..Features::default()
            },
            protection,
            |_, simulation, flow, failure| {
                let outcome =
                    simulation.judge(flow, &[failure], &simulation.trace(flow, &[failure]));
                looped += usize::from(outcome.looped);
                duplicated += outcome.duplicated.len();
            },
        );
    }
    assert!(looped > 0 && duplicated > 0);
}
