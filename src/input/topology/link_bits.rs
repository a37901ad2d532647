//! Splits BIER-TE adjacencies into those that can be written as a link's bit, and the rest.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::Bit;
use bierguard_spf::model::{Forward, Link, LinkIx, RouterIx, SubDomain, TeAction, TeAdjacency};

/// A sub-domain's adjacencies, as files and IGPs give them.
pub(crate) struct LinkBits<'a> {
    /// The bit of a router's port: away from it on a link, towards it on a LAN.
    pub ports: BTreeMap<(LinkIx, RouterIx), Bit>,
    /// The adjacencies that those do not cover.
    pub rest: Vec<&'a TeAdjacency>,
}

impl<'a> LinkBits<'a> {
    /// Gives each port the lowest bit that fits it, up to `highest`. `sub_domain` is normalized.
    pub fn new(sub_domain: &'a SubDomain, links: &[Link], highest: Bit) -> Self {
        let port = |adjacency: &TeAdjacency| match adjacency.action {
            TeAction::Forward(Forward::Connected {
                neighbor,
                link,
                dnc: false,
            }) => {
                let on_lan = links[link.index()].lan.is_some();
                Some((link, if on_lan { neighbor } else { adjacency.router }))
            }
            _ => None,
        };
        let mut senders = BTreeMap::<_, usize>::new();
        for adjacency in sub_domain.adjacencies.iter().filter(|a| a.bit <= highest) {
            if let Some(port) = port(adjacency) {
                *senders.entry((port, adjacency.bit)).or_default() += 1;
            }
        }
        let bfrs: BTreeSet<_> = sub_domain.bfrs.iter().map(|bfr| bfr.router).collect();
        let mut ports = BTreeMap::new();
        for ((port, bit), senders) in senders {
            let on_link = links[port.0.index()].routers.iter();
            if senders + 1 == on_link.filter(|router| bfrs.contains(router)).count() {
                ports.entry(port).or_insert(bit);
            }
        }
        let covered = |a: &TeAdjacency| port(a).and_then(|port| ports.get(&port)) == Some(&a.bit);
        let rest = sub_domain.adjacencies.iter().filter(|a| !covered(a));
        Self {
            rest: rest.collect(),
            ports,
        }
    }
}
