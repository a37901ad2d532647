//! Decides which BIER sub-TLVs are valid, and how many networks they need.
//!
//! Sub-TLVs are grouped by the router that owns their prefix. Each sub-domain is then bound to one
//! topology and address family, and each router's sub-TLVs go through the receive rules.
//! Sub-domains share a network if they agree in topology, family and every router's BFR-prefix.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashMapExt};
use ipnet::IpNet;

use super::routers::{Owner, RouterIndex};
use crate::advertisements::{BierAdvert, Family, Origin, Topology, is_host};
use crate::rules::{Candidate, check_bier_adverts};
use crate::{Finding, Rule};
use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::Encapsulation;

/// RFC 4915 section 3.7.
const MAX_OSPF_TOPOLOGY: Topology = 127;

/// The topology, BFR-prefixes and sub-domains from which one network is built.
pub(super) struct Plan {
    pub topology: Topology,
    pub family: Family,
    /// The BFR-prefixes.
    pub prefixes: BTreeMap<Owner, IpNet>,
    pub sub_domains: Vec<(SubDomainId, Vec<Accepted>)>,
}

/// A BIER sub-TLV that has passed the rules for one router.
pub(super) struct Accepted {
    pub owner: Owner,
    pub bfr_id: Option<Bit>,
    pub encapsulations: Vec<Encapsulation>,
    topology: Topology,
    prefix: IpNet,
}

type AdvertsByOwner<'a> = BTreeMap<Owner, Vec<&'a BierAdvert>>;

/// At least one plan, ordered by lowest sub-domain.
pub(super) fn plan(router_index: &RouterIndex, findings: &mut Vec<Finding>) -> Vec<Plan> {
    let mut bier_adverts = gather(router_index, findings);
    bind_topologies(router_index, &mut bier_adverts, findings);
    let mut plans = Vec::<Plan>::new();
    for (id, mut accepted) in accept(router_index, bier_adverts, findings) {
        let Some(family) = majority(accepted.iter().map(|a| Family::of(a.prefix))) else {
            continue;
        };
        // RFC 8279 section 2.
        for odd in accepted.extract_if(.., |a| Family::of(a.prefix) != family) {
            let message = format!(
                "its BFR-prefix {} is not of the address family that sub-domain {id} mostly uses, so it is no BFR there",
                odd.prefix
            );
            findings.push(Finding::new(
                Rule::MixedAddressFamily,
                router_index.owner_name(odd.owner),
                message,
            ));
        }
        let topology = accepted[0].topology;
        let fits = |plan: &Plan| {
            (plan.topology, plan.family) == (topology, family)
                && accepted
                    .iter()
                    .all(|a| plan.prefixes.get(&a.owner).is_none_or(|&p| p == a.prefix))
        };
        let position = plans.iter().position(fits).unwrap_or_else(|| {
            plans.push(Plan::new(topology, family));
            plans.len() - 1
        });
        plans[position]
            .prefixes
            .extend(accepted.iter().map(|a| (a.owner, a.prefix)));
        plans[position].sub_domains.push((id, accepted));
    }
    if plans.is_empty() {
        plans.push(Plan::without_bier(router_index));
    }
    plans
}

impl Plan {
    fn new(topology: Topology, family: Family) -> Self {
        Self {
            topology,
            family,
            prefixes: BTreeMap::new(),
            sub_domains: Vec::new(),
        }
    }

    /// For the topology and family in which most routers have a host prefix.
    fn without_bier(router_index: &RouterIndex) -> Self {
        let kinds = router_index.all().flat_map(|router| {
            let owned = router_index.owned(router).iter();
            owned
                .map(|&(topology, prefix)| (topology, Family::of(prefix)))
                .collect::<BTreeSet<_>>()
        });
        let (topology, family) = majority(kinds).unwrap_or((0, Family::Ipv4));
        Self::new(topology, family)
    }
}

/// The commonest value, and of those the lowest.
fn majority<T: Ord + Copy>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::<T, usize>::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts
        .into_iter()
        .min_by_key(|&(value, count)| (Reverse(count), value))
        .map(|(value, _)| value)
}

/// The sub-TLVs of each BFR. They are keyed by the owner of the prefix, not by the originator, and
/// a copy in another level or from another border router is no repeat.
fn gather<'a>(router_index: &RouterIndex<'a>, findings: &mut Vec<Finding>) -> AdvertsByOwner<'a> {
    let mut candidates = Vec::new();
    for (source, (origin, node)) in router_index.advertisements.nodes().enumerate() {
        let Some(advertiser) = router_index.index(origin) else {
            continue;
        };
        for advert in &node.bier_adverts {
            // The owner's own sub-TLV is preferred to a leaked copy, which may be out of date.
            if advert.relayed && router_index.is_claimed(advert.prefix) {
                continue;
            }
            if let Some((rule, fault)) = misplaced(origin, advert) {
                let (id, prefix) = (advert.sub_domain, advert.prefix);
                let message =
                    format!("its BIER sub-TLV for sub-domain {id} on {prefix} is ignored: {fault}");
                findings.push(Finding::new(rule, router_index.name(advertiser), message));
                continue;
            }
            let owner = if advert.relayed {
                router_index.owner(advert.prefix)
            } else {
                Owner::Known(advertiser)
            };
            candidates.push((
                Reverse(router_index.component_size(advertiser)),
                source,
                owner,
                advert,
            ));
        }
    }
    candidates.sort_by_key(|&(component_size, source, ..)| (component_size, source));
    let mut bier_adverts = AdvertsByOwner::new();
    let mut first_source = HashMap::with_capacity(candidates.len());
    for (_, source, owner, advert) in candidates {
        let key = (owner, advert.prefix, advert.topology, advert.sub_domain);
        if *first_source.entry(key).or_insert(source) == source {
            bier_adverts.entry(owner).or_default().push(advert);
        }
    }
    bier_adverts
}

/// RFC 8401 section 4.2, RFC 8444 section 2.1.
fn misplaced(origin: Origin, advert: &BierAdvert) -> Option<(Rule, String)> {
    if !is_host(&advert.prefix) {
        Some((Rule::NotHostPrefix, "that is no host prefix".into()))
    } else if advert.not_node {
        Some((Rule::NotNodePrefix, "the prefix's N flag is clear".into()))
    } else if matches!(origin, Origin::Router(_)) && advert.topology > MAX_OSPF_TOPOLOGY {
        Some((
            Rule::InvalidTopology,
            format!("MT-ID {} is above 127", advert.topology),
        ))
    } else {
        None
    }
}

/// Leaves each sub-domain in one topology. IS-IS drops both sides of a conflict (RFC 8401 section
/// 5.1). OSPF keeps the configured side (RFC 8444 section 2.1), for which the majority stands in.
fn bind_topologies(
    router_index: &RouterIndex,
    bier_adverts: &mut AdvertsByOwner,
    findings: &mut Vec<Finding>,
) {
    let isis = router_index
        .advertisements
        .nodes()
        .next()
        .is_some_and(|(origin, _)| matches!(origin, Origin::System(_)));
    let mut votes = BTreeMap::<SubDomainId, Vec<(bool, Topology)>>::new();
    for (&owner, bier_adverts) in bier_adverts.iter() {
        let isolated =
            matches!(owner, Owner::Known(router) if router_index.component_size(router) == 1);
        for advert in bier_adverts {
            votes
                .entry(advert.sub_domain)
                .or_default()
                .push((isolated, advert.topology));
        }
    }
    let mut bound = BTreeMap::new();
    for (id, mut votes) in votes {
        if votes.iter().any(|&(isolated, _)| !isolated) {
            votes.retain(|&(isolated, _)| !isolated);
        }
        let usual = majority(votes.iter().map(|vote| vote.1)).unwrap_or_default();
        bound.insert(
            id,
            (usual, isis && votes.iter().any(|vote| vote.1 != usual)),
        );
    }
    for (&owner, bier_adverts) in bier_adverts {
        bier_adverts.retain(|advert| {
            let (id, topology) = (advert.sub_domain, advert.topology);
            let (usual, void) = bound[&id];
            if topology != usual {
                let loss = if void { "the whole sub-domain" } else { "that sub-TLV" };
                let message = format!(
                    "advertises sub-domain {id} in topology {topology}, but it is also in topology {usual}, so {loss} is ignored"
                );
                findings.push(Finding::new(Rule::TopologyConflict, router_index.owner_name(owner), message));
            }
            topology == usual && !void
        });
    }
}

fn accept(
    router_index: &RouterIndex,
    bier_adverts: AdvertsByOwner,
    findings: &mut Vec<Finding>,
) -> BTreeMap<SubDomainId, Vec<Accepted>> {
    let mut sub_domains = BTreeMap::<_, Vec<_>>::new();
    for (owner, bier_adverts) in bier_adverts {
        let candidates = bier_adverts.into_iter().map(|advert| Candidate {
            sub_domain: advert.sub_domain,
            algorithm: (advert.bar, advert.ipa),
            ranges: advert.ranges.clone(),
            source: advert,
        });
        let name = router_index.owner_name(owner);
        for (advert, encapsulations) in check_bier_adverts(candidates.collect(), &name, findings) {
            if advert.requests_php {
                let message = format!(
                    "asks the hop before it to remove the BIER header in sub-domain {}, which bierguard does not do, so it may drop what it is sent",
                    advert.sub_domain
                );
                findings.push(Finding::new(Rule::PhpRequest, &name, message));
            }
            sub_domains
                .entry(advert.sub_domain)
                .or_default()
                .push(Accepted {
                    owner,
                    bfr_id: (advert.bfr_id.0 != 0).then(|| advert.bfr_id.into()),
                    encapsulations,
                    topology: advert.topology,
                    prefix: advert.prefix,
                });
        }
    }
    sub_domains
}
