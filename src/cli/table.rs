//! Tables in the look of the drafts' figures.

use std::fmt::{self, Display};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::output::safe;

/// A cell wider than this continues on the next line, after a space or a comma.
const WRAP: usize = 48;

/// A table of untrusted text, printed through [`Display`]. Serialized, it is its rows, not wrapped.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Table {
    /// The header, then the rows. Each is a run of lines, and each line has one text per column.
    rows: Vec<Vec<Vec<String>>>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Display>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(header);
        table
    }

    /// Adds a row under a rule.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        self.rows.push(Vec::new());
        self.line(cells);
    }

    /// Continues the last row, or the header, with no rule between.
    pub fn line(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        let cells = cells
            .into_iter()
            .map(|cell| safe(&cell.to_string()).into_owned());
        if let Some(row) = self.rows.last_mut() {
            row.push(cells.collect());
        }
    }
}

/// The lines that one line takes on a terminal.
fn wrap_line(cells: &[String]) -> Vec<Vec<String>> {
    let cells: Vec<_> = cells.iter().map(|cell| wrap(cell)).collect();
    let height = cells.iter().map(Vec::len).max().unwrap_or(0);
    let line = |n| {
        Vec::from_iter(
            cells
                .iter()
                .map(|cell| cell.get(n).cloned().unwrap_or_default()),
        )
    };
    (0..height).map(line).collect()
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = String::new();
    for word in text.split_inclusive([' ', ',']) {
        if !line.is_empty() && line.width() + word.trim_end().width() > WRAP {
            lines.push(line.trim_end().to_owned());
            line.clear();
        }
        line.push_str(word);
    }
    lines.push(line);
    lines
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.rows.iter();
        let rows = Vec::from_iter(
            rows.map(|row| Vec::from_iter(row.iter().flat_map(|line| wrap_line(line)))),
        );
        let mut widths = Vec::new();
        for line in rows.iter().flatten() {
            widths.resize(widths.len().max(line.len()), 0);
            for (width, cell) in widths.iter_mut().zip(line) {
                *width = cell.width().max(*width);
            }
        }
        let rule = |stroke: &str| -> String {
            let columns = widths.iter().map(|width| stroke.repeat(width + 2) + "+");
            std::iter::once("+".to_owned()).chain(columns).collect()
        };
        let (thin, thick) = (rule("-"), rule("="));
        writeln!(f, "{thin}")?;
        for (index, row) in rows.iter().enumerate() {
            for line in row {
                for (column, width) in widths.iter().enumerate() {
                    let cell = line.get(column).map_or("", String::as_str);
                    write!(f, "| {cell}{:1$} ", "", width - cell.width())?;
                }
                writeln!(f, "|")?;
            }
            writeln!(f, "{}", if index == 0 { &thick } else { &thin })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aligns_wide_and_escaped_text() {
        let mut table = Table::new(["BFR-id", "NBR"]);
        table.row(["1", "東京"]);
        table.line(["", "a\nb"]);
        let expected = r"+--------+------+
| BFR-id | NBR  |
+========+======+
| 1      | 東京 |
|        | a\nb |
+--------+------+
";
        assert_eq!(table.to_string(), expected);
    }

    #[test]
    fn wraps_long_lists_and_loses_nothing() {
        let list = "1000,".repeat(30);
        let lines = wrap(&list);
        assert!(lines.iter().all(|line| line.len() <= WRAP));
        assert_eq!(lines.concat(), list);
    }
}
