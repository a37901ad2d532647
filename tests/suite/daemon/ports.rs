//! Ethernet, IPv6 and TUN, in network namespaces.

use std::io::Read;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::libc;
use nix::sys::socket::{LinkAddr, MsgFlags, sendto};
use socket2::{Domain, SockRef, Socket, Type};

use super::harness::{BINARY, Daemon, PAIR, PATIENCE, receive, socket, stream, wait_for};
use crate::common::{fixture, frames, tool};
use crate::netns::Netns;

const MPLS: u16 = 0x8847;

/// Whole frames of one EtherType, on the only interface of a namespace.
struct Tap {
    socket: Socket,
    interface: LinkAddr,
}

impl Tap {
    fn new(netns: &Netns, ether_type: u16) -> Self {
        netns.enter(|| {
            let socket = Socket::new(
                Domain::PACKET,
                Type::RAW,
                Some(i32::from(ether_type.to_be()).into()),
            )
            .unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            let interfaces = nix::ifaddrs::getifaddrs()
                .unwrap()
                .filter_map(|one| one.address);
            let mut links = interfaces.filter_map(|address| address.as_link_addr().copied());
            let interface = links
                .find(|link| link.hatype() == libc::ARPHRD_ETHER)
                .unwrap();
            Self { socket, interface }
        })
    }

    fn send(&self, frame: &[u8]) {
        sendto(
            self.socket.as_raw_fd(),
            frame,
            &self.interface,
            MsgFlags::empty(),
        )
        .unwrap();
    }

    fn receive(&self) -> Vec<u8> {
        let mut frame = vec![0; 2048];
        let len = (&self.socket).read(&mut frame).expect("no frame came");
        frame[..len].to_vec()
    }
}

fn recorded(name: &str) -> Vec<Vec<u8>> {
    let file = std::fs::read(fixture(&format!("freertr/isis/dataplane/B6-{name}.pcap"))).unwrap();
    frames(&file)
        .iter()
        .map(|frame| frame.data.to_vec())
        .collect()
}

/// A daemon in the place of freeRtr's B6, with a tap where each of B1, B5 and B7 was.
struct B6 {
    daemon: Daemon,
    taps: Vec<Tap>,
    _namespaces: Vec<Netns>,
}

impl B6 {
    fn start() -> Option<Self> {
        let (mut namespaces, mut taps) = (vec![Netns::new()?], Vec::new());
        let mut config = "router = 'B6'\n".to_owned();
        for (router, link) in [(1, 3), (5, 4), (7, 5)] {
            let far = Netns::new()?;
            namespaces[0].link(&format!("e{link}"), &far, "far");
            namespaces[0].ip(&format!("link set e{link} address 02:00:00:00:06:0{link}"));
            config += &format!(
                "[[port]]\nname = 'e{link}'\nkind = 'ethernet'
                 [[neighbor]]\nrouter = 'B{router}'\nport = 'e{link}'\nmac = '02:00:00:00:0{router}:0{link}'\n"
            );
            taps.push(Tap::new(&far, MPLS));
            namespaces.push(far);
        }
        let capture = std::fs::read(fixture("freertr/isis/capture.pcap")).unwrap();
        let daemon = Daemon::start_in(&namespaces[0], capture, &config);
        Some(Self {
            daemon,
            taps,
            _namespaces: namespaces,
        })
    }

    /// The frames that B6 got make the frames that it sent, and no others.
    fn replay(&self) {
        let totals = || {
            let neighbors = self.daemon.status().neighbors;
            neighbors.iter().fold((0, 0), |sum, n| {
                (sum.0 + n.received.packets, sum.1 + n.sent.packets)
            })
        };
        let before = totals();
        for frame in recorded("in") {
            self.taps[usize::from(frame[10] == 5)].send(&frame);
        }
        for (tap, name) in self.taps.iter().zip(["B1", "B5", "B7"]) {
            let mut expected = recorded(&format!("out-to-{name}"));
            let mut got: Vec<_> = expected.iter().map(|_| tap.receive()).collect();
            // Two ports are read in no fixed order.
            expected.sort();
            got.sort();
            assert_eq!(got, expected, "to {name}");
        }
        wait_for("the counters", || {
            totals() == (before.0 + 14, before.1 + 24)
        });
    }
}

#[test]
fn freertrs_packets_give_freertrs_copies() {
    let Some(b6) = B6::start() else { return };
    b6.replay();
}

#[test]
fn malformed_packets_are_counted_and_harm_nothing() {
    let Some(b6) = B6::start() else { return };
    let good = &recorded("in")[0];
    let with = |at: usize, value: u8| {
        let mut frame = good.clone();
        frame[at] = value;
        frame
    };
    let cases = [
        (with(11, 0x99), "stranger"),
        (with(14, 0x77), "unknown-label"),
        (with(17, 0), "ttl-expired"),
        (with(18, 0x40), "not-bier"),
        (with(18, 0x51), "unknown-version"),
        (with(19, 0x10), "wrong-bsl"),
        (
            [&good[..12], &[0xAB, 0x37], &good[14..]].concat(),
            "unknown-bift-id",
        ),
    ];
    for (frame, reason) in cases {
        b6.taps[0].send(&frame);
        b6.daemon.wait_for_drops(reason, 1);
    }
    // The header and the BitString end at 58.
    (15..58).for_each(|len| b6.taps[0].send(&good[..len]));
    b6.daemon.wait_for_drops("malformed", 43);
    b6.replay();
}

/// A and B in a namespace each, with `e0` between them.
fn linked() -> Option<[Netns; 2]> {
    let both = [Netns::new()?, Netns::new()?];
    join(&both);
    Some(both)
}

fn join(both: &[Netns; 2]) {
    both[0].link("e0", &both[1], "e0");
    for (netns, n) in both.iter().zip(1..) {
        netns.ip(&format!("address add 192.0.2.{n}/24 dev e0"));
        netns.ip(&format!("address add fe80::{n}/64 dev e0 nodad"));
    }
}

/// `addresses` lacks its last digit. Returns once each can send to the other.
fn daemons(
    both: &[Netns; 2],
    encapsulation: &str,
    port: &str,
    addresses: &str,
    rest: [&str; 2],
) -> [Daemon; 2] {
    let daemons = [(0, "A", "B"), (1, "B", "A")].map(|(n, own, other)| {
        let config = format!(
            "router = '{own}'\nport = [{{ name = 'e0', {} }}]\ndetection.hold-down-ms = 0
             neighbor = [{{ router = '{other}', port = 'e0', address = '{addresses}{}' }}]\n{}",
            port.replace('#', &(n + 1).to_string()),
            2 - n,
            rest[n],
        );
        Daemon::start_in(
            &both[n],
            format!("encapsulation = '{encapsulation}'\n{PAIR}"),
            &config,
        )
    });
    wait_for("the neighbours", || {
        daemons.iter().all(|daemon| daemon.status().neighbors[0].up)
    });
    daemons
}

const UDP_IN_AND_OUT: [&str; 2] = [
    "group = [{ address = '232.1.1.1', to = 'B', listen = 5000, entropy = 0x12345 }]",
    "group = [{ address = '232.1.1.1', deliver = 6000 }]",
];

fn udp_ends(both: &[Netns; 2]) -> (UdpSocket, SocketAddr, UdpSocket) {
    let [sender, receiver] = both
        .each_ref()
        .map(|netns| netns.enter(|| socket("127.0.0.1:6000")));
    (sender, (Ipv4Addr::LOCALHOST, 5000).into(), receiver)
}

#[test]
fn every_port_carries_both_framings_and_refuses_to_fragment() {
    let Some(both) = linked() else { return };
    let (ethernet, ipv6) = ("kind = 'ethernet'", "kind = 'ipv6', source = 'fe80::#'");
    let (udp, udp6) = (
        "kind = 'udp', listen = '192.0.2.#'",
        "kind = 'udp', listen = '::', interface = 'e0'",
    );
    // With the EtherType, and the octets expected from an offset on.
    let cases: [(_, _, _, u16, usize, &[u8]); 6] = [
        (
            "mpls",
            ethernet,
            "192.0.2.",
            MPLS,
            18,
            &[0x50, 0x11, 0x23, 0x45],
        ),
        (
            "non-mpls",
            ethernet,
            "fe80::",
            0xAB37,
            18,
            &[0x00, 0x11, 0x23, 0x45],
        ),
        // Next Header and hop limit.
        ("non-mpls", ipv6, "fe80::", 0x86DD, 20, &[253, 1]),
        ("mpls", ipv6, "fe80::", 0x86DD, 20, &[137, 1]),
        // The UDP ports.
        ("mpls", udp, "192.0.2.", 0x0800, 36, &[0x19, 0xEB]),
        ("non-mpls", udp6, "fe80::", 0x86DD, 56, &[0x19, 0xEB]),
    ];
    // With no other link-local address, a wildcard socket sends from the one that is expected.
    for (netns, n) in both.iter().zip(1..) {
        netns.ip("-6 address flush dev e0");
        netns.ip(&format!("address add fe80::{n}/64 dev e0 nodad"));
    }
    let (sender, to, receiver) = udp_ends(&both);
    for (encapsulation, port, addresses, ether_type, at, expected) in cases {
        let [a, _b] = daemons(&both, encapsulation, port, addresses, UDP_IN_AND_OUT);
        let tap = Tap::new(&both[1], ether_type);
        sender.send_to(b"marker", to).unwrap();
        assert_eq!(receive(&receiver), b"marker");
        let frame = std::iter::repeat_with(|| tap.receive())
            .find(|frame| frame.ends_with(b"marker"))
            .unwrap();
        assert_eq!(
            &frame[at..][..expected.len()],
            expected,
            "{encapsulation} {port}"
        );

        (0..3).for_each(|_| _ = sender.send_to(&[0; 1460], to).unwrap());
        stream(&sender, to, &[&receiver], 3);
        a.wait_for_drops("oversized", 3);
    }
}

#[test]
fn a_port_follows_an_interface_that_is_made_anew() {
    let Some(both) = linked() else { return };
    let daemons = daemons(
        &both,
        "mpls",
        "kind = 'ethernet'",
        "192.0.2.",
        UDP_IN_AND_OUT,
    );
    both[0].ip("link delete e0");
    join(&both);
    for (daemon, far) in daemons.iter().zip(both.iter().rev()) {
        let link = far.ip("link show e0");
        wait_for("the new MAC address", || {
            let neighbor = daemon.status().neighbors.remove(0);
            neighbor.up && neighbor.mac.is_some_and(|mac| link.contains(&mac))
        });
    }
    let (sender, to, receiver) = udp_ends(&both);
    stream(&sender, to, &[&receiver], 1);
}

#[test]
fn ordinary_multicast_sockets_work_through_tun() {
    let Some(both) = linked() else { return };
    let sending = "tun.name = 'bier0'
        group = [{ address = '239.1.0.0/16', to = 'B' }, { address = 'ff15::/16', to = 'all' },
                 { address = 'ff15::9', to = 'B', listen = 5000 }]";
    let [a, b] = daemons(
        &both,
        "mpls",
        "kind = 'ethernet'",
        "192.0.2.",
        [sending, "tun.name = 'bier0'"],
    );
    both[0].ip("address add 198.51.100.1/32 dev bier0");
    both[0].ip("address add 2001:db8::1/128 dev bier0 nodad");
    both[0].ip("route add 239.0.0.0/8 dev bier0");
    both[1].ip("address add 198.51.100.2/32 dev bier0");

    let (v4, v6) = (
        Ipv4Addr::new(239, 1, 2, 3),
        "ff15::9".parse::<Ipv6Addr>().unwrap(),
    );
    let [sender, receiver] = both
        .each_ref()
        .map(|netns| netns.enter(|| socket("0.0.0.0:7000")));
    receiver
        .join_multicast_v4(&v4, &Ipv4Addr::new(198, 51, 100, 2))
        .unwrap();
    stream(&sender, (v4, 7000).into(), &[&receiver], 3);
    // The sender's kernel fragments this, and the receiver's puts it together.
    sender.send_to(&[7; 5000], (v4, 7000)).unwrap();
    assert_eq!(receive(&receiver), [7; 5000]);
    sender.send_to(b"nobody's", "239.2.0.1:7000").unwrap();
    a.wait_for_drops("no-group", 1);

    let (sender6, receiver6) = (
        both[0].enter(|| socket("[::]:0")),
        both[1].enter(|| socket("[::]:5000")),
    );
    SockRef::from(&sender6)
        .set_multicast_if_v6(both[0].index("bier0"))
        .unwrap();
    receiver6
        .join_multicast_v6(&v6, both[1].index("bier0"))
        .unwrap();
    b.ask("reload").ok();
    stream(&sender6, (v6, 5000).into(), &[&receiver6], 3);
    // What came in as UDP is a packet that a kernel accepts.
    stream(
        &sender,
        (Ipv4Addr::LOCALHOST, 5000).into(),
        &[&receiver6],
        1,
    );

    let first = both[1].index("bier0");
    both[1].ip("link delete bier0");
    wait_for("a new device", || both[1].ip("link show").contains("bier0"));
    assert_ne!(both[1].index("bier0"), first);
    // A killed daemon leaves no device in the way of the next.
    b.restart();
}

#[test]
fn a_missing_capability_is_named() {
    let (Some(netns), Some(_)) = (Netns::new(), tool("setpriv")) else {
        return;
    };
    let cases = [
        ("port = [{ name = 'lo', kind = 'ethernet' }]", "CAP_NET_RAW"),
        ("port = [{ name = 'lo', kind = 'ipv6' }]", "CAP_NET_RAW"),
        ("tun.name = 'bier0'", "CAP_NET_ADMIN"),
        ("metrics.listen = 80", "CAP_NET_BIND_SERVICE"),
    ];
    for (config, capability) in cases {
        let mut powerless = netns.command("setpriv");
        powerless.args(["--bounding-set=-all", "--inh-caps=-all", BINARY]);
        let mut daemon = Daemon::spawn(powerless, PAIR, &format!("router = 'A'\n{config}"));
        assert_eq!(daemon.exit_code(), Some(2));
        assert!(daemon.log().contains(capability), "{}", daemon.log());
    }
}
