//! One packet through the forwarder of every router that it reaches.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use bierguard_codecs::bier::{Header, Packet, Proto, RawHeader};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{Bit, Label, Si};
use bierguard_spf::model::{Cost, EncapsulationKind, RouterIx};
use bierguard_spf::{Adjacency, Underlay};

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::layers::{HeaderAt, Layer, find_headers};
use super::{Failure, Flow, Incoming, Scenario, Simulation};
use crate::forward::{Copies, Discard, Ingress, Neighbor, UdpTunnel};

/// A trace ends after this many hops. Only a loop that also multiplies the packet gets there.
const MAX_HOPS: usize = 200_000;

/// An empty UDP datagram from 192.0.2.1 to 232.0.0.1, so that the packets make sense to a dissector.
pub(super) const PAYLOAD: [u8; 28] = [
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
    /// What follows the link-layer header, or the UDP header of a tunnel.
    pub wire: Vec<u8>,
    /// The MPLS-in-UDP tunnel that it is in.
    pub udp: Option<UdpTunnel>,
    /// The receiver could route it on only once the IGP had converged.
    pub needs_convergence: bool,
    /// The set of the packet.
    pub si: Si,
    /// The neighbour whose failure made the sender use a backup.
    pub repairs: Option<RouterIx>,
    /// The same packet, but for its TTLs, crossed this link earlier on its way here.
    pub repeats: bool,
    /// What the receiver did with it.
    pub visit: Visit,
    /// Where in `wire` the first BIER header starts.
    header_at: usize,
    /// In BIER in BIER, every header. Otherwise empty.
    nested: Vec<HeaderAt>,
    /// The sender only switched labels.
    pub(crate) is_switched: bool,
    /// The position of the flow's packet that it stems from.
    pub(crate) branch: usize,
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
    /// For each packet of the flow, how often the ingress delivered it itself.
    pub(crate) ingress_deliveries: Vec<usize>,
}

/// Where in a trace to start again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Start {
    /// At the ingress, with one of the flow's packets.
    Branch(usize),
    /// With the arrival of a hop.
    Hop(usize),
}

impl Start {
    pub fn hop(self) -> Option<usize> {
        match self {
            Self::Branch(_) => None,
            Self::Hop(at) => Some(at),
        }
    }
}

impl Hop {
    /// The labels above the first BIER header, top first.
    pub fn labels(&self) -> impl Iterator<Item = Label> {
        mpls::entries(&self.wire[..self.header_at]).map(|entry| entry.label)
    }

    /// The bits of the first BIER header.
    pub fn bits(&self) -> Vec<Bit> {
        let si = self.nested.first().map_or(self.si, |header| header.si);
        let packet = Packet::parse(&self.wire[self.header_at..]);
        packet
            .map(|packet| packet.bit_string().bits(si).collect())
            .unwrap_or_default()
    }

    /// The bits of the innermost packet, if this is BIER in BIER or BIER-TE in BIER-TE.
    pub fn inner_bits(&self) -> Option<Vec<Bit>> {
        self.layers()
            .into_iter()
            .skip(1)
            .last()
            .map(|layer| layer.bits)
    }

    /// Each BIER header with its labels, outermost first.
    pub fn layers(&self) -> Vec<Layer> {
        let mut start = 0;
        let layer = |HeaderAt {
                         offset,
                         si,
                         waypoint,
                     }| {
            let packet = Packet::parse(self.wire.get(offset..)?).ok()?;
            let labels = mpls::entries(self.wire.get(start..offset)?);
            start = offset + Header::LEN + packet.bits.len();
            Some(Layer {
                labels: labels.map(|entry| entry.label).collect(),
                bits: packet.bit_string().bits(si).collect(),
                ttl: packet.header.bift_id.ttl,
                waypoint,
            })
        };
        self.headers().into_iter().map_while(layer).collect()
    }

    fn headers(&self) -> Vec<HeaderAt> {
        if !self.nested.is_empty() {
            return self.nested.clone();
        }
        let outer = Packet::parse(&self.wire[self.header_at..]).ok();
        let inner = outer
            .filter(|outer| outer.header.proto == Proto::NESTED_BIER)
            .map(|outer| self.wire.len() - outer.payload.len());
        let si = self.si;
        let offsets = [self.header_at].into_iter().chain(inner);
        offsets
            .map(|offset| HeaderAt {
                offset,
                si,
                waypoint: None,
            })
            .collect()
    }

    /// Where the innermost header of BIER in BIER starts, or else the first header.
    fn last_header_at(&self) -> usize {
        self.nested
            .last()
            .map_or(self.header_at, |last| last.offset)
    }

    /// The TTL of the first BIER header.
    pub fn ttl(&self) -> u8 {
        LabelEntry::split(&self.wire[self.header_at..]).map_or(0, |(entry, _)| entry.ttl)
    }

    /// Its octets without the one field that names the ingress, which forwarding does not read.
    pub(crate) fn wire_without_bfir_id(&self) -> Vec<u8> {
        let end = self.header_at + Header::LEN;
        [&self.wire[..end - size_of::<u16>()], &self.wire[end..]].concat()
    }

    pub(crate) fn is_same_but_for_ttl(&self, other: &Self) -> bool {
        let starts_at = |offset: usize, at: usize| at == offset + LabelEntry::LEN - 1;
        let is_ttl = |at: usize| {
            at % LabelEntry::LEN == 3 && at < self.header_at + LabelEntry::LEN
                || self
                    .nested
                    .iter()
                    .any(|header| starts_at(header.offset, at))
        };
        (self.adjacency, self.udp, self.wire.len())
            == (other.adjacency, other.udp, other.wire.len())
            && self
                .wire
                .iter()
                .zip(&other.wire)
                .enumerate()
                .all(|(at, (a, b))| a == b || is_ttl(at))
    }
}

impl Trace {
    /// For each hop, the cost of the links from the start of the trace to its end.
    pub fn costs(&self, underlay: &Underlay) -> Vec<Cost> {
        let mut costs = Vec::with_capacity(self.hops.len());
        for hop in &self.hops {
            let before = hop.parent.map_or(0, |parent| costs[parent]);
            costs.push(before + underlay.link_cost(hop.adjacency));
        }
        costs
    }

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
        self.trace_in(flow, &self.scenario(failures))
    }

    pub(crate) fn trace_in(&self, flow: &Flow, scenario: &Scenario) -> Trace {
        let mut tracer = Tracer::new(self, scenario);
        (0..flow.branches.len())
            .filter(|_| !scenario.is_dead(flow.from))
            .for_each(|branch| tracer.originate(flow, branch));
        tracer.finish(|_, _| false)
    }

    /// Traces again what follows one point of an `earlier` trace. A hop that starts it comes first.
    /// Copies that are `known`, given with their position, are not followed.
    pub(crate) fn trace_part(
        &self,
        flow: &Flow,
        scenario: &Scenario,
        earlier: &Trace,
        start: Start,
        mut known: impl FnMut(usize, &Hop) -> bool,
    ) -> Trace {
        let mut tracer = Tracer::new(self, scenario);
        match start {
            Start::Branch(branch) => tracer.originate(flow, branch),
            Start::Hop(at) => tracer.trace.hops.push(Hop {
                parent: None,
                visit: Visit::default(),
                ..earlier.hops[at].clone()
            }),
        }
        tracer.finish(|at, hop| (at > 0 || start.hop().is_none()) && known(at, hop))
    }

    /// The length of a traced packet with no label or outer header.
    pub(crate) fn plain_len(&self) -> usize {
        Header::LEN + self.domain().bsl().octets() + PAYLOAD.len()
    }
}

struct Tracer<'a> {
    simulation: &'a Simulation<'a>,
    scenario: &'a Scenario,
    copies: Copies,
    trace: Trace,
    /// The link of each hop so far, with a hash of what follows its TTLs. Only one that recurs can be a loop.
    seen: FxHashSet<(Adjacency, u64)>,
}

impl<'a> Tracer<'a> {
    fn new(simulation: &'a Simulation, scenario: &'a Scenario) -> Self {
        Self {
            simulation,
            scenario,
            copies: Copies::default(),
            trace: Trace::default(),
            seen: FxHashSet::default(),
        }
    }

    fn originate(&mut self, flow: &Flow, at: usize) {
        let branch = &flow.branches[at];
        let mut packet = Ingress::new(
            self.simulation.domain().sub_domain().id,
            branch.si,
            &branch.bits,
            Proto::IPV4,
            &PAYLOAD,
        );
        (packet.entropy, packet.ttl, packet.entry) = (flow.entropy, flow.ttl, branch.entry);
        packet.waypoints = &branch.waypoints;
        self.simulation.forwarder(flow.from).originate(
            &packet,
            &self.simulation.state_in(flow.from, self.scenario),
            &mut self.copies,
        );
        self.trace
            .ingress_deliveries
            .push(self.copies.delivered().len());
        self.record(flow.from, None, branch.si, at);
    }

    fn finish(mut self, mut known: impl FnMut(usize, &Hop) -> bool) -> Trace {
        for at in 0..MAX_HOPS {
            let Some(hop) = self.trace.hops.get(at) else {
                return self.trace;
            };
            if self.trace.hops.len() > MAX_HOPS {
                break;
            }
            if !known(at, hop) {
                let (router, si, branch) = (hop.adjacency.to, hop.si, hop.branch);
                let state = self.simulation.state_in(router, self.scenario);
                let packet = Incoming {
                    at: router,
                    framing: hop.framing,
                    udp: hop.udp,
                    wire: &hop.wire,
                };
                let view = (self.scenario, &state);
                self.trace.hops[at].needs_convergence =
                    self.simulation.receive(packet, view, &mut self.copies);
                self.record(router, Some(at), si, branch);
            }
        }
        Trace {
            looped: true,
            ..self.trace
        }
    }

    /// Moves what `router` just did from `copies` to the trace.
    fn record(&mut self, router: RouterIx, parent: Option<usize>, si: Si, branch: usize) {
        let Self {
            copies,
            trace,
            seen,
            ..
        } = self;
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
                udp: copy.udp,
                needs_convergence: false,
                si,
                repairs: copy.repairs,
                repeats: false,
                is_switched: copy.tunnel_labels.is_none(),
                branch,
                visit: Visit::default(),
                nested: Vec::new(),
                header_at: copy
                    .tunnel_labels
                    .map(|count| count * LabelEntry::LEN)
                    .or(switched)
                    .unwrap_or_default(),
            };
            let has_proto_1 = |header: &[u8]| {
                RawHeader::split(header).is_some_and(|(header, _)| header.proto() == Proto::MPLS)
            };
            // A waypoint may switch a label that was inside, so that the first header is another.
            let was_nested = parent.is_some_and(|at| !trace.hops[at].nested.is_empty());
            if was_nested || has_proto_1(&wire[hop.header_at..]) {
                let domain = self.simulation.domain();
                let headers = find_headers(domain, hop.reader(), copy.framing, wire);
                if let Some(headers) = headers {
                    hop.header_at = headers[0].offset;
                    hop.nested = Some(headers)
                        .filter(|all| all.len() > 1)
                        .unwrap_or_default();
                }
            }
            let mut before = std::iter::successors(parent, |&at| trace.hops[at].parent)
                .map(|at| &trace.hops[at]);
            let recurs = !seen.insert((
                adjacency,
                FxBuildHasher.hash_one(&wire[hop.last_header_at() + LabelEntry::LEN..]),
            ));
            hop.repeats = recurs
                && before.any(|earlier| earlier.repeats || earlier.is_same_but_for_ttl(&hop));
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
