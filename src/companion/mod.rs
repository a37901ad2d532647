//! A point-to-point adjacency with the local IGP speaker, as a state machine free of I/O.
//!
//! The companion mirrors the speaker's database and floods a few LSPs or LSAs under its own ID. It
//! has one neighbour and no prefix, so it can carry no transit traffic and attracts no route.
//!
//! Give it packets with [`Companion::receive`], then poll it for packets and events until it has
//! none, and again at [`Companion::next_timeout`]. Time is a [`Duration`] since any fixed moment.

mod auth;
mod isis;
mod keys;
mod mirror;
mod originator;
mod ospf;

use std::collections::VecDeque;
use std::net::Ipv6Addr;
use std::time::Duration;

use bierguard_codecs::isis::{Scope, Tlv};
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
    /// LSAs, whose advertising router, age, sequence number and checksum it fills in.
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

#[derive(Debug, Default)]
struct Events {
    queue: VecDeque<Event>,
    reported: Vec<String>,
}

impl Events {
    fn push(&mut self, event: Event) {
        if matches!(event, Event::Down(_)) {
            self.reported.clear();
        }
        if self.queue.back() != Some(&event) {
            self.queue.push_back(event);
        }
    }

    fn refuse(&mut self, reason: impl ToString) {
        const REMEMBERED: usize = 16;
        let reason = reason.to_string();
        if !self.reported.contains(&reason) {
            self.reported.truncate(REMEMBERED);
            self.reported.insert(0, reason.clone());
            self.push(Event::Refused(reason));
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
        either!(&mut self.0, machine => if let Err(reason) = machine.receive(now, packet) {
            machine.events.refuse(reason);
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

    /// Follows a change of the interface's addresses or MTU.
    pub fn readdress(&mut self, address: Ipv4Net, link_local: Option<Ipv6Addr>, mtu: u16) {
        either!(&mut self.0, machine => {
            let Settings { address: old_address, mtu: old_mtu, .. } = machine.settings;
            let settings = &mut machine.settings;
            settings.address = Some(address);
            settings.link_local = link_local;
            settings.mtu = mtu;
            if (old_address, old_mtu) != (Some(address), mtu) {
                machine.originate();
            }
        });
    }

    /// Reports a problem of the caller's socket or interface as an [`Event::Refused`].
    pub fn report_problem(&mut self, reason: impl ToString) {
        either!(&mut self.0, machine => machine.events.refuse(reason));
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
        either!(&mut self.0, machine => {
            if machine.outbox.is_empty() {
                machine.tick(now);
            }
            machine.outbox.pop_front()
        })
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        either!(&mut self.0, machine => machine.events.queue.pop_front())
    }

    /// When to poll again if nothing arrives.
    pub fn next_timeout(&self) -> Duration {
        // Every timer is a second or more, so looking four times a second is exact enough.
        either!(&self.0, machine => machine.now + Duration::from_millis(250))
    }

    /// Whether the adjacency is up and the database is the speaker's.
    pub fn is_synchronised(&self) -> bool {
        either!(&self.0, machine => machine.is_synchronised())
    }

    /// Whether, after [`stop`](Self::stop), there is nothing left to send.
    pub fn is_stopped(&self) -> bool {
        either!(&self.0, machine => machine.is_stopping && machine.speaker().is_none() && machine.outbox.is_empty())
    }

    /// The system ID or router ID of the speaker that it hears.
    pub fn speaker(&self) -> Option<String> {
        either!(&self.0, machine => machine.speaker())
    }

    /// Inserts every live LSP or LSA, the companion's own included, into a fresh database.
    pub fn offer_to(&self, lsdb: &mut Lsdb) {
        either!(&self.0, machine => machine.offer_to(lsdb));
    }
}
