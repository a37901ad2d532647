//! Checking a BIER-TE sub-domain, planned or written by hand, against the rules for subsets.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::Si;

use super::connectivity::{Connectivity, SubsetLink};
use crate::domain::Domain;
use crate::model::{LinkIx, RouterIx, SubsetIngress};
use crate::te::TeSet;

/// One set of a BIER-TE sub-domain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SubsetReport {
    /// The set.
    pub si: Si,
    /// Its routers.
    pub routers: usize,
    /// The number of its routers that have a local_decap bit.
    pub bfers: usize,
    /// The bits in use.
    pub bits: usize,
    /// Its links and LANs.
    pub links: usize,
    /// Its pairs of routers with a routed adjacency.
    pub virtual_links: usize,
    /// Its S-BFIRs.
    pub ingresses: usize,
    /// The routers whose failure splits both the subset and the network. No plan can avoid them.
    pub cut_routers: BTreeSet<RouterIx>,
    /// The links whose failure splits both the subset and the network.
    pub bridges: BTreeSet<LinkIx>,
    /// The rules that it breaks.
    pub faults: Vec<Fault>,
}

/// A broken rule of draft-fluechter-bier-bierte-subset-tunneling-00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Fault {
    /// The subset has no path from the first router to this BFER, although the network has.
    Disconnected(RouterIx, RouterIx),
    /// This router's failure splits the subset, but not the network.
    CutRouter(RouterIx),
    /// This link's failure splits the subset, but not the network.
    Bridge(LinkIx),
    /// This BFR is outside the subset and has no S-BFIR to send to.
    NoIngress(RouterIx),
    /// This S-BFIR has no backup in the subset.
    NoBackup(RouterIx),
    /// This S-BFIR or backup is not in the subset.
    Outside(RouterIx),
    /// This egress has its backup in another subset.
    BackupElsewhere(RouterIx),
}

/// A report for each set.
pub fn check(domain: &Domain) -> Vec<SubsetReport> {
    domain
        .te_sets()
        .iter()
        .map(|set| report(domain, set))
        .collect()
}

fn report(domain: &Domain, set: &TeSet) -> SubsetReport {
    let mut links: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for arc in set.arcs() {
        let ends = [arc.from.min(arc.to()), arc.from.max(arc.to())];
        links
            .entry(arc.forward.link().ok_or(ends))
            .or_default()
            .extend(ends);
    }
    let links: Vec<_> = links
        .into_iter()
        .map(|(link, routers)| SubsetLink {
            link: link.ok(),
            routers: Vec::from_iter(routers),
            weight: 0,
        })
        .collect();
    let link_count = links
        .iter()
        .filter(|subset_link| subset_link.link.is_some())
        .count();
    let mut report = SubsetReport {
        si: set.si(),
        routers: set.routers().len(),
        bfers: set
            .routers()
            .iter()
            .filter(|&&router| set.decap(router).is_some())
            .count(),
        bits: set
            .adjacencies()
            .iter()
            .map(|adjacency| adjacency.bit)
            .collect::<BTreeSet<_>>()
            .len(),
        links: link_count,
        virtual_links: links.len() - link_count,
        ingresses: domain
            .subset_ingresses(set)
            .map(|ingress| ingress.router)
            .collect::<BTreeSet<_>>()
            .len(),
        cut_routers: BTreeSet::new(),
        bridges: BTreeSet::new(),
        faults: entry_faults(domain, set),
    };
    for split in Connectivity::new(set.routers(), &links).splits(domain.underlay()) {
        match (split.link, split.avoidable) {
            (None, true) => report.faults.push(Fault::CutRouter(split.at)),
            (Some(link), true) => report.faults.push(Fault::Bridge(link)),
            (None, false) => _ = report.cut_routers.insert(split.at),
            (Some(link), false) => _ = report.bridges.insert(link),
        }
    }
    report.faults.extend(disconnection(domain, set));
    let is_split = |&router: &RouterIx| {
        domain.egress_pair(router).is_none()
            && domain
                .bfr(router)
                .and_then(|bfr| {
                    Some((
                        bfr.bfr_id?.locate(domain.bsl())?.0,
                        bfr.backup_egress?.locate(domain.bsl())?.0,
                    ))
                })
                .is_some_and(|(own, backup)| own == set.si() && backup != own)
    };
    report.faults.extend(
        set.routers()
            .iter()
            .copied()
            .filter(is_split)
            .map(Fault::BackupElsewhere),
    );
    report.faults.sort_unstable();
    report.faults.dedup();
    report
}

/// The first router that cannot reach a BFER inside the subset.
fn disconnection(domain: &Domain, set: &TeSet) -> Option<Fault> {
    let bfers = || {
        set.routers()
            .iter()
            .copied()
            .filter(|&router| set.decap(router).is_some())
    };
    set.routers().iter().find_map(|&from| {
        let paths = set.paths(&[from], |_| true, |_| false);
        let missed = bfers().find(|&to| {
            paths.distance(to).is_none() && domain.underlay().cost(from, to).is_some()
        })?;
        Some(Fault::Disconnected(from, missed))
    })
}

fn entry_faults(domain: &Domain, set: &TeSet) -> Vec<Fault> {
    let listed = domain
        .sub_domain()
        .subsets
        .iter()
        .filter(|subset| subset.si == set.si())
        .flat_map(|subset| &subset.ingresses);
    let named =
        listed.flat_map(|&SubsetIngress { router, backup }| [router].into_iter().chain(backup));
    let mut faults: Vec<_> = named
        .filter(|&router| !set.contains(router))
        .map(Fault::Outside)
        .collect();

    let protected: BTreeSet<_> = domain
        .subset_ingresses(set)
        .filter(|ingress| ingress.backup.is_some())
        .map(|ingress| ingress.router)
        .collect();
    let could_have = |router| {
        set.arcs_from(router)
            .iter()
            .any(|arc| domain.underlay().is_transit(arc.to()))
    };
    faults.extend(
        domain
            .subset_ingresses(set)
            .map(|ingress| ingress.router)
            .filter(|&router| !protected.contains(&router) && could_have(router))
            .map(Fault::NoBackup),
    );

    if domain.subset_ingresses(set).next().is_none() {
        let has_no_ingress = |&router: &RouterIx| {
            !set.contains(router)
                && set
                    .routers()
                    .iter()
                    .any(|&inside| domain.underlay().cost(router, inside).is_some())
        };
        faults.extend(
            domain
                .receivers()
                .into_iter()
                .find(has_no_ingress)
                .map(Fault::NoIngress),
        );
    }
    faults
}
