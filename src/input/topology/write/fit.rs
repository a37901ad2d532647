//! Reduces a network to what a topology file can say.

use std::collections::{BTreeSet, HashMap, HashSet};

use bierguard_codecs::{Bit, Label};
use bierguard_spf::model::{Encapsulation, LinkIx, Network, RouterIx, SubDomain};

use crate::input::topology::links::{DRAINING_COSTS, MAX_COST};

/// A network that a file can hold, with its areas summed up.
pub(super) struct Fitted {
    pub network: Network,
    /// For each link, the cost from each of its routers.
    pub costs: Vec<Vec<u32>>,
    pub prefix_costs: HashMap<RouterIx, u32>,
    pub overloaded: HashSet<RouterIx>,
    /// What had to be changed or left out.
    pub losses: Losses,
}

type Losses = BTreeSet<&'static str>;

pub(super) fn fit(network: &Network) -> Fitted {
    let mut network = network.clone();
    let mut losses = Losses::new();
    if network.split_multipoint_lans() {
        losses.insert("a point-to-multipoint LAN becomes links that fail one by one");
    }
    let adverts = || network.areas.iter().flat_map(|area| &area.adverts);
    if network.areas.len() > 1 || adverts().any(|a| a.owner != a.advertiser) {
        losses.insert("the areas or levels become one, with each link at its lowest cost");
    }
    let mut prefix_costs = HashMap::new();
    for advert in adverts().filter(|a| a.owner == a.advertiser) {
        let cost = u32::try_from(advert.cost).unwrap_or(u32::MAX);
        let least = prefix_costs.entry(advert.owner).or_insert(cost);
        *least = cost.min(*least);
    }
    let members = network.areas.iter().flat_map(|area| &area.members);
    let overloaded = members.filter(|m| !m.transit).map(|m| m.router).collect();
    let costs = costs(&network, &mut losses);
    routers(&mut network, &mut losses);
    for link in &mut network.links {
        let whole = link.lan.is_none() && link.adjacency_sids.len() == 2;
        if !whole && !link.adjacency_sids.is_empty() {
            losses.insert("adjacency SIDs of LANs, and of one direction only, are left out");
            link.adjacency_sids.clear();
        }
    }
    for sub_domain in &mut network.sub_domains {
        encapsulations(sub_domain, &mut losses);
        sub_domain.normalize();
        backups(sub_domain, &mut losses);
    }
    network.sub_domains.retain(|sd| !sd.bfrs.is_empty());
    Fitted {
        network,
        costs,
        prefix_costs,
        overloaded,
        losses,
    }
}

fn costs(network: &Network, losses: &mut Losses) -> Vec<Vec<u32>> {
    let mut lowest = HashMap::new();
    for port in network.areas.iter().flat_map(|area| &area.attachments) {
        let cost = port.cost.unwrap_or(u32::MAX);
        let least = lowest.entry((port.link, port.router)).or_insert(cost);
        *least = cost.min(*least);
    }
    let mut cost = |link, router| {
        let cost = *lowest
            .get(&(LinkIx::new(link), router))
            .unwrap_or(&u32::MAX);
        if cost == 0 {
            losses.insert("a cost of 0 becomes 1");
        } else if cost > MAX_COST {
            losses.insert("a port that cannot send gets the highest cost");
        }
        let cost = cost.clamp(1, MAX_COST);
        if DRAINING_COSTS.contains(&cost) != network.links[link].is_drained_at(router) {
            losses.insert("a port is drained if, and only if, it costs 65535 or 16777214");
        }
        cost
    };
    let links = network.links.iter().enumerate();
    links
        .map(|(index, link)| link.routers.iter().map(|&r| cost(index, r)).collect())
        .collect()
}

fn routers(network: &mut Network, losses: &mut Losses) {
    let (mut prefixes, mut sids) = (HashSet::new(), HashSet::new());
    for router in &mut network.routers {
        if router.prefix.take_if(|p| !prefixes.insert(*p)).is_some() {
            losses.insert("of the routers that share a prefix, all but the first get another");
        }
        if router.srgb.len() > 1 {
            losses.insert("only the first range of an SRGB is kept");
            router.srgb.truncate(1);
        }
        let usable = match (router.srgb.first(), router.prefix_sid) {
            (Some(srgb), Some(sid)) => sid.index < srgb.len && sids.insert(sid.index),
            (srgb, sid) => srgb.is_none() && sid.is_none(),
        };
        if !usable {
            losses.insert("a router without both an SRGB and a SID of its own is given neither");
            (router.srgb, router.prefix_sid) = (Vec::new(), None);
            router.explicit_null = None;
        }
    }
}

fn encapsulations(sub_domain: &mut SubDomain, losses: &mut Losses) {
    let highest = sub_domain.highest_bit();
    for bfr in &mut sub_domain.bfrs {
        let kind = bfr.encapsulations.iter().map(|e| e.kind).min();
        if bfr.encapsulations.iter().any(|e| Some(e.kind) != kind) {
            losses.insert("a BFR with MPLS and non-MPLS encapsulations keeps the MPLS ones");
            bfr.encapsulations.retain(|e| Some(e.kind) == kind);
        }
        let short = |e: &Encapsulation| highest.locate(e.bsl).is_some_and(|(si, _)| si > e.max_si);
        for e in bfr
            .encapsulations
            .iter_mut()
            .filter(|e| e.first != Label(0))
        {
            if short(e) || e.first < Label::FIRST_UNRESERVED {
                losses.insert("BIFT-ids that are below 16 or too few are replaced by derived ones");
                e.first = Label(0);
            }
        }
    }
    // Without an encapsulation a router counts as no BFR.
    sub_domain.bfrs.retain(|bfr| !bfr.encapsulations.is_empty());
}

fn backups(sub_domain: &mut SubDomain, losses: &mut Losses) {
    let mut holders = HashMap::<Bit, usize>::new();
    for id in sub_domain.bfrs.iter().filter_map(|bfr| bfr.bfr_id) {
        *holders.entry(id).or_default() += 1;
    }
    for bfr in &mut sub_domain.bfrs {
        let own = bfr.bfr_id;
        let usable = |bit: &Bit| own.is_some_and(|own| own != *bit) && holders.get(bit) == Some(&1);
        if bfr.backup_egress.take_if(|bit| !usable(bit)).is_some() {
            losses.insert("a backup egress that is not one other router's BFR-id is left out");
        }
    }
}
