//! The numbered stream: sending it on time, and noting which router delivers what.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use socket2::SockRef;

/// A sender that is further behind than this many packets slips, rather than overflow the daemons.
const MOST_BEHIND: u32 = 10;
const BUFFER: usize = 4 << 20;

/// What the sending, the receiving and the directing thread share.
pub struct Stream {
    /// By router.
    sockets: Vec<UdpSocket>,
    /// By router: one more than the highest number that it has delivered.
    reached: Vec<AtomicUsize>,
    /// Packets that have been started on.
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

    /// By router: the packets before this number are no longer on their way to it.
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

    /// Returns when each packet went.
    pub fn send(&self, to: SocketAddr, rate: u32) -> Vec<Instant> {
        let period = Duration::from_secs(1) / rate;
        let (mut times, mut due) = (Vec::new(), Instant::now());
        while times.len() < self.end.load(SeqCst) && !self.is_closed.load(SeqCst) {
            let (number, now) = (times.len(), Instant::now());
            self.sent.store(number + 1, SeqCst);
            // On loopback this does not fail. If it did, the packet would count as lost.
            let _ = self.sockets[0].send_to(&(number as u64).to_be_bytes(), to);
            times.push(now);
            due = if now > due + period * MOST_BEHIND {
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
