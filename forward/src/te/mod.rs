//! BIER-TE forwarding (RFC 9262 section 4.4) and its repairs.
//!
//! A router acts on each of its own bits that is set, and clears all of them in the copies. If a
//! neighbour is down, a parallel link to it takes the copy. Failing that, the neighbour's
//! [`Detour`] either changes the BitString before replication (`rewrite`) or tunnels the copies
//! during it (`encapsulate`). An offset is a bit's 0-based position in the BitString.

mod cache;
mod egress;
mod encapsulate;
mod rewrite;

use std::sync::Arc;

use bierguard_codecs::bier::Proto;
use bierguard_spf::model::{RouterIx, TeAction};
use bierguard_spf::te::ecmp_member;

pub(super) use cache::CacheKey;
pub(super) use egress::{Egress, Proof, Rival};
pub(super) use encapsulate::{Encapsulate, OuterBranch, Tunnel, TunnelsTo};
pub(super) use rewrite::{EndpointMasks, SetMasks};

use super::bits::{Bits, MaskIx, has};
use super::emit::{Direct, Emitter, NextHop};
use super::{Discard, NeighborIx, Output};

/// The offsets of the bits of a path, in order.
pub(super) type Path = Box<[u16]>;

/// The BIFT of one set.
#[derive(Debug)]
pub(super) struct TeTable {
    pub map: Arc<SetMasks>,
    /// The bits that this router acts on: the RFC's AdjacentBits.
    pub own: MaskIx,
    /// `own` without the local_decap bits that other routers share.
    pub unshared: MaskIx,
    /// The bits that lead to this router.
    pub inbound: MaskIx,
    /// The offsets of this router's local_decap bits.
    pub decaps: Box<[usize]>,
    /// By offset.
    pub entries: Box<[Entry]>,
    /// For each primary egress that this router backs up: its own local_decap offset, and the
    /// primary's.
    pub protects: Box<[(usize, usize)]>,
    pub detours: Vec<Detour>,
    /// The bits that are repaired by changing the BitString: neighbour, offset and detour.
    pub rewritten: Box<[(NeighborIx, usize, usize)]>,
    /// The repair for each S-BFIR whose backup this router is.
    pub stand_ins: Box<[Detour]>,
}

/// One of this router's bits.
#[derive(Debug)]
pub(super) struct Entry {
    pub offset: usize,
    /// The fast path: set if all that the bit does is send one plain copy on a link.
    pub direct: Option<Direct>,
    pub actions: Box<[Action]>,
}

#[derive(Debug)]
pub(super) enum Action {
    Decap,
    Send(ForwardAdjacency),
    Ecmp {
        seed: u32,
        members: Box<[ForwardAdjacency]>,
    },
}

/// A forward_connected or forward_routed adjacency.
#[derive(Debug)]
pub(super) struct ForwardAdjacency {
    pub neighbor: NeighborIx,
    pub next_hop: NextHop,
    pub dnc: bool,
    /// The position in `detours`.
    pub detour: usize,
}

/// The repair for one neighbour N.
#[derive(Debug)]
pub(super) struct Detour {
    pub neighbor: RouterIx,
    /// N's bits.
    pub proxy: Proxy,
    /// The routers that may be cut off along with N.
    pub behind: Box<[Proxy]>,
    /// The other links to N. While one is up, N is alive and nothing else has to change.
    pub parallel: Box<[(NeighborIx, NextHop)]>,
    /// For each LAN that N is on, the other neighbours there. If all are down, the LAN is at fault.
    pub lans: Box<[Box<[NeighborIx]>]>,
    /// For each bit on which N forwards, the path to where it leads, if there is one.
    pub next_hops: Box<[(usize, Option<Path>)]>,
    /// N's backup egress.
    pub egress: Option<Egress>,
    /// The primary egresses that are replaced only once they are known to be cut off, by router.
    pub cut_off: Box<[Egress]>,
    pub method: Method,
}

/// The bits of another router, so that this one can act for it.
#[derive(Debug)]
pub(super) struct Proxy {
    pub router: RouterIx,
    /// Its AdjacentBits.
    pub bits: MaskIx,
    /// By offset.
    pub adjacencies: Arc<[(usize, TeAction)]>,
    /// The offset of its local_decap bit, if it is a backup egress. It leaves that bit set.
    pub kept: Option<usize>,
}

#[derive(Debug)]
pub(super) enum Method {
    Draft,
    Rewrite {
        last_leg: Option<Path>,
        tunnel: Option<TunnelsTo>,
        key: CacheKey,
    },
    Encapsulate(Encapsulate),
}

impl TeTable {
    #[inline(never)]
    pub fn forward<const W: usize>(&self, packet: &mut Emitter<impl Output>, octets: &[u8]) {
        let bits = Bits::<W>::read(octets);
        if packet.header.proto() == Proto::NESTED_BIER && packet.forwarder.repairs {
            return self.forward_outer(packet, bits);
        }
        match packet.meant_for {
            Some(ingress) => self.forward_as_backup_ingress(packet, ingress, bits),
            None if packet.state.any_down() && !packet.is_outer() => {
                self.repair_and_replicate(packet, bits, &bits, None)
            }
            None => self.replicate(packet, &bits, &bits, None),
        }
    }

    /// Forwards the outer packet of BIER-TE in BIER-TE. A router takes out the inner packet if the outer
    /// one has its local_decap bit, or none of its bits.
    fn forward_outer<const W: usize>(&self, packet: &mut Emitter<impl Output>, mut bits: Bits<W>) {
        let marks = self
            .decaps
            .iter()
            .filter(|&&decap| bits.take(decap))
            .count();
        let goes_on = bits.meets(self.map.masks.get(self.own));
        if goes_on {
            self.replicate(packet, &bits, &bits, None);
        }
        let (set, inner) = ((packet.table, packet.si), packet.payload);
        if (marks > 0 || !goes_on)
            && let Err(reason) = (packet.forwarder).receive_nested(
                set,
                inner,
                packet.depth,
                packet.state,
                packet.out,
            )
        {
            packet.out.discard(reason);
        }
    }

    /// Handles a packet that was meant for a failed S-BFIR, as its backup: repairs the tree around
    /// the S-BFIR, then forwards.
    fn forward_as_backup_ingress<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        ingress: RouterIx,
        received: Bits<W>,
    ) {
        let Some(detour) = self
            .stand_ins
            .iter()
            .find(|detour| detour.neighbor == ingress)
        else {
            return packet.out.discard(Discard::NoRoute);
        };
        let own = match &detour.method {
            Method::Encapsulate(method) => {
                self.encapsulate(packet, detour, method, received, &received)
            }
            _ => Some(self.rewrite(packet, detour, received, None, &received)),
        };
        if let Some(bits) = own {
            self.repair_and_replicate(packet, bits, &received, Some(ingress));
        }
    }

    /// Rewrites the BitString for every neighbour that is down, then replicates. In a single loop
    /// from the rightmost bit, a repair could add a bit that the loop has already passed.
    fn repair_and_replicate<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        mut bits: Bits<W>,
        received: &Bits<W>,
        mut repairs: Option<RouterIx>,
    ) {
        let state = packet.state;
        for &(neighbor, offset, detour) in &self.rewritten {
            let detour = &self.detours[detour];
            if state.is_down(neighbor)
                && bits.has(offset)
                && detour
                    .parallel
                    .iter()
                    .all(|&(other, _)| state.is_down(other))
            {
                bits = self.rewrite(packet, detour, bits, Some(offset), received);
                repairs = Some(detour.neighbor);
            }
        }
        self.replicate(packet, &bits, received, repairs);
    }

    #[inline(always)]
    fn replicate<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        bits: &Bits<W>,
        received: &Bits<W>,
        repairs: Option<RouterIx>,
    ) {
        // An ingress that sends the packet on leaves a shared local_decap bit set, for the other
        // leaves.
        let sends = packet.framing.is_none() && bits.meets(self.map.masks.get(self.unshared));
        let own = self
            .map
            .masks
            .get(if sends { self.unshared } else { self.own });
        let mut rest = *bits;
        rest.clear(own);
        // A backup egress keeps its bit set while its primary is still to be served, so that a PLR
        // further on knows that the backup already has the packet.
        for &(decap, primary) in &self.protects {
            if bits.has(decap) && has(own, decap) && rest.has(primary) {
                rest.set(decap);
            }
        }
        let is_alive = !packet.is_expired();
        for entry in self.entries.iter().filter(|entry| bits.has(entry.offset)) {
            match entry.direct {
                Some(to) if is_alive && !packet.state.is_down(to.port) => {
                    if let Some(copy) = packet.open_direct(to, repairs, Bits::<W>::OCTETS) {
                        rest.write(copy);
                    }
                }
                _ if !has(own, entry.offset) => {}
                _ => entry.actions.iter().for_each(|action| {
                    self.run_action(packet, (entry.offset, action), &rest, received, repairs)
                }),
            }
        }
    }

    /// The slow path: local_decap, ECMP, DNC, tunnels, an expired TTL or a neighbour that is down.
    #[inline(never)]
    fn run_action<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        (offset, action): (usize, &Action),
        rest: &Bits<W>,
        received: &Bits<W>,
        repairs: Option<RouterIx>,
    ) {
        let sender = match action {
            Action::Decap => return packet.deliver(),
            Action::Send(sender) => sender,
            Action::Ecmp { seed, members } => {
                &members[ecmp_member(packet.header.entropy(), *seed, members.len())]
            }
        };
        let mut bits = *rest;
        if sender.dnc {
            bits.set(offset);
        }
        if packet.is_expired() {
            packet.out.discard(Discard::TtlExpired);
        } else if packet.state.is_down(sender.neighbor) {
            self.send_around(packet, &self.detours[sender.detour], &bits, received);
        } else if let Some(copy) = packet.open(&sender.next_hop, repairs, Bits::<W>::OCTETS) {
            bits.write(copy);
        }
    }

    /// Sends the copy for a neighbour that is down over a parallel link, or else through tunnels.
    fn send_around<const W: usize>(
        &self,
        packet: &mut Emitter<impl Output>,
        detour: &Detour,
        bits: &Bits<W>,
        received: &Bits<W>,
    ) {
        let parallel = detour
            .parallel
            .iter()
            .find(|&&(other, _)| !packet.state.is_down(other));
        match (parallel, &detour.method) {
            _ if !packet.forwarder.repairs => packet.out.discard(Discard::NeighborDown),
            (Some((_, next_hop)), _) => packet
                .open(next_hop, Some(detour.neighbor), Bits::<W>::OCTETS)
                .into_iter()
                .for_each(|copy| bits.write(copy)),
            // An outer packet is never repaired, so none can circle a dead router.
            (None, Method::Encapsulate(method)) if !packet.is_outer() => {
                self.encapsulate(packet, detour, method, *bits, received);
            }
            _ => packet.out.discard(Discard::NeighborDown),
        }
    }
}
