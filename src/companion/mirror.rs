//! The copy of the IGP's database, with a link state request list for each circuit.
//!
//! It keeps the newest instance of each LSP or LSA as octets, until that ages out. Purges are kept
//! for a while too, so that a late copy cannot bring back what they withdrew. Memory is bounded.

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::Recency;

/// The memory that an entry is charged besides its octets.
const OVERHEAD: usize = 128;

/// One instance of an LSP or LSA.
#[derive(Debug)]
pub(super) struct Stored {
    pub instance: Recency,
    /// As in its header, for listing it in a CSNP.
    pub checksum: u16,
    pub bytes: Vec<u8>,
    pub expires: Duration,
}

#[derive(Debug)]
pub(super) struct Mirror<K> {
    stored: BTreeMap<K, Stored>,
    /// By circuit: instances that the neighbour has listed and not sent yet.
    requests: Vec<BTreeMap<K, Recency>>,
    /// The octets at the start of an instance that change with every refresh.
    header: usize,
    bytes: usize,
    max_bytes: usize,
    has_changed: bool,
    has_overflowed: bool,
    next_sweep: Duration,
}

impl<K: Copy + Ord> Mirror<K> {
    pub fn new(header: usize, max_bytes: usize, circuits: usize) -> Self {
        Self {
            stored: BTreeMap::new(),
            requests: vec![BTreeMap::new(); circuits],
            header,
            bytes: 0,
            max_bytes,
            has_changed: false,
            has_overflowed: false,
            next_sweep: Duration::ZERO,
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.header, self.max_bytes, self.requests.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &Stored)> {
        self.stored.iter().map(|(&key, stored)| (key, stored))
    }

    pub fn live(&self) -> impl Iterator<Item = &[u8]> {
        self.stored
            .values()
            .filter(|stored| !stored.instance.is_withdrawn())
            .map(|stored| stored.bytes.as_slice())
    }

    pub fn get(&self, key: K) -> Option<Recency> {
        self.stored.get(&key).map(|stored| stored.instance)
    }

    pub fn stored(&self, key: K) -> Option<&Stored> {
        self.stored.get(&key)
    }

    pub fn requests(&self, circuit: usize) -> impl Iterator<Item = K> {
        self.requests[circuit].keys().copied()
    }

    /// Whether nothing that a neighbour is known to have is missing.
    pub fn is_complete(&self, circuit: usize) -> bool {
        self.requests[circuit].is_empty() && !self.has_overflowed
    }

    /// Whether it has changed since the last call.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    fn make_room(&mut self, more: usize) -> Result<(), String> {
        let requests: usize = self.requests.iter().map(BTreeMap::len).sum();
        if self.bytes + requests * OVERHEAD + more <= self.max_bytes {
            return Ok(());
        }
        self.has_overflowed = true;
        Err(format!(
            "the speaker's database exceeds the limit of {} octets",
            self.max_bytes
        ))
    }

    /// Adds an instance that the speaker has listed to the request list, if it is newer than ours.
    pub fn request(&mut self, circuit: usize, key: K, instance: Recency) -> Result<(), String> {
        if self.get(key).map_or(!instance.is_withdrawn(), |stored| {
            instance.is_newer_than(stored)
        }) {
            self.make_room(OVERHEAD)?;
            self.requests[circuit].insert(key, instance);
        }
        Ok(())
    }

    /// Keeps only the requests for which `still_there` is true.
    pub fn retain_requests(&mut self, circuit: usize, still_there: impl Fn(K) -> bool) {
        self.requests[circuit].retain(|&key, _| still_there(key));
    }

    /// Keeps an instance if it is the newest. Returns whether to acknowledge it.
    pub fn receive(&mut self, key: K, new: Stored) -> Result<bool, String> {
        for requests in &mut self.requests {
            let requested = requests.get(&key);
            if requested.is_some_and(|requested| !requested.is_newer_than(new.instance)) {
                requests.remove(&key);
            }
        }
        match self.get(key) {
            // An older instance. After a purge it may be a restart of the sequence numbers, so it
            // is not acknowledged: the speaker then retransmits it until our purge has expired.
            Some(stored) if stored.is_newer_than(new.instance) => Ok(!stored.is_withdrawn()),
            Some(stored) if stored == new.instance => Ok(true),
            stored => {
                self.make_room(stored.map_or(OVERHEAD + new.bytes.len(), |_| {
                    new.bytes
                        .len()
                        .saturating_sub(self.stored[&key].bytes.len())
                }))?;
                self.put(key, new);
                Ok(true)
            }
        }
    }

    pub fn put(&mut self, key: K, new: Stored) {
        let content = |stored: &Stored| {
            stored
                .bytes
                .get(self.header..)
                .filter(|_| !stored.instance.is_withdrawn())
                .map(<[u8]>::to_vec)
        };
        self.has_changed |= content(&new) != self.stored.get(&key).and_then(content);
        self.bytes += OVERHEAD + new.bytes.len();
        self.bytes -= self
            .stored
            .insert(key, new)
            .map_or(0, |old| OVERHEAD + old.bytes.len());
    }

    pub fn remove(&mut self, key: K) {
        if let Some(old) = self.stored.remove(&key) {
            self.bytes -= OVERHEAD + old.bytes.len();
            self.has_changed |= !old.instance.is_withdrawn();
        }
    }

    /// Drops what has aged out. It looks once a second, since ages are whole seconds. A withdrawal
    /// stays while it `is_unacknowledged` (RFC 2328 section 14).
    pub fn expire(&mut self, now: Duration, is_unacknowledged: impl Fn(K) -> bool) {
        if now < self.next_sweep {
            return;
        }
        self.next_sweep = now + Duration::from_secs(1);
        let aged = Vec::from_iter(
            self.iter()
                .filter(|(_, stored)| stored.expires <= now)
                .filter(|(key, stored)| {
                    !(stored.instance.is_withdrawn() && is_unacknowledged(*key))
                })
                .map(|(key, _)| key),
        );
        aged.into_iter().for_each(|key| self.remove(key));
    }
}
