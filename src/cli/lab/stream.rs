//! The numbered stream: sending it on time, and noting which router delivers what.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use socket2::SockRef;

/// A sender that falls more than this many packets behind resets its schedule. Catching up in one
/// burst would overflow the daemons' sockets.
const MAX_BACKLOG: u32 = 10;
const BUFFER: usize = 4 << 20;

/// The state shared by the sender, the receiver and the thread that injects the failure.
pub struct Stream {
    /// By router.
    sockets: Vec<UdpSocket>,
    /// By router: one more than the highest number that it has delivered.
    reached: Vec<AtomicUsize>,
    /// Packets sent, including the one being sent.
    sent: AtomicUsize,
    /// The sender stops at this number.
    end: AtomicUsize,
    is_closed: AtomicBool,
}

impl Stream {
    /// Listens where each router delivers.
    pub fn new(deliveries: impl Iterator<Item = SocketAddr>) -> io::Result<Self> {
        let listen = |address| {
            let socket = UdpSocket::bind(address)?;
            socket.set_nonblocking(true)?;
            SockRef::from(&socket).set_recv_buffer_size(BUFFER)?;
            Ok(socket)
        };
        let sockets = deliveries.map(listen).collect::<io::Result<Vec<_>>>()?;
        Ok(Self {
            reached: sockets.iter().map(|_| AtomicUsize::new(0)).collect(),
            sockets,
            sent: AtomicUsize::new(0),
            end: AtomicUsize::new(usize::MAX),
            is_closed: AtomicBool::new(false),
        })
    }

    pub fn sent(&self) -> usize {
        self.sent.load(SeqCst)
    }

    /// For each router, one more than the highest packet number that it has delivered.
    pub fn reached(&self) -> impl Iterator<Item = usize> {
        self.reached.iter().map(|reached| reached.load(SeqCst))
    }

    pub fn end_at(&self, number: usize) {
        self.end.store(number, SeqCst);
    }

    /// Ends both [`send`](Self::send) and [`receive`](Self::receive).
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
    }

    /// Sends numbered packets at a constant rate, and returns the time at which each was sent.
    pub fn send(&self, to: SocketAddr, rate: u32) -> Vec<Instant> {
        let period = Duration::from_secs(1) / rate;
        let mut times = Vec::new();
        let mut due = Instant::now();
        while times.len() < self.end.load(SeqCst) && !self.is_closed.load(SeqCst) {
            let number = times.len();
            let now = Instant::now();
            self.sent.store(number + 1, SeqCst);
            // On loopback this does not fail. If it did, the packet would count as lost.
            let _ = self.sockets[0].send_to(&(number as u64).to_be_bytes(), to);
            times.push(now);
            due = if now > due + period * MAX_BACKLOG {
                now
            } else {
                due
            } + period;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        times
    }

    /// Returns by router how often it delivered each number.
    pub fn receive(&self) -> Vec<Vec<u16>> {
        let mut copies = vec![Vec::<u16>::new(); self.sockets.len()];
        let watch = |socket| PollFd::new(AsFd::as_fd(socket), PollFlags::POLLIN);
        let mut fds: Vec<_> = self.sockets.iter().map(watch).collect();
        loop {
            let is_last = self.is_closed.load(SeqCst);
            let _ = poll(&mut fds, 20_u8);
            for at in (0..fds.len()).filter(|&at| fds[at].any() == Some(true)) {
                let mut bytes = [0; 8];
                while let Ok(len) = self.sockets[at].recv(&mut bytes) {
                    let number = u64::from_be_bytes(bytes) as usize;
                    if len < bytes.len() || number >= self.sent() {
                        continue;
                    }
                    let counts = &mut copies[at];
                    counts.resize(counts.len().max(number + 1), 0);
                    counts[number] = counts[number].saturating_add(1);
                    self.reached[at].store(counts.len(), SeqCst);
                }
            }
            if is_last {
                return copies;
            }
        }
    }
}
