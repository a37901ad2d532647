//! Arista EOS.
//!
//! Untested, as no real output with them was seen: overload, LAN adjacency SIDs and
//! shared-risk groups.

use super::pieces::*;
use super::{Header, Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show isis database detail`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let protocol = || alt((key("IS-IS"), key("ISIS")));
    let level = terminated(number, key("Link State Database"));
    alt((
        preceded(protocol(), field("Instance:", rest)).map(Item::Instance),
        preceded(protocol(), field("Level", level)).map(Item::Level),
        header,
        // It is marked as unreachable, or as having another router's hostname.
        preceded(many_m_n(1, 2, alt((key("U"), key("H")))), header),
    ))
    .parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, header) = lsp_id(text)?;
    let (text, header) = lsp_columns(header, text)?;
    let (length, levels) = (opt(number::<u16>), alt((key("L1"), key("L2"), key("L1L2"))));
    let received = opt(word.map_opt(|id: &str| id.get(..14)?.parse().ok()));
    let (text, (_, _, system, flags)) = (length, levels, received, field("<", rest)).parse(text)?;
    let flags = Some(flags_named(flags));
    let lsp = Item::Lsp(Header { flags, ..header });
    let items = [lsp].into_iter().chain(system.map(Item::System));
    Ok((text, Item::Several(items.collect())))
}

/// What stands between the kind of entry and its colon.
fn style(text: &str) -> Parsed<'_, Style> {
    let named = field("(", word).map_opt(|name: &str| match mentions(name, "Narrow") {
        true => Some(Style::Narrow),
        false => topology_named(name).map(Style::Wide),
    });
    let colon = opt(alt((key(":"), later("):", key("")))));
    terminated(opt(named), colon)
        .map(|style| style.unwrap_or(Style::WIDE))
        .parse(text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let metric = || field("Metric:", number);
    let neighbor = (style, node, metric()).map(|(s, node, metric)| Item::Neighbor(node, metric, s));
    let reach = (style, prefix, metric(), rest)
        .map(|(style, net, metric, flags)| Item::Prefix(net, metric, style, marks(flags)));
    let flags = || nom::bytes::complete::is_not("]\n");
    let prefix_sid = (
        number,
        field("Flags:", flags()),
        later("Algorithm:", number),
    )
        .map(|(index, flags, algorithm)| prefix_sid(index, algorithm, flags));
    let adjacency = (
        number,
        field("flags:", flags()),
        opt(later("system ID:", word)),
    )
        .map(|(label, flags, neighbor)| adjacency_sid(label, flags, neighbor));
    let family = || alt((key("IPv4"), key("IPv6"), key("Global IPv6")));
    let risk = alt((
        key("Shared Risk Link Group:"),
        key("Shared Risk Link Groups:"),
    ));
    alt((
        must("IS Neighbor", neighbor),
        must("Reachability", reach),
        field("Hostname:", rest).map(Item::Hostname),
        preceded(alt((key("Area addresses:"), key("Area address:"))), area),
        field("NLPID:", rest).map(protocols),
        field("Topology:", (number, rest)).map(|(id, flags)| topology(id, flags)),
        field("Interface address:", parsed).map(interface_address),
        field("TE IPv4 router ID:", parsed).map(router_id),
        preceded(family(), field("Interface Address:", parsed)).map(Item::LocalAddress),
        preceded(family(), field("Neighbor Address:", parsed)).map(Item::RemoteAddress),
        preceded(alt((key("Adj-sid:"), key("LAN-Adj-sid:"))), adjacency),
        field("SR Prefix-SID:", prefix_sid),
        field("Router Capabilities: Router Id:", capability),
        field("SRGB Base:", global_block),
        field("Base MPLS imposition (MSD type 1):", number).map(Item::Msd),
        preceded((risk, key("Neighbor")), node).map(Item::SharedRisk),
        field("Group:", groups),
        value(
            Item::Other,
            alt((key("SRv6 Locator:"), key("Segment Binding:"))).and(rest),
        ),
    ))
    .parse(text)
}
