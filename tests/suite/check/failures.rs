//! Repairs, the losses around them, and changes of the database.

use std::time::Duration;

use bierguard::check::{Evidence, NoteKind, Options, Report, Verdict};
use bierguard::codecs::bfd::{Packet, State};
use bierguard::input::capture::{Frame, Payload, UdpEnds};
use bierguard::input::topology;
use bierguard::lsdb::Igp;
use bierguard::names::find_router;
use bierguard::originate::flood;
use bierguard::spf::model::Network;

use super::{
    BITSTRING, assert_passed, beside, check, check_freertr, example, found, has_note, is_between,
    mac, read, stream,
};

const TO_ALL: [&str; 7] = ["B1", "B2", "B3", "B4", "B5", "B6", "B7"];

fn repairs(report: &Report) -> Vec<(&str, String, u64, Option<Evidence>)> {
    let repairs = report.repairs.iter();
    repairs
        .map(|one| {
            (
                &*one.router,
                one.around.join(" "),
                one.packets,
                one.evidence,
            )
        })
        .collect()
}

fn in_order(mut frames: Vec<Frame>) -> Vec<Frame> {
    frames.sort_by_key(|frame| frame.time);
    frames
}

/// Both directions of a BFD session, every 10 ms.
fn bfd(
    network: &Network,
    ends: [&str; 2],
    state: State,
    millis: std::ops::Range<u64>,
) -> Vec<Frame> {
    let mut bytes = vec![0x20, 0, 3, 24, 0, 0, 0, 1, 0, 0, 0, 2];
    bytes.extend([10_000_u32, 10_000, 0].map(u32::to_be_bytes).concat());
    let mut packet = Packet::decode(&bytes).unwrap();
    packet.state = state;
    let [a, b] = ends.map(|name| find_router(network, name).unwrap());
    let frames = millis
        .step_by(10)
        .flat_map(|at| [(at, a, b), (at, b, a)])
        .map(|(at, from, to)| {
            let [source, destination] =
                [from, to].map(|router| ([192, 0, 2, router.index() as u8], 3784).into());
            let ends = UdpEnds {
                source,
                destination,
            };
            let mut frame =
                Frame::ethernet(mac(from), Payload::Bfd(ends, &packet.encode().unwrap())).unwrap();
            frame.data[..6].copy_from_slice(&mac(to));
            frame.time = Duration::from_millis(at);
            frame
        });
    frames.collect()
}

/// B6 dies at 100 ms, and its neighbours notice at 130 ms.
fn through_the_death_of_b6(network: &Network) -> Vec<Frame> {
    let mut unnoticed = stream(network, &TO_ALL, None, 100..130);
    let behind = [("B6", "B5"), ("B6", "B7"), ("B5", "B4")];
    unnoticed.retain(|frame| {
        !behind
            .iter()
            .any(|(from, to)| is_between(network, frame, from, to))
    });
    [
        stream(network, &TO_ALL, None, 0..100),
        unnoticed,
        stream(network, &TO_ALL, Some("node:B6"), 130..300),
    ]
    .concat()
}

#[test]
fn a_failure_gives_each_receiver_its_gap() {
    let network = example("bier-frr");
    let report = check(&[&through_the_death_of_b6(&network)], &beside(&network));
    assert_passed(&report);
    assert_eq!(repairs(&report)[0], ("B1", "B6".to_owned(), 17, None));
    assert!(
        has_note(&report, NoteKind::AssumedFailure) && has_note(&report, NoteKind::FailureLoss)
    );
    let receivers = report.receivers.iter().map(|one| {
        (
            &*one.router,
            one.received,
            one.duplicates,
            one.gap_ms.round(),
        )
    });
    let expected = [
        ("B2", 30, 10.0),
        ("B3", 30, 10.0),
        ("B4", 27, 40.0),
        ("B5", 27, 40.0),
        ("B6", 13, 170.0),
        ("B7", 27, 40.0),
    ];
    assert_eq!(
        Vec::from_iter(receivers),
        expected.map(|(name, count, gap)| (name, count, Some(0), gap))
    );
}

#[test]
fn a_copy_that_is_lost_before_a_failure_is_still_missing() {
    let network = example("bier-frr");
    let mut traffic = through_the_death_of_b6(&network);
    let lost = traffic
        .iter()
        .position(|frame| is_between(&network, frame, "B6", "B7"));
    traffic.remove(lost.unwrap());
    let report = check(&[&traffic], &beside(&network));
    assert_eq!(
        Vec::from_iter(found(&report).iter().map(|one| (one.0, one.1))),
        [("missing-copy", "B6")]
    );
}

#[test]
fn bfd_confirms_a_repair_or_refutes_it() {
    let network = example("bier-frr");
    let traffic = [
        stream(&network, &TO_ALL, None, 0..100),
        stream(&network, &TO_ALL, Some("link:B1,B6"), 130..300),
    ]
    .concat();
    let judge = |later| {
        let session = [(State::Up, 0..120), (later, 120..320)]
            .map(|(state, millis)| bfd(&network, ["B1", "B6"], state, millis));
        check(
            &[&in_order([traffic.clone(), session.concat()].concat())],
            &beside(&network),
        )
    };
    let confirmed = judge(State::Down);
    assert_passed(&confirmed);
    assert_eq!(
        repairs(&confirmed),
        [("B1", "B6".to_owned(), 17, Some(Evidence::Bfd))]
    );

    let refuted = judge(State::Up);
    assert_eq!(
        (refuted.verdict, refuted.repairs.len()),
        (Verdict::Failed, 0)
    );
    assert!(
        refuted.deviations[0]
            .message
            .ends_with("(it would be a valid repair, but B6 seems to be up)")
    );
}

#[test]
fn a_few_packets_off_their_path_are_no_repair_unless_a_failure_is_named() {
    let network = example("bier-frr");
    let parts = [(None, 0..50), (Some("link:B1,B6"), 50..70), (None, 70..120)];
    let traffic = parts
        .map(|(failure, millis)| stream(&network, &TO_ALL, failure, millis))
        .concat();
    let mut options = beside(&network);
    let report = check(&[&traffic], &options);
    assert!(report.repairs.is_empty() && !report.deviations.is_empty());
    // With nothing down, the marker of B1's repair is a bit that no router has.
    assert!(
        found(&report)
            .iter()
            .all(|&(rule, router, _)| ["f-bm", "unknown-bit"].contains(&rule) && router == "B1"),
        "{report:#?}"
    );

    options.failures.push("link:B1,B6".into());
    let report = check(&[&traffic], &options);
    assert_passed(&report);
    assert_eq!(
        repairs(&report),
        [("B1", "B6".to_owned(), 2, Some(Evidence::Given))]
    );
}

#[test]
fn a_foreign_repair_is_judged_by_where_its_copies_lead() {
    // With B down, C and D are loop-free alternates for R, and bierguard takes C. E's path is through A.
    let text = |cost_c: u32, cost_e: u32| {
        format!(
            "bsl = 64
             router = [{{ name = 'A', bfr-id = 1 }}, {{ name = 'B' }}, {{ name = 'C' }}, {{ name = 'D' }}, {{ name = 'E' }}, {{ name = 'R', bfr-id = 2 }}]
             link = [{{ between = ['A', 'B'] }}, {{ between = ['B', 'R'] }}, {{ between = ['A', 'C'], cost = {cost_c} }}, {{ between = ['C', 'R'] }},
                     {{ between = ['A', 'D'], cost = 3 }}, {{ between = ['D', 'R'] }}, {{ between = ['A', 'E'] }}, {{ between = ['E', 'R'], cost = {cost_e} }}]"
        )
    };
    let [real, prefers_d, prefers_e] =
        [(2, 9), (9, 9), (9, 1)].map(|(c, e)| topology::parse(&text(c, e)).unwrap());
    let judge = |believed: &Network, first_hop| {
        let mut traffic = stream(believed, &["A", "R"], Some("node:B"), 0..100);
        traffic.retain(|frame| is_between(believed, frame, "A", first_hop));
        check(&[&traffic], &beside(&real))
    };
    let valid = judge(&prefers_d, "D");
    assert_passed(&valid);
    assert_eq!(repairs(&valid), [("A", "B".to_owned(), 10, None)]);
    assert_eq!(found(&judge(&prefers_e, "E"))[0], ("f-bm", "A", 1));

    let mut plain = real.clone();
    plain.set_repairing(|_| false);
    let report = check(
        &[&stream(&prefers_d, &["A", "R"], Some("node:B"), 0..100)],
        &beside(&plain),
    );
    assert_eq!(
        found(&report)[0],
        ("f-bm", "A", 1),
        "a plain router is not taken to repair"
    );
}

#[test]
fn faults_in_a_repair_are_found() {
    // In frame 1, B1 sends B2 {3} carrying {4}, which B2 sends on in frame 5 and B3 unwraps in frame 10.
    let recorded = read("freertr/isis/repair/capture.pcap");
    let inner_bits = 2 * (BITSTRING + 31) - 13;
    let judge = |edit: &dyn Fn(&mut Vec<Frame>)| {
        let mut traffic = recorded.clone();
        edit(&mut traffic);
        check_freertr(&[&traffic])
    };
    let twice = judge(&|traffic| traffic[0].data[inner_bits] |= 0x10);
    assert!(
        found(&twice).contains(&("duplicate", "B1", 2)),
        "{twice:#?}"
    );
    let not_unwrapped = judge(&|traffic| _ = traffic.remove(9));
    assert_eq!(found(&not_unwrapped), [("missing-copy", "B3", 5)]);
    // From B2, the path to B4 leads back through B6.
    let near_waypoint = judge(&|traffic| {
        traffic[0].data[BITSTRING + 31] = 0x02;
        let label = traffic[0].data[14..17].to_vec();
        traffic[0].data[BITSTRING + 32..][..3].copy_from_slice(&label);
        traffic[0].data[inner_bits] = 0x01;
    });
    assert!(
        found(&near_waypoint).contains(&("own-bit", "B1", 1)),
        "{near_waypoint:#?}"
    );
}

#[test]
fn a_repair_that_leaves_out_a_receiver_once_is_found() {
    let network = example("bier-frr");
    let around = |receivers: &[&str], millis| {
        stream(
            &network,
            &[&["B1"], receivers].concat(),
            Some("link:B6,B5"),
            millis,
        )
    };
    let (whole, mut partial) = (around(&["B4", "B5"], 0..100), around(&["B5"], 100..110));
    partial[0].data[BITSTRING..]
        .copy_from_slice(&around(&["B4", "B5"], 100..110)[0].data[BITSTRING..]);
    let frame = whole.len() as u64 + 1;
    let report = check(&[&[whole, partial].concat()], &beside(&network));
    assert_eq!(found(&report), [("unrepaired", "B6", frame)]);
}

#[test]
fn the_drafts_duplicates_are_counted_and_are_no_deviation() {
    // draft-chen-bier-te-frr-05: the backup path to X crosses G, whose bit to R is still set.
    let network = topology::parse(
        "mode = 'te'\nbsl = 64
         router = [{ name = 'A', bfr-id = 1 }, { name = 'P' }, { name = 'N' }, { name = 'G' }, { name = 'X', bfr-id = 2 }, { name = 'R', bfr-id = 3 }]
         link = [{ between = ['A', 'P'], bits = [11, 21] }, { between = ['P', 'N'], bits = [12, 22] }, { between = ['N', 'X'], bits = [13, 23] },
                 { between = ['A', 'G'], bits = [14, 24] }, { between = ['G', 'R'], bits = [15, 25] }, { between = ['P', 'G'], bits = [16, 26] },
                 { between = ['G', 'X'], bits = [17, 27], cost = 5 }]",
    );
    let network = network.unwrap();
    let mut protection = bierguard::spf::Protection::default();
    protection.procedure = bierguard::spf::Procedure::Draft;
    let traffic = crate::networks::simulate(&network, protection, |simulation| {
        let [a, n, x, r] = ["A", "N", "X", "R"].map(|name| find_router(&network, name).unwrap());
        let flow = simulation.flow_to(a, [x, r], &Default::default());
        super::captured(
            &simulation.trace(&flow, &[bierguard::sim::Failure::Router(n)]),
            0,
        )
    });
    let report = check(&[&traffic], &beside(&network));
    assert_passed(&report);
    assert_eq!(repairs(&report), [("P", "N".to_owned(), 1, None)]);
    let duplicates = Vec::from_iter(
        report
            .receivers
            .iter()
            .map(|one| (&*one.router, one.duplicates)),
    );
    assert_eq!(duplicates, [("R", Some(1)), ("X", Some(0))]);
}

#[test]
fn each_packet_is_judged_by_the_database_of_its_moment() {
    let triangle = |cost: u32| {
        let text = format!(
            "bsl = 64\nrouter = [{{ name = 'A', bfr-id = 1 }}, {{ name = 'B', bfr-id = 2 }}, {{ name = 'C', bfr-id = 3 }}]
             link = [{{ between = ['A', 'B'] }}, {{ between = ['B', 'C'] }}, {{ between = ['A', 'C'], cost = {cost} }}]"
        );
        topology::parse(&text).unwrap()
    };
    let (before, after) = (triangle(1), triangle(9));
    let lsps = |network, sequence: u32, seconds| {
        let frames = flood(network, Igp::Isis, &Default::default())
            .unwrap()
            .frames;
        let frames = frames.into_iter().map(|frame| {
            let Payload::Isis(pdu) = frame.payload() else {
                panic!()
            };
            let mut lsp = bierguard::codecs::isis::Lsp::decode(pdu, &Default::default()).unwrap();
            lsp.sequence = sequence;
            let mut frame = Frame::ethernet(
                [2; 6],
                Payload::Isis(&lsp.encode(&Default::default()).unwrap()),
            )
            .unwrap();
            frame.time = Duration::from_secs(seconds);
            frame
        });
        Vec::from_iter(frames)
    };
    let igp = [lsps(&before, 1, 0), lsps(&after, 2, 20)].concat();
    let judge = |old: u64, new: u64| {
        let traffic = [
            (&before, 1000),
            (&before, old),
            (&after, new),
            (&after, 40_000),
        ];
        let traffic = traffic.map(|(network, at)| stream(network, &["A", "C"], None, at..at + 10));
        check(&[&in_order(traffic.concat()), &igp], &Options::default())
    };
    let converging = judge(21_000, 21_500);
    assert_passed(&converging);
    assert!(converging.repairs.is_empty());
    assert_eq!(found(&judge(30_000, 31_000)), [("f-bm", "A", 2)]);
}
