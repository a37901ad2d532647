//! Any packets and calls at any times, for an IS-IS or OSPFv2 companion or edge router. The first step chooses its
//! settings; each other is an action, a delay and a packet.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use bierguard::codecs::{CodePoints, isis, ospfv2};
use bierguard::companion::{Companion, Content, Edge, Event, Keys, Settings};
use bierguard::input::topology;
use bierguard::lsdb::Lsdb;
use bierguard::originate::{Identity, Originator, originators};
use bierguard_fuzz::{reached, repair, steps};

/// Routers whose BIER information it advertises.
static SPEAKERS: LazyLock<Vec<Originator>> = LazyLock::new(|| {
    let network = topology::parse(include_str!("../../fixtures/topologies/te-egress.toml"));
    originators(&network.unwrap()).unwrap()
});

/// That of the MD5 captures in `fixtures/`.
const KEY: &str = "[[key]]\nalgorithm = 'hmac-md5'\nsecret = 'linkkey'\nuse = 'hello'";

struct Run {
    companion: Companion,
    is_ospf: bool,
    mtu: u16,
    now: Duration,
    is_edge: bool,
    /// By circuit.
    is_up: [bool; 2],
}

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    let mut steps = steps(script);
    let Some(mut run) = steps.next().and_then(Run::new) else {
        return;
    };
    for step in steps {
        if let [action, delay, packet @ ..] = step {
            // Up to 18 hours, with most values below a few minutes.
            run.now += Duration::from_millis(4 * u64::from(*delay).pow(3));
            run.act(*action, packet);
            run.poll();
        }
    }
    let mut lsdb = Lsdb::new(CodePoints::default());
    run.companion.offer_to(&mut lsdb);
    _ = lsdb.lower(None, None);

    // No holding time or dead interval is longer.
    run.now += Duration::from_secs(1 << 32);
    run.poll();
    assert!(run.is_up == [false; 2] && run.companion.speaker().is_none());
});

impl Run {
    /// From flags, a system ID, a router ID and the first sequence number.
    fn new(choices: &[u8]) -> Option<Self> {
        let (&flags, rest) = choices.split_first()?;
        let (&system_id, rest) = rest.split_first_chunk()?;
        let (&router_id, rest) = rest.split_first_chunk::<4>()?;
        let mut settings = Settings::new(Identity {
            system_id,
            router_id: router_id.into(),
        });
        settings.first_auth_sequence = u32::from_be_bytes(*rest.first_chunk()?);
        settings.address = "192.0.2.2/30".parse().ok();
        settings.link_local = "fe80::2".parse().ok();
        let [is_ospf, has_key, is_small, is_level_1] = [1, 2, 4, 8].map(|bit| flags & bit != 0);
        if has_key {
            settings.keys = Keys::parse(KEY).unwrap();
        }
        if is_small {
            (settings.mtu, settings.most_bytes) = (576, 2000);
        }
        settings.level = is_level_1.then_some(isis::Scope::L1);
        settings.edge = (flags & 16 != 0).then(|| Edge::new(2));
        Some(Self {
            is_edge: settings.edge.is_some(),
            mtu: settings.mtu,
            companion: match is_ospf {
                true => Companion::ospfv2(settings),
                false => Companion::isis(settings),
            },
            is_ospf,
            now: Duration::ZERO,
            is_up: [false; 2],
        })
    }

    fn act(&mut self, action: u8, packet: &[u8]) {
        let companion = &mut self.companion;
        let circuit = usize::from(self.is_edge && action >= 128);
        match action % 16 {
            1 => companion.receive_on(circuit, self.now, packet),
            5 if self.is_edge => companion.set_usable(circuit, packet.is_empty()),
            6 if self.is_edge => companion.lose_circuit(circuit, "down"),
            2 => {
                let speaker = &SPEAKERS[usize::from(action / 16) % SPEAKERS.len()];
                companion.advertise(match self.is_ospf {
                    true => Content::Ospfv2(speaker.ospfv2_companion().unwrap()),
                    false => Content::Isis(speaker.isis_companion(&Default::default()).unwrap()),
                });
            }
            3 => companion.readdress("192.0.2.6/30".parse().unwrap(), None, self.mtu),
            4 => companion.stop(),
            _ => {
                let mut packet = packet.to_vec();
                match self.is_ospf {
                    true => repair::ospf(&mut packet),
                    false => repair::isis(&mut packet),
                }
                companion.receive_on(circuit, self.now, &packet);
            }
        }
    }

    fn poll(&mut self) {
        let (points, mut sent) = (CodePoints::default(), 0);
        while let Some(packet) = self.companion.poll_transmit(self.now) {
            sent += 1;
            assert!(sent < 1000, "it does not stop sending");
            // OSPF leaves an LSA that is too long to IP.
            let may_fragment = self.is_edge && self.is_ospf;
            assert!(
                may_fragment || packet.len() <= self.mtu.into(),
                "a packet exceeds the MTU"
            );
            match self.is_ospf {
                true => _ = ospfv2::Packet::decode(&packet, &points).unwrap(),
                false => _ = isis::Pdu::decode(&packet, &points).unwrap(),
            }
        }
        while let Some((circuit, event)) = self.companion.poll_circuit_event() {
            let is_up = &mut self.is_up[circuit.unwrap_or(0)];
            match event {
                Event::Up { .. } => assert!(!std::mem::replace(is_up, true)),
                Event::Down(_) => assert!(std::mem::take(is_up)),
                Event::Synchronised | Event::Changed => assert!(self.is_up.contains(&true)),
                _ => {}
            }
        }
        // One that has been stopped leaves without an event.
        if self.companion.is_stopped() {
            self.is_up = [false; 2];
        }
        if self.companion.is_synchronised() {
            assert!(self.is_up.contains(&true));
            reached(match self.is_ospf {
                true => "OSPF synchronised",
                false => "IS-IS synchronised",
            });
        }
        assert!(self.companion.next_timeout() > self.now);
    }
}
