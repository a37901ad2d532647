//! A slow and obvious model of a router that knows RFC 8279, 8296 and 8660, and nothing of bierguard.
//!
//! It shares no code with the forwarder. It has its own shortest paths, reads and writes octets by
//! hand, and takes from the [`Network`] only what the routers advertise.

use bierguard::spf::model::{Bfr, EncapsulationKind as Framing, Network, Router};

use crate::networks::{Arc, FAR, Random};

/// The octets of a BIER header with 64 bits.
pub const HEADER: usize = 20;
const PROTO_MPLS: u8 = 1;

/// A packet on a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sent {
    pub link: usize,
    pub to: usize,
    pub framing: Framing,
    pub wire: Vec<u8>,
}

/// What a router does with a packet under one choice of equal-cost paths.
#[derive(Clone, Debug, Default)]
pub struct Reaction {
    pub delivered: usize,
    pub sent: Vec<Sent>,
}

/// Every way in which both of two things can be done.
fn both(first: &[Reaction], second: &[Reaction]) -> Vec<Reaction> {
    let pairs = first
        .iter()
        .flat_map(|a| second.iter().map(move |b| (a, b)));
    let sum = |(a, b): (&Reaction, &Reaction)| Reaction {
        delivered: a.delivered + b.delivered,
        sent: [&a.sent[..], &b.sent].concat(),
    };
    pairs.map(sum).collect()
}

fn nothing() -> Vec<Reaction> {
    vec![Reaction::default()]
}

fn send(arc: &Arc, framing: Framing, wire: Vec<u8>) -> Reaction {
    let sent = Sent {
        link: arc.link,
        to: arc.to,
        framing,
        wire,
    };
    Reaction {
        delivered: 0,
        sent: vec![sent],
    }
}

pub fn top_label(wire: &[u8]) -> u32 {
    u32::from_be_bytes([0, wire[0], wire[1], wire[2]]) >> 4
}

pub fn is_bottom(entry: &[u8]) -> bool {
    entry[2] & 1 == 1
}

fn set_label(wire: &mut [u8], label: u32) {
    let word = label << 4 | u32::from(wire[2] & 0xF);
    wire[..3].copy_from_slice(&word.to_be_bytes()[1..]);
}

/// The plain routers of one network.
pub struct Plain<'a> {
    random: &'a Random,
    network: &'a Network,
    /// By destination and then by router.
    distance_to: Vec<Vec<u64>>,
}

impl<'a> Plain<'a> {
    pub fn new(random: &'a Random, network: &'a Network) -> Self {
        let len = network.routers.len();
        let dijkstra = |to: usize| {
            let (mut distance, mut open) = (vec![FAR; len], Vec::from_iter(0..len));
            distance[to] = 0;
            while let Some(&nearest) = open.iter().min_by_key(|&&at| distance[at]) {
                open.retain(|&at| at != nearest);
                for arc in random.arcs.iter().filter(|arc| arc.to == nearest) {
                    if nearest == to || random.transit[nearest] {
                        distance[arc.from] = distance[arc.from].min(distance[nearest] + arc.cost);
                    }
                }
            }
            distance
        };
        Self {
            random,
            network,
            distance_to: (0..len).map(dijkstra).collect(),
        }
    }

    fn next_hops(&self, at: usize, to: usize) -> Vec<&'a Arc> {
        let distance = &self.distance_to[to];
        let is_shortest = |arc: &&Arc| {
            arc.from == at
                && (arc.to == to || self.random.transit[arc.to])
                && distance[at] == arc.cost + distance[arc.to]
        };
        self.random.arcs.iter().filter(is_shortest).collect()
    }

    fn router(&self, at: usize) -> &'a Router {
        &self.network.routers[at]
    }

    pub fn bfr(&self, at: usize) -> Option<&'a Bfr> {
        let mut bfrs = self.network.sub_domains[0].bfrs.iter();
        bfrs.find(|bfr| bfr.router.index() == at)
    }

    pub fn bfer(&self, bfr_id: u32) -> Option<usize> {
        let has_id = |&at: &usize| self.bfr_id(at) == Some(bfr_id);
        (0..self.network.routers.len()).find(has_id)
    }

    pub fn bfr_id(&self, at: usize) -> Option<u32> {
        Some(self.bfr(at)?.bfr_id?.0)
    }

    /// The set that a BIFT-id of `at` stands for.
    fn set_of(&self, at: usize, framing: Framing, bift_id: u32) -> Option<u32> {
        self.bfr(at)?.encapsulations.iter().find_map(|offered| {
            let si = bift_id.checked_sub(offered.first.0)?;
            (offered.kind == framing && si <= offered.max_si.0.into()).then_some(si)
        })
    }

    /// The router whose prefix SID a label of `at` stands for.
    fn owner_of(&self, at: usize, label: u32) -> Option<usize> {
        let srgb = self.router(at).srgb.first()?;
        let index = label
            .checked_sub(srgb.first.0)
            .filter(|&index| index < srgb.len)?;
        let mut routers = self.network.routers.iter();
        routers.position(|router| router.prefix_sid.is_some_and(|sid| sid.index == index))
    }

    fn adjacency_of(&self, at: usize, label: u32) -> Option<&'a Arc> {
        self.random.arcs.iter().find(|arc| {
            let mut sids = self.network.links[arc.link].adjacency_sids.iter();
            arc.from == at
                && sids.any(|sid| {
                    (sid.from.index(), sid.to.index(), sid.label.0) == (at, arc.to, label)
                })
        })
    }

    /// Whether the first word of a packet is something that `at` advertises.
    pub fn advertises(&self, at: usize, framing: Framing, label: u32) -> bool {
        self.set_of(at, framing, label).is_some()
            || framing == Framing::Mpls
                && (label == 0
                    || self.owner_of(at, label).is_some()
                    || self.adjacency_of(at, label).is_some())
    }

    /// Everything that `at` may do with a packet. It does not look whether a link is up.
    pub fn receive(&self, at: usize, framing: Framing, wire: &[u8]) -> Vec<Reaction> {
        let label = top_label(wire);
        assert!(
            self.advertises(at, framing, label),
            "R{at} is sent the unknown label {label}"
        );
        if let Some(si) = self.set_of(at, framing, label) {
            assert!(framing == Framing::NonMpls || is_bottom(wire) && wire[4] >> 4 == 5);
            let mut packet = wire.to_vec();
            packet[3] -= 1;
            return self.bier(at, si, &packet);
        }
        assert!(!is_bottom(wire), "R{at} finds no BIER label");
        let owner = self.owner_of(at, label);
        if label == 0 || owner == Some(at) {
            return self.receive(at, Framing::Mpls, &wire[4..]);
        }
        if wire[3] == 1 {
            return nothing();
        }
        if let Some(arc) = self.adjacency_of(at, label) {
            return vec![send(arc, Framing::Mpls, wire[4..].to_vec())];
        }
        let to = owner.unwrap();
        let ways = self.next_hops(at, to).into_iter();
        let ways = Vec::from_iter(ways.map(|arc| self.swap(arc, to, wire)));
        if ways.is_empty() { nothing() } else { ways }
    }

    /// RFC 8660 section 2.10.
    fn swap(&self, arc: &Arc, to: usize, wire: &[u8]) -> Reaction {
        let (owner, mut wire) = (self.router(to), wire.to_vec());
        let sid = owner.prefix_sid.unwrap();
        if arc.to == to && sid.penultimate_pop {
            return send(arc, Framing::Mpls, wire[4..].to_vec());
        }
        let null = owner
            .explicit_null
            .filter(|_| arc.to == to)
            .map(|null| null.0);
        let srgb = self.router(arc.to).srgb.first();
        let Some(label) = null.or(srgb.map(|srgb| srgb.first.0 + sid.index)) else {
            return Reaction::default();
        };
        set_label(&mut wire, label);
        wire[3] -= 1;
        send(arc, Framing::Mpls, wire)
    }

    /// Everything that `at` may do as the ingress of an IPv4 payload.
    pub fn originate(&self, at: usize, si: u32, bits: u64, payload: &[u8]) -> Vec<Reaction> {
        let bfir_id = self.bfr_id(at).unwrap_or(0) as u16;
        let fixed = [0, 0, 1, 255, 0x50, 0x10, 0, 0, 0, 4];
        let parts = [
            &fixed[..],
            &bfir_id.to_be_bytes(),
            &bits.to_be_bytes(),
            payload,
        ];
        self.bier(at, si, &parts.concat())
    }

    /// RFC 8279 section 6.5. The TTL of `packet` is that of its copies.
    fn bier(&self, at: usize, si: u32, packet: &[u8]) -> Vec<Reaction> {
        let bits = u64::from_be_bytes(packet[12..HEADER].try_into().unwrap());
        let ids = (0..64)
            .filter(|bit| bits >> bit & 1 == 1)
            .map(|bit| si * 64 + bit + 1);
        let bfer = |id| {
            self.bfer(id)
                .unwrap_or_else(|| panic!("R{at} is sent the private bit {id}"))
        };
        let mut bfers = Vec::from_iter(ids.map(bfer));
        let own = match (bfers.contains(&at), packet[9] & 0x3F) {
            (false, _) => nothing(),
            (true, PROTO_MPLS) => self.receive(at, Framing::Mpls, &packet[HEADER..]),
            (true, _) => vec![Reaction {
                delivered: 1,
                sent: Vec::new(),
            }],
        };
        // It has no entry for a BFER whose BIER is in a companion's advertisement.
        bfers.retain(|&to| to != at && packet[3] > 0 && !self.router(to).has_companion);
        both(&own, &self.replicate(at, si, packet, &bfers))
    }

    /// Section 6.7.1: any next hop of the first BFER, with all the BFERs that it is a next hop for.
    fn replicate(&self, at: usize, si: u32, packet: &[u8], bfers: &[usize]) -> Vec<Reaction> {
        let Some((&first, others)) = bfers.split_first() else {
            return nothing();
        };
        let mut all = Vec::new();
        for arc in self.next_hops(at, first) {
            let is_behind =
                |&to: &usize| self.next_hops(at, to).iter().any(|a| std::ptr::eq(*a, arc));
            let (along, left): (Vec<_>, Vec<_>) = bfers.iter().copied().partition(is_behind);
            let copy = self.copy(arc, si, packet, &along).unwrap_or_default();
            all.extend(both(&[copy], &self.replicate(at, si, packet, &left)));
        }
        if all.is_empty() {
            self.replicate(at, si, packet, others)
        } else {
            all
        }
    }

    /// `None` unless the next hop's own advertisement has BIER, in an encapsulation that both have.
    fn copy(&self, arc: &Arc, si: u32, packet: &[u8], bfers: &[usize]) -> Option<Reaction> {
        let near = &self.bfr(arc.from)?.encapsulations;
        let far = self
            .bfr(arc.to)
            .filter(|_| !self.router(arc.to).has_companion)?;
        let mut offered = far.encapsulations.iter();
        let offered = offered.find(|far| near.iter().any(|near| near.kind == far.kind))?;
        let bit = |&to: &usize| 1u64 << ((self.bfr_id(to).unwrap() - 1) % 64);
        let mut wire = packet.to_vec();
        set_label(&mut wire, offered.first.0 + si);
        wire[4] = if offered.kind == Framing::Mpls {
            0x50
        } else {
            0
        };
        wire[12..HEADER].copy_from_slice(&bfers.iter().map(bit).sum::<u64>().to_be_bytes());
        Some(send(arc, offered.kind, wire))
    }
}
