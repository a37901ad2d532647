//! The report of `check` as JUnit XML: a test case for each router, and one for the coverage.

use std::collections::BTreeSet;
use std::io::{self, Write};

use bierguard::check::{Report, Verdict};

use super::text;
use crate::cli::output::safe;

/// What a test case holds, as the name of that element.
const FAILURE: &str = "failure";
const ERROR: &str = "error";
const SKIPPED: &str = "skipped";

struct Case<'a> {
    class: &'static str,
    name: &'a str,
    /// The element, and its message.
    problem: Option<(&'static str, String)>,
    lines: Vec<String>,
}

/// Text that any XML parser takes as it is, in an attribute too.
fn escape(text: &str) -> String {
    quick_xml::escape::escape(safe(text)).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

pub fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let judged = report.routers.iter().map(|router| &*router.name);
    let names = BTreeSet::from_iter(judged.chain(report.deviations.iter().map(|one| &*one.router)));
    let mut cases = Vec::from_iter(names.into_iter().map(|name| router_case(report, name)));
    cases.push(Case {
        class: "capture",
        name: "enough could be judged",
        problem: (report.verdict == Verdict::Inconclusive).then(|| (ERROR, text::doubt(report))),
        lines: report.notes.iter().map(text::with_hint).collect(),
    });

    let count = |element| {
        let problems = cases.iter().filter_map(|case| case.problem.as_ref());
        problems.filter(|(kind, _)| *kind == element).count()
    };
    let [failures, errors, skipped] = [FAILURE, ERROR, SKIPPED].map(count);
    let counts = format!(
        r#"tests="{}" failures="{failures}" errors="{errors}""#,
        cases.len()
    );
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, "<testsuites {counts}>")?;
    writeln!(
        out,
        r#"  <testsuite name="bierguard check" {counts} skipped="{skipped}">"#
    )?;
    for case in &cases {
        let body = Vec::from_iter(case.lines.iter().map(|line| escape(line))).join("\n");
        writeln!(
            out,
            r#"    <testcase classname="{}" name="{}">"#,
            case.class,
            escape(case.name)
        )?;
        match &case.problem {
            Some((element, message)) => {
                writeln!(
                    out,
                    r#"      <{element} message="{}">{body}</{element}>"#,
                    escape(message)
                )?;
            }
            None if body.is_empty() => {}
            None => writeln!(out, "      <system-out>{body}</system-out>")?,
        }
        writeln!(out, "    </testcase>")?;
    }
    writeln!(out, "  </testsuite>\n</testsuites>")
}

fn router_case<'a>(report: &Report, name: &'a str) -> Case<'a> {
    let deviations = Vec::from_iter(report.deviations.iter().filter(|one| one.router == name));
    let coverage = report.routers.iter().find(|router| router.name == name);
    let is_judged = coverage.is_some_and(|router| router.sent > 0);
    let problem = match deviations.first() {
        Some(first) => Some((FAILURE, text::headline(first, true))),
        None if is_judged => None,
        None => Some((SKIPPED, "no capture shows what it sends".to_owned())),
    };
    let lines = deviations
        .iter()
        .map(|one| format!("{} - {}", text::headline(one, true), text::details(one)));
    Case {
        class: "router",
        name,
        problem,
        lines: lines.collect(),
    }
}
