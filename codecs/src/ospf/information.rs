//! The TLVs of the Router Information LSA (RFC 7770), which both versions share.

use super::{BackupEgress, BackupEgressBp, LabelRange};
use crate::wire::tlvs;
use crate::{Hostname, Msd, Octets, Repair};

tlvs! {
    /// A TLV of a Router Information LSA.
    pub enum InformationTlv: "TLV" in ospf, |cx| {
        /// Type 1: the informational capability bits.
        Capabilities(Octets) = 1,
        /// Type 7.
        Hostname(Hostname) = 7,
        /// Type 8 (RFC 8665).
        SrAlgorithms(Vec<u8>) = 8,
        /// Type 9: one range of the SRGB. An index counts through them in order (RFC 8665).
        SrGlobalRange(LabelRange) = 9,
        /// Type 12 (RFC 8476).
        NodeMsd(Vec<Msd>) = 12,
        /// Type 14: one range of the SRLB (RFC 8665).
        SrLocalRange(LabelRange) = 14,
        /// The code points `ospfv2.backup-egress-bp` and `ospfv3.backup-egress-bp`.
        BackupEgressBp(BackupEgressBp) = cx.types().backup_egress_bp,
        /// The code points `ospfv2.backup-egress` and `ospfv3.backup-egress`.
        BackupEgress(BackupEgress) = cx.types().backup_egress,
        /// The code points `ospfv2.repair` and `ospfv3.repair`.
        Repair(Repair) = cx.types().repair,
    }
}
