//! What users read: the help, the man page, the README and the pages under `docs/`.

mod conformance;
mod help;
mod links;
mod pages;

use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::Run;

const TOP: &str = env!("CARGO_MANIFEST_DIR");
const HAS_DAEMON: bool = cfg!(all(feature = "daemon", target_os = "linux"));

/// Bash, about to run `script` in `directory` with the built binary on its `PATH`.
fn shell(directory: &Path, script: &str) -> Command {
    let binary = Path::new(env!("CARGO_BIN_EXE_bierguard"));
    let inherited = std::env::var("PATH").unwrap();
    let path = format!("{}:{inherited}", binary.parent().unwrap().display());
    let mut bash = Command::new("bash");
    bash.args(["-e", "-o", "pipefail", "-c", script]);
    bash.current_dir(directory).env("PATH", path);
    bash.stdin(Stdio::null());
    bash
}

/// Runs a script to its end. A lab gets a slow stream and slow timers, since other tests share the machine.
fn run_script(directory: &Path, script: &str) -> Run {
    let gently = "bierguard lab --seconds 1 --rate 100 --interval-ms 100 --multiplier 8 ";
    let script = script.replace("bierguard lab ", gently);
    let output = shell(directory, &script).output().unwrap();
    Run {
        code: output.status.code().expect("ended by a signal"),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}
