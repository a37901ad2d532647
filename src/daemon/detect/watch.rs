//! All that is known of one neighbour, and what follows from it.

use std::net::UdpSocket;
use std::num::{NonZeroU8, NonZeroU32};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::hold::Hold;
use super::sockets::{Arrival, Ends, TTL};
use super::{Event, Wanted};
use crate::bfd::{Diagnostic, Session, State, Timers};
use crate::daemon::liveness::{Cause, Liveness, Silence};
use crate::daemon::status::BfdStatus;

pub struct Watch {
    pub name: String,
    pub is_routed: bool,
    pub interface: Option<String>,
    pub has_carrier: bool,
    pub hold: Hold,
    pub bfd: Option<Bfd>,
    /// Which of [`CAUSES`] the forwarder has been told of.
    raised: [bool; 3],
}

const CAUSES: [Cause; 3] = [Cause::Bfd, Cause::Carrier, Cause::HoldDown];

pub struct Bfd {
    pub session: Session,
    pub ends: Ends,
    silence: Silence,
    /// It was added to a neighbour in use and has never been up: the other end may not be set up yet.
    is_on_trial: bool,
    was_up: bool,
    /// Why it last went down, until that is logged. The session itself may have moved on by then.
    failure: Option<Diagnostic>,
    downs: u64,
    discarded: u64,
}

impl Watch {
    /// Takes over what still holds of `old`, the neighbour of the same name.
    pub fn new(
        wanted: Wanted,
        old: Option<Self>,
        has_carrier: bool,
        liveness: &Liveness,
        discriminator: NonZeroU32,
    ) -> Self {
        let (hold, raised, mut before) = match old {
            Some(old) => (old.hold, old.raised, old.bfd),
            None => Default::default(),
        };
        let bfd = wanted.bfd.map(|ends| {
            let multiplier = NonZeroU8::new(ends.config.multiplier).unwrap_or(NonZeroU8::MIN);
            let timers = Timers::new(ends.config.interval, multiplier);
            let addresses = |ends: &Ends| (ends.config.local, ends.config.peer);
            if let Some(mut kept) = before.take_if(|old| addresses(&old.ends) == addresses(&ends)) {
                kept.session.set_timers(timers);
                return Bfd { ends, ..kept };
            }
            let mut session = Session::new(discriminator, timers, Instant::now());
            if liveness.causes(&wanted.name).contains(&Cause::Manual) {
                session.disable(Diagnostic::ADMIN_DOWN);
            }
            Bfd {
                session,
                ends,
                silence: liveness.silence(&wanted.name),
                is_on_trial: hold == Hold::InUse && before.is_none(),
                was_up: false,
                failure: None,
                downs: 0,
                discarded: 0,
            }
        });
        before.into_iter().for_each(Bfd::close);
        Self {
            name: wanted.name,
            is_routed: wanted.is_routed,
            interface: wanted.interface,
            has_carrier,
            hold,
            bfd,
            raised,
        }
    }

    /// Takes a datagram if it is for this session: by discriminator, or else by its sender.
    pub fn offer(&mut self, listener: &Arc<UdpSocket>, arrival: &Arrival) -> bool {
        let Some(bfd) = self
            .bfd
            .as_mut()
            .filter(|bfd| Arc::ptr_eq(&bfd.ends.listener, listener))
        else {
            return false;
        };
        let is_from_peer = arrival.source == Some(bfd.ends.config.peer.ip());
        let is_ours = match arrival
            .packet
            .as_ref()
            .map(|packet| packet.your_discriminator)
        {
            None | Some(0) => is_from_peer,
            Some(named) => named == bfd.session.discriminator().get(),
        };
        if is_ours && !bfd.silence.is_on() {
            let is_trusted = match self.is_routed {
                true => is_from_peer,
                false => arrival.ttl == Some(TTL),
            };
            let packet = arrival.packet.as_ref().filter(|_| is_trusted);
            match packet.map(|packet| bfd.session.handle_packet(Instant::now(), packet)) {
                Some(Ok(())) => bfd.note_state(),
                _ => bfd.discarded += 1,
            }
        }
        is_ours
    }

    /// Runs the timers, tells the forwarder what has changed, and then the peer.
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
            bfd_fails = !bfd.was_up && !bfd.is_on_trial;
            if let Some(why) = bfd.failure.take() {
                self.hold.update(false, now, hold_down);
                log(true, format!("BFD is down: {why}"));
            }
        }
        self.hold
            .update(self.has_carrier && !bfd_fails, now, hold_down);
        let holds = [
            bfd_fails,
            !self.has_carrier,
            self.hold.end(hold_down).is_some(),
        ];
        // New causes first, so that the neighbour is never up in between.
        for on in [true, false] {
            for (at, cause) in CAUSES.into_iter().enumerate() {
                if holds[at] != on || self.raised[at] == on {
                    continue;
                }
                liveness.set(&self.name, cause, on);
                match (cause, on) {
                    (Cause::Bfd, false) if self.bfd.is_some() => log(false, "BFD is up".into()),
                    (Cause::Carrier, true) => log(true, "no carrier".into()),
                    (Cause::Carrier, false) => log(false, "the carrier is back".into()),
                    (Cause::HoldDown, false) if self.hold.works() => {
                        log(false, "the hold-down is over".into())
                    }
                    _ => {}
                }
            }
        }
        self.raised = holds;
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
        self.is_on_trial &= !is_up;
        self.was_up = is_up;
    }

    fn transmit(&mut self, now: Instant) {
        while let Some(packet) = self.session.poll_transmit(now) {
            if !self.silence.is_on() {
                self.ends.send(&packet);
            }
        }
    }

    /// Tells the peer, which then need not wait for its Detection Time.
    pub fn close(mut self) {
        self.session.disable(Diagnostic::ADMIN_DOWN);
        self.transmit(Instant::now());
    }

    pub fn status(&self) -> BfdStatus {
        let millis = |time: Duration| time.as_micros() as f64 / 1e3;
        let (remote_state, remote_diagnostic) = self.session.remote().unzip();
        BfdStatus {
            local: self.ends.config.local,
            peer: self.ends.config.peer,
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
