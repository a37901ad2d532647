//! BIER: every failure, ingress, receiver and equal-cost choice.
//!
//! What a forwarder does with a bit depends on its tables and flags, not on where the packet has
//! been. So each router is asked once with real packets, with no failure and under each failure that
//! its copies meet (`probe`). A repair that hands the packet to a router whose own paths miss the
//! failure is then known to deliver, from every ingress (`paths`). Every other case is sent through
//! the forwarders to its end (`explore`).

mod choices;
mod explore;
mod paths;
mod probe;

use bierguard_codecs::Bit;
use bierguard_spf::model::RouterIx;
use rayon::prelude::*;

use super::{Run, ScenarioIx, Scope, lock};
use explore::Explorer;
use paths::Paths;
use probe::Answers;

pub(super) fn verify(run: &Run) -> Scope {
    let domain = run.simulation.domain();
    for (at, &separated) in run.separated.iter().enumerate() {
        run.tally(ScenarioIx(at as u32)).counts.unreachable = separated;
    }
    let mut unserved = 0;
    for si in domain.sets() {
        let routers = (0..run.simulation.network().routers.len())
            .into_par_iter()
            .map(RouterIx::new);
        let answers: Vec<_> = routers
            .map(|router| Answers::new(run, router, si))
            .collect();
        let bfers = Vec::from_iter(
            domain
                .bfers()
                .filter(|(bit, _)| bit.locate(domain.bsl()).is_some_and(|(set, _)| set == si)),
        );
        unserved += bfers
            .into_par_iter()
            .map(|(bit, receiver)| check(run, &answers, bit, receiver))
            .sum::<u64>();
    }
    let pairs = run.ingresses.len().saturating_sub(1) * run.receivers.len();
    Scope {
        unserved,
        served: pairs as u64 - unserved,
        ..Scope::default()
    }
}

/// Every case of one receiver. Returns the number of ingresses that have no way to it at all.
fn check(run: &Run, answers: &[Answers], bit: Bit, receiver: RouterIx) -> u64 {
    let (underlay, intact) = (
        run.simulation.domain().underlay(),
        run.scenario(ScenarioIx::NONE),
    );
    let paths = Paths::new(run, answers, bit, receiver);
    let unproven = run
        .ingresses
        .iter()
        .copied()
        .filter(|&from| !paths.delivers(from));
    let (suspect, unserved): (Vec<_>, Vec<_>) = unproven.partition(|&from| {
        from == receiver
            || underlay.cost(from, receiver).is_some() && intact.has_path(from, receiver)
    });
    if suspect.is_empty() {
        paths.for_each_unproven(|scenario, repairers| {
            let mut explorer = Explorer::new(run, scenario, bit, receiver);
            if !repairers
                .iter()
                .all(|&from| explorer.only_delivers(from, paths.hops_before(from)))
            {
                explorer.count(paths.upstream_of(repairers));
            }
        });
    } else {
        // Delivery is not proven even without a failure, so no case can be skipped. A promise that is broken with no failure
        // is reported once, not again under each.
        let served = || {
            run.ingresses
                .iter()
                .copied()
                .filter(|from| unserved.binary_search(from).is_err())
        };
        if Explorer::new(run, ScenarioIx::NONE, bit, receiver).count(served()) {
            (1..run.scenarios.len() as u32).for_each(|scenario| {
                _ = Explorer::new(run, ScenarioIx(scenario), bit, receiver).count(served())
            });
        }
    }
    if !unserved.is_empty() {
        lock(&run.unserved).insert(receiver);
    }
    run.step();
    unserved.len() as u64
}
