//! Repair by changing the BitString, as the drafts do it and so that the result is a tree.

use super::{Detour, Method, TeTable};
use crate::bits::{BLOCK, Bits, MaskIx, Masks, Sparse};
use crate::emit::Emitter;
use crate::{Discard, Output};

/// The graph of one set, as masks. All routers of the set share it.
#[derive(Debug)]
pub(crate) struct SetMap {
    pub masks: Masks,
    /// By offset.
    pub ends: Box<[Ends]>,
    /// By offset: [`Ends::at_head`] again, in the form that suits long BitStrings.
    pub onward: Box<[Sparse]>,
    /// Every local_decap bit.
    pub decaps: MaskIx,
    /// All others.
    pub arcs: MaskIx,
    /// The offset that marks a last leg.
    pub marker: Option<usize>,
}

/// The bits around the two ends of an adjacency.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ends {
    /// Those that the sender acts on.
    pub at_tail: MaskIx,
    /// Those that lead to the sender.
    pub into_tail: MaskIx,
    /// Those that the receiver acts on.
    pub at_head: MaskIx,
    /// Those that lead to the receiver.
    pub into_head: MaskIx,
}

impl SetMap {
    /// Adds the bits that the receiver of an adjacency acts on.
    #[inline(always)]
    fn add_onward<const W: usize>(&self, bits: &mut Bits<W>, offset: usize) {
        match W {
            ..=BLOCK => bits.add(self.masks.get(self.ends[offset].at_head)),
            _ => bits.add_sparse(&self.onward[offset]),
        }
    }

    /// The `bits` that a packet acts on, if it starts with those in `first`.
    fn reach<const W: usize>(&self, bits: &Bits<W>, first: MaskIx) -> Bits<W> {
        let mut reached = bits.and(self.masks.get(first));
        let (mut frontier, arcs) = (reached, self.masks.get(self.arcs));
        while frontier.meets(arcs) {
            let mut next = Bits::NONE;
            frontier.for_each_in(arcs, |offset| self.add_onward(&mut next, offset));
            frontier = next.and(bits.words());
            frontier.clear(reached.words());
            reached.add(frontier.words());
        }
        reached
    }
}

/// A tree that is being mended.
struct Tree<'a, const W: usize> {
    map: &'a SetMap,
    bits: Bits<W>,
    /// The adjacencies whose receivers get the packet without the failed neighbour.
    attached: Bits<W>,
    /// The adjacencies that were taken out, which may leave their senders with nothing to do.
    removed: Bits<W>,
}

impl<const W: usize> Tree<'_, W> {
    /// Adds the part of `path` after the last router that gets the packet already. Each router on
    /// that part loses its other way in.
    fn graft(&mut self, path: &[u16]) {
        for offset in path.iter().rev().map(|&offset| usize::from(offset)) {
            let into = self.map.masks.get(self.map.ends[offset].into_head);
            if self.attached.meets(into) {
                break;
            }
            self.remove(into);
            self.bits.set(offset);
            self.attached.set(offset);
        }
    }

    fn remove(&mut self, mask: &[u64; W]) {
        self.removed.add(self.bits.and(mask).words());
        self.bits.clear(mask);
    }

    /// Cuts the branches that now end at nobody.
    fn trim(&mut self) {
        while let Some(offset) = self.removed.lowest(0) {
            self.removed.take(offset);
            let Ends {
                at_tail, into_tail, ..
            } = self.map.ends[offset];
            if !self.bits.meets(self.map.masks.get(at_tail)) {
                self.remove(self.map.masks.get(into_tail));
            }
        }
    }
}

impl TeTable {
    /// The BitString to replicate instead of `bits`. `failed` is the offset of the adjacency that is
    /// down; a backup S-BFIR has none.
    pub(super) fn rewrite<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        detour: &Detour,
        mut bits: Bits<W>,
        failed: Option<usize>,
        received: &Bits<W>,
    ) -> Bits<W> {
        let map = &*self.map;
        failed.map(|offset| bits.take(offset));
        // Other branches are someone else's: only these two parts are owed from here.
        let healthy = failed.map_or(Bits::NONE, |_| map.reach(&bits, self.own));
        let mut orphans = map.reach(&bits, detour.bits);
        orphans.clear(healthy.words());
        let mut owed = healthy;
        owed.add(orphans.words());
        let Method::Rewrite { last_leg, tunnel } = &detour.method else {
            return self.as_drafted(packet, detour, bits, &owed);
        };

        let mut tree = Tree {
            map,
            bits: owed,
            attached: healthy,
            removed: Bits::NONE,
        };
        tree.remove(map.masks.get(self.inbound));
        if let Some((egress, path)) = detour
            .egress
            .as_ref()
            .and_then(|egress| Some((egress, egress.path.as_ref()?)))
            && orphans.take(egress.primary)
        {
            packet.substitute(egress.primary, egress.backup);
            tree.bits.take(egress.primary);
            if !received.has(egress.backup) {
                tree.bits.set(egress.backup);
                tree.graft(path);
            }
        }
        for (offset, path) in &detour.next_hops {
            if let Some(path) = path.as_ref().filter(|_| orphans.has(*offset)) {
                tree.graft(path);
                tree.bits.take(*offset);
            }
        }

        // What is left at the neighbour is owed to it, or can be reached only through it.
        let theirs = map.masks.get(detour.bits);
        let marked = map.marker.filter(|&marker| bits.has(marker));
        match (last_leg.as_ref().zip(map.marker), tunnel) {
            _ if !tree.bits.and(orphans.words()).meets(theirs) => {}
            (Some((path, marker)), _) if marked.is_none() => {
                tree.graft(path);
                tree.bits.set(marker);
            }
            (_, Some(tunnel)) => {
                tunnel.send(packet, &map.reach(&tree.bits, detour.bits), detour.neighbor)
            }
            _ => packet.out.discard(Discard::NeighborDown),
        }
        tree.trim();
        marked.into_iter().for_each(|marker| tree.bits.set(marker));
        tree.bits
    }

    /// Figure 3 of draft-chen-bier-te-egress-protect-07 where the neighbour has a backup egress, and
    /// otherwise Figure 1 of draft-chen-bier-te-frr-05.
    fn as_drafted<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        detour: &Detour,
        mut bits: Bits<W>,
        reachable: &Bits<W>,
    ) -> Bits<W> {
        let map = &*self.map;
        let add = |bits: &mut Bits<W>, path: &[u16]| {
            path.iter().for_each(|&offset| bits.set(offset.into()))
        };
        if let Some((egress, path)) = detour
            .egress
            .as_ref()
            .and_then(|egress| Some((egress, egress.path.as_ref()?)))
        {
            packet.substitute(egress.primary, egress.backup);
            bits.take(egress.primary);
            if !bits.has(egress.backup) {
                add(&mut bits, path);
                bits.set(egress.backup);
            }
            return bits;
        }
        let before = bits;
        for (offset, path) in detour
            .next_hops
            .iter()
            .filter(|(offset, _)| before.has(*offset))
        {
            let path = path.as_deref().unwrap_or_default();
            let mut passed = Bits::NONE;
            path.iter()
                .for_each(|&offset| map.add_onward(&mut passed, offset.into()));
            passed.clear(reachable.words());
            bits.clear(passed.and(map.masks.get(map.decaps)).words());
            bits.take(*offset);
            add(&mut bits, path);
        }
        bits
    }
}
