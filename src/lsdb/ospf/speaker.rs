//! What one router's LSAs in one flooding scope say, where both versions say it alike.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use ipnet::IpNet;

use crate::codecs::ospf::{
    AdjacencySidFlags, BierInfo, BierSubTlv, BierTeLink, InformationTlv, PrefixSidFlags,
    RouterFlags,
};
use crate::codecs::{Bit, Dialect, Label, Sid};
use crate::lsdb::Rule;
use crate::lsdb::facts::{
    Egress, Facts, LanId, LinkBit, Node, Offer, Origin, Peer, Port, Range, Route, Scope, Topology,
    is_host,
};
use crate::spf::model::{EncapsulationKind, LabelRange, PrefixSid};

/// The metric of a summary that leads nowhere (RFC 2328 appendix B).
const LS_INFINITY: u32 = 0xFF_FFFF;

pub(super) struct Speaker<'a> {
    pub node: Node,
    pub id: Ipv4Addr,
    /// Whether it has a Router-LSA, without which its other LSAs lead nowhere.
    pub present: bool,
    facts: &'a mut Facts,
    lans: Vec<(LanId, Vec<Origin>)>,
    described: HashSet<IpNet>,
}

impl<'a> Speaker<'a> {
    pub fn new(id: Ipv4Addr, facts: &'a mut Facts) -> Self {
        facts.router(Origin::Router(id)).router_ids = vec![id.into()];
        Self {
            node: Node::default(),
            id,
            present: false,
            facts,
            lans: Vec::new(),
            described: HashSet::new(),
        }
    }

    /// Takes the flags of its first Router-LSA.
    pub fn router(&mut self, flags: RouterFlags) {
        self.present = true;
        self.node.ignores_summaries = flags.contains(RouterFlags::ABR);
        self.node.ends_virtual_link = flags.contains(RouterFlags::VIRTUAL_LINK);
    }

    pub fn network(&mut self, lan: LanId, routers: &[Ipv4Addr]) {
        let mut routers: Vec<_> = routers.iter().copied().map(Origin::Router).collect();
        routers.sort_unstable();
        self.lans.push((lan, routers));
    }

    /// Intra-area routes rank before inter-area ones (RFC 2328 section 16.2).
    pub fn route(&mut self, topology: Topology, prefix: IpNet, cost: u32, relayed: bool) {
        if is_host(&prefix) && cost < LS_INFINITY {
            self.node.routes.push(Route {
                topology,
                prefix,
                cost,
                rank: relayed.into(),
                relayed,
            });
        }
    }

    /// Whether this is the first TLV to describe a prefix: the one that counts (RFC 7684 section 2.1).
    pub fn describes_first(&mut self, prefix: IpNet) -> bool {
        self.described.insert(prefix)
    }

    pub fn offer(&mut self, prefix: IpNet, relayed: bool, info: &BierInfo) {
        let ranges = info.sub_tlvs.iter().filter_map(|sub_tlv| match sub_tlv {
            BierSubTlv::Mpls(e) => Some((EncapsulationKind::Mpls, e)),
            BierSubTlv::NonMpls(e) => Some((EncapsulationKind::NonMpls, e)),
            _ => None,
        });
        self.node.offers.push(Offer {
            prefix,
            relayed,
            not_node: false,
            topology: info.mt_id.into(),
            sub_domain: info.sub_domain,
            bfr_id: info.bfr_id,
            bar: info.bar,
            ipa: info.ipa,
            ranges: ranges
                .map(|(kind, e)| Range {
                    kind,
                    bsl_code: e.bsl.code(),
                    first: e.first,
                    max_si: e.max_si,
                })
                .collect(),
        });
    }

    pub fn prefix_sid(
        &mut self,
        topology: Topology,
        prefix: IpNet,
        flags: PrefixSidFlags,
        sid: Sid,
    ) {
        let penultimate_pop = !flags.contains(PrefixSidFlags::NO_PHP);
        self.node.prefix_sids.extend(sid.index().map(|index| {
            (
                topology,
                prefix,
                PrefixSid {
                    index,
                    penultimate_pop,
                },
            )
        }));
    }

    pub fn information(&mut self, tlvs: &[InformationTlv]) {
        let router = self.facts.router(Origin::Router(self.id));
        let mut srgb = Vec::new();
        for tlv in tlvs {
            match tlv {
                InformationTlv::Hostname(name) => router.set_hostname(name),
                InformationTlv::SrGlobalRange(range) => {
                    srgb.push(range.first().and_then(Sid::label).map(|first| LabelRange {
                        first,
                        len: range.size,
                    }));
                }
                InformationTlv::BackupEgressBp(backup) => {
                    router.egress.fill(Egress::from_bp(Bit(backup.bp.into())))
                }
                InformationTlv::BackupEgress(backup) => router
                    .egress
                    .fill(Egress::from_bfr_id(backup.bfr_id, backup.same_receiver)),
                _ => {}
            }
        }
        router.set_srgb(srgb.into_iter());
    }

    pub fn suggest(&mut self, dialect: Dialect, code: u16) {
        let message = format!(
            "has a prefix sub-TLV of type {code}, which is ignored; if that is BIER, use --dialect {dialect}"
        );
        self.facts
            .note(Rule::OtherDialect, Origin::Router(self.id), message);
    }

    /// Adds the router and the LANs of which it is the DR to an area.
    pub fn join(self, area: &mut Scope) {
        // A former DR's Network-LSA may linger under the same ID. The present DR is on the LAN.
        let own: HashMap<_, _> = self
            .node
            .ports
            .iter()
            .map(|port| (port.peer, port.local.address))
            .collect();
        for (lan, routers) in self.lans {
            let is_dr = matches!(lan, LanId::Address(address) if own.get(&Peer::Lan(lan)) == Some(&Some(address.into())));
            if is_dr || !area.lans.contains_key(&lan) {
                area.lans.insert(lan, routers);
            }
        }
        if self.present {
            area.nodes.insert(Origin::Router(self.id), self.node);
        }
    }
}

/// Gives a port its BIER-TE bits, if they are for its topology.
pub(super) fn add_te_bits(port: &mut Port, te: &BierTeLink) {
    if port.topology == Topology::from(te.mt_id) {
        port.te_bits.push(LinkBit {
            sub_domain: te.sub_domain,
            algorithm: (te.bar, te.ipa),
            outward: te.bp,
            from_lan: te.dr_end_bp,
        });
    }
}

/// An adjacency SID that leads over exactly one link.
pub(super) fn adjacency(
    to: Ipv4Addr,
    flags: AdjacencySidFlags,
    sid: Sid,
) -> Option<(Origin, Label)> {
    let label = sid
        .label()
        .filter(|_| !flags.contains(AdjacencySidFlags::GROUP))?;
    Some((Origin::Router(to), label))
}
