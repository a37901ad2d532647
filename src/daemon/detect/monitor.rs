//! Combines one neighbour's BFD session, carrier and hold-down into its up or down state.
//!
//! Each of the three is a [`Cause`] in [`Liveness`], and the forwarder avoids the neighbour while
//! any cause is set.

use std::net::UdpSocket;
use std::num::{NonZeroU8, NonZeroU32};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::hold_down::HoldState;
use super::route::Route;
use super::sockets::{Arrival, SessionSockets, TTL};
use super::{Event, Interface, MonitorConfig};
use crate::bfd::{Diagnostic, Session, State, Timers};
use crate::daemon::liveness::{Cause, Liveness, Silence};
use crate::daemon::status::BfdStatus;

pub struct Monitor {
    pub name: String,
    pub is_routed: bool,
    is_watched_by_igp: bool,
    pub(super) interface: Option<Interface>,
    pub has_carrier: bool,
    pub hold: HoldState,
    pub bfd: Option<Bfd>,
    /// Which of [`CAUSES`] the forwarder has been told of.
    reported_causes: [bool; 3],
}

const CAUSES: [Cause; 3] = [Cause::Bfd, Cause::Carrier, Cause::HoldDown];

pub struct Bfd {
    pub session: Session,
    pub session_sockets: SessionSockets,
    silence: Silence,
    low_ttl: LowTtl,
    /// The session is automatic, or was added to a neighbour in use, and has never been Up. Being
    /// Down is then no failure, since the other end may not be configured yet.
    awaits_first_up: bool,
    /// The peer has switched BFD off and goes on forwarding, which is no failure either (RFC 5882
    /// section 3.2).
    is_withdrawn: bool,
    was_up: bool,
    /// Why it last went down, until that is logged. The session itself may have moved on by then.
    failure: Option<Diagnostic>,
    downs: u64,
    discarded: u64,
}

/// Whether the peer's packets have come through a router. That is logged once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LowTtl {
    Unseen,
    Seen,
    Logged,
}

impl Monitor {
    /// Keeps the hold-down state of `old`, the previous monitor of this neighbour, and its BFD
    /// session if the addresses are the same.
    pub fn new(
        wanted: MonitorConfig,
        old: Option<Self>,
        has_carrier: bool,
        liveness: &Liveness,
        discriminator: NonZeroU32,
    ) -> Self {
        let (hold, reported_causes, mut before) = match old {
            Some(old) => (old.hold, old.reported_causes, old.bfd),
            None => Default::default(),
        };
        let bfd = wanted.bfd.map(|session_sockets| {
            let multiplier =
                NonZeroU8::new(session_sockets.config.multiplier).unwrap_or(NonZeroU8::MIN);
            let timers = Timers::new(session_sockets.config.interval, multiplier);
            let addresses = |session_sockets: &SessionSockets| {
                (session_sockets.config.local, session_sockets.config.peer)
            };
            if let Some(mut kept) =
                before.take_if(|old| addresses(&old.session_sockets) == addresses(&session_sockets))
            {
                kept.session.set_timers(timers);
                return Bfd {
                    session_sockets,
                    ..kept
                };
            }
            let mut session = Session::new(discriminator, timers, Instant::now());
            if liveness.causes(&wanted.name).contains(&Cause::Manual) {
                session.disable(Diagnostic::ADMIN_DOWN);
            }
            let is_automatic = session_sockets.config.is_automatic;
            Bfd {
                session,
                session_sockets,
                low_ttl: LowTtl::Unseen,
                silence: liveness.silence(&wanted.name),
                awaits_first_up: is_automatic || hold == HoldState::InUse && before.is_none(),
                is_withdrawn: false,
                was_up: false,
                failure: None,
                downs: 0,
                discarded: 0,
            }
        });
        before.into_iter().for_each(Bfd::withdraw);
        Self {
            name: wanted.name,
            is_routed: wanted.is_routed,
            is_watched_by_igp: wanted.is_watched_by_igp,
            interface: wanted.interface,
            has_carrier,
            hold,
            bfd,
            reported_causes,
        }
    }

    /// Handles a datagram if it is for this session, and returns whether it was. It is matched by
    /// Your Discriminator, or by source address while that is 0.
    pub fn receive(&mut self, listener: &Arc<UdpSocket>, arrival: &Arrival) -> bool {
        let Some(bfd) = self
            .bfd
            .as_mut()
            .filter(|bfd| Arc::ptr_eq(&bfd.session_sockets.listener, listener))
        else {
            return false;
        };
        let is_from_peer = arrival.source == Some(bfd.session_sockets.config.peer.ip());
        let is_ours = match arrival
            .packet
            .as_ref()
            .map(|packet| packet.your_discriminator)
        {
            None | Some(0) => is_from_peer,
            Some(named) => named == bfd.session.discriminator().get(),
        };
        if is_ours && !bfd.silence.is_on() {
            let is_trusted = match bfd.session_sockets.route {
                Route::OneHop => arrival.ttl == Some(TTL),
                Route::Routed | Route::Tunnel(..) => is_from_peer,
            };
            if !is_trusted && is_from_peer && bfd.low_ttl == LowTtl::Unseen {
                bfd.low_ttl = LowTtl::Seen;
            }
            let packet = arrival.packet.as_ref().filter(|_| is_trusted);
            match packet.filter(|packet| bfd.session.handle_packet(Instant::now(), packet).is_ok())
            {
                Some(packet) => {
                    if packet.state == State::AdminDown {
                        bfd.is_withdrawn = packet.required_min_rx_us == 0 || self.is_watched_by_igp;
                    }
                    bfd.note_state();
                }
                None => bfd.discarded += 1,
            }
        }
        is_ours
    }

    /// Runs the timers, updates the forwarder's view of the neighbour, and only then sends BFD
    /// packets.
    pub fn advance(
        &mut self,
        now: Instant,
        hold_down: Duration,
        liveness: &Liveness,
        mut log: impl FnMut(Event),
    ) {
        let mut log = |is_failure, text| {
            let neighbor = self.name.clone();
            log(Event {
                neighbor,
                is_failure,
                text,
            });
        };
        let mut bfd_fails = false;
        if let Some(bfd) = &mut self.bfd {
            bfd.session.handle_timeout(now);
            bfd.note_state();
            if bfd.low_ttl == LowTtl::Seen {
                bfd.low_ttl = LowTtl::Logged;
                let advice = "if a router lies between, set `bfd.multihop` at both ends";
                log(
                    true,
                    format!("BFD packets with a TTL below 255 are refused; {advice}"),
                );
            }
            bfd_fails = !bfd.was_up && !bfd.awaits_first_up && !bfd.is_withdrawn;
            match bfd.failure.take() {
                Some(_) if bfd.is_withdrawn => {
                    log(true, "it has switched BFD off, and stays in use".into());
                }
                Some(why) => {
                    self.hold.update(false, now, hold_down);
                    log(true, format!("BFD is down: {why}"));
                }
                None => {}
            }
        }
        self.hold
            .update(self.has_carrier && !bfd_fails, now, hold_down);
        let active_causes = [
            bfd_fails,
            !self.has_carrier,
            self.hold.end(hold_down).is_some(),
        ];
        // New causes first, so that the neighbour is never up in between.
        for on in [true, false] {
            for (at, cause) in CAUSES.into_iter().enumerate() {
                if active_causes[at] != on || self.reported_causes[at] == on {
                    continue;
                }
                liveness.set(&self.name, cause, on);
                match (cause, on) {
                    (Cause::Bfd, false) if self.bfd.iter().any(|bfd| bfd.was_up) => {
                        log(false, "BFD is up".into())
                    }
                    (Cause::Carrier, true) => log(true, "no carrier".into()),
                    (Cause::Carrier, false) => log(false, "the carrier is back".into()),
                    (Cause::HoldDown, false) if self.hold.is_up() => {
                        log(false, "the hold-down is over".into())
                    }
                    _ => {}
                }
            }
        }
        self.reported_causes = active_causes;
        self.bfd.iter_mut().for_each(|bfd| bfd.transmit(now));
    }

    /// When [`advance`](Self::advance) is due.
    pub fn next_timeout(&self, hold_down: Duration) -> Option<Instant> {
        let bfd = self.bfd.as_ref().and_then(|bfd| bfd.session.poll_timeout());
        bfd.into_iter().chain(self.hold.end(hold_down)).min()
    }
}

impl Bfd {
    fn note_state(&mut self) {
        let is_up = self.session.state() == State::Up;
        if self.was_up && !is_up {
            self.downs += 1;
            self.failure = Some(self.session.diagnostic());
        }
        self.awaits_first_up &= !is_up;
        self.is_withdrawn &= !is_up;
        self.was_up = is_up;
    }

    fn transmit(&mut self, now: Instant) {
        while let Some(packet) = self.session.poll_transmit(now) {
            if !self.silence.is_on() {
                self.session_sockets.send(&packet);
            }
        }
    }

    /// Sends AdminDown, so that the peer need not wait for its Detection Time.
    pub fn close(mut self) {
        self.session.disable(Diagnostic::ADMIN_DOWN);
        self.transmit(Instant::now());
    }

    /// Ends the session with a neighbour that stays in use. A plain AdminDown also stands for a stop
    /// or for `neighbor down`. So these packets have a Required Min RX Interval of 0, which says
    /// that no more are wanted (RFC 5880 section 4.1). None follow, so they go three times.
    fn withdraw(mut self) {
        if self.session.state() == State::AdminDown || self.silence.is_on() {
            return self.close();
        }
        self.session.disable(Diagnostic::ADMIN_DOWN);
        while let Some(mut packet) = self.session.poll_transmit(Instant::now()) {
            packet.required_min_rx_us = 0;
            (0..3).for_each(|_| self.session_sockets.send(&packet));
        }
    }

    pub fn status(&self) -> BfdStatus {
        let millis = |time: Duration| time.as_micros() as f64 / 1e3;
        let (remote_state, remote_diagnostic) = self.session.remote().unzip();
        BfdStatus {
            local: self.session_sockets.config.local,
            peer: self.session_sockets.config.peer,
            state: self.session.state(),
            diagnostic: self.session.diagnostic(),
            remote_state,
            remote_diagnostic,
            transmit_interval_ms: millis(self.session.transmit_interval()),
            detection_time_ms: self.session.detection_time().map(millis),
            downs: self.downs,
            discarded: self.discarded,
        }
    }
}
