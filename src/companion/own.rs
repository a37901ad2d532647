//! The LSPs or LSAs that the companion originates: their numbers, refreshes and retransmissions.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::RETRANSMIT;
use super::mirror::Instance;

/// The least time between two instances. A speaker may ignore one that comes sooner (MinLSArrival).
const SPACING: Duration = Duration::from_millis(1100);

#[derive(Debug)]
pub(super) struct Own<K, B> {
    items: BTreeMap<K, Item<B>>,
    sequences: RangeInclusive<i64>,
    refresh: Duration,
    /// How long the last sequence number takes to leave the network once it is withdrawn.
    wrap: Duration,
}

#[derive(Debug)]
struct Item<B> {
    body: B,
    is_wanted: bool,
    /// The last instance that the speaker was given, or had already.
    current: Option<Instance>,
    born: Duration,
    /// A new instance is due, but not before this time.
    renew: Option<Duration>,
    resend: Option<Duration>,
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
    fn new(body: B, is_wanted: bool) -> Self {
        Self {
            body,
            is_wanted,
            current: None,
            born: Duration::ZERO,
            renew: is_wanted.then_some(Duration::ZERO),
            resend: None,
        }
    }

    fn change(&mut self) {
        self.renew = Some(self.current.map_or(Duration::ZERO, |_| self.born + SPACING));
    }
}

impl<K: Copy + Ord, B: PartialEq> Own<K, B> {
    pub fn new(sequences: RangeInclusive<i64>, refresh: Duration, wrap: Duration) -> Self {
        Self {
            items: BTreeMap::new(),
            sequences,
            refresh,
            wrap,
        }
    }

    /// From now on exactly these are advertised.
    pub fn set(&mut self, mut bodies: BTreeMap<K, B>) {
        for (key, item) in &mut self.items {
            let body = bodies.remove(key);
            if body.as_ref() != item.is_wanted.then_some(&item.body) {
                item.is_wanted = body.map(|body| item.body = body).is_some();
                item.change();
            }
        }
        self.items.extend(
            bodies
                .into_iter()
                .map(|(key, body)| (key, Item::new(body, true))),
        );
    }

    /// A new adjacency starts, with a speaker that may know nothing.
    pub fn restart(&mut self) {
        self.items
            .values_mut()
            .filter(|item| item.is_wanted)
            .for_each(Item::change);
    }

    /// The speaker has this instance: an acknowledgement, a request, or one from an earlier run,
    /// which a higher number has to replace (RFC 2328 section 13.4).
    pub fn seen(&mut self, key: K, theirs: Instance, body: impl FnOnce() -> Option<B>) {
        const MOST_STRAYS: usize = 4096;
        if !self.items.contains_key(&key) && !theirs.is_withdrawn && self.items.len() < MOST_STRAYS
        {
            self.items
                .extend(body().map(|body| (key, Item::new(body, false))));
        }
        let Some(item) = self.items.get_mut(&key) else {
            return;
        };
        match item.current {
            Some(ours) if ours.is_same_as(theirs) => item.resend = None,
            Some(ours)
                if ours.sequence > theirs.sequence
                    || ours.sequence == theirs.sequence && ours.is_withdrawn =>
            {
                _ = item.resend.get_or_insert(Duration::ZERO)
            }
            _ => {
                item.change();
                (item.current, item.resend) = (Some(theirs), None);
            }
        }
    }

    /// Whether the speaker has acknowledged everything.
    pub fn is_settled(&self) -> bool {
        self.items
            .values()
            .all(|item| item.resend.is_none() && item.renew.is_none())
    }

    /// Calls `send` for each instance that is due. It returns the checksum, if it could be sent.
    pub fn flood(&mut self, now: Duration, mut send: impl FnMut(Due<K, B>) -> Option<u16>) {
        let (first, last) = (*self.sequences.start(), *self.sequences.end());
        for (&key, item) in &mut self.items {
            let is_stale = item.is_wanted
                && item.current.is_some()
                && item.renew.is_none()
                && now >= item.born + self.refresh;
            if item.renew.take_if(|at| *at <= now).is_some() || is_stale {
                let next = match item.current {
                    None => item.is_wanted.then_some((first, false)),
                    Some(current) if current.is_withdrawn && !item.is_wanted => None,
                    Some(current) if current.sequence < last => {
                        Some((current.sequence + 1, !item.is_wanted))
                    }
                    Some(current) if current.is_withdrawn => Some((first, false)),
                    // The numbers have run out: withdraw the last, and start again once it has gone.
                    Some(_) => {
                        item.renew = item.is_wanted.then_some(now + self.wrap);
                        Some((last, true))
                    }
                };
                if let Some((sequence, is_withdrawn)) = next {
                    (item.current, item.born, item.resend) = (
                        Some(Instance {
                            sequence,
                            checksum: 0,
                            is_withdrawn,
                        }),
                        now,
                        Some(now),
                    );
                }
            }
            // While a new instance is waiting, the body is no longer that of the current one.
            if let Some(current) = item.current.as_mut().filter(|current| {
                (item.renew.is_none() || current.is_withdrawn)
                    && item.resend.is_some_and(|at| at <= now)
            }) {
                let checksum = send(Due {
                    key,
                    body: &item.body,
                    sequence: current.sequence,
                    is_withdrawn: current.is_withdrawn,
                    age: now - item.born,
                });
                current.checksum = checksum.unwrap_or_default();
                item.resend = checksum.map(|_| now + RETRANSMIT);
            }
        }
    }
}
