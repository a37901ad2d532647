//! Repair by rewriting the BitString: the drafts' procedures, and the exact one.
//!
//! The drafts add the bits of backup paths, which can give a router two incoming branches. The
//! exact procedure keeps the BitString a tree:
//!
//! 1. Keep only the bits downstream of this router or of the failed neighbour N.
//! 2. Graft a path to each backup egress that is due, and to each next hop of N that the packet is for.
//!    Each router on a grafted path loses its other incoming branch.
//! 3. If N is still needed, graft a last leg to it and set the marker bit. A packet that has the
//!    marker gets no second last leg, so it cannot circle a dead N.
//! 4. Prune the branches that no longer lead to a receiver.

use super::cache::Rewritten;
use super::{Detour, Egress, Method, TeTable};
use crate::bits::{BLOCK, Bits, MaskIx, Masks, Sparse};
use crate::emit::Emitter;
use crate::{Discard, Output};

/// The graph of one set, as masks. All routers of the set share it.
#[derive(Debug)]
pub(crate) struct SetMasks {
    pub masks: Masks,
    /// By offset.
    pub ends: Box<[EndpointMasks]>,
    /// By offset: [`Ends::at_head`] again, in the form that suits long BitStrings.
    pub onward: Box<[Sparse]>,
    /// Every local_decap bit.
    pub decaps: MaskIx,
    /// Every bit that is no local_decap.
    pub arcs: MaskIx,
    /// The offset that marks a last leg.
    pub marker: Option<usize>,
    /// The offset that says that the backups of all primary egresses in the packet get a copy anyway.
    pub served_marker: Option<usize>,
}

/// The bits around the two ends of an adjacency.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EndpointMasks {
    /// Those that the sender acts on.
    pub at_tail: MaskIx,
    /// Those that lead to the sender.
    pub into_tail: MaskIx,
    /// Those that the receiver acts on.
    pub at_head: MaskIx,
    /// Those that lead to the receiver.
    pub into_head: MaskIx,
}

impl SetMasks {
    /// Adds the bits that the receiver of an adjacency acts on.
    #[inline(always)]
    fn add_onward<const W: usize>(&self, bits: &mut Bits<W>, offset: usize) {
        match W {
            ..=BLOCK => bits.add(self.masks.get(self.ends[offset].at_head)),
            _ => bits.add_sparse(&self.onward[offset]),
        }
    }

    /// The `bits` that some router acts on, if the packet starts at the router whose bits are
    /// `first`. This is a breadth-first search, done on masks.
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

/// A tree under repair.
struct Tree<'a, const W: usize> {
    map: &'a SetMasks,
    bits: Bits<W>,
    /// The adjacencies whose receivers get the packet without the failed neighbour.
    attached: Bits<W>,
    /// The adjacencies that were taken out, which may leave their senders with nothing to do.
    removed: Bits<W>,
}

impl<const W: usize> Tree<'_, W> {
    /// Adds the part of `path` after the last router that already gets the packet. Each router on
    /// that part loses its other incoming adjacency.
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

    /// Removes the branches that no longer lead to a receiver, from their ends upwards.
    fn prune(&mut self) {
        while let Some(offset) = self.removed.lowest(0) {
            self.removed.take(offset);
            let EndpointMasks {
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
        bits: Bits<W>,
        failed: Option<usize>,
        received: &Bits<W>,
    ) -> Bits<W> {
        let (map, state) = (&*self.map, packet.state);
        let Method::Rewrite {
            last_leg,
            tunnel,
            key,
        } = &detour.method
        else {
            return self.rewrite_per_drafts(packet, detour, bits, failed);
        };
        let last_leg = last_leg.as_deref();
        let is_served = |egress: &Egress| egress.is_served(map, received, state);
        let is_due = |egress: &Egress| bits.has(egress.primary) && egress.proof.holds(state);
        let rewritten = if detour.cut_off.iter().any(is_due) {
            let cut_off = detour.cut_off.iter().filter(|egress| is_due(egress));
            let egresses = detour.egress.iter().chain(cut_off);
            self.repair_tree(detour, last_leg, bits, failed, egresses, |egress| {
                packet.substitute(egress.primary, egress.backup);
                is_served(egress)
            })
        } else {
            let is_served = detour.egress.as_ref().is_some_and(is_served);
            let variant = failed.map_or(0, |offset| offset as u16 + 1) << 1 | u16::from(is_served);
            let rewritten = key.remembered(variant, &bits, || {
                self.repair_tree(detour, last_leg, bits, failed, &detour.egress, |_| {
                    is_served
                })
            });
            if let Some(egress) = detour.egress.as_ref().filter(|_| rewritten.is_replaced) {
                packet.substitute(egress.primary, egress.backup);
            }
            rewritten
        };
        match tunnel {
            _ if !rewritten.is_stranded => {}
            Some(tunnel) => {
                let inner = map.reach(&rewritten.bits, detour.proxy.bits);
                tunnel.send(packet, &inner, detour.neighbor);
            }
            None => packet.out.discard(Discard::NeighborDown),
        }
        rewritten.bits
    }

    /// The BitString also holds branches that other routers serve. This copy is responsible only for the
    /// intact subtree of this router and the subtree of the failed neighbour, which this returns.
    fn subtrees<const W: usize>(
        &self,
        detour: &Detour,
        mut bits: Bits<W>,
        failed: Option<usize>,
    ) -> (Bits<W>, Bits<W>) {
        failed.map(|offset| bits.take(offset));
        let intact = failed.map_or(Bits::NONE, |_| self.map.reach(&bits, self.own));
        let mut orphans = self.map.reach(&bits, detour.proxy.bits);
        orphans.clear(intact.words());
        (intact, orphans)
    }

    /// The exact procedure. `replace` is called for each of the `egresses` that is below the failure, and
    /// says whether its backup gets the packet anyway.
    fn repair_tree<'e, const W: usize>(
        &self,
        detour: &Detour,
        last_leg: Option<&[u16]>,
        bits: Bits<W>,
        failed: Option<usize>,
        egresses: impl IntoIterator<Item = &'e Egress>,
        mut replace: impl FnMut(&Egress) -> bool,
    ) -> Rewritten<W> {
        let map = &*self.map;
        let (intact, mut orphans) = self.subtrees(detour, bits, failed);
        let mut tree = Tree {
            map,
            bits: intact,
            attached: intact,
            removed: Bits::NONE,
        };
        tree.bits.add(orphans.words());
        tree.remove(map.masks.get(self.inbound));
        let mut is_replaced = false;
        for egress in egresses {
            if let Some(path) = egress
                .path
                .as_ref()
                .filter(|_| orphans.take(egress.primary))
            {
                is_replaced = true;
                tree.bits.take(egress.primary);
                if !replace(egress) {
                    tree.bits.set(egress.backup);
                    tree.graft(path);
                }
            }
        }
        for (offset, path) in &detour.next_hops {
            if let Some(path) = path.as_ref().filter(|_| orphans.has(*offset)) {
                tree.graft(path);
                tree.bits.take(*offset);
            }
        }

        // Any of the neighbour's bits that are still set are for the neighbour itself, or for
        // routers that can be reached only through it.
        let neighbor_bits = map.masks.get(detour.proxy.bits);
        let marked = map.marker.filter(|&marker| bits.has(marker));
        let mut is_stranded = tree.bits.and(orphans.words()).meets(neighbor_bits);
        if let Some((path, marker)) = last_leg.zip(map.marker)
            && is_stranded
            && marked.is_none()
        {
            tree.graft(path);
            tree.bits.set(marker);
            is_stranded = false;
        }
        tree.prune();
        marked.into_iter().for_each(|marker| tree.bits.set(marker));
        Rewritten {
            bits: tree.bits,
            is_replaced,
            is_stranded,
        }
    }

    /// Figure 3 of draft-chen-bier-te-egress-protect-07 where the neighbour has a backup egress, and
    /// otherwise Figure 1 of draft-chen-bier-te-frr-05.
    fn rewrite_per_drafts<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        detour: &Detour,
        mut bits: Bits<W>,
        failed: Option<usize>,
    ) -> Bits<W> {
        let map = &*self.map;
        let (mut reachable, orphans) = self.subtrees(detour, bits, failed);
        reachable.add(orphans.words());
        failed.map(|offset| bits.take(offset));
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
