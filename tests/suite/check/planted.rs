//! Each kind of fault, planted in one frame, is found there.
//!
//! In freeRtr's capture, B1 sends B6 {4, 5, 7} in frames 1 and 5. B6 sends B5 {4, 5} in frames 2 and
//! 6, and B7 {7} in frames 3 and 7. B5 sends B4 {4} in frames 4 and 8.

use bierguard::check::{Report, Verdict};
use bierguard::input::capture::Frame;

use super::{
    BITSTRING, TTL, beside, check, check_freertr, example, found, freertr, is_between, set_label,
    stream,
};

/// The octet with bits 1 to 8 at BSL 256.
const LOW_BITS: usize = BITSTRING + 31;

fn planted(edit: impl FnOnce(&mut Vec<Frame>)) -> Report {
    let mut traffic = freertr();
    edit(&mut traffic);
    traffic
        .iter_mut()
        .for_each(|frame| frame.wire_len = frame.data.len());
    check_freertr(&[&traffic])
}

#[test]
fn each_wrong_field_of_a_copy_is_found_and_nothing_else() {
    let flips = [
        ("ethertype", 13, 0x0F),
        ("bift-id", 15, 0x01),
        ("s-bit", 16, 0x01),
        ("ttl", TTL, 0x01),
        ("ttl", TTL, 0x80),
        ("nibble", 18, 0x10),
        ("nibble", 18, 0x30),
        ("nibble", 18, 0x50),
        ("version", 18, 0x01),
        ("bsl", 19, 0x10),
        ("bsl", 19, 0x30),
        ("changed", 21, 0x01),
        ("changed", 22, 0x40),
        ("reserved", 22, 0x10),
        ("changed", 23, 0x02),
        ("changed", 25, 0x03),
        ("unknown-bit", BITSTRING, 0x80),
        ("unknown-bit", BITSTRING, 0x40),
        ("unknown-bit", LOW_BITS, 0x80),
        ("own-bit", LOW_BITS, 0x20),
        ("added-bit", LOW_BITS, 0x01),
        ("duplicate", LOW_BITS, 0x08),
        ("changed", LOW_BITS + 40, 0xFF),
    ];
    for (rule, at, flip) in flips {
        let report = planted(|traffic| traffic[6].data[at] ^= flip);
        assert_eq!(found(&report), [(rule, "B6", 7)], "octet {at}: {report:#?}");
        assert_eq!(report.verdict, Verdict::Failed);
    }
}

#[test]
fn a_deviation_says_what_was_expected() {
    // B6's own label, as if it had not been swapped.
    let report = planted(|traffic| set_label(&mut traffic[6], 943_198));
    let expected = "sent label 943198 to B7; expected 819834, which B7 advertises for SI 0 of sub-domain 0 at BSL 256";
    assert_eq!(report.deviations[0].message, expected);
    assert_eq!(report.deviations[0].rule.section, "RFC 8296 section 3");
}

#[test]
fn what_an_ingress_sets_is_blamed_on_it_alone() {
    for (rule, at, flip) in [
        ("bfir-id", 25, 0x40),
        ("proto", 23, 0x04),
        ("reserved", 22, 0x20),
    ] {
        let report = planted(|traffic| {
            traffic[4..8]
                .iter_mut()
                .for_each(|frame| frame.data[at] ^= flip)
        });
        assert_eq!(found(&report), [(rule, "B1", 5)], "{report:#?}");
    }
}

#[test]
fn a_missing_copy_is_found_in_the_frame_that_was_received() {
    assert_eq!(
        found(&planted(|traffic| _ = traffic.remove(6))),
        [("missing-copy", "B6", 5)]
    );
    let report = planted(|traffic| traffic[5].data[LOW_BITS] ^= 0x10);
    assert_eq!(found(&report), [("missing-copy", "B6", 5)]);
    assert_eq!(
        report.deviations[0].message,
        "sent no copy of this frame to B5; expected one with {5 (B5)}"
    );
}

#[test]
fn extra_copies_are_found() {
    let twice = |at: usize| planted(|traffic| traffic.insert(at, traffic[at].clone()));
    assert_eq!(found(&twice(6)), [("duplicate", "B6", 8)]);
    assert_eq!(
        found(&twice(4)),
        [
            ("duplicate", "B1", 6),
            ("missing-copy", "B6", 6),
            ("missing-copy", "B6", 6)
        ]
    );

    let split = planted(|traffic| {
        traffic.insert(5, traffic[5].clone());
        traffic[5].data[LOW_BITS] = 0x08;
        traffic[6].data[LOW_BITS] = 0x10;
    });
    assert_eq!(found(&split), [("extra-copy", "B6", 7)]);
    let empty = planted(|traffic| {
        traffic.insert(7, traffic[6].clone());
        traffic[7].data[LOW_BITS] = 0;
    });
    assert_eq!(found(&empty), [("extra-copy", "B6", 8)]);
}

#[test]
fn a_bit_in_the_wrong_neighbours_copy_is_found() {
    let report = planted(|traffic| {
        traffic[5].data[LOW_BITS] = 0x08;
        traffic[6].data[LOW_BITS] = 0x50;
    });
    assert_eq!(found(&report), [("f-bm", "B6", 7)]);
    assert_eq!(
        report.deviations[0].message,
        "sent {5 (B5)} to B7; expected bit 5 in the copy for B5"
    );

    // The same with no way in seen.
    let mut to_b7 = super::read("freertr/isis/dataplane/B6-out-to-B7.pcap");
    to_b7[3].data[LOW_BITS] |= 0x10;
    assert_eq!(found(&check_freertr(&[&to_b7])), [("f-bm", "B6", 4)]);
}

#[test]
fn a_packet_that_must_stop_is_not_forwarded() {
    let expired = planted(|traffic| {
        traffic[5].data[TTL] = 1;
        traffic[7].data[TTL] = 0;
    });
    assert_eq!(found(&expired), [("ttl", "B6", 6), ("expired", "B5", 8)]);
    let version = planted(|traffic| traffic[5].data[18] ^= 1);
    assert_eq!(
        found(&version),
        [("version", "B6", 6), ("bad-version-forwarded", "B5", 8)]
    );
    let nibble = planted(|traffic| traffic[5].data[18] ^= 0x20);
    assert_eq!(
        found(&nibble),
        [("nibble", "B6", 6), ("bad-header-forwarded", "B5", 8)]
    );
    let short = planted(|traffic| traffic[6].data.truncate(40));
    assert_eq!(
        found(&short),
        [("missing-copy", "B6", 5), ("short-header", "B6", 7)]
    );
}

#[test]
fn repeats_are_grouped() {
    let report = planted(|traffic| {
        [2, 6]
            .into_iter()
            .for_each(|at| traffic[at].data[TTL] = 255)
    });
    let [deviation] = &report.deviations[..] else {
        panic!("{report:#?}")
    };
    assert_eq!(
        (deviation.frame, deviation.count, &deviation.frames[..]),
        (Some(3), 2, &[3, 7][..])
    );
}

#[test]
fn a_packet_from_nowhere_is_found_where_all_ways_in_are_seen() {
    let network = example("bier-frr");
    let mut traffic = stream(&network, &["B1", "B4"], None, 0..30);
    traffic.drain(3..5);
    let mut options = beside(&network);
    assert_eq!(check(&[&traffic], &options).verdict, Verdict::Passed);
    options.all_links = true;
    assert_eq!(
        found(&check(&[&traffic], &options)),
        [("extra-copy", "B5", 4)]
    );
}

#[test]
fn faults_in_bier_te_are_found() {
    // A sends to D and H: over B to G, which has a link to each.
    let network = example("te-egress");
    let traffic = stream(&network, &["A", "D", "H"], None, 0..30);
    let second = |from, to| {
        let mut all = (0..traffic.len()).filter(|&at| is_between(&network, &traffic[at], from, to));
        all.nth(1).unwrap()
    };
    let (to_b, to_g, to_d) = (second("A", "B"), second("B", "G"), second("G", "D"));
    let judge = |edit: &dyn Fn(&mut Vec<Frame>)| {
        let mut traffic = traffic.clone();
        edit(&mut traffic);
        let report = check(&[&traffic], &beside(&network));
        Vec::from_iter(
            found(&report)
                .into_iter()
                .map(|(rule, router, frame)| (format!("{rule} {router}"), frame as usize - 1)),
        )
    };
    let bits = |at: usize| traffic[at].data[BITSTRING..BITSTRING + 8].to_vec();
    assert_eq!(judge(&|_| ()), []);

    let uncleared =
        judge(&|traffic| traffic[to_d].data[BITSTRING..BITSTRING + 8].copy_from_slice(&bits(to_g)));
    assert_eq!(uncleared, [("te-bitstring G".to_owned(), to_d)]);
    assert_eq!(
        judge(&|traffic| _ = traffic.remove(to_d)),
        [("te-missing-copy G".to_owned(), to_g)]
    );
    let twice = judge(&|traffic| traffic.insert(to_d, traffic[to_d].clone()));
    assert_eq!(twice, [("te-extra-copy G".to_owned(), to_d + 1)]);
    let unknown = judge(&|traffic| traffic[to_b].data[BITSTRING + 5] |= 0x01);
    assert_eq!(unknown[0], ("unknown-bit A".to_owned(), to_b));
}

#[test]
fn the_fields_of_a_non_mpls_header_are_judged() {
    let network = bierguard::input::topology::parse(
        "bsl = 64\nencapsulation = 'non-mpls'
         router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }]\nlink = [{ between = ['A', 'B'] }]",
    );
    let network = network.unwrap();
    let mut traffic = stream(&network, &["A", "B"], None, 0..50);
    traffic[1].data[18] ^= 0x50;
    traffic[2].data[16] ^= 0x01;
    // The DSCP is free here, and the Ethertype of MPLS makes the BIFT-id a label that B lacks.
    traffic[3].data[22] ^= 0x0F;
    traffic[4].data[12..14].copy_from_slice(&[0x88, 0x47]);
    traffic[4].data[18] ^= 0x50;
    let report = check(&[&traffic], &beside(&network));
    assert_eq!(
        found(&report),
        [
            ("non-mpls-fields", "A", 2),
            ("non-mpls-fields", "A", 3),
            ("bift-id", "A", 5)
        ]
    );
}
