//! The packet path: one thread that forwards with one [`DataPlane`] at a time.

mod ip;
mod output;
mod packet_loop;
mod queue;

use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::oneshot;

use super::counters::Counters;
use super::data_plane::DataPlane;
use super::error::{Attempt, Error};
use super::sys::Inbox;
use packet_loop::PacketLoop;

/// The packet thread. Dropping this stops it after the current batch.
pub struct PacketPath {
    /// The next data plane, and a channel that confirms the swap. `None` stops the thread.
    commands: mpsc::Sender<Option<(Arc<DataPlane>, oneshot::Sender<()>)>>,
    wakeup: Arc<EventFd>,
    thread: Option<JoinHandle<()>>,
}

impl PacketPath {
    pub fn start(mut data_plane: Arc<DataPlane>, counters: Arc<Counters>) -> Result<Self, Error> {
        let wakeup = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_SEMAPHORE);
        let wakeup = Arc::new(wakeup.to("create an eventfd")?);
        let (commands, inbound) = mpsc::channel::<Option<(_, oneshot::Sender<()>)>>();
        let wakeup_reader = Arc::clone(&wakeup);
        let work = move || {
            let mut inbox = Inbox::new();
            loop {
                let mut packet_loop =
                    PacketLoop::new(&data_plane, &counters, wakeup_reader.as_fd());
                while packet_loop.run_once(&mut inbox) {}
                drop(packet_loop);
                let (Ok(_), Ok(Some((next, done)))) = (wakeup_reader.read(), inbound.recv()) else {
                    return;
                };
                data_plane = next;
                let _ = done.send(());
            }
        };
        let thread = thread::Builder::new().name("packets".into()).spawn(work);
        let thread = Some(thread.to("start the packet thread")?);
        Ok(Self {
            commands,
            wakeup,
            thread,
        })
    }

    /// Swaps the data plane between two batches. The caller keeps the old one until this returns,
    /// so that the packet thread does not spend time freeing it.
    pub async fn swap(&self, data_plane: Arc<DataPlane>) {
        let (done, swapped) = oneshot::channel();
        self.command(Some((data_plane, done)));
        // If the thread has died, `is_running` says so.
        let _ = swapped.await;
    }

    pub fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }

    fn command(&self, command: Option<(Arc<DataPlane>, oneshot::Sender<()>)>) {
        if self.commands.send(command).is_ok() {
            // An eventfd refuses a write only at 2^64 - 1.
            let _ = self.wakeup.write(1);
        }
    }
}

impl Drop for PacketPath {
    fn drop(&mut self) {
        self.command(None);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;
    use std::path::Path;

    use super::*;
    use crate::daemon::host::HostState;
    use crate::daemon::tables::Tables;
    use crate::daemon::{Config, Liveness};
    use crate::lsdb::Topologies;

    const NETWORK: &str = "router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }]
        link = [{ between = ['A', 'B'] }]";

    fn data_plane(config: &str) -> DataPlane {
        let config = format!("version = 1\ninput.file = 'unused'\n{config}");
        let config = Config::parse(&config, Path::new("")).unwrap();
        let networks = vec![crate::input::topology::parse(NETWORK).unwrap()];
        let lowered = Topologies::new(networks, Vec::new());
        let tables = Tables::build(Arc::new(config), lowered).unwrap();
        DataPlane::open(
            Arc::new(tables),
            HostState::default(),
            &Liveness::default(),
            None,
        )
        .unwrap()
    }

    #[test]
    fn from_socket_to_socket_nothing_is_allocated() {
        let net = format!("127.{}.255", 1 + std::process::id() % 254);
        let planes = [("A", 1, "B", 2), ("B", 2, "A", 1)].map(|(own, host, other, far)| {
            data_plane(&format!(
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

        // With the wakeup already set, the loop never blocks.
        let counters = Counters::default();
        let wakeup = EventFd::from_value(1).unwrap();
        let mut loops = planes
            .each_ref()
            .map(|data_plane| PacketLoop::new(data_plane, &counters, wakeup.as_fd()));
        let mut inbox = Inbox::new();
        let start = std::time::Instant::now();
        let outcome = || {
            (
                counters.delivered.packets.get(),
                counters.drops().map(|(_, n)| n).sum::<u64>(),
            )
        };
        let allocations = allocation_counter::measure(|| {
            while outcome() != (40, 2) && start.elapsed().as_secs() < 60 {
                loops
                    .iter_mut()
                    .for_each(|packet_loop| _ = packet_loop.run_once(&mut inbox));
            }
        });
        assert_eq!(outcome(), (40, 2));
        assert_eq!(allocations.count_total, 0);
    }
}
