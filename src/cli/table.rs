//! Tables in the look of the drafts' figures.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};
use std::ops::Range;

use serde::{Serialize, Serializer};
use unicode_width::UnicodeWidthStr;

use super::output::safe;

/// A cell wider than this continues on the next line, after a space or a comma.
const MAX_CELL_WIDTH: usize = 48;

/// A table of untrusted text, printed through [`Display`]. Serialized, it is its rows, not wrapped:
/// each is a run of lines, and each line has one text per column.
#[derive(Default)]
pub struct Table {
    /// All cells, back to back.
    text: String,
    /// Positions in `text`.
    cells: Vec<Range<usize>>,
    /// The header, then the rows. A line is its positions in `cells`.
    rows: Vec<Vec<Range<usize>>>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Display>) -> Self {
        let mut table = Self::default();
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
        let first = self.cells.len();
        for cell in cells {
            let start = self.text.len();
            // Writing to a `String` cannot fail.
            let _ = write!(self.text, "{cell}");
            if let Cow::Owned(escaped) = safe(&self.text[start..]) {
                self.text.replace_range(start.., &escaped);
            }
            self.cells.push(start..self.text.len());
        }
        if let Some(row) = self.rows.last_mut() {
            row.push(first..self.cells.len());
        }
    }

    fn cells(&self, line: &Range<usize>) -> impl Iterator<Item = &str> {
        self.cells[line.clone()]
            .iter()
            .map(|cell| &self.text[cell.clone()])
    }

    fn widths(&self) -> Vec<usize> {
        let mut widths = Vec::new();
        for line in self.rows.iter().flatten() {
            widths.resize(widths.len().max(line.len()), 0);
            for (widest, mut cell) in widths.iter_mut().zip(self.cells(line)) {
                while !cell.is_empty() {
                    *widest = width(take_line(&mut cell)).max(*widest);
                }
            }
        }
        widths
    }
}

fn width(text: &str) -> usize {
    if text.is_ascii() {
        text.len()
    } else {
        text.width()
    }
}

/// Splits off as many words as fit one line of a cell, and at least one.
fn take_line<'a>(cell: &mut &'a str) -> &'a str {
    if cell.len() <= MAX_CELL_WIDTH {
        return std::mem::take(cell);
    }
    let (mut end, mut used) = (0, 0);
    for word in cell.split_inclusive([' ', ',']) {
        if end > 0 && used + width(word.trim_end()) > MAX_CELL_WIDTH {
            let line;
            (line, *cell) = cell.split_at(end);
            return line.trim_end();
        }
        (end, used) = (end + word.len(), used + width(word));
    }
    std::mem::take(cell)
}

impl Serialize for Table {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let line = |line| Vec::from_iter(self.cells(line));
        serializer.collect_seq(
            self.rows
                .iter()
                .map(|row| Vec::from_iter(row.iter().map(line))),
        )
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths = self.widths();
        let rule = |stroke: &str| -> String {
            let columns = widths.iter().map(|width| stroke.repeat(width + 2) + "+");
            std::iter::once("+".to_owned()).chain(columns).collect()
        };
        let (thin, thick) = (rule("-"), rule("="));
        let blank = " ".repeat(thin.len());
        let (mut cells, mut text) = (Vec::new(), String::new());
        writeln!(f, "{thin}")?;
        for (index, row) in self.rows.iter().enumerate() {
            for line in row {
                cells.splice(.., self.cells(line));
                cells.resize(widths.len(), "");
                while text.is_empty() || cells.iter().any(|cell| !cell.is_empty()) {
                    for (cell, &column) in cells.iter_mut().zip(&widths) {
                        let part = take_line(cell);
                        text.extend(["| ", part, &blank[..=column - width(part)]]);
                    }
                    text.push_str("|\n");
                }
                f.write_str(&text)?;
                text.clear();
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
        let mut rest = list.as_str();
        let lines = Vec::from_iter(std::iter::from_fn(|| {
            (!rest.is_empty()).then(|| take_line(&mut rest))
        }));
        assert_eq!(lines.len(), 4);
        assert!(lines.iter().all(|line| line.len() <= MAX_CELL_WIDTH));
        assert_eq!(lines.concat(), list);
    }
}
