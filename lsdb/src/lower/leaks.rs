//! Reports the BFR-prefixes that some area does not learn, and says what to do about it.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::aggregates::Aggregates;
use super::routers::RouterIndex;
use crate::advertisements::{Origin, RouteType};
use crate::{Finding, Rule};
use bierguard_spf::model::{Network, RouterIx};

/// How many areas a finding names.
const MAX_NAMED: usize = 3;

/// The areas that a router is in, each with whether it uses their summaries.
type Memberships = Vec<(usize, bool)>;

pub(super) struct Leaks<'a> {
    router_index: &'a RouterIndex<'a>,
    network: &'a Network,
    aggregates: &'a Aggregates,
    memberships: Vec<Memberships>,
    /// The routers that each area has a route to, and whether they advertise it there themselves.
    routed: HashMap<(usize, RouterIx), bool>,
    /// The prefixes whose BIER sub-TLVs each area holds.
    learned: HashSet<(usize, IpNet)>,
    takes_externals: Vec<bool>,
}

impl<'a> Leaks<'a> {
    pub fn new(
        router_index: &'a RouterIndex,
        network: &'a Network,
        aggregates: &'a Aggregates,
    ) -> Self {
        let scopes = &router_index.advertisements.scopes;
        let mut memberships = vec![Vec::new(); network.routers.len()];
        let (mut routed, mut learned) = (HashMap::default(), HashSet::default());
        for (at, (area, scope)) in network.areas.iter().zip(scopes).enumerate() {
            for member in &area.members {
                memberships[member.router.index()].push((at, member.uses_summaries));
            }
            for advert in &area.adverts {
                *routed.entry((at, advert.owner)).or_default() |= advert.owner == advert.advertiser;
            }
            let adverts = scope.nodes.values().flat_map(|node| &node.bier_adverts);
            learned.extend(adverts.map(|advert| (at, advert.prefix)));
        }
        Self {
            router_index,
            network,
            aggregates,
            memberships,
            routed,
            learned,
            takes_externals: scopes.iter().map(|scope| scope.takes_externals()).collect(),
        }
    }

    /// The findings among the BFRs that advertise BIER.
    pub fn as_advertised(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for sub_domain in &self.network.sub_domains {
            let bfrs = sub_domain.bfrs.iter().map(|bfr| bfr.router);
            findings.extend(self.check(bfrs, sub_domain.egresses(), true));
        }
        findings
    }

    /// The findings if every router ran BIER, and border routers passed it on with each host route.
    pub fn if_assumed(&self) -> Vec<Finding> {
        self.check(self.network.router_ixs(), self.network.router_ixs(), false)
    }

    fn check(
        &self,
        bfrs: impl Iterator<Item = RouterIx>,
        receivers: impl IntoIterator<Item = RouterIx>,
        needs_sub_tlv: bool,
    ) -> Vec<Finding> {
        let index = self.router_index;
        let component = |router| index.is_known(router).then(|| index.component(router));
        // Routers in the same areas learn the same.
        let mut views = BTreeMap::<_, BTreeSet<_>>::new();
        for (part, bfr) in bfrs.filter_map(|bfr| Some((component(bfr)?, bfr))) {
            views
                .entry(part)
                .or_default()
                .insert(&self.memberships[bfr.index()]);
        }
        let mut findings = Vec::new();
        for owner in receivers {
            let Some(prefix) = self.network.routers[owner.index()].prefix else {
                continue;
            };
            let own = &self.memberships[owner.index()];
            // Without a route in its own areas it has the finding no-route.
            if !own.is_empty()
                && own
                    .iter()
                    .all(|area| !self.routed.contains_key(&(area.0, owner)))
            {
                continue;
            }
            let mut lacking = BTreeSet::new();
            // No leak helps between routers that no links join.
            let parts = component(owner).map_or(0..=usize::MAX, |part| part..=part);
            for &areas in views.range(parts).flat_map(|(_, all)| all) {
                if lacking.len() > MAX_NAMED {
                    break;
                } else if areas != own {
                    lacking.extend(self.lack(areas, owner, prefix, needs_sub_tlv));
                }
            }
            if !lacking.is_empty() {
                let message = self.advice(prefix, &lacking);
                findings.push(Finding::new(
                    Rule::NotLeaked,
                    self.network.name(owner),
                    message,
                ));
            }
        }
        findings
    }

    /// The area that would have to learn a prefix for a router in `areas`, and whether it has the
    /// route already.
    fn lack(
        &self,
        areas: &Memberships,
        owner: RouterIx,
        prefix: IpNet,
        needs_sub_tlv: bool,
    ) -> Option<(usize, bool)> {
        let everywhere = &self.router_index.advertisements.flooded_everywhere;
        let routes = |&(area, uses_summaries): &(usize, bool)| {
            let route = self.routed.get(&(area, owner));
            route.is_some_and(|&own| own || uses_summaries)
        };
        let learns = |&(area, _): &(usize, bool)| {
            !needs_sub_tlv
                || self.learned.contains(&(area, prefix))
                || self.takes_externals[area] && everywhere.contains(&prefix)
        };
        // A hub may be in very many areas, so the owner's own is tried first.
        let own = self.memberships[owner.index()].first();
        let shared = own.and_then(|own| areas.binary_search_by_key(&own.0, |area| area.0).ok());
        let in_order = || shared.map(|at| &areas[at]).into_iter().chain(areas);
        let has_route = in_order().any(routes);
        if has_route && in_order().any(learns) {
            return None;
        }
        // Of a border router's areas, that is the backbone or level 2, which comes last.
        let (area, _) = *areas.iter().max_by_key(|&&(area, uses)| (uses, area))?;
        Some((area, has_route))
    }

    fn advice(&self, prefix: IpNet, lacking: &BTreeSet<(usize, bool)>) -> String {
        let mut origins = self.router_index.advertisements.nodes();
        let remedy = match origins.next() {
            Some((Origin::System(_), _)) => "leaked into",
            _ => "advertised as a host route into",
        };
        let place = |&(area, has_route): &(usize, bool)| {
            let has = match self.aggregates.best(area, prefix).map(|cover| cover.route) {
                _ if has_route => "the route but not its BIER sub-TLV".to_owned(),
                None => "no route to it".to_owned(),
                Some(route) if route.prefix.prefix_len() == 0 => "only a default route".to_owned(),
                Some(route) if route.kind >= RouteType::External => {
                    "only an external route".to_owned()
                }
                Some(route) => format!("only the range {}", route.prefix),
            };
            format!("{}, which has {has}", self.network.areas[area].name)
        };
        let places = Vec::from_iter(lacking.iter().take(MAX_NAMED).map(place)).join("; and into ");
        let more = if lacking.len() > MAX_NAMED {
            "; and into more"
        } else {
            ""
        };
        format!(
            "its BFR-prefix {prefix} has to be {remedy} {places}{more}: BFRs there do not learn its BFR-id"
        )
    }
}
