//! Ordinary multicast sockets that join and leave: on TUN devices, and on LANs.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

use bierguard::daemon::{self, JoinedGroup, Request};
use nix::sys::signal::Signal;
use socket2::{Domain, SockRef, Socket, Type};

use super::harness::{Daemon, Loopback, PATIENCE, receive, socket, stream, wait_for};
use crate::common::fixture;
use crate::netns::Netns;

const PORT: u16 = 7000;
const GROUPS: [&str; 2] = ["239.1.1.1", "ff15::1"];
const JOINED: &str = "group = [{ address = '224.0.0.0/4', to = 'joined' }, { address = 'ff15::/16', to = 'joined' }]";

/// Routers in a namespace each. The interface towards router X is called `to-X`.
struct Routers {
    topology: &'static str,
    spaces: BTreeMap<String, Netns>,
    links: BTreeMap<String, String>,
}

impl Routers {
    fn new(topology: &'static str) -> Option<Self> {
        let network = bierguard::input::topology::parse(topology).unwrap();
        let (mut spaces, mut links) = (BTreeMap::new(), BTreeMap::<_, String>::new());
        for router in &network.routers {
            spaces.insert(router.name.clone(), Netns::new()?);
        }
        for (n, link) in network.links.iter().enumerate() {
            let [a, b] = [0, 1].map(|end| network.name(link.routers[end]));
            let mac = |end| format!("02:00:00:00:0{n}:0{end}");
            spaces[a].ip(&format!(
                "link add to-{b} address {} up type veth peer name to-{a} address {} netns {}",
                mac(0),
                mac(1),
                spaces[b].name
            ));
            spaces[b].ip(&format!("link set to-{a} up"));
            for (near, far, end) in [(a, b, 1), (b, a, 0)] {
                *links.entry(near.to_owned()).or_default() += &format!(
                    "[[port]]\nname = 'to-{far}'\nkind = 'ethernet'
                     [[neighbor]]\nrouter = '{far}'\nport = 'to-{far}'\nmac = '{}'\n",
                    mac(end)
                );
            }
        }
        Some(Self {
            topology,
            spaces,
            links,
        })
    }

    fn start(&self, name: &str, keys: &str) -> Daemon {
        let config = format!(
            "router = '{name}'\ndetection.hold-down-ms = 0\n{keys}\n{}",
            self.links[name]
        );
        let daemon = Daemon::start_in(&self.spaces[name], self.topology, &config);
        wait_for("the links", || {
            daemon.status().neighbors.iter().all(|n| n.up)
        });
        daemon
    }
}

/// A host's interface, with address `n` of network `net`.
struct Host<'a> {
    netns: &'a Netns,
    interface: &'a str,
    address: Ipv4Addr,
}

impl<'a> Host<'a> {
    fn new(netns: &'a Netns, interface: &'a str, net: u8, n: u8) -> Self {
        let address = Ipv4Addr::new(198, 18, net, n);
        netns.ip(&format!("address add {address}/24 dev {interface}"));
        netns.ip(&format!(
            "address add 2001:db8:{net}::{n}/64 dev {interface} nodad"
        ));
        netns.ip(&format!("link set {interface} up"));
        Self {
            netns,
            interface,
            address,
        }
    }

    fn socket(&self, at: SocketAddr) -> UdpSocket {
        let socket = self
            .netns
            .enter(|| Socket::new(Domain::for_address(at), Type::DGRAM, None).unwrap());
        socket.set_reuse_address(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.bind(&at.into()).unwrap();
        socket.into()
    }

    fn join(&self, group: &str) -> UdpSocket {
        let socket = self.socket(to(group));
        match to(group).ip() {
            IpAddr::V4(group) => socket.join_multicast_v4(&group, &self.address),
            IpAddr::V6(group) => socket.join_multicast_v6(&group, self.netns.index(self.interface)),
        }
        .unwrap();
        socket
    }

    fn sender(&self, group: &str) -> UdpSocket {
        let socket = self.socket(to(if to(group).is_ipv4() {
            "0.0.0.0"
        } else {
            "2001:db8:1::9"
        }));
        let options = SockRef::from(&socket);
        if to(group).is_ipv4() {
            options.set_multicast_if_v4(&self.address).unwrap();
            options.set_multicast_ttl_v4(8).unwrap();
        } else {
            options
                .set_multicast_if_v6(self.netns.index(self.interface))
                .unwrap();
            options.set_multicast_hops_v6(8).unwrap();
        }
        socket
    }
}

fn to(group: &str) -> SocketAddr {
    SocketAddr::new(group.parse().unwrap(), PORT)
}

fn joined(daemon: &Daemon) -> Vec<JoinedGroup> {
    daemon::ask(&daemon.file("sock"), &Request::Joins).unwrap()
}

/// Waits until an ingress has just these routers for a group.
#[track_caller]
fn wait_for_routers(ingress: &Daemon, group: &str, routers: &[&str]) {
    wait_for(&format!("{group} at {routers:?}"), || {
        let groups = joined(ingress).into_iter();
        let found = groups.filter(|one| one.group == to(group).ip());
        let found = Vec::from_iter(found.flat_map(|one| one.routers).map(|one| one.at));
        found == routers
    });
}

/// Waits until the group's packets arrive. From then on each must arrive exactly once.
#[track_caller]
fn flows(sender: &UdpSocket, to: SocketAddr, receiver: &UdpSocket) {
    receiver.set_nonblocking(true).unwrap();
    wait_for(&format!("a packet to {to}"), || {
        sender.send_to(b"first", to).unwrap();
        receiver.peek(&mut [0]).is_ok()
    });
    receiver.set_nonblocking(false).unwrap();
    sender.send_to(b"last", to).unwrap();
    while receive(receiver) != b"last" {}
    stream(sender, to, &[receiver], 2);
}

#[test]
fn applications_on_tun_devices_join_survive_a_failure_and_leave() {
    let Some(routers) = Routers::new(
        "bsl = 64
        router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }, { name = 'C', bfr-id = 3 }]
        link = [{ between = ['A', 'B'] }, { between = ['A', 'C'] }, { between = ['B', 'C'] }]",
    ) else {
        return;
    };
    // Made here, so that the applications' memberships outlast a daemon.
    let [at_a, at_b, at_c] = [("A", 9), ("B", 2), ("C", 3)].map(|(name, n)| {
        routers.spaces[name].ip("tuntap add dev mcast0 mode tun");
        Host::new(&routers.spaces[name], "mcast0", 1, n)
    });
    let mut a = routers.start("A", &format!("tun.name = 'mcast0'\n{JOINED}"));
    let [mut b, c] = ["B", "C"].map(|name| routers.start(name, "tun.name = 'mcast0'"));
    let senders = GROUPS.map(|group| at_a.sender(group));
    wait_for("a packet that nobody wants", || {
        senders[0].send_to(b"", to(GROUPS[0])).unwrap();
        a.status().groups[0].unwanted > 0
    });
    assert_eq!(a.status().counters.originated, 0);

    let receivers = GROUPS.map(|group| at_b.join(group));
    let both_flow = || (0..2).for_each(|n| flows(&senders[n], to(GROUPS[n]), &receivers[n]));
    both_flow();
    b = b.restart();
    a = a.restart();
    both_flow();
    routers.spaces["B"].ip("link set to-A down");
    both_flow();
    assert!(a.status().counters.repaired >= 80);
    assert_eq!(c.status().counters.delivered, 0);
    assert!(joined(&b).iter().all(|group| group.delivered.packets >= 80));
    let shown = b.ask("show joins").ok();
    assert!(
        shown.contains("ff15::1") && shown.contains("mcast0"),
        "{shown}"
    );

    // B wants the group from A, and C from a source that does not send.
    let group = Ipv4Addr::new(232, 1, 1, 1);
    let specific =
        [(&at_b, at_a.address), (&at_c, Ipv4Addr::new(192, 0, 2, 1))].map(|(host, source)| {
            let socket = host.socket(to("232.1.1.1"));
            SockRef::from(&socket)
                .join_ssm_v4(&source, &group, &host.address)
                .unwrap();
            socket
        });
    wait_for_routers(&a, "232.1.1.1", &["B", "C"]);
    flows(&senders[0], to("232.1.1.1"), &specific[0]);
    assert_eq!(c.status().counters.delivered, 0);

    drop((receivers, specific));
    wait_for("the leaves", || joined(&a).is_empty());
    let unwanted = || a.status().groups[1].unwanted;
    let before = unwanted();
    wait_for("the stream to end at the ingress", || {
        senders[1].send_to(b"", to(GROUPS[1])).unwrap();
        unwanted() > before
    });
}

#[test]
fn hosts_on_lans_join_and_leave_and_a_backup_egress_serves_them_after_a_failure() {
    let Some(routers) = Routers::new(
        "bsl = 64
        router = [{ name = 'A', bfr-id = 1 }, { name = 'D', bfr-id = 2, backup-egress = 'H' }, { name = 'H', bfr-id = 3 }]
        link = [{ between = ['A', 'D'] }, { between = ['A', 'H'] }]",
    ) else {
        return;
    };
    // The source is on A's LAN. D and H share the other, whose bridge is also the listening host.
    let (Some(source), Some(switch)) = (Netns::new(), Netns::new()) else {
        return;
    };
    routers.spaces["A"].link("lan", &source, "eth0");
    switch.ip("link add br0 type bridge mcast_snooping 0");
    for name in ["D", "H"] {
        routers.spaces[name].link("lan", &switch, name);
        switch.ip(&format!("link set {name} master br0"));
    }
    let (source, listener) = (
        Host::new(&source, "eth0", 1, 9),
        Host::new(&switch, "br0", 2, 9),
    );
    switch.sysctl("ipv4/conf/br0/force_igmp_version", "2");
    let [a, d, h] = [("A", 1, 1), ("D", 2, 1), ("H", 2, 2)].map(|(name, net, n)| {
        let netns = &routers.spaces[name];
        netns.ip("-6 address flush dev lan");
        netns.ip(&format!("address add fe80::{n}/64 dev lan nodad"));
        Host::new(netns, "lan", net, n);
        routers.start(
            name,
            &format!("joins = {{ lans = ['lan'], query-interval-s = 1 }}\n{JOINED}"),
        )
    });
    let forwards = |daemon: &Daemon| {
        Vec::from_iter(
            daemon
                .status()
                .joins
                .queriers
                .iter()
                .map(|one| one.forwards),
        )
    };
    wait_for("the election", || {
        forwards(&d) == [true; 2] && forwards(&h) == [false; 2]
    });

    let senders = GROUPS.map(|group| source.sender(group));
    let receivers = GROUPS.map(|group| listener.join(group));
    let both_flow = || (0..2).for_each(|n| flows(&senders[n], to(GROUPS[n]), &receivers[n]));
    both_flow();
    assert_eq!(h.status().counters.delivered, 0);
    GROUPS
        .iter()
        .for_each(|group| wait_for_routers(&a, group, &["D"]));

    // What stays on its link by its TTL, or is not from that link, does not enter the domain.
    senders[0].set_multicast_ttl_v4(1).unwrap();
    senders[0].send_to(b"near", to(GROUPS[0])).unwrap();
    senders[0].set_multicast_ttl_v4(8).unwrap();
    a.wait_for_drops("ttl-expired", 1);
    source.netns.ip("address add 203.0.113.1/32 dev eth0");
    let foreign = source.socket(([203, 0, 113, 1], 0).into());
    SockRef::from(&foreign)
        .set_multicast_if_v4(&source.address)
        .unwrap();
    foreign.send_to(b"far", to(GROUPS[0])).unwrap();
    a.wait_for_drops("off-link", 1);

    // D is still the querier, so H forwards only because it stands in.
    a.ask("neighbor down D").ok();
    both_flow();
    assert!(h.status().counters.delivered >= 80 && forwards(&h) == [false; 2]);

    d.signal(Signal::SIGKILL);
    GROUPS
        .iter()
        .for_each(|group| wait_for_routers(&a, group, &["D", "H"]));
    both_flow();
    drop(receivers);
    GROUPS
        .iter()
        .for_each(|group| wait_for_routers(&a, group, &["D"]));
}

#[test]
fn a_bier_te_tree_follows_the_joins_and_reaches_the_backup_egress() {
    let topology = std::fs::read_to_string(fixture("topologies/te-egress.toml")).unwrap();
    let hosts = Loopback::new();
    // A group with `deliver` has a listener. H takes what it gets, but asks for nothing.
    let config = |name: &str, address: &str| match name {
        "A" => hosts.config(&topology, name, Some("to = 'joined'")),
        _ => hosts
            .config(&topology, name, None)
            .replace("232.1.1.1", address),
    };
    let daemons = ["A", "B", "C", "D", "E", "F", "G", "H"].map(|name| {
        let address = if name == "D" {
            "232.1.1.1"
        } else {
            "232.0.0.0/8"
        };
        Daemon::start(&topology, &config(name, address))
    });
    let [a, _, c, d, e, f, g, h] = &daemons;
    let (sender, to) = (socket(hosts.at(0, 0)), hosts.at(0, 5000));
    let [at_d, at_e, at_h] = [3, 4, 7].map(|n| socket(hosts.at(n, 6000)));
    let delivered = |daemon: &Daemon| daemon.status().counters.delivered;
    flows(&sender, to, &at_d);
    assert_eq!([e, f, h].map(delivered), [0; 3]);

    for plr in [c, g] {
        plr.ask("neighbor down D").ok();
    }
    flows(&sender, to, &at_h);
    for plr in [c, g] {
        plr.ask("neighbor up D").ok();
    }

    for (daemon, name, address) in [(d, "D", "232.0.0.0/8"), (e, "E", "232.1.1.1")] {
        daemon.configure(&config(name, address));
        daemon.ask("reload").ok();
    }
    wait_for_routers(a, "232.1.1.1", &["E"]);
    flows(&sender, to, &at_e);
    let before = [d, f, h].map(delivered);
    a.ask("reload").ok();
    stream(&sender, to, &[&at_e], 2);
    assert_eq!([d, f, h].map(delivered), before);
}

#[test]
fn the_groups_of_an_egress_that_leaves_the_network_go_to_its_backup() {
    let (d, link) = (
        "{ name = 'D', bfr-id = 2, prefix = '10.0.0.2/32', backup-egress = 'H' }",
        "{ between = ['A', 'D'] }",
    );
    let network = |d: &str, link: &str| {
        format!(
        "router = [{{ name = 'A', bfr-id = 1, prefix = '10.0.0.1/32' }}, {{ name = 'H', bfr-id = 3, prefix = '10.0.0.3/32' }}, {d}]
         link = [{{ between = ['A', 'H'] }}, {link}]"
    )
    };
    let (whole, rest, hosts) = (network(d, link), network("", ""), Loopback::new());
    let a = Daemon::start(&whole, &hosts.config(&whole, "A", Some("to = 'joined'")));
    let d = Daemon::start(&whole, &hosts.config(&whole, "D", None));
    let _h = Daemon::start(
        &rest,
        &hosts
            .config(&rest, "H", None)
            .replace("232.1.1.1", "232.0.0.0/8"),
    );
    wait_for_routers(&a, "232.1.1.1", &["D"]);
    drop(d);
    std::fs::write(a.file("input"), &rest).unwrap();
    a.configure(&hosts.config(&rest, "A", Some("to = 'joined'")));
    a.ask("reload").ok();
    flows(
        &socket(hosts.at(0, 0)),
        hosts.at(0, 5000),
        &socket(hosts.at(1, 6000)),
    );
}
