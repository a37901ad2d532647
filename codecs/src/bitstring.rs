//! The BitString of RFC 8279 section 3.

use serde::{Deserialize, Serialize};

use crate::{Bit, Bsl, Si};

/// A BitString or a mask over one, in wire order: BP 1 is the lowest bit of the last octet.
///
/// Methods take a 0-based offset, which is the BP minus one. An offset past the end is never set.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct BitString(#[serde(with = "hex")] Vec<u8>);

impl BitString {
    /// No bit set.
    pub fn empty(bsl: Bsl) -> Self {
        Self(vec![0; bsl.octets()])
    }

    /// A copy of these octets.
    pub fn from_octets(octets: &[u8]) -> Self {
        Self(octets.to_vec())
    }

    /// The given offsets set.
    pub fn with(bsl: Bsl, offsets: impl IntoIterator<Item = usize>) -> Self {
        let mut bits = Self::empty(bsl);
        offsets
            .into_iter()
            .for_each(|offset| bits.set(offset, true));
        bits
    }

    /// One BitString for each set that holds any of `bits`, by ascending SI.
    pub fn per_set(bsl: Bsl, bits: impl IntoIterator<Item = Bit>) -> Vec<(Si, Self)> {
        let mut sets = std::collections::BTreeMap::new();
        for (si, offset) in bits.into_iter().filter_map(|bit| bit.locate(bsl)) {
            sets.entry(si)
                .or_insert_with(|| Self::empty(bsl))
                .set(offset, true);
        }
        sets.into_iter().collect()
    }

    /// The octets as they are sent.
    pub fn octets(&self) -> &[u8] {
        &self.0
    }

    /// Whether the bit at `offset` is set.
    pub fn get(&self, offset: usize) -> bool {
        let octet = self.0.iter().nth_back(offset / 8);
        octet.is_some_and(|octet| octet >> (offset % 8) & 1 == 1)
    }

    /// Sets or clears the bit at `offset`.
    pub fn set(&mut self, offset: usize, value: bool) {
        if let Some(octet) = self.0.iter_mut().nth_back(offset / 8) {
            *octet = *octet & !(1 << (offset % 8)) | u8::from(value) << (offset % 8);
        }
    }

    /// Sets every bit that is set in `other`, which has the same length.
    pub fn union_with(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(octet, other)| *octet |= other);
    }

    /// Whether some bit is set in both.
    pub fn meets(&self, other: &Self) -> bool {
        self.0
            .iter()
            .zip(&other.0)
            .any(|(octet, other)| octet & other != 0)
    }

    /// Whether no bit is set.
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&octet| octet == 0)
    }

    /// The offsets of the set bits, ascending.
    pub fn offsets(&self) -> impl Iterator<Item = usize> {
        let octets = self
            .0
            .iter()
            .rev()
            .enumerate()
            .filter(|(_, octet)| **octet != 0);
        octets.flat_map(|(at, octet)| {
            (0..8)
                .filter(move |bit| octet >> bit & 1 == 1)
                .map(move |bit| at * 8 + bit)
        })
    }

    /// The set bits, ascending, numbered as members of set `si`.
    pub fn bits(&self, si: Si) -> impl Iterator<Item = Bit> {
        let first = usize::from(si.0) * self.0.len() * 8 + 1;
        self.offsets()
            .map(move |offset| Bit((first + offset) as u32))
    }
}
