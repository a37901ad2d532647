//! BIER in BIER as five freeRtr routers forwarded it.

use std::collections::BTreeMap;

use bierguard::forward::{Compiler, Copies};
use bierguard::input::capture::Payload;
use bierguard::names::find_router;
use bierguard::spf::model::EncapsulationKind;
use bierguard::spf::{Protection, Underlay};

use crate::common::{fixture, frames, lowered};

#[test]
fn nested_packets_replay_byte_for_byte() {
    let path = fixture("freertr/nested.pcap");
    // The fifth octet of a MAC address is the number of its router.
    let mut recorded = BTreeMap::<_, Vec<Vec<u8>>>::new();
    for frame in frames(&std::fs::read(&path).unwrap()) {
        if let Payload::Mpls(packet) = frame.payload() {
            let [from, to] = [frame.data[10], frame.data[4]].map(|n| format!("R{n}"));
            recorded
                .entry((from, to))
                .or_default()
                .push(packet.to_vec());
        }
    }
    assert_eq!(recorded.values().map(Vec::len).sum::<usize>(), 420);

    for repairs in [true, false] {
        let mut network = lowered(&path);
        network.set_repairing(|_| repairs);
        let underlay = Underlay::new(&network);
        let compiler = Compiler::new(&underlay, Protection::default());
        let (mut ours, mut delivered) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for ((_, name), packets) in &recorded {
            let forwarder = compiler.forwarder(find_router(&network, name).unwrap());
            let (state, mut copies) = (forwarder.neighbor_state(), Copies::default());
            for packet in packets {
                forwarder.receive(EncapsulationKind::Mpls, packet, &state, &mut copies);
            }
            assert_eq!(copies.discarded(), []);
            *delivered.entry(name.as_str()).or_insert(0) += copies.delivered().len();
            for (copy, wire) in copies.sent() {
                let to = network.name(forwarder.neighbor(copy.port).router());
                let link = (name.clone(), to.to_owned());
                ours.entry(link).or_default().push(wire.to_vec());
            }
        }
        let mut theirs = recorded.clone();
        theirs.retain(|(from, _), _| from != "R1");
        for packets in ours.values_mut().chain(theirs.values_mut()) {
            packets.sort();
        }
        assert_eq!(ours, theirs);
        // 20 packets to all; then 20 each to {5}, {4,5}, {2} and {5}.
        let expected = [("R2", 40), ("R3", 20), ("R4", 40), ("R5", 80)];
        assert_eq!(delivered, expected.into());
    }
}
