//! Graphs from other tools: node-link JSON, GML and GraphML. Every node becomes a BFER.
//!
//! ```
//! use bierguard::input::graph::{self, Options};
//!
//! let text = r#"graph [
//!     node [ id 0 label "A" ]  node [ id 1 label "B" ]
//!     edge [ source 0 target 1 dist 12.6 ]
//! ]"#;
//! let network = graph::parse(text, &Options::default())?;
//! assert_eq!(network.routers[1].name, "B");
//! assert_eq!(network.areas[0].attachments[0].cost, Some(13));
//! # Ok::<(), graph::Error>(())
//! ```

mod edges;
mod gml;
mod graphml;
mod json;
mod nodes;

use std::collections::BTreeMap;
use std::fmt::Display;

use bierguard_codecs::Bsl;
use bierguard_spf::model::{Advert, Area, Member, Network};

pub(super) use json::first_key_among;

/// What a graph does not say about its network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The edge attribute that holds the cost, or `hops` for 1 everywhere. By default `dist` if
    /// any edge has it, then `weight`.
    pub cost: Option<String>,
    /// The BitString length of every router.
    pub bsl: Bsl,
}

/// What is wrong with a graph, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
#[non_exhaustive]
pub struct Error {
    /// The line, counted from 1.
    pub line: usize,
    /// What is wrong there. It may quote the file.
    pub message: String,
}

/// Nodes and edges with their attributes, as a file gives them.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    /// What holds for a node that does not say otherwise.
    node_defaults: Attributes,
    edge_defaults: Attributes,
}

/// Values as text, by name. A null or blank value is left out.
#[derive(Clone, Debug, Default)]
struct Attributes(BTreeMap<String, String>);

#[derive(Clone, Debug)]
struct Node {
    line: usize,
    id: String,
    attributes: Attributes,
}

#[derive(Clone, Debug)]
struct Edge {
    line: usize,
    source: String,
    target: String,
    directed: bool,
    attributes: Attributes,
}

/// Reads a graph of any of the three formats as a network, without the warnings of [`Graph::lower`].
pub fn parse(text: &str, options: &Options) -> Result<Network, Error> {
    let graph = Graph::read(text)?;
    let graph = graph.ok_or_else(|| Error::new(1, "this is not node-link JSON, GML or GraphML"))?;
    Ok(graph.lower(options)?.0)
}

impl Graph {
    /// Reads a graph. `None` if the text does not begin like one.
    pub fn read(text: &str) -> Result<Option<Self>, Error> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        match text.trim_start().as_bytes() {
            [b'{', ..] => json::read(text).map(Some),
            [b'<', ..] => graphml::read(text).map(Some),
            _ if gml::is_gml(text) => gml::read(text).map(Some),
            _ => Ok(None),
        }
    }

    /// The network, and one sentence for each thing that had to be dropped or made up.
    pub fn lower(&self, options: &Options) -> Result<(Network, Vec<String>), Error> {
        let mut network = Network::default();
        let mut area = Area::default();
        area.name = "topology".to_owned();
        network
            .sub_domains
            .push(nodes::sub_domain(self, options.bsl)?);
        let by_id = nodes::by_id(self)?;
        network.routers = nodes::routers(self);
        for router in network.router_ixs() {
            area.members.push(Member::new(router));
            area.adverts.push(Advert::own(router, 0));
        }
        let mut warnings = Vec::new();
        let wires = edges::wires(self, &by_id, options.cost.as_deref(), &mut warnings)?;
        network.links = edges::attach(wires, &mut area);
        network.areas.push(area);
        Ok((network, warnings))
    }
}

impl Error {
    fn new(line: usize, message: impl Display) -> Self {
        let message = message.to_string();
        Self { line, message }
    }
}

impl Attributes {
    fn set(&mut self, name: &str, value: &str) {
        if !value.trim().is_empty() {
            self.0.insert(name.to_owned(), value.trim().to_owned());
        }
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn take(&mut self, name: &str, line: usize) -> Result<String, Error> {
        let missing = || Error::new(line, format_args!("`{name}` is missing"));
        self.0.remove(name).ok_or_else(missing)
    }
}

impl Edge {
    /// An edge whose ends are among its attributes.
    fn new(line: usize, mut attributes: Attributes, directed: bool) -> Result<Self, Error> {
        Ok(Self {
            line,
            source: attributes.take("source", line)?,
            target: attributes.take("target", line)?,
            directed,
            attributes,
        })
    }
}

/// Turns offsets into lines, in one pass over the text as long as they ascend.
struct Lines<'a> {
    text: &'a str,
    offset: usize,
    breaks: usize,
}

impl<'a> Lines<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            breaks: 0,
        }
    }

    fn at(&mut self, offset: usize) -> usize {
        if offset < self.offset {
            *self = Self::new(self.text);
        }
        let offset = offset.min(self.text.len());
        let passed = &self.text.as_bytes()[self.offset..offset];
        self.breaks += passed.iter().filter(|&&byte| byte == b'\n').count();
        self.offset = offset;
        self.breaks + 1
    }
}
