//! The OSPFv2 companion: the neighbour state machine of RFC 2328 section 10, point-to-point.
//!
//! This file handles hellos, and so the states Down and Init. The companion copies the area and
//! timers from the speaker's hellos. `exchange` has ExStart and Exchange; `flooding` has Loading
//! and Full.

mod exchange;
mod flooding;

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

#[derive(Debug)]
pub(super) struct Machine {
    pub settings: Settings,
    peer: Option<Peer>,
    /// The area of the mirrored database.
    area: Ipv4Addr,
    mirror: Mirror<Key>,
    own: SelfOriginated<Key, Lsa>,
    content: Vec<Lsa>,
    acknowledgements: Vec<LsaHeader>,
    started: Option<Duration>,
    pub outbox: VecDeque<Vec<u8>>,
    pub events: Events,
    pub now: Duration,
    pub is_stopping: bool,
}

#[derive(Debug)]
struct Peer {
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

impl Machine {
    pub fn new(settings: Settings) -> Self {
        Self {
            peer: None,
            area: Ipv4Addr::UNSPECIFIED,
            mirror: Mirror::new(LsaHeader::LENGTH, settings.most_bytes),
            own: SelfOriginated::new(
                LsaHeader::INITIAL_SEQUENCE.into()..=i32::MAX.into(),
                flooding::REFRESH,
                12 * flooding::FLUSH_HOLD_TIME,
                flooding::own_recency,
            ),
            content: Vec::new(),
            acknowledgements: Vec::new(),
            started: None,
            outbox: VecDeque::new(),
            events: Events::default(),
            now: Duration::ZERO,
            is_stopping: false,
            settings,
        }
    }

    fn id(&self) -> Ipv4Addr {
        self.settings.identity.router_id
    }

    pub fn speaker(&self) -> Option<String> {
        self.peer.as_ref().map(|peer| peer.id.to_string())
    }

    pub fn is_synchronised(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.is_full)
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
        self.originate();
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.originate();
    }

    pub fn receive(&mut self, now: Duration, bytes: &[u8]) -> Result<(), String> {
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
        if let Some(peer) = &mut self.peer {
            if (peer.id, peer.area) != (packet.router_id, packet.area) {
                return Err("a second speaker or area is on the link".to_owned());
            }
            // A replay, or merely late (appendix D.5.3).
            if auth_sequence < peer.auth_sequence {
                return Ok(());
            }
            peer.auth_sequence = auth_sequence;
        }
        let is_exchanging = self
            .peer
            .as_ref()
            .and_then(|peer| peer.exchange.as_ref())
            .is_some_and(Exchange::is_negotiated);
        match packet.body {
            Body::Hello(hello) => {
                return self.receive_hello(packet.router_id, packet.area, hello, auth_sequence);
            }
            Body::Description(description) => return self.receive_description(&description),
            _ if !is_exchanging => {}
            Body::Update(update) => return self.receive_update(bytes, update.lsas),
            Body::Acknowledgment(acknowledged) => {
                self.receive_acknowledgements(&acknowledged.headers)
            }
            // BadLSReq: the companion describes no LSA, so the speaker cannot request one.
            Body::Request(request) if !request.requests.is_empty() => {
                self.start_exchange("the speaker asked for an LSA that was not described")
            }
            Body::Request(_) => {}
        }
        Ok(())
    }

    fn receive_hello(
        &mut self,
        id: Ipv4Addr,
        area: Ipv4Addr,
        hello: Hello,
        auth_sequence: u32,
    ) -> Result<(), String> {
        if self.settings.address.is_none() {
            return Err("OSPF needs an IPv4 address on the interface".to_owned());
        }
        if !hello.dr.is_unspecified() {
            return Err(
                "the speaker has elected a DR; its interface must be point-to-point".to_owned(),
            );
        }
        let hears_us = hello.neighbors.contains(&self.id());
        let expires = self.now + Duration::from_secs(hello.dead_interval.into());
        match &mut self.peer {
            Some(peer) => (peer.hello, peer.expires) = (hello, expires),
            None if self.is_stopping => return Ok(()),
            None => {
                self.peer = Some(Peer {
                    id,
                    area,
                    hello,
                    expires,
                    next_hello: self.now,
                    auth_sequence,
                    exchange: None,
                    is_full: false,
                })
            }
        }
        match (
            hears_us,
            self.peer
                .as_ref()
                .is_some_and(|peer| peer.exchange.is_some()),
        ) {
            (true, false) => self.start_exchange(""),
            (false, true) => self.end_adjacency("the speaker no longer lists us in its hellos"),
            _ => {}
        }
        Ok(())
    }

    /// Goes back to state Init.
    fn end_adjacency(&mut self, reason: &str) {
        if let Some(peer) = &mut self.peer {
            if peer
                .exchange
                .take()
                .is_some_and(|exchange| exchange.is_negotiated())
            {
                self.events.push(Event::Down(reason.to_owned()));
            }
            peer.is_full = false;
            peer.next_hello = self.now;
        }
        self.acknowledgements.clear();
    }

    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        if self.peer.as_ref().is_some_and(|peer| peer.expires <= now) {
            self.end_adjacency("no hello within the dead interval");
            self.peer = None;
        }
        let is_leaving =
            self.is_stopping && (!self.is_synchronised() || self.own.is_acknowledged());
        let Some(peer) = &mut self.peer else {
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
            self.send(Body::Hello(hello));
        }
        self.peer.take_if(|_| is_leaving);
        self.resend_description();
        self.flood();
    }

    fn send(&mut self, body: Body) {
        let Some(peer) = &self.peer else {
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
            Ok(packet) => self.outbox.push_back(packet),
            Err(error) => self
                .events
                .refuse(format!("cannot encode a packet: {error}")),
        }
    }
}
