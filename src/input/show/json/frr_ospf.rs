//! FRRouting's OSPFv2 and OSPFv3 databases in JSON.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{RouterFlags, Version};

use super::{Json, Model, Reader};
use crate::input::show::grammar::spaced;
use crate::input::show::ospf::Item;
use crate::input::show::ospf::pieces::*;

pub const V2: Model = Model {
    marks: &["LinkStates\"", "OpaqueLsa\""],
    command: "`show ip ospf database router json`, then the same with `network` and `summary`",
    read: |json, reader| {
        for process in json.holders("routerId") {
            reader.ospf_all([process.text("vrfName").map(Item::Vrf)]);
            walk(process, None, reader);
        }
    },
};

pub const V3: Model = Model {
    marks: &["ScopedLinkStateDb\""],
    command: "`show ipv6 ospf6 database detail json`",
    read: |json, reader| {
        reader.ospf(Item::Version(Version::V3));
        for scope in json.holders("lsa") {
            reader.ospf(Item::Area(scope.parse("areaId")));
            scope.each("lsa").for_each(|lsa| read_v3(lsa, reader));
        }
    },
};

/// Finds the LSAs. Releases differ in whether areas hold types, or types hold areas.
fn walk(json: Json<'_>, area: Option<Ipv4Addr>, reader: &mut Reader) {
    if json.has("lsaType") {
        reader.ospf(Item::Area(area));
        return read_v2(json, reader);
    }
    if json.has("lsId") {
        return reader.ospf(Item::HeadersOnly);
    }
    for element in json.0.as_array().into_iter().flatten() {
        walk(Json(element), area, reader);
    }
    for (key, value) in json.entries() {
        // The key of a stub area or NSSA has a word after the ID.
        let id = key.split(' ').next().and_then(|id| id.parse().ok());
        walk(value, area.or(id), reader);
    }
}

fn read_v2(lsa: Json<'_>, reader: &mut Reader) {
    let in_hex = |key| u32::from_str_radix(lsa.text(key)?, 16).ok();
    let flags = lsa.number("flags").map(RouterFlags::from_bits_retain);
    let metric_type = lsa.text("metricType");
    reader.ospf_all([
        Some(Item::Start),
        lsa.number("lsaAge").map(Item::Age),
        lsa.text("lsaType").and_then(kind_named).map(Item::Kind),
        lsa.parse("linkStateId").map(Item::Id),
        lsa.parse("advertisingRouter").map(Item::Advertiser),
        in_hex("lsaSeqNumber").map(Item::Sequence),
        in_hex("checksum").map(|checksum| Item::Checksum(checksum as u16)),
        lsa.number("length").map(Item::Length),
        flags.map(Item::Flags),
        lsa.number("numOfLinks").map(Item::Count),
        lsa.number("networkMask")
            .and_then(mask_of_length)
            .map(Item::Mask),
        lsa.number("tos0Metric")
            .or(lsa.number("metric"))
            .map(Item::Metric),
        metric_type.map(|name| Item::IsType2(name.starts_with("E2"))),
        lsa.parse("forwardAddress").map(Item::Forwarding),
        lsa.octets("opaqueData").map(Item::OpaqueBody),
    ]);
    for (_, entry) in lsa.at("routerLinks").entries() {
        let any = |keys: &[&str]| keys.iter().find_map(|key| entry.parse(key));
        let read = || {
            let link_type = link_type_named(entry.text("linkType")?)?;
            let id = any(&[
                "neighborRouterId",
                "designatedRouterAddress",
                "networkAddress",
            ])?;
            let data = any(&["routerInterfaceAddress", "networkMask"])?;
            Some(link(link_type, id, data, entry.number("tos0Metric")?))
        };
        reader.ospf_from(entry, read());
    }
    // FRR has corrected the spelling, and for a while gave both.
    let lists = ["attachedRouters", "attchedRouters"].map(|key| lsa.at(key));
    for list in lists.into_iter().filter(|list| list.0.is_object()).take(1) {
        for (_, entry) in list.entries() {
            reader.ospf_from(entry, entry.parse("attachedRouterId").map(Item::Attached));
        }
    }
}

fn read_v3(lsa: Json<'_>, reader: &mut Reader) {
    if !lsa.has("linkStateId") {
        return reader.ospf(Item::HeadersOnly);
    }
    let bits = lsa.text("bits");
    let reference = lsa.text("reference").and_then(kind_named);
    reader.ospf_all([
        Some(Item::Start),
        lsa.number("age").map(Item::Age),
        lsa.text("type").and_then(kind_named).map(Item::Kind),
        lsa.parse("linkStateId").map(Item::Id),
        lsa.parse("advertisingRouter").map(Item::Advertiser),
        lsa.number("lsSequenceNumber").map(Item::Sequence),
        lsa.number("checksum").map(Item::Checksum),
        lsa.number("length").map(Item::Length),
        bits.map(|bits| router_flags(&spaced(bits))),
        bits.map(|bits| Item::IsType2(bits.starts_with('E')))
            .filter(|_| lsa.has("metric")),
        lsa.text("options").map(options),
        lsa.number("metric").map(Item::Metric),
        lsa.number("numberOfPrefix").map(Item::Count),
        reference
            .zip(lsa.parse("referenceId"))
            .map(|(kind, id)| Item::Reference(kind, id)),
        lsa.parse("destinationRouterId").map(Item::Destination),
    ]);
    for entry in lsa.each("lsaDescription") {
        let read = || {
            let link_type = link_type_named(entry.text("type")?)?;
            let ends = [
                entry.parse("interfaceId")?,
                entry.parse("neighborInterfaceId")?,
            ];
            Some(link_v3(
                link_type,
                ends,
                entry.parse("neighborRouterId")?,
                entry.number("metric")?,
            ))
        };
        reader.ospf_from(entry, read());
    }
    for entry in lsa.each("attachedRouter") {
        reader.ospf_from(entry, entry.parse("").map(Item::Attached));
    }
    for entry in lsa.each("prefix") {
        // An LSA with one prefix has it among its own keys.
        let entry = if entry.0.is_string() { lsa } else { entry };
        let options = entry.text("prefixOption").or(entry.text("prefixOptions"));
        let read = |net| prefix_v3(net, options.unwrap_or_default(), entry.number("metric"));
        reader.ospf_from(entry, entry.parse("prefix").map(read));
    }
}
