//! The routers of a database: their order, their names and the prefixes that they own.

use std::cmp::Reverse;

use foldhash::{HashMap, HashMapExt, HashSet};
use ipnet::IpNet;
use smallvec::SmallVec;

use crate::advertisements::{Advertisements, LanId, Origin, Peer, RouterInfo, Topology};
use crate::components::Components;
use crate::{Finding, Rule};
use bierguard_spf::model::RouterIx;

/// The router that a host prefix belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Owner {
    Known(RouterIx),
    /// One in an area of which only summaries are known.
    Remote(IpNet),
}

pub(super) struct RouterIndex<'a> {
    pub advertisements: &'a Advertisements,
    origins: Vec<Origin>,
    indexes: HashMap<Origin, RouterIx>,
    described: Vec<Option<&'a RouterInfo>>,
    names: Vec<String>,
    components: Components,
    /// The routers that advertise a prefix as their own, the best connected first.
    claims: HashMap<IpNet, SmallVec<[RouterIx; 1]>>,
    /// Owners of prefixes that are seen only in summaries.
    inferred: HashMap<IpNet, RouterIx>,
    /// Each router's host prefixes.
    owned: Vec<SmallVec<[(Topology, IpNet); 1]>>,
}

impl<'a> RouterIndex<'a> {
    pub fn new(advertisements: &'a Advertisements, findings: &mut Vec<Finding>) -> Self {
        let mut origins: Vec<_> = advertisements.nodes().map(|(origin, _)| origin).collect();
        origins.sort_unstable();
        origins.dedup();
        let indexes = origins
            .iter()
            .enumerate()
            .map(|(i, &o)| (o, RouterIx::new(i)))
            .collect();
        let described = Vec::from_iter(
            origins
                .iter()
                .map(|origin| advertisements.routers.get(origin)),
        );
        let mut router_index = Self {
            advertisements,
            names: names(&origins, &described, findings),
            described,
            components: connectivity(advertisements, &indexes),
            claims: HashMap::with_capacity(origins.len()),
            inferred: HashMap::default(),
            owned: vec![SmallVec::new(); origins.len()],
            origins,
            indexes,
        };
        router_index.find_claims();
        router_index.infer_owners();
        router_index
    }

    fn find_claims(&mut self) {
        for (origin, node) in self.advertisements.nodes() {
            let router = self.indexes[&origin];
            for route in node.routes.iter().filter(|route| !route.relayed) {
                self.claims.entry(route.prefix).or_default().push(router);
                self.owned[router.index()].push((route.topology, route.prefix));
            }
        }
        for claims in self.claims.values_mut() {
            claims.sort_by_key(|&router| (Reverse(self.components.size(router.index())), router));
            claims.dedup();
        }
    }

    /// A border router's loopback may be in an area that was not captured. It is known by being
    /// the router's ID or, in OSPF, by its summary's cost of 0.
    fn infer_owners(&mut self) {
        let mut by_id = HashMap::default();
        for router in self.all() {
            for &id in self.info(router).iter().flat_map(|info| &info.router_ids) {
                by_id.entry(IpNet::from(id)).or_insert(router);
            }
        }
        // Several border routers may be attached to one anycast prefix.
        let mut attached_to = HashMap::default();
        for (origin, node) in self.advertisements.nodes() {
            let summaries = node.routes.iter().filter(|r| r.relayed && r.cost == 0);
            for route in summaries.filter(|_| matches!(origin, Origin::Router(_))) {
                let router = self.indexes[&origin];
                let only = attached_to.entry(route.prefix).or_insert(Some(router));
                only.take_if(|first| *first != router);
            }
        }
        for (_, node) in self.advertisements.nodes() {
            for route in node
                .routes
                .iter()
                .filter(|r| !self.claims.contains_key(&r.prefix))
            {
                let attached = attached_to.get(&route.prefix).copied().flatten();
                let owner = by_id.get(&route.prefix).copied();
                if let Some(owner) = owner.or(attached) {
                    let owner = *self.inferred.entry(route.prefix).or_insert(owner);
                    self.owned[owner.index()].push((route.topology, route.prefix));
                }
            }
        }
    }

    pub fn all(&self) -> impl Iterator<Item = RouterIx> + use<> {
        (0..self.origins.len()).map(RouterIx::new)
    }

    /// Whether it has LSPs or LSAs. A network's other routers are known only from summaries.
    pub fn is_known(&self, router: RouterIx) -> bool {
        router.index() < self.origins.len()
    }

    pub fn index(&self, origin: Origin) -> Option<RouterIx> {
        self.indexes.get(&origin).copied()
    }

    pub fn origin(&self, router: RouterIx) -> Origin {
        self.origins[router.index()]
    }

    pub fn info(&self, router: RouterIx) -> Option<&'a RouterInfo> {
        self.described[router.index()]
    }

    pub fn name(&self, router: RouterIx) -> &str {
        &self.names[router.index()]
    }

    /// The name of any originator, usable or not.
    pub fn name_of(&self, origin: Origin) -> String {
        match self.index(origin) {
            Some(router) => self.name(router).to_owned(),
            None => hostname(self.advertisements.routers.get(&origin))
                .map_or_else(|| origin.to_string(), str::to_owned),
        }
    }

    pub fn owner_name(&self, owner: Owner) -> String {
        match owner {
            Owner::Known(router) => self.name(router).to_owned(),
            Owner::Remote(prefix) => prefix.to_string(),
        }
    }

    pub fn lan_name(&self, lan: LanId) -> String {
        match lan {
            LanId::Interface(origin, circuit) => format!("{}.{circuit:02x}", self.name_of(origin)),
            LanId::Address(address) => address.to_string(),
        }
    }

    /// A label that the routers connected to this one share.
    pub fn component(&self, router: RouterIx) -> usize {
        self.components.component(router.index())
    }

    /// How many routers this one is connected to, itself included.
    pub fn component_size(&self, router: RouterIx) -> usize {
        self.components.size(router.index())
    }

    /// Whether a router advertises this prefix as its own.
    pub fn is_claimed(&self, prefix: IpNet) -> bool {
        self.claims.contains_key(&prefix)
    }

    /// The routers that advertise a prefix as their own, the best connected first.
    pub fn claimants(&self, prefix: IpNet) -> &[RouterIx] {
        self.claims.get(&prefix).map_or(&[], SmallVec::as_slice)
    }

    /// Whose prefix a border router passes on.
    pub fn owner(&self, prefix: IpNet) -> Owner {
        let claimed = self.claims.get(&prefix).and_then(|claims| claims.first());
        claimed
            .or(self.inferred.get(&prefix))
            .map_or(Owner::Remote(prefix), |&r| Owner::Known(r))
    }

    /// Another router that claims the prefix and is connected to this one.
    pub fn other_owner(&self, router: RouterIx, prefix: IpNet) -> Option<RouterIx> {
        let mut claims = self.claims.get(&prefix)?.iter().copied();
        claims.find(|&other| other != router && self.component(other) == self.component(router))
    }

    pub fn owned(&self, router: RouterIx) -> &[(Topology, IpNet)] {
        &self.owned[router.index()]
    }
}

fn hostname(router: Option<&RouterInfo>) -> Option<&str> {
    router?.hostname.as_deref().filter(|name| !name.is_empty())
}

/// Hostnames where they cannot be mistaken for another router, otherwise IDs.
fn names(
    origins: &[Origin],
    described: &[Option<&RouterInfo>],
    findings: &mut Vec<Finding>,
) -> Vec<String> {
    let ids: Vec<String> = origins.iter().map(ToString::to_string).collect();
    let mut name_counts = HashMap::<&str, usize>::with_capacity(2 * ids.len());
    for (&router, id) in described.iter().zip(&ids) {
        for name in [
            Some(id.as_str()),
            hostname(router).filter(|name| name != id),
        ]
        .into_iter()
        .flatten()
        {
            *name_counts.entry(name).or_default() += 1;
        }
    }
    let name = |(&router, id): (&Option<&RouterInfo>, &String)| match hostname(router) {
        Some(name) if name_counts[name] > 1 && name != id => {
            let message =
                format!("its hostname {name} also names another router, so its ID is used");
            findings.push(Finding::new(Rule::DuplicateHostname, id, message));
            id.clone()
        }
        // Routers of other areas are named by prefix.
        Some(name) if name.parse::<IpNet>().is_err() => name.to_owned(),
        _ => id.clone(),
    };
    described.iter().zip(&ids).map(name).collect()
}

/// The connected components of the graph of two-way adjacencies, in any topology.
pub(crate) fn connectivity(
    advertisements: &Advertisements,
    indexes: &HashMap<Origin, RouterIx>,
) -> Components {
    let mut joined = Vec::new();
    for scope in &advertisements.scopes {
        let mut listed = HashSet::default();
        let mut first_on_lan = HashMap::default();
        for (&origin, node) in &scope.nodes {
            for port in &node.ports {
                let other = match port.peer {
                    Peer::Router(other) if other > origin => {
                        listed.insert((origin, other));
                        continue;
                    }
                    Peer::Router(other) if listed.contains(&(other, origin)) => other,
                    Peer::Lan(lan)
                        if scope
                            .lans
                            .get(&lan)
                            .is_some_and(|on| on.binary_search(&origin).is_ok()) =>
                    {
                        *first_on_lan.entry(lan).or_insert(origin)
                    }
                    _ => continue,
                };
                joined.push((indexes[&origin].index(), indexes[&other].index()));
            }
        }
    }
    Components::new(indexes.len(), joined)
}
