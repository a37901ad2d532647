//! The passive listener, with hand-made frames on a veth pair.

use std::os::fd::AsRawFd;

use bierguard::codecs::isis::{self, Lsp, P2pHello, Pdu, Scope, Tlv};
use bierguard::codecs::ospfv2::{Body, Packet, ls_type};
use bierguard::codecs::{CodePoints, ospf};
use bierguard::companion::Keys;
use bierguard::daemon::igp::Listener;
use bierguard::input::capture::{Addresses, Frame, Payload};
use bierguard::lsdb::{Igp, Lsdb};
use socket2::{Domain, Socket, Type};
use tokio::time::timeout;

use crate::daemon::harness::PATIENCE;
use crate::lsdb::{isis_lab, ospf_lab};
use crate::netns::Netns;

fn send(interface: &str, payload: Payload) {
    let mut all = nix::ifaddrs::getifaddrs()
        .unwrap()
        .filter(|one| one.interface_name == interface);
    let link = all
        .find_map(|one| one.address?.as_link_addr().copied())
        .unwrap();
    let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
    nix::sys::socket::bind(socket.as_raw_fd(), &link).unwrap();
    socket
        .send(&Frame::ethernet([2; 6], payload).unwrap().data)
        .unwrap();
}

fn send_isis(interface: &str, pdu: Pdu) {
    send(
        interface,
        Payload::Isis(&pdu.encode(&CodePoints::default()).unwrap()),
    );
}

/// Listens on `near`, whose peer is `far`.
fn listening(igp: Igp, keys: Keys, test: impl AsyncFnOnce(Listener) + Send) {
    let Some(netns) = Netns::new() else { return };
    netns.link("near", &netns, "far");
    netns.enter(|| {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build().unwrap().block_on(async {
            let names = ["missing".to_owned(), "near".to_owned()];
            test(Listener::start(igp, &names, keys, CodePoints::default()).unwrap()).await;
        });
    });
}

/// The backup egress of r3 after the next change.
async fn next_backup(listener: &Listener, flooded: &Lsdb) -> Option<u32> {
    timeout(PATIENCE, listener.changed()).await.unwrap();
    let mut lsdb = flooded.clone();
    listener.offer_to(&mut lsdb);
    let lowered = lsdb.lower(None, None).unwrap();
    lowered.networks[0].sub_domains[0].bfrs[2]
        .backup_egress
        .map(|bit| bit.0)
}

fn naming(bp: u16) -> Vec<Tlv> {
    vec![Tlv::BackupEgressBp(isis::BackupEgressBp {
        bp,
        ..Default::default()
    })]
}

fn hello(holding_time: u16, tlvs: Vec<Tlv>) -> Pdu {
    Pdu::P2pHello(P2pHello {
        source: isis_lab::system(3),
        holding_time,
        tlvs,
        ..Default::default()
    })
}

#[test]
fn hellos_and_circuit_scope_lsps_in_both_directions() {
    let flooded = isis_lab::database(CodePoints::default(), &isis_lab::chain());
    let lsp = |scope, lifetime, bp| {
        Pdu::Lsp(Lsp {
            scope,
            lifetime,
            ..isis_lab::lsp(isis_lab::node(3, 0), naming(bp))
        })
    };
    listening(Igp::Isis, Keys::default(), async |listener| {
        let steps = [
            ("far", hello(600, naming(1)), Some(1)),
            ("far", hello(600, Vec::new()), None),
            ("near", lsp(Scope::L2_CIRCUIT, 600, 2), Some(2)),
            ("far", lsp(Scope::L2_CIRCUIT, 0, 2), None),
            ("far", hello(2, naming(1)), Some(1)),
        ];
        for (interface, pdu, backup) in steps {
            send_isis(interface, pdu);
            assert_eq!(next_backup(&listener, &flooded).await, backup);
        }
        assert_eq!(next_backup(&listener, &flooded).await, None, "aged out");
    });
}

#[test]
fn with_a_hello_key_only_hellos_need_it() {
    let flooded = isis_lab::database(CodePoints::default(), &isis_lab::chain());
    let keys = Keys::parse(&crate::keys::key("hmac-md5", "sesame", "use = 'hello'")).unwrap();
    listening(Igp::Isis, keys, async |listener| {
        send_isis("far", hello(600, naming(1)));
        // This is news that names no backup, and it arrives after the hello.
        let empty = isis_lab::lsp(isis_lab::node(3, 0), Vec::new());
        send_isis(
            "far",
            Pdu::Lsp(Lsp {
                scope: Scope::L2_CIRCUIT,
                ..empty
            }),
        );
        assert_eq!(next_backup(&listener, &flooded).await, None);
    });
}

#[test]
fn link_scope_lsas() {
    let mut flooded = Lsdb::default();
    ospf_lab::insert(&mut flooded, 0, &ospf_lab::chain(), Default::default());
    let tlv = ospf::InformationTlv::BackupEgressBp(ospf::BackupEgressBp {
        bp: 1,
        ..Default::default()
    });
    let lsa = ospf_lab::information(3, ls_type::OPAQUE_LINK, 0, vec![tlv]);
    let addresses = Addresses {
        source: ospf_lab::id(3).into(),
        destination: [224, 0, 0, 5].into(),
    };
    listening(Igp::Ospfv2, Keys::default(), async |listener| {
        for (lsa, backup) in [(lsa.clone(), Some(1)), (ospf_lab::flush(&lsa), None)] {
            let packet = Packet::new(ospf_lab::id(3), 0.into(), Body::Update(vec![lsa].into()));
            send(
                "far",
                Payload::Ospf(addresses, &packet.encode(&CodePoints::default()).unwrap()),
            );
            assert_eq!(next_backup(&listener, &flooded).await, backup);
        }
    });
}
