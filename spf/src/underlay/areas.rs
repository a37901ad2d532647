//! Route selection in a network of several areas or levels.
//!
//! Each area has its own shortest paths. A router's candidate routes to a prefix are the adverts
//! for it in the router's areas, each at the distance to the advertiser plus the advertised metric.
//! The lowest rank (route type) wins, then the lowest cost. An OSPF transit area may then shorten a
//! backbone route, and a first hop over a virtual link is resolved in its transit area.

use super::adjacencies::{adjacencies_of, transit_of};
use super::distances::Distances;
use crate::graph::{self, Adjacency, FAR, Graph, Weight};
use crate::model::{Advert, Area, AreaIx, LinkIx, Network, RouterIx};

/// The areas of a network, each with its own shortest paths.
#[derive(Debug)]
pub(super) struct Areas {
    graphs: Vec<AreaGraph>,
    /// For each router, the areas that it is in.
    memberships: Vec<Vec<Membership>>,
    /// Link indexes from this one up stand for virtual links.
    physical_links: usize,
}

/// One area. Its graph numbers the routers by their position in `routers`, so that many small
/// areas take no more memory than one large one.
#[derive(Debug)]
struct AreaGraph {
    routers: Vec<RouterIx>,
    distances: Distances,
    /// By owner, with the advertiser numbered locally.
    adverts: Vec<(Advert, RouterIx)>,
    /// The transit area of each virtual link.
    through: Vec<AreaIx>,
}

#[derive(Clone, Copy, Debug)]
struct Membership {
    area: AreaIx,
    local: RouterIx,
    uses_summaries: bool,
}

/// A candidate route to a prefix: through one area to one advertiser.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    member: Membership,
    advertiser: RouterIx,
    rank: u8,
    weight: Weight,
}

impl AreaGraph {
    fn new(area: &Area, physical_links: usize) -> Self {
        let mut routers: Vec<_> = area.members.iter().map(|member| member.router).collect();
        routers.sort_unstable();
        routers.dedup();
        let local = |router| routers.binary_search(&router).ok().map(RouterIx::new);
        let virtual_links = area.virtual_links.iter().enumerate().map(|(at, link)| {
            let adjacency = Adjacency {
                from: link.from,
                to: link.to,
                link: LinkIx::new(physical_links + at),
            };
            (adjacency, graph::link_weight(link.cost))
        });
        let adjacencies: Vec<_> = adjacencies_of(area)
            .into_iter()
            .chain(virtual_links)
            .filter_map(|(a, weight)| {
                Some((
                    Adjacency {
                        from: local(a.from)?,
                        to: local(a.to)?,
                        ..a
                    },
                    weight,
                ))
            })
            .collect();
        let transit = transit_of(
            routers.len(),
            area.members
                .iter()
                .filter_map(|m| Some((local(m.router)?, m.transit))),
        );
        let mut adverts: Vec<_> = area
            .adverts
            .iter()
            .filter_map(|&advert| Some((advert, local(advert.advertiser)?)))
            .collect();
        adverts.sort_by_key(|(advert, _)| advert.owner);
        Self {
            distances: Distances::new(Graph::new(transit, &adjacencies)),
            adverts,
            through: area.virtual_links.iter().map(|link| link.through).collect(),
            routers,
        }
    }

    fn local(&self, router: RouterIx) -> Option<RouterIx> {
        self.routers.binary_search(&router).ok().map(RouterIx::new)
    }
}

impl Areas {
    pub fn new(network: &Network) -> Self {
        let physical_links = network.links.len();
        let graphs: Vec<_> = network
            .areas
            .iter()
            .map(|area| AreaGraph::new(area, physical_links))
            .collect();
        let mut memberships = vec![Vec::new(); network.routers.len()];
        for (at, (area, area_graph)) in network.areas.iter().zip(&graphs).enumerate() {
            for member in &area.members {
                memberships[member.router.index()].extend(area_graph.local(member.router).map(
                    |local| Membership {
                        area: AreaIx::new(at),
                        local,
                        uses_summaries: member.uses_summaries,
                    },
                ));
            }
        }
        Self {
            graphs,
            memberships,
            physical_links,
        }
    }

    /// The weight of the route to the prefix of `to`. Its next hops are added to `hops`.
    pub fn route(&self, from: RouterIx, to: RouterIx, hops: &mut Vec<Adjacency>) -> Option<Weight> {
        let memberships = &self.memberships[from.index()];
        // A border router takes only the backbone's summaries (RFC 2328 section 16.2). Where the
        // backbone is not known, another's summary of its own prefix stands in for them.
        let lacks_backbone = memberships.iter().all(|member| !member.uses_summaries);
        let is_eligible = |candidate: &Candidate| {
            candidate.member.uses_summaries
                || self.advertiser_of(candidate) == to && (candidate.rank == 0 || lacks_backbone)
        };
        let (mut candidates, ignored): (Vec<_>, Vec<_>) = (memberships.iter())
            .flat_map(|&member| self.candidates(member, to))
            .partition(is_eligible);
        let best = candidates
            .iter()
            .map(|candidate| (candidate.rank, candidate.weight))
            .min()?;
        candidates.retain(|candidate| (candidate.rank, candidate.weight) == best);

        // RFC 2328 section 16.3: a transit area may offer a better way along a backbone route.
        let is_transit_area_of = |area, candidate: &Candidate| {
            self.graphs[candidate.member.area.index()]
                .through
                .contains(&area)
        };
        let shortcuts: Vec<_> = ignored
            .into_iter()
            .filter(|shortcut| {
                candidates
                    .iter()
                    .any(|candidate| is_transit_area_of(shortcut.member.area, candidate))
            })
            .collect();
        candidates.extend(shortcuts);
        let weight = candidates.iter().map(|candidate| candidate.weight).min()?;

        for candidate in candidates
            .iter()
            .filter(|candidate| candidate.weight == weight)
        {
            self.first_hops(
                candidate.member.area,
                from,
                self.advertiser_of(candidate),
                true,
                hops,
            );
        }
        hops.sort_unstable();
        hops.dedup();
        // A virtual link whose transit area has come apart gives no next hop, and so no route.
        (from == to || !hops.is_empty()).then_some(weight)
    }

    fn advertiser_of(&self, candidate: &Candidate) -> RouterIx {
        self.graphs[candidate.member.area.index()].routers[candidate.advertiser.index()]
    }

    fn candidates(&self, member: Membership, owner: RouterIx) -> impl Iterator<Item = Candidate> {
        let area_graph = &self.graphs[member.area.index()];
        let first = area_graph
            .adverts
            .partition_point(|(advert, _)| advert.owner < owner);
        let adverts = area_graph.adverts[first..]
            .iter()
            .take_while(move |(advert, _)| advert.owner == owner);
        adverts.filter_map(move |&(advert, advertiser)| {
            let distance = area_graph.distances.from(member.local)[advertiser.index()];
            // A border router ignores its own summary, and those of routers that carry no transit
            // traffic.
            let usable = advert.advertiser == owner
                || advertiser != member.local && area_graph.distances.graph.is_transit(advertiser);
            let weight = distance + graph::weight(advert.cost);
            (usable && distance < FAR).then_some(Candidate {
                member,
                advertiser,
                rank: advert.rank,
                weight,
            })
        })
    }

    fn first_hops(
        &self,
        area: AreaIx,
        from: RouterIx,
        to: RouterIx,
        follow_virtual: bool,
        hops: &mut Vec<Adjacency>,
    ) {
        let area_graph = &self.graphs[area.index()];
        let (Some(start), Some(end)) = (area_graph.local(from), area_graph.local(to)) else {
            return;
        };
        let mut virtual_hops = Vec::new();
        for edge in area_graph.distances.first_edges(start, end) {
            let peer = area_graph.routers[edge.peer.index()];
            match edge.link.index().checked_sub(self.physical_links) {
                None => hops.push(Adjacency {
                    from,
                    to: peer,
                    link: edge.link,
                }),
                Some(at) if follow_virtual => {
                    let transit = &self.graphs[area_graph.through[at].index()];
                    if let (Some(near), Some(far)) = (transit.local(from), transit.local(peer)) {
                        let distance = transit.distances.from(near)[far.index()];
                        virtual_hops.push((peer, distance, area_graph.through[at]));
                    }
                }
                Some(_) => {}
            }
        }
        // Of several transit areas that lead to one peer, the shortest count.
        virtual_hops.sort_unstable();
        for to_peer in virtual_hops.chunk_by(|a, b| a.0 == b.0) {
            for &(peer, _, through) in to_peer.iter().take_while(|hop| hop.1 == to_peer[0].1) {
                self.first_hops(through, from, peer, false, hops);
            }
        }
    }
}
