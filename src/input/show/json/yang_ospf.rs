//! The YANG model of OSPF (RFC 9129), with the module for segment routing in OSPFv2.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::Version;
use serde_json::Value;

use super::{Json, Model, Reader};
use crate::input::show::ospf::opaque::Label;
use crate::input::show::ospf::pieces::*;
use crate::input::show::ospf::{Item, Kind};

pub const MODEL: Model = Model {
    marks: &["\"ietf-ospf:ospf\""],
    command: "the state under `ietf-ospf:ospf`",
    read,
};

fn read(json: Json<'_>, reader: &mut Reader) {
    for instance in json.holders("ospf") {
        reader.ospf(Item::Instance(instance.text("name").unwrap_or_default()));
        let state = instance.at("ospf");
        for area in state.each("areas/area") {
            reader.ospf(Item::Area(area.parse("area-id")));
            for kind in area.each("database/area-scope-lsa-type") {
                (kind.each("area-scope-lsas/area-scope-lsa")).for_each(|lsa| read_lsa(lsa, reader));
            }
        }
        reader.ospf(Item::Area(None));
        for kind in state.each("database/as-scope-lsa-type") {
            (kind.each("as-scope-lsas/as-scope-lsa")).for_each(|lsa| read_lsa(lsa, reader));
        }
    }
}

/// An identity such as `ietf-ospf:ospfv2-network-summary-lsa`.
fn kind(json: Json<'_>, path: &str) -> Option<Kind> {
    let name = json.text(path)?.rsplit("ospfv").next()?.get(1..)?;
    kind_named(&name.replace("network-summary", "summary"))
}

fn id(json: Json<'_>, path: &str) -> Option<Ipv4Addr> {
    json.parse(path)
        .or(json.number(path).map(Ipv4Addr::from_bits))
}

fn read_lsa(entry: Json<'_>, reader: &mut Reader) {
    let (version, lsa) = match entry.has("ospfv3") {
        true => (Version::V3, entry.at("ospfv3")),
        false => (Version::V2, entry.at("ospfv2")),
    };
    if let Some(bytes) = entry.octets("raw-data").filter(|_| version == Version::V3) {
        return reader.ospf(Item::Raw(bytes));
    }
    let header = lsa.at("header");
    let body = lsa
        .at("body")
        .entries()
        .next()
        .map_or(Json(&Value::Null), |body| body.1);
    let in_topologies = body.each("topologies/topology").next();
    let route = in_topologies.unwrap_or(body);
    let reference = kind(body, "referenced-ls-type").zip(id(body, "referenced-link-state-id"));
    let whole = entry
        .octets("raw-data")
        .and_then(|bytes| Some(bytes.get(20..)?.to_vec()));
    reader.ospf_all([
        Some(Item::Version(version)),
        Some(Item::Start),
        header.number("age").map(Item::Age),
        kind(header, "type").map(Item::Kind),
        id(header, "lsa-id").or(id(entry, "lsa-id")).map(Item::Id),
        header.parse("adv-router").map(Item::Advertiser),
        header.number("seq-num").map(Item::Sequence),
        header.number("checksum").map(Item::Checksum),
        header.number("length").map(Item::Length),
        Some(router_flags(&body.flags("router-bits/rtr-lsa-bits"))),
        body.has("lsa-options")
            .then(|| options(&body.flags("lsa-options/lsa-options"))),
        body.number("num-of-links")
            .or(body.number("num-of-prefixes"))
            .map(Item::Count),
        body.parse("network-mask").map(Item::Mask),
        route.number("metric").map(Item::Metric),
        route
            .text("flags")
            .map(|flags| Item::IsType2(flags.contains('E'))),
        route.parse("forwarding-address").map(Item::Forwarding),
        reference.map(|(kind, id)| Item::Reference(kind, id)),
        body.parse("destination-router-id").map(Item::Destination),
        whole.map(Item::OpaqueBody),
    ]);
    for entry in body.each("links/link") {
        reader.ospf_from(entry, read_link(entry));
        reader.ospf_all(entry.each("topologies/topology").skip(1).map(|other| {
            Some(Item::TopologyMetric(
                other.number("mt-id")?,
                other.number("metric")?,
            ))
        }));
    }
    for entry in body.each("attached-routers/attached-router") {
        reader.ospf_from(entry, entry.parse("").map(Item::Attached));
    }
    for entry in body
        .each("prefixes/prefix")
        .chain(body.has("prefix").then_some(body))
    {
        let options = entry.flags("prefix-options/prefix-options");
        let read = |net| prefix_v3(net, &options, entry.number("metric"));
        reader.ospf_from(entry, entry.parse("prefix").map(read));
    }
    read_opaque(body, reader);
}

fn read_link(entry: Json<'_>) -> Option<Item<'_>> {
    let link_type = link_type_named(entry.text("type")?)?;
    if let Some(neighbor) = entry.parse("neighbor-router-id") {
        let ends = [
            id(entry, "interface-id")?,
            id(entry, "neighbor-interface-id")?,
        ];
        return Some(link_v3(link_type, ends, neighbor, entry.number("metric")?));
    }
    let metric = entry.each("topologies/topology").next()?.number("metric")?;
    Some(link(
        link_type,
        id(entry, "link-id")?,
        id(entry, "link-data")?,
        metric,
    ))
}

fn read_opaque(body: Json<'_>, reader: &mut Reader) {
    const FIELDS: [(&str, Label); 15] = [
        ("sr-algorithm", Label::Algorithm),
        ("algorithm", Label::Algorithm),
        ("range-size", Label::Size),
        ("sid", Label::Sid),
        ("sid-sub-tlv/sid", Label::Sid),
        ("label-value", Label::Sid),
        ("index-value", Label::Sid),
        ("route-type", Label::RouteType),
        ("prefix", Label::Prefix),
        ("mt-id", Label::Topology),
        ("type", Label::LinkType),
        ("link-id", Label::LinkId),
        ("link-data", Label::Local),
        ("neighbor-router-id", Label::Remote),
        ("hostname", Label::Hostname),
    ];
    let mut add = |label, tlv: Json<'_>| {
        reader.ospf(Item::Opaque(label, String::new()));
        for (key, label) in FIELDS {
            for value in tlv.each(key) {
                let text = value
                    .text("")
                    .map_or_else(|| value.0.to_string(), str::to_owned);
                let text = text
                    .replace("shortest-path", "SPF")
                    .replace("strict-spf", "Strict-SPF");
                reader.ospf(Item::Opaque(label, text));
            }
        }
        let lists = tlv.entries().filter(|entry| entry.0.ends_with("flags"));
        let flags = lists
            .flat_map(|list| list.1.entries())
            .map(|list| list.1.flags(""));
        reader.ospf(Item::Opaque(Label::Flags, Vec::from_iter(flags).join(" ")));
    };
    let information = [
        ("sr-algorithm-tlv", Label::Algorithms),
        ("sid-range-tlvs/sid-range-tlv", Label::GlobalRange),
        ("dynamic-hostname-tlv", Label::OtherTlv),
    ];
    for (path, label) in information {
        body.at("ri-opaque")
            .each(path)
            .for_each(|tlv| add(label, tlv));
    }
    for prefix in body.each("extended-prefix-opaque/extended-prefix-tlv") {
        add(Label::ExtendedPrefix, prefix);
        let sids = prefix.each("prefix-sid-sub-tlvs/prefix-sid-sub-tlv");
        sids.for_each(|sid| add(Label::PrefixSid, sid));
    }
    for link in body.each("extended-link-opaque/extended-link-tlv") {
        add(Label::ExtendedLink, link);
        let sids = link.each("adj-sid-sub-tlvs/adj-sid-sub-tlv");
        sids.for_each(|sid| add(Label::AdjacencySid, sid));
        let sids = link.each("lan-adj-sid-sub-tlvs/lan-adj-sid-sub-tlv");
        sids.for_each(|sid| add(Label::LanAdjacencySid, sid));
    }
}
