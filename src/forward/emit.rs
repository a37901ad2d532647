//! Writing the labels and the header of each copy of one packet.

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Bit, Label, Si};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, RouterIx};

use super::bits::with_words;
use super::mpls::{Destination, Steering, write_labels};
use super::{
    Delivery, Discard, Forwarder, NeighborIx, NeighborState, Outgoing, Output, SetTable, Table,
};

/// How a copy gets to the next BFR.
#[derive(Clone, Debug)]
pub(super) struct Way {
    pub start: Start,
    /// The labels between those that `start` adds and the BIER header.
    pub labels: Box<[Label]>,
    /// The next BFR's BIFT-ids.
    pub bift_ids: Encapsulation,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Start {
    /// On a link.
    Port(NeighborIx),
    /// Under the label of a destination, wherever the label table sends that.
    Routed(Destination),
}

/// One BIER packet on its way through the forwarder.
pub(super) struct Emitter<'a, O> {
    pub forwarder: &'a Forwarder,
    pub table: &'a Table,
    pub si: Si,
    pub state: &'a NeighborState,
    pub out: &'a mut O,
    /// With the TTL that the copies get.
    pub header: Header,
    /// How the packet arrived; `None` at the ingress.
    pub framing: Option<EncapsulationKind>,
    pub payload: &'a [u8],
    /// The S-BFIR that the packet was meant for, if it came under a context label.
    pub meant_for: Option<RouterIx>,
}

impl<O: Output> Emitter<'_, O> {
    #[inline]
    pub fn forward(mut self, bits: &[u8]) {
        let emitter = &mut self;
        match emitter.table.sets.get(usize::from(emitter.si.0)) {
            Some(Some(SetTable::Bier(set))) => with_words!(bits.len(), set.forward(emitter, bits)),
            Some(Some(SetTable::Te(set))) => with_words!(bits.len(), set.forward(emitter, bits)),
            _ => emitter.out.discard(Discard::NoRoute),
        }
    }

    #[inline]
    pub fn deliver(&mut self) {
        let Header { proto, bfir_id, .. } = self.header;
        if proto.is_assigned() {
            self.out.deliver(Delivery {
                sub_domain: self.table.sub_domain,
                bfir_id,
                proto,
                payload: self.payload,
            });
        } else {
            self.out.discard(Discard::UnknownProto);
        }
    }

    /// Reports that the egress at one offset gives way to that at another.
    pub fn substitute(&mut self, primary: usize, backup: usize) {
        let bit = |offset| Bit::at(self.si, offset, self.table.bsl);
        self.out.substitute(bit(primary), bit(backup));
    }

    /// Whether the first hop of a way is up. A tunnel may always be tried: it has repairs of its own.
    #[inline]
    pub fn can_start(&self, way: &Way) -> bool {
        !matches!(way.start, Start::Port(port) if self.state.is_down(port))
    }

    /// Starts a copy, and returns the room for its BitString.
    #[inline(always)]
    pub fn open(&mut self, way: &Way, repairs: Option<RouterIx>) -> Option<&mut [u8]> {
        let header = self.header_for(way.bift_ids)?;
        self.open_with(way, repairs, header, self.table.bsl.octets())
    }

    /// Starts a copy for the owner of `bift_ids` inside a packet that is sent on `way`. Returns the
    /// room for the outer BitString and for the inner one.
    pub fn open_nested(
        &mut self,
        way: &Way,
        bift_ids: Encapsulation,
        repairs: RouterIx,
    ) -> Option<(&mut [u8], &mut [u8])> {
        let (mut outer, inner) = (self.header_for(way.bift_ids)?, self.header_for(bift_ids)?);
        (outer.proto, outer.bift_id.ttl) = (Proto::NESTED_BIER, u8::MAX);
        let octets = self.table.bsl.octets();
        let room = self.open_with(way, Some(repairs), outer, 2 * octets + Header::LEN)?;
        let (outer_bits, rest) = room.split_at_mut(octets);
        let (fixed, inner_bits) = rest.split_first_chunk_mut()?;
        *fixed = inner.to_bytes();
        Some((outer_bits, inner_bits))
    }

    /// Writes the labels and `header`, and returns the `after` octets that follow them.
    #[inline(always)]
    fn open_with(
        &mut self,
        way: &Way,
        repairs: Option<RouterIx>,
        header: Header,
        after: usize,
    ) -> Option<&mut [u8]> {
        let len = Header::LEN + after;
        let room = match way.start {
            Start::Port(port) if way.labels.is_empty() => {
                let copy = Outgoing {
                    port,
                    framing: way.bift_ids.kind,
                    tunnel_labels: Some(0),
                    repairs,
                };
                self.out.send(copy, len, self.payload)?
            }
            _ => self.open_tunnel(way, repairs, len)?,
        };
        let (fixed, bits) = room.get_mut(..len)?.split_first_chunk_mut()?;
        *fixed = header.to_bytes();
        Some(bits)
    }

    #[inline(always)]
    fn header_for(&mut self, bift_ids: Encapsulation) -> Option<Header> {
        let (kind, Some(label)) = (bift_ids.kind, bift_ids.bift_id(self.si)) else {
            self.out.discard(Discard::NoBiftId);
            return None;
        };
        let mut header = self.header;
        header.bift_id.label = label;
        header.bift_id.bottom = true;
        header.nibble = if kind == EncapsulationKind::Mpls {
            MPLS_NIBBLE
        } else {
            0
        };
        // TC means nothing without MPLS, and DSCP nothing with it (RFC 8296 sections 2.1.2 and 2.2.1.2).
        if self.framing != Some(kind) {
            (header.bift_id.tc, header.dscp) = (0, 0);
        }
        Some(header)
    }

    /// Writes the tunnel labels of a copy, and returns the `len` octets after them.
    fn open_tunnel(
        &mut self,
        way: &Way,
        repairs: Option<RouterIx>,
        len: usize,
    ) -> Option<&mut [u8]> {
        let steering = match way.start {
            Start::Port(port) => Steering::direct(port),
            Start::Routed(to) => {
                let steering = self
                    .forwarder
                    .steer(to, self.header.entropy, self.state, self.out);
                steering
                    .inspect_err(|&reason| self.out.discard(reason))
                    .ok()?
            }
        };
        let labels = steering.labels().chain(way.labels.iter().copied());
        let count = labels.clone().count();
        let framing = if count == 0 {
            way.bift_ids.kind
        } else {
            EncapsulationKind::Mpls
        };
        let copy = Outgoing {
            port: steering.port,
            framing,
            tunnel_labels: Some(count),
            repairs: repairs.or(steering.repairs),
        };
        let room = self
            .out
            .send(copy, count * LabelEntry::LEN + len, self.payload)?;
        let (stack, rest) = room.split_at_mut_checked(count * LabelEntry::LEN)?;
        // The tunnel's TTL is its own (RFC 8279 section 6.9). Over MPLS the BIFT-id ends the stack.
        let bottom = way.bift_ids.kind == EncapsulationKind::NonMpls;
        write_labels(
            stack,
            labels,
            LabelEntry {
                label: Label(0),
                tc: self.header.bift_id.tc,
                bottom,
                ttl: u8::MAX,
            },
        );
        Some(rest)
    }
}
