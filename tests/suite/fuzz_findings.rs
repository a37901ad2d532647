//! What the fuzz targets found, each cut down to its cause.

use bierguard::codecs::bier::Proto;
use bierguard::codecs::{BitString, Si};
use bierguard::forward::{Compiler, Copies, Discard, Ingress};
use bierguard::input::topology;
use bierguard::spf::model::RouterIx;
use bierguard::spf::{Protection, Underlay};

#[test]
fn an_ingress_tunnels_no_packet_with_ttl_0_to_a_subset() {
    let network =
        topology::parse(include_str!("../../fixtures/topologies/te-subset.toml")).unwrap();
    let (underlay, sub_domain) = (Underlay::new(&network), &network.sub_domains[0]);
    let ingress = Compiler::new(&underlay, Protection::default()).forwarder(RouterIx::new(0));
    let bits = BitString::with(sub_domain.bsls()[0], [0, 10, 11]);
    let mut packet = Ingress::new(sub_domain.id, Si(0), &bits, Proto::IPV4, b"payload");
    packet.entry = Some(sub_domain.subsets[0].ingresses[0]);

    for (ttl, sent, discarded) in [(1, 1, &[][..]), (0, 0, &[Discard::TtlExpired])] {
        let mut copies = Copies::default();
        packet.ttl = ttl;
        ingress.originate(&packet, &ingress.neighbor_state(), &mut copies);
        assert_eq!((copies.sent().len(), copies.discarded()), (sent, discarded));
    }
}
