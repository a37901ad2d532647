//! The overlay thread: listeners' joins, and ping.
//!
//! The packet thread hands it the packets of those protocols. It hands back packets to send, and the
//! changes to each group's receivers. Trees take time to compute, so no other thread waits for it.

mod echo;
mod interfaces;
mod joins;
mod punt;
mod responder;
mod routing;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use bierguard_codecs::echo::{EchoType, Message};
use bierguard_spf::Underlay;
use tokio::sync::oneshot;

use super::data_plane::DataPlane;
use super::error::{Attempt, Error};
use super::path::PathHandle;
use super::status::{JoinedGroup, JoinsStatus};
use echo::Initiator;
pub use echo::{Echo, Echoes, NextHop, Probe};
use joins::Joins;
use punt::Backlog;
pub use punt::{OamPunt, Punt, Punter};
use routing::Routing;

/// The most events between two runs of the timers.
const MAX_EVENTS: usize = 64;
const MAX_SLEEP: Duration = Duration::from_secs(60);

enum Event {
    Punt(Punt),
    DataPlane(Arc<DataPlane>),
    Probe(Probe, oneshot::Sender<Result<Echoes, String>>),
    List(oneshot::Sender<Vec<JoinedGroup>>),
    Stop,
}

/// The overlay thread, which ends when this is dropped.
pub struct Overlay {
    handle: OverlayHandle,
    thread: JoinHandle<()>,
}

/// A handle with which other tasks ask the overlay thread.
#[derive(Clone)]
pub struct OverlayHandle {
    events: mpsc::Sender<Event>,
    status: Arc<Mutex<JoinsStatus>>,
}

/// The overlay's queue of events. The packet thread needs it before the overlay can start.
pub struct Mailbox {
    sender: mpsc::Sender<Event>,
    receiver: mpsc::Receiver<Event>,
    backlog: Arc<Backlog>,
}

impl Mailbox {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            sender,
            receiver,
            backlog: Arc::default(),
        }
    }

    pub fn punter(&self) -> Punter {
        Punter::new(self.sender.clone(), Arc::clone(&self.backlog))
    }
}

impl Overlay {
    pub fn start(
        mailbox: Mailbox,
        data_plane: Arc<DataPlane>,
        path: PathHandle,
    ) -> Result<Self, Error> {
        let handle = OverlayHandle {
            events: mailbox.sender.clone(),
            status: Arc::default(),
        };
        let mut worker = Worker {
            mailbox,
            joins: Joins::new(path.clone(), Instant::now()),
            initiator: Initiator::new(),
            path,
            status: Arc::clone(&handle.status),
        };
        let work = move || {
            let mut next = Some(data_plane);
            while let Some(data_plane) = next {
                next = worker.run(data_plane);
            }
        };
        let thread = thread::Builder::new().name("overlay".into()).spawn(work);
        let thread = thread.to("start the overlay thread")?;
        Ok(Self { handle, thread })
    }

    pub fn handle(&self) -> OverlayHandle {
        self.handle.clone()
    }

    pub fn is_running(&self) -> bool {
        !self.thread.is_finished()
    }

    /// Tells it of the data plane that now forwards.
    pub fn follow(&self, data_plane: &Arc<DataPlane>) {
        let event = Event::DataPlane(Arc::clone(data_plane));
        // A dead thread is found by `is_running`.
        let _ = self.handle.events.send(event);
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        let _ = self.handle.events.send(Event::Stop);
    }
}

impl OverlayHandle {
    pub fn status(&self) -> JoinsStatus {
        let status = self.status.lock();
        status.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Sends an Echo Request, and waits for the replies.
    pub async fn probe(&self, probe: Probe) -> Result<Echoes, String> {
        self.ask(|reply| Event::Probe(probe, reply)).await?
    }

    pub async fn joined_groups(&self) -> Result<Vec<JoinedGroup>, String> {
        self.ask(Event::List).await
    }

    async fn ask<T>(&self, event: impl FnOnce(oneshot::Sender<T>) -> Event) -> Result<T, String> {
        let (reply, answer) = oneshot::channel();
        let _ = self.events.send(event(reply));
        answer.await.map_err(|_| "the daemon is stopping".into())
    }
}

struct Worker {
    mailbox: Mailbox,
    joins: Joins,
    initiator: Initiator,
    path: PathHandle,
    status: Arc<Mutex<JoinsStatus>>,
}

impl Worker {
    /// Works with one set of tables. Returns the data plane that has the next, or `None` to stop.
    fn run(&mut self, mut data_plane: Arc<DataPlane>) -> Option<Arc<DataPlane>> {
        let tables = Arc::clone(&data_plane.tables);
        let underlay = Underlay::new(&tables.lowered.networks[0]);
        let routing = Routing::new(&tables, &underlay);
        self.joins.follow(&data_plane, &routing, Instant::now());
        loop {
            let now = Instant::now();
            let joins_due = self.joins.advance(&data_plane, &routing, now);
            let due = joins_due.into_iter().chain(self.initiator.advance(now));
            let due = due.fold(now + MAX_SLEEP, Instant::min);
            let status = self.joins.status(&routing);
            *self.status.lock().unwrap_or_else(PoisonError::into_inner) = status;

            let mut wait = due.saturating_duration_since(Instant::now());
            for _ in 0..MAX_EVENTS {
                match self.mailbox.receiver.recv_timeout(wait) {
                    Ok(Event::Punt(punt)) => self.handle_punt(punt, &data_plane, &routing),
                    Ok(Event::DataPlane(next)) if Arc::ptr_eq(&next.tables, &tables) => {
                        data_plane = next;
                        self.joins.follow(&data_plane, &routing, Instant::now());
                    }
                    Ok(Event::DataPlane(next)) => return Some(next),
                    Ok(Event::Probe(probe, reply)) => {
                        self.initiator.send(&probe, reply, &routing, &self.path);
                    }
                    Ok(Event::List(reply)) => _ = reply.send(self.joins.list(&routing)),
                    Ok(Event::Stop) | Err(RecvTimeoutError::Disconnected) => return None,
                    Err(RecvTimeoutError::Timeout) => break,
                }
                wait = Duration::ZERO;
            }
        }
    }

    fn handle_punt(&mut self, punt: Punt, data_plane: &DataPlane, routing: &Routing) {
        self.mailbox.backlog.release(&punt);
        let now = Instant::now();
        match punt {
            Punt::Membership(outlet, packet) => self.joins.handle_membership(outlet, &packet, now),
            Punt::Join(packet) => self.joins.handle_message(&packet, routing, now),
            Punt::Oam(oam) => match Message::decode_header(oam.payload()) {
                Ok(header) if header.echo_type == EchoType::Reply => {
                    self.initiator.handle_reply(&oam, routing);
                }
                Ok(_) => {
                    if let Some(reply) = responder::reply(&oam, data_plane, routing) {
                        self.path.send(reply);
                    }
                }
                Err(error) => tracing::warn!("an OAM packet is no Echo message: {error}"),
            },
        }
    }
}

fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
