//! `ping` and `traceroute` between daemons on loopback.

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard::codecs::{BitString, Si, SubDomainId, echo};
use serde_json::{Value, json};

use super::harness::{Daemon, Loopback, PAIR, receive, socket, wait_for};
use crate::common::fixture;

/// Replies end the wait, so only a test that fails waits this long.
const PATIENT: &str = "--timeout=60s --json";

fn start(name: &str) -> (Loopback, BTreeMap<String, Daemon>) {
    let topology = std::fs::read_to_string(fixture(&format!("topologies/{name}.toml"))).unwrap();
    let hosts = Loopback::new();
    let routers = bierguard::input::topology::parse(&topology)
        .unwrap()
        .routers;
    let daemons = routers.into_iter().map(|router| {
        let daemon = Daemon::start(&topology, &hosts.config(&topology, &router.name, None));
        (router.name, daemon)
    });
    (hosts, daemons.collect())
}

/// Each hop's router and return code.
fn path(trace: &Value) -> String {
    let hop = |hop: &Value| format!("{} {}", hop["router"].as_str().unwrap(), hop["code"]);
    Vec::from_iter(trace["hops"].as_array().unwrap().iter().map(hop)).join(", ")
}

/// The JSON of a run in which some receiver must have stayed silent.
#[track_caller]
fn unanswered(daemon: &Daemon, words: &str) -> Value {
    let run = daemon.ask(&format!("{words} --timeout=300ms --json"));
    assert_eq!(run.code, 1, "{run:?}");
    run.stdout.parse().unwrap()
}

#[test]
fn receivers_answer_and_a_trace_shows_the_path_and_the_backup() {
    let (hosts, daemons) = start("bier-frr");
    let ask = |words: &str| daemons["B1"].ask(&format!("{words} {PATIENT}")).json();
    let answers = ask("ping --to all --interval=0s");
    let receivers = answers["receivers"].as_object().unwrap();
    assert!(receivers.keys().eq(["B2", "B3", "B4", "B5", "B6", "B7"]));
    for one in receivers.values() {
        assert_eq!(
            [&one["sent"], &one["answered"], &one["duplicates"]],
            [3, 3, 0]
        );
        assert!(one["rtt_ms"].as_f64().unwrap() > 0.0);
    }

    // Figure 2 of draft-ietf-bier-frr-05.
    let trace = ask("traceroute --to B4");
    assert_eq!(path(&trace), "B6 5, B5 5, B4 3");
    assert_eq!(trace["hops"][0]["interface"], hosts.host(5).to_string());
    assert_eq!(trace["hops"][0]["next_hops"][0]["router"], "B5");
    let backup = path(&ask("traceroute --to B4 --fail node:B6"));
    assert!(
        backup.ends_with("B4 3") && !backup.contains("B6"),
        "{backup}"
    );

    // B1 does not know that B6 has stopped passing on its packets, and the backup works.
    daemons["B6"].ask("neighbor down B1").ok();
    daemons["B6"].ask("neighbor silence B1").ok();
    let silent = &unanswered(&daemons["B1"], "ping --to B4 --count=1")["receivers"]["B4"];
    assert_eq!(
        (&silent["answered"], &silent["rtt_ms"]),
        (&json!(0), &Value::Null)
    );
    let trace = unanswered(&daemons["B1"], "traceroute --to B4 --max-hops=1");
    assert_eq!(trace["hops"], json!([{"ttl": 1, "status": "no answer"}]));
    ask("ping --to B4,B5 --fail link:B1,B6 --count=1");

    let status = daemons["B1"].status();
    assert!(status.neighbors.iter().all(|neighbor| neighbor.up));
    assert_eq!(
        (status.counters.originated, status.counters.repaired),
        (0, 0)
    );
    assert_eq!(daemons["B5"].status().counters.dropped["ttl-expired"], 0);
    for (words, expected) in [
        ("ping --to B9", "no router is called"),
        ("ping --to B1", "is this router"),
        ("ping --to B4 --fail node:B5", "not next to this router"),
        (
            "traceroute --to B4 --sub-domain 3",
            "no BFR in such a sub-domain",
        ),
    ] {
        assert!(daemons["B1"].ask(words).refused().contains(expected));
    }
    let text = daemons["B1"]
        .ask("ping --to B2 --count=1 --timeout=60s")
        .ok();
    assert!(text.ends_with("Every receiver answers.\n"), "{text}");
}

#[test]
fn in_bier_te_replies_take_a_tree_back_and_a_backup_egress_answers_for_its_primary() {
    let (_, daemons) = start("te-egress");
    let ask = |words: &str| daemons["A"].ask(&format!("{words} {PATIENT}")).json();
    let answers = ask("ping --to all --count=1");
    assert!(
        answers["receivers"]
            .as_object()
            .unwrap()
            .keys()
            .eq(["D", "E", "F", "H"])
    );
    assert_eq!(path(&ask("traceroute --to E")), "B 5, E 3");
    let refusal = daemons["B"].ask("ping --to D").refused();
    assert!(refusal.contains("has no BFR-id"), "{refusal}");

    for router in ["C", "G"] {
        daemons[router].ask("neighbor down D").ok();
    }
    wait_for("H's answer", || {
        unanswered(&daemons["A"], "ping --to D --count=1")["others"]["H"]["answered"] == 1
    });
    let trace = daemons["A"].ask(&format!("traceroute --to D {PATIENT}"));
    assert_eq!(trace.code, 1);
    assert!(path(&trace.stdout.parse().unwrap()).ends_with("H 3"));
}

#[test]
fn a_flood_of_requests_is_answered_only_in_part() {
    let hosts = Loopback::new();
    let network = PAIR.replace("bfr-id = 2", "bfr-id = 2, label = 200");
    let b = Daemon::start(&network, &hosts.config(&network, "B", None));
    let a = socket(hosts.at(0, 6635));
    let original = echo::SiBitString {
        si: Si(0),
        sub_domain: SubDomainId(0),
        bits: BitString::from_octets(&[0, 0, 0, 0, 0, 0, 0, 2]),
    };
    let request = bierguard::ping::request(7, 1, Duration::ZERO, original);
    let header = hex::decode("000c81ff50100000000500010000000000000002").unwrap();
    let packet = [header, request.encode().unwrap()].concat();
    a.send_to(&packet, hosts.at(1, 6635)).unwrap();
    // Proto 5, BFIR-id 0, and A's bit.
    let reply = receive(&a);
    assert_eq!(hex::encode(&reply[8..20]), "000500000000000000000001");
    assert_eq!(echo::Message::decode(&reply[20..]).unwrap().handle, 7);

    wait_for("the limit", || {
        (0..100).for_each(|_| _ = a.send_to(&packet, hosts.at(1, 6635)).unwrap());
        b.status().counters.dropped["rate-limited"] > 0
    });
}
