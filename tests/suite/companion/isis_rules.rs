//! The IS-IS companion's answer to single PDUs.

use std::time::Duration;

use bierguard::codecs::isis::*;
use bierguard::codecs::{CodePoints, UnknownTlv};
use bierguard::companion::{Companion, Content, Event, Settings};

use super::settings;
use crate::lsdb::isis_lab::{router, system};

const OURS: SystemId = SystemId([0xbb; 6]);

struct Bench {
    companion: Companion,
    now: Duration,
}

/// The speaker's hello. It outlasts every test.
pub fn hello(state: u8) -> P2pHello {
    let three_way = ThreeWay {
        state,
        circuit_id: Some(7),
        ..Default::default()
    };
    P2pHello {
        circuit_type: CircuitType::L2,
        source: system(1),
        holding_time: 3000,
        tlvs: vec![Tlv::ThreeWay(three_way)],
        ..Default::default()
    }
}

fn with_three_way(tlv: Tlv) -> Pdu {
    Pdu::P2pHello(P2pHello {
        tlvs: vec![tlv],
        ..hello(0)
    })
}

impl Bench {
    fn new(settings: Settings) -> Self {
        Self {
            companion: Companion::isis(settings),
            now: Duration::ZERO,
        }
    }

    fn in_state(state: u8) -> Self {
        let mut bench = Self::new(settings([1; 4]));
        match state {
            ThreeWay::UP => _ = bench.give(Pdu::P2pHello(hello(ThreeWay::INITIALIZING))),
            ThreeWay::INITIALIZING => _ = bench.give(Pdu::P2pHello(hello(ThreeWay::DOWN))),
            _ => {}
        }
        bench.events();
        bench
    }

    /// What it sends once this many seconds have passed.
    fn after(&mut self, seconds: u64) -> Vec<Pdu> {
        self.now += Duration::from_secs(seconds);
        let sent = std::iter::from_fn(|| self.companion.poll_transmit(self.now));
        sent.map(|bytes| Pdu::decode(&bytes, &CodePoints::default()).unwrap())
            .collect()
    }

    fn give(&mut self, pdu: Pdu) -> Vec<Pdu> {
        let bytes = pdu.encode(&CodePoints::default()).unwrap();
        self.companion.receive(self.now, &bytes);
        self.after(0)
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.companion.poll_event()).collect()
    }

    /// The three-way TLV of its next hello.
    fn three_way(&mut self) -> Option<ThreeWay> {
        let sent = self.after(300);
        sent.iter().flat_map(Pdu::tlvs).find_map(|tlv| match tlv {
            Tlv::ThreeWay(sent) => Some(*sent),
            _ => None,
        })
    }
}

fn lsps(sent: Vec<Pdu>) -> Vec<Lsp> {
    let lsp = |pdu| match pdu {
        Pdu::Lsp(lsp) => Some(lsp),
        _ => None,
    };
    sent.into_iter().filter_map(lsp).collect()
}

/// The sequence numbers that its PSNPs list.
fn acknowledged(sent: &[Pdu]) -> Vec<u32> {
    let psnps = sent.iter().filter(|pdu| matches!(pdu, Pdu::Psnp(_)));
    let entries = psnps.flat_map(Pdu::tlvs).flat_map(|tlv| match tlv {
        Tlv::LspEntries(entries) => &entries[..],
        _ => &[],
    });
    entries.map(|entry| entry.sequence).collect()
}

#[test]
fn the_three_way_table_of_rfc_5303() {
    let [down, initializing, up] = [2, 1, 0];
    for (ours, row) in [
        (down, [initializing, up, down]),
        (initializing, [initializing, up, up]),
        (up, [initializing, up, up]),
    ] {
        for (theirs, state) in [down, initializing, up].into_iter().zip(row) {
            let mut bench = Bench::in_state(ours);
            bench.give(Pdu::P2pHello(hello(theirs)));
            let expected = ThreeWay {
                state,
                circuit_id: Some(1),
                neighbor: (state != down).then_some(system(1)),
                neighbor_circuit_id: (state != down).then_some(7),
            };
            assert_eq!(bench.three_way(), Some(expected), "{ours} hears {theirs}");
        }
    }
}

#[test]
fn a_hello_that_is_invalid_or_for_another_changes_nothing() {
    let naming = |neighbor, circuit| {
        with_three_way(Tlv::ThreeWay(ThreeWay {
            state: ThreeWay::UP,
            circuit_id: Some(7),
            neighbor: Some(neighbor),
            neighbor_circuit_id: Some(circuit),
        }))
    };
    let changed = |change: fn(&mut P2pHello)| {
        let mut hello = hello(ThreeWay::INITIALIZING);
        change(&mut hello);
        Pdu::P2pHello(hello)
    };
    let empty = Tlv::Unknown(UnknownTlv {
        code: 240,
        ..Default::default()
    });
    for (pdu, reason) in [
        (Pdu::P2pHello(hello(3)), "three-way state 3"),
        (with_three_way(empty), "TLV 240"),
        (naming(system(9), 1), "another neighbour"),
        (naming(OURS, 2), "another neighbour"),
        (changed(|hello| hello.source = system(2)), "second speaker"),
        (
            changed(|hello| hello.framing.max_area_addresses = 4),
            "4 area addresses",
        ),
        (
            changed(|hello| hello.circuit_type = CircuitType::empty()),
            "level",
        ),
    ] {
        for state in [ThreeWay::INITIALIZING, ThreeWay::UP] {
            let mut bench = Bench::in_state(state);
            bench.give(pdu.clone());
            let events = bench.events();
            assert!(
                matches!(&events[..], [Event::Refused(told)] if told.contains(reason)),
                "{reason}: {events:?}"
            );
            assert_eq!(bench.three_way().unwrap().state, state, "{reason}");
        }
    }
}

#[test]
fn a_speaker_that_leaves_the_level_loses_the_adjacency_at_once() {
    let mut settings = settings([1; 4]);
    settings.level = Some(Scope::L2);
    let mut bench = Bench::new(settings);
    bench.give(Pdu::P2pHello(hello(ThreeWay::INITIALIZING)));
    let circuit_type = CircuitType::L1;
    bench.give(Pdu::P2pHello(P2pHello {
        circuit_type,
        ..hello(ThreeWay::UP)
    }));
    let events = bench.events();
    assert!(
        matches!(events[..], [Event::Up { .. }, Event::Down(_), ..]),
        "{events:?}"
    );
    assert_eq!(bench.companion.speaker(), None);
}

#[test]
fn an_lsp_for_another_number_of_areas_is_not_taken() {
    for (most, expected) in [(0, &[1][..]), (3, &[1]), (4, &[])] {
        let mut lsp = router(2, &[]);
        lsp.framing.max_area_addresses = most;
        let sent = Bench::in_state(ThreeWay::UP).give(Pdu::Lsp(lsp));
        assert_eq!(acknowledged(&sent), expected);
    }
}

#[test]
fn the_purge_of_an_unknown_lsp_is_acknowledged_and_forgotten() {
    let mut bench = Bench::in_state(ThreeWay::UP);
    let purge = Lsp {
        lifetime: 0,
        sequence: 9,
        ..router(2, &[])
    };
    assert_eq!(acknowledged(&bench.give(Pdu::Lsp(purge))), [9]);
    assert_eq!(acknowledged(&bench.give(Pdu::Lsp(router(2, &[])))), [1]);
}

#[test]
fn its_csnps_cover_every_id() {
    let mut bench = Bench::in_state(ThreeWay::UP);
    (1..=200).for_each(|n| _ = bench.give(Pdu::Lsp(router(n, &[]))));
    let number = |id: LspId| u128::from_str_radix(&id.to_string().replace(['.', '-'], ""), 16);
    let (mut next, mut count) = (0, 0);
    for pdu in bench.after(1) {
        if let Pdu::Csnp(csnp) = pdu {
            assert_eq!(number(csnp.start), Ok(next));
            (next, count) = (number(csnp.end).unwrap() + 1, count + 1);
        }
    }
    assert!(next == 1 << 64 && count > 1, "{next:x} {count}");
}

#[test]
fn its_lsp_has_its_address_and_its_purge_its_id_and_name() {
    let mut bench = Bench::new(settings([1; 4]));
    let name = Tlv::Hostname("a-bier".into());
    bench.companion.advertise(Content::Isis(vec![name.clone()]));
    let live = lsps(bench.give(Pdu::P2pHello(hello(ThreeWay::INITIALIZING))));
    assert!(
        live[0]
            .tlvs
            .contains(&Tlv::Ipv4Addresses(vec![[192, 0, 2, 2].into()]))
    );

    bench.companion.stop();
    let purge = lsps(bench.after(2)).remove(0);
    let id = Tlv::PurgeOriginator(PurgeOriginator {
        count: 1,
        originator: OURS,
        received_from: None,
    });
    assert_eq!((purge.lifetime, purge.tlvs), (0, vec![id, name]));
}

#[test]
fn after_the_last_sequence_number_it_pauses_for_21_minutes() {
    let mut bench = Bench::in_state(ThreeWay::UP);
    let mut last = Lsp {
        sequence: u32::MAX,
        ..router(1, &[])
    };
    last.id.node.system = OURS;
    bench.give(Pdu::Lsp(last));
    let mut sent = |seconds| {
        let lsp = lsps(bench.after(seconds)).remove(0);
        (lsp.sequence, lsp.lifetime)
    };
    assert_eq!(
        [2, 1259, 1].map(&mut sent),
        [(u32::MAX, 0), (u32::MAX, 0), (1, 1200)]
    );
}
