//! The data plane: tables joined to open sockets. It is all that the packet thread needs, and is
//! replaced as a whole.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use bierguard_codecs::isis::MacAddress;
use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;
use rustc_hash::FxHashMap;
use socket2::SockAddr;

use super::config::{Config, MPLS_IN_UDP, Neighbor, Port, PortKind};
use super::counters::NeighborCounters;
use super::edge::{Edge, LanPort};
use super::error::{Attempt, Error};
use super::host::HostState;
use super::liveness::{Liveness, Silence};
use super::mtu;
use super::path::Outlet;
use super::sockets::{self, Sockets, Spec};
use super::sys::{self, Origin};
use super::tables::Tables;
use super::udp_tunnels;

/// RFC 3032 section 5 and RFC 8296 section 2.2.3.
const ETHER_TYPE_MPLS: u16 = 0x8847;
const ETHER_TYPE_BIER: u16 = 0xAB37;
const ETHER_TYPE_IPV4: u16 = 0x0800;
const ETHER_TYPE_IPV6: u16 = 0x86DD;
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
    pub edge: Edge,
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
    /// IP packets of MPLS-in-UDP tunnels, from the same senders as on the port.
    Tunnel {
        senders: FxHashMap<Origin, usize>,
    },
    /// Datagrams for the group at this position.
    Group(usize),
    Tun,
    /// The LAN at this position in [`Edge::lans`].
    Lan(usize),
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
    /// For the IP packets of tunnels whose first hop it is. Only an Ethernet port has it.
    pub ip: Option<TxSocket>,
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
            ip: None,
        };
        let old_edge = before.map(|before| (&before.edge, before.config()));
        let mut data_plane = Self {
            edge: Edge::new(&tables, &host.edge, old_edge),
            tables,
            host,
            rx_sockets: Vec::new(),
            peers: config.neighbors.iter().map(peer).collect(),
            deliveries: Vec::new(),
            tun: None,
            sockets: Sockets::default(),
        };
        for port in &config.ports {
            // A reload that names a wrong address is refused, which costs no traffic.
            let is_new = before.is_some_and(|before| !before.config().ports.contains(port));
            match data_plane.host.lacks(port) {
                // Its neighbours are down until that is there.
                Some(what) if port.interface.is_some() || !is_new => {
                    let warning = format!("port {} is down: there is no {what}", port.name);
                    data_plane.edge.warnings.push(warning);
                }
                _ => data_plane.add_port(&config, port, open)?,
            }
        }
        data_plane.add_groups(&config, open)?;
        data_plane.add_lans(open)?;
        // The TUN device comes last: setting its MTU is the only step that affects the running data
        // plane.
        if let Some(tun) = &config.tun {
            let mtu = mtu::of_tun(tun, data_plane.edge.safe_mtu);
            let fd = data_plane.sockets.open_tun(open, &tun.name, mtu)?;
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

    /// What is amiss in its tables and on its interfaces.
    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.tables.warnings.iter().chain(&self.edge.warnings)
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
        let index = |name| self.host.interfaces.get(name).copied();
        let interface = port.interface.as_ref().and_then(index).unwrap_or(0);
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
        match self.tables.tunnel_address() {
            Some(local) if port.kind == PortKind::Ethernet => {
                self.add_tunnels(port, (interface, local), open)
            }
            _ => Ok(()),
        }
    }

    /// Lets MPLS-in-UDP between BFR-prefixes pass an Ethernet port.
    fn add_tunnels(
        &mut self,
        port: &Port,
        (interface, local): (u32, IpAddr),
        open: &Sockets,
    ) -> Result<(), Error> {
        let owner = format!("port {}", port.name);
        let fd = (self.sockets).open(open, Spec::Tunnel { interface, local }, &owner)?;
        // If another socket has the port, that one keeps the kernel quiet.
        let _ = self.sockets.open(open, Spec::TunnelSink(local), &owner);
        let mut senders = FxHashMap::default();
        let neighbors = self.tables.config.neighbors.iter().zip(&mut self.peers);
        for (at, (neighbor, peer)) in neighbors.enumerate() {
            if let Some(mac) = peer
                .mac
                .filter(|_| neighbor.port.as_ref() == Some(&port.name))
            {
                senders.insert(Origin::Mac(mac), at);
                peer.ip = Some(TxSocket {
                    fd: Arc::clone(&fd),
                    to: sys::link_address(interface, udp_tunnels::ether_type(local), mac),
                    segments: false,
                });
            }
        }
        let role = Role::Tunnel { senders };
        self.rx_sockets.push(RxSocket { fd, role });
        Ok(())
    }

    fn add_groups(&mut self, config: &Config, open: &Sockets) -> Result<(), Error> {
        for (at, group) in config.groups.iter().enumerate() {
            let owner = format!("group {}", group.address);
            if let Some(listen) = group.listen {
                let fd = self.sockets.open(open, Spec::Udp(listen), &owner)?;
                sockets::report_dscp(&fd, listen).to(format_args!("set up {owner}"))?;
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

    fn add_lans(&mut self, open: &Sockets) -> Result<(), Error> {
        for (at, lan) in self.host.edge.lans.iter().enumerate() {
            let owner = format!("LAN {}", lan.name);
            let [ipv4, ipv6] = [ETHER_TYPE_IPV4, ETHER_TYPE_IPV6].map(|ether_type| {
                let interface = lan.index;
                let spec = Spec::Lan {
                    interface,
                    ether_type,
                };
                self.sockets.open(open, spec, &owner)
            });
            let (lan, fd) = (lan.clone(), ipv4?);
            let role = |fd| RxSocket {
                fd,
                role: Role::Lan(at),
            };
            self.rx_sockets.extend([Arc::clone(&fd), ipv6?].map(role));
            self.edge.lans.push(LanPort { lan, fd });
        }
        Ok(())
    }

    /// Sends an IP multicast packet to the applications on the TUN device, or to the hosts on a LAN.
    pub fn send_to(&self, outlet: Outlet, packet: &[u8]) -> Result<(), Errno> {
        let Outlet::Lan(index) = outlet else {
            let tun = self.tun.as_ref().ok_or(Errno::ENODEV)?;
            return nix::unistd::write(tun, packet).map(drop);
        };
        let port = self.edge.lans.iter().find(|port| port.lan.index == index);
        // RFC 1112 section 6.4 and RFC 2464 section 7.
        let (ether_type, mac) = match (
            packet.first().map(|octet| octet >> 4),
            packet.get(16..20),
            packet.get(36..40),
        ) {
            (Some(4), Some(&[_, a, b, c]), _) => (ETHER_TYPE_IPV4, [1, 0, 0x5E, a & 0x7F, b, c]),
            (Some(6), _, Some(&[a, b, c, d])) => (ETHER_TYPE_IPV6, [0x33, 0x33, a, b, c, d]),
            _ => return Err(Errno::EINVAL),
        };
        let to = sys::link_address(index, ether_type, MacAddress(mac));
        let message = std::iter::once((packet, packet.len()));
        sys::send(&port.ok_or(Errno::ENODEV)?.fd, &to, message).map(drop)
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
