//! BitStrings on the packet path: arrays of words, sized at compile time.
//!
//! Words keep the byte order of the wire, so that masking a copy swaps nothing.

use bierguard_codecs::BitString;
use rustc_hash::FxHashMap;

/// Calls a function that is generic over the number of words, for a BitString of `$octets`.
macro_rules! with_words {
    ($octets:expr, $receiver:ident.$method:ident($($argument:expr),*)) => {
        match $octets / 8 {
            1 => $receiver.$method::<1>($($argument),*),
            2 => $receiver.$method::<2>($($argument),*),
            4 => $receiver.$method::<4>($($argument),*),
            8 => $receiver.$method::<8>($($argument),*),
            16 => $receiver.$method::<16>($($argument),*),
            32 => $receiver.$method::<32>($($argument),*),
            _ => $receiver.$method::<64>($($argument),*),
        }
    };
}
pub(super) use with_words;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Bits<const W: usize>([u64; W]);

impl<const W: usize> Bits<W> {
    pub const NONE: Self = Self([0; W]);

    #[inline]
    pub fn read(octets: &[u8]) -> Self {
        let mut bits = Self::NONE;
        for (word, octets) in bits.0.iter_mut().zip(&octets.as_chunks().0[..W]) {
            *word = u64::from_ne_bytes(*octets);
        }
        bits
    }

    #[inline]
    fn locate(offset: usize) -> (usize, u64) {
        (W - 1 - offset / 64 % W, (1u64 << (offset % 64)).to_be())
    }

    #[inline]
    pub fn has(&self, offset: usize) -> bool {
        let (word, bit) = Self::locate(offset);
        self.0[word] & bit != 0
    }

    #[inline]
    pub fn set(&mut self, offset: usize) {
        let (word, bit) = Self::locate(offset);
        self.0[word] |= bit;
    }

    /// Clears a bit, and says whether it was set.
    #[inline]
    pub fn take(&mut self, offset: usize) -> bool {
        let (word, bit) = Self::locate(offset);
        let was_set = self.0[word] & bit != 0;
        self.0[word] &= !bit;
        was_set
    }

    /// The lowest set offset that is in the word of `from` or above it.
    #[inline]
    pub fn lowest(&self, from: usize) -> Option<usize> {
        (from / 64..W).find_map(|at| {
            let word = self.0[W - 1 - at];
            (word != 0).then(|| at * 64 + u64::from_be(word).trailing_zeros() as usize)
        })
    }

    /// The set offsets, ascending.
    #[inline]
    pub fn offsets(mut self) -> impl Iterator<Item = usize> {
        let mut offset = 0;
        std::iter::from_fn(move || {
            offset = self.lowest(offset)?;
            self.take(offset);
            Some(offset)
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        !self.and(mask).is_empty()
    }

    #[inline]
    pub fn words(&self) -> &[u64; W] {
        &self.0
    }

    #[inline]
    pub fn add(&mut self, mask: &[u64; W]) {
        self.0
            .iter_mut()
            .zip(mask)
            .for_each(|(word, mask)| *word |= mask);
    }

    #[inline]
    pub fn write(&self, copy: &mut [u8]) {
        for (word, octets) in self.0.iter().zip(&mut copy.as_chunks_mut().0[..W]) {
            *octets = word.to_ne_bytes();
        }
    }

    #[inline]
    pub fn and(mut self, mask: &[u64; W]) -> Self {
        self.0
            .iter_mut()
            .zip(mask)
            .for_each(|(word, mask)| *word &= mask);
        self
    }

    #[inline]
    pub fn clear(&mut self, mask: &[u64; W]) {
        self.0
            .iter_mut()
            .zip(mask)
            .for_each(|(word, mask)| *word &= !mask);
    }

    /// Moves the bits of `mask` into a copy's BitString: both steps of RFC 8279 section 6.5.
    #[inline]
    pub fn move_into(&mut self, mask: &[u64; W], copy: &mut [u8]) {
        for ((word, mask), octets) in self
            .0
            .iter_mut()
            .zip(mask)
            .zip(&mut copy.as_chunks_mut().0[..W])
        {
            *octets = (*word & mask).to_ne_bytes();
            *word &= !mask;
        }
    }
}

/// A position in [`Masks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct MaskIx(u32);

/// The masks of one table, side by side.
#[derive(Debug)]
pub(super) struct Masks(Box<[u64]>);

impl Masks {
    #[inline]
    pub fn get<const W: usize>(&self, mask: MaskIx) -> &[u64; W] {
        &self.0.as_chunks().0[mask.0 as usize]
    }
}

/// Collects masks, keeping each once.
#[derive(Default)]
pub(super) struct MasksBuilder {
    words: Vec<u64>,
    known: FxHashMap<BitString, MaskIx>,
}

impl MasksBuilder {
    pub fn add(&mut self, mask: &BitString) -> MaskIx {
        if let Some(&known) = self.known.get(mask) {
            return known;
        }
        let added = MaskIx(self.known.len() as u32);
        self.words.extend(
            mask.octets()
                .as_chunks()
                .0
                .iter()
                .map(|&octets| u64::from_ne_bytes(octets)),
        );
        self.known.insert(mask.clone(), added);
        added
    }

    pub fn finish(self) -> Masks {
        Masks(self.words.into())
    }
}
