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
pub(super) struct InstanceInfo {
    pub recency: Recency,
    /// It was originated no later than this.
    pub originated: Duration,
    /// When routers drop it from their databases.
    pub expires: Duration,
}

#[derive(Clone, Debug)]
struct Instance {
    instance_info: InstanceInfo,
    /// The sequence number has wrapped, so a late copy with MaxSequenceNumber is older than this.
    wrapped: bool,
    bytes: Box<[u8]>,
}

#[derive(Clone, Debug)]
pub(super) struct Instances<K>(HashMap<K, Instance>);

impl InstanceInfo {
    /// Whether this instance was originated after routers had dropped `other`, a withdrawal. The
    /// originator may then start again from any sequence number.
    fn restarts_after(&self, other: &Self) -> bool {
        other.recency.is_withdrawn()
            && !self.recency.is_withdrawn()
            && self.originated > other.expires
    }

    fn ends_sequence_space(&self) -> bool {
        self.recency.is_withdrawn() && self.recency.sequence() == MAX_SEQUENCE
    }
}

impl Instance {
    fn is_replaced_by(&self, new: &InstanceInfo) -> bool {
        let old = &self.instance_info;
        if new.restarts_after(old) || (old.ends_sequence_space() && new.recency.sequence() < 0) {
            return true;
        }
        let late = self.wrapped && new.recency.sequence() == MAX_SEQUENCE
            || old.recency.sequence() == INITIAL_SEQUENCE && new.ends_sequence_space();
        !late && !old.restarts_after(new) && new.recency.is_newer_than(old.recency)
    }
}

impl<K> Default for Instances<K> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Copy + Ord + Hash> Instances<K> {
    /// Keeps an instance if it is newer than the one held, and says whether it did.
    pub fn insert_if_newer(&mut self, key: K, instance_info: InstanceInfo, bytes: &[u8]) -> bool {
        let entry = self.0.entry(key);
        let old = match &entry {
            Entry::Occupied(old) => Some(old.get()),
            Entry::Vacant(_) => None,
        };
        if old.is_some_and(|old| !old.is_replaced_by(&instance_info)) {
            return false;
        }
        let follows_wrap = |old: &Instance| old.wrapped || old.instance_info.ends_sequence_space();
        let wrapped = instance_info.recency.sequence() < 0 && old.is_some_and(follows_wrap);
        let bytes = if instance_info.recency.is_withdrawn() {
            Box::default()
        } else {
            bytes.into()
        };
        entry.insert_entry(Instance {
            instance_info,
            wrapped,
            bytes,
        });
        true
    }

    /// Drops the instances that have expired. True if any of them was not a withdrawal.
    pub fn expire(&mut self, now: Duration) -> bool {
        let gone = self
            .0
            .extract_if(|_, held| held.instance_info.expires < now);
        gone.filter(|(_, held)| !held.instance_info.recency.is_withdrawn())
            .count()
            > 0
    }

    /// The instances that are not withdrawn, sorted by key.
    pub fn live(&self) -> Vec<(K, &[u8])> {
        let in_force = self
            .0
            .iter()
            .filter(|(_, held)| !held.instance_info.recency.is_withdrawn());
        let mut all = Vec::from_iter(in_force.map(|(&key, held)| (key, &held.bytes[..])));
        all.sort_unstable_by_key(|&(key, _)| key);
        all
    }
}
