//! Cisco NX-OS.
//!
//! Untested, as no real output with them was seen: narrow metrics and link addresses.

use super::pieces::*;
use super::{Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show isis database detail`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let level = terminated(number, key("Link State Database"));
    let heading = rest.map_opt(|line: &str| line.contains("LSP database").then_some(line));
    alt((
        field("IS-IS Process:", heading).map(Item::Instance),
        field("IS-IS Level-", level).map(Item::Level),
        header,
    ))
    .parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, header) = lsp_id(text)?;
    let (text, header) = lsp_columns(header, text)?;
    let (text, _) = opt((key("("), word)).parse(text)?;
    lsp_ending(header, 4, text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let listed = (number, peek(key("Att:")), rest).map(|(id, _, flags)| topology(id, flags));
    let within = number.map(|id| Item::Style(Style::Wide(id)));
    let prefixes = alt((key("MT-IPv6 Prefx:"), key("MT TopoId:")));
    alt((
        must("Extended IS:", neighbor(Style::WIDE)),
        must("MtExtend IS:", neighbor(Style::Same)),
        must("IS:", neighbor(Style::Narrow)),
        must("Extended IP:", reach(Style::WIDE)),
        must("IPv6 Prefix:", reach(Style::WIDE)),
        // A TLV's further entries stand alone.
        reach(Style::Same),
        neighbor(Style::Same),
        preceded((opt(prefixes), key("TopoId:")), alt((listed, within))),
        field("Hostname:", word).map(Item::Hostname),
        field("Area Address:", area),
        field("NLPID:", rest).map(protocols),
        field("Router ID:", parsed).map(router_id),
        field("IP Address:", parsed).map(interface_address),
        field("IPv6 Address:", parsed).map(interface_address),
        field("Interface IP Address:", parsed).map(Item::LocalAddress),
        field("IP Neighbor Address:", parsed).map(Item::RemoteAddress),
        value(Item::EndOfLsp, (key("Digest Offset:"), rest)),
    ))
    .parse(text)
}

fn neighbor<'a>(style: Style) -> impl Rule<'a, Item<'a>> {
    (node, field("Metric:", number)).map(move |(node, metric)| Item::Neighbor(node, metric, style))
}

fn reach<'a>(style: Style) -> impl Rule<'a, Item<'a>> {
    (prefix, field("Metric:", number), rest)
        .map(move |(net, metric, flags)| Item::Prefix(net, metric, style, marks(flags)))
}
