//! Printed LSPs as the PDUs that their routers flooded.

use std::collections::{BTreeMap, HashMap, HashSet};

use bierguard_codecs::CodePoints;
use bierguard_codecs::isis::{
    self, Ipv4Prefix, Ipv6Prefix, IsReach, LanAdjacencySid, LspFlags, LspId, MtIpv4Reach,
    MtIpv6Reach, MtIsReach, NarrowNeighbor, NarrowPrefix, NeighborSubTlv, NodeId, PrefixSubTlv,
    Scope, SharedRisk, SystemId, Tlv,
};
use ipnet::IpNet;

use super::names::Names;
use super::{Lsp, Neighbor, Prefix, Style};
use crate::input::capture::Payload;
use crate::input::show::{Database, Source};

const MAX_NARROW_METRIC: u32 = 63;
/// The delay, expense and error metrics, each marked as unsupported.
const NO_OTHER_METRICS: u32 = 0x80_8080;
/// The most neighbours that one TLV 2 holds, and the most groups of one TLV 138.
const MAX_NARROW_NEIGHBORS: usize = 23;
const MAX_GROUPS: usize = 59;

/// How often each node lists each other, by level and topology, as narrow and as wide.
type Tally = HashMap<(Scope, u16, NodeId, NodeId), [usize; 2]>;

pub fn encode(
    lsps: &[&Lsp],
    hostnames: &[(String, SystemId)],
    points: &CodePoints,
    database: &mut Database,
) {
    let mut names = Names::new(lsps, hostnames, database);
    // Of two printings of one instance, the fuller counts, and then the later.
    let mut newest = BTreeMap::<_, &Lsp>::new();
    let rank = |lsp: &Lsp| (lsp.header.sequence, lsp.is_purge(), lsp.size);
    for (&lsp, &system) in lsps.iter().zip(&names.systems) {
        let (pseudonode, fragment) = (lsp.header.node.pseudonode, lsp.header.fragment);
        let node = NodeId { system, pseudonode };
        let held = newest
            .entry((lsp.scope, LspId { node, fragment }))
            .or_insert(lsp);
        if rank(lsp) >= rank(held) {
            *held = lsp;
        }
    }

    let mut tally = Tally::new();
    for (&(scope, id), &lsp) in &newest {
        if let Some(pdu) = &lsp.raw {
            database.add(&lsp.source, Ok(Payload::Isis(pdu)));
            continue;
        }
        let neighbors = resolve(lsp, id.node.system, &mut names, database);
        for &(far, entry) in &neighbors {
            let counts = tally.entry((scope, entry.style.topology(), id.node, far));
            counts.or_default()[usize::from(entry.style == Style::Narrow)] += 1;
        }
        let levels = match scope {
            Scope::L1 => LspFlags::L1,
            _ => LspFlags::L1 | LspFlags::L2,
        };
        let pdu = isis::Lsp {
            scope,
            id,
            lifetime: lsp.header.lifetime,
            sequence: lsp.header.sequence,
            flags: lsp.header.flags.unwrap_or_default() | levels,
            tlvs: tlvs(lsp, id.node.system, &neighbors, &mut names, points),
            ..Default::default()
        };
        let pdu = pdu.encode(points).map_err(|error| error.to_string());
        database.add(
            &lsp.source,
            pdu.as_deref().map(Payload::Isis).map_err(Clone::clone),
        );
    }
    report_cuts(&newest, &tally, database);
    database.made_up = names.made_up;
}

/// The entries of an LSP, each with the node that it leads to.
fn resolve<'a>(
    lsp: &'a Lsp,
    own: SystemId,
    names: &mut Names<'a>,
    database: &mut Database,
) -> Vec<(NodeId, &'a Neighbor)> {
    let mut alike = HashMap::<_, Vec<u32>>::new();
    for entry in &lsp.neighbors {
        let metrics = alike.entry((&entry.node, entry.style)).or_default();
        metrics.push(entry.metric);
    }
    let is_own_name_clear = names.only(&lsp.header.node.name).is_some();
    let (mut resolved, mut used) = (Vec::new(), HashMap::<_, usize>::new());
    for entry in &lsp.neighbors {
        let (nodes, key) = (names.neighbors(own, lsp, entry), (&entry.node, entry.style));
        // With one entry for each namesake, all at one cost, it does not matter which is which.
        let is_one_each = is_own_name_clear
            && alike[&key].len() == nodes.len()
            && alike[&key].iter().all(|&metric| metric == entry.metric);
        let turn = used.entry(key).or_default();
        match nodes[..] {
            [node] => resolved.push((node, entry)),
            _ if is_one_each => resolved.push((nodes[*turn], entry)),
            _ => {
                let (line, name) = (entry.line, &entry.node.name);
                let message = format!("cannot tell which of the routers named {name} this is");
                let source = Source {
                    line,
                    ..lsp.source.clone()
                };
                database.gaps.push(source.note(message));
            }
        }
        *turn += 1;
    }
    resolved
}

/// An output may stop inside its last LSP without a trace there, but the other LSPs show it.
fn report_cuts(lsps: &BTreeMap<(Scope, LspId), &Lsp>, tally: &Tally, database: &mut Database) {
    let count = |key| tally.get(&key).map_or(0, |counts| counts[0].max(counts[1]));
    let mut unanswered = HashSet::new();
    for &(scope, topology, near, far) in tally.keys() {
        // All topologies share a pseudonode's entries, and those do not repeat.
        let is_short = match (near.pseudonode, far.pseudonode) {
            (0, 0) => count((scope, topology, far, near)) < count((scope, topology, near, far)),
            _ => [0, 2]
                .into_iter()
                .all(|id| count((scope, id, far, near)) == 0),
        };
        unanswered.extend(is_short.then_some((scope, far)));
    }
    let mut bfrs = BTreeMap::<_, HashSet<NodeId>>::new();
    for ((_, id), lsp) in lsps {
        for detail in lsp.prefixes.iter().flat_map(|prefix| &prefix.sub_tlvs) {
            if let PrefixSubTlv::Bier(info) = detail {
                bfrs.entry(info.sub_domain).or_default().insert(id.node);
            }
        }
    }
    for (&(scope, id), lsp) in lsps
        .iter()
        .filter(|(_, lsp)| lsp.is_last && !lsp.is_purge())
    {
        let lacks_bier =
            id.node.pseudonode == 0 && bfrs.values().any(|all| !all.contains(&id.node));
        let lack = match unanswered.contains(&(scope, id.node)) {
            true => "a link that another LSP has",
            false if lacks_bier && lsp.may_be_cut => "the BIER that other LSPs have",
            false => continue,
        };
        let message = format!("the output seems to stop at this LSP, whose router lacks {lack}");
        database.gaps.push(lsp.source.note(message));
    }
}

fn tlvs<'a>(
    lsp: &'a Lsp,
    own: SystemId,
    neighbors: &[(NodeId, &'a Neighbor)],
    names: &mut Names<'a>,
    points: &CodePoints,
) -> Vec<Tlv> {
    let mut tlvs = lsp.tlvs.clone();
    let is_first = (lsp.header.node.pseudonode, lsp.header.fragment) == (0, 0);
    let printed = [lsp.alias.as_ref(), Some(&lsp.header.node.name)].into_iter();
    let mut printed = printed
        .flatten()
        .filter(|name| name.parse::<SystemId>().is_err());
    let stand_in = printed
        .next()
        .filter(|_| is_first && !names.with_hostname.contains(&own));
    let hostname = lsp.hostname.as_ref().or(stand_in);
    tlvs.extend(hostname.map(|name| Tlv::Hostname(name.as_str().into())));
    tlvs.extend(lsp.capabilities.iter().cloned().map(Tlv::RouterCapability));

    let is_narrow =
        |entry: &Neighbor| entry.style == Style::Narrow && entry.metric <= MAX_NARROW_METRIC;
    let (narrow, wide): (Vec<_>, Vec<_>) =
        neighbors.iter().partition(|(_, entry)| is_narrow(entry));
    for entries in narrow.chunks(MAX_NARROW_NEIGHBORS) {
        let neighbors = entries
            .iter()
            .map(|&&(id, entry): &&(NodeId, &Neighbor)| NarrowNeighbor {
                reserved: 0,
                metric: entry.metric as u8,
                other_metrics: NO_OTHER_METRICS,
                id,
            });
        let (virtual_flag, neighbors) = (0, neighbors.collect());
        tlvs.push(Tlv::IsReach(IsReach {
            virtual_flag,
            neighbors,
        }));
    }
    // The text does not show where a TLV ends. Routers fill one before they start the next.
    let mut open = HashMap::<u16, (usize, usize)>::new();
    for &(id, entry) in wide {
        let (topology, neighbor) = (entry.style.topology(), wide_neighbor(id, entry, names));
        let alone = Tlv::ExtendedIsReach(vec![neighbor.clone()]);
        let length = alone
            .encoded_len(points)
            .map_or(usize::MAX / 2, |length| length - 2);
        let last = open.get_mut(&topology).filter(|(_, room)| length <= *room);
        match last.map(|(at, room)| (&mut tlvs[*at], room)) {
            Some((
                Tlv::ExtendedIsReach(neighbors) | Tlv::MtIsReach(MtIsReach { neighbors, .. }),
                room,
            )) => {
                neighbors.push(neighbor);
                *room -= length;
            }
            _ => {
                open.insert(topology, (tlvs.len(), 253_usize.saturating_sub(length)));
                tlvs.push(match topology {
                    0 => alone,
                    mt_id => Tlv::MtIsReach(MtIsReach {
                        reserved: 0,
                        mt_id,
                        neighbors: vec![neighbor],
                    }),
                });
            }
        }
    }
    tlvs.extend(lsp.prefixes.iter().map(prefix_tlv));

    for (node, risk) in &lsp.risks {
        let Some(system) = names.only(&node.name).or_else(|| names.owner(risk.remote)) else {
            continue;
        };
        let pseudonode = node.pseudonode;
        let neighbor = NodeId { system, pseudonode };
        tlvs.extend(risk.groups.chunks(MAX_GROUPS).map(|groups| {
            let groups = groups.to_vec();
            Tlv::SharedRisk(SharedRisk {
                neighbor,
                groups,
                ..*risk
            })
        }));
    }
    tlvs
}

fn wide_neighbor<'a>(id: NodeId, entry: &'a Neighbor, names: &mut Names<'a>) -> isis::Neighbor {
    let mut sub_tlvs = Vec::from_iter(entry.ids.clone().map(NeighborSubTlv::LinkIds));
    sub_tlvs.extend_from_slice(&entry.sub_tlvs);
    sub_tlvs.extend(entry.lan_sids.iter().filter_map(|(name, sid)| {
        Some(NeighborSubTlv::LanAdjacencySid(LanAdjacencySid {
            flags: sid.flags,
            weight: sid.weight,
            neighbor: names.only(name)?,
            sid: sid.sid,
        }))
    }));
    let metric = entry.metric;
    isis::Neighbor {
        id,
        metric,
        sub_tlvs,
    }
}

fn prefix_tlv(entry: &Prefix) -> Tlv {
    let (metric, down, sub_tlvs) = (entry.metric, entry.marks.is_down, entry.sub_tlvs.clone());
    let (reserved, mt_id) = (0, entry.style.topology());
    // Cisco adds the bit that marks an external metric to the figure.
    let widest = MAX_NARROW_METRIC + 64 * u32::from(entry.marks.is_external);
    match entry.net {
        IpNet::V4(net)
            if entry.style == Style::Narrow && metric <= widest && sub_tlvs.is_empty() =>
        {
            let prefixes = vec![NarrowPrefix {
                down,
                external_metric: metric > MAX_NARROW_METRIC,
                metric: (metric & MAX_NARROW_METRIC) as u8,
                other_metrics: NO_OTHER_METRICS,
                address: net.addr(),
                mask: net.netmask(),
            }];
            match entry.marks.is_external {
                true => Tlv::IpExternalReach(prefixes),
                false => Tlv::IpInternalReach(prefixes),
            }
        }
        IpNet::V4(prefix) => {
            let prefixes = vec![Ipv4Prefix {
                prefix,
                metric,
                down,
                sub_tlvs,
                ..Default::default()
            }];
            match mt_id {
                0 => Tlv::ExtendedIpReach(prefixes),
                _ => Tlv::MtIpv4Reach(MtIpv4Reach {
                    reserved,
                    mt_id,
                    prefixes,
                }),
            }
        }
        IpNet::V6(prefix) => {
            let external = entry.marks.is_external;
            let prefixes = vec![Ipv6Prefix {
                prefix,
                metric,
                down,
                external,
                sub_tlvs,
                ..Default::default()
            }];
            match mt_id {
                0 => Tlv::Ipv6Reach(prefixes),
                _ => Tlv::MtIpv6Reach(MtIpv6Reach {
                    reserved,
                    mt_id,
                    prefixes,
                }),
            }
        }
    }
}
