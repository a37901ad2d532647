//! FRRouting's OSPFv3, with details or as a dump in hex.

use bierguard_codecs::ospf::Version;

use super::Item;
use super::pieces::*;
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show ipv6 ospf6 database detail`",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: &[],
    },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let scope = (
        alt((key("Area"), key("I/F"), key("AS"))),
        key("Scoped Link State Database"),
    );
    let heading = preceded(scope, terminated(opt(later("Area", dotted)), rest))
        .map(|area| Item::Several(vec![Item::Version(Version::V3), Item::Area(area)]));
    let start = (field("Age:", age), field("Type:", cut(kind)))
        .map(|(age, kind)| Item::Several(vec![Item::Start, age, kind]));
    alt((heading, start)).parse(text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let details = (
        word.map_opt(link_type_named),
        field("Metric:", number),
        field("Interface ID:", dotted),
        field("Neighbor Interface ID:", dotted),
        field("Neighbor Router ID:", parsed),
    );
    let details = details.map(|(kind, metric, own, far, id)| link_v3(kind, [own, far], id, metric));
    let prefix = (
        rest,
        opt((key("Referenced LSType:"), rest)),
        field("Prefix:", parsed),
        opt(field("Metric:", number)),
    );
    let prefix = prefix.map(|(options, _, net, metric)| prefix_v3(net, options, metric));
    let reference = (word.map_opt(kind_named), field("Id:", dotted));
    let dump = (key("["), later("]:", key("")), cut(many1(octets)));
    // In an AS-External-LSA, the first of three bits marks a metric of type 2.
    let bits = word.map(|bits: &str| match bits.len() {
        3 => Item::IsType2(bits.starts_with('E')),
        _ => router_flags(&spaced(bits)),
    });
    alt((
        value(Item::HeadersOnly, key("Type LSId")),
        must("Type:", details),
        dump.map(|(.., rows)| Item::Raw(rows.concat())),
        value(Item::Unreadable(text), (octets, rest)),
        field("Link State ID:", dotted).map(Item::Id),
        field("Advertising Router:", advertiser),
        field("LS Sequence Number:", hex).map(Item::Sequence),
        field("CheckSum:", hex).map(Item::Checksum),
        field("Length:", number).map(Item::Length),
        field("Bits:", bits),
        field("Options:", rest).map(options),
        must("Attached Router:", parsed).map(Item::Attached),
        field("Metric:", number).map(Item::Metric),
        field("Number of Prefix:", number).map(Item::Count),
        field("Reference:", reference).map(|(kind, id)| Item::Reference(kind, id)),
        must("Prefix Options:", prefix),
        field("Destination Router ID:", parsed).map(Item::Destination),
    ))
    .parse(text)
}

/// Four octets of a dump.
fn octets(text: &str) -> Parsed<'_, Vec<u8>> {
    let octets = below(word).map_res(::hex::decode);
    octets
        .map_opt(|octets| (octets.len() == 4).then_some(octets))
        .parse(text)
}
