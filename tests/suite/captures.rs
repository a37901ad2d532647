//! Capture files: their formats, their link layers, and what happens when they are broken.

use std::fs;

use bierguard::codecs::CodePoints;
use bierguard::input::Pdu;
use bierguard::input::capture::{LinkType, Payload, ReadError, Reader};
use serde_json::Value;

use crate::common::{CAPTURES, fixture, frames, pcap, run, run_with_stdin, tool, tshark};

fn read(name: &str) -> Vec<u8> {
    fs::read(fixture(name)).unwrap()
}

#[test]
fn frames_have_the_numbers_times_and_lengths_that_tshark_gives() {
    let fields = [
        "-Tfields",
        "-eframe.number",
        "-eframe.time_epoch",
        "-eframe.len",
    ];
    for name in [CAPTURES[0], CAPTURES[4], CAPTURES[5]] {
        let capture = read(name);
        let Some(expected) = tshark(&capture, &fields) else {
            return;
        };
        let lines = frames(&capture).into_iter().map(|frame| {
            let (seconds, nanos) = (frame.time.as_secs(), frame.time.subsec_nanos());
            format!(
                "{}\t{seconds}.{nanos:09}\t{}\n",
                frame.number, frame.wire_len
            )
        });
        assert_eq!(lines.collect::<String>(), expected, "{name}");
    }
}

#[test]
fn every_file_format_gives_the_same_frames() {
    let expected = frames(&read(CAPTURES[0]));
    for format in ["pcapng", "nsecpcap", "modpcap"] {
        let Some(mut editcap) = tool("editcap") else {
            return;
        };
        let converted = editcap.args(["-F", format, &fixture(CAPTURES[0]), "-"]);
        assert_eq!(
            frames(&converted.output().unwrap().stdout),
            expected,
            "{format}"
        );
    }
}

#[test]
fn a_pcapng_file_may_have_several_sections() {
    let (cooked, ethernet) = (read(CAPTURES[4]), read(CAPTURES[6]));
    let both = frames(&[&cooked[..], &ethernet].concat());
    let (first, second) = both.split_at(frames(&cooked).len());
    assert!(first.iter().all(|frame| frame.link_type == LinkType::SLL2));
    assert!(second.iter().all(|f| f.link_type == LinkType::ETHERNET));
    assert_eq!(second.len(), frames(&ethernet).len());
}

#[test]
fn an_lsp_is_found_under_every_link_layer() {
    let mut frame = frames(&read(CAPTURES[0])).remove(0);
    let pdu = [0x83, 27, 1, 0, 20];
    let headers = [
        (1, "0180c2000015 020000000001 0008"),
        (1, "0180c2000015 020000000001 8870"),
        (1, "0180c2000015 020000000001 88a8 0001 8100 0002 0008"),
        (113, "0002 0001 0006 0200000000010000 0004"),
        (276, "0004 0000 00000002 0001 02 06 0200000000010000"),
        // Sent by the capturing host: the length stands in place of the protocol.
        (276, "05d9 0000 00000002 0001 04 06 0200000000010000"),
    ];
    for (link_type, header) in headers {
        frame.link_type = LinkType(link_type);
        frame.data = hex::decode(header.replace(' ', "") + "fefe03").unwrap();
        frame.data.extend(pdu);
        assert_eq!(frame.payload(), Payload::Isis(&pdu), "{header}");
    }
}

#[test]
fn a_capture_that_is_cut_off_gives_the_frames_before() {
    for name in [CAPTURES[0], CAPTURES[6]] {
        let capture = read(name);
        let all = frames(&capture);
        for len in 1..1500 {
            let (good, bad): (Vec<_>, Vec<_>) =
                Reader::new(&capture[..len]).partition(Result::is_ok);
            assert!(good.iter().flatten().eq(&all[..good.len()]));
            assert!(
                matches!(bad[..], [] | [Err(ReadError::CutOff(_))]),
                "{len}: {bad:?}"
            );
        }
    }
    let capture = read(CAPTURES[0]);
    let whole = run_with_stdin(&["decode", "--json", "-"], &capture).json_lines();
    let cut = run_with_stdin(&["decode", "--json", "-"], &capture[..capture.len() - 1]);
    assert!(cut.stderr.contains("cut off"), "{}", cut.stderr);
    assert_eq!(cut.json_lines().len(), whole.len() - 1);
}

#[test]
fn a_huge_record_length_is_damage() {
    let mut capture = pcap(&frames(&read(CAPTURES[0])));
    capture[32..36].fill(0xFF);
    let read: Vec<_> = Reader::new(&capture[..]).collect();
    assert!(matches!(read[..], [Err(ReadError::TooLong(24))]));
}

#[test]
fn damaged_captures_cause_no_panic() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut decoded, mut broken) = (0, 0);
    for name in CAPTURES {
        let capture = read(name);
        for _ in 0..300 {
            let mut damaged = capture[..4000].to_vec();
            (0..8).for_each(|_| damaged[rng.usize(..4000)] = rng.u8(..));
            for frame in Reader::new(&damaged[..]) {
                match frame {
                    Ok(frame) => {
                        let pdu = Pdu::decode(frame.payload(), &CodePoints::default());
                        decoded += pdu.iter().count();
                    }
                    Err(error) => {
                        broken += usize::from(matches!(
                            error,
                            ReadError::Damaged(_) | ReadError::TooLong(_)
                        ))
                    }
                }
            }
        }
    }
    assert!(decoded > 1000 && broken > 10, "{decoded} {broken}");
}

#[test]
fn a_capture_in_two_files_gives_the_same_database_in_either_order() {
    let directory = tempfile::tempdir().unwrap();
    let all = frames(&read(CAPTURES[3]));
    let halves = [("a", &all[..all.len() / 2]), ("b", &all[all.len() / 2..])];
    let [a, b] = halves.map(|(name, half)| {
        let path = directory.path().join(name);
        fs::write(&path, pcap(half)).unwrap();
        path.to_str().unwrap().to_owned()
    });
    let whole: Value = run(&["lsdb", "--json", &fixture(CAPTURES[3])]).json();
    assert_eq!(whole["routers"].as_array().unwrap().len(), 8);
    assert_eq!(run(&["lsdb", "--json", &a, &b]).json(), whole);
    assert_eq!(run(&["lsdb", "--json", &b, &a]).json(), whole);
}

#[test]
fn an_input_with_no_database_says_what_it_holds() {
    let mut hellos = frames(&read(CAPTURES[0]));
    hellos.retain(|frame| matches!(frame.payload(), Payload::Isis(pdu) if pdu[4] == 17));
    let mut wireless = pcap(&hellos);
    wireless[20] = 105;
    let cases: [(&[u8], &str); 8] = [
        (&pcap(&hellos), &format!("{} × IS-IS hello", hellos.len())),
        (&read("freertr/isis/dataplane/B6-in.pcap"), "14 × MPLS"),
        (&wireless, "link type 105"),
        (&pcap(&[]), "no frames"),
        (b"", "empty"),
        (b"\x7fELF\0", "binary"),
        (b"\x00\x01\x02", "binary"),
        (b"bsl = 64\n# Z\xfcrich", "line 2: the text is not UTF-8"),
    ];
    for (input, expected) in cases {
        let message = run_with_stdin(&["lsdb", "-"], input).refused();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_choice_that_is_left_open_is_listed() {
    let bift = |options: &[&str]| {
        let topology = "bsl = [64, 256]
            router = [{ name = 'A', bfr-id = 1 }]
            extra-sub-domain = [{ id = 7, router = [{ name = 'A' }] }]";
        run_with_stdin(
            &[&["bift", "-", "--json", "--router=a"], options].concat(),
            topology,
        )
    };
    assert!(bift(&[]).refused().contains("sub-domains 0, 7"));
    assert!(bift(&["--sub-domain=0"]).refused().contains("BSLs 64, 256"));
    assert!(bift(&["--sub-domain=1"]).refused().contains("only 0, 7"));
    assert_eq!(bift(&["--sub-domain=0", "--bsl=64"]).json()["bsl"], 64);
    assert_eq!(bift(&["--sub-domain=7"]).json()["bsl"], 256);

    let without_bier = run(&["bift", &fixture(CAPTURES[3]), "--router=r1"]);
    assert!(without_bier.refused().contains("--assume-bier"));
}
