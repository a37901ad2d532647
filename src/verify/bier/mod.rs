//! BIER: every failure, ingress, receiver and equal-cost choice.
//!
//! What a forwarder does with a bit depends on its tables and flags, not on where the packet has
//! been. So each router is asked once with real packets, with no failure and under each failure that
//! its copies meet (`probe`). Each receiver and failure is then settled by the cheapest method that
//! is exact:
//!
//! 1. A repair that hands the packet to a router whose own paths miss the failure delivers, from
//!    every ingress (`paths`).
//! 2. While the routers only pass the bit on or drop it, their answers are followed (`walk`).
//! 3. Any other case is sent through the forwarders to its end (`explore`).

mod answers;
mod choices;
mod explore;
mod masks;
mod paths;
mod probe;
mod walk;

use bierguard_codecs::Bit;
use bierguard_spf::model::RouterIx;
use rayon::prelude::*;

use super::{Run, ScenarioIx, Scope, lock};
use answers::Answers;
use explore::Explorer;
use paths::Paths;
use probe::Prober;
use walk::Walker;

/// The TTL at the ingress, and so the most BIER hops that a packet makes.
const MAX_HOPS: u32 = u8::MAX as u32;

/// How often [`verify`] reports progress.
pub(super) fn steps(run: &Run) -> usize {
    let simulation = run.simulation;
    simulation.domain().sets().count() * simulation.network().routers.len() + run.receivers.len()
}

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
            .map(|router| Prober::new(run, router, si).answers())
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
    let explorer = |scenario| Explorer::new(run, scenario, bit, receiver);
    let paths = Paths::new(run, answers, bit, receiver);
    let mut walker = Walker::new(run, &paths, receiver);
    paths.for_each_unproven(|scenario, affected| {
        if !walker.settle(scenario, affected) {
            let mut explorer = explorer(scenario);
            let is_safe = |&at: &RouterIx| explorer.is_safe(at, paths.hops_before(at));
            if !affected.iter().all(is_safe) {
                explorer.count(walker.upstream_of(affected));
            }
        }
    });
    lock(&run.footprint).add_path(walker.longest);

    let ingresses = run.ingresses.iter().copied();
    let unproven = ingresses.filter(|&from| !paths.delivers(from));
    let (suspect, unserved): (Vec<_>, Vec<_>) = unproven.partition(|&from| {
        from == receiver
            || underlay.cost(from, receiver).is_some() && intact.has_path(from, receiver)
    });
    // A case that is broken with no failure is reported once, not again under each. If it is kept
    // although the answers do not show that, no failure can be skipped.
    let kept = explorer(ScenarioIx::NONE).count(suspect);
    for scenario in (1..run.scenarios.len() as u32).take_while(|_| !kept.is_empty()) {
        explorer(ScenarioIx(scenario)).count(kept.iter().copied());
    }
    if !unserved.is_empty() {
        lock(&run.unserved).insert(receiver);
    }
    run.progress.step();
    unserved.len() as u64
}
