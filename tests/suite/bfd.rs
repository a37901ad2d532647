//! BFD sessions in pairs, on simulated time, and BFD in captures.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bierguard::bfd::{Diagnostic, Discard, Flags, Packet, Session, State, Timers};

use crate::common::{encode, run, run_with_stdin, shared, tshark};

const DELAY: Duration = Duration::from_millis(1);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn timers(interval: u64, multiplier: u8) -> Timers {
    Timers::new(ms(interval), multiplier.try_into().unwrap())
}

struct Pair {
    now: Instant,
    ends: [Session; 2],
    /// By sender: the share of its packets that is lost.
    loss: [f64; 2],
    in_flight: VecDeque<(Instant, usize, Packet)>,
    /// By sender: every packet.
    sent: [Vec<(Instant, Packet)>; 2],
    random: fastrand::Rng,
}

impl Pair {
    fn new(a: Timers, b: Timers, seed: u32) -> Self {
        let now = Instant::now();
        let end = |n: u32, timers| Session::new((2 * seed + n).try_into().unwrap(), timers, now);
        Self {
            now,
            ends: [end(1, a), end(2, b)],
            loss: [0.0; 2],
            in_flight: VecDeque::new(),
            sent: Default::default(),
            random: fastrand::Rng::with_seed(seed.into()),
        }
    }

    /// Up, with the Poll Sequences over and the record of packets empty.
    fn up(a: Timers, b: Timers) -> Self {
        let mut pair = Self::new(a, b, 0);
        pair.run(ms(1000));
        assert_eq!(pair.states(), [State::Up; 2]);
        pair.sent = Default::default();
        pair
    }

    fn states(&self) -> [State; 2] {
        self.ends.each_ref().map(Session::state)
    }

    fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            while let Some((_, to, packet)) =
                self.in_flight.pop_front_if(|(at, ..)| *at <= self.now)
            {
                let _ = self.ends[to].handle_packet(self.now, &packet);
            }
            for (from, session) in self.ends.iter_mut().enumerate() {
                session.handle_timeout(self.now);
                while let Some(packet) = session.poll_transmit(self.now) {
                    assert!(!packet.flags.contains(Flags::POLL | Flags::FINAL));
                    assert!(packet.state == State::Up || packet.desired_min_tx_us >= 1_000_000);
                    self.sent[from].push((self.now, packet.clone()));
                    if self.random.f64() >= self.loss[from] {
                        self.in_flight
                            .push_back((self.now + DELAY, 1 - from, packet));
                    }
                }
            }
            if self.now == end {
                return;
            }
            let timers = self.ends.iter().filter_map(Session::poll_timeout);
            let arrival = self.in_flight.front().map(|(at, ..)| *at);
            self.now = timers.chain(arrival).fold(end, Instant::min);
        }
    }

    fn gaps(&self, from: usize) -> (Duration, Duration) {
        let gaps = self.sent[from].windows(2).map(|two| two[1].0 - two[0].0);
        (gaps.clone().min().unwrap(), gaps.max().unwrap())
    }

    fn stayed_up(&self) -> bool {
        let mut packets = self.sent.iter().flatten();
        packets.all(|(_, packet)| packet.state == State::Up)
    }
}

#[test]
fn the_slower_end_sets_the_pace_and_each_multiplier_counts_at_the_other_end() {
    let mut pair = Pair::up(timers(10, 3), timers(40, 1));
    let detection = pair.ends.each_ref().map(Session::detection_time);
    assert_eq!(detection, [Some(ms(40)), Some(ms(120))]);
    pair.run(ms(20_000));
    assert!(pair.stayed_up());
    // RFC 5880 section 6.8.7: 75 to 100 percent, or to 90 with a multiplier of 1.
    assert_eq!(
        [0, 1].map(|end| pair.gaps(end)),
        [(ms(30), ms(40)), (ms(30), ms(36))]
    );
}

#[test]
fn silence_in_one_direction_takes_both_ends_down_after_the_detection_time() {
    let mut pair = Pair::up(timers(10, 3), timers(10, 3));
    pair.run(ms(100));
    let last_heard = pair.sent[1].last().unwrap().0 + DELAY;
    pair.loss[1] = 1.0;
    pair.run(ms(100));
    let (at, down) = pair.sent[0]
        .iter()
        .find(|(_, p)| p.state != State::Up)
        .unwrap();
    assert_eq!(*at - last_heard, ms(30));
    assert_eq!(
        (down.diagnostic, down.your_discriminator),
        (Diagnostic::TIME_EXPIRED, 0)
    );
    assert_eq!(pair.ends[1].diagnostic(), Diagnostic::NEIGHBOR_DOWN);
    assert_eq!(pair.states(), [State::Down; 2]);

    pair.loss[1] = 0.0;
    pair.run(ms(2100));
    assert_eq!(pair.states(), [State::Up; 2]);
}

#[test]
fn timers_change_under_loss_without_a_flap() {
    for seed in 0..50 {
        let mut pair = Pair::new(timers(10, 12), timers(10, 12), seed);
        pair.loss = [0.2; 2];
        pair.run(ms(10_000));
        pair.sent = Default::default();
        let mut intervals = [10; 2];
        for _ in 0..20 {
            let end = pair.random.usize(..2);
            intervals[end] = [2, 10, 300][pair.random.usize(..3)];
            pair.ends[end].set_timers(timers(intervals[end], 12));
            let pause = ms(pair.random.u64(..400));
            pair.run(pause);
        }
        pair.run(ms(10_000));
        assert!(pair.stayed_up(), "seed {seed}");
        for (end, sent) in pair.ends.iter().zip(&pair.sent) {
            assert_eq!(
                end.detection_time(),
                Some(ms(12 * intervals[0].max(intervals[1])))
            );
            assert_eq!(sent.last().unwrap().1.flags, Flags::empty());
        }
    }
}

#[test]
fn a_slower_rate_waits_for_the_final() {
    let mut pair = Pair::up(timers(10, 3), timers(10, 3));
    pair.loss[0] = 1.0;
    pair.ends[0].set_timers(timers(500, 3));
    pair.run(ms(20));
    assert!(pair.sent[0].len() >= 2);
    assert!(pair.sent[0].iter().all(|(_, p)| p.flags == Flags::POLL));
}

#[test]
fn admin_down_holds_both_ends_until_it_is_lifted() {
    let mut pair = Pair::up(timers(10, 3), timers(10, 3));
    pair.ends[0].disable(Diagnostic::ADMIN_DOWN);
    for wait in [DELAY, ms(10_000)] {
        pair.run(wait);
        assert_eq!(pair.states(), [State::AdminDown, State::Down]);
        assert_eq!(
            pair.ends[1].remote(),
            Some((State::AdminDown, Diagnostic(7)))
        );
    }
    pair.ends[0].enable();
    pair.run(4 * DELAY);
    assert_eq!(pair.states(), [State::Up; 2]);
}

#[test]
fn a_restarted_peer_is_noticed_and_comes_up_again() {
    let mut pair = Pair::up(timers(1000, 3), timers(1000, 3));
    pair.ends[1] = Session::new(99.try_into().unwrap(), timers(1000, 3), pair.now);
    pair.run(ms(10));
    assert!(
        pair.sent[0]
            .iter()
            .any(|(_, p)| p.diagnostic == Diagnostic::NEIGHBOR_DOWN)
    );
    assert_eq!(pair.states(), [State::Up; 2]);
}

#[test]
fn a_pause_of_both_ends_is_excused_but_only_once() {
    let stall = |pair: &mut Pair| {
        pair.now += ms(200);
        for end in &mut pair.ends {
            end.handle_stall(pair.now, ms(200));
        }
        pair.run(ms(5));
        pair.states()
    };
    let mut pair = Pair::up(timers(10, 3), timers(10, 3));
    assert_eq!([stall(&mut pair), stall(&mut pair)], [[State::Up; 2]; 2]);
    pair.loss = [1.0; 2];
    pair.run(DELAY);
    assert_eq!(
        [stall(&mut pair), stall(&mut pair)],
        [[State::Up; 2], [State::Down; 2]]
    );
}

#[test]
fn forbidden_packets_change_nothing_and_a_peer_can_ask_for_quiet() {
    let mut pair = Pair::up(timers(10, 3), timers(10, 3));
    pair.run(ms(20));
    let good = pair.sent[1].pop().unwrap().1;
    let offer = |change: fn(&mut Packet)| {
        let (mut session, mut packet) = (pair.ends[0].clone(), good.clone());
        change(&mut packet);
        let outcome = session.handle_packet(pair.now, &packet);
        assert_eq!(session.state(), State::Up);
        outcome.map(|()| session.poll_transmit(pair.now + ms(20)).is_some())
    };
    assert_eq!(offer(|_| ()), Ok(true));
    assert_eq!(offer(|p| p.flags = Flags::DEMAND), Ok(false));
    assert_eq!(offer(|p| p.required_min_rx_us = 0), Ok(false));
    assert_eq!(
        offer(|p| (p.state, p.your_discriminator) = (State::Down, 77)),
        Err(Discard::OtherSession)
    );
    assert_eq!(
        offer(|p| p.flags = Flags::AUTHENTICATION),
        Err(Discard::Authenticated)
    );
    assert!(offer(|p| p.flags = Flags::MULTIPOINT).is_err());
    assert!(offer(|p| p.detect_mult = 0).is_err());
    assert!(offer(|p| p.my_discriminator = 0).is_err());
    assert!(offer(|p| p.your_discriminator = 0).is_err());
}

/// What the peer of session 1 sends.
fn from_peer(state: State, flags: Flags) -> Packet {
    Packet {
        state,
        flags,
        detect_mult: 3,
        my_discriminator: 2,
        your_discriminator: 1,
        desired_min_tx_us: 1_000_000,
        required_min_rx_us: 10_000,
        ..Packet::default()
    }
}

#[test]
fn each_state_meets_each_state_as_in_the_diagram_and_answers_a_poll() {
    use State::{AdminDown, Down, Init, Up};
    let now = Instant::now();
    // What brings a new session to the state, and where each state of the peer then takes it.
    for (before, after) in [
        (AdminDown, [Down, Init, Up, Down]),
        (Down, [Down, Init, Up, Up]),
        (Init, [Down, Down, Up, Up]),
    ] {
        for (theirs, expected) in [AdminDown, Down, Init, Up].into_iter().zip(after) {
            let mut session = Session::new(1.try_into().unwrap(), timers(10, 3), now);
            for packet in [
                from_peer(before, Flags::empty()),
                from_peer(theirs, Flags::POLL),
            ] {
                session.handle_packet(now, &packet).unwrap();
            }
            let answer = session.poll_transmit(now).unwrap();
            assert_eq!(
                (answer.state, answer.flags),
                (expected, Flags::FINAL),
                "{before} {theirs}"
            );
        }
    }
}

#[test]
fn a_peer_in_demand_mode_is_polled_until_it_confirms_a_new_multiplier() {
    let start = Instant::now();
    let mut session = Session::new(1.try_into().unwrap(), timers(10, 3), start);
    let confirm = from_peer(State::Up, Flags::DEMAND | Flags::FINAL);
    for packet in [
        &from_peer(State::Init, Flags::empty()),
        &confirm,
        &from_peer(State::Up, Flags::DEMAND),
    ] {
        session.handle_packet(start, packet).unwrap();
        session.poll_transmit(start);
    }
    assert_eq!(session.poll_transmit(start + ms(20)), None);
    session.set_timers(timers(10, 5));
    for time in [20, 40] {
        let packet = session.poll_transmit(start + ms(time)).unwrap();
        assert_eq!((packet.flags, packet.detect_mult), (Flags::POLL, 5));
    }
    session.handle_packet(start + ms(41), &confirm).unwrap();
    assert_eq!(session.poll_transmit(start + ms(80)), None);
}

#[test]
fn real_captures_decode_as_in_tshark_and_encode_to_the_same_payload() {
    for name in [
        "raw-auth-md5",
        "raw-auth-sha1",
        "raw-auth-simple",
        "multihop",
    ] {
        let Some(path) = shared(&format!("captures/public/tcpdump__bfd-{name}.pcap")) else {
            return;
        };
        let lines = run(&["decode", &path, "--json"]).ok();
        let (original, again) = (std::fs::read(&path).unwrap(), encode(&lines, &[]));
        let fields = "-Tfields -ebfd.desired_min_tx_interval -ebfd.detect_time_multiplier -eudp.dstport -eip.src -eudp.payload";
        let fields: Vec<_> = fields.split(' ').collect();
        let Some(expected) = tshark(&original, &fields) else {
            return;
        };
        assert_eq!(tshark(&again, &fields).unwrap(), expected);
        let decoded = run_with_stdin(&["decode", "-", "--json"], original).json_lines();
        assert_eq!(decoded.len(), expected.lines().count());
        for (line, row) in decoded.iter().zip(expected.lines()) {
            let ours = format!("{}\t{}\t", line["desired_min_tx_us"], line["detect_mult"]);
            assert!(row.starts_with(&ours), "{row} against {line}");
        }
    }
}
