//! What a router originates alike in OSPFv2 and OSPFv3.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{
    AdjacencySidFlags, BackupEgress, BackupEgressBp, BierInfo, BierSubTlv, BierTeLink,
    Encapsulation, InformationTlv, LabelRange, LinkType, PrefixSidFlags,
};
use bierguard_codecs::{Label, Msd, Repair, Sid};
use bierguard_spf::model::{EncapsulationKind, PrefixSid};

use super::{Error, Identity, Medium, Membership, Originator, Port};

/// The octets of LSAs that fit an update at an MTU of 1500, under IPv4 or IPv6.
pub(super) const MAX_OCTETS: usize = 1500 - 40 - 16 - 4;
/// The flags of an adjacency SID that is a label.
pub(super) const LOCAL_LABEL: AdjacencySidFlags =
    AdjacencySidFlags::VALUE.union(AdjacencySidFlags::LOCAL);

impl Originator {
    /// The TLVs of its Router Information LSA.
    pub(super) fn ospf_information(&self) -> Result<Vec<InformationTlv>, Error> {
        let mut tlvs = Vec::new();
        if let Some(name) = self.hostname.as_deref() {
            if name.len() > 255 {
                return Err(self.unfit("a hostname has 255 octets at most"));
            }
            tlvs.push(InformationTlv::Hostname(name.into()));
        }
        // Without it receivers ignore the prefix SID (RFC 8665 section 5).
        if !self.srgb.is_empty() || self.prefix_sid.is_some() {
            tlvs.push(InformationTlv::SrAlgorithms(vec![0]));
        }
        let ranges = self.srgb.iter().map(|r| LabelRange::new(r.first, r.len));
        tlvs.extend(ranges.map(InformationTlv::SrGlobalRange));
        let msd = self.max_labels.map(|most| vec![Msd::of_labels(most)]);
        tlvs.extend(msd.map(InformationTlv::NodeMsd));
        tlvs.extend(self.repair.map(|flags| {
            InformationTlv::Repair(Repair {
                flags,
                ..Repair::default()
            })
        }));
        tlvs.extend(self.backup_bfr_id.map(|bfr_id| {
            InformationTlv::BackupEgress(BackupEgress {
                same_receiver: true,
                bfr_id,
                ..BackupEgress::default()
            })
        }));
        tlvs.extend(self.backup_bp.map(|bp| {
            InformationTlv::BackupEgressBp(BackupEgressBp {
                bp,
                ..BackupEgressBp::default()
            })
        }));
        // It claims none of them, but the first instance should say so (RFC 7770 section 2.1).
        if !tlvs.is_empty() {
            tlvs.insert(0, InformationTlv::Capabilities([0; 4][..].into()));
        }
        Ok(tlvs)
    }

    pub(super) fn ospf_sid_flags(&self, sid: PrefixSid) -> PrefixSidFlags {
        let mut flags = PrefixSidFlags::empty();
        flags.set(PrefixSidFlags::NO_PHP, !sid.penultimate_pop);
        if self.explicit_null {
            flags |= PrefixSidFlags::NO_PHP | PrefixSidFlags::EXPLICIT_NULL;
        }
        flags
    }

    pub(super) fn ospf_metric(&self, cost: Option<u32>) -> Result<u16, Error> {
        let cost = cost.ok_or_else(|| self.unfit("OSPF has no links that only receive"))?;
        u16::try_from(cost)
            .map_err(|_| self.unfit(format!("cost {cost} is above OSPF's highest, 65535")))
    }
}

impl Port {
    pub(super) fn link_type(&self) -> LinkType {
        match self.medium {
            Medium::PointToPoint => LinkType::PointToPoint,
            Medium::Lan | Medium::DesignatedLan(_) => LinkType::Transit,
        }
    }

    /// Its adjacency SIDs. Those to any router but the peer or the DR name the neighbour
    /// (RFC 8665 section 7.4.2).
    pub(super) fn ospf_sids(&self) -> impl Iterator<Item = (Option<Ipv4Addr>, Sid)> {
        let sid = |&(to, label): &(Identity, Label)| {
            let named = (to != self.remote.router).then_some(to);
            (named.map(|to| to.router_id), Sid::Label(label))
        };
        self.sids.iter().map(sid)
    }

    pub(super) fn ospf_te_links(&self) -> impl Iterator<Item = BierTeLink> {
        self.te_links()
            .map(|(sub_domain, bp, dr_end_bp)| BierTeLink {
                sub_domain,
                bp,
                dr_end_bp,
                ..BierTeLink::default()
            })
    }

    /// Whether it has more to say than a Router-LSA holds.
    pub(super) fn is_extended(&self) -> bool {
        !self.sids.is_empty() || !self.te_bits.is_empty()
    }

    /// The routers of the Network-LSA, if this port is the DR's.
    pub(super) fn attached_routers(&self) -> Option<Vec<Ipv4Addr>> {
        match &self.medium {
            Medium::DesignatedLan(routers) => Some(routers.iter().map(|r| r.router_id).collect()),
            Medium::PointToPoint | Medium::Lan => None,
        }
    }
}

pub(super) fn bier_info(membership: &Membership) -> BierInfo {
    let sub_tlvs = membership.mpls_first().map(|range| {
        let value = Encapsulation {
            max_si: range.max_si,
            first: range.first,
            bsl: range.bsl.into(),
            ..Encapsulation::default()
        };
        match range.kind {
            EncapsulationKind::Mpls => BierSubTlv::Mpls(value),
            EncapsulationKind::NonMpls => BierSubTlv::NonMpls(value),
        }
    });
    BierInfo {
        sub_domain: membership.sub_domain,
        bfr_id: membership.bfr_id,
        sub_tlvs: sub_tlvs.collect(),
        ..BierInfo::default()
    }
}
