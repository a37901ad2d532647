//! The Cisco style: IOS, IOS-XE, IOS-XR, NX-OS, EOS, OpenBSD, and FRR's OSPFv2.
//!
//! Untested, as no real output with them was seen: EOS's details, the prefixes of Cisco's OSPFv3,
//! LAN adjacency SIDs and shared-risk groups.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::Version;
use ipnet::Ipv6Net;

use super::Item;
use super::opaque::{Label, Labels};
use super::pieces::*;
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show ip ospf database router`, then the same with `network` and `summary` \
        (IOS-XR has no `ip`; NX-OS needs `detail`)",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: OPAQUE,
    },
};

const OPAQUE: &Labels = &[
    ("TLV Type: Segment Routing Algorithm", Label::Algorithms),
    ("Segment Routing Algorithm TLV", Label::Algorithms),
    ("TLV Type: Segment Routing Range", Label::GlobalRange),
    ("Segment Routing Range TLV", Label::GlobalRange),
    ("Segment Routing Global Range TLV", Label::GlobalRange),
    ("TLV Type: Extended Prefix Range", Label::OtherTlv),
    ("TLV Type: Extended Prefix", Label::ExtendedPrefix),
    ("Extended Prefix TLV", Label::ExtendedPrefix),
    ("TLV Type: Extended Link", Label::ExtendedLink),
    ("Extended Link TLV", Label::ExtendedLink),
    ("Sub-TLV Type: Prefix SID", Label::PrefixSid),
    ("Prefix SID Sub-TLV", Label::PrefixSid),
    ("SID sub-TLV: Length:", Label::PrefixSid),
    ("Sub-TLV Type: Adj SID", Label::AdjacencySid),
    ("Adj sub-TLV", Label::AdjacencySid),
    ("Adj-SID Sub-TLV", Label::AdjacencySid),
    ("Sub-TLV Type: LAN Adj SID", Label::LanAdjacencySid),
    ("LAN Adj sub-TLV", Label::LanAdjacencySid),
    ("LAN-Adj-SID Sub-TLV", Label::LanAdjacencySid),
    ("Link connected to", Label::TeLink),
    ("Wrong Adjacency SID", Label::Unprinted),
    ("Wrong Lan-Adjacency SID", Label::Unprinted),
    ("TLV Type:", Label::OtherTlv),
    // FRR sends this under the reserved MSD type 0, which limits nothing.
    ("Segment Routing MSD TLV", Label::OtherTlv),
    ("Extended Prefix Range TLV", Label::OtherTlv),
    ("Segment Routing Local", Label::OtherTlv),
    ("Flags:", Label::Flags),
    ("Algorithm", Label::Algorithm),
    ("Algo:", Label::Algorithm),
    ("MTID:", Label::Topology),
    ("MT-ID:", Label::Topology),
    ("Range Size", Label::Size),
    ("Label:", Label::Sid),
    ("SID Label", Label::Sid),
    ("SID Index:", Label::Sid),
    ("SID:", Label::Sid),
    ("Index:", Label::Sid),
    ("Sub-type: Node Max Sid Depth", Label::Msd),
    ("Type: 1, Value", Label::Msd),
    ("Hostname:", Label::Hostname),
    ("Route-type:", Label::RouteType),
    ("Route Type:", Label::RouteType),
    ("Prefix:", Label::Prefix),
    ("Address:", Label::Prefix),
    ("Link-type:", Label::LinkType),
    ("Link Type:", Label::LinkType),
    ("Link ID:", Label::LinkId),
    ("Link-ID:", Label::LinkId),
    ("(Link ID)", Label::LinkId),
    ("Link Data:", Label::Local),
    ("(Link Data)", Label::Local),
    ("Interface Address:", Label::Local),
    ("Neighbor Address:", Label::Remote),
    ("Neighbor ID:", Label::Remote),
    ("Shared Risk Link Group", Label::Groups),
    ("Shared Risk Link Groups", Label::Groups),
    ("SRLG", Label::Groups),
];

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let version = alt((
        value(Version::V3, key("OSPFv3")),
        value(Version::V2, key("OSPF")),
    ));
    let process = (version, field("Router with ID (", later(")", rest)))
        .map(|(version, name)| Item::Several(vec![Item::Instance(name), Item::Version(version)]));
    let start = field("LS age:", cut(age)).map(|age| Item::Several(vec![Item::Start, age]));
    let vrf = terminated(field("VRF Name:", word), peek(key("OSPF Router"))).map(Item::Vrf);
    alt((process, vrf, rest.map_opt(heading), start)).parse(text)
}

/// Such as `Router Link States (Area 0)`.
fn heading(line: &str) -> Option<Item<'_>> {
    let (title, area) = line.split_once('(').unwrap_or((line, ""));
    if !title.trim_end().ends_with("Link States") && !title.trim_end().ends_with("Opaque-LSA") {
        return None;
    }
    let area = later("Area", dotted).parse(area).ok();
    let nssa = (title.contains("Type-7") || title.contains("NSSA")).then_some(Item::Nssa);
    let items = [Item::Area(area.map(|found| found.1))].into_iter();
    Some(Item::Several(items.chain(nssa).collect()))
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let count = ["Number of Links:", "Number of Prefixes:"].map(key);
    let headers = alt((key("Link ID ADV Router"), key("ADV Router Age")));
    let role = alt((
        value("B", key("Area Border Router")),
        value(
            "E",
            alt((key("AS Boundary Router"), key("AS border router"))),
        ),
        value("V", key("Virtual Link Endpoint")),
    ));
    alt((
        value(Item::HeadersOnly, headers),
        must("Link connected to:", link_details),
        must("Link (Interface ID", openbsd_link_v3),
        field("LS Type:", kind),
        field("Link State ID:", dotted).map(Item::Id),
        field("Advertising Router:", advertiser),
        field("LS Seq Number:", hex).map(Item::Sequence),
        field("Checksum:", hex).map(Item::Checksum),
        field("Length:", number).map(Item::Length),
        alt((role, field("Flags:", rest))).map(router_flags),
        field("Options:", rest).map(options),
        preceded(alt(count), number).map(Item::Count),
        (key("MTID"), number, key("Metrics:"), number)
            .map(|(_, topology, _, metric)| Item::TopologyMetric(topology, metric)),
        field("Network Mask:", mask),
        must("Attached Router:", parsed).map(Item::Attached),
        route,
    ))
    .parse(text)
}

/// The fields of summaries, external routes and the prefixes of OSPFv3.
fn route(text: &str) -> Parsed<'_, Item<'_>> {
    let topology = opt((alt((key("TOS:"), key("MTID:"))), number::<u8>));
    let forwarding = (opt(key("NSSA:")), key("Forward Address:"));
    let reference = (
        field("Referenced", alt((key("LSA Type:"), key("LS Type:")))),
        rest.map_opt(|name| kind_named(&name.replace("2001", "Router").replace("2002", "Network"))),
        field("Referenced Link State ID:", dotted),
    );
    let in_parts = (
        field("Prefix Address:", parsed),
        cut(field("Prefix Length:", number)),
    );
    let in_parts = in_parts.map_res(|(address, length)| Ipv6Net::new(address, length));
    let prefix = (alt((in_parts, field("Prefix:", parsed))), rest).map(|(net, line)| {
        let metric = later("Metric:", number).parse(line).ok();
        prefix_v3(net, line, metric.map(|found| found.1))
    });
    alt((
        preceded(topology, field("Metric:", number)).map(Item::Metric),
        field("Metric Type:", rest).map(|kind| Item::IsType2(kind.starts_with('2'))),
        preceded(forwarding, parsed).map(Item::Forwarding),
        reference.map(|(_, kind, id)| Item::Reference(kind, id)),
        prefix,
        field("Destination Router ID:", parsed).map(Item::Destination),
    ))
    .parse(text)
}

/// The address at the end of a line that starts with this label.
fn labelled<'a>(label: &'static str) -> impl Rule<'a, Ipv4Addr> {
    let last_word = |line: &str| line.rsplit([' ', ':']).next()?.parse().ok();
    preceded((opt(key("(")), key(label)), rest.map_opt(last_word))
}

fn link_details(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, link_type) = link_type(text)?;
    if let Ok((text, metric)) = field("Link Metric:", number).parse(text) {
        let neighbor = |label| (key("Neighbor"), opt(key("(DR)")), key(label));
        let (text, own) = field("Local Interface ID:", dotted).parse(text)?;
        let (text, far) = preceded(neighbor("Interface ID:"), dotted).parse(text)?;
        let (text, id) = preceded(neighbor("Router ID:"), parsed).parse(text)?;
        return Ok((text, link_v3(link_type, [own, far], id, metric)));
    }
    let before_metric = (
        opt((key("Number of"), rest)),
        opt(key("TOS 0")),
        alt((key("Metrics:"), key("Metric:"))),
    );
    (
        labelled("Link ID"),
        labelled("Link Data"),
        preceded(before_metric, number),
    )
        .map(|(id, data, metric)| link(link_type, id, data, metric))
        .parse(text)
}

fn openbsd_link_v3(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, (own, link_type)) = (dotted, field(") connected to:", link_type)).parse(text)?;
    let id = preceded(opt(key("Designated")), field("Router ID:", parsed));
    let far = preceded(opt(key("DR")), field("Interface ID:", dotted));
    (id, far, field("Metric:", number))
        .map(|(id, far, metric)| link_v3(link_type, [own, far], id, metric))
        .parse(text)
}
