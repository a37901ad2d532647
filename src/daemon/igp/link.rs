//! Runs one [`Companion`] on one interface: a tokio task that gives it a socket and a clock.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use bierguard_codecs::CodePoints;
use bierguard_codecs::isis::{Scope, SystemId};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

use super::interface::Interface;
use super::socket::{IgpSocket, MAX_PACKET_LEN};
use crate::companion::{Companion, Content, Event, Keys, Settings};
use crate::daemon::Error;
use crate::lsdb::{Igp, Lsdb};
use crate::originate::Identity;

/// The most packets that are read before any is answered.
const BATCH: usize = 64;
/// How often the interface is looked at.
const INTERFACE_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long the speaker has to acknowledge a withdrawal, which may have to wait a second first.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

/// Where and as whom a companion runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkOptions {
    /// IS-IS or OSPFv2.
    pub igp: Igp,
    /// The interface that faces the speaker.
    pub interface: String,
    /// By default the interface's MAC address.
    pub system_id: Option<SystemId>,
    /// By default the interface's IPv4 address.
    pub router_id: Option<std::net::Ipv4Addr>,
    /// The IS-IS level. By default level 2 if the speaker offers it.
    pub level: Option<Scope>,
    /// With no key, nothing is signed.
    pub keys: Keys,
    /// For the unassigned types.
    pub points: CodePoints,
    /// The most memory that the database may take.
    pub most_bytes: usize,
}

impl LinkOptions {
    /// The defaults.
    pub fn new(igp: Igp, interface: impl Into<String>) -> Self {
        Self {
            igp,
            interface: interface.into(),
            system_id: None,
            router_id: None,
            level: None,
            keys: Keys::default(),
            points: CodePoints::default(),
            most_bytes: Settings::DEFAULT_MAX_BYTES,
        }
    }

    /// The interface, if the IGP can run on it.
    fn check_interface(&self) -> Result<Interface, Error> {
        let name = &self.interface;
        let interface = Interface::find(name)?;
        Err(Error::Unusable(match self.igp {
            Igp::Ospfv3 => "there is no OSPFv3 adjacency; capture its packets instead".to_owned(),
            Igp::Isis if !interface.is_ethernet => {
                format!("IS-IS needs Ethernet, and {name} is not")
            }
            Igp::Ospfv2 if interface.address.is_none() => {
                format!("OSPF needs an IPv4 address on {name}")
            }
            _ => return Ok(interface),
        }))
    }
}

/// A running companion. Dropping it ends it without a withdrawal.
#[derive(Debug)]
pub struct Link {
    shared: Arc<Shared>,
    identity: Identity,
    points: CodePoints,
    task: JoinHandle<()>,
}

#[derive(Debug)]
struct Shared {
    companion: Mutex<Companion>,
    /// Notified when the owner has changed the companion, which may now have packets to send.
    reconfigured: Notify,
    /// The companion was polled, and may have events.
    polled: Notify,
}

impl Shared {
    fn companion(&self) -> MutexGuard<'_, Companion> {
        self.companion
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    async fn until<T>(&self, found: impl Fn(&mut Companion) -> Option<T>) -> T {
        loop {
            let polled = self.polled.notified();
            if let Some(found) = found(&mut self.companion()) {
                return found;
            }
            polled.await;
        }
    }
}

impl Link {
    /// Starts it as a task of the current tokio runtime.
    ///
    /// The interface must exist now. Later it may go down or away, and come back.
    pub fn start(options: LinkOptions) -> Result<Self, Error> {
        let interface = options.check_interface()?;
        let socket = IgpSocket::adjacent(options.igp, interface.index, &options.interface)?;
        let identity = Identity {
            system_id: options.system_id.map_or(interface.mac, |id| id.0),
            router_id: (options.router_id).unwrap_or(interface.announced_address().addr()),
        };
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let settings = Settings {
            address: Some(interface.announced_address()),
            link_local: interface.link_local,
            mtu: interface.mtu,
            level: options.level,
            keys: options.keys.clone(),
            points: options.points,
            first_auth_sequence: epoch.as_secs() as u32,
            most_bytes: options.most_bytes,
            ..Settings::new(identity)
        };
        let shared = Arc::new(Shared {
            companion: Mutex::new(match options.igp {
                Igp::Isis => Companion::isis(settings),
                _ => Companion::ospfv2(settings),
            }),
            reconfigured: Notify::new(),
            polled: Notify::new(),
        });
        let points = options.points;
        let driver = Driver {
            shared: Arc::clone(&shared),
            options,
            socket: Some((interface.index, socket)),
        };
        Ok(Self {
            shared,
            identity,
            points,
            task: tokio::spawn(driver.run()),
        })
    }

    /// The companion's own IDs.
    pub fn identity(&self) -> Identity {
        self.identity
    }

    /// Replaces what it advertises.
    pub fn advertise(&self, content: Content) {
        self.shared.companion().advertise(content);
        self.shared.reconfigured.notify_one();
    }

    /// The next event. Trouble with the interface comes as [`Event::Refused`]. Cancel-safe.
    pub async fn event(&self) -> Event {
        self.shared.until(Companion::poll_event).await
    }

    /// Whether the adjacency is up and the database is the speaker's.
    pub fn is_synchronised(&self) -> bool {
        self.shared.companion().is_synchronised()
    }

    /// The system ID or router ID of the speaker that it hears.
    pub fn speaker(&self) -> Option<String> {
        self.shared.companion().speaker()
    }

    /// The database as it is now.
    pub fn snapshot(&self) -> Lsdb {
        let mut lsdb = Lsdb::new(self.points);
        self.shared.companion().offer_to(&mut lsdb);
        lsdb
    }

    /// Withdraws everything and ends the adjacency. It waits at most 3 s for the speaker.
    pub async fn stop(&self) {
        self.shared.companion().stop();
        self.shared.reconfigured.notify_one();
        let stopped = (self.shared).until(|companion| companion.is_stopped().then_some(()));
        // If the speaker does not acknowledge the withdrawal, our LSPs or LSAs age out.
        let _ = timeout(STOP_TIMEOUT, stopped).await;
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Driver {
    shared: Arc<Shared>,
    options: LinkOptions,
    /// The interface's index and the socket; `None` while the interface is unusable.
    socket: Option<(u32, IgpSocket)>,
}

impl Driver {
    async fn run(mut self) {
        let start = Instant::now();
        let shared = Arc::clone(&self.shared);
        let (mut buffer, mut next_check) = (vec![0; MAX_PACKET_LEN], start);
        loop {
            if next_check <= Instant::now() {
                next_check = Instant::now() + INTERFACE_POLL_INTERVAL;
                if let Err(error) = self.check_interface() {
                    self.socket = None;
                    self.shared.companion().report_problem(error);
                }
            }
            let due = start + self.transmit(start.elapsed());
            self.shared.polled.notify_waiters();
            tokio::select! {
                // Receive first: after a stall, queued hellos must be read before the holding time
                // is checked.
                biased;
                () = self.receive(start, &mut buffer) => {}
                () = shared.reconfigured.notified() => {}
                () = sleep_until(due) => {}
            }
        }
    }

    /// Waits for a packet and reads those queued behind it, so that one acknowledgement covers them
    /// all.
    async fn receive(&mut self, start: Instant, buffer: &mut [u8]) {
        let Some((_, socket)) = &self.socket else {
            return std::future::pending().await;
        };
        for taken in 0..BATCH {
            let time_limit = if taken == 0 {
                Duration::MAX
            } else {
                Duration::ZERO
            };
            match timeout(time_limit, socket.receive(buffer)).await {
                Ok(Ok(Some(packet))) => self.shared.companion().receive(start.elapsed(), packet),
                Ok(Ok(None)) => {}
                // The interface is down or gone. The next check reports that, or reopens the
                // socket.
                Ok(Err(_)) => return self.socket = None,
                Err(_) => return,
            }
        }
    }

    fn check_interface(&mut self) -> Result<(), Error> {
        let interface = self.options.check_interface()?;
        let name = &self.options.interface;
        if !interface.is_running {
            return Err(Error::Unusable(format!("{name} is down")));
        }
        let index = interface.index;
        if self.socket.as_ref().is_none_or(|(open, _)| *open != index) {
            self.socket = Some((index, IgpSocket::adjacent(self.options.igp, index, name)?));
        }
        let address = interface.announced_address();
        (self.shared.companion()).readdress(address, interface.link_local, interface.mtu);
        Ok(())
    }

    /// Sends all that is due, and says when there may be more.
    fn transmit(&self, now: Duration) -> Duration {
        let mut companion = self.shared.companion();
        while let Some(packet) = companion.poll_transmit(now) {
            if let Some(Err(error)) = self.socket.as_ref().map(|(_, socket)| socket.send(&packet)) {
                let name = &self.options.interface;
                companion.report_problem(format_args!("cannot send on {name}: {error}"));
            }
        }
        companion.next_timeout()
    }
}
