//! The hash that selects a member of an ECMP adjacency.

/// Which of an ECMP adjacency's `members` a packet takes. RFC 9262 section 5.1.7 leaves the hash to
/// the implementation: it depends on nothing but the entropy and the seed.
#[inline]
pub fn ecmp_member(entropy: u32, seed: u32, members: usize) -> usize {
    ((u64::from(entropy_hash(entropy, seed)) * members as u64) >> 32) as usize
}

/// Spreads a packet's entropy over 32 bits, differently for each seed: two rounds of multiplicative
/// (Fibonacci) hashing.
#[inline]
pub fn entropy_hash(entropy: u32, seed: u32) -> u32 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    let once = (u64::from(seed) << 20 | u64::from(entropy)).wrapping_mul(ODD);
    ((once ^ once >> 29).wrapping_mul(ODD) >> 32) as u32
}

/// The former name of [`entropy_hash`].
#[deprecated(note = "renamed to `entropy_hash`")]
#[inline]
pub fn hash(entropy: u32, seed: u32) -> u32 {
    entropy_hash(entropy, seed)
}
