//! The BitString length and the sets that a plan may use.

use bierguard_codecs::{Bsl, Si};

/// What a plan has to fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The BitString length.
    pub bsl: Bsl,
    /// The highest set that it may use.
    pub max_si: Si,
    /// Whether adjacencies may share bits. Without that a plan takes more bits, but its repairs
    /// need no second header.
    pub share_bits: bool,
}

impl Limits {
    /// Any number of sets, with shared bits.
    pub fn new(bsl: Bsl) -> Self {
        Self {
            bsl,
            max_si: Si(u8::MAX),
            share_bits: true,
        }
    }

    /// A BFR-id has 16 bits, so long BitStrings leave room for fewer sets.
    pub(super) fn sets(&self) -> usize {
        (usize::from(self.max_si.0) + 1).min((1 << 16) / self.bsl.bits())
    }
}
