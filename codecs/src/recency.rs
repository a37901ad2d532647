//! Which of two instances of an LSP or LSA is newer.

use crate::isis::{LspEntry, LspHeader};
use crate::ospf::LsaHeader;

/// The header fields that decide which instance of one LSP or LSA is newer. The greater value is
/// the newer instance, and equal values are the same instance.
///
/// | | IS-IS (ISO 10589 section 7.3.16) | OSPF (RFC 2328 section 13.1) |
/// |---|---|---|
/// | First | the higher sequence number, unsigned | the higher sequence number, signed |
/// | Then | a purge, whatever its checksum | the higher checksum |
/// | Then | the higher checksum | MaxAge |
///
/// Where only the checksums of two LSPs differ, ISO 10589 has the LSP purged or originated anew.
/// A listener can do neither, so it takes the higher checksum, and the order of arrival does not
/// matter. OSPF's last step, ages that differ by more than MaxAgeDiff, is left out: such instances
/// have the same content.
///
/// ```
/// use bierguard_codecs::Recency;
///
/// let lsp = Recency::of_lsp(7, 1200, 0xbeef);
/// let purge = Recency::of_lsp(7, 0, 0);
/// assert!(purge.is_newer_than(lsp));
/// assert!(Recency::of_lsp(8, 1200, 0x1234).is_newer_than(purge));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Recency {
    // The derived order compares the fields from top to bottom.
    sequence: i64,
    is_purge: bool,
    checksum: u16,
    has_max_age: bool,
}

impl Recency {
    /// Of an IS-IS LSP. A remaining lifetime of 0 makes it a purge.
    pub fn of_lsp(sequence: u32, lifetime: u16, checksum: u16) -> Self {
        let is_purge = lifetime == 0;
        Self {
            sequence: sequence.into(),
            is_purge,
            checksum: if is_purge { 0 } else { checksum },
            has_max_age: false,
        }
    }

    /// Of an OSPF LSA. `age` is the field as on the wire, with its DoNotAge bit.
    pub fn of_lsa(sequence: i32, age: u16, checksum: u16) -> Self {
        Self {
            sequence: sequence.into(),
            is_purge: false,
            checksum,
            has_max_age: age & !LsaHeader::DO_NOT_AGE >= LsaHeader::MAX_AGE,
        }
    }

    /// Whether this instance replaces `other` in a database.
    pub fn is_newer_than(self, other: Self) -> bool {
        self > other
    }

    /// The sequence number. Only OSPF's can be negative.
    pub fn sequence(self) -> i64 {
        self.sequence
    }

    /// Whether the instance is a purge or has MaxAge.
    pub fn is_withdrawn(self) -> bool {
        self.is_purge || self.has_max_age
    }

    /// For a comparison in which instances that differ only in their checksums count as the same.
    #[must_use]
    pub fn ignoring_checksum(self) -> Self {
        Self {
            checksum: 0,
            ..self
        }
    }
}

impl From<&LspHeader> for Recency {
    fn from(header: &LspHeader) -> Self {
        Self::of_lsp(header.sequence, header.lifetime, header.checksum.value())
    }
}

impl From<&LspEntry> for Recency {
    fn from(entry: &LspEntry) -> Self {
        Self::of_lsp(entry.sequence, entry.lifetime, entry.checksum)
    }
}

impl From<&LsaHeader> for Recency {
    fn from(header: &LsaHeader) -> Self {
        Self::of_lsa(header.sequence, header.age, header.checksum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_oldest_first(instances: &[Recency]) {
        for (i, a) in instances.iter().enumerate() {
            for (j, b) in instances.iter().enumerate() {
                assert_eq!(a.is_newer_than(*b), i > j, "{a:?} against {b:?}");
            }
        }
    }

    #[test]
    fn lsps_go_by_sequence_number_then_purge_then_checksum() {
        let lsp = Recency::of_lsp;
        assert_oldest_first(&[
            lsp(1, 1200, 5),
            lsp(1, 10, 9),
            lsp(1, 0, 0),
            lsp(2, 1200, 1),
            lsp(0x8000_0000, 1200, 1),
        ]);
        assert_eq!(lsp(1, 0, 0), lsp(1, 0, 9));
        assert_eq!(lsp(1, 1200, 9), lsp(1, 10, 9));
    }

    #[test]
    fn lsas_go_by_sequence_number_then_checksum_then_max_age() {
        let (lsa, first) = (Recency::of_lsa, LsaHeader::INITIAL_SEQUENCE);
        assert_oldest_first(&[
            lsa(first, 1, 5),
            lsa(first, 3600, 5),
            lsa(first, 1, 9),
            lsa(0, 1, 1),
            lsa(i32::MAX, 1, 1),
        ]);
        assert!(!lsa(first, 0x8001, 5).is_withdrawn());
        assert!(lsa(first, 0x8000 + 3600, 5).is_withdrawn());
    }
}
