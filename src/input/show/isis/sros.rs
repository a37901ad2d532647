//! Nokia SR OS.
//!
//! Untested, as no real output with them was seen: overload, narrow metrics, prefix attributes, LAN
//! adjacency SIDs and shared-risk groups.

use std::net::IpAddr;

use ipnet::IpNet;

use super::pieces::*;
use super::{Header, Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show router isis database detail`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let title = rest.map_opt(|line: &str| {
        let (router, instance) = line.split_once(" ISIS Instance ")?;
        Some((instance.split_once(" Database")?.0, router))
    });
    let title = preceded(alt((key("Router"), key("Rtr"))), title)
        .map(|(instance, router)| Item::Several(vec![Item::Vrf(router), Item::Instance(instance)]));
    let level = terminated(number, key("database")).map(Item::Level);
    alt((
        title,
        field("Displaying Level", level),
        field("LSP ID:", header),
    ))
    .parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, (header, ())) = (lsp_id, key("Level:")).parse(text)?;
    let columns = (
        preceded(word, field("Sequence:", number)),
        field("Checksum:", number),
        field("Lifetime:", number),
    );
    let (text, (sequence, checksum, lifetime)) = cut(columns).parse(text)?;
    let header = Header {
        sequence,
        checksum,
        lifetime,
        ..header
    };
    Ok((text, Item::Lsp(header)))
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let narrow = ["IS Neighbors:", "Internal Reach:", "External Reach:"].map(key);
    let wide = ["TE IS Nbrs:", "TE IP Reach:", "IPv6 Reach:"].map(key);
    let listed = field("MT ID:", (number, rest)).map(|(id, flags)| topology(id, flags));
    let within = (key("MT"), later(":", key("MT ID:")), number);
    let neighbor = || (node, opt(key(":")), metric("Default Metric:"));
    let to_neighbor = |(node, _, (_, metric))| Item::Neighbor(node, metric, Style::Same);
    let count = later("LSP Count", field(":", number)).map(|count| Item::End(Some(count)));
    let address = alt((key("I/F Address:"), key("IPv6 Address:")));
    alt((
        must("Nbr:", neighbor()).map(to_neighbor),
        reach,
        value(Item::HeadersOnly, key("LSP ID Sequence")),
        field("Attributes:", rest).map(|flags| Item::Flags(flags_named(flags))),
        field("SYS ID:", parsed).map(Item::System),
        field("IS-Hostname:", rest).map(Item::Hostname),
        field("Area Address: (", later(")", area)),
        field("Protocols:", rest).map(protocols),
        field("Router ID:", parsed).map(router_id),
        preceded(address, parsed).map(interface_address),
        field("MT Topology:", many1(listed)).map(Item::Several),
        value(Item::Style(Style::Narrow), alt(narrow)),
        value(Item::Style(Style::WIDE), alt(wide)),
        within.map(|(.., id)| Item::Style(Style::Wide(id))),
        field("Router Cap:", capability),
        field("TE SRLGs: SRLGs:", node).map(Item::SharedRisk),
        value(
            Item::Other,
            alt((key("SRv6 Locator:"), key("SID Label Binding:"))),
        ),
        field("Level (", count),
        detail,
    ))
    .parse(text)
}

/// A metric, and the letters that may stand in brackets before it.
fn metric<'a>(label: &'static str) -> impl Rule<'a, (&'a str, u32)> {
    let letters = (key("("), nom::bytes::complete::is_not(")\n"), key(")"));
    let letters = opt(letters).map(|letters| letters.map_or("", |(_, letters, _)| letters));
    field(label, (letters, number))
}

/// The metric comes first, so the line after it tells what the entry is.
fn reach(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, (letters, metric)) =
        alt((metric("Default Metric:"), metric("Metric:"))).parse(text)?;
    let item = |net, letters| Item::Prefix(net, metric, Style::Same, marks(&spaced(letters)));
    let control = nom::bytes::complete::is_not(",\n");
    let wide = (
        field("Control Info:", opt(control)),
        field(", prefLen", number),
        field("Prefix:", parsed::<IpAddr>),
    );
    let wide = wide.map_res(|(control, length, address)| {
        IpNet::new(address, length).map(|net| item(net, control.unwrap_or_default()))
    });
    let unused = || many0(alt([key("Delay"), key("Expense"), key("Error")]).and(rest));
    let narrow = (
        unused(),
        field("IP Address:", parsed),
        field("IP Mask:", parsed),
    )
        .map_res(|(_, address, mask)| IpNet::with_netmask(address, mask));
    let neighbor = preceded(unused(), field("Neighbor:", node));
    cut(alt((
        value(Item::Other, (key("Algo:"), rest)),
        neighbor.map(|node| Item::Neighbor(node, metric, Style::Narrow)),
        alt((narrow, field("Prefix:", prefix))).map(|net| item(net, letters)),
        wide,
    )))
    .parse(text)
}

fn detail(text: &str) -> Parsed<'_, Item<'_>> {
    let prefix_sid =
        (number, later("Algo:", number), later("Flags:", rest)).map(|(index, algorithm, flags)| {
            prefix_sid(index, algorithm, &spaced(&flags.replace("nP", "P")))
        });
    let adjacency = (
        field("Flags:", word),
        peek(opt(later("Neighbor:", word))),
        later("Label:", number),
    );
    let adjacency = adjacency.map(|(flags, neighbor, label): (&str, _, _)| {
        let flags = flags.replace("v4", "").replace("v6", "F");
        adjacency_sid(label, &spaced(&flags), neighbor)
    });
    let listed = (number::<u16>, many1(below(number))).map(|(_, groups)| Item::Groups(groups));
    alt((
        field("IF Addr:", parsed).map(Item::LocalAddress),
        field("Nbr IP:", parsed).map(Item::RemoteAddress),
        field("IPv6 Addr:", parsed).map(Item::LocalAddress),
        field("Nbr IPv6:", parsed).map(Item::RemoteAddress),
        field("LclId:", number).map(Item::LocalId),
        field("RmtId:", number).map(Item::RemoteId),
        field("Prefix-SID Index:", prefix_sid),
        field("AttrFlags:", rest).map(|flags| prefix_attributes(&spaced(flags))),
        preceded(alt((key("Adj-SID:"), key("LAN Adj-SID:"))), adjacency),
        field("SRGB Base:", global_block),
        field("Node MSD Cap: BMI:", number).map(Item::Msd),
        field("Num SRLGs:", listed),
    ))
    .parse(text)
}
