//! Checks each packet outside the outage against the delivery promise.
//!
//! Packets before the outage are judged with no failure, and those after it with the failure. The
//! rules are the simulation's, as in `trace` and `verify`.

use std::collections::BTreeSet;
use std::time::Duration;

use bierguard::lsdb::Topologies;
use bierguard::sim::{Outcome, Trace};
use bierguard::spf::model::RouterIx;
use bierguard::verdict::{Audience, Judgement};

use super::experiment::{Experiment, Record};

/// The union of the outcomes of all packets outside the outage.
pub fn outcome(experiment: &Experiment, record: &Record) -> Outcome {
    let Experiment {
        simulation,
        flow,
        failures,
        ..
    } = *experiment;
    let after = record.outage.end..record.times.len();
    let mut all = Outcome::default();
    // Only a loop uses up the largest TTL. A few copies may be left over from the outage.
    all.looped = flow.ttl == u8::MAX && record.expired > after.len() as u64 / 2;
    for (packets, failures) in [(0..record.outage.start, &[][..]), (after, failures)] {
        let deliveries = |packet| {
            let routers = simulation.network().router_ixs();
            let counts = routers.map(|router| (router, record.copies_of(router, packet)));
            counts.filter(|&(_, count)| count > 0).collect()
        };
        for delivered in packets.map(deliveries).collect::<BTreeSet<_>>() {
            let mut trace = Trace::default();
            trace.delivered = delivered;
            let one = simulation.judge(flow, failures, &trace);
            all.lost.extend(one.lost);
            all.duplicated.extend(one.duplicated);
            all.stray.extend(one.stray);
            all.unreachable.extend(one.unreachable);
            all.replaced.extend(one.replaced);
        }
    }
    all.replaced.sort();
    all.replaced.dedup();
    all
}

/// The verdict on a run. What its packets ask of the routers is taken from their traces.
pub fn judgement(
    experiment: &Experiment,
    input: &Topologies,
    audience: Audience,
    outcome: &Outcome,
) -> Judgement {
    let Experiment {
        simulation, flow, ..
    } = *experiment;
    let mut footprint = simulation.footprint(&simulation.trace(flow, &[]));
    footprint += simulation.footprint(&simulation.trace(flow, experiment.failures));
    let domain = simulation.domain();
    Judgement::of_flow(input, domain, (flow, audience), outcome, &footprint)
}

impl Record {
    pub fn copies_of(&self, router: RouterIx, packet: usize) -> usize {
        self.copies[router.index()]
            .get(packet)
            .map_or(0, |&count| count.into())
    }

    /// The longest stretch of the stream of which none of `routers` delivered anything: from the
    /// sending of the packet before it to that of the packet after it, or to an end of the stream.
    pub fn longest_gap(&self, routers: &[RouterIx]) -> Duration {
        let mut longest = Duration::ZERO;
        let mut last = 0;
        let was_delivered = |packet| {
            routers
                .iter()
                .any(|&router| self.copies_of(router, packet) > 0)
        };
        for (packet, &time) in self.times.iter().enumerate() {
            if !was_delivered(packet) || !was_delivered(packet.saturating_sub(1)) {
                longest = longest.max(time - self.times[last]);
            }
            if was_delivered(packet) {
                last = packet;
            }
        }
        longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_runs_between_the_packets_around_it_or_to_an_end() {
        let start = std::time::Instant::now();
        let record = Record {
            times: [0, 10, 20, 30, 41, 90]
                .map(|ms| start + Duration::from_millis(ms))
                .into(),
            copies: vec![
                vec![1; 6],
                vec![1, 2, 0, 0, 1, 1],
                vec![1, 1],
                vec![0, 0, 0, 1, 1, 1],
            ],
            outage: 2..4,
            expired: 0,
            false_failures: 0,
        };
        let gap = |routers: &[usize]| {
            let routers: Vec<_> = routers.iter().map(|&at| RouterIx::new(at)).collect();
            record.longest_gap(&routers).as_millis()
        };
        assert_eq!([0, 1, 2, 3].map(|router| gap(&[router])), [0, 31, 80, 30]);
        assert_eq!(gap(&[2, 3]), 20);
    }
}
