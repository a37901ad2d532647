//! `[[router]]`: names, identifiers, prefixes and segment routing.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bierguard_codecs::Label;
use bierguard_spf::model::{
    Advert, Area, LabelRange, Member, PrefixSid, Repairing, Router, RouterIx,
};
use ipnet::IpNet;

use super::labels::{LabelSpaces, label};
use crate::names::{composed, host_prefix, nearest};
use crate::text::fields::{Field, Result, Section};

const KEYS: &[&str] = &[
    "name",
    "bfr-id",
    "prefix",
    "prefix-cost",
    "backup-egress",
    "bier",
    "system-id",
    "router-id",
    "overload",
    "bsl",
    "encapsulation",
    "label",
    "srgb",
    "sid",
    "penultimate-pop",
    "explicit-null",
    "position",
    "repairs",
    "max-labels",
    "derive-labels",
    "companion",
    "companion-labels",
    "udp-tunnels",
];

/// What the `bier` key says of a router.
#[derive(PartialEq, Eq)]
pub(super) enum Role {
    Bfr,
    /// A BFR only of the extra sub-domains that list it.
    Extra,
    Underlay,
}

/// The routers of the file, in its order.
pub(super) struct Routers<'a> {
    pub sections: Vec<Section<'a>>,
    names: Vec<&'a str>,
    by_name: HashMap<Cow<'a, str>, RouterIx>,
}

impl<'a> Routers<'a> {
    pub fn read(top: Section<'a>) -> Result<Self> {
        let sections = top.sections("router", KEYS)?;
        if sections.is_empty() {
            return Err(top.fault("the topology has no `[[router]]`"));
        }
        let (mut names, mut by_name) = (Vec::new(), HashMap::new());
        for section in &sections {
            let field = section.require("name")?;
            let name = field.text()?;
            if by_name
                .insert(composed(name), RouterIx::new(names.len()))
                .is_some()
            {
                return Err(field.fault(format_args!("two routers are called `{name}`")));
            }
            names.push(name);
        }
        Ok(Self {
            sections,
            names,
            by_name,
        })
    }

    pub fn name(&self, router: RouterIx) -> &'a str {
        self.names[router.index()]
    }

    pub fn role(&self, router: RouterIx) -> Result<Role> {
        let Some(field) = self.sections[router.index()].get("bier") else {
            return Ok(Role::Bfr);
        };
        match (field.flag(), field.text()) {
            (Ok(true), _) => Ok(Role::Bfr),
            (Ok(false), _) => Ok(Role::Underlay),
            (_, Ok("extra")) => Ok(Role::Extra),
            _ => Err(field.must_be("true or false, or \"extra\"")),
        }
    }

    /// Whether it is in the first sub-domain.
    pub fn is_bfr(&self, router: RouterIx) -> Result<bool> {
        Ok(self.role(router)? == Role::Bfr)
    }

    /// The router that a field names.
    pub fn find(&self, field: Field<'_>) -> Result<RouterIx> {
        let name = field.text()?;
        self.by_name.get(&*composed(name)).copied().ok_or_else(|| {
            let nearest = nearest(name, self.names.iter().copied(), 1).concat();
            field.fault(format_args!(
                "unknown router `{name}`; the nearest name is `{nearest}`"
            ))
        })
    }

    pub fn lower(
        &self,
        top: Section<'a>,
        area: &mut Area,
        labels: &mut LabelSpaces,
    ) -> Result<Vec<Router>> {
        let prefixes = self.prefixes()?;
        let system_ids = fill(self.distinct("system-id", system_id)?, u64::from);
        let router_ids = self.distinct("router-id", router_id)?;
        let sids = self.distinct("sid", |field| field.number(0..=Label::MAX.0))?;
        let sids = fill(sids, |n| n);

        let mut routers = Vec::new();
        for (index, section) in self.sections.iter().enumerate() {
            let ix = RouterIx::new(index);
            let [.., a, b, c, d, e, f] = system_ids[index].to_be_bytes();
            let id = format!("{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{f:02x}");
            let mut router = Router::new(self.name(ix), id);
            router.prefix = Some(prefixes[index]);
            router.aliases = router_ids[index].iter().map(Ipv4Addr::to_string).collect();
            router.position = section.optional("position", |field| {
                let [x, y] = field.pair("numbers, east and north")?;
                Ok([x.real()?, y.real()?])
            })?;

            read_capabilities(&mut router, *section, top)?;

            if let Some(field) = section.get("srgb").or(top.get("srgb")) {
                router.srgb.push(srgb(field, ix, labels)?);
                let penultimate_pop = section.optional("penultimate-pop", Field::flag)?;
                if let Some(field) = section.get("explicit-null")
                    && field.flag()?
                {
                    if penultimate_pop == Some(true) {
                        return Err(field.must_be("false where `penultimate-pop` is true"));
                    }
                    router.explicit_null = Some(explicit_null(prefixes[index]));
                }
                router.prefix_sid = Some(PrefixSid {
                    index: sids[index],
                    penultimate_pop: penultimate_pop.unwrap_or(router.explicit_null.is_none()),
                });
                if sids[index] >= router.srgb[0].len {
                    return Err(section.get("sid").unwrap_or(field).fault(format_args!(
                        "SID {} of `{}` lies outside its `srgb`",
                        sids[index], router.name
                    )));
                }
            } else if let Some(field) = ["sid", "penultimate-pop", "explicit-null"]
                .into_iter()
                .find_map(|key| section.get(key))
            {
                return Err(field.must_be("given with an `srgb`, here or at the top"));
            }

            let mut member = Member::new(ix);
            member.transit = section.optional("overload", Field::flag)? != Some(true);
            area.members.push(member);
            let cost = section.optional("prefix-cost", |field| field.number(0..=u32::MAX))?;
            area.adverts.push(Advert::own(ix, cost.unwrap_or(0).into()));
            routers.push(router);
        }
        Ok(routers)
    }

    /// Missing prefixes take the family of those given: a sub-domain has one (RFC 8279 section 2).
    fn prefixes(&self) -> Result<Vec<IpNet>> {
        let given = self.distinct("prefix", |field| {
            host_prefix(field.text()?)
                .ok_or_else(|| field.must_be("a host prefix, like 10.0.0.1/32 or 2001:db8::1/128"))
        })?;
        let ipv6 = matches!(given.iter().flatten().next(), Some(IpNet::V6(_)));
        Ok(fill(given, |n| {
            IpNet::from(if ipv6 {
                IpAddr::V6(Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(n)))
            } else {
                IpAddr::V4(Ipv4Addr::from_bits(0x0a00_0000 + n))
            })
        }))
    }

    /// Each router's value for a key that no two routers may share.
    fn distinct<T: Copy + Eq + Hash>(
        &self,
        key: &'static str,
        read: impl Fn(Field<'a>) -> Result<T>,
    ) -> Result<Vec<Option<T>>> {
        let mut holders = HashMap::new();
        let routers = self.sections.iter().zip(&self.names);
        routers
            .map(|(section, name)| {
                section.optional(key, |field| {
                    let value = read(field)?;
                    match holders.insert(value, name) {
                        None => Ok(value),
                        Some(other) => {
                            Err(field.fault(format_args!("`{other}` has the same `{key}`")))
                        }
                    }
                })
            })
            .collect()
    }
}

/// Fills each gap with `nth(position)`, counted from 1, or with a spare value if that is taken.
pub(crate) fn fill<T: Copy + Eq + Hash>(given: Vec<Option<T>>, nth: impl Fn(u32) -> T) -> Vec<T> {
    let taken: HashSet<T> = given.iter().flatten().copied().collect();
    let mut spare = given.len() as u32;
    let value = |(given, position): (Option<T>, u32)| {
        given.unwrap_or_else(|| {
            let mut value = nth(position);
            while taken.contains(&value) {
                spare += 1;
                value = nth(spare);
            }
            value
        })
    };
    given.into_iter().zip(1..).map(value).collect()
}

/// RFC 3032 section 2.1.
fn explicit_null(prefix: IpNet) -> Label {
    match prefix {
        IpNet::V4(_) => Label(0),
        IpNet::V6(_) => Label(2),
    }
}

fn read_capabilities(router: &mut Router, own: Section<'_>, top: Section<'_>) -> Result<()> {
    // The router's own keys come last, and so override the top level's.
    for section in [top, own] {
        if let Some(field) = section.get("repairs") {
            router.repairing = match (field.flag(), field.text()) {
                (Ok(true), _) => Repairing::Yes,
                (Ok(false), _) => Repairing::No,
                (_, Ok("assumed")) => Repairing::Assumed,
                _ => return Err(field.must_be("true or false, or \"assumed\"")),
            };
        }
        if let Some(field) = section.get("derive-labels") {
            router.advertised_labels_only = !field.flag()?;
        }
        if let Some(field) = section.get("udp-tunnels") {
            router.udp_tunnels = field.flag()?;
        }
        if let Some(field) = section.get("max-labels") {
            router.max_labels = Some(field.number(0..=u8::MAX)?);
        }
    }
    router.has_companion = own.optional("companion", Field::flag)? == Some(true);
    router.has_companion_labels = own.optional("companion-labels", Field::flag)? == Some(true);
    Ok(())
}

fn system_id(field: Field<'_>) -> Result<u64> {
    let groups: Vec<_> = field.text()?.split('.').collect();
    let is_group = |g: &&str| g.len() == 4 && g.bytes().all(|b| b.is_ascii_hexdigit());
    u64::from_str_radix(&groups.concat(), 16)
        .ok()
        .filter(|_| groups.len() == 3 && groups.iter().all(is_group))
        .ok_or_else(|| field.must_be("written like 0000.0000.0001"))
}

fn router_id(field: Field<'_>) -> Result<Ipv4Addr> {
    let id = field.text()?.parse::<Ipv4Addr>().ok();
    id.filter(|id| !id.is_unspecified())
        .ok_or_else(|| field.must_be("written like 10.0.0.1, and not all zero"))
}

fn srgb(field: Field<'_>, router: RouterIx, labels: &mut LabelSpaces) -> Result<LabelRange> {
    let [first, last] = field.pair("labels, the first and the last")?;
    let len = (label(last)?.0.checked_sub(label(first)?.0))
        .ok_or_else(|| field.must_be("the lower label, then the higher"))?
        + 1;
    let first = labels.claim(router, first, len)?;
    Ok(LabelRange { first, len })
}
