//! What a router needs to find its own neighbours, and a network does not hold.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierguard_codecs::RepairFlags;
use ipnet::IpNet;

use super::advertisements::{Advertisements, Node, Origin, Peer, RouteType, Scope};

/// The database as one router sees it. Routers are named by their system ID or router ID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Surroundings {
    /// Its neighbours, each with the addresses that it is known to have on the links between them.
    pub neighbors: BTreeMap<String, Vec<IpAddr>>,
    /// The routers that list it as a neighbour, although it does not list them.
    pub one_way: BTreeSet<String>,
    /// The subnets of its own links, with their costs.
    pub subnets: BTreeMap<IpNet, u32>,
    /// The flags of every router that runs bierguard.
    pub flags: BTreeMap<String, RepairFlags>,
    /// Some router has a companion of the first release, which knows only that release's LSPs.
    pub has_first_companions: bool,
}

impl Surroundings {
    pub(super) fn new(advertisements: &Advertisements, id: &str) -> Self {
        let mut surroundings = Self::default();
        for (origin, router) in &advertisements.routers {
            let flags = router.repair.map(|flags| (origin.to_string(), flags));
            surroundings.flags.extend(flags);
        }
        for (origin, _) in advertisements.nodes() {
            let router = advertisements.routers.get(&origin);
            surroundings.has_first_companions |= router.is_some_and(|r| r.has_first_companion);
        }
        for scope in &advertisements.scopes {
            if let Some(&own) = scope.nodes.keys().find(|origin| origin.to_string() == id) {
                surroundings.add_neighbors(scope, own);
            }
        }
        surroundings
    }

    fn add_neighbors(&mut self, scope: &Scope, own: Origin) {
        let node = &scope.nodes[&own];
        let subnets = node.aggregates.iter();
        let subnets = subnets.filter(|subnet| subnet.kind == RouteType::IntraArea);
        self.subnets
            .extend(subnets.map(|subnet| (subnet.prefix, subnet.cost)));
        let lists = |node: &Node, other| node.ports.iter().any(|p| p.peer == Peer::Router(other));
        for (&other, far) in &scope.nodes {
            if lists(far, own) && !lists(node, other) {
                self.one_way.insert(other.to_string());
            }
        }
        for port in &node.ports {
            let (others, back) = match &port.peer {
                Peer::Router(other) => (std::slice::from_ref(other), Peer::Router(own)),
                Peer::Lan(lan) => (
                    scope.lans.get(lan).map_or(&[][..], Vec::as_slice),
                    port.peer,
                ),
            };
            for other in others.iter().filter(|&&other| other != own) {
                let ports = scope
                    .nodes
                    .get(other)
                    .into_iter()
                    .flat_map(|far| &far.ports);
                for far in ports.filter(|far| far.peer == back) {
                    let known = self.neighbors.entry(other.to_string()).or_default();
                    known.extend(far.local.address.into_iter().chain(port.remote.address));
                    known.sort_unstable();
                    known.dedup();
                }
            }
        }
    }
}
