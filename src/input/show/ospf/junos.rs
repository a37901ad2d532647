//! Juniper Junos, both versions.
//!
//! Untested, as no real output with them was seen: the LANs of OSPFv3, other topologies, the SRGB, LAN
//! adjacency SIDs and shared-risk groups.

use bierguard_codecs::ospf::Version;

use super::Item;
use super::opaque::{Label, Labels};
use super::pieces::*;
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show ospf database extensive`, or the same with `ospf3`",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: OPAQUE,
    },
};

const OPAQUE: &Labels = &[
    ("SR-Algorithm (", Label::Algorithms),
    ("SID/Label Range (", Label::GlobalRange),
    ("Extended Prefix (", Label::ExtendedPrefix),
    ("Prefix Sid (", Label::PrefixSid),
    ("Extended Link (", Label::ExtendedLink),
    ("Adjacency Sid (", Label::AdjacencySid),
    ("LAN Adjacency Sid (", Label::LanAdjacencySid),
    ("Link (2)", Label::TeLink),
    ("Extended Prefix Range (", Label::OtherTlv),
    ("SR Local Block (", Label::OtherTlv),
    ("Flags (", Label::Flags),
    ("Algo (", Label::Algorithm),
    ("Algorithm (", Label::Algorithm),
    ("MT ID (", Label::Topology),
    ("Range Size (", Label::Size),
    ("Label (", Label::Sid),
    ("SID (", Label::Sid),
    ("Route Type (", Label::RouteType),
    ("Prefix Length (", Label::PrefixLength),
    ("Prefix (", Label::Prefix),
    ("Link Type (", Label::LinkType),
    ("Link Id (", Label::LinkId),
    ("Link Data (", Label::Local),
    ("LocIfAdr (", Label::Local),
    ("RemIfAdr (", Label::Remote),
    ("Neighbor ID (", Label::Remote),
    ("SRLG (", Label::Groups),
];

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let version = alt((
        value(Version::V3, key("OSPF3")),
        value(Version::V2, key("OSPF")),
    ));
    let area = alt((
        field("database, Area", dotted).map(Some),
        field("Link-Local database", later("Area", dotted)).map(Some),
        value(None, key("AS SCOPE link state database")),
    ));
    let heading = (version, area)
        .map(|(version, area)| Item::Several(vec![Item::Version(version), Item::Area(area)]));
    let instance = terminated(field("Instance:", word), peek(key("OSPF").or(key("OSPF3"))));
    alt((heading, instance.map(Item::Vrf), header)).parse(text)
}

fn header(text: &str) -> Parsed<'_, Item<'_>> {
    let kind = nom::character::complete::alpha1.map_opt(kind_named);
    let (text, (kind, _, id)) = (kind, opt(key("*")), parsed).parse(text)?;
    let (text, (advertiser, sequence, age)) = (advertiser, number, age).parse(text)?;
    // OSPFv2 has its options before the checksum and the length.
    let (text, columns) = many1(number::<u16>).parse(text)?;
    let ([_, checksum, length] | [checksum, length]) = columns[..] else {
        return nom::combinator::fail().parse(text);
    };
    let items = vec![
        Item::Start,
        Item::Kind(kind),
        Item::Id(id),
        advertiser,
        Item::Sequence(sequence),
        age,
        Item::Checksum(checksum),
        Item::Length(length),
    ];
    Ok((text, Item::Several(items)))
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let link_v2 = (
        parsed,
        field(", data", parsed),
        field(", Type", link_type),
        preceded(
            (key("Topology count:").or(key("TOS count")), word),
            later("etric", opt(key(":"))),
        ),
        number,
    );
    let link_v2 = link_v2.map(|(id, data, link_type, _, metric)| link(link_type, id, data, metric));
    let ends = (field("Loc-If-Id", dotted), field(", Nbr-If-Id", dotted));
    let details = (later("Metric", number), ends, field(", Nbr-Rtr-Id", parsed));
    let link_v3 = (
        field("Type", word.map_opt(link_type_named)),
        peek(key("(")),
        cut(details),
    )
        .map(|(kind, _, (metric, ends, id))| link_v3(kind, ends.into(), id, metric));
    // Each link comes again as the router's own SPF sees it.
    let repeated = (
        key("Type:"),
        word,
        key(", Node ID:"),
        rest,
        opt((key("Metric:"), rest)),
    );
    let in_topology = (
        key("Topology"),
        later("(ID", number),
        field(") -> Metric:", number::<u32>),
    );
    let in_topology = in_topology.map(|(_, topology, metric)| match topology {
        0 => Item::Metric(metric),
        _ => Item::TopologyMetric(topology, metric as u16),
    });
    let reference = (
        field("Ref-lsa-type", word.map_opt(kind_named)),
        field(", Ref-lsa-id", dotted),
    );
    let prefix = (
        field("Prefix", parsed),
        cut(field("Prefix-options", word)),
        opt(field(", Metric", number)),
    );
    let is_type_2 = || number::<u8>.map(|kind| Item::IsType2(kind == 2));
    alt((
        must("id", link_v2),
        link_v3,
        value(Item::Nothing, repeated),
        field("bits", word).map(router_flags),
        field(", link count", number).map(Item::Count),
        preceded(opt(key(",")), field("Options", word)).map(options),
        field("mask", mask),
        must("attached router", parsed).map(Item::Attached),
        in_topology,
        preceded(alt((key("Type:"), key(", Type"))), is_type_2()),
        preceded((key(", Metric"), opt(key(":"))), number).map(Item::Metric),
        field(", Fwd addr:", parsed).map(Item::Forwarding),
        reference.map(|(kind, id)| Item::Reference(kind, id)),
        field("Prefix-count", number).map(Item::Count),
        prefix.map(|(net, options, metric)| prefix_v3(net, options, metric)),
        field("Dest-router-id", parsed).map(Item::Destination),
    ))
    .parse(text)
}
