//! Which neighbours are down, by names that outlive any one set of tables.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::forward::{NeighborIx, NeighborState};

/// A reason not to use a neighbour. It is down while any holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// Its BFD session is down.
    Bfd,
    /// Its port has no carrier.
    Carrier,
    /// It has recovered, and its hold-down is running.
    HoldDown,
    /// An operator has disabled it.
    Manual,
    /// Its MAC address is not known yet, or its port lacks its interface or address.
    Unresolved,
    /// The IGP has lost its adjacency.
    Adjacency,
}

/// Marks configured neighbours as up or down, from any thread. The packet path never waits for it.
#[derive(Clone, Debug, Default)]
pub struct Liveness(Arc<Mutex<Inner>>);

#[derive(Debug, Default)]
struct Inner {
    neighbors: BTreeMap<String, Entry>,
    /// Every set of tables that may still be forwarding.
    bound: Vec<Binding>,
}

#[derive(Debug, Default)]
struct Entry {
    causes: BTreeSet<Cause>,
    silence: Silence,
    /// When it was created, or last came into use.
    since: Option<Instant>,
    /// Whether any tables have had it. Until then, going down is no flap.
    was_bound: bool,
    flaps: u64,
}

#[derive(Debug)]
struct Binding {
    state: Weak<NeighborState>,
    ixs: BTreeMap<String, NeighborIx>,
}

/// Whether everything to and from one neighbour is to be dropped, as if the cable were cut.
#[derive(Clone, Debug, Default)]
pub struct Silence(Arc<AtomicBool>);

impl Silence {
    /// Whether to drop. This takes no lock.
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Starts or stops the dropping.
    pub fn set(&self, on: bool) {
        self.0.store(on, Relaxed);
    }
}

impl Liveness {
    /// Raises or clears one cause. The next packet sees the result. Returns whether it was a change.
    pub fn set(&self, neighbor: &str, cause: Cause, holds: bool) -> bool {
        let mut inner = self.lock();
        let entry = inner.entry(neighbor);
        let causes = &mut entry.causes;
        let was_down = !causes.is_empty();
        let changed = if holds {
            causes.insert(cause)
        } else {
            causes.remove(&cause)
        };
        let down = !causes.is_empty();
        if down != was_down {
            entry.since = Some(Instant::now());
            entry.flaps += u64::from(down && entry.was_bound);
        }
        for Binding { state, ixs } in &inner.bound {
            if let (Some(state), Some(&ix)) = (state.upgrade(), ixs.get(neighbor)) {
                state.set_down(ix, down);
            }
        }
        changed
    }

    /// Why a neighbour is down. Empty if it is up.
    pub fn causes(&self, neighbor: &str) -> BTreeSet<Cause> {
        let inner = self.lock();
        let entry = inner.neighbors.get(neighbor);
        entry.map(|entry| entry.causes.clone()).unwrap_or_default()
    }

    /// For how long a neighbour has been up, if it is, and how often it has gone down.
    pub(super) fn history(&self, neighbor: &str) -> (Option<Duration>, u64) {
        self.lock()
            .neighbors
            .get(neighbor)
            .map_or((None, 0), |entry| {
                let since = entry.since.filter(|_| entry.causes.is_empty());
                (since.map(|since| since.elapsed()), entry.flaps)
            })
    }

    /// A neighbour's switch for simulated failures. It stays the same while the name is configured.
    pub fn silence(&self, neighbor: &str) -> Silence {
        self.lock().entry(neighbor).silence.clone()
    }

    /// Keeps the flags of new tables in step from now on. Call it before they forward anything.
    pub fn bind(&self, state: &Arc<NeighborState>, ixs: BTreeMap<String, NeighborIx>) {
        let mut inner = self.lock();
        for (name, &ix) in &ixs {
            let entry = inner.entry(name);
            entry.was_bound = true;
            state.set_down(ix, !entry.causes.is_empty());
        }
        inner.bound.retain(|old| old.state.strong_count() > 0);
        let state = Arc::downgrade(state);
        inner.bound.push(Binding { state, ixs });
    }

    /// Forgets the neighbours that are no longer configured.
    pub fn retain(&self, configured: impl Fn(&str) -> bool) {
        self.lock().neighbors.retain(|name, _| configured(name));
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Inner {
    fn entry(&mut self, name: &str) -> &mut Entry {
        let entry = self.neighbors.entry(name.to_owned()).or_default();
        entry.since.get_or_insert_with(Instant::now);
        entry
    }
}
