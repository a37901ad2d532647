//! One packet through the forwarder of every router that it reaches.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::bier::{Packet, Proto};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{Bit, Label, Si};
use bierguard_spf::Adjacency;
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use rustc_hash::FxHashMap;

use super::{Failure, Flow, Simulation};
use crate::forward::{Copies, Discard, Ingress, Neighbor, NeighborState};

/// A trace ends after this many hops. Only a loop that also multiplies the packet gets there.
const MAX_HOPS: usize = 200_000;

/// An empty UDP datagram from 192.0.2.1 to 232.0.0.1, so that the packets make sense to a dissector.
const PAYLOAD: [u8; 28] = [
    0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0xd0, 0xce, 192, 0, 2, 1, 232, 0, 0, 1, 0xc0, 0, 0, 9, 0,
    8, 0, 0,
];

/// One copy on one physical link.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The position of the hop that brought the packet; `None` at the ingress.
    pub parent: Option<usize>,
    /// The link and its direction.
    pub adjacency: Adjacency,
    /// What the link-layer header announces.
    pub framing: EncapsulationKind,
    /// What follows the link-layer header.
    pub wire: Vec<u8>,
    /// The set of the packet.
    pub si: Si,
    /// The neighbour whose failure made the sender use a backup.
    pub repairs: Option<RouterIx>,
    /// The same packet, but for its TTLs, crossed this link earlier on its way here.
    pub repeats: bool,
    /// What the receiver did with it.
    pub visit: Visit,
    /// Where in `wire` the BIER header starts.
    header_at: usize,
}

/// What a router did with a packet, apart from sending copies.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Visit {
    /// How often it delivered the payload.
    pub delivered: usize,
    /// Why something went no further.
    pub discarded: Vec<Discard>,
    /// Each primary egress that it replaced, with the backup.
    pub substituted: Vec<(Bit, Bit)>,
}

/// Everything that happened to one packet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    /// What the ingress did.
    pub ingress: Visit,
    /// Every hop comes after its parent.
    pub hops: Vec<Hop>,
    /// The number of copies that each router delivered, if any.
    pub delivered: BTreeMap<RouterIx, usize>,
    /// Some copy went round in a circle.
    pub looped: bool,
}

impl Hop {
    /// The labels above the BIER header, top first.
    pub fn labels(&self) -> impl Iterator<Item = Label> {
        mpls::entries(&self.wire[..self.header_at]).map(|entry| entry.label)
    }

    /// The bits of the BIER header.
    pub fn bits(&self) -> Vec<Bit> {
        let packet = Packet::parse(&self.wire[self.header_at..]);
        packet
            .map(|packet| packet.bit_string().bits(self.si).collect())
            .unwrap_or_default()
    }

    /// The bits of the packet inside, if this is BIER-TE in BIER-TE.
    pub fn inner_bits(&self) -> Option<Vec<Bit>> {
        let outer = Packet::parse(&self.wire[self.header_at..])
            .ok()
            .filter(|outer| outer.header.proto == Proto::NESTED_BIER)?;
        Some(
            Packet::parse(outer.payload)
                .ok()?
                .bit_string()
                .bits(self.si)
                .collect(),
        )
    }

    fn is_same_but_for_ttl(&self, other: &Self) -> bool {
        let is_ttl = |at: usize| at % LabelEntry::LEN == 3 && at < self.header_at + LabelEntry::LEN;
        (self.adjacency, self.wire.len()) == (other.adjacency, other.wire.len())
            && self
                .wire
                .iter()
                .zip(&other.wire)
                .enumerate()
                .all(|(at, (a, b))| a == b || is_ttl(at))
    }
}

impl Trace {
    /// The copies beyond the first that each link carried in one direction and for one set.
    pub fn redundant_copies(&self) -> usize {
        let distinct: BTreeSet<_> = self
            .hops
            .iter()
            .map(|hop| (hop.adjacency, hop.si))
            .collect();
        self.hops.len() - distinct.len()
    }
}

impl Simulation<'_> {
    /// Sends a packet while `failures` last, and follows every copy to its end.
    pub fn trace(&self, flow: &Flow, failures: &[Failure]) -> Trace {
        let mut tracer = Tracer {
            simulation: self,
            failures,
            states: FxHashMap::default(),
            copies: Copies::default(),
            trace: Trace::default(),
        };
        if !failures.contains(&Failure::Router(flow.from)) {
            tracer.originate(flow);
        }
        let mut next = 0;
        while next < tracer.trace.hops.len() && tracer.trace.hops.len() < MAX_HOPS {
            tracer.arrive(next);
            next += 1;
        }
        tracer.trace.looped |= next < tracer.trace.hops.len();
        tracer.trace
    }
}

struct Tracer<'a> {
    simulation: &'a Simulation<'a>,
    failures: &'a [Failure],
    states: FxHashMap<RouterIx, NeighborState>,
    copies: Copies,
    trace: Trace,
}

impl Tracer<'_> {
    fn originate(&mut self, flow: &Flow) {
        let domain = self.simulation.domain();
        let state = self.simulation.neighbor_state(flow.from, self.failures);
        for branch in &flow.branches {
            let mut packet = Ingress::new(
                domain.sub_domain().id,
                branch.si,
                &branch.bits,
                Proto::IPV4,
                &PAYLOAD,
            );
            (packet.entropy, packet.ttl, packet.entry) = (flow.entropy, flow.ttl, branch.entry);
            self.simulation
                .forwarder(flow.from)
                .originate(&packet, &state, &mut self.copies);
            self.record(flow.from, None, branch.si);
        }
    }

    fn arrive(&mut self, at: usize) {
        let hop = &self.trace.hops[at];
        let (router, si) = (hop.adjacency.to, hop.si);
        let state = self
            .states
            .entry(router)
            .or_insert_with(|| self.simulation.neighbor_state(router, self.failures));
        self.simulation
            .forwarder(router)
            .receive(hop.framing, &hop.wire, state, &mut self.copies);
        self.record(router, Some(at), si);
    }

    /// Moves what `router` just did from `copies` to the trace.
    fn record(&mut self, router: RouterIx, parent: Option<usize>, si: Si) {
        let Self { copies, trace, .. } = self;
        let forwarder = self.simulation.forwarder(router);
        for (copy, wire) in copies.sent() {
            let Neighbor::Direct(adjacency) = forwarder.neighbor(copy.port) else {
                continue;
            };
            let switched = parent.map(|at| &trace.hops[at]).map(|before| {
                wire.len()
                    .saturating_sub(before.wire.len() - before.header_at)
            });
            let mut hop = Hop {
                parent,
                adjacency,
                framing: copy.framing,
                wire: wire.to_vec(),
                si,
                repairs: copy.repairs,
                repeats: false,
                visit: Visit::default(),
                header_at: copy
                    .tunnel_labels
                    .map(|count| count * LabelEntry::LEN)
                    .or(switched)
                    .unwrap_or_default(),
            };
            let mut before = std::iter::successors(parent, |&at| trace.hops[at].parent)
                .map(|at| &trace.hops[at]);
            hop.repeats =
                before.any(|earlier| earlier.repeats || earlier.is_same_but_for_ttl(&hop));
            trace.looped |= hop.repeats;
            trace.hops.push(hop);
        }
        let visit = parent.map_or(&mut trace.ingress, |at| &mut trace.hops[at].visit);
        visit.delivered += copies.delivered().len();
        visit.discarded.extend(copies.discarded());
        visit.substituted.extend(copies.substituted());
        if copies.delivered().len() > 0 {
            *trace.delivered.entry(router).or_default() += copies.delivered().len();
        }
        copies.clear();
    }
}
