//! Node-link JSON, as networkx and D3 write it.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Attributes, Edge, Graph, Lines, Node};
use crate::text::LineError;

/// Raw values borrow from the text, which tells their line.
#[derive(Deserialize)]
struct Document<'a> {
    directed: Option<bool>,
    #[serde(borrow)]
    nodes: Option<Vec<&'a RawValue>>,
    #[serde(borrow, alias = "links")]
    edges: Option<Vec<&'a RawValue>>,
}

/// What the other kind of JSON input is called where a file is neither.
pub(crate) const PDU_LINES: &str = "lines of decoded PDUs";

pub(super) fn read(text: &str) -> Result<Graph, LineError> {
    let text = &*quote_non_numbers(text);
    let document: Document = serde_json::from_str(text).map_err(|error| {
        let place = format!(" at line {} column", error.line());
        LineError::new(
            error.line(),
            error.to_string().replace(&place, " at column"),
        )
    })?;
    let neither = format!(
        "this JSON is neither a node-link graph (it has no \"nodes\") nor {PDU_LINES} (no \"kind\")"
    );
    let nodes = document.nodes.ok_or_else(|| LineError::new(1, neither))?;
    let edges = document.edges;
    let edges =
        edges.ok_or_else(|| LineError::new(1, "the graph has no \"edges\" or \"links\""))?;

    let mut lines = Lines::new(text);
    let mut element = |raw: &RawValue| {
        let line = lines.at(raw.get().as_ptr().addr() - text.as_ptr().addr());
        let attributes = attributes(raw);
        let wrong = || LineError::new(line, "a node or edge must be an object");
        Ok((line, attributes.ok_or_else(wrong)?))
    };
    let mut graph = Graph::default();
    for (index, raw) in nodes.into_iter().enumerate() {
        let (line, mut attributes) = element(raw)?;
        // In D3, edges name nodes without an id by their position.
        let id = attributes.0.remove("id");
        graph.nodes.push(Node {
            line,
            id: id.unwrap_or_else(|| index.to_string()),
            is_group: false,
            attributes,
        });
    }
    for raw in edges {
        let (line, attributes) = element(raw)?;
        let directed = document.directed == Some(true);
        graph.edges.push(Edge::new(line, attributes, directed)?);
    }
    name_ends_by_id(&mut graph);
    Ok(graph)
}

/// networkx 1 and D3 3 name the ends by position even where the nodes have ids. That is plain
/// only if no end is an id.
fn name_ends_by_id(graph: &mut Graph) {
    let ids = HashSet::<_>::from_iter(graph.nodes.iter().map(|node| &node.id));
    if (graph.edges.iter()).any(|edge| ids.contains(&edge.source) || ids.contains(&edge.target)) {
        return;
    }
    for edge in &mut graph.edges {
        for end in [&mut edge.source, &mut edge.target] {
            if let Some(node) = end.parse().ok().and_then(|at: usize| graph.nodes.get(at)) {
                end.clone_from(&node.id);
            }
        }
    }
}

/// Python writes numbers that JSON lacks as bare words.
fn quote_non_numbers(text: &str) -> Cow<'_, str> {
    const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
    if !WORDS.iter().any(|word| text.contains(word)) {
        return text.into();
    }
    let (mut quoted, mut copied) = (String::new(), 0);
    let (mut in_string, mut escaped) = (false, false);
    for (at, character) in text.char_indices() {
        match (character, in_string) {
            _ if escaped => escaped = false,
            ('\\', true) => escaped = true,
            ('"', _) => in_string = !in_string,
            ('N' | 'I' | '-', false) if at >= copied => {
                if let Some(word) = WORDS.iter().find(|&word| text[at..].starts_with(word)) {
                    quoted.extend([&text[copied..at], "\"", word, "\""]);
                    copied = at + word.len();
                }
            }
            _ => {}
        }
    }
    (quoted + &text[copied..]).into()
}

fn attributes(object: &RawValue) -> Option<Attributes> {
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(object.get()).ok()?;
    let mut attributes = Attributes::default();
    for (name, raw) in fields.iter().filter(|(_, raw)| raw.get() != "null") {
        // A list may be an id, and must then match however it is laid out.
        let text: String = serde_json::from_str(raw.get()).unwrap_or_else(|_| {
            // A column that has been through pandas has 7.0 for the id 7.
            let raw = raw.get().strip_suffix(".0").unwrap_or(raw.get());
            raw.split_whitespace().collect()
        });
        attributes.set(name, &text);
    }
    Some(attributes)
}

/// The first of an object's own keys that is one of `keys`. The object may be cut short.
pub(crate) fn first_key_among(json: &[u8], keys: &[&'static str]) -> Option<&'static str> {
    struct Search<'a>(&'a [&'static str], &'a mut Option<&'static str>);

    impl<'de> Visitor<'de> for Search<'_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
            while let Some(key) = map.next_key::<String>()? {
                *self.1 = self.0.iter().copied().find(|&known| known == key);
                if self.1.is_some() {
                    break;
                }
                map.next_value::<IgnoredAny>()?;
            }
            Ok(())
        }
    }

    let mut found = None;
    // Stopping early is an error to the parser, so only `found` counts.
    let _ = serde_json::Deserializer::from_slice(json).deserialize_map(Search(keys, &mut found));
    found
}
