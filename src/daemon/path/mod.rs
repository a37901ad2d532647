//! The packet path: one thread that forwards with one [`Plane`] at a time.

mod ip;
mod pump;
mod queue;
mod sink;

use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::oneshot;

use super::counters::Counters;
use super::error::{Attempt, Error};
use super::plane::Plane;
use super::sys::Inbox;
use pump::Pump;

/// The thread. Dropping this stops it, after the batch in hand.
pub struct PacketPath {
    /// The next plane, and whom to tell once the last is let go. `None` stops the thread.
    orders: mpsc::Sender<Option<(Arc<Plane>, oneshot::Sender<()>)>>,
    bell: Arc<EventFd>,
    thread: Option<JoinHandle<()>>,
}

impl PacketPath {
    pub fn start(mut plane: Arc<Plane>, counters: Arc<Counters>) -> Result<Self, Error> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_SEMAPHORE);
        let bell = Arc::new(bell.to("create an eventfd")?);
        let (orders, inbound) = mpsc::channel::<Option<(_, oneshot::Sender<()>)>>();
        let heard = Arc::clone(&bell);
        let work = move || {
            let mut inbox = Inbox::new();
            loop {
                let mut pump = Pump::new(&plane, &counters, heard.as_fd());
                while pump.turn(&mut inbox) {}
                drop(pump);
                let (Ok(_), Ok(Some((next, done)))) = (heard.read(), inbound.recv()) else {
                    return;
                };
                plane = next;
                let _ = done.send(());
            }
        };
        let thread = thread::Builder::new().name("packets".into()).spawn(work);
        let thread = Some(thread.to("start the packet thread")?);
        Ok(Self {
            orders,
            bell,
            thread,
        })
    }

    /// Changes over between two batches. The caller keeps the old plane until this returns, so
    /// that the packet thread is not the one to free it.
    pub async fn swap(&self, plane: Arc<Plane>) {
        let (done, swapped) = oneshot::channel();
        self.order(Some((plane, done)));
        // If the thread has died, `is_running` says so.
        let _ = swapped.await;
    }

    pub fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }

    fn order(&self, order: Option<(Arc<Plane>, oneshot::Sender<()>)>) {
        if self.orders.send(order).is_ok() {
            // An eventfd refuses a write only at 2^64 - 1.
            let _ = self.bell.write(1);
        }
    }
}

impl Drop for PacketPath {
    fn drop(&mut self) {
        self.order(None);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
