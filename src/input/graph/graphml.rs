//! GraphML. Entities that a file defines itself are never expanded.

use std::collections::{HashMap, HashSet};

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::{Attributes, DRAWN_LABEL, Edge, Graph, Lines, MAX_DEPTH, Node};
use crate::text::LineError;

/// A longer attribute name is refused, since each node or edge holds a copy.
const MAX_NAME: usize = 256;

struct Parser<'a> {
    reader: Reader<&'a [u8]>,
    lines: Lines<'a>,
    /// The attribute name that each `<key>` stands for.
    keys: HashMap<String, String>,
    /// The keys under which yEd keeps its pictures.
    drawings: HashSet<String>,
    graph: Graph,
}

/// A start tag.
struct Tag {
    line: usize,
    name: String,
    attributes: Attributes,
}

pub(super) fn read(text: &str) -> Result<Graph, LineError> {
    let mut parser = Parser {
        reader: Reader::from_str(text),
        lines: Lines::new(text),
        keys: HashMap::new(),
        drawings: HashSet::new(),
        graph: Graph::default(),
    };
    parser.reader.config_mut().expand_empty_elements = true;
    if parser.child()?.is_none_or(|root| root.name != "graphml") {
        return Err(parser.error("it is XML, but not GraphML"));
    }
    let mut graphs = 0;
    while let Some(tag) = parser.child()? {
        match tag.name.as_str() {
            "key" => parser.key(tag)?,
            "graph" if graphs > 0 => return Err(parser.error("the file holds a second graph")),
            "graph" => {
                graphs += 1;
                parser.graph(&tag, 0)?;
            }
            _ => drop(parser.text()?),
        }
    }
    Ok(parser.graph)
}

impl<'a> Parser<'a> {
    fn line(&mut self) -> usize {
        self.lines.at(self.reader.buffer_position() as usize)
    }

    fn error(&mut self, message: impl std::fmt::Display) -> LineError {
        LineError::new(self.line(), message)
    }

    fn event(&mut self) -> Result<Event<'a>, LineError> {
        match self.reader.read_event() {
            Ok(Event::Eof) => Err(self.error("the XML ends too early")),
            Ok(event) => Ok(event),
            Err(error) => {
                let line = self.lines.at(self.reader.error_position() as usize);
                Err(LineError::new(line, error))
            }
        }
    }

    /// The next child of the open element, or `None` at its end.
    fn child(&mut self) -> Result<Option<Tag>, LineError> {
        loop {
            let line = self.line();
            match self.event()? {
                Event::Start(start) => {
                    let tag = tag(&start, line).map_err(|error| LineError::new(line, error));
                    return tag.map(Some);
                }
                Event::End(_) => return Ok(None),
                _ => {}
            }
        }
    }

    /// Reads to the end of the open element, and gives its own text.
    fn text(&mut self) -> Result<String, LineError> {
        let (mut text, mut depth) = (String::new(), 0_usize);
        loop {
            match (self.event()?, depth) {
                (Event::Start(_), _) => depth += 1,
                (Event::End(_), 0) => return Ok(text),
                (Event::End(_), _) => depth -= 1,
                (Event::Text(part), 0) => text += &part,
                (Event::CData(part), 0) => text += &part,
                (Event::GeneralRef(name), 0) => {
                    let entity = format!("&{};", &*name);
                    text += &unescape(&entity).map_err(|error| self.error(error))?;
                }
                _ => {}
            }
        }
    }

    fn key(&mut self, mut key: Tag) -> Result<(), LineError> {
        let id = key.attributes.take("id", key.line)?;
        let name = key.attributes.get("attr.name").unwrap_or(&id).to_owned();
        if name.len() > MAX_NAME {
            return Err(LineError::new(key.line, "this key's name is too long"));
        }
        let scope = key.attributes.get("for").unwrap_or("all");
        while let Some(child) = self.child()? {
            let text = self.text()?;
            if child.name == "default" && matches!(scope, "node" | "all") {
                self.graph.node_defaults.set(&name, &text);
            }
            if child.name == "default" && matches!(scope, "edge" | "all") {
                self.graph.edge_defaults.set(&name, &text);
            }
        }
        if let Some("nodegraphics" | "edgegraphics") = key.attributes.get("yfiles.type") {
            self.drawings.insert(id.clone());
        }
        self.keys.insert(id, name);
        Ok(())
    }

    /// The nodes and edges of nested graphs join those of the outermost.
    fn graph(&mut self, graph: &Tag, depth: usize) -> Result<(), LineError> {
        if depth == MAX_DEPTH {
            return Err(LineError::new(
                graph.line,
                "graphs are nested more than 64 deep",
            ));
        }
        let by_default = graph.attributes.get("edgedefault") == Some("directed");
        while let Some(mut tag) = self.child()? {
            let line = tag.line;
            match tag.name.as_str() {
                "node" => {
                    let id = tag.attributes.take("id", line)?;
                    let (attributes, is_group) = self.data(depth)?;
                    self.graph.nodes.push(Node {
                        line,
                        id,
                        attributes,
                        is_group,
                    });
                }
                "edge" => {
                    let directed = tag.attributes.get("directed");
                    let directed = directed.map_or(by_default, |flag| matches!(flag, "true" | "1"));
                    let mut edge = Edge::new(line, tag.attributes, directed)?;
                    edge.attributes = self.data(depth)?.0;
                    self.graph.edges.push(edge);
                }
                "hyperedge" => return Err(LineError::new(line, "hyperedges cannot be read")),
                _ => drop(self.text()?),
            }
        }
        Ok(())
    }

    /// The `<data>` of the open node or edge, and whether it holds a graph.
    fn data(&mut self, depth: usize) -> Result<(Attributes, bool), LineError> {
        let (mut attributes, mut is_group) = (Attributes::default(), false);
        while let Some(mut tag) = self.child()? {
            match tag.name.as_str() {
                "graph" => {
                    is_group = true;
                    self.graph(&tag, depth + 1)?;
                }
                "data" => {
                    let key = tag.attributes.take("key", tag.line)?;
                    if self.drawings.contains(&key) {
                        self.drawing(&mut attributes)?;
                    } else {
                        let text = self.text()?;
                        attributes.set(self.keys.get(&key).unwrap_or(&key), &text);
                    }
                }
                _ => drop(self.text()?),
            }
        }
        Ok((attributes.with_drawn_label(), is_group))
    }

    /// Reads to the end of yEd's picture of a node or edge, and keeps its text and its centre.
    fn drawing(&mut self, attributes: &mut Attributes) -> Result<(), LineError> {
        let mut depth = 1_usize;
        while depth > 0 {
            let Some(tag) = self.child()? else {
                depth -= 1;
                continue;
            };
            match tag.name.as_str() {
                "NodeLabel" | "EdgeLabel" => attributes.set_once(DRAWN_LABEL, &self.text()?),
                "Geometry" => {
                    let number = |name| tag.attributes.get(name)?.parse::<f64>().ok();
                    for (name, corner, size) in
                        [("graphics.x", "x", "width"), ("graphics.y", "y", "height")]
                    {
                        if let Some(corner) = number(corner) {
                            let centre = corner + number(size).unwrap_or(0.0) / 2.0;
                            attributes.set_once(name, &centre.to_string());
                        }
                    }
                    depth += 1;
                }
                _ => depth += 1,
            }
        }
        Ok(())
    }
}

fn tag(start: &BytesStart<'_>, line: usize) -> quick_xml::Result<Tag> {
    let mut attributes = Attributes::default();
    // The check for repeated attributes takes quadratic time.
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute?;
        let name = attribute.key.as_ref();
        attributes.set(name, &unescape(&attribute.value)?);
    }
    Ok(Tag {
        line,
        name: start.local_name().as_ref().to_owned(),
        attributes,
    })
}
