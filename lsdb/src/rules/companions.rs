//! A companion's BIER is seen only by routers that run bierguard.

use crate::{Finding, Rule};
use bierguard_spf::model::{Bfr, Network};

/// Other BFRs take a BIER label only from their neighbour's own advertisement (RFC 8401 section 4.2).
pub(crate) fn check_companions(network: &Network, findings: &mut Vec<Finding>) {
    let router = |bfr: &Bfr| &network.routers[bfr.router.index()];
    for sub_domain in &network.sub_domains {
        let bfrs = sub_domain.bfrs.iter().map(router);
        let plain = Vec::from_iter(bfrs.clone().filter(|router| !router.repairs()));
        for hidden in bfrs.filter(|router| router.has_companion) {
            let Some(first) = plain.iter().find(|plain| plain.name != hidden.name) else {
                continue;
            };
            let blind = match plain.len() - usize::from(!hidden.repairs()) - 1 {
                0 => format!("{} does not run bierguard, and so sends", first.name),
                more => format!(
                    "{} and {more} more do not run bierguard, and so send",
                    first.name
                ),
            };
            let message = format!(
                "a companion advertises its BIER in sub-domain {}; {blind} nothing to or through it",
                sub_domain.id
            );
            findings.push(Finding::new(Rule::UnseenCompanion, &hidden.name, message));
        }
    }
}
