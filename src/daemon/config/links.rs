//! Ports, neighbours and their BFD sessions.

use std::net::SocketAddr;
use std::time::Duration;

use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};

use super::values::{address, forbid, interface, parsed};
use super::{Bfd, MPLS_IN_UDP, Neighbor, Port, PortKind};
use crate::text::fields::{Field, Result, Section};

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
    let section = field.section(&["local", "peer", "interval-ms", "multiplier"])?;
    let usual = match neighbor.port {
        Some(_) => PORT_SINGLE_HOP,
        None => PORT_MULTIHOP,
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
    })
}

fn timers(general: Option<Section>, own: Option<Section>) -> Result<(Duration, u8)> {
    let get = |key| own.into_iter().chain(general).find_map(|s| s.get(key));
    let interval = get("interval-ms").map_or(Ok(50), |field| field.number(1..=60_000))?;
    let multiplier = get("multiplier").map_or(Ok(3), |field| field.number(1..=u8::MAX))?;
    Ok((Duration::from_millis(interval), multiplier))
}
