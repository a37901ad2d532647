//! What each router can do: whether it repairs, which labels it knows and how many it can impose.

use super::routers::RouterIndex;
use crate::advertisements::Topology;
use bierguard_codecs::RepairFlags;
use bierguard_spf::model::{Network, Repairing};

pub(super) fn mark(router_index: &RouterIndex, topology: Topology, network: &mut Network) {
    for router in &mut network.routers {
        router.advertised_labels_only = true;
    }
    mark_repairing(router_index, network);
    limit_labels(router_index, topology, network);
}

/// If no router says whether it runs bierguard, all are assumed to. Otherwise silence means no.
fn mark_repairing(router_index: &RouterIndex, network: &mut Network) {
    let flags_of = |router| Some((router, router_index.info(router)?.repair?));
    let shown = Vec::from_iter(router_index.all().filter_map(flags_of));
    for router in &mut network.routers {
        router.repairing = match shown[..] {
            [] => Repairing::Assumed,
            _ => Repairing::No,
        };
    }
    for (router, flags) in shown {
        let router = &mut network.routers[router.index()];
        router.has_companion = flags.contains(RepairFlags::COMPANION);
        router.has_companion_labels = flags.contains(RepairFlags::COMPANION_LABELS);
        router.udp_tunnels = flags.contains(RepairFlags::UDP_TUNNELS);
        if flags.contains(RepairFlags::REPAIRS | RepairFlags::ASSUMED) {
            router.repairing = Repairing::Assumed;
        } else if flags.contains(RepairFlags::REPAIRS) {
            router.repairing = Repairing::Yes;
        }
    }
}

/// A link's MSD takes the place of the node's (RFC 8491 section 4, RFC 8476 section 4). A router
/// has one limit here, so that of its weakest link counts.
fn limit_labels(router_index: &RouterIndex, topology: Topology, network: &mut Network) {
    let node_msd = |router| router_index.info(router)?.max_labels;
    for (origin, node) in router_index.advertisements.nodes() {
        let Some(router) = router_index.index(origin) else {
            continue;
        };
        let ports = node.ports.iter().filter(|port| port.topology == topology);
        let limits = ports.filter_map(|port| port.max_labels.or(node_msd(router)));
        let least = &mut network.routers[router.index()].max_labels;
        *least = limits.chain(*least).min();
    }
    for router in router_index.all() {
        let least = &mut network.routers[router.index()].max_labels;
        *least = least.or(node_msd(router));
    }
}
