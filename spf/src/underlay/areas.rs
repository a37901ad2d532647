//! Route selection in a network of several areas or levels.

use super::adjacencies::{adjacencies_of, transit_of};
use super::distances::Distances;
use crate::graph::{self, Adjacency, FAR, Graph, Weight};
use crate::model::{Advert, Area, AreaIx, LinkIx, Network, RouterIx};

/// The areas of a network, each with its own shortest paths.
#[derive(Debug)]
pub(super) struct Areas {
    scopes: Vec<Scope>,
    /// For each router, the areas that it is in.
    memberships: Vec<Vec<Membership>>,
    /// Link indexes from this one up stand for virtual links.
    physical_links: usize,
}

/// One area. Its graph numbers the routers by their position in `routers`, so that many small
/// areas take no more memory than one large one.
#[derive(Debug)]
struct Scope {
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

/// A way to a prefix: through one area to one advertiser.
#[derive(Clone, Copy, Debug)]
struct Exit {
    member: Membership,
    advertiser: RouterIx,
    rank: u8,
    weight: Weight,
}

impl Scope {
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
        let scopes: Vec<_> = network
            .areas
            .iter()
            .map(|area| Scope::new(area, physical_links))
            .collect();
        let mut memberships = vec![Vec::new(); network.routers.len()];
        for (at, (area, scope)) in network.areas.iter().zip(&scopes).enumerate() {
            for member in &area.members {
                memberships[member.router.index()].extend(scope.local(member.router).map(
                    |local| Membership {
                        area: AreaIx::new(at),
                        local,
                        uses_summaries: member.uses_summaries,
                    },
                ));
            }
        }
        Self {
            scopes,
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
        let counts = |exit: &Exit| {
            exit.member.uses_summaries
                || self.router_at(exit) == to && (exit.rank == 0 || lacks_backbone)
        };
        let (mut exits, ignored): (Vec<_>, Vec<_>) = (memberships.iter())
            .flat_map(|&member| self.exits(member, to))
            .partition(counts);
        let best = exits.iter().map(|exit| (exit.rank, exit.weight)).min()?;
        exits.retain(|exit| (exit.rank, exit.weight) == best);

        // RFC 2328 section 16.3: a transit area may offer a better way along a backbone route.
        let carries = |area, exit: &Exit| {
            self.scopes[exit.member.area.index()]
                .through
                .contains(&area)
        };
        let shortcuts: Vec<_> = ignored
            .into_iter()
            .filter(|shortcut| exits.iter().any(|exit| carries(shortcut.member.area, exit)))
            .collect();
        exits.extend(shortcuts);
        let weight = exits.iter().map(|exit| exit.weight).min()?;

        for exit in exits.iter().filter(|exit| exit.weight == weight) {
            self.first_hops(exit.member.area, from, self.router_at(exit), true, hops);
        }
        hops.sort_unstable();
        hops.dedup();
        // A virtual link whose transit area has come apart gives no next hop, and so no route.
        (from == to || !hops.is_empty()).then_some(weight)
    }

    fn router_at(&self, exit: &Exit) -> RouterIx {
        self.scopes[exit.member.area.index()].routers[exit.advertiser.index()]
    }

    fn exits(&self, member: Membership, owner: RouterIx) -> impl Iterator<Item = Exit> {
        let scope = &self.scopes[member.area.index()];
        let first = scope
            .adverts
            .partition_point(|(advert, _)| advert.owner < owner);
        let adverts = scope.adverts[first..]
            .iter()
            .take_while(move |(advert, _)| advert.owner == owner);
        adverts.filter_map(move |&(advert, advertiser)| {
            let distance = scope.distances.from(member.local)[advertiser.index()];
            // A border router does not follow its own summary, nor one that cannot be passed through.
            let usable = advert.advertiser == owner
                || advertiser != member.local && scope.distances.graph.is_transit(advertiser);
            let weight = distance + graph::weight(advert.cost);
            (usable && distance < FAR).then_some(Exit {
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
        let scope = &self.scopes[area.index()];
        let (Some(start), Some(end)) = (scope.local(from), scope.local(to)) else {
            return;
        };
        let mut virtual_hops = Vec::new();
        for edge in scope.distances.first_edges(start, end) {
            let peer = scope.routers[edge.peer.index()];
            match edge.link.index().checked_sub(self.physical_links) {
                None => hops.push(Adjacency {
                    from,
                    to: peer,
                    link: edge.link,
                }),
                Some(at) if follow_virtual => {
                    let transit = &self.scopes[scope.through[at].index()];
                    if let (Some(near), Some(far)) = (transit.local(from), transit.local(peer)) {
                        let distance = transit.distances.from(near)[far.index()];
                        virtual_hops.push((peer, distance, scope.through[at]));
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
