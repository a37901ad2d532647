//! `lab`, against `trace` and against what it must leave behind.

use std::fs;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::common::{Run, fixture, run_with_stdin, tool};
use crate::daemon::harness::{BINARY, wait_for};

const GENTLY: &str = "--seconds 1 --rate 100 --interval-ms 100 --multiplier 8";

fn on(input: &str, stdin: &str, words: &str) -> Run {
    run_with_stdin(&words.split(' ').chain([input]).collect::<Vec<_>>(), stdin)
}

/// Runs a lab, which must come to the same end as a trace.
#[track_caller]
fn lab(input: &str, stdin: &str, flags: &str) -> Value {
    let [trace, lab] = ["trace", &format!("lab {GENTLY}")]
        .map(|command| on(input, stdin, &format!("{command} --json {flags}")));
    assert_eq!(lab.code, trace.code, "{}{}", lab.stdout, lab.stderr);
    let [trace, lab] = [trace, lab].map(|run| serde_json::from_str::<Value>(&run.stdout).unwrap());
    for key in ["lost", "duplicated", "stray", "looped", "unreachable"] {
        assert_eq!(lab[key], trace[key], "{key} in {lab}");
    }
    lab
}

fn missed(lab: &Value, receiver: &str) -> u64 {
    lab["sent"].as_u64().unwrap() - lab["receivers"][receiver]["received"].as_u64().unwrap()
}

#[test]
fn only_the_receivers_behind_a_failure_see_an_outage() {
    let lab = lab(
        &fixture("freertr/isis/capture.pcap"),
        "",
        "--from B1 --to B2,B4 --fail link:B1,B6",
    );
    let untouched = json!({"received": lab["sent"], "duplicates": 0, "outage_ms": 0.0});
    assert_eq!(lab["receivers"]["B2"], untouched);
    assert!(missed(&lab, "B4") > 0 && lab["receivers"]["B4"]["outage_ms"].as_f64() > Some(0.0));
    assert_eq!(lab["kept"], true);
}

#[test]
fn only_the_routers_that_repair_do_so() {
    let capture = fixture("freertr/isis/capture.pcap");
    let flags = "--from B1 --to B4,B5 --repairing B1 --fail";
    let own = lab(&capture, "", &format!("{flags} node:B6"));
    assert!(missed(&own, "B5") > 0 && own["kept"] == true);
    // B6 would have to repair this one.
    let far = lab(&capture, "", &format!("{flags} link:B5,B6"));
    assert_eq!(far["lost"], json!(["B4", "B5"]));
}

#[test]
fn plain_routers_forward_bier_without_mpls() {
    let topology = fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    let topology = format!("encapsulation = 'non-mpls'\n{topology}");
    let lab = lab(
        "-",
        &topology,
        "--from B1 --to B3,B7 --repairing B1 --fail node:B6",
    );
    assert_eq!((missed(&lab, "B3"), &lab["kept"]), (0, &json!(true)));
}

#[test]
fn the_table_names_a_dead_egress_and_its_backup() {
    let words = format!("lab {GENTLY} --from A --to D --fail node:D");
    let text = on(&fixture("topologies/te-egress.toml"), "", &words).ok();
    let has_row = |start, remark| {
        text.lines()
            .any(|line| line.starts_with(start) && line.contains(remark))
    };
    assert!(
        has_row("| D ", "dead") && has_row("| H ", "in place of D"),
        "{text}"
    );
    assert!(text.contains("Promise kept"), "{text}");
}

#[test]
fn a_broken_promise_is_seen_in_the_packets() {
    let flags = "--from A --to D --fail link:C,D --procedure draft";
    assert_eq!(
        lab(&fixture("topologies/te-frr.toml"), "", flags)["lost"],
        json!(["D"])
    );
    let triangle = "router = [{ name = 'P', bfr-id = 1 }, { name = 'N', bfr-id = 2 }, { name = 'X', bfr-id = 3 }]
        link = [{ between = ['P', 'N'] }, { between = ['P', 'X'] }, { between = ['X', 'N'] }]";
    assert_eq!(
        lab(
            "-",
            triangle,
            "--from P --to N --fail node:N --procedure draft"
        )["looped"],
        true
    );
}

#[test]
fn subsets_lans_parallel_links_and_routed_neighbors_work() {
    let subset = lab(
        &fixture("topologies/te-subset.toml"),
        "",
        "--from I --to all --fail node:S",
    );
    assert!(missed(&subset, "X") > 0 && subset["kept"] == true);
    let lan = "--assume-bier --from r1 --to r3,r6 --fail port:r3,r3.02";
    let lan = lab(&fixture("frr/isis-lan-ecmp-overload/capture.pcap"), "", lan);
    assert!(missed(&lan, "r3") > 0 && lan["kept"] == true);
    let routed = "router = [{ name = 'A', bfr-id = 1 }, { name = 'L', bier = false }, { name = 'N' }, { name = 'D \"1\"', bfr-id = 2 }]
        link = [{ between = ['A', 'L'] }, { between = ['L', 'N'] }, { between = ['N', 'D \"1\"'] }, { between = ['A', 'D \"1\"'], cost = 9 }]";
    let routed = lab("-", routed, "--from A --to all --fail node:N");
    assert!(missed(&routed, "D \"1\"") > 0 && routed["kept"] == true);
}

#[test]
fn what_cannot_run_is_refused() {
    let routers = (1..=201).map(|n| format!("[[router]]\nname = 'r{n}'\nbfr-id = {n}\n"));
    let error = on("-", &routers.collect::<String>(), "lab --from r1 --to r2").refused();
    assert!(
        error.contains("at most 200, but the input has 201"),
        "{error}"
    );
    let error = on(
        &fixture("topologies/bier-frr.toml"),
        "",
        "lab --from B1 --to B2 --fail node:B1",
    )
    .refused();
    assert!(error.contains("both the ingress and dead"), "{error}");
}

/// The processes that have this text in their command line. One that has ended has none.
fn processes_with(text: &str) -> usize {
    let lines = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| fs::read(entry.ok()?.path().join("cmdline")).ok());
    lines
        .filter(|line| String::from_utf8_lossy(line).contains(text))
        .count()
}

#[test]
fn no_daemon_outlives_the_lab() {
    for (signal, code) in [(Signal::SIGINT, Some(130)), (Signal::SIGKILL, None)] {
        let directory = tempfile::tempdir().unwrap();
        let mut lab = Command::new(BINARY)
            .args("lab --from B1 --to all --seconds 60 --rate 10 --interval-ms 500".split(' '))
            .arg(fixture("topologies/bier-frr.toml"))
            .env("TMPDIR", directory.path())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let daemons = || processes_with(directory.path().to_str().unwrap());
        wait_for("the daemons", || daemons() == 7);
        kill(Pid::from_raw(lab.id() as i32), signal).unwrap();
        assert_eq!(lab.wait().unwrap().code(), code);
        wait_for("their end", || daemons() == 0);
        assert!(code.is_none() || fs::read_dir(directory.path()).unwrap().next().is_none());
    }
}

#[test]
fn two_labs_without_privileges_run_at_once() {
    let start = || {
        let mut command = match nix::unistd::geteuid().is_root() {
            true => tool("setpriv")?,
            false => tool("env")?,
        };
        if command.get_program() == "setpriv" {
            command.args(["--bounding-set=-all", "--inh-caps=-all"]);
        }
        command.args([BINARY, "lab", &fixture("topologies/bier-frr.toml")]);
        command
            .args(GENTLY.split(' '))
            .args(["--json", "--from=B1", "--to=B4"]);
        Some(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    };
    for lab in [start(), start()].into_iter().flatten() {
        let output = lab.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(
            report["receivers"],
            json!({"B4": {"received": 100, "duplicates": 0, "outage_ms": 0.0}})
        );
    }
}
