//! Writing the labels and the header of each copy of one packet.

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Proto, RawHeader};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Bit, Label, Si};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, RouterIx};

use super::bits::with_words;
use super::mpls::{Destination, Steering};
use super::nested::Outer;
use super::{
    Delivery, Discard, Forwarder, NeighborIx, NeighborState, Outgoing, Output, SetTable, Table,
};

/// How a copy gets to the next BFR.
#[derive(Clone, Debug)]
pub(super) struct NextHop {
    pub start: Start,
    /// The labels between those that `start` adds and the first BIER header.
    pub labels: Box<[Label]>,
    /// The headers of BIER in BIER, outermost first.
    pub outer: Box<[Outer]>,
    /// The next BFR's BIFT-ids.
    pub bift_ids: Encapsulation,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Start {
    /// On a link.
    Port(NeighborIx),
    /// On a link, in MPLS-in-UDP to this router.
    UdpOnPort(NeighborIx, RouterIx),
    /// In MPLS-in-UDP to this router, by any first hop that is up.
    Udp(RouterIx),
    /// Under the label of a destination, wherever the label table sends that.
    Routed(Destination),
    /// It cannot be sent: some router on the way lacks a label.
    Nowhere,
}

/// A [`NextHop`] that needs no tunnel, with the BIFT-id of one set filled in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Direct {
    pub port: NeighborIx,
    bift_id: Label,
    framing: EncapsulationKind,
}

impl NextHop {
    /// The framing of one of its BIER headers, counted from the outermost.
    #[inline]
    pub fn framing(&self, header: usize) -> EncapsulationKind {
        let outer = self.outer.get(header);
        outer.map_or(self.bift_ids.kind, |outer| outer.framing)
    }

    pub fn direct(&self, si: Si) -> Option<Direct> {
        let Start::Port(port) = self.start else {
            return None;
        };
        let (bift_id, framing) = (self.bift_ids.bift_id(si)?, self.bift_ids.kind);
        (self.labels.is_empty() && self.outer.is_empty()).then_some(Direct {
            port,
            bift_id,
            framing,
        })
    }
}

/// One BIER packet on its way through the forwarder.
pub(super) struct Emitter<'a, O> {
    pub forwarder: &'a Forwarder,
    pub table: &'a Table,
    pub si: Si,
    pub state: &'a NeighborState,
    pub out: &'a mut O,
    /// The header of an outgoing copy with the same framing. Only its BIFT-id is still to be set.
    pub header: RawHeader,
    /// How the packet arrived; `None` at the ingress.
    pub framing: Option<EncapsulationKind>,
    pub payload: &'a [u8],
    /// The S-BFIR that the packet was meant for, if it came under a context label.
    pub meant_for: Option<RouterIx>,
    /// The outer BIER headers that this router has taken off.
    pub depth: u8,
}

/// The first nibble of a header that is sent with this framing.
#[inline]
pub(super) fn nibble(framing: EncapsulationKind) -> u8 {
    match framing {
        EncapsulationKind::Mpls => MPLS_NIBBLE,
        EncapsulationKind::NonMpls => 0,
    }
}

impl<O: Output> Emitter<'_, O> {
    /// Whether the TTL allows no more copies.
    #[inline]
    pub fn is_expired(&self) -> bool {
        self.header.bift_id().ttl == 0
    }

    #[inline(always)]
    pub fn forward(&mut self, bits: &[u8]) {
        match self.table.sets.get(usize::from(self.si.0)) {
            Some(Some(SetTable::Bier(set))) => with_words!(bits.len(), set.forward(self, bits)),
            Some(Some(SetTable::Te(set))) => with_words!(bits.len(), set.forward(self, bits)),
            _ => self.out.discard(Discard::NoRoute),
        }
    }

    #[inline]
    pub fn deliver(&mut self) {
        let (proto, bfir_id) = (self.header.proto(), self.header.bfir_id());
        if proto == Proto::MPLS && self.unwrap() {
            return;
        }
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

    /// Whether the first link of a next hop is up. A tunnel may always be tried: it has repairs of its own.
    #[inline]
    pub fn can_start(&self, next_hop: &NextHop) -> bool {
        match next_hop.start {
            Start::Port(port) | Start::UdpOnPort(port, _) => !self.state.is_down(port),
            Start::Routed(_) | Start::Udp(_) => true,
            Start::Nowhere => false,
        }
    }

    /// Starts a copy, and returns the room for its BitString of `octets`.
    pub fn open(
        &mut self,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        octets: usize,
    ) -> Option<&mut [u8]> {
        if !next_hop.outer.is_empty() {
            return self.open_wrapped(next_hop, repairs, octets);
        }
        let header = self.header_for(next_hop.bift_ids)?;
        self.open_with(next_hop, repairs, header, octets)
    }

    /// Like [`open`](Self::open), for a directly connected neighbour whose BIFT-id is known.
    #[inline(always)]
    pub fn open_direct(
        &mut self,
        to: Direct,
        repairs: Option<RouterIx>,
        octets: usize,
    ) -> Option<&mut [u8]> {
        let Direct {
            port,
            bift_id,
            framing,
        } = to;
        let header = self.header_with(framing).with_label(bift_id);
        let copy = Outgoing {
            port,
            framing,
            tunnel_labels: Some(0),
            repairs,
            udp: None,
        };
        let room = self.out.send(copy, Header::LEN + octets, self.payload)?;
        let (fixed, bits) = room
            .get_mut(..Header::LEN + octets)?
            .split_first_chunk_mut()?;
        header.write(fixed);
        Some(bits)
    }

    /// Starts a copy for the owner of `bift_ids` inside a packet that is sent to `next_hop`. Returns the
    /// room for the outer BitString and for the inner one.
    pub fn open_nested(
        &mut self,
        next_hop: &NextHop,
        proto: Proto,
        bift_ids: Encapsulation,
        repairs: RouterIx,
    ) -> Option<(&mut [u8], &mut [u8])> {
        let (outer, inner) = (
            self.header_for(next_hop.bift_ids)?,
            self.header_for(bift_ids)?,
        );
        let outer = outer.with_proto(proto).with_bift_id(LabelEntry {
            ttl: u8::MAX,
            ..outer.bift_id()
        });
        let octets = self.table.bsl.octets();
        let room = self.open_with(next_hop, Some(repairs), outer, 2 * octets + Header::LEN)?;
        let (outer_bits, rest) = room.split_at_mut(octets);
        let (fixed, inner_bits) = rest.split_first_chunk_mut()?;
        inner.write(fixed);
        Some((outer_bits, inner_bits))
    }

    /// Writes the labels and `header`, and returns the `after` octets that follow them.
    #[inline]
    fn open_with(
        &mut self,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        header: RawHeader,
        after: usize,
    ) -> Option<&mut [u8]> {
        let len = Header::LEN + after;
        let room = match next_hop.start {
            Start::Port(port) => {
                self.open_labelled(Steering::direct(port), None, next_hop, repairs, len)?
            }
            Start::UdpOnPort(port, to) => {
                self.open_labelled(Steering::direct(port), Some(to), next_hop, repairs, len)?
            }
            Start::Udp(to) => self.open_udp(to, next_hop, repairs, len)?,
            Start::Routed(to) => self.open_routed(to, next_hop, repairs, len)?,
            Start::Nowhere => {
                self.out.discard(Discard::NoRoute);
                return None;
            }
        };
        let (fixed, bits) = room.get_mut(..len)?.split_first_chunk_mut()?;
        header.write(fixed);
        Some(bits)
    }

    #[inline(always)]
    pub fn header_for(&mut self, bift_ids: Encapsulation) -> Option<RawHeader> {
        let Some(label) = bift_ids.bift_id(self.si) else {
            self.out.discard(Discard::NoBiftId);
            return None;
        };
        Some(self.header_with(bift_ids.kind).with_label(label))
    }

    #[inline(always)]
    pub fn header_with(&self, framing: EncapsulationKind) -> RawHeader {
        match self.framing == Some(framing) {
            true => self.header,
            false => self.reframed(framing),
        }
    }

    /// TC means nothing without MPLS, and DSCP nothing with it (RFC 8296 sections 2.1.2 and 2.2.1.2).
    /// An ingress has set both, and keeps the one that counts.
    #[cold]
    fn reframed(&self, framing: EncapsulationKind) -> RawHeader {
        let bift_id = self.header.bift_id();
        let (tc, dscp) = match (self.framing, framing) {
            (None, EncapsulationKind::Mpls) => (bift_id.tc, 0),
            (None, EncapsulationKind::NonMpls) => (0, self.header.dscp()),
            (Some(_), _) => (0, 0),
        };
        self.header
            .with_bift_id(LabelEntry { tc, ..bift_id })
            .with_dscp(dscp)
            .with_nibble(nibble(framing))
    }

    /// The TC of the tunnel labels that this packet gets. Without MPLS, it is the top of the DSCP.
    #[inline]
    pub fn traffic_class(&self) -> u8 {
        match self.framing {
            Some(EncapsulationKind::NonMpls) => self.header.dscp() >> 3,
            _ => self.header.bift_id().tc,
        }
    }

    #[inline(never)]
    fn open_routed(
        &mut self,
        to: Destination,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        len: usize,
    ) -> Option<&mut [u8]> {
        let steering = self
            .forwarder
            .steer(to, self.header.entropy(), self.state, self.out);
        match (steering, to) {
            (Ok(steering), _) => self.open_labelled(steering, None, next_hop, repairs, len),
            // No labels lead around the first hop, but IP may.
            (Err(_), Destination::Router(to)) if self.forwarder.udp_routes.contains_key(&to) => {
                self.open_udp(to, next_hop, repairs, len)
            }
            (Err(reason), _) => {
                self.out.discard(reason);
                None
            }
        }
    }

    /// Writes the tunnel labels of a copy, if any, and returns the `len` octets after them.
    #[inline(always)]
    pub fn open_labelled(
        &mut self,
        steering: Steering,
        udp_to: Option<RouterIx>,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        len: usize,
    ) -> Option<&mut [u8]> {
        let count = steering.label_count() + next_hop.labels.len();
        let tc = self.traffic_class();
        let framing = if count == 0 {
            next_hop.framing(0)
        } else {
            EncapsulationKind::Mpls
        };
        let copy = Outgoing {
            port: steering.port,
            framing,
            tunnel_labels: Some(count),
            repairs: repairs.or(steering.repairs),
            udp: udp_to.map(|to| self.udp_tunnel(to)),
        };
        let room = self
            .out
            .send(copy, count * LabelEntry::LEN + len, self.payload)?;
        let (stack, rest) = room.split_at_mut_checked(count * LabelEntry::LEN)?;
        // The tunnel's TTL is its own (RFC 8279 section 6.9). Over MPLS the BIFT-id ends the stack.
        let bottom = next_hop.framing(0) == EncapsulationKind::NonMpls;
        let template = LabelEntry {
            label: Label(0),
            tc,
            bottom,
            ttl: u8::MAX,
        };
        steering.write_labels(stack, &next_hop.labels, template);
        Some(rest)
    }
}
