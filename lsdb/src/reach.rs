//! Leaves out what a router cannot reach: LSPs and LSAs outlive their originators.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::facts::{Facts, Origin, Peer};
use super::lower::connectivity;
use bierguard_spf::model::RouterIx;

/// Keeps the routers that two-way adjacencies join to the one whose ID is written `id`.
pub(super) fn keep_around(facts: &mut Facts, id: &str) {
    let all: BTreeSet<Origin> = facts.nodes().map(|(origin, _)| origin).collect();
    let indexes: HashMap<_, _> = all.iter().copied().zip((0..).map(RouterIx::new)).collect();
    let parts = connectivity(facts, &indexes);
    let part = |origin: &Origin| parts.part(indexes[origin].index());
    let home = all.iter().find(|origin| origin.to_string() == id).map(part);
    let gone: BTreeSet<_> = all.iter().filter(|o| Some(part(o)) != home).collect();

    facts.notes.retain(|note| !gone.contains(&note.router));
    for scope in &mut facts.scopes {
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
