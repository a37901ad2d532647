//! Joins the links that share an interface, and so fail together, and attaches routers to them.
//!
//! An interface has several point-to-point adjacencies if it is point-to-multipoint (RFC 2328
//! section 12.4.1.4), or if it carries multi-area adjacencies (RFC 5185). Links that are joined among
//! more than two routers become a LAN on which only the advertised pairs are neighbours.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::routers::RouterIndex;
use crate::advertisements::{Origin, Port};
use crate::components::Components;
use crate::interfaces::Loopbacks;
use crate::{Finding, Rule};
use bierguard_spf::model::{Attachment, Circuit, Link, LinkIx, Network, RouterIx};

/// A router's end of a link in one area.
#[derive(Clone, Copy)]
pub(super) struct Wiring<'a> {
    pub area: usize,
    pub router: RouterIx,
    /// The far end, unless the port is to a LAN.
    pub peer: Option<RouterIx>,
    pub link: LinkIx,
    /// `None` if only the far end lists this one of several parallel links.
    pub port: Option<&'a Port>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Interface {
    Address(IpAddr),
    Id(u32),
}

/// Fills the areas' attachments and circuits, and the links' drained ports. `wirings` follow their links.
pub(super) fn lay(
    router_index: &RouterIndex,
    wirings: &mut [Wiring],
    network: &mut Network,
    findings: &mut Vec<Finding>,
) {
    let shared = shared_interfaces(router_index, wirings);
    let mut joined = BTreeSet::new();
    if !shared.is_empty() {
        report_doubts(router_index, &shared, findings);
        let (new_links, were_joined) = join(router_index, &shared, &mut network.links);
        wirings
            .iter_mut()
            .for_each(|w| w.link = new_links[w.link.index()]);
        joined = were_joined;
    }
    attach(wirings, &joined, network);
    mark_drained(wirings, &mut network.links);
}

/// The interfaces that are on several links, with those links.
type Shared = BTreeMap<(RouterIx, Interface), Vec<LinkIx>>;

fn shared_interfaces(router_index: &RouterIndex, wirings: &[Wiring]) -> Shared {
    let loopbacks = Loopbacks::new(&router_index.advertisements.scopes);
    let mut uses = Vec::with_capacity(wirings.len());
    for wiring in wirings {
        let end = loopbacks.identifying(wiring.port.map(|port| port.local).unwrap_or_default());
        let address = end.address.map(Interface::Address);
        let own = address.into_iter().chain(end.interface.map(Interface::Id));
        uses.extend(own.map(|interface| ((wiring.router, interface), wiring.link)));
        // A multi-area adjacency gives the neighbour's address (RFC 5185 section 2.7).
        if router_index.advertisements.scopes.len() > 1
            && matches!(router_index.origin(wiring.router), Origin::Router(_))
        {
            uses.extend(wiring.peer.zip(address).map(|key| (key, wiring.link)));
        }
    }
    uses.sort_unstable();
    uses.dedup();
    let shared = uses.chunk_by(|a, b| a.0 == b.0).filter(|all| all.len() > 1);
    shared
        .map(|all| (all[0].0, all.iter().map(|one| one.1).collect()))
        .collect()
}

/// Unnumbered links that borrow a loopback's address look like one point-to-multipoint interface.
fn report_doubts(router_index: &RouterIndex, shared: &Shared, findings: &mut Vec<Finding>) {
    for (&(router, interface), links) in shared {
        let Interface::Address(address) = interface else {
            continue;
        };
        let ids = router_index
            .info(router)
            .map_or(&[][..], |info| &info.router_ids);
        let hosts = router_index.owned(router);
        let is_only_host = !hosts.is_empty() && hosts.iter().all(|host| host.1.addr() == address);
        if ids.contains(&address) || is_only_host {
            let message = format!(
                "has the address {address} on {} links, so they are taken to be one interface, although they may be unnumbered",
                links.len()
            );
            findings.push(Finding::new(
                Rule::AssumedSharedFate,
                router_index.name(router),
                message,
            ));
        }
    }
}

/// Gives the new index of each link, and the new links that are made of several.
fn join(
    router_index: &RouterIndex,
    shared: &Shared,
    links: &mut Vec<Link>,
) -> (Vec<LinkIx>, BTreeSet<LinkIx>) {
    let pairs = shared.values().flat_map(|all| all.windows(2));
    let groups = Components::new(
        links.len(),
        pairs.map(|two| (two[0].index(), two[1].index())),
    );
    let mut firsts = HashMap::default();
    let (mut new_links, mut joined) = (Vec::new(), BTreeSet::new());
    for (at, link) in std::mem::take(links).into_iter().enumerate() {
        let new = *firsts
            .entry(groups.component(at))
            .or_insert(LinkIx::new(links.len()));
        new_links.push(new);
        let Some(first) = links.get_mut(new.index()) else {
            links.push(link);
            continue;
        };
        joined.insert(new);
        first.routers.extend(link.routers);
        first.adjacency_sids.extend(link.adjacency_sids);
        first.lan = first.lan.take().or(link.lan);
    }
    for link in &joined {
        links[link.index()].routers.sort_unstable();
        links[link.index()].routers.dedup();
    }

    let mut names = HashSet::from_iter(links.iter().filter_map(|link| link.lan.clone()));
    for (&(router, interface), old) in shared {
        let at = new_links[old[0].index()].index();
        if links[at].lan.is_none() && links[at].routers.len() > 2 {
            let mut name = match interface {
                Interface::Address(address) => address.to_string(),
                Interface::Id(id) => format!("{}.{id:02x}", router_index.name(router)),
            };
            while !names.insert(name.clone()) {
                name = format!("{name}#{at}");
            }
            links[at].lan = Some(name);
        }
    }
    (new_links, joined)
}

fn attach(wirings: &[Wiring], joined: &BTreeSet<LinkIx>, network: &mut Network) {
    let on_joined = wirings
        .iter()
        .filter(|wiring| joined.contains(&wiring.link));
    let broadcast = HashSet::from_iter(
        on_joined
            .filter(|w| w.peer.is_none())
            .map(|w| (w.area, w.link)),
    );
    let mut positions = HashMap::default();
    for &Wiring {
        area: at,
        router,
        peer,
        link,
        port,
    } in wirings
    {
        let (area, cost) = (&mut network.areas[at], port.and_then(|port| port.cost));
        let mut position = area.attachments.len();
        if joined.contains(&link) {
            position = *positions.entry((at, router, link)).or_insert(position);
            if network.links[link.index()].lan.is_some() && !broadcast.contains(&(at, link)) {
                area.circuits.extend(peer.map(|to| Circuit {
                    link,
                    from: router,
                    to,
                    cost,
                }));
            }
        }
        match area.attachments.get_mut(position) {
            Some(first) => first.cost = first.cost.into_iter().chain(cost).min(),
            None => area.attachments.push(Attachment { router, link, cost }),
        }
    }
}

/// A port is drained if all its adjacencies are, in every area.
fn mark_drained(wirings: &[Wiring], links: &mut [Link]) {
    let ports = wirings
        .iter()
        .filter_map(|w| Some(((w.link, w.router), w.port?.is_drained)));
    let mut drained = BTreeSet::from_iter(ports.clone().filter(|port| port.1).map(|port| port.0));
    for (port, _) in ports.filter(|port| !port.1) {
        drained.remove(&port);
    }
    for (link, router) in drained {
        links[link.index()].drained.push(router);
    }
}
