//! The newest instance of each LSP or LSA, as raw bytes.
//!
//! [`Recency`] orders two instances. A capture also spans time and may be out of order, which adds
//! two cases where a lower sequence number wins: the originator started again after its withdrawal
//! had expired, or OSPF's sequence number wrapped (RFC 2328 section 12.1.6).

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::time::Duration;

use bierguard_codecs::Recency;
use foldhash::HashMap;

/// RFC 2328 section 12.1.6.
const INITIAL_SEQUENCE: i64 = i32::MIN as i64 + 1;
const MAX_SEQUENCE: i64 = i32::MAX as i64;

/// An instance's recency, and the time during which routers hold it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub recency: Recency,
    /// It was originated no later than this.
    pub born: Duration,
    /// When routers forget it.
    pub forgotten: Duration,
}

#[derive(Clone, Debug)]
struct Instance {
    stamp: Stamp,
    /// It follows a flush at the highest sequence number, whose late copies are then old.
    wrapped: bool,
    bytes: Box<[u8]>,
}

#[derive(Clone, Debug)]
pub(super) struct Instances<K>(HashMap<K, Instance>);

impl Stamp {
    /// Once a withdrawal is forgotten, the originator may start again from any number.
    fn outlives(&self, other: &Self) -> bool {
        other.recency.is_withdrawn() && !self.recency.is_withdrawn() && self.born > other.forgotten
    }

    fn ends_sequence_space(&self) -> bool {
        self.recency.is_withdrawn() && self.recency.sequence() == MAX_SEQUENCE
    }
}

impl Instance {
    fn yields_to(&self, new: &Stamp) -> bool {
        let old = &self.stamp;
        if new.outlives(old) || (old.ends_sequence_space() && new.recency.sequence() < 0) {
            return true;
        }
        let late = self.wrapped && new.recency.sequence() == MAX_SEQUENCE
            || old.recency.sequence() == INITIAL_SEQUENCE && new.ends_sequence_space();
        !late && !old.outlives(new) && new.recency.is_newer_than(old.recency)
    }
}

impl<K> Default for Instances<K> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Copy + Ord + Hash> Instances<K> {
    /// Keeps an instance if it is newer than the one held, and says whether it did.
    pub fn offer(&mut self, key: K, stamp: Stamp, bytes: &[u8]) -> bool {
        let entry = self.0.entry(key);
        let old = match &entry {
            Entry::Occupied(old) => Some(old.get()),
            Entry::Vacant(_) => None,
        };
        if old.is_some_and(|old| !old.yields_to(&stamp)) {
            return false;
        }
        let follows_wrap = |old: &Instance| old.wrapped || old.stamp.ends_sequence_space();
        let wrapped = stamp.recency.sequence() < 0 && old.is_some_and(follows_wrap);
        let bytes = if stamp.recency.is_withdrawn() {
            Box::default()
        } else {
            bytes.into()
        };
        entry.insert_entry(Instance {
            stamp,
            wrapped,
            bytes,
        });
        true
    }

    /// Drops what routers have forgotten by now. True if any of it was in force.
    pub fn expire(&mut self, now: Duration) -> bool {
        let gone = self.0.extract_if(|_, held| held.stamp.forgotten < now);
        gone.filter(|(_, held)| !held.stamp.recency.is_withdrawn())
            .count()
            > 0
    }

    /// Those in force, by key.
    pub fn live(&self) -> Vec<(K, &[u8])> {
        let in_force = self
            .0
            .iter()
            .filter(|(_, held)| !held.stamp.recency.is_withdrawn());
        let mut all = Vec::from_iter(in_force.map(|(&key, held)| (key, &held.bytes[..])));
        all.sort_unstable_by_key(|&(key, _)| key);
        all
    }
}
