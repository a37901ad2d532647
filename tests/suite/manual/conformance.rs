//! The tests that the conformance page names.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use super::TOP;

/// The code spans in the last column of each table.
fn named(page: &str) -> BTreeSet<String> {
    let (mut names, mut cell) = (BTreeSet::new(), Vec::new());
    for event in Parser::new_ext(page, Options::ENABLE_TABLES) {
        match event {
            Event::Start(Tag::TableCell) => cell.clear(),
            Event::Code(name) => cell.push(name.to_string()),
            Event::End(TagEnd::TableRow) => names.extend(cell.drain(..)),
            _ => {}
        }
    }
    names
}

/// The functions of a source file that have `#[test]` among their attributes.
fn tests_in(source: &str) -> Vec<String> {
    let (mut names, mut is_test) = (Vec::new(), false);
    for line in source.lines().map(str::trim) {
        if line == "#[test]" {
            is_test = true;
        } else if is_test && let Some(rest) = line.strip_prefix("fn ") {
            names.extend(rest.split('(').next().map(str::to_owned));
            is_test = false;
        }
    }
    names
}

fn tests_under(directory: &Path) -> Vec<String> {
    let mut names = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            names.extend(tests_under(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            names.extend(tests_in(&fs::read_to_string(path).unwrap()));
        }
    }
    names
}

#[test]
fn every_test_that_the_conformance_page_names_exists() {
    let top = Path::new(TOP);
    let names = named(&fs::read_to_string(top.join("docs/conformance.md")).unwrap());
    assert!(names.len() > 100, "only {} names", names.len());

    let directories =
        ["src", "tests", "codecs", "forward", "lsdb", "spf"].map(|directory| top.join(directory));
    let tests = BTreeSet::from_iter(directories.iter().flat_map(|path| tests_under(path)));
    let missing = Vec::from_iter(names.difference(&tests));
    assert!(missing.is_empty(), "no such tests: {missing:#?}");
}
