//! Any packet at any router of the example networks, with any neighbours down.
#![no_main]

use std::sync::LazyLock;

use bierguard::codecs::bier::Packet;
use bierguard::forward::{Compiler, Copies, Forwarder};
use bierguard::spf::model::EncapsulationKind;
use bierguard::spf::{Procedure, Protection, Strategy, Underlay};

static FORWARDERS: LazyLock<Vec<Forwarder>> = LazyLock::new(|| {
    let mut choices = [Protection::default(); 3];
    (choices[1].strategy, choices[2].procedure) = (Strategy::Tunnel, Procedure::Draft);
    let mut forwarders = Vec::new();
    for text in [
        include_str!("../../fixtures/topologies/bier-frr.toml"),
        include_str!("../../fixtures/topologies/te-egress.toml"),
    ] {
        let network = bierguard::input::topology::parse(text).unwrap();
        let underlay = Underlay::new(&network);
        for compiler in choices.map(|protection| Compiler::new(&underlay, protection)) {
            forwarders.extend(
                network
                    .router_ixs()
                    .map(|router| compiler.forwarder(router)),
            );
        }
    }
    forwarders
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [router, flags, packet @ ..] = bytes else {
        return;
    };
    if let Ok(parsed) = Packet::parse(packet) {
        assert_eq!(parsed.to_bytes(), packet);
    }
    let forwarder = &FORWARDERS[usize::from(*router) % FORWARDERS.len()];
    let (state, mut copies) = (forwarder.neighbor_state(), Copies::default());
    forwarder
        .neighbor_ixs()
        .for_each(|neighbor| state.set_down(neighbor, flags >> neighbor.index() & 1 == 1));
    let framing = if flags & 0x80 == 0 {
        EncapsulationKind::Mpls
    } else {
        EncapsulationKind::NonMpls
    };
    forwarder.receive(framing, packet, &state, &mut copies);
    assert!(copies.sent().all(|(copy, _)| !state.is_down(copy.port)));
});
