//! The BFD state machine and its timers (RFC 5880 section 6.8).
//!
//! A three-way handshake takes a session from Down through Init to Up. It falls back to Down when
//! the peer reports Down, or is silent for a Detection Time. Until it is Up a session sends at most
//! one periodic packet a second. The configured intervals are then agreed by a Poll Sequence.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use super::{Diagnostic, Discard, Flags, Packet, State, Timers};

/// The shortest transmit interval while a session is not up (section 6.8.3).
const SLOW_US: u32 = 1_000_000;

/// One end of a session.
#[derive(Clone, Debug)]
pub struct Session {
    discriminator: NonZeroU32,
    timers: Timers,
    state: State,
    diagnostic: Diagnostic,
    remote: Remote,
    /// The intervals in this end's packets.
    advertised: Intervals,
    poll: Poll,
    /// When the last valid packet came, unless a Detection Time has passed since.
    last_received: Option<Instant>,
    /// The Detection Time is extended until then, after a local stall. That happens at most once
    /// between two packets from the peer.
    grace_until: Option<Instant>,
    /// When the last packet other than a Final went.
    sent: Instant,
    /// The share of the transmit interval to wait this time, in percent.
    jitter: u32,
    /// Whether the next packet differs from the last, and so goes at once (section 6.8.7).
    has_changed: bool,
    final_due: bool,
    /// A peer in Demand mode has to confirm a change that needs no Poll otherwise (section 6.6).
    poll_due: bool,
    random: fastrand::Rng,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Intervals {
    tx_us: u32,
    rx_us: u32,
}

/// What the peer last said.
#[derive(Clone, Copy, Debug)]
struct Remote {
    discriminator: u32,
    state: State,
    diagnostic: Diagnostic,
    demand: bool,
    multiplier: u8,
    intervals: Intervals,
}

impl Remote {
    /// Section 6.8.1.
    const UNKNOWN: Self = Self {
        discriminator: 0,
        state: State::Down,
        diagnostic: Diagnostic::NONE,
        demand: false,
        multiplier: 0,
        intervals: Intervals { tx_us: 0, rx_us: 1 },
    };
}

/// The Poll Sequence (section 6.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Poll {
    Idle,
    /// Waiting for a Final. Until it comes, the peer may still use these old intervals.
    Running(Intervals),
    /// More Finals may be on their way, which must not end the next sequence (section 6.8.3).
    Settling,
}

impl Session {
    /// A session that is down. The discriminator also seeds its jitter.
    pub fn new(discriminator: NonZeroU32, timers: Timers, now: Instant) -> Self {
        let mut session = Self {
            discriminator,
            timers,
            state: State::Down,
            diagnostic: Diagnostic::NONE,
            remote: Remote::UNKNOWN,
            advertised: Intervals { tx_us: 0, rx_us: 0 },
            poll: Poll::Idle,
            last_received: None,
            grace_until: None,
            sent: now,
            jitter: 100,
            has_changed: true,
            final_due: false,
            poll_due: false,
            random: fastrand::Rng::with_seed(discriminator.get().into()),
        };
        session.advertise();
        session
    }

    /// This end's number for the session.
    pub fn discriminator(&self) -> NonZeroU32 {
        self.discriminator
    }

    /// This end's state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Why it is not up.
    pub fn diagnostic(&self) -> Diagnostic {
        self.diagnostic
    }

    /// The state and diagnostic that the peer last sent; `None` if it is silent.
    pub fn remote(&self) -> Option<(State, Diagnostic)> {
        (self.last_received).map(|_| (self.remote.state, self.remote.diagnostic))
    }

    /// The time between this end's packets, before jitter.
    pub fn transmit_interval(&self) -> Duration {
        let own = match self.poll {
            Poll::Running(old) => old.tx_us.min(self.advertised.tx_us),
            _ => self.advertised.tx_us,
        };
        micros(own.max(self.remote.intervals.rx_us))
    }

    /// How long the peer may be silent (section 6.8.4); `None` if it has been for longer.
    pub fn detection_time(&self) -> Option<Duration> {
        (self.last_received).map(|_| self.receive_interval() * self.remote.multiplier.into())
    }

    fn receive_interval(&self) -> Duration {
        let own = match self.poll {
            Poll::Running(old) => old.rx_us.max(self.advertised.rx_us),
            _ => self.advertised.rx_us,
        };
        micros(own.max(self.remote.intervals.tx_us))
    }

    /// Changes the timers. The session stays up.
    pub fn set_timers(&mut self, timers: Timers) {
        if timers.multiplier != self.timers.multiplier {
            self.has_changed = true;
            self.poll_due |= self.peer_is_on_demand();
        }
        self.timers = timers;
        self.advertise();
    }

    /// Holds the session in AdminDown, and tells the peer why (section 6.8.16).
    pub fn disable(&mut self, why: Diagnostic) {
        self.enter(State::AdminDown, why);
    }

    /// Lets a disabled session come up again.
    pub fn enable(&mut self) {
        if self.state == State::AdminDown {
            self.enter(State::Down, self.diagnostic);
        }
    }

    /// Takes a packet from the peer (section 6.8.6).
    pub fn handle_packet(&mut self, now: Instant, packet: &Packet) -> Result<(), Discard> {
        self.check(packet)?;
        self.has_changed |= packet.my_discriminator != self.remote.discriminator;
        self.remote = Remote {
            discriminator: packet.my_discriminator,
            state: packet.state,
            diagnostic: packet.diagnostic,
            demand: packet.flags.contains(Flags::DEMAND),
            multiplier: packet.detect_mult,
            intervals: Intervals {
                tx_us: packet.desired_min_tx_us,
                rx_us: packet.required_min_rx_us,
            },
        };
        self.last_received = Some(now);
        self.grace_until = None;
        self.poll = match (self.poll, packet.flags.contains(Flags::FINAL)) {
            (Poll::Running(_), true) => Poll::Settling,
            (Poll::Settling, false) => Poll::Idle,
            (unchanged, _) => unchanged,
        };
        match (self.state, packet.state) {
            (State::AdminDown, _) => return Ok(()),
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, Diagnostic::NEIGHBOR_DOWN);
            }
            (State::Down, State::Down) => self.enter(State::Init, self.diagnostic),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, Diagnostic::NONE);
            }
            _ => self.advertise(),
        }
        self.final_due |= packet.flags.contains(Flags::POLL);
        Ok(())
    }

    fn check(&self, packet: &Packet) -> Result<(), Discard> {
        let is_down = matches!(packet.state, State::Down | State::AdminDown);
        if packet.detect_mult == 0 {
            Err(Discard::Invalid("Detect Mult"))
        } else if packet.flags.contains(Flags::MULTIPOINT) {
            Err(Discard::Invalid("Multipoint bit"))
        } else if packet.my_discriminator == 0 {
            Err(Discard::Invalid("My Discriminator"))
        } else if ![0, self.discriminator.get()].contains(&packet.your_discriminator) {
            Err(Discard::OtherSession)
        } else if packet.your_discriminator == 0 && !is_down {
            Err(Discard::Invalid("Your Discriminator"))
        } else if packet.flags.contains(Flags::AUTHENTICATION) {
            Err(Discard::Authenticated)
        } else {
            Ok(())
        }
    }

    /// Says that the caller was kept from running for `lost`, until `now`.
    ///
    /// Whatever stalled this end, such as a paused host, may have stalled the peer too. So the
    /// Detection Time is extended to one interval from now. This happens only once per received
    /// packet, so that a busy caller still detects a dead peer.
    pub fn handle_stall(&mut self, now: Instant, lost: Duration) {
        let interval = self.receive_interval();
        let is_close = self.deadline().is_some_and(|end| end < now + interval);
        if lost > interval / 2 && is_close {
            self.grace_until.get_or_insert(now + interval);
        }
    }

    /// Takes the session down if the Detection Time has expired. Pass all received packets to
    /// [`handle_packet`](Self::handle_packet) first.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.deadline().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.last_received = None;
        self.grace_until = None;
        self.remote = Remote::UNKNOWN;
        if matches!(self.state, State::Init | State::Up) {
            self.enter(State::Down, Diagnostic::TIME_EXPIRED);
        }
    }

    /// The next packet to send now. Call it until there is none.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Packet> {
        if std::mem::take(&mut self.final_due) {
            return Some(self.packet(Flags::FINAL));
        }
        if !self.has_changed && now < self.next_periodic()? {
            return None;
        }
        let max_percent = match self.timers.multiplier.get() {
            1 => 90,
            _ => 100,
        };
        (self.sent, self.jitter, self.has_changed) =
            (now, self.random.u32(75..=max_percent), false);
        Some(self.packet(match self.poll {
            Poll::Running(_) => Flags::POLL,
            _ => Flags::empty(),
        }))
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) and
    /// [`poll_transmit`](Self::poll_transmit) next, once the latter has returned `None`.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadline()
            .into_iter()
            .chain(self.next_periodic())
            .min()
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.last_received? + self.detection_time()?).max(self.grace_until)
    }

    fn peer_is_on_demand(&self) -> bool {
        self.remote.demand && (self.state, self.remote.state) == (State::Up, State::Up)
    }

    fn next_periodic(&self) -> Option<Instant> {
        let on_demand = self.peer_is_on_demand() && !matches!(self.poll, Poll::Running(_));
        let is_wanted = self.remote.intervals.rx_us != 0 && !on_demand;
        is_wanted.then(|| self.sent + self.transmit_interval() * self.jitter / 100)
    }

    fn enter(&mut self, state: State, diagnostic: Diagnostic) {
        self.has_changed |= (state, diagnostic) != (self.state, self.diagnostic);
        self.state = state;
        self.diagnostic = diagnostic;
        self.advertise();
    }

    /// Moves the advertised intervals to those that the timers and the state call for.
    fn advertise(&mut self) {
        let tx_us = self.timers.interval_us;
        let rx_us = self.timers.interval_us;
        if self.state != State::Up {
            // A session that is not Up changes its intervals without a Poll Sequence.
            let tx_us = tx_us.max(SLOW_US);
            self.advertised = Intervals { tx_us, rx_us };
            self.poll = Poll::Idle;
        } else if self.poll == Poll::Idle
            && (std::mem::take(&mut self.poll_due) || self.advertised != Intervals { tx_us, rx_us })
        {
            self.poll = Poll::Running(self.advertised);
            self.advertised = Intervals { tx_us, rx_us };
        }
    }

    fn packet(&self, flags: Flags) -> Packet {
        Packet {
            diagnostic: self.diagnostic,
            state: self.state,
            flags,
            detect_mult: self.timers.multiplier.get(),
            my_discriminator: self.discriminator.get(),
            your_discriminator: self.remote.discriminator,
            desired_min_tx_us: self.advertised.tx_us,
            required_min_rx_us: self.advertised.rx_us,
            ..Packet::default()
        }
    }
}

fn micros(count: u32) -> Duration {
    Duration::from_micros(count.into())
}
