//! A reader that goes away, as `head` does.

use std::process::Command;

use crate::common::fixture;

/// The exit status and standard error, with a standard output that nobody reads.
fn unread(args: &str) -> (Option<i32>, String) {
    let (_, writer) = std::io::pipe().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bierguard"));
    command.args(args.split(' ')).current_dir(fixture(""));
    let output = command.stdout(writer).output().unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn every_command_ends_quietly() {
    let mut commands = vec![
        "--help",
        "decode CAPTURE",
        "decode CAPTURE --json",
        "encode NETWORK -o -",
        "lsdb CAPTURE",
        "lsdb CAPTURE --json",
        "lsdb CAPTURE --dot",
        "lsdb CAPTURE --changes",
        "lsdb CAPTURE --changes --json",
        "birt NETWORK --router B1",
        "bift NETWORK --router B1 --view per-failure",
        "bift NETWORK --router B1 --json",
        "trace NETWORK --from B1 --to all",
        "trace NETWORK --from B1 --to all --json",
        "trace NETWORK --from B1 --to all --pcap -",
        "verify NETWORK",
        "verify NETWORK --json",
        "plan NETWORK --bsl 64 -o -",
    ];
    if cfg!(all(feature = "daemon", target_os = "linux")) {
        commands.push("run --check ../dist/bierguard.toml");
    }
    for command in commands {
        let command = command.replace("CAPTURE", "freertr/isis/capture.pcap");
        let command = command.replace("NETWORK", "topologies/bier-frr.toml");
        let (code, stderr) = unread(&command);
        let is_quiet = !["error", "pipe", "panic"]
            .iter()
            .any(|word| stderr.contains(word));
        assert!(code == Some(0) && is_quiet, "{command}: {code:?} {stderr}");
    }
}

#[test]
fn a_broken_promise_is_still_reported_and_the_page_still_written() {
    let directory = tempfile::tempdir().unwrap();
    let (ring, page) = (directory.path().join("ring"), directory.path().join("page"));
    let ring_of_40 = (0..40).map(|n| {
        format!(
            "node [ id {n} ] edge [ source {n} target {} ]",
            (n + 1) % 40
        )
    });
    std::fs::write(
        &ring,
        format!("graph [ {} ]", String::from_iter(ring_of_40)),
    )
    .unwrap();
    // A ring has no normal alternates, so there is more to say than a buffer holds.
    let args = format!(
        "verify {} --json --lfa normal --html {}",
        ring.display(),
        page.display()
    );
    assert_eq!(unread(&args).0, Some(1));
    assert!(page.exists());
}
