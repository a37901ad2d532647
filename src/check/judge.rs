//! Decides on each arrival: right, a repair, a deviation, or more than the captures can tell.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bierguard_spf::model::RouterIx;

use super::Options;
use super::failures::{Context, Failures, Repaired};
use super::forwarding::{self, Assessment, Missing, any_of, assess};
use super::frames::Span;
use super::header;
use super::links::{Links, Sight, State};
use super::log::{Fault, Log, list};
use super::packet::{Layer, Packet, Role};
use super::receivers::Receivers;
use super::repair::{Loss, Suspect};
use super::report::{Evidence, NoteKind};
use super::rules;
use super::tables::{History, Set, Tables};
use super::timeline::Node;
use super::window::{Arrival, BitsFit, Fit, Judging, Source};

/// How much of one router was judged by its tables.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub forwarded: u64,
    pub sent: u64,
}

/// The judgement of an arrival by one snapshot.
struct Outcome<'c> {
    assessment: Assessment<'c>,
    /// If it is a repair: the neighbours that it avoids, and what would be wrong if they were up.
    repair: Option<(Vec<RouterIx>, Vec<Fault>)>,
    set: Option<Set>,
    is_judged: bool,
}

pub(super) struct Judge<'j, 'a> {
    pub history: &'j History<'a>,
    pub links: &'j Links,
    pub options: &'j Options,
    pub log: Log,
    /// Only these routers are judged, if there are any.
    pub only: BTreeSet<Node>,
    /// How much of a payload every frame has.
    pub payload_limit: usize,
    /// That is enough to tell copies by.
    pub can_match: bool,
    pub failures: Failures,
    pub receivers: Receivers,
    pub counts: BTreeMap<Node, Counts>,
    /// The longest time so far between a packet and a copy of it.
    latency: Option<Duration>,
}

impl Judging for Judge<'_, '_> {
    fn came_unseen(&self, packet: &Packet, layer: &Layer, fit: Fit) -> bool {
        if !self.can_match {
            return true;
        }
        if fit.is_opened && fit.bits > BitsFit::Overlap {
            return false;
        }
        let time = packet.seen.time;
        let Some((tables, router)) = self.router_at(packet.seen.from, time) else {
            return true;
        };
        let unseen = self.unseen_inputs(tables, router, time);
        // Equal-cost paths may split a packet's bits, and bring both parts to one router.
        let is_on_path = |&neighbor: &RouterIx| {
            let domain = tables
                .domain(layer.set?)
                .filter(|domain| domain.te_sets().is_empty())?;
            let bfer = domain.bfer(layer.bits.bits(layer.set?.si).next()?)?;
            Some(tables.is_on_path([tables.router(layer.ingress?)?, neighbor, router, bfer]))
        };
        !unseen.is_empty() && (!fit.is_opened || !fit.has_ttl && self.has_failure(time))
            || fit.bits == BitsFit::Disjoint
                && unseen
                    .iter()
                    .any(|neighbor| is_on_path(neighbor) == Some(true))
    }

    fn is_te(&self, packet: &Packet, layer: &Layer) -> bool {
        let domain = layer
            .set
            .and_then(|set| self.history.at(packet.seen.time)?.domain(set));
        domain.is_some_and(|domain| !domain.te_sets().is_empty())
    }

    fn judge(&mut self, arrival: &Arrival) {
        let (history, time) = (self.history, arrival.packet.seen.time);
        let Some(tables) = history.at(time) else {
            return;
        };
        self.note_traffic(tables, arrival);
        let is_wanted = self.is_wanted(arrival.router);
        for copy in arrival.copies.iter().filter(|_| is_wanted) {
            for fault in header::faults(tables, arrival, copy) {
                self.log.add(arrival.router, fault);
            }
        }
        if tables.snapshot.gap.is_some() {
            return;
        }
        let mut outcomes = history
            .around(time)
            .map(|tables| (tables, self.outcome(tables, arrival)));
        let Some(current) = outcomes.next() else {
            return;
        };
        let is_plain = |(tables, outcome): &(&Tables, Outcome)| {
            let mut missing = outcome.assessment.missing.iter();
            outcome.assessment.faults.is_empty()
                && outcome.repair.is_none()
                && missing.all(|missing| self.sight(tables, arrival, missing) != Sight::Seen)
        };
        let (tables, outcome) = match is_plain(&current) {
            true => current,
            false => {
                let mut all = Vec::from_iter([current].into_iter().chain(outcomes));
                let is_clean = |(_, outcome): &(_, Outcome)| outcome.assessment.faults.is_empty();
                let best = all
                    .iter()
                    .position(is_plain)
                    .or(all.iter().position(is_clean));
                all.swap_remove(best.unwrap_or(0))
            }
        };
        self.record(tables, arrival, outcome, is_wanted);
    }
}

impl<'j, 'a> Judge<'j, 'a> {
    pub fn new(
        history: &'j History<'a>,
        links: &'j Links,
        options: &'j Options,
        payload_limit: Option<usize>,
    ) -> Self {
        let payload_limit = payload_limit.unwrap_or(usize::MAX);
        Self {
            history,
            links,
            options,
            log: Log::default(),
            only: BTreeSet::new(),
            payload_limit,
            can_match: payload_limit >= super::MIN_PAYLOAD,
            failures: Failures::default(),
            receivers: Receivers::default(),
            counts: BTreeMap::new(),
            latency: None,
        }
    }

    pub fn is_wanted(&self, router: Node) -> bool {
        self.only.is_empty() || self.only.contains(&router)
    }

    fn router_at(&self, node: Node, time: Duration) -> Option<(&'j Tables<'a>, RouterIx)> {
        let tables = self.history.at(time)?;
        Some((tables, tables.router(node)?))
    }

    fn has_failure(&self, time: Duration) -> bool {
        self.failures.is_any_repairing() || self.links.has_failure(time)
    }

    /// How long a copy may take.
    fn allowance(&self) -> Duration {
        let window = self.options.window;
        self.latency
            .map_or(window, |latency| latency.saturating_mul(2).min(window))
    }

    fn link_sight(&self, tables: &Tables, from: RouterIx, to: RouterIx, span: Span) -> Sight {
        self.links.sight(
            tables.node(from),
            tables.node(to),
            tables.parallel_links(from, to),
            span,
        )
    }

    /// The neighbours from which a packet could have come just before, with no frame to show it.
    fn unseen_inputs(&self, tables: &Tables, router: RouterIx, time: Duration) -> Vec<RouterIx> {
        let before = Span::at(time).widened(self.allowance(), Duration::ZERO);
        let mut neighbors = tables.neighbors(router);
        neighbors
            .retain(|&neighbor| self.link_sight(tables, neighbor, router, before) != Sight::Seen);
        neighbors
    }

    fn output_sight(&self, tables: &Tables, arrival: &Arrival, to: RouterIx) -> Sight {
        let after = Span::at(arrival.packet.seen.time).widened(Duration::ZERO, self.allowance());
        let router = tables.router(arrival.router);
        router.map_or(Sight::Unseen, |router| {
            self.link_sight(tables, router, to, after)
        })
    }

    fn sight(&self, tables: &Tables, arrival: &Arrival, missing: &Missing) -> Sight {
        let sights = missing
            .first_hops
            .iter()
            .map(|&hop| self.output_sight(tables, arrival, hop));
        sights.max().unwrap_or(Sight::Unseen)
    }

    fn note_traffic(&mut self, tables: &Tables, arrival: &Arrival) {
        let (time, innermost) = (arrival.packet.seen.time, arrival.packet.innermost());
        if arrival.source == Source::Frame {
            let delays = arrival
                .copies
                .iter()
                .map(|copy| copy.packet.seen.time.abs_diff(time));
            self.latency = self.latency.max(delays.max());
            if innermost.is_delivered {
                self.receivers
                    .deliver(arrival.router, innermost, time, self.options.window);
            }
            return;
        }
        for layer in arrival.copies.iter().map(|copy| copy.packet.innermost()) {
            let Some((set, domain)) = layer.set.and_then(|set| Some((set, tables.domain(set)?)))
            else {
                continue;
            };
            let is_own = |bit: &_| domain.te_set(set.si).is_none_or(|te| te.is_exclusive(*bit));
            for receiver in layer
                .bits
                .bits(set.si)
                .filter(is_own)
                .filter_map(|bit| domain.bfer(bit))
            {
                self.receivers.address(tables.node(receiver), layer, time);
            }
        }
    }

    fn outcome<'c>(&self, tables: &'c Tables<'a>, arrival: &'c Arrival) -> Outcome<'c> {
        let mut cases = forwarding::cases(tables, arrival);
        cases.retain(|_| self.can_match || arrival.source != Source::Frame);
        let mut outcome = Outcome {
            assessment: assess(arrival, &cases, &[]),
            repair: None,
            set: cases
                .last()
                .map(|case| case.set)
                .or(arrival.packet.layers[0].set),
            is_judged: !cases.is_empty(),
        };
        let assessment = &mut outcome.assessment;
        assessment
            .missing
            .extend(forwarding::unswitched(tables, arrival).filter(|_| self.can_match));
        if assessment.faults.is_empty() && assessment.detours.is_empty() {
            return outcome;
        }
        let (Some(set), Some(router)) = (outcome.set, tables.router(arrival.router)) else {
            return outcome;
        };
        let suspect = Suspect {
            tables,
            set,
            router,
            arrival,
            cases: &cases,
            is_seen: &|to| self.output_sight(tables, arrival, to) == Sight::Seen,
        };
        if assessment.faults.is_empty() {
            if suspect.do_detours_arrive(assessment, &[]) {
                return outcome;
            }
            for copy in &assessment.detours {
                let message = "sent a copy in a tunnel that does not take it to its receivers once each; expected one that does";
                assessment.faults.push(Fault::new(
                    rules::FBM,
                    copy.packet.seen.place,
                    message.to_owned(),
                ));
            }
        }
        if suspect.is_exact_forwarding() {
            outcome.assessment = Assessment::default();
        } else {
            self.find_repair(&suspect, &mut outcome);
        }
        outcome
    }

    /// Makes a repair of an outcome with faults, if the copies are one and nothing speaks against it.
    fn find_repair<'c>(&self, suspect: &Suspect<'_, 'c, 'a>, outcome: &mut Outcome<'c>) {
        let &Suspect {
            tables,
            set,
            router,
            arrival,
            ..
        } = suspect;
        let Some(simulation) = tables.simulation(set) else {
            return;
        };
        let time = arrival.packet.seen.time;
        let state = |to: RouterIx| self.links.state(arrival.router, tables.node(to), time);
        let is_down = |to| matches!(state(to), State::Down(_));
        let shown = Loss::new(simulation, router, |neighbor| is_down(neighbor.router()));
        let single = tables.losses(set, router);
        let mut losses = Vec::from_iter(
            single
                .iter()
                .chain([&shown])
                .filter(|loss| !loss.down.is_empty()),
        );
        // It takes more than its own copies to believe that a plain router repairs.
        let repairs = tables.snapshot.network.repairs(router);
        let is_refuted = |loss: &Loss| {
            loss.down.iter().any(|&to| state(to) == State::Up)
                || !repairs && !loss.down.iter().any(|&to| is_down(to))
        };
        losses.sort_by_cached_key(|loss| {
            (is_refuted(loss), !loss.down.iter().all(|&to| is_down(to)))
        });

        match losses
            .into_iter()
            .find_map(|loss| Some((loss, suspect.as_repair(loss)?)))
        {
            Some((loss, _)) if is_refuted(loss) => {
                let around = list(loss.down.iter().map(|&to| tables.name(to)));
                for fault in &mut outcome.assessment.faults {
                    fault.message +=
                        &format!(" (it would be a valid repair, but {around} seems to be up)");
                }
            }
            Some((loss, repair)) => {
                let faults = std::mem::replace(&mut outcome.assessment, repair).faults;
                outcome.repair = Some((loss.down.clone(), faults));
            }
            // It may be the last link of another router's tunnel, whose labels are gone, or
            // have the markers of its repair.
            None if arrival.source == Source::Unseen
                && self.has_failure(time)
                && !self.unseen_inputs(tables, router, time).is_empty() =>
            {
                outcome.assessment.faults.clear();
                outcome.is_judged = false;
            }
            None => {}
        }
    }

    fn record(&mut self, tables: &Tables, arrival: &Arrival, outcome: Outcome, is_wanted: bool) {
        let (router, seen) = (arrival.router, arrival.packet.seen);
        let assessment = outcome.assessment;
        // The repairs of any router explain another's losses, but only some routers' faults count.
        let mut ignored = Log::default();
        let mut context = Context {
            links: self.links,
            roster: tables.roster,
            settle: self.options.settle,
            log: if is_wanted {
                &mut self.log
            } else {
                &mut ignored
            },
        };
        for copy in &arrival.copies {
            self.failures
                .add_copy(copy.packet.seen, seen.time, &mut context);
        }
        if let Some((down, faults)) = outcome.repair {
            let around = Vec::from_iter(down.iter().map(|&to| tables.node(to)));
            self.failures.add_repair(Repaired {
                router,
                evidence: around
                    .iter()
                    .find_map(|&to| self.evidence(router, to, seen.time)),
                around,
                time: seen.time,
                place: faults.first().map_or(seen.place, |fault| fault.place),
                received_at: seen.place,
                faults,
                repaired: &assessment.repaired,
                unrepaired: if is_wanted {
                    &assessment.unrepaired
                } else {
                    &[]
                },
            });
        }
        if !is_wanted {
            return;
        }
        for fault in assessment.faults {
            self.log.add(router, fault);
        }
        if let Some(set) = outcome.set {
            for missing in &assessment.missing {
                self.record_missing(tables, arrival, set, missing);
            }
        }
        self.record_coverage(tables, arrival, outcome.is_judged);
        if arrival.source == Source::Unseen && self.can_match {
            self.record_unseen(tables, arrival);
        }
    }

    fn evidence(&self, router: Node, neighbor: Node, time: Duration) -> Option<Evidence> {
        match self.links.state(router, neighbor, time) {
            State::Down(evidence) => Some(evidence),
            _ => None,
        }
    }

    /// Whether the queue was too full to wait for a packet's copies or its parent.
    fn is_crowded(&mut self, arrival: &Arrival) -> bool {
        let is_crowded = arrival
            .waited
            .is_some_and(|waited| waited < self.allowance());
        if is_crowded {
            let what = "packets that came too fast to be matched with their copies";
            self.log.count(NoteKind::Window, true, what, 1);
        }
        is_crowded
    }

    fn record_missing(&mut self, tables: &Tables, arrival: &Arrival, set: Set, missing: &Missing) {
        match self.sight(tables, arrival, missing) {
            Sight::Seen if !self.is_crowded(arrival) => {
                let bits = forwarding::describe(tables, set, missing.bits.iter().copied());
                let to = any_of(tables, &missing.readers);
                let message =
                    format!("sent no copy of this frame to {to}; expected one with {bits}");
                let seen = arrival.packet.seen;
                let hops = missing
                    .first_hops
                    .iter()
                    .map(|&hop| tables.node(hop))
                    .collect();
                let fault = Fault::new(missing.rule, seen.place, message);
                self.failures
                    .add_missing(arrival.router, seen.from, hops, seen.time, fault);
            }
            Sight::OutsideCapture => {
                let what =
                    "copies that were due before their link's capture began or after it ended";
                self.log.count(NoteKind::Uncovered, false, what, 1);
            }
            Sight::Doubtful => {
                let what = "copies that are absent from a capture which may not have been running yet, or any more";
                self.log.count(NoteKind::Uncovered, true, what, 1);
            }
            Sight::Seen | Sight::Unseen => {}
        }
    }

    fn record_coverage(&mut self, tables: &Tables, arrival: &Arrival, is_judged: bool) {
        let roles = || arrival.packet.layers.iter().map(|layer| layer.role);
        let is_understood =
            arrival.source == Source::Frame && roles().all(|role| role != Role::Unknown);
        let is_known = |copy: &&super::window::Copy| tables.router(copy.packet.seen.to).is_some();
        let sent = match is_judged || is_understood && self.can_match {
            true => arrival.copies.iter().filter(is_known).count(),
            false => 0,
        };
        if sent < arrival.copies.len() {
            let skipped = (arrival.copies.len() - sent) as u64;
            self.log.count(
                NoteKind::Skipped,
                false,
                "packets of which only the header could be judged",
                skipped,
            );
        }
        let has_output = || {
            let neighbors = tables
                .router(arrival.router)
                .map(|router| tables.neighbors(router));
            neighbors
                .into_iter()
                .flatten()
                .any(|to| self.output_sight(tables, arrival, to) == Sight::Seen)
        };
        let is_forwarded = is_understood && self.can_match && (sent > 0 || has_output());
        let counts = self.counts.entry(arrival.router).or_default();
        counts.sent += sent as u64;
        counts.forwarded += u64::from(is_forwarded);
    }

    /// A packet from nowhere is a deviation if the captures show all that the router receives.
    fn record_unseen(&mut self, tables: &Tables, arrival: &Arrival) {
        let seen = arrival.packet.seen;
        let Some((router, ingress)) = tables
            .router(arrival.router)
            .zip(arrival.packet.innermost().ingress)
        else {
            return;
        };
        let sees_all = !tables.neighbors(router).is_empty()
            && self.unseen_inputs(tables, router, seen.time).is_empty();
        if sees_all && !self.is_crowded(arrival) {
            for copy in &arrival.copies {
                let [ingress, to] =
                    [ingress, copy.packet.seen.to].map(|node| tables.roster.name(node));
                let message = format!(
                    "sent {to} a packet of {ingress} that it had not received; expected no copy"
                );
                self.log.add(
                    arrival.router,
                    Fault::new(rules::EXTRA_COPY, copy.packet.seen.place, message),
                );
            }
        }
    }

    /// Decides on the repairs and missing copies that are still open.
    pub fn end_failures(&mut self) {
        self.failures.end_all(&mut Context {
            links: self.links,
            roster: &self.history.timeline.roster,
            settle: self.options.settle,
            log: &mut self.log,
        });
    }
}
