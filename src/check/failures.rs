//! Repairs and lost copies over time.
//!
//! A copy that is lost around a failure is no deviation, but the failure may show only later. So
//! missing copies wait in runs, until the link carries a copy again or the capture ends.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bierguard_codecs::Bit;
use foldhash::HashMap;

use super::frames::{Place, Span};
use super::links::{Links, pair};
use super::log::{Fault, Log, Repeats, list};
use super::packet::Sighting;
use super::report::{Evidence, NoteKind};
use super::rules;
use super::timeline::{Node, Roster};

/// Without other evidence, a link that is used again after fewer repairs than this was not down.
const MIN_UNCONFIRMED: u64 = 10;
/// The most repairs that are reported.
const MAX_EPISODES: usize = 1000;

/// One repaired packet.
pub(super) struct Repaired<'r> {
    pub router: Node,
    pub around: Vec<Node>,
    pub time: Duration,
    pub place: Place,
    pub received_at: Place,
    pub evidence: Option<Evidence>,
    /// What is wrong with its copies if the neighbours were up.
    pub faults: Vec<Fault>,
    pub repaired: &'r [Bit],
    pub unrepaired: &'r [Bit],
}

/// The time for which a router repairs around the same neighbours.
pub(super) struct Episode {
    pub router: Node,
    pub around: Vec<Node>,
    pub first: Place,
    pub packets: u64,
    pub evidence: Option<Evidence>,
    span: Span,
    faults: Vec<Fault>,
    repaired: BTreeSet<Bit>,
    /// With the first packet that lacked the copy.
    unrepaired: BTreeMap<Bit, Place>,
}

/// Missing copies with no copy between them.
struct Run {
    /// The router that the packets came from.
    from: Node,
    /// Those that the copies could have gone to.
    to: Vec<Node>,
    span: Span,
    /// The router has sent nothing at all since the run began.
    is_silent: bool,
    faults: Repeats,
}

#[derive(Default)]
pub(super) struct Failures {
    /// Each by router.
    episodes: BTreeMap<Node, Vec<Episode>>,
    runs: BTreeMap<Node, Vec<Run>>,
    last_sent: HashMap<Node, Duration>,
    /// The latest repairs around each link.
    repaired: HashMap<[Node; 2], Span>,
    pub ended: Vec<Episode>,
}

impl Failures {
    pub fn is_any_repairing(&self) -> bool {
        self.episodes.values().any(|episodes| !episodes.is_empty())
    }

    pub fn add_repair(&mut self, packet: Repaired) {
        let episodes = self.episodes.entry(packet.router).or_default();
        let known = episodes
            .iter()
            .position(|episode| episode.around == packet.around);
        if known.is_none() {
            episodes.push(Episode {
                router: packet.router,
                around: packet.around,
                first: packet.place,
                packets: 0,
                evidence: None,
                span: Span::at(packet.time),
                faults: Vec::new(),
                repaired: BTreeSet::new(),
                unrepaired: BTreeMap::new(),
            });
        }
        let at = known.unwrap_or(episodes.len() - 1);
        let episode = &mut episodes[at];
        episode.packets += 1;
        episode.span.include(packet.time);
        episode.evidence = episode.evidence.or(packet.evidence);
        if episode.packets < MIN_UNCONFIRMED {
            episode.faults.extend(packet.faults);
        }
        episode.repaired.extend(packet.repaired);
        for &bit in packet.unrepaired {
            episode.unrepaired.entry(bit).or_insert(packet.received_at);
        }
        for &neighbor in &episode.around {
            self.repaired
                .insert(pair(episode.router, neighbor), episode.span);
        }
    }

    pub fn add_missing(
        &mut self,
        router: Node,
        from: Node,
        to: Vec<Node>,
        time: Duration,
        fault: Fault,
    ) {
        let last_sent = self.last_sent.get(&router).copied();
        let runs = self.runs.entry(router).or_default();
        match runs.iter_mut().find(|run| run.from == from && run.to == to) {
            Some(run) => {
                run.span.include(time);
                // The first packets of a run may have had some of their copies.
                run.is_silent = last_sent.is_none_or(|sent| sent <= run.span.start + super::BURST);
                run.faults.join(fault.into());
            }
            None => runs.push(Run {
                from,
                to,
                span: Span::at(time),
                is_silent: last_sent.is_none_or(|sent| sent < time),
                faults: fault.into(),
            }),
        }
    }

    /// Notes that a link carried a copy of the packet of `time`, which ends what went before.
    pub fn add_copy(&mut self, copy: Sighting, time: Duration, context: &mut Context) {
        let (router, to) = (copy.from, copy.to);
        self.last_sent.insert(router, time);
        if let Some(episodes) = self.episodes.get_mut(&router).filter(|_| !copy.is_routed) {
            let ended = episodes.extract_if(.., |episode| episode.around.contains(&to));
            for episode in Vec::from_iter(ended) {
                self.end_episode(episode, true, context);
            }
        }
        if let Some(runs) = self.runs.get_mut(&router) {
            for run in Vec::from_iter(runs.extract_if(.., |run| run.to.contains(&to))) {
                self.end_run(router, run, time, context);
            }
        }
    }

    pub fn end_all(&mut self, context: &mut Context) {
        for episode in std::mem::take(&mut self.episodes).into_values().flatten() {
            self.end_episode(episode, false, context);
        }
        for (router, runs) in std::mem::take(&mut self.runs) {
            for run in runs {
                self.end_run(router, run, Duration::MAX, context);
            }
        }
    }

    fn end_episode(&mut self, mut episode: Episode, is_link_back: bool, context: &mut Context) {
        let around = list(episode.around.iter().map(|&node| context.roster.name(node)));
        let faults = std::mem::take(&mut episode.faults);
        if is_link_back && episode.evidence.is_none() && episode.packets < MIN_UNCONFIRMED {
            for mut fault in faults {
                fault.message +=
                    &format!(" (it would be a valid repair, but nothing shows {around} down)");
                context.log.add(episode.router, fault);
            }
            for &neighbor in &episode.around {
                self.repaired.remove(&pair(episode.router, neighbor));
            }
            return;
        }
        let repaired = std::mem::take(&mut episode.repaired);
        for (bit, place) in std::mem::take(&mut episode.unrepaired) {
            if repaired.contains(&bit) {
                let message = format!(
                    "sent no copy with bit {bit} around {around}; expected one, as for its other packets"
                );
                context.log.add(
                    episode.router,
                    Fault::new(rules::UNREPAIRED, place, message),
                );
            }
        }
        if self.ended.len() < MAX_EPISODES {
            self.ended.push(episode);
        }
    }

    /// `until` is when the link carried a copy again. A failure after that explains nothing.
    fn end_run(&self, router: Node, run: Run, until: Duration, context: &mut Context) {
        let near = run.span.widened(context.settle, context.settle);
        let explains = |outage: Span| outage.overlaps(near) && outage.start <= until;
        let has_failed = |neighbor: Node| {
            let repaired = self.repaired.get(&pair(router, neighbor)).copied();
            context
                .links
                .down_times(router, neighbor)
                .chain(repaired)
                .any(explains)
        };
        // A dead router is known by what any of its neighbours does.
        let is_dead = || {
            let mut repaired = self.repaired.iter();
            let mut directions = context.links.directions();
            repaired.any(|(ends, &span)| ends.contains(&router) && explains(span))
                || directions.any(|(from, to)| to == router && has_failed(from))
        };
        if has_failed(run.from)
            || run.to.iter().any(|&to| has_failed(to))
            || run.is_silent && is_dead()
        {
            let what = "copies that were lost around a failure";
            context
                .log
                .count(NoteKind::FailureLoss, false, what, run.faults.count);
        } else {
            context.log.add(router, run.faults);
        }
    }
}

/// What it takes to decide on an episode or a run.
pub(super) struct Context<'c> {
    pub links: &'c Links,
    pub roster: &'c Roster,
    pub settle: Duration,
    pub log: &'c mut Log,
}
