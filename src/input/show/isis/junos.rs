//! Juniper Junos.
//!
//! Untested, as no real output with them was seen: topologies under `TLVs:`, prefix attributes and
//! shared-risk groups. BIER follows the lines that Juniper has published of release 23.4.

use bierguard_codecs::isis::{BierInfo, Encapsulation, LspFlags};
use bierguard_codecs::{BfrId, Bsl, Label, Si, SubDomainId};

use super::pieces::*;
use super::{Header, Item, Style};
use crate::input::show::grammar::*;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show isis database extensive`",
    grammar: Grammar::Isis { opening, body },
};

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let level = terminated(number, key("link-state database:"));
    let columns = (
        field("Sequence:", number),
        field(", Checksum:", number),
        field(", Lifetime:", number),
    );
    let header = (lsp_id, columns).map(|(header, (sequence, checksum, lifetime))| {
        Item::Lsp(Header {
            sequence,
            checksum,
            lifetime,
            ..header
        })
    });
    alt((field("IS-IS level", level).map(Item::Level), header)).parse(text)
}

fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let attributes = later("Attributes:", number).map(LspFlags::from_bits_retain);
    let listed = rest.map_opt(|line| Some(topology(topology_named(line)?, line)));
    let count = terminated(number, key("LSPs")).map(|count| Item::End(Some(count)));
    alt((
        entry,
        field("ISIS instance:", rest).map(Item::Vrf),
        value(Item::HeadersOnly, key("LSP ID Sequence")),
        field("Checksum:", attributes).map(Item::Flags),
        value(Item::Restart, key("TLVs:")),
        field("Hostname:", rest).map(Item::Hostname),
        field("Area address:", area),
        field("Speaks:", rest).map(protocols),
        must("Topology:", listed),
        field("IP router id:", parsed).map(router_id),
        field("IPv6 TE Router ID:", parsed).map(router_id),
        address,
        field("Router Capability: Router ID", capability),
        field("SRLG neighbor:", terminated(node, rest)).map(Item::SharedRisk),
        value(Item::EndOfLsp, key("No queued transmissions")),
        value(
            Item::Other,
            alt((key("SRv6 Locator:"), key("Label binding:"))).and(rest),
        ),
        count,
        detail,
    ))
    .parse(text)
}

/// A neighbour or prefix, in the digest at the top of an LSP or under `TLVs:`.
fn entry(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, label) = nom::bytes::complete::is_not(":\n")(text)?;
    let (text, ()) = key(":").parse(text)?;
    let known =
        "IP IPv4 IPv6 V6 IS unicast multicast UnicastIPv6 extended external neighbor prefix";
    let is_entry = words(label).all(|word| mentions(word, known));
    let is_neighbor = mentions(label, "IS") && label.ends_with("neighbor");
    if !is_entry || !(is_neighbor || label.ends_with(" prefix")) {
        return nom::combinator::fail().parse(text);
    }
    let line = first_line(text);
    let style = match topology_named(label) {
        Some(topology) if label.contains("cast") => Style::Wide(topology),
        _ if line.contains("ternal, Metric") => Style::Narrow,
        _ => Style::WIDE,
    };
    let before_metric = (later("etric", opt(key(":"))), opt(key("default")));
    let metric = preceded(before_metric, number);
    if is_neighbor {
        return cut((node, metric))
            .map(|(node, metric)| Item::Neighbor(node, metric, style))
            .parse(text);
    }
    cut((prefix, metric, rest))
        .map(|(net, metric, flags)| {
            Item::Prefix(net, metric, style, marks(&format!("{label} {flags}")))
        })
        .parse(text)
}

/// The router's addresses and a link's are printed alike. The line that follows tells them apart.
fn address(text: &str) -> Parsed<'_, Item<'_>> {
    let label = || alt((key("IP address:"), key("IPv6 address:")));
    let of_link = alt((
        key("Neighbor's"),
        key("Local interface index"),
        key("SRLG:"),
    ));
    let own = (label(), parsed, has(peek(of_link))).map(|(_, address, is_link)| match is_link {
        true => Item::LocalAddress(address),
        false => interface_address(address),
    });
    let remote = preceded((key("Neighbor's"), label()), parsed).map(Item::RemoteAddress);
    alt((own, remote)).parse(text)
}

fn detail(text: &str) -> Parsed<'_, Item<'_>> {
    let sid = (
        field("SID, Flags:", word),
        later("Algo:", algorithm),
        later("Value:", number),
    );
    let sid = preceded(alt((key("Node"), key("Prefix"))), sid)
        .map(|(flags, algorithm, index)| prefix_sid(index, algorithm, flags));
    // Each adjacency SID is printed twice, and this form is the one that `detail` has too.
    let adjacency = (
        (alt((key("P2P"), key("LAN"))), word, key("Adj-SID:")),
        number,
        opt(later("Neighbor:", word)),
        later("Flags:", word),
    );
    let adjacency =
        adjacency.map(|(_, label, neighbor, flags)| adjacency_sid(label, &spaced(flags), neighbor));
    let block = (later("Range:", number), later("SID-Label:", number))
        .map(|(size, first)| Item::GlobalBlock(first, size));
    alt((
        field("Local interface index:", number).map(Item::LocalId),
        field(", Remote interface index:", number).map(Item::RemoteId),
        sid,
        adjacency,
        field("SPRING Capability", block),
        field("Base MPLS Imposition MSD", later("Value:", number)).map(Item::Msd),
        field("Prefix Attribute Flags:", rest).map(prefix_attributes),
        field("SRLG:", groups),
        must("Bier-Sub-Domain:", bier),
        must("Max-SI:", bier_labels),
    ))
    .parse(text)
}

fn bier(text: &str) -> Parsed<'_, Item<'_>> {
    let fields = (
        number,
        field(", Bfr-Id:", number),
        field(", Bier-Algo:", number),
        field(", Algo:", number),
        peek(key("Max-SI:")),
    );
    let info = |(sub_domain, bfr_id, bar, ipa, ())| BierInfo {
        bar,
        ipa,
        sub_domain: SubDomainId(sub_domain),
        bfr_id: BfrId(bfr_id),
        sub_tlvs: Vec::new(),
    };
    fields.map(info).map(Item::Bier).parse(text)
}

/// Junos prints the number of sets, where RFC 8401 has the highest SI.
fn bier_labels(text: &str) -> Parsed<'_, Item<'_>> {
    let max_si = number::<u16>.map_res(|sets| u8::try_from(sets.saturating_sub(1)));
    let bsl = field(", BS Len:", number::<u32>).map_res(Bsl::try_from);
    let labels = |(max_si, bsl, first): (_, Bsl, _)| Encapsulation {
        max_si: Si(max_si),
        bsl: bsl.into(),
        first: Label(first),
        sub_tlvs: Vec::new(),
    };
    (max_si, bsl, field(", Label:", number))
        .map(labels)
        .map(Item::BierLabels)
        .parse(text)
}
