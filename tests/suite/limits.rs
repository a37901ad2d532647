//! The limits of `docs/captures.md`, each under a cap on memory and processor time.

use std::io::Write;
use std::process::{Child, Command, Stdio};

use bierguard::codecs::isis::{Lsp, Tlv};

use crate::common::{Run, fixture, pcap};
use crate::history::{capture, grid};
use crate::inputs::{file, gzip, ipv4};
use crate::lsdb::isis_lab::chain;

/// Far more than any case takes, and far less than a quadratic one would.
const SECONDS: u32 = 60;

/// The kernel ends it if it passes either cap.
fn spawn(mebibytes: u32, args: &str, stdout: Stdio) -> Child {
    let caps = format!(
        "ulimit -d {} && ulimit -t {SECONDS} && exec \"$@\"",
        mebibytes << 10
    );
    Command::new("sh")
        .args(["-c", &caps, "sh", env!("CARGO_BIN_EXE_bierguard")])
        .args(args.split(' '))
        .env("RAYON_NUM_THREADS", "2")
        .stdin(Stdio::piped())
        .stdout(stdout)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

/// Gives it `start`, and then `filler` for as long as it reads.
fn capped(mebibytes: u32, args: &str, start: &[u8], filler: &[u8]) -> Run {
    let mut child = spawn(mebibytes, args, Stdio::piped());
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut written = stdin.write_all(start);
            while written.is_ok() && !filler.is_empty() {
                written = stdin.write_all(filler);
            }
        });
        child.wait_with_output().unwrap()
    });
    let [stdout, stderr] = [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
    let code = output.status.code();
    Run {
        code: code.unwrap_or_else(|| panic!("{args} passed a cap: {stderr}")),
        stdout,
        stderr,
    }
}

#[track_caller]
fn is_refused(run: Run, limit: &str) {
    let error = run.refused();
    assert!(error.contains(limit), "{error}");
}

#[test]
fn a_record() {
    for claimed in [(16 << 20) + 1, u32::MAX] {
        let start = [
            file(1, []),
            [0, 0, claimed, claimed].map(u32::to_be_bytes).concat(),
        ];
        is_refused(
            capped(16, "lsdb -", &start.concat(), &[0; 4096]),
            "more than 16 MiB",
        );
    }
    let largest = file(1, [vec![0; (16 << 20) - 16]]);
    is_refused(capped(96, "lsdb -", &largest, &[]), "holds 1 × LLC");
}

#[test]
fn text_of_any_kind() {
    let capture = fixture("freertr/isis/capture.pcap");
    let mut commands = vec![
        "lsdb -".to_owned(),
        format!("lsdb {capture} --keys /dev/stdin"),
    ];
    commands.extend(cfg!(feature = "daemon").then(|| "run --check /dev/stdin".to_owned()));
    for command in commands {
        is_refused(
            capped(160, &command, b"bsl = 64\n", &[b'#'; 4096]),
            "more than 64 MiB",
        );
    }
}

#[test]
fn a_json_object() {
    let run = capped(
        24,
        "decode -",
        br#"{"kind": "bier", "labels": ["#,
        &b"0,".repeat(2048),
    );
    is_refused(
        run,
        "line 1: the JSON object that starts here does not end within 4 MiB",
    );
}

#[test]
fn what_gzip_unpacks_to() {
    let frame = gzip(&file(1, [vec![0; 1 << 20]])[24..]);
    is_refused(
        capped(24, "lsdb -", &gzip(&file(1, [])), &frame),
        "more than 256 MiB",
    );
}

#[test]
fn what_a_dump_repeats() {
    let dump = b"00000000  83 1b 01 00 12 01 00 00\n*\nfffffff0  00\n";
    is_refused(capped(16, "decode -", dump, &[]), "line 3: the dump jumps");
}

#[test]
fn nesting() {
    let nested = |depth| {
        file(
            101,
            [(0..depth).fold(ipv4(6, 0, &[]), |inner, _| ipv4(4, 0, &inner))],
        )
    };
    let deep = |start: &str, part: &str| format!("{start}{}", part.repeat(100_000)).into_bytes();
    for (input, limit) in [
        (nested(30), "1 × TCP"),
        (nested(31), "more than 32 nested headers"),
        (nested(3000), "more than 32 nested headers"),
        (deep("graph [ node [ ", "graphics [ "), "more than 64 deep"),
        (
            deep("<graphml>", "<graph><node id='a'>"),
            "more than 64 deep",
        ),
        (deep("{\"nodes\": ", "["), "line 1: "),
        (deep("{\"kind\": \"bier\", \"a\": ", "["), "recursion limit"),
        (deep("router = ", "["), "line 1: "),
    ] {
        is_refused(capped(64, "lsdb -", &input, &[]), limit);
    }
}

#[test]
fn fragments_that_wait() {
    // Each is the far end of another packet of 64 KiB: 190 MiB in all.
    let ends = (0..3000_u16).map(|id| {
        let mut fragment = ipv4(89, 8000, &[0; 8]);
        fragment[4..6].copy_from_slice(&id.to_be_bytes());
        fragment
    });
    is_refused(
        capped(48, "lsdb -", &file(101, ends), &[]),
        "3000 IP packets",
    );
}

fn routers(count: usize) -> String {
    String::from_iter((0..count).map(|n| format!("[[router]]\nname='{n}'\nbier={}\n", n == 0)))
}

#[test]
fn routers_for_tables() {
    let run = capped(768, "bift - --router 0", routers(200_001).as_bytes(), &[]);
    is_refused(
        run,
        "200001 routers; tables are computed for at most 200000",
    );
}

#[test]
fn routers_for_verify() {
    is_refused(
        capped(128, "verify -", routers(20_001).as_bytes(), &[]),
        "at most 20000",
    );
}

#[test]
fn adjacencies() {
    let names = Vec::from_iter((0..3000).map(|n| n.to_string()));
    let toml = format!("{}[[lan]]\nrouters = {names:?}", routers(3000));
    for command in [
        "birt - --router 0",
        "trace - --from 0 --to all",
        "verify -",
        "plan - --bsl 64 -o -",
    ] {
        is_refused(capped(48, command, toml.as_bytes(), &[]), "at most 4000000");
    }
    capped(48, "lsdb - --json", toml.as_bytes(), &[]).ok();
}

/// Comparing after each of these frames would pass the cap.
#[test]
fn the_changes_of_a_large_network() {
    let mut lsps = grid(2000);
    lsps.iter_mut().for_each(|(millis, _)| *millis = 0);
    for at in 0..400 {
        let mut lsp = Lsp {
            sequence: 2,
            ..lsps[at].1.clone()
        };
        let Tlv::ExtendedIsReach(neighbors) = &mut lsp.tlvs[0] else {
            panic!()
        };
        neighbors[0].metric += 1;
        lsps.push((1000 * (at as u64 + 1), lsp));
    }
    let listed = capped(128, "lsdb - --changes", &pcap(&capture(&lsps)), &[]).ok();
    assert_eq!(listed.matches("+ router").count(), 2000);
    assert_eq!(listed.matches("- link").count(), 400);
    assert!(listed.matches("frame").count() < 200);
}

#[test]
fn ten_times_the_packets_take_the_same_memory() {
    let mut lsps = chain();
    lsps[0].tlvs.extend(vec![Tlv::Hostname("r1".into()); 20]);
    let refreshes = |rounds: std::ops::Range<u32>| {
        let round = |sequence| {
            lsps.iter().map(move |lsp| {
                (
                    0,
                    Lsp {
                        sequence,
                        ..lsp.clone()
                    },
                )
            })
        };
        pcap(&capture(&Vec::from_iter(rounds.flat_map(round))))
    };
    let (first, rest) = (refreshes(1..600), refreshes(600..6000));
    for command in ["lsdb -", "lsdb - --changes", "decode - --json"] {
        let mut child = spawn(64, command, Stdio::null());
        let status = format!("/proc/{}/status", child.id());
        // A write returns once all but what a pipe holds has been read, and each is longer than that.
        let [before, after] = [&first[..], &rest[24..]].map(|frames| {
            child.stdin.as_mut().unwrap().write_all(frames).unwrap();
            let status = std::fs::read_to_string(&status).unwrap();
            let line = status
                .lines()
                .find(|line| line.starts_with("RssAnon:"))
                .unwrap();
            line.split_whitespace()
                .nth(1)
                .unwrap()
                .parse::<usize>()
                .unwrap()
        });
        assert!(child.wait_with_output().unwrap().status.success());
        assert!(
            after < before + 256,
            "{command}: {before} KiB, then {after}"
        );
    }
}

#[test]
fn a_small_verify_needs_little_address_space() {
    let output = Command::new("sh")
        .args(["-c", "ulimit -v 400000 && exec \"$@\"", "sh"])
        .args([env!("CARGO_BIN_EXE_bierguard"), "verify"])
        .arg(fixture("topologies/bier-frr.toml"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}
