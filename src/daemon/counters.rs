//! What the packet path counts. Only its thread writes; any may read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::forward::Discard;

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// With one writer this needs no locked instruction.
    #[inline]
    pub fn add(&self, count: usize) {
        self.0.store(self.get().wrapping_add(count as u64), Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub packets: Counter,
    pub bytes: Counter,
}

impl Traffic {
    #[inline]
    pub fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets);
        self.bytes.add(bytes);
    }
}

/// One neighbour's counters. They survive reloads while its name stays configured.
#[derive(Debug, Default)]
pub struct NeighborCounters {
    pub received: Traffic,
    pub sent: Traffic,
}

/// Defines [`DropReason`] and its counter names from one list.
macro_rules! daemon_reasons {
    ($($variant:ident: $name:literal,)*) => {
        /// Why the daemon dropped a packet or a copy outside the forwarder, whose own reasons are
        /// [`Discard`]. `docs/daemon.md` explains each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($variant,)*
        }

        impl DropReason {
            /// In the order of the variants.
            const NAMES: &[&str] = &[$($name,)*];
        }
    };
}

daemon_reasons! {
    UnknownSender: "stranger",
    Silenced: "silenced",
    Oversized: "oversized",
    QueueFull: "queue-full",
    SendFailed: "send-failed",
    NoGroup: "no-group",
    BadPayload: "bad-payload",
}

/// The counters of the whole daemon.
#[derive(Debug, Default)]
pub struct Counters {
    /// Packets that entered the domain here.
    pub originated: Counter,
    /// Payloads handed to applications.
    pub delivered: Traffic,
    /// Copies that took a backup.
    pub repaired: Counter,
    discards: [Counter; Discard::ALL.len()],
    drops: [Counter; DropReason::NAMES.len()],
    last_oversized: AtomicU64,
}

impl Counters {
    pub fn count_discard(&self, reason: Discard) {
        self.discards[reason.index()].add(1);
    }

    pub fn count_drop(&self, reason: DropReason, packets: usize) {
        self.drops[reason as usize].add(packets);
    }

    pub fn oversized(&self, len: usize) {
        self.last_oversized.store(len as u64, Relaxed);
        self.count_drop(DropReason::Oversized, 1);
    }

    /// The length of the last packet that was too long.
    pub fn last_oversized(&self) -> u64 {
        self.last_oversized.load(Relaxed)
    }

    /// Every reason's name and count: the forwarder's, then the daemon's.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = Discard::ALL.iter().map(|reason| reason.name());
        let counts = self.discards.iter().chain(&self.drops).map(Counter::get);
        names.chain(DropReason::NAMES.iter().copied()).zip(counts)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn each_reason_has_its_own_counter_and_is_in_the_manual() {
        let counters = Counters::default();
        for &reason in Discard::ALL {
            counters.count_discard(reason);
        }
        counters.count_drop(DropReason::BadPayload, 7);

        let by_name = BTreeMap::from_iter(counters.drops());
        assert_eq!(by_name.len(), Discard::ALL.len() + DropReason::NAMES.len());
        assert!(
            Discard::ALL
                .iter()
                .all(|reason| by_name[reason.name()] == 1)
        );
        assert_eq!((by_name["bad-payload"], by_name["stranger"]), (7, 0));
        let manual = include_str!("../../docs/daemon.md");
        for name in by_name.keys() {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }
}
