//! The `[joins]` section: where and how listeners are learned.

use std::time::Duration;

use super::values::interface;
use crate::joins::Settings;
use crate::text::fields::{Field, Result};

/// Where and how listeners are learned. The TUN device always is such a place.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joins {
    /// The interfaces with hosts that send and listen.
    pub lans: Vec<String>,
    /// The timers and the limit of each querier.
    pub settings: Settings,
}

pub(super) fn read(field: Field) -> Result<Joins> {
    let section = field.section(&["lans", "query-interval-s", "limit"])?;
    let mut joins = Joins::default();
    for field in section.get("lans").map(Field::list).unwrap_or_default() {
        let name = interface(field)?;
        if joins.lans.contains(&name) {
            return Err(field.fault(format_args!("{name} is listed twice")));
        }
        joins.lans.push(name);
    }
    // Up to here, a query can state its interval exactly.
    if let Some(seconds) = section.optional("query-interval-s", |field| field.number(1..=127))? {
        joins.settings.query_interval = Duration::from_secs(seconds);
    }
    if let Some(limit) = section.optional("limit", |field| field.number(1..=500_000_u32))? {
        joins.settings.limit = limit as usize;
    }
    Ok(joins)
}
