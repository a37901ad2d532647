//! The class and the entropy with which packets enter the domain.

use std::collections::BTreeSet;
use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use bierguard::codecs::bier::{Header, Packet};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::SockRef;

use super::harness::{Daemon, Loopback, PAIR, socket};

/// A's daemon, and a socket in B's place.
struct Ingress {
    hosts: Loopback,
    is_mpls: bool,
    b: UdpSocket,
    _a: Daemon,
}

impl Ingress {
    fn start(encapsulation: &str, keys: &str) -> Self {
        let hosts = Loopback::new();
        let network = format!("encapsulation = '{encapsulation}'\n{PAIR}");
        let b = socket(hosts.at(1, 6635));
        SockRef::from(&b).set_recv_tos_v4(true).unwrap();
        let config = hosts.config(&network, "A", Some(&format!("to = 'B'\n{keys}")));
        Self {
            hosts,
            is_mpls: encapsulation == "mpls",
            b,
            _a: Daemon::start(network, &config),
        }
    }

    /// The BIER header that a datagram gets, the DSCP of its payload, and that of the tunnel.
    fn send(&self, port: u16, dscp: u8) -> (Header, u8, u8) {
        let sender = socket(self.hosts.at(0, port));
        SockRef::from(&sender)
            .set_tos_v4(u32::from(dscp) << 2)
            .unwrap();
        sender.send_to(b"marked", self.hosts.at(0, 5000)).unwrap();

        let (mut bytes, mut control) = ([0; 200], nix::cmsg_space!(i32));
        let mut buffers = [IoSliceMut::new(&mut bytes)];
        let message = recvmsg::<()>(
            self.b.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::empty(),
        );
        let Some(ControlMessageOwned::Ipv4Tos(tos)) = message.unwrap().cmsgs().unwrap().next()
        else {
            panic!("the kernel gave no TOS");
        };
        let packet = Packet::parse(&bytes[if self.is_mpls { 0 } else { 4 }..]).unwrap();
        let (ip, _) = etherparse::Ipv4Header::from_slice(packet.payload).unwrap();
        assert_eq!(ip.header_checksum, ip.calc_header_checksum());
        (packet.header, ip.dscp.value(), tos >> 2)
    }
}

#[test]
fn the_class_is_the_payloads_unless_the_group_sets_one() {
    // With the TC and DSCP of the BIER header, and the DSCP of the tunnel.
    for (encapsulation, keys, expected) in [
        ("mpls", "", (5, 0, 46)),
        ("non-mpls", "", (0, 46, 46)),
        ("mpls", "dscp = 26", (3, 0, 26)),
        ("mpls", "tc = 1", (1, 0, 46)),
        ("non-mpls", "dscp = 0", (0, 0, 0)),
    ] {
        let (header, inner, outer) = Ingress::start(encapsulation, keys).send(0, 46);
        assert_eq!(
            (header.bift_id.tc, header.dscp, outer),
            expected,
            "{encapsulation} {keys}"
        );
        assert_eq!(inner, 46);
    }
}

#[test]
fn each_flow_has_an_entropy_of_its_own_unless_the_group_sets_one() {
    for (keys, distinct) in [("", 20), ("entropy = 0", 1)] {
        let ingress = Ingress::start("mpls", keys);
        let entropies =
            |dscp| Vec::from_iter((7000..7020).map(|port| ingress.send(port, dscp).0.entropy));
        assert_eq!(entropies(0), entropies(10));
        assert_eq!(BTreeSet::from_iter(entropies(0)).len(), distinct);
    }
}
