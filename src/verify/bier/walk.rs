//! Following the routers' answers under one failure, for one receiver.
//!
//! While each router only passes the bit on or drops it, the packet can be lost or loop, but not
//! be duplicated or stray. A depth-first search with memoisation over the answers then tells which,
//! for every ingress and without running a forwarder.

use bierguard_spf::model::{RouterIx, Target};
use smallvec::SmallVec;

use super::MAX_HOPS;
use super::answers::{Answer, first_cause};
use super::paths::{MAX_AFFECTED, Paths};
use crate::forward::Discard;
use crate::sim::{DropCause, Failure};
use crate::verify::tally::Fault;
use crate::verify::{Breach, Example, Run, ScenarioIx};

const EXPIRED: DropCause = DropCause::Discarded(Discard::TtlExpired);

/// Each fault with its number of cases, and an ingress that shows it.
#[derive(Default)]
struct Faults(SmallVec<[(Fault, u64, RouterIx); 2]>);

impl Faults {
    fn add(&mut self, fault: Fault, cases: u64, from: RouterIx) {
        match self.0.iter_mut().find(|known| known.0 == fault) {
            Some((_, count, first)) => (*count, *first) = (*count + cases, from.min(*first)),
            None => self.0.push((fault, cases, from)),
        }
    }
}

/// What can become of a packet at some router, over all equal-cost choices.
#[derive(Clone, Copy, Default)]
struct Fate {
    dropped: Option<DropCause>,
    looped: bool,
    /// The most BIER hops that it makes.
    hops: u32,
}

/// What is known of a router. An entry of an earlier round counts as empty.
#[derive(Clone, Copy, Default)]
struct Entry {
    round: u32,
    /// `None` while it is being followed: to meet it again is a loop.
    fate: Option<Fate>,
    /// Only while the routers upstream are being listed.
    is_listed: bool,
}

pub(super) struct Walker<'a> {
    run: &'a Run<'a>,
    paths: &'a Paths<'a>,
    receiver: RouterIx,
    scenario: ScenarioIx,
    round: u32,
    entries: Vec<Entry>,
    /// The routers being followed, each with its answer and the next hops that are done.
    stack: Vec<(RouterIx, &'a Answer, usize)>,
    /// The most hops of any packet so far.
    pub longest: u32,
}

impl<'a> Walker<'a> {
    pub fn new(run: &'a Run, paths: &'a Paths, receiver: RouterIx) -> Self {
        Self {
            run,
            paths,
            receiver,
            scenario: ScenarioIx::NONE,
            round: 0,
            entries: vec![Entry::default(); run.simulation.network().routers.len()],
            stack: Vec::new(),
            longest: 0,
        }
    }

    /// Counts the cases of a failure that the copies of the `affected` routers meet. False, with
    /// nothing counted, if the answers do not tell.
    pub fn settle(&mut self, scenario: ScenarioIx, affected: &[RouterIx]) -> bool {
        (self.scenario, self.round) = (scenario, self.round + 1);
        let (simulation, failed) = (self.run.simulation, self.run.scenario(scenario));
        let has_backup = simulation.domain().egress_pair(self.receiver).is_some();
        if !self.skip_clear_paths(affected) {
            return false;
        }
        let (mut is_harmless, mut longest) = (true, 0);
        for &at in affected {
            let Some(fate) = self.fate(at) else {
                return false;
            };
            // If this router has no path left, no ingress upstream of it has one.
            let is_cut_off =
                !failed.has_path(at, self.receiver) && simulation.wiring().is_two_way();
            let arrives =
                fate.dropped.is_none() && self.paths.hops_before(at) + fate.hops <= MAX_HOPS;
            is_harmless &= !fate.looped && (arrives || is_cut_off && !has_backup);
            longest = longest.max(self.paths.hops_before(at) + fate.hops);
        }
        // What a backup egress is owed depends on more than the fate of the primary's bit.
        if has_backup && !is_harmless {
            return false;
        }
        let at_once = match is_harmless {
            true => Some(Faults::default()),
            false => self.count_subtrees(affected),
        };
        if at_once.is_some() {
            self.longest = self.longest.max(longest);
        }
        let Some(faults) = at_once.or_else(|| self.count_each(affected)) else {
            return false;
        };
        self.report(faults);
        true
    }

    /// Where a repair ends at a router whose paths miss the failure, they need not be followed. False if
    /// a repair with the last-leg marker can meet the failure again, where the answers do not hold.
    fn skip_clear_paths(&mut self, affected: &[RouterIx]) -> bool {
        for row in affected.iter().filter_map(|&at| self.paths.row(at)) {
            let answer = row.under(self.scenario);
            for &(next, _) in &answer.next {
                match self.paths.hops_if_clear(next, affected) {
                    Some(hops) => {
                        let entry = &mut self.entries[next.index()];
                        entry.round = self.round;
                        entry.fate = Some(Fate {
                            hops,
                            ..Fate::default()
                        });
                    }
                    None if answer.is_marked => return false,
                    None => {}
                }
            }
        }
        true
    }

    /// Counts by the interval labelling, without a look at each ingress. That needs the routers
    /// upstream of each affected one to be a subtree of their own, all with one fate and with a path.
    fn count_subtrees(&mut self, affected: &[RouterIx]) -> Option<Faults> {
        let (paths, failed) = (self.paths, self.run.scenario(self.scenario));
        if affected.len() > MAX_AFFECTED
            || self.run.splits(self.scenario)
            || failed.is_dead(self.receiver)
        {
            return None;
        }
        let dead = failed.failures.iter().filter_map(|failure| match failure {
            Failure::Router(dead) => Some(*dead),
            _ => None,
        });
        let mut faults = Faults::default();
        for &at in affected {
            let (fate, subtree) = (self.fate(at)?, paths.upstream_interval(at)?);
            let others = affected.iter().copied().filter(|&other| other != at);
            let is_shared = others
                .chain(dead.clone())
                .any(|other| subtree.contains(&paths.number_of(other)));
            let may_expire = paths.hops_before(at) + fate.hops > MAX_HOPS;
            if is_shared || fate.looped || may_expire && fate.dropped != Some(EXPIRED) {
                return None;
            }
            if fate.dropped.is_some() {
                let cases = subtree.end() - subtree.start() + 1;
                faults.add((Breach::Lost, fate.dropped), cases.into(), at);
            }
        }
        Some(faults)
    }

    fn count_each(&mut self, affected: &[RouterIx]) -> Option<Faults> {
        let (failed, mut faults) = (self.run.scenario(self.scenario), Faults::default());
        for from in self.upstream_of(affected) {
            if failed.is_dead(from) {
                continue;
            }
            let fate = self.fate(from)?;
            let expired = (fate.hops > MAX_HOPS && !fate.looped).then_some(EXPIRED);
            let cause = first_cause(fate.dropped, expired);
            if (cause.is_some() || fate.looped) && failed.has_path(from, self.receiver) {
                faults.add((Breach::Lost, cause), 1, from);
            }
            match fate.looped {
                true => faults.add((Breach::Looped, None), 1, from),
                false => self.longest = self.longest.max(fate.hops),
            }
        }
        Some(faults)
    }

    fn report(&self, faults: Faults) {
        let (failed, receiver) = (self.run.scenario(self.scenario), self.receiver);
        for (fault, cases, from) in faults.0 {
            let example = || Example {
                failure: failed.failures.first().copied(),
                from,
                target: Target::Receivers(vec![receiver]),
                entropy: 0,
                tree: Default::default(),
            };
            let rank = (receiver.index(), from.index());
            let mut tally = self.run.tally(self.scenario);
            tally.add_cases(fault, cases, [receiver], rank, example);
        }
    }

    /// The routers that deliver with no failure and whose packets can reach one of `routers`, and
    /// those themselves.
    pub fn upstream_of(&mut self, routers: &[RouterIx]) -> Vec<RouterIx> {
        let mut upstream = routers.to_vec();
        let mut next = 0;
        for at in routers {
            self.entries[at.index()].is_listed = true;
        }
        while let Some(&at) = upstream.get(next) {
            next += 1;
            for &sender in self.paths.senders(at) {
                let is_listed = &mut self.entries[sender.index()].is_listed;
                if self.paths.delivers(sender) && !std::mem::replace(is_listed, true) {
                    upstream.push(sender);
                }
            }
        }
        for at in &upstream {
            self.entries[at.index()].is_listed = false;
        }
        upstream
    }

    /// `None` if some router on the way does more than pass the bit on or drop it.
    fn fate(&mut self, from: RouterIx) -> Option<Fate> {
        self.stack.clear();
        self.enter(from)?;
        while let Some((at, answer, done)) = self.stack.last_mut() {
            let (at, answer) = (*at, *answer);
            if let Some(&(next, _)) = answer.next.get(*done) {
                *done += 1;
                self.enter(next)?;
                continue;
            }
            self.stack.pop();
            let mut fate = Fate {
                dropped: answer.dropped,
                ..Fate::default()
            };
            for (next, _) in &answer.next {
                let Some(onward) = self.entries[next.index()].fate else {
                    fate.looped = true;
                    continue;
                };
                fate.dropped = first_cause(fate.dropped, onward.dropped);
                fate.looped |= onward.looped;
                fate.hops = fate.hops.max(onward.hops + 1);
            }
            self.entries[at.index()].fate = Some(fate);
        }
        self.entries[from.index()].fate
    }

    /// Starts to follow a router, unless that has been done in this round.
    fn enter(&mut self, at: RouterIx) -> Option<()> {
        let entry = &mut self.entries[at.index()];
        if std::mem::replace(&mut entry.round, self.round) == self.round {
            return Some(());
        }
        entry.fate = None;
        match self.paths.row(at).map(|row| row.under(self.scenario)) {
            Some(answer) if answer.is_irregular || answer.delivers != (at == self.receiver) => {
                return None;
            }
            Some(answer) => self.stack.push((at, answer, 0)),
            None => {
                let simulation = self.run.simulation;
                entry.fate = Some(Fate {
                    dropped: Some(simulation.drop_cause(at, Discard::NoRoute, &[self.receiver])),
                    ..Fate::default()
                });
            }
        }
        Some(())
    }
}
