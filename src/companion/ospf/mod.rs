//! OSPFv2: the neighbour state machine of RFC 2328 section 10, on each point-to-point circuit.
//!
//! This file handles hellos, and so the states Down and Init. The companion copies the area and
//! timers from the speaker's hellos. `exchange` has ExStart and Exchange; `flooding` has Loading
//! and Full; `own` makes our LSAs.

mod exchange;
mod flooding;
mod own;

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard_codecs::ospf::{LsaHeader, RawLsa, Version};
use bierguard_codecs::ospfv2::{Authentication, Body, Hello, Lsa, Packet, options};

use super::mirror::Mirror;
use super::originator::SelfOriginated;
use super::{Event, Events, Settings};
use crate::lsdb::{Arrival, Lsdb};
use exchange::Exchange;
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub(crate) use flooding::lsa_recency;

/// The E and N bits, which say what kind of area it is and must be the speaker's.
const AREA_OPTIONS: u8 = options::EXTERNAL | options::NSSA;

/// LS type, Link State ID and advertising router.
type Key = (u16, Ipv4Addr, Ipv4Addr);

type Circuit = super::circuit::Circuit<Peer, Key, LsaHeader>;

#[derive(Debug)]
pub(super) struct Machine {
    pub settings: Settings,
    pub circuits: Vec<Circuit>,
    /// The area of the mirrored database.
    area: Ipv4Addr,
    mirror: Mirror<Key>,
    own: SelfOriginated<Key, Lsa>,
    content: Vec<Lsa>,
    started: Option<Duration>,
    /// Each packet with its circuit.
    pub outbox: VecDeque<(usize, Vec<u8>)>,
    pub events: Events,
    pub now: Duration,
    pub is_stopping: bool,
    pub is_deferred: bool,
}

#[derive(Debug)]
pub(super) struct Peer {
    id: Ipv4Addr,
    area: Ipv4Addr,
    /// Its last hello, whose parameters ours repeat.
    hello: Hello,
    expires: Duration,
    next_hello: Duration,
    /// Its highest cryptographic sequence number so far.
    auth_sequence: u32,
    /// `None` in state Init.
    exchange: Option<Exchange>,
    is_full: bool,
}

impl Peer {
    /// The exchange of databases, from state Exchange on.
    fn negotiated(&self) -> Option<&Exchange> {
        self.exchange
            .as_ref()
            .filter(|exchange| exchange.is_negotiated())
    }
}

impl Machine {
    pub fn new(settings: Settings) -> Self {
        let circuits = Circuit::all(&settings);
        Self {
            area: Ipv4Addr::UNSPECIFIED,
            mirror: Mirror::new(LsaHeader::LENGTH, settings.most_bytes, circuits.len()),
            circuits,
            own: SelfOriginated::new(
                LsaHeader::INITIAL_SEQUENCE.into()..=i32::MAX.into(),
                own::REFRESH,
                12 * flooding::FLUSH_HOLD_TIME,
                own::own_recency,
            ),
            content: Vec::new(),
            started: None,
            outbox: VecDeque::new(),
            events: Events::default(),
            now: Duration::ZERO,
            is_stopping: false,
            is_deferred: false,
            settings,
        }
    }

    fn id(&self) -> Ipv4Addr {
        self.settings.identity.router_id
    }

    fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.circuits
            .iter()
            .filter_map(|circuit| circuit.peer.as_ref())
    }

    pub fn heard(&self, at: usize) -> Option<String> {
        Some(self.circuits[at].peer.as_ref()?.id.to_string())
    }

    pub fn is_adjacent(&self, at: usize) -> bool {
        (self.circuits[at].peer.as_ref()).is_some_and(|peer| peer.is_full)
    }

    pub fn is_synchronised(&self) -> bool {
        self.peers().any(|peer| peer.is_full)
    }

    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        let lsas = self
            .mirror
            .live()
            .filter_map(|bytes| RawLsa::peek(bytes, Version::V2).ok());
        lsas.for_each(|lsa| _ = lsdb.insert_ospfv2_lsa(self.area, &lsa, Arrival::default()));
    }

    pub fn advertise(&mut self, lsas: Vec<Lsa>) {
        self.content = lsas;
        self.is_deferred = false;
        self.originate();
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.is_deferred = false;
        self.originate();
    }

    pub fn receive(&mut self, at: usize, now: Duration, bytes: &[u8]) -> Result<(), String> {
        self.now = now;
        let malformed = |error| format!("a malformed packet: {error}");
        let packet = Packet::decode(bytes, &self.settings.points).map_err(malformed)?;
        if packet.router_id == self.id() {
            return Err(format!("a packet has our own router ID, {}", self.id()));
        }
        // To RFC 2328 section 8.2 this octet is part of AuType, which must be ours.
        if packet.instance != 0 {
            return Err(format!(
                "a packet is of instance {}, and only 0 is joined",
                packet.instance
            ));
        }
        self.settings
            .keys
            .check_ospf(bytes)
            .map_err(|error| format!("a packet from the speaker fails authentication: {error}"))?;
        let auth_sequence = match packet.authentication {
            Authentication::Null if packet.checksum.is_bad() => {
                return Err("a packet has a bad checksum".to_owned());
            }
            Authentication::Null => 0,
            Authentication::Cryptographic { sequence, .. } if !self.settings.keys.is_empty() => {
                sequence
            }
            _ => {
                return Err(
                    "the speaker's packets are authenticated, but no key is set for them"
                        .to_owned(),
                );
            }
        };
        if let Some(peer) = &mut self.circuits[at].peer {
            if (peer.id, peer.area) != (packet.router_id, packet.area) {
                return Err("a second speaker or area is on the link".to_owned());
            }
            // A replay, or merely late (appendix D.5.3).
            if auth_sequence < peer.auth_sequence {
                return Ok(());
            }
            peer.auth_sequence = auth_sequence;
        }
        let peer = self.circuits[at].peer.as_ref();
        let is_exchanging = peer.and_then(Peer::negotiated).is_some();
        match packet.body {
            Body::Hello(hello) => {
                self.check_hello(at, packet.area, &hello)?;
                self.receive_hello(at, packet.router_id, packet.area, hello, auth_sequence);
            }
            Body::Description(description) => return self.receive_description(at, &description),
            _ if !is_exchanging => {}
            Body::Update(update) => return self.receive_update(at, bytes, update.lsas),
            Body::Acknowledgment(acknowledged) => {
                self.receive_acknowledgements(at, &acknowledged.headers)
            }
            // BadLSReq: we describe no LSA, so the speaker cannot request one.
            Body::Request(request) if !request.requests.is_empty() => {
                self.start_exchange(at, "the speaker asked for an LSA that was not described")
            }
            Body::Request(_) => {}
        }
        Ok(())
    }

    /// Section 10.5. Only what is configured, or settled by another circuit, can differ.
    fn check_hello(&self, at: usize, area: Ipv4Addr, hello: &Hello) -> Result<(), String> {
        if self.circuits[at].address.is_none() {
            return Err("OSPF needs an IPv4 address on the interface".to_owned());
        }
        if !hello.dr.is_unspecified() {
            return Err(
                "the speaker has elected a DR; its interface must be point-to-point".to_owned(),
            );
        }
        let Some(edge) = &self.settings.edge else {
            return Ok(());
        };
        let ours = edge.ospf_area.or(self.peers().next().map(|peer| peer.area));
        if let Some(ours) = ours.filter(|&ours| ours != area) {
            return Err(format!(
                "the speaker is in area {area}, and we are in {ours}"
            ));
        }
        let timers = [
            ("hello", edge.hello_interval, hello.hello_interval.into()),
            ("dead", edge.dead_interval, hello.dead_interval),
        ];
        for (name, ours, theirs) in timers {
            if let Some(ours) = ours.filter(|&ours| u32::from(ours) != theirs) {
                return Err(format!(
                    "the speaker's {name} interval is {theirs} s, and ours is {ours} s"
                ));
            }
        }
        Ok(())
    }

    fn receive_hello(
        &mut self,
        at: usize,
        id: Ipv4Addr,
        area: Ipv4Addr,
        hello: Hello,
        auth_sequence: u32,
    ) {
        let hears_us = hello.neighbors.contains(&self.id());
        let expires = self.now + Duration::from_secs(hello.dead_interval.into());
        let peer = match &mut self.circuits[at].peer {
            Some(peer) => {
                (peer.hello, peer.expires) = (hello, expires);
                peer
            }
            None if self.is_stopping => return,
            none => none.insert(Peer {
                id,
                area,
                hello,
                expires,
                next_hello: self.now,
                auth_sequence,
                exchange: None,
                is_full: false,
            }),
        };
        match (hears_us, peer.exchange.is_some()) {
            (true, false) => self.start_exchange(at, ""),
            (false, true) => self.end_adjacency(at, "the speaker no longer lists us in its hellos"),
            _ => {}
        }
    }

    /// Goes back to state Init.
    fn end_adjacency(&mut self, at: usize, reason: &str) {
        self.circuits[at].clear();
        self.mirror.retain_requests(at, |_| false);
        let Some(peer) = &mut self.circuits[at].peer else {
            return;
        };
        if peer.negotiated().is_some() {
            self.events.push(Some(at), Event::Down(reason.to_owned()));
        }
        peer.exchange = None;
        peer.next_hello = self.now;
        if std::mem::take(&mut peer.is_full) {
            self.originate();
        }
    }

    /// Goes back to state Down.
    pub fn lose_peer(&mut self, at: usize, reason: &str) {
        self.end_adjacency(at, reason);
        self.circuits[at].peer = None;
    }

    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        for at in 0..self.circuits.len() {
            self.tick_hellos(at);
            self.resend_description(at);
        }
        self.flood();
    }

    fn tick_hellos(&mut self, at: usize) {
        let now = self.now;
        if (self.circuits[at].peer.as_ref()).is_some_and(|peer| peer.expires <= now) {
            self.lose_peer(at, "no hello within the dead interval");
        }
        let is_leaving = self.is_stopping && (!self.is_adjacent(at) || self.is_acknowledged(at));
        let Some(peer) = &mut self.circuits[at].peer else {
            return;
        };
        if peer.next_hello <= now || is_leaving {
            peer.next_hello = now + Duration::from_secs(peer.hello.hello_interval.max(1).into());
            // A hello that lists nobody ends the adjacency at once.
            let none = Ipv4Addr::UNSPECIFIED;
            let neighbors = Vec::from_iter((!is_leaving).then_some(peer.id));
            let hello = Hello {
                options: peer.hello.options & AREA_OPTIONS,
                priority: 0,
                dr: none,
                bdr: none,
                neighbors,
                ..peer.hello
            };
            self.send(at, Body::Hello(hello));
        }
        self.circuits[at].peer.take_if(|_| is_leaving);
    }

    fn send(&mut self, at: usize, body: Body) {
        let Some(peer) = &self.circuits[at].peer else {
            return;
        };
        let running = self
            .now
            .saturating_sub(*self.started.get_or_insert(self.now))
            .as_secs() as u32;
        let packet = Packet::new(self.id(), peer.area, body);
        let sequence = self.settings.first_auth_sequence.wrapping_add(running);
        match self
            .settings
            .keys
            .sign_ospf(&self.settings.points, packet, sequence)
        {
            Ok(packet) => self.outbox.push_back((at, packet)),
            Err(error) => self
                .events
                .refuse(Some(at), format!("cannot encode a packet: {error}")),
        }
    }
}
