//! The libraries serve programs that have no command line, so their messages name no flag and
//! no command.

use std::fs;
use std::path::{Path, PathBuf};

/// The command line.
const EXEMPT: [&str; 2] = ["src/cli", "src/main.rs"];

fn sources(path: PathBuf) -> Vec<PathBuf> {
    if EXEMPT.iter().any(|exempt| path == Path::new(exempt)) {
        Vec::new()
    } else if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        entries
            .flat_map(|entry| sources(entry.unwrap().path()))
            .collect()
    } else {
        Vec::from_iter(path.extension().is_some_and(|e| e == "rs").then_some(path))
    }
}

/// Rust has no `--` operator, so outside a comment this is text.
fn names_a_flag(line: &str) -> bool {
    let starts_a_name = |rest: &str| rest.starts_with(|c: char| c.is_ascii_lowercase() || c == '{');
    !line.trim_start().starts_with("//") && line.split("--").skip(1).any(starts_a_name)
}

fn names_a_command(line: &str) -> bool {
    !line.trim_start().starts_with("//") && line.contains("`bierguard ")
}

#[test]
fn no_library_message_names_a_flag_or_command() {
    assert!(names_a_command(r#""`bierguard plan` assigns them""#));
    assert!(names_a_flag(r#"format!("choose --igp {igp}")"#));
    let mut found = Vec::new();
    for root in ["codecs/src", "forward/src", "lsdb/src", "spf/src", "src"] {
        let files = sources(root.into());
        assert!(!files.is_empty(), "{root} has no sources");
        for file in files {
            let text = fs::read_to_string(&file).unwrap();
            let lines = text
                .lines()
                .filter(|line| names_a_flag(line) || names_a_command(line));
            found.extend(lines.map(|line| format!("{}: {}", file.display(), line.trim())));
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}
