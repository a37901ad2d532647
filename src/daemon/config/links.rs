//! Ports, neighbours and their BFD sessions.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};
use bierguard_codecs::isis::MacAddress;
use bierguard_spf::model::{LinkIx, RouterIx};

use super::values::{address, forbid, interface, parsed};
use crate::text::fields::{Field, Result, Section};
use crate::udp::MPLS_IN_UDP;

const PORT_KEYS: &[&str] = &[
    "name",
    "kind",
    "interface",
    "listen",
    "source",
    "next-header",
    "mtu",
];
const NEIGHBOR_KEYS: &[&str] = &["name", "router", "link", "port", "address", "mac", "bfd"];

/// Where packets from and to neighbours pass.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Port {
    /// What neighbours call it.
    pub name: String,
    /// How it frames packets.
    pub kind: PortKind,
    /// The interface whose carrier it depends on. Only a UDP port may have none.
    pub interface: Option<String>,
    /// The longest packet to send, from its first label on, where that is less than the link allows.
    pub mtu: Option<u16>,
}

/// How a port frames packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PortKind {
    /// EtherTypes 0x8847 and 0xAB37.
    Ethernet,
    /// MPLS-in-UDP (RFC 7510).
    Udp {
        /// The local address.
        listen: SocketAddr,
    },
    /// BIER in IPv6, and MPLS in IPv6 (RFC 4023) for tunnels.
    Ipv6 {
        /// The local address, where the kernel is not to choose.
        source: Option<Ipv6Addr>,
        /// The Next Header value of BIER.
        next_header: u8,
    },
}

/// A router on one link, or one at the end of a tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbor {
    /// Its stable name, for [`Liveness`](crate::daemon::Liveness), commands and metrics.
    pub name: String,
    /// The router.
    pub router: String,
    /// Which link, where there are several: `link:A,B#2` or `lan:NAME`.
    pub link: Option<String>,
    /// The name of its port; `None` for a routed neighbour, whose BFD is multihop.
    pub port: Option<String>,
    /// Its address on that port.
    pub address: Option<IpAddr>,
    /// The UDP port that it listens on and sends from. `None`: it listens on 6635 and sends from any.
    pub udp_port: Option<u16>,
    /// Its MAC address, where that is not to be resolved.
    pub mac: Option<MacAddress>,
    /// Its BFD session.
    pub bfd: Option<Bfd>,
    /// Where it stands in the file.
    pub line: usize,
    /// Set if it stands in no file, because the daemon found it.
    pub found: Option<Found>,
}

/// Where a neighbour that the daemon found is, in the network that it was found in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Found {
    /// On a link.
    OnLink(RouterIx, LinkIx),
    /// At the end of a tunnel.
    Routed(RouterIx),
    /// The IGP has lost it. It is remembered for a while, with its BFD session.
    Lost,
}

/// One BFD session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bfd {
    /// Where to listen. The UDP port is 3784, or 4784 for a routed neighbour, unless one was given.
    pub local: SocketAddr,
    /// Where to send.
    pub peer: SocketAddr,
    /// The desired transmit interval and the required receive interval.
    pub interval: Duration,
    /// How many packets may be missed.
    pub multiplier: u8,
    /// Whether routers lie between the ends, if the file says so or the neighbour is routed.
    pub multihop: Option<bool>,
    /// Nobody asked for it by name, so it counts only once it has been up.
    pub is_automatic: bool,
}

pub(super) fn ports(top: Section) -> Result<Vec<Port>> {
    let mut ports = Vec::<Port>::new();
    for section in top.sections("port", PORT_KEYS)? {
        let port = port(section)?;
        for other in &ports {
            if other.name == port.name {
                return Err(section.fault(format_args!("two ports are called `{}`", port.name)));
            }
            let same_place = match (other.kind, port.kind) {
                (PortKind::Udp { .. }, _) => other.kind == port.kind,
                (PortKind::Ipv6 { .. }, PortKind::Ipv6 { .. })
                | (PortKind::Ethernet, PortKind::Ethernet) => other.interface == port.interface,
                _ => false,
            };
            if same_place {
                return Err(section.fault(format_args!(
                    "this port would get the packets of port `{}`",
                    other.name
                )));
            }
        }
        ports.push(port);
    }
    Ok(ports)
}

fn port(section: Section) -> Result<Port> {
    type Reader = fn(Section) -> Result<PortKind>;
    let kinds: [(_, Reader); 3] = [("ethernet", ethernet), ("udp", udp), ("ipv6", ipv6)];
    let kind = section.require("kind")?.choice(&kinds)?(section)?;
    let name = section.require("name")?;
    Ok(Port {
        name: name.text()?.to_owned(),
        kind,
        interface: match (section.get("interface"), kind) {
            (None, PortKind::Udp { .. }) => None,
            (field, _) => Some(interface(field.unwrap_or(name))?),
        },
        mtu: section.optional("mtu", |field| field.number(64..=u16::MAX))?,
    })
}

fn ethernet(section: Section) -> Result<PortKind> {
    forbid(
        section,
        &["listen", "source", "next-header"],
        "on an Ethernet port",
    )?;
    Ok(PortKind::Ethernet)
}

fn udp(section: Section) -> Result<PortKind> {
    forbid(section, &["source", "next-header"], "on a UDP port")?;
    let (ip, port) = address(section.require("listen")?)?;
    let listen = (ip, port.unwrap_or(MPLS_IN_UDP)).into();
    Ok(PortKind::Udp { listen })
}

fn ipv6(section: Section) -> Result<PortKind> {
    forbid(section, &["listen"], "on an IPv6 port")?;
    // BIER has no assigned Next Header value. Lower values are taken, and 253 is for experiments
    // (RFC 3692).
    let next_header = section.optional("next-header", |field| field.number(146..=254))?;
    Ok(PortKind::Ipv6 {
        source: section.optional("source", |field| parsed(field, "an IPv6 address"))?,
        next_header: next_header.unwrap_or(253),
    })
}

pub(super) fn neighbors(
    top: Section,
    text: &str,
    ports: &[Port],
    detection: Option<Section>,
) -> Result<Vec<Neighbor>> {
    let mut neighbors = Vec::<Neighbor>::new();
    // The default timers are checked even if no session uses them.
    timers(detection, None)?;
    for section in top.sections("neighbor", NEIGHBOR_KEYS)? {
        let new = neighbor(section, section.line(text), ports, detection)?;
        if let Some((other, what)) = neighbors
            .iter()
            .find_map(|other| Some((other, clash(other, &new)?)))
        {
            return Err(section.fault(format_args!(
                "the neighbour on line {} has the same {what}",
                other.line
            )));
        }
        neighbors.push(new);
    }
    Ok(neighbors)
}

/// What keeps two neighbours from being told apart.
fn clash(a: &Neighbor, b: &Neighbor) -> Option<&'static str> {
    let same_address = a.address.is_some() && (a.address, a.udp_port) == (b.address, b.udp_port);
    let ends = |neighbor: &Neighbor| neighbor.bfd.map(|bfd| (bfd.local, bfd.peer));
    if a.name == b.name {
        Some("name; give one of them another `name`")
    } else if a.port == b.port && (same_address || (a.mac.is_some() && a.mac == b.mac)) {
        Some("port and address")
    } else if a.port == b.port && a.bfd.is_some() && ends(a) == ends(b) {
        Some("BFD addresses")
    } else {
        None
    }
}

fn neighbor(
    section: Section,
    line: usize,
    ports: &[Port],
    detection: Option<Section>,
) -> Result<Neighbor> {
    let owned = |field: Field| Ok(field.text()?.to_owned());
    let router = owned(section.require("router")?)?;
    let port = section.optional("port", |field| {
        let name = field.text()?;
        let port = ports.iter().find(|port| port.name == name);
        port.ok_or_else(|| field.fault(format_args!("no port is called `{name}`")))
    })?;
    let (address, udp_port) = section.optional("address", address)?.unzip();
    let mut neighbor = Neighbor {
        name: section.optional("name", owned)?.unwrap_or(router.clone()),
        router,
        link: section.optional("link", owned)?,
        port: port.map(|port| port.name.clone()),
        address,
        udp_port: udp_port.flatten(),
        mac: section.optional("mac", |field| parsed(field, r#"like "02:00:00:00:00:01""#))?,
        bfd: None,
        line,
        found: None,
    };
    check_addresses(section, &neighbor, port)?;
    neighbor.bfd = section.optional("bfd", |field| bfd(field, &neighbor, detection))?;
    Ok(neighbor)
}

fn check_addresses(section: Section, neighbor: &Neighbor, port: Option<&Port>) -> Result<()> {
    let Some(port) = port else {
        return forbid(section, &["address", "mac", "link"], "without a `port`");
    };
    if port.kind != PortKind::Ethernet {
        forbid(section, &["mac"], "unless the port is Ethernet")?;
    }
    let (Some(address), Some(field)) = (neighbor.address, section.get("address")) else {
        return match neighbor.mac {
            Some(_) => Ok(()),
            None => Err(section.fault("`address` is missing")),
        };
    };
    match port.kind {
        _ if address.is_unspecified() || address.is_multicast() => Err(field.must_be("one host's")),
        PortKind::Udp { listen } if listen.is_ipv4() != address.is_ipv4() => {
            Err(field.must_be("of the same IP version as its port"))
        }
        PortKind::Udp { .. } => Ok(()),
        _ if neighbor.udp_port.is_some() => Err(field.must_be("without a UDP port here")),
        PortKind::Ipv6 { .. } if address.is_ipv4() => Err(field.must_be("an IPv6 address")),
        _ => Ok(()),
    }
}

fn bfd(field: Field, neighbor: &Neighbor, detection: Option<Section>) -> Result<Bfd> {
    let section = field.section(&["local", "peer", "interval-ms", "multiplier", "multihop"])?;
    let multihop = match neighbor.port {
        Some(_) => section.optional("multihop", Field::flag)?,
        None => forbid(section, &["multihop"], "without a `port`").map(|()| Some(true))?,
    };
    let usual = match multihop {
        Some(true) => PORT_MULTIHOP,
        _ => PORT_SINGLE_HOP,
    };
    let end = |field| address(field).map(|(ip, port)| SocketAddr::new(ip, port.unwrap_or(usual)));
    let local = end(section.require("local")?)?;
    let peer = match (section.get("peer"), neighbor.address) {
        (None, Some(ip)) => SocketAddr::new(ip, usual),
        _ => end(section.require("peer")?)?,
    };
    // On the wildcard address it would take the packets of every other BFD speaker on the host.
    if [local.ip(), peer.ip()]
        .iter()
        .any(|ip| ip.is_unspecified() || ip.is_multicast())
    {
        return Err(section.fault("each end of a BFD session must be one host's address"));
    }
    if local.is_ipv4() != peer.is_ipv4() {
        return Err(section.fault("both ends of a BFD session must have the same IP version"));
    }
    let (interval, multiplier) = timers(detection, Some(section))?;
    Ok(Bfd {
        local,
        peer,
        interval,
        multiplier,
        multihop,
        is_automatic: false,
    })
}

pub(super) fn timers(general: Option<Section>, own: Option<Section>) -> Result<(Duration, u8)> {
    let get = |key| own.into_iter().chain(general).find_map(|s| s.get(key));
    let interval = get("interval-ms").map_or(Ok(50), |field| field.number(1..=60_000))?;
    let multiplier = get("multiplier").map_or(Ok(3), |field| field.number(1..=u8::MAX))?;
    Ok((Duration::from_millis(interval), multiplier))
}
