//! A router's level 2 LSPs, with wide metrics.

use bierguard_codecs::isis::{
    AdjacencySid, AdjacencySidFlags, AreaAddress, BackupEgress, BackupEgressBp, BierInfo,
    BierSubTlv, BierTeLink, BlockFlags, CapabilitySubTlv, Encapsulation, Ipv4Prefix, Ipv6Prefix,
    LabelBlock, LabelRange, LanAdjacencySid, LinkIds, Lsp, LspFlags, LspId, NLPID_IPV4, NLPID_IPV6,
    Neighbor, NeighborSubTlv, NodeId, PrefixAttributes, PrefixFlags, PrefixSid, PrefixSidFlags,
    PrefixSubTlv, RouterCapability, SystemId, Tlv,
};
use bierguard_codecs::{CodePoints, Msd, Repair, Sid};
use bierguard_spf::model::EncapsulationKind;
use ipnet::IpNet;

use super::{Error, Identity, Interface, Medium, Membership, Originator, Port};

/// The default of originatingLSPBufferSize (ISO 10589 section 7.3.4.2), less the LSP's header.
const MAX_OCTETS: usize = 1492 - 27;
const LIFETIME: u16 = 1200;
/// Area 49.0001, which is private.
const AREA: [u8; 3] = [0x49, 0, 1];
/// The metric that keeps a link out of shortest paths (RFC 5305 section 3).
const UNUSABLE: u32 = 0xFF_FFFF;

impl Originator {
    /// The first instance of each of its LSPs: its own fragments, then those of its pseudonodes.
    pub fn isis_lsps(&self, points: &CodePoints) -> Result<Vec<Lsp>, Error> {
        let mut tlvs = self.isis_identity();
        tlvs.extend(self.isis_prefix(points)?);
        tlvs.extend(self.isis_te_entries(points)?);
        let mut neighbors = Vec::new();
        for port in &self.ports {
            neighbors.extend(self.isis_neighbor(port, points)?);
        }
        tlvs.extend(self.is_reach(neighbors, points)?);
        let mut lsps = self.fragments(node(self.identity), tlvs, points)?;
        if self.overloaded {
            lsps[0].flags |= LspFlags::OVERLOAD;
        }

        for port in &self.ports {
            if let Medium::DesignatedLan(routers) = &port.medium {
                let at_no_cost = |&router| Neighbor {
                    id: node(router),
                    ..Neighbor::default()
                };
                let tlvs = self.is_reach(routers.iter().map(at_no_cost).collect(), points)?;
                lsps.extend(self.fragments(self.pseudonode(port.local)?, tlvs, points)?);
            }
        }
        Ok(lsps)
    }

    fn isis_identity(&self) -> Vec<Tlv> {
        let (protocol, family) = match self.prefix {
            Some(IpNet::V6(_)) => (NLPID_IPV6, BlockFlags::IPV6),
            _ => (NLPID_IPV4, BlockFlags::IPV4),
        };
        let mut tlvs = vec![
            Tlv::AreaAddresses(vec![AreaAddress(AREA.to_vec())]),
            Tlv::Protocols(match self.is_dual_stack {
                true => vec![NLPID_IPV4, NLPID_IPV6],
                false => vec![protocol],
            }),
            Tlv::RouterId(self.identity.router_id),
        ];
        // RFC 1195 section 5.2.
        if let Some(IpNet::V4(prefix)) = self.prefix {
            tlvs.push(Tlv::Ipv4Addresses(vec![prefix.addr()]));
        }
        tlvs.extend(self.hostname.as_deref().map(|n| Tlv::Hostname(n.into())));
        let mut sub_tlvs = Vec::new();
        if !self.srgb.is_empty() {
            let ranges = self.srgb.iter().map(|range| LabelRange {
                size: range.len,
                first: Sid::Label(range.first),
            });
            let block = LabelBlock {
                flags: family,
                ranges: ranges.collect(),
            };
            sub_tlvs.push(CapabilitySubTlv::SrGlobalBlock(block));
            sub_tlvs.push(CapabilitySubTlv::SrAlgorithms(vec![0]));
        }
        let msd = self.max_labels.map(|most| vec![Msd::of_labels(most)]);
        sub_tlvs.extend(msd.map(CapabilitySubTlv::NodeMsd));
        sub_tlvs.extend(self.repair.map(|flags| {
            CapabilitySubTlv::Repair(Repair {
                flags,
                ..Repair::default()
            })
        }));
        if !sub_tlvs.is_empty() {
            tlvs.push(Tlv::RouterCapability(RouterCapability {
                router_id: self.identity.router_id,
                sub_tlvs,
                ..RouterCapability::default()
            }));
        }
        tlvs.extend(self.backup_bfr_id.map(|bfr_id| {
            Tlv::BackupEgress(BackupEgress {
                same_receiver: true,
                bfr_id,
                ..BackupEgress::default()
            })
        }));
        tlvs.extend(self.backup_bp.map(|bp| {
            Tlv::BackupEgressBp(BackupEgressBp {
                bp,
                ..BackupEgressBp::default()
            })
        }));
        tlvs
    }

    fn isis_prefix(&self, points: &CodePoints) -> Result<Option<Tlv>, Error> {
        let mut sub_tlvs = vec![PrefixSubTlv::Attributes(PrefixAttributes {
            flags: PrefixFlags::NODE,
            ..PrefixAttributes::default()
        })];
        sub_tlvs.extend(self.prefix_sid.map(|sid| {
            let mut flags = PrefixSidFlags::NODE;
            flags.set(PrefixSidFlags::NO_PHP, !sid.penultimate_pop);
            if self.explicit_null {
                flags |= PrefixSidFlags::NO_PHP | PrefixSidFlags::EXPLICIT_NULL;
            }
            PrefixSubTlv::PrefixSid(PrefixSid {
                flags,
                algorithm: 0,
                sid: Sid::Index(sid.index),
            })
        }));
        sub_tlvs.extend(self.bier.iter().map(bier_info));
        let Some(prefix) = self.prefix else {
            return Ok(None);
        };
        let tlv = self.ip_reach(prefix, sub_tlvs);
        match tlv.encoded_len(points) {
            Ok(_) => Ok(Some(tlv)),
            Err(error) => Err(self.unfit(format!(
                "its {} sub-domains do not fit the one IS-IS TLV of its BFR-prefix ({error})",
                self.bier.len()
            ))),
        }
    }

    /// The prefix once more for each TLV that its BIER-TE entries fill.
    pub(super) fn isis_te_entries(&self, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        let Some(prefix) = self.prefix else {
            return Ok(Vec::new());
        };
        let mut groups: Vec<Vec<PrefixSubTlv>> = Vec::new();
        let fits = |group: &[_]| {
            self.ip_reach(prefix, group.to_vec())
                .encoded_len(points)
                .is_ok()
        };
        for entry in &self.te_entries {
            let alone = vec![PrefixSubTlv::TeEntry(entry.clone())];
            match groups.last_mut() {
                Some(group) if fits(&[&group[..], &alone].concat()) => group.extend(alone),
                _ if fits(&alone) => groups.push(alone),
                _ => {
                    return Err(self.unfit(format!(
                        "the {} ECMP members of bit {} do not fit an IS-IS TLV",
                        entry.targets.len(),
                        entry.value
                    )));
                }
            }
        }
        Ok(groups
            .into_iter()
            .map(|group| self.ip_reach(prefix, group))
            .collect())
    }

    fn ip_reach(&self, prefix: IpNet, sub_tlvs: Vec<PrefixSubTlv>) -> Tlv {
        let metric = self.prefix_cost;
        match prefix {
            IpNet::V4(prefix) => Tlv::ExtendedIpReach(vec![Ipv4Prefix {
                prefix,
                metric,
                sub_tlvs,
                ..Ipv4Prefix::default()
            }]),
            IpNet::V6(prefix) => Tlv::Ipv6Reach(vec![Ipv6Prefix {
                prefix,
                metric,
                sub_tlvs,
                ..Ipv6Prefix::default()
            }]),
        }
    }

    /// One entry, or as many as its SIDs on a LAN take (RFC 8667 section 2.2.2).
    fn isis_neighbor(&self, port: &Port, points: &CodePoints) -> Result<Vec<Neighbor>, Error> {
        let mut flags = AdjacencySidFlags::VALUE | AdjacencySidFlags::LOCAL;
        let ipv6 = matches!(self.prefix, Some(IpNet::V6(_)));
        flags.set(AdjacencySidFlags::IPV6, ipv6);
        let mut neighbor = Neighbor {
            metric: port.cost.unwrap_or(UNUSABLE),
            ..Neighbor::default()
        };
        if port.medium == Medium::PointToPoint {
            neighbor.id = node(port.remote.router);
            // They tell which end of a parallel link faces which.
            neighbor.sub_tlvs.push(NeighborSubTlv::LinkIds(LinkIds {
                local: port.local.number,
                remote: port.remote.number,
            }));
        } else {
            neighbor.id = self.pseudonode(port.remote)?;
            if !self.te_entries.is_empty() {
                // An entry may name this interface.
                let local = port.local.number;
                neighbor
                    .sub_tlvs
                    .push(NeighborSubTlv::LinkIds(LinkIds { local, remote: 0 }));
            }
        }
        for (sub_domain, bp, dis_end_bp) in port.te_links() {
            neighbor.sub_tlvs.push(NeighborSubTlv::BierTe(BierTeLink {
                sub_domain,
                bp,
                dis_end_bp,
                ..BierTeLink::default()
            }));
        }
        let mut entries = Vec::new();
        for &(to, label) in &port.sids {
            let (weight, sid) = (0, Sid::Label(label));
            if port.medium == Medium::PointToPoint {
                let sid = AdjacencySid { flags, weight, sid };
                neighbor.sub_tlvs.push(NeighborSubTlv::AdjacencySid(sid));
                continue;
            }
            neighbor
                .sub_tlvs
                .push(NeighborSubTlv::LanAdjacencySid(LanAdjacencySid {
                    flags,
                    weight,
                    neighbor: SystemId(to.system_id),
                    sid,
                }));
            if Tlv::ExtendedIsReach(vec![neighbor.clone()])
                .encoded_len(points)
                .is_err()
            {
                let sub_tlvs = Vec::from_iter(neighbor.sub_tlvs.pop());
                let next = Neighbor {
                    sub_tlvs,
                    ..neighbor
                };
                entries.push(std::mem::replace(&mut neighbor, next));
            }
        }
        entries.push(neighbor);
        Ok(entries)
    }

    fn pseudonode(&self, designated: Interface) -> Result<NodeId, Error> {
        let pseudonode = u8::try_from(designated.number)
            .map_err(|_| self.unfit("an IS-IS router can speak for 255 LANs at most"))?;
        Ok(NodeId {
            pseudonode,
            ..node(designated.router)
        })
    }

    /// The neighbours, as many to a TLV as its one-octet length allows.
    fn is_reach(&self, neighbors: Vec<Neighbor>, points: &CodePoints) -> Result<Vec<Tlv>, Error> {
        let value_len = |neighbor: &Neighbor| {
            let alone = Tlv::ExtendedIsReach(vec![neighbor.clone()]);
            alone.encoded_len(points).map(|len| len - 2)
        };
        let groups = super::pack(neighbors, u8::MAX.into(), value_len);
        let groups = groups.map_err(|error| self.unfit(error))?;
        Ok(groups.into_iter().map(Tlv::ExtendedIsReach).collect())
    }

    fn fragments(
        &self,
        node: NodeId,
        tlvs: Vec<Tlv>,
        points: &CodePoints,
    ) -> Result<Vec<Lsp>, Error> {
        let groups = super::pack(tlvs, MAX_OCTETS, |tlv| tlv.encoded_len(points));
        let groups = groups.map_err(|error| self.unfit(error))?;
        if groups.len() > 256 {
            return Err(self.unfit("its links do not fit the 256 fragments of an LSP"));
        }
        let lsp = |(tlvs, fragment)| Lsp {
            lifetime: LIFETIME,
            id: LspId { node, fragment },
            sequence: 1,
            flags: LspFlags::L1 | LspFlags::L2,
            tlvs,
            ..Lsp::default()
        };
        Ok(groups.into_iter().zip(0..=u8::MAX).map(lsp).collect())
    }
}

fn node(router: Identity) -> NodeId {
    NodeId {
        system: SystemId(router.system_id),
        pseudonode: 0,
    }
}

fn bier_info(membership: &Membership) -> PrefixSubTlv {
    let sub_tlvs = membership.mpls_first().map(|range| {
        let value = Encapsulation {
            max_si: range.max_si,
            bsl: range.bsl.into(),
            first: range.first,
            sub_tlvs: Vec::new(),
        };
        match range.kind {
            EncapsulationKind::Mpls => BierSubTlv::Mpls(value),
            EncapsulationKind::NonMpls => BierSubTlv::NonMpls(value),
        }
    });
    PrefixSubTlv::Bier(BierInfo {
        sub_domain: membership.sub_domain,
        bfr_id: membership.bfr_id,
        sub_tlvs: sub_tlvs.collect(),
        ..BierInfo::default()
    })
}
