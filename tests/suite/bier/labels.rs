//! Tunnel labels: which are derived, and how many a path takes.

use bierguard::input::{find_router, topology};
use bierguard::spf::{LabelPlan, Underlay};
use serde_json::json;

use super::cases::{network, on};
use crate::common::{fixture, run};

/// Every node label and adjacency label among the routers A to E, by name.
fn labels_of(toml: &str) -> Vec<(String, String)> {
    let network = topology::parse(toml).unwrap();
    let underlay = Underlay::new(&network);
    let plan = LabelPlan::new(&underlay);
    let routers = ["A", "B", "C", "D", "E"].map(|name| find_router(&network, name).unwrap());
    let mut labels = Vec::new();
    for at in routers {
        for to in routers {
            let key = format!("{} to {}", network.name(at), network.name(to));
            labels.push((key, format!("{:?}", plan.node(at, to))));
        }
        for hop in underlay.adjacencies(at) {
            let key = format!("{} next hop {}", network.name(at), network.name(hop.to));
            labels.push((key, format!("{:?}", plan.stack(&underlay, &[hop, hop]))));
        }
    }
    labels
}

#[test]
fn a_new_router_or_link_moves_no_derived_label() {
    let ring = network("AB BC CD DE EA", &[]);
    let before = labels_of(&ring);
    assert_eq!(before.len(), 35);
    let leaf = "[[router]]\nname = 'X'\n[[link]]\nbetween = ['X', 'C']\n";
    let changed = [
        network("AB BC CD DE EA AF", &[]),
        network("AB BC CD DE EA AC BD", &[]),
        ring.replacen("[[router]]", &format!("{leaf}[[router]]"), 1),
    ];
    for toml in changed {
        let after = labels_of(&toml);
        for label in &before {
            assert!(after.contains(label), "{label:?} moved in\n{toml}");
        }
    }
}

/// Routers of different releases must agree. The values are FNV-1a of "B\0" and "C\0\0", by
/// docs/protection.md.
#[test]
fn derived_labels_are_those_of_the_manual() {
    let labels = labels_of(&network("AB BC CD DE EA", &[]));
    let label = |key: &str| &labels.iter().find(|(name, _)| name == key).unwrap().1;
    assert_eq!(label("A to B"), "Some(Label(694047))");
    assert_eq!(label("B next hop C"), "[Label(621210)]");
}

#[test]
fn parallel_links_take_no_more_labels_than_single_ones() {
    let file = fixture("cases/deep-stack-parallel-links.toml");
    let args = ["--from", "R0", "--to", "R2", "--fail", "node:R1", "--json"];
    let trace = run(&[&["trace", file.as_str()], &args[..]].concat()).json();
    assert_eq!(trace["delivered"], json!({"R2": 1}));
    let hops = trace["hops"].as_array().unwrap().iter();
    let deepest = hops
        .map(|hop| hop["labels"].as_array().unwrap().len())
        .max();
    assert!(deepest <= Some(2), "{deepest:?}");
}

/// The only other way to B is the link E-B. It is on no shortest path, so it takes an adjacency label.
#[test]
fn a_backup_that_needs_more_labels_than_the_msd_is_not_made() {
    let toml = network("AB AC CD DE EB:50 AE", &[]);
    let toml = toml.replace("name = 'A'", "name = 'A'\nmax-labels = 1");
    let bift = on(&toml, "bift --router A --json").json();
    let to_b = &bift["entries"][0]["next_hops"][0];
    assert_eq!(to_b["backup"], json!(null));
    assert_eq!(to_b["reason"], "no-steering");

    let toml = toml.replace("max-labels = 1", "max-labels = 2");
    let trace = on(&toml, "trace --from A --to B --fail link:A,B --json").json();
    assert_eq!(trace["delivered"], json!({"B": 1}));
}
