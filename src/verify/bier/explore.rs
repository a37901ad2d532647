//! Sending the packets for one receiver through the forwarders to their ends, on every equal-cost
//! path at once.
//!
//! This is a depth-first search with memoisation. The result of each distinct packet at each router is
//! kept, so ingresses whose paths merge share the rest of the work. A packet that is met again while it
//! is still being followed is a loop.
//!
//! So that packets from different ingresses compare equal, the BFIR-id is cleared, which forwarding
//! does not read. The packet's own TTL is reset at each hop, and its hops are counted apart. The TTLs
//! of labels and outer headers run as they are.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::bier::{Header, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::{EncapsulationKind, RouterIx, Target};
use rustc_hash::{FxHashMap, FxHashSet};

use super::MAX_HOPS;
use super::answers::first_cause;
use super::choices::Chooser;
use crate::forward::{Copies, Discard, Ingress, UdpTunnel};
use crate::sim::{DropCause, Flow, Incoming, Outcome};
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
    dropped: Option<DropCause>,
}

impl Outcomes {
    const IMPOSSIBLE: Self = Self {
        possible: 0,
        looped: false,
        hops: 0,
        stray: None,
        dropped: None,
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
            dropped: first_cause(self.dropped, other.dropped),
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
type Arrival = (RouterIx, (EncapsulationKind, Option<UdpTunnel>), Vec<u8>);

enum Input<'p> {
    Received(&'p Arrival),
    Originated(Ingress<'p>),
}

/// What a router does with a packet under one equal-cost choice.
struct Choice {
    here: Outcomes,
    /// Each copy, with the hops by which it lowers the packet's own TTL.
    sent: Vec<(Arrival, u32)>,
}

/// A packet at a router, whose copies are being followed.
struct Visit {
    /// `None` at the ingress.
    arrival: Option<Arrival>,
    choices: Vec<Choice>,
    waiting: Vec<Arrival>,
}

/// A packet that loops inside a tunnel comes back the same but for the TTL on top.
fn without_top_ttl((at, framing, wire): &Arrival) -> Arrival {
    let mut wire = wire.clone();
    wire[LabelEntry::LEN - 1] = 0;
    (*at, *framing, wire)
}

pub(super) struct Explorer<'a> {
    run: &'a Run<'a>,
    scenario: ScenarioIx,
    bit: Bit,
    receiver: RouterIx,
    backup: Option<(Bit, RouterIx)>,
    chooser: Chooser,
    known: FxHashMap<Arrival, Outcomes>,
    /// The packets that are being followed.
    on_path: FxHashSet<Arrival>,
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
            on_path: FxHashSet::default(),
        }
    }

    /// Whether a packet that has made `hops` by the time that it is at `from` keeps the promise for every
    /// ingress: it reaches the receiver once and does nothing else, or ends because no path is left.
    pub fn is_safe(&mut self, from: RouterIx, hops: u32) -> bool {
        let outcomes = self.send(from, [self.bit]);
        self.measure(hops, outcomes);
        let is_cut_off = self.backup.is_none()
            && self.run.simulation.wiring().is_two_way()
            && !self
                .run
                .scenario(self.scenario)
                .has_path(from, self.receiver);
        outcomes.possible == Outcomes::bit([u32::from(!is_cut_off), 0, 0])
            && !outcomes.looped
            && (is_cut_off || hops + outcomes.hops <= MAX_HOPS)
    }

    fn measure(&self, hops_before: u32, outcomes: Outcomes) {
        if !outcomes.looped {
            lock(&self.run.footprint).add_path(hops_before + outcomes.hops);
        }
    }

    /// Counts the case of each ingress, and returns those for which the promise is kept.
    pub fn count(&mut self, ingresses: impl IntoIterator<Item = RouterIx>) -> Vec<RouterIx> {
        let (run, failed, receiver) = (self.run, self.run.scenario(self.scenario), self.receiver);
        let mut kept = Vec::new();
        for from in ingresses.into_iter().filter(|&from| !failed.is_dead(from)) {
            let mut alone = self.send(from, [self.bit]);
            self.measure(0, alone);
            if alone.hops > MAX_HOPS && !alone.looped {
                alone = alone.or(Outcomes {
                    dropped: Some(DropCause::Discarded(Discard::TtlExpired)),
                    ..Outcomes::NOTHING
                });
            }
            let mut cases = vec![(vec![receiver], self.judge(from, alone))];
            if self.backup.is_some() {
                run.tally(self.scenario).add_stand_ins(&cases[0].1, failed);
            }
            // With more receivers in the packet, the only new fault is a second copy at the backup.
            if let Some((_, backup)) = self.backup.filter(|_| cases[0].1.duplicated.is_empty()) {
                let is_replaced = !cases[0].1.replaced.is_empty();
                let case = self.groups(is_replaced).into_iter().find(|group| {
                    let together = self.send(from, group.iter().map(|&(bit, _)| bit));
                    together.deliveries().any(|[_, copies, _]| copies > 1)
                });
                cases.extend(case.map(|group| {
                    let outcome = Outcome {
                        duplicated: BTreeSet::from([backup]),
                        ..Outcome::default()
                    };
                    (
                        group.into_iter().map(|(_, router)| router).collect(),
                        outcome,
                    )
                }));
            }
            cases.retain(|(_, outcome)| !outcome.is_kept());
            kept.extend(cases.is_empty().then_some(from));
            for (receivers, outcome) in cases {
                let example = || Example {
                    failure: failed.failures.first().copied(),
                    from,
                    target: Target::Receivers(receivers.clone()),
                    entropy: 0,
                    tree: Default::default(),
                };
                run.tally(self.scenario).add(
                    &outcome,
                    Some(receiver),
                    alone.dropped,
                    (receiver.index(), from.index()),
                    example,
                );
            }
        }
        kept
    }

    /// The receivers with which the backup could get a second copy: itself, and if it stands in for this
    /// receiver, all its primaries.
    fn groups(&self, is_replaced: bool) -> Vec<Vec<(Bit, RouterIx)>> {
        let Some((bit, backup)) = self.backup else {
            return Vec::new();
        };
        let pairs = self.run.simulation.domain().egress_pairs().iter();
        let pairs = pairs.filter(|pair| is_replaced && pair.backup_router == backup);
        let primaries = Vec::from_iter(pairs.map(|pair| (pair.primary, pair.primary_router)));
        let mut groups = vec![vec![(self.bit, self.receiver), (bit, backup)]];
        groups.extend((primaries.len() > 1).then_some(primaries));
        groups
    }

    /// Every breach that some choice of paths gives, each once.
    fn judge(&self, from: RouterIx, outcomes: Outcomes) -> Outcome {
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
            let packet = Ingress::new(domain.sub_domain().id, si, &bits, Proto::IPV4, &[]);
            let choices = self.choices(from, Input::Originated(packet));
            outcomes.and(self.follow(Visit::new(None, choices)))
        };
        BitString::per_set(domain.bsl(), bits)
            .into_iter()
            .fold(Outcomes::NOTHING, send)
    }

    /// The search has a stack of its own, since a path may have thousands of hops.
    fn follow(&mut self, first: Visit) -> Outcomes {
        let (mut stack, mut outcomes) = (vec![first], Outcomes::NOTHING);
        while let Some(visit) = stack.last_mut() {
            if let Some(next) = visit.waiting.pop() {
                if !self.known.contains_key(&next) && self.on_path.insert(without_top_ttl(&next)) {
                    let choices = self.choices(next.0, Input::Received(&next));
                    stack.push(Visit::new(Some(next), choices));
                }
                continue;
            }
            outcomes = self.combine(&visit.choices);
            if let Some(arrival) = stack.pop().and_then(|visit| visit.arrival) {
                self.on_path.remove(&without_top_ttl(&arrival));
                self.known.insert(arrival, outcomes);
            }
        }
        outcomes
    }

    /// A copy whose outcomes are still unknown is one that is being followed: a loop.
    fn combine(&self, choices: &[Choice]) -> Outcomes {
        let looped = Outcomes {
            looped: true,
            ..Outcomes::NOTHING
        };
        let onward = |(arrival, hops): &(Arrival, u32)| {
            let outcomes = self.known.get(arrival).copied().unwrap_or(looped);
            Outcomes {
                hops: outcomes.hops + hops,
                ..outcomes
            }
        };
        let of = |choice: &Choice| {
            choice
                .sent
                .iter()
                .map(onward)
                .fold(choice.here, Outcomes::and)
        };
        choices
            .iter()
            .map(of)
            .fold(Outcomes::IMPOSSIBLE, Outcomes::or)
    }

    fn choices(&mut self, at: RouterIx, packet: Input) -> Vec<Choice> {
        let simulation = self.run.simulation;
        let forwarder = simulation.forwarder(at);
        let (scenario, state) = (
            self.run.scenario(self.scenario),
            self.run.state(at, self.scenario),
        );
        // A packet has no payload here, so its own header comes last.
        let bare_len = Header::LEN + simulation.domain().bsl().octets();
        let first_hop = u32::from(matches!(packet, Input::Originated(_)));
        let (mut chooser, mut choices) = (std::mem::take(&mut self.chooser), Vec::new());
        chooser.each(
            |out| match &packet {
                &Input::Received(&(_, (framing, udp), ref wire)) => {
                    let packet = Incoming {
                        at,
                        framing,
                        udp,
                        wire,
                    };
                    simulation.receive(packet, (scenario, state), out);
                }
                Input::Originated(ingress) => forwarder.originate(ingress, state, out),
            },
            |copies| {
                let sent = copies.sent().map(|(copy, wire)| {
                    let (mut wire, header_at) = (wire.to_vec(), wire.len() - bare_len);
                    let header = &mut wire[header_at..][..Header::LEN];
                    let ttl = std::mem::replace(&mut header[LabelEntry::LEN - 1], u8::MAX);
                    header[Header::LEN - size_of::<u16>()..].fill(0);
                    let next = forwarder.neighbor(copy.port).router();
                    (
                        (next, (copy.framing, copy.udp), wire),
                        first_hop + u32::from(u8::MAX - ttl),
                    )
                });
                choices.push(Choice {
                    here: self.at_router(at, copies),
                    sent: sent.collect(),
                });
            },
        );
        self.chooser = chooser;
        choices
    }

    /// What a router delivered and dropped.
    fn at_router(&self, at: RouterIx, copies: &Copies) -> Outcomes {
        let is_backup = self.backup.is_some_and(|(_, backup)| backup == at);
        let delivered = copies.delivered().len() as u32;
        let counts = match at == self.receiver {
            true => [delivered, 0, 0],
            false if is_backup => [0, delivered, 0],
            false => [0, 0, delivered],
        };
        let cause = |&reason| self.run.simulation.drop_cause(at, reason, &[self.receiver]);
        Outcomes {
            possible: Outcomes::bit(counts),
            stray: (counts[2] > 0).then_some(at),
            dropped: copies.discarded().iter().map(cause).min(),
            ..Outcomes::NOTHING
        }
    }
}

impl Visit {
    fn new(arrival: Option<Arrival>, choices: Vec<Choice>) -> Self {
        let sent = choices.iter().flat_map(|choice| &choice.sent);
        Self {
            arrival,
            waiting: sent.map(|(next, _)| next.clone()).collect(),
            choices,
        }
    }
}
