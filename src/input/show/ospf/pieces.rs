//! The rules that several OSPF dialects share.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{LinkType, LsaHeader, RouterFlags};
use bierguard_codecs::ospfv2::ls_type::{OPAQUE_AREA, OPAQUE_AS, OPAQUE_LINK};
use bierguard_codecs::ospfv3::{Prefix, PrefixOptions};
use ipnet::{Ipv4Net, Ipv6Net};

use super::{Item, Kind, Link};
use crate::input::show::grammar::*;

/// An LS type under any vendor's name for it.
pub fn kind_named(text: &str) -> Option<Kind> {
    // By how the name starts, with the longer of two starts first.
    const NAMES: [(&str, Kind); 11] = [
        (
            "opaquearea opaquelinkarea opaqarea opqarea arealocal areaopaque areascope",
            Kind::Opaque(OPAQUE_AREA),
        ),
        (
            "opaqueas opaqas opqas asexternalopaque asopaque asscope",
            Kind::Opaque(OPAQUE_AS),
        ),
        (
            "opaq opq linklocalopaque linkopaque linkscope",
            Kind::Opaque(OPAQUE_LINK),
        ),
        ("routerinf link grace", Kind::Other),
        ("router", Kind::Router),
        ("network", Kind::Network),
        (
            "summarylinksas summaryrouter summarylsaasbr sumasbr asbr assumm interrouter interarearouter interarrtr",
            Kind::BoundarySummary,
        ),
        ("sum inter", Kind::Summary),
        ("intra", Kind::IntraAreaPrefix),
        ("nssa type7", Kind::Nssa),
        ("ext asext", Kind::External),
    ];
    let name = String::from_iter(words(text)).to_ascii_lowercase();
    let is_it = |starts: &str| starts.split(' ').any(|start| name.starts_with(start));
    NAMES
        .iter()
        .find(|known| is_it(known.0))
        .map(|known| known.1)
}

pub fn kind(text: &str) -> Parsed<'_, Item<'_>> {
    rest.map_opt(kind_named).map(Item::Kind).parse(text)
}

pub fn link_type_named(text: &str) -> Option<LinkType> {
    let names = [
        ("Stub StubNet 3 0x3", LinkType::Stub),
        ("Virtual 4 0x4", LinkType::Virtual),
        ("Point PointToPoint P Router 1 0x1", LinkType::PointToPoint),
        ("Transit TransNet Broadcast Multi 2 0x2", LinkType::Transit),
    ];
    let known = names.into_iter().find(|known| mentions(text, known.0));
    known.map(|known| known.1)
}

pub fn link_type(text: &str) -> Parsed<'_, LinkType> {
    rest.map_opt(link_type_named).parse(text)
}

pub fn link<'a>(link_type: LinkType, id: Ipv4Addr, data: Ipv4Addr, metric: u16) -> Item<'a> {
    Item::Link(Link {
        link_type,
        id,
        data: Some(data),
        metric,
        neighbor_interface: None,
        topologies: Vec::new(),
    })
}

/// A link of OSPFv3, with the interface ID at each end.
pub fn link_v3<'a>(
    link_type: LinkType,
    [own, far]: [Ipv4Addr; 2],
    neighbor: Ipv4Addr,
    metric: u16,
) -> Item<'a> {
    Item::Link(Link {
        link_type,
        id: neighbor,
        data: Some(own),
        neighbor_interface: Some(far),
        metric,
        topologies: Vec::new(),
    })
}

/// Seconds, or `MAXAGE`.
pub fn age(text: &str) -> Parsed<'_, Item<'_>> {
    let flushed = value(LsaHeader::MAX_AGE, key("MAXAGE"));
    alt((number, flushed)).map(Item::Age).parse(text)
}

pub fn advertiser(text: &str) -> Parsed<'_, Item<'_>> {
    word.map(|name: &str| Item::Advertiser(name.to_owned()))
        .parse(text)
}

pub fn mask_of_length(length: u8) -> Option<Ipv4Addr> {
    let net = Ipv4Net::new(Ipv4Addr::UNSPECIFIED, length);
    net.ok().map(|net| net.netmask())
}

/// `/24` or `255.255.255.0`.
pub fn mask(text: &str) -> Parsed<'_, Item<'_>> {
    alt((field("/", number.map_opt(mask_of_length)), parsed))
        .map(Item::Mask)
        .parse(text)
}

pub fn router_flags<'a>(text: &str) -> Item<'a> {
    let names = [
        (0x01, "B ABR"),
        (0x02, "E ASBR"),
        (0x04, "V Virtual Vlink"),
        (0x10, "Nt"),
        (0x80, "H"),
    ];
    Item::Flags(RouterFlags::from_bits_retain(flag_bits(text, &names)))
}

/// Those of OSPFv3.
pub fn options<'a>(text: &str) -> Item<'a> {
    let names = [
        (0x01, "V6"),
        (0x02, "E"),
        (0x08, "N"),
        (0x10, "R"),
        (0x20, "DC"),
    ];
    Item::Options(flag_bits(text, &names))
}

pub fn prefix_v3<'a>(net: Ipv6Net, options: &str, metric: Option<u32>) -> Item<'a> {
    let names = [
        (0x01, "NU"),
        (0x02, "LA"),
        (0x08, "P"),
        (0x10, "DN"),
        (0x20, "N"),
    ];
    let prefix = Prefix {
        net,
        options: PrefixOptions::from_bits_retain(flag_bits(options, &names)),
        // Only an Intra-Area-Prefix-LSA has the metric here, and in 16 bits.
        metric: metric.unwrap_or(0) as u16,
    };
    let items = [Item::Prefix(prefix)].into_iter();
    Item::Several(items.chain(metric.map(Item::Metric)).collect())
}
