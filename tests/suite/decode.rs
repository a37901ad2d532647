//! `decode`, and `encode` of its JSON lines.

use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};

use bierguard::input::capture::Payload;
use serde_json::json;

use crate::common::{CAPTURES, encode, fixture, frames, pcap, run, run_with_stdin, tshark};

const DATA: &str = "freertr/isis/dataplane/B6-in.pcap";

#[test]
fn decoding_then_encoding_gives_the_same_pdus() {
    for name in CAPTURES.into_iter().chain([DATA]) {
        let lines = run(&["decode", "--json", "--dialect=freertr", &fixture(name)]);
        assert_eq!(lines.stderr, "", "{name}");
        let again = encode(&lines.stdout, &["--dialect=freertr"]);

        let mut original = frames(&fs::read(fixture(name)).unwrap());
        original.retain(|frame| !matches!(frame.payload(), Payload::Other(_)));
        let copies = frames(&again);
        assert_eq!(copies.len(), original.len(), "{name}");
        for (copy, frame) in copies.iter().zip(&original) {
            assert_eq!(copy.payload(), frame.payload(), "{name} {}", frame.number);
            assert_eq!(copy.time.as_micros(), frame.time.as_micros());
        }

        let decoded = run_with_stdin(&["decode", "--json", "--dialect=freertr", "-"], again);
        for (mut second, first) in decoded.json_lines().into_iter().zip(lines.json_lines()) {
            second["frame"] = first["frame"].clone();
            assert_eq!(second, first, "{name}");
        }
    }
}

#[test]
fn the_frames_with_lsps_and_updates_are_those_that_tshark_finds() {
    // tshark misses the IS-IS frames that the capturing host sent in the SLL2 capture.
    for name in CAPTURES.into_iter().filter(|&name| name != CAPTURES[4]) {
        let args = [
            "-Yisis.lsp || ospf.msg == 4",
            "-Tfields",
            "-eframe.number",
            "-eospf.advrouter",
        ];
        let Some(expected) = tshark(&fs::read(fixture(name)).unwrap(), &args) else {
            return;
        };
        let mut found = String::new();
        for line in run(&["decode", "--json", &fixture(name)]).json_lines() {
            if line["kind"] == "isis-lsp" || line["kind"] == "ospf-update" {
                let lsas = line["lsas"].as_array().into_iter().flatten();
                let routers: Vec<_> = lsas
                    .map(|l| l["advertising_router"].as_str().unwrap())
                    .collect();
                found += &format!("{}\t{}\n", line["frame"], routers.join(","));
            }
        }
        assert_eq!(found, expected, "{name}");
    }
}

#[test]
fn a_data_packet_shows_the_bits_that_freertr_was_told_to_set() {
    let first = &run(&["decode", "--json", &fixture(DATA)]).json_lines()[0];
    assert_eq!(first["kind"], "bier");
    assert_eq!(first["header"]["bift_id"]["label"], 943_198);
    assert_eq!(first["bit_positions"], json!([4, 5, 7]));
}

#[test]
fn the_tree_nests_tlvs_and_keeps_hostnames_harmless() {
    let topology = r#"router = [{ name = "A\u001b[2J\u202e", bfr-id = 7, label = 16000 }]"#;
    let tree = run_with_stdin(&["decode", "-"], encode(topology, &[])).ok();
    let nested = "
      bier bar=0 ipa=0 sub_domain=0 bfr_id=7
        mpls max_si=0 bsl=256 first=16000
";
    assert!(
        tree.starts_with("frame 1: isis-lsp") && tree.contains(nested),
        "{tree}"
    );
    assert!(tree.contains("hostname") && !tree.contains(['\x1b', '\u{202e}']));
}

#[test]
fn a_bad_packet_is_named_and_costs_no_other() {
    let topology = fs::read(fixture("topologies/bier-frr.toml")).unwrap();
    let mut lsps = frames(&encode(topology, &[]));
    lsps[1].data.truncate(30);
    // The length of the MPLS sub-sub-TLV, after the fixed part of B3's BIER sub-TLV.
    let bier = [32, 11, 0, 0, 0, 0, 3, 1, 4];
    let at = lsps[2].data.windows(9).position(|w| w == bier).unwrap();
    lsps[2].data[at + 8] = 9;

    let decoded = run_with_stdin(&["decode", "--json", "-"], pcap(&lsps));
    let (warnings, text) = (decoded.stderr.clone(), decoded.stdout.clone());
    assert!(
        warnings.contains("frame 2: offset 0: PDU is cut short"),
        "{warnings}"
    );
    assert!(
        warnings.contains("the snap length kept 30 of"),
        "{warnings}"
    );
    let place = "frame 3: TLV 135 > sub-TLV 32 > sub-sub-TLV 1, offset";
    assert!(warnings.contains(place), "{warnings}");
    let lines = decoded.json_lines();
    let sound: Vec<_> = lines.iter().map(|l| l.get("errors").is_none()).collect();
    assert_eq!(sound, [true, false, false, true, true, true, true]);

    let again = frames(&encode(text, &[]));
    assert!(
        again
            .iter()
            .map(|f| f.payload())
            .eq(lsps.iter().map(|f| f.payload()))
    );
}

#[test]
fn an_edited_line_gets_new_lengths_and_checksums() {
    let lines = run(&["decode", "--json", &fixture(CAPTURES[0])]).ok();
    let edited = encode(lines.replace("\"B6\"", "\"a longer name\""), &[]);
    let lsdb = run_with_stdin(&["lsdb", "--json", "-"], edited).json();
    assert_eq!(lsdb["routers"][5]["name"], "a longer name");
}

#[test]
fn a_bad_line_is_named_and_nothing_is_written() {
    let good = run(&["decode", "--json", &fixture(DATA)]).ok();
    let good = good.lines().next().unwrap();
    let cases = [
        (good.replace("[4,5,7]", "[257]"), "BP 257"),
        (good.replace("943198", "2000000"), "too large"),
        (good.replace("\"bier\"", "\"beer\""), "unknown kind `beer`"),
        (good.replace("payload", "load"), "unknown field `load`"),
        (good[..40].to_owned(), "no JSON object"),
    ];
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.pcap");
    for (bad, expected) in cases {
        let args = ["encode", "-", "-o", path.to_str().unwrap()];
        let message = run_with_stdin(&args, format!("{good}\n\n{bad}\n")).refused();
        assert!(
            message.contains("line 3: ") && message.contains(expected),
            "{message}"
        );
        assert!(!path.exists());
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    // The output is several times what a pipe holds.
    for format in [&[][..], &["--json"]] {
        let mut child = Command::new(env!("CARGO_BIN_EXE_bierguard"))
            .args(["decode", &fixture(CAPTURES[5])])
            .args(format)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
    }
}
