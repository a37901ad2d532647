//! One instance of OSPFv2 or OSPFv3.

mod externals;
mod router;
mod v2;
mod v3;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use self::router::RouterBuilder;
use super::advertisements::{Advertisements, Origin, Ownership, Peer, SPF, Scope};
use super::instances::{InstanceInfo, Instances};
use super::rejects::Rejects;
use super::{Arrival, Rule};
use bierguard_codecs::ospf::{LsaHeader, RawLsa, Version};
use bierguard_codecs::{CodePoints, DecodeError, Recency, ospfv2, ospfv3};

/// A flushed LSA is dropped once it is acknowledged. If that is not seen, MinLSInterval stands in.
const FLUSH_HELD: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(super) struct Store {
    version: Version,
    lsas: Instances<Key>,
    rejects: Rejects,
}

/// Sorts a router's LSAs together, by type and then by ID, which is the order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    flooding: Flooding,
    router: Ipv4Addr,
    ls_type: u16,
    id: Ipv4Addr,
}

/// In the order of precedence among Router Information LSAs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Flooding {
    Area(Ipv4Addr),
    Domain,
    Link(Ipv4Addr, u32),
}

impl Key {
    /// `None` if the LSA's flooding scope is reserved (RFC 5340 section 4.5.1).
    fn new(version: Version, area: Ipv4Addr, header: &LsaHeader, arrival: Arrival) -> Option<Self> {
        let flooding = match (version, header.ls_type, header.ls_type >> 13 & 3) {
            (Version::V2, ospfv2::ls_type::OPAQUE_LINK, _) | (Version::V3, _, 0) => {
                Flooding::Link(area, arrival.circuit)
            }
            (Version::V2, ospfv2::ls_type::EXTERNAL | ospfv2::ls_type::OPAQUE_AS, _)
            | (Version::V3, _, 2) => Flooding::Domain,
            (Version::V3, _, 3) => return None,
            _ => Flooding::Area(area),
        };
        Some(Self {
            flooding,
            router: header.advertising_router,
            ls_type: header.ls_type,
            id: header.id,
        })
    }
}

impl Store {
    pub fn new(version: Version) -> Self {
        Self {
            version,
            lsas: Instances::default(),
            rejects: Rejects::default(),
        }
    }

    pub fn insert(
        &mut self,
        area: Ipv4Addr,
        lsa: &RawLsa,
        arrival: Arrival,
        points: &CodePoints,
    ) -> bool {
        let LsaHeader {
            ls_type,
            id,
            advertising_router: router,
            sequence,
            ..
        } = lsa.header;
        let mut reject = |rule, fault: String| {
            let message = format!(
                "LSA {id} of type {ls_type:#x} with sequence number {sequence:#x} is ignored: {fault}"
            );
            self.rejects.add(rule, Origin::Router(router), message);
            false
        };
        if lsa.checksum().is_bad() {
            return reject(Rule::BadChecksum, "it fails its checksum".into());
        }
        let instance_info = instance_info(&lsa.header, arrival.time);
        // A malformed LSA is not stored, so the instance before it stays (RFC 7684 section 5). A
        // flush is exempt, since some routers strip its body.
        if !instance_info.recency.is_withdrawn()
            && let Some(error) = fault(self.version, lsa.bytes, points)
        {
            return reject(Rule::Malformed, error.to_string());
        }
        let Some(key) = Key::new(self.version, area, &lsa.header, arrival) else {
            return reject(Rule::Malformed, "its flooding scope is reserved".into());
        };
        self.lsas.insert_if_newer(key, instance_info, lsa.bytes)
    }

    /// Takes one header of a Link State Acknowledgment. True if the database changed.
    pub fn acknowledge(&mut self, area: Ipv4Addr, header: &LsaHeader, arrival: Arrival) -> bool {
        let recency = Recency::from(header);
        recency.is_withdrawn()
            && Key::new(self.version, area, header, arrival)
                .is_some_and(|key| self.lsas.acknowledge(key, recency, arrival.time))
    }

    pub fn merge(&mut self, other: Self) {
        self.lsas.merge(other.lsas);
        self.rejects.merge(other.rejects);
    }

    pub fn expire(&mut self, now: Duration) -> bool {
        self.lsas.expire(now)
    }

    pub fn advertisements(&self, instance: u16, points: &CodePoints) -> Advertisements {
        let mut advertisements = Advertisements::default();
        self.rejects.report(&mut advertisements);
        let mut areas = BTreeMap::<Ipv4Addr, Scope>::new();
        let mut has_sr = HashMap::default();
        let mut designated = HashMap::default();
        let mut domain_wide = Vec::new();
        let lsas = self.lsas.live();
        for lsas in lsas.chunk_by(|a, b| (a.0.flooding, a.0.router) == (b.0.flooding, b.0.router)) {
            let Key {
                flooding, router, ..
            } = lsas[0].0;
            let bytes = lsas.iter().map(|&(.., bytes)| bytes);
            let mut builder = RouterBuilder::new(router, &mut advertisements);
            match self.version {
                Version::V2 => v2::read(
                    &mut builder,
                    bytes.filter_map(|b| ospfv2::Lsa::decode(b, points).ok()),
                ),
                Version::V3 => v3::read(
                    &mut builder,
                    bytes.filter_map(|b| ospfv3::Lsa::decode(b, points).ok()),
                    instance,
                ),
            }
            if let Some(has_spf) = builder.has_sr_spf {
                has_sr.entry(Origin::Router(router)).or_insert(has_spf);
            }
            match flooding {
                Flooding::Area(id) => {
                    let area = areas.entry(id).or_default();
                    // A DR that has changed its ID leaves a Network-LSA with the same Link State
                    // ID behind, and a Router-LSA that agrees with it. Both are no longer refreshed.
                    let ages = lsas.iter().map(|&(_, at, lsa)| (at, Reverse(lsa.get(..2))));
                    let youth = ages.max();
                    for (lan, is_on_it, routers) in builder.join(area) {
                        let claim = (is_on_it, youth);
                        let best = designated.entry((id, lan)).or_insert(claim);
                        if claim >= *best {
                            *best = claim;
                            area.lans.insert(lan, routers);
                        }
                    }
                }
                Flooding::Domain => domain_wide.push((Origin::Router(router), builder.node)),
                Flooding::Link(..) => {}
            }
        }
        externals::add(domain_wide, &mut areas, &mut advertisements);
        for area in areas.values_mut() {
            apply_host_bits(area);
            doubt_interface_addresses(area);
            drop_neighbor_addresses(area);
            drop_sids_without_algorithm(area, &has_sr, &mut advertisements);
        }
        ignore_summaries_outside_backbone(&mut areas);
        let named = |(id, scope)| Scope {
            name: format!("area {id}"),
            ..scope
        };
        advertisements.scopes = areas.into_iter().map(named).collect();
        advertisements
    }
}

fn instance_info(header: &LsaHeader, time: Duration) -> InstanceInfo {
    let age = (header.age & !LsaHeader::DO_NOT_AGE).min(LsaHeader::MAX_AGE);
    let recency = Recency::from(header);
    let held = match (recency.is_withdrawn(), header.age & LsaHeader::DO_NOT_AGE) {
        (true, _) => FLUSH_HELD,
        (false, 0) => Duration::from_secs((LsaHeader::MAX_AGE - age).into()),
        (false, _) => Duration::MAX,
    };
    InstanceInfo {
        recency,
        arrived: time,
        acknowledged: None,
        originated: time.saturating_sub(Duration::from_secs(age.into())),
        expires: time.saturating_add(held),
    }
}

fn fault(version: Version, lsa: &[u8], points: &CodePoints) -> Option<DecodeError> {
    match version {
        Version::V2 => {
            ospfv2::Lsa::decode(lsa, points).map_or_else(Some, |lsa| lsa.malformed().cloned())
        }
        Version::V3 => {
            ospfv3::Lsa::decode(lsa, points).map_or_else(Some, |lsa| lsa.malformed().cloned())
        }
    }
}

/// A point-to-point link may come with a host route to the neighbour's end (RFC 2328 section
/// 12.4.1.1, option 1). That address is not the advertiser's own.
fn drop_neighbor_addresses(area: &mut Scope) {
    let ports = area.nodes.values().flat_map(|node| &node.ports);
    let far_ends: HashSet<_> = ports
        .filter_map(|port| Some((port.peer, port.local.address?)))
        .collect();
    for (&origin, node) in &mut area.nodes {
        node.routes.retain(|route| {
            route.relayed || !far_ends.contains(&(Peer::Router(origin), route.prefix.addr()))
        });
    }
}

/// A point-to-multipoint interface has a host route (RFC 2328 section 12.4.1.4), but is no loopback.
fn doubt_interface_addresses(area: &mut Scope) {
    for node in area.nodes.values_mut().filter(|node| node.routes.len() > 1) {
        let addresses = HashSet::from_iter(node.ports.iter().filter_map(|port| port.local.address));
        for route in &mut node.routes {
            if route.ownership == Ownership::Unmarked && addresses.contains(&route.prefix.addr()) {
                route.ownership = Ownership::Doubtful;
            }
        }
    }
}

/// The H bit counts only if every router of the area obeys it (RFC 8770 section 5).
fn apply_host_bits(area: &mut Scope) {
    if area.nodes.values().all(|node| node.obeys_host_bit) {
        for node in area.nodes.values_mut().filter(|node| node.is_host) {
            let topologies = HashSet::from_iter(node.ports.iter().map(|port| port.topology));
            node.overloaded.extend(topologies);
        }
    }
}

/// RFC 8665 section 5. `has_sr` says whether a router's SR-Algorithm TLV lists algorithm 0.
fn drop_sids_without_algorithm(
    area: &mut Scope,
    has_sr: &HashMap<Origin, bool>,
    advertisements: &mut Advertisements,
) {
    for (&origin, node) in &mut area.nodes {
        let has_sid = node.prefix_sids.iter().any(|sid| sid.algorithm == SPF);
        if has_sid && has_sr.get(&origin) != Some(&true) {
            node.prefix_sids.retain(|sid| sid.algorithm != SPF);
            let message =
                "its prefix SIDs are ignored: it lists algorithm 0 in no SR-Algorithm TLV";
            advertisements.note(Rule::IgnoredSid, origin, message.into());
        }
    }
}

/// A border router examines only the backbone's summaries (RFC 2328 section 16.2).
fn ignore_summaries_outside_backbone(areas: &mut BTreeMap<Ipv4Addr, Scope>) {
    let mut areas = areas.iter_mut();
    let Some((&Ipv4Addr::UNSPECIFIED, backbone)) = areas.next() else {
        return;
    };
    backbone
        .nodes
        .values_mut()
        .for_each(|node| node.ignores_summaries = false);
    for (origin, node) in areas.flat_map(|(_, area)| &mut area.nodes) {
        let attached = backbone
            .nodes
            .get(origin)
            .is_some_and(|n| !n.ports.is_empty() || !n.virtual_ports.is_empty());
        node.ignores_summaries |= attached;
    }
}
