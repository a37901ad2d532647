//! The graph that a plan is made on: the BFRs, their links, and tunnels across other routers.

use std::collections::BTreeSet;

use petgraph::unionfind::UnionFind;

use crate::graph::{self, Adjacency, Graph, Weight};
use crate::model::{LinkIx, Network, RouterIx, SubDomain};
use crate::underlay::Underlay;

/// The link index that marks an edge as a tunnel.
pub(super) fn tunnel_link() -> LinkIx {
    LinkIx::new(u32::MAX as usize)
}

/// The BFRs of the sub-domain that is being planned, and which of them must stay together.
pub(super) struct BfrGraph<'a> {
    pub underlay: &'a Underlay<'a>,
    pub source: &'a SubDomain,
    /// The links between BFRs that work both ways, and tunnels across routers that are no BFRs.
    pub graph: Graph,
    /// The LANs that would close a cycle of LANs. With one bit per receiver, a router on two LANs
    /// of the cycle would get the packet twice (RFC 9262 section 5.1.4). So each pair of routers on
    /// these LANs gets a bit of its own.
    pub per_pair_lans: BTreeSet<LinkIx>,
    is_bfer: Vec<bool>,
    /// By router: its backup egress.
    pub backups: Vec<Option<RouterIx>>,
    /// A subset with a backup egress keeps a bit free for the marker that says that it is served.
    pub keeps_served_marker: bool,
    /// The groups of routers that backup egress relations join. A group must share a subset.
    /// `group_of` gives each router's position here; the other positions are empty.
    groups: Vec<Vec<RouterIx>>,
    group_of: Vec<usize>,
}

impl<'a> BfrGraph<'a> {
    pub fn new(underlay: &'a Underlay<'a>, source: &'a SubDomain) -> Self {
        let network = underlay.network();
        let len = network.routers.len();
        let (mut is_bfr, mut is_bfer) = (vec![false; len], vec![false; len]);
        let mut owners = rustc_hash::FxHashMap::default();
        for bfr in &source.bfrs {
            (is_bfr[bfr.router.index()], is_bfer[bfr.router.index()]) =
                (true, bfr.bfr_id.is_some());
            owners.extend(bfr.bfr_id.map(|id| (id, bfr.router)));
        }
        for adjacency in source
            .adjacencies
            .iter()
            .filter(|adjacency| adjacency.action.forwards().is_empty())
        {
            is_bfer[adjacency.router.index()] = true;
        }

        let (mut backups, mut together) = (vec![None; len], UnionFind::new(len));
        for bfr in source.bfrs.iter().filter(|bfr| is_bfer[bfr.router.index()]) {
            if let Some(&backup) = bfr
                .backup_egress
                .and_then(|id| owners.get(&id))
                .filter(|&&backup| backup != bfr.router)
            {
                backups[bfr.router.index()] = Some(backup);
                together.union(bfr.router.index(), backup.index());
            }
        }
        let group_of = together.into_labeling();
        let mut groups = vec![Vec::new(); len];
        network
            .router_ixs()
            .for_each(|router| groups[group_of[router.index()]].push(router));

        let physical = underlay.graph();
        let is_usable = |a: &Adjacency| {
            is_bfr[a.from.index()]
                && is_bfr[a.to.index()]
                && physical
                    .position(Adjacency {
                        from: a.to,
                        to: a.from,
                        ..*a
                    })
                    .is_some()
        };
        let links = network
            .router_ixs()
            .flat_map(|router| underlay.adjacencies(router))
            .filter(is_usable);
        let edges: Vec<_> = links
            .map(|adjacency| (adjacency, physical.weight(adjacency)))
            .chain(tunnels(underlay, &is_bfr))
            .collect();
        let graph = Graph::new(
            network
                .router_ixs()
                .map(|router| underlay.is_transit(router))
                .collect(),
            &edges,
        );
        Self {
            underlay,
            source,
            graph,
            per_pair_lans: per_pair_lans(network),
            is_bfer,
            backups,
            keeps_served_marker: true,
            groups,
            group_of,
        }
    }

    pub fn is_bfer(&self, router: RouterIx) -> bool {
        self.is_bfer[router.index()]
    }

    pub fn bfers(&self) -> impl Iterator<Item = RouterIx> {
        self.underlay
            .network()
            .router_ixs()
            .filter(|&router| self.is_bfer(router))
    }

    /// A router with the egress routers that it backs up or is backed up by, however indirectly.
    pub fn group(&self, router: RouterIx) -> &[RouterIx] {
        &self.groups[self.group_of[router.index()]]
    }
}

/// Finds the LANs that close a cycle, by union-find over the routers of the LANs before them.
fn per_pair_lans(network: &Network) -> BTreeSet<LinkIx> {
    let (mut clusters, mut paired) = (UnionFind::new(network.routers.len()), BTreeSet::new());
    for (at, lan) in network
        .links
        .iter()
        .enumerate()
        .filter(|(_, link)| link.routers.len() > 2)
    {
        let distinct: BTreeSet<_> = lan
            .routers
            .iter()
            .map(|router| clusters.find_mut(router.index()))
            .collect();
        if distinct.len() < lan.routers.len() {
            paired.insert(LinkIx::new(at));
        } else {
            lan.routers
                .iter()
                .for_each(|router| _ = clusters.union(lan.routers[0].index(), router.index()));
        }
    }
    paired
}

/// For each connected group of transit routers that are no BFRs, a star of tunnels among the BFRs
/// next to it. The hub is a BFR that carries transit traffic, if there is one.
fn tunnels(underlay: &Underlay, is_bfr: &[bool]) -> Vec<(Adjacency, Weight)> {
    let is_transit_non_bfr =
        |router: RouterIx| !is_bfr[router.index()] && underlay.is_transit(router);
    let non_bfr_adjacencies = || {
        underlay
            .network()
            .router_ixs()
            .filter(|&router| is_transit_non_bfr(router))
            .flat_map(|router| underlay.adjacencies(router))
    };
    let mut islands = UnionFind::new(is_bfr.len());
    non_bfr_adjacencies()
        .filter(|hop| is_transit_non_bfr(hop.to))
        .for_each(|hop| _ = islands.union(hop.from.index(), hop.to.index()));
    let borders: BTreeSet<_> = non_bfr_adjacencies()
        .filter(|hop| is_bfr[hop.to.index()])
        .map(|hop| {
            (
                islands.find(hop.from.index()),
                !underlay.is_transit(hop.to),
                hop.to,
            )
        })
        .collect();
    let mut tunnels = Vec::new();
    for border in Vec::from_iter(borders).chunk_by(|a, b| a.0 == b.0) {
        let hub = border[0].2;
        for &(.., spoke) in &border[1..] {
            let weight = underlay
                .weight(hub, spoke)
                .filter(|_| underlay.weight(spoke, hub).is_some());
            let both_ways = [(hub, spoke), (spoke, hub)].map(|(from, to)| {
                Some((
                    Adjacency {
                        from,
                        to,
                        link: tunnel_link(),
                    },
                    weight? + graph::link_weight(0),
                ))
            });
            tunnels.extend(both_ways.into_iter().flatten());
        }
    }
    tunnels
}
