//! Graphs from other tools: node-link JSON, GML, GraphML and edge lists. Every node becomes a BFER.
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
//! # Ok::<(), bierguard::text::LineError>(())
//! ```

mod edge_list;
mod edges;
mod entities;
mod gml;
mod graphml;
mod json;
mod nodes;

use std::collections::{BTreeMap, HashSet};

use bierguard_codecs::Bsl;
use bierguard_spf::model::{Advert, Area, Member, Network};

use super::Warning;
use crate::names::composed;
use crate::text::LineError;

pub(super) use json::{PDU_LINES, first_key_among};

/// Deeper lists and groups are refused. Drawing tools use about six levels.
const MAX_DEPTH: usize = 64;

/// The attribute that holds a picture's text until the node or edge has been read.
const DRAWN_LABEL: &str = "graphics.label";

/// What a graph does not say about its network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The edge attribute that holds the cost, or `hops` for 1 everywhere. By default `dist` if
    /// any edge has it, then `weight`, `cost` and `metric`.
    pub cost: Option<String>,
    /// The BitString length of every router.
    pub bsl: Bsl,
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
    /// A box that is drawn around other nodes.
    is_group: bool,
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
pub fn parse(text: &str, options: &Options) -> Result<Network, LineError> {
    let graph = Graph::read(text)?;
    let graph =
        graph.ok_or_else(|| LineError::new(1, "this is not node-link JSON, GML or GraphML"))?;
    Ok(graph.lower(options)?.0)
}

impl Graph {
    /// Reads a graph. `None` if the text does not begin like one.
    pub fn read(text: &str) -> Result<Option<Self>, LineError> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let mut graph = match text.trim_start().as_bytes() {
            [b'{', ..] => json::read(text).map_err(|error| error.with_hint(text))?,
            [b'<', ..] => graphml::read(text)?,
            _ if gml::is_gml(text) => gml::read(text)?,
            _ => return Ok(None),
        };
        let ends = graph
            .edges
            .iter()
            .flat_map(|edge| [&edge.source, &edge.target]);
        let ends = HashSet::<_>::from_iter(ends);
        graph
            .nodes
            .retain(|node| !node.is_group || ends.contains(&node.id));
        Ok(Some(graph))
    }

    /// Reads an edge list. `None` if the text is none. Little marks one, so other formats go first.
    pub(super) fn read_edge_list(text: &str) -> Option<Result<Self, LineError>> {
        edge_list::read(text)
    }

    /// The network, and one sentence for each thing that had to be dropped or made up.
    pub fn lower(&self, options: &Options) -> Result<(Network, Vec<String>), LineError> {
        let (network, warnings) = self.to_network(options)?;
        Ok((network, warnings.iter().map(Warning::to_string).collect()))
    }

    pub(super) fn to_network(
        &self,
        options: &Options,
    ) -> Result<(Network, Vec<Warning>), LineError> {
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
        let costed_links =
            edges::costed_links(self, &by_id, options.cost.as_deref(), &mut warnings)?;
        network.links = edges::attach(costed_links, &mut area);
        network.areas.push(area);
        Ok((network, warnings))
    }
}

impl Attributes {
    fn set(&mut self, name: &str, value: &str) {
        if !value.trim().is_empty() {
            self.0
                .insert(name.to_owned(), composed(value.trim()).into_owned());
        }
    }

    fn set_once(&mut self, name: &str, value: &str) {
        if self.get(name).is_none() {
            self.set(name, value);
        }
    }

    /// What a picture shows is the `label`, unless the data has one. Its lines are joined.
    fn with_drawn_label(mut self) -> Self {
        let drawn = self.0.remove(DRAWN_LABEL);
        let label = self.0.remove("label").or(drawn).unwrap_or_default();
        self.set(
            "label",
            &Vec::from_iter(label.lines().map(str::trim)).join(" "),
        );
        self
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn take(&mut self, name: &str, line: usize) -> Result<String, LineError> {
        let missing = || LineError::new(line, format_args!("`{name}` is missing"));
        self.0.remove(name).ok_or_else(missing)
    }
}

impl Edge {
    /// An edge whose ends are among its attributes.
    fn new(line: usize, mut attributes: Attributes, directed: bool) -> Result<Self, LineError> {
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
