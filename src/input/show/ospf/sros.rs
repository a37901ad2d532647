//! Nokia SR OS, OSPFv2.
//!
//! Untested, as no real output with them was seen: point-to-point links.

use std::net::Ipv4Addr;

use super::Item;
use super::pieces::*;
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show router ospf database detail`",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: &[],
    },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let title = rest.map_opt(|line: &str| {
        let (before, _) = line.split_once(" Link State Database (")?;
        let (router, instance) = before.split_once("OSPFv2")?;
        let router = router.trim().rsplit(' ').next().unwrap_or_default();
        Some(Item::Several(vec![
            Item::Vrf(router),
            Item::Instance(instance),
        ]))
    });
    let area = alt((dotted.map(Some), value(None, key("N/A"))));
    let start = (field("Area Id:", area), field("Adv Router Id:", advertiser))
        .map(|(area, advertiser)| Item::Several(vec![Item::Area(area), Item::Start, advertiser]));
    alt((title, start)).parse(text)
}

/// The number of a link or router in its LSA, as in `(2) :`.
fn position(text: &str) -> Parsed<'_, u16> {
    terminated(field("(", number), key("):")).parse(text)
}

/// An address under any label, which differs with the type of link.
fn address(text: &str) -> Parsed<'_, Ipv4Addr> {
    below(later(":", dotted)).parse(text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let metric = preceded(
        (key("No of TOS"), position, word, key("Metric-0"), position),
        number,
    );
    let details = (position, link_type, address, address, metric)
        .map(|(_, link_type, id, data, metric)| link(link_type, id, data, metric));
    alt((
        must("Link Type", details),
        value(Item::HeadersOnly, key("Type Area Id")),
        field("Link State Id:", dotted).map(Item::Id),
        field("LSA Type:", kind),
        field("Sequence No:", hex).map(Item::Sequence),
        field("Checksum:", hex).map(Item::Checksum),
        field("Age:", age),
        field("Length:", number).map(Item::Length),
        field("Flags:", (peek(rest), later("Link Count :", number)))
            .map(|(flags, count)| Item::Several(vec![router_flags(flags), Item::Count(count)])),
        field(
            "Network Mask:",
            alt((mask, value(Item::Nothing, key("N/A")))),
        ),
        value(Item::Nothing, (key("No of Adj Rtrs:"), word)),
        must("Router Id", preceded(position, parsed)).map(Item::Attached),
        field("Metric-0:", number).map(Item::Metric),
        field("Metric Type: Type", number::<u8>).map(|kind| Item::IsType2(kind == 2)),
        field("Fwding Address:", parsed).map(Item::Forwarding),
    ))
    .parse(text)
}
