//! The LSAs of one OSPFv2 router.

use std::collections::{HashMap, HashSet};
use std::iter::once;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::speaker::{Speaker, add_te_bits, adjacency};
use crate::codecs::ospf::LinkType;
use crate::codecs::ospfv2::{
    ExtendedLink, ExtendedLinkTlv, ExtendedPrefix, ExtendedPrefixTlv, LinkSubTlv, Lsa, LsaBody,
    PrefixSubTlv, RouterLink, ls_type,
};
use crate::lsdb::facts::{End, LanId, Origin, Peer, Port};

/// Reads LSAs that are sorted by type and ID.
pub(super) fn read(speaker: &mut Speaker, lsas: impl Iterator<Item = Lsa>) {
    let mut prefixes = Vec::new();
    let mut links = HashMap::new();
    for lsa in lsas {
        match lsa.body {
            LsaBody::Router(router) if lsa.id == speaker.id => {
                speaker.router(router.flags);
                router
                    .links
                    .iter()
                    .for_each(|link| router_link(speaker, link));
            }
            LsaBody::Network(network) => speaker.network(LanId::Address(lsa.id), &network.routers),
            LsaBody::Summary(summary)
                if lsa.ls_type == ls_type::SUMMARY && summary.mask.is_broadcast() =>
            {
                let others = summary
                    .topologies
                    .iter()
                    .filter(|t| t.mt_id != 0)
                    .map(|t| (t.mt_id, t.metric));
                for (topology, cost) in once((0, summary.metric)).chain(others) {
                    speaker.route(topology.into(), host(lsa.id), cost, true);
                }
            }
            LsaBody::RouterInformation(tlvs) => speaker.information(&tlvs),
            LsaBody::ExtendedPrefix(tlvs) => prefixes.extend(tlvs),
            LsaBody::ExtendedLink(tlvs) => {
                for tlv in tlvs {
                    if let ExtendedLinkTlv::Link(link) = tlv
                        && let Some(peer) = peer(link.link_type, link.id)
                    {
                        links
                            .entry((peer, end(link.data).address, end(link.data).interface))
                            .or_insert(link);
                    }
                }
            }
            _ => {}
        }
    }

    let summarised: HashSet<_> = speaker
        .node
        .routes
        .iter()
        .filter(|r| r.relayed)
        .map(|r| r.prefix)
        .collect();
    for tlv in &prefixes {
        if let ExtendedPrefixTlv::Prefix(extended) = tlv {
            extended_prefix(speaker, extended, &summarised);
        }
    }
    for port in &mut speaker.node.ports {
        if let Some(link) = links.get(&(port.peer, port.local.address, port.local.interface)) {
            extend(port, link);
        }
    }
}

fn host(address: Ipv4Addr) -> IpNet {
    IpAddr::from(address).into()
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

fn router_link(speaker: &mut Speaker, link: &RouterLink) {
    // Of several metrics for one topology the first counts (RFC 4915 section 3.4).
    let mut seen = HashSet::new();
    let metrics = once((0, link.metric)).chain(link.topologies.iter().map(|t| (t.mt_id, t.metric)));
    for (topology, cost) in metrics.filter(|&(topology, _)| seen.insert(topology)) {
        let (topology, cost) = (topology.into(), cost.into());
        match (link.link_type, peer(link.link_type, link.id)) {
            (_, Some(peer)) => speaker.node.ports.push(Port {
                local: end(link.data),
                ..Port::new(topology, peer, Some(cost))
            }),
            (LinkType::Stub, _) if link.data.is_broadcast() => {
                speaker.route(topology, host(link.id), cost, false)
            }
            (LinkType::Virtual, _) => {
                speaker
                    .node
                    .virtual_ports
                    .push((topology, Origin::Router(link.id), cost))
            }
            _ => {}
        }
    }
}

fn extended_prefix(speaker: &mut Speaker, extended: &ExtendedPrefix, summarised: &HashSet<IpNet>) {
    let Some(prefix) = extended
        .prefix()
        .map(IpNet::from)
        .filter(|&p| speaker.describes_first(p))
    else {
        return;
    };
    let relayed = match extended.route_type {
        ExtendedPrefix::INTRA_AREA => false,
        ExtendedPrefix::INTER_AREA => true,
        _ => summarised.contains(&prefix),
    };
    for sub_tlv in &extended.sub_tlvs {
        match sub_tlv {
            PrefixSubTlv::Bier(info) => speaker.offer(prefix, relayed, info),
            PrefixSubTlv::TeEntry(entry) => speaker.node.te_entries.push((prefix, entry.clone())),
            PrefixSubTlv::PrefixSid(s) if s.algorithm == 0 => {
                speaker.prefix_sid(s.mt_id.into(), prefix, s.flags, s.sid)
            }
            _ => {}
        }
    }
}

fn extend(port: &mut Port, link: &ExtendedLink) {
    for sub_tlv in &link.sub_tlvs {
        let (topology, sid) = match (sub_tlv, port.peer) {
            (LinkSubTlv::AdjacencySid(s), Peer::Router(_)) => {
                (s.mt_id, adjacency(link.id, s.flags, s.sid))
            }
            (LinkSubTlv::LanAdjacencySid(s), _) => (s.mt_id, adjacency(s.neighbor, s.flags, s.sid)),
            (LinkSubTlv::AdjacencySid(s), Peer::Lan(_)) if port.topology == u16::from(s.mt_id) => {
                port.dr_sid = port
                    .dr_sid
                    .or(adjacency(link.id, s.flags, s.sid).map(|sid| sid.1));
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
