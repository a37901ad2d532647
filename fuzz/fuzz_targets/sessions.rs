//! Any packets at any times, for the IS-IS, OSPFv2 and BFD state machines. The input is a series of
//! a delay in tenths of a second, a length, and that many octets.
#![no_main]

use std::num::{NonZeroU8, NonZeroU32};
use std::time::{Duration, Instant};

use bierguard::bfd::{Session, Timers};
use bierguard::codecs::bfd;
use bierguard::companion::{Companion, Settings};
use bierguard::originate::Identity;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut settings = Settings::new(Identity {
        system_id: [0, 0, 0, 0, 0, 1],
        router_id: [10, 0, 0, 1].into(),
    });
    settings.address = "192.0.2.2/30".parse().ok();
    let mut companions = [
        Companion::isis(settings.clone()),
        Companion::ospfv2(settings),
    ];
    let (start, mut now, mut rest) = (Instant::now(), Duration::ZERO, bytes);
    let mut session = Session::new(
        NonZeroU32::MIN,
        Timers::new(Duration::from_millis(50), NonZeroU8::MAX),
        start,
    );
    while let [delay, len, more @ ..] = rest {
        let packet;
        (packet, rest) = more.split_at(more.len().min((*len).into()));
        now += Duration::from_millis(100) * u32::from(*delay);
        for companion in &mut companions {
            companion.receive(now, packet);
            assert!(
                std::iter::from_fn(|| companion.poll_transmit(now))
                    .nth(10_000)
                    .is_none()
            );
            while companion.poll_event().is_some() {}
        }
        if let Ok(decoded) = bfd::Packet::decode(packet) {
            assert_eq!(decoded.encode().unwrap(), packet);
            _ = session.handle_packet(start + now, &decoded);
        }
        session.handle_timeout(start + now);
        assert!(
            std::iter::from_fn(|| session.poll_transmit(start + now))
                .nth(3)
                .is_none()
        );
    }
});
