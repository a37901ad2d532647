//! What a verification found.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::AddAssign;

use bierguard_spf::Adjacency;
use bierguard_spf::model::{RouterIx, Target};
use bierguard_spf::te::TreeKind;
use serde::Serialize;

use crate::sim::{Failure, Flow, Footprint, Simulation};

/// The delivery promise under every single failure.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verification {
    /// What was tried.
    pub scope: Scope,
    /// Over all failures, and the network with none.
    pub counts: Counts,
    /// One for each failure.
    pub failures: Vec<FailureReport>,
    /// The broken promises by cause, worst first.
    pub findings: Vec<Finding>,
    /// The number of forwarding entries with each kind of backup. In BIER an entry is a router, a
    /// BFER and a next hop; in BIER-TE it is an adjacency.
    pub coverage: BTreeMap<&'static str, u64>,
    /// The cost of a repaired path over that of the path it replaces, from the repairing router on.
    pub stretch: Spread,
    /// For each repair of a packet, the copies beyond the first on its busiest link.
    pub redundant_copies: Spread,
    /// For each copy that a repair sends, its octets of labels and outer header.
    pub extra_header_bytes: Spread,
    /// What the copies need at most, with and without a failure.
    pub footprint: Footprint,
    /// What the backup egresses did.
    pub backup_egresses: StandIns,
    /// The receivers of the [unserved](Scope::unserved) pairs.
    pub unserved: BTreeSet<RouterIx>,
}

/// The cases in which a backup egress does something other than one might hope, within the promise
/// or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StandIns {
    /// It delivered in place of a primary that is alive.
    pub for_live_primary: u64,
    /// It had a path and got nothing, although its primary is dead or cut off.
    pub missed: u64,
}

impl AddAssign for StandIns {
    fn add_assign(&mut self, other: Self) {
        self.for_live_primary += other.for_live_primary;
        self.missed += other.missed;
    }
}

/// What was tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Scope {
    /// The routers that sent.
    pub ingresses: usize,
    /// The routers that can be sent to.
    pub receivers: usize,
    /// BIER-TE: the flows of the input.
    pub given_flows: usize,
    /// BIER-TE: the trees to all receivers.
    pub full_trees: usize,
    /// BIER-TE: the trees to random receivers.
    pub random_trees: usize,
    /// BIER-TE: the Steiner and disjoint trees, tried besides those shortest-path trees.
    pub other_trees: usize,
    /// Pairs of an ingress and a receiver with no route or tree even when nothing has failed.
    pub unserved: u64,
    /// The pairs that have one. A router is no pair with itself.
    pub served: u64,
}

/// Numbers of cases. A case is a failure, a flow and a receiver; in BIER a flow is an ingress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// The receiver had a path and got nothing.
    pub lost: u64,
    /// It got more than one copy.
    pub duplicated: u64,
    /// A router that was owed nothing delivered.
    pub stray: u64,
    /// A copy went round in a circle. In BIER-TE this counts flows.
    pub looped: u64,
    /// The receiver is alive, but the failure took its last path. That breaks no promise.
    pub unreachable: u64,
}

/// The ways to break the promise, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Breach {
    /// See [`Counts::looped`].
    Looped,
    /// See [`Counts::lost`].
    Lost,
    /// See [`Counts::duplicated`].
    Duplicated,
    /// See [`Counts::stray`].
    Stray,
}

/// What one failure does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FailureReport {
    /// The failure.
    pub failure: Failure,
    /// Its cases.
    pub counts: Counts,
    /// The routers at which, or for which, the promise is broken in some case.
    pub hit: BTreeMap<Breach, BTreeSet<RouterIx>>,
    /// The live routers that it cuts off from the largest part of the network.
    pub cut_off: Vec<RouterIx>,
    /// The routers that use a backup.
    pub repairers: BTreeSet<RouterIx>,
    /// The links that their repairs cross, up to where ordinary forwarding takes over.
    pub repair_links: BTreeSet<Adjacency>,
    /// The routers at which their repairs are taken out of an outer BIER packet.
    pub waypoints: BTreeSet<RouterIx>,
}

/// Broken promises with one cause.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// How it is broken.
    pub breach: Breach,
    /// Why, in words.
    pub cause: String,
    /// In how many cases.
    pub cases: u64,
    /// Under which failures, worst first. Empty if it takes none.
    pub failures: Vec<Failure>,
    /// One of the cases.
    pub example: Example,
}

/// A packet that shows a finding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Example {
    /// What has failed.
    pub failure: Option<Failure>,
    /// The ingress.
    pub from: RouterIx,
    /// The receivers or bits.
    pub target: Target,
    /// The entropy that makes the choices which break the promise.
    pub entropy: u32,
    /// In BIER-TE, the kind of tree to the receivers. It is the shortest wherever one shows the finding.
    pub tree: TreeKind,
}

impl Example {
    /// The flow that shows the finding.
    pub fn flow(&self, simulation: &Simulation) -> Flow {
        simulation.flow_on(self.from, &self.target, self.entropy, self.tree)
    }
}

/// The mean and the maximum of some measurements.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spread {
    /// In millionths, so that the sum does not depend on the order in which threads finish.
    sum: u128,
    count: u64,
    max: f64,
}

impl Spread {
    pub(super) fn add(&mut self, value: f64) {
        *self += Self {
            sum: ((value * 1e6) as u64).into(),
            count: 1,
            max: value,
        };
    }

    /// The mean; `None` if nothing was measured.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / 1e6 / self.count as f64)
    }

    /// The maximum; `None` if nothing was measured.
    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }
}

impl AddAssign for Spread {
    fn add_assign(&mut self, other: Self) {
        *self = Self {
            sum: self.sum + other.sum,
            count: self.count + other.count,
            max: self.max.max(other.max),
        };
    }
}

impl Counts {
    /// Whether no promise is broken.
    pub fn is_kept(&self) -> bool {
        self.lost + self.duplicated + self.stray + self.looped == 0
    }

    pub(super) fn of(&mut self, breach: Breach) -> &mut u64 {
        match breach {
            Breach::Looped => &mut self.looped,
            Breach::Lost => &mut self.lost,
            Breach::Duplicated => &mut self.duplicated,
            Breach::Stray => &mut self.stray,
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.lost += other.lost;
        self.duplicated += other.duplicated;
        self.stray += other.stray;
        self.looped += other.looped;
        self.unreachable += other.unreachable;
    }
}
