//! An egress and an ingress, with every message encoded and decoded on the way.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use bierguard::codecs::join::{Filter, Message};
use bierguard::joins::{self, Registry, Reporter, Transmit};

use super::{filter, ip, random_filter};

const EGRESS: &str = "10.0.0.2";

struct Pair {
    now: Instant,
    reporter: Reporter,
    registry: Registry,
    /// What the listeners want, and what the ingress's packet path has been told.
    wanted: BTreeMap<IpAddr, Filter>,
    installed: BTreeMap<IpAddr, Filter>,
    random: fastrand::Rng,
    loss_percent: u8,
    grace: Duration,
    messages: usize,
}

impl Pair {
    fn new(seed: u64, limit: usize) -> Self {
        let now = Instant::now();
        let mut pair = Self {
            now,
            reporter: Reporter::new(now),
            registry: Registry::new(limit, now),
            wanted: BTreeMap::new(),
            installed: BTreeMap::new(),
            random: fastrand::Rng::with_seed(seed),
            loss_percent: 0,
            grace: Duration::ZERO,
            messages: 0,
        };
        pair.wait(2000);
        pair
    }

    fn set(&mut self, group: IpAddr, filter: Filter) {
        self.reporter.set(group, filter.clone());
        self.wanted.insert(group, filter);
        self.wanted
            .extract_if(group..=group, |_, f| f.is_empty())
            .count();
    }

    fn carry(&mut self, sender: &str, transmit: Transmit) -> Option<Message> {
        let message = Message {
            sender: ip(sender),
            hold_s: joins::hold_s(joins::interval(2)),
            body: transmit.body,
        };
        let bytes = message.encode().unwrap();
        assert!(bytes.len() <= 1150, "{} octets", bytes.len());
        self.messages += 1;
        let arrives = self.random.u8(..100) >= self.loss_percent;
        arrives.then(|| Message::decode(&bytes).unwrap())
    }

    fn wait(&mut self, ms: u64) {
        let (end, interval) = (self.now + Duration::from_millis(ms), joins::interval(2));
        loop {
            let before = self.messages;
            while let Some(transmit) = self.reporter.poll_transmit(self.now, interval) {
                if let Some(message) = self.carry(EGRESS, transmit) {
                    self.registry.handle_message(self.now, &message, self.grace);
                }
            }
            while let Some(transmit) = self.registry.poll_transmit(self.now, interval) {
                if let Some(message) = self.carry("10.0.0.1", transmit) {
                    self.reporter.handle_message(self.now, &message);
                }
            }
            while let Some(group) = self.registry.poll_change() {
                self.installed.remove(&group);
                let listeners = self.registry.listeners(group);
                (self.installed).extend(listeners.map(|(_, filter)| (group, filter.clone())));
            }
            if self.messages > before {
                continue;
            }
            if self.now == end {
                return;
            }
            let due = self.reporter.poll_timeout().unwrap_or(end);
            let due = due.min(self.registry.poll_timeout()).min(end);
            assert!(due > self.now, "the caller would spin");
            self.now = due;
        }
    }
}

fn group(n: u32) -> IpAddr {
    match n % 3 {
        0 => Ipv6Addr::from_bits(0xFF15 << 112 | u128::from(n)).into(),
        _ => (0xEF00_0000 + n).to_be_bytes().into(),
    }
}

#[test]
fn a_change_goes_at_once_and_a_lost_one_is_mended_within_half_a_second() {
    let mut pair = Pair::new(0, 100);
    for wanted in [Filter::ANY, filter(false, &[1]), Filter::default()] {
        pair.set(group(1), wanted.clone());
        pair.wait(0);
        assert_eq!(pair.installed, pair.wanted);

        pair.loss_percent = 100;
        pair.set(group(2), wanted);
        pair.wait(10);
        assert_ne!(pair.installed, pair.wanted);
        pair.loss_percent = 0;
        pair.wait(500);
        assert_eq!(pair.installed, pair.wanted);
    }
}

#[test]
fn the_copy_recovers_from_any_losses_and_restarts() {
    for seed in 0..20 {
        let mut pair = Pair::new(seed, 10_000);
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..5 {
            pair.loss_percent = random.u8(..=100);
            for _ in 0..150 {
                let (group, mut filter) = (group(random.u32(..300)), random_filter(&mut random));
                filter.sources.retain(|_| group.is_ipv4());
                pair.set(group, filter);
                match random.u8(..100) {
                    0 => {
                        pair.registry = Registry::new(10_000, pair.now);
                        pair.installed.clear();
                    }
                    1 => {
                        pair.reporter = Reporter::new(pair.now);
                        pair.wanted.retain(|_, _| random.bool());
                        for (&group, filter) in &pair.wanted {
                            pair.reporter.set(group, filter.clone());
                        }
                    }
                    _ => pair.wait(random.u64(..200)),
                }
            }
            pair.loss_percent = 0;
            pair.wait(2100);
            assert_eq!(pair.installed, pair.wanted, "seed {seed}");
        }
    }
}

#[test]
fn ten_thousand_groups_arrive_within_a_second_and_then_cost_four_messages_a_second() {
    let mut pair = Pair::new(0, 10_000);
    (0..10_000).for_each(|n| pair.set(group(n), Filter::ANY));
    pair.wait(100);
    assert_eq!(pair.installed.len(), 10_000);
    pair.registry = Registry::new(10_000, pair.now);
    pair.installed.clear();
    pair.wait(1000);
    assert_eq!(pair.installed, pair.wanted);
    pair.messages = 0;
    pair.wait(10_000);
    assert_eq!(pair.messages, 40);
}

#[test]
fn a_restarted_egress_keeps_its_groups_while_it_learns_them_again() {
    let mut pair = Pair::new(0, 100);
    pair.set(group(1), Filter::ANY);
    pair.set(group(2), Filter::ANY);
    pair.wait(0);
    pair.reporter = Reporter::new(pair.now);
    pair.wait(1400);
    assert_eq!(pair.installed.len(), 2);
    pair.reporter.set(group(1), Filter::ANY);
    pair.wait(200);
    assert!(pair.installed.keys().eq([&group(1)]));
}

#[test]
fn each_end_forgets_the_other_after_its_hold_time() {
    for grace_ms in [0, 60_000] {
        let mut pair = Pair::new(0, 100);
        pair.grace = Duration::from_millis(grace_ms);
        pair.set(group(1), Filter::ANY);
        pair.wait(0);
        pair.loss_percent = 100;
        pair.wait(9900 + grace_ms);
        assert_eq!(pair.installed.len(), 1);
        pair.wait(700);
        assert!(pair.installed.is_empty() && !pair.registry.knows(ip(EGRESS)));
        assert_eq!(pair.reporter.poll_timeout(), None);
    }
}

#[test]
fn an_ingress_that_is_full_keeps_what_it_has_and_does_not_ask_again_at_once() {
    let mut pair = Pair::new(0, 50);
    (0..500).for_each(|n| pair.set(group(n), Filter::ANY));
    pair.wait(20_000);
    assert_eq!((pair.installed.len(), pair.registry.refused()), (50, 450));
    (0..480).for_each(|n| pair.set(group(n), Filter::default()));
    pair.wait(11_000);
    assert_eq!(pair.installed, pair.wanted);
}
