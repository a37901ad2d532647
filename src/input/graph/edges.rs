//! Edges as links with whole costs.

use std::collections::{BTreeSet, HashMap, VecDeque};

use bierguard_spf::model::{Area, Attachment, Link, LinkIx, RouterIx};

use super::{Edge, Graph};
use crate::input::Warning;
use crate::input::topology::MAX_COST;
use crate::text::LineError;

/// The attributes that hold the cost unless another is named, the preferred one first.
pub(super) const DEFAULT_COST_ATTRIBUTES: [&str; 4] = ["dist", "weight", "cost", "metric"];
/// Stands for a cost of 1 everywhere, unless edges have an attribute of this name.
const HOPS: &str = "hops";
/// Parts of the names of attributes that grow as a link gets better, and so are no costs.
const SPEEDS: [&str; 6] = ["speed", "bandwidth", "capacity", "rate", "bps", "bw"];
/// If no value reaches this, rounding changes them enough to warn of.
const COARSE: f64 = 10.0;

/// A link: its routers in ascending order, each with its cost towards the other.
pub(super) type CostedLink = [(RouterIx, u32); 2];

pub(super) fn costed_links(
    graph: &Graph,
    by_id: &HashMap<&str, RouterIx>,
    attribute: Option<&str>,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<CostedLink>, LineError> {
    let costs = match choose(graph, attribute)? {
        Some(attribute) => costs(graph, attribute, warnings)?,
        None => {
            warnings.extend(unused_cost(graph).filter(|_| attribute.is_none()));
            vec![1; graph.edges.len()]
        }
    };
    let mut costed_links: Vec<CostedLink> = Vec::new();
    // The links of directed edges whose reverse edge has not been seen yet.
    let mut one_way = HashMap::<_, VecDeque<usize>>::new();
    let mut loops = 0;
    for (edge, cost) in graph.edges.iter().zip(costs) {
        let find = |id: &str| {
            let unknown = || LineError::new(edge.line, format_args!("no node has the id `{id}`"));
            by_id.get(id).copied().ok_or_else(unknown)
        };
        let (from, to) = (find(&edge.source)?, find(&edge.target)?);
        if from == to {
            loops += 1;
            continue;
        }
        if edge.directed {
            if let Some(at) = one_way.get_mut(&(to, from)).and_then(VecDeque::pop_front) {
                costed_links[at][usize::from(from > to)].1 = cost;
                continue;
            }
            one_way
                .entry((from, to))
                .or_default()
                .push_back(costed_links.len());
        }
        costed_links.push([(from.min(to), cost), (from.max(to), cost)]);
    }
    let one_way = one_way.values().map(VecDeque::len).sum();
    warn(
        warnings,
        loops,
        "edges from a node to itself, which are left out",
    );
    warn(
        warnings,
        one_way,
        "directed edges with no edge back, which are used both ways",
    );
    Ok(costed_links)
}

/// Orders links as a topology file does, so that the two break ties alike.
pub(super) fn attach(mut costed_links: Vec<CostedLink>, area: &mut Area) -> Vec<Link> {
    costed_links.sort_by_key(|&[(a, cost), (b, _)]| (a, b, cost));
    let mut links = Vec::new();
    for costed in costed_links {
        let link = LinkIx::new(links.len());
        area.attachments.extend(costed.map(|(router, cost)| {
            let cost = Some(cost);
            Attachment { router, link, cost }
        }));
        links.push(Link::point_to_point(costed[0].0, costed[1].0));
    }
    links
}

fn warn(warnings: &mut Vec<Warning>, count: usize, what: &str) {
    warnings.extend((count > 0).then(|| Warning::Other(format!("{what}: {count}"))));
}

/// A warning if every edge has a number that may have been meant as its cost.
fn unused_cost(graph: &Graph) -> Option<Warning> {
    let is_number = |edge: &Edge, name: &str| {
        let value = edge.attributes.get(name);
        let value = value.and_then(|value| value.parse().ok());
        value.is_some_and(|value| (0.0..=f64::from(MAX_COST)).contains(&value))
    };
    let names = graph.edges.first()?.attributes.0.keys().map(String::as_str);
    let is_speed = |name: &str| SPEEDS.iter().any(|part| name.to_lowercase().contains(part));
    let names = names.filter(|name| !["id", "key"].contains(name) && !is_speed(name));
    let names = names.filter(|name| graph.edges.iter().all(|edge| is_number(edge, name)));
    let names = Vec::from_iter(names.take(5).map(str::to_owned));
    (!names.is_empty()).then_some(Warning::UnusedCost(names))
}

/// One attribute serves the whole graph, since two would not share a unit.
fn choose<'a>(graph: &Graph, wanted: Option<&'a str>) -> Result<Option<&'a str>, LineError> {
    let all = || {
        graph
            .edges
            .iter()
            .map(|e| &e.attributes)
            .chain([&graph.edge_defaults])
    };
    let exists = |name: &str| all().any(|attributes| attributes.get(name).is_some());
    match wanted {
        None => Ok(DEFAULT_COST_ATTRIBUTES
            .into_iter()
            .find(|name| exists(name))),
        Some(name) if exists(name) => Ok(Some(name)),
        Some(HOPS) => Ok(None),
        Some(name) => {
            let numbers = all().flat_map(|attributes| &attributes.0);
            let numbers = numbers.filter(|(_, value)| value.parse::<f64>().is_ok());
            let names: BTreeSet<_> = numbers.map(|(name, _)| name.as_str()).collect();
            let names: Vec<_> = names.into_iter().take(20).chain([HOPS]).collect();
            let message = format!(
                "no edge has `{name}`; the cost can be: {}",
                names.join(", ")
            );
            Err(LineError::new(
                graph.edges.first().map_or(1, |edge| edge.line),
                message,
            ))
        }
    }
}

fn costs(graph: &Graph, name: &str, warnings: &mut Vec<Warning>) -> Result<Vec<u32>, LineError> {
    let number = |text: &str| {
        let usable = 0.0..=f64::from(MAX_COST);
        text.parse().ok().filter(|number| usable.contains(number))
    };
    let default = graph
        .edge_defaults
        .get(name)
        .map(|text| (text, number(text)));
    let value = |edge: &Edge| {
        let own = edge.attributes.get(name).map(|text| (text, number(text)));
        let checked = own.or(default).map(|(text, number)| {
            let wrong = || format!("`{name}` must be a number from 0 to {MAX_COST}, not `{text}`");
            number.ok_or_else(|| LineError::new(edge.line, wrong()))
        });
        checked.transpose()
    };
    let values: Vec<Option<f64>> = graph.edges.iter().map(value).collect::<Result<_, _>>()?;
    let given = || values.iter().flatten();
    let missing = values.len() - given().count();
    warn(
        warnings,
        missing,
        &format!("edges without `{name}`, which cost 1"),
    );
    if given().all(|&value| value < COARSE) && given().any(|value| value.fract() != 0.0) {
        warnings.push(Warning::Other(format!(
            "every `{name}` is below {COARSE}, and costs are whole numbers; scale it up to keep its differences"
        )));
    }
    let cost = |value: &Option<f64>| value.map_or(1, |value| (value.round() as u32).max(1));
    Ok(values.iter().map(cost).collect())
}
