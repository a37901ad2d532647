//! Matches each packet that a router sends with the one that it received.
//!
//! Packets wait in one queue in the order of the capture. Each is matched once the queue holds a
//! window's worth after it, since clocks differ, and is judged a window later, when its own copies
//! have been matched. Copies of a packet share its payload. Where several packets do, the one that
//! fits best is the parent.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use bierguard_codecs::BitString;
use foldhash::HashMap;

use super::BURST;
use super::packet::{Layer, Packet, Role};
use super::timeline::Node;

/// How many packets with one payload are tried as a parent, before the copy and after it.
const EARLIER_CANDIDATES: usize = 64;
const LATER_CANDIDATES: usize = 8;

/// How a router came by a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// In a frame of the captures.
    Frame,
    /// It is the ingress.
    Ingress,
    /// The captures show only its copies.
    Unseen,
}

/// A packet that a router sent.
#[derive(Clone)]
pub(super) struct Copy {
    pub packet: Rc<Packet>,
    /// The header that was forwarded. Those outside it are the sender's own.
    pub depth: usize,
    /// The same header in the packet that was received.
    pub parent_depth: usize,
    pub has_other_payload: bool,
}

impl Copy {
    pub fn layer(&self) -> &Layer {
        &self.packet.layers[self.depth]
    }
}

/// A packet at a router, with all the copies that the router made of it.
pub(super) struct Arrival {
    pub router: Node,
    pub source: Source,
    /// What was received, or else the first copy.
    pub packet: Rc<Packet>,
    pub copies: Vec<Copy>,
    /// For how long after it copies were waited for, if the queue was too full for a whole window.
    pub waited: Option<Duration>,
}

impl Arrival {
    pub fn received(packet: Rc<Packet>) -> Self {
        Self {
            router: packet.seen.to,
            source: Source::Frame,
            packet,
            copies: Vec::new(),
            waited: None,
        }
    }

    /// The received header that a copy was made from.
    pub fn parent(&self, copy: &Copy) -> Option<&Layer> {
        (self.source == Source::Frame).then(|| &self.packet.layers[copy.parent_depth])
    }

    /// Whether no copy so far has taken the place of this one.
    fn has_room_for(
        &self,
        parent_depth: usize,
        packet: &Packet,
        layer: &Layer,
        is_te: bool,
    ) -> bool {
        let mut siblings = self
            .copies
            .iter()
            .filter(|old| old.parent_depth == parent_depth);
        !siblings.any(|old| match is_te {
            true => old.packet.seen.to == packet.seen.to && old.layer().bits == layer.bits,
            false => old.layer().bits.meets(&layer.bits),
        })
    }
}

/// How well a received header fits as the parent of a copy. The fields are in order of weight.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fit {
    pub is_opened: bool,
    pub has_ttl: bool,
    has_set: bool,
    pub bits: BitsFit,
    has_invariants: bool,
    has_room: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum BitsFit {
    Disjoint,
    Overlap,
    Subset,
    Exact,
}

fn is_subset(part: &BitString, whole: &BitString) -> bool {
    let mut pairs = part.octets().iter().zip(whole.octets());
    pairs.all(|(part, whole)| part & !whole == 0)
}

impl Fit {
    fn of(arrival: &Arrival, parent_depth: usize, packet: &Packet, layer: &Layer) -> Self {
        let parent = &arrival.packet.layers[parent_depth];
        let is_switched = parent.role == Role::Switches;
        let bits = match &parent.rest {
            _ if is_switched && parent.bits == layer.bits => BitsFit::Exact,
            _ if !is_subset(&layer.bits, &parent.bits) => match layer.bits.meets(&parent.bits) {
                true => BitsFit::Overlap,
                false => BitsFit::Disjoint,
            },
            Some(rest) if is_subset(rest, &layer.bits) => BitsFit::Exact,
            _ => BitsFit::Subset,
        };
        Self {
            is_opened: parent.role != Role::Carries,
            has_ttl: match is_switched {
                true => parent.ttl() == layer.ttl() && bits == BitsFit::Exact,
                false => parent.ttl().checked_sub(1) == Some(layer.ttl()),
            },
            has_set: parent.set == layer.set,
            bits,
            has_invariants: parent.invariants() == layer.invariants(),
            has_room: match is_switched {
                true => arrival.copies.is_empty(),
                false => arrival.has_room_for(parent_depth, packet, layer, parent.rest.is_some()),
            },
        }
    }
}

/// What the window asks of its user.
pub(super) trait Judging {
    /// Whether a copy that fits the best parent only so well came from a link that no capture shows.
    fn came_unseen(&self, packet: &Packet, layer: &Layer, fit: Fit) -> bool;

    fn is_te(&self, packet: &Packet, layer: &Layer) -> bool;

    fn judge(&mut self, arrival: &Arrival);
}

struct Entry {
    /// At the frame's receiver.
    received: Arrival,
    /// At its sender, if it is the first copy of a packet that no frame brought.
    root: Option<Box<Arrival>>,
}

pub(super) struct Window {
    entries: VecDeque<Entry>,
    /// The number of the first entry, and of the first that is not yet matched.
    first: u64,
    unmatched: u64,
    /// By router and key: the entries that it received.
    received: HashMap<(Node, u64), VecDeque<u64>>,
    /// By router and key: the latest root.
    roots: HashMap<(Node, u64), u64>,
    /// By router: the roots whose source is unseen.
    orphans: HashMap<Node, VecDeque<u64>>,
    now: Duration,
    length: Duration,
    capacity: usize,
    are_payloads_unique: bool,
}

impl Window {
    pub fn new(options: &super::Options, are_payloads_unique: bool) -> Self {
        Self {
            entries: VecDeque::new(),
            first: 0,
            unmatched: 0,
            received: HashMap::default(),
            roots: HashMap::default(),
            orphans: HashMap::default(),
            now: Duration::ZERO,
            length: options.window,
            capacity: options.capacity(),
            are_payloads_unique,
        }
    }

    fn end(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    fn entry(&self, number: u64) -> &Entry {
        &self.entries[(number - self.first) as usize]
    }

    fn entry_mut(&mut self, number: u64) -> &mut Entry {
        &mut self.entries[(number - self.first) as usize]
    }

    fn time(&self, number: u64) -> Duration {
        self.entry(number).received.packet.seen.time
    }

    pub fn push(&mut self, packet: Packet, judge: &mut impl Judging) {
        self.now = self.now.max(packet.seen.time);
        let number = self.end();
        for layer in &packet.layers {
            let key = (packet.seen.to, layer.key);
            self.received.entry(key).or_default().push_back(number);
        }
        self.entries.push_back(Entry {
            received: Arrival::received(Rc::new(packet)),
            root: None,
        });

        while self.unmatched < self.end() {
            let age = self.now.saturating_sub(self.time(self.unmatched));
            let is_crowded = self.end() - self.unmatched > self.capacity as u64 / 4;
            if age <= self.length && !is_crowded {
                break;
            }
            self.match_next(judge, (age <= self.length).then_some(age));
        }
        while self.first < self.unmatched {
            let matched_until = match self.unmatched < self.end() {
                true => self.time(self.unmatched),
                false => self.now,
            };
            let age = matched_until.saturating_sub(self.time(self.first));
            if age <= self.length && self.entries.len() <= self.capacity {
                break;
            }
            self.close_first(judge, (age <= self.length).then_some(age));
        }
    }

    pub fn finish(mut self, judge: &mut impl Judging) {
        while self.unmatched < self.end() {
            self.match_next(judge, None);
        }
        while !self.entries.is_empty() {
            self.close_first(judge, None);
        }
    }

    fn match_next(&mut self, judge: &impl Judging, waited: Option<Duration>) {
        let number = self.unmatched;
        self.unmatched += 1;
        let packet = Rc::clone(&self.entry(number).received.packet);
        for (depth, layer) in packet.layers.iter().enumerate() {
            let Some((fit, parent, parent_depth)) = self.best_parent(number, &packet, layer) else {
                continue;
            };
            // An ingress may see its own packet again, on a repair path.
            let is_origin = layer.is_senders && (!fit.has_ttl || parent > number);
            if !is_origin && !judge.came_unseen(&packet, layer, fit) {
                return self.entry_mut(parent).received.copies.push(Copy {
                    packet: Rc::clone(&packet),
                    depth,
                    parent_depth,
                    has_other_payload: false,
                });
            }
        }
        self.add_to_root(number, packet, judge, waited);
    }

    /// Of equal packets that fit, the first of the latest burst is the parent.
    fn best_parent(
        &self,
        number: u64,
        packet: &Packet,
        layer: &Layer,
    ) -> Option<(Fit, u64, usize)> {
        let candidates = self.received.get(&(packet.seen.from, layer.key))?;
        let split = candidates.partition_point(|&candidate| candidate < number);
        let earlier = candidates.range(..split).rev().take(EARLIER_CANDIDATES);
        let later = candidates.range(split..).take(LATER_CANDIDATES);
        let mut best: Option<(Fit, u64, usize)> = None;
        for &candidate in earlier
            .chain(later)
            .filter(|&&candidate| candidate != number)
        {
            let arrival = &self.entry(candidate).received;
            let depth = arrival
                .packet
                .layers
                .iter()
                .position(|old| old.key == layer.key)?;
            let fit = Fit::of(arrival, depth, packet, layer);
            let apart = packet.seen.time.abs_diff(arrival.packet.seen.time);
            let is_earlier = candidate < number;
            let is_better = best
                .is_none_or(|(old, ..)| fit > old || fit == old && is_earlier && apart <= BURST);
            if is_better && apart <= self.length && (is_earlier || fit.has_ttl) {
                best = Some((fit, candidate, depth));
            }
        }
        best
    }

    fn add_to_root(
        &mut self,
        number: u64,
        packet: Rc<Packet>,
        judge: &impl Judging,
        waited: Option<Duration>,
    ) {
        let last = packet.layers.len() - 1;
        let (source, depth) = match packet.innermost().is_senders {
            true => (Source::Ingress, last),
            false => {
                let own = packet.layers.iter().take_while(|layer| layer.is_senders);
                (Source::Unseen, own.count())
            }
        };
        let copy = Copy {
            packet: Rc::clone(&packet),
            depth,
            parent_depth: 0,
            has_other_payload: false,
        };
        let (router, layer) = (packet.seen.from, &packet.layers[depth]);
        let key = (router, layer.key);
        let (length, is_unique) = (self.length, self.are_payloads_unique);
        if let Some(&latest) = self.roots.get(&key)
            && let Some(root) = &mut self.entry_mut(latest).root
        {
            let apart = packet.seen.time.abs_diff(root.packet.seen.time);
            let first = root.copies.first().map(Copy::layer);
            let is_alike = first.is_some_and(|first| first.set == layer.set);
            let is_duplicate = source == Source::Ingress && is_unique && apart <= BURST;
            let has_room = root.has_room_for(0, &packet, layer, judge.is_te(&packet, layer));
            if is_alike && apart <= length && (has_room || is_duplicate) {
                return root.copies.push(copy);
            }
        }
        self.roots.insert(key, number);
        if source == Source::Unseen {
            self.orphans.entry(router).or_default().push_back(number);
        }
        self.entry_mut(number).root = Some(Box::new(Arrival {
            router,
            source,
            packet,
            copies: vec![copy],
            waited,
        }));
    }

    fn close_first(&mut self, judge: &mut impl Judging, waited: Option<Duration>) {
        let Some(Entry { mut received, root }) = self.entries.pop_front() else {
            return;
        };
        let number = self.first;
        self.first += 1;
        let seen = received.packet.seen;
        for layer in &received.packet.layers {
            pop_if_first(&mut self.received, (seen.to, layer.key), number);
            if self.roots.get(&(seen.from, layer.key)) == Some(&number) {
                self.roots.remove(&(seen.from, layer.key));
            }
        }
        pop_if_first(&mut self.orphans, seen.from, number);
        if let Some(root) = root.filter(|root| !root.copies.is_empty()) {
            judge.judge(&root);
        }
        self.adopt_changed_copies(&mut received);
        received.waited = waited;
        judge.judge(&received);
    }

    /// Gives a packet the copies that it lacks and that differ from one only in their payload.
    fn adopt_changed_copies(&mut self, arrival: &mut Arrival) {
        let orphans = self.orphans.get(&arrival.router).into_iter().flatten();
        for number in Vec::from_iter(orphans.copied().take(LATER_CANDIDATES)) {
            let length = self.length;
            let Some(root) = &mut self.entry_mut(number).root else {
                continue;
            };
            root.copies.retain(|copy| {
                let fit = Fit::of(arrival, 0, &copy.packet, copy.layer());
                let is_changed = matches!(
                    arrival.packet.layers[0].role,
                    Role::Forwards | Role::Switches
                ) && copy.packet.seen.time.abs_diff(arrival.packet.seen.time)
                    <= length
                    && copy.layer().key != arrival.packet.layers[0].key
                    && (fit.has_ttl && fit.has_set && fit.has_invariants && fit.has_room)
                    && fit.bits >= BitsFit::Subset;
                if is_changed {
                    arrival.copies.push(Copy {
                        has_other_payload: true,
                        ..copy.clone()
                    });
                }
                !is_changed
            });
        }
    }
}

fn pop_if_first<K: std::hash::Hash + Eq>(
    queues: &mut HashMap<K, VecDeque<u64>>,
    key: K,
    number: u64,
) {
    if let Some(queue) = queues.get_mut(&key) {
        queue.pop_front_if(|first| *first == number);
        if queue.is_empty() {
            queues.remove(&key);
        }
    }
}
