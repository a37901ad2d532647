//! Unicast routing: the cost and the next hops from any router to any other.
//!
//! In a flat network a route is a shortest path plus the metric of the prefix. With several areas
//! or levels, `areas` selects among the advertisements as the IGP does.

mod adjacencies;
mod areas;
mod distances;
mod dominators;
mod ip;
mod no_route;
mod route_check;

use std::collections::BTreeSet;
use std::sync::OnceLock;

use adjacencies::{adjacencies_of, transit_of};
use areas::Areas;
pub(crate) use distances::Distances;
pub(crate) use dominators::{Dominators, Element};
pub use no_route::NoRoute;
pub(crate) use route_check::RouteCheck;

use crate::cuts::Cuts;
use crate::graph::{self, Adjacency, FAR, Graph, Weight};
use crate::model::{Cost, LinkIx, Network, RouterIx};

/// The routes of every router of a network. Shortest paths are computed when first needed and then
/// shared, also between threads.
#[derive(Debug)]
pub struct Underlay<'a> {
    network: &'a Network,
    /// Distances over the links of all areas together, which an explicit path may use.
    physical: Distances,
    routing: Routing,
    /// The links that have circuits.
    multipoint: BTreeSet<LinkIx>,
    cuts: OnceLock<Cuts>,
    link_cuts: OnceLock<Cuts>,
    /// By root.
    dominators: Vec<OnceLock<Dominators>>,
}

#[derive(Debug)]
enum Routing {
    /// Every route is a shortest physical path. Holds the metric of each router's prefix.
    Flat(Vec<Option<Cost>>),
    Areas(Areas),
}

impl<'a> Underlay<'a> {
    /// Prepares the graphs of `network`; no path is computed yet.
    pub fn new(network: &'a Network) -> Self {
        let len = network.routers.len();
        let members = network.areas.iter().flat_map(|area| &area.members);
        let transit = transit_of(len, members.map(|member| (member.router, member.transit)));
        let adjacencies: Vec<_> = network.areas.iter().flat_map(adjacencies_of).collect();
        let routing = match network.areas.as_slice() {
            [area]
                if area.virtual_links.is_empty()
                    && area.adverts.iter().all(|a| a.owner == a.advertiser) =>
            {
                let mut metrics = vec![None; len];
                let mut adverts = area.adverts.clone();
                adverts.sort_by_key(|advert| (advert.rank, advert.cost));
                for advert in adverts {
                    metrics[advert.owner.index()].get_or_insert(advert.cost);
                }
                Routing::Flat(metrics)
            }
            _ => Routing::Areas(Areas::new(network)),
        };
        let circuits = network.areas.iter().flat_map(|area| &area.circuits);
        Self {
            network,
            physical: Distances::new(Graph::new(transit, &adjacencies)),
            routing,
            multipoint: circuits.map(|circuit| circuit.link).collect(),
            cuts: OnceLock::new(),
            link_cuts: OnceLock::new(),
            dominators: (0..len).map(|_| OnceLock::new()).collect(),
        }
    }

    /// The network that it routes.
    pub fn network(&self) -> &'a Network {
        self.network
    }

    /// The adjacencies on which a router can send, by neighbour and then link.
    pub fn adjacencies(&self, router: RouterIx) -> impl ExactSizeIterator<Item = Adjacency> {
        self.graph()
            .leaving(router)
            .iter()
            .map(move |edge| edge.leaving(router))
    }

    /// Whether paths may pass through a router.
    pub fn is_transit(&self, router: RouterIx) -> bool {
        self.graph().is_transit(router)
    }

    /// Whether a router has drained all its ports. No tunnel ends there (RFC 7490 section 5.4).
    pub(crate) fn is_drained(&self, router: RouterIx) -> bool {
        let mut adjacencies = self.adjacencies(router);
        adjacencies.all(|hop| self.network.links[hop.link.index()].is_drained_at(router))
    }

    pub(crate) fn is_multipoint(&self, link: LinkIx) -> bool {
        self.multipoint.contains(&link)
    }

    /// The cost of sending on an adjacency.
    pub fn link_cost(&self, adjacency: Adjacency) -> Cost {
        graph::cost(self.graph().weight(adjacency))
    }

    /// The cost of the route from one router to the prefix of another, if there is one.
    pub fn cost(&self, from: RouterIx, to: RouterIx) -> Option<Cost> {
        self.weight(from, to).map(graph::cost)
    }

    /// Calls `visit` with each equal-cost next hop of that route.
    pub fn for_each_next_hop(
        &self,
        from: RouterIx,
        to: RouterIx,
        mut visit: impl FnMut(Adjacency),
    ) {
        match &self.routing {
            _ if from == to => {}
            Routing::Flat(metrics) if metrics[to.index()].is_none() => {}
            Routing::Flat(_) => self
                .physical
                .first_edges(from, to)
                .for_each(|edge| visit(edge.leaving(from))),
            Routing::Areas(areas) => {
                let mut hops = Vec::new();
                areas.route(from, to, &mut hops);
                hops.into_iter().for_each(visit);
            }
        }
    }

    /// The first of those next hops that is `usable`.
    pub(crate) fn first_next_hop(
        &self,
        from: RouterIx,
        to: RouterIx,
        usable: impl Fn(Adjacency) -> bool,
    ) -> Option<Adjacency> {
        let mut first = None;
        self.for_each_next_hop(from, to, |hop| {
            first = first.or_else(|| usable(hop).then_some(hop));
        });
        first
    }

    /// The weight of a route without the metric of the prefix at its end.
    pub(crate) fn distance(&self, from: RouterIx, to: RouterIx) -> Option<Weight> {
        let metric = self.weight(to, to).unwrap_or_default();
        match from == to {
            true => Some(0),
            false => Some(self.weight(from, to)?.saturating_sub(metric)),
        }
    }

    pub(crate) fn weight(&self, from: RouterIx, to: RouterIx) -> Option<Weight> {
        match &self.routing {
            Routing::Flat(metrics) => {
                let distance = self.physical.from(from)[to.index()];
                metrics[to.index()]
                    .filter(|_| distance < FAR)
                    .map(|metric| distance + graph::weight(metric))
            }
            Routing::Areas(areas) => areas.route(from, to, &mut Vec::new()),
        }
    }

    /// Whether the failure of the link or the far end of `hop` can leave its sender no path to `to`,
    /// and one to `other`.
    pub fn separates(&self, hop: Adjacency, to: RouterIx, other: RouterIx) -> bool {
        let tree = self.dominators(hop.from);
        let mut failures = [Element::Router(hop.to), Element::Link(hop.link)].into_iter();
        failures.any(|failed| tree.cuts_off(failed, to) && !tree.cuts_off(failed, other))
    }

    /// Whether `hop` is on a point-to-point link, and its sender has no other path to its far end.
    pub fn is_bridge(&self, hop: Adjacency) -> bool {
        self.network.links[hop.link.index()].routers.len() == 2
            && (self.dominators(hop.from)).cuts_off(Element::Link(hop.link), hop.to)
    }

    pub(crate) fn dominators(&self, root: RouterIx) -> &Dominators {
        self.dominators[root.index()]
            .get_or_init(|| Dominators::new(self.graph(), self.network.links.len(), root))
    }

    pub(crate) fn cuts(&self) -> &Cuts {
        let links_of = |at| {
            self.adjacencies(at)
                .map(|adjacency| (adjacency.to, adjacency.link))
        };
        self.cuts
            .get_or_init(|| Cuts::new(self.graph().len(), self.network.router_ixs(), links_of))
    }

    /// Whether the failure of `link` disconnects `a` from `b`.
    pub(crate) fn depends_on(&self, link: LinkIx, a: RouterIx, b: RouterIx) -> bool {
        let len = self.network.routers.len();
        let cuts = self.link_cuts.get_or_init(|| {
            let links = self.network.links.iter().map(|link| &link.routers[..]);
            Cuts::with_link_nodes(len, &Vec::from_iter(links))
        });
        let node = RouterIx::new(len + link.index());
        cuts.side(node, a) != cuts.side(node, b)
    }

    /// Whether `failed` disconnects `a` from `b`, even if overloaded routers carried transit traffic.
    pub(crate) fn splits(&self, failed: Element, a: RouterIx, b: RouterIx) -> bool {
        match failed {
            Element::Router(dead) if dead == a || dead == b => true,
            Element::Router(dead) => self.cuts().side(dead, a) != self.cuts().side(dead, b),
            Element::Link(link) => self.depends_on(link, a, b),
        }
    }

    pub(crate) fn graph(&self) -> &Graph {
        &self.physical.graph
    }

    /// The distances that every route follows in a flat network; `None` if there are areas.
    pub(crate) fn flat(&self) -> Option<&Distances> {
        matches!(self.routing, Routing::Flat(_)).then_some(&self.physical)
    }
}
