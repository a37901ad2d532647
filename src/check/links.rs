//! Which links the captures show at which time, and what they show of each one's state.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;

use super::Options;
use super::channel::{Address, Channel, Station};
use super::frames::Span;
use super::identify::Stations;
use super::keepalives::Session;
use super::report::Evidence;
use super::survey::Survey;
use super::timeline::{Node, Snapshot, Timeline};

/// A router may go on repairing for this long after a link is back.
const WAIT_TO_RESTORE: Duration = Duration::from_secs(10);
/// An IGP may take this long to notice a failure.
const DEAD_INTERVAL: Duration = Duration::from_secs(60);

/// Whether a frame would be in a capture, from the best case to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sight {
    Seen,
    /// The capture of its link was not running, or had only just started or was about to end.
    OutsideCapture,
    /// The capture of its link has no frames from that time, and nothing tells whether it ran.
    Doubtful,
    /// No capture shows its link.
    Unseen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Up,
    Down(Evidence),
    Unknown,
}

/// A capture's view of one direction of a link.
struct View {
    /// Parallel links have different ones.
    sender: Station,
    span: Span,
    /// What a frame far outside that time is.
    outside: Sight,
}

struct Outage {
    span: Span,
    /// When a router may repair because of it.
    repairs: Span,
    evidence: Evidence,
}

/// Two routers, in either order.
type Pair = [Node; 2];

pub(super) fn pair(a: Node, b: Node) -> Pair {
    [a.min(b), a.max(b)]
}

#[derive(Default)]
pub(super) struct Links {
    views: BTreeMap<(Node, Node), Vec<View>>,
    outages: HashMap<Pair, Vec<Outage>>,
    up: HashMap<Pair, Vec<Span>>,
    /// The captures hold every frame of every link.
    pub sees_all: bool,
    /// A link with no known outage is up.
    pub knows_all: bool,
    window: Duration,
    settle: Duration,
}

impl Links {
    pub fn new(options: &Options) -> Self {
        Self {
            sees_all: options.all_links,
            window: options.window,
            settle: options.settle,
            ..Self::default()
        }
    }

    /// Takes all that the first pass has found.
    pub fn learn(&mut self, survey: &Survey, stations: &Stations) {
        self.learn_channels(survey, stations);
        self.learn_hellos(survey);
        self.learn_sessions(survey, stations);
        self.learn_withdrawals(&survey.timeline);
    }

    fn learn_channels(&mut self, survey: &Survey, stations: &Stations) {
        let on_links = survey
            .channels
            .iter()
            .filter(|(channel, _)| !stations.is_routed(**channel));
        for (channel, seen) in on_links {
            let Some(ends) = stations.node(channel.from).zip(stations.node(channel.to)) else {
                continue;
            };
            for (point, _) in &seen.points {
                let file = survey.files[&point.file];
                self.views.entry(ends).or_default().push(View {
                    sender: channel.from,
                    span: file.span,
                    outside: match file.has_background {
                        true => Sight::OutsideCapture,
                        false => Sight::Doubtful,
                    },
                });
            }
        }
    }

    /// Hellos show a link for as long as they are seen, unless a filter may have kept all else out.
    fn add_keepalives(
        &mut self,
        survey: &Survey,
        file: usize,
        ends: (Node, Node),
        from: Address,
        span: Span,
    ) {
        if survey.files[&file].has_data
            && survey.traffic.is_some_and(|traffic| traffic.overlaps(span))
        {
            self.views.entry(ends).or_default().push(View {
                sender: Station::Named(from),
                span,
                outside: Sight::Unseen,
            });
        }
    }

    fn learn_hellos(&mut self, survey: &Survey) {
        let roster = &survey.timeline.roster;
        let mut heard: HashMap<(usize, Node, Node), Span> = HashMap::default();
        for (source, &span) in &survey.keepalives.hellos {
            let neighbor = source.neighbor.as_deref().and_then(|id| roster.find(id));
            if let Some((from, to)) = roster.find(&source.router).zip(neighbor) {
                self.add_keepalives(survey, source.file, (from, to), source.address, span);
                heard.insert((source.file, from, to), span);
            }
        }
        // One end goes on listing a dead neighbour, so it takes the hellos of both.
        for (&(file, from, to), there) in &heard {
            if let Some(back) = heard.get(&(file, to, from)) {
                let end = there.end.min(back.end).saturating_sub(self.settle);
                let span = Span::new(there.start.max(back.start), end);
                self.up.entry(pair(from, to)).or_default().push(span);
            }
        }
    }

    fn learn_sessions(&mut self, survey: &Survey, stations: &Stations) {
        let sessions = &survey.keepalives.sessions;
        for (&(source, destination), session) in sessions {
            let [from, to] = [source, destination].map(|end| stations.node(Station::Named(end)));
            let Some((from, to)) = from.zip(to) else {
                continue;
            };
            let [from_port, to_port] = [source, destination].map(Station::Named);
            if !stations.is_routed(Channel {
                from: from_port,
                to: to_port,
            }) {
                self.add_keepalives(survey, session.file, (from, to), source, session.span);
            }
            let starting = Span::new(session.span.start, session.came_up.unwrap_or(Duration::MAX));
            if session.came_up != Some(session.span.start) {
                let repairs = starting.widened(Duration::ZERO, self.settle);
                self.add_outage(from, to, starting, repairs, Evidence::Bfd);
            }
            let last = session.last_outage(survey.files[&session.file].span.end);
            for &span in session.outages.iter().chain(&last) {
                let repairs = span.widened(Duration::ZERO, WAIT_TO_RESTORE);
                self.add_outage(from, to, span, repairs, Evidence::Bfd);
            }
            let up = |session: &Session| Some(Span::new(session.came_up?, session.span.end));
            let back = sessions.get(&(destination, source));
            if let Some((there, back)) = up(session).zip(back.and_then(up)) {
                let span = Span::new(there.start.max(back.start), there.end.min(back.end));
                self.up.entry(pair(from, to)).or_default().push(span);
            }
        }
    }

    fn learn_withdrawals(&mut self, timeline: &Timeline) {
        let mut before: Option<BTreeSet<Pair>> = None;
        let mut withdrawn: HashMap<Pair, Duration> = HashMap::default();
        let mut outages = Vec::new();
        for (span, snapshot) in timeline.epochs().filter(|_| timeline.snapshots.len() > 1) {
            let now = adjacent_pairs(snapshot);
            if let Some(before) = &before {
                withdrawn.extend(before.difference(&now).map(|&gone| (gone, span.start)));
                for &back in now.difference(before) {
                    let since = withdrawn.remove(&back);
                    outages.push((back, since, span.start));
                }
            }
            before = Some(now);
        }
        outages.extend(
            withdrawn
                .into_iter()
                .map(|(gone, since)| (gone, Some(since), Duration::MAX)),
        );
        for ([a, b], since, until) in outages {
            let span = Span::new(since.unwrap_or_default(), until);
            let wait = since.map_or(self.settle, |_| WAIT_TO_RESTORE);
            self.add_outage(a, b, span, span.widened(DEAD_INTERVAL, wait), Evidence::Igp);
        }
    }

    pub fn add_outage(&mut self, a: Node, b: Node, span: Span, repairs: Span, evidence: Evidence) {
        self.outages.entry(pair(a, b)).or_default().push(Outage {
            span,
            repairs,
            evidence,
        });
    }

    /// Whether a frame that was sent during `span`, on any of `parallel` links, would be captured.
    pub fn sight(&self, from: Node, to: Node, parallel: usize, span: Span) -> Sight {
        if self.sees_all {
            return Sight::Seen;
        }
        let views = self.views.get(&(from, to)).map_or(&[][..], Vec::as_slice);
        let sight = |view: &View| match view.span {
            seen if seen.contains(span.start) && seen.contains(span.end) => Sight::Seen,
            seen if seen.widened(self.window, self.window).overlaps(span) => Sight::OutsideCapture,
            _ => view.outside,
        };
        // A port may show up under its MAC address and under its IP address.
        let ports = |at_most: Sight, is_ip: bool| {
            let senders = views.iter().filter(|view| sight(view) <= at_most);
            let senders = senders.map(|view| view.sender);
            let of_kind =
                |sender: &Station| matches!(sender, Station::Named(Address::Ip(_))) == is_ip;
            BTreeSet::from_iter(senders.filter(of_kind)).len()
        };
        let covers =
            |&at_most: &Sight| ports(at_most, false).max(ports(at_most, true)) >= parallel.max(1);
        let degrees = [Sight::Seen, Sight::OutsideCapture, Sight::Doubtful];
        degrees.into_iter().find(covers).unwrap_or(Sight::Unseen)
    }

    /// Whether the captures ever show all of `parallel` links.
    pub fn shows(&self, from: Node, to: Node, parallel: usize) -> bool {
        self.sight(from, to, parallel, Span::ALWAYS) != Sight::Unseen
    }

    /// The directions that some capture shows.
    pub fn directions(&self) -> impl Iterator<Item = (Node, Node)> {
        self.views.keys().copied()
    }

    fn outages(&self, a: Node, b: Node) -> &[Outage] {
        self.outages.get(&pair(a, b)).map_or(&[], Vec::as_slice)
    }

    /// What a router may take a link's state to be.
    pub fn state(&self, a: Node, b: Node, time: Duration) -> State {
        let mut up = self.up.get(&pair(a, b)).into_iter().flatten();
        match self
            .outages(a, b)
            .iter()
            .find(|outage| outage.repairs.contains(time))
        {
            Some(outage) => State::Down(outage.evidence),
            None if self.knows_all || up.any(|span| span.contains(time)) => State::Up,
            None => State::Unknown,
        }
    }

    /// The times at which a link was down.
    pub fn down_times(&self, a: Node, b: Node) -> impl Iterator<Item = Span> {
        self.outages(a, b).iter().map(|outage| outage.span)
    }

    /// Whether any router may be repairing.
    pub fn has_failure(&self, time: Duration) -> bool {
        let mut outages = self.outages.values().flatten();
        outages.any(|outage| outage.repairs.contains(time))
    }
}

fn adjacent_pairs(snapshot: &Snapshot) -> BTreeSet<Pair> {
    let mut pairs = BTreeSet::new();
    for link in &snapshot.network.links {
        for (at, &a) in link.routers.iter().enumerate() {
            let others = link.routers[..at].iter();
            pairs.extend(others.map(|&b| pair(snapshot.node(a), snapshot.node(b))));
        }
    }
    pairs
}
