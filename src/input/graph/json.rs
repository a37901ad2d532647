//! Node-link JSON, as networkx and D3 write it.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Attributes, Edge, Error, Graph, Lines, Node};

/// Raw values borrow from the text, which tells their line.
#[derive(Deserialize)]
struct Document<'a> {
    directed: Option<bool>,
    #[serde(borrow)]
    nodes: Option<Vec<&'a RawValue>>,
    #[serde(borrow, alias = "links")]
    edges: Option<Vec<&'a RawValue>>,
}

pub(super) fn read(text: &str) -> Result<Graph, Error> {
    let document: Document = serde_json::from_str(text).map_err(|error| {
        let place = format!(" at line {} column", error.line());
        Error::new(
            error.line(),
            error.to_string().replace(&place, " at column"),
        )
    })?;
    let neither = "it is JSON with no \"kind\", as `decode --json` prints, and no \"nodes\"";
    let nodes = document.nodes.ok_or_else(|| Error::new(1, neither))?;
    let edges = document.edges;
    let edges = edges.ok_or_else(|| Error::new(1, "the graph has no \"edges\" or \"links\""))?;

    let mut lines = Lines::new(text);
    let mut element = |raw: &RawValue| {
        let line = lines.at(raw.get().as_ptr().addr() - text.as_ptr().addr());
        let attributes = attributes(raw);
        let wrong = || Error::new(line, "a node or edge must be an object");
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
            attributes,
        });
    }
    for raw in edges {
        let (line, attributes) = element(raw)?;
        let directed = document.directed == Some(true);
        graph.edges.push(Edge::new(line, attributes, directed)?);
    }
    Ok(graph)
}

fn attributes(object: &RawValue) -> Option<Attributes> {
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(object.get()).ok()?;
    let mut attributes = Attributes::default();
    for (name, raw) in fields.iter().filter(|(_, raw)| raw.get() != "null") {
        // A list may be an id, and must then match however it is laid out.
        let text: String = serde_json::from_str(raw.get())
            .unwrap_or_else(|_| raw.get().split_whitespace().collect());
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
