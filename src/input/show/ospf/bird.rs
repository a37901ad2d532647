//! BIRD's OSPFv2.
//!
//! BIRD prints the graph of each area and not its LSAs, so these are put together again. The text
//! has no addresses of interfaces: links are taken to be unnumbered, and a LAN's ID is an address
//! from its prefix.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{LinkType, RouterFlags};
use ipnet::Ipv4Net;

use super::{Item, Kind, Link};
use crate::input::show::grammar::*;
use crate::input::show::reader::CUT_FIGURE;
use crate::input::show::{Dialect, Grammar};

pub const DIALECT: Dialect = Dialect {
    command: "`show ospf state all`",
    grammar: Grammar::Ospf {
        opening,
        body,
        opaque: &[],
    },
};

/// So many addresses of a prefix are tried for a Link State ID that is free.
const MAX_IDS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Vertex {
    Router(Ipv4Addr),
    Lan(Ipv4Net),
}

#[derive(Clone, Copy)]
enum Line {
    /// Indentation may be lost, so a block is told by the line after its first. With the DR.
    Block(Vertex, Ipv4Addr),
    Edge(Vertex, u16),
    Member(Ipv4Addr),
    Virtual(Ipv4Addr, u16),
    Stub(Ipv4Net, u16),
    Route(Kind, Ipv4Net, u32, bool),
    Other,
    Unreadable,
}

/// A line with the text from its start on.
type Placed<'a> = (&'a str, Line);

fn opening(text: &str) -> Parsed<'_, Item<'_>> {
    let heading = terminated(field("area", parsed), peek(below(block)));
    let area = (heading, many0(line)).map(|(area, lines)| lsas(area, &lines));
    // These routers are in areas that are not printed, and only their external routes are given.
    let others = (key("other ASBRs"), many0(line));
    alt((
        area,
        value(Item::Nothing, others),
        value(Item::HeadersOnly, key("Type LS ID Router")),
    ))
    .parse(text)
}

/// An entry outside any area, as after a prompt in the middle of the output.
fn body(text: &str) -> Parsed<'_, Item<'_>> {
    let is_link = |line| matches!(line, Line::Block(..) | Line::Edge(..) | Line::Member(_));
    line.map_opt(|(at, line)| is_link(line).then_some(Item::Unreadable(at)))
        .parse(text)
}

fn block(text: &str) -> Parsed<'_, Line> {
    let distance = alt((key("distance"), key("unreachable")));
    let router = terminated(field("router", parsed), peek(distance));
    let lan = (field("network", parsed), field("dr", parsed));
    alt((
        router.map(|id| Line::Block(Vertex::Router(id), id)),
        lan.map(|(net, dr)| Line::Block(Vertex::Lan(net), dr)),
    ))
    .parse(text)
}

/// Any line of an area. It fails at the next heading or prompt.
fn line(text: &str) -> Parsed<'_, Placed<'_>> {
    let text = text.trim_ascii_start();
    let metric = || field("metric", number);
    let route = |kind, net, metric| Line::Route(kind, net, metric, false);
    let external = (
        alt((
            value(Kind::External, key("external")),
            value(Kind::Nssa, key("nssa-ext")),
        )),
        parsed,
        alt((value(true, key("metric2")), value(false, key("metric")))),
        number,
        rest,
    );
    let known = alt((
        block,
        (field("router", parsed), metric()).map(|(id, cost)| Line::Edge(Vertex::Router(id), cost)),
        (field("network", parsed), metric()).map(|(net, cost)| Line::Edge(Vertex::Lan(net), cost)),
        field("router", parsed).map(Line::Member),
        (field("vlink", parsed), metric()).map(|(id, cost)| Line::Virtual(id, cost)),
        (field("stubnet", parsed), metric()).map(|(net, cost)| Line::Stub(net, cost)),
        (field("xnetwork", parsed), field("metric", number))
            .map(|(net, cost)| route(Kind::Summary, net, cost)),
        (
            field("xrouter", parsed::<Ipv4Addr>),
            field("metric", number),
        )
            .map(|(id, cost)| route(Kind::BoundarySummary, id.into(), cost)),
        external.map(|(kind, net, is_type_2, cost, _)| Line::Route(kind, net, cost, is_type_2)),
        value(
            Line::Other,
            (alt((key("distance"), key("unreachable"))), rest),
        ),
    ));
    let whole = terminated(
        known,
        rest.map_opt(|left: &str| left.is_empty().then_some(())),
    );
    let unknown = rest.map_opt(|line: &str| {
        let first_word = words(line).next().unwrap_or_default();
        let starts_like_one = mentions(first_word, "router network stubnet xnetwork vlink dr");
        let has_address = line.split(' ').any(|word| word.parse::<Ipv4Addr>().is_ok());
        let is_entry = starts_like_one || has_address || mentions(line, "metric");
        let is_prompt = !starts_like_one && line.contains(['#', '>', '$']);
        match is_entry {
            _ if line.is_empty() || is_prompt || mentions(first_word, "area other BIRD") => None,
            true => Some(Line::Unreadable),
            false => Some(Line::Other),
        }
    });
    alt((whole, unknown)).map(|line| (text, line)).parse(text)
}

/// The LSAs of one area.
fn lsas<'a>(area: Ipv4Addr, lines: &[Placed<'a>]) -> Item<'a> {
    let blocks = Vec::from_iter(lines.chunk_by(|_, next| !matches!(next.1, Line::Block(..))));
    let mut items = vec![Item::Area(Some(area))];
    // LANs may share a prefix, so a router's link is to the one that lists the router.
    let (mut lan_ids, mut taken) = (HashMap::new(), HashSet::new());
    for block in &blocks {
        let (at, Line::Block(Vertex::Lan(net), dr)) = block[0] else {
            continue;
        };
        let Some(id) = free_id(net, &mut taken) else {
            items.push(Item::Unreadable(at));
            continue;
        };
        items.extend(header(at, Kind::Network, id, dr));
        items.push(Item::Mask(net.netmask()));
        for &(at, line) in &block[1..] {
            items.push(match line {
                Line::Member(router) => {
                    lan_ids.insert((net, router), id);
                    Item::Attached(router)
                }
                Line::Other => Item::Nothing,
                _ => Item::Unreadable(at),
            });
        }
    }
    for block in &blocks {
        match block[0] {
            (_, Line::Block(Vertex::Router(id), _)) => router(id, block, &lan_ids, &mut items),
            (_, Line::Block(..)) => {}
            (at, _) => items.push(Item::Unreadable(at)),
        }
    }
    items.extend(cut_short(&blocks).into_iter().flatten());
    Item::Several(items)
}

fn header(at: &str, kind: Kind, id: Ipv4Addr, router: Ipv4Addr) -> [Item<'_>; 5] {
    let advertiser = Item::Advertiser(router.to_string());
    [
        Item::At(at),
        Item::Start,
        Item::Kind(kind),
        Item::Id(id),
        advertiser,
    ]
}

/// Prefixes of different lengths may have one address (RFC 2328 appendix E).
fn free_id(net: Ipv4Net, taken: &mut HashSet<Ipv4Addr>) -> Option<Ipv4Addr> {
    let addresses = net.network().to_bits()..=net.broadcast().to_bits();
    let mut addresses = addresses.take(MAX_IDS).map(Ipv4Addr::from_bits);
    addresses.find(|&address| taken.insert(address))
}

fn router<'a>(
    id: Ipv4Addr,
    block: &[Placed<'a>],
    lan_ids: &HashMap<(Ipv4Net, Ipv4Addr), Ipv4Addr>,
    items: &mut Vec<Item<'a>>,
) {
    let (mut flags, mut routes) = (RouterFlags::empty(), Vec::new());
    items.extend(header(block[0].0, Kind::Router, id, id));
    for &(at, line) in &block[1..] {
        let (link_type, id, data, metric) = match line {
            Line::Edge(Vertex::Router(far), cost) => (LinkType::PointToPoint, far, None, cost),
            Line::Edge(Vertex::Lan(net), cost) => {
                let lan = lan_ids.get(&(net, id)).copied();
                (LinkType::Transit, lan.unwrap_or(net.network()), None, cost)
            }
            Line::Virtual(far, cost) => (LinkType::Virtual, far, None, cost),
            Line::Stub(net, cost) => (LinkType::Stub, net.network(), Some(net.netmask()), cost),
            Line::Route(kind, net, cost, is_type_2) => {
                let is_summary = matches!(kind, Kind::Summary | Kind::BoundarySummary);
                flags |= if is_summary {
                    RouterFlags::ABR
                } else {
                    RouterFlags::ASBR
                };
                routes.push((at, kind, net, cost, is_type_2));
                continue;
            }
            Line::Other => continue,
            _ => {
                items.push(Item::Unreadable(at));
                continue;
            }
        };
        items.push(Item::Link(Link {
            link_type,
            id,
            data,
            metric,
            neighbor_interface: None,
            topologies: Vec::new(),
        }));
    }
    // The count shows that a router without links is more than a header.
    items.extend([Item::Flags(flags), Item::Count(0)]);

    // The longest prefixes have the fewest addresses to choose from.
    routes.sort_by_key(|route| u8::MAX - route.2.prefix_len());
    let mut taken = HashMap::<Kind, HashSet<_>>::new();
    for (at, kind, net, cost, is_type_2) in routes {
        if let Some(route_id) = free_id(net, taken.entry(kind).or_default()) {
            items.extend(header(at, kind, route_id, id));
            items.extend([
                Item::Mask(net.netmask()),
                Item::Metric(cost),
                Item::IsType2(is_type_2),
            ]);
        }
    }
}

/// A gap, if the area's last block lacks a link that another block has, or the file ends in a cost.
fn cut_short<'a>(blocks: &[&[Placed<'a>]]) -> Option<[Item<'a>; 2]> {
    let (last, others) = blocks.split_last()?;
    let (&(at, Line::Block(vertex, _)), &(end, last_line)) = (last.first()?, last.last()?) else {
        return None;
    };
    if !end.contains('\n') && matches!(last_line, Line::Edge(..)) {
        return Some([Item::At(end), Item::Gap(CUT_FIGURE)]);
    }
    let lines = others.iter().copied().flatten();
    let inward = lines.filter(|line| matches!(line.1, Line::Edge(far, _) if far == vertex));
    let members = others.iter().copied().flatten();
    let members =
        members.filter(|line| matches!(line.1, Line::Member(id) if Vertex::Router(id) == vertex));
    let outward = last
        .iter()
        .filter(|line| matches!(line.1, Line::Edge(..) | Line::Member(_)));
    // LANs that share a prefix cannot be told apart in the routers' blocks.
    let is_twin =
        |block: &&[Placed]| matches!(block[0].1, Line::Block(other, _) if other == vertex);
    let message = "the output seems to stop inside this block, which lacks a link that another has";
    let is_short =
        outward.count() < inward.count() + members.count() && !others.iter().any(is_twin);
    is_short.then_some([Item::At(at), Item::Gap(message)])
}
