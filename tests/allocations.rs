//! The packet path allocates nothing, and `check` no more for a longer capture. This is a binary of
//! its own, because it counts allocations.

use std::convert::Infallible;
use std::time::Duration;

use bierguard::check::Capture;
use bierguard::codecs::Si;
use bierguard::codecs::bier::Proto;
use bierguard::forward::{Copies, Ingress};
use bierguard::input::capture::{Frame, Reader};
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

/// freeRtr's IGP, and one of its packets on four links so many times, made as it is read.
struct Repeated([Vec<Frame>; 2], u32);

impl bierguard::check::Inputs for Repeated {
    type Error = Infallible;

    fn names(&self) -> Vec<String> {
        vec![String::new()]
    }

    fn open(&self, _: usize) -> Result<Capture<'_, Infallible>, Infallible> {
        let Self([igp, traffic], packets) = self;
        let copies =
            (0..*packets).flat_map(|n| traffic[..4].iter().map(move |frame| (n, frame.clone())));
        let copies = copies.map(|(n, mut frame)| {
            let end = frame.data.len() - 4;
            frame.data[end..].copy_from_slice(&n.to_be_bytes());
            // The entropy changes with the TTL, so each packet deviates in a way of its own.
            frame.data[21] = (n as u8).wrapping_mul(frame.data[17]);
            frame.time += Duration::from_millis(5) * n;
            frame
        });
        Ok(Box::new(igp.iter().cloned().chain(copies).map(Ok)))
    }
}

#[test]
fn ten_times_the_packets_take_check_the_same_memory() -> Result<(), Box<dyn std::error::Error>> {
    let read = |name: &str| -> Result<Vec<Frame>, Box<dyn std::error::Error>> {
        let file = std::fs::read(format!(
            "{}/fixtures/freertr/isis/{name}",
            env!("CARGO_MANIFEST_DIR")
        ))?;
        Ok(Reader::new(&file[..]).collect::<Result<_, _>>()?)
    };
    let files = [read("capture.pcap")?, read("dataplane/all-links.pcap")?];
    let [few, many] = [500, 5000].map(|packets| {
        let capture = Repeated(files.clone(), packets);
        let measured = allocation_counter::measure(|| {
            let report = bierguard::check::check(&capture, &Default::default());
            assert_eq!(
                report.ok().map(|report| report.checked),
                Some(4 * u64::from(packets))
            );
        });
        measured.bytes_max
    });
    assert!(few > 0 && many < few + few / 5, "{few} and {many} octets");
    Ok(())
}
