//! Repair by encapsulation: BIER-TE in BIER-TE.
//!
//! The PLR works out the copies that its failed neighbour would have sent, and tunnels each one to
//! its receiver. The inner BitString is the one that the receiver would have got anyway, so this is
//! correct however the set shares its bits. It does the same for the routers that may be cut off along
//! with the neighbour.

use bierguard_codecs::bier::Proto;
use bierguard_spf::model::RouterIx;
use bierguard_spf::te::MAX_BEHIND;

use super::{Detour, Proxy, TeTable, Tunnel, TunnelsTo};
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

        if via_neighbor {
            replaced.map(|egress| bits.take(egress.primary));
            if bits.meets(self.map.masks.get(detour.proxy.bits)) {
                send(packet, detour.neighbor, &bits);
            }
            return None;
        }
        let mut repair = Repair {
            table: self,
            detour,
            send,
            replaced: replaced.map(|egress| egress.primary),
            visited: 0,
            returned: None,
        };
        repair.act_for(packet, &detour.proxy, bits);
        repair.returned
    }
}

/// The copies of one packet that a failed neighbour would have caused.
struct Repair<'a, const W: usize, S> {
    table: &'a TeTable,
    detour: &'a Detour,
    send: S,
    /// The offset of the neighbour's local_decap bit, if its backup egress took its place.
    replaced: Option<usize>,
    /// One bit for each router behind the neighbour that has been acted for. A BitString that is no
    /// tree must not multiply the work.
    visited: u64,
    returned: Option<Bits<W>>,
}

impl<const W: usize, S> Repair<'_, W, S> {
    fn act_for<O: Output>(&mut self, packet: &mut Emitter<O>, proxy: &Proxy, mut bits: Bits<W>)
    where
        S: Fn(&mut Emitter<O>, RouterIx, &Bits<W>),
    {
        let (own, detour) = (self.table.map.masks.get(proxy.bits), self.detour);
        let active = bits.and(own);
        bits.clear(own);
        let adjacencies = proxy.adjacencies.iter();
        for (offset, action) in adjacencies.filter(|(offset, _)| active.has(*offset)) {
            let Some(forward) = action.chosen(packet.header.entropy()) else {
                if proxy.router != detour.neighbor || self.replaced != Some(*offset) {
                    (self.send)(packet, proxy.router, &Bits::NONE);
                }
                continue;
            };
            let (mut inner, next) = (bits, forward.neighbor());
            if forward.keeps_bit() {
                inner.set(*offset);
            }
            let mut behind = detour.behind.iter().take(MAX_BEHIND);
            match behind.position(|behind| behind.router == next) {
                _ if next == packet.forwarder.router => self.returned = Some(inner),
                // An empty inner BitString means "deliver here", so it must not go to a next hop
                // that would have done nothing with the copy.
                _ if inner.is_empty() => {}
                Some(at) if self.visited >> at & 1 == 0 => {
                    self.visited |= 1 << at;
                    self.act_for(packet, &detour.behind[at], inner);
                }
                _ => (self.send)(packet, next, &inner),
            }
        }
    }
}
