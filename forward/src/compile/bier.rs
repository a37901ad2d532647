//! Laying out a BIFT for the packet path.

use std::collections::{BTreeMap, BTreeSet};

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::RouterIx;
use bierguard_spf::{
    Bift, BiftEntry, BiftSet, CutOffEgress, Domain, EgressPair, Evidence, HopIx, ProtectionType,
    Via,
};
use rustc_hash::FxHashMap;

use super::hops::Ports;
use crate::bier::{BackupEntry, BierSet, DirectFbm, Entry, Protected, Row, Swap};
use crate::bits::{MaskIx, MasksBuilder};
use crate::emit::{Direct, NextHop};
use crate::{Neighbor, NeighborIx};

/// With more F-BMs than this, testing each costs more than looking up the bits of a sparse packet.
const MAX_DIRECT_FBMS: usize = 8;

pub(super) fn set(
    domain: &Domain,
    bift: &Bift,
    set: &BiftSet,
    next_hops: &[NextHop],
    ports: &mut Ports,
) -> BierSet {
    let next_hops_used = set
        .rows
        .iter()
        .flat_map(|row| &row.entries)
        .map(|entry| &entry.next_hop);
    let marked_hops = next_hops_used.flat_map(|next_hop| {
        let marked = next_hop.backups.iter().filter(|backup| backup.is_marked);
        marked.map(|backup| (next_hop.hop, backup.hop))
    });
    Layout {
        marked_hops: marked_hops.collect(),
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
    /// Each primary hop with a backup hop whose copies may need the last-leg marker.
    marked_hops: BTreeSet<(HopIx, HopIx)>,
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
        let protected = self.protected();
        let of_neighbors = set.egress_swaps.iter();
        let mut swaps = Vec::from_iter(of_neighbors.filter_map(|pair| self.neighbor_swap(pair)));
        swaps.extend(
            set.cut_off_egresses
                .iter()
                .filter_map(|egress| self.cut_off_swap(egress)),
        );
        let last_leg_marker = self.domain.last_leg_marker(set.si);
        let last_leg_marker = last_leg_marker.and_then(|marker| self.offset(marker));
        let last_legs = self.by_neighbor(|entry| {
            let mut backups = entry.next_hop.backups.iter();
            last_leg_marker.is_some()
                && backups.all(|backup| backup.protects == ProtectionType::Link)
        });
        BierSet {
            last_leg_marker,
            last_legs: last_legs.into_iter().collect(),
            direct_fbms,
            per_bit,
            own: set.own.map(|own| (own, marker_of(own))),
            row_of: row_of.into(),
            rows,
            protected,
            markers,
            swaps: swaps.into(),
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

    fn neighbor(&mut self, hop: HopIx) -> NeighborIx {
        let birt = &self.bift.birt;
        match birt.segments(hop) {
            Some(steered) => self.ports.direct(steered.first),
            None => self.ports.neighbor(birt.hop(hop)),
        }
    }

    fn entry(&mut self, entry: &BiftEntry) -> Entry {
        Entry {
            neighbor: self.neighbor(entry.next_hop.hop),
            next_hop: entry.next_hop.hop.index() as u32,
            fbm: self.masks.add(&entry.fbm),
        }
    }

    /// For each neighbour, the bits of its entries that are `wanted`.
    fn by_neighbor(&mut self, wanted: impl Fn(&BiftEntry) -> bool) -> BTreeMap<NeighborIx, MaskIx> {
        let mut all = BTreeMap::new();
        for row in &self.set.rows {
            for entry in row.entries.iter().filter(|entry| wanted(entry)) {
                let empty = || BitString::empty(self.bift.bsl);
                all.entry(self.neighbor(entry.next_hop.hop))
                    .or_insert_with(empty)
                    .union_with(&row.bits);
            }
        }
        let masks = all
            .iter()
            .map(|(&neighbor, bits)| (neighbor, self.masks.add(bits)));
        masks.collect()
    }

    /// `marked` has the bits behind the same neighbour that need the last-leg marker.
    fn backups(&mut self, entry: &BiftEntry, marked: Option<MaskIx>) -> Box<[BackupEntry]> {
        let backups = entry.next_hop.backups.iter().zip(&entry.backup_fbms);
        let backups = backups.map(|(backup, fbm)| BackupEntry {
            next_hop: backup.hop.index() as u32,
            direct: self.next_hops[backup.hop.index()].direct(self.set.si),
            fbm: self.masks.add(fbm),
            needs: self.ports.on(backup.needs_lan),
            marked: marked.filter(|_| self.marked_hops.contains(&(entry.next_hop.hop, backup.hop))),
        });
        backups.collect()
    }

    /// For each neighbour, its bits grouped by their backups. The groups are sorted by lowest bit.
    fn protected(&mut self) -> Box<[Box<[Protected]>]> {
        let marked = self.by_neighbor(|entry| entry.next_hop.backups.iter().any(|b| b.is_marked));
        let mut groups = FxHashMap::default();
        for row in &self.set.rows {
            for entry in &row.entries {
                let neighbor = self.neighbor(entry.next_hop.hop);
                let key = (
                    neighbor,
                    self.backups(entry, marked.get(&neighbor).copied()),
                );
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

    fn swap(&self, pair: &EgressPair, hops: Vec<NeighborIx>) -> Option<Swap> {
        Some(Swap {
            primary: self.offset(pair.primary)?,
            backup: self.offset(pair.backup)?,
            marker: pair.marker.and_then(|marker| self.offset(marker)),
            hops: hops.into(),
            needs_last_leg: false,
            watched_backup: None,
            lans: Box::default(),
        })
    }

    /// The links to a router.
    fn links_to(&self, router: RouterIx) -> Vec<NeighborIx> {
        let is_link = |neighbor| matches!(neighbor, Neighbor::Direct(hop) if hop.to == router);
        self.ports.select(is_link).into()
    }

    fn neighbor_swap(&mut self, pair: &EgressPair) -> Option<Swap> {
        let (birt, primary) = (&self.bift.birt, pair.primary_router);
        let has_tunnel = birt.next_hops(primary).any(|next_hop| {
            let hop = birt.hop(next_hop.hop);
            (hop.neighbor, &hop.via) == (primary, &Via::ShortestPath)
                && birt.segments(next_hop.hop).is_none()
        });
        if has_tunnel {
            let tunnel = self
                .ports
                .select(|neighbor| neighbor == Neighbor::Routed(primary));
            return self.swap(pair, [self.links_to(primary), tunnel.into()].concat());
        }
        Some(Swap {
            lans: self.ports.beside(primary),
            ..self.swap(pair, self.links_to(primary))?
        })
    }

    fn cut_off_swap(&mut self, egress: &CutOffEgress) -> Option<Swap> {
        let (pair, next_hop) = (&egress.pair, self.neighbor(egress.hop));
        let hops = match (egress.evidence, self.ports.get(next_hop)) {
            (Evidence::NextHop, Neighbor::Direct(hop)) => self.links_to(hop.to),
            (Evidence::NextHop | Evidence::Marker, _) => vec![next_hop],
            _ => vec![next_hop, self.ports.watch(pair.primary_router)],
        };
        Some(Swap {
            needs_last_leg: egress.evidence == Evidence::Marker,
            watched_backup: egress
                .watches_backup
                .then(|| self.ports.watch(pair.backup_router)),
            ..self.swap(pair, hops)?
        })
    }
}
