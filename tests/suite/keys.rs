//! `--keys` on captures that FRR signed.

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::common::{Run, fixture, run};

const ISIS: &str = "frr/isis-two-level-fragments-md5/capture.pcapng";
const OSPF: &str = "frr/ospfv2-two-area-md5/capture.pcap";

/// A key file with these entries.
pub fn key_file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

pub fn key(algorithm: &str, secret: &str, more: &str) -> String {
    format!("[[key]]\nalgorithm = '{algorithm}'\nsecret = '{secret}'\n{more}\n")
}

fn isis_keys(level_2: &str) -> String {
    key("hmac-md5", "linkkey", "use = 'hello'")
        + &key("hmac-md5", "areakey", "use = 'lsp'")
        + &key("hmac-md5", level_2, "use = 'lsp'")
}

fn with_keys(command: &str, input: &str, keys: &str) -> Run {
    let file = key_file(keys);
    let path = file.path().to_str().unwrap();
    let run = run(&[command, &fixture(input), "--json", "--keys", path]);
    for secret in ["linkkey", "areakey", "domainkey", "hunter2"] {
        assert!(!run.stdout.contains(secret) && !run.stderr.contains(secret));
    }
    run
}

#[test]
fn the_right_keys_leave_nothing_out() {
    let cases = [
        (ISIS, isis_keys("domainkey")),
        (OSPF, key("hmac-md5", "linkkey", "")),
    ];
    for (capture, keys) in cases {
        for command in ["decode", "lsdb"] {
            let checked = with_keys(command, capture, &keys);
            let unchecked = run(&[command, &fixture(capture), "--json"]);
            assert_eq!(checked.stderr, unchecked.stderr);
            assert!(checked.ok() == unchecked.ok(), "{command} {capture}");
        }
    }
}

#[test]
fn a_wrong_level_2_key_costs_level_2_and_names_each_frame() {
    let keys = isis_keys("hunter2");
    let checked = with_keys("decode", ISIS, &keys);
    let warnings = checked.stderr.clone();
    let kept = checked.json_lines();
    let all = run(&["decode", &fixture(ISIS), "--json"]).json_lines();
    let is_kept = |line: &Value| kept.iter().any(|kept| kept["frame"] == line["frame"]);
    let lost = Vec::from_iter(all.iter().filter(|line| !is_kept(line)));
    assert_eq!(lost.len(), warnings.lines().count());
    for line in lost {
        assert_eq!(line["scope"], "l2", "{line}");
        let warning = format!("frame {}: left out, as its digest is wrong", line["frame"]);
        assert!(warnings.contains(&warning), "{warnings}");
    }

    let lsdb = with_keys("lsdb", ISIS, &keys).json();
    let routers = lsdb["routers"].as_array().unwrap().iter();
    let names = Vec::from_iter(routers.map(|router| &router["name"]));
    assert_eq!(names, ["r1", "r2", "r3", "r4", "r5"]);
}

#[test]
fn each_cause_is_named() {
    let cases = [
        (OSPF, key("hmac-md5", "hunter2", ""), "the keys differ"),
        (
            OSPF,
            key("hmac-md5", "linkkey", "id = 2"),
            "no key has its algorithm and key ID",
        ),
        (
            ISIS,
            key("hmac-sha-256", "linkkey", ""),
            "no key has its algorithm and key ID",
        ),
        (
            "freertr/isis/capture.pcap",
            isis_keys("domainkey"),
            "it is not signed",
        ),
        (OSPF, "[[key]]\nsecret = hunter2".into(), "line 2"),
        (
            "topologies/bier-frr.toml",
            isis_keys("domainkey"),
            "--keys is for captures",
        ),
    ];
    for (input, keys, cause) in cases {
        let message = with_keys("lsdb", input, &keys).refused();
        assert!(message.contains(cause), "{cause}: {message}");
    }
}
