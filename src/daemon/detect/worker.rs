//! The event loop of the detection thread.
//!
//! Each pass sleeps until a socket is readable or a timer is due. It reads BFD packets and carrier
//! changes, carries out commands, runs the timers, and publishes the sessions' state.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};

use super::carrier::Carrier;
use super::hold_down::HoldState;
use super::monitor::Monitor;
use super::{Command, Event, MonitorConfig, Shared, sockets};
use crate::bfd::Diagnostic;
use crate::daemon::liveness::{Cause, Liveness};

/// More than a socket's buffer holds by default, so only a flood is cut short.
const MAX_READS_PER_POLL: usize = 1024;
/// How long forwarding goes on after the neighbours were told of a stop.
const LINGER: Duration = Duration::from_millis(50);
/// The longest that the state for `show` can be out of date.
const MAX_SLEEP: Duration = Duration::from_secs(1);

pub struct Worker {
    liveness: Liveness,
    carrier: Carrier,
    shared: Arc<Shared>,
    log: tokio::sync::mpsc::Sender<Event>,
    monitors: Vec<Monitor>,
    listeners: Vec<Arc<UdpSocket>>,
    hold_down: Duration,
    /// All sessions are held in AdminDown.
    is_held: bool,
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
            monitors: Vec::new(),
            listeners: Vec::new(),
            hold_down: Duration::ZERO,
            is_held: false,
        }
    }

    pub fn run(mut self, commands: &mpsc::Receiver<Command>) {
        loop {
            let timeouts = self
                .monitors
                .iter()
                .filter_map(|w| w.next_timeout(self.hold_down));
            let due = timeouts.fold(Instant::now() + MAX_SLEEP, Instant::min);
            self.poll(due.saturating_duration_since(Instant::now()));
            // Take the time first, and poll the sockets again after it. Then, wherever this thread
            // is preempted, a packet that arrived before `now` is read before the timers run.
            let now = Instant::now();
            let ready = self.poll(Duration::ZERO);
            let (listeners, others) = ready.split_at(self.listeners.len());
            self.read_packets(listeners);
            if others[0] {
                self.read_carrier();
            }
            for bfd in self
                .monitors
                .iter_mut()
                .filter_map(|monitor| monitor.bfd.as_mut())
            {
                bfd.session
                    .handle_stall(now, now.saturating_duration_since(due));
            }
            if others[1] {
                let _ = self.shared.wakeup.read();
            }
            let mut waiting = Vec::new();
            for command in commands.try_iter() {
                match command {
                    Command::Configure(wanted, hold_down, done) => {
                        self.configure(wanted, hold_down);
                        waiting.push(done);
                    }
                    Command::Disable { neighbor, on } => self.disable(&neighbor, on),
                    Command::HoldDown(on) => self.hold_all(on),
                    Command::Confirm(done) => waiting.push(done),
                    Command::Stop => return self.stop(),
                }
            }
            self.advance(now);
            self.publish();
            waiting.into_iter().for_each(|done| _ = done.send(()));
        }
    }

    /// Returns which are readable: each BFD listener, then the netlink socket, then the wakeup.
    fn poll(&self, timeout: Duration) -> Vec<bool> {
        let listeners = self.listeners.iter().map(AsFd::as_fd);
        let all = listeners.chain([self.carrier.as_fd(), self.shared.wakeup.as_fd()]);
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
            for arrival in
                std::iter::from_fn(|| sockets::receive(listener)).take(MAX_READS_PER_POLL)
            {
                let _ = self
                    .monitors
                    .iter_mut()
                    .any(|monitor| monitor.receive(listener, &arrival));
            }
        }
    }

    fn read_carrier(&mut self) {
        let outcome = self.carrier.read(|index, is_present| {
            for monitor in &mut self.monitors {
                if monitor
                    .interface
                    .as_ref()
                    .is_some_and(|own| own.index == Some(index))
                {
                    monitor.has_carrier = is_present;
                }
            }
        });
        if outcome.is_err() {
            for monitor in &mut self.monitors {
                monitor.has_carrier = monitor
                    .interface
                    .iter()
                    .all(|own| self.carrier.is_present(own));
            }
        }
    }

    fn advance(&mut self, now: Instant) {
        for monitor in &mut self.monitors {
            monitor.advance(now, self.hold_down, &self.liveness, |event| {
                _ = self.log.try_send(event)
            });
        }
        // A router that was cut off uses its neighbours as soon as BFD is up. Their hold-down gives
        // it time to get ready.
        if self
            .monitors
            .iter()
            .all(|monitor| monitor.is_routed || !monitor.hold.is_up())
        {
            for monitor in self
                .monitors
                .iter_mut()
                .filter(|monitor| !monitor.hold.is_up())
            {
                monitor.hold = HoldState::Initial;
            }
        }
    }

    fn publish(&self) {
        let Ok(mut published) = self.shared.sessions.try_lock() else {
            return;
        };
        let sessions = self.monitors.iter();
        let sessions =
            sessions.filter_map(|monitor| Some((&monitor.name, monitor.bfd.as_ref()?.status())));
        for (name, status) in sessions.clone() {
            match published.get_mut(name) {
                Some(known) => *known = status,
                None => _ = published.insert(name.clone(), status),
            }
        }
        if published.len() > sessions.clone().count() {
            *published = sessions
                .map(|(name, status)| (name.clone(), status))
                .collect();
        }
    }

    fn configure(&mut self, wanted: Vec<MonitorConfig>, hold_down: Duration) {
        let sessions = self
            .monitors
            .iter()
            .filter_map(|monitor| monitor.bfd.as_ref());
        let mut taken: BTreeSet<_> = sessions.map(|bfd| bfd.session.discriminator()).collect();
        let old = self
            .monitors
            .drain(..)
            .map(|monitor| (monitor.name.clone(), monitor));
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
                    .all(|own| self.carrier.is_present(own)),
            };
            self.monitors.push(Monitor::new(
                wanted,
                before,
                has_carrier,
                &self.liveness,
                discriminator,
            ));
        }
        old.into_values()
            .filter_map(|monitor| monitor.bfd)
            .for_each(|bfd| bfd.close());
        let sessions = self
            .monitors
            .iter()
            .filter_map(|monitor| monitor.bfd.as_ref());
        self.listeners = sessions
            .map(|bfd| Arc::clone(&bfd.session_sockets.listener))
            .collect();
        self.listeners.sort_by_key(|listener| listener.as_raw_fd());
        self.listeners.dedup_by_key(|listener| listener.as_raw_fd());
        self.hold_down = hold_down;
        if self.is_held {
            self.hold_all(true);
        }
    }

    fn hold_all(&mut self, on: bool) {
        self.is_held = on;
        for name in Vec::from_iter(self.monitors.iter().map(|monitor| monitor.name.clone())) {
            self.disable(&name, self.liveness.causes(&name).contains(&Cause::Manual));
        }
    }

    fn disable(&mut self, neighbor: &str, on: bool) {
        let monitor = self
            .monitors
            .iter_mut()
            .find(|monitor| monitor.name == neighbor);
        match monitor.and_then(|monitor| monitor.bfd.as_mut()) {
            // An automatic session comes with the tables that the others are held for.
            Some(bfd) if on || self.is_held && !bfd.session_sockets.config.is_automatic => {
                bfd.session.disable(Diagnostic::ADMIN_DOWN)
            }
            Some(bfd) => bfd.session.enable(),
            None => {}
        }
    }

    fn stop(self) {
        let sessions = self.monitors.into_iter().filter_map(|monitor| monitor.bfd);
        sessions.for_each(|bfd| bfd.close());
        if !self.listeners.is_empty() {
            std::thread::sleep(LINGER);
        }
    }
}
