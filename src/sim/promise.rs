//! The delivery promise: who had to get a packet, and who did.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_spf::model::RouterIx;

use super::{Failure, Flow, Scenario, Simulation, Trace};

/// A trace, checked against the promise.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Routers that were owed a copy and had a path, but got none.
    pub lost: BTreeSet<RouterIx>,
    /// Routers that delivered more than one.
    pub duplicated: BTreeSet<RouterIx>,
    /// Routers that delivered although they were owed nothing.
    pub stray: BTreeSet<RouterIx>,
    /// Some copy went round in a circle.
    pub looped: bool,
    /// Live receivers with no path left. They break no promise.
    pub unreachable: BTreeSet<RouterIx>,
    /// Each primary egress whose backup delivered in its place, with that backup.
    pub replaced: Vec<(RouterIx, RouterIx)>,
    /// Each primary egress that is dead or cut off, with a backup that has a path and got nothing.
    /// That backup is [`lost`](Self::lost) too.
    pub not_replaced: Vec<(RouterIx, RouterIx)>,
}

impl Outcome {
    /// Whether every receiver that still has a path got exactly one copy, and nothing else happened.
    pub fn is_kept(&self) -> bool {
        self.lost.is_empty() && self.duplicated.is_empty() && self.stray.is_empty() && !self.looped
    }
}

impl Simulation<'_> {
    /// Checks what happened to a packet against the promise.
    ///
    /// A router cannot tell a dead link from a dead neighbour. So a backup egress may deliver in
    /// place of a primary that lost a link, and must if the primary is dead or cut off.
    pub fn judge(&self, flow: &Flow, failures: &[Failure], trace: &Trace) -> Outcome {
        self.judge_in(
            flow,
            &self.scenario(failures),
            &trace.delivered,
            trace.looped,
        )
    }

    pub(crate) fn judge_in(
        &self,
        flow: &Flow,
        scenario: &Scenario,
        delivered: &BTreeMap<RouterIx, usize>,
        looped: bool,
    ) -> Outcome {
        let failures = &scenario.failures;
        let is_routed = |router| !flow.unserved.contains(&router);
        let has_path = |router: RouterIx| scenario.has_path(flow.from, router) && is_routed(router);
        let got = |router| delivered.contains_key(&router);

        let mut outcome = Outcome {
            looped,
            ..Outcome::default()
        };
        for &receiver in flow.receivers.iter().filter(|&&receiver| !got(receiver)) {
            let backup = self
                .domain()
                .egress_pair(receiver)
                .map(|pair| pair.backup_router);
            let may_replace = !has_path(receiver)
                || failures
                    .iter()
                    .any(|&failure| self.touches(failure, receiver));
            let must_replace = !has_path(receiver) && is_routed(receiver);
            match backup {
                Some(backup) if may_replace && got(backup) => {
                    outcome.replaced.push((receiver, backup))
                }
                Some(backup) if must_replace && has_path(backup) => _ = outcome.lost.insert(backup),
                _ if has_path(receiver) => _ = outcome.lost.insert(receiver),
                _ => {}
            }
            if must_replace {
                let idle = backup.filter(|&backup| has_path(backup) && !got(backup));
                outcome
                    .not_replaced
                    .extend(idle.map(|backup| (receiver, backup)));
            }
            if !has_path(receiver) && !scenario.is_dead(receiver) {
                outcome.unreachable.insert(receiver);
            }
        }
        for (&router, &count) in delivered {
            if !flow.receivers.contains(&router)
                && !outcome.replaced.iter().any(|&(_, backup)| backup == router)
            {
                outcome.stray.insert(router);
            } else if count > 1 {
                outcome.duplicated.insert(router);
            }
        }
        outcome
    }

    /// Whether the failure takes down an adjacency of `router`.
    fn touches(&self, failure: Failure, router: RouterIx) -> bool {
        match failure {
            Failure::Router(dead) => dead == router,
            Failure::Link(link) | Failure::Port(link, _) => {
                self.network().links[link.index()].routers.contains(&router)
            }
        }
    }
}
