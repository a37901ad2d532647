//! The OSPFv2 companion, one packet at a time. The speaker has the higher ID, so it is the master.

use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard::codecs::ospf::{
    Acknowledgment, DescriptionFlags as Flags, LsaHeader, LsaKey, RawLsa, Request, Version,
};
use bierguard::codecs::ospfv2::options::{EXTERNAL, NSSA, OPAQUE};
use bierguard::codecs::ospfv2::{Authentication, Body, Description, Hello, Lsa, LsaBody, Packet};
use bierguard::codecs::{Checksum, CodePoints, Octets};
use bierguard::companion::{Companion, Content, Event, Keys};
use bierguard::lsdb::Lsdb;
use md5::{Digest, Md5};

use super::settings;
use crate::lsdb::ospf_lab::{bier, flush, id, loopback, offer, router};

const US: [u8; 4] = [0, 0, 0, 9];

struct Script {
    companion: Companion,
    now: Duration,
    /// The options of the speaker's descriptions.
    options: u8,
}

fn packet(body: Body) -> Packet {
    Packet::new(id(1), Ipv4Addr::UNSPECIFIED, body)
}

fn header(lsa: &Lsa) -> LsaHeader {
    let bytes = lsa.encode(&CodePoints::default()).unwrap();
    RawLsa::peek(&bytes, Version::V2).unwrap().header
}

fn hello(options: u8, lists_us: bool) -> Body {
    Body::Hello(Hello {
        hello_interval: 10,
        dead_interval: 10_000,
        options,
        neighbors: Vec::from_iter(lists_us.then_some(US.into())),
        ..Default::default()
    })
}

fn opaque(ls_type: u16, by: Ipv4Addr) -> Lsa {
    Lsa::new(
        ls_type,
        [200, 0, 0, 1].into(),
        by,
        LsaBody::Unknown(Octets(vec![0; 16])),
    )
}

fn requested(sent: &[Body]) -> Vec<Ipv4Addr> {
    let keys = sent.iter().flat_map(|body| match body {
        Body::Request(request) => &request.requests[..],
        _ => &[],
    });
    keys.map(|key| key.id).collect()
}

fn flooded(sent: &[Body]) -> Vec<&Lsa> {
    let lsas = sent.iter().flat_map(|body| match body {
        Body::Update(update) => &update.lsas[..],
        _ => &[],
    });
    lsas.collect()
}

impl Script {
    /// In state Exchange.
    fn new(options: u8) -> Self {
        let mut script = Self {
            companion: Companion::ospfv2(settings(US)),
            now: Duration::ZERO,
            options,
        };
        script.send(hello(options & !OPAQUE, true));
        script.describe(Flags::INIT | Flags::MORE | Flags::MASTER, 100, &[]);
        script
    }

    fn full(options: u8) -> Self {
        let mut script = Self::new(options);
        script.describe(Flags::MASTER, 101, &[]);
        assert!(script.companion.is_synchronised());
        script
    }

    fn wait(&mut self, seconds: u64) -> Vec<Body> {
        self.now += Duration::from_secs(seconds);
        let sent = std::iter::from_fn(|| self.companion.poll_transmit(self.now));
        sent.map(|bytes| Packet::decode(&bytes, &CodePoints::default()).unwrap().body)
            .collect()
    }

    fn send_packet(&mut self, packet: &Packet) -> Vec<Body> {
        self.companion
            .receive(self.now, &packet.encode(&CodePoints::default()).unwrap());
        self.wait(0)
    }

    fn send(&mut self, body: Body) -> Vec<Body> {
        self.send_packet(&packet(body))
    }

    fn describe(&mut self, flags: Flags, sequence: u32, lsas: &[Lsa]) -> Vec<Body> {
        let (options, headers) = (self.options, lsas.iter().map(header).collect());
        self.send(Body::Description(Description {
            mtu: 1500,
            options,
            flags,
            sequence,
            headers,
        }))
    }

    fn update(&mut self, lsas: &[Lsa]) -> Vec<Body> {
        self.send(Body::Update(lsas.to_vec().into()))
    }

    fn acknowledges(&mut self, lsa: &Lsa) -> bool {
        let headers = vec![header(lsa)];
        self.update(std::slice::from_ref(lsa))
            .contains(&Body::Acknowledgment(Acknowledgment { headers }))
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.companion.poll_event()).collect()
    }

    /// The BFR-ids in its database.
    fn bits(&self) -> Vec<u32> {
        let mut lsdb = Lsdb::default();
        self.companion.offer_to(&mut lsdb);
        let networks = lsdb.lower(None, None).unwrap().networks;
        let bfrs = networks[0].sub_domains.iter().flat_map(|s| &s.bfrs);
        bfrs.map(|bfr| bfr.bfr_id.unwrap().0).collect()
    }
}

#[test]
fn a_packet_with_a_wrong_header_is_refused() {
    type Change = fn(&mut Packet);
    let cases: [(Change, &str); 5] = [
        (|p| p.checksum = Checksum::Bad(1), "bad checksum"),
        (|p| p.area = id(7), "second speaker or area"),
        (|p| p.router_id = US.into(), "our own router ID"),
        (|p| p.instance = 1, "instance 1"),
        (
            |p| p.authentication = Authentication::Password(*b"password"),
            "no key is set",
        ),
    ];
    for (change, reason) in cases {
        let mut script = Script::full(EXTERNAL | OPAQUE);
        let mut goodbye = packet(hello(EXTERNAL, false));
        change(&mut goodbye);
        script.send_packet(&goodbye);
        assert!(script.companion.is_synchronised(), "{reason}");
        assert!(
            format!("{:?}", script.events()).contains(reason),
            "{reason}"
        );
        script.send(hello(EXTERNAL, false));
        assert!(!script.companion.is_synchronised());
    }
}

#[test]
fn a_description_or_request_out_of_turn_restarts_the_exchange() {
    type Step = fn(&mut Script) -> Vec<Body>;
    let cases: [Step; 5] = [
        |s| s.describe(Flags::MASTER, 102, &[]),
        |s| s.describe(Flags::empty(), 101, &[]),
        |s| s.describe(Flags::MASTER | Flags::INIT, 101, &[]),
        |s| {
            s.options = EXTERNAL;
            s.describe(Flags::MASTER, 101, &[])
        },
        |s| {
            s.send(Body::Request(Request {
                requests: vec![LsaKey::default()],
            }))
        },
    ];
    let answers = |sent: Vec<Body>| {
        Vec::from_iter(sent.into_iter().filter_map(|body| match body {
            Body::Description(ours) => Some(ours.flags),
            _ => None,
        }))
    };
    let start = Flags::INIT | Flags::MORE | Flags::MASTER;
    for step in cases {
        let mut script = Script::new(EXTERNAL | OPAQUE);
        assert_eq!(
            answers(script.describe(start, 100, &[])),
            [Flags::empty()],
            "a repeat"
        );
        assert_eq!(answers(step(&mut script)), [start]);
    }
}

#[test]
fn one_request_is_outstanding_at_a_time() {
    let lsas = Vec::from_iter((1..=5).map(|n| router(n, vec![])));
    let mut script = Script::new(EXTERNAL | OPAQUE);
    let sent = script.describe(Flags::MASTER | Flags::MORE, 101, &lsas[1..]);
    assert_eq!(requested(&sent), [2, 3, 4, 5].map(id));
    assert!(requested(&script.describe(Flags::MASTER, 102, &lsas[..1])).is_empty());
    assert!(requested(&script.update(&lsas[1..4])).is_empty());
    assert_eq!(requested(&script.update(&lsas[4..])), [id(1)]);
    assert_eq!(requested(&script.wait(5)), [id(1)]);
    script.update(&lsas[..1]);
    assert!(script.companion.is_synchronised());
}

#[test]
fn lsas_that_do_not_belong_in_the_area_are_not_taken() {
    for (options, expected) in [
        (EXTERNAL, &[5, 9, 10, 11][..]),
        (NSSA, &[7, 9, 10]),
        (0, &[9, 10]),
    ] {
        let lsas = Vec::from_iter((5..=12).map(|ls_type| opaque(ls_type, id(2))));
        let mut script = Script::new(options | OPAQUE);
        assert_eq!(
            requested(&script.describe(Flags::MASTER, 101, &lsas)).len(),
            expected.len()
        );
        let taken = lsas.iter().filter(|lsa| script.acknowledges(lsa));
        assert_eq!(Vec::from_iter(taken.map(|lsa| lsa.ls_type)), expected);
        assert!(script.companion.is_synchronised());
    }
}

#[test]
fn a_damaged_lsa_is_neither_stored_nor_acknowledged() {
    let sound = offer(2, 2, bier(2));
    let overrun = Lsa {
        sequence: 1,
        body: LsaBody::Unknown(Octets(vec![0, 1, 0, 99])),
        ..sound.clone()
    };
    let corrupt = Lsa {
        sequence: 2,
        checksum: Checksum::Bad(1),
        ..offer(2, 2, bier(9))
    };
    let mut script = Script::new(EXTERNAL | OPAQUE);
    script.describe(Flags::MASTER, 101, std::slice::from_ref(&overrun));
    assert!(!script.acknowledges(&overrun) && script.companion.is_synchronised());
    assert!(format!("{:?}", script.events()).contains("LSA 7.0.0.2 of 10.0.0.2 is ignored"));

    script.update(&[router(2, vec![loopback(2)]), sound]);
    assert!(!script.acknowledges(&overrun) && !script.acknowledges(&corrupt));
    assert_eq!(script.bits(), [2]);
    assert!(script.acknowledges(&flush(&overrun)) && script.bits().is_empty());
}

#[test]
fn a_much_younger_copy_is_a_newer_instance() {
    for (age, left) in [(2100, &[][..]), (2099, &[2])] {
        let aged = |age| Lsa {
            age,
            ..offer(2, 2, bier(2))
        };
        let mut script = Script::full(EXTERNAL | OPAQUE);
        script.update(&[router(2, vec![loopback(2)]), aged(3000), aged(age)]);
        script.wait(700);
        assert_eq!(script.bits(), left);
    }
}

#[test]
fn opaque_lsas_go_only_to_a_speaker_with_the_o_bit() {
    for (options, expected) in [(EXTERNAL | OPAQUE, &[1, 10][..]), (EXTERNAL, &[1])] {
        let mut script = Script::full(options);
        script
            .companion
            .advertise(Content::Ospfv2(vec![opaque(10, US.into())]));
        for _ in 0..2 {
            let sent = script.wait(5);
            assert_eq!(
                Vec::from_iter(flooded(&sent).iter().map(|lsa| lsa.ls_type)),
                expected
            );
        }
    }
}

#[test]
fn the_last_sequence_number_is_flushed_before_the_first_is_used() {
    let mut script = Script::full(EXTERNAL | OPAQUE);
    let last = Lsa {
        id: US.into(),
        advertising_router: US.into(),
        sequence: i32::MAX,
        ..router(1, vec![])
    };
    script.update(&[last]);
    let mut instances = Vec::new();
    for _ in 0..100 {
        let sent = script.wait(1);
        let headers = Vec::from_iter(flooded(&sent).into_iter().map(header));
        instances.extend(
            headers
                .iter()
                .map(|h| (h.sequence, h.age == LsaHeader::MAX_AGE)),
        );
        script.send(Body::Acknowledgment(Acknowledgment { headers }));
    }
    assert_eq!(instances, [(i32::MAX, true), (-i32::MAX, false)]);
}

#[test]
fn a_replayed_packet_is_ignored() {
    let mut settings = settings(US);
    settings.keys = Keys::parse("[[key]]\nalgorithm = 'md5'\nsecret = 'sixteen octets..'").unwrap();
    let mut companion = Companion::ospfv2(settings);
    // Whether a hello with this number starts the exchange. The digest is that of appendix D.4.3.
    let mut starts = |sequence, lists_us| {
        let mut packet = packet(hello(EXTERNAL, lists_us));
        packet.authentication = Authentication::Cryptographic {
            key_id: 1,
            digest_length: 16,
            sequence,
        };
        let mut bytes = packet.encode(&CodePoints::default()).unwrap();
        bytes.extend(Md5::digest([&bytes[..], b"sixteen octets.."].concat()));
        companion.receive(Duration::ZERO, &bytes);
        let sent = Vec::from_iter(std::iter::from_fn(|| {
            companion.poll_transmit(Duration::ZERO)
        }));
        sent.iter().any(|bytes| bytes[1] == 2)
    };
    assert_eq!(
        [starts(50, false), starts(49, true), starts(50, true)],
        [false, false, true]
    );
}
