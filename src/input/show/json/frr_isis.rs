//! FRRouting's `show isis database detail json`.
//!
//! FRR 8.4 keeps only the last LSP of each level in it, so that counts as output without details.
//! The list of LSPs follows FRR's source of 2026, and is untested against real output.

use bierguard_codecs::isis::{CapabilityFlags, RouterCapability, Tlv, Topology};

use super::{Json, Model, Reader};
use crate::input::show::isis::pieces::*;
use crate::input::show::isis::{Header, Item, Marks, Style};

pub const MODEL: Model = Model {
    marks: &["\"att-p-ol\"", "\"attPOl\""],
    command: "`show isis hostname` and `show isis database detail`, without `json`",
    read,
};

fn read(json: Json<'_>, reader: &mut Reader) {
    for area in json.holders("levels") {
        reader.isis(Item::Instance(area.text("area/name").unwrap_or_default()));
        for level in area.each("levels") {
            let is_lossy = |lsp: Json<'_>| lsp.at("extReach").0.is_object();
            if level.has("lsp") || level.each("lsps").any(is_lossy) {
                reader.isis(Item::HeadersOnly);
                reader
                    .context
                    .gap("this release's JSON leaves out LSPs or links; print the text");
                continue;
            }
            reader.isis_all([level.number("id").map(Item::Level)]);
            level.each("lsps").for_each(|lsp| read_lsp(lsp, reader));
            reader.isis(Item::End(level.number("count")));
        }
    }
}

fn header(lsp: Json<'_>) -> Option<Item<'_>> {
    Some(Item::Lsp(Header {
        sequence: lsp.number("seqNumber")?,
        checksum: lsp.number("chksum")?,
        // That of a purge is in brackets.
        lifetime: lsp.number("holdtime").unwrap_or(0),
        flags: to_flags(lsp.text("attPOl")?, 3),
        ..to_header(lsp.text("lsp/id")?)?
    }))
}

fn read_lsp(lsp: Json<'_>, reader: &mut Reader) {
    let Some(header) = header(lsp) else {
        return lsp.report(reader);
    };
    let nlpids = [lsp.at("supportedProtocols"), lsp.at("protocolsSupported")];
    let nlpids = nlpids.iter().find(|names| names.0.is_object());
    reader.isis_all([
        Some(header),
        lsp.text("hostname").map(Item::Hostname),
        (lsp.parse("areaAddr")).map(|area| Item::Tlv(Tlv::AreaAddresses(vec![area]))),
        nlpids.map(|names| protocols(&names.0.to_string())),
        lsp.parse("teRouterId").map(router_id),
        lsp.parse("ipv4").map(interface_address),
        lsp.parse("globalIpv6").map(interface_address),
    ]);
    reader.isis_all(lsp.each("mt").map(|entry| {
        Some(Item::Topology(Topology {
            overload: entry.is("overloadBit"),
            attached: entry.is("attachedbit"),
            reserved: 0,
            mt_id: entry.number("mtid")?,
        }))
    }));
    if let Some(router_id) = lsp.parse("routerCapability/id") {
        let mut flags = CapabilityFlags::empty();
        flags.set(
            CapabilityFlags::DOMAIN_WIDE,
            lsp.is("routerCapability/flagS"),
        );
        let sub_tlvs = Vec::new();
        let block = lsp.at("segmentRoutingGb");
        let block = block
            .number("globalBlockBase")
            .zip(block.number("globalBlockRange"));
        reader.isis_all([
            Some(Item::Capability(RouterCapability {
                router_id,
                flags,
                sub_tlvs,
            })),
            block.map(|(first, size)| Item::GlobalBlock(first, size)),
            lsp.number("msd").map(Item::Msd),
        ]);
    }
    for entry in lsp.each("oldReachStyle") {
        reader.isis_from(entry, neighbor(entry, "isReach", Some(Style::Narrow)));
    }
    for entry in lsp.each("extReach") {
        reader.isis_from(entry, neighbor(entry, "id", style(entry)));
        reader.isis_all([
            entry.parse("localIfaceIp").map(Item::LocalAddress),
            entry.parse("remoteIfaceIp").map(Item::RemoteAddress),
            entry.number("linkLocalId").map(Item::LocalId),
            entry.number("linkRemoteId").map(Item::RemoteId),
        ]);
        let sids = entry.each("adjSid");
        reader.isis_all(
            sids.map(|sid| Some(adjacency_sid(sid.number("sid")?, &sid.flags(""), None))),
        );
    }
    for entry in lsp.each("oldIpReachStyle") {
        reader.isis_from(
            entry,
            reach(entry, ["prefix", "metric"], Some(Style::Narrow)),
        );
    }
    for (list, keys) in [
        ("extIpReach", ["ipReach", "ipReachMetric"]),
        ("ipv6Reach", ["prefix", "metric"]),
    ] {
        for entry in lsp.each(list) {
            reader.isis_from(entry, reach(entry, keys, style(entry)));
            reader.isis_all(entry.each("subtlvs/sr").map(|sid| {
                let value = sid.number("index").or(sid.number("label"))?;
                Some(prefix_sid(value, sid.number("alg")?, &sid.flags("flags")))
            }));
        }
    }
    for entry in lsp.each("srlg") {
        let groups = entry.each("values").filter_map(|group| group.number(""));
        reader.isis_from(
            entry,
            entry
                .text("neighbor")
                .and_then(to_node)
                .map(Item::SharedRisk),
        );
        reader.isis_all([
            entry.parse("interfaceAddress").map(Item::LocalAddress),
            entry.parse("neighborAddress").map(Item::RemoteAddress),
            Some(Item::Groups(groups.collect())),
        ]);
    }
}

fn style(entry: Json<'_>) -> Option<Style> {
    (entry.text("mtName").map_or(Some(0), topology_named)).map(Style::Wide)
}

fn neighbor<'a>(entry: Json<'_>, id: &str, style: Option<Style>) -> Option<Item<'a>> {
    Some(Item::Neighbor(
        to_node(entry.text(id)?)?,
        entry.number("metric")?,
        style?,
    ))
}

fn reach<'a>(entry: Json<'_>, [net, metric]: [&str; 2], style: Option<Style>) -> Option<Item<'a>> {
    let marks = Marks {
        is_down: entry.is("down"),
        is_external: entry.is("external"),
    };
    Some(Item::Prefix(
        entry.parse(net)?,
        entry.number(metric)?,
        style?,
        marks,
    ))
}
