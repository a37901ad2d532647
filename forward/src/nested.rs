//! BIER in BIER: a packet inside an outer BIER packet for one waypoint.
//!
//! The outer packet has Proto 1, and its payload is an MPLS packet with labels of the waypoint
//! (RFC 8296 section 4). So any BFR can carry it and take it apart. On the wire it differs from a
//! user's MPLS traffic only in that its label stack ends in a BIER label, with a BIER header.

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Packet, Proto};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{BfrId, Label};
use bierguard_spf::MAX_OUTER_HEADERS;
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use rustc_hash::FxHashSet;

use super::emit::{Emitter, NextHop, Start};
use super::mpls::{Inner, Steering};
use super::{Discard, Output};

/// An outer header of a [`NextHop`].
#[derive(Clone, Debug)]
pub(super) struct Outer {
    pub framing: EncapsulationKind,
    /// Of the set that the waypoint is in.
    pub bift_id: Label,
    /// The offset of the waypoint's bit.
    pub waypoint: usize,
    /// The labels between its BitString and the next header.
    pub labels: Box<[Label]>,
}

/// The bottom labels under which some BFR of a domain finds a BIER packet.
#[derive(Debug, Default)]
pub(super) struct BierLabels {
    pub bift_ids: FxHashSet<Label>,
    pub non_mpls: FxHashSet<Label>,
}

impl BierLabels {
    /// The BIER packet under a label stack, if there is one.
    pub fn packet_in<'p>(&self, labelled: &'p [u8]) -> Option<Packet<'p>> {
        let (_, from_bottom) = mpls::split_at_bottom(labelled)?;
        let (bottom, rest) = LabelEntry::split(from_bottom)?;
        let over_mpls = Packet::parse(from_bottom).ok().filter(|packet| {
            packet.header.nibble == MPLS_NIBBLE && self.bift_ids.contains(&bottom.label)
        });
        let without = || {
            Packet::parse(rest)
                .ok()
                .filter(|_| self.non_mpls.contains(&bottom.label))
        };
        over_mpls
            .or_else(without)
            .filter(|packet| packet.header.version == 0)
    }

    /// Whether `packet` and the packets inside it have more outer headers than one more would allow.
    /// Each level could multiply a packet, so the count does not wait for the routers further on.
    fn is_too_deep(&self, packet: Packet) -> bool {
        let levels = std::iter::successors(Some(packet), |outer| match outer.header.proto {
            Proto::MPLS => self.packet_in(outer.payload),
            Proto::NESTED_BIER => Packet::parse(outer.payload).ok(),
            _ => None,
        });
        levels.take(MAX_OUTER_HEADERS + 1).count() > MAX_OUTER_HEADERS
    }
}

impl<O: Output> Emitter<'_, O> {
    /// Whether the packet carries another BIER packet around a failure. It is then never repaired,
    /// so that it cannot circle a dead router.
    #[inline]
    pub fn is_outer(&self) -> bool {
        match self.header.proto() {
            Proto::MPLS => self.table.bier_labels.packet_in(self.payload).is_some(),
            proto => proto == Proto::NESTED_BIER && self.table.is_te(self.si),
        }
    }

    /// Forwards the payload of a Proto 1 packet, if it is a BIER packet under a label of this router.
    #[cold]
    #[inline(never)]
    pub fn unwrap(&mut self) -> bool {
        let (forwarder, labels) = (self.forwarder, &self.table.bier_labels);
        let inner = Inner {
            framing: EncapsulationKind::Mpls,
            packet: self.payload,
            meant_for: None,
            depth: self.depth + 1,
        };
        let is_own = |(top, _): (LabelEntry, _)| {
            let plan = &forwarder.labels.plan;
            forwarder.table_of(&inner, top.label).is_some()
                || plan.segment(forwarder.router, top.label).is_some()
        };
        let packet = labels.packet_in(self.payload);
        let Some(packet) = packet.filter(|_| LabelEntry::split(self.payload).is_some_and(is_own))
        else {
            return false;
        };
        if usize::from(inner.depth) > MAX_OUTER_HEADERS || labels.is_too_deep(packet) {
            self.out.discard(Discard::NestedTooDeep);
        } else if let Err(reason) = forwarder.try_receive(inner, self.state, self.out) {
            self.out.discard(reason);
        }
        true
    }

    /// Like [`open`](Self::open), for a next hop with outer headers.
    #[inline(never)]
    pub fn open_wrapped(
        &mut self,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        octets: usize,
    ) -> Option<&mut [u8]> {
        let (port, udp_to) = match next_hop.start {
            Start::Port(port) => (port, None),
            Start::UdpOnPort(port, to) => (port, Some(to)),
            _ => {
                self.out.discard(Discard::NoRoute);
                return None;
            }
        };
        let inner = self.header_for(next_hop.bift_ids)?;
        // A transit BFR has no BFR-id to put there.
        let own = Some(self.table.bfr_id).filter(|&id| id != BfrId(0));
        let [mpls, non_mpls] = [EncapsulationKind::Mpls, EncapsulationKind::NonMpls].map(|kind| {
            let header = self.header_with(kind).with_proto(Proto::MPLS);
            let bift_id = LabelEntry {
                ttl: u8::MAX,
                ..header.bift_id()
            };
            let bfir_id = own.unwrap_or(header.bfir_id());
            header.with_bift_id(bift_id).with_bfir_id(bfir_id)
        });

        let labels: usize = next_hop.outer.iter().map(|outer| outer.labels.len()).sum();
        let len = (next_hop.outer.len() + 1) * (Header::LEN + octets) + labels * LabelEntry::LEN;
        let steering = Steering::direct(port);
        let mut room = self.open_labelled(steering, udp_to, next_hop, repairs, len)?;
        for (at, outer) in next_hop.outer.iter().enumerate() {
            let (fixed, rest) = room.split_first_chunk_mut()?;
            let (bits, rest) = rest.split_at_mut_checked(octets)?;
            let (stack, rest) = rest.split_at_mut_checked(outer.labels.len() * LabelEntry::LEN)?;
            let header = match outer.framing {
                EncapsulationKind::Mpls => mpls,
                EncapsulationKind::NonMpls => non_mpls,
            };
            header.with_label(outer.bift_id).write(fixed);
            bits.fill(0);
            *bits.iter_mut().rev().nth(outer.waypoint / 8)? = 1 << (outer.waypoint % 8);
            let template = LabelEntry {
                bottom: next_hop.framing(at + 1) == EncapsulationKind::NonMpls,
                ..mpls.bift_id()
            };
            steering.write_labels(stack, &outer.labels, template);
            room = rest;
        }
        let (fixed, bits) = room.split_first_chunk_mut()?;
        inner.write(fixed);
        bits.get_mut(..octets)
    }
}
