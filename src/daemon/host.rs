//! What the kernel knows of interfaces and of neighbours' MAC addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use bierguard_codecs::isis::MacAddress;
use nix::libc;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, Socket, Type};

use super::config::{Config, Port, PortKind};
use super::edge::Interfaces;

/// The discard service: a datagram to it makes the kernel resolve the address.
const DISCARD: u16 = 9;
pub const NLMSG_HEADER: usize = 16;
const NDMSG: usize = 12;

/// The kernel state that a data plane depends on. When it changes, the data plane is rebuilt.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HostState {
    pub interfaces: BTreeMap<String, u32>,
    /// By interface index and IP address.
    pub macs: BTreeMap<(u32, IpAddr), MacAddress>,
    /// The addresses of UDP ports that the host does not have, or cannot use yet.
    absent: BTreeSet<IpAddr>,
    pub tun_is_gone: bool,
    pub edge: Interfaces,
}

impl HostState {
    /// Reads the kernel's state again. An interface or MAC address that has vanished keeps its last
    /// value, since failure detection takes that neighbour down.
    pub fn refreshed(&self, config: &Config) -> Self {
        let index = |name: &String| if_nametoindex(name.as_str()).ok();
        let names = config
            .ports
            .iter()
            .filter_map(|port| port.interface.as_ref());
        let interfaces: BTreeMap<_, _> = names
            .filter_map(|name| {
                Some((
                    name.clone(),
                    index(name).or(self.interfaces.get(name).copied())?,
                ))
            })
            .collect();
        let wanted = config.neighbors.iter().filter_map(|neighbor| {
            let port = config.port_of(neighbor)?;
            let interface = *interfaces.get(port.interface.as_ref()?)?;
            (port.kind == PortKind::Ethernet && neighbor.mac.is_none())
                .then_some((interface, neighbor.address?))
        });
        let macs = self.resolve(&wanted.collect::<Vec<_>>());
        let tun_is_gone = config
            .tun
            .as_ref()
            .is_some_and(|tun| index(&tun.name).is_none());
        Self {
            interfaces,
            macs,
            absent: config.ports.iter().filter_map(absent_address).collect(),
            tun_is_gone,
            edge: Interfaces::read(config),
        }
    }

    /// The interface or address that a port cannot be opened without.
    pub fn lacks(&self, port: &Port) -> Option<String> {
        match (&port.interface, port.kind) {
            (Some(name), _) if !self.interfaces.contains_key(name) => {
                Some(format!("interface {name}"))
            }
            (_, PortKind::Udp { listen }) if self.absent.contains(&listen.ip()) => {
                Some(format!("address {} on this host", listen.ip()))
            }
            _ => None,
        }
    }

    fn resolve(&self, wanted: &[(u32, IpAddr)]) -> BTreeMap<(u32, IpAddr), MacAddress> {
        let mut macs = BTreeMap::new();
        if wanted.is_empty() {
            return macs;
        }
        let cache = neighbor_cache().unwrap_or_else(|error| {
            tracing::warn!("cannot read the kernel's neighbour cache: {error}");
            Vec::new()
        });
        for key in wanted {
            let entry = cache.iter().find(|entry| entry.key == *key);
            if entry.is_none_or(|entry| entry.stale) {
                // It fails while the link is down, and is tried again.
                let _ = solicit(key.0, key.1);
            }
            let mac = entry.map(|entry| entry.mac).or(self.macs.get(key).copied());
            macs.extend(mac.map(|mac| (*key, mac)));
        }
        macs
    }
}

fn absent_address(port: &Port) -> Option<IpAddr> {
    let PortKind::Udp { mut listen } = port.kind else {
        return None;
    };
    listen.set_port(0);
    let error = UdpSocket::bind(listen).err()?;
    (error.kind() == io::ErrorKind::AddrNotAvailable).then_some(listen.ip())
}

fn solicit(interface: u32, address: IpAddr) -> io::Result<usize> {
    let to = SocketAddr::new(address, DISCARD);
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM.nonblocking(), None)?;
    // The option is the same for both IP versions.
    socket.bind_device_by_index_v4(interface.try_into().ok())?;
    socket.send_to(&[], &to.into())
}

struct Entry {
    key: (u32, IpAddr),
    mac: MacAddress,
    stale: bool,
}

/// The entries that have an address, as rtnetlink(7) dumps them.
fn neighbor_cache() -> io::Result<Vec<Entry>> {
    let mut socket = Socket::new(
        libc::AF_NETLINK.into(),
        Type::RAW,
        Some(libc::NETLINK_ROUTE.into()),
    )?;
    socket.set_read_timeout(Some(Duration::from_secs(1)))?;
    let mut request = [0; NLMSG_HEADER + NDMSG];
    request[..4].copy_from_slice(&((NLMSG_HEADER + NDMSG) as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&libc::RTM_GETNEIGH.to_ne_bytes());
    request[6..8].copy_from_slice(&((libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16).to_ne_bytes());
    socket.send(&request)?;

    let (mut entries, mut buffer) = (Vec::new(), vec![0; 32 << 10]);
    loop {
        let len = socket.read(&mut buffer)?;
        for message in messages(&buffer[..len]) {
            if u16::from_ne_bytes([message[4], message[5]]) != libc::RTM_NEWNEIGH {
                return Ok(entries);
            }
            entries.extend(entry(&message[NLMSG_HEADER..]));
        }
    }
}

fn entry(message: &[u8]) -> Option<Entry> {
    let (&[_, _, _, _, a, b, c, d, s, t, _, _], attributes) =
        message.split_first_chunk::<NDMSG>()?;
    let address = attribute(attributes, libc::NDA_DST)?;
    let address = (<[u8; 4]>::try_from(address).map(IpAddr::from))
        .or(<[u8; 16]>::try_from(address).map(IpAddr::from));
    Some(Entry {
        key: (u32::from_ne_bytes([a, b, c, d]), address.ok()?),
        mac: MacAddress(attribute(attributes, libc::NDA_LLADDR)?.try_into().ok()?),
        stale: u16::from_ne_bytes([s, t]) == libc::NUD_STALE,
    })
}

/// The netlink messages of one datagram, each with its header.
pub fn messages(datagram: &[u8]) -> impl Iterator<Item = &[u8]> {
    let length = |bytes: &[u8]| Some(u32::from_ne_bytes(*bytes.first_chunk()?) as usize);
    records(datagram, NLMSG_HEADER, length)
}

/// The value of the first attribute of a kind.
pub fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let length = |bytes: &[u8]| Some(u16::from_ne_bytes(*bytes.first_chunk()?).into());
    let found = records(attributes, 4, length).find(|record| record[2..4] == kind.to_ne_bytes());
    found.map(|record| &record[4..])
}

/// Records that start with their length and are padded to four octets.
fn records(
    mut bytes: &[u8],
    shortest: usize,
    length: impl Fn(&[u8]) -> Option<usize>,
) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let record = bytes.get(..length(bytes).filter(|&len| len >= shortest)?)?;
        bytes = bytes
            .get(record.len().next_multiple_of(4)..)
            .unwrap_or_default();
        Some(record)
    })
}
