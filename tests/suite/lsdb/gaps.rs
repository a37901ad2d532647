//! Captures that hold less than one database, or more.

use bierguard::codecs::isis::Tlv;
use serde_json::Value;

use super::isis_lab::*;
use crate::common::{CAPTURES, Run, encode, fixture, frames, pcap, run, run_with_stdin};
use crate::history::capture;

const NETWORK: &str = include_str!("../../../fixtures/topologies/bier-frr.toml");

/// `lsdb` on a recorded capture, less the LSPs and LSAs that `is_lost` picks.
fn without(capture: &str, is_lost: impl Fn(&Value) -> bool) -> Run {
    let mut lines = run(&["decode", "--json", &fixture(capture)]).json_lines();
    lines.retain(|line| line["kind"] != "isis-lsp" || !is_lost(line));
    for lsas in lines.iter_mut().filter_map(|line| line.get_mut("lsas")) {
        lsas.as_array_mut().unwrap().retain(|lsa| !is_lost(lsa));
    }
    run_with_stdin(&["lsdb", "-", "--json"], Value::from(lines).to_string())
}

#[track_caller]
fn lacks(run: &Run, what: &str) {
    let mut warnings = run.stderr.lines();
    let warning = warnings.find(|line| line.contains("the database is incomplete"));
    assert!(
        run.code < 2 && warning.is_some_and(|line| line.contains(what)),
        "{}",
        run.stderr
    );
}

#[test]
fn a_whole_capture_is_not_called_incomplete() {
    for capture in CAPTURES {
        assert_eq!(run(&["lsdb", &fixture(capture)]).stderr, "", "{capture}");
    }
}

#[test]
fn every_command_names_a_missing_router() {
    let mut lsps = frames(&encode(NETWORK, &[]));
    lsps.remove(3);
    for command in [
        "lsdb -",
        "lsdb - --changes",
        "bift - --router B1",
        "verify -",
    ] {
        let run = run_with_stdin(&Vec::from_iter(command.split(' ')), pcap(&lsps));
        lacks(&run, "LSP or Router-LSA of 0000.0000.0004");
    }
}

#[test]
fn a_missing_network_lsa_is_named() {
    let run = without(CAPTURES[6], |lsa| lsa["ls_type"] == 0x2002);
    lacks(&run, "Network-LSA of a LAN");
    lacks(&run, "of type 0x2002 from");
    let findings = run.json()["findings"].take();
    assert!(
        findings
            .as_array()
            .unwrap()
            .iter()
            .any(|f| f["rule"] == "missing-lan")
    );
}

/// Nothing in the database itself refers to these.
#[test]
fn what_only_a_csnp_or_a_description_lists_is_named() {
    let fragment = |lsp: &Value| lsp["id"].as_str().unwrap().ends_with("-01");
    lacks(&without(CAPTURES[4], fragment), ".00-01");
    lacks(
        &without(CAPTURES[5], |lsa| lsa["ls_type"] == 3),
        "of type 3 from",
    );
    let later = |lsp: &Value| lsp["sequence"].as_u64() > Some(2);
    lacks(&without(CAPTURES[3], later), "the latest L2 LSP");
}

#[test]
fn a_snap_length_is_named_wherever_it_cuts() {
    let whole = frames(&encode(NETWORK, &["--igp", "ospfv2"]));
    for (kept, code) in [(10, 2), (30, 2), (60, 2), (200, 0)] {
        let mut cut = whole.clone();
        cut.iter_mut().for_each(|frame| frame.data.truncate(kept));
        let run = run_with_stdin(&["lsdb", "-"], pcap(&cut));
        let cause = format!("a snap length of {kept} cut");
        assert!(run.code == code && run.stderr.contains(&cause), "{run:?}");
    }
}

#[test]
fn a_pdu_that_is_cut_short_gives_what_it_holds() {
    let cut = |igp| {
        let mut all = frames(&encode(NETWORK, &["--igp", igp]));
        all.iter_mut()
            .for_each(|frame| frame.data.truncate(frame.wire_len - 3));
        pcap(&all)
    };
    for igp in ["ospfv2", "ospfv3"] {
        let lsdb = run_with_stdin(&["lsdb", "-", "--json"], cut(igp)).json();
        assert_eq!(lsdb["links"].as_array().unwrap().len(), 8, "{igp}");
    }
    let lines = run_with_stdin(&["decode", "-", "--json"], cut("isis")).ok();
    let first: Value = lines.lines().next().unwrap().parse().unwrap();
    assert!(
        first["partial"]["tlvs"]
            .to_string()
            .contains(r#"{"hostname":"B1"}"#),
        "{first}"
    );
    let again = frames(&encode(lines, &[]));
    assert_eq!(again[0].payload(), frames(&cut("isis"))[0].payload());
}

#[test]
fn of_several_igps_the_one_with_bier_is_taken_or_all_are_listed() {
    let [isis, ospfv2, plain] = [0, 1, 6].map(|at| fixture(CAPTURES[at]));
    let lsdb = |args: &[&str]| run(&[&["lsdb", "--json"], args].concat());
    assert_eq!(lsdb(&[&plain, &isis]).json(), lsdb(&[&isis]).json());
    assert_eq!(
        lsdb(&[&plain, &isis, "--igp=ospfv3"]).json(),
        lsdb(&[&plain]).json()
    );
    for flags in [&[][..], &["--changes"]] {
        let error = lsdb(&[&[&*isis, &ospfv2], flags].concat()).refused();
        assert!(
            error.contains("choose --igp isis or --igp ospfv2"),
            "{error}"
        );
    }
}

#[test]
fn instances_are_listed_and_levels_are_one_network() {
    let lsdb = |lsps: Vec<_>, flags: &[&str]| {
        let lsps = Vec::from_iter((0..).zip(lsps));
        run_with_stdin(
            &[&["lsdb", "-", "--json"], flags].concat(),
            pcap(&capture(&lsps)),
        )
    };
    let mut other = router(9, &[]);
    other.tlvs.insert(0, super::isis::unknown(7, &[0, 5, 0, 0]));
    let both = [chain(), vec![other]].concat();
    let error = lsdb(both.clone(), &[]).refused();
    assert!(
        error.contains("--igp isis --instance 0 or --igp isis --instance 5"),
        "{error}"
    );
    assert_eq!(
        lsdb(both, &["--instance=5"]).json()["routers"][0]["name"],
        "r9"
    );

    let mut border = router(3, &[(4, 1)]);
    border
        .tlvs
        .retain(|tlv| !matches!(tlv, Tlv::ExtendedIpReach(_)));
    let area = [border, router(4, &[(3, 1)])].map(|lsp| in_level_1(lsp, 1));
    let merged = lsdb([chain(), area.into()].concat(), &[]).json();
    let count = |value: &Value| value.as_array().unwrap().len();
    assert_eq!(
        [&merged["routers"], &merged["routers"][2]["areas"]].map(count),
        [4, 2]
    );
}
