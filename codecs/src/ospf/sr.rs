//! What segment routing has alike in both versions (RFC 8665, RFC 8666).

use crate::wire::{Bits, Tlvs, flags, record, tlvs};
use crate::{Label, Sid};

flags! {
    /// The flags of a prefix SID.
    pub struct PrefixSidFlags: u8 as 8 {
        /// NP: the penultimate hop does not pop it.
        const NO_PHP = 0x40;
        /// M: it comes from a mapping server.
        const MAPPING_SERVER = 0x20;
        /// E: the penultimate hop swaps it for explicit null.
        const EXPLICIT_NULL = 0x10;
        /// V: it is a label, not an index.
        const VALUE = 0x08;
        /// L: it has local significance.
        const LOCAL = 0x04;
    }

    /// The flags of an adjacency SID.
    pub struct AdjacencySidFlags: u8 as 8 {
        /// B: it is eligible for protection.
        const BACKUP = 0x80;
        /// V: it is a label, not an index.
        const VALUE = 0x40;
        /// L: it has local significance.
        const LOCAL = 0x20;
        /// G: it stands for a group of adjacencies.
        const GROUP = 0x10;
        /// P: it outlasts a restart.
        const PERSISTENT = 0x08;
    }
}

record! {
    /// Consecutive labels (RFC 8665 sections 3.2 and 3.3).
    pub struct LabelRange {
        /// How many: 24 bits.
        size: u32 as Bits<24>,
        /// One octet.
        reserved: u8 = default,
        /// The first label.
        sub_tlvs: Vec<RangeSubTlv> as Tlvs,
    }
}

tlvs! {
    /// A sub-TLV of a [`LabelRange`].
    pub enum RangeSubTlv: "sub-TLV" in ospf, |_| {
        /// Type 1: the SID/Label sub-TLV of RFC 8665.
        First(Sid) = 1,
        /// Type 7: the same under its number in RFC 8666.
        FirstV3(Sid) = 7,
    }
}

impl LabelRange {
    /// The `size` labels from `first` on.
    pub fn new(first: Label, size: u32) -> Self {
        Self {
            size,
            reserved: 0,
            sub_tlvs: vec![RangeSubTlv::First(Sid::Label(first))],
        }
    }

    /// Where the range starts. `None` unless it says so exactly once, as it has to.
    pub fn first(&self) -> Option<Sid> {
        let mut sids = self.sub_tlvs.iter().filter_map(|tlv| match tlv {
            RangeSubTlv::First(sid) | RangeSubTlv::FirstV3(sid) => Some(*sid),
            _ => None,
        });
        sids.next().filter(|_| sids.next().is_none())
    }
}
