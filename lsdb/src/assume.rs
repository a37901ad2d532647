//! Makes every router a BFR, to answer "what if this network ran BIER?"
//!
//! BFR-ids and labels are allocated first-fit, around those that routers already advertise.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Range;

use ipnet::IpNet;

use super::{Finding, Rule, Topologies};
use bierguard_codecs::{Bit, Bsl, Label, Si, SubDomainId};
use bierguard_spf::model::{
    Advert, Bfr, Encapsulation, EncapsulationKind, Mode, Network, SubDomain,
};

/// Derived labels start here, clear of the usual SR blocks.
const FIRST_LABEL: u32 = 200_000;
/// Each of so many routers starts at its own multiple of this, so that a swap shows in a trace.
const STRIDE: u32 = 500;

impl Topologies {
    /// Makes every router a BFER in every plain BIER sub-domain, or in sub-domain 0 if none exists.
    ///
    /// Advertised BFR-ids and labels stay. Other routers get the lowest free BFR-ids in the order
    /// of [`Network::routers`], and MPLS labels that they use for nothing else. Without `bsl`, a
    /// sub-domain keeps the lengths that it has, or gets 256.
    pub fn assume_bier(&mut self, bsl: Option<Bsl>) {
        self.is_bier_assumed = true;
        for network in &mut self.networks {
            if network.sub_domains.is_empty() {
                network
                    .sub_domains
                    .push(SubDomain::new(SubDomainId(0), Mode::Bier));
            }
            supply_prefixes(network, &mut self.findings);
            let mut used = labels_in_use(network);
            let routers = network.router_ixs();
            for sub_domain in network
                .sub_domains
                .iter_mut()
                .filter(|s| s.mode == Mode::Bier)
            {
                let mut bsls = bsl.map_or_else(|| sub_domain.bsls(), |bsl| vec![bsl]);
                if bsls.is_empty() {
                    bsls.push(Bsl::default());
                }
                let present: BTreeSet<_> = sub_domain.bfrs.iter().map(|bfr| bfr.router).collect();
                let absent = routers.clone().filter(|router| !present.contains(router));
                sub_domain
                    .bfrs
                    .extend(absent.map(|router| Bfr::new(router, None, Vec::new())));
                sub_domain.bfrs.sort_by_key(|bfr| bfr.router);
                assign_ids(sub_domain);
                for bsl in bsls {
                    assign_labels(sub_domain, bsl, &mut used);
                }
            }
        }
        if let Some(leaks) = self.leaks_if_assumed.take() {
            self.findings.retain(|f| f.rule != Rule::NotLeaked);
            self.findings.extend(leaks);
        }
        self.recheck_repairing();
    }
}

/// A router with no loopback would need one to run BIER: it is given one at no cost.
fn supply_prefixes(network: &mut Network, findings: &mut Vec<Finding>) {
    let bare: Vec<bool> = network
        .routers
        .iter()
        .map(|router| router.prefix.is_none())
        .collect();
    for area in &mut network.areas {
        let owners: BTreeSet<_> = area.adverts.iter().map(|advert| advert.owner).collect();
        let members = area.members.iter().map(|member| member.router);
        let lacking = members.filter(|router| bare[router.index()] && !owners.contains(router));
        area.adverts
            .extend(lacking.map(|router| Advert::own(router, 0)));
    }
    for router in network
        .routers
        .iter_mut()
        .filter(|router| router.prefix.is_none())
    {
        let mut ids = std::iter::once(&router.id).chain(&router.aliases);
        router.prefix = ids
            .find_map(|id| id.parse::<IpAddr>().ok())
            .map(IpNet::from);
        let message = "advertises no host prefix that is its own for certain (a leaked, anycast or external one is not), so it is assumed to have one that is reached from its own areas only";
        findings.push(Finding::new(Rule::NoRoute, &router.name, message));
    }
}

fn assign_ids(sub_domain: &mut SubDomain) {
    // A bit that is named as a backup egress must not come to mean some other router.
    let named = sub_domain
        .bfrs
        .iter()
        .flat_map(|bfr| [bfr.bfr_id, bfr.backup_egress]);
    let taken: BTreeSet<Bit> = named.flatten().collect();
    let mut free = (1..=u32::from(u16::MAX))
        .map(Bit)
        .filter(|bit| !taken.contains(bit));
    for bfr in sub_domain
        .bfrs
        .iter_mut()
        .filter(|bfr| bfr.bfr_id.is_none())
    {
        bfr.bfr_id = free.next();
    }
}

fn assign_labels(sub_domain: &mut SubDomain, bsl: Bsl, used: &mut [Vec<Range<u32>>]) {
    let highest = sub_domain.bfrs.iter().filter_map(|bfr| bfr.bfr_id).max();
    let max_si = highest
        .and_then(|bit| bit.locate(bsl))
        .map_or(Si(u8::MAX), |(si, _)| si);
    let len = u32::from(max_si.0) + 1;
    for bfr in &mut sub_domain.bfrs {
        if bfr
            .encapsulations
            .iter()
            .any(|e| e.bsl == bsl && e.max_si >= max_si)
        {
            continue;
        }
        let used = &mut used[bfr.router.index()];
        used.sort_by_key(|range| range.start);
        let preferred = FIRST_LABEL + bfr.router.index() as u32 % STRIDE * STRIDE;
        let starts = [preferred, Label::FIRST_UNRESERVED.0];
        if let Some(first) = starts.into_iter().find_map(|from| gap(used, from, len)) {
            used.push(first..first + len);
            bfr.encapsulations.retain(|e| e.bsl != bsl);
            let kind = EncapsulationKind::Mpls;
            bfr.encapsulations.push(Encapsulation {
                kind,
                bsl,
                first: Label(first),
                max_si,
            });
        }
    }
}

/// The first run of `len` free labels at or after `from`. `used` is sorted by start.
fn gap(used: &[Range<u32>], from: u32, len: u32) -> Option<u32> {
    let first = used.iter().fold(from, |first, range| {
        if range.start < first.saturating_add(len) {
            first.max(range.end)
        } else {
            first
        }
    });
    (first <= Label::MAX.0 + 1 - len).then_some(first)
}

/// The labels to which each router already gives a meaning.
fn labels_in_use(network: &Network) -> Vec<Vec<Range<u32>>> {
    let run = |first: Label, len: u32| first.0..first.0.saturating_add(len);
    let mut used: Vec<Vec<_>> = network
        .routers
        .iter()
        .map(|router| {
            router
                .srgb
                .iter()
                .map(|block| run(block.first, block.len))
                .collect()
        })
        .collect();
    for sid in network.links.iter().flat_map(|link| &link.adjacency_sids) {
        used[sid.from.index()].push(run(sid.label, 1));
    }
    for bfr in network
        .sub_domains
        .iter()
        .flat_map(|sub_domain| &sub_domain.bfrs)
    {
        let ranges = bfr
            .encapsulations
            .iter()
            .map(|e| run(e.first, u32::from(e.max_si.0) + 1));
        used[bfr.router.index()].extend(ranges);
    }
    used
}
