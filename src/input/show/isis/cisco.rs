//! Cisco IOS, IOS-XE and IOS-XR.
//!
//! Untested, as no real output with them was seen: the LAN adjacency SIDs of IOS-XE, and the
//! shared-risk groups of any but IOS-XR.

use super::pieces::*;
use super::{Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

const COMMAND: &str = "`show isis database detail`, or `verbose` for labels too";

pub const IOS: Dialect = Dialect {
    command: COMMAND,
    grammar: Grammar::Isis {
        opening: ios_opening,
        body: |text| body(Style::WIDE, text),
    },
};

pub const IOS_XR: Dialect = Dialect {
    command: COMMAND,
    grammar: Grammar::Isis {
        opening: xr_opening,
        body: |text| body(Style::Narrow, text),
    },
};

fn ios_opening(text: &str) -> Parsed<'_, Item<'_>> {
    let level = terminated(number, key("Link State Database:"));
    alt((
        field("Tag", word.map_opt(|tag: &str| tag.strip_suffix(':'))).map(Item::Instance),
        field("IS-IS Level-", level).map(Item::Level),
        header,
        hostname_row,
    ))
    .parse(text)
}

fn xr_opening(text: &str) -> Parsed<'_, Item<'_>> {
    let level = (key("(Level-"), number, key(") Link State Database"));
    let heading = field("IS-IS", (word, level))
        .map(|(name, (_, level, _))| Item::Several(vec![Item::Instance(name), Item::Level(level)]));
    alt((heading, header)).parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, header) = lsp_id(text)?;
    let (text, header) = lsp_columns(header, text)?;
    // The lifetime with which it was received, and the time for which a purge is held.
    let (text, _) = (opt((key("("), word)), opt((key("/"), word))).parse(text)?;
    lsp_ending(header, 3, text)
}

/// `plain` is the style of a prefix that is marked only `IP`.
fn body(plain: Style, text: &str) -> Parsed<'_, Item<'_>> {
    let ios_topology = (word, key("("), number, rest);
    let ios_topology = ios_topology.map_opt(|(name, _, id, flags)| {
        (name.starts_with("IPv") && flags.ends_with(')')).then(|| topology(id, flags))
    });
    let xr_topology = rest.map_opt(|line| Some(topology(topology_named(line)?, line)));
    alt((
        must("Metric:", |text| entry(plain, text)),
        field("Hostname:", rest).map(Item::Hostname),
        field("Area Address:", area),
        field("NLPID:", rest).map(protocols),
        preceded(opt(key("Topology:")), ios_topology),
        must("MT:", xr_topology),
        field("IP Address:", parsed).map(interface_address),
        field("IPv6 Address:", parsed).map(interface_address),
        preceded(opt(key("IPv6")), field("Router ID:", parsed)).map(router_id),
        field("Router Cap:", capability),
        field("MPLS SRLG:", node).map(Item::SharedRisk),
        value(Item::Other, other_tlv),
        field("Total Level-", later("LSP count:", (number, rest))).map(|n| Item::End(Some(n.0))),
        value(Item::End(None), (key("Total LSP count:"), rest)),
        detail,
    ))
    .parse(text)
}

fn other_tlv(text: &str) -> Parsed<'_, &str> {
    let names = [
        "SRv6 Locator:",
        "SID Binding:",
        "Application Specific SRLG:",
    ];
    preceded(alt(names.map(key)), rest).parse(text)
}

/// What follows `Metric:`.
fn entry(plain: Style, text: &str) -> Parsed<'_, Item<'_>> {
    let in_brackets = || field("(", nom::bytes::complete::is_not(")\n").and(key(")")));
    let topology = || in_brackets().map_opt(|(name, ())| topology_named(name));
    let (text, (metric, xr_topology, kind, ios_topology)) =
        (number, opt(field("MT", topology())), word, opt(topology())).parse(text)?;
    let style = |without_topology| {
        let topology = xr_topology.or(ios_topology);
        topology.map_or(without_topology, Style::Wide)
    };
    let is_wide = mentions(kind, "Extended IPv6");
    match kind.split('-').next() {
        Some("IS") => {
            let style = style(if is_wide { Style::WIDE } else { Style::Narrow });
            below(node)
                .map(|node| Item::Neighbor(node, metric, style))
                .parse(text)
        }
        Some("ES") => value(Item::Other, rest).parse(text),
        _ => {
            let has_mask = !first_line(text).contains('/');
            let style = style(match (is_wide, has_mask) {
                (true, _) => Style::WIDE,
                (false, true) => Style::Narrow,
                (false, false) => plain,
            });
            prefix
                .map(|net| Item::Prefix(net, metric, style, marks(kind)))
                .parse(text)
        }
    }
}

fn detail(text: &str) -> Parsed<'_, Item<'_>> {
    let address = || preceded(alt((key("IP Address:"), key("IPv6 Address:"))), parsed);
    let prefix_sid = (number, later("Algorithm:", algorithm), rest)
        .map(|(index, algorithm, flags)| prefix_sid(index, algorithm, flags));
    let xr_sid = (
        peek(rest),
        later("Adjacency-sid:", number),
        opt(field("System ID:", word)),
    );
    let xr_sid = xr_sid.map(|(flags, label, neighbor)| adjacency_sid(label, flags, neighbor));
    let ios_sid = (number, rest).map(|(label, flags)| adjacency_sid(label, flags, None));
    let ios_lan_sid = (number, later("Host:", word), rest)
        .map(|(label, neighbor, flags)| adjacency_sid(label, flags, Some(neighbor)));
    let msd = ["MSD:", "Label Imposition:", "Subtype: 1, Value:"].map(key);
    let group = (key("["), number::<u16>, key("]:"), number).map(|(.., group)| group);
    alt((
        field("Interface", address()).map(Item::LocalAddress),
        field("Neighbor", address()).map(Item::RemoteAddress),
        field("Local Interface ID:", number).map(Item::LocalId),
        preceded(opt(key(",")), field("Remote Interface ID:", number)).map(Item::RemoteId),
        preceded(alt((key("ADJ-SID:"), key("LAN-ADJ-SID:"))), xr_sid),
        field("Adjacency SID Value:", ios_sid),
        field("SID Value:", ios_lan_sid),
        field("Prefix-SID Index:", prefix_sid),
        field("Prefix-attr:", rest).map(prefix_attributes),
        field("Prefix Attribute Flags:", rest).map(prefix_attributes),
        field("Source Router ID:", parsed).map(source_router),
        field("Segment Routing:", later("SRGB Base:", global_block)),
        field("SRGB Base:", global_block),
        preceded(alt(msd), number).map(Item::Msd),
        must("SRLGs:", alt((many1(group).map(Item::Groups), groups))),
    ))
    .parse(text)
}
