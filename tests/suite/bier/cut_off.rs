//! Backup egresses after a failure farther away, and the two gaps that no local repair can close.

use serde_json::{Value, json};

use super::cases::{network, on};

fn trace(toml: &str, flags: &str) -> Value {
    serde_json::from_str(&on(toml, &format!("trace --json {flags}")).stdout).unwrap()
}

fn evidence(toml: &str, router: &str, flags: &str) -> Value {
    let bift = on(
        toml,
        format!("bift --json --router {router} {flags}").trim(),
    )
    .json();
    let mut entries = bift["entries"].as_array().unwrap().iter();
    entries.find(|entry| entry["bfer"] == "D").unwrap()["if_cut_off"]["evidence"].clone()
}

/// D hangs on B alone, and E backs it up.
fn behind_a_triangle() -> String {
    network("AB AC BC BD CE", &["D backup-egress='E'"])
}

#[test]
fn the_second_router_to_lose_a_neighbour_replaces_the_egress_behind_it() {
    let toml = behind_a_triangle();
    for (failure, receiver) in [("node:B", "E"), ("link:A,B", "D"), ("link:B,D", "E")] {
        let trace = trace(&toml, &format!("--from A --to D --fail {failure}"));
        assert_eq!(trace["delivered"], json!({receiver: 1}), "{failure}");
    }
    assert_eq!(evidence(&toml, "C", ""), json!(["marker"]));
    assert_eq!(on(&toml, "verify --json").json()["assumptions"], json!([]));
}

#[test]
fn without_a_marker_the_egress_is_watched_and_verify_says_so() {
    let toml = behind_a_triangle();
    assert_eq!(
        evidence(&toml, "A", "--strategy tunnel"),
        json!(["marker", "watch"])
    );
    let report = on(&toml, "verify --json --strategy tunnel").json();
    assert_eq!(report["assumptions"][0]["kind"], "multihop-bfd");
}

#[test]
fn a_bridge_needs_no_more_evidence() {
    let toml = network("AB BC CD AE", &["D backup-egress='E'"]);
    assert_eq!(evidence(&toml, "A", ""), json!(["next-hop"]));
    let trace = trace(&toml, "--from A --to D --fail link:A,B");
    assert_eq!(trace["delivered"], json!({"E": 1}));
}

#[test]
fn a_shared_backup_delivers_once() {
    // A replaces B, and C replaces D.
    let toml = network(
        "AB AC BC BD CE",
        &["B backup-egress='E'", "D backup-egress='E'"],
    );
    let trace = trace(&toml, "--from A --to B,D --fail node:B");
    assert_eq!(trace["delivered"], json!({"E": 1}));
}

#[test]
fn in_a_full_set_the_plr_cannot_know_that_the_backup_is_served() {
    // The chain A, B, C, D, where A backs up D. Stubs at A take all other bits.
    let mut toml = network("AB BC CD", &["D backup-egress='A'"]);
    for id in 5..=64 {
        toml += &format!(
            "[[router]]\nname = 'S{id}'\nbfr-id = {id}\n[[link]]\nbetween = ['A', 'S{id}']\n"
        );
    }
    let [alone, both] =
        ["D", "A,D"].map(|to| trace(&toml, &format!("--from B --to {to} --fail node:D")));
    let to_plr = |trace: &Value| {
        let mut hops = trace["hops"].as_array().unwrap().iter();
        hops.find(|hop| hop["to"] == "C").unwrap()["wire"].clone()
    };
    assert_eq!(to_plr(&alone), to_plr(&both));
    assert_eq!(
        [&alone["delivered"], &both["delivered"]],
        [&json!({"A": 1}), &json!({"A": 2})]
    );
    assert_eq!(on(&toml, "verify").code, 1);
}

#[test]
fn no_repair_leads_back_through_an_overloaded_ingress() {
    // The ring A, B, C, D. Without C, only the overloaded A joins B to D.
    let toml = network("AB BC CD DA:9", &["A overload=true"]);
    let trace = trace(&toml, "--from A --to D --fail node:C");
    assert_eq!(
        (&trace["lost"], trace["hops"].as_array().unwrap().len()),
        (&json!(["D"]), 1)
    );
    assert_eq!(on(&toml, "verify").code, 1);
}

#[test]
fn a_backup_that_is_cut_off_too_is_not_replaced_in_its_turn() {
    // D hangs on C, and A has two equal paths to it.
    let toml = network(
        "AB BC AC:2 CD",
        &["C backup-egress='D'", "D backup-egress='B'"],
    );
    let trace = trace(&toml, "--from A --to C --fail node:C");
    assert_eq!(trace["delivered"], json!({}));
}
