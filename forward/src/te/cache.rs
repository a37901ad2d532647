//! The last rewritten BitStrings of this thread.
//!
//! An exact rewrite walks the whole tree below the router, and the packets of a stream all have the same
//! tree. A rewrite depends only on its key, so the cache changes no result and holds no protocol state. It
//! is direct-mapped.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::bits::Bits;

const SLOTS: usize = 64;

/// The words of the longest BitString.
const MAX_WORDS: usize = 64;

#[derive(Clone, Copy)]
struct Slot {
    /// 0 while it is empty.
    key: u64,
    is_replaced: bool,
    is_stranded: bool,
    input: [u64; MAX_WORDS],
    output: [u64; MAX_WORDS],
}

const EMPTY: Slot = Slot {
    key: 0,
    is_replaced: false,
    is_stranded: false,
    input: [0; MAX_WORDS],
    output: [0; MAX_WORDS],
};

thread_local! {
    static CACHE: RefCell<[Slot; SLOTS]> = const { RefCell::new([EMPTY; SLOTS]) };
}

/// Stands for one repair of one router's table, and for no other in this process.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CacheKey(u64);

/// A BitString, rewritten.
#[derive(Clone, Copy)]
pub(super) struct Rewritten<const W: usize> {
    pub bits: Bits<W>,
    /// The failed neighbour gave way to its backup egress.
    pub is_replaced: bool,
    /// Some receivers depend on the failed neighbour, and got no last leg.
    pub is_stranded: bool,
}

impl CacheKey {
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Relaxed))
    }

    /// What `rewrite` gives for `bits`. `variant` holds all else that it depends on.
    #[inline]
    pub(super) fn remembered<const W: usize>(
        self,
        variant: u16,
        bits: &Bits<W>,
        rewrite: impl FnOnce() -> Rewritten<W>,
    ) -> Rewritten<W> {
        let key = self.0 << u16::BITS | u64::from(variant);
        // The rotations keep equal words from cancelling, and unlike a chain of products do not wait
        // for each other.
        let words = bits.words().iter().zip(0..);
        let sum = words.fold(key, |sum, (word, at)| {
            sum.wrapping_add(word.rotate_left(at))
        });
        let mixed = (sum ^ sum >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        CACHE.with_borrow_mut(|slots| {
            let slot = &mut slots[((mixed * SLOTS as u64) >> 32) as usize];
            if slot.key == key && slot.input[..W] == *bits.words() {
                return Rewritten {
                    bits: Bits::from_words(std::array::from_fn(|at| slot.output[at])),
                    is_replaced: slot.is_replaced,
                    is_stranded: slot.is_stranded,
                };
            }
            let result = rewrite();
            (slot.key, slot.is_replaced, slot.is_stranded) =
                (key, result.is_replaced, result.is_stranded);
            slot.input[..W].copy_from_slice(bits.words());
            slot.output[..W].copy_from_slice(result.bits.words());
            result
        })
    }
}
