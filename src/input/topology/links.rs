//! `[[link]]` and `[[lan]]`.

use std::collections::HashSet;

use bierguard_codecs::Bit;
use bierguard_spf::model::{AdjacencySid, Area, Attachment, Link, LinkIx, Mode, RouterIx};

use super::fields::{Field, Result, Section};
use super::labels::LabelSpaces;
use super::routers::Routers;
use super::sub_domains::{bit, mode};

const LINK_KEYS: &[&str] = &["between", "cost", "bits", "adjacency-labels"];
const LAN_KEYS: &[&str] = &["name", "routers", "cost"];

/// The highest metric that keeps a link in IS-IS shortest paths (RFC 5305 section 3).
const MAX_COST: u32 = 0xFF_FFFE;

/// A link with its routers, sorted, and their costs.
struct Wired {
    link: Link,
    costs: Vec<u32>,
}

/// The links, then the LANs, and the highest BIER-TE bit on any of them.
pub(super) fn read<'a>(
    top: Section<'a>,
    routers: &Routers<'a>,
    area: &mut Area,
    labels: &mut LabelSpaces,
) -> Result<(Vec<Link>, Bit)> {
    let mut links = Vec::new();
    let mut highest_bit = Bit(0);
    for section in top.sections("link", LINK_KEYS)? {
        let ends = section.require("between")?.pair("router names")?;
        let ends = members(&ends, routers)?;
        let mut link = Link::point_to_point(ends[0], ends[1]);
        if let Some(field) = section.get("bits") {
            if mode(top)? != Mode::Te {
                return Err(field.must_be("given with `mode = \"te\"` at the top"));
            }
            for field in field.pair("bit positions")? {
                highest_bit = highest_bit.max(bit(field)?);
            }
        }
        if let Some(field) = section.get("adjacency-labels") {
            let directions = [(ends[0], ends[1]), (ends[1], ends[0])];
            for (field, (from, to)) in field.pair("labels")?.into_iter().zip(directions) {
                let label = labels.claim(from, field, 1)?;
                link.adjacency_sids.push(AdjacencySid { from, to, label });
            }
        }
        links.push(wire(section, link)?);
    }

    let mut names = HashSet::new();
    for (index, section) in top.sections("lan", LAN_KEYS)?.into_iter().enumerate() {
        let name = section.optional("name", Field::text)?;
        let name = name.map_or_else(|| format!("lan{}", index + 1), str::to_owned);
        if !names.insert(name.clone()) {
            return Err(section.fault(format_args!("two LANs are called `{name}`")));
        }
        let field = section.require("routers")?;
        let on_lan = members(&field.list(), routers)?;
        if on_lan.len() < 2 {
            return Err(field.must_be("a list of two or more router names"));
        }
        links.push(wire(section, Link::lan(name, on_lan))?);
    }
    Ok((attach(links, area), highest_bit))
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

fn wire(section: Section<'_>, mut link: Link) -> Result<Wired> {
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
    Ok(Wired { link, costs })
}

/// Orders links as the LSDB does, so that a file and its flooded form break ties alike.
fn attach(mut links: Vec<Wired>, area: &mut Area) -> Vec<Link> {
    links.sort_by_key(|Wired { link, costs }| match link.lan {
        None => (false, link.routers[0], Some((link.routers[1], costs[0]))),
        Some(_) => (true, link.routers[0], None),
    });
    for (index, Wired { link, costs }) in links.iter().enumerate() {
        let ports = link.routers.iter().zip(costs);
        area.attachments
            .extend(ports.map(|(&router, &cost)| Attachment {
                router,
                link: LinkIx::new(index),
                cost: Some(cost),
            }));
    }
    links.into_iter().map(|wired| wired.link).collect()
}
