//! The adjacencies of a BIER-TE sub-domain, from link bits and from this project's entries.

use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::HashMap;

use super::routers::RouterIndex;
use crate::advertisements::{End, LinkBit};
use crate::{Finding, Rule};
use bierguard_codecs::{Bit, Si, SubDomainId, TeEntry, TeTarget};
use bierguard_spf::model::{
    Forward, LinkIx, Network, RouterIx, SubDomain, Subset, SubsetIngress, TeAction, TeAdjacency,
};

/// A port that has become part of a link.
pub(super) struct LinkPort {
    pub router: RouterIx,
    pub link: LinkIx,
    /// The far end, unless the port is to a LAN.
    pub peer: Option<RouterIx>,
    pub local: End,
    pub bits: Vec<LinkBit>,
}

struct Reader<'a> {
    network: &'a Network,
    sub_domain: &'a mut SubDomain,
    /// Each BFR's position in the sub-domain.
    bfrs: HashMap<RouterIx, usize>,
    by_address: HashMap<IpAddr, RouterIx>,
    interfaces: &'a HashMap<(RouterIx, u32), LinkIx>,
    links: &'a HashMap<RouterIx, Vec<LinkIx>>,
    subsets: BTreeMap<Si, Vec<SubsetIngress>>,
}

/// Fills the BIER-TE sub-domains of a network, which have their BFRs.
pub(super) fn read(
    router_index: &RouterIndex,
    link_ports: &[LinkPort],
    network: &mut Network,
    findings: &mut Vec<Finding>,
) {
    let mut sub_domains = std::mem::take(&mut network.sub_domains);
    let interfaces = link_ports.iter().filter_map(|link_port| {
        let address = match link_port.local.address {
            Some(IpAddr::V4(address)) => Some(address.to_bits()),
            _ => None,
        };
        Some((
            (link_port.router, link_port.local.interface.or(address)?),
            link_port.link,
        ))
    });
    let interfaces = interfaces.collect();
    let mut links = HashMap::<_, Vec<_>>::default();
    for link_port in link_ports {
        links
            .entry(link_port.router)
            .or_default()
            .push(link_port.link);
    }
    for sub_domain in sub_domains
        .iter_mut()
        .filter(|sd| router_index.advertisements.te.contains(&sd.id))
    {
        let id = sub_domain.id;
        let mut report = |router, fault: String| {
            let message = format!("in sub-domain {id}, {fault}");
            findings.push(Finding::new(
                Rule::UnusedTeBit,
                network.name(router),
                message,
            ));
        };
        let mut reader = Reader::new(network, sub_domain, &interfaces, &links);
        for link_port in link_ports {
            reader.link_port(link_port, &mut |fault| report(link_port.router, fault));
        }
        for (router, entry) in entries(router_index, network, id) {
            if let Err(fault) = reader.entry(router, entry) {
                let (kind, value) = (entry.kind, entry.value);
                report(
                    router,
                    format!("its entry of kind {kind} for {value} is ignored: {fault}"),
                );
            }
        }
        reader.finish();
    }
    network.sub_domains = sub_domains;
}

/// Reports link bits of sub-domains that no router has joined.
pub(super) fn report_orphans(
    router_index: &RouterIndex,
    networks: &[Network],
    findings: &mut Vec<Finding>,
) {
    let known: Vec<_> = networks
        .iter()
        .flat_map(|n| &n.sub_domains)
        .map(|sd| sd.id)
        .collect();
    for (origin, node) in router_index.advertisements.nodes() {
        let ids = node
            .ports
            .iter()
            .flat_map(|port| &port.te_bits)
            .map(|bit| bit.sub_domain);
        for id in ids.filter(|id| !known.contains(id)) {
            let message = format!(
                "has link bits in sub-domain {id}, for which no BIER sub-TLV gives a BSL and BIFT-ids"
            );
            findings.push(Finding::new(
                Rule::UnusedTeBit,
                router_index.name_of(origin),
                message,
            ));
        }
    }
}

/// The entries that routers attach to their own BFR-prefix, as opposed to one that they pass on.
fn entries<'a>(
    router_index: &'a RouterIndex,
    network: &'a Network,
    id: SubDomainId,
) -> impl Iterator<Item = (RouterIx, &'a TeEntry)> {
    let nodes = router_index.advertisements.nodes();
    let nodes = nodes.filter_map(|(origin, node)| Some((router_index.index(origin)?, node)));
    nodes.flat_map(move |(router, node)| {
        let own = network.routers[router.index()].prefix;
        let entries = node.te_entries.iter();
        entries
            .filter(move |(prefix, entry)| Some(*prefix) == own && entry.sub_domain == id)
            .map(move |(_, entry)| (router, entry))
    })
}

impl<'a> Reader<'a> {
    fn new(
        network: &'a Network,
        sub_domain: &'a mut SubDomain,
        interfaces: &'a HashMap<(RouterIx, u32), LinkIx>,
        links: &'a HashMap<RouterIx, Vec<LinkIx>>,
    ) -> Self {
        let routers = sub_domain.bfrs.iter().map(|bfr| bfr.router);
        let address = |r: RouterIx| Some((network.routers[r.index()].prefix?.addr(), r));
        Self {
            network,
            by_address: routers.clone().filter_map(address).collect(),
            bfrs: routers.zip(0..).collect(),
            sub_domain,
            interfaces,
            links,
            subsets: BTreeMap::new(),
        }
    }

    fn add(&mut self, router: RouterIx, bit: Bit, action: TeAction) {
        self.sub_domain.adjacencies.push(TeAdjacency {
            router,
            bit,
            action,
        });
    }

    /// A router advertises the bit on which it forwards over a link, and the bit on which a LAN's
    /// other routers forward to it.
    fn link_port(&mut self, link_port: &LinkPort, report: &mut dyn FnMut(String)) {
        let (id, link) = (
            self.sub_domain.id,
            &self.network.links[link_port.link.index()],
        );
        let mut advertised = link_port.bits.iter().filter(|bits| bits.sub_domain == id);
        let Some(bits) = advertised.next() else {
            return;
        };
        let mut ignore = |bp, why: &str| report(format!("its link bit {bp} is ignored: {why}"));
        let on_lan = link_port.peer.is_none();
        let bp = |bits: &LinkBit| if on_lan { bits.from_lan } else { bits.outward };
        for repeat in advertised.filter(|&repeat| repeat != bits) {
            ignore(bp(repeat), "an earlier sub-TLV of that link counts");
        }
        if on_lan && bits.outward != 0 {
            ignore(
                bits.outward,
                "only the bits from a LAN to its routers are used",
            );
        }
        let bp = bp(bits);
        if bp == 0 {
            return;
        } else if bits.algorithm != (0, 0) {
            return ignore(bp, "its BAR or IPA is not 0");
        } else if !self.bfrs.contains_key(&link_port.router) {
            return ignore(bp, "it is no BFR there");
        }
        for &other in link.routers.iter().filter(|&&other| {
            other != link_port.router && link_port.peer.is_none_or(|peer| peer == other)
        }) {
            if self.bfrs.contains_key(&other) {
                let (router, neighbor) = if on_lan {
                    (other, link_port.router)
                } else {
                    (link_port.router, other)
                };
                let forward = Forward::Connected {
                    neighbor,
                    link: link_port.link,
                    dnc: false,
                };
                self.add(router, Bit(bp.into()), TeAction::Forward(forward));
            } else if !on_lan {
                ignore(bp, &format!("{} is no BFR there", self.network.name(other)));
            }
        }
    }

    fn entry(&mut self, router: RouterIx, entry: &TeEntry) -> Result<(), String> {
        let &position = self.bfrs.get(&router).ok_or("it is no BFR there")?;
        if entry.value > Bit::MAX_TE.0 {
            return Err("no BitString has that bit".into());
        }
        let bit = (entry.value != 0).then_some(Bit(entry.value));
        let targets = entry
            .targets
            .iter()
            .map(|target| self.forward(router, target));
        let members = targets.collect::<Result<Vec<_>, _>>()?;
        let bfr = &mut self.sub_domain.bfrs[position];
        match (entry.kind, bit, &members[..]) {
            (TeEntry::MEMBER, _, []) => bfr.bfr_id = bit.or(bfr.bfr_id),
            (TeEntry::BACKUP_EGRESS, _, []) => bfr.backup_egress = bit,
            (TeEntry::DECAP, Some(bit), []) => self.add(router, bit, TeAction::Decap),
            (TeEntry::FORWARD, Some(bit), &[only]) => {
                self.add(router, bit, TeAction::Forward(only))
            }
            (TeEntry::FORWARD, Some(bit), [_, _, ..]) => {
                self.add(
                    router,
                    bit,
                    TeAction::Ecmp {
                        seed: entry.seed,
                        members,
                    },
                );
            }
            (TeEntry::SUBSET_INGRESS, _, [] | [_]) => {
                let si = u8::try_from(entry.value).map_err(|_| "the highest SI is 255")?;
                let backup = members.first().map(|forward| forward.neighbor());
                self.subsets
                    .entry(Si(si))
                    .or_default()
                    .push(SubsetIngress { router, backup });
            }
            _ => return Err("the kind is unknown, or its value or targets do not fit it".into()),
        }
        Ok(())
    }

    fn forward(&self, router: RouterIx, target: &TeTarget) -> Result<Forward, String> {
        let TeTarget {
            address,
            interface,
            dnc,
            ..
        } = *target;
        let neighbor = self
            .by_address
            .get(&address)
            .filter(|&&other| other != router);
        let &neighbor = neighbor.ok_or_else(|| format!("{address} is no other BFR there"))?;
        if !target.connected {
            return Ok(Forward::Routed { neighbor });
        }
        let leads_there =
            |link: &&LinkIx| self.network.links[link.index()].routers.contains(&neighbor);
        let link = self
            .interfaces
            .get(&(router, interface))
            .filter(leads_there);
        // A companion does not know what its router calls its interfaces.
        let any = || self.links.get(&router)?.iter().find(leads_there);
        let link = if interface == 0 {
            link.or_else(any)
        } else {
            link
        };
        let &link = link.ok_or_else(|| {
            format!(
                "that interface has no link to {}",
                self.network.name(neighbor)
            )
        })?;
        Ok(Forward::Connected {
            neighbor,
            link,
            dnc,
        })
    }

    fn finish(self) {
        let subset = |(si, ingresses)| Subset { si, ingresses };
        self.sub_domain.subsets = self.subsets.into_iter().map(subset).collect();
        for bfr in self
            .sub_domain
            .bfrs
            .iter_mut()
            .filter(|bfr| bfr.bfr_id.is_none())
        {
            bfr.backup_egress = None;
        }
        self.sub_domain.normalize();
    }
}
