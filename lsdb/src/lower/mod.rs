//! From one IGP's facts to networks.

mod links;
mod pairing;
mod plans;
mod roster;
mod te;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use self::plans::{Accepted, Plan};
pub(super) use self::roster::connectivity;
use self::roster::{Owner, Roster};
use super::facts::{Facts, RouterFacts};
use super::{Finding, Lowered, Rule, rules};
use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::{Advert, Bfr, Mode, Network, Router, RouterIx, SubDomain};

pub(super) fn lower(facts: &Facts) -> Lowered {
    let mut findings = Vec::new();
    let roster = Roster::new(facts, &mut findings);
    let notes = facts.notes.iter();
    findings.extend(notes.map(|note| Finding {
        dialect: note.dialect,
        ..Finding::new(note.rule, roster.name_of(note.router), &note.message)
    }));
    let networks: Vec<_> = plans::plan(&roster, &mut findings)
        .into_iter()
        .map(|plan| assemble(&roster, plan, &mut findings))
        .collect();
    te::report_orphans(&roster, &networks, &mut findings);
    findings.sort();
    findings.dedup();
    Lowered { networks, findings }
}

fn assemble(roster: &Roster, plan: Plan, findings: &mut Vec<Finding>) -> Network {
    let mut network = Network::default();
    let mut remote = HashMap::default();
    network.routers = roster
        .all()
        .map(|router| describe(roster, router, &plan))
        .collect();
    for owner in plan.prefixes.keys() {
        if let Owner::Remote(prefix) = *owner {
            remote.insert(prefix, RouterIx::new(network.routers.len()));
            let mut router = Router::new(roster.owner_name(*owner), prefix.addr().to_string());
            router.prefix = Some(prefix);
            network.routers.push(router);
        }
    }
    let index = |owner| match owner {
        Owner::Known(router) => Some(router),
        Owner::Remote(prefix) => remote.get(&prefix).copied(),
    };

    let seats = links::connect(roster, plan.topology, &mut network, findings);
    add_routes(roster, &plan, index, &mut network);
    report_shared_prefixes(roster, &plan, findings);
    let nodes = roster.facts.nodes();
    let in_te: HashSet<_> = nodes
        .filter(|(_, node)| {
            node.offers
                .iter()
                .any(|o| roster.facts.te.contains(&o.sub_domain))
        })
        .filter_map(|(origin, _)| roster.index(origin))
        .collect();
    for (id, accepted) in plan.sub_domains {
        let is_te = roster.facts.te.contains(&id);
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
                && let Some(facts) = roster.facts_of(router)
            {
                // The BP TLV serves BIER too, unless it has a BIER-TE sub-domain to speak for.
                let bp = facts
                    .egress
                    .bp
                    .filter(|_| is_te || !in_te.contains(&router));
                if is_te {
                    bfr.backup_egress = bp;
                } else if bfr_id.is_some() {
                    bfr.backup_egress =
                        backup_egress(facts, id, network.name(router), findings).or(bp);
                }
            }
            sub_domain.bfrs.push(bfr);
        }
        network.sub_domains.push(sub_domain);
    }
    te::read(roster, &seats, &mut network, findings);
    rules::check_sub_domains(&mut network, findings);
    network
}

fn describe(roster: &Roster, index: RouterIx, plan: &Plan) -> Router {
    let mut router = Router::new(roster.name(index), roster.origin(index).to_string());
    let advertised = plan.prefixes.get(&Owner::Known(index)).copied();
    router.prefix = advertised.or_else(|| roster.loopback(index, plan.topology, plan.family));
    if let Some(facts) = roster.facts_of(index) {
        let ids = facts.router_ids.iter().map(ToString::to_string);
        router.aliases = ids.filter(|id| *id != router.id).collect();
        router.aliases.sort();
        router.aliases.dedup();
        router.srgb.clone_from(&facts.srgb);
    }
    router
}

/// Adds the adverts and the SID of each router's prefix.
fn add_routes(
    roster: &Roster,
    plan: &Plan,
    index: impl Fn(Owner) -> Option<RouterIx>,
    network: &mut Network,
) {
    let routers = &mut network.routers;
    for (scope, area) in roster.facts.scopes.iter().zip(&mut network.areas) {
        for (&origin, node) in &scope.nodes {
            let Some(advertiser) = roster.index(origin) else {
                continue;
            };
            for route in node
                .routes
                .iter()
                .filter(|route| route.topology == plan.topology)
            {
                let owner = if route.relayed {
                    index(roster.owner(route.prefix))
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
            let router = &mut routers[advertiser.index()];
            let own = |(topology, prefix): (_, IpNet)| {
                topology == plan.topology && Some(prefix) == router.prefix
            };
            let sid = node.prefix_sids.iter().find(|sid| own((sid.0, sid.1)));
            router.prefix_sid = router.prefix_sid.or(sid.map(|sid| sid.2));
        }
        area.adverts
            .sort_by_key(|a| (a.owner, a.advertiser, a.rank, a.cost));
        area.adverts.dedup_by_key(|a| (a.owner, a.advertiser));
    }
}

/// A BFR-prefix identifies one BFR (RFC 8279 section 2).
fn report_shared_prefixes(roster: &Roster, plan: &Plan, findings: &mut Vec<Finding>) {
    for (&owner, &prefix) in &plan.prefixes {
        let Owner::Known(router) = owner else {
            continue;
        };
        if let Some(other) = roster.rival(router, prefix) {
            let message = format!(
                "its BFR-prefix {prefix} is also advertised by {}",
                roster.name(other)
            );
            findings.push(Finding::new(
                Rule::DuplicatePrefix,
                roster.name(router),
                message,
            ));
        }
    }
}

/// The BIER TLV names no sub-domain, so the backup holds in all that the router receives in.
fn backup_egress(
    facts: &RouterFacts,
    id: SubDomainId,
    name: &str,
    findings: &mut Vec<Finding>,
) -> Option<Bit> {
    if let Some((bit, false)) = facts.egress.bfr_id {
        let message = format!(
            "names BFR-id {bit} as its backup egress in sub-domain {id} with the S flag clear; it is protected as if both fed the same receiver"
        );
        findings.push(Finding::new(Rule::BackupEgressProxy, name, message));
    }
    facts.egress.bfr_id.map(|(bit, _)| bit)
}
