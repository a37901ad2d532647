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

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;
    use std::path::Path;

    use super::*;
    use crate::daemon::host::Host;
    use crate::daemon::tables::Tables;
    use crate::daemon::{Config, Liveness};
    use crate::lsdb::Topologies;

    const NETWORK: &str = "router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }]
        link = [{ between = ['A', 'B'] }]";

    fn plane(config: &str) -> Plane {
        let config = format!("version = 1\ninput.file = 'unused'\n{config}");
        let config = Config::parse(&config, Path::new("")).unwrap();
        let networks = vec![crate::input::topology::parse(NETWORK).unwrap()];
        let lowered = Topologies::new(networks, Vec::new());
        let tables = Tables::build(Arc::new(config), lowered).unwrap();
        Plane::wire(
            Arc::new(tables),
            Host::default(),
            &Liveness::default(),
            None,
        )
        .unwrap()
    }

    #[test]
    fn from_socket_to_socket_nothing_is_allocated() {
        let net = format!("127.{}.255", 1 + std::process::id() % 254);
        let planes = [("A", 1, "B", 2), ("B", 2, "A", 1)].map(|(own, host, other, far)| {
            plane(&format!(
                "router = '{own}'
                 port = [{{ name = 'u', kind = 'udp', listen = '{net}.{host}' }}]
                 neighbor = [{{ router = '{other}', port = 'u', address = '{net}.{far}' }}]
                 group = [{{ address = '232.1.1.1', to = 'all', listen = '{net}.{host}:5000', deliver = '{net}.3:6000' }}]"
            ))
        });
        let application = UdpSocket::bind(format!("{net}.3:6000")).unwrap();
        for len in 0..40 {
            application
                .send_to(&vec![0; len / 4], format!("{net}.1:5000"))
                .unwrap();
        }
        application
            .send_to(&[0; 65_500], format!("{net}.1:5000"))
            .unwrap();
        application
            .send_to(b"a stranger", format!("{net}.2:6635"))
            .unwrap();

        // With the bell rung, a turn never waits.
        let (counters, bell) = (Counters::default(), EventFd::from_value(1).unwrap());
        let mut pumps = planes
            .each_ref()
            .map(|plane| Pump::new(plane, &counters, bell.as_fd()));
        let (mut inbox, start) = (Inbox::new(), std::time::Instant::now());
        let outcome = || {
            (
                counters.delivered.packets.get(),
                counters.losses().map(|(_, n)| n).sum::<u64>(),
            )
        };
        let allocations = allocation_counter::measure(|| {
            while outcome() != (40, 2) && start.elapsed().as_secs() < 60 {
                pumps.iter_mut().for_each(|pump| _ = pump.turn(&mut inbox));
            }
        });
        assert_eq!(outcome(), (40, 2));
        assert_eq!(allocations.count_total, 0);
    }
}
