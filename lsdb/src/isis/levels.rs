//! Groups LSP fragments by router, and routers into level 1 areas and level 2.
//!
//! Level 1 areas are the connected components of routers that share an area address or a link.
//! Level 2 need not flag the prefixes that were leaked up from level 1, so two passes mark them:
//! one compares with the level 1 database, and one judges by metric where that is missing.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::lsp;
use crate::Rule;
use crate::advertisements::{Advertisements, Family, LanId, Node, Origin, Ownership, Peer, Scope};
use crate::components::Components;
use bierguard_codecs::Dialect;
use bierguard_codecs::isis::{AreaAddress, Lsp};

/// The usable routers and pseudonodes of one level.
#[derive(Default)]
pub(super) struct Level {
    /// Sorted.
    systems: Vec<(Origin, System)>,
    lans: BTreeMap<LanId, Vec<Origin>>,
}

/// A router in one level.
#[derive(Default)]
pub(super) struct System {
    pub node: Node,
    pub areas: Vec<AreaAddress>,
    /// Its interface addresses and router IDs.
    pub addresses: HashSet<IpAddr>,
    /// The BFR-prefixes whose attribute flags say whether they were leaked.
    pub flagged: HashSet<IpNet>,
}

/// Reads the LSPs of one level, which come sorted by ID.
pub(super) fn read(
    lsps: impl Iterator<Item = Lsp>,
    dialect: Dialect,
    advertisements: &mut Advertisements,
) -> Level {
    let mut level = Level::default();
    let mut lsps = lsps.peekable();
    let mut fragments = Vec::new();
    while let Some(first) = lsps.next() {
        let id = first.id.node;
        let origin = Origin::from(id.system);
        fragments.splice(.., [first]);
        fragments.extend(std::iter::from_fn(|| lsps.next_if(|lsp| lsp.id.node == id)));
        fragments
            .iter()
            .for_each(|lsp| lsp::report_malformed(lsp, advertisements));
        if fragments[0].id.fragment != 0 {
            // ISO 10589 section 7.2.5.
            let message = format!("LSP {id}-00 is missing, so its other fragments are not used");
            advertisements.note(Rule::MissingFragment, origin, message);
        } else if id.pseudonode == 0 {
            level
                .systems
                .push((origin, lsp::system(&fragments, dialect, advertisements)));
        } else {
            level.lans.insert(
                LanId::Interface(origin, id.pseudonode.into()),
                lsp::on_lan(&fragments, dialect, advertisements),
            );
        }
    }
    level
}

pub(super) fn into_scopes(level_1: Level, mut level_2: Level) -> Vec<Scope> {
    mark_leaks_seen_in_level_1(&level_1, &mut level_2);
    mark_likely_leaks(&mut level_2);
    for (_, system) in &mut level_2.systems {
        doubt_costly_hosts(system);
    }
    let mut scopes = areas(level_1);
    if !level_2.systems.is_empty() {
        let nodes = level_2
            .systems
            .into_iter()
            .map(|(origin, system)| (origin, system.node));
        scopes.push(Scope {
            name: "L2".into(),
            nodes: nodes.collect(),
            lans: level_2.lans,
        });
    }
    scopes
}

/// A level 2 prefix was leaked if a different router owns it in level 1. The up/down bit does not
/// show that (RFC 5302 section 3.1).
fn mark_leaks_seen_in_level_1(level_1: &Level, level_2: &mut Level) {
    let mut owned = HashSet::default();
    for &(origin, ref system) in &level_1.systems {
        let own = system.node.routes.iter().filter(|route| !route.relayed);
        owned.extend(own.flat_map(|route| [(route.prefix, None), (route.prefix, Some(origin))]));
    }
    for &mut (origin, ref mut system) in &mut level_2.systems {
        mark_relayed(&mut system.node, |prefix| {
            owned.contains(&(prefix, None)) && !owned.contains(&(prefix, Some(origin)))
        });
    }
}

/// With level 2 alone and no attribute flags, a leaked BFR-prefix looks like a second one of the
/// border router's. It is recognised by a higher metric than that router's own loopback.
fn mark_likely_leaks(level_2: &mut Level) {
    let has_choice = |system: &System| system.node.routes.len() > 1;
    let mut advertisers = HashMap::<IpNet, usize>::default();
    let mut prefixes = Vec::new();
    for (_, system) in &level_2.systems {
        prefixes.extend(system.node.bier_adverts.iter().map(|advert| advert.prefix));
        prefixes.sort_unstable();
        prefixes.dedup();
        prefixes
            .drain(..)
            .for_each(|prefix| *advertisers.entry(prefix).or_default() += 1);
    }
    for System {
        node,
        addresses,
        flagged,
        ..
    } in level_2
        .systems
        .iter_mut()
        .map(|(_, system)| system)
        .filter(|system| has_choice(system))
    {
        let costs: HashMap<_, _> = node
            .routes
            .iter()
            .filter(|r| !r.relayed)
            .map(|r| (r.prefix, r.cost))
            .collect();
        let cheapest = costs.values().min();
        let own = || {
            node.bier_adverts
                .iter()
                .filter_map(|advert| Some((advert, costs.get(&advert.prefix)?)))
        };
        let mut cheapest_in = HashMap::default();
        for (advert, cost) in own() {
            let least = cheapest_in.entry(advert.sub_domain).or_insert(cost);
            *least = cost.min(*least);
        }
        let leaked: HashSet<IpNet> = own()
            .filter(|&(advert, cost)| {
                cost > cheapest_in[&advert.sub_domain]
                    || (advertisers[&advert.prefix] > 1 && Some(cost) > cheapest)
            })
            .map(|(advert, _)| advert.prefix)
            .filter(|prefix| !flagged.contains(prefix) && !addresses.contains(&prefix.addr()))
            .collect();
        mark_relayed(node, |prefix| leaked.contains(&prefix));
    }
}

/// A leaked prefix costs more than the border router's own. If the router lists addresses, but none
/// of its host prefixes, it seems to have no loopback, and one that costs more than a subnet is not
/// its own.
fn doubt_costly_hosts(
    System {
        node, addresses, ..
    }: &mut System,
) {
    for family in [Family::Ipv4, Family::Ipv6] {
        let in_family = |prefix| Family::of(prefix) == family;
        let hosts = node
            .routes
            .iter()
            .filter(|r| in_family(r.prefix) && !r.relayed);
        let Some(cheapest_host) = hosts.clone().map(|route| route.cost).min() else {
            continue;
        };
        let lacks_loopback = hosts
            .clone()
            .all(|route| route.ownership != Ownership::Shown)
            && addresses.iter().any(|&address| in_family(address.into()));
        let subnets = node
            .aggregates
            .iter()
            .filter(|a| lacks_loopback && in_family(a.prefix));
        let cheapest_subnet = subnets.map(|subnet| subnet.cost).min().unwrap_or(u32::MAX);
        let hosts = node.routes.iter_mut().filter(|r| in_family(r.prefix));
        for route in hosts.filter(|route| route.ownership == Ownership::Unmarked) {
            if route.cost > cheapest_subnet {
                route.ownership = Ownership::Denied;
            } else if route.cost > cheapest_host {
                route.ownership = Ownership::Doubtful;
            }
        }
    }
}

fn mark_relayed(node: &mut Node, leaked: impl Fn(IpNet) -> bool) {
    node.routes
        .iter_mut()
        .for_each(|route| route.relayed |= leaked(route.prefix));
    node.bier_adverts
        .iter_mut()
        .for_each(|advert| advert.relayed |= leaked(advert.prefix));
}

/// Routers are in one area if they share an area address or list each other.
fn areas(level: Level) -> Vec<Scope> {
    #[derive(PartialEq, Eq, Hash)]
    enum AreaKey<'a> {
        Address(Option<&'a AreaAddress>),
        Link(Origin, Origin),
        Lan(LanId),
    }
    let mut first_with = HashMap::default();
    let mut joined = Vec::new();
    for (position, &(origin, ref system)) in level.systems.iter().enumerate() {
        let addresses = system
            .areas
            .iter()
            .map(Some)
            .chain(system.areas.is_empty().then_some(None));
        let links = system.node.ports.iter().map(|port| match port.peer {
            Peer::Router(other) => AreaKey::Link(origin.min(other), origin.max(other)),
            Peer::Lan(lan) => AreaKey::Lan(lan),
        });
        for key in addresses.map(AreaKey::Address).chain(links) {
            joined.push((position, *first_with.entry(key).or_insert(position)));
        }
    }
    let components = Components::new(level.systems.len(), joined);

    let mut lans = level.lans;
    let mut areas = BTreeMap::<usize, (BTreeSet<AreaAddress>, Scope)>::new();
    for (position, (origin, system)) in level.systems.into_iter().enumerate() {
        let (addresses, scope) = areas.entry(components.component(position)).or_default();
        addresses.extend(system.areas);
        for port in &system.node.ports {
            if let Peer::Lan(lan) = port.peer {
                scope.lans.extend(lans.remove_entry(&lan));
            }
        }
        scope.nodes.insert(origin, system.node);
    }
    let mut areas: Vec<_> = areas.into_values().collect();
    areas.sort_by(|a, b| a.0.cmp(&b.0));
    let named = |(addresses, scope): (BTreeSet<AreaAddress>, Scope)| Scope {
        name: addresses
            .first()
            .map_or_else(|| "L1".into(), |address| format!("L1 {address}")),
        ..scope
    };
    areas.into_iter().map(named).collect()
}
