//! The YANG model of IS-IS (RFC 9130), with its modules for segment routing and MSD.
//!
//! Untested, as no real output with them was seen: labels, MSD and shared-risk groups.

use bierguard_codecs::isis::{CapabilityFlags, RouterCapability, Tlv};
use ipnet::IpNet;

use super::{Json, Model, Reader};
use crate::input::show::isis::pieces::*;
use crate::input::show::isis::{Header, Item, Marks, Style};

pub const MODEL: Model = Model {
    marks: &["\"ietf-isis:isis\"", "\"ietf-isis:database\""],
    command: "the state under `ietf-isis:isis/database`",
    read,
};

fn read(json: Json<'_>, reader: &mut Reader) {
    let mut instances = json.holders("isis");
    instances.extend(instances.is_empty().then_some(json));
    for instance in instances {
        reader.isis(Item::Instance(instance.text("name").unwrap_or_default()));
        let state = if instance.has("isis") {
            instance.at("isis")
        } else {
            instance
        };
        for level in state.each("database/levels") {
            reader.isis_all([level.number("level").map(Item::Level)]);
            level.each("lsp").for_each(|lsp| read_lsp(lsp, reader));
            reader.isis(Item::End(None));
        }
    }
}

fn read_lsp(lsp: Json<'_>, reader: &mut Reader) {
    if let Some(pdu) = lsp
        .octets("raw-data")
        .filter(|pdu| pdu.starts_with(&[0x83]))
    {
        return reader.isis(Item::Raw(pdu));
    }
    let Some(header) = lsp.text("lsp-id").and_then(to_header) else {
        return lsp.report(reader);
    };
    reader.isis_all([
        Some(Item::Lsp(Header {
            sequence: lsp.number("sequence").unwrap_or(1),
            checksum: lsp.number("checksum").unwrap_or(0),
            lifetime: lsp.number("remaining-lifetime").unwrap_or(u16::MAX),
            flags: Some(flags_named(&lsp.flags("attributes/lsp-flags"))),
            ..header
        })),
        lsp.text("dynamic-hostname").map(Item::Hostname),
        lsp.has("protocol-supported")
            .then(|| protocols(&lsp.at("protocol-supported").0.to_string())),
        lsp.parse("ipv4-te-routerid").map(router_id),
        lsp.parse("ipv6-te-routerid").map(router_id),
    ]);
    // The model has no areas. Holo adds them.
    let areas = lsp.each("area-addresses").map(|area| area.parse(""));
    reader.isis_all(areas.map(|area| Some(Item::Tlv(Tlv::AreaAddresses(vec![area?])))));
    let addresses = lsp.each("ipv4-addresses").chain(lsp.each("ipv6-addresses"));
    reader.isis_all(addresses.map(|address| address.parse("").map(interface_address)));
    for entry in lsp.each("mt-entries/topology") {
        let flags = entry.flags("attributes/flags");
        reader.isis_from(entry, entry.number("mt-id").map(|id| topology(id, &flags)));
    }
    for entry in lsp.each("router-capabilities/router-capability") {
        read_capability(lsp, entry, reader);
    }
    let wide = |entry: Json<'_>| Style::Wide(entry.number("mt-id").unwrap_or(0));
    for entry in lsp.each("is-neighbor/neighbor") {
        read_neighbor(entry, Style::Narrow, reader);
    }
    for list in ["extended-is-neighbor", "mt-is-neighbor"] {
        (lsp.at(list).each("neighbor")).for_each(|entry| read_neighbor(entry, wide(entry), reader));
    }
    for (list, prefixes) in lsp
        .entries()
        .filter(|list| list.0.ends_with("-reachability"))
    {
        for entry in prefixes.each("prefixes") {
            let style = if entry.has("default-metric") {
                Style::Narrow
            } else {
                wide(entry)
            };
            read_prefix(entry, style, list.contains("external"), reader);
        }
    }
    for entry in lsp.each("links-srlgs/links") {
        let groups = entry
            .each("srlgs/srlg")
            .filter_map(|group| group.number(""));
        reader.isis_from(
            entry,
            entry
                .text("neighbor-id")
                .and_then(to_node)
                .map(Item::SharedRisk),
        );
        reader.isis_all([
            entry.parse("link-local-id").map(Item::LocalAddress),
            entry.parse("link-remote-id").map(Item::RemoteAddress),
            entry.number("link-local-id").map(Item::LocalId),
            entry.number("link-remote-id").map(Item::RemoteId),
            Some(Item::Groups(groups.collect())),
        ]);
    }
}

fn metric(entry: Json<'_>) -> Option<u32> {
    entry
        .number("metric")
        .or(entry.number("default-metric/metric"))
}

fn sid(entry: Json<'_>) -> Option<u32> {
    entry.number("label-value").or(entry.number("index-value"))
}

fn msd<'a>(entry: Json<'_>, list: &str) -> Option<Item<'a>> {
    let is_base = |msd: &Json<'_>| {
        msd.number("msd-type") == Some(1) || msd.flags("msd-type").contains("base-mpls")
    };
    entry
        .each(list)
        .find(is_base)?
        .number("msd-value")
        .map(Item::Msd)
}

fn read_capability(lsp: Json<'_>, entry: Json<'_>, reader: &mut Reader) {
    let mut flags = CapabilityFlags::empty();
    let names = entry.flags("flags/router-capability-flags");
    flags.set(CapabilityFlags::DOMAIN_WIDE, names.contains("flooding"));
    // The model leaves out the TLV's router ID.
    let address = || lsp.each("ipv4-addresses").next()?.parse("");
    let Some(router_id) = lsp.parse("ipv4-te-routerid").or_else(address) else {
        return;
    };
    let sub_tlvs = Vec::new();
    reader.isis(Item::Capability(RouterCapability {
        router_id,
        flags,
        sub_tlvs,
    }));
    let blocks = entry.each("sr-capability/global-blocks/global-block");
    reader.isis_all(
        blocks.map(|block| Some(Item::GlobalBlock(sid(block)?, block.number("range-size")?))),
    );
    reader.isis_all([msd(entry, "node-msd-tlv/node-msds")]);
}

fn read_neighbor(entry: Json<'_>, style: Style, reader: &mut Reader) {
    if !entry.has("instances/instance") {
        entry.report(reader);
    }
    for link in entry.each("instances/instance") {
        let node = entry.text("neighbor-id").and_then(to_node);
        let neighbor = node
            .zip(metric(link))
            .map(|(node, metric)| Item::Neighbor(node, metric, style));
        let first = |list| link.each(list).next()?.parse("");
        reader.isis_from(link, neighbor);
        reader.isis_all([
            first("local-if-ipv4-addrs/local-if-ipv4-addr").map(Item::LocalAddress),
            first("remote-if-ipv4-addrs/remote-if-ipv4-addr").map(Item::RemoteAddress),
            link.number("link-local-id").map(Item::LocalId),
            link.number("remote-local-id").map(Item::RemoteId),
            msd(link, "link-msd-sub-tlv/link-msds"),
        ]);
        reader.isis_all(link.each("adj-sid-sub-tlvs/adj-sid-sub-tlv").map(|entry| {
            let flags = entry.flags("adj-sid-flags/flag");
            Some(adjacency_sid(
                sid(entry)?,
                &flags,
                entry.text("neighbor-id"),
            ))
        }));
    }
}

fn read_prefix(entry: Json<'_>, style: Style, is_external: bool, reader: &mut Reader) {
    let net = || IpNet::new(entry.parse("ip-prefix")?, entry.number("prefix-len")?).ok();
    let marks = Marks {
        is_down: entry.is("up-down"),
        is_external,
    };
    let prefix = net()
        .zip(metric(entry))
        .map(|(net, metric)| Item::Prefix(net, metric, style, marks));
    reader.isis_from(entry, prefix);
    let flags = [
        ("external-prefix-flag", "X "),
        ("readvertisement-flag", "R "),
        ("node-flag", "N "),
    ];
    let set = String::from_iter(
        flags
            .iter()
            .filter(|flag| entry.is(flag.0))
            .map(|flag| flag.1),
    );
    reader.isis_all([
        entry.has("node-flag").then(|| prefix_attributes(&set)),
        entry.parse("ipv4-source-router-id").map(source_router),
    ]);
    reader.isis_all(
        entry
            .each("prefix-sid-sub-tlvs/prefix-sid-sub-tlv")
            .map(|entry| {
                let named = || {
                    entry
                        .text("algorithm")
                        .map(|name| name.contains("strict").into())
                };
                let algorithm = entry.number("algorithm").or_else(named)?;
                Some(prefix_sid(
                    sid(entry)?,
                    algorithm,
                    &entry.flags("prefix-sid-flags/flag"),
                ))
            }),
    );
    // The model has BIER only among the sub-TLVs that it does not know.
    let is_bier = |tlv: &Json<'_>| tlv.number("type") == Some(32);
    if let Some(tlv) = entry.each("unknown-tlvs/unknown-tlv").find(is_bier) {
        tlv.report(reader);
    }
}
