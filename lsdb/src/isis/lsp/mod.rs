//! Reads the TLVs of one router's or pseudonode's LSP fragments.

mod prefixes;

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::levels::System;
use super::sr::{self, Capabilities};
use crate::Rule;
use crate::advertisements::{
    Advertisements, Aggregate, Family, LanId, LinkBit, Origin, Ownership, Peer, Port, Route,
    RouteType, RouterInfo, Topology,
};
use bierguard_codecs::isis::{
    BierInfo, Lsp, LspFlags, NLPID_IPV4, NLPID_IPV6, Neighbor, NeighborSubTlv, NodeId, Scope, Tlv,
};
use bierguard_codecs::{Dialect, Msd, SubDomainId};

/// A link of this metric is left out of SPF (RFC 5305 section 3).
const MAX_LINK_METRIC: u32 = 0xFF_FFFF;
/// The highest metrics that keep a link in SPF. Operators drain a link with them.
const WIDE_DRAINED: u32 = 0xFF_FFFE;
const NARROW_DRAINED: u8 = 63;
/// The Link Attributes sub-TLV, and its flag "link excluded from local protection path"
/// (RFC 5286 section 3.5.1).
const LINK_ATTRIBUTES: u16 = 19;
const EXCLUDED_FROM_PROTECTION: u8 = 0x02;
/// Routes with external metrics follow all three ranks of the others (RFC 5302 section 3.2).
const EXTERNAL_RANKS: u8 = 3;

pub(super) fn report_malformed(lsp: &Lsp, advertisements: &mut Advertisements) {
    for error in lsp.malformed() {
        let message = format!("a TLV of LSP {} is skipped: {error}", lsp.id);
        advertisements.note(Rule::Malformed, lsp.id.node.system.into(), message);
    }
}

fn tlvs(fragments: &[Lsp]) -> impl Iterator<Item = &Tlv> {
    fragments.iter().flat_map(|lsp| &lsp.tlvs)
}

/// The routers that a pseudonode lists, sorted. All topologies share it (RFC 5120 section 3).
pub(super) fn on_lan(
    fragments: &[Lsp],
    dialect: Dialect,
    advertisements: &mut Advertisements,
) -> Vec<Origin> {
    let mut nodes = Vec::new();
    for tlv in tlvs(fragments) {
        match tlv {
            Tlv::IsReach(reach) => nodes.extend(reach.neighbors.iter().map(|n| n.id)),
            Tlv::ExtendedIsReach(neighbors) => nodes.extend(neighbors.iter().map(|n| n.id)),
            Tlv::MtIsReach(reach) if dialect == Dialect::Freertr => {
                nodes.extend(reach.neighbors.iter().map(|n| n.id))
            }
            _ => {}
        }
    }
    if nodes.is_empty() && tlvs(fragments).any(|tlv| matches!(tlv, Tlv::MtIsReach(_))) {
        let reason =
            "its pseudonode lists routers in TLV 222, which is ignored; freeRtr does so: for it";
        let origin = fragments[0].id.node.system.into();
        advertisements.suggest_dialect(origin, reason, Dialect::Freertr);
    }
    nodes.sort_unstable();
    nodes.dedup();
    nodes
        .iter()
        .filter(|id| id.pseudonode == 0)
        .map(|id| id.system.into())
        .collect()
}

/// Reads a router's fragments, of which the first is number 0.
pub(super) fn system(
    fragments: &[Lsp],
    dialect: Dialect,
    advertisements: &mut Advertisements,
) -> System {
    let zero = &fragments[0];
    let origin = zero.id.node.system.into();
    let router = advertisements.router(origin);
    fragments
        .iter()
        .for_each(|lsp| router.egress.fill(super::egress(&lsp.tlvs)));
    tlvs(fragments).for_each(|tlv| identity(tlv, router));
    let capabilities = Capabilities::new(tlvs(fragments));
    capabilities.describe(router);

    let mut reader = Reader {
        level_1: zero.scope == Scope::L1,
        runs_spf: capabilities.runs_spf(),
        ..Reader::default()
    };
    reader.router_ids.extend(&router.router_ids);
    reader.system.addresses.extend(&router.router_ids);
    let topologies = reader.fragment_zero(zero);
    let mut unlisted = BTreeSet::new();
    for lsp in fragments {
        reader.fragment = lsp.id.fragment;
        for tlv in &lsp.tlvs {
            reader.tlv += 1;
            match topology_of(tlv) {
                // RFC 5120 sections 7.2 to 7.4.
                Some(0) if dialect != Dialect::Freertr => {
                    let reason =
                        "multi-topology TLVs with MT-ID 0 are ignored; freeRtr sends them: for it";
                    advertisements.suggest_dialect(origin, reason, Dialect::Freertr);
                }
                Some(id @ 1..) if !topologies.contains(&id) => _ = unlisted.insert(id),
                _ => reader.wide(tlv),
            }
        }
    }
    for id in unlisted {
        let message = format!(
            "its links and prefixes in topology {id} are ignored: TLV 229 of LSP {} does not list it",
            zero.id
        );
        advertisements.note(Rule::UnlistedTopology, origin, message);
    }
    if reader.has_invalid_sid {
        let message = "a SID is ignored: its V and L flags are wrong, or the router does not list its algorithm";
        advertisements.note(Rule::IgnoredSid, origin, message.into());
    }
    reader.narrow(fragments);
    reader.mark_listed_addresses();
    reader.system
}

fn topology_of(tlv: &Tlv) -> Option<Topology> {
    match tlv {
        Tlv::MtIsReach(reach) => Some(reach.mt_id),
        Tlv::MtIpv4Reach(reach) => Some(reach.mt_id),
        Tlv::MtIpv6Reach(reach) => Some(reach.mt_id),
        _ => None,
    }
}

fn identity(tlv: &Tlv, router: &mut RouterInfo) {
    match tlv {
        Tlv::Hostname(name) => router.set_hostname(name),
        Tlv::RouterId(id) => router.router_ids.push((*id).into()),
        Tlv::Ipv6RouterId(id) => router.router_ids.push((*id).into()),
        _ => {}
    }
}

fn peer(id: NodeId) -> Peer {
    match id.pseudonode {
        0 => Peer::Router(id.system.into()),
        circuit => Peer::Lan(LanId::Interface(id.system.into(), circuit.into())),
    }
}

#[derive(Default)]
struct Reader<'a> {
    system: System,
    level_1: bool,
    runs_spf: bool,
    has_invalid_sid: bool,
    /// The number of the fragment that is being read.
    fragment: u8,
    /// The number of the TLV that is being read.
    tlv: u32,
    router_ids: HashSet<IpAddr>,
    /// The position of the first port on each LAN, by topology and cost.
    on_lans: HashMap<(Topology, Peer, Option<u32>), usize>,
    /// The first BIER sub-TLV of each prefix and sub-domain, with its fragment.
    first_adverts: HashMap<(Topology, IpNet, SubDomainId), (u8, &'a BierInfo)>,
}

impl<'a> Reader<'a> {
    /// Reads what counts in no other fragment (ISO 10589 section 7.2.5, RFC 5120 sections 4 and
    /// 7.1). Gives the topologies that it lists.
    fn fragment_zero(&mut self, zero: &Lsp) -> HashSet<Topology> {
        let mut topologies = HashSet::default();
        let mut attached = Vec::from_iter(zero.flags.contains(LspFlags::ATTACHED).then_some(0));
        let overloaded = &mut self.system.node.overloaded;
        overloaded.extend(zero.flags.contains(LspFlags::OVERLOAD).then_some(0));
        for tlv in &zero.tlvs {
            match tlv {
                Tlv::AreaAddresses(all) => self.system.areas.extend_from_slice(all),
                Tlv::Topologies(all) => {
                    topologies.extend(all.iter().map(|t| t.mt_id));
                    let own_bits = all.iter().filter(|t| t.overload && t.mt_id != 0);
                    overloaded.extend(own_bits.map(|t| t.mt_id));
                    attached.extend(all.iter().filter(|t| t.attached).map(|t| t.mt_id));
                }
                _ => {}
            }
        }
        // The attached bit is a default route (ISO 10589 section 7.2.9.1).
        for topology in attached.into_iter().filter(|_| self.level_1) {
            let defaults = [IpNet::V4(Default::default()), IpNet::V6(Default::default())];
            self.system
                .node
                .aggregates
                .extend(defaults.map(|prefix| Aggregate {
                    topology,
                    prefix,
                    cost: 0,
                    kind: RouteType::InterArea,
                }));
        }
        topologies
    }

    fn wide(&mut self, tlv: &'a Tlv) {
        match tlv {
            Tlv::Ipv4Addresses(all) => self
                .system
                .addresses
                .extend(all.iter().copied().map(IpAddr::from)),
            Tlv::Ipv6Addresses(all) => self
                .system
                .addresses
                .extend(all.iter().copied().map(IpAddr::from)),
            Tlv::Protocols(all) => {
                let families = self.system.node.families.get_or_insert_default();
                families.extend(all.contains(&NLPID_IPV4).then_some(Family::Ipv4));
                families.extend(all.contains(&NLPID_IPV6).then_some(Family::Ipv6));
            }
            Tlv::ExtendedIsReach(all) => self.neighbors(0, all),
            Tlv::MtIsReach(reach) => self.neighbors(reach.mt_id, &reach.neighbors),
            Tlv::ExtendedIpReach(all) => self.ipv4(0, all),
            Tlv::MtIpv4Reach(reach) => self.ipv4(reach.mt_id, &reach.prefixes),
            Tlv::Ipv6Reach(all) => self.ipv6(0, all),
            Tlv::MtIpv6Reach(reach) => self.ipv6(reach.mt_id, &reach.prefixes),
            _ => {}
        }
    }

    fn mark_listed_addresses(&mut self) {
        for route in &mut self.system.node.routes {
            if route.ownership != Ownership::Denied
                && self.system.addresses.contains(&route.prefix.addr())
            {
                route.ownership = Ownership::Shown;
            }
        }
    }

    /// A router that sends both metric styles lists everything twice, so narrow ones only fill gaps.
    fn narrow(&mut self, fragments: &[Lsp]) {
        let is_narrow = |tlv: &Tlv| {
            matches!(
                tlv,
                Tlv::IsReach(_) | Tlv::IpInternalReach(_) | Tlv::IpExternalReach(_)
            )
        };
        if !tlvs(fragments).any(is_narrow) {
            return;
        }
        let node = &self.system.node;
        let peers: HashSet<_> = node
            .ports
            .iter()
            .filter(|p| p.topology == 0)
            .map(|p| p.peer)
            .collect();
        let prefixes: HashSet<_> = node
            .routes
            .iter()
            .filter(|r| r.topology == 0)
            .map(|r| r.prefix)
            .collect();
        for (tlv, number) in tlvs(fragments).zip(0..) {
            match tlv {
                Tlv::IsReach(reach) => {
                    let ports = reach.neighbors.iter().map(|n| Port {
                        is_drained: n.metric == NARROW_DRAINED,
                        tlv: number,
                        ..Port::new(0, peer(n.id), Some(n.metric.into()))
                    });
                    self.system
                        .node
                        .ports
                        .extend(ports.filter(|port| !peers.contains(&port.peer)));
                }
                Tlv::IpInternalReach(all) | Tlv::IpExternalReach(all) => {
                    // An internal prefix cannot have an external metric (RFC 5302 section 3.3).
                    let is_external = matches!(tlv, Tlv::IpExternalReach(_));
                    let valid = all.iter().filter(|e| is_external || !e.external_metric);
                    for entry in valid {
                        if !entry.mask.is_broadcast() {
                            let net = IpNet::with_netmask(entry.address.into(), entry.mask.into());
                            if let Ok(net) = net {
                                self.aggregate(0, net, entry.metric.into(), entry.down);
                            }
                            continue;
                        }
                        let route = Route {
                            topology: 0,
                            prefix: IpAddr::from(entry.address).into(),
                            cost: entry.metric.into(),
                            rank: self.rank(entry.down)
                                + EXTERNAL_RANKS * u8::from(entry.external_metric),
                            relayed: entry.down,
                            ownership: if is_external {
                                Ownership::Doubtful
                            } else {
                                Ownership::Unmarked
                            },
                        };
                        if !prefixes.contains(&route.prefix) {
                            self.system.node.routes.push(route);
                        }
                    }
                }
                _ => {}
            }
        }
    }

    fn neighbors(&mut self, topology: Topology, neighbors: &[Neighbor]) {
        self.system.node.ports.reserve(neighbors.len());
        for neighbor in neighbors {
            let cost = (neighbor.metric < MAX_LINK_METRIC).then_some(neighbor.metric);
            let mut port = Port::new(topology, peer(neighbor.id), cost);
            port.is_drained = neighbor.metric >= WIDE_DRAINED;
            port.tlv = self.tlv;
            let mut sid = |to: Origin, flags, sid| {
                if sr::is_valid_adjacency_sid(flags, sid) {
                    let label = sr::adjacency_label(flags, sid);
                    port.sids.extend(label.map(|label| (to, label)));
                } else {
                    self.has_invalid_sid = true;
                }
            };
            for sub_tlv in &neighbor.sub_tlvs {
                match *sub_tlv {
                    NeighborSubTlv::LinkIds(ref ids) => {
                        port.local.interface = Some(ids.local);
                        port.remote.interface = (ids.remote != 0).then_some(ids.remote);
                    }
                    NeighborSubTlv::Ipv4InterfaceAddress(a) => port.local.address = Some(a.into()),
                    NeighborSubTlv::Ipv4NeighborAddress(a) => port.remote.address = Some(a.into()),
                    NeighborSubTlv::Ipv6InterfaceAddress(a) => {
                        _ = port.local.address.get_or_insert(a.into())
                    }
                    NeighborSubTlv::Ipv6NeighborAddress(a) => {
                        _ = port.remote.address.get_or_insert(a.into())
                    }
                    NeighborSubTlv::AdjacencySid(ref s) if neighbor.id.pseudonode == 0 => {
                        sid(neighbor.id.system.into(), s.flags, s.sid)
                    }
                    NeighborSubTlv::LanAdjacencySid(ref s) => {
                        sid(s.neighbor.into(), s.flags, s.sid)
                    }
                    NeighborSubTlv::Unknown(ref unknown) if unknown.code == LINK_ATTRIBUTES => {
                        let low_flags = unknown.value.get(1).unwrap_or(&0);
                        port.is_drained |= low_flags & EXCLUDED_FROM_PROTECTION != 0;
                    }
                    NeighborSubTlv::LinkMsd(ref all) => {
                        port.max_labels = port.max_labels.or(Msd::labels_in(all))
                    }
                    NeighborSubTlv::BierTe(ref te) => port.te_bits.push(LinkBit {
                        sub_domain: te.sub_domain,
                        algorithm: (te.bar, te.ipa),
                        outward: te.bp,
                        from_lan: te.dis_end_bp,
                    }),
                    _ => {}
                }
            }
            self.add_port(port);
        }
    }

    /// A LAN is listed again for the SIDs that one entry cannot hold (RFC 8667 section 2.2.2).
    fn add_port(&mut self, port: Port) {
        let ports = &mut self.system.node.ports;
        if let Peer::Lan(_) = port.peer {
            let key = (port.topology, port.peer, port.cost);
            let at = *self.on_lans.entry(key).or_insert(ports.len());
            if let Some(first) = ports.get_mut(at)
                && first.local.or(port.local) == port.local.or(first.local)
            {
                return first.absorb(port);
            }
        }
        ports.push(port);
    }
}
