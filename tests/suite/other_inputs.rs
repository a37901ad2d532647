//! Edge lists, and the rarer forms of captures, hex and graphs.

use serde_json::{Value, json};

use crate::common::{fixture, run, run_with_stdin};

fn case(name: &str) -> String {
    fixture(&format!("cases/{name}"))
}

/// Each link's ends and its two costs.
fn links(lsdb: Value) -> Value {
    let link = |link: &Value| {
        json!([
            link["between"],
            link["ports"][0]["cost"],
            link["ports"][1]["cost"]
        ])
    };
    lsdb["links"].as_array().unwrap().iter().map(link).collect()
}

#[test]
fn an_edge_list_is_read_as_spreadsheets_save_it() {
    let expected = json!([
        [["A", "B"], 10, 10],
        [["A", "C"], 40, 40],
        [["B", "C"], 20, 20]
    ]);
    for text in [
        "source,target,weight\nA,B,10\nB,C,20\nA,C,40\n",
        "\u{feff}sep=;\r\nLinks, 2026;;\r\n;;\r\nFrom;To;Cost\r\nA;B;10,2\r\n;;\r\nB;C;20\r\nA;C;40",
        "Name\tMetric\tNode A\tNode B\t\nx\t10\tA\tB\t\n\ny\t20\tB\tC\t\nz\t40\tA\tC\t\n",
        "Source | Target | Weight\nA | B | 10\nB | C | 20\nA | C | 40\n",
        "\"source\",\"target\",\"weight\"\n\"A\",\"B\",\"10\"\nB,C,20\nA,C,40\n",
        "A B 10\nB  C 20\nA C 40\n",
        "A,B,10\nB,C,20\nA,C,40\n",
        "Von;Nach;cost\nA;B;10\nB;C;20\nA;C;40\n",
    ] {
        assert_eq!(
            links(run_with_stdin(&["lsdb", "-", "--json"], text).json()),
            expected,
            "{text}"
        );
    }
}

#[test]
fn a_link_that_is_listed_from_both_ends_is_one_link() {
    let text = "from,to,cost\n1,2,10\n2,1,30\n";
    let lsdb = run_with_stdin(&["lsdb", "-", "--json"], text).json();
    assert_eq!(links(lsdb), json!([[["1", "2"], 10, 30]]));
}

#[test]
fn a_row_that_is_no_link_is_refused_with_its_line() {
    for (text, expected) in [
        (
            "source,target,cost\nA,B,1\n\nB,,2\n",
            "line 4: `target` is missing",
        ),
        (
            "source,target,cost\nA,B,1,5\n",
            "line 2: this row has more cells",
        ),
        (
            "source;target;cost\nA;B;1.000\n",
            "line 2: `cost` must be a number",
        ),
        (
            "source,target,cost\nA,B,\"1,000\"\n",
            "line 2: `cost` must be a number",
        ),
    ] {
        let error = run_with_stdin(&["lsdb", "-"], text).refused();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn node_link_json_may_name_ends_by_position() {
    let lsdb = run(&["lsdb", &case("node-link-by-position.json"), "--json"]).json();
    assert_eq!(links(lsdb), json!([[["a", "b"], 1, 1], [["b", "c"], 1, 1]]));
}

#[test]
fn a_links_speed_is_not_offered_as_its_cost() {
    let run = run(&["lsdb", &case("link-speed.gml")]);
    assert!(
        run.code == 0 && !run.stderr.contains("LinkSpeed"),
        "{run:?}"
    );
}

#[test]
fn hex_may_come_from_verbose_tcpdump_or_frrs_log() {
    for file in ["tcpdump-v-x.txt", "frr-packet-dump.txt"] {
        let lsdb = run(&["lsdb", &case(file), "--json"]).json();
        assert_eq!(
            links(lsdb),
            json!([[["A", "B"], 10, 10], [["B", "C"], 10, 10]]),
            "{file}"
        );
    }
}

#[test]
fn pcapng_may_have_old_blocks_and_binary_times() {
    let first = |file| {
        run(&["decode", &case(file), "--json"])
            .json_lines()
            .remove(0)
    };
    assert_eq!(first("pcapng-packet-blocks.pcapng")["kind"], "isis-lsp");
    assert_eq!(first("pcapng-binary-time.pcapng")["time"], 1.0);
}

#[test]
fn a_capture_of_one_ip_fragment_is_not_said_to_be_empty() {
    let error = run(&["lsdb", &case("ospf-fragment-missing.pcap")]).refused();
    assert!(error.contains("no whole packet"), "{error}");
}
