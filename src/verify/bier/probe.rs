//! Asking one router's forwarder where it sends each bit.
//!
//! A probe leaves with a TTL of 1. Tunnels have a TTL of their own, so it crosses them, and the next
//! BFR checks its header but sends it no further.

use std::collections::BTreeSet;

use bierguard_codecs::bier::{Header, Proto};
use bierguard_codecs::{BitString, Si};
use bierguard_spf::Adjacency;
use bierguard_spf::model::{Cost, EncapsulationKind, RouterIx, Target};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::choices::Chooser;
use crate::forward::{Copies, Discard, Forwarder, Ingress, Neighbor};
use crate::sim::{Footprint, hops_at, top_ttl};
use crate::verify::{Example, Run, ScenarioIx, lock};

/// What one router does with the bits of one set.
#[derive(Default)]
pub(super) struct Answers {
    /// By offset: the position in `rows`. Empty at a router that is no BFR.
    row_of: Vec<u16>,
    rows: Vec<Row>,
}

/// Bits that the forwarder treats alike.
pub(super) struct Row {
    bits: BitString,
    pub intact: Answer,
    /// For each failure that its copies can meet, ascending.
    pub failing: Vec<(ScenarioIx, Answer)>,
}

/// Where a packet can end up after one BIER hop, over all equal-cost choices.
#[derive(Default)]
pub(super) struct Answer {
    /// Each BFR, with the cost of the way to it.
    pub next: SmallVec<[(RouterIx, Cost); 1]>,
    pub may_drop: bool,
    pub delivers: bool,
    /// It changed the bits, or did more than one thing with them.
    pub is_irregular: bool,
}

/// A copy on a link.
struct LinkCopy {
    adjacency: Adjacency,
    framing: EncapsulationKind,
    wire: Vec<u8>,
    cost: Cost,
    is_repair: bool,
    /// Its sender put tunnel labels on it.
    is_labelled: bool,
}

struct Prober<'a> {
    run: &'a Run<'a>,
    router: RouterIx,
    si: Si,
    chooser: Chooser,
    footprint: Footprint,
}

impl Answers {
    pub fn new(run: &Run, router: RouterIx, si: Si) -> Self {
        let domain = run.simulation.domain();
        let mut prober = Prober {
            run,
            router,
            si,
            chooser: Chooser::default(),
            footprint: Footprint::default(),
        };
        let mut answers = Self::default();
        let mut bfers = BitString::empty(domain.bsl());
        for mut bits in
            run.simulation
                .forwarder(router)
                .alike(domain.sub_domain().id, domain.bsl(), si)
        {
            domain
                .egress_pairs()
                .iter()
                .filter_map(|pair| pair.marker?.locate(domain.bsl()))
                .filter(|&(set, _)| set == si)
                .for_each(|(_, marker)| bits.set(marker, false));
            answers.row_of.resize(domain.bsl().bits(), u16::MAX);
            bits.offsets()
                .for_each(|offset| answers.row_of[offset] = answers.rows.len() as u16);
            bfers.union_with(&bits);
            let mut met = BTreeSet::new();
            let intact = prober.ask(ScenarioIx::NONE, &bits, |adjacency| {
                met.extend(run.breaking(adjacency))
            });
            let failing = met
                .into_iter()
                .map(|scenario| (scenario, prober.ask(scenario, &bits, |_| ())))
                .collect();
            answers.rows.push(Row {
                bits,
                intact,
                failing,
            });
        }
        let failures = answers
            .rows
            .iter()
            .flat_map(|row| &row.failing)
            .map(|&(scenario, _)| scenario);
        for scenario in BTreeSet::from_iter(
            failures.chain((!answers.rows.is_empty()).then_some(ScenarioIx::NONE)),
        ) {
            prober.ask_for_all(scenario, &bfers, &answers);
        }
        *lock(&run.footprint) += prober.footprint;
        answers
    }

    pub fn row(&self, offset: usize) -> Option<&Row> {
        self.rows.get(usize::from(*self.row_of.get(offset)?))
    }
}

impl Row {
    /// Whether a packet with only this row's bits can go to `next`, or be dropped if that is `None`.
    fn allows(&self, scenario: ScenarioIx, next: Option<RouterIx>) -> bool {
        let failing = self
            .failing
            .iter()
            .filter(|(other, _)| *other == scenario)
            .map(|(_, answer)| answer);
        failing.chain([&self.intact]).any(|answer| {
            answer.is_irregular
                || next.map_or(answer.may_drop, |next| {
                    answer.next.iter().any(|&(to, _)| to == next)
                })
        })
    }
}

/// The copies that a forwarder sent. `before` is the cost so far, and whether a repair lies behind.
fn link_copies<'c>(
    run: &'c Run,
    forwarder: &'c Forwarder,
    copies: &'c Copies,
    before: (Cost, bool),
) -> impl Iterator<Item = LinkCopy> + 'c {
    copies.sent().filter_map(move |(copy, wire)| {
        let Neighbor::Direct(adjacency) = forwarder.neighbor(copy.port) else {
            return None;
        };
        let cost = before.0 + run.simulation.domain().underlay().link_cost(adjacency);
        Some(LinkCopy {
            adjacency,
            framing: copy.framing,
            wire: wire.to_vec(),
            cost,
            is_repair: before.1 || copy.repairs.is_some(),
            is_labelled: copy
                .tunnel_labels
                .map_or(copy.repairs.is_some(), |count| count > 0),
        })
    })
}

impl Prober<'_> {
    fn packet<'b>(&self, bits: &'b BitString) -> Ingress<'b> {
        let mut packet = Ingress::new(
            self.run.simulation.domain().sub_domain().id,
            self.si,
            bits,
            Proto::IPV4,
            &[],
        );
        packet.ttl = 1;
        packet
    }

    /// Sends the bits of one row.
    fn ask(
        &mut self,
        scenario: ScenarioIx,
        bits: &BitString,
        mut crosses: impl FnMut(Adjacency),
    ) -> Answer {
        let (run, packet) = (self.run, self.packet(bits));
        let (forwarder, state) = (
            run.simulation.forwarder(self.router),
            run.simulation.state_in(self.router, run.scenario(scenario)),
        );
        let (mut answer, mut open) = (Answer::default(), Vec::new());
        self.chooser.each(
            |out| forwarder.originate(&packet, &state, out),
            |copies| {
                let (sent, delivered) = (copies.sent().len(), copies.delivered().len());
                let keeps_bits = copies.sent().all(|(_, wire)| {
                    wire.ends_with(bits.octets()) || has_only_markers_more(run, self.si, wire, bits)
                });
                answer.is_irregular |=
                    sent + delivered > 1 || !keeps_bits || !copies.substituted().is_empty();
                answer.delivers |= delivered > 0;
                answer.may_drop |= sent + delivered == 0;
                open.extend(link_copies(run, forwarder, copies, (0, false)));
            },
        );
        self.follow(
            scenario,
            open,
            |on_link| crosses(on_link.adjacency),
            |end| match end {
                Some(end) if !answer.next.contains(&end) => answer.next.push(end),
                Some(_) => {}
                None => answer.may_drop = true,
            },
        );
        answer
    }

    /// Follows copies through label switches. `ends` gets each BFR that accepts one, or `None`.
    fn follow(
        &mut self,
        scenario: ScenarioIx,
        mut open: Vec<LinkCopy>,
        mut crosses: impl FnMut(&LinkCopy),
        mut ends: impl FnMut(Option<(RouterIx, Cost)>),
    ) {
        let run = self.run;
        let bare_len = Header::LEN + run.simulation.domain().bsl().octets();
        let mut seen = FxHashSet::default();
        while let Some(on_link) = open.pop() {
            crosses(&on_link);
            self.footprint.add_copy(on_link.framing, &on_link.wire);
            if on_link.is_labelled {
                self.footprint.imposers.insert(on_link.adjacency.from);
            }
            let in_tunnel = on_link.wire.len() > bare_len;
            if in_tunnel {
                self.footprint.add_path(hops_at(top_ttl(&on_link.wire)));
            }
            // Then it is the tunnel's TTL that runs out, not the probe's.
            let is_spent = in_tunnel && top_ttl(&on_link.wire) <= 1;
            let at = on_link.adjacency.to;
            // Equal-cost paths of a tunnel meet again, so there are far fewer packets than paths.
            if (!open.is_empty() || !seen.is_empty()) && !seen.insert((at, on_link.wire.clone())) {
                continue;
            }
            let (forwarder, state) = (
                run.simulation.forwarder(at),
                run.simulation.state_in(at, run.scenario(scenario)),
            );
            self.chooser.each(
                |out| forwarder.receive(on_link.framing, &on_link.wire, &state, out),
                |copies| match copies.discarded() {
                    [] if copies.sent().len() > 0 => open.extend(link_copies(
                        run,
                        forwarder,
                        copies,
                        (on_link.cost, on_link.is_repair),
                    )),
                    [Discard::TtlExpired] if is_spent => ends(None),
                    [] | [Discard::TtlExpired] if run.simulation.domain().bfr(at).is_some() => {
                        ends(Some((at, on_link.cost)))
                    }
                    _ => ends(None),
                },
            );
        }
    }

    /// Sends all bits in one packet. That measures the repair, and shows a mask that takes along a
    /// bit of another row.
    fn ask_for_all(&mut self, scenario: ScenarioIx, bits: &BitString, answers: &Answers) {
        let (run, simulation) = (self.run, self.run.simulation);
        let (forwarder, mut copies) = (simulation.forwarder(self.router), Copies::default());
        forwarder.originate(
            &self.packet(bits),
            &simulation.state_in(self.router, run.scenario(scenario)),
            &mut copies,
        );
        let (mut is_consistent, mut crossed, mut repairs) = (true, Vec::new(), Vec::new());
        for on_link in link_copies(run, forwarder, &copies, (0, false)) {
            let carried =
                BitString::from_octets(&on_link.wire[on_link.wire.len() - bits.octets().len()..]);
            let mut own = BTreeSet::new();
            let note = |on_link: &LinkCopy| {
                own.insert(on_link.adjacency);
                repairs.extend(
                    on_link
                        .is_repair
                        .then_some((on_link.adjacency, on_link.wire.len())),
                );
            };
            self.follow(scenario, vec![on_link], note, |end| {
                let mut rows = answers.rows.iter().filter(|row| row.bits.meets(&carried));
                is_consistent &= !copies.substituted().is_empty()
                    || rows.all(|row| row.allows(scenario, end.map(|(next, _)| next)));
            });
            crossed.extend(own);
        }
        if !repairs.is_empty() || !copies.substituted().is_empty() {
            let mut tally = run.tally(scenario);
            let first = repairs
                .first()
                .map_or(self.router, |(adjacency, _)| adjacency.from);
            tally.repairers.insert(first);
            for &(_, len) in repairs
                .iter()
                .filter(|(adjacency, _)| adjacency.from == first)
            {
                tally
                    .extra_header_bytes
                    .add((len - Header::LEN - bits.octets().len()) as f64);
            }
            tally
                .repair_links
                .extend(repairs.iter().map(|&(adjacency, _)| adjacency));
            tally.add_repair(crossed);
        }
        if !is_consistent {
            let target = Target::Bits(bits.bits(self.si).collect());
            let (flow, failed) = (
                simulation.flow_of(self.router, &target, 0),
                run.scenario(scenario),
            );
            let trace = simulation.trace_in(&flow, failed);
            let example = || Example {
                failure: failed.failures.first().copied(),
                from: self.router,
                target: target.clone(),
                entropy: 0,
            };
            run.tally(scenario).add(
                &simulation.judge_in(&flow, failed, &trace.delivered, trace.looped),
                None,
                (usize::MAX, self.router.index()),
                example,
            );
        }
    }
}

/// Whether a copy has exactly `bits`, apart from egress markers that the ingress added.
fn has_only_markers_more(run: &Run, si: Si, wire: &[u8], bits: &BitString) -> bool {
    let carried = BitString::from_octets(&wire[wire.len() - bits.octets().len()..]);
    carried
        .bits(si)
        .filter(|&bit| run.simulation.domain().bfer(bit).is_some())
        .eq(bits.bits(si))
}
