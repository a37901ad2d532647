//! Where on this host the IGP's neighbours are: behind which interface, and at which addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};
use bierguard_codecs::isis::MacAddress;
use ipnet::IpNet;

use crate::daemon::Error;
use crate::daemon::igp::{Heard, HostInterface};
use crate::lsdb::Surroundings;

/// What discovery needs to know of the host.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Host {
    pub interfaces: Vec<HostInterface>,
    /// Another program, such as FRR's bfdd, has BFD's ports on every address.
    pub has_bfd_speaker: bool,
}

/// A neighbour behind an interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sighting {
    pub interface: String,
    /// Its system ID or router ID.
    pub id: String,
    /// `None` until a hello is heard.
    pub mac: Option<MacAddress>,
    /// Our address on the link, and its.
    pub addresses: Option<(IpAddr, IpAddr)>,
    /// The IGP's cost of the interface, if the database shows it.
    pub cost: Option<u32>,
    pub has_carrier: bool,
}

/// Which hellos count.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    /// Those on the interfaces on which the speaker with this ID sends its own.
    Companion(&'a str),
    /// Those of the adjacent neighbour on each interface.
    Edge(&'a BTreeMap<String, Option<String>>),
}

impl Host {
    pub fn read() -> Result<Self, Error> {
        let tables = ["/proc/net/udp", "/proc/net/udp6"].map(std::fs::read_to_string);
        Ok(Self {
            interfaces: HostInterface::all()?,
            has_bfd_speaker: tables.iter().flatten().any(|table| has_wildcard_bfd(table)),
        })
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        let mut all = self
            .interfaces
            .iter()
            .flat_map(|interface| &interface.addresses);
        all.any(|own| own.addr() == address)
    }

    /// The neighbours that hellos show, and for a companion also those whose addresses the database
    /// gives. That spares it the wait for a hello.
    pub fn sightings(&self, role: Role, heard: &[Heard], around: &Surroundings) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        for interface in self
            .interfaces
            .iter()
            .filter(|interface| interface.is_ethernet)
        {
            let sighting = |id: &String, mac, theirs: &[IpAddr]| Sighting {
                interface: interface.name.clone(),
                id: id.clone(),
                mac,
                addresses: address_pair(interface, theirs),
                cost: (interface.addresses.iter())
                    .find_map(|own| around.subnets.get(&own.trunc()).copied()),
                has_carrier: interface.is_running,
            };
            let here = || {
                heard
                    .iter()
                    .filter(|hello| hello.interface == interface.index)
            };
            let counts = |hello: &&Heard| match role {
                _ if hello.is_sent => false,
                Role::Edge(adjacent) => {
                    adjacent.get(&interface.name).and_then(Option::as_ref) == Some(&hello.router)
                }
                // The ports of a bridge or bond hear the same hellos, but have no address.
                Role::Companion(speaker) => {
                    here().any(|own| own.is_sent && own.router == speaker)
                        && address_pair(interface, &hello.addresses).is_some()
                }
            };
            let mut seen = BTreeSet::new();
            for hello in here().filter(counts) {
                seen.insert(&hello.router);
                sightings.push(sighting(&hello.router, Some(hello.mac), &hello.addresses));
            }
            if matches!(role, Role::Companion(_)) {
                for (id, theirs) in around.neighbors.iter().filter(|(id, _)| !seen.contains(id)) {
                    if on_subnet(interface, theirs).is_some() {
                        sightings.push(sighting(id, None, theirs));
                    }
                }
            }
        }
        sightings
    }
}

/// Whether a table of `/proc/net` has a socket on a port of BFD and on the wildcard address.
fn has_wildcard_bfd(table: &str) -> bool {
    let locals = table
        .lines()
        .filter_map(|line| line.split_whitespace().nth(1)?.split_once(':'));
    let mut wildcards = locals.filter(|(address, _)| address.bytes().all(|digit| digit == b'0'));
    wildcards.any(|(_, port)| {
        matches!(
            u16::from_str_radix(port, 16),
            Ok(PORT_SINGLE_HOP | PORT_MULTIHOP)
        )
    })
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// An address of the interface and one of `theirs` in one subnet. Every link has fe80::/64.
fn on_subnet(interface: &HostInterface, theirs: &[IpAddr]) -> Option<(IpAddr, IpAddr)> {
    let shares =
        |own: &IpNet, far: IpAddr| own.contains(&far) && own.addr() != far && !is_link_local(far);
    let mut own = interface.addresses.iter();
    own.find_map(|own| {
        Some((
            own.addr(),
            theirs.iter().copied().find(|&far| shares(own, far))?,
        ))
    })
}

/// The addresses that the two ends use: those in one subnet, or else the first IPv4 ones of an
/// unnumbered link, or else the link-local ones.
fn address_pair(interface: &HostInterface, theirs: &[IpAddr]) -> Option<(IpAddr, IpAddr)> {
    let first = |wanted: fn(IpAddr) -> bool| {
        let own = interface
            .addresses
            .iter()
            .map(IpNet::addr)
            .find(|&own| wanted(own));
        own.zip(theirs.iter().copied().find(|&far| wanted(far)))
    };
    on_subnet(interface, theirs)
        .or_else(|| first(|address| address.is_ipv4()))
        .or_else(|| first(is_link_local))
}
