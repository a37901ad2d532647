//! The delivery promise under every single failure, checked with the real forwarder.
//!
//! ```
//! use bierguard::sim::Simulation;
//! use bierguard::spf::{Domain, Protection, Underlay};
//!
//! let network = bierguard::input::topology::parse(
//!     r#"router = [{ name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }, { name = "C", bfr-id = 3 }]
//!        link = [{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["C", "A"] }]"#,
//! )?;
//! let (underlay, sub_domain) = (Underlay::new(&network), &network.sub_domains[0]);
//! let domain = Domain::new(&underlay, sub_domain, sub_domain.bsls()[0], Protection::default());
//! let result = bierguard::verify::verify(&Simulation::new(domain), &Default::default(), &|_, _| ())?;
//! assert!(result.counts.is_kept() && result.failures.len() == 6);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bier;
mod coverage;
mod findings;
mod flows;
mod progress;
mod report;
mod states;
mod tally;
mod te;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bierguard_spf::model::{LinkIx, Mode, RouterIx};
use bierguard_spf::{Adjacency, ProtectionType};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use report::{
    Breach, Counts, Example, FailureReport, Finding, Scope, Spread, StandIns, Verification,
};

use crate::sim::{Failure, Footprint, Scenario, Simulation};
use progress::Progress;
use states::States;
use tally::Tally;

/// Each thread reserves address space, which a small network should not need on a large machine.
const ROUTERS_PER_THREAD: usize = 16;

/// What to try besides the cases that always are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// BIER-TE without flows in the input: the number of trees to random receivers.
    pub samples: usize,
    /// Chooses those trees.
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            samples: 200,
            seed: 0,
        }
    }
}

/// The threads could not be started.
#[derive(Debug, thiserror::Error)]
#[error("cannot start the threads that verify")]
pub struct Error(#[source] rayon::ThreadPoolBuildError);

/// Tries every single failure, on all cores. Under link protection routers do not fail.
///
/// `progress` is called now and then with the work that is done and its total.
pub fn verify(
    simulation: &Simulation,
    options: &Options,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Verification, Error> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let useful = simulation.network().routers.len() / ROUTERS_PER_THREAD + 1;
    let pool = rayon::ThreadPoolBuilder::new()
        // With 0 rayon decides, and honours its environment variable.
        .num_threads(if useful < cores { useful } else { 0 })
        .build()
        .map_err(Error)?;
    Ok(pool.install(|| {
        let mut run = Run::new(simulation, progress);
        let flows = (simulation.domain().sub_domain().mode == Mode::Te)
            .then(|| flows::Flows::new(&run, options));
        let checks = flows
            .as_ref()
            .map_or_else(|| bier::steps(&run), flows::Flows::len);
        run.progress.total = (simulation.network().routers.len() + checks) as u64;
        let coverage = run.build_forwarders();
        let scope = match &flows {
            Some(flows) => te::verify(&run, flows),
            None => bier::verify(&run),
        };
        let scope = Scope {
            ingresses: run.ingresses.len(),
            receivers: run.receivers.len(),
            ..scope
        };
        Verification {
            scope,
            coverage,
            ..findings::conclude(run)
        }
    }))
}

/// A thread that panics ends the whole run, so poison says nothing.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A position in [`Run::scenarios`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct ScenarioIx(u32);

impl ScenarioIx {
    /// Nothing has failed.
    const NONE: Self = Self(0);

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// What the threads of one verification share.
struct Run<'a> {
    simulation: &'a Simulation<'a>,
    ingresses: Vec<RouterIx>,
    receivers: Vec<RouterIx>,
    /// No failure, then each single one.
    scenarios: Vec<Scenario>,
    /// By scenario: the pairs of a live ingress and a live receiver that it separates.
    separated: Vec<u64>,
    positions: FxHashMap<Failure, ScenarioIx>,
    states: States,
    tallies: Vec<Mutex<Tally>>,
    footprint: Mutex<Footprint>,
    /// The receivers that some ingress has no route to.
    unserved: Mutex<BTreeSet<RouterIx>>,
    progress: Progress<'a>,
}

impl<'a> Run<'a> {
    fn new(simulation: &'a Simulation<'a>, progress: &'a (dyn Fn(u64, u64) + Sync)) -> Self {
        let (domain, network) = (simulation.domain(), simulation.network());
        let ingresses: Vec<_> = network
            .router_ixs()
            .filter(|&router| domain.bfr(router).is_some())
            .collect();
        let receivers = Vec::from_iter(domain.receivers());
        let mut failures: Vec<_> = network
            .router_ixs()
            .filter(|_| domain.protection().level == ProtectionType::Node)
            .map(Failure::Router)
            .collect();
        for (at, link) in network.links.iter().enumerate() {
            failures.push(Failure::Link(LinkIx::new(at)));
            failures.extend(
                link.routers
                    .iter()
                    .filter(|_| link.routers.len() > 2)
                    .map(|&router| Failure::Port(LinkIx::new(at), router)),
            );
        }

        let (intact, routers) = (
            simulation.scenario(&[]),
            Vec::from_iter(network.router_ixs()),
        );
        let prepare = |failure: &Failure| {
            let mut scenario = simulation.scenario(&[*failure]);
            let live = |routers: &[RouterIx]| {
                Vec::from_iter(
                    routers
                        .iter()
                        .copied()
                        .filter(|&router| !scenario.is_dead(router)),
                )
            };
            let lost = |from: &[RouterIx], to: &[RouterIx]| {
                intact.reach.pairs(from, to) - scenario.reach.pairs(from, to)
            };
            let everyone = live(&routers);
            let splits = lost(&everyone, &everyone) > 0;
            let separated = if splits {
                lost(&live(&ingresses), &live(&receivers))
            } else {
                0
            };
            if !splits {
                // Most failures split nothing, and need no map of their own.
                scenario.reach = Arc::clone(&intact.reach);
            }
            (scenario, separated)
        };
        let (scenarios, separated): (Vec<_>, Vec<_>) = [(intact.clone(), 0)]
            .into_par_iter()
            .chain(failures.par_iter().map(prepare))
            .unzip();
        let positions = failures.into_iter().zip((1..).map(ScenarioIx)).collect();
        let tallies = scenarios.iter().map(|_| Mutex::default()).collect();
        Self {
            simulation,
            ingresses,
            receivers,
            scenarios,
            separated,
            positions,
            states: States::new(network.routers.len()),
            tallies,
            footprint: Mutex::default(),
            unserved: Mutex::default(),
            progress: Progress::new(progress),
        }
    }

    /// Builds every forwarder that is not there yet, and counts the backups of each kind.
    fn build_forwarders(&self) -> BTreeMap<&'static str, u64> {
        let all = Mutex::new(BTreeMap::new());
        (0..self.simulation.network().routers.len())
            .into_par_iter()
            .for_each(|router| {
                let mut own = BTreeMap::new();
                let forwarder = self
                    .simulation
                    .forwarder_with(RouterIx::new(router), |table| {
                        coverage::count(self.simulation.domain(), table, &mut own)
                    });
                if !forwarder.watched_egresses().is_empty() {
                    lock(&self.footprint).watchers.insert(forwarder.router());
                }
                let mut all = lock(&all);
                own.into_iter()
                    .for_each(|(kind, count)| *all.entry(kind).or_default() += count);
                self.progress.step();
            });
        all.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn scenario(&self, scenario: ScenarioIx) -> &Scenario {
        &self.scenarios[scenario.index()]
    }

    /// Whether a failure takes the last path between some live routers.
    fn splits(&self, scenario: ScenarioIx) -> bool {
        let intact = self.scenario(ScenarioIx::NONE);
        !Arc::ptr_eq(&self.scenario(scenario).reach, &intact.reach)
    }

    fn tally(&self, scenario: ScenarioIx) -> MutexGuard<'_, Tally> {
        lock(&self.tallies[scenario.index()])
    }

    /// The single failures that break an adjacency, but for the death of its sender.
    fn breaking(
        &self,
        Adjacency { from, to, link }: Adjacency,
    ) -> impl Iterator<Item = ScenarioIx> {
        let failures = [
            Failure::Router(to),
            Failure::Link(link),
            Failure::Port(link, from),
            Failure::Port(link, to),
        ];
        failures
            .into_iter()
            .filter_map(|failure| self.positions.get(&failure).copied())
    }
}
