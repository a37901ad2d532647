//! `--dot` as Graphviz reads it, and `trace --pcap` as tshark and `decode` read it.

use std::io::Write;

use serde_json::{Value, json};

use crate::common::{encode, fixture, frames, run, run_with_stdin, tool, tshark};

const LAN: &str = r#"
router = [{ name = "A", bfr-id = 1 }, { name = "P", bier = false }, { name = "B", bfr-id = 2 }]
link = [{ between = ["A", "P"], cost = [10, 20] }]
lan = [{ name = "office", routers = ["P", "B"], cost = [3, 4] }]"#;

const TRIANGLE: &str = r#"
router = [{ name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }, { name = "C", bfr-id = 3 }]
link = [{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["A", "C"] }]"#;

/// What Graphviz draws: the lines of text of each node, and of each edge after the names of its ends.
struct Drawing {
    nodes: Vec<Vec<String>>,
    edges: Vec<String>,
}

fn draw(dot: &str) -> Option<Drawing> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(dot.as_bytes()).unwrap();
    let output = tool("dot")?
        .arg("-Tjson")
        .arg(file.path())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let drawn: Value = serde_json::from_slice(&output.stdout).unwrap();
    let texts = |item: &Value| -> Vec<String> {
        let steps = ["_ldraw_", "_tldraw_", "_hldraw_"].map(|key| item[key].as_array());
        let steps = steps.into_iter().flatten().flatten();
        steps
            .filter_map(|step| Some(step["text"].as_str()?.to_owned()))
            .collect()
    };
    let nodes: Vec<_> = drawn["objects"]
        .as_array()
        .unwrap()
        .iter()
        .map(texts)
        .collect();
    let edge = |edge: &Value| {
        let [tail, head] =
            ["tail", "head"].map(|end| &nodes[edge[end].as_u64().unwrap() as usize][0]);
        format!("{tail} {head}: {}", texts(edge).join(" / "))
    };
    let mut edges: Vec<_> = drawn["edges"]
        .as_array()
        .unwrap()
        .iter()
        .map(edge)
        .collect();
    edges.sort();
    Some(Drawing { nodes, edges })
}

#[test]
fn lsdb_draws_routers_lans_and_costs() {
    let Some(drawing) = draw(&run_with_stdin(&["lsdb", "-", "--dot"], LAN).ok()) else {
        return;
    };
    let nodes: Vec<_> = drawing
        .nodes
        .iter()
        .map(|lines| lines.join(" / "))
        .collect();
    assert_eq!(nodes, ["A / BFR-id 1", "P", "B / BFR-id 2", "office"]);
    assert_eq!(
        drawing.edges,
        ["A P: 10 / 20", "B office: 4", "P office: 3"]
    );
}

#[test]
fn trace_draws_the_failure_and_the_repair() {
    let args = [
        "trace", "-", "--from", "A", "--to", "B", "--fail", "link:A,B", "--dot",
    ];
    let Some(drawing) = draw(&run_with_stdin(&args, TRIANGLE).ok()) else {
        return;
    };
    let nodes: Vec<_> = drawing
        .nodes
        .iter()
        .map(|lines| lines.join(" / "))
        .collect();
    assert_eq!(nodes, ["A / ingress", "B / delivered", "C"]);
    assert_eq!(
        drawing.edges,
        [
            "A B: down",
            "A C: {2,256} / repair around B",
            "C B: {2,256}"
        ]
    );

    // With P as a BFR, B is two BIER hops away.
    let args = ["trace", "-", "--from", "A", "--to", "B", "--ttl=1", "--dot"];
    let short = run_with_stdin(&args, LAN.replace("bier = false", "bfr-id = 3"));
    assert_eq!(short.code, 1);
    assert_eq!(draw(&short.stdout).unwrap().nodes[2], ["B", "LOST"]);
}

#[test]
fn names_stay_text() {
    let long = "x".repeat(20_000);
    let names = [
        "a\"]; evil [label=\"",
        "\\N \\l \\",
        "<b>&lt;|{é}</b>",
        "node",
        "a\n\x1b",
        &long,
    ];
    let cut = "x".repeat(120) + "…";
    let shown = [&names[..4], &[r"a\n\u{1b}", &cut]].concat();
    let nodes = names.map(|name| json!({"name": name}));
    let edges = [1, 2, 3, 4, 5].map(|to| json!({"source": 0, "target": to}));
    let graph = json!({"nodes": nodes, "edges": edges}).to_string();
    for command in [
        &["lsdb"][..],
        &["trace", "--from", "0", "--to", "all", "--fail", "node:1"],
    ] {
        let dot = run_with_stdin(&[command, &["-", "--dot"]].concat(), &graph).ok();
        let Some(drawing) = draw(&dot) else { return };
        assert_eq!(
            Vec::from_iter(drawing.nodes.iter().map(|lines| &lines[0])),
            shown
        );
    }
}

/// The hops of `trace --json`, and the capture of the same run.
fn capture(topology: &str, options: &[&str]) -> (Vec<Value>, Vec<u8>) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("hops.pcap");
    let args = [
        &["trace", "-", "--json", "--pcap", path.to_str().unwrap()],
        options,
    ]
    .concat();
    let trace = run_with_stdin(&args, topology).json();
    (
        trace["hops"].as_array().unwrap().clone(),
        std::fs::read(path).unwrap(),
    )
}

#[test]
fn tshark_and_decode_read_every_hop() {
    let topology = std::fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    let options = [
        "--from",
        "B1",
        "--to",
        "all",
        "--fail",
        "node:B6",
        "--strategy",
        "tunnel",
    ];
    let (hops, pcap) = capture(&topology, &options);
    assert!(hops.iter().any(|hop| hop["labels"] != json!([])));

    let decoded = run_with_stdin(&["decode", "-", "--json"], &pcap).json_lines();
    let bits = |items: &[Value], key: &str| Vec::from_iter(items.iter().map(|i| i[key].clone()));
    assert_eq!(bits(&decoded, "bit_positions"), bits(&hops, "bits"));

    let fields = "--disable-protocol mpls -T fields -e eth.src -e eth.dst -e eth.type -e data.data";
    let Some(seen) = tshark(&pcap, &Vec::from_iter(fields.split(' '))) else {
        return;
    };
    let expected = hops.iter().map(|hop| {
        let [from, to, wire] = ["from", "to", "wire"].map(|key| hop[key].as_str().unwrap());
        let [from, to] = [from, to].map(|name| name.replace('B', "02:00:00:00:00:0"));
        format!("{from}\t{to}\t0x8847\t{wire}\n")
    });
    assert_eq!(seen, expected.collect::<String>());
}

#[test]
fn non_mpls_hops_have_their_own_ethertype() {
    let topology = format!("encapsulation = \"non-mpls\"{TRIANGLE}");
    let (_, pcap) = capture(&topology, &["--from", "A", "--to", "all"]);
    assert_eq!(
        run_with_stdin(&["decode", "-", "--json"], &pcap)
            .json_lines()
            .len(),
        2
    );
    if let Some(types) = tshark(&pcap, &["-T", "fields", "-e", "eth.type"]) {
        assert_eq!(types, "0xab37\n0xab37\n");
    }
}

#[test]
fn decode_finds_non_mpls_bier_in_a_tunnel_and_encode_puts_it_back() {
    let topology = std::fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    let topology = format!("encapsulation = 'non-mpls'\n{topology}");
    let options = [
        "--from=B1",
        "--to=all",
        "--fail=node:B6",
        "--strategy=tunnel",
    ];
    let (hops, pcap) = capture(&topology, &options);
    assert!(hops.iter().any(|hop| hop["labels"] != json!([])));
    let lines = run_with_stdin(&["decode", "-", "--json"], &pcap).json_lines();
    assert_eq!(lines.len(), hops.len());
    for (line, hop) in lines.iter().zip(&hops) {
        let labels = line["labels"].as_array().into_iter().flatten();
        let labels = Value::from_iter(labels.map(|entry| entry["label"].clone()));
        assert_eq!(
            (&labels, &line["bit_positions"]),
            (&hop["labels"], &hop["bits"])
        );
        assert_eq!(line["encapsulation"], "non-mpls");
    }
    let again = frames(&encode(Value::from(lines).to_string(), &[]));
    assert!(
        again
            .iter()
            .map(|f| f.payload())
            .eq(frames(&pcap).iter().map(|f| f.payload()))
    );
}

#[test]
fn standard_output_holds_one_format() {
    let file = fixture("topologies/bier-frr.toml");
    for options in [
        ["--dot", "--json"],
        ["--pcap=-", "--json"],
        ["--pcap=-", "--dot"],
    ] {
        let trace = ["trace", &file, "--from", "B1", "--to", "all"];
        assert!(
            run(&[&trace[..], &options].concat())
                .refused()
                .contains("cannot")
        );
    }
}
