//! What the tests share: running the binary, finding files, and skipping.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use bierguard::input::capture::{Frame, Reader, Writer};
use serde_json::Value;

/// A finished run of the binary.
#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Runs the binary with nothing on standard input.
pub fn run(args: &[&str]) -> Run {
    run_with_stdin(args, [])
}

/// Runs the binary with `input` on standard input, which `-` names.
pub fn run_with_stdin(args: &[&str], input: impl AsRef<[u8]>) -> Run {
    let mut child = Command::new(env!("CARGO_BIN_EXE_bierguard"))
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
    let output = std::thread::scope(|scope| {
        // The binary may refuse its input before it has read all of it.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    Run {
        code: output.status.code().expect("ended by a signal"),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Run {
    /// Standard output of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}", self.stderr);
        self.stdout
    }

    /// Standard error of a run that must have refused its input or arguments.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(self.code, 2, "{}{}", self.stdout, self.stderr);
        self.stderr
    }

    /// The JSON of a run that must have succeeded.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The JSON lines of a run that must have succeeded.
    #[track_caller]
    pub fn json_lines(self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.ok().lines().map(parse).collect()
    }
}

/// The path of a file under `fixtures/`.
pub fn fixture(path: &str) -> String {
    format!("{}/fixtures/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// The path of a file under `../shared`, which holds other people's captures and topologies.
///
/// A clone has no such folder, so without it the test is skipped even where `BIERGUARD_NO_SKIP` is
/// set. A file that is missing from the folder is an ordinary [`skip`].
pub fn shared(path: &str) -> Option<String> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared");
    if !Path::new(folder).is_dir() {
        report_skip("there is no ../shared");
        return None;
    }
    let full = format!("{folder}/{path}");
    if !Path::new(&full).exists() {
        skip(&format!("../shared/{path} is missing"));
        return None;
    }
    Some(full)
}

/// A command for a program on the `PATH`, or `None` after [`skip`] if it is missing.
pub fn tool(name: &str) -> Option<Command> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    if !std::env::split_paths(&path).any(|directory| directory.join(name).is_file()) {
        skip(&format!("{name} is not installed"));
        return None;
    }
    Some(Command::new(name))
}

/// Says that the calling test is skipped, or fails it where `BIERGUARD_NO_SKIP` is set.
pub fn skip(reason: &str) {
    let forbidden = std::env::var_os("BIERGUARD_NO_SKIP").is_some();
    assert!(!forbidden, "{reason}, and BIERGUARD_NO_SKIP is set");
    report_skip(reason);
}

/// Prints the line that `.ci/run` collects for its summary.
fn report_skip(reason: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    // Not `eprintln!`, whose output the harness hides when a test passes. One write keeps the line whole.
    let line = format!("skipped {test}: {reason}\n");
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// The recorded IGP captures under `fixtures/`.
pub const CAPTURES: [&str; 7] = [
    "freertr/isis/capture.pcap",
    "freertr/ospfv2/capture.pcap",
    "freertr/ospfv3/capture.pcap",
    "frr/isis-lan-ecmp-overload/capture.pcap",
    "frr/isis-two-level-fragments-md5/capture.pcapng",
    "frr/ospfv2-two-area-md5/capture.pcap",
    "frr/ospfv3-lan-stub-router/capture.pcapng",
];

/// The frames of a capture that must be sound.
pub fn frames(capture: &[u8]) -> Vec<Frame> {
    Reader::new(capture).map(Result::unwrap).collect()
}

/// Ethernet frames as a pcap file.
pub fn pcap(frames: &[Frame]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file).unwrap();
    frames.iter().for_each(|frame| writer.write(frame).unwrap());
    file
}

/// The pcap file that `encode` must make of this input.
#[track_caller]
pub fn encode(input: impl AsRef<[u8]>, options: &[&str]) -> Vec<u8> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.pcap");
    let args = [&["encode", "-", "-o", path.to_str().unwrap()], options].concat();
    run_with_stdin(&args, input).ok();
    std::fs::read(path).unwrap()
}

/// What tshark prints for a capture, or `None` after [`skip`] if it is missing.
pub fn tshark(capture: &[u8], args: &[&str]) -> Option<String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(capture).unwrap();
    let mut tshark = tool("tshark")?;
    let output = tshark
        .args(["-n", "-r"])
        .arg(file.path())
        .args(args)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Some(String::from_utf8(output.stdout).unwrap())
}

/// The first network of a capture, through the library.
pub fn lowered(path: &str) -> bierguard::spf::model::Network {
    let mut lsdb = bierguard::lsdb::Lsdb::new(Default::default());
    for frame in bierguard::input::capture::Reader::new(&std::fs::read(path).unwrap()[..]) {
        frame.unwrap().offer_to(&mut lsdb).unwrap();
    }
    lsdb.lower(None, None).unwrap().networks.remove(0)
}
