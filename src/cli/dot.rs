//! Graphviz's DOT language. Untrusted text appears only inside [`label`].

use std::io::{self, Write};

use super::output::safe;

/// A line of a label is cut after so many characters.
const MAX_LABEL_CHARS: usize = 120;

/// Opens a `graph` or `digraph`.
pub fn begin(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    writeln!(out, "{kind} bierguard {{")?;
    writeln!(out, "  graph [fontname=sans, overlap=false];")?;
    writeln!(out, "  node [fontname=sans, shape=box];")?;
    writeln!(out, "  edge [fontname=sans, fontsize=10];")
}

/// A `label` attribute that Graphviz shows as these lines, whatever they hold.
pub fn label(lines: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let lines: Vec<_> = lines
        .into_iter()
        .map(|line| escape(line.as_ref()))
        .collect();
    format!("label=\"{}\"", lines.join("\\n"))
}

fn escape(line: &str) -> String {
    let line = match line.char_indices().nth(MAX_LABEL_CHARS) {
        Some((end, _)) => &format!("{}…", &line[..end]),
        None => line,
    };
    // Graphviz expands `\N` and its kin, and HTML entities, even in quotes.
    safe(line)
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}
