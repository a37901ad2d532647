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

/// BFD's Detection Time at 200 ms x 5, and the one more interval that a peer gets after a stall.
const DETECTION: Duration = Duration::from_millis(5 * 200 + 200);
/// Routers install new tables at different moments, and a busy machine runs a daemon late. This is
/// less than `settle-ms` and the Detection Time, so an outage that waits for either timer exceeds it.
const SLACK: Duration = Duration::from_millis(400);
/// A new egress needs an IGP adjacency (three hellos), its LSP and its speaker's (`lsp-gen-interval`
/// each), BFD's handshake at one packet a second, `hold-down-ms`, and twice `settle-ms`.
const JOINING: Duration = Duration::from_millis(3 * 1000 + 2 * 1000 + 3 * 1000 + 500 + 2 * 700);

/// The most datagrams of a group that a receiver may miss in a phase, by the timers of `site.rs`.
/// A sender that runs late sends fewer, so load on it cannot raise the count.
fn max_lost(phase: &str, receiver: usize) -> usize {
    let outage = match (phase, receiver) {
        // B3's path is B1, B2, B3, which no failure touches.
        (_, 3) => Duration::ZERO,
        ("egress started", _) => JOINING,
        ("daemon killed and restarted", _) => DETECTION,
        _ if phase.ends_with(" repaired") => DETECTION,
        // Every other change is made before the old path is broken.
        _ => Duration::ZERO,
    };
    ((outage + SLACK).as_millis() / INTERVAL.as_millis()) as usize
}

/// B4 is B5's backup egress, and feeds the same receiver.
fn receiver_behind(router: usize) -> usize {
    if router == 4 { 5 } else { router }
}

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
    /// Since the last call none may have been duplicated, and at most [`max_lost`] lost.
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
        let lost = Vec::from_iter(routers.iter().map(|&router| {
            let receiver = receiver_behind(router);
            let is_missed = |got: &[usize]| got.iter().all(|&n| receiver_behind(n) != receiver);
            (receiver, count(&is_missed))
        }));
        let is_same = |pair: &[usize]| receiver_behind(pair[0]) == receiver_behind(pair[1]);
        let duplicated = count(&|got| got.windows(2).any(is_same));
        let line = format!(
            "{}: {phase}: of {}, [BIER, BIER-TE] lost by receiver {lost:?} and duplicated {duplicated:?}",
            std::thread::current().name().unwrap_or_default(),
            sent.len()
        );
        // Not `eprintln!`, whose output the harness hides when a test passes.
        let _ = writeln!(std::io::stderr(), "{line}");
        assert_eq!(duplicated, [0, 0], "{phase}");
        for (receiver, lost) in lost {
            let max = max_lost(phase, receiver);
            assert!(
                lost.iter().all(|&lost| lost <= max),
                "{phase}: B{receiver} lost {lost:?}, and the timers allow {max}"
            );
        }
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
