//! Chooses the address of a router that advertises no BFR-prefix.
//!
//! It must be the router's own: a host prefix may also be leaked from another level, or shared as an
//! anycast address.

use foldhash::HashMap;
use ipnet::IpNet;

use super::routers::RouterIndex;
use crate::advertisements::{Family, Origin, Ownership, Route, Topology};
use bierguard_spf::model::RouterIx;

/// One router's advertisements of a host prefix, taken together.
#[derive(Clone, Copy)]
struct Claim {
    ownership: Ownership,
    cost: u32,
    /// They are all in IS-IS level 2, where a leaked prefix need not be marked.
    may_be_leak: bool,
}

/// For each router: its router ID if it owns that as a host prefix, or else the host prefix that is
/// most certainly its own, and of those the lowest.
pub(super) fn choose(
    router_index: &RouterIndex,
    topology: Topology,
    family: Family,
) -> Vec<Option<IpNet>> {
    let claims = claims(router_index, topology);
    let contested = contested(router_index, &claims);
    let choose = |router: RouterIx| {
        let ids = router_index
            .info(router)
            .map_or(&[][..], |info| &info.router_ids);
        let owned = router_index.owned(router).iter();
        let owned = owned.filter(|&&(t, prefix)| t == topology && Family::of(prefix) == family);
        let ranked = owned.filter_map(|&(_, prefix)| {
            // One without a claim was inferred from a summary.
            let mut ownership = claims
                .get(&(prefix, router))
                .map_or(Ownership::Unmarked, |c| c.ownership);
            match contested.get(&(prefix, router_index.component(router))) {
                Some(&winner) if winner != Some(router) => return None,
                Some(_) if ownership == Ownership::Unmarked => ownership = Ownership::Doubtful,
                _ => {}
            }
            let is_id = ids.contains(&prefix.addr());
            (ownership != Ownership::Denied).then_some((!is_id, ownership, prefix))
        });
        ranked.min().map(|(.., prefix)| prefix)
    };
    router_index.all().map(choose).collect()
}

fn claims(router_index: &RouterIndex, topology: Topology) -> HashMap<(IpNet, RouterIx), Claim> {
    let mut claims = HashMap::default();
    for (origin, node) in router_index.advertisements.nodes() {
        let Some(router) = router_index.index(origin) else {
            continue;
        };
        let is_own = |route: &&Route| route.topology == topology && !route.relayed;
        for route in node.routes.iter().filter(is_own) {
            let new = Claim {
                ownership: route.ownership,
                cost: route.cost,
                may_be_leak: matches!(origin, Origin::System(_)) && route.rank > 0,
            };
            let claim = claims.entry((route.prefix, router)).or_insert(new);
            claim.ownership = claim.ownership.min(new.ownership);
            claim.cost = claim.cost.min(new.cost);
            claim.may_be_leak &= new.may_be_leak;
        }
    }
    claims
}

/// The prefixes that several routers of one connected component claim. Such a prefix has an owner
/// only if all other claims can be leaks of the cheapest. Otherwise it is an anycast prefix.
fn contested(
    router_index: &RouterIndex,
    claims: &HashMap<(IpNet, RouterIx), Claim>,
) -> HashMap<(IpNet, usize), Option<RouterIx>> {
    let shared = claims
        .iter()
        .filter(|((prefix, _), _)| router_index.claimants(*prefix).len() > 1);
    let mut shared = Vec::from_iter(shared.map(|(&(prefix, router), &claim)| {
        ((prefix, router_index.component(router)), router, claim)
    }));
    shared.sort_unstable_by_key(|&(key, router, claim)| (key, claim.cost, router));
    let mut winners = HashMap::default();
    for rivals in shared.chunk_by(|a, b| a.0 == b.0) {
        if let [(key, router, cheapest), others @ ..] = rivals
            && !others.is_empty()
        {
            let is_leak = |claim: Claim| {
                claim.may_be_leak
                    && claim.cost > cheapest.cost
                    && claim.ownership != Ownership::Shown
            };
            winners.insert(
                *key,
                others
                    .iter()
                    .all(|other| is_leak(other.2))
                    .then_some(*router),
            );
        }
    }
    winners
}
