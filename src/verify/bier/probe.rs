//! Asking one router's forwarder where it sends each bit.
//!
//! A probe leaves with a TTL of 1. Labels and outer BIER headers have TTLs of their own, so it crosses
//! tunnels. The next BFR checks its header but sends it no further.

use bierguard_codecs::bier::{Header, Proto};
use bierguard_codecs::{BitString, Si};
use bierguard_spf::Adjacency;
use bierguard_spf::model::{Cost, EncapsulationKind, RouterIx};
use rustc_hash::FxHashSet;

use super::answers::{Answer, Answers, Row, first_cause};
use super::choices::Chooser;
use crate::forward::{Copies, Discard, Forwarder, Ingress, Neighbor, Outgoing, UdpTunnel};
use crate::sim::{DropCause, Footprint, Incoming, hops_at, top_ttl};
use crate::verify::{Run, ScenarioIx, lock};

/// A copy on a link.
pub(super) struct LinkCopy {
    pub adjacency: Adjacency,
    framing: EncapsulationKind,
    udp: Option<UdpTunnel>,
    pub wire: Vec<u8>,
    /// From the router that is probed.
    cost: Cost,
    /// A repair lies behind it.
    pub is_repair: bool,
    /// Its sender chose its labels and headers, and did not just pass it along a tunnel.
    is_steered: bool,
}

impl LinkCopy {
    pub fn add_to(&self, footprint: &mut Footprint, run: &Run) {
        let steered = self.is_steered.then_some(self.adjacency);
        footprint.add_copy(
            run.simulation.domain(),
            (self.framing, self.udp),
            &self.wire,
            0,
            steered,
        );
    }
}

/// Where a copy's one BIER hop ends.
#[derive(Clone, Copy)]
pub(super) enum End {
    /// At this BFR, at this cost.
    Arrived(RouterIx, Cost),
    Dropped(DropCause),
    /// It is multiplied or delivered inside a tunnel, or may loop there.
    Irregular,
}

pub(super) struct Prober<'a> {
    pub run: &'a Run<'a>,
    pub router: RouterIx,
    pub si: Si,
    chooser: Chooser,
    footprint: Footprint,
}

/// The copies that a forwarder sent, in answer to the copy `before` or as the ingress.
pub(super) fn link_copies<'c>(
    run: &'c Run,
    forwarder: &'c Forwarder,
    sent: impl Iterator<Item = (Outgoing, &'c [u8])> + 'c,
    before: Option<&'c LinkCopy>,
) -> impl Iterator<Item = LinkCopy> + 'c {
    sent.filter_map(move |(copy, wire)| {
        let Neighbor::Direct(adjacency) = forwarder.neighbor(copy.port) else {
            return None;
        };
        let cost = run.simulation.domain().underlay().link_cost(adjacency);
        Some(LinkCopy {
            adjacency,
            framing: copy.framing,
            udp: copy.udp,
            wire: wire.to_vec(),
            cost: cost + before.map_or(0, |before| before.cost),
            is_repair: copy.repairs.is_some() || before.is_some_and(|before| before.is_repair),
            is_steered: copy.repairs.is_some()
                || copy.tunnel_labels.is_some_and(|count| count > 0)
                || before.is_none_or(|before| wire.len() > before.wire.len()),
        })
    })
}

impl<'a> Prober<'a> {
    pub fn new(run: &'a Run, router: RouterIx, si: Si) -> Self {
        Self {
            run,
            router,
            si,
            chooser: Chooser::default(),
            footprint: Footprint::default(),
        }
    }

    /// Asks about every row.
    pub fn answers(mut self) -> Answers {
        let (run, domain) = (self.run, self.run.simulation.domain());
        let pairs = domain.egress_pairs().iter();
        let markers = pairs.filter_map(|pair| pair.marker?.locate(domain.bsl()));
        let markers = Vec::from_iter(markers.filter(|&(set, _)| set == self.si));
        let (mut answers, mut all_bits) = (Answers::default(), BitString::empty(domain.bsl()));
        let forwarder = run.simulation.forwarder(self.router);
        for mut bits in forwarder.alike(domain.sub_domain().id, domain.bsl(), self.si) {
            for &(_, marker) in &markers {
                bits.set(marker, false);
            }
            all_bits.union_with(&bits);
            let mut met = Vec::new();
            let intact = self.ask(ScenarioIx::NONE, &bits, |copy| {
                met.extend(run.breaking(copy.adjacency))
            });
            met.sort_unstable();
            met.dedup();
            let ask = |scenario| (scenario, self.ask(scenario, &bits, |_| ()));
            let failing = met.into_iter().map(ask).collect();
            answers.push(&bits, Row { intact, failing });
        }
        self.check_masks(&all_bits, &answers);
        *lock(&run.footprint) += self.footprint;
        run.progress.step();
        answers
    }

    pub fn packet<'b>(&self, bits: &'b BitString) -> Ingress<'b> {
        let id = self.run.simulation.domain().sub_domain().id;
        let mut packet = Ingress::new(id, self.si, bits, Proto::IPV4, &[]);
        packet.ttl = 1;
        packet
    }

    /// Sends the bits of one row.
    fn ask(
        &mut self,
        scenario: ScenarioIx,
        bits: &BitString,
        crosses: impl FnMut(&LinkCopy),
    ) -> Answer {
        let (run, router, packet) = (self.run, self.router, self.packet(bits));
        let forwarder = run.simulation.forwarder(router);
        let state = run.state(router, scenario);
        let domain = run.simulation.domain();
        let marker = domain
            .last_leg_marker(self.si)
            .and_then(|bit| bit.locate(domain.bsl()));
        // A probe has no payload, so it ends in its BitString.
        let has_marker = |wire: &[u8]| {
            marker.is_some_and(|(_, offset)| {
                wire[wire.len() - 1 - offset / 8] >> (offset % 8) & 1 == 1
            })
        };
        let (mut answer, mut open) = (Answer::default(), Vec::new());
        self.chooser.each(
            |out| forwarder.originate(&packet, state, out),
            |copies| {
                let (sent, delivered) = (copies.sent().len(), copies.delivered().len());
                let keeps_bits = copies.sent().all(|(_, wire)| {
                    wire.ends_with(bits.octets()) || has_only_markers_more(run, self.si, wire, bits)
                });
                answer.is_irregular |=
                    sent + delivered > 1 || !keeps_bits || !copies.substituted().is_empty();
                answer.is_marked |= copies.sent().any(|(_, wire)| has_marker(wire));
                answer.delivers |= delivered > 0;
                if sent + delivered == 0 {
                    let cause = drop_cause(run, router, copies);
                    answer.dropped = first_cause(answer.dropped, Some(cause));
                }
                open.extend(link_copies(run, forwarder, copies.sent(), None));
            },
        );
        self.follow(scenario, open, crosses, |end| match end {
            End::Arrived(at, cost) if answer.next.contains(&(at, cost)) => {}
            End::Arrived(at, cost) => answer.next.push((at, cost)),
            End::Dropped(cause) => answer.dropped = first_cause(answer.dropped, Some(cause)),
            End::Irregular => answer.is_irregular = true,
        });
        answer
    }

    /// Follows copies through their tunnels, on every equal-cost path.
    pub fn follow(
        &mut self,
        scenario: ScenarioIx,
        mut open: Vec<LinkCopy>,
        mut crosses: impl FnMut(&LinkCopy),
        mut ends: impl FnMut(End),
    ) {
        let (run, domain) = (self.run, self.run.simulation.domain());
        let bare_len = Header::LEN + domain.bsl().octets();
        let (mut seen, mut trail, mut has_expired) = (FxHashSet::default(), Vec::new(), false);
        while let Some(copy) = open.pop() {
            crosses(&copy);
            let (at, wire) = (copy.adjacency.to, &copy.wire);
            copy.add_to(&mut self.footprint, run);
            // Equal-cost paths of a tunnel meet again, so there are far fewer packets than paths.
            if (!open.is_empty() || !seen.is_empty()) && !seen.insert((at, copy.udp, wire.clone()))
            {
                continue;
            }
            let tunnel_ttl = (wire.len() > bare_len).then(|| top_ttl(wire));
            if let Some(ttl) = tunnel_ttl {
                self.footprint.add_path(hops_at(ttl));
                trail.push((at, wire.len()));
            }
            let forwarder = run.simulation.forwarder(at);
            let view = (run.scenario(scenario), run.state(at, scenario));
            let packet = Incoming {
                at,
                framing: copy.framing,
                udp: copy.udp,
                wire,
            };
            let converging = &mut self.footprint.converging;
            self.chooser.each(
                |out| converging.extend(run.simulation.receive(packet, view, out).then_some(at)),
                |copies| match (copies.sent().len(), copies.discarded()) {
                    (1, []) if copies.delivered().len() == 0 => {
                        open.extend(link_copies(run, forwarder, copies.sent(), Some(&copy)))
                    }
                    (1.., _) => ends(End::Irregular),
                    // It may be the tunnel's TTL that has run out, and not the probe's.
                    (0, [Discard::TtlExpired]) if tunnel_ttl == Some(1) => {
                        has_expired = true;
                        ends(End::Dropped(DropCause::Discarded(Discard::TtlExpired)))
                    }
                    (0, [] | [Discard::TtlExpired]) if domain.bfr(at).is_some() => {
                        ends(End::Arrived(at, copy.cost))
                    }
                    _ => ends(End::Dropped(drop_cause(run, at, copies))),
                },
            );
        }
        if has_expired {
            // The tunnel is not merely long if it passes a router twice.
            self.footprint.add_path(hops_at(0));
            if FxHashSet::from_iter(&trail).len() < trail.len() {
                ends(End::Irregular);
            }
        }
    }
}

/// Why a router sent and delivered nothing. One that gives no reason had no route for the bits.
fn drop_cause(run: &Run, at: RouterIx, copies: &Copies) -> DropCause {
    let reason = copies.discarded().iter().min().copied();
    run.simulation
        .drop_cause(at, reason.unwrap_or(Discard::NoRoute), &[])
}

/// Whether a copy has exactly `bits`, apart from markers.
fn has_only_markers_more(run: &Run, si: Si, wire: &[u8], bits: &BitString) -> bool {
    let carried = BitString::from_octets(&wire[wire.len() - bits.octets().len()..]);
    carried
        .bits(si)
        .filter(|&bit| run.simulation.domain().bfer(bit).is_some())
        .eq(bits.bits(si))
}
