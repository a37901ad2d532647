//! The side of a data plane that faces hosts: its LANs, its groups' counters and its safe MTU.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use ipnet::IpNet;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::libc;
use nix::net::if_::{if_indextoname, if_nametoindex};
use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, Socket, Type};

use super::config::Config;
use super::counters::GroupCounters;
use super::tables::Tables;
use super::{mtu, sys};

/// What the kernel says of the interfaces that bear on the edge.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interfaces {
    /// Of the ports' interfaces and the LANs.
    pub mtus: BTreeMap<String, u16>,
    /// The configured LANs that are there and have a carrier.
    pub lans: Vec<Lan>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lan {
    pub name: String,
    pub index: u32,
    /// This host's addresses there, with their prefix lengths.
    pub subnets: Vec<IpNet>,
}

#[derive(Debug)]
pub struct LanPort {
    pub lan: Lan,
    pub fd: Arc<OwnedFd>,
}

#[derive(Debug, Default)]
pub struct Edge {
    pub lans: Vec<LanPort>,
    /// By configured group. They survive reloads while its address stays configured.
    pub groups: Vec<Arc<GroupCounters>>,
    /// That of the tables before, until that of these has been worked out.
    pub headroom: Option<usize>,
    pub safe_mtu: Option<u16>,
    pub warnings: Vec<String>,
}

impl Interfaces {
    pub fn read(config: &Config) -> Self {
        const WORKING: u32 = (libc::IFF_UP | libc::IFF_RUNNING) as u32;
        let Ok(any) = Socket::new(Domain::IPV4, Type::DGRAM, None) else {
            return Self::default();
        };
        let mtu = |name: &String| {
            let mtu = sys::interface_mtu(&any, name).ok()?;
            Some((name.clone(), mtu.try_into().unwrap_or(u16::MAX)))
        };
        let lan = |name: &String| {
            let works = sys::interface_flags(&any, name).ok()? & WORKING == WORKING;
            let index = if_nametoindex(name.as_str()).ok().filter(|_| works)?;
            Some(Lan {
                name: name.clone(),
                index,
                subnets: subnets_of(index),
            })
        };
        let ports = config.ports.iter().flat_map(|port| &port.interface);
        Self {
            mtus: ports.chain(&config.joins.lans).filter_map(mtu).collect(),
            lans: config.joins.lans.iter().filter_map(lan).collect(),
        }
    }
}

impl Lan {
    /// The sources of queries: the first IPv4 address, and the first link-local IPv6 address.
    pub fn querier_addresses(&self) -> impl Iterator<Item = IpAddr> {
        let addresses = || self.subnets.iter().map(IpNet::addr);
        let ipv4 = addresses().find(IpAddr::is_ipv4);
        ipv4.into_iter().chain(addresses().find(is_link_local))
    }

    /// Whether a source is a host on this LAN, with an address that means something beyond it.
    #[inline]
    pub fn has_source(&self, source: IpAddr) -> bool {
        !is_link_local(&source) && self.subnets.iter().any(|subnet| subnet.contains(&source))
    }
}

fn is_link_local(address: &IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl Edge {
    /// With no LAN open yet. `before` is the edge that it replaces, with that one's configuration.
    pub fn new(tables: &Tables, interfaces: &Interfaces, before: Option<(&Self, &Config)>) -> Self {
        let config = &tables.config;
        let mut known = BTreeMap::new();
        if let Some((edge, config)) = before {
            let addresses = config.groups.iter().map(|group| group.address);
            known.extend(addresses.zip(edge.groups.iter().cloned()));
        }
        let groups = config.groups.iter();
        let groups = groups.map(|group| known.remove(&group.address).unwrap_or_default());
        let headroom = tables.headroom.get().copied().flatten();
        let headroom = headroom.or(before.and_then(|(edge, _)| edge.headroom));
        let safe_mtu = mtu::safe(config, interfaces, headroom);

        let mut warnings = mtu::warnings(config, interfaces, safe_mtu);
        for name in &config.joins.lans {
            let lan = interfaces.lans.iter().find(|lan| lan.name == *name);
            match lan.map(|lan| lan.querier_addresses().count()) {
                None => warnings.push(format!("LAN {name} is missing or has no carrier")),
                Some(0) => warnings.push(format!("LAN {name} has no address to query from")),
                Some(_) => {}
            }
        }
        Self {
            lans: Vec::new(),
            groups: groups.collect(),
            headroom,
            safe_mtu,
            warnings,
        }
    }
}

/// The addresses of an interface, with their prefix lengths.
pub fn subnets_of(index: u32) -> Vec<IpNet> {
    let name = if_indextoname(index).unwrap_or_default();
    // An IPv4 address may have a label such as `eth0:1`.
    let is_own =
        |one: &InterfaceAddress| one.interface_name.split(':').next() == name.to_str().ok();
    let all = getifaddrs().into_iter().flatten();
    all.filter(is_own).filter_map(subnet).collect()
}

/// All addresses of this host.
pub fn host_addresses() -> Vec<IpAddr> {
    let subnets = getifaddrs().into_iter().flatten().filter_map(subnet);
    subnets.map(|subnet| subnet.addr()).collect()
}

fn subnet(address: InterfaceAddress) -> Option<IpNet> {
    let ip = |address: SockaddrStorage| {
        let ipv4 = address.as_sockaddr_in().map(|v4| IpAddr::from(v4.ip()));
        ipv4.or(address.as_sockaddr_in6().map(|v6| v6.ip().into()))
    };
    IpNet::with_netmask(ip(address.address?)?, ip(address.netmask?)?).ok()
}
