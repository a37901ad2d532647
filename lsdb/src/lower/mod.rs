//! Lowering: from one IGP's advertisements to protocol-neutral networks.
//!
//! 1. `routers` numbers and names the routers, and finds the owner of each host prefix. What
//!    `former_ids` finds is left out.
//! 2. `plans` applies the receive rules to the BIER sub-TLVs, and groups sub-domains into networks.
//! 3. For each network, `loopbacks`, `capabilities` and `sids` describe the routers, `links` applies
//!    the two-way check, and `wires` joins the links that fail together. Host routes and BFRs are
//!    added here, other routes by `aggregates`, and the BIER-TE adjacencies by `te`.
//! 4. `rules` checks each sub-domain as a whole, and `leaks` what each area learns.

mod aggregates;
mod capabilities;
mod former_ids;
mod leaks;
mod links;
mod loopbacks;
mod pairing;
mod plans;
mod routers;
mod sids;
mod te;
mod twins;
mod wires;

use std::cell::LazyCell;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use self::aggregates::Aggregates;
use self::leaks::Leaks;
use self::plans::{Accepted, Plan};
pub(super) use self::routers::connectivity;
use self::routers::{Owner, RouterIndex};
use super::advertisements::{Advertisements, RouterInfo};
use super::{Finding, Rule, Topologies, reach, rules};
use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::{Advert, Bfr, Mode, Network, Router, RouterIx, SubDomain};

pub(super) fn lower(mut advertisements: Advertisements) -> Topologies {
    let mut findings = Vec::new();
    let router_index = RouterIndex::new(&advertisements, &mut findings);
    let former = former_ids::find(&router_index);
    if former.is_empty() {
        return lower_indexed(&router_index, findings);
    }
    reach::remove(&mut advertisements, &former.keys().copied().collect());
    let findings = former.into_iter().map(|(origin, successor)| {
        let message = format!(
            "no neighbour lists it, and {successor} has its addresses, so it is taken to be a former ID and left out"
        );
        Finding::new(Rule::FormerId, origin.to_string(), message)
    });
    let mut findings = findings.collect();
    let router_index = RouterIndex::new(&advertisements, &mut findings);
    lower_indexed(&router_index, findings)
}

fn lower_indexed(router_index: &RouterIndex, mut findings: Vec<Finding>) -> Topologies {
    let advertisements = router_index.advertisements;
    let pending = advertisements.findings.iter();
    findings.extend(pending.map(|note| Finding {
        dialect: note.dialect,
        ..Finding::new(note.rule, router_index.name_of(note.router), &note.message)
    }));
    let sids = sids::Sids::new(router_index, &mut findings);
    let (mut networks, mut leaks_if_assumed) = (Vec::new(), Vec::new());
    for plan in plans::plan(router_index, &mut findings) {
        let topology = plan.topology;
        let mut network = assemble(router_index, &sids, plan, &mut findings);
        let aggregates = LazyCell::new(|| Aggregates::new(router_index, topology));
        let unrouted = aggregates::unrouted(router_index, &network);
        if !unrouted.is_empty() {
            aggregates.follow(router_index, &unrouted, &mut network);
        }
        rules::check_network(&mut network, &mut findings);
        if network.areas.len() > 1 {
            let leaks = Leaks::new(router_index, &network, &aggregates);
            findings.extend(leaks.as_advertised());
            leaks_if_assumed.extend(leaks.if_assumed());
        }
        networks.push(network);
    }
    te::report_orphans(router_index, &networks, &mut findings);
    findings.sort();
    findings.dedup();
    Topologies {
        leaks_if_assumed: Some(leaks_if_assumed),
        ..Topologies::new(networks, findings)
    }
}

fn assemble(
    router_index: &RouterIndex,
    sids: &sids::Sids,
    plan: Plan,
    findings: &mut Vec<Finding>,
) -> Network {
    let mut network = Network::default();
    let mut remote = HashMap::default();
    let loopbacks = LazyCell::new(|| loopbacks::choose(router_index, plan.topology, plan.family));
    let prefix = |router: RouterIx| {
        let advertised = plan.prefixes.get(&Owner::Known(router)).copied();
        advertised.or_else(|| loopbacks[router.index()])
    };
    network.routers = router_index
        .all()
        .map(|router| describe(router_index, router, prefix(router)))
        .collect();
    for owner in plan.prefixes.keys() {
        if let Owner::Remote(prefix) = *owner {
            remote.insert(prefix, RouterIx::new(network.routers.len()));
            let mut router =
                Router::new(router_index.owner_name(*owner), prefix.addr().to_string());
            router.prefix = Some(prefix);
            network.routers.push(router);
        }
    }
    capabilities::mark(router_index, plan.topology, &mut network);
    sids.assign(router_index, plan.topology, &mut network);
    let index = |owner| match owner {
        Owner::Known(router) => Some(router),
        Owner::Remote(prefix) => remote.get(&prefix).copied(),
    };

    let link_ports = links::connect(router_index, &plan, &mut network, findings);
    add_routes(router_index, &plan, index, &mut network);
    report_shared_prefixes(router_index, &plan, findings);
    let nodes = router_index.advertisements.nodes();
    let in_te: HashSet<_> = nodes
        .filter(|(_, node)| {
            node.bier_adverts
                .iter()
                .any(|o| router_index.advertisements.te.contains(&o.sub_domain))
        })
        .filter_map(|(origin, _)| router_index.index(origin))
        .collect();
    for (id, accepted) in plan.sub_domains {
        let is_te = router_index.advertisements.te.contains(&id);
        let mut sub_domain = SubDomain::new(id, if is_te { Mode::Te } else { Mode::Bier });
        for Accepted {
            owner,
            bfr_id,
            encapsulations,
            ..
        } in accepted
        {
            let Some(router) = index(owner) else { continue };
            let mut bfr = Bfr::new(router, bfr_id, encapsulations);
            if let Owner::Known(router) = owner
                && let Some(info) = router_index.info(router)
            {
                // The Backup Egress BP TLV also applies to plain BIER, unless the router is in
                // a BIER-TE sub-domain.
                let bp = info.egress.bp.filter(|_| is_te || !in_te.contains(&router));
                if is_te {
                    bfr.backup_egress = bp;
                } else if bfr_id.is_some() {
                    bfr.backup_egress =
                        backup_egress(info, id, network.name(router), findings).or(bp);
                }
            }
            sub_domain.bfrs.push(bfr);
        }
        network.sub_domains.push(sub_domain);
    }
    te::read(router_index, &link_ports, &mut network, findings);
    network
}

fn describe(router_index: &RouterIndex, index: RouterIx, prefix: Option<IpNet>) -> Router {
    let mut router = Router::new(
        router_index.name(index),
        router_index.origin(index).to_string(),
    );
    router.prefix = prefix;
    if let Some(info) = router_index.info(index) {
        let ids = info.router_ids.iter().map(ToString::to_string);
        router.aliases = ids.filter(|id| *id != router.id).collect();
        router.aliases.sort();
        router.aliases.dedup();
        router.srgb.clone_from(&info.srgb);
    }
    router
}

/// Adds the adverts of each router's prefix.
fn add_routes(
    router_index: &RouterIndex,
    plan: &Plan,
    index: impl Fn(Owner) -> Option<RouterIx>,
    network: &mut Network,
) {
    let routers = &network.routers;
    for (scope, area) in router_index
        .advertisements
        .scopes
        .iter()
        .zip(&mut network.areas)
    {
        for (&origin, node) in &scope.nodes {
            let Some(advertiser) = router_index.index(origin) else {
                continue;
            };
            for route in node
                .routes
                .iter()
                .filter(|route| route.topology == plan.topology)
            {
                let owner = if route.relayed {
                    index(router_index.owner(route.prefix))
                } else {
                    Some(advertiser)
                };
                if let Some(owner) =
                    owner.filter(|o| routers[o.index()].prefix == Some(route.prefix))
                {
                    area.adverts.push(Advert {
                        owner,
                        advertiser,
                        cost: route.cost.into(),
                        rank: route.rank,
                    });
                }
            }
        }
        area.adverts
            .sort_by_key(|a| (a.owner, a.advertiser, a.rank, a.cost));
        area.adverts.dedup_by_key(|a| (a.owner, a.advertiser));
    }
}

/// A BFR-prefix identifies one BFR (RFC 8279 section 2).
fn report_shared_prefixes(router_index: &RouterIndex, plan: &Plan, findings: &mut Vec<Finding>) {
    for (&owner, &prefix) in &plan.prefixes {
        let Owner::Known(router) = owner else {
            continue;
        };
        if let Some(other) = router_index.other_owner(router, prefix) {
            let message = format!(
                "its BFR-prefix {prefix} is also advertised by {}",
                router_index.name(other)
            );
            findings.push(Finding::new(
                Rule::DuplicatePrefix,
                router_index.name(router),
                message,
            ));
        }
    }
}

/// The BIER TLV names no sub-domain, so the backup holds in all that the router receives in.
fn backup_egress(
    info: &RouterInfo,
    id: SubDomainId,
    name: &str,
    findings: &mut Vec<Finding>,
) -> Option<Bit> {
    if let Some((bit, false)) = info.egress.bfr_id {
        let message = format!(
            "names BFR-id {bit} as its backup egress in sub-domain {id} with the S flag clear; it is protected as if both fed the same receiver"
        );
        findings.push(Finding::new(Rule::BackupEgressProxy, name, message));
    }
    info.egress.bfr_id.map(|(bit, _)| bit)
}
