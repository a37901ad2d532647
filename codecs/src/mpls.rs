//! MPLS label stacks (RFC 3032 section 2.1).

use serde::{Deserialize, Serialize};

use crate::Label;

/// One entry of a label stack. The first word of a BIER header has the same layout.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabelEntry {
    /// The label, of which the low 20 bits are encoded.
    pub label: Label,
    /// The traffic class, of which the low 3 bits are encoded.
    pub tc: u8,
    /// The S bit: no entry follows.
    pub bottom: bool,
    /// The time to live.
    pub ttl: u8,
}

impl LabelEntry {
    /// The octets that an entry takes.
    pub const LEN: usize = 4;

    /// Reads the entry at the start of `bytes`; `None` if they are too few.
    #[inline]
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (word, rest) = bytes.split_first_chunk()?;
        Some((Self::from_word(u32::from_be_bytes(*word)), rest))
    }

    /// The entry as it is sent.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        self.to_word().to_be_bytes()
    }

    #[inline]
    pub(crate) fn from_word(word: u32) -> Self {
        Self {
            label: Label(word >> 12),
            tc: (word >> 9) as u8 & 7,
            bottom: word & 0x100 != 0,
            ttl: word as u8,
        }
    }

    #[inline]
    pub(crate) fn to_word(self) -> u32 {
        let flags = u32::from(self.tc & 7) << 9 | u32::from(self.bottom) << 8;
        self.label.0 << 12 | flags | u32::from(self.ttl)
    }
}

/// Splits a labelled packet before its bottom entry; `None` if it ends before one.
///
/// In BIER over MPLS the first part is the tunnel, and the second starts with the BIER header.
pub fn split_at_bottom(packet: &[u8]) -> Option<(&[u8], &[u8])> {
    let above = entries(packet).position(|entry| entry.bottom)?;
    packet.split_at_checked(above * LabelEntry::LEN)
}

/// Every whole word of `stack`, read as a label entry.
pub fn entries(stack: &[u8]) -> impl Iterator<Item = LabelEntry> {
    stack
        .chunks(LabelEntry::LEN)
        .filter_map(|word| Some(LabelEntry::split(word)?.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stack_splits_before_the_entry_with_the_s_bit() {
        let packet = [0x03, 0xe8, 0x1a, 0xff, 0x00, 0x3e, 0x81, 0x40, 0x50];
        let (tunnel, rest) = split_at_bottom(&packet).unwrap();
        let top = LabelEntry {
            label: Label(16001),
            tc: 5,
            bottom: false,
            ttl: 255,
        };
        assert_eq!(entries(tunnel).collect::<Vec<_>>(), [top]);
        assert_eq!(top.to_bytes(), packet[..4]);
        assert_eq!(rest, &packet[4..]);
        assert_eq!(split_at_bottom(&packet[..7]), None);
    }
}
