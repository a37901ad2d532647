//! An edge router between two model speakers that have no other link, over circuits that lose packets.

use std::time::Duration;

use bierguard::companion::{Companion, Edge, Event};
use fastrand::Rng;

use super::{STEP, Speaker, isis, ospf, settings};

struct Between<S> {
    speakers: [S; 2],
    edge: Companion,
    now: Duration,
    rng: Rng,
    /// By circuit, in percent.
    loss: [u8; 2],
    events: Vec<(Option<usize>, Event)>,
}

impl<S: Speaker> Between<S> {
    fn new(seed: u64, edge: Edge) -> Self {
        let mut settings = settings([[200, 0, 0, 1], [0, 0, 0, 9]][seed as usize % 2]);
        settings.edge = Some(edge);
        Self {
            speakers: [S::new(60), S::new(5)],
            edge: S::companion(settings),
            now: Duration::ZERO,
            rng: Rng::with_seed(seed),
            loss: [if seed < 2 { 0 } else { 15 }; 2],
            events: Vec::new(),
        }
    }

    fn step(&mut self) {
        self.now += STEP;
        let mut inbound = Vec::new();
        for at in (0..2).filter(|_| self.now.subsec_millis() == 0) {
            inbound.extend(
                self.speakers[at]
                    .tick()
                    .into_iter()
                    .map(|packet| (at, packet)),
            );
        }
        while let Some((at, packet)) = self.edge.poll_circuit_transmit(self.now) {
            assert!(packet.len() <= 1480);
            if self.rng.u8(..100) >= self.loss[at] {
                inbound.extend(
                    self.speakers[at]
                        .receive(&packet)
                        .into_iter()
                        .map(|answer| (at, answer)),
                );
            }
        }
        for (at, packet) in inbound {
            if self.rng.u8(..100) >= self.loss[at] {
                self.edge.receive_on(at, self.now, &packet);
            }
        }
        self.events
            .extend(std::iter::from_fn(|| self.edge.poll_circuit_event()));
    }

    #[track_caller]
    fn until(&mut self, what: &str, is_reached: impl Fn(&Self) -> bool) {
        for _ in 0..900 {
            if is_reached(self) {
                return;
            }
            self.step();
        }
        panic!("not {what}: {:?}", self.events);
    }

    fn all_have(&self, routers: usize) -> bool {
        let has = |speaker: &S| speaker.routers() == routers && speaker.learned().len() == 2;
        self.speakers.iter().all(has)
    }
}

fn flooding<S: Speaker>() {
    for seed in 0..4 {
        let mut net = Between::<S>::new(seed, Edge::new(2));
        net.edge.advertise(S::content(1));
        net.until("synchronised", |net| net.all_have(60));
        net.speakers[0].change(7, true);
        net.until("withdrawn at both", |net| net.all_have(59));
        net.speakers[1].change(99, false);
        net.until("flooded back", |net| net.all_have(60));

        // One adjacency goes, and its speaker comes back with an empty database.
        let loss = std::mem::replace(&mut net.loss[0], 100);
        net.until("down", |net| net.edge.neighbors()[0].is_none());
        assert!(net.edge.is_synchronised());
        (net.speakers[0], net.loss[0]) = (S::new(1), loss);
        net.until("filled again", |net| net.all_have(60));
        assert!(
            !net.events
                .iter()
                .any(|event| matches!(event, (Some(1), Event::Down(_))))
        );

        net.edge.stop();
        net.until("stopped", |net| net.edge.is_stopped());
        assert!(
            net.speakers
                .iter()
                .all(|speaker| speaker.learned().is_empty())
        );
    }
}

#[test]
fn an_isis_edge_router_floods_between_its_circuits() {
    flooding::<isis::Model>();
}

#[test]
fn an_ospf_edge_router_floods_between_its_circuits() {
    flooding::<ospf::Model>();
}

/// RFC 2328 section 10.5. The model is in area 0.0.0.5, with a hello each second.
#[test]
fn a_configured_ospf_area_or_timer_must_match() {
    let (mut area, mut timer) = (Edge::new(2), Edge::new(2));
    area.ospf_area = Some(0.into());
    timer.hello_interval = Some(10);
    for (edge, reason) in [(area, "in area 0.0.0.5"), (timer, "hello interval is 1 s")] {
        let mut net = Between::<ospf::Model>::new(0, edge);
        (0..50).for_each(|_| net.step());
        assert!(net.edge.speaker().is_none() && format!("{:?}", net.events).contains(reason));
    }
}

/// freeRtr as master answers each duplicate of the slave's last description with one of its own.
#[test]
fn a_master_that_echoes_duplicates_starts_no_storm() {
    let mut net = Between::<ospf::Model>::new(1, Edge::new(2));
    net.until("synchronised", |net| net.edge.neighbors()[0].is_some());
    let duplicate = net.speakers[0].last_description();
    let mut answers = 0;
    for _ in 0..100 {
        net.edge.receive_on(0, net.now, &duplicate);
        while let Some((_, packet)) = net.edge.poll_circuit_transmit(net.now) {
            answers += usize::from(packet[1] == 2);
        }
    }
    assert_eq!(answers, 1);
}
