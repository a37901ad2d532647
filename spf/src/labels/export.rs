//! Derived labels as the segment routing that a router would advertise.

use super::plan::LabelPlan;
use crate::model::{AdjacencySid, Network};
use crate::underlay::Underlay;

/// The network with its derived SRGBs, node SIDs and adjacency SIDs written in as advertised ones.
pub fn with_derived_labels(network: &Network) -> Network {
    let underlay = Underlay::new(network);
    let plan = LabelPlan::new(&underlay);
    let mut advertised = network.clone();
    let derives = |at: usize| plan.spaces[at].derives;
    for link in &mut advertised.links {
        link.adjacency_sids.retain(|sid| !derives(sid.from.index()));
    }
    for from in network.router_ixs().filter(|at| derives(at.index())) {
        let (router, space) = (
            &mut advertised.routers[from.index()],
            &plan.spaces[from.index()],
        );
        router.srgb.clone_from(&space.srgb);
        router.prefix_sid = plan.sids[from.index()].map(|node| node.sid);
        for (hop, label) in underlay.adjacencies(from).zip(&space.adjacencies) {
            let to = hop.to;
            let sid = label.map(|label| AdjacencySid { from, to, label });
            advertised.links[hop.link.index()]
                .adjacency_sids
                .extend(sid);
        }
    }
    for link in &mut advertised.links {
        link.adjacency_sids.sort_by_key(|sid| (sid.from, sid.to));
    }
    advertised
}
