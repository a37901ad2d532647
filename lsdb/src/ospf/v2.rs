//! The LSAs of one OSPFv2 router.

use std::iter::once;
use std::net::Ipv4Addr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::router::{RouterBuilder, add_te_bits};
use crate::Rule;
use crate::advertisements::{End, LanId, Origin, Peer, Port, RouteType};
use bierguard_codecs::Msd;
use bierguard_codecs::ospf::{LinkType, RouterFlags};
use bierguard_codecs::ospfv2::{
    ExtendedLink, ExtendedLinkTlv, ExtendedPrefix, ExtendedPrefixTlv, LinkSubTlv, Lsa, LsaBody,
    PrefixFlags, PrefixSubTlv, RouterLink, ls_type,
};

/// The type of the BIER PHP Request sub-TLV.
const PHP_REQUEST: u16 = 12;

/// Reads LSAs that are sorted by type and ID.
pub(super) fn read(builder: &mut RouterBuilder, lsas: impl Iterator<Item = Lsa>) {
    let mut prefixes = Vec::new();
    let mut links = HashMap::default();
    // Only a border or boundary router has the routing table entry that its summaries need
    // (RFC 2328 sections 16.1 and 16.2).
    let mut may_summarise = false;
    for lsa in lsas {
        match lsa.body {
            LsaBody::Router(router) if lsa.id == builder.id => {
                builder.router(router.flags);
                builder.node.is_host = router.flags.contains(RouterFlags::HOST);
                may_summarise = router
                    .flags
                    .intersects(RouterFlags::ABR | RouterFlags::ASBR);
                router
                    .links
                    .iter()
                    .for_each(|link| router_link(builder, link));
            }
            LsaBody::Network(network) => builder.network(LanId::Address(lsa.id), &network.routers),
            LsaBody::Summary(summary) if may_summarise && lsa.ls_type == ls_type::ASBR_SUMMARY => {
                builder.boundary_summary(lsa.id, summary.metric)
            }
            LsaBody::Summary(summary)
                if may_summarise && let Some(net) = net(lsa.id, summary.mask) =>
            {
                let others = summary.topologies.iter().map(|t| (t.mt_id, t.metric));
                for (topology, cost) in metrics(summary.metric, others) {
                    builder.route(topology.into(), net, cost, true);
                }
            }
            LsaBody::External(external) if let Some(net) = net(lsa.id, external.mask) => {
                let others = external.topologies.iter().map(|route| (route.mt_id, route));
                for (topology, route) in metrics(&external.route, others) {
                    let kind = RouteType::external(route.type_2);
                    builder.aggregate(topology.into(), net, route.metric, kind);
                }
            }
            LsaBody::RouterInformation(tlvs) => builder.information(&tlvs),
            LsaBody::ExtendedPrefix(tlvs) => {
                let mut seen = HashSet::default();
                for tlv in tlvs {
                    if let ExtendedPrefixTlv::Prefix(extended) = tlv
                        && let Some(prefix) = extended.prefix()
                    {
                        if !seen.insert(prefix) {
                            let message = format!(
                                "describes {prefix} twice in one LSA, so only the first counts"
                            );
                            builder.note(Rule::RepeatedTlv, message);
                        }
                        prefixes.push((IpNet::from(prefix), extended));
                    }
                }
            }
            LsaBody::ExtendedLink(tlvs) if lsa.ls_type == ls_type::OPAQUE_AREA => {
                let described = tlvs.into_iter().filter_map(|tlv| match tlv {
                    ExtendedLinkTlv::Link(link) => Some(link),
                    _ => None,
                });
                // RFC 7684 section 3.1.
                if let Some(link) = builder.only("Extended Link", described)
                    && let Some(peer) = peer(link.link_type, link.id)
                {
                    links
                        .entry((peer, end(link.data).address, end(link.data).interface))
                        .or_insert(link);
                }
            }
            _ => {}
        }
    }

    let summarised: HashSet<_> = builder
        .node
        .routes
        .iter()
        .filter(|r| r.relayed)
        .map(|r| r.prefix)
        .collect();
    for (prefix, extended) in prefixes {
        if builder.describes_first(prefix) {
            extended_prefix(builder, prefix, &extended, summarised.contains(&prefix));
        }
    }
    let mut ports = std::mem::take(&mut builder.node.ports);
    for port in &mut ports {
        if let Some(link) = links.get(&(port.peer, port.local.address, port.local.interface)) {
            extend(builder, port, link);
        }
    }
    builder.node.ports = ports;
}

/// Of several metrics for one topology the first counts (RFC 4915 section 3.4).
fn metrics<M>(default: M, others: impl Iterator<Item = (u8, M)>) -> impl Iterator<Item = (u8, M)> {
    let mut seen = HashSet::default();
    once((0, default))
        .chain(others)
        .filter(move |&(topology, _)| seen.insert(topology))
}

fn net(address: Ipv4Addr, mask: Ipv4Addr) -> Option<IpNet> {
    IpNet::with_netmask(address.into(), mask.into()).ok()
}

fn peer(link_type: LinkType, id: Ipv4Addr) -> Option<Peer> {
    match link_type {
        LinkType::PointToPoint => Some(Peer::Router(Origin::Router(id))),
        LinkType::Transit => Some(Peer::Lan(LanId::Address(id))),
        _ => None,
    }
}

/// An unnumbered link has its interface index as link data (RFC 2328 appendix A.4.2).
fn end(data: Ipv4Addr) -> End {
    match data.octets()[0] {
        0 => End {
            address: None,
            interface: Some(data.to_bits()),
        },
        _ => End {
            address: Some(data.into()),
            interface: None,
        },
    }
}

fn router_link(builder: &mut RouterBuilder, link: &RouterLink) {
    let others = link.topologies.iter().map(|t| (t.mt_id, t.metric));
    for (topology, cost) in metrics(link.metric, others) {
        let (topology, cost) = (topology.into(), cost.into());
        match (link.link_type, peer(link.link_type, link.id)) {
            (_, Some(peer)) => builder.node.ports.push(Port {
                local: end(link.data),
                ..Port::new(topology, peer, Some(cost))
            }),
            (LinkType::Stub, _) if let Some(net) = net(link.id, link.data) => {
                builder.route(topology, net, cost, false)
            }
            (LinkType::Virtual, _) => {
                builder
                    .node
                    .virtual_ports
                    .push((topology, Origin::Router(link.id), cost))
            }
            _ => {}
        }
    }
}

fn extended_prefix(
    builder: &mut RouterBuilder,
    prefix: IpNet,
    extended: &ExtendedPrefix,
    is_summarised: bool,
) {
    let relayed = match extended.route_type {
        ExtendedPrefix::INTRA_AREA => false,
        ExtendedPrefix::INTER_AREA => true,
        _ => is_summarised,
    };
    if extended.flags.contains(PrefixFlags::NODE) {
        builder.node_prefixes.insert(prefix);
    }
    let mut sids = Vec::new();
    for sub_tlv in &extended.sub_tlvs {
        match sub_tlv {
            PrefixSubTlv::Bier(info) => builder.add_bier(prefix, relayed, info, PHP_REQUEST),
            PrefixSubTlv::TeEntry(entry) => builder.node.te_entries.push((prefix, entry.clone())),
            PrefixSubTlv::PrefixSid(s) => {
                sids.push(((s.mt_id.into(), s.algorithm), s.flags, s.sid))
            }
            _ => {}
        }
    }
    builder.prefix_sids(prefix, sids.into_iter());
}

fn extend(builder: &mut RouterBuilder, port: &mut Port, link: &ExtendedLink) {
    for sub_tlv in &link.sub_tlvs {
        let (topology, sid) = match (sub_tlv, port.peer) {
            (LinkSubTlv::AdjacencySid(s), Peer::Router(_)) => {
                (s.mt_id, builder.adjacency(link.id, s.flags, s.sid))
            }
            (LinkSubTlv::LanAdjacencySid(s), _) => {
                (s.mt_id, builder.adjacency(s.neighbor, s.flags, s.sid))
            }
            (LinkSubTlv::AdjacencySid(s), Peer::Lan(_)) if port.topology == u16::from(s.mt_id) => {
                port.dr_sid = port
                    .dr_sid
                    .or(builder.adjacency(link.id, s.flags, s.sid).map(|sid| sid.1));
                continue;
            }
            (LinkSubTlv::LinkMsd(all), _) => {
                port.max_labels = port.max_labels.or(Msd::labels_in(all));
                continue;
            }
            (LinkSubTlv::BierTe(te), _) => {
                add_te_bits(port, te);
                continue;
            }
            _ => continue,
        };
        port.sids
            .extend(sid.filter(|_| port.topology == u16::from(topology)));
    }
}
