//! Any packets and calls at any times, for a BFD session. A step is an action, a delay and a packet.
#![no_main]

use std::num::{NonZeroU8, NonZeroU32};
use std::time::{Duration, Instant};

use bierguard::bfd::{Diagnostic, Flags, Packet, Session, State, Timers};
use bierguard_fuzz::{reached, steps};

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let mut now = Instant::now();
    let timers = Timers::new(Duration::from_millis(50), NonZeroU8::new(3).unwrap());
    let mut session = Session::new(NonZeroU32::MIN, timers, now);
    for step in steps(script) {
        let [action, delay, rest @ ..] = step else {
            continue;
        };
        let delay = Duration::from_millis(u64::from(*delay).pow(2));
        now += delay;
        match (action % 8, rest) {
            (1, _) => session.disable(Diagnostic::ADMIN_DOWN),
            (2, _) => session.enable(),
            (3, _) => session.handle_stall(now, delay),
            (4, &[multiplier, shift, ..]) => session.set_timers(Timers::new(
                Duration::from_micros((1 << (shift % 40)) - 1),
                NonZeroU8::new(multiplier).unwrap_or(NonZeroU8::MIN),
            )),
            _ => receive(&mut session, now, rest),
        }
        poll(&mut session, now);
    }
    // Longer than the longest Detection Time: 255 intervals of 2^32 microseconds.
    poll(&mut session, now + Duration::from_secs(1 << 21));
    assert!(matches!(session.state(), State::Down | State::AdminDown));
});

fn receive(session: &mut Session, now: Instant, wire: &[u8]) {
    let Ok(packet) = Packet::decode(wire) else {
        return;
    };
    let before = (session.state(), session.remote());
    if session.handle_packet(now, &packet).is_err() {
        assert_eq!((session.state(), session.remote()), before);
    } else if session.state() == State::Up {
        // The handshake of RFC 5880 section 6.2.
        assert!(matches!(packet.state, State::Init | State::Up));
        assert_eq!(packet.your_discriminator, session.discriminator().get());
        reached("BFD up");
    }
}

fn poll(session: &mut Session, now: Instant) {
    session.handle_timeout(now);
    let sent = Vec::from_iter(std::iter::from_fn(|| session.poll_transmit(now)).take(3));
    assert!(sent.len() <= 2, "more than an answer and a periodic packet");
    for packet in sent {
        assert!(!packet.flags.contains(Flags::POLL | Flags::FINAL));
        assert_eq!(packet.state, session.state());
        assert_eq!(Packet::decode(&packet.encode().unwrap()), Ok(packet));
    }
    let next = session.poll_timeout();
    assert!(next.is_none_or(|next| next > now), "its owner would spin");
}
