//! Numbers for names, by hashing with linear probing.
//!
//! A derived label must not move when a router or link is added, since routers reload their input
//! one at a time. So its number is a hash of names and no position. If two names hash alike, the
//! later one takes the next free number.

use std::ops::Range;

use rustc_hash::FxHashSet;

/// A range of numbers, of which some are taken.
pub(super) struct Slots {
    range: Range<u32>,
    taken: FxHashSet<u32>,
}

impl Slots {
    /// The `usual` range, or a longer one if `users` would fill it more than half.
    pub fn new(usual: Range<u32>, users: usize) -> Self {
        let len = usual.len().max((2 * users).next_power_of_two()) as u32;
        Self {
            range: usual.start..usual.start + len,
            taken: FxHashSet::default(),
        }
    }

    /// The first number after the range.
    pub fn end(&self) -> u32 {
        self.range.end
    }

    /// Keeps a number from being given out. It counts as one of the users.
    pub fn reserve(&mut self, number: u32) {
        self.taken.insert(number);
    }

    /// The number of one user, who is known by `names`.
    pub fn take(&mut self, names: &[&str]) -> u32 {
        let len = self.range.len() as u32;
        let mut offset = fnv1a(names) % len;
        while !self.taken.insert(self.range.start + offset) {
            offset = (offset + 1) % len;
        }
        self.range.start + offset
    }
}

/// The 32-bit FNV-1a hash of the names, each followed by a zero octet. Every release must give the
/// same value, which the standard library's hashers do not promise.
fn fnv1a(names: &[&str]) -> u32 {
    let octets = names.iter().flat_map(|name| name.bytes().chain([0]));
    octets.fold(0x811c_9dc5, |hash, octet| {
        (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193)
    })
}
