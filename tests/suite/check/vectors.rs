//! Test vectors, and `check` on the answers to them.

use std::collections::BTreeSet;
use std::fs;

use bierguard::check::{NoteKind, Options, Report, Verdict};
use bierguard::input::capture::{Frame, Payload};
use bierguard::names::find_router;
use bierguard::spf::model::Network;
use bierguard::vectors::{self, Suite, Vector};
use serde_json::{Value, json};

use super::{BITSTRING, TTL, assert_passed, check, example, found, has_note};
use crate::common::{fixture, lowered, run};
use crate::networks::{Features, Random, mixed, planned, seeds};

pub fn generate(network: &Network, router: &str) -> Suite {
    vectors::generate(
        network,
        &vectors::Options::new(find_router(network, router).unwrap()),
    )
    .unwrap()
}

fn file<'a>(suite: &'a Suite, name: &str) -> &'a [Frame] {
    &suite
        .files
        .iter()
        .find(|(known, _)| known == name)
        .unwrap()
        .1
}

pub fn judge(suite: &Suite, answers: &[Frame]) -> Report {
    let mut lsdb = bierguard::lsdb::Lsdb::default();
    file(suite, "lsdb.pcap")
        .iter()
        .for_each(|frame| _ = frame.offer_to(&mut lsdb));
    let mut options = Options::default();
    options.network = Some(lsdb.lower(None, None).unwrap());
    options.vectors = Some(suite.index.clone());
    check(&[answers], &options)
}

/// A capture with the packets and the copies of every scenario.
fn right_answers(suite: &Suite) -> Vec<Frame> {
    let names = suite
        .index
        .scenarios
        .iter()
        .flat_map(|scenario| [&scenario.expect, &scenario.send]);
    names.flat_map(|name| file(suite, name).to_vec()).collect()
}

fn vector<'a>(suite: &'a Suite, name: &str) -> &'a Vector {
    suite.index.scenarios[0]
        .vectors
        .iter()
        .find(|vector| vector.name == name)
        .unwrap()
}

#[test]
fn the_expected_copies_are_those_that_freertr_sends() {
    // B6's BIFT, from `expected.json`: B1 by B1; B4 and B5 by B5; B2, B3 and B7 by B7.
    let suite = generate(&lowered(&fixture("freertr/isis/capture.pcap")), "B6");
    let expected = file(&suite, "up-expect.pcap");
    let copies = |name| {
        let copies = vector(&suite, name).copies.iter().map(|copy| {
            let data = &expected[copy.frame as usize - 1].data;
            (
                &*copy.to,
                u32::from_be_bytes(*data[14..].first_chunk().unwrap()) >> 12,
                data[TTL],
                data[BITSTRING + 31],
            )
        });
        Vec::from_iter(BTreeSet::from_iter(copies))
    };
    let all = [
        ("B1", 384_381, 63, 0x01),
        ("B5", 573_904, 63, 0x18),
        ("B7", 819_834, 63, 0x46),
    ];
    for name in [
        "all other receivers",
        "own bit and all others",
        "unknown bit and all others",
    ] {
        assert_eq!(copies(name), all, "{name}");
    }
    for (name, is_delivered) in [
        ("TTL 1", false),
        ("TTL 1 with own bit", true),
        ("TTL 0 with own bit", false),
        ("unknown bit alone", false),
    ] {
        assert_eq!(
            (copies(name).len(), vector(&suite, name).deliver),
            (0, is_delivered),
            "{name}"
        );
    }
    let names = Vec::from_iter(suite.index.scenarios.iter().map(|scenario| &scenario.name));
    assert_eq!(names, ["up", "down-B1", "down-B5", "down-B7"]);
}

#[test]
fn right_answers_pass_on_random_networks() {
    let (mut sets, mut wrong) = (BTreeSet::new(), Vec::new());
    for seed in seeds(8) {
        let random = Random::new(seed, Features::of(seed.wrapping_mul(37)));
        let network = random.network();
        for (kind, network) in [
            mixed(seed, &random),
            planned(&network, 64, seed % 2 == 0),
            network,
        ]
        .iter()
        .enumerate()
        {
            let bfrs = &network.sub_domains[0].bfrs;
            let suite = generate(
                network,
                network.name(bfrs[seed as usize % bfrs.len()].router),
            );
            sets.extend(
                suite.index.scenarios[0]
                    .vectors
                    .iter()
                    .map(|vector| (vector.si, vector.encapsulation)),
            );
            let report = judge(&suite, &right_answers(&suite));
            // A plain router may have no route at all.
            let sends = !file(&suite, "up-expect.pcap").is_empty();
            if report.verdict != Verdict::Passed && sends {
                wrong.push(format!(
                    "seed {seed}, kind {kind}: {:?} {:?}",
                    report.deviations.first(),
                    report.notes
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(sets.len() > 2, "{sets:?}");
}

#[test]
fn wrong_answers_are_found() {
    let suite = generate(&example("bier-frr"), "B6");
    let right = right_answers(&suite);
    let rules =
        |report: &Report| BTreeSet::from_iter(report.deviations.iter().map(|one| one.rule.id));
    let without = |is_dropped: &dyn Fn(&Frame) -> bool| {
        judge(
            &suite,
            &Vec::from_iter(right.iter().filter(|frame| !is_dropped(frame)).cloned()),
        )
    };

    // A router that never sends on one link, and one that sends nothing at all.
    let silent_link = without(&|frame| frame.data[5] == 1);
    assert!(rules(&silent_link).contains("missing-copy"));
    assert_eq!(
        silent_link.deviations[0].file.as_deref(),
        Some("up-send.pcap")
    );
    assert_eq!(
        without(&|frame| frame.data[11] == 6).verdict,
        Verdict::Failed
    );
    assert_eq!(without(&|_| true).verdict, Verdict::Inconclusive);

    let mut forwarded =
        file(&suite, "up-send.pcap")[vector(&suite, "TTL 1").frame as usize - 1].clone();
    forwarded.data[..BITSTRING + 8].copy_from_slice(&right[0].data[..BITSTRING + 8]);
    forwarded.data[TTL] = 0;
    let report = judge(&suite, &[right.clone(), vec![forwarded]].concat());
    assert_eq!(found(&report), [("expired", "B6", right.len() as u64 + 1)]);

    let down = &suite.index.scenarios[2];
    let repairs = down
        .vectors
        .iter()
        .flat_map(|vector| &vector.copies)
        .filter(|copy| copy.is_repair);
    let repairs =
        Vec::from_iter(repairs.map(|copy| &file(&suite, &down.expect)[copy.frame as usize - 1]));
    assert!(rules(&without(&|frame| repairs.contains(&frame))).contains("unrepaired"));
}

#[test]
fn a_bier_te_router_that_does_not_repair_is_found() {
    let suite = generate(&example("te-frr"), "B");
    let mut answers = file(&suite, "up-expect.pcap").to_vec();
    answers.extend(
        suite
            .index
            .scenarios
            .iter()
            .flat_map(|scenario| file(&suite, &scenario.send).to_vec()),
    );
    let report = judge(&suite, &answers);
    assert!(
        report
            .deviations
            .iter()
            .any(|one| one.rule.id == "te-unrepaired"),
        "{report:#?}"
    );
}

#[test]
fn delivery_is_judged_where_a_capture_shows_it() {
    let suite = generate(&example("bier-frr"), "B6");
    assert!(has_note(
        &judge(&suite, &right_answers(&suite)),
        NoteKind::Delivery
    ));
    let delivering = |is_delivered: &dyn Fn(&Vector) -> bool| {
        let vectors = suite.index.scenarios[0]
            .vectors
            .iter()
            .filter(|vector| is_delivered(vector));
        let payloads = vectors.map(|vector| {
            let mut frame =
                Frame::ethernet([2; 6], Payload::Bier(&vector.packet[12 + 8..])).unwrap();
            frame.data[12..14].copy_from_slice(&[0x08, 0]);
            frame
        });
        judge(
            &suite,
            &[right_answers(&suite), payloads.collect()].concat(),
        )
    };
    assert_passed(&delivering(&|vector| vector.deliver));
    // As freeRtr does.
    let report = delivering(&|vector| vector.deliver && vector.name != "TTL 1 with own bit");
    assert_eq!(
        found(&report),
        [("delivery", "B6", vector(&suite, "TTL 1 with own bit").frame)]
    );
}

#[test]
fn the_commands_write_vectors_and_judge_the_scenarios_that_were_run() {
    let directory = tempfile::tempdir().unwrap();
    let out = directory.path().join("out").display().to_string();
    let input = fixture("topologies/bier-frr.toml");
    let args = [
        "vectors",
        &input,
        "--router",
        "B6",
        "--igp",
        "ospfv2",
        "--address",
        "B6=02:11:22:33:44:55",
        "-o",
        &out,
        "--json",
    ];
    let index = run(&args).json();
    assert_eq!(
        index,
        serde_json::from_slice::<Value>(&fs::read(format!("{out}/index.json")).unwrap()).unwrap()
    );
    assert_eq!(index["mac"], "02:11:22:33:44:55");
    assert_eq!(
        run(&["decode", "--json", &format!("{out}/lsdb.pcap")]).json_lines()[0]["kind"],
        "ospf-update"
    );

    let answers = format!("{out}/up-expect.pcap");
    assert!(
        run(&["check", "--vectors", &out, &answers])
            .refused()
            .contains("down-B1, down-B5, down-B7")
    );
    let report = run(&[
        "check",
        "--vectors",
        &out,
        &answers,
        "--scenario",
        "up",
        "--json",
    ])
    .json();
    assert_eq!(report["deviations"], json!([]));
    assert!(
        run(&["check", "--vectors", &out, &answers, "--scenario", "dawn"])
            .refused()
            .contains("no scenario dawn")
    );
}
