//! From the totals of each failure to the result, with broken promises grouped by cause.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::PoisonError;

use bierguard_spf::model::{RouterIx, Target};
use rayon::prelude::*;

use super::tally::{Fault, Tally};
use super::{Breach, Example, FailureReport, Finding, Run, Verification, lock};
use crate::forward::Discard;
use crate::sim::{DropCause, Failure, Outcome, Scenario, Simulation, Trace};

/// How many entropies are tried for one that makes the same equal-cost choices as the case.
const ENTROPIES: u32 = 4096;

pub(super) fn conclude(mut run: Run) -> Verification {
    let tallies: Vec<Tally> = std::mem::take(&mut run.tallies)
        .into_iter()
        .map(|tally| tally.into_inner().unwrap_or_else(PoisonError::into_inner))
        .collect();
    let mut result = Verification {
        findings: group(&run, &tallies),
        footprint: std::mem::take(&mut lock(&run.footprint)),
        unserved: std::mem::take(&mut lock(&run.unserved)),
        ..Verification::default()
    };
    for (scenario, tally) in run.scenarios.iter().zip(tallies) {
        result.counts += tally.counts;
        result.backup_egresses += tally.stand_ins;
        result.stretch += tally.stretch;
        result.redundant_copies += tally.redundant_copies;
        result.extra_header_bytes += tally.extra_header_bytes;
        let Tally {
            counts,
            hit,
            repairers,
            repair_links,
            waypoints,
            ..
        } = tally;
        if let [failure] = scenario.failures[..] {
            result.failures.push(FailureReport {
                failure,
                counts,
                hit,
                cut_off: cut_off(&run, scenario),
                repairers,
                repair_links,
                waypoints,
            });
        }
    }
    result
}

/// The routers that lose their path from the largest part of the network.
fn cut_off(run: &Run, scenario: &Scenario) -> Vec<RouterIx> {
    let intact = &run.scenarios[0];
    if std::sync::Arc::ptr_eq(&scenario.reach, &intact.reach) {
        return Vec::new();
    }
    let live = || {
        run.simulation
            .network()
            .router_ixs()
            .filter(|&router| !scenario.is_dead(router))
    };
    let mut sizes = vec![0; live().count() + 1];
    live().for_each(|router| sizes[scenario.reach.part(router) as usize] += 1);
    // A network may have several parts to begin with; only that with the failure counts.
    let is_near = |router: &RouterIx| {
        let near = match scenario.failures[0] {
            Failure::Router(at) | Failure::Port(_, at) => at,
            Failure::Link(link) => run.simulation.network().links[link.index()].routers[0],
        };
        intact.has_path(*router, near)
    };
    let largest = live()
        .filter(is_near)
        .max_by_key(|&router| (sizes[scenario.reach.part(router) as usize], Reverse(router)));
    largest
        .map(|from| {
            live()
                .filter(|&to| intact.has_path(from, to) && !scenario.has_path(from, to))
                .collect()
        })
        .unwrap_or_default()
}

fn group(run: &Run, tallies: &[Tally]) -> Vec<Finding> {
    let singles = tallies
        .par_iter()
        .zip(&run.scenarios)
        .flat_map_iter(|(tally, scenario)| {
            tally.faults.iter().map(move |(&fault, cases)| {
                let (example, cause) = reproduce(run.simulation, scenario, fault, &cases.example);
                Finding {
                    breach: fault.0,
                    cause,
                    cases: cases.count,
                    failures: scenario.failures.clone(),
                    example,
                }
            })
        });
    let mut singles: Vec<_> = singles.collect();
    singles.sort_by_key(|finding| Reverse(finding.cases));
    let mut groups: BTreeMap<_, Finding> = BTreeMap::new();
    for single in singles {
        groups
            .entry((single.breach, single.cause.clone()))
            .and_modify(|group| {
                group.cases += single.cases;
                group.failures.extend(&single.failures);
            })
            .or_insert(single);
    }
    let mut findings: Vec<_> = groups.into_values().collect();
    findings.sort_by_key(|finding| {
        (
            finding.example.failure.is_some(),
            finding.breach,
            Reverse(finding.cases),
        )
    });
    findings
}

/// The example with an entropy under which a trace shows the breach, and the cause that it shows.
fn reproduce(
    simulation: &Simulation,
    scenario: &Scenario,
    fault: Fault,
    example: &Example,
) -> (Example, String) {
    let example = example.clone();
    let when = match example.failure {
        None => "with no failure",
        Some(Failure::Router(_)) => "when a router fails",
        Some(_) => "when a link fails",
    };
    for entropy in (example.entropy..)
        .take(ENTROPIES as usize)
        .map(|entropy| entropy & 0xF_FFFF)
    {
        let flow = simulation.flow_on(example.from, &example.target, entropy, example.tree);
        let trace = simulation.trace_in(&flow, scenario);
        let outcome = simulation.judge_in(&flow, scenario, &trace.delivered, trace.looped);
        if let Some(cause) = cause(simulation, fault, &example, &trace, &outcome) {
            return (Example { entropy, ..example }, format!("{when}, {cause}"));
        }
    }
    (
        example,
        format!(
            "{when}, on equal-cost choices that few entropies make; the example may not show it"
        ),
    )
}

/// The cause in words; `None` if this trace does not show the fault.
fn cause(
    simulation: &Simulation,
    (breach, dropped): Fault,
    example: &Example,
    trace: &Trace,
    outcome: &Outcome,
) -> Option<String> {
    let visits = || {
        let hops = trace.hops.iter().map(|hop| (hop.adjacency.to, &hop.visit));
        hops.chain([(example.from, &trace.ingress)])
    };
    let substituted = visits().any(|(_, visit)| !visit.substituted.is_empty());
    let meant = match &example.target {
        Target::Receivers(receivers) => receivers.clone(),
        Target::Bits(_) => Vec::from_iter(outcome.lost.iter().copied()),
    };
    let mut drops = visits().flat_map(|(at, visit)| {
        let (reasons, meant) = (visit.discarded.iter(), &meant);
        reasons.map(move |&reason| simulation.drop_cause(at, reason, meant))
    });
    let for_dead_router = matches!((example.failure, &example.target), (Some(Failure::Router(dead)), Target::Receivers(to)) if *to == [dead]);
    let cause = match breach {
        Breach::Looped if !outcome.looped => return None,
        Breach::Looped if for_dead_router => {
            "its own bit passes from neighbour to neighbour until the TTL ends"
        }
        Breach::Looped => "a copy goes round in a circle until the TTL ends",
        Breach::Lost if outcome.lost.is_empty() => return None,
        Breach::Lost if dropped.is_some_and(|wanted| !drops.any(|one| one == wanted)) => {
            return None;
        }
        Breach::Lost => match dropped.or_else(|| drops.min()) {
            Some(DropCause::Discarded(Discard::NeighborDown)) => {
                "a router has no backup that reaches the receiver"
            }
            Some(DropCause::Discarded(Discard::TtlExpired)) if !outcome.looped => {
                "the path has more hops than the TTL allows"
            }
            Some(DropCause::DoesNotRepair) => {
                "the packet is dropped at a router that does not repair"
            }
            Some(cause) => return Some(format!("the packet is dropped: {cause}")),
            None if substituted => "egress protection leaves out the receivers behind the egress",
            None if example.failure.is_some() => "the repair leaves out a receiver",
            None => "no router forwards the packet to the receiver",
        },
        Breach::Duplicated if outcome.duplicated.is_empty() => return None,
        Breach::Duplicated if substituted => {
            "the repair for a primary egress serves a router that is served already"
        }
        Breach::Duplicated if example.failure.is_some() => "a backup path crosses another branch",
        Breach::Duplicated => "two branches reach the same receiver",
        Breach::Stray if outcome.stray.is_empty() => return None,
        Breach::Stray if substituted => {
            "a backup egress delivers for a primary that was owed nothing"
        }
        Breach::Stray => "a router delivers that was owed nothing",
    };
    Some(cause.to_owned())
}
