//! The repair of `fixtures/freertr/isis/repair`, which a daemon sent and freeRtr routers carried.

use bierguard::codecs::bier::{Header, Proto};
use bierguard::codecs::{BitString, Si};
use bierguard::forward::{Copies, Ingress};
use bierguard::input::capture::Payload;
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::model::RouterIx;
use bierguard::spf::{Domain, Protection, Underlay};

use crate::common::{fixture, frames, lowered};

/// The router with this MAC address. The network has them in the order B1 to B7.
fn owner(mac: &[u8]) -> RouterIx {
    RouterIx::new(usize::from(mac[4]) - 1)
}

#[test]
fn a_repair_that_freertr_carried_replays_byte_for_byte() {
    let file = std::fs::read(fixture("freertr/isis/repair/capture.pcap")).unwrap();
    let (mut recorded, mut recorded_receivers) = (Vec::new(), Vec::new());
    for frame in frames(&file) {
        let from = owner(&frame.data[6..]);
        match frame.payload() {
            Payload::Mpls(packet) => recorded.push((from, owner(&frame.data), packet.to_vec())),
            _ => recorded_receivers.push(from),
        }
    }
    assert_eq!((recorded.len(), recorded_receivers.len()), (22, 10));

    let [b1, b4, b5, b6] = [0, 3, 4, 5].map(RouterIx::new);
    let mut network = lowered(&fixture("freertr/isis/capture.pcap"));
    network.set_repairing(|router| router == b1);
    let (underlay, bier) = (Underlay::new(&network), &network.sub_domains[0]);
    let bsl = bier.bsls()[0];
    let simulation = Simulation::new(Domain::new(&underlay, bier, bsl, Protection::default()));
    // The freeRtr routers had not noticed the failure yet.
    let state = |router| match router == b1 {
        true => simulation.neighbor_state(router, &[Failure::Router(b6)]),
        false => simulation.neighbor_state(router, &[]),
    };

    let mut waiting = Vec::new();
    let bits = BitString::with(bsl, 1..7);
    for (.., last_hop) in recorded.iter().filter(|hop| (hop.0, hop.1) == (b4, b5)) {
        let payload = &last_hop[Header::LEN + bsl.octets()..];
        let packet = Ingress::new(bier.id, Si(0), &bits, Proto::IPV4, payload);
        let mut copies = Copies::default();
        simulation
            .forwarder(b1)
            .originate(&packet, &state(b1), &mut copies);
        waiting.push((b1, copies));
    }
    let (mut sent, mut receivers) = (Vec::new(), Vec::new());
    while let Some((from, copies)) = waiting.pop() {
        receivers.extend(copies.delivered().map(|_| from));
        for (copy, bytes) in copies.sent() {
            let to = simulation.forwarder(from).neighbor(copy.port).router();
            sent.push((from, to, bytes.to_vec()));
            if to != b6 {
                let mut next = Copies::default();
                simulation
                    .forwarder(to)
                    .receive(copy.framing, bytes, &state(to), &mut next);
                waiting.push((to, next));
            }
        }
    }
    sent.sort();
    recorded.sort();
    assert_eq!(sent, recorded);
    receivers.sort();
    recorded_receivers.sort();
    assert_eq!(receivers, recorded_receivers);
}
