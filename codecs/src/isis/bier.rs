//! BIER, BIER-TE and egress protection in IS-IS.

use crate::wire::{Bits, Exactly, Tlvs, record, tlvs};
use crate::{AdvertisedBsl, BfrId, Label, Si, SubDomainId};

record! {
    /// A BFR's part in one sub-domain (RFC 8401 section 6.1).
    pub struct BierInfo {
        /// The BIER algorithm.
        bar: u8,
        /// The IGP algorithm.
        ipa: u8,
        /// The sub-domain.
        sub_domain: SubDomainId,
        /// 0 for a BFR that is transit only.
        bfr_id: BfrId,
        /// Its encapsulations.
        sub_tlvs: Vec<BierSubTlv> as Tlvs = default,
    }

    /// The labels or BIFT-ids for one BitString length (RFC 8401 section 6.2).
    pub struct Encapsulation {
        /// The last set. The range holds one label more than this.
        max_si: Si,
        /// The BitString length.
        bsl: AdvertisedBsl,
        /// The label or BIFT-id of set 0.
        first: Label,
        /// Only a non-MPLS encapsulation may have any.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The BPs of a link (draft-ietf-bier-te-isis-00 section 2).
    pub struct BierTeLink {
        /// The sub-domain.
        sub_domain: SubDomainId,
        /// The BIER algorithm.
        bar: u8,
        /// Three octets.
        reserved: u32 as Bits<24> = default,
        /// The IGP algorithm.
        ipa: u8,
        /// The BP of the sender's interface.
        bp: u16,
        /// The BP at the DIS's end. It counts only if the neighbour is a pseudonode.
        dis_end_bp: u16,
        /// None is defined.
        sub_tlvs: Vec<OtherSubTlv> as Tlvs = default,
    }

    /// The sender's backup in BIER-TE (draft-chen-bier-te-egress-protect-07 section 3.2).
    pub struct BackupEgressBp {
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
    /// A sub-sub-TLV of [`BierInfo`].
    pub enum BierSubTlv: "sub-sub-TLV" in isis, |cx| {
        /// Type 1.
        Mpls(Encapsulation as Exactly<4>) = cx.types().mpls,
        /// The code point `isis.non-mpls`.
        NonMpls(Encapsulation) = cx.types().non_mpls,
    }
}

tlvs! {
    /// A sub-TLV in a place for which none is defined.
    pub enum OtherSubTlv: "sub-TLV" in isis, |_| {}
}
