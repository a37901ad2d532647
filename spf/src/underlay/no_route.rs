//! Why one router has no route to another.

use std::fmt;

use serde::Serialize;

use super::Underlay;
use crate::graph::FAR;
use crate::model::RouterIx;

/// The reason why there is no route to a router's prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoRoute {
    /// Nobody advertises the prefix.
    NotAdvertised,
    /// No links join the two routers.
    Partitioned,
    /// Every path crosses a router that carries no transit traffic, or leaves by a port that may not send.
    NoTransit,
    /// There is a path, but the sender's areas have no usable route to the prefix.
    NotInArea,
    /// There is a route, but the sender cannot hand a BIER packet to the next BFR on it.
    NoBierHop,
}

impl fmt::Display for NoRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotAdvertised => "the BFR-prefix is not advertised",
            Self::Partitioned => "no links lead there",
            Self::NoTransit => {
                "every path crosses a router or link that carries no transit traffic"
            }
            Self::NotInArea => {
                "the BFR-prefix has to be leaked or advertised into this router's area"
            }
            Self::NoBierHop => "this router cannot send BIER to the next BFR on the IGP's route",
        })
    }
}

impl Underlay<'_> {
    /// For each router, the reason that applies if the BIFT of `from` has no entry for it.
    pub fn reasons_for_no_route(&self, from: RouterIx) -> Vec<NoRoute> {
        let (graph, areas) = (self.graph(), &self.network.areas);
        let mut joined = vec![false; graph.len()];
        let mut open = vec![from];
        while let Some(at) = open.pop() {
            if !std::mem::replace(&mut joined[at.index()], true) {
                let edges = graph.leaving(at).iter().chain(graph.entering(at));
                open.extend(edges.map(|edge| edge.peer));
            }
        }
        let distances = self.physical.from(from);
        let mut reasons = vec![NoRoute::NotAdvertised; graph.len()];
        for advert in areas.iter().flat_map(|area| &area.adverts) {
            // A router of an area that is not known has no links, and stands behind its advertisers.
            let has_links = !graph.entering(advert.owner).is_empty();
            let end = if has_links {
                advert.owner
            } else {
                advert.advertiser
            };
            let reason = match (joined[end.index()], distances[end.index()] < FAR) {
                (false, _) => NoRoute::Partitioned,
                (true, false) => NoRoute::NoTransit,
                (true, true) => NoRoute::NotInArea,
            };
            reasons[advert.owner.index()] = reason.max(reasons[advert.owner.index()]);
        }
        for (to, reason) in self.network.router_ixs().zip(&mut reasons) {
            if self.cost(from, to).is_some() {
                *reason = NoRoute::NoBierHop;
            }
        }
        reasons
    }
}
