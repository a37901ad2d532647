//! The receive rules of RFC 8401, RFC 8444 and RFC 9272, and checks of a sub-domain as a whole.

mod companions;
mod domain;
mod labels;
mod router;
mod te;

pub(super) use companions::check_companions;
pub(super) use router::{Candidate, check_bier_adverts};

use super::Finding;
use super::advertisements::Range;
use bierguard_spf::model::{Network, SubDomain};

/// Applies the rules that hold between routers.
pub(super) fn check_network(network: &mut Network, findings: &mut Vec<Finding>) {
    domain::check_sub_domains(network, findings);
    labels::check_srgbs(network, findings);
    check_companions(network, findings);
}

/// Applies the receive rules to a network that did not come from an [`Lsdb`](super::Lsdb).
///
/// What a router would ignore is removed. The findings are sorted.
pub fn apply_receive_rules(network: &mut Network) -> Vec<Finding> {
    let mut candidates = vec![Vec::new(); network.routers.len()];
    for (position, sub_domain) in network.sub_domains.iter_mut().enumerate() {
        for bfr in std::mem::take(&mut sub_domain.bfrs) {
            let ranges = bfr.encapsulations.iter().map(|e| Range {
                kind: e.kind,
                bsl_code: e.bsl.code(),
                first: e.first,
                max_si: e.max_si,
            });
            candidates[bfr.router.index()].push(Candidate {
                sub_domain: sub_domain.id,
                algorithm: (0, 0),
                ranges: ranges.collect(),
                source: (position, bfr),
            });
        }
    }
    let mut findings = Vec::new();
    for (router, candidates) in network.routers.iter().zip(candidates) {
        for ((position, mut bfr), encapsulations) in
            check_bier_adverts(candidates, &router.name, &mut findings)
        {
            bfr.encapsulations = encapsulations;
            network.sub_domains[position].bfrs.push(bfr);
        }
    }
    network
        .sub_domains
        .iter_mut()
        .for_each(SubDomain::normalize);
    check_network(network, &mut findings);
    findings.sort();
    findings.dedup();
    findings
}
