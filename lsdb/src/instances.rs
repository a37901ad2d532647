//! The newest instance of each LSP or LSA, as raw bytes.
//!
//! [`Recency`] orders two instances. A capture also spans time and may be out of order, which adds
//! two cases where a lower sequence number wins: the originator started again after its withdrawal
//! had expired or been acknowledged, or OSPF's sequence number wrapped (RFC 2328 section 12.1.6).

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::time::Duration;

use bierguard_codecs::Recency;
use foldhash::HashMap;

/// RFC 2328 section 12.1.6.
const INITIAL_SEQUENCE: i64 = i32::MIN as i64 + 1;
const MAX_SEQUENCE: i64 = i32::MAX as i64;

/// How much older than it is an LSA can look, as each hop adds InfTransDelay to its age.
const AGE_ADDED_IN_TRANSIT: Duration = Duration::from_secs(30);

/// An instance's recency, and the time during which routers hold it.
#[derive(Clone, Copy, Debug)]
pub(super) struct InstanceInfo {
    pub recency: Recency,
    pub arrived: Duration,
    /// When a neighbour acknowledged it, if it is an OSPF flush.
    pub acknowledged: Option<Duration>,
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
    /// When the numbers last started afresh. What arrived before then is out of date.
    restarted: Duration,
    /// The last live instance that arrived after this one and lost to it. It counts after all if a
    /// withdrawal turns up that lies between the two.
    later: Option<Box<Instance>>,
    bytes: Box<[u8]>,
}

#[derive(Clone, Debug)]
pub(super) struct Instances<K>(HashMap<K, Instance>);

impl InstanceInfo {
    /// Whether this instance was originated after routers had dropped `other`, a withdrawal. The
    /// originator may then start again from any sequence number.
    fn restarts_after(&self, other: &Self) -> bool {
        // An acknowledged flush is dropped at once (RFC 2328 section 14).
        let follows = |acknowledged| {
            self.arrived > acknowledged
                && self.originated.saturating_add(AGE_ADDED_IN_TRANSIT) > other.arrived
        };
        other.recency.is_withdrawn()
            && !self.recency.is_withdrawn()
            && (self.originated > other.expires || other.acknowledged.is_some_and(follows))
    }

    fn ends_sequence_space(&self) -> bool {
        self.recency.is_withdrawn() && self.recency.sequence() == MAX_SEQUENCE
    }
}

impl Instance {
    fn is_replaced_by(&self, new: &InstanceInfo) -> bool {
        let old = &self.instance_info;
        if new.arrived < self.restarted {
            return false;
        }
        if new.restarts_after(old) || (old.ends_sequence_space() && new.recency.sequence() < 0) {
            return true;
        }
        let late = self.wrapped && new.recency.sequence() == MAX_SEQUENCE
            || old.recency.sequence() == INITIAL_SEQUENCE && new.ends_sequence_space();
        !late && !old.restarts_after(new) && new.recency.is_newer_than(old.recency)
    }

    fn new(instance_info: InstanceInfo, bytes: &[u8]) -> Self {
        Self {
            instance_info,
            wrapped: false,
            restarted: Duration::ZERO,
            later: None,
            bytes: match instance_info.recency.is_withdrawn() {
                true => Box::default(),
                false => bytes.into(),
            },
        }
    }

    fn replace(&mut self, new: Self) {
        let mut old = std::mem::replace(self, new);
        let (info, before) = (self.instance_info, old.instance_info);
        self.wrapped = info.recency.sequence() < 0 && (old.wrapped || before.ends_sequence_space());
        self.restarted = match info.restarts_after(&before) {
            true => before.acknowledged.unwrap_or(before.expires),
            false => old.restarted,
        };
        let loser = old.later.take().map_or(old, |later| *later);
        if self.would_remember(&loser.instance_info) {
            self.later = Some(Box::new(loser));
        }
    }

    fn would_remember(&self, loser: &InstanceInfo) -> bool {
        let latest = &self.later.as_deref().unwrap_or(self).instance_info;
        loser.arrived > latest.arrived
            && !loser.recency.is_withdrawn()
            && loser.recency != self.instance_info.recency
    }

    /// Takes the later instance if it follows this one as a restart. True if it did.
    fn restart(&mut self) -> bool {
        let info = self.instance_info;
        let later = self
            .later
            .take_if(|later| later.instance_info.restarts_after(&info));
        later.map(|later| self.replace(*later)).is_some()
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
        let held = match self.0.entry(key) {
            Entry::Occupied(held) => held.into_mut(),
            Entry::Vacant(place) => {
                place.insert(Instance::new(instance_info, bytes));
                return true;
            }
        };
        let is_newer = held.is_replaced_by(&instance_info);
        if is_newer {
            held.replace(Instance::new(instance_info, bytes));
            held.restart();
        } else if held.would_remember(&instance_info) {
            held.later = Some(Box::new(Instance::new(instance_info, bytes)));
        }
        is_newer
    }

    /// Notes that a withdrawal was acknowledged. True if another instance counts as a result.
    pub fn acknowledge(&mut self, key: K, withdrawal: Recency, time: Duration) -> bool {
        let held = self.0.get_mut(&key);
        let Some(held) = held.filter(|held| held.instance_info.recency == withdrawal) else {
            return false;
        };
        let first = held.instance_info.acknowledged.get_or_insert(time);
        *first = time.min(*first);
        held.restart()
    }

    pub fn merge(&mut self, other: Self) {
        for (key, held) in other.0 {
            for instance in std::iter::once(&held).chain(held.later.as_deref()) {
                self.insert_if_newer(key, instance.instance_info, &instance.bytes);
            }
        }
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

    /// The instances that are not withdrawn, sorted by key, each with the time of its origination.
    pub fn live(&self) -> Vec<(K, Duration, &[u8])> {
        let in_force = self
            .0
            .iter()
            .filter(|(_, held)| !held.instance_info.recency.is_withdrawn());
        let mut all = Vec::from_iter(
            in_force.map(|(&key, held)| (key, held.instance_info.originated, &held.bytes[..])),
        );
        all.sort_unstable_by_key(|&(key, ..)| key);
        all
    }
}
