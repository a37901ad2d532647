//! BIER forwarding (RFC 8279 section 6.5) with the backups of draft-ietf-bier-frr-05.
//!
//! A packet passes four steps: egress protection, local delivery, the backups of neighbours that are
//! down, and the primary next hops. The last step has a fast path. If all remaining bits go to a few
//! directly connected neighbours, the BitString is masked once with each one's F-BM. Otherwise the
//! RFC's loop looks up the lowest bit until none is left.
//!
//! A repair may send a neighbour's own bit round the failure in a copy with the last-leg marker. Every
//! further copy keeps the marker. A router that gets one and has lost the same neighbour knows that it is
//! dead, and tries no other way to it.

use bierguard_codecs::{BitString, Bsl};

use super::bits::{Bits, MaskIx, Masks};
use super::emit::{Direct, Emitter};
use super::{Discard, NeighborIx, Output};

/// The BIFT of one set.
#[derive(Debug)]
pub(super) struct BierSet {
    pub masks: Masks,
    /// The offsets of this router's own bit, and of the marker that travels with it.
    pub own: Option<(usize, Option<usize>)>,
    /// By offset: the position in `rows`.
    pub row_of: Box<[u16]>,
    pub rows: Vec<Row>,
    /// By neighbour: the bits that it is a next hop for.
    pub protected: Box<[Box<[Protected]>]>,
    /// For each protected egress, the offsets of its bit, its backup's bit and its marker. An ingress
    /// sets the marker when the packet has both of the others.
    pub markers: Box<[[usize; 3]]>,
    pub swaps: Box<[Swap]>,
    /// The offset of the last-leg marker.
    pub last_leg_marker: Option<usize>,
    /// For each neighbour, the bits whose backups all lead to it or through it.
    pub last_legs: Box<[(NeighborIx, MaskIx)]>,
    pub direct_fbms: Box<[DirectFbm]>,
    /// Bits that need the per-bit loop: those with ECMP, a tunnel or no route.
    pub per_bit: MaskIx,
}

/// A directly connected neighbour, with its F-BM. Masking a packet with each of a few F-BMs gives the
/// same copies as the RFC's loop, and is faster because no lookup waits for the one before.
#[derive(Debug)]
pub(super) struct DirectFbm {
    pub to: Direct,
    pub bits: MaskIx,
}

/// The bits that are forwarded alike. Those with no route have a row with no entries.
#[derive(Debug)]
pub(super) struct Row {
    pub bits: MaskIx,
    pub entries: Box<[Entry]>,
    /// Its bits are egress markers with no next hop that reads them. Dropping them is no discard.
    pub holds_only_markers: bool,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub neighbor: NeighborIx,
    pub next_hop: u32,
    pub fbm: MaskIx,
}

/// The bits behind one neighbour that have the same backups, or none.
#[derive(Debug)]
pub(super) struct Protected {
    pub bits: MaskIx,
    pub backups: Box<[BackupEntry]>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct BackupEntry {
    pub next_hop: u32,
    pub direct: Option<Direct>,
    pub fbm: MaskIx,
    /// The neighbours on a LAN that the backup crosses. It is usable only while one of them is up.
    pub needs: Box<[NeighborIx]>,
    /// The bits that give the copy the last-leg marker.
    pub marked: Option<MaskIx>,
}

/// One case in which a primary egress is replaced. The numbers are offsets.
#[derive(Debug)]
pub(super) struct Swap {
    pub primary: usize,
    pub backup: usize,
    pub marker: Option<usize>,
    /// The neighbours that must all be down: the hops to the primary, or to a router that cuts it off.
    pub hops: Box<[NeighborIx]>,
    /// The packet must also have the last-leg marker.
    pub needs_last_leg: bool,
    /// The backup, if it is watched. It cannot stand in while it is down.
    pub watched_backup: Option<NeighborIx>,
    /// For each LAN that it is on, the other neighbours there. If all are down, the LAN is at fault.
    pub lans: Box<[Box<[NeighborIx]>]>,
}

impl BierSet {
    #[inline(never)]
    pub fn forward<const W: usize>(&self, packet: &mut Emitter<impl Output>, octets: &[u8]) {
        let mut bits = Bits::<W>::read(octets);
        if packet.framing.is_none() {
            self.mark(&mut bits);
        }
        let failing = packet.state.any_down();
        let may_repair = failing && !(packet.is_outer() && bits.is_single());
        let is_last_leg = may_repair && self.last_leg_marker.is_some_and(|marker| bits.has(marker));
        if may_repair && !self.swaps.is_empty() {
            self.swap_egresses(packet, &mut bits, is_last_leg);
        }
        if let Some((own, marker)) = self.own
            && bits.take(own)
        {
            marker.map(|marker| bits.take(marker));
            packet.deliver();
        }
        if packet.is_expired() {
            self.last_leg_marker.map(|marker| bits.take(marker));
            return bits
                .lowest(0)
                .map_or((), |_| packet.out.discard(Discard::TtlExpired));
        }
        if is_last_leg {
            self.end_last_legs(packet, &mut bits);
        }
        // Backups go first: a backup copy also carries the bits whose primary next hop is the backup
        // neighbour, which saves a copy (FRR draft section 4.1).
        if failing && !(may_repair && self.send_backups(packet, &mut bits))
            || bits.meets(self.masks.get(self.per_bit))
        {
            return self.send_by_bit(packet, bits);
        }
        for direct in &self.direct_fbms {
            let mask = self.masks.get(direct.bits);
            if bits.meets(mask)
                && let Some(copy) = packet.open_direct(direct.to, None, Bits::<W>::OCTETS)
            {
                bits.write_masked(mask, copy);
            }
        }
    }

    /// The loop of RFC 8279 sections 6.5 and 6.7.1.
    #[inline(never)]
    fn send_by_bit<const W: usize>(&self, packet: &mut Emitter<impl Output>, mut bits: Bits<W>) {
        let marker = self.last_leg_marker.filter(|&marker| bits.take(marker));
        let mut offset = 0;
        while let Some(lowest) = bits.lowest(offset) {
            offset = lowest;
            let row = self.row(offset);
            let (forwarder, state) = (packet.forwarder, packet.state);
            let is_up = |entry: &&Entry| !state.is_down(entry.neighbor);
            let choices = row.entries.iter();
            let choices = choices.filter(|entry| !forwarder.repairs || is_up(entry));
            let Some(entry) = forwarder.pick(choices, packet.header.entropy(), packet.out) else {
                bits.clear(self.masks.get(row.bits));
                match row.entries.is_empty() {
                    _ if row.holds_only_markers => {}
                    true => packet.out.discard(Discard::NoRoute),
                    false => packet.out.discard(Discard::NeighborDown),
                }
                continue;
            };
            if !forwarder.repairs && !is_up(&entry) {
                bits.clear(self.masks.get(entry.fbm));
                bits.take(offset);
                packet.out.discard(Discard::NeighborDown);
                continue;
            }
            let next_hop = &packet.table.next_hops[entry.next_hop as usize];
            bits.move_into(
                self.masks.get(entry.fbm),
                marker,
                packet.open(next_hop, None, Bits::<W>::OCTETS),
            );
            // Only a faulty table lacks the bit in its own F-BM, but that must not hang us.
            bits.take(offset);
        }
    }

    pub fn alike(&self, bsl: Bsl) -> Vec<BitString> {
        let mut groups = vec![BitString::empty(bsl); self.rows.len()];
        for (offset, &row) in self
            .row_of
            .iter()
            .enumerate()
            .filter(|&(offset, _)| !self.row(offset).entries.is_empty())
        {
            groups[usize::from(row)].set(offset, self.own.is_none_or(|(own, _)| own != offset));
        }
        groups.extend(self.own.map(|(own, _)| BitString::with(bsl, [own])));
        groups.retain(|bits| !bits.is_empty());
        groups
    }

    #[inline]
    fn row(&self, offset: usize) -> &Row {
        &self.rows[usize::from(self.row_of[offset])]
    }

    /// Sends the backup copies. False if some bits behind a neighbour that is down have no backup. They may still have
    /// another equal-cost next hop.
    #[inline(always)]
    fn send_backups<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &mut Bits<W>,
    ) -> bool {
        let (state, next_hops) = (packet.state, &packet.table.next_hops);
        let mut is_complete = true;
        for down in state.down() {
            let Some(groups) = self.protected.get(down.index()) else {
                continue;
            };
            let repairs = Some(packet.forwarder.neighbor(down).router());
            for group in groups {
                if !bits.meets(self.masks.get(group.bits)) {
                    continue;
                }
                let Some(backup) = group.backups.iter().find(|backup| {
                    packet.can_start(&next_hops[backup.next_hop as usize])
                        && (backup.needs.is_empty() || state.any_up(&backup.needs))
                }) else {
                    is_complete = false;
                    continue;
                };
                let copy = match backup.direct {
                    Some(to) => packet.open_direct(to, repairs, Bits::<W>::OCTETS),
                    None => packet.open(
                        &next_hops[backup.next_hop as usize],
                        repairs,
                        Bits::<W>::OCTETS,
                    ),
                };
                let is_marked = backup
                    .marked
                    .is_some_and(|marked| bits.meets(self.masks.get(marked)));
                let marker = self.last_leg_marker.filter(|_| is_marked);
                bits.move_into(self.masks.get(backup.fbm), marker, copy);
                // A marker stays behind if the backup neighbour is a plain router.
                bits.clear(self.masks.get(group.bits));
            }
        }
        is_complete
    }

    /// Drops the bits that another router has already sent round a neighbour that is down here too.
    #[inline(never)]
    fn end_last_legs<const W: usize>(&self, packet: &mut Emitter<impl Output>, bits: &mut Bits<W>) {
        for &(neighbor, mask) in &self.last_legs {
            let mask = self.masks.get(mask);
            if packet.state.is_down(neighbor) && bits.meets(mask) {
                bits.clear(mask);
                packet.out.discard(Discard::NeighborDown);
            }
        }
    }

    /// At the ingress, sets the marker of each primary egress whose backup is a receiver too.
    fn mark<const W: usize>(&self, bits: &mut Bits<W>) {
        self.last_leg_marker.map(|marker| bits.take(marker));
        for &[primary, backup, marker] in &self.markers {
            bits.take(marker);
            if bits.has(primary) && bits.has(backup) {
                bits.set(marker);
            }
        }
    }

    /// Replaces the bit of each primary egress that is down with its backup's. This comes before any
    /// copy is sent, since a copy's F-BM could clear either bit.
    fn swap_egresses<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &mut Bits<W>,
        is_last_leg: bool,
    ) {
        // A backup that stands in is no receiver, so its own backup is owed nothing.
        let (state, received) = (packet.state, *bits);
        for swap in &self.swaps {
            if state.any_up(&swap.hops)
                || swap.needs_last_leg && !is_last_leg
                || swap
                    .watched_backup
                    .is_some_and(|backup| state.is_down(backup))
                || !swap.lans.iter().all(|others| state.any_up(others))
                || !received.has(swap.primary)
                || !bits.take(swap.primary)
            {
                continue;
            }
            if !swap.marker.is_some_and(|marker| bits.take(marker)) {
                bits.set(swap.backup);
            }
            // The same failure may cut off its other primaries, at a router further on.
            for &[primary, backup, marker] in &self.markers {
                if backup == swap.backup && bits.has(primary) {
                    bits.set(marker);
                }
            }
            packet.substitute(swap.primary, swap.backup);
        }
    }
}
