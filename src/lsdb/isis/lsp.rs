//! What the TLVs of one node's LSP fragments say.

use std::collections::HashSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::levels::System;
use crate::codecs::isis::{
    AdjacencySidFlags, BierInfo, BierSubTlv, CapabilityFlags, CapabilitySubTlv, Ipv4Prefix,
    Ipv6Prefix, Lsp, LspFlags, Neighbor, NeighborSubTlv, NodeId, PrefixFlags, PrefixSidFlags,
    PrefixSubTlv, Scope, Tlv,
};
use crate::codecs::{Dialect, Sid};
use crate::lsdb::Rule;
use crate::lsdb::facts::{
    Facts, LanId, LinkBit, Offer, Origin, Peer, Port, Range, Route, RouterFacts, Topology, is_host,
};
use crate::spf::model::{EncapsulationKind, LabelRange, PrefixSid};

/// A link of this metric is left out of SPF (RFC 5305 section 3).
const MAX_LINK_METRIC: u32 = 0xFF_FFFF;
/// A prefix of a higher metric is left out of SPF (RFC 5305 section 4).
const MAX_PATH_METRIC: u32 = 0xFE00_0000;
/// Routes with external metrics follow all three ranks of the others (RFC 5302 section 3.2).
const EXTERNAL_RANKS: u8 = 3;

pub(super) fn report_malformed(lsp: &Lsp, facts: &mut Facts) {
    for error in lsp.malformed() {
        let message = format!("a TLV of LSP {} is skipped: {error}", lsp.id);
        facts.note(Rule::Malformed, lsp.id.node.system.into(), message);
    }
}

fn tlvs(fragments: &[Lsp]) -> impl Iterator<Item = &Tlv> {
    fragments.iter().flat_map(|lsp| &lsp.tlvs)
}

/// The routers that a pseudonode lists, sorted. All topologies share it (RFC 5120 section 3).
pub(super) fn on_lan(fragments: &[Lsp]) -> Vec<Origin> {
    let mut nodes = Vec::new();
    for tlv in tlvs(fragments) {
        match tlv {
            Tlv::IsReach(reach) => nodes.extend(reach.neighbors.iter().map(|n| n.id)),
            Tlv::ExtendedIsReach(neighbors) => nodes.extend(neighbors.iter().map(|n| n.id)),
            _ => {}
        }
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
pub(super) fn system(fragments: &[Lsp], dialect: Dialect, facts: &mut Facts) -> System {
    let zero = &fragments[0];
    let origin = zero.id.node.system.into();
    let router = facts.router(origin);
    fragments
        .iter()
        .for_each(|lsp| router.egress.fill(super::egress(&lsp.tlvs)));
    tlvs(fragments).for_each(|tlv| identity(tlv, router));

    let mut reader = Reader {
        system: System::default(),
        level_1: zero.scope == Scope::L1,
    };
    reader.system.addresses.extend(&router.router_ids);
    // Only fragment 0 speaks of overload, and its header only for topology 0 (RFC 5120 section 4).
    let overloaded = &mut reader.system.node.overloaded;
    overloaded.extend(zero.flags.contains(LspFlags::OVERLOAD).then_some(0));
    for tlv in &zero.tlvs {
        if let Tlv::Topologies(all) = tlv {
            overloaded.extend(
                all.iter()
                    .filter(|t| t.overload && t.mt_id != 0)
                    .map(|t| t.mt_id),
            );
        }
    }
    for tlv in tlvs(fragments) {
        if names_topology_0(tlv) && dialect != Dialect::Freertr {
            let message = "multi-topology TLVs with MT-ID 0 are ignored; freeRtr sends them: for it, use --dialect freertr";
            facts.note(Rule::OtherDialect, origin, message.into());
        } else {
            reader.wide(tlv);
        }
    }
    reader.narrow(fragments);
    reader.system
}

/// RFC 5120 sections 7.2 to 7.4.
fn names_topology_0(tlv: &Tlv) -> bool {
    match tlv {
        Tlv::MtIsReach(reach) => reach.mt_id == 0,
        Tlv::MtIpv4Reach(reach) => reach.mt_id == 0,
        Tlv::MtIpv6Reach(reach) => reach.mt_id == 0,
        _ => false,
    }
}

fn identity(tlv: &Tlv, router: &mut RouterFacts) {
    match tlv {
        Tlv::Hostname(name) => router.set_hostname(name),
        Tlv::RouterId(id) => router.router_ids.push((*id).into()),
        Tlv::Ipv6RouterId(id) => router.router_ids.push((*id).into()),
        // One that is flooded across levels may be another router's (RFC 7981 section 3).
        Tlv::RouterCapability(capability)
            if !capability.flags.contains(CapabilityFlags::DOMAIN_WIDE) =>
        {
            if !capability.router_id.is_unspecified() {
                router.router_ids.push(capability.router_id.into());
            }
            for sub_tlv in &capability.sub_tlvs {
                if let CapabilitySubTlv::SrGlobalBlock(block) = sub_tlv {
                    let ranges = block.ranges.iter().map(|r| {
                        Some(LabelRange {
                            first: r.first.label()?,
                            len: r.size,
                        })
                    });
                    router.set_srgb(ranges);
                }
            }
        }
        _ => {}
    }
}

fn peer(id: NodeId) -> Peer {
    match id.pseudonode {
        0 => Peer::Router(id.system.into()),
        circuit => Peer::Lan(LanId::Interface(id.system.into(), circuit.into())),
    }
}

struct Reader {
    system: System,
    level_1: bool,
}

impl Reader {
    fn wide(&mut self, tlv: &Tlv) {
        match tlv {
            Tlv::AreaAddresses(all) => self.system.areas.extend_from_slice(all),
            Tlv::Ipv4Addresses(all) => self
                .system
                .addresses
                .extend(all.iter().copied().map(IpAddr::from)),
            Tlv::Ipv6Addresses(all) => self
                .system
                .addresses
                .extend(all.iter().copied().map(IpAddr::from)),
            Tlv::ExtendedIsReach(all) => self.neighbors(0, all),
            Tlv::MtIsReach(reach) => self.neighbors(reach.mt_id, &reach.neighbors),
            Tlv::ExtendedIpReach(all) => self.ipv4(0, all),
            Tlv::MtIpv4Reach(reach) => self.ipv4(reach.mt_id, &reach.prefixes),
            Tlv::Ipv6Reach(all) => self.ipv6(0, all),
            Tlv::MtIpv6Reach(reach) => self.ipv6(reach.mt_id, &reach.prefixes),
            _ => {}
        }
    }

    /// A router that sends both metric styles lists everything twice, so narrow ones only fill gaps.
    fn narrow(&mut self, fragments: &[Lsp]) {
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
        for tlv in tlvs(fragments) {
            match tlv {
                Tlv::IsReach(reach) => {
                    let ports = reach
                        .neighbors
                        .iter()
                        .map(|n| Port::new(0, peer(n.id), Some(n.metric.into())));
                    self.system
                        .node
                        .ports
                        .extend(ports.filter(|port| !peers.contains(&port.peer)));
                }
                Tlv::IpInternalReach(all) | Tlv::IpExternalReach(all) => {
                    for entry in all.iter().filter(|entry| entry.mask.is_broadcast()) {
                        let route = Route {
                            topology: 0,
                            prefix: IpAddr::from(entry.address).into(),
                            cost: entry.metric.into(),
                            rank: self.rank(entry.down)
                                + EXTERNAL_RANKS * u8::from(entry.external_metric),
                            relayed: entry.down,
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
        for neighbor in neighbors {
            let cost = (neighbor.metric < MAX_LINK_METRIC).then_some(neighbor.metric);
            let mut port = Port::new(topology, peer(neighbor.id), cost);
            let mut sid = |to: Origin, flags: AdjacencySidFlags, sid: Sid| {
                // A set's SID may leave on any of its links.
                let single = sid
                    .label()
                    .filter(|_| !flags.contains(AdjacencySidFlags::SET));
                port.sids.extend(single.map(|label| (to, label)));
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
                    NeighborSubTlv::BierTe(ref te) => port.te_bits.push(LinkBit {
                        sub_domain: te.sub_domain,
                        algorithm: (te.bar, te.ipa),
                        outward: te.bp,
                        from_lan: te.dis_end_bp,
                    }),
                    _ => {}
                }
            }
            self.system.node.ports.push(port);
        }
    }

    fn ipv4(&mut self, topology: Topology, all: &[Ipv4Prefix]) {
        for p in all {
            self.prefix(topology, p.prefix.into(), p.metric, p.down, &p.sub_tlvs);
        }
    }

    fn ipv6(&mut self, topology: Topology, all: &[Ipv6Prefix]) {
        for p in all {
            self.prefix(topology, p.prefix.into(), p.metric, p.down, &p.sub_tlvs);
        }
    }

    /// RFC 7775 sections 3.3 and 3.4.
    fn rank(&self, down: bool) -> u8 {
        match (self.level_1, down) {
            (true, false) => 0,
            (false, _) => 1,
            (true, true) => 2,
        }
    }

    fn prefix(
        &mut self,
        topology: Topology,
        prefix: IpNet,
        cost: u32,
        down: bool,
        sub_tlvs: &[PrefixSubTlv],
    ) {
        let mut flags = None;
        let mut relayed = down;
        for sub_tlv in sub_tlvs {
            match sub_tlv {
                PrefixSubTlv::Attributes(attributes) => flags = flags.or(Some(attributes.flags)),
                PrefixSubTlv::TeEntry(entry) => {
                    self.system.node.te_entries.push((prefix, entry.clone()))
                }
                PrefixSubTlv::PrefixSid(sid) if sid.algorithm == 0 && is_host(&prefix) => {
                    relayed |= sid
                        .flags
                        .contains(PrefixSidFlags::READVERTISED | PrefixSidFlags::NODE);
                    let penultimate_pop = !sid.flags.contains(PrefixSidFlags::NO_PHP);
                    let sid = sid.sid.index().map(|index| {
                        (
                            topology,
                            prefix,
                            PrefixSid {
                                index,
                                penultimate_pop,
                            },
                        )
                    });
                    self.system.node.prefix_sids.extend(sid);
                }
                _ => {}
            }
        }
        // A leaked BFR-prefix stays valid (RFC 8401 erratum 6418).
        relayed |= flags.is_some_and(|flags| flags.contains(PrefixFlags::READVERTISED));
        if is_host(&prefix) && cost <= MAX_PATH_METRIC {
            let rank = self.rank(down);
            self.system.node.routes.push(Route {
                topology,
                prefix,
                cost,
                rank,
                relayed,
            });
        }
        for sub_tlv in sub_tlvs {
            let PrefixSubTlv::Bier(info) = sub_tlv else {
                continue;
            };
            self.system.flagged.extend(flags.map(|_| prefix));
            self.system.node.offers.push(Offer {
                prefix,
                relayed,
                not_node: flags.is_some_and(|flags| !flags.contains(PrefixFlags::NODE)),
                topology,
                sub_domain: info.sub_domain,
                bfr_id: info.bfr_id,
                bar: info.bar,
                ipa: info.ipa,
                ranges: ranges(info),
            });
        }
    }
}

fn ranges(info: &BierInfo) -> Vec<Range> {
    let range = |sub_tlv: &BierSubTlv| {
        let (kind, e) = match sub_tlv {
            BierSubTlv::Mpls(e) => (EncapsulationKind::Mpls, e),
            BierSubTlv::NonMpls(e) => (EncapsulationKind::NonMpls, e),
            _ => return None,
        };
        Some(Range {
            kind,
            bsl_code: e.bsl.code(),
            first: e.first,
            max_si: e.max_si,
        })
    };
    info.sub_tlvs.iter().filter_map(range).collect()
}
