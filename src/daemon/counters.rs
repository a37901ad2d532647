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

/// One neighbour's. They last as long as its name is configured.
#[derive(Debug, Default)]
pub struct NeighborCounters {
    pub received: Traffic,
    pub sent: Traffic,
}

macro_rules! losses {
    (forwarder: $($shared:ident $shared_name:literal),*; daemon: $($own:ident $own_name:literal),*) => {
        /// Why a packet or a copy was dropped. `docs/daemon.md` explains each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Loss {
            $($shared,)*
            $($own,)*
        }

        impl Loss {
            /// In the order of the variants.
            const NAMES: &[&str] = &[$($shared_name,)* $($own_name,)*];
        }

        impl From<Discard> for Loss {
            fn from(discard: Discard) -> Self {
                match discard {
                    $(Discard::$shared => Self::$shared,)*
                    // `Discard` is open to growth. Each reason that it has is listed below.
                    _ => Self::Malformed,
                }
            }
        }
    };
}

losses! {
    forwarder: Malformed "malformed", NotBier "not-bier", UnknownVersion "unknown-version",
        WrongBsl "wrong-bsl", UnknownBiftId "unknown-bift-id", UnknownLabel "unknown-label",
        UnknownProto "unknown-proto", TtlExpired "ttl-expired", NoRoute "no-route",
        NeighborDown "neighbor-down", NoBiftId "no-bift-id";
    daemon: Stranger "stranger", Silenced "silenced", Oversized "oversized",
        QueueFull "queue-full", SendFailed "send-failed", NoGroup "no-group",
        BadPayload "bad-payload"
}

/// The whole daemon's.
#[derive(Debug, Default)]
pub struct Counters {
    /// Packets that entered the domain here.
    pub originated: Counter,
    /// Payloads handed to applications.
    pub delivered: Traffic,
    /// Copies that took a backup.
    pub repaired: Counter,
    losses: [Counter; Loss::NAMES.len()],
    last_oversized: AtomicU64,
}

impl Counters {
    pub fn lose(&self, loss: Loss, packets: usize) {
        self.losses[loss as usize].add(packets);
    }

    pub fn oversized(&self, len: usize) {
        self.last_oversized.store(len as u64, Relaxed);
        self.lose(Loss::Oversized, 1);
    }

    /// The length of the last packet that was too long.
    pub fn last_oversized(&self) -> u64 {
        self.last_oversized.load(Relaxed)
    }

    pub fn losses(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let counts = self.losses.iter().map(Counter::get);
        Loss::NAMES.iter().copied().zip(counts)
    }
}
