//! Opening sockets and the TUN device, and keeping them across reloads so that no packet is lost.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;

use bierguard_codecs::isis::MacAddress;
use nix::libc;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, Protocol, Socket, Type};

use super::error::{Attempt, Error};
use super::{bpf, sys, udp_tunnels};

/// What each socket may queue, in octets: some 20 ms of traffic at full speed.
const BUFFER: i32 = 4 << 20;

/// Identifies a socket or device. Two data planes share the descriptor of an equal one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Spec {
    Udp(SocketAddr),
    /// For sending to applications.
    UdpOut {
        ipv6: bool,
    },
    Ethernet {
        interface: u32,
        ether_type: u16,
    },
    Ipv6 {
        interface: u32,
        source: Option<Ipv6Addr>,
        next_header: u8,
    },
    /// For the multicast frames of hosts.
    Lan {
        interface: u32,
        ether_type: u16,
    },
    /// MPLS-in-UDP for this address, as frames.
    Tunnel {
        interface: u32,
        local: IpAddr,
    },
    /// Holds the UDP port of those tunnels.
    TunnelSink(IpAddr),
    Tun(String),
}

/// The descriptors of one data plane.
#[derive(Debug, Default)]
pub struct Sockets(HashMap<Spec, Arc<OwnedFd>>);

impl Sockets {
    /// `owner` names what it is for, in messages.
    pub fn open(&mut self, before: &Self, spec: Spec, owner: &str) -> Result<Arc<OwnedFd>, Error> {
        let usable = !matches!(&spec, Spec::Tun(name) if if_nametoindex(name.as_str()).is_err());
        let fd = match self.0.get(&spec).or(before.0.get(&spec).filter(|_| usable)) {
            Some(fd) => Arc::clone(fd),
            None => Arc::new(open(&spec, owner)?),
        };
        self.0.insert(spec, Arc::clone(&fd));
        Ok(fd)
    }

    pub fn open_tun(&mut self, before: &Self, name: &str, mtu: u16) -> Result<Arc<OwnedFd>, Error> {
        let fd = self.open(before, Spec::Tun(name.to_owned()), name)?;
        Socket::new(Domain::IPV4, Type::DGRAM, None)
            .and_then(|any| sys::bring_up(any, name, mtu))
            .needing("CAP_NET_ADMIN", format_args!("bring {name} up"))?;
        Ok(fd)
    }
}

fn open(spec: &Spec, owner: &str) -> Result<OwnedFd, Error> {
    let socket = match *spec {
        Spec::Udp(address) => udp(address).needing(
            "CAP_NET_BIND_SERVICE",
            format_args!("listen on {address} for {owner}"),
        ),
        Spec::UdpOut { ipv6 } => new(
            if ipv6 { Domain::IPV6 } else { Domain::IPV4 },
            Type::DGRAM,
            None,
        )
        .to(format_args!("open a socket for {owner}")),
        Spec::Ethernet {
            interface,
            ether_type,
        } => ethernet(interface, ether_type).needing("CAP_NET_RAW", format_args!("open {owner}")),
        Spec::Ipv6 {
            interface,
            source,
            next_header,
        } => ipv6(interface, source, next_header)
            .needing("CAP_NET_RAW", format_args!("open {owner}")),
        Spec::Lan {
            interface,
            ether_type,
        } => lan(interface, ether_type).needing("CAP_NET_RAW", format_args!("open {owner}")),
        Spec::Tunnel { interface, local } => {
            udp_tunnels::open(interface, local).needing("CAP_NET_RAW", format_args!("open {owner}"))
        }
        Spec::TunnelSink(local) => {
            udp_tunnels::open_sink(local).to(format_args!("listen on {local}"))
        }
        Spec::Tun(ref name) => return tun(name),
    };
    Ok(socket?.into())
}

pub fn new(domain: Domain, kind: Type, protocol: Option<Protocol>) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind.nonblocking(), protocol)?;
    for (forced, capped) in [
        (libc::SO_RCVBUFFORCE, libc::SO_RCVBUF),
        (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF),
    ] {
        let set = |option| sys::set_option(&socket, libc::SOL_SOCKET, option, BUFFER);
        set(forced).or_else(|_| set(capped))?;
    }
    Ok(socket)
}

fn udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = new(Domain::for_address(address), Type::DGRAM, None)?;
    // A tunnel does not fragment (RFC 7510 section 4, RFC 4023 section 5.1).
    if address.is_ipv4() {
        sys::set_option(
            &socket,
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            libc::IP_PMTUDISC_DO,
        )?;
    } else {
        socket.set_only_v6(true)?;
        sys::set_option(
            &socket,
            libc::IPPROTO_IPV6,
            libc::IPV6_MTU_DISCOVER,
            libc::IPV6_PMTUDISC_DO,
        )?;
    }
    sys::set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, 1)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// With `may_wait`, an address that the host lacks is no error: it may be tentative, or come with
/// an interface. The socket works once it is there.
pub fn bind(socket: &Socket, address: SocketAddr, may_wait: bool) -> io::Result<()> {
    match socket.bind(&address.into()) {
        Err(error) if may_wait && error.kind() == io::ErrorKind::AddrNotAvailable => {
            tracing::warn!("{} is not a usable address of this host yet", address.ip());
            match address {
                SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
                SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
            }
            socket.bind(&address.into())
        }
        outcome => outcome,
    }
}

/// Makes a UDP socket give the DSCP of each datagram.
pub fn report_dscp(socket: &OwnedFd, address: SocketAddr) -> io::Result<()> {
    match address {
        SocketAddr::V4(_) => sys::set_option(socket, libc::IPPROTO_IP, libc::IP_RECVTOS, 1),
        SocketAddr::V6(_) => sys::set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVTCLASS, 1),
    }
}

fn ethernet(interface: u32, ether_type: u16) -> io::Result<Socket> {
    packet_socket(interface, ether_type, &[])
}

fn lan(interface: u32, ether_type: u16) -> io::Result<Socket> {
    let kind = bpf::ancillary(libc::SKF_AD_PKTTYPE);
    let multicast = (libc::BPF_W, kind, libc::PACKET_MULTICAST.into(), true);
    let socket = packet_socket(interface, ether_type, &[multicast])?;
    sys::accept_all_multicast(&socket, interface)?;
    Ok(socket)
}

/// A socket for the frames of one interface that pass some tests. Without a filter it would also get
/// the frames of that interface's sub-interfaces.
pub fn packet_socket(interface: u32, ether_type: u16, tests: &[bpf::Test]) -> io::Result<Socket> {
    let is_own = (
        libc::BPF_W,
        bpf::ancillary(libc::SKF_AD_IFINDEX),
        interface,
        true,
    );
    let filter = bpf::all_of([is_own].into_iter().chain(tests.iter().copied()));
    // With no protocol yet, it gets no frames before it is bound.
    let socket = new(Domain::PACKET, Type::DGRAM, None)?;
    socket.attach_filter(&filter)?;
    socket.bind(&sys::link_address(
        interface,
        ether_type,
        MacAddress::default(),
    ))?;
    Ok(socket)
}

fn ipv6(interface: u32, source: Option<Ipv6Addr>, next_header: u8) -> io::Result<Socket> {
    let socket = new(Domain::IPV6, Type::RAW, Some(i32::from(next_header).into()))?;
    socket.bind_device_by_index_v6(interface.try_into().ok())?;
    // draft-ietf-bier-bierin6-04 section 2, for a directly connected neighbour.
    socket.set_unicast_hops_v6(1)?;
    sys::set_option(
        &socket,
        libc::IPPROTO_IPV6,
        libc::IPV6_MTU_DISCOVER,
        libc::IPV6_PMTUDISC_DO,
    )?;
    if let Some(source) = source {
        bind(
            &socket,
            SocketAddrV6::new(source, 0, 0, interface).into(),
            true,
        )?;
    }
    Ok(socket)
}

fn tun(name: &str) -> Result<OwnedFd, Error> {
    let mut options = File::options();
    options
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK);
    let file = options.open("/dev/net/tun").to("open /dev/net/tun")?;
    sys::attach_tun(&file, name).needing(
        "CAP_NET_ADMIN",
        format_args!("create the TUN device {name}"),
    )?;
    Ok(file.into())
}
