//! `[[adjacency]]`, `[[subset]]` and `[[flow]]`: what one sub-domain's bits stand for and carry.

use std::collections::HashSet;

use bierguard_codecs::{Bit, Si};
use bierguard_spf::model::{
    Demand, Forward, Mode, RouterIx, SubDomain, Subset, SubsetIngress, Target, TeAction,
    TeAdjacency,
};

use super::links::Links;
use super::routers::Routers;
use super::sub_domains::bit;
use crate::text::fields::{Field, Result, Section};

const ACTIONS: &[&str] = &["to", "routed", "decap", "ecmp"];
const ADJACENCY_KEYS: &[&str] = &[
    "router", "bit", "to", "link", "dnc", "routed", "decap", "ecmp", "seed",
];
const MEMBER_KEYS: &[&str] = &["to", "link", "dnc", "routed"];

/// What the names in these tables refer to.
struct Scope<'s, 'a> {
    routers: &'s Routers<'a>,
    links: &'s Links,
    bfrs: HashSet<RouterIx>,
}

/// Adds the tables of `section` to a sub-domain that has its BFRs.
pub(super) fn read(
    sub_domain: &mut SubDomain,
    section: Section<'_>,
    routers: &Routers<'_>,
    links: &Links,
) -> Result<()> {
    let te_only = ["adjacency", "subset", "max-stretch"]
        .into_iter()
        .find_map(|key| section.get(key));
    if let Some(field) = te_only.filter(|_| sub_domain.mode != Mode::Te) {
        return Err(field.must_be("given with `mode = \"te\"`"));
    }
    let scope = Scope {
        routers,
        links,
        bfrs: sub_domain.bfrs.iter().map(|bfr| bfr.router).collect(),
    };
    for section in section.sections("adjacency", ADJACENCY_KEYS)? {
        let bit = bit(section.require("bit")?, Mode::Te)?;
        for router in scope.bfrs(section.require("router")?)? {
            let action = scope.action(section, router)?;
            sub_domain.adjacencies.push(TeAdjacency {
                router,
                bit,
                action,
            });
        }
    }
    sub_domain.subsets = scope.subsets(section)?;
    sub_domain.max_stretch = section.optional("max-stretch", |field| match field.real()? {
        bound if bound >= 1.0 => Ok(bound),
        _ => Err(field.must_be("1 or more")),
    })?;
    sub_domain.demands = scope.demands(section, sub_domain)?;
    sub_domain.normalize();
    Ok(())
}

/// The one key of `keys` that the table has.
fn one_of<'a>(section: Section<'a>, keys: &[&'static str]) -> Result<(&'static str, Field<'a>)> {
    let mut given = keys.iter().filter_map(|&k| Some((k, section.get(k)?)));
    match (given.next(), given.next()) {
        (Some(only), None) => Ok(only),
        (Some((first, _)), Some((_, second))) => {
            Err(second.must_be(format_args!("left out where `{first}` is given")))
        }
        (None, _) => Err(section.fault(format_args!("one of `{}` is needed", keys.join("`, `")))),
    }
}

impl Scope<'_, '_> {
    fn bfr(&self, field: Field<'_>) -> Result<RouterIx> {
        let router = self.routers.find(field)?;
        if self.bfrs.contains(&router) {
            return Ok(router);
        }
        let name = self.routers.name(router);
        Err(field.fault(format_args!("`{name}` is no BFR of this sub-domain")))
    }

    fn bfrs(&self, field: Field<'_>) -> Result<Vec<RouterIx>> {
        field.some()?.into_iter().map(|f| self.bfr(f)).collect()
    }

    fn action(&self, section: Section<'_>, router: RouterIx) -> Result<TeAction> {
        let (key, field) = one_of(section, ACTIONS)?;
        only_with(section, key)?;
        match key {
            "decap" if field.flag()? => Ok(TeAction::Decap),
            "decap" => Err(field.must_be("true")),
            "ecmp" => {
                let members = section.sections("ecmp", MEMBER_KEYS)?.into_iter();
                let members = members.map(|member| self.forward(member, router));
                let members = members.collect::<Result<Vec<_>>>()?;
                if members.len() < 2 {
                    return Err(field.must_be("a list of two or more adjacencies"));
                }
                let seed = section.optional("seed", |seed| seed.number(0..=u32::MAX))?;
                let seed = seed.unwrap_or(0);
                Ok(TeAction::Ecmp { seed, members })
            }
            _ => self.forward(section, router).map(TeAction::Forward),
        }
    }

    fn forward(&self, section: Section<'_>, router: RouterIx) -> Result<Forward> {
        let (key, field) = one_of(section, &["to", "routed"])?;
        only_with(section, key)?;
        let neighbor = self.bfr(field)?;
        let (from, to) = (self.routers.name(router), self.routers.name(neighbor));
        if neighbor == router {
            return Err(field.fault(format_args!("`{from}` cannot forward to itself")));
        }
        if key == "routed" {
            return Ok(Forward::Routed { neighbor });
        }
        let between = self.links.between(router, neighbor);
        let link = match (section.get("link"), &between[..]) {
            (Some(name), _) => Some(self.links.find(name)?)
                .filter(|link| between.contains(link))
                .ok_or_else(|| name.must_be(format_args!("a link between `{from}` and `{to}`")))?,
            (None, [only]) => *only,
            (None, []) => {
                return Err(field.fault(format_args!(
                    "no link joins `{from}` and `{to}`; `routed` reaches a distant router"
                )));
            }
            (None, _) => {
                return Err(field.fault(format_args!(
                    "several links join `{from}` and `{to}`; give the `name` of one as `link`"
                )));
            }
        };
        Ok(Forward::Connected {
            neighbor,
            link,
            dnc: section.optional("dnc", Field::flag)?.unwrap_or(false),
        })
    }

    fn subsets(&self, section: Section<'_>) -> Result<Vec<Subset>> {
        let mut subsets: Vec<Subset> = Vec::new();
        for section in section.sections("subset", &["si", "ingress"])? {
            let field = section.require("si")?;
            let si = Si(field.number(0..=u8::MAX)?);
            if subsets.iter().any(|other| other.si == si) {
                return Err(field.fault(format_args!("subset {si} is defined twice")));
            }
            section.require("ingress")?.some()?;
            let (mut ingresses, mut seen) = (Vec::new(), HashSet::new());
            for ingress in section.sections("ingress", &["router", "backup"])? {
                let field = ingress.require("router")?;
                let router = self.bfr(field)?;
                let backup = ingress.optional("backup", |field| match self.bfr(field)? {
                    backup if backup == router => Err(field.must_be("another router")),
                    backup => Ok(backup),
                })?;
                if !seen.insert((router, backup)) {
                    return Err(field.must_be("listed once for each of its backups"));
                }
                ingresses.push(SubsetIngress { router, backup });
            }
            subsets.push(Subset { si, ingresses });
        }
        Ok(subsets)
    }

    fn demands(&self, section: Section<'_>, sub_domain: &SubDomain) -> Result<Vec<Demand>> {
        let egresses = sub_domain.egresses();
        let (mut demands, mut names) = (Vec::new(), HashSet::new());
        for section in section.sections("flow", &["name", "from", "to", "bits"])? {
            let name = section.optional("name", Field::text)?;
            let name = name.map_or_else(|| format!("flow{}", demands.len() + 1), str::to_owned);
            if !names.insert(name.clone()) {
                return Err(section.fault(format_args!("two flows are called `{name}`")));
            }
            let from = self.bfr(section.require("from")?)?;
            let target = match one_of(section, &["to", "bits"])? {
                ("bits", field) => {
                    let bits = field.some()?.into_iter();
                    let bits = bits.map(|field| bit(field, sub_domain.mode));
                    Target::Bits(sorted(bits.collect::<Result<Vec<Bit>>>()?))
                }
                (_, field) if field.text().is_ok_and(|word| word == "all") => {
                    Target::Receivers(egresses.iter().copied().filter(|&r| r != from).collect())
                }
                (_, field) => {
                    let receivers = sorted(self.bfrs(field)?);
                    if let Some(&deaf) = receivers.iter().find(|r| !egresses.contains(r)) {
                        let name = self.routers.name(deaf);
                        return Err(field.fault(format_args!("`{name}` has no `bfr-id`")));
                    }
                    Target::Receivers(receivers)
                }
            };
            demands.push(Demand { name, from, target });
        }
        Ok(demands)
    }
}

/// Refuses the options of any other adjacency type than `action`.
fn only_with(section: Section<'_>, action: &str) -> Result<()> {
    for (option, owner) in [("link", "to"), ("dnc", "to"), ("seed", "ecmp")] {
        if let Some(field) = section.get(option).filter(|_| owner != action) {
            return Err(field.must_be(format_args!("given with `{owner}`")));
        }
    }
    Ok(())
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items.dedup();
    items
}
