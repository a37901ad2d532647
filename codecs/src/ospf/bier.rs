//! BIER, BIER-TE and egress protection. OSPFv3 has the layouts of OSPFv2 under other types.

use crate::wire::{Bits, Tlvs, record, tlvs};
use crate::{AdvertisedBsl, BfrId, Label, Si, SubDomainId};

record! {
    /// A BFR's part in one sub-domain (RFC 8444 section 2.1).
    pub struct BierInfo {
        /// The sub-domain.
        sub_domain: SubDomainId,
        /// The topology. Receivers ignore the sub-TLV if this is above 127.
        mt_id: u8,
        /// 0 for a BFR that is transit only.
        bfr_id: BfrId,
        /// The BIER algorithm.
        bar: u8,
        /// The IGP algorithm.
        ipa: u8,
        /// Two octets.
        reserved: u16 = default,
        /// Its encapsulations.
        sub_tlvs: Vec<BierSubTlv> as Tlvs = default,
    }

    /// The labels or BIFT-ids for one BitString length (RFC 8444 section 2.2).
    pub struct Encapsulation {
        /// The last set. The range holds one label more than this.
        max_si: Si,
        /// The four bits above the label.
        ignored: u8 as Bits<4> = default,
        /// The label or BIFT-id of set 0.
        first: Label,
        /// The BitString length.
        bsl: AdvertisedBsl,
        /// Twenty-eight bits.
        reserved: u32 as Bits<28> = default,
        /// None is decoded.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The BPs of a link (draft-ietf-bier-te-ospf-00 section 2).
    pub struct BierTeLink {
        /// The sub-domain.
        sub_domain: SubDomainId,
        /// The topology.
        mt_id: u8,
        /// The BIER algorithm.
        bar: u8,
        /// The IGP algorithm.
        ipa: u8,
        /// The BP of the sender's interface.
        bp: u16,
        /// The BP at the DR's end. It counts only on a link to a transit network.
        dr_end_bp: u16,
        /// None is defined.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The sender's backup in BIER-TE (draft-chen-bier-te-egress-protect-07 section 3.1).
    pub struct BackupEgressBp {
        /// Two octets.
        reserved: u16 = default,
        /// The backup's local_decap BP.
        bp: u16,
        /// None is defined.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The sender's backup in BIER (draft-chen-bier-egress-protect-03 section 3).
    pub struct BackupEgress {
        /// Fifteen bits.
        reserved: u16 as Bits<15> = default,
        /// S: the sender and its backup feed the same receiver.
        same_receiver: bool,
        /// The backup.
        bfr_id: BfrId,
        /// None is defined.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }
}

tlvs! {
    /// A sub-TLV of [`BierInfo`].
    pub enum BierSubTlv: "sub-sub-TLV" in ospf, |cx| {
        /// Type 10 in OSPFv2; the code point `ospfv3.mpls`.
        Mpls(Encapsulation) = cx.types().mpls,
        /// The code points `ospfv2.non-mpls` and `ospfv3.non-mpls`.
        NonMpls(Encapsulation) = cx.types().non_mpls,
    }
}

tlvs! {
    /// A sub-TLV in a place where none is decoded.
    pub enum OtherSubTlv: "sub-TLV" in ospf, |_| {}
}
