//! The recordings of `fixtures/freertr/edge`: daemons among live freeRtr routers.
//!
//! Node `n` has the BFR-id n and the prefix 10.0.0.n. On link `k` its MAC address is 02:00:00:00:0n:0k.

use std::collections::BTreeSet;

use bierguard::codecs::bier::Proto;
use bierguard::codecs::{BitString, Si};
use bierguard::companion::{Companion, Edge, Settings};
use bierguard::forward::{Copies, Ingress};
use bierguard::input::capture::{Frame, Payload};
use bierguard::input::find_router;
use bierguard::lsdb::Lsdb;
use bierguard::originate::Identity;
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::Protection;
use bierguard::spf::model::{EncapsulationKind, RouterIx};

use crate::common::{fixture, frames, lowered};
use crate::networks::simulate;

const RUNS: [&str; 4] = ["isis", "isis-sr", "ospfv2", "ospfv2-sr"];
/// The IP and UDP headers before a datagram's text.
const HEADERS: usize = 28;

fn path(run: &str) -> String {
    fixture(&format!("freertr/edge/{run}.pcap"))
}

fn recorded(run: &str) -> Vec<Frame> {
    frames(&std::fs::read(path(run)).unwrap())
}

fn sender(frame: &Frame) -> u8 {
    frame.data[10]
}

/// The frames of one datagram, each with that datagram as an IP packet.
fn phase<'f>(frames: &'f [Frame], name: &str) -> Vec<(&'f Frame, &'f [u8])> {
    let text = format!("@@{name} ");
    let with_packet = |frame: &'f Frame| {
        let mut windows = frame.data.windows(text.len());
        let at = windows.position(|window| window == text.as_bytes())?;
        Some((frame, &frame.data[at - HEADERS..]))
    };
    frames.iter().filter_map(with_packet).collect()
}

fn node(simulation: &Simulation, n: u8) -> RouterIx {
    find_router(simulation.network(), &format!("10.0.0.{n}")).unwrap()
}

/// The nodes that delivered: a freeRtr on its host port, and a daemon by what its forwarder does with
/// the frames that it was sent.
fn receivers(simulation: &Simulation, frames: &[(&Frame, &[u8])]) -> Vec<RouterIx> {
    let mut receivers = Vec::new();
    for (frame, _) in frames {
        match frame.payload() {
            Payload::Mpls(packet) if frame.data[4] <= 2 => {
                let (at, mut out) = (node(simulation, frame.data[4]), Copies::default());
                (simulation.forwarder(at)).receive(
                    EncapsulationKind::Mpls,
                    packet,
                    &Default::default(),
                    &mut out,
                );
                assert_eq!((out.sent().len(), out.discarded()), (0, &[][..]));
                receivers.extend(out.delivered().map(|_| at));
            }
            Payload::Mpls(_) => {}
            _ => receivers.push(node(simulation, sender(frame))),
        }
    }
    receivers.sort();
    receivers
}

/// Node 1 sends to all. Its copies must be the recorded ones, and the real routers must have
/// delivered them where the simulated ones do.
#[track_caller]
fn replay(
    simulation: &Simulation,
    frames: &[(&Frame, &[u8])],
    failures: &[Failure],
    delivered: usize,
) {
    let (h1, domain) = (node(simulation, 1), simulation.domain());
    let others = Vec::from_iter(domain.receivers().into_iter().filter(|&at| at != h1));
    let flow = simulation.flow_to(h1, others, &Default::default());
    let bits: &BitString = &flow.branches[0].bits;
    let on_link = |(frame, _): &(&Frame, _)| match frame.payload() {
        Payload::Mpls(packet) if sender(frame) == 1 => {
            let is_in_ip = frame.data[12..14] == [8, 0];
            Some((node(simulation, frame.data[4]), is_in_ip, packet.to_vec()))
        }
        _ => None,
    };
    let recorded = BTreeSet::from_iter(frames.iter().filter_map(on_link));

    let mut packet = Ingress::new(
        domain.sub_domain().id,
        Si(0),
        bits,
        Proto::IPV4,
        frames[0].1,
    );
    // The daemon hashes the flow, and the entropy follows the label that ends the stack.
    let wire = &recorded.first().unwrap().2;
    let mut words = wire.as_chunks::<4>().0.iter();
    words.find(|word| word[2] & 1 == 1);
    packet.entropy = u32::from_be_bytes(*words.next().unwrap()) & 0xF_FFFF;
    let (forwarder, mut copies) = (simulation.forwarder(h1), Copies::default());
    forwarder.originate(
        &packet,
        &simulation.neighbor_state(h1, failures),
        &mut copies,
    );
    let sent = copies.sent().map(|(copy, wire)| {
        (
            forwarder.neighbor(copy.port).router(),
            copy.udp.is_some(),
            wire.to_vec(),
        )
    });
    assert_eq!(BTreeSet::from_iter(sent), recorded);

    let simulated = Vec::from_iter(simulation.trace(&flow, failures).delivered.into_keys());
    assert_eq!(receivers(simulation, frames), simulated);
    assert_eq!(simulated.len(), delivered);
}

#[test]
fn freertr_carried_an_edge_routers_packets_and_repairs_and_sent_to_it() {
    for run in RUNS {
        let frames = recorded(run);
        simulate(&lowered(&path(run)), Protection::default(), |simulation| {
            let underlay = simulation.domain().underlay();
            let failure = |text| [Failure::parse(underlay, text).unwrap()];
            replay(&simulation, &phase(&frames, "healthy"), &[], 5);
            replay(
                &simulation,
                &phase(&frames, "cut"),
                &failure("link:H1,F3"),
                5,
            );
            replay(&simulation, &phase(&frames, "dead"), &failure("node:F3"), 4);

            let mut hosts = [1, 2].map(|n| node(&simulation, n));
            hosts.sort();
            assert_eq!(
                receivers(&simulation, &phase(&frames, "healthy-in")),
                hosts,
                "{run}"
            );
            assert!(
                hosts.iter().all(|&host| !underlay.is_transit(host)),
                "{run}"
            );
        });
    }
}

#[test]
fn a_tunnel_between_companions_crossed_a_freertr_with_sr_and_no_bier() {
    for run in ["companions-isis", "companions-ospfv2"] {
        let frames = recorded(run);
        simulate(&lowered(&path(run)), Protection::default(), |simulation| {
            replay(&simulation, &phase(&frames, "healthy1"), &[], 1);
        });
    }
}

/// What freeRtr sent on H1's two links, given to an edge router with H1's IDs.
#[test]
fn freertrs_packets_bring_up_both_adjacencies() {
    for run in RUNS {
        let mut settings = Settings::new(Identity {
            system_id: [1, 0, 0, 0, 0, 1],
            router_id: [10, 0, 0, 1].into(),
        });
        settings.address = "10.1.1.1/24".parse().ok();
        settings.edge = Some(Edge::new(2));
        let mut edge = match run.starts_with("isis") {
            true => Companion::isis(settings),
            false => Companion::ospfv2(settings),
        };
        for frame in recorded(run).iter().filter(|frame| sender(frame) > 2) {
            if let Payload::Isis(packet) | Payload::Ospf(_, packet) = frame.payload() {
                edge.receive_on(usize::from(frame.data[11]) - 1, frame.time, packet);
                while edge.poll_circuit_transmit(frame.time).is_some() {}
            }
        }
        assert!(
            edge.is_synchronised() && edge.neighbors().iter().all(Option::is_some),
            "{run}"
        );
        let mut lsdb = Lsdb::default();
        edge.offer_to(&mut lsdb);
        let network = lsdb.lower(None, None).unwrap().networks.remove(0);
        for name in ["H2", "F3", "F4", "F5", "F6"] {
            find_router(&network, name).unwrap();
        }
    }
}
