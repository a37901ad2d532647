//! The extended BIER-TE BIFT of one router.

use std::collections::BTreeSet;

use bierguard_codecs::Si;

use super::detour::Detour;
use crate::domain::Domain;
use crate::model::{Forward, RouterIx, TeAdjacency};

/// A BIER-TE BIFT with the FRR entries of draft-chen-bier-te-frr-05 and the backup entries of
/// draft-chen-bier-te-egress-protect-07.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TeBift {
    /// The router that it belongs to.
    pub router: RouterIx,
    /// The sets that it takes part in, ascending.
    pub sets: Vec<TeBiftSet>,
}

/// The table of one set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TeBiftSet {
    /// The set.
    pub si: Si,
    /// Its adjacencies, by bit.
    pub entries: Vec<TeAdjacency>,
    /// The repair for each forwarding adjacency, used while that adjacency is down.
    pub detours: Vec<(Forward, Detour)>,
    /// For each S-BFIR whose backup this router is, what to do with the packets meant for it.
    pub stand_ins: Vec<Detour>,
}

impl Domain<'_> {
    /// The table of a router in a BIER-TE sub-domain.
    pub fn te_bift(&self, router: RouterIx) -> TeBift {
        let repairs = self.underlay().network().repairs(router);
        let sets = self
            .te_sets()
            .iter()
            .filter(|set| set.contains(router))
            .map(|set| {
                let forwards: BTreeSet<_> = set
                    .arcs_from(router)
                    .iter()
                    .map(|arc| arc.forward)
                    .collect();
                let protected = self
                    .subset_ingresses(set)
                    .filter(|ingress| repairs && ingress.backup == Some(router));
                TeBiftSet {
                    si: set.si(),
                    entries: set.adjacencies_of(router).to_vec(),
                    detours: forwards
                        .into_iter()
                        .map(|forward| (forward, Detour::for_adjacency(self, set, router, forward)))
                        .collect(),
                    stand_ins: protected
                        .map(|ingress| {
                            Detour::for_subset_ingress(self, set, router, ingress.router)
                        })
                        .collect(),
                }
            });
        TeBift {
            router,
            sets: sets.collect(),
        }
    }
}
