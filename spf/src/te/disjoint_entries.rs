//! Disjoint trees where there are subsets.
//!
//! Two trees that are disjoint in a subset's own graph would still share the S-BFIR, the tunnel to it and
//! the routers under a virtual link. So they are computed on the physical network instead. Each part of
//! such a tree that the subset's links can carry becomes a packet. Its tunnel follows the tree from the
//! ingress to the S-BFIR at the top of that part, with a node label for each waypoint.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::disjoint::StNumbering;
use super::packets::Share;
use super::tree::Constraints;
use crate::domain::Domain;
use crate::graph::Adjacency;
use crate::labels::{is_only_shortest, waypoints};
use crate::model::{RouterIx, SubsetIngress};
use crate::te_set::TeSet;
use crate::underlay::Element;

impl Domain<'_> {
    /// The S-BFIRs whose failure loses nothing for `from`: their backup does not depend on them, or the
    /// whole subset does.
    fn protected_entries(&self, set: &TeSet, from: RouterIx) -> BTreeMap<RouterIx, SubsetIngress> {
        let tree = self.underlay().dominators(from);
        let is_protected = |ingress: &SubsetIngress| {
            let depends = |&other: &RouterIx| tree.cuts_off(Element::Router(ingress.router), other);
            ingress
                .backup
                .is_some_and(|backup| !depends(&backup) || set.routers().iter().all(depends))
        };
        let protected = self.subset_ingresses(set).filter(is_protected);
        protected.map(|ingress| (ingress.router, ingress)).collect()
    }

    /// Shares `receivers` among the parts of one of the two trees. There are none in a set without
    /// S-BFIRs, or if some router could not repair a tunnel with waypoints.
    pub(super) fn disjoint_entries(
        &self,
        set: &TeSet,
        from: RouterIx,
        receivers: &[RouterIx],
        constraints: &Constraints,
    ) -> Vec<Share> {
        if self.subset_ingresses(set).next().is_none() || !self.labels().has_all_bypasses() {
            return Vec::new();
        }
        let (underlay, entries) = (self.underlay(), self.protected_entries(set, from));
        let arcs = set.arcs().iter().filter(|arc| constraints.allow(set, arc));
        let in_set: FxHashSet<_> = arcs
            .filter_map(|arc| {
                let (from, to, link) = (arc.from, arc.to(), arc.forward.link()?);
                Some(Adjacency { from, to, link })
            })
            .collect();
        let can_tunnel = |hop: Adjacency| {
            (hop.to == from || !set.contains(hop.to) || entries.contains_key(&hop.to))
                && !constraints.avoid_routers.contains(&hop.to)
                && !constraints.avoid_links.contains(&hop.link)
                && is_only_shortest(underlay, hop)
        };
        let routers = underlay.network().router_ixs();
        let hops = routers.flat_map(|router| underlay.adjacencies(router));
        let usable = Vec::from_iter(hops.filter(|&hop| in_set.contains(&hop) || can_tunnel(hop)));
        let numbering = StNumbering::new(underlay, from, usable.iter().copied());
        let on_tree =
            |hop| usable.binary_search(&hop).is_ok() && numbering.allows(hop, constraints.kind);
        let tree = underlay.graph().paths(&[from], on_tree, |_| false);

        let mut shares = BTreeMap::new();
        for &receiver in receivers.iter().filter(|&&to| tree.reaches(to)) {
            let path = tree.path_to(receiver);
            let tunnelled = path.iter().rposition(|hop| !in_set.contains(hop));
            let (tunnel, branch) = path.split_at(tunnelled.map_or(0, |last| last + 1));
            let top = tunnel.last().map(|hop| hop.to);
            let Some(waypoints) = waypoints(underlay, tunnel) else {
                continue;
            };
            let share = shares.entry(top).or_insert_with(|| Share {
                entry: top.and_then(|top| entries.get(&top).copied()),
                waypoints,
                ..Share::default()
            });
            share.receivers.push(receiver);
            share.links.get_or_insert_default().extend(branch);
        }
        shares.into_values().collect()
    }
}
