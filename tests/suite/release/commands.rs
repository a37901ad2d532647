//! The released flags, exit statuses and JSON keys.

use std::process::Command;

use super::schema::broken_keys;
use super::{is_built, path, read, rows};
use crate::common::run;

/// The parser checks each argument as it comes to it, so `--help` is reached only after a valid one.
/// Unlike a search of the help text, this accepts a name that has become a hidden alias.
fn is_accepted(command: &str, argument: &str) -> bool {
    run(&[command, argument, "--help"]).code == 0
}

#[test]
fn an_unknown_command_flag_or_value_is_noticed() {
    assert!(is_accepted("bift", "--view=single"));
    assert!(!is_accepted("bifts", "--view=single"));
    assert!(!is_accepted("bift", "--views=single"));
    assert!(!is_accepted("bift", "--view=double"));
    assert!(!is_accepted("bift", "--json=yes"));
    assert!(!is_accepted("completions", "csh"));
}

#[test]
fn every_flag_and_value_is_accepted() {
    let mut refused = Vec::new();
    for row in rows(&read("flags.txt")) {
        let (command, arguments) = row.split_first().unwrap();
        for argument in arguments {
            if is_built(command) && !is_accepted(command, argument) {
                refused.push(format!("{command} {argument}"));
            }
        }
    }
    assert!(refused.is_empty(), "no longer accepted: {refused:#?}");
    assert!(run(&["--version"]).ok().starts_with("bierguard "));
}

#[test]
fn every_exit_status_and_json_key_stays() {
    let mut broken = Vec::new();
    for row in rows(&read("runs.txt")) {
        let [status, recording, args @ ..] = &row[..] else {
            panic!("{row:?}");
        };
        if !is_built(args[0]) {
            continue;
        }
        let mut command = Command::new(env!("CARGO_BIN_EXE_bierguard"));
        let output = command.args(args).current_dir(path("")).output().unwrap();
        let line = args.join(" ");
        if output.status.code() != status.parse().ok() {
            let stderr = String::from_utf8_lossy(&output.stderr);
            broken.push(format!("{line}: {}, not {status}. {stderr}", output.status));
        } else if *recording != "-" {
            let today = String::from_utf8(output.stdout).unwrap();
            let keys = broken_keys(&read(recording), &today);
            broken.extend(keys.iter().map(|key| format!("{line}: {key}")));
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
