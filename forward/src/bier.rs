//! BIER forwarding (RFC 8279 section 6.5) with the backups of draft-ietf-bier-frr-05.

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
    /// For the ingress: primary, backup and marker offsets.
    pub markers: Box<[[usize; 3]]>,
    pub swaps: Box<[Swap]>,
    pub lanes: Box<[Lane]>,
    /// The bits that have another next hop than one lane.
    pub off_lane: MaskIx,
}

/// A neighbour on a link, with its F-BM. Masking a packet for each of a
/// few lanes gives the copies of the RFC's loop, without the lookups that each wait for the last.
#[derive(Debug)]
pub(super) struct Lane {
    pub to: Direct,
    pub bits: MaskIx,
}

/// The bits that are forwarded alike. Those with no route have a row with no entries.
#[derive(Debug)]
pub(super) struct Row {
    pub bits: MaskIx,
    pub entries: Box<[Entry]>,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub neighbor: NeighborIx,
    pub way: u32,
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
    pub way: u32,
    pub direct: Option<Direct>,
    pub fbm: MaskIx,
    /// If there are any, one of these neighbours must be up.
    pub needs: Box<[NeighborIx]>,
}

/// Egress protection for one neighbour. The numbers are offsets.
#[derive(Debug)]
pub(super) struct Swap {
    pub primary: usize,
    pub backup: usize,
    pub marker: Option<usize>,
    /// Every hop to the primary. While one is up, the primary is alive.
    pub hops: Box<[NeighborIx]>,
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
        if failing && !self.swaps.is_empty() {
            self.swap_egresses(packet, &mut bits);
        }
        if let Some((own, marker)) = self.own
            && bits.take(own)
        {
            marker.map(|marker| bits.take(marker));
            packet.deliver();
        }
        if packet.is_expired() {
            return bits
                .lowest(0)
                .map_or((), |_| packet.out.discard(Discard::TtlExpired));
        }
        // Backups go first, so that their copies take along what has the same way (section 4.1).
        if failing && !self.send_backups(packet, &mut bits)
            || bits.meets(self.masks.get(self.off_lane))
        {
            return self.send_by_bit(packet, bits);
        }
        for lane in &self.lanes {
            let mask = self.masks.get(lane.bits);
            if bits.meets(mask)
                && let Some(copy) = packet.open_direct(lane.to, None, Bits::<W>::OCTETS)
            {
                bits.write_masked(mask, copy);
            }
        }
    }

    /// The loop of RFC 8279 sections 6.5 and 6.7.1.
    #[inline(never)]
    fn send_by_bit<const W: usize>(&self, packet: &mut Emitter<impl Output>, mut bits: Bits<W>) {
        let mut offset = 0;
        while let Some(lowest) = bits.lowest(offset) {
            offset = lowest;
            let row = self.row(offset);
            let up = row
                .entries
                .iter()
                .filter(|entry| !packet.state.is_down(entry.neighbor));
            let Some(entry) = packet
                .forwarder
                .pick(up, packet.header.entropy(), packet.out)
            else {
                bits.clear(self.masks.get(row.bits));
                packet.out.discard(match row.entries.is_empty() {
                    true => Discard::NoRoute,
                    false => Discard::NeighborDown,
                });
                continue;
            };
            let way = &packet.table.ways[entry.way as usize];
            bits.move_into(
                self.masks.get(entry.fbm),
                packet.open(way, None, Bits::<W>::OCTETS),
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

    /// False if some bits behind a neighbour that is down have no backup. They may still have
    /// another equal-cost next hop.
    #[inline(always)]
    fn send_backups<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &mut Bits<W>,
    ) -> bool {
        let (state, ways) = (packet.state, &packet.table.ways);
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
                    packet.can_start(&ways[backup.way as usize])
                        && (backup.needs.is_empty() || state.any_up(&backup.needs))
                }) else {
                    is_complete = false;
                    continue;
                };
                let copy = match backup.direct {
                    Some(to) => packet.open_direct(to, repairs, Bits::<W>::OCTETS),
                    None => packet.open(&ways[backup.way as usize], repairs, Bits::<W>::OCTETS),
                };
                bits.move_into(self.masks.get(backup.fbm), copy);
            }
        }
        is_complete
    }

    fn mark<const W: usize>(&self, bits: &mut Bits<W>) {
        for &[primary, backup, marker] in &self.markers {
            bits.take(marker);
            if bits.has(primary) && bits.has(backup) {
                bits.set(marker);
            }
        }
    }

    /// Before the loop: inside it, a lower bit's F-BM could sweep either bit away first.
    fn swap_egresses<const W: usize>(&self, packet: &mut Emitter<impl Output>, bits: &mut Bits<W>) {
        let state = packet.state;
        for swap in &self.swaps {
            if state.any_up(&swap.hops)
                || !swap.lans.iter().all(|others| state.any_up(others))
                || !bits.take(swap.primary)
            {
                continue;
            }
            if !swap.marker.is_some_and(|marker| bits.take(marker)) {
                bits.set(swap.backup);
            }
            packet.substitute(swap.primary, swap.backup);
        }
    }
}
