//! The `[protection]` section: how backups are computed, and what the routers can do.

use bierguard_spf::Protection;

use super::values::{enum_value, forbid, strings};
use crate::text::fields::{Field, Result};

const KEYS: &[&str] = &[
    "strategy",
    "protect",
    "lfa",
    "procedure",
    "share-copies",
    "separate-copies",
    "repairing",
    "plain",
    "max-labels",
];

/// What the routers can do, where the network does not show it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// Which of the other routers repair.
    pub repairing: Repairers,
    /// This router repairs nothing, and stands in for another vendor's.
    pub plain: bool,
    /// The most labels that a router can impose, if it advertises no MSD.
    pub max_labels: Option<u8>,
    /// Where `repairing` stands in the file.
    pub line: usize,
}

/// The routers that run bierguard.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Repairers {
    /// Those that the network shows to.
    #[default]
    Shown,
    /// Every router.
    All,
    /// These routers.
    Named(Vec<String>),
}

pub(super) fn read(field: Field, text: &str, is_live: bool) -> Result<(Protection, Capabilities)> {
    let section = field.section(KEYS)?;
    if is_live {
        // The companion tells the other routers that this one repairs.
        forbid(section, &["plain"], "with `[igp]`")?;
    }
    let mut protection = Protection::default();
    protection.strategy = enum_value(section, "strategy")?;
    protection.level = enum_value(section, "protect")?;
    protection.lfa = enum_value(section, "lfa")?;
    protection.procedure = enum_value(section, "procedure")?;
    protection.share_copies = section.optional("share-copies", Field::flag)? == Some(true);
    protection.separate_copies = section.optional("separate-copies", Field::flag)? == Some(true);
    let repairing = section.optional("repairing", |field| match field.text() {
        Ok("all") => Ok(Repairers::All),
        Ok("none") => Ok(Repairers::Named(Vec::new())),
        _ => strings(field).map(Repairers::Named),
    })?;
    let line_of = |field: Field| field.fault("").in_text(text).line;
    let capabilities = Capabilities {
        repairing: repairing.unwrap_or_default(),
        plain: section.optional("plain", Field::flag)? == Some(true),
        max_labels: section.optional("max-labels", |field| field.number(0..=u8::MAX))?,
        line: section.get("repairing").map_or(0, line_of),
    };
    Ok((protection, capabilities))
}
