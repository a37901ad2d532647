//! The rules that hold between the routers of a sub-domain.

use std::collections::BTreeMap;

use super::te::{TeGraph, decaps};
use crate::components::Components;
use crate::{Finding, Rule};
use bierguard_codecs::{Bit, Bsl};
use bierguard_spf::model::{Mode, Network, RouterIx, SubDomain};

/// Takes away duplicate BFR-ids, and reports what would keep packets from a router.
pub(crate) fn check_sub_domains(network: &mut Network, findings: &mut Vec<Finding>) {
    let mut sub_domains = std::mem::take(&mut network.sub_domains);
    let mut checker = Checker::new(network, findings);
    for sub_domain in &mut sub_domains {
        // Leaves may share a bit in BIER-TE.
        if sub_domain.mode == Mode::Bier {
            checker.unique_ids(sub_domain);
        }
        let te = (sub_domain.mode == Mode::Te).then(|| TeGraph::new(network, sub_domain));
        for (router, message) in te.iter().flat_map(TeGraph::clashes) {
            checker.report(Rule::BitClash, router, message);
        }
        checker.routes(sub_domain);
        checker.encapsulations(sub_domain, te.as_ref());
        checker.backups(sub_domain, te.as_ref());
    }
    network.sub_domains = sub_domains;
}

struct Checker<'a> {
    network: &'a Network,
    components: Components,
    advertised: Vec<bool>,
    findings: &'a mut Vec<Finding>,
}

impl<'a> Checker<'a> {
    fn new(network: &'a Network, findings: &'a mut Vec<Finding>) -> Self {
        let len = network.routers.len();
        let mut joined = Vec::new();
        let (mut linked, mut member, mut advertised) =
            (vec![false; len], vec![false; len], vec![false; len]);
        for link in &network.links {
            joined.extend(
                link.routers
                    .windows(2)
                    .map(|w| (w[0].index(), w[1].index())),
            );
            link.routers.iter().for_each(|r| linked[r.index()] = true);
        }
        for m in network.areas.iter().flat_map(|area| &area.members) {
            member[m.router.index()] = true;
        }
        for advert in network.areas.iter().flat_map(|area| &area.adverts) {
            let (owner, advertiser) = (advert.owner.index(), advert.advertiser.index());
            advertised[owner] = true;
            // A summary spans areas that were not captured, but revives no router without links.
            if linked[advertiser] && (linked[owner] || !member[owner]) {
                joined.push((owner, advertiser));
            }
        }
        Self {
            network,
            components: Components::new(len, joined),
            advertised,
            findings,
        }
    }

    fn report(&mut self, rule: Rule, router: RouterIx, message: String) {
        self.findings
            .push(Finding::new(rule, self.network.name(router), message));
    }

    /// RFC 8401 section 5.2 and RFC 8279 section 5. A replaced router's LSP lingers until it ages
    /// out, so holders outside the largest connected part do not count against those in it.
    fn unique_ids(&mut self, sub_domain: &mut SubDomain) {
        let id = sub_domain.id;
        let mut holders = BTreeMap::<Bit, Vec<(usize, RouterIx)>>::new();
        for (position, bfr) in sub_domain.bfrs.iter().enumerate() {
            if let Some(bit) = bfr.bfr_id {
                holders.entry(bit).or_default().push((position, bfr.router));
            }
        }
        for (bit, holders) in holders.into_iter().filter(|(_, all)| all.len() > 1) {
            let size = |&(_, router): &(usize, RouterIx)| self.components.size(router.index());
            let largest = holders.iter().map(size).max();
            let (live, stale): (Vec<_>, Vec<_>) =
                holders.iter().partition(|h| Some(size(h)) == largest);
            for (position, router) in stale {
                sub_domain.bfrs[position].bfr_id = None;
                let holder = self.network.name(live[0].1);
                self.report(
                    Rule::StaleBfrId,
                    router,
                    format!("is cut off from {holder}, which also has BFR-id {bit} in sub-domain {id}, so its claim is taken to be stale"),
                );
            }
            if live.len() == 1 {
                continue;
            }
            for (nth, &(position, router)) in live.iter().enumerate() {
                sub_domain.bfrs[position].bfr_id = None;
                let other = self.network.name(live[(nth + 1) % live.len()].1);
                self.report(
                    Rule::DuplicateBfrId,
                    router,
                    format!("has BFR-id {bit} in sub-domain {id}, as has {other}, so it counts as transit only"),
                );
            }
        }
    }

    fn routes(&mut self, sub_domain: &SubDomain) {
        for bfr in &sub_domain.bfrs {
            if !self.advertised[bfr.router.index()] {
                let message =
                    "no usable route to its BFR-prefix is advertised, so nothing is sent to it";
                self.report(Rule::NoRoute, bfr.router, message.into());
            }
        }
    }

    /// RFC 8279 section 6.10.
    fn encapsulations(&mut self, sub_domain: &SubDomain, te: Option<&TeGraph>) {
        let (id, bfrs) = (sub_domain.id, &sub_domain.bfrs);
        let supporters = |bsl| {
            bfrs.iter()
                .filter(|bfr| bfr.encapsulations.iter().any(|e| e.bsl == bsl))
                .count()
        };
        let usual: Vec<Bsl> = Bsl::all()
            .filter(|&bsl| supporters(bsl) * 2 > bfrs.len())
            .collect();
        let highest = bfrs
            .iter()
            .filter_map(|bfr| bfr.bfr_id)
            .max()
            .unwrap_or_default();
        // In BIER-TE a router sees only the sets in which it has or ends an adjacency.
        let own_highest = te.map(TeGraph::highest_bits);
        for bfr in bfrs {
            let (what, highest) = match &own_highest {
                Some(own) => ("bit", own.get(&bfr.router).copied().unwrap_or_default()),
                None => ("BFR-id", highest),
            };
            if bfr.encapsulations.is_empty() {
                let message = format!(
                    "has no usable encapsulation in sub-domain {id}, so it counts as no BFR"
                );
                self.report(Rule::MissingBsl, bfr.router, message);
                continue;
            }
            for &bsl in &usual {
                if bfr.encapsulations.iter().all(|e| e.bsl != bsl) {
                    let message = format!(
                        "lacks BSL {bsl} in sub-domain {id}, so it counts as no BFR at that length"
                    );
                    self.report(Rule::MissingBsl, bfr.router, message);
                }
            }
            for e in &bfr.encapsulations {
                let needed = set(highest, e.bsl);
                if needed > u32::from(e.max_si.0) {
                    let message = format!(
                        "has BIFT-ids up to SI {} for BSL {} in sub-domain {id}, but {what} {highest} is in SI {needed}",
                        e.max_si, e.bsl
                    );
                    self.report(Rule::MissingSet, bfr.router, message);
                }
            }
        }
    }

    fn backups(&mut self, sub_domain: &SubDomain, te: Option<&TeGraph>) {
        let (id, bsls) = (sub_domain.id, sub_domain.bsls());
        let mut holders = BTreeMap::<Bit, Vec<RouterIx>>::new();
        for (bit, router) in decaps(sub_domain) {
            holders.entry(bit).or_default().push(router);
        }
        for bfr in &sub_domain.bfrs {
            let Some(bit) = bfr.backup_egress else {
                continue;
            };
            let primary = bfr.router;
            let Some(&[backup, ref others @ ..]) = holders.get(&bit).map(Vec::as_slice) else {
                let message = format!(
                    "names bit {bit} as its backup egress, which no router holds in sub-domain {id}"
                );
                self.report(Rule::BackupEgressUnknown, primary, message);
                continue;
            };
            let name = self.network.name(backup);
            if let Some(&other) = others.first() {
                let message = format!(
                    "names bit {bit} as its backup egress in sub-domain {id}, which {name} shares with {}",
                    self.network.name(other)
                );
                self.report(Rule::BackupEgressShared, primary, message);
            } else if backup == primary {
                let message = format!("names itself as its backup egress in sub-domain {id}");
                self.report(Rule::BackupEgressSelf, primary, message);
            } else if self.components.component(backup.index())
                != self.components.component(primary.index())
                || !self.advertised[backup.index()]
            {
                let message = format!("has no path to its backup egress {name} in sub-domain {id}");
                self.report(Rule::BackupEgressUnreachable, primary, message);
            } else if te.is_some_and(|te| !te.bypasses(primary, backup)) {
                let message = format!(
                    "no adjacencies lead round it to its backup egress {name} in sub-domain {id}"
                );
                self.report(Rule::BackupEgressUnreachable, primary, message);
            }
            let Some(own) = bfr.bfr_id else { continue };
            for &bsl in bsls.iter().filter(|&&bsl| set(own, bsl) != set(bit, bsl)) {
                let message = format!(
                    "is in SI {} at BSL {bsl} in sub-domain {id}, but its backup egress {name} is in SI {}, and a packet has one SI",
                    set(own, bsl),
                    set(bit, bsl)
                );
                self.report(Rule::BackupEgressOtherSet, primary, message);
            }
        }
    }
}

/// The SI of a bit, even where it is past 255.
fn set(bit: Bit, bsl: Bsl) -> u32 {
    bit.0.saturating_sub(1) / u32::from(bsl)
}
