//! The edges and transit flags from which the graph of an area is built.

use std::collections::BTreeSet;

use crate::graph::{self, Adjacency, Weight};
use crate::model::{Area, Circuit, RouterIx};

/// A router carries transit traffic if it does in any of its areas.
pub(super) fn transit_of(len: usize, members: impl Iterator<Item = (RouterIx, bool)>) -> Vec<bool> {
    let mut transit = vec![false; len];
    members.for_each(|(router, carries)| transit[router.index()] |= carries);
    transit
}

/// One adjacency for every ordered pair of routers on a link. A LAN thus needs no pseudonode, which
/// a path could end on or mistake for a router. A point-to-multipoint LAN has only its circuits.
pub(super) fn adjacencies_of(area: &Area) -> Vec<(Adjacency, Weight)> {
    let mut ports = area.attachments.clone();
    let multipoint = BTreeSet::from_iter(area.circuits.iter().map(|circuit| circuit.link));
    ports.retain(|port| !multipoint.contains(&port.link));
    ports.sort_by_key(|port| port.link);
    let circuits = area.circuits.iter().filter_map(|circuit| {
        let Circuit {
            link,
            from,
            to,
            cost,
        } = *circuit;
        Some((Adjacency { from, to, link }, graph::link_weight(cost?)))
    });
    let mut adjacencies = Vec::from_iter(circuits);
    for link in ports.chunk_by(|a, b| a.link == b.link) {
        for (near, cost) in link.iter().filter_map(|port| Some((port, port.cost?))) {
            adjacencies.extend(
                link.iter()
                    .filter(|far| far.router != near.router)
                    .map(|far| {
                        (
                            Adjacency {
                                from: near.router,
                                to: far.router,
                                link: near.link,
                            },
                            graph::link_weight(cost),
                        )
                    }),
            );
        }
    }
    adjacencies
}
