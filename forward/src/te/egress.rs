//! Whether a BIER-TE repair replaces a primary egress, and whether its backup then needs a copy.

use bierguard_spf::model::RouterIx;

use super::{Path, SetMasks};
use crate::bits::{Bits, MaskIx};
use crate::{NeighborIx, NeighborState};

/// A primary egress and its backup. The numbers are the offsets of their local_decap bits.
#[derive(Debug)]
pub(crate) struct Egress {
    pub primary: usize,
    pub backup: usize,
    pub primary_router: RouterIx,
    pub backup_router: RouterIx,
    pub path: Option<Path>,
    pub proof: Proof,
    pub rivals: Box<[Rival]>,
}

/// What shows, during a repair, that a primary egress has no path left.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Proof {
    /// The router cannot know.
    None,
    /// The repair itself.
    Implied,
    /// This neighbour is down.
    Down(NeighborIx),
}

/// Another primary egress with the same backup.
#[derive(Debug)]
pub(crate) struct Rival {
    /// The offset of its local_decap bit.
    pub decap: usize,
    /// If other leaves share that bit: the bits that lead to this one.
    pub inbound: Option<MaskIx>,
    pub proof: Proof,
    /// If both are cut off, the backup is sent a copy for this one.
    pub goes_first: bool,
}

impl Proof {
    #[inline]
    pub fn holds(self, state: &NeighborState) -> bool {
        match self {
            Self::None => false,
            Self::Implied => true,
            Self::Down(neighbor) => state.is_down(neighbor),
        }
    }
}

impl Egress {
    /// Whether the backup gets the packet anyway: as a receiver, or in place of a rival.
    pub(super) fn is_served<const W: usize>(
        &self,
        map: &SetMasks,
        received: &Bits<W>,
        state: &NeighborState,
    ) -> bool {
        let takes_turn = |rival: &Rival| {
            received.has(rival.decap)
                && rival
                    .inbound
                    .is_none_or(|inbound| received.meets(map.masks.get(inbound)))
                && rival.proof.holds(state)
                && (rival.goes_first || !self.proof.holds(state))
        };
        received.has(self.backup)
            || map.served_marker.is_some_and(|marker| received.has(marker))
            || self.rivals.iter().any(takes_turn)
    }

    /// Clears the bits of the rivals that are cut off too. A PLR further down the tree no longer sees
    /// this primary's bit, and would send the backup a second copy for one of them.
    pub(super) fn clear_rivals<const W: usize>(&self, bits: &mut Bits<W>, state: &NeighborState) {
        for rival in &self.rivals {
            if rival.inbound.is_none() && rival.proof.holds(state) {
                bits.take(rival.decap);
            }
        }
    }
}
