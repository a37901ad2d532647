//! Huawei VRP.
//!
//! Untested, as no real output with them was seen: the flags of topologies, point-to-point adjacency
//! SIDs and leaked prefixes.

use super::pieces::*;
use super::{Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`display isis lsdb verbose`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let level = terminated(number, key("Link State Database"));
    alt((
        field("Database information for ISIS", rest).map(Item::Instance),
        field("Level-", level).map(Item::Level),
        header,
    ))
    .parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, header) = lsp_id(text)?;
    let (text, header) = lsp_columns(header, text)?;
    let (text, (_, _length)) = (opt((key("("), word)), number::<u16>).parse(text)?;
    lsp_ending(header, 3, text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let listed = |name: &str| Some(topology(topology_named(name)?, name));
    let topologies = rest.map_opt(|line: &str| line.split(',').map(listed).collect());
    let source = node.map(|node| Item::Alias(node.name));
    let prefix_sid = (number, later("Algorithm:", number), field("Flag:", rest))
        .map(|(index, algorithm, flags)| prefix_sid(index, algorithm, flags));
    let adjacency = (number, rest).map(|(label, flags)| adjacency_sid(label, flags, None));
    let lan_adjacency =
        (number, word, rest).map(|(label, to, flags)| adjacency_sid(label, flags, Some(to)));
    alt((
        must("NBR ID", neighbor(Style::Narrow)),
        must("+NBR ID", neighbor(Style::WIDE)),
        must("+MT NBR ID", neighbor(Style::WIDE)),
        reach,
        field("SOURCE", source),
        field("HOST NAME", rest).map(Item::Hostname),
        field("AREA ADDR", area),
        field("NLPID", rest).map(protocols),
        field("INTF ADDR", preceded(opt(key("V6")), parsed)).map(interface_address),
        must("Topology", topologies).map(Item::Several),
        field("Router ID", parsed).map(router_id),
        field("Router Cap", capability),
        field("Segment Routing Cap", later("SRGB Base:", global_block)),
        field("Prefix-Sid", prefix_sid),
        field("Adj-Sid", adjacency),
        field("Lan-Adj-Sid", lan_adjacency),
        field("Extended Reach Attr Flag:", rest).map(prefix_attributes),
        field("Total LSP(s):", number).map(|count| Item::End(Some(count))),
        value(Item::Other, (key("SRv6 Locator"), rest)),
    ))
    .parse(text)
}

/// The cost, and the topology if one follows.
fn cost<'a>(style: Style) -> impl Rule<'a, (u32, Style)> {
    (field("COST:", number), opt(must("MT:", number)))
        .map(move |(cost, topology)| (cost, topology.map_or(style, Style::Wide)))
}

fn neighbor<'a>(style: Style) -> impl Rule<'a, Item<'a>> {
    (node, cost(style)).map(|(node, (cost, style))| Item::Neighbor(node, cost, style))
}

/// A star after the kind marks a leaked prefix.
fn reach(text: &str) -> Parsed<'_, Item<'_>> {
    let kind = word.map_opt(|kind: &str| match kind.trim_end_matches('*') {
        "IP-Internal" | "IP-External" => Some((kind, Style::Narrow)),
        "+IP-Extended" | "IPV6" | "IPV6-Ext" | "+IPV6" => Some((kind, Style::WIDE)),
        _ => None,
    });
    let (text, ((kind, style), has_star)) = (kind, has(key("*"))).parse(text)?;
    let (text, (net, (cost, style))) = (prefix, cut(cost(style))).parse(text)?;
    let mut marks = marks(kind);
    marks.is_down = has_star || kind.ends_with('*');
    Ok((text, Item::Prefix(net, cost, style, marks)))
}
