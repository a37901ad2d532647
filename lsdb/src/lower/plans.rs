//! Which BIER advertisements stand, and which networks they call for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashMapExt};
use ipnet::IpNet;

use super::roster::{Family, Owner, Roster};
use crate::facts::{Offer, Origin, Topology, is_host};
use crate::rules::{Claim, screen};
use crate::{Finding, Rule};
use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::Encapsulation;

/// RFC 4915 section 3.7.
const MAX_OSPF_TOPOLOGY: Topology = 127;

/// The outline of one network.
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

type Offers<'a> = BTreeMap<Owner, Vec<&'a Offer>>;

/// At least one plan, ordered by lowest sub-domain.
pub(super) fn plan(roster: &Roster, findings: &mut Vec<Finding>) -> Vec<Plan> {
    let mut offers = gather(roster, findings);
    bind_topologies(roster, &mut offers, findings);
    let mut plans = Vec::<Plan>::new();
    for (id, mut accepted) in accept(roster, offers, findings) {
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
                roster.owner_name(odd.owner),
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
        plans.push(Plan::without_bier(roster));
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
    fn without_bier(roster: &Roster) -> Self {
        let kinds = roster.all().flat_map(|router| {
            let owned = roster.owned(router).iter();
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
fn gather<'a>(roster: &Roster<'a>, findings: &mut Vec<Finding>) -> Offers<'a> {
    let mut candidates = Vec::new();
    for (source, (origin, node)) in roster.facts.nodes().enumerate() {
        let Some(advertiser) = roster.index(origin) else {
            continue;
        };
        for offer in &node.offers {
            // The owner's word outranks a copy, which may be out of date.
            if offer.relayed && roster.is_claimed(offer.prefix) {
                continue;
            }
            if let Some((rule, fault)) = misplaced(origin, offer) {
                let (id, prefix) = (offer.sub_domain, offer.prefix);
                let message =
                    format!("its BIER sub-TLV for sub-domain {id} on {prefix} is ignored: {fault}");
                findings.push(Finding::new(rule, roster.name(advertiser), message));
                continue;
            }
            let owner = if offer.relayed {
                roster.owner(offer.prefix)
            } else {
                Owner::Known(advertiser)
            };
            candidates.push((Reverse(roster.reach(advertiser)), source, owner, offer));
        }
    }
    candidates.sort_by_key(|&(reach, source, ..)| (reach, source));
    let mut offers = Offers::new();
    let mut first_source = HashMap::with_capacity(candidates.len());
    for (_, source, owner, offer) in candidates {
        let key = (owner, offer.prefix, offer.topology, offer.sub_domain);
        if *first_source.entry(key).or_insert(source) == source {
            offers.entry(owner).or_default().push(offer);
        }
    }
    offers
}

/// RFC 8401 section 4.2, RFC 8444 section 2.1.
fn misplaced(origin: Origin, offer: &Offer) -> Option<(Rule, String)> {
    if !is_host(&offer.prefix) {
        Some((Rule::NotHostPrefix, "that is no host prefix".into()))
    } else if offer.not_node {
        Some((Rule::NotNodePrefix, "the prefix's N flag is clear".into()))
    } else if matches!(origin, Origin::Router(_)) && offer.topology > MAX_OSPF_TOPOLOGY {
        Some((
            Rule::InvalidTopology,
            format!("MT-ID {} is above 127", offer.topology),
        ))
    } else {
        None
    }
}

/// Leaves each sub-domain in one topology. IS-IS drops both sides of a conflict (RFC 8401 section
/// 5.1). OSPF keeps the configured side (RFC 8444 section 2.1), for which the majority stands in.
fn bind_topologies(roster: &Roster, offers: &mut Offers, findings: &mut Vec<Finding>) {
    let isis = roster
        .facts
        .nodes()
        .next()
        .is_some_and(|(origin, _)| matches!(origin, Origin::System(_)));
    let mut votes = BTreeMap::<SubDomainId, Vec<(bool, Topology)>>::new();
    for (&owner, offers) in offers.iter() {
        let isolated = matches!(owner, Owner::Known(router) if roster.reach(router) == 1);
        for offer in offers {
            votes
                .entry(offer.sub_domain)
                .or_default()
                .push((isolated, offer.topology));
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
    for (&owner, offers) in offers {
        offers.retain(|offer| {
            let (id, topology) = (offer.sub_domain, offer.topology);
            let (usual, void) = bound[&id];
            if topology != usual {
                let loss = if void { "the whole sub-domain" } else { "that sub-TLV" };
                let message = format!(
                    "advertises sub-domain {id} in topology {topology}, but it is also in topology {usual}, so {loss} is ignored"
                );
                findings.push(Finding::new(Rule::TopologyConflict, roster.owner_name(owner), message));
            }
            topology == usual && !void
        });
    }
}

fn accept(
    roster: &Roster,
    offers: Offers,
    findings: &mut Vec<Finding>,
) -> BTreeMap<SubDomainId, Vec<Accepted>> {
    let mut sub_domains = BTreeMap::<_, Vec<_>>::new();
    for (owner, offers) in offers {
        let claims = offers.into_iter().map(|offer| Claim {
            sub_domain: offer.sub_domain,
            algorithm: (offer.bar, offer.ipa),
            ranges: offer.ranges.clone(),
            source: offer,
        });
        let name = roster.owner_name(owner);
        for (offer, encapsulations) in screen(claims.collect(), &name, findings) {
            sub_domains
                .entry(offer.sub_domain)
                .or_default()
                .push(Accepted {
                    owner,
                    bfr_id: (offer.bfr_id.0 != 0).then(|| offer.bfr_id.into()),
                    encapsulations,
                    topology: offer.topology,
                    prefix: offer.prefix,
                });
        }
    }
    sub_domains
}
