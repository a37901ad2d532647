//! Laying out a BIFT for the packet path.

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::{Bift, BiftEntry, BiftSet, Domain, EgressPair};

use super::hops::Ports;
use crate::forward::bier::{BackupEntry, BierSet, Entry, Row, Swap};
use crate::forward::bits::MasksBuilder;

pub(super) fn set(domain: &Domain, bift: &Bift, set: &BiftSet, ports: &mut Ports) -> BierSet {
    Layout {
        domain,
        bift,
        set,
        ports,
        masks: MasksBuilder::default(),
    }
    .finish()
}

struct Layout<'a, 'p> {
    domain: &'a Domain<'a>,
    bift: &'a Bift,
    set: &'a BiftSet,
    ports: &'a mut Ports<'p>,
    masks: MasksBuilder,
}

impl Layout<'_, '_> {
    fn finish(mut self) -> BierSet {
        let (set, bsl) = (self.set, self.bift.bsl);
        let mut row_of = vec![set.rows.len() as u16; bsl.bits()];
        let mut rows = Vec::with_capacity(set.rows.len() + 1);
        for row in &set.rows {
            row.bits
                .offsets()
                .for_each(|offset| row_of[offset] = rows.len() as u16);
            rows.push(Row {
                bits: self.masks.add(&row.bits),
                entries: row.entries.iter().map(|entry| self.entry(entry)).collect(),
            });
        }
        let unrouted = BitString::with(
            bsl,
            (0..bsl.bits()).filter(|&offset| usize::from(row_of[offset]) == rows.len()),
        );
        rows.push(Row {
            bits: self.masks.add(&unrouted),
            entries: Box::default(),
        });

        let mut fbms = Vec::new();
        for entry in rows.iter().flat_map(|row| &row.entries) {
            fbms.resize(fbms.len().max(entry.neighbor.index() + 1), None);
            fbms[entry.neighbor.index()] = Some(entry.fbm);
        }
        let pairs = self.domain.egress_pairs().iter();
        let markers: Box<[_]> = pairs
            .filter_map(|pair| {
                Some([
                    self.offset(pair.primary)?,
                    self.offset(pair.backup)?,
                    self.offset(pair.marker?)?,
                ])
            })
            .collect();
        let marker_of = |own| {
            markers
                .iter()
                .find(|[primary, ..]| *primary == own)
                .map(|&[.., marker]| marker)
        };
        BierSet {
            own: set.own.map(|own| (own, marker_of(own))),
            row_of: row_of.into(),
            rows,
            fbms: fbms.into(),
            markers,
            swaps: set
                .egress_swaps
                .iter()
                .filter_map(|swap| self.swap(swap))
                .collect(),
            masks: self.masks.finish(),
        }
    }

    fn offset(&self, bit: Bit) -> Option<usize> {
        bit.locate(self.bift.bsl)
            .filter(|&(si, _)| si == self.set.si)
            .map(|(_, offset)| offset)
    }

    fn entry(&mut self, entry: &BiftEntry) -> Entry {
        let backups = entry
            .next_hop
            .backups
            .iter()
            .zip(&entry.backup_fbms)
            .map(|(backup, fbm)| BackupEntry {
                way: backup.hop.index() as u32,
                fbm: self.masks.add(fbm),
                needs: self.ports.on(backup.needs_lan),
            });
        Entry {
            backups: backups.collect(),
            neighbor: self.ports.neighbor(self.bift.birt.hop(entry.next_hop.hop)),
            way: entry.next_hop.hop.index() as u32,
            fbm: self.masks.add(&entry.fbm),
        }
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
