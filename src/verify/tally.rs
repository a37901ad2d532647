//! The running totals for one failure.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_spf::Adjacency;
use bierguard_spf::model::RouterIx;

use super::{Breach, Counts, Example, Spread, StandIns};
use crate::sim::{DropCause, Outcome, Scenario};

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub counts: Counts,
    pub hit: BTreeMap<Breach, BTreeSet<RouterIx>>,
    pub faults: BTreeMap<Fault, Cases>,
    pub repairers: BTreeSet<RouterIx>,
    pub repair_links: BTreeSet<Adjacency>,
    pub waypoints: BTreeSet<RouterIx>,
    pub stretch: Spread,
    pub redundant_copies: Spread,
    pub extra_header_bytes: Spread,
    pub stand_ins: StandIns,
}

/// Orders the cases, so that the example does not depend on which thread comes first.
pub(super) type Rank = (usize, usize);

/// A breach, and for a loss its cause if that is known.
pub(super) type Fault = (Breach, Option<DropCause>);

/// The cases of one fault.
#[derive(Debug)]
pub(super) struct Cases {
    pub count: u64,
    /// The case of the lowest rank.
    pub example: Example,
    rank: Rank,
}

impl Tally {
    /// Counts the broken promises of one packet. A loop is put down to `looping` and a loss to
    /// `dropped`, if those are known.
    pub fn add(
        &mut self,
        outcome: &Outcome,
        looping: Option<RouterIx>,
        dropped: Option<DropCause>,
        rank: Rank,
        example: impl Fn() -> Example,
    ) {
        let faults = [
            ((Breach::Lost, dropped), &outcome.lost),
            ((Breach::Duplicated, None), &outcome.duplicated),
            ((Breach::Stray, None), &outcome.stray),
        ];
        for (fault, hit) in faults.into_iter().filter(|(_, hit)| !hit.is_empty()) {
            self.add_cases(fault, hit.len() as u64, hit.iter().copied(), rank, &example);
        }
        if outcome.looped {
            self.add_cases((Breach::Looped, None), 1, looping, rank, example);
        }
    }

    /// Counts cases of one fault. `example` makes the one of this rank.
    pub fn add_cases(
        &mut self,
        fault: Fault,
        count: u64,
        hit: impl IntoIterator<Item = RouterIx>,
        rank: Rank,
        example: impl Fn() -> Example,
    ) {
        *self.counts.of(fault.0) += count;
        self.hit.entry(fault.0).or_default().extend(hit);
        let cases = self.faults.entry(fault).or_insert_with(|| Cases {
            count: 0,
            example: example(),
            rank,
        });
        cases.count += count;
        if rank < cases.rank {
            (cases.example, cases.rank) = (example(), rank);
        }
    }

    /// Counts what the backup egresses did with one packet.
    pub fn add_stand_ins(&mut self, outcome: &Outcome, scenario: &Scenario) {
        let is_live = |(primary, _): &&(RouterIx, _)| !scenario.is_dead(*primary);
        self.stand_ins.for_live_primary += outcome.replaced.iter().filter(is_live).count() as u64;
        self.stand_ins.missed += outcome.not_replaced.len() as u64;
    }

    /// Records the links that one repair of one packet crossed, each once for each copy.
    pub fn add_repair(&mut self, mut crossed: Vec<Adjacency>) {
        crossed.sort_unstable();
        if let Some(busiest) = crossed.chunk_by(|a, b| a == b).map(<[_]>::len).max() {
            self.redundant_copies.add((busiest - 1) as f64);
        }
    }
}
