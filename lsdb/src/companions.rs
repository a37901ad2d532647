//! Merges each companion's advertisements into those of its router.
//!
//! A companion is a bierguard daemon that advertises BIER for a router whose IGP cannot. In the
//! database it is a stub node with one link, of the highest metric, to that router. Its BIER
//! sub-TLVs, SIDs and backup egress count as the router's. `docs/frr.md` gives the rules.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::Rule;
use super::advertisements::{Advertisements, Node, Origin, Peer, Port, SPF, Scope, SidAdvert};
use bierguard_codecs::{Label, RepairFlags, TeEntry};

/// What a companion adds to its router's name to make its own hostname.
pub const COMPANION_HOSTNAME_SUFFIX: &str = "-bier";

/// The metric of the BFR-prefix in a companion's LSP. No route is worse, and it is still positive to
/// a router that reads metrics as signed, as freeRtr does.
pub const COMPANION_PREFIX_METRIC: u32 = 0x7F00_0000;

/// The highest usable metrics: RFC 5305 section 3, and RFC 6987 section 3.
const ISIS_METRIC: u32 = 0xFF_FFFE;
const OSPF_METRIC: u32 = 0xFFFF;

/// Removes every companion and its link, and moves its advertisements to its router.
pub(super) fn merge(advertisements: &mut Advertisements) {
    if !advertisements
        .nodes()
        .any(|(origin, node)| is_companion(origin, node))
    {
        return;
    }
    let mut routers = BTreeSet::new();
    for (origin, node) in advertisements.nodes() {
        if !is_companion(origin, node) {
            routers.insert(origin);
        }
    }
    let mut scopes = std::mem::take(&mut advertisements.scopes);
    for scope in &mut scopes {
        let companions = scope.nodes.extract_if(.., |id, _| !routers.contains(id));
        let companions: Vec<_> = companions.collect();
        if companions.is_empty() {
            continue;
        }
        let gone: BTreeSet<_> = companions.iter().map(|&(id, _)| Peer::Router(id)).collect();
        let owners = owners(scope);
        for (id, companion) in companions {
            if let Some(router) = router_of(scope, id, &companion) {
                merge_into_router(advertisements, scope, &owners, (id, companion), router);
            }
        }
        for node in scope.nodes.values_mut() {
            node.ports.retain(|port| !gone.contains(&port.peer));
        }
    }
    advertisements.scopes = scopes;
}

/// No path ends at such a node or passes through it, so no path changes when it is taken out.
fn is_companion(origin: Origin, node: &Node) -> bool {
    let (highest, avoids_transit) = match origin {
        Origin::System(_) => (ISIS_METRIC, node.overloaded.contains(&0)),
        Origin::Router(_) => (OSPF_METRIC, true),
    };
    let is_stub = match &node.ports[..] {
        [only] => matches!(only.peer, Peer::Router(_)) && only.cost.is_none_or(|c| c >= highest),
        // Its adjacency is still forming.
        [] => !node.bier_adverts.is_empty(),
        _ => false,
    };
    let mut routes = node.routes.iter();
    let attracts_no_route = routes.all(|route| route.cost >= COMPANION_PREFIX_METRIC);
    is_stub && avoids_transit && attracts_no_route && node.virtual_ports.is_empty()
}

/// A companion's only neighbour, if that passes the two-way check. A dead companion's LSP fails it.
fn router_of(scope: &Scope, id: Origin, companion: &Node) -> Option<Origin> {
    let Peer::Router(router) = companion.ports.first()?.peer else {
        return None;
    };
    let mut ports = scope.nodes.get(&router)?.ports.iter();
    let two_way = ports.any(|port| port.peer == Peer::Router(id));
    two_way.then_some(router)
}

/// The routers that advertise each host address as their own.
fn owners(scope: &Scope) -> HashMap<IpAddr, Vec<Origin>> {
    let mut owners = HashMap::<_, Vec<_>>::default();
    for (&origin, node) in &scope.nodes {
        for route in node.routes.iter().filter(|route| !route.relayed) {
            owners.entry(route.prefix.addr()).or_default().push(origin);
        }
    }
    owners
}

fn merge_into_router(
    advertisements: &mut Advertisements,
    scope: &mut Scope,
    owners: &HashMap<IpAddr, Vec<Origin>>,
    (id, mut companion): (Origin, Node),
    router: Origin,
) {
    let (Some(node), Some(first)) = (scope.nodes.get_mut(&router), companion.bier_adverts.first())
    else {
        return;
    };
    let prefix = first.prefix;
    if let Some(fault) = reason_to_ignore(node, &companion, prefix) {
        let message = format!("what its companion {id} advertises is ignored: {fault}");
        return advertisements.note(Rule::IgnoredCompanion, router, message);
    }

    // In level 2 the prefix looks leaked if its owner has it in level 1 too.
    for advert in &mut companion.bier_adverts {
        advert.relayed = false;
    }
    node.bier_adverts.append(&mut companion.bier_adverts);
    let is_for_prefix = |sid: &SidAdvert| sid.prefix == prefix && sid.algorithm == SPF;
    let sids_before = node.prefix_sids.len();
    if !node.prefix_sids.iter().any(is_for_prefix) {
        let sids = companion.prefix_sids.into_iter();
        node.prefix_sids.extend(sids.filter(is_for_prefix));
    }
    let lends_sid = node.prefix_sids.len() > sids_before;
    // The entries that do not fit beside the BFR-prefix stand on the companion's own router ID.
    let own_ids = advertisements.router(id).router_ids.clone();
    for (at, entry) in companion.te_entries {
        match (entry.kind, &entry.targets[..]) {
            _ if at != prefix && !own_ids.contains(&at.addr()) => {}
            (TeEntry::ADJACENCY_LABEL, [target]) => {
                let far = owners.get(&target.address).map_or(&[][..], Vec::as_slice);
                let leads_to = |port: &Port, to: Origin| match port.peer {
                    Peer::Router(other) => other == to,
                    Peer::Lan(lan) => {
                        (scope.lans.get(&lan)).is_some_and(|on| on.binary_search(&to).is_ok())
                    }
                };
                // Parallel links take their labels in order.
                let free = node.ports.iter_mut().find_map(|port| {
                    let is_new = |to| port.sids.iter().all(|sid| sid.0 != to);
                    let &to = far.iter().find(|&&to| leads_to(port, to) && is_new(to))?;
                    Some((port, to))
                });
                if let Some((port, to)) = free {
                    port.sids.push((to, Label(entry.value)));
                }
            }
            _ => node.te_entries.push((prefix, entry)),
        }
    }

    let advertised = advertisements.router(id);
    let (srgb, egress, repair) = (
        advertised.srgb.clone(),
        advertised.egress,
        advertised.repair,
    );
    let name = advertised.hostname.as_deref();
    let name = name.and_then(|name| Some(name.strip_suffix(COMPANION_HOSTNAME_SUFFIX)?.to_owned()));
    let own = advertisements.router(router);
    own.hostname = own.hostname.take().or(name);
    let passed_on = RepairFlags::UDP_TUNNELS | RepairFlags::AUTOMATIC_BFD;
    let mut flags = repair.map_or(RepairFlags::empty(), |flags| flags & passed_on);
    let lends_labels = lends_sid || own.srgb.is_empty() && !srgb.is_empty();
    flags.set(RepairFlags::COMPANION_LABELS, lends_labels);
    own.set_srgb(srgb.into_iter().map(Some));
    own.egress.fill(egress);
    own.repair = Some(flags | RepairFlags::REPAIRS | RepairFlags::COMPANION);
    own.has_first_companion = repair.is_none();
}

/// Why a companion's advertisements must be ignored, if they must.
fn reason_to_ignore(router: &Node, companion: &Node, prefix: IpNet) -> Option<String> {
    let mut routes = router.routes.iter();
    if !routes.any(|route| route.prefix == prefix && !route.relayed) {
        Some(format!("{prefix} is no host prefix of the router's own"))
    } else if companion
        .bier_adverts
        .iter()
        .any(|advert| advert.prefix != prefix)
    {
        Some("it has several BFR-prefixes".into())
    } else if router.bier_adverts.iter().any(|advert| !advert.relayed) {
        Some("the router, or another companion, advertises BIER already".into())
    } else {
        None
    }
}
