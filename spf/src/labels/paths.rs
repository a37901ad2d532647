//! Label stacks for paths, made only of labels that their readers know.

use bierguard_codecs::Label;

use super::plan::LabelPlan;
use crate::graph::Adjacency;
use crate::model::RouterIx;
use crate::underlay::{RouteCheck, Underlay};

impl LabelPlan {
    /// Whether labels can express every path.
    pub(crate) fn is_complete(&self) -> bool {
        self.has_all_nodes && self.has_all_adjacencies
    }

    /// Whether a tunnel survives every single failure that leaves a path between its ends.
    pub(crate) fn has_all_bypasses(&self) -> bool {
        self.is_complete() && self.all_repair
    }

    /// The label that sends a packet over an adjacency.
    pub(crate) fn adjacency(&self, underlay: &Underlay, adjacency: Adjacency) -> Option<Label> {
        self.spaces[adjacency.from.index()].adjacencies[underlay.graph().position(adjacency)?]
    }

    /// Whether `from`, and every router on its routes to `to`, knows the node label of `to`.
    pub(crate) fn switches(&self, underlay: &Underlay, from: RouterIx, to: RouterIx) -> bool {
        let from_each = || {
            let mut check = RouteCheck::new(underlay, to);
            let routers = underlay.network().router_ixs();
            routers
                .map(|at| check.holds(at, |hop| self.passes(hop.from, hop.to, to)))
                .collect()
        };
        self.has_all_nodes
            || self.knows(from, to)
                && self.switched[to.index()].get_or_init(from_each)[from.index()]
    }

    /// Whether a packet that `from` sends into a shortest-path tunnel finds labels all the way to `to`.
    pub(crate) fn has_tunnel(&self, underlay: &Underlay, from: RouterIx, to: RouterIx) -> bool {
        let mut all = true;
        if !self.has_all_nodes {
            underlay.for_each_next_hop(from, to, |hop| {
                all &= hop.to == to || self.switches(underlay, hop.to, to);
            });
        }
        all
    }

    /// The labels, top first, that keep a packet on `path` once it is sent on the first adjacency.
    /// `None` if some router on it lacks a label.
    ///
    /// A stretch that is the only shortest path, but for parallel links, takes one node label. The
    /// last hop always takes an adjacency label, so that no router repairs it.
    pub fn path_labels(&self, underlay: &Underlay, path: &[Adjacency]) -> Option<Vec<Label>> {
        let mut labels = Vec::new();
        let mut rest = path.get(1..).unwrap_or_default();
        while let Some(&first) = rest.first() {
            let is_switched = |&len: &usize| {
                let end = rest[len - 1].to;
                let passes = |hop: &Adjacency| self.passes(hop.from, hop.to, end);
                self.has_all_nodes || self.knows(first.from, end) && rest[..len].iter().all(passes)
            };
            let longest = only_shortest(underlay, &rest[..rest.len() - 1]);
            let routed = (1..=longest).rev().find(is_switched);
            let (label, len) = match (routed, self.adjacency(underlay, first)) {
                (None | Some(1), Some(label)) => (label, 1),
                (Some(len), _) => (self.node(first.from, rest[len - 1].to)?, len),
                (None, None) => return None,
            };
            labels.push(label);
            rest = &rest[len..];
        }
        Some(labels)
    }

    /// [`path_labels`](Self::path_labels), or no labels where it finds none.
    pub fn stack(&self, underlay: &Underlay, path: &[Adjacency]) -> Vec<Label> {
        self.path_labels(underlay, path).unwrap_or_default()
    }

    /// The path on which the sender of `failed` takes a packet to `backup` instead (RFC 8679
    /// section 5.6), and whether it has to cross the same LAN.
    pub fn context_bypass(
        underlay: &Underlay,
        failed: Adjacency,
        backup: RouterIx,
    ) -> Option<(Vec<Adjacency>, bool)> {
        [false, true].into_iter().find_map(|same_link| {
            let usable =
                |hop: Adjacency| hop.to != failed.to && (same_link || hop.link != failed.link);
            let paths = underlay
                .graph()
                .paths(&[failed.from], usable, |at| at == backup);
            paths
                .reaches(backup)
                .then(|| (paths.path_to(backup), same_link))
        })
    }
}

/// How many adjacencies at the start of `path` a node label would follow for certain.
///
/// It may take a point-to-point link parallel to one of them. That cannot be the failed link, which
/// ends at the repairing router. A parallel LAN could be.
fn only_shortest(underlay: &Underlay, path: &[Adjacency]) -> usize {
    let (Some(distances), [first, ..]) = (underlay.flat(), path) else {
        return 0;
    };
    let (graph, root) = (&distances.graph, first.from);
    let distance = distances.from(root);
    let links = &underlay.network().links;
    let is_only_way_in = |hop: &&Adjacency| {
        let tight = graph.entering(hop.to).iter().filter(|edge| {
            (edge.peer == root || graph.is_transit(edge.peer))
                && distance[edge.peer.index()] + edge.weight == distance[hop.to.index()]
        });
        let mut tight = tight.peekable();
        tight.peek().is_some()
            && tight.all(|edge| {
                edge.peer == hop.from
                    && (edge.link == hop.link || links[edge.link.index()].routers.len() == 2)
            })
            && underlay.weight(root, hop.to).is_some()
    };
    path.iter().take_while(is_only_way_in).count()
}

/// Whether a node label for the far end of `hop` takes a packet over that hop.
pub(crate) fn is_only_shortest(underlay: &Underlay, hop: Adjacency) -> bool {
    only_shortest(underlay, &[hop]) == 1
}

/// The fewest routers before the end of `path` whose node labels keep a packet on it, if any do.
pub(crate) fn waypoints(underlay: &Underlay, mut path: &[Adjacency]) -> Option<Vec<RouterIx>> {
    let mut ends = Vec::new();
    while !path.is_empty() {
        let (stretch, rest) = path.split_at(only_shortest(underlay, path));
        ends.push(stretch.last()?.to);
        path = rest;
    }
    ends.pop();
    Some(ends)
}
