//! Traffic through whole networks of daemons, on loopback.

use std::collections::BTreeMap;
use std::net::UdpSocket;

use serde_json::json;

use super::harness::{Daemon, Loopback, PAIR, Pair, receive, socket, stream, wait_for};
use crate::common::{fixture, run};

/// One daemon for each router. The first sends.
struct Network {
    hosts: Loopback,
    daemons: BTreeMap<String, (Daemon, UdpSocket)>,
}

impl Network {
    fn start(topology: &str, target: &str) -> Self {
        Self::start_with(topology, topology.as_bytes(), target, |_| "")
    }

    /// The daemons read `input`, which has the routers and links of `topology`. `keys` gives the
    /// first lines of a router's configuration.
    fn start_with(topology: &str, input: &[u8], target: &str, keys: fn(&str) -> &str) -> Self {
        let hosts = Loopback::new();
        let routers = bierguard::input::topology::parse(topology).unwrap().routers;
        let daemons = routers.into_iter().enumerate().map(|(n, router)| {
            let config = hosts.config(topology, &router.name, (n == 0).then_some(target));
            let daemon = Daemon::start(input, &format!("{}\n{config}", keys(&router.name)));
            (router.name, (daemon, socket(hosts.at(n, 6000))))
        });
        Self {
            hosts,
            daemons: daemons.collect(),
        }
    }

    fn daemon(&self, name: &str) -> &Daemon {
        &self.daemons[name].0
    }

    /// A stream reaches these routers once, and no other.
    #[track_caller]
    fn reaches(&self, names: &[&str]) {
        let delivered = || {
            self.daemons
                .values()
                .map(|(daemon, _)| daemon.status().counters.delivered)
                .sum::<u64>()
        };
        let expected = delivered() + 100 * names.len() as u64;
        let receivers: Vec<_> = names.iter().map(|&name| &self.daemons[name].1).collect();
        stream(
            &socket(self.hosts.at(0, 0)),
            self.hosts.at(0, 5000),
            &receivers,
            5,
        );
        wait_for("the counters", || delivered() >= expected);
        assert_eq!(delivered(), expected);
    }

    /// Cuts a router off, and tells its neighbours by hand.
    fn fail(&self, name: &str) {
        for neighbor in self.daemon(name).status().neighbors {
            self.daemon(name)
                .ask(&format!("neighbor silence {}", neighbor.name))
                .ok();
            self.daemon(&neighbor.name)
                .ask(&format!("neighbor down {name}"))
                .ok();
        }
    }
}

fn topology(name: &str) -> String {
    std::fs::read_to_string(fixture(&format!("topologies/{name}.toml"))).unwrap()
}

#[test]
fn bier_is_repaired_with_mpls_and_without() {
    for encapsulation in ["mpls", "non-mpls"] {
        let topology = format!(
            "encapsulation = '{encapsulation}'\n{}",
            topology("bier-frr")
        );
        let network = Network::start(&topology, "to = 'all'");
        network.reaches(&["B2", "B3", "B4", "B5", "B6", "B7"]);
        assert_eq!(network.daemon("B1").status().counters.repaired, 0);
        network.fail("B6");
        network.reaches(&["B2", "B3", "B4", "B5", "B7"]);
        assert!(network.daemon("B1").status().counters.repaired >= 100);
    }
}

fn freertr_capture() -> Vec<u8> {
    std::fs::read(fixture("freertr/isis/capture.pcap")).unwrap()
}

#[test]
fn one_router_repairs_through_plain_ones_by_bier_in_bier() {
    let network = Network::start_with(
        &topology("bier-frr"),
        &freertr_capture(),
        "to = 'all'",
        |name| match name {
            "B1" => "",
            _ => "protection = { plain = true, repairing = ['B1'] }",
        },
    );
    network.reaches(&["B2", "B3", "B4", "B5", "B6", "B7"]);
    network.fail("B6");
    network.reaches(&["B2", "B3", "B4", "B5", "B7"]);
    for (name, (daemon, _)) in &network.daemons {
        let status = daemon.status();
        assert_eq!(status.counters.repaired > 0, name == "B1", "{name}");
        assert_eq!(status.counters.dropped["unknown-label"], 0, "{name}");
        assert_eq!(status.counters.dropped["bad-payload"], 0, "{name}");
        assert_eq!(
            status.tables.plain_routers,
            ["B2", "B3", "B4", "B5", "B6", "B7"]
        );
    }
    let shown = network.daemon("B1").ask("show backups").ok();
    assert!(shown.contains("in BIER to "), "{shown}");
    let capture = fixture("freertr/isis/capture.pcap");
    let bift = run(&["bift", &capture, "--router=B1", "--repairing=B1", "--json"]).json();
    assert_eq!(
        network.daemon("B1").ask("show tables --json").json(),
        json!([bift])
    );
}

#[test]
fn a_packet_that_no_known_label_can_steer_is_dropped_and_not_counted_as_repaired() {
    // From Z, the shortest paths to D lead back through A, and Z has neither labels nor a way to
    // a waypoint beyond it: Y has no BFR-id.
    let topology = "repairs = false\nbsl = 64
        router = [{ name = 'A', bfr-id = 1 }, { name = 'D', bfr-id = 2 }, { name = 'Z', bfr-id = 3 }, { name = 'Y' }]
        link = [{ between = ['A', 'D'] }, { between = ['A', 'Z'] }, { between = ['Z', 'Y'] }, { between = ['Y', 'D'], cost = 9 }]";
    let hosts = Loopback::new();
    let a = Daemon::start(topology, &hosts.config(topology, "A", Some("to = 'D'")));
    a.ask("neighbor down D").ok();
    socket(hosts.at(0, 0))
        .send_to(b"lost", hosts.at(0, 5000))
        .unwrap();
    a.wait_for_drops("neighbor-down", 1);
    let status = a.status();
    assert_eq!(status.counters.repaired, 0);
    assert!(status.neighbors.iter().all(|n| n.sent.packets == 0));
    let hop = &a.ask("show backups --json").json()[0]["entries"][0]["next_hops"][0];
    assert_eq!(
        (&hop["backup"], &hop["reason"]),
        (&json!(null), &json!("no-steering"))
    );
}

#[test]
fn a_daemon_counts_on_the_routers_that_its_input_or_configuration_names() {
    let topology = topology("bier-frr");
    let plain = |input: &[u8], keys: &str| {
        let config = Loopback::new().config(&topology, "B1", None);
        let daemon = Daemon::start(input, &format!("{keys}\n{config}"));
        let names = daemon.status().tables.plain_routers.join(", ");
        let line = format!("Plain routers, which repair nothing: {names}\n");
        assert_eq!(daemon.ask("show").ok().contains(&line), !names.is_empty());
        names
    };
    let others = "B2, B3, B4, B5, B6, B7";
    assert_eq!(plain(topology.as_bytes(), ""), "");
    assert_eq!(
        plain(topology.as_bytes(), "protection.repairing = 'none'"),
        others
    );
    assert_eq!(plain(topology.as_bytes(), "protection.plain = true"), "B1");
    assert_eq!(
        plain(format!("repairs = false\n{topology}").as_bytes(), ""),
        others
    );
    assert_eq!(plain(&freertr_capture(), ""), others);
    assert_eq!(
        plain(&freertr_capture(), "protection.repairing = 'all'"),
        ""
    );
    let named = "protection.repairing = ['B2', '10.0.0.3', 'B7']";
    assert_eq!(plain(&freertr_capture(), named), "B4, B5, B6");
}

#[test]
fn a_bier_te_egress_is_replaced_by_its_backup() {
    let network = Network::start(&topology("te-egress"), "to = 'D'");
    network.reaches(&["D"]);
    network.fail("D");
    network.reaches(&["H"]);
    let backups = network.daemon("C").ask("show backups --json").json();
    let [entry] = &backups[0]["entries"].as_array().unwrap()[..] else {
        panic!("{backups}");
    };
    assert_eq!(entry["backup_egress"], "H");
}

#[test]
fn an_ingress_outside_a_subset_tunnels_to_it_over_a_label_switch() {
    let topology = "mode = 'te'\nbsl = 64
        router = [{ name = 'I' }, { name = 'L', bier = false }, { name = 'S' }, { name = 'X', bfr-id = 1 }]
        link = [{ between = ['I', 'L'] }, { between = ['L', 'S'] }, { between = ['S', 'X'], bits = [10, 11] }]
        subset = [{ si = 0, ingress = [{ router = 'S' }] }]";
    for target in ["to = 'X'", "bits = [1, 10]"] {
        Network::start(topology, target).reaches(&["X"]);
    }
}

#[test]
fn show_agrees_with_the_offline_commands() {
    let (file, topology) = (fixture("topologies/bier-frr.toml"), topology("bier-frr"));
    let daemon = Daemon::start(
        &topology,
        &Loopback::new().config(&topology, "B1", Some("to = ['B3', 'B5']")),
    );
    assert_eq!(daemon.ask("show lsdb").ok(), run(&["lsdb", &file]).ok());
    let bift = run(&["bift", &file, "--router=B1", "--json"]).json();
    assert_eq!(daemon.ask("show tables --json").json(), json!([bift]));
    assert_eq!(
        daemon.ask("show groups --json").json()[0]["bits"],
        json!([[3, 5]])
    );

    assert!(
        daemon
            .ask("show backups")
            .ok()
            .contains("no backup is in use")
    );
    daemon.ask("neighbor down B6").ok();
    assert!(daemon.ask("show").ok().contains("down: manual"));
    let backups = daemon.ask("show backups --json").json();
    let entries = backups[0]["entries"].as_array().unwrap();
    let bfers: Vec<_> = entries.iter().map(|entry| &entry["bfer"]).collect();
    assert_eq!(bfers, ["B4", "B5", "B6", "B7"]);
    assert!(
        daemon
            .ask("neighbor down B9")
            .refused()
            .contains("only B2, B6")
    );
}

#[test]
fn only_a_neighbours_packets_are_accepted() {
    let hosts = Loopback::new();
    let a = Daemon::start(
        PAIR,
        &hosts.config(PAIR, "A", Some("to = 'B'\nentropy = 0")),
    );
    let in_place_of_b = socket(hosts.at(1, 6635));
    socket(hosts.at(0, 0))
        .send_to(b"hello", hosts.at(0, 5000))
        .unwrap();
    let packet = receive(&in_place_of_b);
    // RFC 8296: S and TTL 255, nibble 5, BSL 64, IPv4, BFIR 1, bit 2. Then IPv4 and UDP.
    assert_eq!(packet[2] & 1, 1);
    assert_eq!(
        hex::encode(&packet[3..21]),
        "ff5010000000040001000000000000000245"
    );
    assert_eq!(packet[36..40], [232, 1, 1, 1]);
    assert_eq!(&packet[48..], b"hello");
    drop((a, in_place_of_b));

    let config = hosts.config(PAIR, "B", None);
    let (b, receiver) = (Daemon::start(PAIR, &config), socket(hosts.at(1, 6000)));
    let send_from = |from, packet: &[u8]| socket(from).send_to(packet, hosts.at(1, 6635)).unwrap();
    send_from(hosts.at(9, 6635), &packet);
    b.wait_for_drops("stranger", 1);
    // The source port is entropy, unless one is configured.
    send_from(hosts.at(0, 0), &packet);
    assert_eq!(receive(&receiver), b"hello");
    let address = format!("address = '{}", hosts.host(0));
    b.configure(&config.replace(&address, &format!("{address}:6635")));
    b.ask("reload").ok();
    send_from(hosts.at(0, 0), &packet);
    b.wait_for_drops("stranger", 2);

    let mut to_unicast = packet.clone();
    to_unicast[36] = 10;
    send_from(hosts.at(0, 6635), &to_unicast);
    b.wait_for_drops("bad-payload", 1);
    assert_eq!(b.status().counters.delivered, 1);
}

#[test]
fn a_silenced_neighbour_is_cut_off_both_ways_and_stays_up() {
    let pair = Pair::new();
    for (daemon, other) in [(&pair.a, "B"), (&pair.b, "A")] {
        daemon.ask(&format!("neighbor silence {other}")).ok();
        daemon.ask("reload").ok();
        pair.send(b"lost");
        daemon.wait_for_drops("silenced", 1);
        assert!(daemon.status().neighbors[0].up);
        daemon.ask(&format!("neighbor unsilence {other}")).ok();
        pair.stream(1);
    }
}

#[test]
fn an_oversized_packet_is_counted_and_reported_and_never_cut() {
    let pair = Pair::new();
    // With its headers it no longer fits a datagram.
    pair.send(&[1; 65_480]);
    for datagram in [&[2; 60_000][..], &[]] {
        pair.send(datagram);
        assert_eq!(receive(&pair.receiver), datagram);
    }
    pair.a.wait_for_drops("oversized", 1);
    wait_for("the report", || {
        pair.a
            .log()
            .contains(r#"reason="oversized" packets=1 last_octets=65528"#)
    });

    pair.a.configure(
        &pair
            .config_of_a()
            .replace("kind = 'udp'", "kind = 'udp'\nmtu = 148"),
    );
    pair.a.ask("reload").ok();
    pair.send(&[3; 101]);
    pair.send(&[4; 100]);
    assert_eq!(receive(&pair.receiver), [4; 100]);
    pair.a.wait_for_drops("oversized", 2);
}
