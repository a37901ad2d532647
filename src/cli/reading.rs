//! A database as frames fill it, and what users should know of those frames.

use std::collections::BTreeSet;

use anyhow::anyhow;
use bierguard::input::capture::Frame;
use bierguard::input::{Census, Inventory};
use bierguard::lsdb::{Igp, LowerError, Lowered, Lsdb, Rule};

use super::files::warn_of_frame;
use super::output::{list, warn};

/// How many of each kind of missing thing are named.
const NAMED: usize = 5;

pub struct Reading {
    pub lsdb: Lsdb,
    pub inventory: Inventory,
    census: Census,
}

impl Reading {
    pub fn new(lsdb: Lsdb) -> Self {
        Self {
            lsdb,
            inventory: Inventory::default(),
            census: Census::default(),
        }
    }

    /// Takes a frame of a file. True if the network may have changed, which a refresh cannot do.
    pub fn take(&mut self, file: &str, frame: &Frame) -> bool {
        self.census.count(frame);
        let is_refresh = self.inventory.note(frame);
        let changed = frame.offer_to(&mut self.lsdb).unwrap_or_else(|error| {
            warn_of_frame(file, frame, error);
            // The LSAs before the fault count.
            true
        });
        changed && !is_refresh
    }

    /// Adds to the outcome of lowering, as an error or as warnings, what the frames lacked.
    pub fn finish(
        &self,
        lowered: Result<Lowered, LowerError>,
        igp: Option<Igp>,
        instance: Option<u16>,
    ) -> anyhow::Result<Lowered> {
        let lowered = lowered.map_err(|error| match error {
            LowerError::Empty(_) => anyhow!(
                "the input holds {}, but {error}; `bierguard decode` shows each frame",
                self.census
            ),
            _ => error.into(),
        })?;
        self.census.warnings().for_each(warn);
        let gaps = gaps(&lowered, &self.inventory.missing(igp, instance));
        if !gaps.is_empty() {
            warn(format_args!(
                "the database is incomplete: it lacks {}",
                gaps.join("; ")
            ));
        }
        Ok(lowered)
    }
}

fn gaps(lowered: &Lowered, listed: &[String]) -> Vec<String> {
    let kinds = [
        (Rule::MissingRouter, "a usable LSP or Router-LSA of"),
        (Rule::MissingFragment, "LSP fragment 0 of"),
        (
            Rule::MissingLan,
            "the pseudonode LSP or Network-LSA of a LAN at",
        ),
    ];
    let mut gaps = Vec::new();
    for (rule, what) in kinds {
        let findings = lowered
            .findings
            .iter()
            .filter(|finding| finding.rule == rule);
        let routers = BTreeSet::from_iter(findings.map(|finding| &finding.router));
        if !routers.is_empty() {
            gaps.push(format!("{what} {}", list(routers.iter(), NAMED)));
        }
    }
    if !listed.is_empty() {
        gaps.push(format!(
            "{}, which its routers list",
            list(listed.iter(), NAMED)
        ));
    }
    gaps
}
