//! Ports, neighbours and BFD sessions that follow from the IGP. No I/O happens here.
//!
//! They are added to the configuration from which tables are built. A router that the file has as a
//! neighbour is left as the file has it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bierguard_codecs::RepairFlags;
use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};
use bierguard_spf::model::{LinkIx, Network, RouterIx};

use super::sightings::{Host, Sighting};
use crate::daemon::config::{Bfd, Config, Discovery, Found, Neighbor, Port, PortKind};
use crate::lsdb::Topologies;
use crate::names::find_router;

/// How long a neighbour that the IGP has lost keeps its counters, its hold-down and what `neighbor`
/// has set.
const MEMORY: Duration = Duration::from_secs(60);

/// Added to BFD's UDP ports where a companion is at either end, so that the session is never taken
/// for one of the router's own IGP. Both lie above the ports that Linux hands out.
const PRIVATE_PORT_OFFSET: u16 = 60_000;

/// The neighbours on links that have been found, by interface and ID.
#[derive(Clone, Debug, Default)]
pub struct Neighbors(BTreeMap<(String, String), Known>);

#[derive(Clone, Debug)]
struct Known {
    sighting: Sighting,
    neighbor: Neighbor,
    lost_at: Option<Instant>,
}

/// All that one round of discovery goes by.
pub struct View<'a> {
    pub settings: Discovery,
    pub lowered: &'a Topologies,
    pub own: RouterIx,
    pub host: &'a Host,
    pub sightings: &'a [Sighting],
    /// Whether failure detection has the neighbour of this name down.
    pub is_down: &'a dyn Fn(&str) -> bool,
    pub now: Instant,
}

impl Neighbors {
    /// Adds the neighbours, with their ports, to what the file has. Returns warnings.
    pub fn add_to(&mut self, config: &mut Config, view: &View) -> Vec<String> {
        let network = view.network();
        let mut warnings = view.shared_sessions(config);
        let by_hand = |is_direct| -> BTreeSet<RouterIx> {
            let written = config
                .neighbors
                .iter()
                .filter(|n| n.port.is_some() == is_direct);
            written
                .filter_map(|n| find_router(network, &n.router).ok())
                .collect()
        };
        let (direct_by_hand, routed_by_hand) = (by_hand(true), by_hand(false));

        let mut before = std::mem::take(&mut self.0);
        let mut linked = Vec::new();
        for (router, links) in view.links() {
            if direct_by_hand.contains(&router) {
                before.retain(|(_, id), _| *id != network.routers[router.index()].id);
                continue;
            }
            let places = view.places(router, links.len(), &before);
            linked.extend(
                places
                    .into_iter()
                    .zip(links)
                    .map(|(place, link)| (place, router, link)),
            );
        }
        // Those that were known choose their names first.
        linked.sort_by_key(|(sighting, ..)| !before.contains_key(&sighting.key()));
        for (sighting, router, link) in linked {
            let old = before.remove(&sighting.key()).map(|known| known.neighbor);
            let name = network.name(router);
            let neighbor = Neighbor {
                name: old
                    .filter(|old| old.router == name)
                    .map_or(name.to_owned(), |old| old.name),
                address: sighting.addresses.map(|(_, far)| far),
                mac: sighting.mac,
                bfd: (sighting.addresses).and_then(|ends| view.bfd(router, ends, false)),
                ..found(name, Found::OnLink(router, link))
            };
            self.add(
                config,
                Known {
                    sighting,
                    neighbor,
                    lost_at: None,
                },
            );
        }
        for mut known in before.into_values() {
            known.neighbor.found = Some(Found::Lost);
            let lost_at = *known.lost_at.get_or_insert(view.now);
            let mut interfaces = view.host.interfaces.iter();
            if view.now < lost_at + MEMORY && interfaces.any(|i| i.name == known.sighting.interface)
            {
                self.add(config, known);
            }
        }
        warnings.extend(view.add_tunnel_ends(config, &routed_by_hand));
        warnings
    }

    /// Adds one, unless another neighbour on its port has its address.
    fn add(&mut self, config: &mut Config, mut known: Known) {
        let (interface, new) = (&known.sighting.interface, &mut known.neighbor);
        new.port = Some(port_on(config, interface));
        let clashes = |other: &Neighbor| {
            other.port == new.port
                && (new.address.is_some() && other.address == new.address
                    || new.mac.is_some() && other.mac == new.mac)
        };
        if !config.neighbors.iter().any(clashes) {
            let is_taken = |name: &str| config.neighbors.iter().any(|other| other.name == name);
            new.name = unique(&new.name, interface, is_taken);
            config.neighbors.push(new.clone());
            self.0.insert(known.sighting.key(), known);
        }
    }

    /// Each one's name, its interface and ID, and whether the IGP has lost it.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Sighting, bool)> {
        let all = self.0.values();
        all.map(|known| {
            (
                known.neighbor.name.as_str(),
                &known.sighting,
                known.lost_at.is_some(),
            )
        })
    }

    /// Whether it is time to forget one.
    pub fn has_expired(&self, now: Instant) -> bool {
        let mut lost = self.0.values().filter_map(|known| known.lost_at);
        lost.any(|at| at + MEMORY <= now)
    }
}

impl Sighting {
    fn key(&self) -> (String, String) {
        (self.interface.clone(), self.id.clone())
    }
}

fn found(router: &str, found: Found) -> Neighbor {
    Neighbor {
        name: router.to_owned(),
        router: router.to_owned(),
        link: None,
        port: None,
        address: None,
        udp_port: None,
        mac: None,
        bfd: None,
        line: 0,
        found: Some(found),
    }
}

/// `name`, or else `name@place`, as often as it takes.
fn unique(name: &str, place: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = name.to_owned();
    while is_taken(&name) {
        name = format!("{name}@{place}");
    }
    name
}

/// The name of the Ethernet port on an interface, which is added if the file has none.
fn port_on(config: &mut Config, interface: &str) -> String {
    let is_it = |port: &&Port| {
        port.kind == PortKind::Ethernet && port.interface.as_deref() == Some(interface)
    };
    if let Some(port) = config.ports.iter().find(is_it) {
        return port.name.clone();
    }
    let name = unique(interface, "ethernet", |name| {
        config.ports.iter().any(|port| port.name == name)
    });
    config.ports.push(Port {
        name: name.clone(),
        kind: PortKind::Ethernet,
        interface: Some(interface.to_owned()),
        mtu: None,
    });
    name
}

impl View<'_> {
    fn network(&self) -> &Network {
        &self.lowered.networks[0]
    }

    fn flags(&self, router: RouterIx) -> RepairFlags {
        let id = &self.network().routers[router.index()].id;
        let flags = self.lowered.surroundings.flags.get(id);
        flags.copied().unwrap_or(RepairFlags::empty())
    }

    /// The links to each neighbour: point-to-point ones before LANs, and then by cost.
    fn links(&self) -> BTreeMap<RouterIx, Vec<LinkIx>> {
        let network = self.network();
        let attachments = network.areas.iter().flat_map(|area| &area.attachments);
        let mut own = Vec::from_iter(attachments.filter(|port| port.router == self.own));
        own.sort_by_key(|port| (network.links[port.link.index()].routers.len(), port.cost));
        let mut links = BTreeMap::<_, Vec<_>>::new();
        for port in own {
            let others = network.links[port.link.index()].routers.iter();
            for &other in others.filter(|&&other| other != self.own) {
                let known = links.entry(other).or_default();
                known.extend((!known.contains(&port.link)).then_some(port.link));
            }
        }
        links
    }

    /// Up to `count` places of a router, in the order of [`links`](Self::links). Where there are
    /// more, as just after one of two parallel links has failed, those that work are taken.
    fn places(
        &self,
        router: RouterIx,
        count: usize,
        before: &BTreeMap<(String, String), Known>,
    ) -> Vec<Sighting> {
        let id = &self.network().routers[router.index()].id;
        let mut ranked = Vec::new();
        for sighting in self.sightings.iter().filter(|sighting| sighting.id == *id) {
            let known = before.get(&sighting.key());
            let is_down = known.is_some_and(|known| (self.is_down)(&known.neighbor.name));
            let rank = (!sighting.has_carrier, sighting.mac.is_none(), is_down);
            // A link that has fallen silent keeps the MAC address that it had.
            let mac = sighting.mac.or(known.and_then(|known| known.sighting.mac));
            ranked.push((
                Ok(rank),
                Sighting {
                    mac,
                    ..sighting.clone()
                },
            ));
        }
        for Known { sighting, .. } in before.values().filter(|known| known.sighting.id == *id) {
            let is_seen = ranked
                .iter()
                .any(|(_, seen)| seen.interface == sighting.interface);
            if !is_seen
                && self
                    .host
                    .interfaces
                    .iter()
                    .any(|i| i.name == sighting.interface)
            {
                ranked.push((Err(()), sighting.clone()));
            }
        }
        ranked.sort_by_key(|&(rank, _)| rank);
        let mut places = Vec::from_iter(ranked.into_iter().take(count).map(|(_, place)| place));
        places.sort_by_cached_key(|place| {
            let beside = self
                .sightings
                .iter()
                .filter(|other| other.interface == place.interface);
            (beside.count().max(1), place.cost, place.interface.clone())
        });
        places
    }

    /// The session with a router, if one can harm nobody.
    ///
    /// BFD's own ports on a router's addresses belong to its IGP. An edge router is that IGP, but a
    /// companion is not: a neighbour would drop its adjacency whenever the daemon stopped. So a
    /// companion uses them only towards a daemon that may have a session written by hand.
    fn bfd(
        &self,
        router: RouterIx,
        (local, peer): (IpAddr, IpAddr),
        is_multihop: bool,
    ) -> Option<Bfd> {
        let (own, far) = (self.flags(self.own), self.flags(router));
        let is_companion = own.contains(RepairFlags::COMPANION);
        let (usual, interval) = match is_multihop {
            true => (PORT_MULTIHOP, self.settings.multihop_interval),
            false => (PORT_SINGLE_HOP, self.settings.interval),
        };
        let can_move = (own & far).contains(RepairFlags::AUTOMATIC_BFD);
        let port = if can_move && (own | far).contains(RepairFlags::COMPANION) {
            Some(usual + PRIVATE_PORT_OFFSET)
        } else if is_companion {
            (far.contains(RepairFlags::REPAIRS) && !self.host.has_bfd_speaker).then_some(usual)
        } else {
            Some(usual)
        };
        let port = port.filter(|_| self.settings.has_bfd && self.host.has_address(local))?;
        Some(Bfd {
            local: SocketAddr::new(local, port),
            peer: SocketAddr::new(peer, port),
            interval,
            multiplier: self.settings.multiplier,
            multihop: Some(is_multihop),
            is_automatic: true,
        })
    }

    /// Adds every router that MPLS-in-UDP could reach. Building the tables drops those at which no
    /// tunnel ends.
    fn add_tunnel_ends(&self, config: &mut Config, by_hand: &BTreeSet<RouterIx>) -> Option<String> {
        let network = self.network();
        let address = |router: RouterIx| Some(network.routers[router.index()].prefix?.addr());
        let local = address(self.own)?;
        let taken = BTreeSet::from_iter(
            config
                .neighbors
                .iter()
                .map(|neighbor| neighbor.name.clone()),
        );
        // Two routers may claim one prefix, and it can have only one session.
        let sessions = config.neighbors.iter().filter_map(|neighbor| neighbor.bfd);
        let mut peers = BTreeSet::from_iter(
            sessions
                .filter(|bfd| bfd.local.ip() == local)
                .map(|bfd| bfd.peer),
        );
        let mut any = false;
        for far in network.router_ixs().filter(|far| !by_hand.contains(far)) {
            if let Some(peer) = address(far).filter(|_| network.has_udp_tunnel(self.own, far)) {
                let name = network.name(far);
                config.neighbors.push(Neighbor {
                    name: unique(name, "tunnel", |name| taken.contains(name)),
                    bfd: self
                        .bfd(far, (local, peer), true)
                        .filter(|bfd| peers.insert(bfd.peer)),
                    ..found(name, Found::Routed(far))
                });
                any = true;
            }
        }
        (any && self.settings.has_bfd && !self.host.has_address(local))
            .then(|| format!("{local} is no address of this host, so its tunnels have no BFD"))
    }

    /// A warning for each session in a companion's file that another vendor's IGP could take for
    /// its own.
    fn shared_sessions(&self, config: &Config) -> Vec<String> {
        let is_first = |address| {
            let mut interfaces = self.host.interfaces.iter();
            interfaces.any(|interface| {
                interface
                    .addresses
                    .first()
                    .is_some_and(|own| own.addr() == address)
            })
        };
        let warning = |neighbor: &Neighbor| {
            let local = neighbor.bfd?.local;
            let far = find_router(self.network(), &neighbor.router).ok()?;
            let mut bfrs = self
                .network()
                .sub_domains
                .iter()
                .flat_map(|part| &part.bfrs);
            let is_foreign = self.flags(far).is_empty() && bfrs.any(|bfr| bfr.router == far);
            (is_foreign && local.port() == PORT_SINGLE_HOP && is_first(local.ip())).then(|| {
                format!(
                    "the IGP of {} may take the BFD session from {} for its own, and drop its \
                     adjacency when this daemon stops; give `bfd.local` a second address",
                    neighbor.router,
                    local.ip()
                )
            })
        };
        let is_companion = self.flags(self.own).contains(RepairFlags::COMPANION);
        let written = config.neighbors.iter().filter(|_| is_companion);
        written.filter_map(warning).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use bierguard_codecs::isis::MacAddress;

    use super::*;
    use crate::daemon::igp::HostInterface;
    use crate::input::topology;

    const COMPANION: RepairFlags = RepairFlags::REPAIRS.union(RepairFlags::COMPANION);
    const EDGE: RepairFlags = RepairFlags::REPAIRS.union(RepairFlags::EDGE);

    /// A has `links` of these costs to B. Interface `eN` has the cost N, and the subnet 10.N.0.0.
    struct Round<'a> {
        links: &'a [u8],
        heard_on: &'a [u8],
        down: &'a str,
        flags: [RepairFlags; 2],
        has_bfd_speaker: bool,
        now: Instant,
    }

    impl Round<'_> {
        fn new() -> Self {
            Self {
                links: &[1],
                heard_on: &[1],
                down: "",
                flags: [EDGE; 2],
                has_bfd_speaker: false,
                now: Instant::now(),
            }
        }

        fn run(&self, known: &mut Neighbors, by_hand: &str) -> Vec<Neighbor> {
            let mut text = "router = [{ name = 'A' }, { name = 'B' }]\n".to_owned();
            for cost in self.links {
                text += &format!("[[link]]\nbetween = ['A', 'B']\ncost = {cost}\n");
            }
            let mut lowered = Topologies::new(vec![topology::parse(&text).unwrap()], Vec::new());
            let ids = Vec::from_iter(lowered.networks[0].routers.iter().map(|r| r.id.clone()));
            lowered.surroundings.flags = ids.iter().cloned().zip(self.flags).collect();
            let interface = |n: u8| HostInterface {
                name: format!("e{n}"),
                addresses: vec![format!("10.{n}.0.1/24").parse().unwrap()],
                ..HostInterface::default()
            };
            let sighting = |&n: &u8| Sighting {
                interface: format!("e{n}"),
                id: ids[1].clone(),
                mac: Some(MacAddress([n; 6])),
                addresses: Some(([10, n, 0, 1].into(), [10, n, 0, 2].into())),
                cost: Some(n.into()),
                has_carrier: true,
            };
            let text = format!(
                "version = 1\n{by_hand}
                igp = {{ protocol = 'isis', interface = 'x', prefix = '10.0.0.1', sub-domain = [{{}}] }}"
            );
            let mut config = Config::parse(&text, Path::new("")).unwrap();
            let view = View {
                settings: config.igp().unwrap().discovery.unwrap(),
                lowered: &lowered,
                own: RouterIx::new(0),
                host: &Host {
                    interfaces: (1..9).map(interface).collect(),
                    has_bfd_speaker: self.has_bfd_speaker,
                },
                sightings: &Vec::from_iter(self.heard_on.iter().map(sighting)),
                is_down: &|name| name == self.down,
                now: self.now,
            };
            known.add_to(&mut config, &view);
            config.neighbors
        }

        /// Each neighbour's name, port and link.
        fn summary(&self, known: &mut Neighbors, by_hand: &str) -> String {
            // A network has its parallel links in the order of their costs.
            let mut costs = self.links.to_vec();
            costs.sort_unstable();
            let describe = |neighbor: Neighbor| {
                let link = match neighbor.found {
                    Some(Found::OnLink(_, link)) => format!("cost {}", costs[link.index()]),
                    other => format!("{other:?}"),
                };
                format!(
                    "{} {} {link}",
                    neighbor.name,
                    neighbor.port.unwrap_or_default()
                )
            };
            Vec::from_iter(self.run(known, by_hand).into_iter().map(describe)).join(", ")
        }
    }

    #[test]
    fn parallel_links_keep_their_names_and_a_lost_one_is_forgotten_later() {
        let (known, mut round) = (&mut Neighbors::default(), Round::new());
        (round.links, round.heard_on) = (&[7, 2], &[2, 7]);
        assert_eq!(round.summary(known, ""), "B e2 cost 2, B@e7 e7 cost 7");
        // The IGP has dropped a link whose last hello is still in force.
        (round.links, round.down) = (&[7], "B");
        assert_eq!(round.summary(known, ""), "B@e7 e7 cost 7, B e2 Some(Lost)");
        round.now += MEMORY;
        assert!(known.has_expired(round.now));
        assert_eq!(round.summary(known, ""), "B@e7 e7 cost 7");

        let by_hand = "port = [{ name = 'p', kind = 'ethernet' }]
            neighbor = [{ router = 'B', port = 'p', address = '192.0.2.1' }]";
        assert_eq!(round.summary(known, by_hand), "B p None");
    }

    #[test]
    fn a_companion_keeps_off_the_bfd_port_of_an_igp() {
        let automatic = |flags| flags | RepairFlags::AUTOMATIC_BFD;
        let (companion, edge, foreign) =
            (automatic(COMPANION), automatic(EDGE), RepairFlags::empty());
        let cases = [
            ([edge, foreign], false, Some(3784)),
            ([edge, edge], false, Some(3784)),
            ([companion, foreign], false, None),
            ([companion, companion], true, Some(63_784)),
            ([companion, edge], true, Some(63_784)),
            ([edge, companion], false, Some(63_784)),
            // The other end has sessions written by hand.
            ([companion, COMPANION], false, Some(3784)),
            ([companion, COMPANION], true, None),
        ];
        for (flags, has_bfd_speaker, port) in cases {
            let round = Round {
                flags,
                has_bfd_speaker,
                ..Round::new()
            };
            let bfd = round.run(&mut Neighbors::default(), "")[0].bfd;
            assert_eq!(bfd.map(|bfd| bfd.peer.port()), port, "{flags:?}");
        }
    }
}
