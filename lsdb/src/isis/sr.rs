//! Which of a router's capabilities and segment identifiers count (RFC 7981, RFC 8667).

use ipnet::IpNet;

use crate::advertisements::{RouterInfo, SPF, SidAdvert, Topology};
use bierguard_codecs::isis::{
    self, AdjacencySidFlags, CapabilityFlags, CapabilitySubTlv, PrefixSidFlags, RouterCapability,
    Tlv,
};
use bierguard_codecs::{Label, Msd, Sid};
use bierguard_spf::model::{LabelRange, PrefixSid};

/// What a router's Router Capability TLVs say of itself.
pub(super) struct Capabilities<'a>(Vec<&'a RouterCapability>);

impl<'a> Capabilities<'a> {
    /// One that is flooded across levels may be another router's, and one that names no router
    /// must not be used (RFC 7981 section 3).
    pub fn new(tlvs: impl Iterator<Item = &'a Tlv>) -> Self {
        let is_own = |capability: &RouterCapability| {
            let is_id = |sub_tlv: &_| matches!(sub_tlv, CapabilitySubTlv::Ipv6RouterId(_));
            !capability.flags.contains(CapabilityFlags::DOMAIN_WIDE)
                && (!capability.router_id.is_unspecified() || capability.sub_tlvs.iter().any(is_id))
        };
        let own = tlvs.filter_map(|tlv| match tlv {
            Tlv::RouterCapability(capability) if is_own(capability) => Some(capability),
            _ => None,
        });
        Self(own.collect())
    }

    fn sub_tlvs(&self) -> impl Iterator<Item = &CapabilitySubTlv> {
        self.0.iter().flat_map(|capability| &capability.sub_tlvs)
    }

    /// Gives the router its IDs, its MSD and the first SRGB (RFC 8667 section 3.1).
    pub fn describe(&self, router: &mut RouterInfo) {
        let ids = self.0.iter().map(|capability| capability.router_id);
        for id in ids.filter(|id| !id.is_unspecified()) {
            router.router_ids.push(id.into());
        }
        for sub_tlv in self.sub_tlvs() {
            match sub_tlv {
                CapabilitySubTlv::NodeMsd(all) => {
                    router.max_labels = router.max_labels.or(Msd::labels_in(all))
                }
                CapabilitySubTlv::Repair(repair) => _ = router.repair.get_or_insert(repair.flags),
                _ => {}
            }
        }
        let block = self.sub_tlvs().find_map(|sub_tlv| match sub_tlv {
            CapabilitySubTlv::SrGlobalBlock(block) => Some(block),
            _ => None,
        });
        let ranges = block.into_iter().flat_map(|block| &block.ranges);
        router.set_srgb(ranges.map(|range| {
            let (first, len) = (range.first.label()?, range.size);
            (len > 0).then_some(LabelRange { first, len })
        }));
    }

    /// Whether its SIDs for plain SPF count (RFC 8667 sections 2.1 and 3.2).
    pub fn runs_spf(&self) -> bool {
        let listed = self.sub_tlvs().find_map(|sub_tlv| match sub_tlv {
            CapabilitySubTlv::SrAlgorithms(all) => Some(all),
            _ => None,
        });
        listed.is_none_or(|all| all.contains(&SPF))
    }
}

/// Whether the V and L flags are both set for a label, or both clear for an index (RFC 8667 section
/// 2.1.1.1).
fn flags_fit(sid: Sid, value_and_local: [bool; 2]) -> bool {
    value_and_local == [sid.label().is_some(); 2]
}

pub(super) fn is_valid_prefix_sid(advertised: &isis::PrefixSid) -> bool {
    let flags = [PrefixSidFlags::VALUE, PrefixSidFlags::LOCAL];
    flags_fit(
        advertised.sid,
        flags.map(|flag| advertised.flags.contains(flag)),
    )
}

pub(super) fn is_valid_adjacency_sid(flags: AdjacencySidFlags, sid: Sid) -> bool {
    let wanted = [AdjacencySidFlags::VALUE, AdjacencySidFlags::LOCAL];
    flags_fit(sid, wanted.map(|flag| flags.contains(flag)))
}

/// Only an index is of use beyond the advertiser's neighbours.
pub(super) fn prefix_sid(
    topology: Topology,
    prefix: IpNet,
    advertised: &isis::PrefixSid,
) -> Option<SidAdvert> {
    let flags = advertised.flags;
    Some(SidAdvert {
        topology,
        prefix,
        algorithm: advertised.algorithm,
        sid: PrefixSid {
            index: advertised.sid.index()?,
            penultimate_pop: !flags.contains(PrefixSidFlags::NO_PHP),
        },
        // E counts only with P (RFC 8667 section 2.1.1.3).
        explicit_null: flags.contains(PrefixSidFlags::NO_PHP | PrefixSidFlags::EXPLICIT_NULL),
    })
}

/// The SID of a set may leave on any of the set's links, and a protected one on a path of the
/// router's own choice.
pub(super) fn adjacency_label(flags: AdjacencySidFlags, sid: Sid) -> Option<Label> {
    sid.label()
        .filter(|_| !flags.intersects(AdjacencySidFlags::SET | AdjacencySidFlags::BACKUP))
}
