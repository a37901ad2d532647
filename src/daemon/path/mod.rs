//! The packet path: one thread that forwards with one [`DataPlane`] at a time.

mod egress;
mod ingress;
mod ip;
mod listeners;
mod output;
mod packet_loop;
mod queue;

use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use bierguard_codecs::BfrId;
use bierguard_codecs::bier::Proto;
use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::oneshot;

use super::counters::Counters;
use super::data_plane::DataPlane;
use super::error::{Attempt, Error};
use super::overlay::Punter;
use super::sys::Inbox;
use super::tables::Flow;
use crate::forward::NeighborIx;
pub use ip::Groups;
use listeners::Listeners;
pub use listeners::{GroupEntry, LocalListeners, Outlet, Update};
use packet_loop::PacketLoop;

/// The packet thread. Dropping this stops it after the current batch.
pub struct PacketPath {
    handle: PathHandle,
    thread: Option<JoinHandle<()>>,
}

/// A handle with which other threads give the packet thread work. It does that between two batches.
#[derive(Clone)]
pub struct PathHandle {
    commands: mpsc::Sender<Command>,
    wakeup: Arc<EventFd>,
}

enum Command {
    /// The next data plane, and a channel that confirms the swap.
    Swap(Arc<DataPlane>, oneshot::Sender<()>),
    Update(Update),
    Send(Outbound),
    Confirm(oneshot::Sender<()>),
    Stop,
}

/// A packet of the overlay, which enters the domain here.
pub struct Outbound {
    flows: Arc<[Flow]>,
    proto: Proto,
    payload: Vec<u8>,
    pub ttl: u8,
    pub entropy: u32,
    pub dscp: u8,
    /// If it is not to be this router's BFR-id.
    pub bfir_id: Option<BfrId>,
    /// Neighbours that count as down for this packet.
    pub avoided: Vec<NeighborIx>,
}

impl Outbound {
    pub fn new(flows: Arc<[Flow]>, proto: Proto, payload: Vec<u8>) -> Self {
        Self {
            flows,
            proto,
            payload,
            ttl: u8::MAX,
            entropy: 0,
            dscp: 0,
            bfir_id: None,
            avoided: Vec::new(),
        }
    }
}

/// What the packet thread keeps from one data plane to the next.
struct Lasting {
    inbox: Inbox,
    listeners: Listeners,
    punter: Punter,
}

impl Lasting {
    fn new(punter: Punter) -> Self {
        Self {
            inbox: Inbox::new(),
            listeners: Listeners::default(),
            punter,
        }
    }
}

impl PacketPath {
    pub fn start(
        mut data_plane: Arc<DataPlane>,
        counters: Arc<Counters>,
        punter: Punter,
    ) -> Result<Self, Error> {
        let wakeup = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_SEMAPHORE);
        let wakeup = Arc::new(wakeup.to("create an eventfd")?);
        let (commands, inbound) = mpsc::channel();
        let wakeup_reader = Arc::clone(&wakeup);
        let work = move || {
            let mut lasting = Lasting::new(punter);
            while let Some((next, done)) = forward(
                &data_plane,
                &counters,
                &mut lasting,
                &wakeup_reader,
                &inbound,
            ) {
                data_plane = next;
                let _ = done.send(());
            }
        };
        let thread = thread::Builder::new().name("packets".into()).spawn(work);
        Ok(Self {
            handle: PathHandle { commands, wakeup },
            thread: Some(thread.to("start the packet thread")?),
        })
    }

    pub fn handle(&self) -> PathHandle {
        self.handle.clone()
    }

    /// Swaps the data plane between two batches. The caller keeps the old one until this returns,
    /// so that the packet thread does not spend time freeing it.
    pub async fn swap(&self, data_plane: Arc<DataPlane>) {
        let (done, swapped) = oneshot::channel();
        self.handle.command(Command::Swap(data_plane, done));
        // If the thread has died, `is_running` says so.
        let _ = swapped.await;
    }

    pub fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }
}

/// Forwards with one data plane, until it is to be swapped or the thread is to stop.
fn forward(
    data_plane: &DataPlane,
    counters: &Counters,
    lasting: &mut Lasting,
    wakeup: &EventFd,
    commands: &mpsc::Receiver<Command>,
) -> Option<(Arc<DataPlane>, oneshot::Sender<()>)> {
    let mut packet_loop = PacketLoop::new(data_plane, counters, wakeup.as_fd());
    loop {
        while packet_loop.run_once(lasting) {}
        wakeup.read().ok()?;
        match commands.recv().ok()? {
            Command::Swap(next, done) => return Some((next, done)),
            Command::Update(update) => lasting.listeners.apply(update),
            Command::Send(packet) => packet_loop.send(&packet, lasting),
            Command::Confirm(done) => _ = done.send(()),
            Command::Stop => return None,
        }
    }
}

impl Drop for PacketPath {
    fn drop(&mut self) {
        self.handle.command(Command::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl PathHandle {
    pub fn update(&self, update: Update) {
        self.command(Command::Update(update));
    }

    pub fn send(&self, packet: Outbound) {
        self.command(Command::Send(packet));
    }

    /// Comes back once the thread has shown that it still works, or has died.
    pub async fn responds(&self) -> bool {
        let (done, confirmed) = oneshot::channel();
        self.command(Command::Confirm(done));
        confirmed.await.is_ok()
    }

    fn command(&self, command: Command) {
        if self.commands.send(command).is_ok() {
            // An eventfd refuses a write only at 2^64 - 1.
            let _ = self.wakeup.write(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;
    use std::path::Path;

    use super::*;
    use crate::daemon::host::HostState;
    use crate::daemon::overlay::Mailbox;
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
        let mut lasting = Lasting::new(Mailbox::new().punter());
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
                    .for_each(|packet_loop| _ = packet_loop.run_once(&mut lasting));
            }
        });
        assert_eq!(outcome(), (40, 2));
        assert_eq!(allocations.count_total, 0);
    }
}
