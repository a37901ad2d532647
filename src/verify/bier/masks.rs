//! Sending one router a packet with all bits of a set.
//!
//! One row at a time cannot show an F-BM or BF-BM that takes along a bit of another row. The same
//! packet shows how many copies a repair puts on one link.

use std::collections::BTreeSet;

use bierguard_codecs::BitString;
use bierguard_codecs::bier::Header;
use bierguard_spf::Adjacency;
use bierguard_spf::model::Target;

use super::answers::Answers;
use super::probe::{End, LinkCopy, Prober, link_copies};
use crate::forward::{Copies, Neighbor, Outgoing};
use crate::sim::Footprint;
use crate::verify::{Example, ScenarioIx};

impl Prober<'_> {
    /// Sends `bits` with no failure, and under each that some row meets.
    pub fn check_masks(&mut self, bits: &BitString, answers: &Answers) {
        if answers.rows().is_empty() {
            return;
        }
        let (mut intact, mut copies) = (Copies::default(), Copies::default());
        self.send_all(ScenarioIx::NONE, bits, &mut intact);
        self.check_copies(ScenarioIx::NONE, bits, answers, &intact, |_, _| false);

        // A router may have hundreds of neighbours, and a failure changes the copies for few.
        let forwarder = self.run.simulation.forwarder(self.router);
        let mut untunnelled = vec![&[][..]; forwarder.neighbor_ixs().len()];
        for (copy, wire) in intact.sent() {
            if copy.udp.is_none() && wire.len() == Header::LEN + bits.octets().len() {
                untunnelled[copy.port.index()] = wire;
            }
        }
        let is_checked = |copy: Outgoing, wire: &[u8]| {
            copy.repairs.is_none() && copy.udp.is_none() && untunnelled[copy.port.index()] == wire
        };
        let failing = answers.rows().iter().flat_map(|row| &row.failing);
        for scenario in BTreeSet::from_iter(failing.map(|&(scenario, _)| scenario)) {
            self.send_all(scenario, bits, &mut copies);
            self.check_copies(scenario, bits, answers, &copies, is_checked);
        }
    }

    fn send_all(&self, scenario: ScenarioIx, bits: &BitString, copies: &mut Copies) {
        let simulation = self.run.simulation;
        let state = self.run.state(self.router, scenario);
        copies.clear();
        let forwarder = simulation.forwarder(self.router);
        forwarder.originate(&self.packet(bits), state, copies);
    }

    /// Each bit of a copy must go where it would go alone.
    fn check_copies(
        &mut self,
        scenario: ScenarioIx,
        bits: &BitString,
        answers: &Answers,
        copies: &Copies,
        is_checked: impl Fn(Outgoing, &[u8]) -> bool,
    ) {
        let run = self.run;
        let forwarder = run.simulation.forwarder(self.router);
        let is_substituted = !copies.substituted().is_empty();
        let (mut is_consistent, mut crossed, mut repairs) = (true, Vec::new(), Vec::new());
        let changed = copies
            .sent()
            .filter(|&(copy, wire)| !is_checked(copy, wire));
        let mut of_repairs = Footprint::default();
        for first in link_copies(run, forwarder, changed, None) {
            let carried = &first.wire[first.wire.len() - bits.octets().len()..];
            let carried = BitString::from_octets(carried);
            let mut own = Vec::new();
            let note = |copy: &LinkCopy| {
                own.push(copy.adjacency);
                if copy.is_repair {
                    repairs.push((copy.adjacency, copy.wire.len()));
                    copy.add_to(&mut of_repairs, run);
                }
            };
            self.follow(scenario, vec![first], note, |end| {
                let next = match end {
                    End::Arrived(next, _) => Some(next),
                    End::Dropped(_) | End::Irregular => None,
                };
                let mut rows = carried.offsets().filter_map(|offset| answers.row(offset));
                is_consistent &= is_substituted
                    || rows.all(|row| row.intact.allows(next) || row.under(scenario).allows(next));
            });
            own.sort_unstable();
            own.dedup();
            crossed.extend(own);
        }
        if !repairs.is_empty() || is_substituted {
            let unchanged = copies.sent().filter(|&(copy, wire)| is_checked(copy, wire));
            for (copy, _) in unchanged {
                if let Neighbor::Direct(adjacency) = forwarder.neighbor(copy.port) {
                    crossed.push(adjacency);
                }
            }
            self.measure(scenario, &repairs, crossed);
            run.tally(scenario).waypoints.extend(of_repairs.waypoints);
        }
        if !is_consistent {
            self.trace_all(scenario, bits);
        }
    }

    /// `repairs` has the link and length of each copy from the repair on. `crossed` has the links of
    /// all copies.
    fn measure(
        &self,
        scenario: ScenarioIx,
        repairs: &[(Adjacency, usize)],
        crossed: Vec<Adjacency>,
    ) {
        let bare_len = Header::LEN + self.run.simulation.domain().bsl().octets();
        let repairer = repairs.first().map_or(self.router, |(hop, _)| hop.from);
        let mut tally = self.run.tally(scenario);
        tally.repairers.insert(repairer);
        for &(hop, len) in repairs {
            tally.repair_links.insert(hop);
            if hop.from == repairer {
                tally.extra_header_bytes.add((len - bare_len) as f64);
            }
        }
        tally.add_repair(crossed);
    }

    /// Counts what a wrong mask does to the whole packet.
    fn trace_all(&self, scenario: ScenarioIx, bits: &BitString) {
        let (simulation, failed) = (self.run.simulation, self.run.scenario(scenario));
        let target = Target::Bits(bits.bits(self.si).collect());
        let flow = simulation.flow_of(self.router, &target, 0);
        let trace = simulation.trace_in(&flow, failed);
        let outcome = simulation.judge_in(&flow, failed, &trace.delivered, trace.looped);
        let example = || Example {
            failure: failed.failures.first().copied(),
            from: self.router,
            target: target.clone(),
            entropy: 0,
            tree: Default::default(),
        };
        let rank = (usize::MAX, self.router.index());
        let mut tally = self.run.tally(scenario);
        tally.add(&outcome, None, None, rank, example);
    }
}
