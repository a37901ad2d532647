//! What a companion or an edge router advertises, from the configuration. No I/O happens here.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierguard_codecs::{Label, RepairFlags, TeEntry, TeTarget};
use bierguard_spf::model::{Mode, Network, PrefixSid};

use crate::companion::Content;
use crate::daemon::Error;
use crate::daemon::config::{Config, Igp, Neighbor, SubDomain, Tunnels, low_bits};
use crate::lsdb;
use crate::names::find_router;
use crate::originate::{Identity, Membership, Originator};

/// What the advertisement depends on besides the configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Learned {
    /// The BFR-prefixes of routers, by which entries name them. One is kept while its router is
    /// away, so that a failure changes nothing in what is advertised.
    addresses: BTreeMap<String, IpAddr>,
    /// The routers of the neighbours on links, once for each link.
    direct: Vec<String>,
    /// A companion of the first release is in the network, and must recognise this one.
    pub has_first_companions: bool,
}

/// The routers that the configuration or its advertisement names.
fn named<'a>(config: &'a Config, igp: &'a Igp) -> impl Iterator<Item = &'a String> {
    let is_named = |neighbor: &&Neighbor| neighbor.found.is_none() || neighbor.port.is_some();
    let neighbors = config.neighbors.iter().filter(is_named);
    let bits = igp
        .sub_domains
        .iter()
        .flat_map(|part| &part.bits_to_routers);
    neighbors
        .map(|neighbor| &neighbor.router)
        .chain(bits.map(|bit| &bit.router))
}

fn direct(config: &Config) -> Vec<String> {
    let on_links = config
        .neighbors
        .iter()
        .filter(|neighbor| neighbor.port.is_some());
    on_links.map(|neighbor| neighbor.router.clone()).collect()
}

impl Learned {
    /// Takes a configuration with the neighbours that were found. Returns whether anything was new.
    pub fn learn(&mut self, config: &Config, igp: &Igp, network: &Network) -> bool {
        let known = named(config, igp).filter_map(|name| {
            let router = find_router(network, name).ok();
            let prefix = router.and_then(|router| network.routers[router.index()].prefix);
            Some((
                name.clone(),
                prefix.map(|prefix| prefix.addr()).or(self.of(name))?,
            ))
        });
        let new = Self {
            addresses: known.collect(),
            direct: direct(config),
            ..*self
        };
        std::mem::replace(self, new) != *self
    }

    fn of(&self, router: &str) -> Option<IpAddr> {
        self.addresses.get(router).copied()
    }
}

/// Refuses a configuration that could not be advertised once all its neighbours are known.
pub fn check(config: &Config, igp: &Igp) -> Result<(), Error> {
    let learned = Learned {
        addresses: named(config, igp)
            .map(|router| (router.clone(), igp.prefix.addr()))
            .collect(),
        direct: direct(config),
        has_first_companions: false,
    };
    let placeholder = Identity {
        system_id: [0; 6],
        router_id: 0.into(),
    };
    content(config, igp, placeholder, &learned).map(drop)
}

fn flags(config: &Config, igp: &Igp) -> RepairFlags {
    let mut flags = RepairFlags::REPAIRS;
    flags.set(RepairFlags::EDGE, igp.peering.edge.is_some());
    flags.set(RepairFlags::UDP_TUNNELS, igp.udp_tunnels);
    let mut written = config.neighbors.iter();
    flags.set(
        RepairFlags::AUTOMATIC_BFD,
        written.all(|neighbor| neighbor.bfd.is_none()),
    );
    flags
}

/// `config` is as the file has it.
pub fn content(
    config: &Config,
    igp: &Igp,
    identity: Identity,
    learned: &Learned,
) -> Result<Content, Error> {
    let is_edge = igp.peering.edge.is_some();
    let mut speaker = Originator::new(identity);
    speaker.hostname.clone_from(&igp.hostname);
    speaker.prefix = Some(igp.prefix);
    speaker.repair = Some(flags(config, igp));
    if let Some(tunnels) = igp.tunnels {
        let direct = learned.direct.iter().filter(|_| !is_edge);
        add_tunnels(
            &mut speaker,
            tunnels,
            direct.filter_map(|name| learned.of(name)),
        );
    }
    for sub_domain in &igp.sub_domains {
        match speaker
            .bier
            .iter_mut()
            .find(|known| known.sub_domain == sub_domain.id)
        {
            Some(known) => known.encapsulations.push(sub_domain.encapsulation),
            None => speaker.bier.push(Membership {
                sub_domain: sub_domain.id,
                bfr_id: sub_domain.bfr_id.unwrap_or_default(),
                encapsulations: vec![sub_domain.encapsulation],
            }),
        }
        match sub_domain.mode {
            Mode::Bier => {
                speaker.backup_bfr_id = speaker.backup_bfr_id.or(sub_domain.backup_egress)
            }
            Mode::Te => add_te(&mut speaker, sub_domain, config, learned),
        }
    }
    add_te_backups(&mut speaker, &igp.sub_domains);
    let points = &igp.peering.code_points;
    let content = match (igp.peering.protocol, is_edge) {
        (lsdb::Igp::Isis, true) => speaker.isis_edge(points).map(Content::Isis),
        (lsdb::Igp::Isis, false) if learned.has_first_companions => {
            speaker.isis_first_companion(points).map(Content::Isis)
        }
        (lsdb::Igp::Isis, false) => speaker.isis_companion(points).map(Content::Isis),
        (_, true) => speaker.ospfv2_edge().map(Content::Ospfv2),
        (_, false) => speaker.ospfv2_companion().map(Content::Ospfv2),
    };
    content.map_err(|error| Error::Unusable(format!("`[igp]` cannot be advertised: {error}")))
}

/// Advertises the SRGB, the prefix SID and an adjacency SID per neighbour.
///
/// Labels derived from the order of routers in a database would differ between daemons while it
/// changes. These are derived from addresses, so they also survive a reload or a restart.
fn add_tunnels(
    speaker: &mut Originator,
    tunnels: Tunnels,
    neighbors: impl Iterator<Item = IpAddr>,
) {
    speaker.srgb = vec![tunnels.srgb];
    speaker.prefix_sid = Some(PrefixSid {
        index: tunnels.sid_index,
        penultimate_pop: true,
    });
    let mut neighbors: Vec<_> = neighbors.collect();
    neighbors.sort_unstable();
    let mut taken = BTreeSet::new();
    for address in neighbors {
        let mut offsets = (0..=u16::MAX).map(|step| low_bits(address).wrapping_add(step));
        if let Some(offset) = offsets.find(|&offset| taken.insert(offset)) {
            let label = tunnels.adjacencies.first.0 + u32::from(offset);
            speaker.label_link(address, Label(label));
        }
    }
}

/// The drafts put these bits in the router's own neighbour entries, which a companion cannot write.
fn add_te(speaker: &mut Originator, sub_domain: &SubDomain, config: &Config, learned: &Learned) {
    speaker
        .te_entries
        .push(entry(sub_domain, TeEntry::MEMBER, 0));
    let to_neighbors = sub_domain.adjacencies.iter().map(|&(bit, at)| {
        let neighbor = &config.neighbors[at];
        (bit, &neighbor.router, neighbor.port.is_some())
    });
    let to_routers = sub_domain.bits_to_routers.iter();
    let to_routers = to_routers.map(|to| (to.bit, &to.router, !to.is_routed));
    for (bit, router, is_connected) in to_neighbors.chain(to_routers) {
        if let Some(address) = learned.of(router) {
            speaker.te_entries.push(TeEntry {
                targets: vec![TeTarget::new(address, is_connected)],
                ..entry(sub_domain, TeEntry::FORWARD, bit.0)
            });
        }
    }
}

/// The Backup Egress BP TLV names no sub-domain, so it carries the backup of the first one. A
/// sub-domain with a different backup gets a BIER-TE entry.
fn add_te_backups(speaker: &mut Originator, sub_domains: &[SubDomain]) {
    let delivers =
        |sub_domain: &&SubDomain| sub_domain.mode == Mode::Te && sub_domain.bfr_id.is_some();
    let mut sub_domains = sub_domains.iter().filter(delivers);
    let first = sub_domains
        .next()
        .and_then(|sub_domain| sub_domain.backup_egress);
    speaker.backup_bp = first.map(|id| id.0);
    for sub_domain in sub_domains.filter(|sub_domain| sub_domain.backup_egress != first) {
        let bit = sub_domain.backup_egress.unwrap_or_default().0.into();
        let entry = entry(sub_domain, TeEntry::BACKUP_EGRESS, bit);
        speaker.te_entries.push(entry);
    }
}

fn entry(sub_domain: &SubDomain, kind: u8, value: u32) -> TeEntry {
    TeEntry {
        sub_domain: sub_domain.id,
        kind,
        value,
        ..TeEntry::default()
    }
}
