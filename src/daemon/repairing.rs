//! Which routers of a network the daemon counts on to repair. No I/O happens here.

use std::collections::BTreeSet;

use bierguard_spf::model::{Network, Repairing, RouterIx};

use super::config::{Capabilities, Repairers};
use crate::names::find_router;
use crate::text::LineError;

/// Writes the configured capabilities into the network in which this daemon is the router `own`.
///
/// An offline command supposes that all routers of a capture repair if none shows bierguard. The
/// daemon knows of one that runs it, and its packets are real, so it takes the others to be plain.
pub fn apply(capabilities: &Capabilities, network: &mut Network, own: RouterIx) {
    let mut repairing: BTreeSet<RouterIx> = match &capabilities.repairing {
        Repairers::All => network.router_ixs().collect(),
        Repairers::Named(names) => {
            let found = names.iter().map(|name| find_router(network, name));
            found.flatten().collect()
        }
        Repairers::Shown => {
            let is_shown = |router: &RouterIx| {
                let router = &network.routers[router.index()];
                match router.repairing {
                    // A graph describes no real router, so only daemons can be running it.
                    Repairing::Assumed => !router.advertised_labels_only,
                    _ => router.repairs(),
                }
            };
            network.router_ixs().filter(is_shown).collect()
        }
    };
    match capabilities.plain {
        true => repairing.remove(&own),
        false => repairing.insert(own),
    };
    network.set_repairing(|router| repairing.contains(&router));
    if !capabilities.plain {
        network.routers[own.index()].repairing = Repairing::Yes;
    }
    for router in &mut network.routers {
        router.max_labels = router.max_labels.or(capabilities.max_labels);
    }
}

/// Each configured name that is no router of the network, with an error for it.
pub fn unknown_names<'a>(
    capabilities: &'a Capabilities,
    network: &Network,
) -> Vec<(&'a str, LineError)> {
    let Repairers::Named(names) = &capabilities.repairing else {
        return Vec::new();
    };
    let unknown = |name: &'a String| {
        let message = format!("`repairing`: {}", find_router(network, name).err()?);
        Some((name.as_str(), LineError::new(capabilities.line, message)))
    };
    names.iter().filter_map(unknown).collect()
}

/// The routers that take a labelled packet: BFRs, and those that run segment routing.
pub fn forwarders(network: &Network) -> BTreeSet<RouterIx> {
    let bfrs = network
        .sub_domains
        .iter()
        .flat_map(|sub_domain| &sub_domain.bfrs);
    let switches = |router: &RouterIx| !network.routers[router.index()].srgb.is_empty();
    let switching = network.router_ixs().filter(switches);
    bfrs.map(|bfr| bfr.router).chain(switching).collect()
}

/// The forwarders that do not run bierguard. A rule that needs every router to follow it is true
/// only if there are none.
pub fn plain_forwarders(network: &Network) -> BTreeSet<RouterIx> {
    let mut routers = forwarders(network);
    routers.retain(|&router| !network.repairs(router));
    routers
}
