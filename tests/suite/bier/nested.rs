//! BIER in BIER on bytes: what a waypoint unwraps, and what a transit router repairs.

use bierguard::forward::{Compiler, Copies, Discard};
use bierguard::input::{find_router, topology};
use bierguard::spf::model::EncapsulationKind;
use bierguard::spf::{Protection, Underlay};

use super::cases::network;

const IPV4: u8 = 4;
const MPLS: u8 = 1;

/// A header under one of the labels 0x100, 0x200 and 0x300 of A, B and C, at BSL 64 and from A.
fn header(router: u8, ttl: u8, proto: u8, bits: u8) -> String {
    format!("00{router}001{ttl:02x}5010000000{proto:02x}000100000000000000{bits:02x}")
}

/// What B of the triangle does with a packet: its copies with their neighbours, and the rest.
fn at_b(packet: &str, down: &str) -> (Vec<(String, String)>, Copies) {
    let labels = ["A label=256", "B label=512", "C label=768"];
    let network = topology::parse(&network("AB BC CA", &labels)).unwrap();
    let underlay = Underlay::new(&network);
    let forwarder = Compiler::new(&underlay, Protection::default())
        .forwarder(find_router(&network, "B").unwrap());
    let name = |port| network.name(forwarder.neighbor(port).router());
    let (state, mut copies) = (forwarder.neighbor_state(), Copies::default());
    for port in forwarder.neighbor_ixs() {
        state.set_down(port, name(port) == down);
    }
    let packet = hex::decode(packet).unwrap();
    forwarder.receive(EncapsulationKind::Mpls, &packet, &state, &mut copies);
    let sent = copies.sent();
    let sent = sent.map(|(copy, bytes)| (name(copy.port).to_owned(), hex::encode(bytes)));
    (sent.collect(), copies)
}

#[test]
fn a_waypoint_forwards_the_inner_packet_and_delivers_no_outer_one() {
    let packet = header(2, 255, MPLS, 0b010) + &header(2, 9, IPV4, 0b100) + "45";
    let (sent, copies) = at_b(&packet, "");
    assert_eq!(sent, [("C".to_owned(), header(3, 8, IPV4, 0b100) + "45")]);
    assert_eq!(copies.delivered().len(), 0);
}

#[test]
fn a_users_mpls_payload_is_delivered() {
    // A VPN label over IPv4, and one over Ethernet that starts like a BIER header.
    for payload in ["003e81404500", &header(9, 64, IPV4, 1)] {
        let (sent, copies) = at_b(&(header(2, 64, MPLS, 0b010) + payload), "");
        assert_eq!(sent, []);
        assert!(copies.delivered().map(hex::encode).eq([payload]));
    }
}

#[test]
fn an_outer_packet_is_not_repaired_but_a_users_mpls_payload_is() {
    let to_c = header(2, 64, MPLS, 0b100);
    let (sent, copies) = at_b(&(to_c.clone() + &header(3, 9, IPV4, 0b100)), "C");
    assert_eq!(sent, []);
    assert_eq!(copies.discarded(), [Discard::NeighborDown]);

    let (sent, _) = at_b(&(to_c + "003e81404500"), "C");
    assert!(sent.iter().map(|(to, _)| to).eq(["A"]));
}

#[test]
fn at_most_four_outer_headers_are_accepted() {
    // The outer headers are all for B, or all but the first for C.
    for (router, bits) in [(2, 0b010), (3, 0b100)] {
        let packet = |outer: usize| {
            let inside =
                header(2, 255, MPLS, bits) + &header(router, 255, MPLS, bits).repeat(outer - 2);
            header(2, 255, MPLS, 0b010) + &inside + &header(router, 9, IPV4, 0b100)
        };
        assert_eq!(at_b(&packet(4), "").0.len(), 1);
        for outer in [5, 3000] {
            let (sent, copies) = at_b(&packet(outer), "");
            assert_eq!(sent, []);
            assert_eq!(copies.discarded(), [Discard::NestedTooDeep]);
        }
    }
}
