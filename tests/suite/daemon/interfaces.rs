//! Interfaces that are missing, late, nested or known by another name.

use bierguard::bfd::State;
use bierguard::daemon::Cause;

use super::harness::{Daemon, PAIR, receive, socket, stream, wait_for};
use crate::common::{fixture, run};
use crate::netns::Netns;

fn pair() -> Option<[Netns; 2]> {
    Some([Netns::new()?, Netns::new()?])
}

/// Router A (0) sends the datagrams at port 5000 to B (1), which delivers them to port 6000.
fn start(netns: &Netns, n: usize, network: &str, links: &str) -> Daemon {
    let group = ["to = 'B', listen = 5000", "deliver = 6000"][n];
    let config = format!(
        "router = '{}'\ndetection = {{ hold-down-ms = 0, interval-ms = 200, multiplier = 50 }}
         group = [{{ address = '232.1.1.1', {group} }}]\n{links}",
        ["A", "B"][n]
    );
    Daemon::start_in(netns, network, &config)
}

fn flows(both: &[Netns; 2]) {
    let [sender, receiver] = both
        .each_ref()
        .map(|netns| netns.enter(|| socket("127.0.0.1:6000")));
    stream(&sender, ([127, 0, 0, 1], 5000).into(), &[&receiver], 2);
}

fn has_no_carrier(daemon: &Daemon) -> bool {
    daemon.status().neighbors[0]
        .causes
        .contains(&Cause::Carrier)
}

#[test]
fn a_port_whose_interface_or_address_comes_later_is_down_until_then() {
    let cases = [
        ("kind = 'ethernet'", "fe80::", false),
        ("kind = 'ipv6', source = 'fe80::#'", "fe80::", true),
        (
            "kind = 'udp', interface = 'e0', listen = '192.0.2.#'",
            "192.0.2.",
            false,
        ),
    ];
    for (port, addresses, exists) in cases {
        let Some(both) = pair() else { return };
        let make = || {
            both[0].ip(&format!(
                "link add e0 type veth peer name e0 netns {}",
                both[1].name
            ));
            for (netns, n) in both.iter().zip(1..) {
                // With no carrier, an address stays tentative.
                netns.sysctl("ipv6/conf/e0/accept_dad", "1");
                netns.sysctl("ipv6/neigh/e0/retrans_time_ms", "20");
                netns.sysctl("ipv6/conf/e0/router_solicitation_delay", "0");
                let len = if addresses.contains(':') { 64 } else { 24 };
                netns.ip(&format!("address add {addresses}{n}/{len} dev e0"));
            }
            both[0].ip("link set e0 up");
        };
        if exists {
            make();
        }
        let daemons = [0, 1].map(|n| {
            let links = format!(
                "port = [{{ name = 'e0', {} }}]
                 neighbor = [{{ router = '{}', port = 'e0', address = '{addresses}{}', bfd.local = '{addresses}{}' }}]",
                port.replace('#', &(n + 1).to_string()), ["B", "A"][n], 2 - n, n + 1
            );
            start(&both[n], n, PAIR, &links)
        });
        assert!(daemons.iter().all(has_no_carrier), "{port}");
        if !exists {
            make();
        }
        both[1].ip("link set e0 up");
        for daemon in &daemons {
            wait_for(port, || {
                let neighbor = daemon.status().neighbors.remove(0);
                let has_bfd = neighbor.bfd.is_some_and(|bfd| bfd.state == State::Up);
                neighbor.up && has_bfd
            });
        }
        flows(&both);
    }
}

#[test]
fn a_udp_port_is_down_while_the_host_lacks_its_address() {
    let Some(netns) = Netns::new() else { return };
    let config = |n| {
        format!(
            "router = 'A'\nport = [{{ name = 'u', kind = 'udp', listen = '192.0.2.{n}' }}]
         neighbor = [{{ router = 'B', port = 'u', address = '192.0.2.2' }}]"
        )
    };
    let daemon = Daemon::start_in(&netns, PAIR, &config(1));
    let is_up = || daemon.status().neighbors[0].up;
    assert!(!is_up() && daemon.ask("show").ok().contains("no address 192.0.2.1"));
    netns.ip("address add 192.0.2.1/32 dev lo");
    wait_for("the address", is_up);
    daemon.configure(&config(7));
    assert!(daemon.ask("reload").refused().contains("192.0.2.7"));
    netns.ip("address delete 192.0.2.1/32 dev lo");
    wait_for("its loss", || !is_up());
}

#[test]
fn a_frame_of_a_sub_interface_is_taken_once_and_an_altname_has_a_carrier() {
    let Some(both) = pair() else { return };
    both[0].link("e0", &both[1], "e0");
    both[0].ip("link set e0 address 02:00:00:00:00:0a");
    both[0].ip("link property add dev e0 altname uplink");
    both[1].ip("link add sub link e0 address 02:00:00:00:00:0b up type macvlan");
    // B has the same neighbour on an interface and on its sub-interface, as on two VLANs.
    let network = PAIR.replace("link = [", "link = [{ between = ['A', 'B'] }, ");
    let a = start(&both[0], 0, &network, "port = [{ name = 'uplink', kind = 'ethernet' }]
        neighbor = [{ router = 'B', link = 'link:A,B#2', port = 'uplink', mac = '02:00:00:00:00:0b' }]");
    let b = start(&both[1], 1, &network, "port = [{ name = 'e0', kind = 'ethernet' }, { name = 'sub', kind = 'ethernet' }]
        neighbor = [{ name = '1', router = 'A', link = 'link:A,B#1', port = 'e0', mac = '02:00:00:00:00:0a' },
                    { name = '2', router = 'A', link = 'link:A,B#2', port = 'sub', mac = '02:00:00:00:00:0a' }]");
    wait_for("the link", || a.status().neighbors[0].up);
    flows(&both);
    let received = Vec::from_iter(b.status().neighbors.iter().map(|n| n.received.packets));
    assert_eq!(received, [0, 40]);

    both[1].ip("link set e0 down");
    wait_for("the loss", || has_no_carrier(&a));
    both[1].ip("link set e0 up");
    wait_for("the return", || a.status().neighbors[0].up);
    assert_eq!(a.status().neighbors[0].flaps, 1);
}

#[test]
fn the_tun_device_has_the_mtu_that_every_repair_can_carry() {
    let Some(both) = pair() else { return };
    both[0].link("e0", &both[1], "e0");
    let path = fixture("topologies/bier-frr.toml");
    let config = "router = 'B1'\ntun.name = 'mcast0'\nport = [{ name = 'e0', kind = 'ethernet' }]";
    let daemon = Daemon::start_in(&both[0], std::fs::read(&path).unwrap(), config);
    let has_mtu = |mtu: u64| {
        both[0]
            .ip("link show mcast0")
            .contains(&format!(" mtu {mtu} "))
    };
    let safe = |link: u16| {
        let verified = run(&["verify", &path, &format!("--mtu={link}"), "--json"]).json();
        verified["max_payload"].as_u64().unwrap()
    };
    assert!(has_mtu(safe(1500)));
    both[0].ip("link set e0 mtu 1400");
    let smaller = safe(1400);
    wait_for("the new MTU", || has_mtu(smaller));
    // IPv6 needs more than is safe here.
    both[0].ip("link set e0 mtu 1280");
    wait_for("the warning", || {
        daemon.log().contains("mcast0 has an MTU of 1280, but")
    });
    assert!(has_mtu(1280));
}

#[test]
fn before_the_first_tables_no_order_brings_bfd_up() {
    let Some(both) = pair() else { return };
    both[0].link("igp1", &both[1], "igp0");
    let daemon = Daemon::start_in(&both[0], "", "router = 'A'
        port = [{ name = 'u', kind = 'udp', listen = '127.0.0.1' }]
        neighbor = [{ router = 'B', port = 'u', address = '127.0.0.2', bfd.local = '127.0.0.1' }]
        [igp]\nprotocol = 'isis'\ninterface = 'igp1'\nprefix = '10.0.0.1/32'\nsub-domain = [{ bsl = 64, bfr-id = 1 }]");
    for words in ["neighbor down B", "neighbor up B"] {
        daemon.ask(words).ok();
    }
    // Bound only now, so that the packet is one from after the orders.
    let peer = both[0].enter(|| socket("127.0.0.2:3784"));
    let packet = bierguard::bfd::Packet::decode(&receive(&peer)).unwrap();
    assert_eq!(packet.state, State::AdminDown);
    assert_eq!(
        daemon.status().neighbors[0].bfd.unwrap().state,
        State::AdminDown
    );
}
