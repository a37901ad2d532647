//! Finds what a router advertised under a former ID. That lingers until it ages out, and would
//! otherwise count as a receiver that nobody reaches.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::routers::RouterIndex;
use crate::advertisements::{Node, Origin};
use bierguard_spf::model::RouterIx;

/// The IDs that no neighbour lists any more, and whose addresses a connected router now has: all
/// their host prefixes or, if there is none, an interface's. Each comes with that router's name.
pub(super) fn find(router_index: &RouterIndex) -> BTreeMap<Origin, String> {
    let is_connected = |router: RouterIx| router_index.component_size(router) > 1;
    if router_index.all().all(is_connected) {
        return BTreeMap::new();
    }
    let nodes = router_index.advertisements.nodes();
    let nodes = nodes.filter_map(|(origin, node)| Some((router_index.index(origin)?, node)));
    let (connected, isolated): (Vec<_>, Vec<_>) =
        nodes.partition(|&(router, _)| is_connected(router));
    let addresses = |node: &Node| Vec::from_iter(node.ports.iter().filter_map(|p| p.local.address));
    let mut holders = HashMap::default();
    for (router, node) in connected {
        holders.extend(addresses(node).into_iter().map(|address| (address, router)));
    }
    let mut former = BTreeMap::new();
    for (router, node) in isolated
        .into_iter()
        .filter(|(_, node)| !node.ports.is_empty())
    {
        let mut owners = router_index.owned(router).iter().map(|&(_, prefix)| {
            let best = router_index.claimants(prefix).first();
            best.copied().filter(|&owner| is_connected(owner))
        });
        let successor = match owners.next() {
            Some(first) => first.filter(|_| owners.all(|owner| owner.is_some())),
            None => addresses(node)
                .iter()
                .find_map(|address| holders.get(address).copied()),
        };
        if let Some(successor) = successor {
            former.insert(
                router_index.origin(router),
                router_index.name(successor).to_owned(),
            );
        }
    }
    former
}
