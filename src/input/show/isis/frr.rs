//! FRRouting.
//!
//! Shared-risk groups follow FRR's source of 2026, and are untested against real output.

use super::pieces::*;
use super::{Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show isis hostname` and `show isis database detail`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let tag = word.map_opt(|tag: &str| tag.strip_suffix(':'));
    let level = terminated(number, key("link-state database:"));
    alt((
        field("Area", terminated(tag, peek(key("IS-IS Level-")))).map(Item::Instance),
        field("IS-IS Level-", level).map(Item::Level),
        header,
    ))
    .parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, (header, _length)) = (lsp_id, number::<u16>).parse(text)?;
    let (text, header) = lsp_columns(header, text)?;
    lsp_ending(header, 3, text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let listed = rest.map_opt(|line| match line {
        "None" => Some(Item::Other),
        _ => Some(topology(topology_named(line)?, line)),
    });
    let address = ["IPv4", "IPv6", "Global IPv6"].map(key);
    let count = terminated(number, key("LSPs")).map(|count| Item::End(Some(count)));
    let risk = (opt(key("IPv6")), key("Shared Risk Link Group: Neighbor"));
    alt((
        must("Extended Reachability:", neighbor(Style::WIDE)),
        must("IS Reachability:", neighbor(Style::Narrow)),
        must("MT Reachability:", neighbor(Style::Same)),
        must("Extended IP Reachability:", reach(Style::WIDE)),
        must("IPv6 Reachability:", reach(Style::WIDE)),
        must("IP Reachability:", reach(Style::Narrow)),
        must("MT IP Reachability:", reach(Style::Same)),
        must("MT IPv6 Reachability:", reach(Style::Same)),
        field("Hostname:", rest).map(Item::Hostname),
        field("Area Address:", area),
        field("Protocols Supported:", rest).map(protocols),
        must("MT Router Info:", listed),
        preceded(opt(key("IPv6")), field("TE Router ID:", parsed)).map(router_id),
        preceded(alt(address), field("Interface Address:", parsed)).map(interface_address),
        field("Router Capability:", capability),
        preceded(risk, node).map(Item::SharedRisk),
        value(Item::Other, (key("SRv6 Locator:"), rest)),
        count,
        detail,
    ))
    .parse(text)
}

/// The metric, the style and the words that follow. With [`Style::Same`], the last of them is
/// the topology.
fn metric<'a>(style: Style) -> impl Rule<'a, (u32, Style, &'a str)> {
    let line = (field("(Metric:", number), field(")", rest));
    line.map_opt(move |(metric, words): (_, &str)| match style {
        Style::Same => {
            let topology = topology_named(words.rsplit(' ').next()?)?;
            Some((metric, Style::Wide(topology), words))
        }
        _ => Some((metric, style, words)),
    })
}

fn neighbor<'a>(style: Style) -> impl Rule<'a, Item<'a>> {
    (node, metric(style)).map(|(node, (metric, style, _))| Item::Neighbor(node, metric, style))
}

fn reach<'a>(style: Style) -> impl Rule<'a, Item<'a>> {
    (prefix, metric(style))
        .map(|(net, (metric, style, words))| Item::Prefix(net, metric, style, marks(words)))
}

fn detail(text: &str) -> Parsed<'_, Item<'_>> {
    let address = || later(":", parsed);
    let prefix_sid = (
        later(":", number),
        later("Algorithm:", number),
        later("Flags:", rest),
    )
        .map(|(value, algorithm, flags)| prefix_sid(value, algorithm, flags));
    let adjacency = (
        number,
        later("Flags:", rest),
        opt(field("Neighbor-ID:", word)),
    )
        .map(|(label, flags, neighbor)| adjacency_sid(label, flags, neighbor));
    let local = [
        "Local Interface IP",
        "Local Interface IPv6",
        "Interface IP Address",
    ]
    .map(key);
    let remote = [
        "Remote Interface IP",
        "Remote Interface IPv6",
        "Neighbor IP Address",
    ]
    .map(key);
    alt((
        preceded(alt(local), address()).map(Item::LocalAddress),
        preceded(alt(remote), address()).map(Item::RemoteAddress),
        field("Link Local ID:", number).map(Item::LocalId),
        field("Link Remote ID:", number).map(Item::RemoteId),
        preceded(
            alt((key("Adjacency-SID:"), key("Lan-Adjacency-SID:"))),
            adjacency,
        ),
        field("SR Prefix-SID", prefix_sid),
        field("Segment Routing:", later("Base:", global_block)),
        field("Node Maximum SID Depth:", number).map(Item::Msd),
        field("SRLG Values:", groups),
    ))
    .parse(text)
}
