//! One router parses a packet, decides, and writes the headers of its copies to four neighbours.

use std::fmt::Write;
use std::hint::black_box;

use anyhow::{Context, ensure};
use bierguard::codecs::bier::{Header, MPLS_NIBBLE, Packet, Proto};
use bierguard::codecs::mpls::LabelEntry;
use bierguard::codecs::{BitString, Si};
use bierguard::forward::{Delivery, Discard, Outgoing, Output};
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::model::{EncapsulationKind, Mode, Network, RouterIx};
use bierguard::spf::{Domain, Protection, Strategy, Underlay};

use crate::ratios::{Ratios, Work, repeat};

const HUB: RouterIx = RouterIx::new(0);
const NEIGHBORS: usize = 4;

/// A hub with a ring of four neighbours. Below them each router has three children, and a dearer
/// link to its parent's sibling. There are as many routers as the BitString can hold.
fn network(mode: Mode, bsl: usize) -> anyhow::Result<Network> {
    let is_te = mode == Mode::Te;
    let routers = if is_te { (bsl - 1) / 5 } else { bsl };
    let mut text = format!(
        "mode = '{}'\nbsl = {bsl}\n",
        if is_te { "te" } else { "bier" }
    );
    text += "[[router]]\nname = '0'\n";
    let mut bit = routers + 1;
    for n in 1..=routers {
        writeln!(text, "[[router]]\nname = '{n}'\nbfr-id = {n}")?;
        let parent = n.saturating_sub(2) / 3;
        let sibling = |n| match n {
            ..=NEIGHBORS => n % NEIGHBORS + 1,
            _ => n - (n - 2) % 3 + (n - 1) % 3,
        };
        for (other, cost) in [
            (parent, 2),
            (sibling(if parent == 0 { n } else { parent }), 3),
        ] {
            writeln!(
                text,
                "[[link]]\nbetween = ['{other}', '{n}']\ncost = {cost}"
            )?;
            if is_te {
                writeln!(text, "bits = [{bit}, {}]", bit + 1)?;
                bit += 2;
            }
        }
    }
    Ok(bierguard::input::topology::parse(&text)?)
}

/// Room for the headers of one packet's copies. Like a socket's gather list, it copies no payload.
#[repr(align(64))]
struct Heads {
    rooms: [[u8; 1088]; 8],
    lens: [usize; 8],
    count: usize,
}

impl Heads {
    fn new() -> Self {
        Self {
            rooms: [[0; 1088]; 8],
            lens: [0; 8],
            count: 0,
        }
    }

    #[inline]
    fn room(&mut self, len: usize) -> Option<&mut [u8]> {
        let at = self.count;
        *self.lens.get_mut(at)? = len;
        self.count += 1;
        self.rooms[at].get_mut(..len)
    }

    fn written(&self) -> Vec<Vec<u8>> {
        let rooms = self.rooms.iter().zip(self.lens).take(self.count);
        let mut written = Vec::from_iter(rooms.map(|(room, len)| room[..len].to_vec()));
        written.sort();
        written
    }
}

impl Output for Heads {
    #[inline]
    fn send(&mut self, _: Outgoing, head: usize, _: &[u8]) -> Option<&mut [u8]> {
        self.room(head)
    }

    fn deliver(&mut self, _: Delivery) {}

    fn discard(&mut self, _: Discard) {}
}

/// The baseline's table: for each copy, its BIFT-id word and its mask.
type Masks = Vec<([u8; 4], Vec<u8>)>;

/// The baseline. It is told which copies to make, and checks and decides nothing.
#[inline(never)]
fn mask_and_write(packet: &[u8], copies: &Masks, heads: &mut Heads) {
    for (label, mask) in copies {
        let Some(room) = heads.room(Header::LEN + mask.len()) else {
            return;
        };
        let (fixed, bits) = room.split_at_mut(Header::LEN);
        fixed[..4].copy_from_slice(label);
        fixed[4..].copy_from_slice(&packet[4..Header::LEN]);
        for ((copy, octet), mask) in bits.iter_mut().zip(&packet[Header::LEN..]).zip(mask) {
            *copy = octet & mask;
        }
    }
}

fn packet(domain: &Domain, bits: &BitString) -> anyhow::Result<Vec<u8>> {
    let label = domain
        .encapsulations(HUB)
        .find_map(|range| range.bift_id(Si(0)));
    let header = Header {
        bift_id: LabelEntry {
            label: label.context("no BIFT-id")?,
            tc: 0,
            bottom: true,
            ttl: 64,
        },
        nibble: MPLS_NIBBLE,
        bsl: domain.bsl(),
        proto: Proto::IPV4,
        ..Header::default()
    };
    Ok(Packet {
        header,
        bits: bits.octets(),
        payload: &[0; 64],
    }
    .to_bytes())
}

/// The hub at work on one packet, and the headers that it writes.
fn forward(
    simulation: &Simulation,
    packet: &[u8],
    failures: &[Failure],
) -> (impl Work, Vec<Vec<u8>>) {
    let (forwarder, state) = (
        simulation.forwarder(HUB),
        simulation.neighbor_state(HUB, failures),
    );
    let once = move |heads: &mut Heads| {
        heads.count = 0;
        forwarder.receive(
            EncapsulationKind::Mpls,
            black_box(packet),
            &state,
            black_box(heads),
        );
    };
    let mut heads = Box::new(Heads::new());
    once(&mut heads);
    let written = heads.written();
    (repeat(move || once(&mut heads)), written)
}

fn bare(packet: &[u8], copies: &[Vec<u8>]) -> anyhow::Result<impl Work> {
    let split = |copy: &Vec<u8>| Some((*copy.first_chunk()?, copy[Header::LEN..].to_vec()));
    let (masks, mut heads) = (
        copies.iter().filter_map(split).collect(),
        Box::new(Heads::new()),
    );
    mask_and_write(packet, &masks, &mut heads);
    ensure!(
        heads.written() == copies,
        "the baseline writes other headers"
    );
    Ok(repeat(move || {
        heads.count = 0;
        mask_and_write(black_box(packet), &masks, black_box(&mut heads));
    }))
}

pub fn run(ratios: &mut Ratios) -> anyhow::Result<()> {
    for (mode, word) in [(Mode::Bier, "bier"), (Mode::Te, "te")] {
        for bsl in [256, 4096] {
            let network = network(mode, bsl)?;
            let (underlay, sub_domain) = (Underlay::new(&network), &network.sub_domains[0]);
            let simulate = |strategy| {
                let mut protection = Protection::default();
                protection.strategy = strategy;
                Simulation::new(Domain::new(
                    &underlay,
                    sub_domain,
                    sub_domain.bsls()[0],
                    protection,
                ))
            };
            let simulation = simulate(Strategy::Lfa);
            let mut receivers = Vec::from_iter(simulation.domain().receivers());
            fastrand::Rng::with_seed(1).shuffle(&mut receivers);
            let all = receivers.len();
            // Four bits are the fewest that give four copies.
            let neighbors = Vec::from_iter((1..=NEIGHBORS).map(RouterIx::new));
            for (share, to, expected) in [
                ("all", &receivers[..], NEIGHBORS),
                ("half", &receivers[..all / 2], NEIGHBORS),
                ("one each", &neighbors[..], NEIGHBORS),
                ("one", &neighbors[..1], 1),
            ] {
                let name = format!("forward/{word} {bsl} {share}");
                let flow = simulation.flow_to(HUB, to.iter().copied(), &Default::default());
                let packet = packet(simulation.domain(), &flow.branches[0].bits)?;
                let (mut healthy, copies) = forward(&simulation, &packet, &[]);
                ensure!(copies.len() == expected, "{name}: {} copies", copies.len());
                ratios.compare(&name, &mut healthy, bare(&packet, &copies)?);

                let dead = [Failure::Router(neighbors[0])];
                let (repair, copies) = forward(&simulation, &packet, &dead);
                let name = format!("{name}, repaired");
                ensure!(!copies.is_empty(), "{name}: no copy");
                ratios.compare(&name, repair, &mut healthy);
                if mode == Mode::Te && share == "all" {
                    let tunnels = simulate(Strategy::Tunnel);
                    let (repair, _) = forward(&tunnels, &packet, &dead);
                    ratios.compare(&format!("{name} by tunnel"), repair, healthy);
                }
            }
        }
    }
    Ok(())
}
