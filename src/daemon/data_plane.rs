//! The data plane: tables joined to open sockets. It is all that the packet thread needs, and is
//! replaced as a whole.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use bierguard_codecs::isis::MacAddress;
use bierguard_spf::model::EncapsulationKind;
use rustc_hash::FxHashMap;
use socket2::SockAddr;

use super::config::{Config, MPLS_IN_UDP, Neighbor, Port, PortKind};
use super::counters::NeighborCounters;
use super::error::Error;
use super::host::HostState;
use super::liveness::{Liveness, Silence};
use super::sockets::{Sockets, Spec};
use super::sys::{self, Origin};
use super::tables::Tables;

/// RFC 3032 section 5 and RFC 8296 section 2.2.3.
const ETHER_TYPE_MPLS: u16 = 0x8847;
const ETHER_TYPE_BIER: u16 = 0xAB37;
/// RFC 4023 section 3.
const MPLS_IN_IP: u8 = 137;

#[derive(Debug)]
pub struct DataPlane {
    pub tables: Arc<Tables>,
    pub host: HostState,
    pub rx_sockets: Vec<RxSocket>,
    /// By configured neighbour.
    pub peers: Vec<Peer>,
    /// By configured group: where its datagrams go.
    pub deliveries: Vec<Option<TxSocket>>,
    pub tun: Option<Arc<OwnedFd>>,
    sockets: Sockets,
}

/// A socket or TUN device that the packet thread reads.
#[derive(Debug)]
pub struct RxSocket {
    pub fd: Arc<OwnedFd>,
    pub role: Role,
}

#[derive(Debug)]
pub enum Role {
    Port {
        framing: EncapsulationKind,
        /// Positions in [`DataPlane::peers`]. UDP port 0 stands for any.
        senders: FxHashMap<Origin, usize>,
    },
    /// Datagrams for the group at this position.
    Group(usize),
    Tun,
}

/// A socket with the address to send to.
#[derive(Debug)]
pub struct TxSocket {
    pub fd: Arc<OwnedFd>,
    pub to: SockAddr,
    /// Whether it is UDP, which takes many packets of one length as one message.
    pub segments: bool,
}

#[derive(Debug)]
pub struct Peer {
    pub silence: Silence,
    pub counters: Arc<NeighborCounters>,
    pub mac: Option<MacAddress>,
    pub mtu: usize,
    /// `None` if it is routed, or its MAC address is unknown.
    pub mpls: Option<TxSocket>,
    /// `None` also where its port carries only MPLS.
    pub non_mpls: Option<TxSocket>,
}

impl DataPlane {
    /// Opens the sockets for these tables, sharing those that `before` has. An error leaves
    /// `before` untouched.
    pub fn open(
        tables: Arc<Tables>,
        host: HostState,
        liveness: &Liveness,
        before: Option<&Self>,
    ) -> Result<Self, Error> {
        let config = Arc::clone(&tables.config);
        let none = Sockets::default();
        let open = before.map_or(&none, |before| &before.sockets);
        let peer = |neighbor: &Neighbor| Peer {
            silence: liveness.silence(&neighbor.name),
            counters: before
                .and_then(|before| before.peer(&neighbor.name))
                .map(|peer| Arc::clone(&peer.counters))
                .unwrap_or_default(),
            mac: None,
            mtu: config
                .port_of(neighbor)
                .and_then(|port| port.mtu)
                .unwrap_or(u16::MAX)
                .into(),
            mpls: None,
            non_mpls: None,
        };
        let mut data_plane = Self {
            tables,
            host,
            rx_sockets: Vec::new(),
            peers: config.neighbors.iter().map(peer).collect(),
            deliveries: Vec::new(),
            tun: None,
            sockets: Sockets::default(),
        };
        for port in &config.ports {
            data_plane.add_port(&config, port, open)?;
        }
        data_plane.add_groups(&config, open)?;
        // The TUN device comes last: setting its MTU is the only step that affects the running data
        // plane.
        if let Some(tun) = &config.tun {
            let fd = data_plane.sockets.open_tun(open, tun)?;
            data_plane.tun = Some(Arc::clone(&fd));
            data_plane.rx_sockets.push(RxSocket {
                fd,
                role: Role::Tun,
            });
            data_plane.host.tun_is_gone = false;
        }
        Ok(data_plane)
    }

    pub fn config(&self) -> &Config {
        &self.tables.config
    }

    pub fn neighbors(&self) -> impl Iterator<Item = (&Neighbor, &Peer)> {
        self.config().neighbors.iter().zip(&self.peers)
    }

    pub fn peer(&self, name: &str) -> Option<&Peer> {
        let found = self.neighbors().find(|(neighbor, _)| neighbor.name == name);
        found.map(|(_, peer)| peer)
    }

    fn add_port(&mut self, config: &Config, port: &Port, open: &Sockets) -> Result<(), Error> {
        use EncapsulationKind::{Mpls, NonMpls};
        let owner = format!("port {}", port.name);
        let interface = match &port.interface {
            None => 0,
            Some(name) => *(self.host.interfaces.get(name))
                .ok_or_else(|| Error::Unusable(format!("{owner}: there is no interface {name}")))?,
        };
        let ethernet = |ether_type| Spec::Ethernet {
            interface,
            ether_type,
        };
        let specs = match port.kind {
            PortKind::Udp { listen } => vec![(Mpls, Spec::Udp(listen))],
            PortKind::Ethernet => vec![
                (Mpls, ethernet(ETHER_TYPE_MPLS)),
                (NonMpls, ethernet(ETHER_TYPE_BIER)),
            ],
            PortKind::Ipv6 {
                source,
                next_header,
            } => {
                let ipv6 = |next_header| Spec::Ipv6 {
                    interface,
                    source,
                    next_header,
                };
                vec![(Mpls, ipv6(MPLS_IN_IP)), (NonMpls, ipv6(next_header))]
            }
        };
        for (framing, spec) in specs {
            let fd = self.sockets.open(open, spec.clone(), &owner)?;
            let mut senders = FxHashMap::default();
            let neighbors = config.neighbors.iter().enumerate();
            for (at, neighbor) in
                neighbors.filter(|(_, neighbor)| neighbor.port.as_ref() == Some(&port.name))
            {
                let Some((origin, to)) = addresses(neighbor, &spec, interface, &self.host) else {
                    continue;
                };
                senders.insert(origin, at);
                let peer = &mut self.peers[at];
                if let Origin::Mac(mac) = origin {
                    peer.mac = Some(mac);
                }
                let fd = Arc::clone(&fd);
                let segments = matches!(spec, Spec::Udp(_));
                match framing {
                    Mpls => peer.mpls = Some(TxSocket { fd, to, segments }),
                    NonMpls => peer.non_mpls = Some(TxSocket { fd, to, segments }),
                }
            }
            let role = Role::Port { framing, senders };
            self.rx_sockets.push(RxSocket { fd, role });
        }
        Ok(())
    }

    fn add_groups(&mut self, config: &Config, open: &Sockets) -> Result<(), Error> {
        for (at, group) in config.groups.iter().enumerate() {
            let owner = format!("group {}", group.address);
            if let Some(listen) = group.listen {
                let fd = self.sockets.open(open, Spec::Udp(listen), &owner)?;
                let role = Role::Group(at);
                self.rx_sockets.push(RxSocket { fd, role });
            }
            let tx_socket = group.deliver.map(|to| {
                let fd = self
                    .sockets
                    .open(open, Spec::UdpOut { ipv6: to.is_ipv6() }, &owner)?;
                Ok(TxSocket {
                    fd,
                    to: to.into(),
                    segments: true,
                })
            });
            self.deliveries.push(tx_socket.transpose()?);
        }
        Ok(())
    }
}

/// How a neighbour's packets are recognised on a socket, and where those for it are sent.
fn addresses(
    neighbor: &Neighbor,
    spec: &Spec,
    interface: u32,
    host: &HostState,
) -> Option<(Origin, SockAddr)> {
    let port = match *spec {
        Spec::Ethernet { ether_type, .. } => {
            let resolved = || host.macs.get(&(interface, neighbor.address?)).copied();
            let mac = neighbor.mac.or_else(resolved)?;
            return Some((
                Origin::Mac(mac),
                sys::link_address(interface, ether_type, mac),
            ));
        }
        Spec::Udp(_) => neighbor.udp_port.unwrap_or(MPLS_IN_UDP),
        _ => 0,
    };
    let address = neighbor.address?;
    let to = match address {
        IpAddr::V4(_) => SocketAddr::new(address, port),
        IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, interface).into(),
    };
    Some((
        Origin::Ip(address, neighbor.udp_port.unwrap_or(0)),
        to.into(),
    ))
}
