//! Spreads a BIER-TE sub-domain over the drafts' TLVs and, for the rest, this project's entries.

use std::collections::{HashMap, HashSet};

use bierguard_codecs::{BfrId, Bit, TeEntry, TeTarget};
use bierguard_spf::model::{Bfr, Forward, LinkIx, Mode, Network, RouterIx, SubDomain, TeAction};

use super::{Error, Membership, Originator};
use crate::input::topology::LinkBits;

/// For each router on each link, the position of its port in [`Originator::ports`].
pub(super) type Ports = HashMap<(LinkIx, RouterIx), usize>;

struct Advertiser<'a> {
    sub_domain: &'a SubDomain,
    ports: &'a Ports,
    originators: &'a mut [Originator],
    /// The routers whose Backup Egress BP TLV is settled.
    earlier: &'a mut HashSet<RouterIx>,
}

/// Adds every BIER-TE sub-domain to routers that have their ports.
pub(super) fn add(
    network: &Network,
    ports: &Ports,
    originators: &mut [Originator],
) -> Result<(), Error> {
    let earlier = &mut HashSet::new();
    for sub_domain in network.sub_domains.iter().filter(|sd| sd.mode == Mode::Te) {
        let sub_domain = &mut sub_domain.clone();
        sub_domain.normalize();
        advertise(
            network,
            Advertiser {
                sub_domain,
                ports,
                originators,
                earlier,
            },
        )?;
    }
    Ok(())
}

fn advertise(network: &Network, mut out: Advertiser<'_>) -> Result<(), Error> {
    let sub_domain = out.sub_domain;
    let bits = LinkBits::new(sub_domain, &network.links, Bit(u16::MAX.into()));
    let mut holders = HashMap::<_, usize>::new();
    for bfr in &sub_domain.bfrs {
        *holders.entry(bfr.bfr_id).or_default() += 1;
    }
    for bfr in &sub_domain.bfrs {
        out.member(bfr, holders[&bfr.bfr_id] > 1, bits.ports.is_empty());
        out.backup(bfr);
    }
    for (&(link, router), bit) in &bits.ports {
        let port = out.port(link, router)?;
        let port = &mut out.originators[router.index()].ports[port];
        port.te_bits.push((sub_domain.id, bit.0 as u16));
    }
    for adjacency in bits.rest {
        let (kind, seed) = match adjacency.action {
            TeAction::Decap => (TeEntry::DECAP, 0),
            TeAction::Forward(_) => (TeEntry::FORWARD, 0),
            TeAction::Ecmp { seed, .. } => (TeEntry::FORWARD, seed),
        };
        let targets = out.targets(adjacency.router, adjacency.action.forwards())?;
        let entry = out.entry(adjacency.router, kind, adjacency.bit.0);
        (entry.seed, entry.targets) = (seed, targets);
    }
    for subset in &sub_domain.subsets {
        for ingress in &subset.ingresses {
            let backup = ingress.backup.map(|neighbor| Forward::Routed { neighbor });
            let targets = out.targets(ingress.router, backup.as_slice())?;
            out.entry(ingress.router, TeEntry::SUBSET_INGRESS, subset.si.0.into())
                .targets = targets;
        }
    }
    Ok(())
}

impl Advertiser<'_> {
    fn entry(&mut self, router: RouterIx, kind: u8, value: u32) -> &mut TeEntry {
        let entry = TeEntry {
            sub_domain: self.sub_domain.id,
            kind,
            value,
            ..TeEntry::default()
        };
        self.originators[router.index()].te_entries.push_mut(entry)
    }

    /// A shared bit stays out of the BIER sub-TLV, where it would be a duplicate BFR-id.
    fn member(&mut self, bfr: &Bfr, shared: bool, no_link_bits: bool) {
        let bit = bfr.bfr_id.unwrap_or_default().0;
        let bfr_id = u16::try_from(bit).ok().filter(|_| !shared).unwrap_or(0);
        self.originators[bfr.router.index()].bier.push(Membership {
            sub_domain: self.sub_domain.id,
            bfr_id: BfrId(bfr_id),
            encapsulations: bfr.encapsulations.clone(),
        });
        if no_link_bits || u32::from(bfr_id) != bit {
            self.entry(bfr.router, TeEntry::MEMBER, bit);
        }
    }

    /// The Backup Egress BP TLV names no sub-domain. It speaks for the first in which the
    /// router delivers.
    fn backup(&mut self, bfr: &Bfr) {
        if bfr.bfr_id.is_none() {
            return;
        }
        let originator = &mut self.originators[bfr.router.index()];
        let bit = bfr.backup_egress.unwrap_or_default().0;
        let first = self.earlier.insert(bfr.router);
        if first {
            originator.backup_bp = u16::try_from(bit).ok().filter(|&bp| bp != 0);
        }
        if originator.backup_bp.map_or(0, u32::from) != bit {
            self.entry(bfr.router, TeEntry::BACKUP_EGRESS, bit);
        }
    }

    fn port(&self, link: LinkIx, router: RouterIx) -> Result<usize, Error> {
        let port = self.ports.get(&(link, router)).copied();
        let originator = &self.originators[router.index()];
        port.ok_or_else(|| {
            originator.unfit("it has a BIER-TE bit on a link that is not in the IGP")
        })
    }

    fn targets(&self, router: RouterIx, forwards: &[Forward]) -> Result<Vec<TeTarget>, Error> {
        let target = |forward: &Forward| {
            let neighbor = &self.originators[forward.neighbor().index()];
            let prefix = neighbor
                .prefix
                .ok_or_else(|| neighbor.unfit("it has no BFR-prefix"))?;
            let port = forward
                .link()
                .map(|link| self.port(link, router))
                .transpose()?;
            let ports = &self.originators[router.index()].ports;
            Ok(TeTarget {
                address: prefix.addr(),
                connected: port.is_some(),
                dnc: forward.keeps_bit(),
                reserved: 0,
                interface: port.map_or(0, |port| ports[port].local.number),
            })
        };
        forwards.iter().map(target).collect()
    }
}
