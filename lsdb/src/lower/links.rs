//! Builds areas and links from the adjacencies that pass the two-way check.
//!
//! An adjacency counts only if the neighbour, or the LAN's pseudonode, lists the router in return.
//! One physical link may be advertised in several areas or levels. It becomes one `Link`, so that
//! it fails in all of them at once: `twins` recognises it between two routers, and `wires` elsewhere.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::pairing::pair;
use super::plans::Plan;
use super::routers::RouterIndex;
use super::te::LinkPort;
use super::twins::Twins;
use super::wires::{self, Wiring};
use crate::advertisements::{Family, LanId, Origin, Peer, Port, Scope, Topology};
use crate::interfaces::{LinkSubnets, Loopbacks};
use crate::{Finding, Rule};
use bierguard_spf::model::{
    AdjacencySid, Area, AreaIx, Link, LinkIx, Member, Network, RouterIx, VirtualLink,
};

/// Adds one area for each scope, and the links of all of them. Gives the ports that are on those
/// links, if there is BIER-TE.
pub(super) fn connect(
    router_index: &RouterIndex,
    plan: &Plan,
    network: &mut Network,
    findings: &mut Vec<Finding>,
) -> Vec<LinkPort> {
    let mut builder = Builder {
        router_index,
        topology: plan.topology,
        family: plan.family,
        loopbacks: OnceCell::new(),
        subnets: OnceCell::new(),
        findings,
        links: Vec::new(),
        wirings: Vec::new(),
        position: 0,
        twins: Twins::default(),
        lans: HashMap::default(),
        lan_names: HashSet::default(),
    };
    let mut transit = HashMap::<Origin, Vec<AreaIx>>::default();
    for (position, scope) in router_index.advertisements.scopes.iter().enumerate() {
        for (&origin, _) in scope
            .nodes
            .iter()
            .filter(|(_, node)| node.ends_virtual_link)
        {
            transit
                .entry(origin)
                .or_default()
                .push(AreaIx::new(position));
        }
    }
    for (position, scope) in router_index.advertisements.scopes.iter().enumerate() {
        (builder.position, builder.subnets) = (position, OnceCell::new());
        let mut area = builder.area(scope);
        area.virtual_links = builder.virtual_links(scope, &transit);
        network.areas.push(area);
    }
    let Builder {
        links, mut wirings, ..
    } = builder;
    network.links = links;
    wires::lay(router_index, &mut wirings, network, findings);
    for link in &mut network.links {
        link.routers.sort();
        link.routers.dedup();
        let on = &link.routers;
        link.adjacency_sids
            .retain(|sid| sid.from != sid.to && on.binary_search(&sid.to).is_ok());
        link.adjacency_sids.sort_by_key(|sid| (sid.from, sid.to));
        link.adjacency_sids.dedup_by_key(|sid| (sid.from, sid.to));
    }
    let has_te = !router_index.advertisements.te.is_empty();
    let link_ports = wirings.iter().filter(|_| has_te).filter_map(|wiring| {
        let port = wiring.port?;
        Some(LinkPort {
            router: wiring.router,
            link: wiring.link,
            peer: wiring.peer,
            local: port.local,
            bits: port.te_bits.clone(),
        })
    });
    link_ports.collect()
}

/// Evidence that a LAN seen in two levels is one LAN.
#[derive(PartialEq, Eq, Hash)]
enum LanKey {
    Address(RouterIx, IpAddr),
    Id(LanId),
    Routers(Vec<RouterIx>),
}

struct Builder<'a, 'f> {
    router_index: &'a RouterIndex<'a>,
    topology: Topology,
    family: Family,
    findings: &'f mut Vec<Finding>,
    loopbacks: OnceCell<Loopbacks>,
    /// The position of the area that is being built, and its subnets.
    position: usize,
    subnets: OnceCell<LinkSubnets>,
    links: Vec<Link>,
    wirings: Vec<Wiring<'a>>,
    twins: Twins,
    lans: HashMap<LanKey, LinkIx>,
    lan_names: HashSet<String>,
}

impl<'a> Builder<'a, '_> {
    fn report(&mut self, rule: Rule, router: Origin, message: String) {
        self.findings.push(Finding::new(
            rule,
            self.router_index.name_of(router),
            message,
        ));
    }

    fn area(&mut self, scope: &'a Scope) -> Area {
        let (router_index, topology) = (self.router_index, self.topology);
        let mut area = Area::default();
        area.name.clone_from(&scope.name);
        // Each port with the two routers, and whether it is the higher one's.
        let mut paired = Vec::new();
        let members: HashMap<_, _> = scope
            .nodes
            .keys()
            .filter_map(|&origin| Some((origin, router_index.index(origin)?)))
            .collect();
        let mut lans = BTreeMap::<LanId, Vec<(RouterIx, &Port)>>::new();
        // In any topology, since all share one pseudonode.
        let mut attached = HashSet::default();
        for (&origin, node) in &scope.nodes {
            let Some(router) = router_index.index(origin) else {
                continue;
            };
            let has_family = node.routes_family(self.family);
            if !has_family && node.ports.iter().any(|port| port.topology == topology) {
                let message = format!(
                    "does not list {} among its protocols, so no path crosses it; routers that do not check this would send into it",
                    self.family
                );
                self.report(Rule::MissingFamily, origin, message);
            }
            area.members.push(Member {
                router,
                transit: has_family && !node.overloaded.contains(&topology),
                uses_summaries: !node.ignores_summaries,
            });
            attached.extend(node.ports.iter().filter_map(|port| match port.peer {
                Peer::Lan(lan) => Some((origin, lan)),
                Peer::Router(_) => None,
            }));
            for port in node.ports.iter().filter(|port| port.topology == topology) {
                match port.peer {
                    Peer::Router(other) => match members.get(&other).copied() {
                        Some(other) if other == router => {}
                        Some(other) => {
                            let ends = [router.min(other), router.max(other)];
                            paired.push((ends, router > other, port));
                        }
                        None => self.missing_router(scope, origin, other),
                    },
                    Peer::Lan(lan) if self.is_on(scope, origin, lan) => {
                        lans.entry(lan).or_default().push((router, port))
                    }
                    Peer::Lan(_) => {}
                }
            }
        }
        paired.sort_by_key(|&(ends, is_higher, _)| (ends, is_higher));
        for ports in paired.chunk_by(|a, b| a.0 == b.0) {
            match *ports {
                // Nearly every link: there is nothing to match it with.
                [(ends, false, near), (_, true, far)]
                    if router_index.advertisements.scopes.len() == 1 =>
                {
                    let link = LinkIx::new(self.links.len());
                    self.links.push(Link::point_to_point(ends[0], ends[1]));
                    self.attach(ends[0], Some(ends[1]), link, Some(near));
                    self.attach(ends[1], Some(ends[0]), link, Some(far));
                }
                _ => {
                    let side = |higher| {
                        ports
                            .iter()
                            .filter(move |port| port.1 == higher)
                            .map(|port| port.2)
                            .collect()
                    };
                    self.point_to_point(scope, ports[0].0, [false, true].map(side));
                }
            }
        }
        let mut used = HashSet::default();
        for (lan, ports) in lans {
            for &listed in &scope.lans[&lan] {
                if !members.contains_key(&listed) {
                    self.missing_router(scope, router_index.origin(ports[0].0), listed);
                } else if !attached.contains(&(listed, lan)) {
                    let message = format!(
                        "does not list LAN {} in {}, which lists it, so that link is not used",
                        router_index.lan_name(lan),
                        scope.name
                    );
                    self.report(Rule::OneWayLink, listed, message);
                }
            }
            self.lan(lan, ports, &mut used);
        }
        area
    }

    fn missing_router(&mut self, scope: &Scope, origin: Origin, absent: Origin) {
        let what = match absent {
            Origin::System(_) => "LSP",
            Origin::Router(_) => "Router-LSA",
        };
        let message = format!(
            "is a neighbour of {} in {}, but has no usable {what} there",
            self.router_index.name_of(origin),
            scope.name
        );
        self.report(Rule::MissingRouter, absent, message);
    }

    /// Whether the LAN lists the router in return.
    fn is_on(&mut self, scope: &Scope, origin: Origin, lan: LanId) -> bool {
        let (rule, fault) = match (scope.lans.get(&lan), origin) {
            (Some(on), _) if on.binary_search(&origin).is_ok() => return true,
            (Some(_), _) => (Rule::OneWayLink, "which does not list it"),
            (None, Origin::System(_)) => (Rule::MissingLan, "whose pseudonode LSP is missing"),
            (None, Origin::Router(_)) => (Rule::MissingLan, "whose Network-LSA is missing"),
        };
        let message = format!(
            "lists LAN {} in {}, {fault}, so that link is not used",
            self.router_index.lan_name(lan),
            scope.name
        );
        self.report(rule, origin, message);
        false
    }

    fn point_to_point(&mut self, scope: &Scope, ends: [RouterIx; 2], ports: [Vec<&'a Port>; 2]) {
        let counts = [ports[0].len(), ports[1].len()];
        if counts[0] != counts[1] {
            let more = usize::from(counts[1] > counts[0]);
            let (other, place) = (self.router_index.name(ends[1 - more]), &scope.name);
            let message = match (counts[more], counts[1 - more]) {
                (_, 0) => format!(
                    "lists {other} in {place}, which does not list it, so that link is not used"
                ),
                (listed, back) => format!(
                    "lists {listed} links to {other} in {place}, which lists {back}, so the rest are used one way only"
                ),
            };
            self.report(
                Rule::OneWayLink,
                self.router_index.origin(ends[more]),
                message,
            );
        }
        if counts.contains(&0) {
            return;
        }
        // Any link back passes the check (RFC 2328 section 16.1), so routers use unpaired ports too.
        let [near, far] = ports;
        let matched = pair(near, far);
        let sides: Vec<[Option<&Port>; 2]> =
            (matched.pairs.iter().map(|&(a, b)| [Some(a), Some(b)]))
                .chain(matched.left.iter().map(|&a| [Some(a), None]))
                .chain(matched.right.iter().map(|&b| [None, Some(b)]))
                .collect();
        let twins = self.twins_of(scope, ends, &sides);
        for (twin, [near, far]) in twins.into_iter().zip(sides) {
            self.attach(ends[0], Some(ends[1]), twin, near);
            self.attach(ends[1], Some(ends[0]), twin, far);
        }
    }

    /// The link for each pair of ports: the one that an earlier area or level has for it, or a new one.
    fn twins_of(
        &mut self,
        scope: &Scope,
        ends: [RouterIx; 2],
        sides: &[[Option<&Port>; 2]],
    ) -> Vec<LinkIx> {
        let router_index = self.router_index;
        let scopes = &router_index.advertisements.scopes;
        let [near, far] = ends.map(|end| router_index.origin(end));
        let loopbacks = self.loopbacks.get_or_init(|| Loopbacks::new(scopes));
        let subnets = self.subnets.get_or_init(|| LinkSubnets::new(scope));
        let (links, is_guess) = self
            .twins
            .identify([near, far], sides, loopbacks, subnets, || {
                self.links.push(Link::point_to_point(ends[0], ends[1]));
                LinkIx::new(self.links.len() - 1)
            });
        if is_guess {
            let message = format!(
                "nothing shows that its link to {} in {} is not their link in another area or level, so the two are taken to be one",
                router_index.name(ends[1]),
                scope.name
            );
            self.report(Rule::AssumedSharedFate, near, message);
        }
        links
    }

    fn lan(&mut self, id: LanId, mut ports: Vec<(RouterIx, &'a Port)>, used: &mut HashSet<LinkIx>) {
        ports.sort_by_key(|&(router, port)| (router, port.cost.is_none(), port.cost));
        ports.dedup_by_key(|&mut (router, _)| router);
        if ports.len() < 2 {
            return;
        }
        let routers: Vec<_> = ports.iter().map(|&(router, _)| router).collect();
        let addresses = ports
            .iter()
            .filter_map(|&(router, port)| Some(LanKey::Address(router, port.local.address?)));
        let mut keys: Vec<_> = addresses.collect();
        if keys.is_empty() && matches!(id, LanId::Interface(Origin::System(_), _)) {
            keys.push(LanKey::Routers(routers.clone()));
        }
        keys.insert(0, LanKey::Id(id));
        let known = keys
            .iter()
            .filter_map(|key| self.lans.get(key))
            .find(|link| !used.contains(link));
        let link = known.copied().unwrap_or_else(|| {
            let link = LinkIx::new(self.links.len());
            let mut name = self.router_index.lan_name(id);
            while !self.lan_names.insert(name.clone()) {
                name = format!("{name}#{}", link.index());
            }
            self.links.push(Link::lan(name, Vec::new()));
            link
        });
        used.insert(link);
        self.lans.extend(keys.into_iter().map(|key| (key, link)));
        self.links[link.index()].routers.extend(routers);
        let is_dr =
            |port: &Port| matches!(id, LanId::Address(dr) if port.local.address == Some(dr.into()));
        let dr = ports
            .iter()
            .find(|(_, port)| is_dr(port))
            .map(|&(dr, _)| dr);
        for (from, port) in ports {
            self.attach(from, None, link, Some(port));
            let sid = dr
                .zip(port.dr_sid)
                .map(|(to, label)| AdjacencySid { from, to, label });
            self.links[link.index()].adjacency_sids.extend(sid);
        }
    }

    fn attach(
        &mut self,
        router: RouterIx,
        peer: Option<RouterIx>,
        link: LinkIx,
        port: Option<&'a Port>,
    ) {
        self.wirings.push(Wiring {
            area: self.position,
            router,
            peer,
            link,
            port,
        });
        for &(to, label) in port.iter().flat_map(|port| &port.sids) {
            let sid = self.router_index.index(to).map(|to| AdjacencySid {
                from: router,
                to,
                label,
            });
            self.links[link.index()].adjacency_sids.extend(sid);
        }
    }

    /// A virtual link runs through an area in which both ends set the V bit (RFC 2328 section 15).
    /// If there are several, each is a way between the two (section 16.3).
    fn virtual_links(
        &mut self,
        scope: &Scope,
        transit: &HashMap<Origin, Vec<AreaIx>>,
    ) -> Vec<VirtualLink> {
        const MAX_TRANSIT_AREAS: usize = 8;
        let mut listed = BTreeMap::new();
        for (&origin, node) in &scope.nodes {
            for &(_, other, cost) in node
                .virtual_ports
                .iter()
                .filter(|port| port.0 == self.topology)
            {
                let least = listed.entry((origin, other)).or_insert(cost);
                *least = cost.min(*least);
            }
        }
        let areas = |origin| transit.get(&origin).map_or(&[][..], Vec::as_slice);
        let mut links = Vec::new();
        for (&(origin, other), &cost) in &listed {
            let through = areas(origin)
                .iter()
                .filter(|area| areas(other).binary_search(area).is_ok());
            let through = Vec::from_iter(through.take(MAX_TRANSIT_AREAS));
            let ends = self
                .router_index
                .index(origin)
                .zip(self.router_index.index(other));
            let (rule, fault) = match (
                ends.filter(|_| listed.contains_key(&(other, origin))),
                through.first(),
            ) {
                (Some((from, to)), Some(_)) => {
                    links.extend(through.iter().map(|&&through| VirtualLink {
                        from,
                        to,
                        cost,
                        through,
                    }));
                    continue;
                }
                (Some(_), None) => (Rule::NoTransitArea, "its transit area is not known"),
                (None, _) => (Rule::OneWayLink, "it is not listed in return"),
            };
            let message = format!(
                "its virtual link to {} is not used: {fault}",
                self.router_index.name_of(other)
            );
            self.report(rule, origin, message);
        }
        links
    }
}
