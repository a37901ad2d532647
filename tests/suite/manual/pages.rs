//! Runs the commands of the README, the tutorial and the implementer's page.
//!
//! An `sh` block is run, and a `text` block after it is its output, in which a line `...` stands for
//! any lines. A `toml` block that starts with `# NAME` is saved under that name.

use std::fs;

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

use super::{HAS_DAEMON, TOP, run_script};
use crate::common::skip;

/// The language and text of each fenced block.
fn blocks(page: &str) -> Vec<(String, String)> {
    let mut blocks = Vec::new();
    let mut open = None;
    for event in Parser::new(page) {
        match (event, &mut open) {
            (Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))), _) => {
                open = Some((language.to_string(), String::new()));
            }
            (Event::Text(text), Some((_, block))) => *block += &text,
            (Event::End(TagEnd::CodeBlock), _) => blocks.extend(open.take()),
            _ => {}
        }
    }
    blocks
}

fn fits(shown: &[&str], real: &[&str]) -> bool {
    match shown.split_first() {
        None => real.is_empty(),
        Some((&"...", rest)) => (0..=real.len()).any(|skipped| fits(rest, &real[skipped..])),
        Some((line, rest)) => real.first() == Some(line) && fits(rest, &real[1..]),
    }
}

/// Without what differs from one lab to the next: the figures, and so the widths of columns.
fn without_figures(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_digit() || " -=".contains(c), "")
}

/// Returns how many outputs it has compared.
fn follow(path: &str) -> usize {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    std::os::unix::fs::symlink(format!("{TOP}/fixtures"), directory.join("fixtures")).unwrap();

    let page = fs::read_to_string(format!("{TOP}/{path}")).unwrap();
    let mut blocks = blocks(&page).into_iter().peekable();
    let mut compared = 0;
    while let Some((language, text)) = blocks.next() {
        if language == "toml" {
            let name = text.lines().next().unwrap().strip_prefix("# ").unwrap();
            fs::write(directory.join(name), &text).unwrap();
            continue;
        }
        assert_eq!(language, "sh", "{path} shows this with no command:\n{text}");
        let shown = blocks.next_if(|(language, _)| language == "text");
        let shown = shown.map(|(_, text)| text);

        // Building, testing and installing are steps of `.ci/run`.
        let script = text.replace("cargo run --release --", "bierguard");
        let lines = script.lines().filter(|line| !line.starts_with("cargo "));
        let script = Vec::from_iter(lines).join("\n");
        let is_lab = script.contains("bierguard lab ");
        if is_lab && !HAS_DAEMON {
            skip("`lab` needs the daemon");
            continue;
        }

        let run = run_script(directory, &script);
        let is_broken = shown
            .as_ref()
            .is_some_and(|s| s.contains("Promise broken") || s.contains("Failed: "));
        assert_eq!(run.code, i32::from(is_broken), "{script}\n{run:#?}");
        let Some(shown) = shown else { continue };
        let [shown, real] = [&shown, &run.stdout].map(|text| match is_lab {
            true => without_figures(text),
            false => text.clone(),
        });
        assert!(
            fits(
                &Vec::from_iter(shown.lines()),
                &Vec::from_iter(real.lines())
            ),
            "{path} is out of date. `{script}` prints:\n{}",
            run.stdout
        );
        compared += 1;
    }
    compared
}

#[test]
fn the_readme_shows_real_output() {
    assert!(follow("README.md") > 0);
}

#[test]
fn the_tutorial_shows_real_output() {
    assert!(follow("docs/tutorial.md") > 0);
}

#[test]
fn the_implementers_page_shows_real_output() {
    assert!(follow("docs/interop.md") > 0);
}

#[test]
fn only_an_ellipsis_passes_over_lines() {
    let real = ["a", "b", "c"];
    assert!(fits(&real, &real) && fits(&["...", "b", "..."], &real));
    for wrong in [&["a", "c"][..], &["a", "b"], &["...", "c", "...", "a"]] {
        assert!(!fits(wrong, &real), "{wrong:?}");
    }
}
