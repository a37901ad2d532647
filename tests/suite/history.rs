//! `lsdb --changes`.

use std::collections::BTreeSet;
use std::time::Duration;

use bierguard::codecs::isis::{Lsp, Neighbor, NodeId, SystemId, Tlv};
use bierguard::input::capture::{Frame, Payload};
use serde_json::{Value, json};

use crate::common::{CAPTURES, fixture, pcap, run, run_with_stdin};
use crate::lsdb::isis::unknown;
use crate::lsdb::isis_lab::*;

/// Each LSP at its time in milliseconds.
pub fn capture(lsps: &[(u64, Lsp)]) -> Vec<Frame> {
    let frame = |(millis, lsp): &(u64, Lsp)| {
        let pdu = lsp.encode(&Default::default()).unwrap();
        let mut frame = Frame::ethernet([2; 6], Payload::Isis(&pdu)).unwrap();
        frame.time = Duration::from_millis(1_000_000 + millis);
        frame
    };
    lsps.iter().map(frame).collect()
}

/// A ring with chords, whose LSPs come a millisecond apart. The first TLV has the neighbours,
/// and the second makes fifty routers a large network.
pub fn grid(routers: u16) -> Vec<(u64, Lsp)> {
    let id = |n: u16| {
        let [high, low] = (n % routers + 1).to_be_bytes();
        NodeId {
            system: SystemId([0, 0, 0, 0, high, low]),
            pseudonode: 0,
        }
    };
    let router = |n: u16| {
        let to = |step: u16| Neighbor {
            id: id(n + step),
            ..neighbor(0, 10)
        };
        let neighbors = [1, 20, routers - 20, routers - 1].map(to);
        (
            n.into(),
            lsp(
                id(n),
                vec![
                    Tlv::ExtendedIsReach(neighbors.into()),
                    unknown(199, &[0; 250]),
                ],
            ),
        )
    };
    (0..routers).map(router).collect()
}

fn nth(sequence: u32, lsp: &Lsp) -> Lsp {
    Lsp {
        sequence,
        ..lsp.clone()
    }
}

fn eventful() -> Vec<u8> {
    let lsps = chain();
    let renumbered = chain_ending(vec![loopback(3, vec![bier(9)])]).remove(2);
    let mut events = Vec::from_iter((0..).zip(lsps.clone()));
    events.extend([
        (1000, nth(2, &lsps[0])),
        (2500, nth(3, &router(1, &[(2, 77)]))),
        (2501, nth(2, &lsps[0])),
        (4000, nth(2, &renumbered)),
        (
            9000,
            Lsp {
                lifetime: 0,
                ..nth(2, &renumbered)
            },
        ),
    ]);
    pcap(&capture(&events))
}

#[test]
fn each_change_has_its_frame_and_time_and_a_refresh_is_none() {
    let text = run_with_stdin(&["lsdb", "-", "--changes"], eventful()).ok();
    let expected = "\
frame 3, 0.002 s
  + router r3: ID 0000.0000.0003, prefix 10.0.0.3/32
  + SD 0 r3: BFR-id 3
  + SD 0 r3: BSL 256: 1000
  + link r2 - r3: costs r2 1, r3 1
frame 5, 2.500 s
  - link r1 - r2: costs r1 1, r2 1
  + link r1 - r2: costs r1 77, r2 1
frame 7, 4.000 s
  - SD 0 r3: BFR-id 3
  + SD 0 r3: BFR-id 9
frame 8, 9.000 s
  - router r3: ID 0000.0000.0003, prefix 10.0.0.3/32
  - SD 0 r3: BFR-id 9
  - SD 0 r3: BSL 256: 1000
  - link r2 - r3: costs r2 1, r3 1
";
    assert!(
        text.starts_with("frame 1, 0.000 s\n  + router r1") && text.ends_with(expected),
        "{text}"
    );

    let args = ["lsdb", "-", "--changes", "--json", "--until-time", "2.5"];
    let last = json!({"frame": 5, "first_frame": 5, "time": 1002.5, "seconds": 2.5,
        "change": "changed", "kind": "link", "subject": "r1 - r2",
        "before": "costs r1 1, r2 1", "after": "costs r1 77, r2 1"});
    assert_eq!(
        run_with_stdin(&args, eventful()).json_lines().pop(),
        Some(last)
    );
}

#[test]
fn a_router_that_starts_afresh_comes_and_goes_again() {
    let alone = router(1, &[]);
    let purge = |sequence| Lsp {
        lifetime: 0,
        ..nth(sequence, &alone)
    };
    let events = [
        (0, nth(9, &alone)),
        (1, purge(9)),
        (99_000, nth(1, &alone)),
        (99_001, purge(1)),
        (99_002, router(2, &[])),
    ];
    let lines = run_with_stdin(
        &["lsdb", "-", "--changes", "--json"],
        pcap(&capture(&events)),
    )
    .json_lines();
    let of_r1 = lines.iter().filter(|line| line["subject"] == "r1");
    let seen = Value::from_iter(of_r1.map(|line| json!([line["frame"], line["change"]])));
    assert_eq!(
        seen,
        json!([[1, "added"], [2, "removed"], [3, "added"], [4, "removed"]])
    );
}

#[test]
fn a_large_network_is_compared_once_for_each_burst_and_not_for_refreshes() {
    let mut events = grid(100);
    let refreshes = events
        .iter()
        .map(|(at, lsp)| (1000 * (at + 1), nth(2, lsp)));
    let mut refreshes = Vec::from_iter(refreshes);
    for (at, millis) in [(0, 500_000), (1, 500_050)] {
        let mut lsp = nth(3, &events[at].1);
        let Tlv::ExtendedIsReach(neighbors) = &mut lsp.tlvs[0] else {
            panic!()
        };
        neighbors[3 * at].metric = 55;
        refreshes.push((millis, lsp));
    }
    events.extend(refreshes);
    let text = run_with_stdin(&["lsdb", "-", "--changes"], pcap(&capture(&events))).ok();
    let link = "link 0000.0000.0001 - 0000.0000.0002: costs 0000.0000.0001";
    let expected = format!(
        "frames 201 to 202, 500.050 s\n  - {link} 10, 0000.0000.0002 10\n  + {link} 55, 0000.0000.0002 55\n"
    );
    assert!(text.ends_with(&expected), "{}", &text[text.len() - 400..]);
}

#[test]
fn the_changes_of_each_recorded_capture_add_up_to_its_database() {
    for capture in CAPTURES.map(fixture) {
        let mut held = BTreeSet::new();
        for line in run(&["lsdb", &capture, "--changes", "--json"]).json_lines() {
            let fact = |side: &str| {
                line[side].as_str().map(|detail| {
                    (
                        line["kind"].as_str().unwrap().to_owned(),
                        format!("{} {detail}", line["subject"]),
                    )
                })
            };
            assert!(fact("before").is_none_or(|old| held.remove(&old)), "{line}");
            assert!(fact("after").is_none_or(|new| held.insert(new)), "{line}");
        }
        let count = |kinds: &[&str]| {
            held.iter()
                .filter(|(kind, _)| kinds.contains(&&**kind))
                .count()
        };
        let lsdb = run(&["lsdb", &capture, "--json"]).json();
        assert_eq!(
            [
                count(&["router"]),
                count(&["link", "lan"]),
                count(&["finding"])
            ],
            ["routers", "links", "findings"].map(|key| lsdb[key].as_array().unwrap().len()),
            "{capture}"
        );
    }
}

#[test]
fn an_input_with_no_history_is_refused() {
    let network = fixture("topologies/bier-frr.toml");
    for flag in ["--changes", "--until-frame=3"] {
        assert!(
            run(&["lsdb", &network, flag])
                .refused()
                .contains("for captures")
        );
    }
    let data = fixture("freertr/isis/dataplane/B6-in.pcap");
    assert!(
        run(&["lsdb", &data, "--changes"])
            .refused()
            .contains("14 × MPLS")
    );
}
