//! Any IGMP and MLD packets at any times, for the queriers. A step is a delay and an IP packet.
#![no_main]

use std::time::{Duration, Instant};

use bierguard::codecs::membership::{self, Message, Packet};
use bierguard::joins::{Querier, Settings, is_routable};
use bierguard_fuzz::{reached, steps};

const LIMIT: usize = 100;

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let (mut now, mut settings) = (Instant::now(), Settings::default());
    settings.limit = LIMIT;
    let new = |address: &str| Querier::new(address.parse().unwrap(), settings, now);
    let mut queriers = ["192.0.2.5", "fe80::5"].map(new);
    for step in steps(script) {
        let [delay, wire @ ..] = step else { continue };
        now += Duration::from_millis(u64::from(*delay).pow(2));
        let packet = Packet::decode(wire).or_else(|_| Packet::decode(&with_checksum(wire)));
        for querier in &mut queriers {
            if let Ok(Some(packet)) = &packet {
                querier.handle_packet(now, packet);
            }
            poll(querier, now);
        }
    }
    // Longer than any timer that a query can set.
    for querier in &mut queriers {
        poll(querier, now + Duration::from_secs(1 << 20));
        assert_eq!(querier.groups().len(), 0);
    }
});

/// The fuzzer would hardly ever find a checksum by itself.
fn with_checksum(wire: &[u8]) -> Vec<u8> {
    let mut wire = wire.to_vec();
    let Some(start) = membership::find(&wire).filter(|start| start + 4 <= wire.len()) else {
        return wire;
    };
    wire[start + 2..start + 4].fill(0);
    let mut covered = wire[start..].to_vec();
    if wire[0] >> 4 == 6 {
        let length = (covered.len() as u16).to_be_bytes();
        covered = [&wire[8..40], &length, &[0, 58], &covered].concat();
    }
    let word = |two: &[u8]| u64::from(two[0]) << 8 | u64::from(*two.get(1).unwrap_or(&0));
    let sum = covered.chunks(2).map(word).sum::<u64>() % 0xFFFF;
    wire[start + 2..start + 4].copy_from_slice(&(!(sum as u16)).to_be_bytes());
    wire
}

fn poll(querier: &mut Querier, now: Instant) {
    querier.handle_timeout(now);
    assert!(querier.poll_timeout() > now, "its owner would spin");
    while let Some(query) = querier.poll_transmit() {
        let sent = Packet::decode(&query.encode(querier.address()));
        assert_eq!(sent.unwrap().unwrap().message, Message::Query(query));
    }
    let entries = |group| 1 + querier.filter(group).sources.len();
    assert!(querier.groups().map(entries).sum::<usize>() <= LIMIT);
    for group in querier.groups() {
        assert!(is_routable(group) && !querier.filter(group).is_empty());
        reached(if group.is_ipv4() {
            "IGMP join"
        } else {
            "MLD join"
        });
    }
}
