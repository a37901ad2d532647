//! BIER forwarding (RFC 8279 section 6.5) with the backups of draft-ietf-bier-frr-05.

use bierguard_codecs::{BitString, Bsl};
use bierguard_spf::model::RouterIx;

use super::bits::{Bits, MaskIx, Masks};
use super::emit::{Emitter, Way};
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
    /// By neighbour: its F-BM.
    pub fbms: Box<[Option<MaskIx>]>,
    /// For the ingress: primary, backup and marker offsets.
    pub markers: Box<[[usize; 3]]>,
    pub swaps: Box<[Swap]>,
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
    pub backups: Box<[BackupEntry]>,
}

#[derive(Debug)]
pub(super) struct BackupEntry {
    pub way: u32,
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
    #[inline]
    pub fn forward<const W: usize>(&self, packet: &mut Emitter<impl Output>, octets: &[u8]) {
        let mut bits = Bits::<W>::read(octets);
        if packet.framing.is_none() {
            self.mark(&mut bits);
        }
        let failing = packet.state.any_down();
        if failing {
            self.swap_egresses(packet, &mut bits);
        }
        if let Some((own, marker)) = self.own
            && bits.take(own)
        {
            marker.map(|marker| bits.take(marker));
            packet.deliver();
        }
        if packet.header.bift_id.ttl == 0 {
            return bits
                .lowest(0)
                .map_or((), |_| packet.out.discard(Discard::TtlExpired));
        }
        // Backups go first, so that their copies take along what has the same way (section 4.1).
        if failing {
            self.send_backups(packet, &mut bits);
        }
        let mut offset = 0;
        while let Some(lowest) = bits.lowest(offset) {
            offset = lowest;
            let row = self.row(offset);
            let entry = match &*row.entries {
                [only] if !failing => Some(only),
                entries => {
                    let up = entries
                        .iter()
                        .filter(|entry| !packet.state.is_down(entry.neighbor));
                    packet.forwarder.pick(up, packet.header.entropy, packet.out)
                }
            };
            match entry {
                Some(entry) => {
                    self.send(
                        packet,
                        &mut bits,
                        &packet.table.ways[entry.way as usize],
                        entry.fbm,
                        None,
                    );
                    // Only a faulty table lacks the bit in its own F-BM, but that must not hang us.
                    bits.take(offset);
                }
                None => {
                    bits.clear(self.masks.get(row.bits));
                    packet.out.discard(if row.entries.is_empty() {
                        Discard::NoRoute
                    } else {
                        Discard::NeighborDown
                    });
                }
            }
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

    #[inline(always)]
    fn send<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &mut Bits<W>,
        way: &Way,
        mask: MaskIx,
        repairs: Option<RouterIx>,
    ) {
        let mask = self.masks.get(mask);
        match packet.open(way, repairs) {
            Some(copy) => bits.move_into(mask, copy),
            None => bits.clear(mask),
        }
    }

    fn send_backups<const W: usize>(&self, packet: &mut Emitter<impl Output>, bits: &mut Bits<W>) {
        let (state, ways) = (packet.state, &packet.table.ways);
        for down in state.down() {
            let Some(&Some(fbm)) = self.fbms.get(down.index()) else {
                continue;
            };
            let mut affected = bits.and(self.masks.get(fbm));
            let mut offset = 0;
            while let Some(lowest) = affected.lowest(offset) {
                offset = lowest;
                let row = self.row(offset);
                let mut backups = row
                    .entries
                    .iter()
                    .filter(|entry| entry.neighbor == down)
                    .flat_map(|entry| &entry.backups);
                let usable = |backup: &&BackupEntry| {
                    packet.can_start(&ways[backup.way as usize])
                        && (backup.needs.is_empty() || state.any_up(&backup.needs))
                };
                if let Some(backup) = backups.find(usable) {
                    self.send(
                        packet,
                        bits,
                        &ways[backup.way as usize],
                        backup.fbm,
                        Some(packet.forwarder.neighbor(down).router()),
                    );
                    affected.clear(self.masks.get(backup.fbm));
                }
                // Bits without a backup may still have another equal-cost next hop.
                affected.clear(self.masks.get(row.bits));
            }
        }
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
