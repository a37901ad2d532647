//! Routes to a BFR-prefix that are no internal host routes: ranges, defaults and external routes.
//!
//! A BFR needs two things of a BFR-prefix: a route, and the BIER sub-TLV that gives its BFR-id
//! (RFC 8279 section 6.3). So such a route counts only in an area that learns the sub-TLV.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::routers::RouterIndex;
use crate::advertisements::{Aggregate, Origin, RouteType, Scope, Topology};
use bierguard_spf::model::{Advert, Cost, Network, RouterIx};

/// These routes rank after every host route.
const FIRST_RANK: u8 = 8;
/// Prefixes times covering routes can be far more than the database holds, so there is a limit.
const MAX_ADVERTS: usize = 1 << 21;

/// Routes by prefix, for a longest match.
#[derive(Default)]
struct Table {
    routes: HashMap<IpNet, Vec<(Origin, Aggregate)>>,
    lengths: BTreeSet<u8>,
}

impl Table {
    fn new(routes: impl Iterator<Item = (Origin, Aggregate)>, topology: Topology) -> Self {
        let mut table = Self::default();
        for (origin, route) in routes.filter(|(_, route)| route.topology == topology) {
            table.lengths.insert(route.prefix.prefix_len());
            table
                .routes
                .entry(route.prefix)
                .or_default()
                .push((origin, route));
        }
        table
    }

    fn covering(&self, host: IpNet) -> impl Iterator<Item = &(Origin, Aggregate)> {
        let lengths = self.lengths.iter();
        let prefixes = lengths.filter_map(move |&len| IpNet::new(host.addr(), len).ok());
        prefixes
            .filter_map(|net| self.routes.get(&net.trunc()))
            .flatten()
    }
}

/// One route that covers a host prefix, as an area sees it.
#[derive(Clone, Copy)]
pub(super) struct Cover {
    pub route: Aggregate,
    /// The router of the area that it leads to.
    advertiser: Origin,
    /// From there to a boundary router in another area.
    beyond: u32,
}

impl Cover {
    /// The lowest wins, whatever the distance (RFC 2328 sections 11.1 and 16.4).
    fn preference(&self) -> (Reverse<u8>, RouteType, u32) {
        let Aggregate {
            prefix, cost, kind, ..
        } = self.route;
        let type_2_cost = if kind == RouteType::ExternalType2 {
            cost
        } else {
            0
        };
        (Reverse(prefix.prefix_len()), kind, type_2_cost)
    }
}

struct AreaRoutes {
    table: Table,
    /// For each boundary router: the routers that lead to it, and their costs from there.
    boundaries: HashMap<Origin, Vec<(Origin, u32)>>,
}

/// These routes, in one topology.
pub(super) struct Aggregates {
    areas: Vec<AreaRoutes>,
    externals: Table,
}

impl Aggregates {
    pub fn new(router_index: &RouterIndex, topology: Topology) -> Self {
        let advertisements = router_index.advertisements;
        let area = |scope: &Scope| {
            let mut boundaries = HashMap::<_, Vec<_>>::default();
            for (&origin, node) in &scope.nodes {
                let itself = node.is_boundary.then_some((origin, 0));
                for &(boundary, cost) in node.boundary_summaries.iter().chain(&itself) {
                    boundaries.entry(boundary).or_default().push((origin, cost));
                }
            }
            let nodes = scope.nodes.iter();
            let routes =
                nodes.flat_map(|(&origin, node)| node.aggregates.iter().map(move |&r| (origin, r)));
            let table = Table::new(routes, topology);
            AreaRoutes { table, boundaries }
        };
        Self {
            areas: advertisements.scopes.iter().map(area).collect(),
            externals: Table::new(advertisements.externals.iter().copied(), topology),
        }
    }

    fn covers(&self, area: usize, host: IpNet) -> impl Iterator<Item = Cover> {
        let AreaRoutes { table, boundaries } = &self.areas[area];
        let cover = |route, (advertiser, beyond)| Cover {
            route,
            advertiser,
            beyond,
        };
        let external = self
            .externals
            .covering(host)
            .flat_map(move |&(boundary, route)| {
                let ways = boundaries.get(&boundary).into_iter().flatten();
                ways.map(move |&way| cover(route, way))
            });
        let internal = table
            .covering(host)
            .map(move |&(origin, route)| cover(route, (origin, 0)));
        internal.chain(external)
    }

    /// The longest match for a host prefix in an area.
    pub fn best(&self, area: usize, host: IpNet) -> Option<Cover> {
        self.covers(area, host).min_by_key(Cover::preference)
    }

    /// Adds adverts for the BFR-prefixes that an area learns BIER of, but has no host route to.
    pub fn follow(
        &self,
        router_index: &RouterIndex,
        unrouted: &[(usize, RouterIx, IpNet)],
        network: &mut Network,
    ) {
        let mut found = BTreeMap::<RouterIx, Vec<(usize, Cover)>>::new();
        let mut room = MAX_ADVERTS;
        for &(area, owner, prefix) in unrouted {
            let scope = &router_index.advertisements.scopes[area];
            let origin = router_index
                .is_known(owner)
                .then(|| router_index.origin(owner));
            // In its own area, only a router's own subnet leads to it.
            let home = origin.filter(|origin| scope.nodes.contains_key(origin));
            let covers = self.covers(area, prefix).filter(|cover| {
                home.is_none_or(|home| {
                    cover.advertiser == home && cover.route.kind == RouteType::IntraArea
                })
            });
            let all = found.entry(owner).or_default();
            all.extend(
                covers
                    .take(room)
                    .map(|cover| (area, cover))
                    .inspect(|_| room -= 1),
            );
        }
        for (owner, mut covers) in found {
            covers.sort_by_key(|(_, cover)| cover.preference());
            let ranks = (FIRST_RANK..u8::MAX).chain(std::iter::repeat(u8::MAX));
            for (equal, rank) in covers
                .chunk_by(|a, b| a.1.preference() == b.1.preference())
                .zip(ranks)
            {
                for &(area, cover) in equal {
                    let advert = router_index
                        .index(cover.advertiser)
                        .map(|advertiser| Advert {
                            owner,
                            advertiser,
                            cost: Cost::from(cover.beyond) + Cost::from(cover.route.cost),
                            rank: if advertiser == owner && cover.route.kind == RouteType::IntraArea
                            {
                                0
                            } else {
                                rank
                            },
                        });
                    network.areas[area].adverts.extend(advert);
                }
            }
        }
    }
}

/// Each area with the routers whose BIER it learns but to whose prefix it has no advert.
pub(super) fn unrouted(
    router_index: &RouterIndex,
    network: &Network,
) -> Vec<(usize, RouterIx, IpNet)> {
    let advertisements = router_index.advertisements;
    let routers = network.router_ixs().zip(&network.routers);
    let owners = HashMap::from_iter(routers.filter_map(|(ix, router)| Some((router.prefix?, ix))));
    let mut unrouted = Vec::new();
    for (position, (scope, area)) in advertisements.scopes.iter().zip(&network.areas).enumerate() {
        let mut seen = HashSet::from_iter(area.adverts.iter().map(|advert| advert.owner));
        let adverts = scope.nodes.values().flat_map(|node| &node.bier_adverts);
        let everywhere = scope
            .takes_externals()
            .then_some(&advertisements.flooded_everywhere);
        for &prefix in adverts
            .map(|advert| &advert.prefix)
            .chain(everywhere.into_iter().flatten())
        {
            if let Some(&owner) = owners.get(&prefix)
                && unrouted.len() < MAX_ADVERTS
                && seen.insert(owner)
            {
                unrouted.push((position, owner, prefix));
            }
        }
    }
    unrouted
}
