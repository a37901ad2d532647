//! Repair by encapsulation: BIER-TE in BIER-TE.
//!
//! The PLR works out the copies that its failed neighbour would have sent, and tunnels each one to
//! its receiver. The inner BitString is the one that the receiver would have got anyway, so this is
//! correct however the set shares its bits.

use bierguard_codecs::bier::Proto;
use bierguard_spf::model::RouterIx;

use super::{Detour, TeTable, Tunnel, TunnelsTo};
use crate::bits::Bits;
use crate::emit::Emitter;
use crate::{Discard, Output};

impl TunnelsTo {
    fn usable(&self, packet: &Emitter<impl Output>) -> Option<&Tunnel> {
        self.tunnels.iter().find(|tunnel| {
            packet.can_start(&tunnel.next_hop)
                && (tunnel.needs.is_empty() || packet.state.any_up(&tunnel.needs))
        })
    }

    pub(super) fn send<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        inner: &Bits<W>,
        repairs: RouterIx,
    ) {
        if packet.is_expired() {
            return packet.out.discard(Discard::TtlExpired);
        }
        let Some(tunnel) = self.usable(packet) else {
            return packet.out.discard(Discard::NeighborDown);
        };
        let mut outer = Bits::<W>::NONE;
        tunnel
            .bits
            .iter()
            .for_each(|&offset| outer.set(offset.into()));
        let (mut inner, mut proto) = (*inner, Proto::NESTED_BIER);
        if let Some(decap) = tunnel.decap {
            // A plain router acts only on its own bits, outside and inside.
            proto = Proto::MPLS;
            outer.set(decap);
            if inner.is_empty() {
                inner.set(decap);
            }
        }
        if let Some((outer_room, inner_room)) =
            packet.open_nested(&tunnel.next_hop, proto, self.bift_ids, repairs)
        {
            outer.write(outer_room);
            inner.write(inner_room);
        }
    }
}

fn find(tunnels: &[TunnelsTo], router: RouterIx) -> Option<&TunnelsTo> {
    Some(&tunnels[tunnels.binary_search_by_key(&router, |to| to.router).ok()?])
}

impl TeTable {
    /// Tunnels the copies. `bits` is the BitString that the neighbour would have got. If the
    /// neighbour would have sent a copy to this router, returns the BitString of that copy.
    pub(super) fn encapsulate<const W: usize, O: Output>(
        &self,
        packet: &mut Emitter<O>,
        detour: &Detour,
        (tunnels, via_neighbor): (&[TunnelsTo], bool),
        mut bits: Bits<W>,
        received: &Bits<W>,
    ) -> Option<Bits<W>> {
        let send = |packet: &mut Emitter<O>, to, inner: &Bits<W>| match find(tunnels, to) {
            Some(tunnels) => tunnels.send(packet, inner, detour.neighbor),
            None => packet.out.discard(Discard::NeighborDown),
        };
        let here = packet.forwarder.router;
        let replaced = detour.egress.as_ref().filter(|egress| {
            let can_reach = egress.router == here
                || find(tunnels, egress.router)
                    .and_then(|to| to.usable(packet))
                    .is_some_and(|tunnel| tunnel.avoids_node);
            bits.has(egress.primary)
                && can_reach
                && detour.lans.iter().all(|others| packet.state.any_up(others))
        });
        if let Some(egress) = replaced {
            packet.substitute(egress.primary, egress.backup);
            match egress.router {
                _ if received.has(egress.backup) => {}
                backup if backup == here => packet.deliver(),
                backup => send(packet, backup, &Bits::NONE),
            }
        }

        let neighbor_bits = self.map.masks.get(detour.bits);
        if via_neighbor {
            replaced.map(|egress| bits.take(egress.primary));
            if bits.meets(neighbor_bits) {
                send(packet, detour.neighbor, &bits);
            }
            return None;
        }
        let active = bits.and(neighbor_bits);
        bits.clear(neighbor_bits);
        let mut returned = None;
        for (offset, action) in detour
            .adjacencies
            .iter()
            .filter(|(offset, _)| active.has(*offset))
        {
            let Some(forward) = action.chosen(packet.header.entropy()) else {
                if replaced.is_none_or(|egress| egress.primary != *offset) {
                    send(packet, detour.neighbor, &Bits::NONE);
                }
                continue;
            };
            let mut inner = bits;
            if forward.keeps_bit() {
                inner.set(*offset);
            }
            match forward.neighbor() {
                next if next == here => returned = Some(inner),
                // An empty inner BitString means "deliver here", so it must not go to a next hop
                // that would have done nothing with the copy.
                _ if inner.is_empty() => {}
                next => send(packet, next, &inner),
            }
        }
        returned
    }
}
