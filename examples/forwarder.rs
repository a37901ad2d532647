//! A forwarder with the caller's own `Output`: `cargo run --example forwarder`.
//!
//! A [`Forwarder`] owns no buffer and no socket. For each copy it asks its [`Output`] for room, and
//! writes the new headers there. [`TxRing`] is such an output, modelled on the transmit ring of a
//! network card, and is the part to copy.
//!
//! This needs only `bierguard-forward`, `bierguard-spf` and `bierguard-codecs`.

use std::error::Error;

use bierguard_codecs::bier::Proto;
use bierguard_codecs::{Bit, BitString, Bsl, Label, Si};
use bierguard_forward::{Compiler, Delivery, Discard, Forwarder, Ingress, Outgoing, Output};
use bierguard_spf::model::{
    Advert, Area, Attachment, Bfr, Encapsulation, EncapsulationKind, Link, LinkIx, Member, Network,
    Router, RouterIx, SubDomain,
};
use bierguard_spf::{Protection, Underlay};

const SLOTS: usize = 8;
const MTU: usize = 1500;

/// Fixed buffers that wait to be transmitted, and the counters of one router.
struct TxRing {
    buffers: [[u8; MTU]; SLOTS],
    /// For each buffer in use: where it goes, and its length.
    descriptors: Vec<(Outgoing, usize)>,
    delivered: usize,
    discarded: [u64; Discard::ALL.len()],
}

impl TxRing {
    fn new() -> Self {
        Self {
            buffers: [[0; MTU]; SLOTS],
            descriptors: Vec::with_capacity(SLOTS),
            delivered: 0,
            discarded: [0; Discard::ALL.len()],
        }
    }
}

impl Output for TxRing {
    /// A copy is `head` octets that the forwarder is about to write, and then `tail`. A card with
    /// scatter-gather could point to `tail` instead of copying it.
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        // `None` refuses the copy: the ring is full, or the packet is too long.
        let buffer = self.buffers.get_mut(self.descriptors.len())?;
        let packet = buffer.get_mut(..head + tail.len())?;
        self.descriptors.push((copy, packet.len()));
        let (room, rest) = packet.split_at_mut(head);
        rest.copy_from_slice(tail);
        Some(room)
    }

    fn deliver(&mut self, delivery: Delivery) {
        let payload = delivery.payload.escape_ascii();
        println!("  delivers \"{payload}\" from BFR-id {}", delivery.bfir_id);
        self.delivered += 1;
    }

    fn discard(&mut self, reason: Discard) {
        self.discarded[reason.index()] += 1;
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let bsl = Bsl::try_from(64)?;
    let network = ring(&["A", "B", "C", "D"], bsl);
    network.validate()?;

    // The tables are built once for each network, off the packet path.
    let underlay = Underlay::new(&network);
    let compiler = Compiler::new(&underlay, Protection::default());
    let [a, b] = [0, 1].map(RouterIx::new);
    let forwarder = compiler.forwarder(a);

    // A failure changes no table. BFD or a link interrupt sets a flag, from any thread.
    let state = forwarder.neighbor_state();
    for neighbor in forwarder.neighbor_ixs() {
        state.set_down(neighbor, forwarder.neighbor(neighbor).router() == b);
    }

    println!("A sends to B, C and D while its link to B is down");
    // These are offsets: BFR-id n is at n - 1.
    let bits = BitString::with(bsl, [1, 2, 3]);
    let sub_domain = network.sub_domains[0].id;
    let packet = Ingress::new(sub_domain, Si(0), &bits, Proto::IPV4, b"hello");
    let mut ring = TxRing::new();
    forwarder.originate(&packet, &state, &mut ring);

    let delivered = transmit(&network, &compiler, &forwarder, &ring);
    match delivered {
        3 => Ok(()),
        _ => Err(format!("{delivered} deliveries to 3 receivers").into()),
    }
}

/// Plays the wires: hands each copy to the forwarder of its neighbour. Returns the deliveries.
fn transmit(network: &Network, compiler: &Compiler, sender: &Forwarder, ring: &TxRing) -> usize {
    for reason in Discard::ALL {
        if ring.discarded[reason.index()] > 0 {
            println!("  drops a copy: {reason}");
        }
    }
    let mut delivered = ring.delivered;
    for (&(copy, len), buffer) in ring.descriptors.iter().zip(&ring.buffers) {
        let next = sender.neighbor(copy.port).router();
        let (from, to) = (network.name(sender.router()), network.name(next));
        let note = copy.repairs.map_or("", |_| ", as a repair");
        println!("{from} -> {to}: {len} octets{note}");

        let receiver = compiler.forwarder(next);
        let mut its_ring = TxRing::new();
        let state = receiver.neighbor_state();
        receiver.receive(copy.framing, &buffer[..len], &state, &mut its_ring);
        delivered += transmit(network, compiler, &receiver, &its_ring);
    }
    delivered
}

/// Routers in a ring, with BFR-ids from 1. A real caller would fill this from its own IGP.
fn ring(names: &[&str], bsl: Bsl) -> Network {
    let labels = Encapsulation {
        kind: EncapsulationKind::Mpls,
        bsl,
        first: Label(100),
        max_si: Si(0),
    };
    let (mut network, mut area, mut bier) = <(Network, Area, SubDomain)>::default();
    for (at, &name) in names.iter().enumerate() {
        let router = RouterIx::new(at);
        network.routers.push(Router::new(name, name));
        area.members.push(Member::new(router));
        area.adverts.push(Advert::own(router, 0));
        let bfr_id = Bit(at as u32 + 1);
        bier.bfrs.push(Bfr::new(router, Some(bfr_id), vec![labels]));

        let next = RouterIx::new((at + 1) % names.len());
        network.links.push(Link::point_to_point(router, next));
        let (link, cost) = (LinkIx::new(at), Some(1));
        let ends = [router, next].map(|router| Attachment { router, link, cost });
        area.attachments.extend(ends);
    }
    network.areas.push(area);
    network.sub_domains.push(bier);
    network
}
