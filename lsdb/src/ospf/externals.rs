//! AS-external and NSSA routes, and the loopbacks that routers redistribute as such.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use crate::advertisements::{
    Advertisements, Aggregate, Node, Origin, Ownership, Route, RouteType, Scope, is_host,
};

/// A router's redistributed loopback is put into so many of its areas at most.
const MAX_AREAS: usize = 64;

/// Takes what each router floods through the whole AS, and finds the redistributed loopbacks.
pub(super) fn add(
    domain_wide: Vec<(Origin, Node)>,
    areas: &mut BTreeMap<Ipv4Addr, Scope>,
    advertisements: &mut Advertisements,
) {
    let mut boundaries = HashMap::<Origin, Vec<&mut Node>>::default();
    for (&origin, node) in areas.values_mut().flat_map(|area| &mut area.nodes) {
        if node.is_boundary {
            let nssa = loopbacks(origin, &node.aggregates, [&*node]);
            add_routes(node, &nssa);
            boundaries.entry(origin).or_default().push(node);
        }
    }
    for (origin, mut flooded) in domain_wide {
        if let Some(nodes) = boundaries.get_mut(&origin) {
            let own = nodes.iter().map(|node| &**node).chain([&flooded]);
            let redistributed = loopbacks(origin, &flooded.aggregates, own);
            for node in nodes.iter_mut().take(MAX_AREAS) {
                add_routes(node, &redistributed);
            }
            let prefixes = flooded.bier_adverts.iter().map(|advert| advert.prefix);
            advertisements.flooded_everywhere.extend(prefixes);
            let described = HashSet::from_iter(nodes[0].bier_adverts.iter().map(|a| a.prefix));
            flooded
                .bier_adverts
                .retain(|advert| !described.contains(&advert.prefix));
            nodes[0].bier_adverts.append(&mut flooded.bier_adverts);
            nodes[0].prefix_sids.append(&mut flooded.prefix_sids);
        }
        let routes = flooded.aggregates.into_iter().map(|route| (origin, route));
        advertisements.externals.extend(routes);
    }
}

/// An external host route may lead to any host. It is the router's own if it is the router ID, or
/// if the router advertises BIER on it.
fn loopbacks<'a>(
    origin: Origin,
    routes: &[Aggregate],
    nodes: impl IntoIterator<Item = &'a Node>,
) -> Vec<Aggregate> {
    let adverts = nodes.into_iter().flat_map(|node| &node.bier_adverts);
    let mut own = HashSet::from_iter(adverts.filter(|a| !a.relayed).map(|a| a.prefix));
    if let Origin::Router(id) = origin {
        own.insert(IpNet::from(IpAddr::from(id)));
    }
    let is_loopback = |route: &&Aggregate| {
        route.kind >= RouteType::External && is_host(&route.prefix) && own.contains(&route.prefix)
    };
    routes.iter().filter(is_loopback).copied().collect()
}

/// They get the rank of intra-area routes: border routers use them in any area, and no other
/// route to the same prefix competes.
fn add_routes(node: &mut Node, loopbacks: &[Aggregate]) {
    let known = HashSet::from_iter(node.routes.iter().map(|route| route.prefix));
    let new = loopbacks
        .iter()
        .filter(|route| !known.contains(&route.prefix));
    node.routes.extend(new.map(|route| Route {
        topology: route.topology,
        prefix: route.prefix,
        cost: route.cost,
        rank: 0,
        relayed: false,
        ownership: Ownership::Doubtful,
    }));
}
