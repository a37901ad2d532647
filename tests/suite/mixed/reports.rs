//! What `trace` and `verify` say about plain routers.

use serde_json::{Value, json};

use crate::bier::cases::{network, on};

/// A ring of six in which only A repairs, and nobody has a label.
const ONLY_A: &str = "--repairing A";

fn ring() -> String {
    network("AB BC CD DE EF FA", &[])
}

/// Each finding's cause and number of cases.
fn causes(toml: &str, flags: &str) -> Vec<(String, u64)> {
    let verified = on(toml, format!("verify --json {flags}").trim());
    let report: Value = serde_json::from_str(&verified.stdout).unwrap();
    assert_eq!((verified.code, &report["verdict"]), (1, &json!("broken")));
    let cause = |one: &Value| {
        (
            one["cause"].as_str().unwrap().into(),
            one["cases"].as_u64().unwrap(),
        )
    };
    report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(cause)
        .collect()
}

#[test]
fn a_trace_shows_each_header_with_its_waypoint() {
    let trace = format!("trace --from A --to C --fail node:B {ONLY_A}");
    let text = on(&ring(), &trace).ok();
    let tree = "A -> F {5} to waypoint E carrying {3}  [REPAIR around B]\n\
                F -> E {5} to waypoint E carrying {3}  unwrapped\n\
                E -> D {3}\n\
                D -> C {3}  delivered\n";
    assert!(text.contains(tree), "{text}");

    let report = on(&ring(), &format!("{trace} --json")).json();
    let layer = |bits: u8, ttl: u8, waypoint: Option<&str>| json!({"labels": [], "label_roles": [], "bits": [bits], "ttl": ttl, "waypoint": waypoint});
    assert_eq!(
        report["hops"][1]["layers"],
        json!([layer(5, 254, Some("E")), layer(3, 255, None)])
    );
    assert_eq!(report["hops"][2].get("layers"), None);
    let [assumption] = &report["assumptions"].as_array().unwrap()[..] else {
        panic!("{report}");
    };
    assert_eq!(assumption["kind"], "bier-in-bier");
    assert!(assumption["message"].as_str().unwrap().contains(" at E,"));

    let dot = on(&ring(), &format!("{trace} --dot")).ok();
    assert!(dot.contains(r"{5}\nto waypoint E\naround {3}"), "{dot}");
}

#[test]
fn a_loss_at_a_plain_router_says_so() {
    // Each of the 6 ordered pairs of a triangle has one link.
    let triangle = network("AB BC CA", &[]);
    let cause = "when a link fails, the packet is dropped at a router that does not repair";
    assert_eq!(causes(&triangle, "--repairing none"), [(cause.into(), 6)]);
    assert_eq!(causes(&triangle, ONLY_A), [(cause.into(), 4)]);
    let trace = on(
        &triangle,
        "trace --from B --to C --fail link:B,C --repairing A",
    );
    assert!(
        trace
            .stdout
            .contains("dropped: next hop is down, and the router does not repair")
    );
}

#[test]
fn losses_under_one_failure_are_counted_by_their_own_causes() {
    // With normal alternates alone, A has no backup towards B. Nor does B repair towards A.
    let found = causes(&ring(), "--repairing A --lfa normal --protect link");
    let cases = |words: &str| {
        found
            .iter()
            .find(|(cause, _)| cause.contains(words))
            .unwrap()
            .1
    };
    // A's link to B carries A's packets to B and C, and F's to B and C. Those of E to B may take it
    // too. The same goes for its link to F.
    assert_eq!(cases("has no backup"), 2 * 5);
    // Of the 6 cases on each of the other 10 adjacencies, none is repaired.
    assert_eq!(cases("does not repair"), 10 * 6);
}

#[test]
fn a_black_hole_at_a_plain_router_says_what_it_cannot_see() {
    let companions = ["A companion=true", "B repairs=false", "C companion=true"];
    let [(cause, cases)] = &causes(&network("AB BC", &companions), "")[..] else {
        panic!();
    };
    // B reaches neither, so A and C do not reach each other.
    assert!(
        cause.starts_with("with no failure") && cause.contains("companion"),
        "{cause}"
    );
    assert_eq!(*cases, 4);

    let gap = network("AB BC", &["B bier=false"]);
    let [(cause, 2)] = &causes(&gap, "--repairing none")[..] else {
        panic!();
    };
    assert!(cause.contains("does not tunnel"), "{cause}");
}
