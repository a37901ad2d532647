//! Runs one [`Companion`]: a tokio task for each of its circuits gives it a socket and a clock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use bierguard_codecs::CodePoints;
use bierguard_codecs::isis::{Scope, SystemId};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::interface::Interface;
use super::socket::{IgpSocket, MAX_PACKET_LEN};
use crate::companion::{Companion, Content, Edge, Event, Keys, Settings};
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
    /// The interfaces of an edge router's further circuits.
    pub more_interfaces: Vec<String>,
    /// Makes it an edge router, which needs both IDs.
    pub edge: Option<Edge>,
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
            more_interfaces: Vec::new(),
            edge: None,
            system_id: None,
            router_id: None,
            level: None,
            keys: Keys::default(),
            points: CodePoints::default(),
            most_bytes: Settings::DEFAULT_MAX_BYTES,
        }
    }

    fn interfaces(&self) -> impl Iterator<Item = &String> {
        [&self.interface].into_iter().chain(&self.more_interfaces)
    }

    /// An interface, if the IGP can run on it.
    fn check_interface(&self, name: &str) -> Result<Interface, Error> {
        let interface = Interface::find(name)?;
        Err(Error::Unusable(match self.igp {
            Igp::Ospfv3 => "there is no OSPFv3 adjacency; capture its packets instead".to_owned(),
            Igp::Isis if !interface.is_ethernet => {
                format!("IS-IS needs Ethernet, and {name} is not")
            }
            _ if self.edge.is_some() && !interface.is_ethernet => {
                format!("BIER needs Ethernet, and {name} is not")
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
    _tasks: JoinSet<()>,
}

#[derive(Debug)]
struct Shared {
    companion: Mutex<Companion>,
    /// By circuit.
    ports: Vec<Port>,
    /// Notified when the owner has changed the companion, which may now have packets to send.
    reconfigured: Notify,
    /// The companion was polled, and may have events.
    polled: Notify,
}

#[derive(Debug)]
struct Port {
    name: String,
    /// The interface's index and the socket; `None` while the interface is unusable.
    socket: Mutex<Option<(u32, Arc<IgpSocket>)>>,
}

impl Port {
    fn socket(&self) -> MutexGuard<'_, Option<(u32, Arc<IgpSocket>)>> {
        self.socket.lock().unwrap_or_else(PoisonError::into_inner)
    }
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
    /// Starts it as tasks of the current tokio runtime.
    ///
    /// A companion's interface must exist now. Later it may go down or away, and come back. An edge
    /// router waits for its interfaces.
    pub fn start(options: LinkOptions) -> Result<Self, Error> {
        let identity = match (&options.edge, options.system_id, options.router_id) {
            (Some(_), Some(system_id), Some(router_id)) => Identity {
                system_id: system_id.0,
                router_id,
            },
            _ => {
                let interface = options.check_interface(&options.interface)?;
                Identity {
                    system_id: options.system_id.map_or(interface.mac, |id| id.0),
                    router_id: (options.router_id).unwrap_or(interface.announced_address().addr()),
                }
            }
        };
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let settings = Settings {
            level: options.level,
            keys: options.keys.clone(),
            points: options.points,
            first_auth_sequence: epoch.as_secs() as u32,
            most_bytes: options.most_bytes,
            edge: options.edge.clone(),
            ..Settings::new(identity)
        };
        let port = |name: &String| {
            let socket = options
                .check_interface(name)
                .ok()
                .map(|Interface { index, .. }| {
                    Ok((
                        index,
                        Arc::new(IgpSocket::adjacent(options.igp, index, name)?),
                    ))
                });
            Ok(Port {
                name: name.clone(),
                socket: Mutex::new(socket.transpose()?),
            })
        };
        let shared = Arc::new(Shared {
            companion: Mutex::new(match options.igp {
                Igp::Isis => Companion::isis(settings),
                _ => Companion::ospfv2(settings),
            }),
            ports: options
                .interfaces()
                .map(port)
                .collect::<Result<_, Error>>()?,
            reconfigured: Notify::new(),
            polled: Notify::new(),
        });
        let (start, mut tasks) = (Instant::now(), JoinSet::new());
        for circuit in 0..shared.ports.len() {
            let driver = Driver {
                shared: Arc::clone(&shared),
                options: options.clone(),
                circuit,
            };
            tasks.spawn(driver.run(start));
        }
        Ok(Self {
            shared,
            identity,
            points: options.points,
            _tasks: tasks,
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

    /// Originates nothing until the next [`advertise`](Self::advertise).
    pub fn defer(&self) {
        self.shared.companion().defer();
    }

    /// Says whether the neighbour behind an interface passes traffic.
    pub fn set_usable(&self, interface: &str, is_usable: bool) {
        let mut ports = self.shared.ports.iter();
        if let Some(circuit) = ports.position(|port| port.name == interface) {
            self.shared.companion().set_usable(circuit, is_usable);
            self.shared.reconfigured.notify_one();
        }
    }

    /// Each interface, with the ID of its neighbour while the adjacency is up.
    pub fn adjacencies(&self) -> BTreeMap<String, Option<String>> {
        let names = self.shared.ports.iter().map(|port| port.name.clone());
        names.zip(self.shared.companion().neighbors()).collect()
    }

    /// [`event`](Self::event), with the interface that it is about, if it is about one.
    pub async fn interface_event(&self) -> (Option<String>, Event) {
        let (circuit, event) = self.shared.until(Companion::poll_circuit_event).await;
        (circuit.map(|at| self.shared.ports[at].name.clone()), event)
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

/// Reads one circuit. Whichever driver is awake sends for all.
struct Driver {
    shared: Arc<Shared>,
    options: LinkOptions,
    circuit: usize,
}

impl Driver {
    fn port(&self) -> &Port {
        &self.shared.ports[self.circuit]
    }

    async fn run(self, start: Instant) {
        let shared = &self.shared;
        let (mut buffer, mut next_check) = (vec![0; MAX_PACKET_LEN], start);
        loop {
            if next_check <= Instant::now() {
                next_check = Instant::now() + INTERFACE_POLL_INTERVAL;
                if let Err(error) = self.check_interface() {
                    *self.port().socket() = None;
                    let mut companion = shared.companion();
                    if self.options.edge.is_some() {
                        companion.lose_circuit(self.circuit, &error.to_string());
                    }
                    companion.report_problem(error);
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
    async fn receive(&self, start: Instant, buffer: &mut [u8]) {
        let open = self.port().socket().clone();
        let Some((_, socket)) = open else {
            return std::future::pending().await;
        };
        for taken in 0..BATCH {
            let time_limit = if taken == 0 {
                Duration::MAX
            } else {
                Duration::ZERO
            };
            match timeout(time_limit, socket.receive(buffer)).await {
                Ok(Ok(Some(packet))) => {
                    (self.shared.companion()).receive_on(self.circuit, start.elapsed(), packet)
                }
                Ok(Ok(None)) => {}
                // The interface is down or gone. The next check reports that, or reopens the
                // socket.
                Ok(Err(_)) => return *self.port().socket() = None,
                Err(_) => return,
            }
        }
    }

    fn check_interface(&self) -> Result<(), Error> {
        let name = &self.port().name;
        let interface = self.options.check_interface(name)?;
        if !interface.is_running {
            return Err(Error::Unusable(format!("{name} is down")));
        }
        let (index, mut socket) = (interface.index, self.port().socket());
        if socket.as_ref().is_none_or(|(open, _)| *open != index) {
            *socket = Some((
                index,
                Arc::new(IgpSocket::adjacent(self.options.igp, index, name)?),
            ));
        }
        drop(socket);
        let Interface {
            link_local, mtu, ..
        } = interface;
        let address = interface.announced_address();
        (self.shared.companion()).readdress_circuit(self.circuit, address, link_local, mtu);
        Ok(())
    }

    /// Sends all that is due, and says when there may be more.
    fn transmit(&self, now: Duration) -> Duration {
        let mut companion = self.shared.companion();
        while let Some((circuit, packet)) = companion.poll_circuit_transmit(now) {
            let port = &self.shared.ports[circuit];
            if let Some(Err(error)) = port
                .socket()
                .as_ref()
                .map(|(_, socket)| socket.send(&packet))
            {
                companion.report_problem(format_args!("cannot send on {}: {error}", port.name));
            }
        }
        companion.next_timeout()
    }
}
