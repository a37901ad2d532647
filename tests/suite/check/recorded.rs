//! freeRtr's traffic passes, but for the departures that its README states.

use bierguard::check::{NoteKind, Options};
use serde_json::{Value, json};

use super::{assert_passed, check, check_freertr, freertr, has_note, read};
use crate::common::{fixture, frames, run, shared};

#[test]
fn freertr_deviates_only_in_the_dscp_that_its_ingress_sets() {
    let [igp, traffic] = ["capture", "dataplane/all-links"]
        .map(|name| fixture(&format!("freertr/isis/{name}.pcap")));
    let result = run(&["check", &igp, &traffic, "--json"]);
    assert_eq!(result.code, 1, "{}", result.stderr);
    let report: Value = serde_json::from_str(&result.stdout).unwrap();
    assert_eq!(report["checked"], freertr().len());

    // B1 sends the two packets of the case `entropy-tos` with TTL 64, and the others keep the DSCP.
    let sent = freertr()
        .into_iter()
        .filter(|frame| frame.data[super::TTL] == 64);
    let sent = Vec::from_iter(sent.map(|frame| frame.number));
    let expected = json!([{
        "frame": sent[0], "file": traffic, "router": "B1", "rule": "dscp", "section": "RFC 8296 section 2.1.2",
        "level": "should", "message": "sent DSCP 56 over MPLS; expected 0", "count": 2, "frames": sent,
    }]);
    assert_eq!(report["deviations"], expected);
    assert!(
        run(&["check", &traffic, &igp, "--allow", "dscp"])
            .ok()
            .ends_with("Passed: no deviation in 56 BIER packets.\n")
    );
}

#[test]
fn only_the_links_that_a_capture_shows_are_judged() {
    let [received, to_b5] =
        ["in", "out-to-B5"].map(|name| read(&format!("freertr/isis/dataplane/B6-{name}.pcap")));
    let report = check_freertr(&[&received, &to_b5]);
    assert_passed(&report);
    let links = report.links.iter().filter(|link| link.packets > 0);
    let links = Vec::from_iter(links.map(|link| (&*link.from, &*link.to, link.packets)));
    assert_eq!(links, [("B1", "B6", 12), ("B5", "B6", 2), ("B6", "B5", 10)]);
    let b6 = report
        .routers
        .iter()
        .find(|router| router.name == "B6")
        .unwrap();
    assert_eq!(
        (b6.sent, &b6.unseen[..]),
        (10, &["B1", "B7"].map(String::from)[..])
    );

    let alone = check_freertr(&[&to_b5]);
    assert_passed(&alone);
    assert!(has_note(&alone, NoteKind::Forwarding));
}

#[test]
fn a_repair_that_freertr_carried_is_recognised() {
    let report = check_freertr(&[&read("freertr/isis/repair/capture.pcap")]);
    assert_passed(&report);
    let repairs = Vec::from_iter(
        report
            .repairs
            .iter()
            .map(|one| (&*one.router, one.around.join(" "), one.packets)),
    );
    assert_eq!(repairs, [("B1", "B6".to_owned(), 2)]);
    let links = Vec::from_iter(
        report
            .links
            .iter()
            .map(|link| format!("{}-{}", link.from, link.to)),
    );
    assert_eq!(
        links,
        ["B1-B2", "B2-B3", "B2-B7", "B3-B4", "B4-B5", "B7-B6"]
    );
    for name in ["B2", "B3", "B4", "B5", "B7"] {
        let receiver = report
            .receivers
            .iter()
            .find(|receiver| receiver.router == name)
            .unwrap();
        assert_eq!(
            (receiver.received, receiver.duplicates),
            (2, Some(0)),
            "{name}"
        );
    }
}

#[test]
fn bier_in_bier_through_freertr_passes() {
    let report = check(&[&read("freertr/nested.pcap")], &Options::default());
    assert_passed(&report);
    assert_eq!((report.checked, report.repairs.len()), (420, 0));
    let received = Vec::from_iter(
        report
            .receivers
            .iter()
            .map(|one| (&*one.router, one.received)),
    );
    assert_eq!(received, [("R2", 40), ("R3", 20), ("R4", 40), ("R5", 80)]);
}

#[test]
fn freertr_beside_bierguard_passes() {
    for name in ["companions-isis", "companions-ospfv2", "own-lsp-isis"] {
        let Some(path) = shared(&format!("captures/freertr/mixed/{name}.pcap")) else {
            return;
        };
        assert_passed(&check(
            &[&frames(&std::fs::read(path).unwrap())],
            &Options::default(),
        ));
    }
}
