//! The packet path allocates nothing. This is a binary of its own, because it counts allocations.

use bierguard::codecs::Si;
use bierguard::codecs::bier::Proto;
use bierguard::forward::{Copies, Ingress};
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::model::{Network, RouterIx};
use bierguard::spf::{Domain, Protection, Strategy, Underlay};

#[test]
fn forwarding_and_repair_allocate_nothing() -> Result<(), Box<dyn std::error::Error>> {
    for name in ["bier-frr", "te-frr", "te-egress"] {
        let text = std::fs::read_to_string(format!(
            "{}/fixtures/topologies/{name}.toml",
            env!("CARGO_MANIFEST_DIR")
        ))?;
        for strategy in [Strategy::Lfa, Strategy::Tunnel] {
            let mut protection = Protection::default();
            protection.strategy = strategy;
            let mut network = bierguard::input::topology::parse(&text)?;
            check(&network, protection);
            // Among plain routers, repairs are BIER in BIER.
            network.set_repairing(|router| router.index() < 2);
            check(&network, protection);
        }
    }
    Ok(())
}

fn check(network: &Network, protection: Protection) {
    let (underlay, sub_domain) = (Underlay::new(network), &network.sub_domains[0]);
    let bsl = sub_domain.bsls()[0];
    let simulation = Simulation::new(Domain::new(&underlay, sub_domain, bsl, protection));
    let from = RouterIx::new(0);
    let flow = simulation.flow_to(from, simulation.domain().receivers(), &Default::default());
    let bits = &flow.branches[0].bits;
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
