//! What the companion advertises, from the configuration. No I/O happens here.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierguard_codecs::{Label, TeEntry, TeTarget};
use bierguard_spf::model::{Mode, Network, PrefixSid};

use crate::companion::Content;
use crate::daemon::Error;
use crate::daemon::config::{Config, Igp, Neighbor, SubDomain, Tunnels, low_bits};
use crate::lsdb;
use crate::names::find_router;
use crate::originate::{Identity, Membership, Originator};

/// The BFR-prefixes of neighbours, by which entries name them. One is kept while its router is
/// away, so that a failure changes nothing in what is advertised.
#[derive(Debug, Default)]
pub struct Addresses(BTreeMap<String, IpAddr>);

impl Addresses {
    /// Returns whether anything was new.
    pub fn learn(&mut self, config: &Config, network: &Network) -> bool {
        let known = config.neighbors.iter().filter_map(|neighbor| {
            let router = find_router(network, &neighbor.router).ok();
            let prefix = router.and_then(|router| network.routers[router.index()].prefix);
            let address = prefix.map(|prefix| prefix.addr()).or(self.of(neighbor))?;
            Some((neighbor.router.clone(), address))
        });
        let known = known.collect();
        std::mem::replace(&mut self.0, known) != self.0
    }

    fn of(&self, neighbor: &Neighbor) -> Option<IpAddr> {
        self.0.get(&neighbor.router).copied()
    }
}

/// Refuses a configuration that could not be advertised once all its neighbours are known.
pub fn check(config: &Config, igp: &Igp) -> Result<(), Error> {
    let all = config.neighbors.iter().map(|n| n.router.clone());
    let addresses = Addresses(all.map(|router| (router, igp.prefix.addr())).collect());
    let placeholder = Identity {
        system_id: [0; 6],
        router_id: 0.into(),
    };
    content(config, igp, placeholder, &addresses).map(drop)
}

pub fn content(
    config: &Config,
    igp: &Igp,
    identity: Identity,
    addresses: &Addresses,
) -> Result<Content, Error> {
    let mut speaker = Originator::new(identity);
    speaker.hostname = Some(config.router.clone());
    speaker.prefix = Some(igp.prefix);
    if let Some(tunnels) = igp.tunnels {
        let direct = config.neighbors.iter().filter(|n| n.port.is_some());
        add_tunnels(
            &mut speaker,
            tunnels,
            direct.filter_map(|n| addresses.of(n)),
        );
    }
    for sub_domain in &igp.sub_domains {
        speaker.bier.push(Membership {
            sub_domain: sub_domain.id,
            bfr_id: sub_domain.bfr_id.unwrap_or_default(),
            encapsulations: vec![sub_domain.encapsulation],
        });
        match sub_domain.mode {
            Mode::Bier => {
                speaker.backup_bfr_id = speaker.backup_bfr_id.or(sub_domain.backup_egress)
            }
            Mode::Te => add_te(&mut speaker, sub_domain, config, addresses),
        }
    }
    add_te_backups(&mut speaker, &igp.sub_domains);
    let content = match igp.peering.protocol {
        lsdb::Igp::Isis => (speaker.isis_companion(&igp.peering.code_points)).map(Content::Isis),
        _ => speaker.ospfv2_companion().map(Content::Ospfv2),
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
fn add_te(
    speaker: &mut Originator,
    sub_domain: &SubDomain,
    config: &Config,
    addresses: &Addresses,
) {
    speaker
        .te_entries
        .push(entry(sub_domain, TeEntry::MEMBER, 0));
    for &(bit, at) in &sub_domain.adjacencies {
        let neighbor = &config.neighbors[at];
        if let Some(address) = addresses.of(neighbor) {
            speaker.te_entries.push(TeEntry {
                targets: vec![TeTarget::new(address, neighbor.port.is_some())],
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
