//! A copy of the speaker's database. The companion never floods it: it has nobody else to tell.

use std::collections::BTreeMap;
use std::time::Duration;

/// What an entry takes besides its octets.
const OVERHEAD: usize = 128;

/// One instance of an LSP or LSA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Instance {
    /// Wide enough for both IGPs' numbers, one unsigned and one signed.
    pub sequence: i64,
    pub checksum: u16,
    /// It is a purge, or has MaxAge.
    pub is_withdrawn: bool,
}

impl Instance {
    /// RFC 2328 section 13.1, which orders IS-IS LSPs as well. A purge need not keep its checksum.
    pub fn is_newer_than(self, other: Self) -> bool {
        let rank = |instance: Self| {
            (
                instance.sequence,
                instance.is_withdrawn,
                if instance.is_withdrawn {
                    0
                } else {
                    instance.checksum
                },
            )
        };
        rank(self) > rank(other)
    }

    pub fn is_same_as(self, other: Self) -> bool {
        !self.is_newer_than(other) && !other.is_newer_than(self)
    }
}

#[derive(Debug)]
pub(super) struct Held {
    pub instance: Instance,
    pub bytes: Vec<u8>,
    pub expires: Duration,
}

#[derive(Debug)]
pub(super) struct Mirror<K> {
    held: BTreeMap<K, Held>,
    /// What the speaker has listed and not sent yet.
    wanted: BTreeMap<K, Instance>,
    /// The octets at the start of an instance that change with every refresh.
    header: usize,
    bytes: usize,
    most_bytes: usize,
    has_changed: bool,
    has_overflowed: bool,
    next_sweep: Duration,
}

impl<K: Copy + Ord> Mirror<K> {
    pub fn new(header: usize, most_bytes: usize) -> Self {
        Self {
            held: BTreeMap::new(),
            wanted: BTreeMap::new(),
            header,
            bytes: 0,
            most_bytes,
            has_changed: false,
            has_overflowed: false,
            next_sweep: Duration::ZERO,
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.header, self.most_bytes);
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &Held)> {
        self.held.iter().map(|(&key, held)| (key, held))
    }

    pub fn live(&self) -> impl Iterator<Item = &[u8]> {
        self.held
            .values()
            .filter(|held| !held.instance.is_withdrawn)
            .map(|held| held.bytes.as_slice())
    }

    pub fn get(&self, key: K) -> Option<Instance> {
        self.held.get(&key).map(|held| held.instance)
    }

    pub fn expiry(&self, key: K) -> Option<Duration> {
        self.held.get(&key).map(|held| held.expires)
    }

    pub fn wanted(&self) -> impl Iterator<Item = K> {
        self.wanted.keys().copied()
    }

    /// Whether nothing that the speaker is known to have is missing.
    pub fn is_complete(&self) -> bool {
        self.wanted.is_empty() && !self.has_overflowed
    }

    /// Whether it has changed since the last call.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    fn make_room(&mut self, more: usize) -> Result<(), String> {
        if self.bytes + self.wanted.len() * OVERHEAD + more <= self.most_bytes {
            return Ok(());
        }
        self.has_overflowed = true;
        Err(format!(
            "the speaker's database exceeds the limit of {} octets",
            self.most_bytes
        ))
    }

    /// Notes an instance that the speaker has listed.
    pub fn want(&mut self, key: K, instance: Instance) -> Result<(), String> {
        if self
            .get(key)
            .map_or(!instance.is_withdrawn, |held| instance.is_newer_than(held))
        {
            self.make_room(OVERHEAD)?;
            self.wanted.insert(key, instance);
        }
        Ok(())
    }

    /// Stops asking for what the speaker turns out not to have.
    pub fn keep_wanting(&mut self, still_there: impl Fn(K) -> bool) {
        self.wanted.retain(|&key, _| still_there(key));
    }

    /// Keeps an instance if it is the newest. Returns whether to acknowledge it.
    pub fn offer(&mut self, key: K, new: Held) -> Result<bool, String> {
        if self
            .wanted
            .get(&key)
            .is_some_and(|wanted| !wanted.is_newer_than(new.instance))
        {
            self.wanted.remove(&key);
        }
        match self.get(key) {
            // It may be late, or a fresh start after a withdrawal. If so it comes again.
            Some(held) if held.is_newer_than(new.instance) => Ok(!held.is_withdrawn),
            Some(held) if held.is_same_as(new.instance) => Ok(true),
            held => {
                self.make_room(held.map_or(OVERHEAD + new.bytes.len(), |_| {
                    new.bytes.len().saturating_sub(self.held[&key].bytes.len())
                }))?;
                self.put(key, new);
                Ok(true)
            }
        }
    }

    pub fn put(&mut self, key: K, new: Held) {
        let content = |held: &Held| {
            held.bytes
                .get(self.header..)
                .filter(|_| !held.instance.is_withdrawn)
                .map(<[u8]>::to_vec)
        };
        self.has_changed |= content(&new) != self.held.get(&key).and_then(content);
        self.bytes += OVERHEAD + new.bytes.len();
        self.bytes -= self
            .held
            .insert(key, new)
            .map_or(0, |old| OVERHEAD + old.bytes.len());
    }

    pub fn remove(&mut self, key: K) {
        if let Some(old) = self.held.remove(&key) {
            self.bytes -= OVERHEAD + old.bytes.len();
            self.has_changed |= !old.instance.is_withdrawn;
        }
    }

    /// Drops what has aged out. It looks once a second, since ages are whole seconds.
    pub fn expire(&mut self, now: Duration) {
        if now < self.next_sweep {
            return;
        }
        self.next_sweep = now + Duration::from_secs(1);
        let aged = Vec::from_iter(
            self.iter()
                .filter(|(_, held)| held.expires <= now)
                .map(|(key, _)| key),
        );
        aged.into_iter().for_each(|key| self.remove(key));
    }
}
