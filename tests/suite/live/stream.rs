//! Numbered datagrams from B1 to both groups, without a pause, and a count of who gets which.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::UdpSocket;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::site::{ROUTERS, Site};
use crate::daemon::harness::wait_for;

const INTERVAL: Duration = Duration::from_millis(10);
/// So many datagrams in a row show that the stream flows.
const RUN: usize = 20;

/// By number and group: the routers that delivered it, sorted.
type Log = Vec<[Vec<usize>; 2]>;

pub struct Stream {
    log: Arc<Mutex<Log>>,
    /// The first number that no report has covered.
    reported: usize,
}

impl Stream {
    /// It ends when this is dropped.
    pub fn start(site: &Site) -> Self {
        let bind = |n: usize, port: usize| {
            let socket = site.spaces[n - 1].enter(|| UdpSocket::bind(format!("127.0.0.1:{port}")));
            let socket = socket.unwrap();
            socket.set_nonblocking(true).unwrap();
            socket
        };
        let places = ROUTERS.into_iter().flat_map(|n| [(n, 0), (n, 1)]);
        let receivers = places.map(|(n, id)| ((n, id), bind(n, 6000 + id)));
        let (sender, receivers) = (bind(1, 0), receivers.collect());
        let log = Arc::default();
        let shared = Arc::downgrade(&log);
        std::thread::spawn(move || pump(&sender, &receivers, &shared));
        Self { log, reported: 0 }
    }

    /// Waits until new datagrams of both groups reach these routers, once each, and no other.
    /// Prints what went wrong since the last call, and refuses any duplicate.
    #[track_caller]
    pub fn reaches(&mut self, routers: &[usize], phase: &str) {
        let from = self.log.lock().unwrap().len();
        let mut end = None;
        wait_for(&format!("the stream: {phase}"), || {
            let log = self.log.lock().unwrap();
            let is_right = |run: &[[Vec<usize>; 2]]| run.iter().flatten().all(|got| got == routers);
            let found = log[from..].windows(RUN).position(is_right);
            end = found.map(|at| from + at + RUN);
            end.is_some()
        });
        let (log, end) = (self.log.lock().unwrap(), end.unwrap());
        let sent = &log[std::mem::replace(&mut self.reported, end)..end];
        let count = |test: &dyn Fn(&[usize]) -> bool| {
            [0, 1].map(|id| sent.iter().filter(|got| test(&got[id])).count())
        };
        let lost = count(&|got| got.len() < routers.len());
        // B4 is B5's backup, and feeds the same receiver.
        let twice = |got: &[usize]| got.windows(2).any(|w| w[0] == w[1] || w == [4, 5]);
        let duplicated = count(&twice);
        let line = format!(
            "{}: {phase}: of {}, [BIER, BIER-TE] lost {lost:?} and duplicated {duplicated:?}",
            std::thread::current().name().unwrap_or_default(),
            sent.len()
        );
        // Not `eprintln!`, whose output the harness hides when a test passes.
        let _ = writeln!(std::io::stderr(), "{line}");
        assert_eq!(duplicated, [0, 0], "{phase}");
    }
}

fn pump(
    sender: &UdpSocket,
    receivers: &BTreeMap<(usize, usize), UdpSocket>,
    log: &Weak<Mutex<Log>>,
) {
    while let Some(log) = log.upgrade() {
        std::thread::sleep(INTERVAL);
        let Ok(mut log) = log.lock() else { return };
        for (&(n, id), socket) in receivers {
            let mut number = 0_usize.to_be_bytes();
            while socket.recv(&mut number).is_ok() {
                let got = &mut log[usize::from_be_bytes(number)][id];
                got.push(n);
                got.sort_unstable();
            }
        }
        for port in [5000, 5001] {
            let number = log.len().to_be_bytes();
            sender.send_to(&number, ("127.0.0.1", port)).unwrap();
        }
        log.push(Default::default());
    }
}
