//! Splits a network into what each router says, and makes up the interfaces that it lacks.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use bierguard_codecs::isis::SystemId;
use bierguard_codecs::{BfrId, Bit, RepairFlags};
use bierguard_spf::model::{Area, Attachment, Link, Mode, Network, Repairing, Router};
use ipnet::{IpNet, Ipv4Net};

use super::{Error, Identity, Interface, Medium, Membership, Originator, Port, te};

/// Links are numbered from the shared address space of RFC 6598.
const LINK_ADDRESSES: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(100, 64, 0, 0), 10);
/// An IS-IS router has this many pseudonode numbers.
const PSEUDONODES: usize = 255;

/// What each router of a network advertises, in the order of [`Network::routers`].
pub fn originators(network: &Network) -> Result<Vec<Originator>, Error> {
    if network.areas.iter().any(|area| !area.circuits.is_empty()) {
        let mut network = network.clone();
        network.split_multipoint_lans();
        return originators(&network);
    }
    let area = match &network.areas[..] {
        [area] if area.adverts.iter().all(|a| a.owner == a.advertiser) => area,
        _ => return Err(Error::SeveralAreas),
    };
    let is_ipv6 = |router: &Router| matches!(router.prefix, Some(IpNet::V6(_)));
    let is_dual_stack = network
        .routers
        .windows(2)
        .any(|two| is_ipv6(&two[0]) != is_ipv6(&two[1]));
    let originator = |(router, identity): (&Router, Identity)| Originator {
        hostname: (router.name != router.id).then(|| router.name.clone()),
        prefix: router.prefix,
        prefix_sid: router.prefix_sid,
        explicit_null: router.explicit_null.is_some(),
        max_labels: router.max_labels,
        is_dual_stack,
        srgb: router.srgb.clone(),
        ..Originator::new(identity)
    };
    let routers = network.routers.iter().zip(identities(&network.routers));
    let mut originators: Vec<_> = routers.map(originator).collect();
    for member in &area.members {
        originators[member.router.index()].overloaded = !member.transit;
    }
    for advert in &area.adverts {
        let cost = u32::try_from(advert.cost).unwrap_or(u32::MAX);
        originators[advert.owner.index()].prefix_cost = cost;
    }
    add_repair_flags(&network.routers, &mut originators);
    add_bier(network, &mut originators)?;
    let ports = add_ports(network, area, &mut originators)?;
    te::add(network, &ports, &mut originators)?;
    Ok(originators)
}

/// Says no more than a reader needs, who assumes that all routers repair if none has a Repair TLV,
/// and otherwise that those without one do not.
fn add_repair_flags(routers: &[Router], originators: &mut [Originator]) {
    let is_unknown =
        |r: &Router| r.repairing == Repairing::Assumed && !r.has_companion && !r.udp_tunnels;
    if routers.iter().all(is_unknown) {
        return;
    }
    let nobody_repairs = !routers.iter().any(Router::repairs);
    for (router, originator) in routers.iter().zip(originators) {
        let mut flags = RepairFlags::empty();
        flags.set(RepairFlags::REPAIRS, router.repairs());
        flags.set(RepairFlags::ASSUMED, router.repairing == Repairing::Assumed);
        flags.set(RepairFlags::COMPANION, router.has_companion);
        flags.set(RepairFlags::COMPANION_LABELS, router.has_companion_labels);
        flags.set(RepairFlags::UDP_TUNNELS, router.udp_tunnels);
        originator.repair = (nobody_repairs || !flags.is_empty()).then_some(flags);
    }
}

/// Keeps the IDs that routers have. Missing ones are numbered by position, as in a topology file.
fn identities(routers: &[Router]) -> Vec<Identity> {
    let system_id = |router: &Router| Some(router.id.parse::<SystemId>().ok()?.0);
    let system_ids = unique(routers.iter().map(system_id), |n| {
        let [a, b, c, d] = n.to_be_bytes();
        [0, 0, a, b, c, d]
    });
    let router_id = |router: &Router| {
        let mut ids = std::iter::once(&router.id).chain(&router.aliases);
        ids.find_map(|id| id.parse().ok())
            .or(match router.prefix.map(|prefix| prefix.addr()) {
                Some(IpAddr::V4(address)) => Some(address),
                _ => None,
            })
    };
    let router_ids = unique(routers.iter().map(router_id), |n| {
        Ipv4Addr::from_bits(0x0a00_0000 + n)
    });
    let identity = |(system_id, router_id)| Identity {
        system_id,
        router_id,
    };
    system_ids
        .into_iter()
        .zip(router_ids)
        .map(identity)
        .collect()
}

fn unique<T: Copy + Eq + std::hash::Hash>(
    wanted: impl Iterator<Item = Option<T>>,
    nth: impl Fn(u32) -> T,
) -> Vec<T> {
    let mut seen = HashSet::new();
    let first_holders = wanted.map(|id| id.filter(|&id| seen.insert(id)));
    crate::input::topology::fill(first_holders.collect(), nth)
}

fn add_bier(network: &Network, originators: &mut [Originator]) -> Result<(), Error> {
    let mut backups = HashMap::new();
    for sub_domain in network
        .sub_domains
        .iter()
        .filter(|sd| sd.mode == Mode::Bier)
    {
        for bfr in &sub_domain.bfrs {
            let originator = &mut originators[bfr.router.index()];
            let narrow = |bit: Bit| {
                u16::try_from(bit.0)
                    .map_err(|_| originator.unfit(format!("bit {bit} does not fit 16 bits")))
            };
            let bfr_id = BfrId(narrow(bfr.bfr_id.unwrap_or_default())?);
            let backup = bfr.backup_egress.map(narrow).transpose()?;
            if bfr.bfr_id.is_some() && *backups.entry(bfr.router).or_insert(backup) != backup {
                return Err(originator.unfit(
                    "the BFR-id of its backup egress differs between sub-domains, but the Backup \
                     Egress TLV names no sub-domain",
                ));
            }
            originator.backup_bfr_id = backup.map(BfrId).or(originator.backup_bfr_id);
            originator.bier.push(Membership {
                sub_domain: sub_domain.id,
                bfr_id,
                encapsulations: bfr.encapsulations.clone(),
            });
        }
    }
    Ok(())
}

fn add_ports(
    network: &Network,
    area: &Area,
    originators: &mut [Originator],
) -> Result<te::Ports, Error> {
    let mut attached = vec![Vec::new(); network.links.len()];
    for attachment in &area.attachments {
        attached[attachment.link.index()].push(attachment);
    }
    // LANs go first, so that their interface numbers can serve as pseudonode numbers.
    let mut links: Vec<_> = network.links.iter().zip(attached).collect();
    links.sort_by_key(|(link, _)| link.lan.is_none());

    let mut ports = te::Ports::new();
    let mut free = LINK_ADDRESSES.network().to_bits();
    for (link, ends) in links.into_iter().filter(|(_, ends)| ends.len() >= 2) {
        // A /31 for a point-to-point link (RFC 3021); a LAN leaves out its first and last address.
        let unused = u32::from(link.lan.is_some());
        let size = (ends.len() as u32 + 2 * unused).next_power_of_two();
        let subnet = free.next_multiple_of(size);
        free = subnet + size;
        if !LINK_ADDRESSES.contains(&Ipv4Addr::from_bits(free - 1)) {
            return Err(originators[ends[0].router.index()].unfit("no link addresses are left"));
        }
        let interface = |(end, address): (&&Attachment, u32)| {
            let originator = &originators[end.router.index()];
            Interface {
                router: originator.identity,
                number: originator.ports.len() as u32 + 1,
                address: Ipv4Net::new_assert(address.into(), 32 - size.ilog2() as u8),
            }
        };
        let interfaces: Vec<_> = ends.iter().zip(subnet + unused..).map(interface).collect();
        for end in &ends {
            ports.insert(
                (end.link, end.router),
                originators[end.router.index()].ports.len(),
            );
        }
        connect(link, &ends, &interfaces, originators);
    }
    Ok(ports)
}

fn connect(
    link: &Link,
    ends: &[&Attachment],
    interfaces: &[Interface],
    originators: &mut [Originator],
) {
    let has_pseudonode = |interface: &Interface| interface.number as usize <= PSEUDONODES;
    let designated = interfaces.iter().position(has_pseudonode).unwrap_or(0);
    for (position, end) in ends.iter().enumerate() {
        let (remote, medium) = match link.lan {
            None => (usize::from(position == 0), Medium::PointToPoint),
            Some(_) if position == designated => {
                let routers = interfaces.iter().map(|interface| interface.router);
                (designated, Medium::DesignatedLan(routers.collect()))
            }
            Some(_) => (designated, Medium::Lan),
        };
        let mut port = Port::new(interfaces[position], interfaces[remote], end.cost, medium);
        let own = link.adjacency_sids.iter().filter(|s| s.from == end.router);
        port.sids = own
            .map(|sid| (originators[sid.to.index()].identity, sid.label))
            .collect();
        originators[end.router.index()].ports.push(port);
    }
}
