//! Whole outputs: recorded beside a capture, published by others, or written after a layout.

use std::collections::BTreeSet;

use bierguard::spf::Underlay;
use serde_json::{Value, json};

use super::{FRR_ISIS, LAYOUTS, Links, layout, load, text, try_load};
use crate::common::{fixture, lowered, run, run_with_stdin, shared};

const FRR_OSPFV2: &str = "frr-ospfv2-lan-ecmp-sr";
const FRR_OSPFV3: &str = "frr-ospfv3-lan-two-area";
const BIRD: &str = "bird-ospfv2-lan-two-area";

fn expected_links(expected: &Value) -> Links {
    serde_json::from_value(expected["links"].clone()).unwrap()
}

/// What `lsdb` says of the routers, and every router's BIFT.
fn tables(folder: &str, files: &str) -> Vec<Value> {
    let paths = Vec::from_iter(
        files
            .split(' ')
            .map(|file| fixture(&format!("show/{folder}/{file}"))),
    );
    let input = Vec::from_iter(paths.iter().map(String::as_str));
    let print = |args: &[&str]| run(&[args, &input, &["--assume-bier", "--json"]].concat());
    let lsdb = print(&["lsdb"]);
    assert_eq!(lsdb.stderr, "", "{folder}/{files}");
    let routers = lsdb.json()["routers"].take();
    let names = routers
        .as_array()
        .unwrap()
        .iter()
        .map(|router| router["name"].as_str().unwrap());
    let mut tables = Vec::from_iter(names.map(|name| print(&["bift", "--router", name]).json()));
    tables.push(routers);
    tables
}

#[test]
fn each_recorded_text_gives_the_tables_of_its_capture() {
    let in_json = [
        "router",
        "network",
        "summary",
        "asbr-summary",
        "external",
        "opaque-area",
    ];
    let in_json = in_json
        .map(|kind| format!("show-database-{kind}.json"))
        .join(" ");
    let recordings: [(_, &[&str]); 4] = [
        (
            FRR_ISIS,
            &[
                "show-database-detail.txt",
                "show-hostname-and-database-detail.txt",
                "terminal-log-with-pager.txt",
                "show-database-detail.txt capture.pcap",
            ],
        ),
        (
            FRR_OSPFV2,
            &["show-database-all-types-json-pasted.txt", &in_json],
        ),
        (
            FRR_OSPFV3,
            &[
                "show-database-detail.txt",
                "show-database-detail.json",
                "show-database-dump.txt",
            ],
        ),
        (
            BIRD,
            &[
                "show-ospf-state-all.txt",
                "show-ospf-state.txt",
                "terminal-log-with-pager.txt",
            ],
        ),
    ];
    for (folder, inputs) in recordings {
        let mut captured = tables(folder, "capture.pcap");
        if folder == BIRD {
            // Its text has the LAN's prefix, and not the DR's address.
            let renamed = json!(captured).to_string().replace("10.2.1.5", "10.2.1.0");
            captured = serde_json::from_str(&renamed).unwrap();
        }
        for files in inputs {
            assert_eq!(tables(folder, files), captured, "{folder}/{files}");
        }
    }
}

#[test]
fn frrs_ospf_text_has_all_but_the_adjacency_sids() {
    let printed = load(text(&format!("{FRR_OSPFV2}/show-database-all-types.txt")));
    let mut captured = lowered(&fixture(&format!("show/{FRR_OSPFV2}/capture.pcap")));
    for link in &mut captured.links {
        link.adjacency_sids.clear();
    }
    assert_eq!(printed.network(), &captured);
    assert!(
        printed.warnings[0].contains("adjacency SIDs"),
        "{:?}",
        printed.warnings
    );

    let paged = load(text(&format!("{FRR_OSPFV2}/terminal-log-with-pager.txt")));
    assert_eq!((paged.ports(), paged.warnings), (printed.ports(), vec![]));
}

#[test]
fn printed_lsas_have_the_bytes_of_the_captured_ones() {
    let lsas = |folder: &str, file: &str| {
        let lines = run(&[
            "decode",
            &fixture(&format!("show/{folder}/{file}")),
            "--json",
        ])
        .json_lines();
        let lsas = lines
            .iter()
            .filter_map(|line| line["lsas"].as_array())
            .flatten();
        BTreeSet::from_iter(lsas.map(|lsa| {
            let mut lsa = lsa.clone();
            lsa["age"].take();
            lsa.to_string()
        }))
    };
    for (folder, file, count) in [
        (
            FRR_OSPFV2,
            "show-database-all-types-json-pasted.txt",
            8 + 1 + 39,
        ),
        (FRR_OSPFV2, "show-database-router-only.txt", 8),
    ] {
        let (printed, captured) = (lsas(folder, file), lsas(folder, "capture.pcap"));
        assert_eq!(printed.len(), count);
        assert_eq!(printed.difference(&captured).next(), None, "{file}");
    }
    let captured = lsas(FRR_OSPFV3, "capture.pcap");
    let printed = lsas(FRR_OSPFV3, "show-database-detail.txt");
    assert!(printed.len() > 30);
    assert_eq!(printed.difference(&captured).next(), None);
}

#[test]
fn each_public_sample_gives_its_routers_and_links() {
    let Some(folder) = shared("show/public") else {
        return;
    };
    let mut samples = 0;
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path().display().to_string();
        let Some(stem) = path.strip_suffix(".expected.json") else {
            continue;
        };
        let read = |ending| std::fs::read(format!("{stem}.{ending}"));
        let expected: Value = serde_json::from_slice(&read("expected.json").unwrap()).unwrap();
        let sample = read("txt").or_else(|_| read("json")).unwrap();

        // The answer is that of all instances together. An error lists them.
        let error = try_load(&[&sample], Some(u16::MAX)).unwrap_err();
        let instances = error.split_once("has ").unwrap().1.split(", ");
        let (mut routers, mut links) = (BTreeSet::new(), Links::new());
        for instance in instances {
            let number = instance.split(' ').next().unwrap().parse().unwrap();
            let loaded = try_load(&[&sample], Some(number)).unwrap();
            let unreadable = loaded
                .topologies
                .unread
                .iter()
                .find(|gap| gap.contains("cannot read"));
            assert_eq!(unreadable, None, "{stem}");
            let network = loaded.network();
            let as_expected = |name: String| {
                let id = &network
                    .routers
                    .iter()
                    .find(|router| router.name == name)
                    .unwrap()
                    .id;
                let is_by_id = expected["routers"].as_array().unwrap().contains(&json!(id));
                if is_by_id { id.clone() } else { name }
            };
            routers.extend(loaded.routers().into_iter().map(as_expected));
            let own = loaded.links().into_iter();
            links.extend(own.map(|(a, b, cost)| (as_expected(a), as_expected(b), cost)));
        }
        assert_eq!(json!(routers), expected["routers"], "{stem}");
        // The answers have only the standard topology, which these networks do not use throughout.
        if stem.ends_with("srv6-mt-only") || stem.ends_with("verbose-te") {
            assert!(links.is_superset(&expected_links(&expected)), "{stem}");
        } else {
            assert_eq!(links, expected_links(&expected), "{stem}");
        }
        samples += 1;
    }
    assert!(samples >= 30, "{samples}");
}

#[test]
fn nyc_mesh_has_birds_own_distances() {
    let Some(path) = shared("show/public/bird-ospfv2__nyc-mesh.txt") else {
        return;
    };
    let expected = std::fs::read(path.replace(".txt", ".expected.json")).unwrap();
    let expected: Value = serde_json::from_slice(&expected).unwrap();
    let loaded = load(std::fs::read(&path).unwrap());
    assert!(!loaded.is_incomplete(), "{:?}", loaded.warnings);

    // BIRD's distance is that of the router, and not of its loopback.
    let mut network = loaded.network().clone();
    let routers = network.router_ixs();
    network.areas[0].adverts = routers
        .map(|at| bierguard::spf::model::Advert::own(at, 0))
        .collect();
    let underlay = Underlay::new(&network);
    let root = network
        .router_ixs()
        .find(|&at| expected["root"] == network.name(at))
        .unwrap();
    assert_eq!(network.routers.len(), 591);
    for router in network.router_ixs().filter(|&router| router != root) {
        let name = network.name(router);
        assert_eq!(
            json!(underlay.cost(root, router)),
            expected["distances"][name],
            "{name}"
        );
    }
}

#[test]
fn every_layout_gives_the_network_that_it_was_written_from() {
    for file in LAYOUTS {
        let loaded = load(layout(file));
        assert_eq!(
            (&loaded.warnings, &loaded.topologies.findings),
            (&vec![], &vec![]),
            "{file}"
        );
        let is_isis = file.contains("isis");
        let names = match is_isis {
            true => ["ams", "par.p1", "fra", "zrh", "LAN"],
            false => ["10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4", "LAN"],
        };
        let ports = [
            (0, 1, 10),
            (1, 0, 10),
            (0, 2, 20),
            (2, 0, 25),
            (0, 3, 100),
            (3, 0, 100),
        ];
        let ports = ports
            .into_iter()
            .chain([1, 2, 3].map(|router| (router, 4, 5)));
        let mut ports =
            Vec::from_iter(ports.map(|(a, b, cost)| (names[a].into(), names[b].into(), cost)));
        ports.sort();
        assert_eq!(loaded.ports(), ports, "{file}");

        let network = loaded.network();
        let has_labels = is_isis && file != "nxos-isis.txt";
        for (router, n) in network.routers.iter().zip(1..) {
            assert_eq!(router.name, names[n as usize - 1], "{file}");
            assert_eq!(router.prefix.unwrap().to_string(), format!("10.0.0.{n}/32"));
            assert_eq!(
                router.prefix_sid.map(|sid| sid.index),
                has_labels.then_some(n),
                "{file}"
            );
            let block = router.srgb.first().map(|block| (block.first.0, block.len));
            assert_eq!(block, has_labels.then_some((16000, 8000)), "{file}");
            let has_msd = has_labels && file != "vrp-isis.txt";
            assert_eq!(router.max_labels, has_msd.then_some(10), "{file}");
        }
        let sids = network.links.iter().flat_map(|link| &link.adjacency_sids);
        let labels = Vec::from_iter(sids.map(|sid| sid.label.0));
        let expected = [24000, 24000, 24001, 24001, 24002, 24002];
        assert_eq!(labels, expected[..6 * usize::from(has_labels)], "{file}");
        let transit = Vec::from_iter(network.areas[0].members.iter().map(|member| member.transit));
        assert_eq!(transit, [true, true, true, !is_isis], "{file}");
    }
}

#[test]
fn junos_prints_the_number_of_sets_for_bier() {
    let lines = run_with_stdin(&["decode", "-", "--json"], layout("junos-isis.txt")).ok();
    let bier = json!({"bier": {"bar": 0, "ipa": 0, "sub_domain": 0, "bfr_id": 2,
        "sub_tlvs": [{"mpls": {"max_si": 3, "bsl": 256, "first": 200}}]}});
    assert!(lines.contains(&bier.to_string()), "{lines}");
    let verdict = run_with_stdin(&["verify", "-", "--json"], layout("junos-isis.txt")).json();
    assert_eq!(
        (&verdict["verdict"], &verdict["failures"]),
        (&json!("kept"), &json!(11))
    );
}

#[test]
fn shared_risk_groups_get_the_tlvs_of_a_capture() {
    let in_isis = json!({"shared_risk": {"neighbor": "ID.00", "numbered": true,
        "local": "10.1.0.1", "remote": "10.1.0.2", "groups": [7, 9]}});
    let in_ospf = json!({"link": [{"link_type": "point_to_point"}, {"link_id": "10.0.0.2"},
        {"local_addresses": ["10.1.0.1"]}, {"remote_addresses": ["10.1.0.2"]},
        {"shared_risk_groups": [7, 9]}]});
    for (file, tlv) in [
        (
            "iosxr-isis.txt",
            in_isis.to_string().replace("ID", "ffff.0000.0002"),
        ),
        (
            "frr-isis.json",
            in_isis.to_string().replace("ID", "0000.0000.0002"),
        ),
        ("ios-ospfv2.txt", in_ospf.to_string()),
    ] {
        let lines = run_with_stdin(&["decode", "-", "--json"], layout(file)).ok();
        assert!(lines.contains(&tlv), "{file}: {lines}");
    }
}

#[test]
fn labels_are_read_from_each_vendors_opaque_lsas() {
    let Some(folder) = shared("show/public") else {
        return;
    };
    // The values stand in the samples' text.
    let samples: [(_, &[&str]); 3] = [
        (
            "iosxe-ospfv2__opaque-sr",
            &[
                r#""size":8000"#,
                r#"{"index":101}"#,
                r#"{"label":17}"#,
                r#""value":16"#,
            ],
        ),
        (
            "iosxr-ospfv2__opaque-sr",
            &[r#""size":65535"#, r#"{"label":100479}"#, r#""value":10"#],
        ),
        (
            "junos-ospfv2__extensive-sr",
            &[
                r#"{"index":1000}"#,
                r#"{"label":142150}"#,
                "local_addresses",
            ],
        ),
    ];
    for (name, parts) in samples {
        let lines = run(&["decode", &format!("{folder}/{name}.txt"), "--json"]).ok();
        for part in parts {
            assert!(lines.contains(part), "{name}: {part}");
        }
    }
}

#[test]
fn output_without_details_gets_the_command_that_has_them() {
    let mut outputs = vec![
        (
            text(&format!("{FRR_ISIS}/summary-only.txt")),
            "show isis database detail",
        ),
        (
            text(&format!("{FRR_ISIS}/show-database-detail.json")),
            "without `json`",
        ),
        (
            text(&format!("{FRR_ISIS}/show-database-detail-json-pasted.txt")),
            "without `json`",
        ),
        (
            text(&format!("{FRR_OSPFV2}/summary-only.txt")),
            "show ip ospf database router",
        ),
        (
            text(&format!("{FRR_OSPFV2}/summary-only.json")),
            "database router json",
        ),
        (
            text(&format!("{FRR_OSPFV2}/show-database-network.json")),
            "database router json",
        ),
        (
            text(&format!("{FRR_OSPFV3}/summary-only.txt")),
            "show ipv6 ospf6 database detail",
        ),
        (text(&format!("{BIRD}/summary-only.txt")), "show ospf state"),
    ];
    let written = [
        (
            "IS-IS level 2 link-state database:\nLSP ID   Sequence Checksum Lifetime Attributes\n\
          a.00-00   0x5   0x4c04   1182 L1 L2\n  1 LSPs\n",
            "show isis database extensive",
        ),
        (
            "Displaying Level 2 database\nLSP ID   Sequence  Checksum Lifetime Attributes\n\
          a.00-00   0x5   0x4c04   1182 L1L2\n",
            "show router isis database detail",
        ),
        (
            "<a>dis isis lsdb\nDatabase information for ISIS(1)\nLevel-2 Link State Database\n\
          0000.0000.0001.00-00* 0x00000019 0x5bb7 920 87 0/0/0\n",
            "display isis lsdb verbose",
        ),
        (
            "<a>dis ospf lsdb\nOSPF Process 1 with Router ID 10.0.0.1\nArea: 0.0.0.0\n\
          Type  LinkState ID  AdvRouter  Age  Len  Sequence  Metric\n\
          Router  10.0.0.1  10.0.0.1  167  48  80000004  1\n",
            "display ospf lsdb router",
        ),
    ];
    outputs.extend(written.map(|(text, command)| (text.to_owned(), command)));
    for (name, command) in [
        ("eos-ospfv2", "show ip ospf database router"),
        ("iosxe-ospfv2", "show ip ospf database router"),
        ("iosxe-isis", "show isis database detail"),
        ("junos-ospfv2", "show ospf database extensive"),
    ] {
        let path = shared(&format!("show/public/{name}__summary-only.txt"));
        outputs.extend(path.map(|path| (std::fs::read_to_string(path).unwrap(), command)));
    }
    for (output, command) in outputs {
        let error = run_with_stdin(&["lsdb", "-"], &output).refused();
        assert!(error.contains(command), "{command}: {error}");
    }
}

#[test]
fn router_lsas_alone_are_incomplete_and_name_the_other_commands() {
    let loaded = load(text(&format!("{FRR_OSPFV2}/show-database-router-only.txt")));
    assert!(loaded.is_incomplete() && loaded.warnings[0].contains("`network`"));
    let expected = serde_json::from_str(&text(&format!("{FRR_OSPFV2}/expected.json"))).unwrap();
    assert_eq!(loaded.links(), expected_links(&expected));
}

#[test]
fn the_verdict_on_birds_text_assumes_that_no_links_share_an_interface() {
    let file = fixture(&format!("show/{BIRD}/show-ospf-state-all.txt"));
    let verdict = run(&["verify", &file, "--assume-bier", "--json"]).stdout;
    assert!(
        verdict.contains("each link has an interface of its own"),
        "{verdict}"
    );
}
