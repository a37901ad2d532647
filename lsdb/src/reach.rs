//! Removes the routers that one router cannot reach. The LSPs and LSAs of a router that has failed
//! stay in the database until they age out, and must not count in the meantime.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::advertisements::{Advertisements, Origin, Peer};
use super::lower::connectivity;
use bierguard_spf::model::RouterIx;

/// Keeps the routers that two-way adjacencies join to the one whose ID is written `id`.
pub(super) fn keep_reachable_from(advertisements: &mut Advertisements, id: &str) {
    let all: BTreeSet<Origin> = advertisements.nodes().map(|(origin, _)| origin).collect();
    let indexes: HashMap<_, _> = all.iter().copied().zip((0..).map(RouterIx::new)).collect();
    let components = connectivity(advertisements, &indexes);
    let component = |origin: &Origin| components.component(indexes[origin].index());
    let home = all
        .iter()
        .find(|origin| origin.to_string() == id)
        .map(component);
    let gone = all.iter().filter(|o| Some(component(o)) != home);
    remove(advertisements, &gone.copied().collect());
}

/// Removes routers, with their findings and the adjacencies to them.
pub(super) fn remove(advertisements: &mut Advertisements, gone: &BTreeSet<Origin>) {
    advertisements
        .findings
        .retain(|note| !gone.contains(&note.router));
    for scope in &mut advertisements.scopes {
        scope.nodes.retain(|origin, _| !gone.contains(origin));
        for node in scope.nodes.values_mut() {
            let leads_away = |peer| matches!(peer, Peer::Router(far) if gone.contains(&far));
            node.ports.retain(|port| !leads_away(port.peer));
        }
        for routers in scope.lans.values_mut() {
            routers.retain(|origin| !gone.contains(origin));
        }
    }
}
