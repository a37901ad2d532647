//! Repair by encapsulation: BIER-TE in BIER-TE.
//!
//! The PLR works out the copies that its failed neighbour N would have sent, and tunnels them to their
//! receivers. The inner BitString is the one that a receiver would have got anyway, so this is correct
//! however the set shares its bits. It does the same for the routers that may be cut off along with N.
//!
//! Tunnels that leave on one link share an outer packet where the set's bits allow. The routers that can be
//! reached only through N get no tunnel: N is sent their bits, in case it is alive.

use bierguard_codecs::bier::Proto;
use bierguard_spf::model::{Encapsulation, RouterIx};
use bierguard_spf::te::MAX_BEHIND;

use super::{Detour, Egress, Path, Proxy, SetMasks, TeTable};
use crate::bits::{Bits, Sparse};
use crate::emit::{Emitter, NextHop};
use crate::{Discard, NeighborIx, Output};

/// The tunnels of one repair.
#[derive(Debug)]
pub(crate) struct Encapsulate {
    /// By router.
    pub tunnels: Box<[TunnelsTo]>,
    /// Link protection: the whole copy is tunnelled to N.
    pub via_neighbor: bool,
    /// The tunnels of which any may share an outer packet.
    pub trees: Box<[Box<[OuterBranch]>]>,
    /// The bits of N that only N can serve.
    pub left_to_neighbor: Sparse,
}

/// The first tunnel to one router, as part of an outer tree.
#[derive(Debug)]
pub(crate) struct OuterBranch {
    /// The position in [`Encapsulate::tunnels`].
    pub end: usize,
    /// The offsets of the bits on which N would send to that router.
    pub replaces: Path,
    /// The offset of its local_decap bit.
    pub decap: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct TunnelsTo {
    pub router: RouterIx,
    pub bift_ids: Encapsulation,
    pub tunnels: Box<[Tunnel]>,
}

#[derive(Debug)]
pub(crate) struct Tunnel {
    pub next_hop: NextHop,
    pub bits: Path,
    /// The offset of the far end's local_decap bit, if it is a plain router.
    pub decap: Option<usize>,
    pub avoids_node: bool,
    /// If there are any, one of these neighbours must be up.
    pub needs: Box<[NeighborIx]>,
}

fn set_all<const W: usize>(bits: &mut Bits<W>, offsets: &[u16]) {
    offsets.iter().for_each(|&offset| bits.set(offset.into()));
}

impl Tunnel {
    fn is_usable(&self, packet: &Emitter<impl Output>) -> bool {
        packet.can_start(&self.next_hop)
            && (self.needs.is_empty() || packet.state.any_up(&self.needs))
    }

    /// Sends `inner` inside `outer`, on this tunnel's first hop.
    fn send<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        (mut outer, mut inner): (Bits<W>, Bits<W>),
        bift_ids: Encapsulation,
        repairs: RouterIx,
    ) {
        if packet.is_expired() {
            return packet.out.discard(Discard::TtlExpired);
        }
        let mut proto = Proto::NESTED_BIER;
        if let Some(decap) = self.decap {
            // A plain router acts only on its own bits, outside and inside.
            proto = Proto::MPLS;
            outer.set(decap);
            if inner.is_empty() {
                inner.set(decap);
            }
        }
        if let Some((outer_room, inner_room)) =
            packet.open_nested(&self.next_hop, proto, bift_ids, repairs)
        {
            outer.write(outer_room);
            inner.write(inner_room);
        }
    }
}

impl TunnelsTo {
    fn usable(&self, packet: &Emitter<impl Output>) -> Option<&Tunnel> {
        self.tunnels.iter().find(|tunnel| tunnel.is_usable(packet))
    }

    pub(super) fn send<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        inner: &Bits<W>,
        repairs: RouterIx,
    ) {
        let Some(tunnel) = self.usable(packet) else {
            return packet.out.discard(Discard::NeighborDown);
        };
        let mut outer = Bits::NONE;
        set_all(&mut outer, &tunnel.bits);
        tunnel.send(packet, (outer, *inner), self.bift_ids, repairs);
    }
}

/// One packet whose copy for N cannot be sent.
struct Repair<'a> {
    map: &'a SetMasks,
    detour: &'a Detour,
    method: &'a Encapsulate,
    here: RouterIx,
    entropy: u32,
}

impl TeTable {
    /// Tunnels the copies. `bits` is the BitString that the neighbour would have got. If the
    /// neighbour would have sent a copy to this router, returns the BitString of that copy.
    pub(super) fn encapsulate<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        detour: &Detour,
        method: &Encapsulate,
        mut bits: Bits<W>,
        received: &Bits<W>,
    ) -> Option<Bits<W>> {
        let repair = Repair {
            map: &self.map,
            detour,
            method,
            here: packet.forwarder.router,
            entropy: packet.header.entropy(),
        };
        repair.replace_egresses(packet, &mut bits, *received);
        if method.via_neighbor {
            if bits.meets(self.map.masks.get(detour.proxy.bits)) {
                repair.send(packet, detour.neighbor, &bits);
            }
            return None;
        }
        let (sent, mut returned) = (repair.send_merged(packet, &bits), None);
        repair.follow(
            &detour.proxy,
            bits,
            &sent,
            &mut 0,
            &mut |to, inner| match inner {
                Some(inner) if to == repair.here => returned = Some(*inner),
                // An empty inner BitString means "deliver here", so it must not go to a next hop that
                // would have done nothing with the copy.
                Some(inner) if inner.is_empty() => {}
                inner => repair.send(packet, to, inner.unwrap_or(&Bits::NONE)),
            },
        );
        returned
    }
}

impl Repair<'_> {
    fn tunnels_to(&self, router: RouterIx) -> Option<&TunnelsTo> {
        let tunnels = &self.method.tunnels;
        Some(&tunnels[tunnels.binary_search_by_key(&router, |to| to.router).ok()?])
    }

    fn send<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        to: RouterIx,
        inner: &Bits<W>,
    ) {
        match self.tunnels_to(to) {
            Some(tunnels) => tunnels.send(packet, inner, self.detour.neighbor),
            None => packet.out.discard(Discard::NeighborDown),
        }
    }

    /// Sends a copy to the backup of each primary egress that the packet was to reach through N, and
    /// cannot. `served` starts as the BitString that was received.
    fn replace_egresses<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &mut Bits<W>,
        mut served: Bits<W>,
    ) {
        let (detour, state, whole) = (self.detour, packet.state, *bits);
        if let Some(egress) = detour
            .egress
            .as_ref()
            .filter(|egress| whole.has(egress.primary))
        {
            let tunnel = self
                .tunnels_to(egress.backup_router)
                .and_then(|to| to.usable(packet));
            let can_reach = egress.backup_router == self.here
                || tunnel.is_some_and(|tunnel| tunnel.avoids_node);
            // If a whole LAN is down, the backup may have lost a link as well.
            let is_alone = detour.lans.iter().all(|others| state.any_up(others));
            if can_reach && is_alone || egress.proof.holds(state) {
                self.replace(packet, egress, bits, &mut served);
                bits.take(egress.primary);
            }
        }
        let is_due = |egress: &Egress| whole.has(egress.primary) && egress.proof.holds(state);
        if !detour.cut_off.iter().any(is_due) {
            return;
        }
        let mut reach = |router, inner: Option<&Bits<W>>| {
            let at = detour
                .cut_off
                .binary_search_by_key(&router, |egress| egress.primary_router);
            if let Ok(egress) = at.map(|at| &detour.cut_off[at])
                && inner.is_none_or(|inner| inner.has(egress.primary))
                && is_due(egress)
            {
                self.replace(packet, egress, bits, &mut served);
            }
        };
        self.follow(&detour.proxy, whole, &Bits::NONE, &mut 0, &mut reach);
    }

    fn replace<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        egress: &Egress,
        bits: &mut Bits<W>,
        served: &mut Bits<W>,
    ) {
        packet.substitute(egress.primary, egress.backup);
        if egress.is_served(self.map, served, packet.state) {
            return;
        }
        served.set(egress.backup);
        egress.clear_rivals(bits, packet.state);
        match egress.backup_router {
            backup if backup == self.here => packet.deliver(),
            backup => self.send(packet, backup, &Bits::<W>::NONE),
        }
    }

    /// The BitString of the copies that `proxy` makes of `bits`.
    fn onward<const W: usize>(&self, proxy: &Proxy, bits: &Bits<W>) -> Bits<W> {
        let mut onward = *bits;
        onward.clear(self.map.masks.get(proxy.bits));
        if let Some(kept) = proxy.kept.filter(|&kept| bits.has(kept)) {
            onward.set(kept);
        }
        onward
    }

    /// Sends the outer trees and the copy for N. Returns the bits of N that those stand for.
    fn send_merged<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &Bits<W>,
    ) -> Bits<W> {
        let (neighbor, mut sent, mut left) = (self.detour.neighbor, Bits::NONE, Bits::NONE);
        left.add_sparse(&self.method.left_to_neighbor);
        let (left, onward) = (
            bits.and(left.words()),
            self.onward(&self.detour.proxy, bits),
        );
        let mut for_neighbor = onward;
        for_neighbor.add(left.words());
        let (mut is_left, has_onward) = (!left.is_empty(), !onward.is_empty());
        for tree in &self.method.trees {
            let first = &self.method.tunnels[tree[0].end];
            let is_wanted = |branch: &&OuterBranch| match branch.replaces.is_empty() {
                true => !left.is_empty(),
                false => {
                    has_onward
                        && branch
                            .replaces
                            .iter()
                            .any(|&offset| bits.has(offset.into()))
                }
            };
            // A single tunnel needs no tree, and every release can end it.
            if !first.tunnels[0].is_usable(packet) || tree.iter().filter(is_wanted).nth(1).is_none()
            {
                continue;
            }
            let (mut outer, mut inner) = (Bits::NONE, onward);
            for branch in tree.iter().filter(is_wanted) {
                set_all(&mut outer, &self.method.tunnels[branch.end].tunnels[0].bits);
                branch.decap.into_iter().for_each(|decap| outer.set(decap));
                set_all(&mut sent, &branch.replaces);
                if branch.replaces.is_empty() {
                    (inner, is_left) = (for_neighbor, false);
                    sent.add(left.words());
                }
            }
            first.tunnels[0].send(packet, (outer, inner), first.bift_ids, neighbor);
        }
        if is_left && left.meets(self.map.masks.get(self.map.arcs)) {
            self.send(packet, neighbor, &for_neighbor);
            sent.add(left.words());
        }
        sent
    }

    /// Acts for `proxy` on its `bits`, but for those in `sent`, and for the routers behind N that they lead
    /// to. Calls `reach` for each other router with the BitString that it would get, and with `None` for a
    /// local_decap. `visited` has a bit for each router behind N: a BitString that is no tree must not
    /// multiply the work.
    fn follow<const W: usize>(
        &self,
        proxy: &Proxy,
        bits: Bits<W>,
        sent: &Bits<W>,
        visited: &mut u64,
        reach: &mut impl FnMut(RouterIx, Option<&Bits<W>>),
    ) {
        let onward = self.onward(proxy, &bits);
        let is_active = |offset| bits.has(offset) && !sent.has(offset);
        for (offset, action) in proxy
            .adjacencies
            .iter()
            .filter(|(offset, _)| is_active(*offset))
        {
            let Some(forward) = action.chosen(self.entropy) else {
                reach(proxy.router, None);
                continue;
            };
            let (mut inner, next) = (onward, forward.neighbor());
            if forward.keeps_bit() {
                inner.set(*offset);
            }
            let mut behind = self.detour.behind.iter().take(MAX_BEHIND);
            match behind.position(|behind| behind.router == next) {
                Some(at) if *visited >> at & 1 == 0 => {
                    *visited |= 1 << at;
                    self.follow(&self.detour.behind[at], inner, &Bits::NONE, visited, reach);
                }
                _ => reach(next, Some(&inner)),
            }
        }
    }
}
