//! The rules that an SRGB must keep to carry repairs.

use crate::{Finding, Rule};
use bierguard_spf::model::{EncapsulationKind, Network};

pub(crate) fn check_srgbs(network: &Network, findings: &mut Vec<Finding>) {
    check_sizes(network, findings);
    check_overlaps(network, findings);
}

/// A router has no label for an index beyond its SRGB (RFC 8660 section 2.4).
fn check_sizes(network: &Network, findings: &mut Vec<Finding>) {
    let routers = network.routers.iter();
    let mut sids = Vec::from_iter(routers.filter_map(|r| Some((r.prefix_sid?.index, &r.name))));
    sids.sort_unstable();
    for router in network.routers.iter().filter(|r| !r.srgb.is_empty()) {
        let size: u64 = router.srgb.iter().map(|range| u64::from(range.len)).sum();
        let beyond = &sids[sids.partition_point(|&(index, _)| u64::from(index) < size)..];
        let Some(((index, owner), others)) = beyond.split_first() else {
            continue;
        };
        let more = match others.len() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        let message = format!(
            "its SRGB of {size} labels has none for SID index {index} of {owner}{more}, so no tunnel to there uses that SID at this router"
        );
        findings.push(Finding::new(Rule::SidBeyondSrgb, &router.name, message));
    }
}

fn check_overlaps(network: &Network, findings: &mut Vec<Finding>) {
    for sub_domain in &network.sub_domains {
        for bfr in &sub_domain.bfrs {
            let router = &network.routers[bfr.router.index()];
            let encapsulations = bfr.encapsulations.iter();
            for bier in encapsulations.filter(|e| e.kind == EncapsulationKind::Mpls) {
                let (first, last) = (bier.first.0, bier.first.0 + u32::from(bier.max_si.0));
                let mut blocks = router
                    .srgb
                    .iter()
                    .map(|r| r.first.0..r.first.0.saturating_add(r.len));
                let Some(block) = blocks.find(|block| block.start <= last && first < block.end)
                else {
                    continue;
                };
                let message = format!(
                    "its SRGB {}-{} overlaps its BIER labels {first}-{last} in sub-domain {}, so the SRGB is not used",
                    block.start,
                    block.end - 1,
                    sub_domain.id
                );
                findings.push(Finding::new(Rule::SrgbOverlap, &router.name, message));
            }
        }
    }
}
