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

/// The number of words that are tested at once. A longer BitString is searched block by block.
pub(super) const BLOCK: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(16))]
pub(super) struct Bits<const W: usize>([u64; W]);

impl<const W: usize> Bits<W> {
    pub const NONE: Self = Self([0; W]);
    pub const OCTETS: usize = W * 8;

    #[inline]
    pub fn read(octets: &[u8]) -> Self {
        let words = &octets.as_chunks().0[..W];
        Self(std::array::from_fn(|at| u64::from_ne_bytes(words[at])))
    }

    #[inline]
    pub fn from_words(words: [u64; W]) -> Self {
        Self(words)
    }

    #[inline]
    fn locate(offset: usize) -> (usize, u64) {
        (W - 1 - offset / 64 % W, (1u64 << (offset % 64)).to_be())
    }

    #[inline]
    pub fn has(&self, offset: usize) -> bool {
        has(&self.0, offset)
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
        // A needless store would stall the wider loads that follow.
        if was_set {
            self.0[word] &= !bit;
        }
        was_set
    }

    /// The lowest set offset, given that none is below `from`.
    #[inline(always)]
    pub fn lowest(&self, from: usize) -> Option<usize> {
        let in_word = |at: usize| {
            let word = u64::from_be(self.0[W - 1 - at]);
            (word != 0).then(|| at * 64 + word.trailing_zeros() as usize)
        };
        if W <= BLOCK {
            return (0..W).find_map(in_word);
        }
        let block = (from / 64 / BLOCK..W / BLOCK).find(|block| {
            let words = &self.0[W - (block + 1) * BLOCK..][..BLOCK];
            words.iter().fold(0, |any, word| any | word) != 0
        })?;
        (block * BLOCK..W).find_map(in_word)
    }

    /// Calls `visit` with each offset that is set here and in `mask`, ascending.
    #[inline(always)]
    pub fn for_each_in(&self, mask: &[u64; W], mut visit: impl FnMut(usize)) {
        for at in 0..W {
            let mut word = u64::from_be(self.0[W - 1 - at] & mask[W - 1 - at]);
            while word != 0 {
                visit(at * 64 + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// Whether exactly one bit is set.
    #[inline]
    pub fn is_single(&self) -> bool {
        self.0.iter().map(|word| word.count_ones()).sum::<u32>() == 1
    }

    #[inline]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        let mut blocks = self.0.rchunks(BLOCK).zip(mask.rchunks(BLOCK));
        blocks.any(|(words, mask)| {
            words
                .iter()
                .zip(mask)
                .fold(0, |any, (word, mask)| any | word & mask)
                != 0
        })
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
    pub fn add_sparse(&mut self, mask: &Sparse) {
        mask.0.iter().for_each(|&(at, word)| self.0[at % W] |= word);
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

    /// Moves the bits of `mask` into a copy's BitString: both steps of RFC 8279 section 6.5. The copy
    /// also gets the bit at `marker`.
    #[inline]
    pub fn move_into(&mut self, mask: &[u64; W], marker: Option<usize>, copy: Option<&mut [u8]>) {
        if let Some(copy) = copy {
            self.write_masked(mask, copy);
            if let Some(offset) = marker {
                copy[Self::OCTETS - 1 - offset / 8 % Self::OCTETS] |= 1 << (offset % 8);
            }
        }
        self.clear(mask);
    }

    /// Writes the bits of `mask` as a copy's BitString.
    #[inline]
    pub fn write_masked(&self, mask: &[u64; W], copy: &mut [u8]) {
        for ((word, mask), octets) in self
            .0
            .iter()
            .zip(mask)
            .zip(&mut copy.as_chunks_mut().0[..W])
        {
            *octets = (word & mask).to_ne_bytes();
        }
    }
}

#[inline]
pub(super) fn has<const W: usize>(mask: &[u64; W], offset: usize) -> bool {
    let (word, bit) = Bits::<W>::locate(offset);
    mask[word] & bit != 0
}

/// A mask with few bits, as those of its words that are not zero.
#[derive(Debug)]
pub(super) struct Sparse(Box<[(usize, u64)]>);

impl Sparse {
    pub fn new(mask: &BitString) -> Self {
        Self(
            words(mask)
                .enumerate()
                .filter(|&(_, word)| word != 0)
                .collect(),
        )
    }
}

fn words(mask: &BitString) -> impl Iterator<Item = u64> {
    mask.octets()
        .as_chunks()
        .0
        .iter()
        .map(|&octets| u64::from_ne_bytes(octets))
}

/// A position in [`Masks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
        self.words.extend(words(mask));
        self.known.insert(mask.clone(), added);
        added
    }

    pub fn finish(self) -> Masks {
        Masks(self.words.into())
    }
}
