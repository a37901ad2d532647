//! What a run showed, for people and as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use bierguard::sim::{Failure, Outcome};
use bierguard::spf::model::RouterIx;
use bierguard::verdict::{Judgement, Verdict};
use serde::Serialize;

use super::experiment::{Experiment, Record};
use super::timing::Timing;
use crate::cli::output::{list, safe};
use crate::cli::table::Table;
use crate::cli::verdict;

#[derive(Serialize)]
pub struct Report<'a> {
    sent: usize,
    /// Each receiver, and any other router that delivered.
    receivers: BTreeMap<&'a str, Receiver<'a>>,
    failed: Vec<String>,
    rate: u32,
    interval_ms: u64,
    multiplier: u8,
    false_failures: u64,
    lost: Vec<&'a str>,
    duplicated: Vec<&'a str>,
    stray: Vec<&'a str>,
    looped: bool,
    unreachable: Vec<&'a str>,
    kept: bool,
    #[serde(flatten)]
    judgement: &'a Judgement,
}

#[derive(Serialize)]
struct Receiver<'a> {
    received: usize,
    duplicates: usize,
    outage_ms: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stands_in_for: Vec<&'a str>,
    #[serde(skip)]
    is_dead: bool,
}

impl<'a> Report<'a> {
    pub fn new(
        experiment: &Experiment<'a>,
        timing: Timing,
        record: &Record,
        outcome: &Outcome,
        judgement: &'a Judgement,
    ) -> Self {
        let Experiment {
            simulation,
            flow,
            failures,
            ..
        } = *experiment;
        let network = simulation.network();
        let names =
            |routers: &BTreeSet<RouterIx>| routers.iter().map(|&r| network.name(r)).collect();
        let receiver = |router: RouterIx| {
            let pairs = outcome
                .replaced
                .iter()
                .filter(|&&(_, backup)| backup == router);
            let primaries: BTreeSet<_> = pairs.map(|&(primary, _)| primary).collect();
            // A backup egress has an outage only while neither it nor its primary delivers.
            let serving: Vec<_> = primaries.iter().copied().chain([router]).collect();
            let serving = if flow.receivers.contains(&router) {
                &[router][..]
            } else {
                &serving
            };
            let copies = record.copies[router.index()]
                .iter()
                .filter(|&&count| count > 0);
            let receiver = Receiver {
                received: copies.clone().count(),
                duplicates: copies.map(|&count| usize::from(count - 1)).sum(),
                outage_ms: (record.longest_gap(serving).as_secs_f64() * 1e4).round() / 10.0,
                stands_in_for: names(&primaries),
                is_dead: failures.contains(&Failure::Router(router)),
            };
            (network.name(router), receiver)
        };
        let matters = |router: &RouterIx| {
            flow.receivers.contains(router)
                || outcome.lost.contains(router)
                || !record.copies[router.index()].is_empty()
        };
        let underlay = simulation.domain().underlay();
        Self {
            sent: record.times.len(),
            receivers: network.router_ixs().filter(matters).map(receiver).collect(),
            failed: failures
                .iter()
                .map(|failure| failure.name(underlay))
                .collect(),
            rate: timing.rate,
            interval_ms: timing.interval.as_millis() as u64,
            multiplier: timing.multiplier,
            false_failures: record.false_failures,
            lost: names(&outcome.lost),
            duplicated: names(&outcome.duplicated),
            stray: names(&outcome.stray),
            looped: outcome.looped,
            unreachable: names(&outcome.unreachable),
            kept: judgement.verdict == Verdict::Kept,
            judgement,
        }
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "Sent {} packets", self.sent)?;
        match self.failed.is_empty() {
            true => writeln!(out, ", with no failure.")?,
            false => writeln!(
                out,
                "; {} failed half way.",
                safe(&self.failed.join(" and "))
            )?,
        }
        let mut table = Table::new(["Receiver", "Received", "Duplicates", "Outage", "Remark"]);
        for (name, receiver) in &self.receivers {
            let outage = format!("{:.1} ms", receiver.outage_ms);
            let remark = String::new();
            let (outage, remark) = match &receiver.stands_in_for[..] {
                _ if receiver.is_dead => ("-".into(), "dead".into()),
                _ if self.unreachable.contains(name) => ("-".into(), "no path left".into()),
                [] => (outage, remark),
                primaries => (outage, format!("in place of {}", primaries.join(", "))),
            };
            let counts = [receiver.received, receiver.duplicates].map(|count| count.to_string());
            table.row([*name, &counts[0], &counts[1], &outage, &remark]);
        }
        write!(out, "{table}")?;
        if self.false_failures > 0 {
            writeln!(
                out,
                "The machine was busy: BFD also lost a live neighbour for a moment."
            )?;
        }
        let beyond = if self.failed.is_empty() {
            ""
        } else {
            " outside the outage"
        };
        let faults = [
            ("LOST", &self.lost),
            ("DUPLICATED", &self.duplicated),
            ("STRAY", &self.stray),
        ];
        for (what, routers) in faults.iter().filter(|(_, routers)| !routers.is_empty()) {
            writeln!(out, "{what}{beyond}: {}", safe(&list(routers.iter(), 20)))?;
        }
        if self.looped {
            writeln!(out, "LOOPED: copies went round until their TTL ran out")?;
        }
        let kept = format!("each packet{beyond} arrived exactly once wherever it had a path");
        let lines = verdict::lines(self.judgement, &kept);
        lines
            .iter()
            .try_for_each(|line| writeln!(out, "{}", safe(line)))
    }
}
