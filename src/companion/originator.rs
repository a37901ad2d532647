//! Origination of the companion's own LSPs or LSAs, the same for both IGPs.
//!
//! A new instance gets the next sequence number when its content changes, when its refresh is due,
//! or when the speaker holds a copy from an earlier run. The circuits retransmit it.
//! When the sequence numbers run out, the last instance is withdrawn, and numbering restarts after
//! a pause.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use bierguard_codecs::Recency;

/// The least time between two instances. A speaker may ignore one that comes sooner (MinLSArrival).
const MIN_ORIGINATION_INTERVAL: Duration = Duration::from_millis(1100);

/// Makes one IGP's recency from a sequence number, whether it is withdrawn, and a checksum.
type MakeRecency = fn(i64, bool, u16) -> Recency;

#[derive(Debug)]
pub(super) struct SelfOriginated<K, B> {
    items: BTreeMap<K, Item<B>>,
    sequences: RangeInclusive<i64>,
    refresh: Duration,
    /// How long the last sequence number takes to leave the network once it is withdrawn.
    wrap: Duration,
    recency: MakeRecency,
}

#[derive(Debug)]
struct Item<B> {
    body: B,
    is_advertised: bool,
    /// The last instance that the speaker was given, or had already.
    current: Option<Recency>,
    originated_at: Duration,
    /// A new instance is due, but not before this time.
    reoriginate_at: Option<Duration>,
    /// The current instance is to be flooded.
    is_due: bool,
}

/// An instance to encode. Its checksum is not known yet.
pub(super) struct Due<'a, K, B> {
    pub key: K,
    pub body: &'a B,
    pub sequence: i64,
    pub is_withdrawn: bool,
    pub age: Duration,
}

impl<B> Item<B> {
    fn new(body: B, is_advertised: bool) -> Self {
        Self {
            body,
            is_advertised,
            current: None,
            originated_at: Duration::ZERO,
            reoriginate_at: is_advertised.then_some(Duration::ZERO),
            is_due: false,
        }
    }

    fn change(&mut self) {
        self.reoriginate_at = Some(self.current.map_or(Duration::ZERO, |_| {
            self.originated_at + MIN_ORIGINATION_INTERVAL
        }));
    }
}

impl<K: Copy + Ord, B: PartialEq> SelfOriginated<K, B> {
    pub fn new(
        sequences: RangeInclusive<i64>,
        refresh: Duration,
        wrap: Duration,
        recency: MakeRecency,
    ) -> Self {
        Self {
            items: BTreeMap::new(),
            sequences,
            refresh,
            wrap,
            recency,
        }
    }

    /// From now on exactly these are advertised.
    pub fn set(&mut self, mut bodies: BTreeMap<K, B>) {
        for (key, item) in &mut self.items {
            let body = bodies.remove(key);
            if body.as_ref() != item.is_advertised.then_some(&item.body) {
                item.is_advertised = body.map(|body| item.body = body).is_some();
                item.change();
            }
        }
        self.items.extend(
            bodies
                .into_iter()
                .map(|(key, body)| (key, Item::new(body, true))),
        );
    }

    /// Reoriginates everything, for a new adjacency whose speaker may have none of it.
    pub fn restart(&mut self) {
        self.items
            .values_mut()
            .filter(|item| item.is_advertised)
            .for_each(Item::change);
    }

    /// Notes which instance the speaker holds. An older one than ours causes a
    /// retransmission. Any other is from an earlier run, and has to be replaced
    /// or withdrawn with a higher sequence number (RFC 2328 section 13.4).
    pub fn note_speaker_instance(
        &mut self,
        key: K,
        theirs: Recency,
        body: impl FnOnce() -> Option<B>,
    ) {
        const MAX_ITEMS: usize = 4096;
        if !self.items.contains_key(&key) && !theirs.is_withdrawn() && self.items.len() < MAX_ITEMS
        {
            self.items
                .extend(body().map(|body| (key, Item::new(body, false))));
        }
        let Some(item) = self.items.get_mut(&key) else {
            return;
        };
        match item.current {
            Some(ours) if ours == theirs => {}
            // A live copy with our number and another checksum is from an earlier run, even if
            // its checksum is lower.
            Some(ours)
                if ours
                    .ignoring_checksum()
                    .is_newer_than(theirs.ignoring_checksum()) =>
            {
                item.is_due = true
            }
            _ => {
                item.change();
                item.current = Some(theirs);
                item.is_due = false;
            }
        }
    }

    /// Whether everything has been handed to the circuits.
    pub fn is_flooded(&self) -> bool {
        self.items
            .values()
            .all(|item| !item.is_due && item.reoriginate_at.is_none())
    }

    /// Calls `send` for each instance that is due. `send` returns its checksum, or `None` if it was
    /// not sent.
    pub fn flood(&mut self, now: Duration, mut send: impl FnMut(Due<K, B>) -> Option<u16>) {
        let first = *self.sequences.start();
        let last = *self.sequences.end();
        for (&key, item) in &mut self.items {
            let is_stale = item.is_advertised
                && item.current.is_some()
                && item.reoriginate_at.is_none()
                && now >= item.originated_at + self.refresh;
            if item.reoriginate_at.take_if(|at| *at <= now).is_some() || is_stale {
                let next = match item.current {
                    None => item.is_advertised.then_some((first, false)),
                    Some(current) if current.is_withdrawn() && !item.is_advertised => None,
                    Some(current) if current.sequence() < last => {
                        Some((current.sequence() + 1, !item.is_advertised))
                    }
                    Some(current) if current.is_withdrawn() => Some((first, false)),
                    // The numbers have run out: withdraw the last, and start again once it has gone.
                    Some(_) => {
                        item.reoriginate_at = item.is_advertised.then_some(now + self.wrap);
                        Some((last, true))
                    }
                };
                if let Some((sequence, is_withdrawn)) = next {
                    item.current = Some((self.recency)(sequence, is_withdrawn, 0));
                    item.originated_at = now;
                    item.is_due = true;
                }
            }
            // While a new instance is waiting, the body is no longer that of the current one.
            if let Some(current) = item.current.as_mut().filter(|current| {
                (item.reoriginate_at.is_none() || current.is_withdrawn()) && item.is_due
            }) {
                let checksum = send(Due {
                    key,
                    body: &item.body,
                    sequence: current.sequence(),
                    is_withdrawn: current.is_withdrawn(),
                    age: now - item.originated_at,
                });
                *current = (self.recency)(
                    current.sequence(),
                    current.is_withdrawn(),
                    checksum.unwrap_or_default(),
                );
                item.is_due = false;
            }
        }
    }
}
