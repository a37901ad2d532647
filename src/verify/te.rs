//! Verifying BIER-TE: each flow under each failure that one of its copies meets.
//!
//! The simulation is incremental. A flow is traced once with no failure: the baseline. Under a
//! failure it is traced again only from the routers that wrote the affected copies. That second
//! trace stops wherever a copy equals one of the baseline that has no failure downstream, since the
//! rest of the branch is then known. Only the difference in deliveries is judged.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock};

use bierguard_spf::model::{Cost, RouterIx, Target};
use bierguard_spf::te::TreeKind;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::flows::{Flows, Trial};
use super::{Example, Run, ScenarioIx, Scope, lock};
use crate::sim::{Flow, Hop, Outcome, Start, Trace, hops_at};

/// How a failure changes what becomes of one copy.
#[derive(Default)]
struct Change {
    /// The deliveries that each router gains or loses.
    deliveries: Vec<(RouterIx, isize)>,
    looped: bool,
}

/// A cache of the changes for copies inside subsets, by failure, router and packet. All ingresses
/// that enter by one S-BFIR send the same copies.
type ChangeCache = Mutex<FxHashMap<(ScenarioIx, RouterIx, Vec<u8>), Arc<OnceLock<Change>>>>;

pub(super) fn verify(run: &Run, flows: &Flows) -> Scope {
    let cache = ChangeCache::default();
    let check = |(position, trial): (usize, &Trial)| {
        let Trial {
            from,
            target,
            entropy,
            tree,
        } = trial;
        let is_full = target.is_none() && *tree == TreeKind::Shortest;
        let cache = is_full.then_some(&cache);
        // Unserved pairs are not counted for other trees: the full trees already count them.
        let counts = is_full || flows.scope.given_flows > 0;
        let target = target.clone().unwrap_or_else(|| {
            Target::Receivers(
                run.receivers
                    .iter()
                    .copied()
                    .filter(|to| to != from)
                    .collect(),
            )
        });
        let flow = run.simulation.flow_on(*from, &target, *entropy, *tree);
        FlowCheck {
            cache,
            tree: *tree,
            ..FlowCheck::new(run, &flow, &target, position)
        }
        .check();
        run.progress.step();
        if !counts {
            return (0, 0);
        }
        lock(&run.unserved).extend(&flow.unserved);
        let served = flow.receivers.difference(&flow.unserved);
        (served.filter(|to| *to != from).count(), flow.unserved.len())
    };
    let pairs = flows.list.par_iter().enumerate().map(check);
    let (served, unserved) = pairs.reduce(|| (0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
    Scope {
        served: served as u64,
        unserved: unserved as u64,
        ..flows.scope
    }
}

/// One flow, and its trace with no failure.
struct FlowCheck<'a> {
    run: &'a Run<'a>,
    flow: &'a Flow,
    target: &'a Target,
    tree: TreeKind,
    position: usize,
    cache: Option<&'a ChangeCache>,
    baseline: Trace,
    /// These four are by hop: the hops that its receiver sent, the length of the longest branch
    /// after it, the lowest TTL from it on, and the cost from the ingress to its end.
    children: Vec<Vec<usize>>,
    height: Vec<u8>,
    lowest_ttl: Vec<u8>,
    cost: Vec<Cost>,
    /// The hops on each link, by sender and receiver.
    between: FxHashMap<(RouterIx, RouterIx), Vec<usize>>,
}

impl<'a> FlowCheck<'a> {
    fn new(run: &'a Run, flow: &'a Flow, target: &'a Target, position: usize) -> Self {
        let baseline = run
            .simulation
            .trace_in(flow, run.scenario(ScenarioIx::NONE));
        let len = baseline.hops.len();
        let (mut children, mut height, mut between) = (
            vec![Vec::new(); len],
            vec![0u8; len],
            FxHashMap::<_, Vec<_>>::default(),
        );
        let mut lowest_ttl = Vec::from_iter(baseline.hops.iter().map(Hop::ttl));
        for (at, hop) in baseline.hops.iter().enumerate().rev() {
            between
                .entry((hop.adjacency.from, hop.adjacency.to))
                .or_default()
                .push(at);
            if let Some(parent) = hop.parent {
                children[parent].push(at);
                height[parent] = height[parent].max(height[at].saturating_add(1));
                lowest_ttl[parent] = lowest_ttl[parent].min(lowest_ttl[at]);
            }
        }
        Self {
            run,
            flow,
            target,
            position,
            tree: TreeKind::Shortest,
            cache: None,
            cost: baseline.costs(run.simulation.domain().underlay()),
            baseline,
            children,
            height,
            lowest_ttl,
            between,
        }
    }

    fn check(&self) {
        *lock(&self.run.footprint) += self.run.simulation.footprint(&self.baseline);
        let outcome = self.run.simulation.judge_in(
            self.flow,
            self.run.scenario(ScenarioIx::NONE),
            &self.baseline.delivered,
            self.baseline.looped,
        );
        if !outcome.is_kept() {
            // A flow that is broken with no failure is reported once, not again under each failure.
            return self.count(ScenarioIx::NONE, &outcome);
        }
        let mut broken_hops: BTreeMap<ScenarioIx, Vec<usize>> = BTreeMap::new();
        for (at, hop) in self.baseline.hops.iter().enumerate() {
            self.run
                .breaking(hop.adjacency)
                .for_each(|scenario| broken_hops.entry(scenario).or_default().push(at));
        }
        broken_hops.retain(|&scenario, _| !self.run.scenario(scenario).is_dead(self.flow.from));
        broken_hops
            .into_iter()
            .for_each(|(scenario, broken)| self.check_failure(scenario, &broken));
    }

    fn count(&self, scenario: ScenarioIx, outcome: &Outcome) {
        let failure = self.run.scenario(scenario).failures.first().copied();
        let example = || Example {
            failure,
            from: self.flow.from,
            target: self.target.clone(),
            entropy: self.flow.entropy,
            tree: self.tree,
        };
        // The example to show is a shortest-path tree if possible, and has few receivers.
        let size = match self.tree {
            TreeKind::Shortest => self.flow.receivers.len(),
            _ => self.flow.receivers.len() + self.run.receivers.len(),
        };
        self.run
            .tally(scenario)
            .add(outcome, None, None, (size, self.position), example);
    }

    /// A hop and those that led to it, last first.
    fn back_from(&self, at: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(at), |&at| self.baseline.hops[at].parent)
    }

    fn check_failure(&self, scenario: ScenarioIx, broken: &[usize]) {
        let hops = &self.baseline.hops;
        // Trace again from the router that wrote the BIER header, not from one that only switched
        // labels.
        let written = |&at: &usize| self.back_from(at).find(|&at| !hops[at].is_switched);
        let senders: BTreeSet<_> = broken
            .iter()
            .filter_map(written)
            .map(|at| {
                hops[at]
                    .parent
                    .map_or(Start::Branch(hops[at].branch), Start::Hop)
            })
            .collect();
        let is_covered = |at: usize| {
            senders.contains(&Start::Branch(hops[at].branch))
                || self
                    .back_from(at)
                    .skip(1)
                    .any(|above| senders.contains(&Start::Hop(above)))
        };
        let topmost = senders
            .iter()
            .filter(|sender| !sender.hop().is_some_and(is_covered));
        let affected: BTreeSet<_> = broken.iter().flat_map(|&at| self.back_from(at)).collect();

        let (mut deliveries, mut looped) = (BTreeMap::<RouterIx, isize>::new(), false);
        for &sender in topmost {
            let cached_change = self.cached_change(scenario, sender);
            let change = cached_change.get_or_init(|| self.retrace(scenario, sender, &affected));
            change
                .deliveries
                .iter()
                .for_each(|&(router, count)| *deliveries.entry(router).or_default() += count);
            looped |= change.looped;
        }
        deliveries.retain(|_, count| *count != 0);
        if looped || !deliveries.is_empty() {
            self.judge(scenario, &deliveries, looped);
        }
    }

    fn cached_change(&self, scenario: ScenarioIx, sender: Start) -> Arc<OnceLock<Change>> {
        let hop = sender
            .hop()
            .map(|at| &self.baseline.hops[at])
            .filter(|hop| self.flow.branches[hop.branch].entry.is_some() && hop.udp.is_none());
        let Some((hop, cache)) = hop.zip(self.cache) else {
            return Arc::default();
        };
        let key = (scenario, hop.adjacency.to, hop.wire_without_bfir_id());
        Arc::clone(lock(cache).entry(key).or_default())
    }

    /// Traces again from `sender`. `affected` holds the baseline hops that have the failure on or
    /// downstream of them.
    fn retrace(&self, scenario: ScenarioIx, sender: Start, affected: &BTreeSet<usize>) -> Change {
        let (hops, failed) = (&self.baseline.hops, self.run.scenario(scenario));
        let mut rejoined = Vec::new();
        let is_known = |at: usize, hop: &Hop| {
            let mut same = self
                .between
                .get(&(hop.adjacency.from, hop.adjacency.to))
                .into_iter()
                .flatten()
                .copied();
            let old = same.find(|&old| {
                !affected.contains(&old)
                    && hop.ttl() > self.height[old]
                    && hops[old].is_same_but_for_ttl(hop)
                    && self.is_below(old, sender)
                    && rejoined
                        .iter()
                        .all(|&(_, other)| !self.on_same_path(old, other))
            });
            rejoined.extend(old.map(|old| (at, old)));
            old.is_some()
        };

        let retraced =
            self.run
                .simulation
                .trace_part(self.flow, failed, &self.baseline, sender, is_known);
        let replaced = self.replaced(sender, &rejoined);
        self.measure(scenario, &retraced, sender, &rejoined, &replaced);
        let mut deliveries: BTreeMap<_, _> = retraced
            .delivered
            .iter()
            .map(|(&router, &count)| (router, count as isize))
            .collect();
        replaced
            .iter()
            .for_each(|&(router, _)| *deliveries.entry(router).or_default() -= 1);
        Change {
            deliveries: deliveries
                .into_iter()
                .filter(|&(_, count)| count != 0)
                .collect(),
            looped: retraced.looped,
        }
    }

    fn is_below(&self, at: usize, sender: Start) -> bool {
        match sender {
            Start::Branch(branch) => self.baseline.hops[at].branch == branch,
            Start::Hop(top) => self.back_from(at).any(|other| other == top),
        }
    }

    fn on_same_path(&self, a: usize, b: usize) -> bool {
        self.back_from(a.max(b)).any(|other| other == a.min(b))
    }

    /// The baseline deliveries, each with its cost, that the second trace had to make again.
    fn replaced(&self, sender: Start, rejoined: &[(usize, usize)]) -> Vec<(RouterIx, Cost)> {
        let hops = &self.baseline.hops;
        let (mut open, mut deliveries) = match sender {
            Start::Hop(at) => (vec![at], Vec::new()),
            Start::Branch(branch) => {
                let first = hops
                    .iter()
                    .take_while(|hop| hop.parent.is_none())
                    .zip(0..)
                    .filter(|(hop, _)| hop.branch == branch);
                (
                    first.map(|(_, at)| at).collect(),
                    vec![(self.flow.from, 0); self.baseline.ingress_deliveries[branch]],
                )
            }
        };
        while let Some(at) = open.pop() {
            if rejoined.iter().all(|&(_, old)| old != at) {
                deliveries.extend(std::iter::repeat_n(
                    (hops[at].adjacency.to, self.cost[at]),
                    hops[at].visit.delivered,
                ));
                open.extend(&self.children[at]);
            }
        }
        deliveries
    }

    /// Only the routers whose count changed, and their backup egresses, can break the promise.
    fn judge(&self, scenario: ScenarioIx, change: &BTreeMap<RouterIx, isize>, looped: bool) {
        let domain = self.run.simulation.domain();
        let involved: BTreeSet<_> = change
            .keys()
            .flat_map(|&router| {
                [router]
                    .into_iter()
                    .chain(domain.egress_pair(router).map(|pair| pair.backup_router))
            })
            .collect();
        let count = |router| {
            self.baseline
                .delivered
                .get(router)
                .copied()
                .unwrap_or(0)
                .saturating_add_signed(change.get(router).copied().unwrap_or(0))
        };
        let delivered = involved
            .iter()
            .map(|router| (*router, count(router)))
            .filter(|&(_, count)| count > 0)
            .collect();
        let flow = Flow::owed(
            self.flow.from,
            involved
                .iter()
                .copied()
                .filter(|router| {
                    self.flow.receivers.contains(router) && !self.flow.unserved.contains(router)
                })
                .collect(),
        );
        let outcome =
            self.run
                .simulation
                .judge_in(&flow, self.run.scenario(scenario), &delivered, looped);
        let mut tally = self.run.tally(scenario);
        tally.counts.unreachable += outcome.unreachable.len() as u64;
        tally.add_stand_ins(&outcome, self.run.scenario(scenario));
        drop(tally);
        self.count(scenario, &outcome);
    }

    /// Records the repair's routers, links, extra header bytes and path stretch.
    fn measure(
        &self,
        scenario: ScenarioIx,
        retraced: &Trace,
        sender: Start,
        rejoined: &[(usize, usize)],
        replaced: &[(RouterIx, Cost)],
    ) {
        let (cost, start) = (
            retraced.costs(self.run.simulation.domain().underlay()),
            sender.hop().map_or(0, |at| self.cost[at]),
        );
        let offset = sender.hop().map_or(0, |_| cost[0]);
        let is_new = |hop: &Hop| {
            !self
                .between
                .contains_key(&(hop.adjacency.from, hop.adjacency.to))
        };
        let plain = self.run.simulation.plain_len();
        let sent = &retraced.hops[usize::from(sender.hop().is_some())..];

        let mut footprint = self.run.simulation.footprint(retraced);
        for &(at, old) in rejoined.iter().filter(|_| !retraced.looped) {
            let onward = self.baseline.hops[old].ttl() - self.lowest_ttl[old];
            footprint.add_path(hops_at(retraced.hops[at].ttl()) + u32::from(onward));
        }
        self.run
            .tally(scenario)
            .waypoints
            .extend(&footprint.waypoints);
        *lock(&self.run.footprint) += footprint;

        let mut tally = self.run.tally(scenario);
        for hop in sent.iter().filter(|hop| hop.repairs.is_some()) {
            tally.repairers.insert(hop.adjacency.from);
            tally
                .extra_header_bytes
                .add((hop.wire.len() - plain) as f64);
        }
        tally.repair_links.extend(
            sent.iter()
                .filter(|hop| hop.repairs.is_some() || is_new(hop))
                .map(|hop| hop.adjacency),
        );
        tally.add_repair(sent.iter().map(|hop| hop.adjacency).collect());
        // Stretch is measured at the receivers of the second trace and where it rejoins the
        // baseline. Receivers behind such a point are not measured again.
        let cost_before: FxHashMap<_, _> = replaced.iter().copied().collect();
        let delivering = (0..retraced.hops.len())
            .filter(|&at| retraced.hops[at].visit.delivered > 0)
            .filter_map(|at| Some((at, *cost_before.get(&retraced.hops[at].adjacency.to)?)));
        for (at, before) in delivering.chain(rejoined.iter().map(|&(at, old)| (at, self.cost[old])))
        {
            let (before, after) = (before - start, cost[at] - offset);
            if before > 0 && after != before {
                tally.stretch.add(after as f64 / before as f64);
            }
        }
    }
}
