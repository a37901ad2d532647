//! Real daemons under `check`. The test is their wires: it passes each datagram on, and records it.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use bierguard::check::NoteKind;
use bierguard::input::capture::{Frame, Payload};
use bierguard::names::find_router;
use bierguard::spf::model::{Network, RouterIx};

use super::{assert_passed, beside, check, example, has_note, vectors};
use crate::common::{fixture, pcap};
use crate::daemon::harness::{Daemon, Loopback, socket, wait_for};

const MPLS_IN_UDP: u16 = 6635;

struct Wires {
    hosts: Loopback,
    /// By router and neighbour: the socket that stands for that neighbour.
    taps: BTreeMap<(RouterIx, RouterIx), UdpSocket>,
    start: Instant,
    capture: Vec<Frame>,
}

impl Wires {
    fn new(network: &Network) -> Self {
        let hosts = Loopback::new();
        let ends = network.links.iter().flat_map(|link| {
            [
                (link.routers[0], link.routers[1]),
                (link.routers[1], link.routers[0]),
            ]
        });
        let taps = ends.zip(100..).map(|(ends, host)| {
            let tap = socket(hosts.at(host, MPLS_IN_UDP));
            tap.set_nonblocking(true).unwrap();
            (ends, tap)
        });
        Self {
            hosts,
            taps: taps.collect(),
            start: Instant::now(),
            capture: Vec::new(),
        }
    }

    /// `keys` are more of the group's.
    fn start(&self, network: &Network, input: &[u8], router: RouterIx, keys: &str) -> Daemon {
        let (name, host) = (network.name(router), self.hosts.host(router.index()));
        let mut config = format!(
            "router = '{name}'\nprotection.repairing = 'all'\ndetection.hold-down-ms = 0\n[[port]]\nname = 'udp'\nkind = 'udp'\nlisten = '{host}'\n"
        );
        for ((_, neighbor), tap) in self.taps.iter().filter(|((own, _), _)| *own == router) {
            let (name, address) = (network.name(*neighbor), tap.local_addr().unwrap().ip());
            config +=
                &format!("[[neighbor]]\nrouter = '{name}'\nport = 'udp'\naddress = '{address}'\n");
        }
        Daemon::start(
            input,
            &format!("{config}[[group]]\naddress = '232.0.0.1'\ndeliver = '{host}:6000'\n{keys}"),
        )
    }

    fn send(&self, from: RouterIx, to: RouterIx, datagram: &[u8]) {
        self.taps[&(to, from)]
            .send_to(datagram, self.hosts.at(to.index(), MPLS_IN_UDP))
            .unwrap();
    }

    /// Records what is waiting, and passes it on to the routers that are alive.
    fn carry(&mut self, is_alive: impl Fn(RouterIx) -> bool) {
        let mut buffer = [0; 2048];
        for (&(from, to), tap) in &self.taps {
            while let Ok(len) = tap.recv(&mut buffer) {
                let [source, destination] =
                    [from, to].map(|router| self.hosts.host(router.index()).octets());
                let headers = etherparse::PacketBuilder::ethernet2([0; 6], [0; 6]).ipv4(
                    source,
                    destination,
                    64,
                );
                let mut frame = Frame::ethernet([0; 6], Payload::Mpls(&[])).unwrap();
                frame.data.clear();
                headers
                    .udp(MPLS_IN_UDP, MPLS_IN_UDP)
                    .write(&mut frame.data, &buffer[..len])
                    .unwrap();
                (frame.time, frame.wire_len) = (self.start.elapsed(), frame.data.len());
                self.capture.push(frame);
                if is_alive(to) {
                    self.send(from, to, &buffer[..len]);
                }
            }
        }
    }
}

/// Sends packets before `dead` dies, before its neighbours know, and after. Returns the receivers'
/// counts of packets.
fn through_a_failure(name: &str, routers: &[&str], dead: &str) -> Vec<(String, u64)> {
    let (network, input) = (
        example(name),
        std::fs::read(fixture(&format!("topologies/{name}.toml"))).unwrap(),
    );
    let find = |name: &str| find_router(&network, name).unwrap();
    let (ingress, dead_router) = (find(routers[0]), find(dead));
    let mut wires = Wires::new(&network);
    let keys = format!(
        "listen = '{}'\nto = {:?}",
        wires.hosts.at(ingress.index(), 5000),
        &routers[1..]
    );
    let start = |router| {
        wires.start(
            &network,
            &input,
            router,
            if router == ingress { &keys } else { "" },
        )
    };
    let daemons = Vec::from_iter(network.router_ixs().map(start));

    let (source, mut number) = (socket(wires.hosts.at(99, 0)), 0_u32);
    let mut send =
        |wires: &mut Wires, packets: u32, failure: &[bierguard::sim::Failure], is_dead: bool| {
            // The simulation tells only how many frames to wait for.
            let frames = crate::networks::simulate(&network, Default::default(), |simulation| {
                let flow = simulation.flow_to(
                    ingress,
                    routers[1..].iter().map(|name| find(name)),
                    &Default::default(),
                );
                let hops = simulation.trace(&flow, failure).hops;
                let is_sent = |hop: &&bierguard::sim::Hop| {
                    let mut path =
                        std::iter::successors(Some(*hop), |hop| Some(&hops[hop.parent?]));
                    !is_dead || path.all(|hop| hop.adjacency.from != dead_router)
                };
                hops.iter().filter(is_sent).count()
            });
            let expected = wires.capture.len() + frames * packets as usize;
            for _ in 0..packets {
                number += 1;
                source
                    .send_to(&number.to_be_bytes(), wires.hosts.at(ingress.index(), 5000))
                    .unwrap();
            }
            wait_for("the copies", || {
                wires.carry(|router| !is_dead || router != dead_router);
                wires.capture.len() >= expected
            });
        };
    send(&mut wires, 10, &[], false);
    send(&mut wires, 3, &[], true);
    for &(router, _) in wires
        .taps
        .keys()
        .filter(|&&(_, neighbor)| neighbor == dead_router)
    {
        daemons[router.index()]
            .ask(&format!("neighbor down {dead}"))
            .ok();
    }
    send(
        &mut wires,
        10,
        &[bierguard::sim::Failure::Router(dead_router)],
        true,
    );

    // A busy machine may stall the test for long.
    let mut options = beside(&network);
    (options.window, options.settle) = (Duration::from_secs(120), Duration::from_secs(120));
    options.all_links = true;
    let report = check(&[&wires.capture], &options);
    assert_passed(&report);
    assert!(
        report
            .repairs
            .iter()
            .any(|repair| repair.around == [dead] && repair.packets == 10),
        "{report:#?}"
    );
    assert!(has_note(&report, NoteKind::FailureLoss));
    assert!(
        report
            .receivers
            .iter()
            .all(|receiver| receiver.duplicates == Some(0))
    );
    report
        .receivers
        .into_iter()
        .map(|receiver| (receiver.router, receiver.received))
        .collect()
}

#[test]
fn the_daemons_traffic_passes_through_a_failure() {
    let received = through_a_failure("bier-frr", &["B1", "B3", "B4", "B7"], "B6");
    assert_eq!(
        received,
        [("B3".into(), 23), ("B4".into(), 20), ("B7".into(), 20)]
    );
}

#[test]
fn the_daemons_bier_te_traffic_passes_through_a_failure() {
    let received = through_a_failure("te-frr", &["A", "D"], "C");
    assert_eq!(received, [("D".into(), 20)]);
}

#[test]
fn a_daemon_passes_its_test_vectors() {
    let network = example("bier-frr");
    let suite = vectors::generate(&network, "B6");
    let find = |name: &str| find_router(&network, name).unwrap();
    let mut wires = Wires::new(&network);
    let daemon = wires.start(&network, &pcap(&suite.files[0].1), find("B6"), "");
    for scenario in &suite.index.scenarios {
        let set = |state| {
            scenario
                .down
                .as_ref()
                .map(|down| daemon.ask(&format!("neighbor {state} {down}")).ok())
        };
        set("down");
        let copies = scenario.vectors.iter().map(|vector| vector.copies.len());
        let expected = wires.capture.len() + copies.sum::<usize>();
        for vector in &scenario.vectors {
            wires.send(find(&scenario.from), find("B6"), &vector.packet);
        }
        wait_for("the copies", || {
            wires.carry(|_| false);
            wires.capture.len() >= expected
        });
        set("up");
        wait_for("the neighbours", || {
            daemon.status().neighbors.iter().all(|neighbor| neighbor.up)
        });
    }
    let report = vectors::judge(&suite, &wires.capture);
    assert_passed(&report);
    assert!(!report.repairs.is_empty());
}
