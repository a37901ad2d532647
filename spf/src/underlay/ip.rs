//! The ways of an IP packet, such as one of an MPLS-in-UDP tunnel.

use super::{RouteCheck, Underlay};
use crate::graph::Adjacency;
use crate::model::RouterIx;

impl Underlay<'_> {
    /// The other neighbours to which `from` can hand an IP packet for `to` while its own next hops
    /// are down, best first.
    ///
    /// Those come first whose routes avoid these next hops, and then the other loop-free ones (RFC
    /// 5286). The rest send the packet back until the IGP has converged.
    pub fn alternate_first_hops(&self, from: RouterIx, to: RouterIx) -> Vec<Adjacency> {
        let mut primaries = Vec::new();
        self.for_each_next_hop(from, to, |hop| primaries.push(hop));
        let is_primary = |at| at != to && primaries.iter().any(|hop| hop.to == at);
        let mut around_node = RouteCheck::new(self, to);
        let mut loop_free = RouteCheck::new(self, to);
        let mut ranked = Vec::new();
        for hop in self.adjacencies(from) {
            let carries = hop.to == to || self.is_transit(hop.to);
            let Some(rest) = self.distance(hop.to, to) else {
                continue;
            };
            if carries && !primaries.contains(&hop) {
                let loops = !loop_free.holds(hop.to, |next| next.to != from);
                let shares_node =
                    is_primary(hop.to) || !around_node.holds(hop.to, |next| !is_primary(next.to));
                ranked.push(((loops, shares_node, self.graph().weight(hop) + rest), hop));
            }
        }
        ranked.sort_by_key(|&(rank, _)| rank);
        ranked.into_iter().map(|(_, hop)| hop).collect()
    }

    /// The next hop from `from` to `to` once the IGP has converged on the adjacencies that are
    /// `usable`. `None` if the routes need not change, and `Some(None)` if no path is left.
    pub fn converged_next_hop(
        &self,
        from: RouterIx,
        to: RouterIx,
        usable: impl Fn(Adjacency) -> bool,
    ) -> Option<Option<Adjacency>> {
        if self.weight(from, to).is_none() || RouteCheck::new(self, to).holds(from, &usable) {
            return None;
        }
        let paths = self.graph().paths(&[from], usable, |at| at == to);
        let path = paths.reaches(to).then(|| paths.path_to(to));
        Some(path.and_then(|path| path.first().copied()))
    }
}
