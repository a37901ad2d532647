//! The companions on simulated time, against plain models of a speaker, over a link that loses and
//! reorders packets.

mod edge;
mod isis;
mod isis_auth;
mod isis_rules;
mod ospf;
mod ospf_packets;

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard::companion::{Companion, Content, Event, Keys, Settings};
use bierguard::lsdb::Lsdb;
use bierguard::originate::Identity;
use fastrand::Rng;

const STEP: Duration = Duration::from_millis(100);

/// The other end: it has routers `1..=n` in its database, and is router 1.
trait Speaker {
    fn new(routers: u32) -> Self;
    fn companion(settings: Settings) -> Companion;
    /// Content that takes `pieces` LSPs or LSAs besides the first.
    fn content(pieces: u8) -> Content;
    fn receive(&mut self, packet: &[u8]) -> Vec<Vec<u8>>;
    /// Once a second.
    fn tick(&mut self) -> Vec<Vec<u8>>;
    /// Withdraws one router, or else gives it a new instance.
    fn change(&mut self, router: u32, withdraw: bool);
    /// How many of the numbered routers it has.
    fn routers(&self) -> usize;
    /// The sequence number of each live LSP or LSA of the companion, counted from 1.
    fn learned(&self) -> BTreeMap<u32, u32>;
}

struct Link<S> {
    speaker: S,
    companion: Companion,
    now: Duration,
    rng: Rng,
    /// In percent, for loss and for delay alike.
    trouble: u8,
    /// Arrival time, whether it goes to the companion, and octets.
    flying: Vec<(Duration, bool, Vec<u8>)>,
    events: Vec<Event>,
}

fn settings(router_id: [u8; 4]) -> Settings {
    let mut settings = Settings::new(Identity {
        system_id: [0xbb; 6],
        router_id: router_id.into(),
    });
    settings.address = Some("192.0.2.2/30".parse().unwrap());
    settings
}

impl<S: Speaker> Link<S> {
    fn new(seed: u64, trouble: u8, routers: u32) -> Self {
        // A router ID above or below the speaker's makes it master or slave.
        let companion = S::companion(settings([[200, 0, 0, 1], [0, 0, 0, 9]][seed as usize % 2]));
        Self {
            speaker: S::new(routers),
            companion,
            now: Duration::ZERO,
            rng: Rng::with_seed(seed),
            trouble,
            flying: Vec::new(),
            events: Vec::new(),
        }
    }

    fn launch(&mut self, to_companion: bool, packets: Vec<Vec<u8>>) {
        for packet in packets {
            let delay = if self.rng.u8(..100) < self.trouble {
                self.rng.u32(2..6)
            } else {
                1
            };
            self.flying
                .extend((self.rng.u8(..100) >= self.trouble).then_some((
                    self.now + STEP * delay,
                    to_companion,
                    packet,
                )));
        }
    }

    fn step(&mut self) {
        self.now += STEP;
        for (_, to_companion, packet) in
            Vec::from_iter(self.flying.extract_if(.., |(at, ..)| *at <= self.now))
        {
            match to_companion {
                true => self.companion.receive(self.now, &packet),
                false => {
                    let answers = self.speaker.receive(&packet);
                    self.launch(true, answers);
                }
            }
        }
        if self.now.subsec_millis() == 0 {
            let packets = self.speaker.tick();
            self.launch(true, packets);
        }
        let packets = Vec::from_iter(std::iter::from_fn(|| {
            self.companion.poll_transmit(self.now)
        }));
        assert!(packets.iter().all(|packet| packet.len() <= 1480));
        self.launch(false, packets);
        self.events
            .extend(std::iter::from_fn(|| self.companion.poll_event()));
    }

    #[track_caller]
    fn until(&mut self, seconds: u32, what: &str, is_reached: impl Fn(&Self) -> bool) {
        for _ in 0..seconds * 10 {
            if is_reached(self) {
                return;
            }
            self.step();
        }
        panic!(
            "not {what}: {:?}, {:?}",
            self.events,
            self.speaker.learned()
        );
    }

    /// The routers in the companion's database, apart from itself.
    fn routers(&self) -> usize {
        let mut lsdb = Lsdb::new(Default::default());
        self.companion.offer_to(&mut lsdb);
        let is_other = |id: &str| id.starts_with("0000.") || id.starts_with("10.");
        lsdb.lower(None, None).map_or(0, |lowered| {
            lowered.networks[0]
                .routers
                .iter()
                .filter(|router| is_other(&router.id))
                .count()
        })
    }

    fn has(&self, wanted: fn(&Event) -> bool) -> bool {
        self.events.iter().any(wanted)
    }
}

fn life_cycle<S: Speaker>() {
    for seed in 0..6 {
        let mut link = Link::<S>::new(seed, if seed < 2 { 0 } else { 20 }, 150);
        link.companion.advertise(S::content(2));
        link.until(90, "synchronised", |link| {
            link.companion.is_synchronised() && link.speaker.learned().len() == 3
        });
        assert_eq!(link.routers(), 150);

        link.events.clear();
        link.speaker.change(7, true);
        link.until(30, "told of a withdrawal", |link| {
            link.has(|event| *event == Event::Changed) && link.routers() == 149
        });

        // Killed and restarted with less to say, it must outnumber what is left and withdraw the rest.
        let before = link.speaker.learned()[&0];
        link.companion = Link::<S>::new(seed, 0, 1).companion;
        link.companion.advertise(S::content(1));
        link.until(90, "back", |link| {
            link.companion.is_synchronised()
                && link.speaker.learned().len() == 2
                && link.speaker.learned()[&0] > before
        });

        link.speaker = S::new(20);
        link.until(90, "in step with a restarted speaker", |link| {
            link.has(|event| matches!(event, Event::Down(_)))
                && link.companion.is_synchronised()
                && link.speaker.learned().len() == 2
        });
        assert_eq!(link.routers(), 20);

        link.companion.stop();
        link.until(30, "stopped", |link| link.companion.is_stopped());
        assert_eq!(link.speaker.learned(), BTreeMap::new());
    }
}

fn ageing<S: Speaker>() {
    let mut link = Link::<S>::new(0, 0, 3);
    link.until(30, "synchronised", |link| {
        link.companion.is_synchronised() && !link.speaker.learned().is_empty()
    });
    for _ in 0..5 {
        (1..3).for_each(|router| link.speaker.change(router, false));
        (0..8000).for_each(|_| link.step());
    }
    assert_eq!(link.routers(), 2, "router 3 was never refreshed");
    assert!(link.speaker.learned()[&0] >= 3 && !link.has(|event| matches!(event, Event::Down(_))));

    link.trouble = 100;
    link.until(60, "down", |link| !link.companion.is_synchronised());
    assert_eq!(link.routers(), 2, "the last database stays");
}

fn refusals<S: Speaker>() {
    let mut small = settings([200, 0, 0, 1]);
    small.most_bytes = 5000;
    let mut keyed = settings([200, 0, 0, 1]);
    keyed.keys = Keys::parse("[[key]]\nalgorithm = 'hmac-sha-256'\nsecret = 'sesame'").unwrap();
    assert!(!format!("{keyed:?}").contains("sesame"));
    for (settings, reason) in [(small, "exceeds the limit"), (keyed, "not signed")] {
        let mut link = Link::<S> {
            companion: S::companion(settings),
            ..Link::new(0, 0, 100)
        };
        (0..200).for_each(|_| link.step());
        assert!(
            !link.companion.is_synchronised() && format!("{:?}", link.events).contains(reason),
            "{:?}",
            link.events
        );
    }
}

#[test]
fn isis_survives_loss_reordering_and_restarts() {
    life_cycle::<isis::Model>();
}

#[test]
fn ospf_survives_loss_reordering_and_restarts() {
    life_cycle::<ospf::Model>();
}

#[test]
fn what_is_not_refreshed_ages_out_and_our_own_is_refreshed() {
    ageing::<isis::Model>();
    ageing::<ospf::Model>();
}

#[test]
fn a_database_past_the_limit_and_unsigned_packets_are_refused_with_the_reason() {
    refusals::<isis::Model>();
    refusals::<ospf::Model>();
}

#[test]
fn a_bad_key_file_gives_the_line_and_no_secret() {
    let error = Keys::parse("[[key]]\nalgorithm = 'hmac-md5'\nsecret = sesame").unwrap_err();
    assert!(
        error.line == 3 && !error.to_string().contains("sesame"),
        "{error}"
    );
}
