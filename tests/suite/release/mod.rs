//! What was written against release 0.1 keeps working: its flags, JSON keys, exit statuses and files.
//!
//! The expected values are the released binary's own output, in `fixtures/release-0.1`.
//! `.ci/released` does the same for the Rust API.

mod commands;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod daemon;
mod files;
mod schema;

use crate::common::fixture;

/// The commands that a build without the `daemon` feature lacks.
const DAEMON_COMMANDS: [&str; 6] = ["lab", "neighbor", "reload", "run", "show", "watch"];

fn is_built(command: &str) -> bool {
    cfg!(all(feature = "daemon", target_os = "linux")) || !DAEMON_COMMANDS.contains(&command)
}

fn path(name: &str) -> String {
    fixture(&format!("release-0.1/{name}"))
}

fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).expect(name)
}

/// The words of each line of a list, without comments and empty lines.
fn rows(list: &str) -> Vec<Vec<&str>> {
    let lines = list
        .lines()
        .filter(|l| !l.is_empty() && !l.starts_with('#'));
    let rows = Vec::from_iter(lines.map(|line| line.split_whitespace().collect()));
    assert!(!rows.is_empty());
    rows
}
