//! The sets of a BIER-TE sub-domain, for drawing.

use std::collections::BTreeSet;

use bierguard::spf::Domain;
use bierguard::spf::te::TeSet;
use serde::Serialize;

use super::pack::indexes;

#[derive(Serialize)]
pub struct Subset {
    si: u8,
    bits: usize,
    routers: Vec<usize>,
    bfers: Vec<usize>,
    /// The two ends, the lower first, and the link.
    links: BTreeSet<[usize; 3]>,
    virtual_links: BTreeSet<[usize; 2]>,
    /// Each S-BFIR, once for each of its backups.
    ingresses: Vec<(usize, Option<usize>)>,
}

impl Subset {
    pub fn all(domain: &Domain) -> Vec<Self> {
        domain
            .te_sets()
            .iter()
            .map(|set| Self::new(domain, set))
            .collect()
    }

    fn new(domain: &Domain, set: &TeSet) -> Self {
        let (mut links, mut virtual_links) = (BTreeSet::new(), BTreeSet::new());
        for arc in set.arcs() {
            let (a, b) = (
                arc.from.min(arc.to()).index(),
                arc.from.max(arc.to()).index(),
            );
            match arc.forward.link() {
                Some(link) => links.insert([a, b, link.index()]),
                None => virtual_links.insert([a, b]),
            };
        }
        let ingresses = domain.subset_ingresses(set);
        Self {
            si: set.si().0,
            bits: BTreeSet::from_iter(set.adjacencies().iter().map(|adjacency| adjacency.bit))
                .len(),
            routers: indexes(set.routers()),
            bfers: indexes(
                set.routers()
                    .iter()
                    .filter(|&&router| set.decap(router).is_some()),
            ),
            links,
            virtual_links,
            ingresses: ingresses
                .map(|ingress| {
                    (
                        ingress.router.index(),
                        ingress.backup.map(|backup| backup.index()),
                    )
                })
                .collect(),
        }
    }
}
