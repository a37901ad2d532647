//! The loop of the detection thread.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};

use super::carrier::Carrier;
use super::hold::Hold;
use super::watch::Watch;
use super::{Event, Order, Shared, Wanted, sockets};
use crate::bfd::Diagnostic;
use crate::daemon::liveness::Liveness;

/// More than a socket's buffer holds by default, so only a flood is cut short.
const MOST_PER_TURN: usize = 1024;
/// How long forwarding goes on after the neighbours were told of a stop.
const LINGER: Duration = Duration::from_millis(50);
/// The longest that the state for `show` can be out of date.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

pub struct Worker {
    liveness: Liveness,
    carrier: Carrier,
    shared: Arc<Shared>,
    log: tokio::sync::mpsc::Sender<Event>,
    watches: Vec<Watch>,
    listeners: Vec<Arc<UdpSocket>>,
    hold_down: Duration,
}

impl Worker {
    pub fn new(
        liveness: Liveness,
        carrier: Carrier,
        shared: Arc<Shared>,
        log: tokio::sync::mpsc::Sender<Event>,
    ) -> Self {
        Self {
            liveness,
            carrier,
            shared,
            log,
            watches: Vec::new(),
            listeners: Vec::new(),
            hold_down: Duration::ZERO,
        }
    }

    pub fn run(mut self, orders: &mpsc::Receiver<Order>) {
        loop {
            let timeouts = self
                .watches
                .iter()
                .filter_map(|w| w.next_timeout(self.hold_down));
            let due = timeouts.fold(Instant::now() + LONGEST_SLEEP, Instant::min);
            self.poll(due.saturating_duration_since(Instant::now()));
            // The timers go by a time from before the sockets are looked at again. So wherever this
            // thread is held up, a packet that came in time is read before its absence counts.
            let now = Instant::now();
            let ready = self.poll(Duration::ZERO);
            let (listeners, others) = ready.split_at(self.listeners.len());
            self.read_packets(listeners);
            if others[0] {
                self.read_carrier();
            }
            for bfd in self
                .watches
                .iter_mut()
                .filter_map(|watch| watch.bfd.as_mut())
            {
                bfd.session
                    .handle_stall(now, now.saturating_duration_since(due));
            }
            if others[1] {
                let _ = self.shared.bell.read();
            }
            let mut waiting = Vec::new();
            for order in orders.try_iter() {
                match order {
                    Order::Configure(wanted, hold_down, done) => {
                        self.configure(wanted, hold_down);
                        waiting.push(done);
                    }
                    Order::Disable { neighbor, on } => self.disable(&neighbor, on),
                    Order::Stop => return self.stop(),
                }
            }
            self.advance(now);
            self.publish();
            waiting.into_iter().for_each(|done| _ = done.send(()));
        }
    }

    /// Which are readable: each listener, then the carrier and the bell.
    fn poll(&self, timeout: Duration) -> Vec<bool> {
        let listeners = self.listeners.iter().map(AsFd::as_fd);
        let all = listeners.chain([self.carrier.as_fd(), self.shared.bell.as_fd()]);
        let mut fds: Vec<_> = all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // After a signal all are tried, since none of them blocks.
        let failed = ppoll(&mut fds, Some(timeout.into()), None).is_err();
        fds.iter()
            .map(|fd| failed || fd.any() != Some(false))
            .collect()
    }

    fn read_packets(&mut self, ready: &[bool]) {
        for (listener, _) in self
            .listeners
            .iter()
            .zip(ready)
            .filter(|(_, ready)| **ready)
        {
            for arrival in std::iter::from_fn(|| sockets::receive(listener)).take(MOST_PER_TURN) {
                let _ = self
                    .watches
                    .iter_mut()
                    .any(|watch| watch.offer(listener, &arrival));
            }
        }
    }

    fn read_carrier(&mut self) {
        let outcome = self.carrier.read(|name, is_present| {
            for watch in &mut self.watches {
                if watch
                    .interface
                    .as_ref()
                    .is_some_and(|own| own.as_bytes() == name)
                {
                    watch.has_carrier = is_present;
                }
            }
        });
        if outcome.is_err() {
            for watch in &mut self.watches {
                watch.has_carrier = watch
                    .interface
                    .iter()
                    .all(|name| self.carrier.is_present(name));
            }
        }
    }

    fn advance(&mut self, now: Instant) {
        for watch in &mut self.watches {
            watch.advance(now, self.hold_down, &self.liveness, |event| {
                _ = self.log.try_send(event)
            });
        }
        // A router that has lost all its neighbours is the one that returns. They hold it down, and
        // by the time that they use it again it has to be using them.
        if self
            .watches
            .iter()
            .all(|watch| watch.is_routed || !watch.hold.works())
        {
            for watch in self.watches.iter_mut().filter(|watch| !watch.hold.works()) {
                watch.hold = Hold::Awaited;
            }
        }
    }

    fn publish(&self) {
        let Ok(mut board) = self.shared.sessions.try_lock() else {
            return;
        };
        let sessions = self.watches.iter();
        let sessions =
            sessions.filter_map(|watch| Some((&watch.name, watch.bfd.as_ref()?.status())));
        for (name, status) in sessions.clone() {
            match board.get_mut(name) {
                Some(known) => *known = status,
                None => _ = board.insert(name.clone(), status),
            }
        }
        if board.len() > sessions.clone().count() {
            *board = sessions
                .map(|(name, status)| (name.clone(), status))
                .collect();
        }
    }

    fn configure(&mut self, wanted: Vec<Wanted>, hold_down: Duration) {
        let sessions = self.watches.iter().filter_map(|watch| watch.bfd.as_ref());
        let mut taken: BTreeSet<_> = sessions.map(|bfd| bfd.session.discriminator()).collect();
        let old = self
            .watches
            .drain(..)
            .map(|watch| (watch.name.clone(), watch));
        let mut old: BTreeMap<_, _> = old.collect();
        for wanted in wanted {
            let discriminator = loop {
                if let Some(free) = NonZeroU32::new(fastrand::u32(..)).filter(|&n| taken.insert(n))
                {
                    break free;
                }
            };
            let before = old.remove(&wanted.name);
            let has_carrier = match &before {
                Some(before) if before.interface == wanted.interface => before.has_carrier,
                _ => wanted
                    .interface
                    .iter()
                    .all(|name| self.carrier.is_present(name)),
            };
            self.watches.push(Watch::new(
                wanted,
                before,
                has_carrier,
                &self.liveness,
                discriminator,
            ));
        }
        old.into_values()
            .filter_map(|watch| watch.bfd)
            .for_each(|bfd| bfd.close());
        let sessions = self.watches.iter().filter_map(|watch| watch.bfd.as_ref());
        self.listeners = sessions.map(|bfd| Arc::clone(&bfd.ends.listener)).collect();
        self.listeners.sort_by_key(|listener| listener.as_raw_fd());
        self.listeners.dedup_by_key(|listener| listener.as_raw_fd());
        self.hold_down = hold_down;
    }

    fn disable(&mut self, neighbor: &str, on: bool) {
        let watch = self.watches.iter_mut().find(|watch| watch.name == neighbor);
        match watch.and_then(|watch| watch.bfd.as_mut()) {
            Some(bfd) if on => bfd.session.disable(Diagnostic::ADMIN_DOWN),
            Some(bfd) => bfd.session.enable(),
            None => {}
        }
    }

    fn stop(self) {
        let sessions = self.watches.into_iter().filter_map(|watch| watch.bfd);
        sessions.for_each(|bfd| bfd.close());
        if !self.listeners.is_empty() {
            std::thread::sleep(LINGER);
        }
    }
}
