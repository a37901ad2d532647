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
        attach(section, link, &mut links, area)?;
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
        attach(section, Link::lan(name, on_lan), &mut links, area)?;
    }
    Ok((links, highest_bit))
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

fn attach(section: Section<'_>, link: Link, links: &mut Vec<Link>, area: &mut Area) -> Result<()> {
    let costs = section.optional("cost", |field| field.each(link.routers.len()))?;
    for (index, &router) in link.routers.iter().enumerate() {
        let cost = match &costs {
            Some(costs) => costs[index].number(1..=MAX_COST)?,
            None => 1,
        };
        area.attachments.push(Attachment {
            router,
            link: LinkIx::new(links.len()),
            cost: Some(cost),
        });
    }
    links.push(link);
    Ok(())
}
