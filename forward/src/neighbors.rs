//! A router's neighbours, and the one flag for each that switches its backups on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bierguard_spf::Adjacency;
use bierguard_spf::model::RouterIx;

/// A neighbour of one [`Forwarder`](super::Forwarder).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NeighborIx(u32);

impl NeighborIx {
    pub(super) fn new(index: usize) -> Self {
        Self(index as u32)
    }

    /// Its position among the forwarder's neighbours.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Something that can be up or down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Neighbor {
    /// A router on one link. Over parallel links it is several neighbours.
    Direct(Adjacency),
    /// A router at the end of a tunnel. It is down when the underlay cannot reach it.
    Routed(RouterIx),
}

impl Neighbor {
    /// The router.
    pub fn router(self) -> RouterIx {
        match self {
            Self::Direct(adjacency) => adjacency.to,
            Self::Routed(router) => router,
        }
    }
}

/// Which neighbours are down: the BEA flags. One thread may set them while others forward.
///
/// The default has no flags to set: all neighbours of any forwarder are up.
#[derive(Debug, Default)]
pub struct NeighborState {
    down: Box<[AtomicU64]>,
}

impl NeighborState {
    pub(super) fn new(neighbors: usize) -> Self {
        Self {
            down: (0..neighbors.div_ceil(64))
                .map(|_| AtomicU64::new(0))
                .collect(),
        }
    }

    /// Marks a neighbour as down, or as up again.
    pub fn set_down(&self, neighbor: NeighborIx, down: bool) {
        let bit = 1 << (neighbor.0 % 64);
        match self.down.get(neighbor.index() / 64) {
            Some(word) if down => _ = word.fetch_or(bit, Relaxed),
            Some(word) => _ = word.fetch_and(!bit, Relaxed),
            None => {}
        }
    }

    /// Whether a neighbour is down.
    #[inline]
    pub fn is_down(&self, neighbor: NeighborIx) -> bool {
        let word = self.down.get(neighbor.index() / 64);
        word.is_some_and(|word| word.load(Relaxed) >> (neighbor.0 % 64) & 1 == 1)
    }

    /// The neighbours that are down.
    #[inline]
    pub fn down(&self) -> impl Iterator<Item = NeighborIx> {
        self.down.iter().zip(0..).flat_map(|(word, at)| {
            let mut rest = word.load(Relaxed);
            std::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros())?;
                rest &= rest - 1;
                Some(NeighborIx(at * 64 + bit))
            })
        })
    }

    #[inline]
    pub(super) fn any_down(&self) -> bool {
        self.down.iter().any(|word| word.load(Relaxed) != 0)
    }

    #[inline]
    pub(super) fn any_up(&self, neighbors: &[NeighborIx]) -> bool {
        neighbors.iter().any(|&neighbor| !self.is_down(neighbor))
    }
}
