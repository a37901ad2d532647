//! Runs captured packets through the library's forwarders.

use std::collections::BTreeMap;

use bierguard_codecs::BitString;
use bierguard_codecs::bier::{Proto, RawHeader};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::{EncapsulationKind, RouterIx};

use super::packet::Packet;
use super::tables::Tables;
use super::window::{Arrival, Source};
use crate::forward::{Copies, Ingress, Neighbor, NeighborState};
use crate::sim::Simulation;

/// A replay ends after this many hops, which only a loop takes.
const MAX_HOPS: usize = 20_000;

/// A packet on its way to a router.
#[derive(Clone)]
pub(super) struct InFlight {
    /// The neighbour that it leaves by, if that is known.
    pub first_hop: Option<RouterIx>,
    /// That neighbour, or the end of its IP tunnel.
    pub to: RouterIx,
    pub framing: EncapsulationKind,
    pub wire: Vec<u8>,
}

impl InFlight {
    /// A captured packet without its payload. With `is_fresh` it gets a TTL that lets it arrive.
    pub fn of(tables: &Tables, packet: &Packet, is_fresh: bool) -> Option<Self> {
        let mut wire = packet.head.to_vec();
        for layer in &packet.layers {
            let bytes = wire[layer.at..].first_chunk_mut()?;
            let mut header = RawHeader::split(bytes)?.0;
            if layer.at == packet.innermost().at {
                header = header.with_proto(Proto::IPV4);
            }
            let ttl = if is_fresh { u8::MAX } else { layer.ttl() };
            header
                .with_bift_id(LabelEntry {
                    ttl,
                    ..header.bift_id()
                })
                .write(bytes);
        }
        let (outermost, first_hop) = (&packet.layers[0], tables.router(packet.seen.to)?);
        let (mut to, mut framing) = (first_hop, packet.seen.framing);
        if outermost.has_foreign_labels {
            (to, framing) = (tables.router(outermost.reader?)?, outermost.encapsulation);
            wire.drain(..outermost.at);
        }
        Some(Self {
            first_hop: Some(first_hop).filter(|_| !packet.seen.is_routed),
            to,
            framing,
            wire,
        })
    }
}

/// What the library's forwarder sends for an arrival, while it has lost these neighbours.
pub(super) fn reference(
    tables: &Tables,
    simulation: &Simulation,
    arrival: &Arrival,
    lost: &[Neighbor],
) -> Option<Vec<InFlight>> {
    let router = tables.router(arrival.router)?;
    let forwarder = simulation.forwarder(router);
    let state = forwarder.neighbor_state();
    for neighbor in forwarder.neighbor_ixs() {
        state.set_down(neighbor, lost.contains(&forwarder.neighbor(neighbor)));
    }
    let mut copies = Copies::default();
    if arrival.source == Source::Frame {
        let received = InFlight::of(tables, &arrival.packet, false)?;
        forwarder.receive(received.framing, &received.wire, &state, &mut copies);
    } else {
        let first = arrival.copies.first()?.layer();
        let set = first
            .set
            .filter(|set| simulation.domain().te_set(set.si).is_none())?;
        let mut bits = BitString::empty(set.bsl);
        arrival
            .copies
            .iter()
            .for_each(|copy| bits.union_with(&copy.layer().bits));
        let mut packet = Ingress::new(set.sub_domain, set.si, &bits, Proto::IPV4, &[]);
        packet.entropy = first.header.entropy;
        forwarder.originate(&packet, &state, &mut copies);
    }
    Some(in_flight(simulation, router, &copies).collect())
}

fn in_flight<'c>(
    simulation: &'c Simulation,
    router: RouterIx,
    copies: &'c Copies,
) -> impl Iterator<Item = InFlight> {
    copies.sent().map(move |(copy, wire)| {
        let first_hop = simulation.forwarder(router).neighbor(copy.port).router();
        InFlight {
            first_hop: Some(first_hop),
            to: copy.udp.map_or(first_hop, |tunnel| tunnel.to),
            framing: copy.framing,
            wire: wire.to_vec(),
        }
    })
}

/// How often each router delivers `packets`, if nobody repairs and `router` has no link to those in
/// `down`. `None` if they loop.
pub(super) fn deliveries(
    simulation: &Simulation,
    router: RouterIx,
    down: &[RouterIx],
    mut packets: Vec<InFlight>,
) -> Option<BTreeMap<RouterIx, usize>> {
    let is_cut = |from: RouterIx, to: Option<RouterIx>| {
        to.is_some_and(|to| {
            from == router && down.contains(&to) || to == router && down.contains(&from)
        })
    };
    packets.retain(|packet| !is_cut(router, packet.first_hop));
    let (mut delivered, mut copies) = (BTreeMap::new(), Copies::default());
    for _ in 0..MAX_HOPS {
        let Some(packet) = packets.pop() else {
            return Some(delivered);
        };
        copies.clear();
        let all_up = NeighborState::default();
        simulation
            .forwarder(packet.to)
            .receive(packet.framing, &packet.wire, &all_up, &mut copies);
        if copies.delivered().len() > 0 {
            *delivered.entry(packet.to).or_default() += copies.delivered().len();
        }
        let next = in_flight(simulation, packet.to, &copies);
        packets.extend(next.filter(|next| !is_cut(packet.to, next.first_hop)));
    }
    None
}
