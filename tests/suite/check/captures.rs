//! The ways in which captures are taken, what they cannot show, and the reports.

use std::time::Duration;

use bierguard::check::{Identification, NoteKind, Options, Verdict};
use bierguard::input::capture::{Frame, LinkType};
use bierguard::input::topology;
use quick_xml::events::Event;
use serde_json::Value;

use super::{
    TTL, assert_passed, beside, check, check_freertr, example, found, freertr, has_note,
    is_between, read, stream,
};
use crate::common::{encode, fixture, frames, pcap, run, run_with_stdin};

const IGP: &str = "freertr/isis/capture.pcap";

fn later(frames: &[Frame], micros: u64) -> Vec<Frame> {
    let mut frames = frames.to_vec();
    frames
        .iter_mut()
        .for_each(|frame| frame.time += Duration::from_micros(micros));
    frames
}

fn merged(files: &[&[Frame]]) -> Vec<Frame> {
    let mut frames = files.concat();
    frames.sort_by_key(|frame| frame.time);
    frames
}

#[test]
fn a_frame_seen_at_both_ends_of_a_link_is_one_frame() {
    let near = freertr();
    let (far, mut on_port) = (later(&near, 30), later(&near, 30));
    on_port.iter_mut().for_each(|frame| frame.interface = 1);
    let received = later(&read("freertr/isis/dataplane/B6-in.pcap"), 30);
    let [in_pcapng, in_pcap, in_part] =
        [&on_port, &far, &received].map(|other| merged(&[&near, other]));
    let skewed = later(&near, 200_000);
    for files in [
        &[&near[..], &far][..],
        &[&near, &skewed],
        &[&in_pcapng],
        &[&in_pcap],
        &[&in_part],
    ] {
        let report = check_freertr(files);
        assert_passed(&report);
        assert_eq!(report.checked, near.len() as u64);
    }

    // A real duplicate is at both ends twice.
    let mut twice = near.clone();
    twice.insert(6, near[6].clone());
    assert_eq!(
        found(&check_freertr(&[&twice, &later(&twice, 30)])),
        [("duplicate", "B6", 8)]
    );
}

#[test]
fn a_link_with_every_frame_twice_and_no_other_sign_does_not_pass() {
    let [received, sent] =
        ["in", "out-to-B7"].map(|name| read(&format!("freertr/isis/dataplane/B6-{name}.pcap")));
    let report = check_freertr(&[&merged(&[&received, &sent, &later(&sent, 30)])]);
    assert_eq!(report.verdict, Verdict::Inconclusive);
    assert!(has_note(&report, NoteKind::BothEnds));
}

#[test]
fn a_capture_with_nothing_to_judge_is_no_pass() {
    let (igp, traffic) = (
        fixture(IGP),
        fixture("freertr/isis/dataplane/all-links.pcap"),
    );
    let no_traffic = run(&["check", &igp, "--json"]);
    let report: Value = serde_json::from_str(&no_traffic.stdout).unwrap();
    assert_eq!(
        (&report["checked"], &report["verdict"]),
        (&0.into(), &"inconclusive".into())
    );
    assert!(
        no_traffic
            .refused()
            .contains("no BIER packet could be judged")
    );
    assert!(
        run(&["check", &traffic])
            .refused()
            .contains("no BIER packet")
    );
    assert!(
        run(&["check", &fixture("topologies/bier-frr.toml")])
            .refused()
            .contains("has no packets")
    );

    // B3 receives packets, but nothing shows what it sends.
    assert!(
        run(&["check", &igp, &traffic, "--router", "B3"])
            .refused()
            .contains("no packet of B3")
    );
    assert_eq!(run(&["check", &igp, &traffic, "--router", "B6"]).code, 0);
    assert!(
        run(&["check", &igp, &traffic, "--allow", "dscp", "--strict"])
            .refused()
            .contains("--strict")
    );
    assert!(
        run(&["check", &igp, &traffic, "--router", "B9"])
            .refused()
            .contains("no router is called")
    );
}

#[test]
fn a_database_with_gaps_gives_no_verdict_on_forwarding() {
    let network = example("bier-frr");
    let mut lsps = frames(&encode(topology::write(&network).unwrap(), &[]));
    let traffic = stream(&network, &["B1", "B4", "B7"], None, 0..10);
    // The traffic comes before most of the LSPs.
    assert_passed(&check(&[&lsps, &traffic], &Options::default()));
    lsps.remove(4);
    let report = check(&[&lsps, &traffic], &Options::default());
    assert_eq!(report.verdict, Verdict::Inconclusive, "{report:#?}");
    assert!(has_note(&report, NoteKind::Database));
}

#[test]
fn advertisements_that_break_a_must_are_deviations() {
    let result = run(&["check", &fixture("cases/duplicate-bfr-id.pcap"), "--json"]);
    assert_eq!(result.code, 1);
    let report: Value = serde_json::from_str(&result.stdout).unwrap();
    let lines = run(&["decode", &fixture("cases/duplicate-bfr-id.pcap"), "--json"]).json_lines();
    for deviation in report["deviations"].as_array().unwrap() {
        assert_eq!(
            (&deviation["rule"], &deviation["section"]),
            (&"duplicate-bfr-id".into(), &"RFC 8279 section 5".into())
        );
        let line = lines
            .iter()
            .find(|line| line["frame"] == deviation["frame"])
            .unwrap();
        assert!(
            line.to_string().contains(&deviation["router"].to_string()),
            "{deviation}"
        );
    }
}

#[test]
fn frames_without_addresses_are_placed_by_their_labels_and_paths() {
    let lines = run(&[
        "decode",
        "--json",
        &fixture("freertr/isis/dataplane/all-links.pcap"),
    ])
    .ok();
    let rebuilt = frames(&encode(lines, &[]));
    let mut cooked = freertr();
    for frame in &mut cooked {
        frame.data = [
            &[0, 0, 0, 1, 0, 6],
            &frame.data[6..12],
            &[0, 0],
            &frame.data[12..],
        ]
        .concat();
        (frame.link_type, frame.wire_len) = (LinkType::SLL, frame.data.len());
    }
    for (mut traffic, ttl) in [(rebuilt, TTL), (cooked, TTL + 2)] {
        assert_passed(&check_freertr(&[&traffic]));
        traffic[6].data[ttl] -= 1;
        assert_eq!(found(&check_freertr(&[&traffic])), [("ttl", "B6", 7)]);
    }
}

#[test]
fn routers_with_equal_labels_are_told_apart_or_named() {
    let network = topology::parse(
        "bsl = 64
         router = [{ name = 'A', bfr-id = 1, label = 50 }, { name = 'B', label = 50 }, { name = 'C', label = 50 }, { name = 'D', bfr-id = 2, label = 50 }]
         link = [{ between = ['A', 'B'] }, { between = ['A', 'C'] }, { between = ['B', 'D'] }, { between = ['C', 'D'] }]",
    );
    let network = network.unwrap();
    let direct = check(
        &[&stream(&network, &["D", "A"], None, 0..10)[..1]],
        &beside(&network),
    );
    assert_eq!(
        direct.verdict,
        Verdict::Inconclusive,
        "B or C could be the receiver: {direct:#?}"
    );

    let mut options = beside(&network);
    for (name, address) in [("B", "02:00:00:00:01:01"), ("C", "0200.0000.0102")] {
        options
            .addresses
            .push((name.into(), address.parse().unwrap()));
    }
    let report = check(&[&stream(&network, &["A", "D"], None, 0..30)], &options);
    assert_passed(&report);
    assert_eq!(
        report.links[0].identified_by,
        [Identification::Numbering, Identification::Given]
    );
}

#[test]
fn the_ends_of_a_capture_are_no_deviation() {
    let network = example("bier-frr");
    let traffic = stream(&network, &["B1", "B3", "B4", "B7"], None, 0..100);
    for cut in 1..6 {
        assert_passed(&check(
            &[&traffic[cut..traffic.len() - cut]],
            &beside(&network),
        ));
    }
    // A capture of BIER alone that ends long before the others may have been stopped, or not.
    let long = stream(&network, &["B1", "B7"], None, 0..1000);
    let (sent, received): (Vec<_>, Vec<_>) = long
        .into_iter()
        .partition(|frame| is_between(&network, frame, "B6", "B7"));
    assert_eq!(
        check(&[&received, &sent[..10]], &beside(&network)).verdict,
        Verdict::Inconclusive
    );
    assert_passed(&check(&[&received, &sent[3..97]], &beside(&network)));
}

#[test]
fn hellos_show_a_link_on_which_a_router_never_sends() {
    let mut traffic = read("freertr/nested.pcap");
    let r4_to_r5 = [2, 0, 0, 0, 5, 4, 2, 0, 0, 0, 4, 5];
    traffic.retain(|frame| frame.data[..12] != r4_to_r5);
    let report = check(&[&traffic], &Options::default());
    assert!(
        report
            .deviations
            .iter()
            .all(|one| (one.rule.id, &*one.router) == ("missing-copy", "R4"))
    );
    // Of the 80 copies, the last 20 were due after R4's last hello.
    assert_eq!(
        report.deviations.iter().map(|one| one.count).sum::<u64>(),
        60
    );
}

#[test]
fn a_snap_length_and_a_frame_check_sequence_change_nothing() {
    let cut = |length: usize| {
        let mut traffic = freertr();
        traffic
            .iter_mut()
            .step_by(2)
            .for_each(|frame| frame.data.truncate(length));
        check_freertr(&[&traffic])
    };
    assert_passed(&cut(96));
    for length in [40, 64] {
        assert_eq!(
            cut(length).verdict,
            Verdict::Inconclusive,
            "{:#?}",
            cut(length)
        );
    }
    let mut traffic = freertr();
    traffic
        .iter_mut()
        .for_each(|frame| frame.data.extend((frame.number as u32).to_be_bytes()));
    assert_passed(&check_freertr(&[&traffic]));
}

#[test]
fn a_source_may_repeat_its_payload() {
    let network = example("bier-frr");
    let once = stream(&network, &["B1", "B4", "B7"], None, 0..10);
    for micros in [10, 1000, 100_000] {
        let mut traffic = Vec::from_iter((0..200).flat_map(|n| later(&once, n * micros)));
        let report = check(&[&traffic], &beside(&network));
        assert_passed(&report);
        assert_eq!(
            (report.checked, report.receivers[0].duplicates),
            (800, None)
        );

        let at = (400..)
            .find(|&at| is_between(&network, &traffic[at], "B6", "B7"))
            .unwrap();
        traffic.insert(at, traffic[at].clone());
        assert_eq!(
            check(&[&traffic], &beside(&network)).verdict,
            Verdict::Failed
        );
    }
}

#[test]
fn junit_xml_has_a_failure_for_each_router_that_deviates() {
    let name = "<B&\"\u{1b}\u{fffe}>";
    let text = "bsl = 64\nrouter = [{ name = 'A', bfr-id = 1 }, { name = \"<B&\\\"\\u001b\\ufffe>\" }, { name = 'C', bfr-id = 2 }]
                link = [{ between = ['A', \"<B&\\\"\\u001b\\ufffe>\"] }, { between = [\"<B&\\\"\\u001b\\ufffe>\", 'C'] }]";
    let network = topology::parse(text).unwrap();
    assert_eq!(network.routers[1].name, name);
    let mut traffic = stream(&network, &["A", "C"], None, 0..20);
    traffic[1].data[TTL] = 9;
    let directory = tempfile::tempdir().unwrap();
    let [topology, xml] =
        ["network.toml", "out.xml"].map(|name| directory.path().join(name).display().to_string());
    std::fs::write(&topology, text).unwrap();
    let result = run_with_stdin(&["check", "-", &topology, "--junit", &xml], pcap(&traffic));
    assert_eq!(result.code, 1, "{}", result.stderr);

    let xml = std::fs::read_to_string(xml).unwrap();
    assert!(
        ![&xml, &result.stdout]
            .iter()
            .any(|text| text.contains('\u{1b}'))
            && !xml.contains('\u{fffe}')
    );
    let (mut reader, mut elements) = (quick_xml::Reader::from_str(&xml), Vec::new());
    loop {
        match reader.read_event().unwrap() {
            Event::Start(element) => elements.push(element.split(' ').next().unwrap().to_owned()),
            Event::Eof => break,
            _ => {}
        }
    }
    assert_eq!(
        elements.join(" "),
        "testsuites testsuite testcase failure testcase testcase skipped testcase system-out"
    );
    assert!(
        xml.contains(r#"tests="4" failures="1" errors="0" skipped="1""#)
            && xml.contains("frame 2 of standard input"),
        "{xml}"
    );
}

#[test]
fn damaged_frames_cause_no_panic() {
    let mut rng = fastrand::Rng::with_seed(1);
    let sound = [
        read(IGP),
        freertr(),
        read("freertr/isis/repair/capture.pcap"),
    ]
    .concat();
    for _ in 0..40 {
        let mut traffic = sound.clone();
        for frame in traffic.iter_mut().filter(|frame| frame.data[12] == 0x88) {
            match rng.u8(..8) {
                0 => frame.data.truncate(rng.usize(..frame.data.len())),
                1 => frame.time = Duration::new(rng.u64(..), 0),
                2..5 => frame.data[rng.usize(..64)] = rng.u8(..),
                _ => {}
            }
        }
        assert_ne!(
            check(&[&traffic], &Options::default()).verdict,
            Verdict::Passed
        );
    }
}
