//! How the packet thread hands packets to the overlay thread. It never waits, and a flood of one
//! kind of packet costs neither unbounded memory nor the packets of another kind.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bierguard_codecs::bier::Packet;
use bierguard_codecs::echo::{EchoType, Message};
use bierguard_codecs::{Si, SubDomainId};
use bierguard_spf::model::EncapsulationKind;

use super::Event;
use crate::daemon::path::Outlet;

/// The octets of each kind that may wait.
const MAX_BACKLOG: usize = 4 << 20;
/// What a waiting packet costs besides its octets.
const OVERHEAD: usize = 128;
/// Echo Requests are answered, and sent, at this rate in a second and in a burst.
const REQUESTS_PER_SECOND: u32 = 100;

/// A packet for the overlay.
pub enum Punt {
    /// IGMP or MLD, from an interface.
    Membership(Outlet, Vec<u8>),
    /// A message of the join protocol.
    Join(Vec<u8>),
    Oam(OamPunt),
}

/// An OAM packet that was delivered here, or whose TTL has run out.
pub struct OamPunt {
    pub sub_domain: SubDomainId,
    pub si: Si,
    pub framing: EncapsulationKind,
    /// From its BIFT-id on.
    pub packet: Vec<u8>,
    /// The position of the configured neighbour that it came from.
    pub from: usize,
    pub is_delivered: bool,
    pub time: Instant,
}

impl OamPunt {
    pub fn payload(&self) -> &[u8] {
        Packet::parse(&self.packet).map_or(&[], |packet| packet.payload)
    }
}

/// The octets that wait, by kind.
#[derive(Default)]
pub struct Backlog([AtomicUsize; 3]);

impl Backlog {
    fn account(&self, punt: &Punt) -> (&AtomicUsize, usize) {
        let (kind, packet) = match punt {
            Punt::Membership(_, packet) => (0, packet),
            Punt::Join(packet) => (1, packet),
            Punt::Oam(oam) => (2, &oam.packet),
        };
        (&self.0[kind], packet.len() + OVERHEAD)
    }

    pub fn release(&self, punt: &Punt) {
        let (waiting, cost) = self.account(punt);
        waiting.fetch_sub(cost, Relaxed);
    }
}

/// The packet thread's end.
pub struct Punter {
    events: mpsc::Sender<Event>,
    backlog: Arc<Backlog>,
    requests: RequestLimit,
}

impl Punter {
    pub(super) fn new(events: mpsc::Sender<Event>, backlog: Arc<Backlog>) -> Self {
        Self {
            events,
            backlog,
            requests: RequestLimit::default(),
        }
    }

    /// False if the packet is over a limit.
    pub fn punt(&mut self, punt: Punt) -> bool {
        if let Punt::Oam(oam) = &punt {
            let header = Message::decode_header(oam.payload());
            let is_reply = header.is_ok_and(|header| header.echo_type == EchoType::Reply);
            if !is_reply && !self.requests.admits(oam.time) {
                return false;
            }
        }
        let (waiting, cost) = self.backlog.account(&punt);
        if waiting.load(Relaxed) + cost > MAX_BACKLOG {
            return false;
        }
        waiting.fetch_add(cost, Relaxed);
        self.events.send(Event::Punt(punt)).is_ok()
    }
}

/// A token bucket for Echo Requests, kept as the time at which it will be full again.
#[derive(Default)]
pub struct RequestLimit(Option<Instant>);

impl RequestLimit {
    pub fn admits(&mut self, now: Instant) -> bool {
        const SECOND: Duration = Duration::from_secs(1);
        let full = self.0.map_or(now, |full| full.max(now)) + SECOND / REQUESTS_PER_SECOND;
        let is_admitted = full <= now + SECOND;
        if is_admitted {
            self.0 = Some(full);
        }
        is_admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hundred_requests_pass_at_once_and_then_one_in_ten_milliseconds() {
        let (start, mut limit) = (Instant::now(), RequestLimit::default());
        let mut admitted = |ms| {
            let now = start + Duration::from_millis(ms);
            (0..1000).filter(|_| limit.admits(now)).count()
        };
        assert_eq!([0, 9, 30, 60_000].map(&mut admitted), [100, 0, 3, 100]);
    }
}
