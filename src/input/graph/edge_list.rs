//! An edge list as a spreadsheet saves it: one row for each link.

use std::collections::HashSet;

use csv::{ReaderBuilder, StringRecord, Trim};

use super::edges::DEFAULT_COST_ATTRIBUTES;
use super::{Attributes, Edge, Graph, Lines, Node};
use crate::text::LineError;

const SEPARATORS: [u8; 5] = *b"\t;,| ";
/// The header is looked for in so many rows, since a title may stand above it.
const MAX_TITLE_ROWS: usize = 20;
/// The headers of the two ends' columns, without spaces or signs.
const SOURCES: &str = "source src from start a aend enda nodea routera sitea node1 router1 local \
    sourcenode fromnode nodeobjectname";
const TARGETS: &str = "target dst dest destination to end b z bend zend endb nodeb nodez routerb \
    siteb node2 router2 remote neighbor neighbour targetnode tonode remotenodeobjectname";

/// What the columns hold.
struct Layout {
    separator: u8,
    ends: [usize; 2],
    names: Vec<String>,
    /// How many rows stand before the first link.
    skipped: usize,
}

/// `None` if the text is no edge list.
pub(super) fn read(text: &str) -> Option<Result<Graph, LineError>> {
    let layouts = |find: fn(&str, u8) -> Option<Layout>| {
        SEPARATORS
            .into_iter()
            .find_map(|separator| find(text, separator))
    };
    let layout = layouts(by_header).or_else(|| layouts(by_content))?;
    Some(graph(text, &layout))
}

/// The rows that hold anything.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = StringRecord> {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .trim(Trim::All);
    // Rows of any length in valid UTF-8 give no error.
    let records = builder
        .from_reader(text.as_bytes())
        .into_records()
        .flatten();
    let records = records.map(move |row| match separator {
        b' ' => {
            let mut cells = StringRecord::from_iter(row.iter().filter(|cell| !cell.is_empty()));
            cells.set_position(row.position().cloned());
            cells
        }
        _ => row,
    });
    records.filter(|row| row.iter().any(|cell| !cell.is_empty()))
}

fn by_header(text: &str, separator: u8) -> Option<Layout> {
    let column = |row: &StringRecord, names: &str| {
        row.iter().position(|cell| {
            let name = cell
                .replace(|c: char| !c.is_alphanumeric(), "")
                .to_lowercase();
            names.split(' ').any(|known| known == name)
        })
    };
    // Prose has "from" and "to" as well.
    let is_header = |ends: &[usize; 2], row: &StringRecord| {
        (separator != b' ' || *ends == [0, 1]) && (row.len() > 2 || row[0].len() > 1)
    };
    let mut first_rows = rows(text, separator).take(MAX_TITLE_ROWS).zip(1..);
    first_rows.find_map(|(row, skipped)| {
        let ends = [column(&row, SOURCES)?, column(&row, TARGETS)?];
        let has_number = row.iter().any(is_number);
        let names = row.iter().map(str::to_owned).collect();
        (is_header(&ends, &row) && !has_number).then_some(Layout {
            separator,
            ends,
            names,
            skipped,
        })
    })
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && cell.replace(',', ".").parse::<f64>().is_ok()
}

/// Without a header that is known, every row has to be two names and a number.
fn by_content(text: &str, separator: u8) -> Option<Layout> {
    let is_link = |row: &StringRecord| row.len() == 3 && is_number(&row[2]);
    let above = rows(text, separator).take(MAX_TITLE_ROWS);
    let above = Vec::from_iter(above.take_while(|row| !is_link(row)));
    let mut links = rows(text, separator).skip(above.len());
    let header = above
        .last()
        .filter(|row| row.len() == 3 && !row[2].is_empty());
    // A row that only looks like a title may be a link with a typing error.
    let titles = &above[..above.len() - usize::from(header.is_some())];
    let is_title = |row: &StringRecord| separator != b' ' && row.iter().skip(1).all(str::is_empty);
    let is_list = titles.iter().all(is_title)
        && header.is_none_or(|row| !row[2].contains(|c: char| c.is_ascii_digit()))
        && links.by_ref().take(2).filter(is_link).count() == 2
        && links.all(|row| is_link(&row));
    let names = ["", "", header.map_or("cost", |row| &row[2])].map(str::to_owned);
    is_list.then(|| Layout {
        separator,
        ends: [0, 1],
        names: names.into(),
        skipped: above.len(),
    })
}

fn graph(text: &str, layout: &Layout) -> Result<Graph, LineError> {
    let names = Vec::from_iter(layout.names.iter().map(|name| {
        let usual = DEFAULT_COST_ATTRIBUTES
            .iter()
            .find(|usual| usual.eq_ignore_ascii_case(name));
        usual.copied().unwrap_or(name)
    }));
    let (mut graph, mut known, mut lines) = (Graph::default(), HashSet::new(), Lines::new(text));
    for row in rows(text, layout.separator).skip(layout.skipped) {
        // A row's position is that of the empty lines before it.
        let start = row
            .position()
            .map_or(0, |position| position.byte() as usize);
        let blank = text
            .as_bytes()
            .iter()
            .skip(start)
            .take_while(|&&c| c == b'\n')
            .count();
        let line = lines.at(start + blank);
        if row.iter().eq(&layout.names) {
            continue;
        }
        if row.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
            return Err(LineError::new(
                line,
                "this row has more cells than the header",
            ));
        }
        let mut attributes = Attributes::default();
        for (at, (name, cell)) in names.iter().zip(&row).enumerate() {
            match layout.ends.iter().position(|&end| end == at) {
                Some(end) => attributes.set(["source", "target"][end], cell),
                None if ["source", "target"].contains(name) => {}
                None => attributes.set(name, &with_decimal_point(cell, layout.separator)),
            }
        }
        let edge = Edge::new(line, attributes, false)?;
        for id in [&edge.source, &edge.target] {
            if known.insert(id.clone()) {
                let (id, attributes) = (id.clone(), Attributes::default());
                graph.nodes.push(Node {
                    line,
                    id,
                    attributes,
                    is_group: false,
                });
            }
        }
        graph.edges.push(edge);
    }
    // A list that has a link from both ends means one link, and not two in parallel.
    let pairs = HashSet::<_>::from_iter(graph.edges.iter().map(|e| (&e.source, &e.target)));
    let is_directed = pairs
        .iter()
        .any(|&(a, b)| a != b && pairs.contains(&(b, a)));
    graph
        .edges
        .iter_mut()
        .for_each(|edge| edge.directed = is_directed);
    Ok(graph)
}

/// Reads a decimal comma. `1,000` may be one or a thousand, and so may `1.000` among semicolons:
/// they are left as text that is no number.
fn with_decimal_point(cell: &str, separator: u8) -> String {
    let is_grouped = |mark| {
        let parts = cell.split_once(mark);
        parts.is_some_and(|(whole, rest)| {
            (1..=3).contains(&whole.len()) && whole != "0" && rest.len() == 3
        })
    };
    match is_number(cell) {
        true if separator == b';' && is_grouped('.') => format!("{cell} (a decimal point?)"),
        true if !is_grouped(',') => cell.replace(',', "."),
        _ => cell.to_owned(),
    }
}
