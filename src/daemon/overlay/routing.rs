//! The BitStrings with which this router reaches sets of other routers. No I/O happens here.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use bierguard_codecs::{Bsl, SubDomainId};
use bierguard_spf::model::{Network, RouterIx};
use bierguard_spf::te::Constraints;
use bierguard_spf::{Domain, Underlay};

use crate::daemon::config::Target;
use crate::daemon::path::Groups;
use crate::daemon::tables::{Flow, Tables};
use crate::names::find_router;

/// The cache is emptied when it has this many sets of receivers.
const MAX_CACHED: usize = 4096;

pub type Routers = BTreeSet<RouterIx>;
/// A set of receivers, with the position of the configured group whose trees these are, if any.
type CacheKey = (Option<usize>, Routers);

pub struct Routing<'a> {
    pub tables: &'a Tables,
    pub underlay: &'a Underlay<'a>,
    pub own: RouterIx,
    /// Those that this router is in.
    domains: Vec<Domain<'a>>,
    /// The other routers that can deliver in any of them.
    pub egresses: Routers,
    by_prefix: BTreeMap<IpAddr, RouterIx>,
    sending: Groups,
    cache: RefCell<BTreeMap<CacheKey, Arc<[Flow]>>>,
}

impl<'a> Routing<'a> {
    pub fn new(tables: &'a Tables, underlay: &'a Underlay<'a>) -> Self {
        let (network, own) = (underlay.network(), tables.forwarder.router());
        let mut domains = Vec::new();
        for sub_domain in &network.sub_domains {
            let domain = |bsl| Domain::new(underlay, sub_domain, bsl, tables.config.protection);
            domains.extend(sub_domain.bsls().into_iter().map(domain));
        }
        domains.retain(|domain| domain.bfr(own).is_some());
        let egresses = domains.iter().flat_map(Domain::receivers);
        let prefix = |router: RouterIx| network.routers[router.index()].prefix;
        let prefixes = network.router_ixs();
        Self {
            tables,
            underlay,
            own,
            egresses: egresses.filter(|&router| router != own).collect(),
            domains,
            by_prefix: prefixes
                .filter_map(|router| Some((prefix(router)?.addr(), router)))
                .collect(),
            sending: Groups::sending(&tables.config),
            cache: RefCell::default(),
        }
    }

    pub fn network(&self) -> &'a Network {
        self.underlay.network()
    }

    pub fn prefix(&self, router: RouterIx) -> Option<IpAddr> {
        Some(self.network().routers[router.index()].prefix?.addr())
    }

    pub fn router(&self, prefix: IpAddr) -> Option<RouterIx> {
        self.by_prefix.get(&prefix).copied()
    }

    /// The name of the router with this prefix, or else the prefix.
    pub fn name(&self, prefix: IpAddr) -> String {
        let name = self.router(prefix).map(|found| self.network().name(found));
        name.map_or_else(|| prefix.to_string(), str::to_owned)
    }

    /// The router's tables that fit.
    pub fn domains(
        &self,
        sub_domain: Option<SubDomainId>,
        bsl: Option<Bsl>,
    ) -> impl Iterator<Item = &Domain<'a>> {
        self.domains.iter().filter(move |domain| {
            sub_domain.is_none_or(|id| id == domain.sub_domain().id)
                && bsl.is_none_or(|bsl| bsl == domain.bsl())
        })
    }

    pub fn backup_egress(&self, primary: RouterIx) -> Option<RouterIx> {
        let mut pairs = self.domains.iter().filter_map(|d| d.egress_pair(primary));
        pairs.next().map(|pair| pair.backup_router)
    }

    pub fn is_backup_egress(&self) -> bool {
        let mut pairs = self.domains.iter().flat_map(Domain::egress_pairs);
        pairs.any(|pair| pair.backup_router == self.own)
    }

    pub fn is_reachable(&self, router: RouterIx) -> bool {
        self.egresses.contains(&router) && self.underlay.cost(self.own, router).is_some()
    }

    /// The position of the configured group that sends `address` to its listeners, if one does.
    pub fn joined_group(&self, address: IpAddr) -> Option<usize> {
        let is_joined = |&at: &usize| self.tables.config.groups[at].target == Some(Target::Joined);
        self.sending.find(address).filter(is_joined)
    }

    /// The packets of a configured group for some receivers.
    pub fn group_flows(&self, at: usize, receivers: Routers) -> Arc<[Flow]> {
        self.cached((Some(at), receivers), |receivers| {
            let group = &self.tables.config.groups[at];
            let avoided = group.avoid.iter();
            let avoided = avoided.filter_map(|name| find_router(self.network(), name).ok());
            let mut constraints = Constraints::default();
            constraints.kind = group.tree;
            constraints.avoid_routers = avoided.collect();
            constraints.entropy = group.entropy;
            // A group that does not fit the network has no flow in the tables.
            let is_usable = self.tables.flows[at].is_some();
            let domains = self.domains(group.sub_domain, group.bsl);
            let domains = domains.take(is_usable.into());
            self.flows(domains, receivers.clone(), &constraints)
        })
    }

    /// The packets that take a message to some routers, each in the first table that reaches it.
    pub fn message_flows(&self, routers: Routers) -> Arc<[Flow]> {
        self.cached((None, routers), |routers| {
            let reachable = routers.iter().copied().filter(|&to| self.is_reachable(to));
            let domains = self.domains.iter();
            self.flows(domains, reachable.collect(), &Constraints::default())
        })
    }

    pub fn flows<'d>(
        &self,
        domains: impl Iterator<Item = &'d Domain<'a>>,
        mut receivers: Routers,
        constraints: &Constraints,
    ) -> Vec<Flow>
    where
        'a: 'd,
    {
        let mut flows = Vec::new();
        for domain in domains {
            let trees = domain.trees(self.own, &receivers, constraints);
            receivers = trees.unserved;
            if !trees.branches.is_empty() {
                flows.push(Flow {
                    sub_domain: domain.sub_domain().id,
                    branches: trees.branches,
                });
            }
        }
        flows
    }

    fn cached(&self, key: CacheKey, compute: impl FnOnce(&Routers) -> Vec<Flow>) -> Arc<[Flow]> {
        let mut cache = self.cache.borrow_mut();
        if cache.len() == MAX_CACHED {
            cache.clear();
        }
        let entry = cache.entry(key);
        Arc::clone(entry.or_insert_with_key(|(_, routers)| compute(routers).into()))
    }
}
