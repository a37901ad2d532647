//! Kept, broken or inconclusive: what is left out, what is assumed, and what the repairs need.

use serde_json::{Value, json};

use crate::bier::cases::{network, on};
use crate::common::{Run, encode, fixture, frames, pcap, run, run_with_stdin};

const SQUARE: &str = "AB BC CD DA";

fn parsed(run: &Run) -> Value {
    serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{}", run.stderr))
}

fn kinds(list: &Value) -> Vec<&str> {
    let entries = list.as_array().unwrap().iter();
    entries.map(|one| one["kind"].as_str().unwrap()).collect()
}

fn with(input: impl AsRef<[u8]>, command: &str) -> Run {
    run_with_stdin(&Vec::from_iter(command.split(' ').chain(["-"])), input)
}

fn case(name: &str) -> Vec<u8> {
    std::fs::read(fixture(&format!("cases/{name}"))).unwrap()
}

/// The text and the JSON of a command are inconclusive, for exactly these reasons.
#[track_caller]
fn is_inconclusive(input: impl AsRef<[u8]>, command: &str, reasons: &[&str]) {
    let (text, json) = (
        with(&input, command),
        with(&input, &format!("{command} --json")),
    );
    let report = parsed(&json);
    assert_eq!(report["verdict"], "inconclusive", "{command}: {report}");
    assert_eq!(kinds(&report["omissions"]), reasons, "{command}");
    assert_eq!((text.code, json.code), (1, 1));
    let last = text.stdout.lines().last().unwrap();
    assert!(last.starts_with("Verdict inconclusive"), "{}", text.stdout);
    for omission in report["omissions"].as_array().unwrap() {
        assert!(text.stdout.contains(omission["message"].as_str().unwrap()));
    }
}

/// The kinds of assumption, each of which the text has too.
#[track_caller]
fn assumed(input: impl AsRef<[u8]>, command: &str) -> Vec<String> {
    let report = parsed(&with(&input, &format!("{command} --json")));
    let text = with(&input, command).stdout;
    for assumption in report["assumptions"].as_array().unwrap() {
        assert!(text.contains(assumption["message"].as_str().unwrap()));
    }
    Vec::from_iter(kinds(&report["assumptions"]).into_iter().map(str::to_owned))
}

#[test]
fn a_run_that_tries_nothing_is_inconclusive() {
    let alone = "router = [{ name = 'A', bfr-id = 1 }]";
    is_inconclusive(alone, "verify", &["nothing-tried"]);
    let no_receiver = "router = [{name='A'}, {name='B'}]\nlink = [{between=['A','B']}]";
    is_inconclusive(no_receiver, "verify", &["nothing-tried"]);
    is_inconclusive(
        network(SQUARE, &[]),
        "trace --from A --bits 60",
        &["nothing-tried"],
    );
    is_inconclusive(
        case("isis-one-lsp.pcap"),
        "verify --assume-bier",
        &["nothing-tried", "incomplete-database"],
    );
}

#[test]
fn a_receiver_with_no_route_is_inconclusive() {
    let halves = network("AB CD", &[]);
    is_inconclusive(&halves, "verify", &["no-route"]);
    is_inconclusive(&halves, "trace --from A --to all", &["no-route"]);
    assert_eq!(
        on(&halves, "trace --from A --to B --json").json()["verdict"],
        "kept"
    );
    is_inconclusive(
        case("flow-reaches-nobody.toml"),
        "verify",
        &["nothing-tried", "no-route"],
    );
}

#[test]
fn an_incomplete_database_is_inconclusive() {
    let mut lsps = frames(&encode(network("AB BC CD DA AC", &[]), &[]));
    lsps.remove(3);
    for command in ["verify", "trace --from A --to B"] {
        is_inconclusive(pcap(&lsps), command, &["incomplete-database"]);
    }
}

#[test]
fn an_lsp_that_only_a_csnp_lists_is_an_omission() {
    let capture = fixture("frr/isis-two-level-fragments-md5/capture.pcapng");
    let mut lines = run(&["decode", "--json", &capture]).json_lines();
    let is_later_fragment =
        |line: &Value| line["kind"] == "isis-lsp" && !line["id"].as_str().unwrap().ends_with("-00");
    lines.retain(|line| !is_later_fragment(line));
    let report = parsed(&with(
        Value::from(lines).to_string(),
        "verify --assume-bier --json",
    ));
    let first = &report["omissions"][0];
    assert_eq!(first["kind"], "incomplete-database", "{report}");
    assert!(first["message"].as_str().unwrap().contains("(missing)"));
}

#[test]
fn a_finding_that_takes_a_receiver_out_is_inconclusive() {
    let capture = case("duplicate-bfr-id.pcap");
    // A router without a BFR-id is no waypoint, so without segment routing repairs fail as well.
    let report = parsed(&with(&capture, "verify --json"));
    assert_eq!(report["verdict"], "broken");
    assert_eq!(kinds(&report["omissions"]), ["receiver-removed"]);
    let file = std::fs::read(fixture("topologies/bier-frr.toml")).unwrap();
    let with_labels = with(encode(file, &[]), "decode --json").ok();
    let with_labels = with_labels.replace(r#""bfr_id":3"#, r#""bfr_id":2"#);
    is_inconclusive(with_labels, "verify", &["receiver-removed"]);
    is_inconclusive(&capture, "trace --from B1 --to all", &["receiver-removed"]);
    let named = with(&capture, "trace --from B1 --to B4 --json").json();
    assert_eq!(named["verdict"], "kept");
}

#[test]
fn a_broken_promise_outranks_an_omission() {
    let verified = on(
        &network("AB BC CA DE", &[]),
        "verify --procedure draft --json",
    );
    let report = parsed(&verified);
    assert_eq!((verified.code, &report["verdict"]), (1, &json!("broken")));
    assert_eq!(kinds(&report["omissions"]), ["no-route"]);
}

#[test]
fn nothing_is_assumed_of_a_topology_file_or_of_a_network_as_it_stands() {
    let ring = network("AB BC CD DE EA", &[]);
    let report = on(&ring, "verify --strict --json").json();
    assert_eq!(
        json!(["verdict", "assumptions", "omissions", "strict"].map(|key| &report[key])),
        json!(["kept", [], [], []])
    );
    let capture = std::fs::read(fixture("freertr/isis/capture.pcap")).unwrap();
    for command in ["verify", "trace --from B1 --to all"] {
        assert!(assumed(&capture, &format!("{command} --repairing none")).is_empty());
        assert!(assumed(&capture, command).contains(&"repairing".into()));
    }
}

#[test]
fn each_thing_that_the_input_does_not_show_is_an_assumption() {
    let ring = network("AB BC CD DE EA", &[]);
    assert_eq!(assumed(&ring, "verify --assume-bier"), ["bier"]);

    let graph = std::fs::read(fixture("graphs/ring.json")).unwrap();
    let of_graph = ["bier", "repairing", "derived-labels", "msd"];
    assert_eq!(assumed(&graph, "verify"), of_graph);
    assert_eq!(assumed(&graph, "verify --max-labels 9"), of_graph[..3]);

    // Labels matter only to a packet that is given some.
    let supposed = format!("repairs = 'assumed'\n{ring}");
    let trace = "trace --from A --to B";
    assert_eq!(assumed(&supposed, trace), ["repairing"]);
    assert_eq!(
        assumed(&supposed, &format!("{trace} --fail link:A,B")),
        of_graph[1..]
    );

    let mut cut = std::fs::read(fixture("freertr/isis/capture.pcap")).unwrap();
    cut.truncate(cut.len() - 3);
    assert_eq!(assumed(&cut, "verify --repairing none"), ["unread"]);
}

#[test]
fn strict_fails_on_an_assumption_a_finding_or_a_single_point_of_failure() {
    let square = network(SQUARE, &[]);
    let cases = [
        (square.clone(), " --assume-bier", "1 assumption"),
        (
            network(SQUARE, &["B bfr-id=65\nbackup-egress='A'"]),
            "",
            "1 finding of the LSDB",
        ),
        (
            network("AB BC CA CD", &[]),
            "",
            "2 single points of failure",
        ),
    ];
    for (toml, flag, objection) in cases {
        on(&toml, &format!("verify{flag}")).ok();
        let strict = on(&toml, &format!("verify --strict --json{flag}"));
        assert_eq!(strict.code, 1, "{objection}");
        assert_eq!(parsed(&strict)["verdict"], "kept");
        assert_eq!(parsed(&strict)["strict"], json!([objection]));
        let text = on(&toml, &format!("verify --strict{flag}")).stdout;
        assert!(text.ends_with(&format!("--strict fails on {objection}.\n")));
    }
}

#[test]
fn the_limits_are_those_of_the_worst_repair() {
    let limits = |links: &str, flags: &str| {
        let report = parsed(&on(&network(links, &[]), &format!("verify --json {flags}")));
        json!(
            [
                "deepest_label_stack",
                "largest_header_bytes",
                "max_payload",
                "longest_path"
            ]
            .map(|key| &report[key])
        )
    };
    // A header is 12 octets and a BitString 8. A chain has no repair, and its ends are 3 hops apart.
    assert_eq!(limits("AB BC CD", "--mtu 1500"), json!([1, 20, 1480, 3]));
    // Around one side of a triangle, the second hop of a tunnel takes an adjacency label.
    let tunnel = limits("AB BC CA", "--mtu 1500 --separate-copies");
    assert_eq!(tunnel, json!([2, 24, 1476, 1]));
    assert_eq!(limits("AB BC CA", "--mtu 10")[2], 0);
    // With plain alternates alone, the way round the triangle is two BIER hops.
    let plain = limits("AB BC CA", "--mtu 100 --protect link --lfa normal");
    assert_eq!(plain, json!([1, 20, 80, 2]));
}

#[test]
fn what_the_backup_egresses_do_is_counted() {
    let toml = case("egress-cut-off-farther.toml");
    // PE2 stands in when the link to PE1 fails: for S, P1, P2 and PE2. So it does when P1 dies, for S,
    // P2 and PE2, and for its own packets once P2 or the link to it fails. Plain routers miss those nine,
    // and the four in which PE1 dies.
    let counted = |flags: &str| {
        parsed(&with(&toml, &format!("verify --json{flags}")))["backup_egresses"].clone()
    };
    assert_eq!(counted(""), json!({"for_live_primary": 9, "missed": 0}));
    assert_eq!(
        counted(" --repairing none"),
        json!({"for_live_primary": 0, "missed": 13})
    );
    let trace = parsed(&with(
        &toml,
        "trace --from S --to PE1 --fail node:P1 --repairing none --json",
    ));
    assert_eq!(trace["not_replaced"], json!({"PE1": "PE2"}));
}

#[cfg(all(feature = "daemon", target_os = "linux"))]
#[test]
fn a_lab_has_the_same_rules() {
    let lab = "lab --from A --to all --seconds 1 --rate 50 --interval-ms 200 --multiplier 8 --json";
    let ran = on(
        &format!("repairs = 'assumed'\n{}", network("AB CD", &[])),
        lab,
    );
    let report = parsed(&ran);
    assert_eq!(
        (ran.code, &report["verdict"], &report["kept"]),
        (1, &json!("inconclusive"), &json!(false))
    );
    assert_eq!(kinds(&report["omissions"]), ["no-route"]);
    assert_eq!(kinds(&report["assumptions"]), ["repairing"]);
}
