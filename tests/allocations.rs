//! The packet path allocates nothing. This is a binary of its own, because it counts allocations.

use bierguard::codecs::bier::Proto;
use bierguard::codecs::{BitString, Si};
use bierguard::forward::{Copies, Ingress};
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::{Domain, Protection, Underlay};

#[test]
fn forwarding_and_repair_allocate_nothing() {
    let network =
        bierguard::input::topology::parse(include_str!("../fixtures/topologies/bier-frr.toml"))
            .unwrap();
    let (underlay, sub_domain) = (Underlay::new(&network), &network.sub_domains[0]);
    let bsl = sub_domain.bsls()[0];
    let simulation = Simulation::new(Domain::new(
        &underlay,
        sub_domain,
        bsl,
        Protection::default(),
    ));
    let from = network.router_ixs().next().unwrap();
    let flow = simulation.flow_to(from, network.router_ixs());
    let bits = &BitString::per_set(bsl, flow.bits.iter().copied())[0].1;
    let mut copies = Copies::default();

    for failures in network
        .router_ixs()
        .skip(1)
        .map(|dead| [Failure::Router(dead)])
    {
        let trace = simulation.trace(&flow, &failures);
        let states: Vec<_> = network
            .router_ixs()
            .map(|router| simulation.neighbor_state(router, &failures))
            .collect();
        let mut replay = || {
            copies.clear();
            let packet = Ingress::new(sub_domain.id, Si(0), bits, Proto::IPV4, b"payload");
            simulation
                .forwarder(from)
                .originate(&packet, &states[from.index()], &mut copies);
            for (hop, at) in trace.hops.iter().map(|hop| (hop, hop.adjacency.to)) {
                simulation.forwarder(at).receive(
                    hop.framing,
                    &hop.wire,
                    &states[at.index()],
                    &mut copies,
                );
            }
        };
        replay();
        assert_eq!(allocation_counter::measure(replay).count_total, 0);
        assert_eq!(copies.sent().len(), trace.hops.len());
    }
}
