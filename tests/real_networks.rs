//! `exact` keeps the promise on real networks, in BIER and in their BIER-TE plans.
//!
//! A binary of its own, so that CI can run the large networks optimised without building the rest so.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code)]
#[path = "suite/common.rs"]
mod common;

use common::{run, shared};

/// Verifies a network as BIER, and as BIER-TE at each of these BSLs, which more flags of `plan` may follow.
/// A broken promise exits with 1.
fn is_clean(name: &str, bsls: &[&str]) {
    let Some(graph) = shared(&format!("topologies/real/{name}.json")) else {
        return;
    };
    let directory = tempfile::tempdir().unwrap();
    let plan = directory.path().join("plan.toml");
    let plan = plan.to_str().unwrap();
    let verified = |input: &str| {
        let report = run(&["verify", input, "--json", "--samples", "40"]).json();
        assert_eq!(
            (&report["covered"]["unserved"], &report["plan_faults"]),
            (&0.into(), &().into()),
            "{name}"
        );
        report["failures"].clone()
    };
    let failures = verified(&graph);
    for bsl in bsls {
        let command = ["plan", &graph, "--no-verify", "-o", plan, "--bsl"];
        run(&Vec::from_iter(command.into_iter().chain(bsl.split(' ')))).ok();
        assert_eq!(verified(plan), failures);
    }
}

#[test]
fn small_networks() {
    is_clean("topozoo-abilene", &["64"]);
    is_clean("topozoo-geant2012", &["64", "256"]);
    is_clean("sndlib-cost266", &["256"]);
    is_clean("sndlib-germany50", &["256"]);
}

#[test]
#[ignore = "slow unless optimised; run with --release -- --ignored; CI does"]
fn large_networks() {
    is_clean("topozoo-tatanld", &["64", "64 --cost hops", "512"]);
    is_clean("caida-7018", &["256"]);
    is_clean("backbone-europe", &["256"]);
    is_clean("backbone-world", &[]);
}

#[test]
#[ignore = "slow unless optimised; run with --release -- --ignored; CI does"]
fn nyc_mesh_as_bird_prints_it() {
    let Some(text) = shared("show/public/bird-ospfv2__nyc-mesh.txt") else {
        return;
    };
    let report = run(&["verify", &text, "--assume-bier", "--json"]).stdout;
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    // Each router and each link fails, and on a LAN each port too.
    assert!(report["failures"].as_u64().unwrap() > 591 + 1150);
    assert!(!report.to_string().contains("incomplete-database"));
    for promise in ["duplicated", "stray", "looped"] {
        assert_eq!(report[promise], 0, "{promise}");
    }
}
