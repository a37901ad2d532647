//! Laying out a BIFT for the packet path.

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::{Bift, BiftEntry, BiftSet, Domain, EgressPair};
use rustc_hash::FxHashMap;

use super::hops::Ports;
use crate::NeighborIx;
use crate::bier::{BackupEntry, BierSet, DirectFbm, Entry, Protected, Row, Swap};
use crate::bits::{MaskIx, MasksBuilder};
use crate::emit::{Direct, NextHop};

/// With more F-BMs than this, testing each costs more than looking up the bits of a sparse packet.
const MAX_DIRECT_FBMS: usize = 8;

pub(super) fn set(
    domain: &Domain,
    bift: &Bift,
    set: &BiftSet,
    next_hops: &[NextHop],
    ports: &mut Ports,
) -> BierSet {
    Layout {
        domain,
        bift,
        set,
        next_hops,
        ports,
        masks: MasksBuilder::default(),
    }
    .finish()
}

struct Layout<'a, 'p> {
    domain: &'a Domain<'a>,
    bift: &'a Bift,
    set: &'a BiftSet,
    next_hops: &'a [NextHop],
    ports: &'a mut Ports<'p>,
    masks: MasksBuilder,
}

impl Layout<'_, '_> {
    fn finish(mut self) -> BierSet {
        let (set, bsl) = (self.set, self.bift.bsl);
        let mut row_of = vec![set.rows.len() as u16; bsl.bits()];
        let mut rows = Vec::with_capacity(set.rows.len() + 2);
        for row in &set.rows {
            row.bits
                .offsets()
                .for_each(|offset| row_of[offset] = rows.len() as u16);
            rows.push(Row {
                bits: self.masks.add(&row.bits),
                entries: row.entries.iter().map(|entry| self.entry(entry)).collect(),
                holds_only_markers: false,
            });
        }
        let repairs = self.ports.repairs();
        let pairs = self.domain.egress_pairs().iter().filter(|_| repairs);
        let markers: Box<[_]> = pairs
            .filter_map(|pair| {
                Some([
                    self.offset(pair.primary)?,
                    self.offset(pair.backup)?,
                    self.offset(pair.marker?)?,
                ])
            })
            .collect();
        let is_unrouted = |&offset: &usize| usize::from(row_of[offset]) == set.rows.len();
        let spent = markers.iter().map(|&[.., marker]| marker);
        let spent = BitString::with(bsl, spent.filter(is_unrouted));
        let unrouted = (0..bsl.bits()).filter(is_unrouted);
        let unrouted = BitString::with(bsl, unrouted.filter(|&offset| !spent.get(offset)));
        for (bits, holds_only_markers) in [(unrouted, false), (spent, true)] {
            bits.offsets()
                .for_each(|offset| row_of[offset] = rows.len() as u16);
            rows.push(Row {
                bits: self.masks.add(&bits),
                entries: Box::default(),
                holds_only_markers,
            });
        }

        let marker_of = |own| {
            markers
                .iter()
                .find(|[primary, ..]| *primary == own)
                .map(|&[.., marker]| marker)
        };
        let (direct_fbms, per_bit) = self.direct_fbms();
        BierSet {
            direct_fbms,
            per_bit,
            own: set.own.map(|own| (own, marker_of(own))),
            row_of: row_of.into(),
            rows,
            protected: self.protected(),
            markers,
            swaps: set
                .egress_swaps
                .iter()
                .filter_map(|swap| self.swap(swap))
                .collect(),
            masks: self.masks.finish(),
        }
    }

    fn direct_fbms(&mut self) -> (Box<[DirectFbm]>, MaskIx) {
        let bsl = self.bift.bsl;
        let mut per_bit = BitString::with(bsl, 0..bsl.bits());
        let mut direct_fbms: Vec<(Direct, BitString)> = Vec::new();
        for row in &self.set.rows {
            let [only] = &row.entries[..] else { continue };
            let Some(to) = self.next_hops[only.next_hop.hop.index()].direct(self.set.si) else {
                continue;
            };
            match direct_fbms.iter().position(|direct| direct.0 == to) {
                Some(at) => direct_fbms[at].1.union_with(&only.fbm),
                None if direct_fbms.len() < MAX_DIRECT_FBMS => {
                    direct_fbms.push((to, only.fbm.clone()))
                }
                None => continue,
            }
            let sent = row.bits.offsets().filter(|&offset| only.fbm.get(offset));
            sent.for_each(|offset| per_bit.set(offset, false));
        }
        let direct_fbms = direct_fbms.iter().map(|(to, bits)| DirectFbm {
            to: *to,
            bits: self.masks.add(bits),
        });
        (direct_fbms.collect(), self.masks.add(&per_bit))
    }

    fn offset(&self, bit: Bit) -> Option<usize> {
        bit.locate(self.bift.bsl)
            .filter(|&(si, _)| si == self.set.si)
            .map(|(_, offset)| offset)
    }

    fn neighbor(&mut self, entry: &BiftEntry) -> NeighborIx {
        let (birt, hop) = (&self.bift.birt, entry.next_hop.hop);
        match birt.segments(hop) {
            Some(steered) => self.ports.direct(steered.first),
            None => self.ports.neighbor(birt.hop(hop)),
        }
    }

    fn entry(&mut self, entry: &BiftEntry) -> Entry {
        Entry {
            neighbor: self.neighbor(entry),
            next_hop: entry.next_hop.hop.index() as u32,
            fbm: self.masks.add(&entry.fbm),
        }
    }

    fn backups(&mut self, entry: &BiftEntry) -> Box<[BackupEntry]> {
        let backups = entry.next_hop.backups.iter().zip(&entry.backup_fbms);
        let backups = backups.map(|(backup, fbm)| BackupEntry {
            next_hop: backup.hop.index() as u32,
            direct: self.next_hops[backup.hop.index()].direct(self.set.si),
            fbm: self.masks.add(fbm),
            needs: self.ports.on(backup.needs_lan),
        });
        backups.collect()
    }

    /// For each neighbour, its bits grouped by their backups. The groups are sorted by lowest bit.
    fn protected(&mut self) -> Box<[Box<[Protected]>]> {
        let mut groups = FxHashMap::default();
        for row in &self.set.rows {
            for entry in &row.entries {
                let key = (self.neighbor(entry), self.backups(entry));
                let empty = || BitString::empty(self.bift.bsl);
                groups
                    .entry(key)
                    .or_insert_with(empty)
                    .union_with(&row.bits);
            }
        }
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_cached_key(|((neighbor, _), bits)| (*neighbor, bits.offsets().next()));
        let mut protected = Vec::new();
        for ((neighbor, backups), bits) in groups {
            protected.resize_with(neighbor.index() + 1, Vec::new);
            let bits = self.masks.add(&bits);
            protected[neighbor.index()].push(Protected { bits, backups });
        }
        protected.into_iter().map(Box::from).collect()
    }

    fn swap(&self, swap: &EgressPair) -> Option<Swap> {
        Some(Swap {
            primary: self.offset(swap.primary)?,
            backup: self.offset(swap.backup)?,
            marker: swap.marker.and_then(|marker| self.offset(marker)),
            hops: self
                .ports
                .select(|neighbor| neighbor.router() == swap.primary_router),
            lans: self.ports.beside(swap.primary_router),
        })
    }
}
