//! What an adjacency needs to know of its interface.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::InterfaceFlags;
use socket2::{Domain, Socket, Type};

use crate::daemon::error::{Attempt, Error};
use crate::daemon::sys;

/// An interface as it is now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    pub mac: [u8; 6],
    pub is_ethernet: bool,
    pub is_running: bool,
    pub mtu: u16,
    /// The primary one, from which the kernel sends.
    pub address: Option<Ipv4Net>,
    pub link_local: Option<Ipv6Addr>,
}

impl Interface {
    pub fn find(name: &str) -> Result<Self, Error> {
        let entries = getifaddrs().to("list the interfaces")?;
        let entries = Vec::from_iter(entries.filter(|entry| entry.interface_name == name));
        let addresses = || {
            let all = entries.iter();
            all.filter_map(|entry| Some((entry, entry.address.as_ref()?)))
        };
        let (entry, link) = addresses()
            .find_map(|(entry, address)| Some((entry, address.as_link_addr()?)))
            .ok_or_else(|| Error::Unusable(format!("there is no interface {name}")))?;
        let mtu = Socket::new(Domain::IPV4, Type::DGRAM, None)
            .and_then(|any| sys::interface_mtu(any, name))
            .to(format_args!("read the MTU of {name}"))?;
        Ok(Self {
            index: link.ifindex() as u32,
            mac: link.addr().unwrap_or_default(),
            is_ethernet: link.hatype() == nix::libc::ARPHRD_ETHER,
            is_running: entry.flags.contains(InterfaceFlags::IFF_RUNNING),
            mtu: mtu.try_into().unwrap_or(u16::MAX),
            address: addresses().find_map(|(entry, address)| {
                let mask = entry.netmask.as_ref()?.as_sockaddr_in()?.ip();
                Ipv4Net::with_netmask(address.as_sockaddr_in()?.ip(), mask).ok()
            }),
            link_local: addresses()
                .filter_map(|(_, address)| Some(address.as_sockaddr_in6()?.ip()))
                .find(Ipv6Addr::is_unicast_link_local),
        })
    }

    /// Its IPv4 address, or else a link-local one made of its MAC address. An IS-IS speaker may
    /// insist on one in hellos, but sends nothing to it: no route leads through a companion.
    pub fn announced_address(&self) -> Ipv4Net {
        let [.., high, low] = self.mac;
        // RFC 3927 section 2.1 reserves the first and last 256.
        let made_up = Ipv4Addr::new(169, 254, high.clamp(1, 254), low);
        self.address.unwrap_or(made_up.into())
    }
}

/// One of all the host's interfaces, with every address that it has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HostInterface {
    pub name: String,
    pub index: u32,
    pub is_ethernet: bool,
    pub is_running: bool,
    /// The primary IPv4 address comes first.
    pub addresses: Vec<IpNet>,
}

impl HostInterface {
    pub fn all() -> Result<Vec<Self>, Error> {
        let mut all = BTreeMap::<String, Self>::new();
        for entry in getifaddrs().to("list the interfaces")? {
            // An address may have a label, as in `eth0:1`.
            let name = entry.interface_name.split(':').next().unwrap_or_default();
            let interface = all.entry(name.to_owned()).or_default();
            if let Some(link) = entry.address.as_ref().and_then(|a| a.as_link_addr()) {
                interface.name = name.to_owned();
                interface.index = link.ifindex() as u32;
                interface.is_ethernet = link.hatype() == nix::libc::ARPHRD_ETHER;
                interface.is_running = entry.flags.contains(InterfaceFlags::IFF_RUNNING);
            }
            let [address, mask] = [entry.address, entry.netmask].map(|address| {
                let v4 = address?.as_sockaddr_in().map(|v4| v4.ip().into());
                v4.or(address?.as_sockaddr_in6().map(|v6| v6.ip().into()))
            });
            let subnet = address
                .zip(mask)
                .and_then(|(a, mask)| IpNet::with_netmask(a, mask).ok());
            interface.addresses.extend(subnet);
        }
        Ok(all
            .into_values()
            .filter(|interface| interface.index != 0)
            .collect())
    }
}
