//! Collects what one router's LSAs advertise in one flooding scope.
//!
//! `v2` and `v3` walk their own LSA formats, and call this for what both versions have in common.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use crate::Rule;
use crate::advertisements::{
    Advertisements, Aggregate, BierAdvert, Egress, LanId, LinkBit, Node, Origin, Ownership, Peer,
    Port, Range, Route, RouteType, SPF, Scope, SidAdvert, Topology, is_host,
};
use bierguard_codecs::ospf::{
    AdjacencySidFlags, BierInfo, BierSubTlv, BierTeLink, InformationTlv, PrefixSidFlags,
    RouterFlags,
};
use bierguard_codecs::{Bit, Dialect, Label, Msd, Sid};
use bierguard_spf::model::{EncapsulationKind, LabelRange, PrefixSid};

/// The metric of a summary that leads nowhere (RFC 2328 appendix B).
const LS_INFINITY: u32 = 0xFF_FFFF;
/// MaxLinkMetric, which drains a link or a whole router (RFC 6987 section 3).
const DRAINED: u32 = 0xFFFF;
/// The Host Router capability, in the first octet (RFC 8770 section 7).
const OBEYS_HOST_BIT: u8 = 0x01;
const BAD_FORM: &str = "its V and L flags do not fit its length";

pub(super) struct RouterBuilder<'a> {
    pub node: Node,
    pub id: Ipv4Addr,
    /// Whether it has a Router-LSA, without which its other LSAs lead nowhere.
    pub has_router_lsa: bool,
    /// Whether its first SR-Algorithm TLV lists plain SPF (RFC 8665 section 3.1).
    pub has_sr_spf: Option<bool>,
    advertisements: &'a mut Advertisements,
    lans: Vec<(LanId, Vec<Origin>)>,
    described: HashSet<IpNet>,
    /// The prefixes that have the N flag.
    pub node_prefixes: HashSet<IpNet>,
}

impl<'a> RouterBuilder<'a> {
    pub fn new(id: Ipv4Addr, advertisements: &'a mut Advertisements) -> Self {
        advertisements.router(Origin::Router(id)).router_ids = vec![id.into()];
        Self {
            node: Node::default(),
            id,
            has_router_lsa: false,
            has_sr_spf: None,
            advertisements,
            lans: Vec::new(),
            described: HashSet::default(),
            node_prefixes: HashSet::default(),
        }
    }

    /// Takes the flags of its first Router-LSA.
    pub fn router(&mut self, flags: RouterFlags) {
        self.has_router_lsa = true;
        self.node.ignores_summaries = flags.contains(RouterFlags::ABR);
        self.node.ends_virtual_link = flags.contains(RouterFlags::VIRTUAL_LINK);
        self.node.is_boundary = flags.contains(RouterFlags::ASBR);
    }

    pub fn network(&mut self, lan: LanId, routers: &[Ipv4Addr]) {
        let mut routers: Vec<_> = routers.iter().copied().map(Origin::Router).collect();
        routers.sort_unstable();
        self.lans.push((lan, routers));
    }

    /// Intra-area routes rank before inter-area ones (RFC 2328 section 16.2).
    pub fn route(&mut self, topology: Topology, prefix: IpNet, cost: u32, relayed: bool) {
        if !is_host(&prefix) {
            self.aggregate(topology, prefix, cost, RouteType::internal(relayed));
        } else if cost < LS_INFINITY {
            self.node.routes.push(Route {
                topology,
                prefix,
                cost,
                rank: relayed.into(),
                relayed,
                ownership: Ownership::Unmarked,
            });
        }
    }

    pub fn aggregate(&mut self, topology: Topology, prefix: IpNet, cost: u32, kind: RouteType) {
        if cost < LS_INFINITY {
            self.node.aggregates.push(Aggregate {
                topology,
                prefix: prefix.trunc(),
                cost,
                kind,
            });
        }
    }

    pub fn boundary_summary(&mut self, router: Ipv4Addr, cost: u32) {
        if cost < LS_INFINITY {
            self.node
                .boundary_summaries
                .push((Origin::Router(router), cost));
        }
    }

    /// Whether this is the first TLV to describe a prefix: the one that counts (RFC 7684 section 2.1).
    pub fn describes_first(&mut self, prefix: IpNet) -> bool {
        self.described.insert(prefix)
    }

    /// `php_request` is the type that this version has for the BIER PHP Request sub-TLV.
    pub fn add_bier(&mut self, prefix: IpNet, relayed: bool, info: &BierInfo, php_request: u16) {
        let is_php =
            |sub_tlv: &_| matches!(sub_tlv, BierSubTlv::Unknown(u) if u.code == php_request);
        let ranges = info.sub_tlvs.iter().filter_map(|sub_tlv| match sub_tlv {
            BierSubTlv::Mpls(e) => Some((EncapsulationKind::Mpls, e)),
            BierSubTlv::NonMpls(e) => Some((EncapsulationKind::NonMpls, e)),
            _ => None,
        });
        self.node.bier_adverts.push(BierAdvert {
            prefix,
            relayed,
            not_node: false,
            topology: info.mt_id.into(),
            sub_domain: info.sub_domain,
            bfr_id: info.bfr_id,
            bar: info.bar,
            ipa: info.ipa,
            requests_php: info.sub_tlvs.iter().any(is_php),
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

    /// Takes the SIDs that one TLV gives a prefix, each with its topology and algorithm (RFC 8665 section 5).
    pub fn prefix_sids(
        &mut self,
        prefix: IpNet,
        sids: impl Iterator<Item = ((Topology, u8), PrefixSidFlags, Sid)>,
    ) {
        let mut by_topology = BTreeMap::<_, Vec<_>>::new();
        for (key, flags, sid) in sids {
            let form = flags & (PrefixSidFlags::VALUE | PrefixSidFlags::LOCAL);
            if form.is_empty() && sid.index().is_some()
                || form == PrefixSidFlags::VALUE | PrefixSidFlags::LOCAL && sid.label().is_some()
            {
                by_topology.entry(key).or_default().push((flags, sid));
            } else {
                self.note(
                    Rule::IgnoredSid,
                    format!("a SID of {prefix} is ignored: {BAD_FORM}"),
                );
            }
        }
        for ((topology, algorithm), sids) in by_topology {
            let [(flags, sid)] = sids[..] else {
                let message = format!("gives {prefix} {} SIDs, so all are ignored", sids.len());
                self.note(Rule::IgnoredSid, message);
                continue;
            };
            let penultimate_pop = flags.contains(PrefixSidFlags::MAPPING_SERVER)
                || !flags.contains(PrefixSidFlags::NO_PHP);
            let advert = sid.index().map(|index| SidAdvert {
                topology,
                prefix,
                algorithm,
                sid: PrefixSid {
                    index,
                    penultimate_pop,
                },
                explicit_null: !penultimate_pop && flags.contains(PrefixSidFlags::EXPLICIT_NULL),
            });
            self.node.prefix_sids.extend(advert);
        }
    }

    /// An adjacency SID that is a label and leads over exactly one link (RFC 8665 section 6.1).
    /// A protected one may leave on a path of the router's own choice.
    pub fn adjacency(
        &mut self,
        to: Ipv4Addr,
        flags: AdjacencySidFlags,
        sid: Sid,
    ) -> Option<(Origin, Label)> {
        let label = sid.label()?;
        if !flags.contains(AdjacencySidFlags::VALUE | AdjacencySidFlags::LOCAL) {
            let message = format!("its adjacency SID {label} is ignored: {BAD_FORM}");
            self.note(Rule::IgnoredSid, message);
            return None;
        }
        let may_stray = flags.intersects(AdjacencySidFlags::GROUP | AdjacencySidFlags::BACKUP);
        (!may_stray).then_some((Origin::Router(to), label))
    }

    pub fn information(&mut self, tlvs: &[InformationTlv]) {
        let router = self.advertisements.router(Origin::Router(self.id));
        let mut srgb = Vec::new();
        for tlv in tlvs {
            match tlv {
                InformationTlv::Capabilities(bits) => {
                    self.node.obeys_host_bit |=
                        bits.first().is_some_and(|b| b & OBEYS_HOST_BIT != 0)
                }
                InformationTlv::Hostname(name) => router.set_hostname(name),
                InformationTlv::SrAlgorithms(listed) => {
                    self.has_sr_spf.get_or_insert(listed.contains(&SPF));
                }
                InformationTlv::SrGlobalRange(range) => {
                    srgb.push(range.first().and_then(Sid::label).map(|first| LabelRange {
                        first,
                        len: range.size,
                    }));
                }
                InformationTlv::NodeMsd(all) => {
                    router.max_labels = router.max_labels.or(Msd::labels_in(all))
                }
                InformationTlv::Repair(repair) => _ = router.repair.get_or_insert(repair.flags),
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

    pub fn suggest_dialect(&mut self, dialect: Dialect, code: u16) {
        let reason =
            format!("has a prefix sub-TLV of type {code}, which is ignored; if that is BIER");
        self.advertisements
            .suggest_dialect(Origin::Router(self.id), &reason, dialect);
    }

    pub fn note(&mut self, rule: Rule, message: String) {
        self.advertisements
            .note(rule, Origin::Router(self.id), message);
    }

    /// The first of the TLVs of which an LSA may have only one.
    pub fn only<T>(&mut self, name: &str, mut tlvs: impl Iterator<Item = T>) -> Option<T> {
        let first = tlvs.next();
        if tlvs.next().is_some() {
            let message = format!("has several {name} TLVs in one LSA, so only the first counts");
            self.note(Rule::RepeatedTlv, message);
        }
        first
    }

    /// Adds the router to an area. Gives the LANs of its Network-LSAs, each with whether its
    /// Router-LSA agrees that it is their DR, and with their routers.
    pub fn join(mut self, area: &mut Scope) -> Vec<(LanId, bool, Vec<Origin>)> {
        for port in &mut self.node.ports {
            port.is_drained = port.cost == Some(DRAINED);
        }
        let routes = self.node.routes.iter_mut();
        for route in routes.filter(|route| self.node_prefixes.contains(&route.prefix)) {
            route.ownership = Ownership::Shown;
        }
        let ports = self.node.ports.iter();
        let own: HashMap<_, _> = ports.map(|port| (port.peer, port.local.address)).collect();
        if self.has_router_lsa {
            area.nodes.insert(Origin::Router(self.id), self.node);
        }
        let is_dr = |lan| match lan {
            LanId::Address(address) => own.get(&Peer::Lan(lan)) == Some(&Some(address.into())),
            LanId::Interface(..) => true,
        };
        // In reverse, so that of a classic and an extended Network-LSA the classic one comes last, and wins.
        let lans = self.lans.into_iter().rev();
        lans.map(|(lan, routers)| (lan, is_dr(lan), routers))
            .collect()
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
