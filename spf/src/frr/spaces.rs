//! Which routes stay clear of a failure: the P-space and Q-space of RFC 7490.
//!
//! P-space holds the routers that the PLR reaches on shortest paths that miss the failure. The Q-space
//! of a destination holds the routers whose shortest paths to it miss the failure. In one area both
//! follow from comparing distances. Across areas the routes are followed hop by hop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::route::Course;
use crate::graph::{Adjacency, FAR, Graph, Weight};
use crate::model::{LinkIx, RouterIx};
use crate::underlay::{Distances, Underlay};

/// What a backup has to stay away from. All of it lies on the primary path.
#[derive(Clone, Debug, Default)]
pub(super) struct Avoid {
    pub routers: Vec<RouterIx>,
    /// The primary's first link, and what the PLR pays to use it.
    pub link: Option<(LinkIx, Weight)>,
}

impl Avoid {
    pub fn allows(&self, adjacency: Adjacency) -> bool {
        self.link.is_none_or(|(link, _)| link != adjacency.link)
            && !self.routers.contains(&adjacency.to)
    }
}

/// The routes of a network, seen from one PLR with one failure in mind.
pub(super) struct Spaces<'a> {
    underlay: &'a Underlay<'a>,
    plr: RouterIx,
    avoid: Avoid,
    /// Where routes are plain shortest paths and the failure is on the PLR's, distances answer
    /// everything. Otherwise the routes are followed hop by hop.
    flat: Option<Flat<'a>>,
}

/// The inequalities of RFC 5286, for any number of avoided routers and a LAN.
///
/// Each avoided element E is on a shortest path from the PLR S to the destination D, so
/// `d(E,D) = d(S,D) - d(S,E)`. The paths from X to D thus miss E exactly if
/// `d(X,D) < d(X,E) - d(S,E) + d(S,D)`, which needs no search from D and none from X.
struct Flat<'a> {
    distances: &'a Distances,
    from_plr: &'a [Weight],
    /// For each way into the failure, `d(X,E) - d(S,E)`.
    entries: Vec<Offset<'a>>,
    /// For each way out of it, `d(S,E) + d(E,X)`.
    exits: Vec<Offset<'a>>,
}

/// The distances between one router or LAN and all routers, plus a constant.
struct Offset<'a> {
    /// `None` for a LAN.
    router: Option<RouterIx>,
    row: &'a [Weight],
    plus: i64,
}

/// For each router of a link, the way into the link there and the way out of it.
fn ports_of<'a>(
    distances: &'a Distances,
    underlay: &Underlay,
    link: LinkIx,
) -> (Vec<Offset<'a>>, Vec<Offset<'a>>) {
    let (mut entries, mut exits) = (Vec::new(), Vec::new());
    for &router in &underlay.network().links[link.index()].routers {
        let mut edges = distances.graph.leaving(router).iter();
        let port = edges.find(|edge| edge.link == link);
        let offset = |row, plus| Offset {
            router: Some(router),
            row,
            plus,
        };
        entries.extend(port.map(|port| offset(distances.to(router), port.weight as i64)));
        exits.push(offset(distances.from(router), 0));
    }
    (entries, exits)
}

/// The least of `offsets` for `router`. No path leads through an overloaded router.
fn least(graph: &Graph, offsets: &[Offset], router: RouterIx) -> i64 {
    let is_passable = |via: RouterIx| via == router || graph.is_transit(via);
    let passable = offsets
        .iter()
        .filter(|via| via.router.is_none_or(is_passable));
    passable
        .map(|via| via.row[router.index()] as i64 + via.plus)
        .min()
        .unwrap_or(FAR as i64)
}

/// [`ports_of`] a link. The ports of a large LAN are merged, once for all its routers.
fn ends_of<'a>(
    distances: &'a Distances,
    underlay: &Underlay,
    link: LinkIx,
) -> (Vec<Offset<'a>>, Vec<Offset<'a>>) {
    let merge = || {
        let (entries, exits) = ports_of(distances, underlay, link);
        [entries, exits].map(|ports| {
            let routers = underlay.network().router_ixs();
            Vec::from_iter(routers.map(|at| least(&distances.graph, &ports, at) as Weight))
        })
    };
    let Some([to_lan, from_lan]) = distances.of_lan(link, merge) else {
        return ports_of(distances, underlay, link);
    };
    let offset = |row| Offset {
        router: None,
        row,
        plus: 0,
    };
    (vec![offset(to_lan)], vec![offset(from_lan)])
}

impl<'a> Flat<'a> {
    fn new(distances: &'a Distances, underlay: &Underlay, plr: RouterIx, avoid: &Avoid) -> Self {
        let from_plr = distances.from(plr);
        let (mut entries, mut exits) = (Vec::new(), Vec::new());
        if let Some((link, weight)) = avoid.link {
            (entries, exits) = ends_of(distances, underlay, link);
            entries
                .iter_mut()
                .for_each(|entry| entry.plus -= weight as i64);
            exits.iter_mut().for_each(|exit| exit.plus += weight as i64);
        }
        for &router in &avoid.routers {
            let distance = from_plr[router.index()] as i64;
            let offset = |row, plus| Offset {
                router: Some(router),
                row,
                plus,
            };
            entries.push(offset(distances.to(router), -distance));
            exits.push(offset(distances.from(router), distance));
        }
        Self {
            distances,
            from_plr,
            entries,
            exits,
        }
    }

    fn in_p_space(&self, router: RouterIx) -> bool {
        let distance = self.from_plr[router.index()];
        distance < FAR && (distance as i64) < least(&self.distances.graph, &self.exits, router)
    }

    /// How much longer than the PLR's a path from `router` may be before it could meet the failure.
    fn margin(&self, router: RouterIx) -> i64 {
        least(&self.distances.graph, &self.entries, router)
    }
}

impl<'a> Spaces<'a> {
    pub fn new(underlay: &'a Underlay<'a>, plr: RouterIx, avoid: Avoid, course: Course) -> Self {
        let flat = underlay
            .flat()
            .filter(|_| course == Course::Igp)
            // The inequalities need one cost from a LAN's port to all its routers.
            .filter(|_| {
                avoid
                    .link
                    .is_none_or(|(link, _)| !underlay.is_multipoint(link))
            })
            .map(|distances| Flat::new(distances, underlay, plr, &avoid));
        Self {
            underlay,
            plr,
            avoid,
            flat,
        }
    }

    pub fn avoided_link(&self) -> Option<LinkIx> {
        self.avoid.link.map(|(link, _)| link)
    }

    pub fn allows(&self, adjacency: Adjacency) -> bool {
        self.avoid.allows(adjacency)
    }

    /// Whether every route from `from` to `to` misses the failure.
    pub fn is_clear(&self, from: RouterIx, to: RouterIx) -> bool {
        match &self.flat {
            Some(flat) => self.is_clear_given(from, to, flat.distances.from(from)[to.index()]),
            None => self.walk(from, to),
        }
    }

    /// [`is_clear`](Self::is_clear), for a caller who knows the weight of the shortest path between
    /// the two, with or without the failure.
    pub fn is_clear_given(&self, from: RouterIx, to: RouterIx, weight: Weight) -> bool {
        match &self.flat {
            Some(flat) => {
                weight < FAR
                    && (weight as i64) < flat.margin(from) + flat.from_plr[to.index()] as i64
            }
            None => self.walk(from, to),
        }
    }

    fn walk(&self, from: RouterIx, to: RouterIx) -> bool {
        let (mut open, mut seen, mut hops) = (vec![from], FxHashSet::default(), Vec::new());
        while let Some(at) = open.pop() {
            hops.clear();
            self.underlay
                .for_each_next_hop(at, to, |hop| hops.push(hop));
            if at != to && hops.is_empty() || !hops.iter().all(|&hop| self.allows(hop)) {
                return false;
            }
            open.extend(
                hops.iter()
                    .map(|hop| hop.to)
                    .filter(|&next| seen.insert(next)),
            );
        }
        true
    }

    /// For each destination, the router of the PLR's own P-space that is in the destination's
    /// Q-space and gives the shortest backup path.
    pub fn remote_alternates(
        &self,
        eligible: impl Fn(RouterIx) -> bool,
        destinations: &[RouterIx],
    ) -> Vec<Option<RouterIx>> {
        let routers = self.underlay.network().router_ixs();
        if let Some(flat) = &self.flat {
            let ends: Vec<_> = routers
                .map(|router| flat.in_p_space(router) && eligible(router))
                .collect();
            let nearest = self.search_remote(flat, &ends);
            return destinations.iter().map(|to| nearest[to.index()]).collect();
        }
        let ends: Vec<_> = routers
            .filter(|&end| eligible(end) && self.walk(self.plr, end))
            .collect();
        let weight = |from, to| self.underlay.weight(from, to);
        let best = |to| {
            let mut ends: Vec<_> = ends
                .iter()
                .filter_map(|&end| Some((weight(self.plr, end)? + weight(end, to)?, end)))
                .collect();
            ends.sort_unstable();
            ends.into_iter()
                .map(|(_, end)| end)
                .find(|&end| self.walk(end, to))
        };
        destinations.iter().copied().map(best).collect()
    }

    /// A multi-source Dijkstra search from all tunnel `ends`, shortest backup path first. A longer path passes a
    /// router again only if it has more margin left, since only then can it reach farther. So the
    /// search finds every remote LFA without one search per candidate.
    fn search_remote(&self, flat: &Flat, ends: &[bool]) -> Vec<Option<RouterIx>> {
        let graph = &flat.distances.graph;
        let mut nearest = vec![None; ends.len()];
        let mut best_margin: Vec<_> = flat
            .from_plr
            .iter()
            .map(|&distance| -(distance as i64))
            .collect();
        let mut queue = BinaryHeap::new();
        // A path through another end is no better than one that starts there.
        let onward = |at| {
            graph.leaving(at).iter().filter(move |edge| {
                !ends[edge.peer.index()] && edge.peer != self.plr && self.allows(edge.leaving(at))
            })
        };
        for end in self
            .underlay
            .network()
            .router_ixs()
            .filter(|end| ends[end.index()])
        {
            queue.extend(onward(end).map(|edge| {
                let margin = flat.margin(end) - edge.weight as i64;
                (
                    Reverse(flat.from_plr[end.index()] + edge.weight),
                    margin,
                    Reverse(end),
                    edge.peer,
                )
            }));
        }
        while let Some((Reverse(weight), margin, end, at)) = queue.pop() {
            if margin <= best_margin[at.index()] {
                continue;
            }
            best_margin[at.index()] = margin;
            nearest[at.index()].get_or_insert(end.0);
            for edge in onward(at).filter(|_| graph.is_transit(at)) {
                let margin = margin - edge.weight as i64;
                if margin > best_margin[edge.peer.index()] {
                    queue.push((Reverse(weight + edge.weight), margin, end, edge.peer));
                }
            }
        }
        nearest
    }
}
