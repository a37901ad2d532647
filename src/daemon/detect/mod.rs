//! Failure detection: BFD, carrier and hold-down, on a thread that does nothing else.
//!
//! That thread never opens a socket, writes a log or waits for a reader of its state, since any of
//! these could block for longer than a Detection Time.

mod carrier;
mod hold;
mod sockets;
mod watch;
mod worker;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::oneshot;

use super::error::{Attempt, Error};
use super::liveness::Liveness;
use super::plane::Plane;
use super::status::BfdStatus;
use super::sys;
use sockets::{Ends, Sockets};
use worker::Worker;

/// Above all ordinary threads, and below the kernel's interrupt threads at 50, which bring the packets.
const PRIORITY: i32 = 40;
/// How many changes may wait to be logged.
const LOG_BACKLOG: usize = 256;

/// The thread. When this is dropped it tells the neighbours, and ends.
pub struct Detector {
    handle: Detection,
    thread: Option<JoinHandle<()>>,
    sockets: Sockets,
    is_real_time: bool,
}

/// What the control socket needs of it.
#[derive(Clone)]
pub struct Detection {
    orders: mpsc::Sender<Order>,
    shared: Arc<Shared>,
}

struct Shared {
    /// Rung after each order.
    bell: EventFd,
    sessions: Mutex<BTreeMap<String, BfdStatus>>,
}

enum Order {
    Configure(Vec<Wanted>, Duration, oneshot::Sender<()>),
    Disable { neighbor: String, on: bool },
    Stop,
}

/// How one neighbour is to be watched.
struct Wanted {
    name: String,
    is_routed: bool,
    interface: Option<String>,
    bfd: Option<Ends>,
}

/// A configuration whose sockets are open, so that taking it into use cannot fail.
pub struct Prepared {
    wanted: Vec<Wanted>,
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
    /// It watches nothing yet.
    pub fn start(liveness: Liveness) -> Result<Self, Error> {
        let bell = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let shared = Arc::new(Shared {
            bell: bell.to("start failure detection")?,
            sessions: Mutex::default(),
        });
        let carrier = carrier::Carrier::open().to("follow the interfaces through netlink")?;
        let (orders, inbox) = mpsc::channel();
        let (log, events) = tokio::sync::mpsc::channel(LOG_BACKLOG);
        let worker = Worker::new(liveness, carrier, Arc::clone(&shared), log);
        let thread = thread::Builder::new().name("detect".into());
        let thread = thread
            .spawn(move || worker.run(&inbox))
            .to("start failure detection")?;
        tokio::spawn(write_log(events));
        Ok(Self {
            handle: Detection { orders, shared },
            is_real_time: sys::make_real_time(&thread, PRIORITY).is_ok(),
            thread: Some(thread),
            sockets: Sockets::default(),
        })
    }

    pub fn handle(&self) -> Detection {
        self.handle.clone()
    }

    pub fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }

    /// Opens what is not open already, and changes nothing.
    pub fn prepare(&self, plane: &Plane) -> Result<Prepared, Error> {
        let (sockets, ends) = self.sockets.for_plane(plane)?;
        let config = plane.config();
        let wanted = config
            .neighbors
            .iter()
            .zip(ends)
            .map(|(neighbor, bfd)| Wanted {
                name: neighbor.name.clone(),
                is_routed: neighbor.port.is_none(),
                interface: config
                    .port_of(neighbor)
                    .and_then(|port| port.interface.clone()),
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
        self.handle
            .order(Order::Configure(prepared.wanted, prepared.hold_down, done));
        // A dead thread is found by `is_running`.
        let _ = wait.await;
    }
}

impl Drop for Detector {
    fn drop(&mut self) {
        self.handle.order(Order::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Detection {
    /// Holds a neighbour's session in AdminDown, so that the other end stops sending too.
    pub fn disable(&self, neighbor: &str, on: bool) {
        let neighbor = neighbor.to_owned();
        self.order(Order::Disable { neighbor, on });
    }

    pub fn session(&self, neighbor: &str) -> Option<BfdStatus> {
        let sessions = self.shared.sessions.lock();
        sessions
            .unwrap_or_else(PoisonError::into_inner)
            .get(neighbor)
            .copied()
    }

    fn order(&self, order: Order) {
        if self.orders.send(order).is_ok() {
            let _ = self.shared.bell.write(1);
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
