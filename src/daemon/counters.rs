//! What the packet path counts. Each counter has one thread that writes it; any may read.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use bierguard_codecs::Label;

use super::status::Volume;
use super::sys::Origin;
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

    pub fn volume(&self) -> Volume {
        Volume {
            packets: self.packets.get(),
            bytes: self.bytes.get(),
        }
    }
}

/// One neighbour's counters. They survive reloads while its name stays configured.
#[derive(Debug, Default)]
pub struct NeighborCounters {
    pub received: Traffic,
    pub sent: Traffic,
    /// By [`Reason`]: its packets that were dropped here, and copies that could not be sent to it.
    drops: [Counter; REASONS],
    /// By [`Reason`]: one more than the top label of the last of those, or 0.
    labels: [AtomicU32; REASONS],
}

impl NeighborCounters {
    /// Every reason's name, count and last label.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64, Option<Label>)> {
        let both = Reason::names().zip(self.drops.iter().zip(&self.labels));
        both.map(|(name, (count, label))| {
            let label = label.load(Relaxed).checked_sub(1).map(Label);
            (name, count.get(), label)
        })
    }
}

/// The counters of a configured group, or of one address that has listeners.
#[derive(Debug, Default)]
pub struct GroupCounters {
    /// Payloads that entered the domain here.
    pub sent: Traffic,
    /// Payloads handed to applications and LANs.
    pub delivered: Traffic,
    /// Payloads that were not sent, since no router wanted them.
    pub unwanted: Counter,
}

/// The neighbour that a dropped packet came from or was for, and the packet's top label.
#[derive(Clone, Copy)]
pub struct Culprit<'a> {
    pub neighbor: &'a NeighborCounters,
    pub label: Option<Label>,
}

const REASONS: usize = Discard::ALL.len() + DropReason::NAMES.len();

/// A [`Discard`] or a [`DropReason`], as its position among the counters.
#[derive(Clone, Copy)]
pub struct Reason(usize);

impl Reason {
    fn names() -> impl Iterator<Item = &'static str> {
        let discards = Discard::ALL.iter().map(|reason| reason.name());
        discards.chain(DropReason::NAMES.iter().copied())
    }
}

impl From<Discard> for Reason {
    fn from(reason: Discard) -> Self {
        Self(reason.index())
    }
}

impl From<DropReason> for Reason {
    fn from(reason: DropReason) -> Self {
        Self(Discard::ALL.len() + reason as usize)
    }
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
    OffLink: "off-link",
    RateLimited: "rate-limited",
    Kernel: "kernel",
    Transit: "transit",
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
    /// Payloads that entered here and are too long for some repair.
    pub over_safe_mtu: Counter,
    drops: [Counter; REASONS],
    last_oversized: AtomicU64,
    last_stranger: Mutex<Option<Origin>>,
}

impl Counters {
    pub fn count_discard(&self, reason: Discard) {
        self.count(reason, 1, None);
    }

    pub fn count_drop(&self, reason: DropReason, packets: usize) {
        self.count(reason, packets, None);
    }

    pub fn count(&self, reason: impl Into<Reason>, packets: usize, culprit: Option<Culprit>) {
        let Reason(at) = reason.into();
        if let Some(Culprit { neighbor, label }) = culprit {
            neighbor.labels[at].store(label.map_or(0, |label| label.0 + 1), Relaxed);
            neighbor.drops[at].add(packets);
        }
        self.drops[at].add(packets);
    }

    pub fn oversized(&self, len: usize, culprit: Option<Culprit>) {
        self.last_oversized.store(len as u64, Relaxed);
        self.count(DropReason::Oversized, 1, culprit);
    }

    pub fn stranger(&self, origin: Origin, packets: usize) {
        if let Ok(mut last) = self.last_stranger.try_lock() {
            *last = Some(origin);
        }
        self.count_drop(DropReason::UnknownSender, packets);
    }

    /// The last sender that was no neighbour.
    pub fn last_stranger(&self) -> Option<Origin> {
        *self.last_stranger.lock().ok()?
    }

    /// The length of the last packet that was too long.
    pub fn last_oversized(&self) -> u64 {
        self.last_oversized.load(Relaxed)
    }

    /// Every reason's name and count: the forwarder's, then the daemon's.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Reason::names().zip(self.drops.iter().map(Counter::get))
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
