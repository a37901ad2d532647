//! Sending the packets for one receiver through the forwarders to their ends, on every equal-cost
//! path at once.
//!
//! This is a depth-first search with memoisation. The result of each distinct packet at each router is
//! kept, so ingresses whose paths merge share the rest of the work. A packet that is met again while it
//! is still being followed is a loop.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::bier::{Header, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::{EncapsulationKind, RouterIx, Target};
use rustc_hash::FxHashMap;

use super::choices::Chooser;
use super::paths::MAX_HOPS;
use crate::forward::Ingress;
use crate::sim::{Flow, Outcome};
use crate::verify::{Example, Run, ScenarioIx, lock};

/// How often the receiver, its backup egress and anyone else deliver; 2 stands for more too.
type Deliveries = [u32; 3];

/// What can become of a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Outcomes {
    /// One bit for each [`Deliveries`] that some choices give, read as a number in base 3.
    possible: u32,
    looped: bool,
    /// The most BIER hops that it makes.
    hops: u32,
    /// One of the others that deliver.
    stray: Option<RouterIx>,
}

impl Outcomes {
    const IMPOSSIBLE: Self = Self {
        possible: 0,
        looped: false,
        hops: 0,
        stray: None,
    };
    const NOTHING: Self = Self {
        possible: 1,
        ..Self::IMPOSSIBLE
    };

    fn bit([receiver, backup, others]: Deliveries) -> u32 {
        1 << (receiver.min(2) + 3 * backup.min(2) + 9 * others.min(2))
    }

    fn deliveries(self) -> impl Iterator<Item = Deliveries> {
        (0..u32::BITS - self.possible.leading_zeros())
            .filter(move |at| self.possible >> at & 1 == 1)
            .map(|at| [at % 3, at / 3 % 3, at / 9])
    }

    /// Combines two equal-cost choices, of which a packet takes one.
    fn or(self, other: Self) -> Self {
        Self {
            possible: self.possible | other.possible,
            looped: self.looped || other.looped,
            hops: self.hops.max(other.hops),
            stray: self.stray.or(other.stray),
        }
    }

    /// Combines two copies of one packet, whose deliveries add up.
    fn and(self, other: Self) -> Self {
        let sums = self.deliveries().flat_map(|a| {
            other
                .deliveries()
                .map(move |b| Self::bit([a[0] + b[0], a[1] + b[1], a[2] + b[2]]))
        });
        Self {
            possible: sums.fold(0, |all, one| all | one),
            ..self.or(other)
        }
    }
}

/// A packet as it arrives at a router, with its BIER TTL at the maximum.
type Arrival = (RouterIx, EncapsulationKind, Vec<u8>);

enum Input<'p> {
    Received(&'p Arrival),
    Originated(Ingress<'p>),
}

pub(super) struct Explorer<'a> {
    run: &'a Run<'a>,
    scenario: ScenarioIx,
    bit: Bit,
    receiver: RouterIx,
    backup: Option<(Bit, RouterIx)>,
    chooser: Chooser,
    /// `None` while it is being followed: to meet it again is a loop.
    known: FxHashMap<Arrival, Option<Outcomes>>,
}

impl<'a> Explorer<'a> {
    pub fn new(run: &'a Run, scenario: ScenarioIx, bit: Bit, receiver: RouterIx) -> Self {
        let backup = run
            .simulation
            .domain()
            .egress_pair(receiver)
            .map(|pair| (pair.backup, pair.backup_router));
        Self {
            run,
            scenario,
            bit,
            receiver,
            backup,
            chooser: Chooser::default(),
            known: FxHashMap::default(),
        }
    }

    /// Whether a packet that has made `hops` by the time that it is at `from` reaches the receiver
    /// once and does nothing else.
    pub fn only_delivers(&mut self, from: RouterIx, hops: u32) -> bool {
        let outcomes = self.send(from, [self.bit]);
        self.measure(hops, outcomes);
        outcomes.possible == Outcomes::bit([1, 0, 0])
            && !outcomes.looped
            && hops + outcomes.hops <= MAX_HOPS
    }

    fn measure(&self, hops_before: u32, outcomes: Outcomes) {
        if !outcomes.looped {
            lock(&self.run.footprint).add_path(hops_before + outcomes.hops);
        }
    }

    /// Counts the case of each ingress, and says whether all keep the promise.
    pub fn count(&mut self, ingresses: impl Iterator<Item = RouterIx>) -> bool {
        let (run, failed, receiver) = (self.run, self.run.scenario(self.scenario), self.receiver);
        let mut all_kept = true;
        for from in ingresses.filter(|&from| !failed.is_dead(from)) {
            let alone = self.send(from, [self.bit]);
            self.measure(0, alone);
            let mut cases = vec![(vec![receiver], self.judge(from, alone))];
            if self.backup.is_some() {
                run.tally(self.scenario).add_stand_ins(&cases[0].1, failed);
            }
            // With its backup egress in the packet too, the only new fault is a second copy there.
            if let Some((bit, backup)) = self.backup.filter(|_| cases[0].1.duplicated.is_empty()) {
                let both = self.send(from, [self.bit, bit]);
                let duplicated = both
                    .deliveries()
                    .any(|[_, copies, _]| copies > 1)
                    .then_some(backup)
                    .into_iter()
                    .collect();
                cases.push((
                    vec![receiver, backup],
                    Outcome {
                        duplicated,
                        ..Outcome::default()
                    },
                ));
            }
            for (receivers, outcome) in cases.into_iter().filter(|(_, outcome)| !outcome.is_kept())
            {
                let example = || Example {
                    failure: failed.failures.first().copied(),
                    from,
                    target: Target::Receivers(receivers.clone()),
                    entropy: 0,
                };
                run.tally(self.scenario).add(
                    &outcome,
                    Some(receiver),
                    (receiver.index(), from.index()),
                    example,
                );
                all_kept = false;
            }
        }
        all_kept
    }

    /// Every breach that some choice of paths gives, each once.
    fn judge(&self, from: RouterIx, mut outcomes: Outcomes) -> Outcome {
        if outcomes.hops > MAX_HOPS && !outcomes.looped {
            outcomes = outcomes.or(Outcomes::NOTHING);
        }
        let flow = Flow::owed(from, BTreeSet::from([self.receiver]));
        let mut all = Outcome::default();
        for counts in outcomes.deliveries() {
            let routers = [
                Some(self.receiver),
                self.backup.map(|(_, backup)| backup),
                outcomes.stray,
            ];
            let delivered: BTreeMap<_, _> = routers
                .into_iter()
                .zip(counts)
                .filter_map(|(router, count)| Some((router?, count as usize)).filter(|_| count > 0))
                .collect();
            let one = self.run.simulation.judge_in(
                &flow,
                self.run.scenario(self.scenario),
                &delivered,
                outcomes.looped,
            );
            let first =
                |all: BTreeSet<_>, one: BTreeSet<_>| all.into_iter().chain(one).take(1).collect();
            all = Outcome {
                lost: first(all.lost, one.lost),
                duplicated: first(all.duplicated, one.duplicated),
                stray: first(all.stray, one.stray),
                replaced: std::cmp::max(all.replaced, one.replaced),
                not_replaced: std::cmp::max(all.not_replaced, one.not_replaced),
                ..one
            };
        }
        all
    }

    fn send(&mut self, from: RouterIx, bits: impl IntoIterator<Item = Bit>) -> Outcomes {
        let domain = self.run.simulation.domain();
        let send = |outcomes: Outcomes, (si, bits): (_, BitString)| {
            outcomes.and(self.step(
                from,
                Input::Originated(Ingress::new(
                    domain.sub_domain().id,
                    si,
                    &bits,
                    Proto::IPV4,
                    &[],
                )),
            ))
        };
        BitString::per_set(domain.bsl(), bits)
            .into_iter()
            .fold(Outcomes::NOTHING, send)
    }

    fn arrive(&mut self, arrival: Arrival) -> Outcomes {
        if let Some(known) = self.known.get(&arrival) {
            return known.unwrap_or(Outcomes {
                looped: true,
                ..Outcomes::NOTHING
            });
        }
        self.known.insert(arrival.clone(), None);
        let outcomes = self.step(arrival.0, Input::Received(&arrival));
        self.known.insert(arrival, Some(outcomes));
        outcomes
    }

    fn step(&mut self, at: RouterIx, packet: Input) -> Outcomes {
        let simulation = self.run.simulation;
        let (forwarder, state) = (
            simulation.forwarder(at),
            simulation.state_in(at, self.run.scenario(self.scenario)),
        );
        let mut choices = Vec::new();
        self.chooser.each(
            |out| match &packet {
                Input::Received((_, framing, wire)) => {
                    forwarder.receive(*framing, wire, &state, out)
                }
                Input::Originated(ingress) => forwarder.originate(ingress, &state, out),
            },
            |copies| {
                choices.push((
                    copies.delivered().len() as u32,
                    Vec::from_iter(copies.sent().map(|(copy, wire)| (copy, wire.to_vec()))),
                ))
            },
        );
        let is_backup = self.backup.is_some_and(|(_, backup)| backup == at);
        let whose = if at == self.receiver {
            0
        } else if is_backup {
            1
        } else {
            2
        };
        let mut all = Outcomes::IMPOSSIBLE;
        for (delivered, sent) in choices {
            let mut counts = [0; 3];
            counts[whose] = delivered;
            let mut outcomes = Outcomes {
                possible: Outcomes::bit(counts),
                stray: (whose == 2 && delivered > 0).then_some(at),
                ..Outcomes::NOTHING
            };
            for (copy, mut wire) in sent {
                // The TTL is reset and the hops are counted apart, so that packets from different
                // ingresses compare equal and share their results.
                let ttl = wire.len() - simulation.domain().bsl().octets() - Header::LEN
                    + LabelEntry::LEN
                    - 1;
                wire[ttl] = u8::MAX;
                let mut onward =
                    self.arrive((forwarder.neighbor(copy.port).router(), copy.framing, wire));
                onward.hops += u32::from(copy.tunnel_labels.is_some());
                outcomes = outcomes.and(onward);
            }
            all = all.or(outcomes);
        }
        all
    }
}
