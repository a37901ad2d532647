//! `[[link]]` and `[[lan]]`.

use std::collections::{HashMap, HashSet};

use bierguard_codecs::Bit;
use bierguard_spf::model::{
    AdjacencySid, Area, Attachment, Forward, Link, LinkIx, Mode, RouterIx, TeAction, TeAdjacency,
};

use super::labels::LabelSpaces;
use super::routers::Routers;
use super::sub_domains::mode;
use crate::names::nearest;
use crate::text::fields::{Field, Result, Section};

const LINK_KEYS: &[&str] = &["name", "between", "cost", "bits", "adjacency-labels"];
const LAN_KEYS: &[&str] = &["name", "routers", "cost", "bits"];

/// The highest metric that keeps a link in IS-IS shortest paths (RFC 5305 section 3).
pub(crate) const MAX_COST: u32 = 0xFF_FFFE;

/// The costs that drain a port: the highest of OSPF and of IS-IS.
pub(crate) const DRAINING_COSTS: [u32; 2] = [0xFFFF, MAX_COST];

/// The links and LANs of the file.
pub(super) struct Links {
    pub all: Vec<Link>,
    /// What their `bits` keys stand for.
    pub adjacencies: Vec<TeAdjacency>,
    by_name: HashMap<String, LinkIx>,
    by_router: Vec<Vec<LinkIx>>,
}

/// A link with its routers, sorted, and their costs.
struct ParsedLink {
    link: Link,
    costs: Vec<u32>,
    name: Option<String>,
    /// From, to, and on which bit.
    bits: Vec<(RouterIx, RouterIx, Bit)>,
}

impl Links {
    /// The links that both routers are on.
    pub fn between(&self, a: RouterIx, b: RouterIx) -> Vec<LinkIx> {
        let of_a = self.by_router[a.index()].iter().copied();
        of_a.filter(|link| self.all[link.index()].routers.binary_search(&b).is_ok())
            .collect()
    }

    /// The link that a field names.
    pub fn find(&self, field: Field<'_>) -> Result<LinkIx> {
        let name = field.text()?;
        self.by_name.get(name).copied().ok_or_else(|| {
            let mut names: Vec<_> = self.by_name.keys().map(String::as_str).collect();
            names.sort_unstable();
            field.fault(match nearest(name, names, 1).first() {
                Some(near) => format!("unknown link `{name}`; the nearest name is `{near}`"),
                None => format!("unknown link `{name}`; no link has a `name`"),
            })
        })
    }
}

pub(super) fn read<'a>(
    top: Section<'a>,
    routers: &Routers<'a>,
    area: &mut Area,
    labels: &mut LabelSpaces,
) -> Result<Links> {
    let mut links = Vec::new();
    let mut names = HashSet::new();
    for section in top.sections("link", LINK_KEYS)? {
        let name = section.optional("name", Field::text)?.map(str::to_owned);
        if let Some(name) = name.as_ref().filter(|&name| !names.insert(name.clone())) {
            return Err(section.fault(format_args!("two links are called `{name}`")));
        }
        let ends = section.require("between")?.pair("router names")?;
        let ends = members(&ends, routers)?;
        let mut link = Link::point_to_point(ends[0], ends[1]);
        if let Some(field) = section.get("adjacency-labels") {
            let directions = [(ends[0], ends[1]), (ends[1], ends[0])];
            for (field, (from, to)) in field.pair("labels")?.into_iter().zip(directions) {
                let label = labels.claim(from, field, 1)?;
                link.adjacency_sids.push(AdjacencySid { from, to, label });
            }
        }
        let bits = bits(top, section, &link, routers)?;
        links.push(wire(section, link, name, bits)?);
    }

    for (index, section) in top.sections("lan", LAN_KEYS)?.into_iter().enumerate() {
        let name = section.optional("name", Field::text)?;
        let name = name.map_or_else(|| format!("lan{}", index + 1), str::to_owned);
        if !names.insert(name.clone()) {
            return Err(section.fault(format_args!("two LANs or links are called `{name}`")));
        }
        let field = section.require("routers")?;
        let on_lan = members(&field.list(), routers)?;
        if on_lan.len() < 2 {
            return Err(field.must_be("a list of two or more router names"));
        }
        let link = Link::lan(name.clone(), on_lan);
        let bits = bits(top, section, &link, routers)?;
        links.push(wire(section, link, Some(name), bits)?);
    }
    Ok(attach(links, routers.sections.len(), area))
}

/// On a link a bit leads away from its router; on a LAN, towards it (RFC 9262 section 5.1.4).
fn bits(
    top: Section<'_>,
    section: Section<'_>,
    link: &Link,
    routers: &Routers<'_>,
) -> Result<Vec<(RouterIx, RouterIx, Bit)>> {
    let Some(field) = section.get("bits") else {
        return Ok(Vec::new());
    };
    if mode(top)? != Mode::Te {
        return Err(field.must_be("given with `mode = \"te\"` at the top"));
    }
    let mut bits = Vec::new();
    for (field, &own) in field.each(link.routers.len())?.iter().zip(&link.routers) {
        let bit = Bit(field.number(0..=Bit::MAX_TE.0)?);
        for &other in link.routers.iter().filter(|&&r| r != own && bit != Bit(0)) {
            let (from, to) = match link.lan {
                Some(_) if !routers.is_bfr(other)? => continue,
                Some(_) => (other, own),
                None => (own, other),
            };
            for end in [from, to] {
                if !routers.is_bfr(end)? {
                    let name = routers.name(end);
                    return Err(
                        field.must_be(format_args!("0: `{name}` is no BFR of this sub-domain"))
                    );
                }
            }
            bits.push((from, to, bit));
        }
    }
    Ok(bits)
}

fn members(fields: &[Field<'_>], routers: &Routers<'_>) -> Result<Vec<RouterIx>> {
    let mut seen = HashSet::new();
    let member = |&field: &Field<'_>| {
        let router = routers.find(field)?;
        if seen.insert(router) {
            return Ok(router);
        }
        let name = routers.name(router);
        Err(field.fault(format_args!("`{name}` is on this link twice")))
    };
    fields.iter().map(member).collect()
}

fn wire(
    section: Section<'_>,
    mut link: Link,
    name: Option<String>,
    bits: Vec<(RouterIx, RouterIx, Bit)>,
) -> Result<ParsedLink> {
    let count = link.routers.len();
    let costs = section.optional("cost", |field| {
        let costs = field.each(count)?.into_iter();
        costs.map(|cost| cost.number(1..=MAX_COST)).collect()
    })?;
    let costs = costs.unwrap_or_else(|| vec![1; count]);
    let mut ports: Vec<_> = link.routers.drain(..).zip(costs).collect();
    ports.sort();
    let costs;
    (link.routers, costs) = ports.into_iter().unzip();
    link.adjacency_sids.sort_by_key(|sid| sid.from);
    for (&router, cost) in link.routers.iter().zip(&costs) {
        link.drained
            .extend(DRAINING_COSTS.contains(cost).then_some(router));
    }
    Ok(ParsedLink {
        link,
        costs,
        name,
        bits,
    })
}

/// Orders links as the LSDB does, so that a file and its flooded form break ties alike.
fn attach(mut links: Vec<ParsedLink>, routers: usize, area: &mut Area) -> Links {
    links.sort_by_key(|ParsedLink { link, costs, .. }| match link.lan {
        None => (false, link.routers[0], Some((link.routers[1], costs[0]))),
        Some(_) => (true, link.routers[0], None),
    });
    let mut read = Links {
        all: Vec::new(),
        adjacencies: Vec::new(),
        by_name: HashMap::new(),
        by_router: vec![Vec::new(); routers],
    };
    for wired in links {
        let link = LinkIx::new(read.all.len());
        for (&router, &cost) in wired.link.routers.iter().zip(&wired.costs) {
            let cost = Some(cost);
            area.attachments.push(Attachment { router, link, cost });
            read.by_router[router.index()].push(link);
        }
        for (router, neighbor, bit) in wired.bits {
            let action = TeAction::Forward(Forward::Connected {
                neighbor,
                link,
                dnc: false,
            });
            read.adjacencies.push(TeAdjacency {
                router,
                bit,
                action,
            });
        }
        read.by_name.extend(wired.name.map(|name| (name, link)));
        read.all.push(wired.link);
    }
    read
}
