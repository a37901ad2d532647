//! The running totals for one failure.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_spf::Adjacency;
use bierguard_spf::model::RouterIx;

use super::{Breach, Counts, Example, Spread, StandIns};
use crate::sim::{Outcome, Scenario};

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub counts: Counts,
    pub hit: BTreeMap<Breach, BTreeSet<RouterIx>>,
    /// For each breach, the case of the lowest rank.
    pub examples: BTreeMap<Breach, (Rank, Example)>,
    pub repairers: BTreeSet<RouterIx>,
    pub repair_links: BTreeSet<Adjacency>,
    pub stretch: Spread,
    pub redundant_copies: Spread,
    pub extra_header_bytes: Spread,
    pub stand_ins: StandIns,
}

/// Orders the cases, so that the example does not depend on which thread comes first.
pub(super) type Rank = (usize, usize);

impl Tally {
    /// Counts the broken promises of one packet. A loop is put down to `looping`, if that is known.
    pub fn add(
        &mut self,
        outcome: &Outcome,
        looping: Option<RouterIx>,
        rank: Rank,
        example: impl Fn() -> Example,
    ) {
        let looping = BTreeSet::from_iter(looping);
        let breaches = [
            (Breach::Lost, &outcome.lost),
            (Breach::Duplicated, &outcome.duplicated),
            (Breach::Stray, &outcome.stray),
        ];
        let breaches = breaches
            .into_iter()
            .filter(|(_, routers)| !routers.is_empty())
            .chain(outcome.looped.then_some((Breach::Looped, &looping)));
        for (breach, routers) in breaches {
            *self.counts.of(breach) += routers.len().max(1) as u64;
            self.hit.entry(breach).or_default().extend(routers);
            if self
                .examples
                .get(&breach)
                .is_none_or(|(best, _)| rank < *best)
            {
                self.examples.insert(breach, (rank, example()));
            }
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
