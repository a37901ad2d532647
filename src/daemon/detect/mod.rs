//! Failure detection: BFD, carrier and hold-down, on a thread that does nothing else.
//!
//! That thread never opens a socket, writes a log or waits for a reader of its state, since any of
//! these could block for longer than a Detection Time.

mod carrier;
mod hold_down;
mod monitor;
mod route;
mod sockets;
mod worker;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::oneshot;

use super::data_plane::DataPlane;
use super::error::{Attempt, Error};
use super::liveness::Liveness;
use super::status::BfdStatus;
use super::sys;
use crate::names::find_router;
use sockets::{SessionSockets, Sockets};
use worker::Worker;

/// Above all ordinary threads, and below the kernel's interrupt threads at 50, which bring the packets.
const PRIORITY: i32 = 40;
/// How many changes may wait to be logged.
const LOG_BACKLOG: usize = 256;

/// The detection thread. Dropping this sends AdminDown to the neighbours, and ends the thread.
pub struct Detector {
    handle: DetectorHandle,
    thread: Option<JoinHandle<()>>,
    sockets: Sockets,
    is_real_time: bool,
}

/// A handle with which other tasks disable BFD sessions and read their state.
#[derive(Clone)]
pub struct DetectorHandle {
    commands: mpsc::Sender<Command>,
    shared: Arc<Shared>,
}

struct Shared {
    /// Written after each command, to wake the thread.
    wakeup: EventFd,
    sessions: Mutex<BTreeMap<String, BfdStatus>>,
}

enum Command {
    Configure(Vec<MonitorConfig>, Duration, oneshot::Sender<()>),
    Disable { neighbor: String, on: bool },
    HoldDown(bool),
    Confirm(oneshot::Sender<()>),
    Stop,
}

/// How one neighbour is to be monitored.
struct MonitorConfig {
    name: String,
    is_routed: bool,
    /// Another vendor's router in a live IGP, which shows whether it is alive if BFD is switched off.
    is_watched_by_igp: bool,
    interface: Option<Interface>,
    bfd: Option<SessionSockets>,
}

/// The interface of a port.
#[derive(PartialEq, Eq)]
struct Interface {
    name: String,
    /// `None` while it has never been there. Notifications go by this, since it may have several
    /// names.
    index: Option<u32>,
}

/// A configuration whose sockets are open, so that taking it into use cannot fail.
pub struct Prepared {
    wanted: Vec<MonitorConfig>,
    hold_down: Duration,
    sockets: Sockets,
}

/// A change, for the log.
struct Event {
    neighbor: String,
    is_failure: bool,
    text: String,
}

impl Detector {
    /// Starts the thread, with no neighbours yet.
    pub fn start(liveness: Liveness) -> Result<Self, Error> {
        let wakeup = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let shared = Arc::new(Shared {
            wakeup: wakeup.to("start failure detection")?,
            sessions: Mutex::default(),
        });
        let carrier = carrier::Carrier::open().to("follow the interfaces through netlink")?;
        let (commands, inbox) = mpsc::channel();
        let (log, events) = tokio::sync::mpsc::channel(LOG_BACKLOG);
        let worker = Worker::new(liveness, carrier, Arc::clone(&shared), log);
        let thread = thread::Builder::new().name("detect".into());
        let thread = thread
            .spawn(move || worker.run(&inbox))
            .to("start failure detection")?;
        tokio::spawn(write_log(events));
        Ok(Self {
            handle: DetectorHandle { commands, shared },
            is_real_time: sys::make_real_time(&thread, PRIORITY).is_ok(),
            thread: Some(thread),
            sockets: Sockets::default(),
        })
    }

    pub fn handle(&self) -> DetectorHandle {
        self.handle.clone()
    }

    pub fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }

    /// Opens the BFD sockets that a data plane needs. The running sessions are not affected.
    pub fn prepare(&self, data_plane: &DataPlane) -> Result<Prepared, Error> {
        let (sockets, session_sockets) = self.sockets.for_data_plane(data_plane)?;
        let config = data_plane.config();
        let wanted = config
            .neighbors
            .iter()
            .zip(session_sockets)
            .map(|(neighbor, bfd)| MonitorConfig {
                name: neighbor.name.clone(),
                is_routed: neighbor.port.is_none(),
                is_watched_by_igp: config.igp().is_some()
                    && is_foreign(data_plane, &neighbor.router),
                interface: config.port_of(neighbor).and_then(|port| {
                    let name = port.interface.clone()?;
                    let index = data_plane.host.interfaces.get(&name).copied();
                    Some(Interface { name, index })
                }),
                bfd,
            });
        Ok(Prepared {
            wanted: wanted.collect(),
            hold_down: config.hold_down,
            sockets,
        })
    }

    /// Returns once every new neighbour is marked as up or down.
    pub async fn apply(&mut self, prepared: Prepared) {
        if !self.is_real_time && self.sockets.is_empty() && !prepared.sockets.is_empty() {
            tracing::warn!(
                "BFD has no real-time priority, so a busy host may cause false failures; \
                 grant CAP_SYS_NICE, or LimitRTPRIO={PRIORITY}"
            );
        }
        self.sockets = prepared.sockets;
        let (done, wait) = oneshot::channel();
        self.handle.command(Command::Configure(
            prepared.wanted,
            prepared.hold_down,
            done,
        ));
        // A dead thread is found by `is_running`.
        let _ = wait.await;
    }
}

/// Whether a router is known to be another vendor's. One that is no BFR could be a companion's router
/// whose daemon is starting, unless this is an edge router, whose sessions are with the IGP itself.
fn is_foreign(data_plane: &DataPlane, name: &str) -> bool {
    let network = data_plane.tables.network();
    let is_edge = (data_plane.config().igp()).is_some_and(|igp| igp.peering.edge.is_some());
    let mut bfrs = network.sub_domains.iter().flat_map(|each| &each.bfrs);
    find_router(network, name).is_ok_and(|router| {
        !network.repairs(router) && (is_edge || bfrs.any(|bfr| bfr.router == router))
    })
}

impl Drop for Detector {
    fn drop(&mut self) {
        self.handle.command(Command::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl DetectorHandle {
    /// Holds a neighbour's session in AdminDown, so that the other end stops sending too.
    pub fn disable(&self, neighbor: &str, on: bool) {
        let neighbor = neighbor.to_owned();
        self.command(Command::Disable { neighbor, on });
    }

    /// Holds every session in AdminDown, new ones too, whatever [`disable`](Self::disable) says.
    pub fn hold_down(&self, on: bool) {
        self.command(Command::HoldDown(on));
    }

    /// Comes back once the thread has shown that it still works, or has died.
    pub async fn responds(&self) -> bool {
        let (done, confirmed) = oneshot::channel();
        self.command(Command::Confirm(done));
        confirmed.await.is_ok()
    }

    pub fn session(&self, neighbor: &str) -> Option<BfdStatus> {
        let sessions = self.shared.sessions.lock();
        sessions
            .unwrap_or_else(PoisonError::into_inner)
            .get(neighbor)
            .copied()
    }

    fn command(&self, command: Command) {
        if self.commands.send(command).is_ok() {
            let _ = self.shared.wakeup.write(1);
        }
    }
}

async fn write_log(mut events: tokio::sync::mpsc::Receiver<Event>) {
    while let Some(Event {
        neighbor,
        is_failure,
        text,
    }) = events.recv().await
    {
        match is_failure {
            true => tracing::warn!(neighbor, "{text}"),
            false => tracing::info!(neighbor, "{text}"),
        }
    }
}
