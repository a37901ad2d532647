//! BFD over UDP: RFC 5881 for one hop, RFC 5883 for several.

use std::collections::{HashMap, HashSet};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::libc;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg};
use socket2::{Domain, Socket, Type};

use super::route::{self, Route};
use crate::bfd::Packet;
use crate::daemon::config::{Bfd, Neighbor};
use crate::daemon::data_plane::DataPlane;
use crate::daemon::error::{Attempt, Error};
use crate::daemon::sockets::bind;
use crate::daemon::sys;

/// The TTL of sent packets, and the TTL that single-hop packets must arrive with (RFC 5881 section
/// 5).
pub const TTL: i32 = 255;
/// RFC 5881 section 4.
const FIRST_SOURCE_PORT: u16 = 49152;
/// Network control (CS6), and the queue that goes first.
const TRAFFIC_CLASS: i32 = 0xC0;
const QUEUE_PRIORITY: i32 = 6;

/// A local address and an interface index, which is 0 for any interface.
type LocalEndpoint = (SocketAddr, u32);

/// The BFD sockets of one configuration. Those that the previous one also had are shared with it.
#[derive(Default)]
pub struct Sockets {
    listeners: HashMap<LocalEndpoint, Arc<UdpSocket>>,
    senders: HashMap<(LocalEndpoint, SocketAddr), Arc<UdpSocket>>,
    /// False before the first configuration.
    is_running: bool,
}

/// One session's settings and sockets.
pub struct SessionSockets {
    pub config: Bfd,
    /// Shared by all sessions with the same local address and interface.
    pub listener: Arc<UdpSocket>,
    sender: Arc<UdpSocket>,
    pub route: Route,
}

/// A datagram that a listener got.
pub struct Arrival {
    pub source: Option<IpAddr>,
    pub ttl: Option<i32>,
    /// `None` if it does not decode.
    pub packet: Option<Packet>,
}

impl Sockets {
    pub fn is_empty(&self) -> bool {
        self.listeners.is_empty()
    }

    /// Opens the sockets that a data plane needs. Also returns each configured neighbour's own.
    pub fn for_data_plane(
        &self,
        data_plane: &DataPlane,
    ) -> Result<(Self, Vec<Option<SessionSockets>>), Error> {
        let config = data_plane.config();
        let session = |neighbor: &Neighbor| {
            let interface = config
                .port_of(neighbor)
                .and_then(|port| port.interface.as_ref());
            // There is no session until the interface is there.
            let index = interface.map_or(Some(&0), |name| data_plane.host.interfaces.get(name));
            (neighbor.bfd)
                .zip(index)
                .map(|(bfd, &index)| (bfd, (bfd.local, index)))
        };
        let mut next = Self {
            is_running: true,
            ..Self::default()
        };
        let mut peers = HashSet::new();
        // All listeners first, so that no sender takes the port of one.
        for neighbor in &config.neighbors {
            let Some((bfd, endpoint)) = session(neighbor) else {
                continue;
            };
            let what = format!("listen on {} for BFD with {}", bfd.local, neighbor.name);
            if !peers.insert((endpoint, bfd.peer.ip())) {
                return Err(Error::Unusable(format!(
                    "cannot {what}: another session there has the same peer address"
                )));
            }
            let listener = match next
                .listeners
                .get(&endpoint)
                .or(self.listeners.get(&endpoint))
            {
                Some(open) => Arc::clone(open),
                None => {
                    // An address may come later with its link. Only a reload that names one with no
                    // interface to wait for is refused, which costs no traffic.
                    let may_wait = endpoint.1 != 0 || !self.is_running;
                    Arc::new(listener(endpoint, may_wait).needing("CAP_NET_BIND_SERVICE", what)?)
                }
            };
            next.listeners.insert(endpoint, listener);
        }
        let mut session_sockets = |at, (config, endpoint): (Bfd, LocalEndpoint)| {
            let sender = match self.senders.get(&(endpoint, config.peer)) {
                Some(open) => Arc::clone(open),
                None => Arc::new(sender(endpoint).to(format_args!("send BFD to {}", config.peer))?),
            };
            next.senders
                .insert((endpoint, config.peer), Arc::clone(&sender));
            let listener = Arc::clone(&next.listeners[&endpoint]);
            Ok(SessionSockets {
                config,
                listener,
                sender,
                route: Route::of(data_plane, at, &config),
            })
        };
        let session_sockets = config.neighbors.iter().enumerate().map(|(at, n)| {
            session(n)
                .map(|session| session_sockets(at, session))
                .transpose()
        });
        let session_sockets = session_sockets.collect::<Result<_, Error>>()?;
        Ok((next, session_sockets))
    }
}

impl SessionSockets {
    /// A packet that cannot be sent is a lost one, which BFD is there to notice.
    pub fn send(&self, packet: &Packet) {
        let (Ok(bytes), peer) = (packet.encode(), self.config.peer) else {
            return;
        };
        match &self.route {
            Route::Tunnel(state, hops) => {
                let source = self.sender.local_addr();
                let _ = source.map(|source| route::send(state, hops, (source, peer), &bytes));
            }
            Route::OneHop | Route::Routed => _ = self.sender.send_to(&bytes, peer),
        }
    }
}

fn open((address, interface): LocalEndpoint) -> io::Result<Socket> {
    let socket = Socket::new(
        Domain::for_address(address),
        Type::DGRAM.nonblocking(),
        None,
    )?;
    if interface != 0 {
        // The option is the same for both IP versions.
        socket.bind_device_by_index_v4(interface.try_into().ok())?;
    }
    Ok(socket)
}

fn listener(endpoint @ (address, _): LocalEndpoint, may_wait: bool) -> io::Result<UdpSocket> {
    let socket = open(endpoint)?;
    // FRR's bfdd holds the port on the wildcard address. This takes only one address from it.
    socket.set_reuse_address(true)?;
    match address {
        SocketAddr::V4(_) => sys::set_option(&socket, libc::IPPROTO_IP, libc::IP_RECVTTL, 1)?,
        SocketAddr::V6(_) => socket.set_recv_hoplimit_v6(true)?,
    }
    bind(&socket, address, may_wait)?;
    Ok(socket.into())
}

fn sender(endpoint @ (address, _): LocalEndpoint) -> io::Result<UdpSocket> {
    let socket = open(endpoint)?;
    let (level, hops, class) = match address {
        SocketAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_TTL, libc::IP_TOS),
        SocketAddr::V6(_) => (
            libc::IPPROTO_IPV6,
            libc::IPV6_UNICAST_HOPS,
            libc::IPV6_TCLASS,
        ),
    };
    sys::set_option(&socket, level, hops, TTL)?;
    sys::set_option(&socket, level, class, TRAFFIC_CLASS)?;
    sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_PRIORITY, QUEUE_PRIORITY)?;
    // The listener has judged the address.
    match address {
        SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
        SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
    }
    let first = fastrand::u16(FIRST_SOURCE_PORT..);
    for port in (first..=u16::MAX).chain(FIRST_SOURCE_PORT..first) {
        match socket.bind(&SocketAddr::new(address.ip(), port).into()) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            outcome => return outcome.map(|()| socket.into()),
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

/// The next datagram that is waiting.
pub fn receive(listener: &UdpSocket) -> Option<Arrival> {
    // The Length field has one octet.
    let (mut bytes, mut control) = ([0; 256], nix::cmsg_space!(libc::c_int));
    let mut buffers = [IoSliceMut::new(&mut bytes)];
    let fd = listener.as_raw_fd();
    let flags = MsgFlags::empty();
    let message = recvmsg::<SockaddrStorage>(fd, &mut buffers, Some(&mut control), flags).ok()?;
    let ttl = message
        .cmsgs()
        .into_iter()
        .flatten()
        .find_map(|control| match control {
            ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => Some(ttl),
            _ => None,
        });
    let source = message.address.and_then(|address| {
        let v4 = address.as_sockaddr_in().map(|v4| v4.ip().into());
        v4.or(address.as_sockaddr_in6().map(|v6| v6.ip().into()))
    });
    let len = message.bytes;
    let packet = Packet::decode(&bytes[..len]).ok();
    Some(Arrival {
        source,
        ttl,
        packet,
    })
}
