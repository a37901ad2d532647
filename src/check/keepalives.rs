//! Hellos and BFD packets. They tell whose an address is, which links a capture shows, and when
//! those were up.

use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard_codecs::isis::{self, ThreeWay, Tlv};
use bierguard_codecs::{CodePoints, bfd};
use foldhash::HashMap;

use super::channel::{Address, Point};
use super::frames::Span;
use super::survey::PointSurvey;
use crate::input::capture::{Envelope, Frame, Payload};

/// The most sources of hellos, and the most BFD sessions.
const MAX_ENTRIES: usize = 1 << 16;
/// The most outages of one session. Later ones lengthen the last.
const MAX_OUTAGES: usize = 1024;

/// The hellos of one port in one capture.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct HelloSource {
    pub file: usize,
    pub address: Address,
    pub router: String,
    /// The one neighbour that they list.
    pub neighbor: Option<String>,
}

/// One direction of a BFD session.
pub(super) struct Session {
    pub file: usize,
    pub span: Span,
    /// The times from a last packet in state Up to the next.
    pub outages: Vec<Span>,
    /// When it was first up.
    pub came_up: Option<Duration>,
    last_up: Duration,
    is_up: bool,
    /// The longest silence that means nothing.
    detection_time: Duration,
    interval: Duration,
}

impl Session {
    fn add(&mut self, time: Duration, packet: &bfd::Packet) {
        let silence = time.saturating_sub(self.span.end);
        self.span.include(time);
        let was_up = self.is_up && silence <= self.detection_time;
        self.is_up = packet.state == bfd::State::Up;
        if !self.is_up {
            return;
        }
        match self.came_up {
            None => self.came_up = Some(time),
            Some(_) if was_up => self.interval = silence,
            Some(_) => self.add_outage(time),
        }
        // The peer may ask for a longer interval than the packet shows.
        let asked = packet.desired_min_tx_us.max(packet.required_min_rx_us);
        let interval = Duration::from_micros(asked.into()).max(self.interval);
        self.detection_time = interval.saturating_mul(packet.detect_mult.max(2).into());
        self.last_up = time;
    }

    fn add_outage(&mut self, end: Duration) {
        match self.outages.get_mut(MAX_OUTAGES - 1) {
            Some(last) => last.include(end),
            None => self.outages.push(Span::new(self.last_up, end)),
        }
    }

    /// The outage that lasts until the capture ends at `end`.
    pub fn last_outage(&self, end: Duration) -> Option<Span> {
        let is_silent = end.saturating_sub(self.span.end) > self.detection_time;
        let is_down = self.came_up.is_some() && (!self.is_up || is_silent);
        is_down.then_some(Span::new(self.last_up, Duration::MAX))
    }
}

#[derive(Default)]
pub(super) struct Keepalives {
    pub hellos: HashMap<HelloSource, Span>,
    /// By source and destination. A session on Ethernet is there under both kinds of address.
    pub sessions: HashMap<(Address, Address), Session>,
    /// Whether a point has a port's hellos twice tells whether it has every frame twice.
    pub hello_counts: HashMap<(Address, Point), PointSurvey>,
}

impl Keepalives {
    pub fn add(&mut self, file: usize, frame: &Frame, envelope: &Envelope) {
        let mac = envelope.source.map(Address::Mac);
        let ip = envelope.ip.map(|ip| Address::Ip(ip.source));
        let (hello, bytes) = match envelope.payload {
            Payload::Bfd(_, bytes) => return self.add_bfd(file, frame.time, envelope, bytes),
            Payload::Isis(pdu) => (isis_hello(pdu), pdu),
            // A unicast hello may have crossed other routers.
            Payload::Ospf(ip, packet) if ip.destination.is_multicast() => {
                (ospf_hello(packet), packet)
            }
            _ => return,
        };
        let Some((router, neighbor)) = hello.filter(|_| self.hellos.len() < MAX_ENTRIES) else {
            return;
        };
        for address in mac.into_iter().chain(ip) {
            let source = HelloSource {
                file,
                address,
                router: router.clone(),
                neighbor: neighbor.clone(),
            };
            let span = self.hellos.entry(source).or_insert(Span::at(frame.time));
            span.include(frame.time);
            if self.hello_counts.len() < MAX_ENTRIES {
                let key = (address, Point::of(file, frame, envelope));
                let counts = self.hello_counts.entry(key).or_default();
                counts.count(bytes, frame.time);
            }
        }
    }

    fn add_bfd(&mut self, file: usize, time: Duration, envelope: &Envelope, bytes: &[u8]) {
        let (Ok(packet), Payload::Bfd(ends, _)) = (bfd::Packet::decode(bytes), envelope.payload)
        else {
            return;
        };
        let ips = [ends.source.ip(), ends.destination.ip()].map(Address::Ip);
        // The link-layer addresses of a multihop session are those of routers on its way.
        let macs = envelope.source.zip(envelope.destination);
        let macs = macs.filter(|_| ends.destination.port() == bfd::PORT_SINGLE_HOP);
        let macs = macs.map(|(from, to)| (Address::Mac(from), Address::Mac(to)));
        for key in macs.into_iter().chain([ips.into()]) {
            if self.sessions.len() < MAX_ENTRIES || self.sessions.contains_key(&key) {
                let session = self.sessions.entry(key).or_insert_with(|| Session {
                    file,
                    span: Span::at(time),
                    outages: Vec::new(),
                    came_up: None,
                    last_up: time,
                    is_up: false,
                    detection_time: Duration::ZERO,
                    interval: Duration::ZERO,
                });
                session.add(time, &packet);
            }
        }
    }
}

/// The sender of a hello, and its neighbour if a point-to-point adjacency is up.
fn isis_hello(pdu: &[u8]) -> Option<(String, Option<String>)> {
    if !matches!(pdu.get(4)? & 0x1F, 15..=17) {
        return None;
    }
    let pdu = isis::Pdu::decode(pdu, &CodePoints::default()).ok()?;
    let neighbor = pdu.tlvs().iter().find_map(|tlv| match tlv {
        Tlv::ThreeWay(three_way) if three_way.state == ThreeWay::UP => three_way.neighbor,
        _ => None,
    });
    let source = match &pdu {
        isis::Pdu::P2pHello(hello) => hello.source,
        isis::Pdu::LanHello(hello) => hello.source,
        _ => return None,
    };
    Some((source.to_string(), neighbor.map(|id| id.to_string())))
}

/// The sender of a hello, and its neighbour if it lists just one (RFC 2328 and 5340, appendix A.3.2).
fn ospf_hello(packet: &[u8]) -> Option<(String, Option<String>)> {
    let (neighbors_at, length) = match *packet {
        [2, 1, high, low, ..] => (44, u16::from_be_bytes([high, low])),
        [3, 1, high, low, ..] => (36, u16::from_be_bytes([high, low])),
        _ => return None,
    };
    let id = |at: usize| Some(Ipv4Addr::from(*packet.get(at..)?.first_chunk::<4>()?).to_string());
    let has_one = usize::from(length) == neighbors_at + 4;
    Some((id(4)?, id(neighbors_at).filter(|_| has_one)))
}
