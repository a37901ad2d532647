//! The safe MTU: the longest payload that still fits the links when a repair adds its headers.
//!
//! Only this router's links are known. The others are taken to be no smaller.

use bierguard_codecs::bier::Header;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::{EncapsulationKind, Mode};
use bierguard_spf::{Domain, MAX_OUTER_HEADERS, Underlay};

use super::config::{Config, Port, PortKind, Tun};
use super::edge::Interfaces;
use super::repairing;
use super::tables::Tables;
use crate::sim::Simulation;
use crate::verify::{Options, verify};

/// What a link is taken to carry where no interface tells.
const ETHERNET: u16 = 1500;
/// Below this, Linux takes IPv6 off a device.
const IPV6_MINIMUM: u16 = 1280;
/// Up to this size every failure is tried, as `verify` does. Beyond it, that would take seconds.
const MAX_ROUTERS: usize = 256;
/// The tunnel labels that a larger network is given room for.
const ASSUMED_LABELS: usize = 8;

/// Whether payloads enter the domain at this router.
pub fn matters(config: &Config) -> bool {
    config.tun.is_some() || config.groups.iter().any(|group| group.target.is_some())
}

/// The most octets before a payload on any link, under any single failure. It is worked out once.
pub fn headroom(tables: &Tables) -> Option<usize> {
    *tables.headroom.get_or_init(|| {
        let network = &tables.lowered.networks[0];
        let underlay = Underlay::new(network);
        let mut longest = None;
        for sub_domain in &network.sub_domains {
            for bsl in sub_domain.bsls() {
                let domain = Domain::new(&underlay, sub_domain, bsl, tables.config.protection);
                if domain.bfr(tables.forwarder.router()).is_some() {
                    let framing = framing_label(&domain, &tables.config);
                    longest = longest.max(Some(deepest_repair(domain) + framing));
                }
            }
        }
        longest
    })
}

fn deepest_repair(domain: Domain) -> usize {
    let network = domain.underlay().network();
    let header = Header::LEN + domain.bsl().octets();
    let outer_headers = match domain.sub_domain().mode {
        Mode::Te => 1,
        Mode::Bier if repairing::plain_forwarders(network).is_empty() => 0,
        Mode::Bier => MAX_OUTER_HEADERS,
    };
    let tunnel_ends = network
        .router_ixs()
        .filter(|at| network.routers[at.index()].udp_tunnels);
    let udp = tunnel_ends
        .map(|end| network.udp_overhead(end))
        .max()
        .unwrap_or(0);
    let assumed = udp + (1 + outer_headers) * header + ASSUMED_LABELS * LabelEntry::LEN;
    if network.routers.len() > MAX_ROUTERS {
        return assumed;
    }
    let verified = verify(&Simulation::new(domain), &Options::default(), &|_, _| ());
    verified.map_or(assumed, |found| found.footprint.header_octets.max(header))
}

/// The label under which a UDP port carries BIER without MPLS.
fn framing_label(domain: &Domain, config: &Config) -> usize {
    let bfrs = domain.sub_domain().bfrs.iter();
    let mut kinds = bfrs.flat_map(|bfr| &bfr.encapsulations).map(|e| e.kind);
    let has_udp = (config.ports.iter()).any(|port| matches!(port.kind, PortKind::Udp { .. }));
    match has_udp && kinds.any(|kind| kind == EncapsulationKind::NonMpls) {
        true => LabelEntry::LEN,
        false => 0,
    }
}

/// The longest packet that a port sends, from its first label on.
pub fn of_port(port: &Port, interfaces: &Interfaces) -> u16 {
    let link = (port.interface.as_ref()).and_then(|name| interfaces.mtus.get(name));
    let framing = match port.kind {
        PortKind::Ethernet => 0,
        PortKind::Ipv6 { .. } => 40,
        PortKind::Udp { listen } if listen.is_ipv4() => 28,
        PortKind::Udp { .. } => 48,
    };
    match (link, port.mtu) {
        (Some(link), own) => link.saturating_sub(framing).min(own.unwrap_or(u16::MAX)),
        (None, own) => own.unwrap_or(ETHERNET - framing),
    }
}

pub fn safe(config: &Config, interfaces: &Interfaces, headroom: Option<usize>) -> Option<u16> {
    let ports = config.ports.iter().map(|port| of_port(port, interfaces));
    let smallest = ports.min().unwrap_or(ETHERNET);
    Some(smallest.saturating_sub(headroom?.try_into().unwrap_or(u16::MAX)))
}

/// The MTU to give the TUN device.
pub fn of_tun(tun: &Tun, safe: Option<u16>) -> u16 {
    let derived = safe.filter(|_| !tun.has_own_mtu);
    derived.map_or(tun.mtu, |safe| safe.max(IPV6_MINIMUM))
}

/// One for each interface from which a payload can come that a repair would lose.
pub fn warnings(config: &Config, interfaces: &Interfaces, safe: Option<u16>) -> Vec<String> {
    let tun = config.tun.iter().map(|tun| (&tun.name, of_tun(tun, safe)));
    let lans = config.joins.lans.iter();
    let lans = lans.map(|name| (name, interfaces.mtus.get(name).copied().unwrap_or(ETHERNET)));
    let sends = config.groups.iter().any(|group| group.target.is_some());
    let warning = |(name, mtu)| {
        let safe = safe.filter(|&safe| safe < mtu)?;
        Some(format!(
            "{name} has an MTU of {mtu}, but only packets of up to {safe} octets fit every repair; \
             lower it, or raise the MTU of the links"
        ))
    };
    tun.chain(lans.filter(|_| sends))
        .filter_map(warning)
        .collect()
}
