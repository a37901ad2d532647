//! Any join messages at any times, for an egress and an ingress. A step is a delay and a message
//! without its IP and UDP headers.
#![no_main]

use std::time::{Duration, Instant};

use bierguard::codecs::join::{Body, Message};
use bierguard::joins::{Registry, Reporter, Transmit};
use bierguard_fuzz::{reached, steps};

const LIMIT: usize = 100;
const INTERVAL: Duration = Duration::from_millis(500);

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let mut now = Instant::now();
    let (mut reporter, mut registry) = (Reporter::new(now), Registry::new(LIMIT, now));
    for step in steps(script) {
        let [delay, body @ ..] = step else { continue };
        now += Duration::from_millis(u64::from(*delay).pow(2));
        let length = ((28 + body.len()) as u16).to_be_bytes();
        let wire = [&[0x45, 0], &length, &[0; 24][..], body].concat();
        if let Ok(message) = Message::decode(&wire) {
            assert_eq!(
                Message::decode(&message.encode().unwrap()).as_ref(),
                Ok(&message)
            );
            registry.handle_message(now, &message, Duration::ZERO);
            reporter.handle_message(now, &message);
            if let Body::Change { records } = message.body {
                records
                    .into_iter()
                    .for_each(|record| reporter.set(record.group, record.filter));
            }
        }
        while let Some(transmit) = reporter.poll_transmit(now, INTERVAL) {
            reached("report");
            check(transmit);
        }
        std::iter::from_fn(|| registry.poll_transmit(now, INTERVAL)).for_each(check);
        let due = reporter
            .poll_timeout()
            .into_iter()
            .chain([registry.poll_timeout()]);
        assert!(due.min() > Some(now), "their owner would spin");
        assert!(registry.groups().len() <= LIMIT);
        for group in registry.groups() {
            assert!(
                registry
                    .listeners(group)
                    .any(|(_, filter)| !filter.is_empty())
            );
            reached("listener");
        }
    }
    // Longer than the longest hold time.
    now += Duration::from_secs(1 << 17);
    while registry.poll_transmit(now, INTERVAL).is_some() {}
    assert_eq!(registry.groups().len(), 0);
});

fn check(Transmit { body, .. }: Transmit) {
    let (sender, hold_s) = ([0xFF; 16].into(), 1);
    assert!(
        Message {
            sender,
            hold_s,
            body
        }
        .encode()
        .unwrap()
        .len()
            <= 1150
    );
}
