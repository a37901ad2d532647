//! How many copies of one packet a repair puts on a link.

use std::collections::BTreeMap;

use bierguard::input::graph;
use bierguard::sim::Failure;
use bierguard::spf::Protection;
use bierguard::spf::model::Network;
use serde_json::json;

use super::cases::{network, on};
use crate::common::shared;
use crate::networks::simulate;

/// Each router sends to all while each of its neighbours is dead. The mean of the copies on the busiest link.
pub fn mean_copies(network: &Network, protection: Protection) -> f64 {
    simulate(network, protection, |simulation| {
        let (domain, mut busiest) = (simulation.domain(), Vec::new());
        for from in network.router_ixs() {
            let flow = simulation.flow_to(from, domain.receivers(), &Default::default());
            for hop in domain.underlay().adjacencies(from) {
                let (trace, mut load) = (
                    simulation.trace(&flow, &[Failure::Router(hop.to)]),
                    BTreeMap::new(),
                );
                for hop in &trace.hops {
                    *load.entry((hop.adjacency, hop.si)).or_insert(0) += 1;
                }
                if trace.hops.iter().any(|hop| hop.repairs.is_some()) {
                    busiest.extend(load.into_values().max());
                }
            }
        }
        f64::from(busiest.iter().sum::<u32>()) / busiest.len() as f64
    })
}

/// A network of `../shared` as BIER.
pub fn real(name: &str) -> Option<Network> {
    let file = std::fs::read_to_string(shared(&format!("topologies/real/{name}.json"))?).unwrap();
    Some(graph::parse(&file, &Default::default()).unwrap())
}

#[test]
fn a_neighbours_own_bit_joins_another_copy_under_the_marker() {
    let toml = network("AB AC BC", &[]);
    let sent = |flags: &str| {
        let trace = on(
            &toml,
            &format!("trace --json --from A --to B,C --fail {flags}"),
        )
        .json();
        let hops = trace["hops"].as_array().unwrap().iter();
        json!(Vec::from_iter(
            hops.map(|hop| json!([hop["to"], hop["bits"]]))
        ))
    };
    assert_eq!(sent("link:A,B"), json!([["C", [2, 3, 64]], ["B", [2, 64]]]));
    // C has lost B too, and does not send its bit back.
    assert_eq!(sent("node:B"), json!([["C", [2, 3, 64]]]));
    let apart = json!([["C", [2]], ["C", [3]]]);
    assert_eq!(sent("node:B --separate-copies"), apart);
    // A plain router would drop the marker.
    assert!(!sent("node:B --repairing A,B").to_string().contains("64"));
}

#[test]
fn germany50_has_fewer_than_two_copies_on_the_busiest_link() {
    let Some(network) = real("sndlib-germany50") else {
        return;
    };
    let mut protection = Protection::default();
    assert!(mean_copies(&network, protection) <= 1.9);
    protection.separate_copies = true;
    assert!(mean_copies(&network, protection) > 2.3);
}
