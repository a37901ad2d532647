//! The Fletcher checksum of LSPs and LSAs, and the Internet checksum of OSPF packets.

use serde::{Deserialize, Serialize};

/// A checksum field, with what the decoder found out about it.
///
/// A decoded value encodes to the same bytes. If it is edited first, a good checksum stays good.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Checksum {
    /// The encoder computes it. No decoder gives this.
    #[default]
    Auto,
    /// It was right. The encoder computes a new one if it is right no longer.
    Good(u16),
    /// It was wrong. The encoder writes it as it is.
    Bad(u16),
    /// It is not in use, or could not be verified. The encoder writes it as it is.
    Unchecked(u16),
}

impl Checksum {
    /// The field as on the wire; 0 for [`Checksum::Auto`].
    pub fn value(self) -> u16 {
        match self {
            Self::Auto => 0,
            Self::Good(value) | Self::Bad(value) | Self::Unchecked(value) => value,
        }
    }

    /// Whether a router would discard what this checksum covers.
    pub fn is_bad(self) -> bool {
        matches!(self, Self::Bad(_))
    }

    pub(crate) fn with_verdict(self, right: bool) -> Self {
        if right {
            Self::Good(self.value())
        } else {
            Self::Bad(self.value())
        }
    }

    /// Both checksums have two encodings of zero, so one that verifies is never replaced.
    fn needs_computing(self, verifies: impl FnOnce() -> bool) -> bool {
        match self {
            Self::Auto => true,
            Self::Good(_) => !verifies(),
            Self::Bad(_) | Self::Unchecked(_) => false,
        }
    }

    /// Writes, if need be, the Fletcher checksum at offset `at` of `covered`, which holds `self.value()`.
    pub(crate) fn fill_fletcher(self, covered: &mut [u8], at: usize) {
        if !self.needs_computing(|| fletcher_verifies(covered, at)) {
            return;
        }
        covered[at..at + 2].fill(0);
        let (c0, c1) = fletcher_sums(covered);
        let after = (covered.len() - at - 1) as i64;
        let octet = |sum: i64| ((sum - 1).rem_euclid(255) + 1) as u8;
        covered[at] = octet(after * c0 - c1);
        covered[at + 1] = octet(c1 - (after + 1) * c0);
    }

    /// Writes, if need be, the Internet checksum at offset `at` of `packet`, given the way to sum a packet.
    pub(crate) fn fill_internet(self, packet: &mut [u8], at: usize, sum: impl Fn(&[u8]) -> u16) {
        if self.needs_computing(|| sum(packet) == 0) {
            packet[at..at + 2].fill(0);
            let value = sum(packet);
            packet[at..at + 2].copy_from_slice(&value.to_be_bytes());
        }
    }
}

/// Nothing covered is longer than 65,535 octets, so the sums are reduced only once.
fn fletcher_sums(covered: &[u8]) -> (i64, i64) {
    let (c0, c1) = covered.iter().fold((0, 0), |(c0, c1), &octet| {
        let c0 = c0 + i64::from(octet);
        (c0, c1 + c0)
    });
    (c0 % 255, c1 % 255)
}

/// A field of zero is never right (RFC 2328 section 12.1.7, RFC 3719 section 7).
pub(crate) fn fletcher_verifies(covered: &[u8], at: usize) -> bool {
    covered.get(at..at + 2).is_some_and(|field| field != [0, 0]) && fletcher_sums(covered) == (0, 0)
}

/// The Internet checksum of `parts`, of which only the last may have an odd length.
pub(crate) fn internet(parts: &[&[u8]]) -> u16 {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let mut sum: u64 = words
        .map(|word| u64::from(word[0]) << 8 | u64::from(word.get(1).copied().unwrap_or(0)))
        .sum();
    while sum > 0xFFFF {
        sum = (sum >> 16) + (sum & 0xFFFF);
    }
    !(sum as u16)
}
