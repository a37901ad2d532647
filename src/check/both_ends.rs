//! Takes a frame that was captured more than once for one frame.
//!
//! Equal frames at different capture points are one frame. In a merged pcap file the points are
//! lost, and equal frames may as well be a router's duplicates. Other frames then have to decide.

use std::collections::{BTreeSet, VecDeque};
use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use rustc_hash::FxBuildHasher;
use smallvec::{SmallVec, smallvec};

use super::channel::{Channel, Point, Station};
use super::identify::Stations;
use super::log::{Log, list};
use super::report::NoteKind;
use super::survey::{ChannelSurvey, Survey};

/// How often each point of a channel has seen one frame.
struct Counts {
    by_point: SmallVec<[u32; 2]>,
    /// The frames that this stands for so far.
    frames: u32,
    /// Its entries in the queue.
    queued: u32,
}

type Key = (usize, u64);

pub(super) struct BothEnds {
    /// The points that have every frame of a channel twice.
    doubled: HashSet<(Channel, Point)>,
    counts: HashMap<Key, Counts>,
    queue: VecDeque<(Key, Duration)>,
    window: Duration,
    capacity: usize,
    /// Most packets have a payload that no other has.
    pub are_payloads_unique: bool,
}

impl BothEnds {
    pub fn new(
        survey: &Survey,
        stations: &Stations,
        options: &super::Options,
        log: &mut Log,
    ) -> Self {
        let mut doubled = HashSet::default();
        let (mut frames, mut repeats) = (0, 0);
        let (mut assumed, mut doubtful) = (BTreeSet::new(), BTreeSet::new());
        let is_all_twice = is_all_twice(survey, stations);
        for (&channel, seen) in &survey.channels {
            for (point, counts) in &seen.points {
                frames += counts.frames - counts.pairs;
                repeats += counts.repeats;
                if !counts.has_all_twice() {
                    continue;
                }
                let hellos = match channel.from {
                    Station::Named(address) => {
                        survey.keepalives.hello_counts.get(&(address, *point))
                    }
                    _ => None,
                };
                let name = |end| match stations.node(end) {
                    Some(node) => survey.timeline.roster.name(node).to_owned(),
                    None => end.to_string(),
                };
                let link = format!("{} to {}", name(channel.from), name(channel.to));
                match hellos.map(|hellos| hellos.has_all_twice()) {
                    Some(true) => assumed.insert(link),
                    _ if options.both_ends || is_all_twice => assumed.insert(link),
                    _ if counts.pairs > 1 && is_forwarded_once(survey, stations, channel) => {
                        assumed.insert(link)
                    }
                    None if counts.pairs > 1 => doubtful.insert(link),
                    _ => continue,
                };
                doubled.insert((channel, *point));
            }
        }
        if !assumed.is_empty() {
            let links = list(assumed);
            let message =
                format!("two equal frames were taken for one, seen at both ends: {links}");
            log.note(NoteKind::BothEnds, false, message);
        }
        if !doubtful.is_empty() {
            let links = list(doubtful);
            let message = format!(
                "every frame is there twice, as a duplicate or from both ends of the link: {links}"
            );
            log.note(NoteKind::BothEnds, true, message);
        }
        Self {
            doubled,
            counts: HashMap::default(),
            queue: VecDeque::new(),
            window: options.window,
            capacity: options.capacity(),
            are_payloads_unique: repeats * 3 <= frames,
        }
    }

    /// Whether a frame is one that has not been seen before.
    pub fn is_new(
        &mut self,
        (channel, survey): (Channel, &ChannelSurvey),
        point: Point,
        bytes: &[u8],
        time: Duration,
    ) -> bool {
        let is_doubled = !self.doubled.is_empty() && self.doubled.contains(&(channel, point));
        if survey.points.len() == 1 && !is_doubled {
            return true;
        }
        self.expire(time);
        let key = (survey.order, FxBuildHasher.hash_one(bytes));
        self.queue.push_back((key, time));
        let counts = self.counts.entry(key).or_insert_with(|| Counts {
            by_point: smallvec![0; survey.points.len()],
            frames: 0,
            queued: 0,
        });
        counts.queued += 1;
        let at = survey.points.iter().position(|(known, _)| *known == point);
        let count = &mut counts.by_point[at.unwrap_or(survey.points.len() - 1)];
        *count = count.wrapping_add(1);
        let frames = count.div_ceil(1 + u32::from(is_doubled));
        let is_new = frames > counts.frames;
        counts.frames = counts.frames.max(frames);
        is_new
    }

    fn expire(&mut self, now: Duration) {
        while let Some(&(key, time)) = self.queue.front()
            && (now.saturating_sub(time) > self.window || self.queue.len() > self.capacity)
        {
            self.queue.pop_front();
            if let Some(counts) = self.counts.get_mut(&key) {
                counts.queued -= 1;
                if counts.queued == 0 {
                    self.counts.remove(&key);
                }
            }
        }
    }
}

/// Whether every frame of several routers is there twice. One router's fault would not do that,
/// unless that router is the ingress.
fn is_all_twice(survey: &Survey, stations: &Stations) -> bool {
    let senders = survey
        .channels
        .keys()
        .filter_map(|channel| stations.node(channel.from));
    let mut points = survey.channels.values().flat_map(|seen| &seen.points);
    BTreeSet::from_iter(senders).len() > 1
        && points.all(|(_, counts)| counts.frames == 0 || counts.has_all_twice())
}

/// Whether the receiver passes on only once what a channel has twice.
fn is_forwarded_once(survey: &Survey, stations: &Stations, channel: Channel) -> bool {
    survey.channels.iter().any(|(next, seen)| {
        let mut earlier = seen.samples.iter().flat_map(|sample| &sample.earlier);
        stations
            .node(next.from)
            .is_some_and(|node| Some(node) == stations.node(channel.to))
            && seen.points.iter().all(|(_, counts)| counts.pairs == 0)
            && earlier.any(|outline| outline.channel == channel)
    })
}
