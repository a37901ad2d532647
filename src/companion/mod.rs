//! Point-to-point adjacencies in IS-IS or OSPFv2, as state machines free of I/O.
//!
//! A [`Companion`] mirrors the IGP's database and floods a few LSPs or LSAs under its own ID. It
//! never carries transit traffic. It has one of two roles:
//!
//! - Beside the local IGP speaker it has that one neighbour, and attracts no route.
//! - With [`Settings::edge`] it is a router of its own. It has several circuits, floods between
//!   them, and is routed to.
//!
//! Give it packets with [`Companion::receive`], then poll it for packets and events until it has
//! none, and again at [`Companion::next_timeout`]. Time is a [`Duration`] since any fixed moment.

mod auth;
mod circuit;
mod isis;
mod keys;
mod mirror;
mod originator;
mod ospf;

use std::collections::VecDeque;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bierguard_codecs::isis::{AreaAddress, Scope, Tlv};
use bierguard_codecs::{CodePoints, ospfv2};
use ipnet::Ipv4Net;

pub use auth::AuthError;
pub use keys::Keys;
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub(crate) use ospf::lsa_recency;

use crate::lsdb::Lsdb;
use crate::originate::Identity;

/// How long an unanswered packet waits to be sent again.
const RETRANSMIT: Duration = Duration::from_secs(1);

/// Who the companion is. Its area and timers are those in the speaker's hellos.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Its own system ID and router ID, which no router may have.
    pub identity: Identity,
    /// Its address on the link. OSPF needs one, and so do most IS-IS speakers.
    pub address: Option<Ipv4Net>,
    /// Its IPv6 link-local address, for an IS-IS speaker that runs IPv6.
    pub link_local: Option<Ipv6Addr>,
    /// The MTU of the link.
    pub mtu: u16,
    /// The IS-IS level. By default level 2 if the speaker offers it.
    pub level: Option<Scope>,
    /// With no key, nothing is signed.
    pub keys: Keys,
    /// For the unassigned types in what it advertises.
    pub points: CodePoints,
    /// OSPF's first cryptographic sequence number. It grows by one a second and must not go back
    /// after a restart, so the seconds since the epoch serve.
    pub first_auth_sequence: u32,
    /// The most memory that the mirrored database may take.
    pub most_bytes: usize,
    /// Makes it a router of its own.
    pub edge: Option<Edge>,
}

/// The settings of a router of its own. What is `None` is taken from the neighbour's hellos.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The number of its circuits, which count from 0.
    pub circuits: usize,
    /// The IS-IS metric of each. In OSPF a stub router has the highest (RFC 6987).
    pub metric: u32,
    /// Its IS-IS area.
    pub isis_area: Option<AreaAddress>,
    /// Its OSPF area.
    pub ospf_area: Option<Ipv4Addr>,
    /// The seconds between its hellos.
    pub hello_interval: Option<u16>,
    /// Its holding time or dead interval, in seconds.
    pub dead_interval: Option<u16>,
}

impl Edge {
    /// So many circuits with the metric 10.
    pub fn new(circuits: usize) -> Self {
        Self {
            circuits,
            metric: 10,
            isis_area: None,
            ospf_area: None,
            hello_interval: None,
            dead_interval: None,
        }
    }
}

impl Settings {
    /// The default of [`most_bytes`](Self::most_bytes).
    pub const DEFAULT_MAX_BYTES: usize = 64 << 20;

    /// The former name of [`DEFAULT_MAX_BYTES`](Self::DEFAULT_MAX_BYTES).
    #[deprecated(note = "use `DEFAULT_MAX_BYTES`")]
    pub const MOST_BYTES: usize = Self::DEFAULT_MAX_BYTES;

    /// An MTU of 1500 and a database of up to 64 MiB.
    pub fn new(identity: Identity) -> Self {
        Self {
            identity,
            address: None,
            link_local: None,
            mtu: 1500,
            level: None,
            keys: Keys::default(),
            points: CodePoints::default(),
            first_auth_sequence: 0,
            most_bytes: Self::DEFAULT_MAX_BYTES,
            edge: None,
        }
    }

    /// The octets available for TLVs or entries in one packet, after any header and digest.
    fn max_body_len(&self) -> usize {
        usize::from(self.mtu.clamp(576, 1492)) - 140
    }
}

/// What a companion advertises besides its own existence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Content {
    /// Top-level TLVs, which it spreads over fragments.
    Isis(Vec<Tlv>),
    /// LSAs, whose advertising router, age, sequence number and checksum it fills in. It adds its
    /// own links to a Router-LSA among them.
    Ospfv2(Vec<ospfv2::Lsa>),
}

/// Something that the owner of a companion should know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An adjacency has formed.
    Up {
        /// The speaker's system ID or router ID.
        speaker: String,
    },
    /// The companion now has the speaker's whole database.
    Synchronised,
    /// The database has changed since then.
    Changed,
    /// The adjacency is gone, for this reason. The database stays as it was until the next one.
    Down(String),
    /// A packet was ignored, for this reason. A reason is not repeated while it lasts.
    Refused(String),
}

/// Each with the circuit that it is about, if it is about one.
#[derive(Debug, Default)]
struct Events {
    queue: VecDeque<(Option<usize>, Event)>,
    reported: Vec<(Option<usize>, String)>,
}

impl Events {
    fn push(&mut self, circuit: Option<usize>, event: Event) {
        if matches!(event, Event::Down(_)) {
            self.reported
                .retain(|(at, _)| at.is_some() && *at != circuit);
        }
        let event = (circuit, event);
        if self.queue.back() != Some(&event) {
            self.queue.push_back(event);
        }
    }

    fn refuse(&mut self, circuit: Option<usize>, reason: impl ToString) {
        const REMEMBERED: usize = 64;
        let report = (circuit, reason.to_string());
        if !self.reported.contains(&report) {
            self.reported.truncate(REMEMBERED);
            self.reported.insert(0, report.clone());
            self.push(circuit, Event::Refused(report.1));
        }
    }
}

/// The companion's end of an adjacency. `examples/companion.rs` runs one on a socket.
#[derive(Debug)]
pub struct Companion(Machine);

#[derive(Debug)]
enum Machine {
    Isis(Box<isis::Machine>),
    Ospf(Box<ospf::Machine>),
}

macro_rules! either {
    ($machine:expr, $name:ident => $body:expr) => {
        match $machine {
            Machine::Isis($name) => $body,
            Machine::Ospf($name) => $body,
        }
    };
}

impl Companion {
    /// An IS-IS companion. It is silent until it hears the speaker.
    pub fn isis(settings: Settings) -> Self {
        Self(Machine::Isis(Box::new(isis::Machine::new(settings))))
    }

    /// An OSPFv2 companion. It is silent until it hears the speaker.
    pub fn ospfv2(settings: Settings) -> Self {
        Self(Machine::Ospf(Box::new(ospf::Machine::new(settings))))
    }

    /// Takes an IS-IS PDU from its discriminator on, or an OSPF packet from its version on.
    pub fn receive(&mut self, now: Duration, packet: &[u8]) {
        self.receive_on(0, now, packet);
    }

    /// [`receive`](Self::receive), on one of its circuits.
    pub fn receive_on(&mut self, circuit: usize, now: Duration, packet: &[u8]) {
        either!(&mut self.0, machine => if circuit < machine.circuits.len()
            && let Err(reason) = machine.receive(circuit, now, packet)
        {
            machine.events.refuse(Some(circuit), reason);
        });
    }

    /// Replaces what it advertises. Content for the other IGP is ignored.
    pub fn advertise(&mut self, content: Content) {
        match (&mut self.0, content) {
            (Machine::Isis(machine), Content::Isis(tlvs)) => machine.advertise(tlvs),
            (Machine::Ospf(machine), Content::Ospfv2(lsas)) => machine.advertise(lsas),
            _ => {}
        }
    }

    /// Originates nothing until the next [`advertise`](Self::advertise), so that what an earlier
    /// run left stays in force while the database is read.
    pub fn defer(&mut self) {
        either!(&mut self.0, machine => machine.is_deferred = true);
    }

    /// Follows a change of the interface's addresses or MTU.
    pub fn readdress(&mut self, address: Ipv4Net, link_local: Option<Ipv6Addr>, mtu: u16) {
        self.readdress_circuit(0, address, link_local, mtu);
    }

    /// [`readdress`](Self::readdress), for one of its circuits.
    pub fn readdress_circuit(
        &mut self,
        circuit: usize,
        address: Ipv4Net,
        link_local: Option<Ipv6Addr>,
        mtu: u16,
    ) {
        either!(&mut self.0, machine => if let Some(circuit) = machine.circuits.get_mut(circuit) {
            let has_changed = (circuit.address, circuit.mtu) != (Some(address), mtu);
            (circuit.address, circuit.link_local, circuit.mtu) = (Some(address), link_local, mtu);
            if has_changed {
                let all = machine.circuits.iter().map(|circuit| circuit.mtu);
                machine.settings.mtu = all.min().unwrap_or(mtu);
                machine.originate();
            }
        });
    }

    /// Says whether a circuit passes traffic. One that does not keeps its adjacency, but is not
    /// advertised while another does.
    pub fn set_usable(&mut self, circuit: usize, is_usable: bool) {
        either!(&mut self.0, machine => if let Some(circuit) = machine.circuits.get_mut(circuit)
            && std::mem::replace(&mut circuit.is_usable, is_usable) != is_usable
        {
            machine.originate();
        });
    }

    /// Ends the adjacency on a circuit at once, as when its interface has gone down.
    pub fn lose_circuit(&mut self, circuit: usize, reason: &str) {
        either!(&mut self.0, machine => if circuit < machine.circuits.len() {
            machine.lose_peer(circuit, reason);
        });
    }

    /// Reports a problem of the caller's socket or interface as an [`Event::Refused`].
    pub fn report_problem(&mut self, reason: impl ToString) {
        either!(&mut self.0, machine => machine.events.refuse(None, reason));
    }

    /// The former name of [`report_problem`](Self::report_problem).
    #[deprecated(note = "use `report_problem`")]
    pub fn complain(&mut self, reason: impl ToString) {
        self.report_problem(reason);
    }

    /// Withdraws everything and ends the adjacency. Poll it until it [has stopped](Self::is_stopped).
    pub fn stop(&mut self) {
        either!(&mut self.0, machine => machine.stop());
    }

    /// Runs its timers, and gives the next packet for AllISs or AllSPFRouters.
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        Some(self.poll_circuit_transmit(now)?.1)
    }

    /// [`poll_transmit`](Self::poll_transmit), with the circuit to send on.
    pub fn poll_circuit_transmit(&mut self, now: Duration) -> Option<(usize, Vec<u8>)> {
        either!(&mut self.0, machine => {
            if machine.outbox.is_empty() {
                machine.tick(now);
            }
            machine.outbox.pop_front()
        })
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        Some(self.poll_circuit_event()?.1)
    }

    /// The next event, with the circuit that it is about, if it is about one.
    pub fn poll_circuit_event(&mut self) -> Option<(Option<usize>, Event)> {
        either!(&mut self.0, machine => machine.events.queue.pop_front())
    }

    /// When to poll again if nothing arrives.
    pub fn next_timeout(&self) -> Duration {
        // Every timer is a second or more, so looking four times a second is exact enough.
        either!(&self.0, machine => machine.now + Duration::from_millis(250))
    }

    /// Whether an adjacency is up and the database is the speaker's.
    pub fn is_synchronised(&self) -> bool {
        either!(&self.0, machine => machine.is_synchronised())
    }

    /// Whether, after [`stop`](Self::stop), there is nothing left to send.
    pub fn is_stopped(&self) -> bool {
        either!(&self.0, machine => machine.is_stopping && machine.outbox.is_empty())
            && self.speaker().is_none()
    }

    /// The system ID or router ID of the speaker that it hears.
    pub fn speaker(&self) -> Option<String> {
        either!(&self.0, machine => (0..machine.circuits.len()).find_map(|at| machine.heard(at)))
    }

    /// By circuit: the system ID or router ID of the neighbour, while the adjacency is up.
    pub fn neighbors(&self) -> Vec<Option<String>> {
        either!(&self.0, machine => {
            let neighbor = |at| machine.heard(at).filter(|_| machine.is_adjacent(at));
            (0..machine.circuits.len()).map(neighbor).collect()
        })
    }

    /// Inserts every live LSP or LSA, the companion's own included, into a fresh database.
    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        either!(&self.0, machine => machine.offer_to(lsdb));
    }
}
