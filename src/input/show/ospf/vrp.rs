//! Huawei VRP, OSPFv2.

use super::Item;
use super::pieces::*;
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`display ospf lsdb router`, then the same with `network` and `summary`",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: &[],
    },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let process = terminated(word, (key("with Router ID"), rest));
    let start = (field("Type:", kind), field("Ls id:", dotted))
        .map(|(kind, id)| Item::Several(vec![Item::Start, kind, Item::Id(id)]));
    alt((field("OSPF Process", process).map(Item::Instance), start)).parse(text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let details = (
        parsed,
        field("Data:", dotted),
        field("Link Type:", link_type),
        field("Metric:", number),
    );
    let details = details.map(|(id, data, link_type, metric)| link(link_type, id, data, metric));
    // A router's roles stand among its options, where E means something else.
    let roles = |line: &str| Vec::from_iter(words(line).filter(|word| word.len() > 2)).join(" ");
    alt((
        preceded(opt(key("*")), must("Link ID:", details)),
        value(Item::HeadersOnly, key("Type LinkState ID")),
        field("Area:", dotted).map(|area| Item::Area(Some(area))),
        field("Adv rtr:", advertiser),
        field("Ls age:", age),
        field("Len:", number).map(Item::Length),
        field("Options:", rest).map(|line| router_flags(&roles(line))),
        field("seq#:", hex).map(Item::Sequence),
        field("chksum:", hex).map(Item::Checksum),
        field("Link count:", number).map(Item::Count),
        field("Net mask:", mask),
        must("Attached Router", parsed).map(Item::Attached),
        field("Tos 0 metric:", number).map(Item::Metric),
        field("E type:", number::<u8>).map(|kind| Item::IsType2(kind == 2)),
        field("Forwarding Address:", parsed).map(Item::Forwarding),
    ))
    .parse(text)
}
