//! The BIER keys: of the top level and `[[router]]`, and of each `[[extra-sub-domain]]`.

use std::collections::{BTreeMap, HashMap};

use bierguard_codecs::{Bit, Bsl, Label, Si, SubDomainId};
use bierguard_spf::model::{Bfr, Encapsulation, EncapsulationKind, Mode, RouterIx, SubDomain};

use super::labels::LabelSpaces;
use super::links::Links;
use super::routers::{Role, Routers};
use super::te;
use crate::text::fields::{Field, Result, Section};

const EXTRA_KEYS: &[&str] = &[
    "id",
    "mode",
    "bsl",
    "encapsulation",
    "router",
    "adjacency",
    "subset",
    "max-stretch",
    "flow",
];
const BFR_KEYS: &[&str] = &["bfr-id", "backup-egress", "bsl", "encapsulation", "label"];

/// The routers of one sub-domain, each with the table that describes its part.
type Members<'a> = BTreeMap<RouterIx, Section<'a>>;

/// The two 20-bit spaces of a router, which may overlap each other.
struct Spaces<'a> {
    mpls: &'a mut LabelSpaces,
    non_mpls: LabelSpaces,
}

/// Stands for an MPLS label until every explicit one is known. It is reserved, so no file gives it.
pub(super) const TO_DERIVE: Label = Label(0);

pub(super) fn mode(top: Section<'_>) -> Result<Mode> {
    let modes = [("bier", Mode::Bier), ("te", Mode::Te)];
    let mode = top.optional("mode", |field| field.choice(&modes))?;
    Ok(mode.unwrap_or_default())
}

pub(super) fn bit(field: Field<'_>, mode: Mode) -> Result<Bit> {
    let highest = match mode {
        Mode::Bier => u16::MAX.into(),
        Mode::Te => Bit::MAX_TE.0,
    };
    field.number(1..=highest).map(Bit)
}

pub(super) fn read<'a>(
    top: Section<'a>,
    routers: &Routers<'a>,
    links: &Links,
    labels: &mut LabelSpaces,
) -> Result<Vec<SubDomain>> {
    let mut spaces = Spaces {
        mpls: labels,
        non_mpls: LabelSpaces::new(routers.sections.len()),
    };
    let id = top.optional("sub-domain", |field| field.number(0..=u8::MAX))?;
    let mut first = SubDomain::new(SubDomainId(id.unwrap_or(0)), mode(top)?);
    let everyone = bfrs_of_the_file(routers)?;
    first.bfrs = bfrs(&everyone, first.mode, routers)?;
    first.adjacencies.clone_from(&links.adjacencies);
    te::read(&mut first, top, routers, links)?;
    encapsulate(&mut first, top, &everyone, &mut spaces)?;

    let mut all = vec![first];
    for section in top.sections("extra-sub-domain", EXTRA_KEYS)? {
        let field = section.require("id")?;
        let id = SubDomainId(field.number(0..=u8::MAX)?);
        if all.iter().any(|other| other.id == id) {
            return Err(field.fault(format_args!("sub-domain {id} is defined twice")));
        }
        let members = listed_members(section, routers)?;
        let mut extra = SubDomain::new(id, mode(section)?);
        extra.bfrs = bfrs(&members, extra.mode, routers)?;
        te::read(&mut extra, section, routers, links)?;
        encapsulate(&mut extra, section, &members, &mut spaces)?;
        all.push(extra);
    }
    all.retain(|sub_domain| !sub_domain.bfrs.is_empty());
    all.sort_by_key(|sub_domain| sub_domain.id);
    derive_labels(&mut all, routers, labels)?;
    Ok(all)
}

fn bfrs_of_the_file<'a>(routers: &Routers<'a>) -> Result<Members<'a>> {
    let mut members = Members::new();
    for (index, &section) in routers.sections.iter().enumerate() {
        if routers.is_bfr(RouterIx::new(index))? {
            members.insert(RouterIx::new(index), section);
        } else if let Some(field) = BFR_KEYS.iter().find_map(|key| section.get(key)) {
            return Err(field.must_be("left out where `bier = false` or `\"extra\"`"));
        }
    }
    Ok(members)
}

fn listed_members<'a>(extra: Section<'a>, routers: &Routers<'a>) -> Result<Members<'a>> {
    let mut members = Members::new();
    for section in extra.sections("router", &[&["name"], BFR_KEYS].concat())? {
        let field = section.require("name")?;
        let router = routers.find(field)?;
        let name = routers.name(router);
        if routers.role(router)? == Role::Underlay {
            return Err(field.fault(format_args!("`{name}` has `bier = false`")));
        }
        if members.insert(router, section).is_some() {
            return Err(field.fault(format_args!("`{name}` is in this sub-domain twice")));
        }
    }
    Ok(members)
}

fn bfrs(members: &Members<'_>, mode: Mode, routers: &Routers<'_>) -> Result<Vec<Bfr>> {
    let mut holders: HashMap<Bit, Vec<&str>> = HashMap::new();
    let mut bfrs = Vec::new();
    for (&router, section) in members {
        let bfr_id = section.optional("bfr-id", |field| {
            let id = bit(field, mode)?;
            let holders = holders.entry(id).or_default();
            // In BIER-TE, leaves may share a bit (RFC 9262 section 5.1.3).
            if let (Mode::Bier, [other]) = (mode, &holders[..]) {
                return Err(field.fault(format_args!("`{other}` has BFR-id {id} too")));
            }
            holders.push(routers.name(router));
            Ok(id)
        })?;
        bfrs.push(Bfr::new(router, bfr_id, Vec::new()));
    }
    for (bfr, section) in bfrs.iter_mut().zip(members.values()) {
        bfr.backup_egress = section.optional("backup-egress", |field| {
            let backup = routers.find(field)?;
            if bfr.bfr_id.is_none() {
                return Err(field.must_be("on a router that has a `bfr-id`"));
            }
            let backup = members.get(&backup).filter(|_| backup != bfr.router);
            let id = backup.and_then(|section| section.get("bfr-id"));
            let id = id.ok_or_else(|| field.must_be("another router that has a `bfr-id`"))?;
            match bit(id, mode)? {
                id if holders[&id].len() == 1 => Ok(id),
                _ => Err(field.must_be("a router that shares its `bfr-id` with no other")),
            }
        })?;
    }
    Ok(bfrs)
}

/// Gives every BFR a range for each of its BSLs that covers every set in use.
fn encapsulate(
    sub_domain: &mut SubDomain,
    defaults: Section<'_>,
    members: &Members<'_>,
    spaces: &mut Spaces<'_>,
) -> Result<()> {
    let highest = sub_domain.highest_bit();
    let default_kind = defaults
        .optional("encapsulation", kind)?
        .unwrap_or_default();
    let default_sets = defaults.optional("bsl", |field| sets(field, highest))?;
    let default_sets = match default_sets {
        Some(sets) => sets,
        None => vec![set(Bsl::default(), highest).map_err(|error| defaults.fault(error))?],
    };

    for (bfr, section) in sub_domain.bfrs.iter_mut().zip(members.values()) {
        let kind = section.optional("encapsulation", kind)?;
        let kind = kind.unwrap_or(default_kind);
        let own_sets = section.optional("bsl", |field| sets(field, highest))?;
        let sets = own_sets.as_ref().unwrap_or(&default_sets);
        let given = section.optional("label", |field| match field.list() {
            labels if labels.len() == sets.len() => Ok(labels),
            _ => Err(field.must_be("one label for each BSL of the router")),
        })?;
        for (index, &(bsl, max_si)) in sets.iter().enumerate() {
            let len = u32::from(max_si.0) + 1;
            let first = match (given.as_ref().map(|given| given[index]), kind) {
                (Some(field), EncapsulationKind::Mpls) => {
                    spaces.mpls.claim(bfr.router, field, len)?
                }
                (Some(field), EncapsulationKind::NonMpls) => {
                    spaces.non_mpls.claim(bfr.router, field, len)?
                }
                (None, EncapsulationKind::Mpls) => TO_DERIVE,
                // draft-ietf-bier-non-mpls-bift-encoding-04 section 5.
                (None, EncapsulationKind::NonMpls) => {
                    Label(u32::from(bsl.code()) << 16 | u32::from(sub_domain.id.0) << 8)
                }
            };
            bfr.encapsulations.push(Encapsulation {
                kind,
                bsl,
                first,
                max_si,
            });
        }
    }
    Ok(())
}

fn kind(field: Field<'_>) -> Result<EncapsulationKind> {
    field.choice(&[
        ("mpls", EncapsulationKind::Mpls),
        ("non-mpls", EncapsulationKind::NonMpls),
    ])
}

/// Each BSL that the field lists, with the set in which bit `highest` lies.
fn sets(field: Field<'_>, highest: Bit) -> Result<Vec<(Bsl, Si)>> {
    let mut sets: Vec<(Bsl, Si)> = Vec::new();
    for field in field.list() {
        let bsl = Bsl::try_from(field.number(64..=4096)?).map_err(|error| field.fault(error))?;
        if sets.iter().any(|&(other, _)| other == bsl) {
            return Err(field.fault(format_args!("BSL {bsl} is listed twice")));
        }
        sets.push(set(bsl, highest).map_err(|error| field.fault(error))?);
    }
    if sets.is_empty() {
        return Err(field.must_be("one length or a list of lengths"));
    }
    Ok(sets)
}

fn set(bsl: Bsl, highest: Bit) -> std::result::Result<(Bsl, Si), String> {
    let set = highest.locate(bsl).map(|(si, _)| (bsl, si));
    set.ok_or_else(|| format!("at BSL {bsl}, bit {highest} lies past SI 255"))
}

fn derive_labels(
    sub_domains: &mut [SubDomain],
    routers: &Routers<'_>,
    labels: &mut LabelSpaces,
) -> Result<()> {
    let len = |encapsulation: &Encapsulation| u32::from(encapsulation.max_si.0) + 1;
    let mut needed = vec![0; routers.sections.len()];
    for bfr in sub_domains.iter().flat_map(|sub_domain| &sub_domain.bfrs) {
        needed[bfr.router.index()] += bfr.encapsulations.iter().map(len).sum::<u32>();
    }
    let stride = needed.into_iter().fold(1, u32::max).next_multiple_of(100);
    for bfr in sub_domains.iter_mut().flat_map(|sd| &mut sd.bfrs) {
        for encapsulation in &mut bfr.encapsulations {
            if encapsulation.first == TO_DERIVE {
                let first = labels.derive(bfr.router, len(encapsulation), stride);
                encapsulation.first = first.ok_or_else(|| {
                    routers.sections[bfr.router.index()]
                        .fault("no room is left to derive this router's labels; give `label`")
                })?;
            }
        }
    }
    Ok(())
}
