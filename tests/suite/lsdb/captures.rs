//! Real captures through the binary, against what the routers themselves computed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::common::{fixture, run};

/// The cost and the next hops of each prefix.
type Routes = BTreeMap<String, (u64, BTreeSet<String>)>;

fn read_json(path: &str) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn routes(capture: &str, router: &str, flags: &[&str]) -> Routes {
    let bift = run(&[&["bift", capture, "--json", "--router", router], flags].concat()).json();
    let route = |entry: &Value| {
        let next_hops = items(&entry["next_hops"])
            .iter()
            .map(|hop| text(&hop["neighbor"]));
        (
            text(&entry["prefix"]),
            (entry["cost"].as_u64().unwrap(), next_hops.collect()),
        )
    };
    items(&bift["entries"]).iter().map(route).collect()
}

#[test]
fn freertr_next_hops_costs_and_labels() {
    for igp in ["isis", "ospfv2", "ospfv3"] {
        let capture = fixture(&format!("freertr/{igp}/capture.pcap"));
        let expected = read_json(&fixture(&format!("freertr/{igp}/expected.json")));
        let routers = expected["routers"].as_object().unwrap();
        let lsdb = run(&["lsdb", &capture, "--json", "--dialect", "freertr"]).json();
        assert_eq!(lsdb["findings"], json!([]), "{igp}");
        assert_eq!(
            (items(&lsdb["routers"]).len(), items(&lsdb["links"]).len()),
            (7, 8)
        );
        for listed in items(&lsdb["routers"]) {
            let name = text(&listed["name"]);
            let (router, bier) = (&routers[&name], &listed["bier"][0]);
            assert_eq!(
                (&bier["bfr_id"], &bier["prefix"]),
                (&router["bfr_id"], &router["bfr_prefix"])
            );
            let labels =
                json!([{"kind": "mpls", "bsl": 256, "first": router["label_base"], "max_si": 0}]);
            assert_eq!(bier["encapsulations"], labels);

            let wanted: Routes = routers
                .values()
                .filter(|other| *other != router)
                .map(|other| {
                    let id = other["bfr_id"].to_string();
                    (
                        text(&other["bfr_prefix"]),
                        (
                            router["cost"][&id].as_u64().unwrap(),
                            [text(&router["next_hop"][&id])].into(),
                        ),
                    )
                })
                .collect();
            assert_eq!(
                routes(&capture, &name, &["--dialect", "freertr"]),
                wanted,
                "{igp} {name}"
            );
        }
    }
}

#[test]
fn freertr_without_its_dialect() {
    let findings = |igp: &str| {
        run(&[
            "lsdb",
            &fixture(&format!("freertr/{igp}/capture.pcap")),
            "--json",
        ])
        .json()["findings"]
            .take()
    };
    assert_eq!(
        [findings("isis"), findings("ospfv2")],
        [json!([]), json!([])]
    );
    let ospfv3 = findings("ospfv3");
    assert_eq!(items(&ospfv3).len(), 7);
    assert!(
        items(&ospfv3)
            .iter()
            .all(|f| text(&f["message"]).contains("--dialect freertr"))
    );
}

#[test]
fn frr_next_hops_and_costs() {
    for (folder, file) in [
        ("isis-lan-ecmp-overload", "capture.pcap"),
        ("isis-two-level-fragments-md5", "capture.pcapng"),
        ("ospfv2-two-area-md5", "capture.pcap"),
        ("ospfv3-lan-stub-router", "capture.pcapng"),
    ] {
        let capture = fixture(&format!("frr/{folder}/{file}"));
        let expected = read_json(&fixture(&format!("frr/{folder}/expected.json")));
        let lsdb = run(&["lsdb", &capture, "--json"]).json();
        assert_eq!(lsdb["findings"], json!([]), "{folder}");
        // Not every capture has hostnames.
        let shown = |name: &Value| {
            let id = &expected["routers"][text(name)]["id"];
            text(
                &items(&lsdb["routers"])
                    .iter()
                    .find(|r| r["id"] == *id)
                    .unwrap()["name"],
            )
        };
        for (name, router) in expected["routers"].as_object().unwrap() {
            // FRR computes no routes on an OSPFv3 stub router.
            if (folder, name.as_str()) == ("ospfv3-lan-stub-router", "r7") {
                continue;
            }
            let wanted: Routes = router["routes"]
                .as_object()
                .unwrap()
                .iter()
                .map(|(prefix, route)| {
                    (
                        prefix.clone(),
                        (
                            route["cost"].as_u64().unwrap(),
                            items(&route["next_hops"]).iter().map(shown).collect(),
                        ),
                    )
                })
                .collect();
            assert_eq!(
                routes(&capture, &text(&router["id"]), &["--assume-bier"]),
                wanted,
                "{folder} {name}"
            );
        }
    }
}

#[test]
fn text_shows_routers_bier_links_and_findings() {
    let text = run(&["lsdb", &fixture("frr/isis-lan-ecmp-overload/capture.pcap")]).ok();
    for line in [
        "Routers: 8",
        "BIER: none",
        "Links: 11",
        "r1 10, r2 10, r3 10, r4 20",
        "r4 5, r7 40",
        "Findings: 0",
    ] {
        assert!(text.contains(line), "{line}\n{text}");
    }
    let text = run(&[
        "lsdb",
        &fixture("freertr/isis/capture.pcap"),
        "--dialect",
        "freertr",
    ])
    .ok();
    assert!(
        text.contains("| 0  | 6      | B6     | 10.0.0.6/32 | 256: 943198 "),
        "{text}"
    );
}
