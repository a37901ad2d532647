//! The forwarding table of one BFR: its routes, with the masks that they give in each set.

use bierguard_codecs::{Bit, BitString, Bsl, Si};
use rustc_hash::FxHashMap;

use crate::birt::Birt;
use crate::cut_off::{CutOffEgress, EgressPlanner};
use crate::domain::{Domain, EgressPair};
use crate::frr::{HopIx, NextHop};
use crate::model::{LinkIx, RouterIx};

/// The extended BIFT of draft-ietf-bier-frr-05 section 3.2, for every set of one sub-domain and BSL.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bift {
    /// The routes that it was derived from; they resolve each [`HopIx`].
    pub birt: Birt,
    /// The length of every mask.
    pub bsl: Bsl,
    /// The sets that hold a BFER, ascending.
    pub sets: Vec<BiftSet>,
}

/// The table of one set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BiftSet {
    /// The set.
    pub si: Si,
    /// The offset of this router's own bit.
    pub own: Option<usize>,
    /// The distinct rows. A bit that is in none is dropped.
    pub rows: Vec<BiftRow>,
    /// The primary egresses that are neighbours. While every hop to one is down, its bit is replaced
    /// with its backup's.
    pub egress_swaps: Vec<EgressPair>,
    /// The primary egresses that are replaced when a failure farther away cuts them off.
    pub cut_off_egresses: Vec<CutOffEgress>,
}

/// The BFERs of a set that have the same next hops and backups.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BiftRow {
    /// Their bits.
    pub bits: BitString,
    /// One entry for each equal-cost path.
    pub entries: Vec<BiftEntry>,
}

/// A primary forwarding entry and its backup entries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BiftEntry {
    /// The BFR-NBR and the BBFR-NBRs.
    pub next_hop: NextHop,
    /// The F-BM.
    pub fbm: BitString,
    /// The BF-BM of each backup.
    pub backup_fbms: Vec<BitString>,
}

impl Domain<'_> {
    /// The BIFT of a BFR, with its backups.
    pub fn bift(&self, router: RouterIx) -> Bift {
        Bift::new(self, self.birt(router))
    }
}

impl Bift {
    fn new(domain: &Domain, birt: Birt) -> Self {
        let sets = domain
            .sets()
            .map(|si| BiftSet::new(domain, &birt, si))
            .collect();
        Self {
            birt,
            bsl: domain.bsl(),
            sets,
        }
    }

    /// The equal-cost entries for a BFR-id; none if it is this router's or cannot be reached.
    pub fn entries(&self, bit: Bit) -> &[BiftEntry] {
        let row = bit.locate(self.bsl).and_then(|(si, offset)| {
            let set = self.sets.iter().find(|set| set.si == si)?;
            set.rows.iter().find(|row| row.bits.get(offset))
        });
        row.map_or(&[], |row| &row.entries)
    }
}

/// A primary hop with the list of its backups: what section 3.4 groups BFERs by.
type BackupKey = (HopIx, Vec<(HopIx, Option<LinkIx>)>);

fn backup_key(next_hop: &NextHop) -> BackupKey {
    (
        next_hop.hop,
        next_hop
            .backups
            .iter()
            .map(|backup| (backup.hop, backup.needs_lan))
            .collect(),
    )
}

impl BiftSet {
    fn new(domain: &Domain, birt: &Birt, si: Si) -> Self {
        let bsl = domain.bsl();
        let offset_of = |bit: Bit| {
            bit.locate(bsl)
                .filter(|&(set, _)| set == si)
                .map(|(_, offset)| offset)
        };
        let network = domain.underlay().network();
        let pairs = || {
            let pairs = domain.egress_pairs().iter();
            pairs.filter(|pair| network.repairs(birt.router()) && offset_of(pair.primary).is_some())
        };
        // A marker means nothing to a plain router, so none is sent one.
        let reads_markers = |hop: HopIx| network.repairs(birt.hop(hop).neighbor);
        let markers: Vec<_> = pairs()
            .filter_map(|pair| Some((offset_of(pair.marker?)?, pair.primary_router)))
            .filter(|&(_, primary)| birt.next_hops(primary).all(|next| reads_markers(next.hop)))
            .collect();

        let mut groups: Vec<(RouterIx, BitString)> = Vec::new();
        let mut group_of = FxHashMap::default();
        for (offset, bfer) in domain
            .bfers_in(si)
            .chain(markers.iter().copied())
            .filter(|&(_, bfer)| birt.next_hops(bfer).len() > 0)
        {
            let group = *group_of.entry(birt.row(bfer)).or_insert_with(|| {
                groups.push((bfer, BitString::empty(bsl)));
                groups.len() - 1
            });
            groups[group].1.set(offset, true);
        }

        let mut fbms: FxHashMap<HopIx, BitString> = FxHashMap::default();
        let mut alike: FxHashMap<BackupKey, BitString> = FxHashMap::default();
        for (bfer, bits) in &groups {
            for next_hop in birt.next_hops(*bfer) {
                fbms.entry(next_hop.hop)
                    .or_insert_with(|| BitString::empty(bsl))
                    .union_with(bits);
                alike
                    .entry(backup_key(next_hop))
                    .or_insert_with(|| BitString::empty(bsl))
                    .union_with(bits);
            }
        }
        let entry = |next_hop: &NextHop| {
            // Section 3.4: the BFERs with the same backup, and those whose primary it is.
            let backup_fbms = next_hop.backups.iter().map(|backup| {
                let mut mask = alike[&backup_key(next_hop)].clone();
                if let Some(fbm) = fbms.get(&backup.hop).filter(|_| backup.hop != next_hop.hop) {
                    mask.union_with(fbm);
                }
                for &(marker, _) in markers.iter().filter(|_| !reads_markers(backup.hop)) {
                    mask.set(marker, false);
                }
                mask
            });
            BiftEntry {
                next_hop: next_hop.clone(),
                fbm: fbms[&next_hop.hop].clone(),
                backup_fbms: backup_fbms.collect(),
            }
        };
        let egresses = EgressPlanner { domain, birt };
        Self {
            si,
            own: domain
                .bfr(birt.router())
                .and_then(|bfr| offset_of(bfr.bfr_id?)),
            rows: groups
                .into_iter()
                .map(|(bfer, bits)| BiftRow {
                    bits,
                    entries: birt.next_hops(bfer).map(entry).collect(),
                })
                .collect(),
            egress_swaps: pairs()
                .copied()
                .filter(|pair| egresses.swaps_neighbor(pair))
                .collect(),
            cut_off_egresses: pairs().flat_map(|pair| egresses.cut_off(pair)).collect(),
        }
    }
}
