//! The forwarder: packet bytes, tables and neighbour state in, copies out.
//!
//! It does no I/O, reads no clock and allocates nothing per packet. No packet makes it panic.
//! `trace`, `verify` and the daemon all run this one.
//!
//! A [`Compiler`] builds the [`Forwarder`] of any router of a network. The forwarder hands its copies
//! to an [`Output`]; [`Copies`] is one that keeps them.
//!
//! # Example
//!
//! In a triangle, A sends to B while the link between them is down:
//!
//! ```
//! use bierguard_codecs::{Bit, BitString, Bsl, Label, Si, bier::Proto};
//! use bierguard_forward::{Compiler, Copies, Ingress};
//! use bierguard_spf::model::*;
//! use bierguard_spf::{Protection, Underlay};
//!
//! let (kind, bsl) = (EncapsulationKind::Mpls, Bsl::try_from(64)?);
//! let labels = Encapsulation { kind, bsl, first: Label(100), max_si: Si(0) };
//! let (mut network, mut area, mut bier) = <(Network, Area, SubDomain)>::default();
//! let [a, b, c] = [0, 1, 2].map(RouterIx::new);
//! for (router, name, bfr_id, next) in [(a, "A", 1, b), (b, "B", 2, c), (c, "C", 3, a)] {
//!     network.routers.push(Router::new(name, name));
//!     area.members.push(Member::new(router));
//!     area.adverts.push(Advert::own(router, 0));
//!     bier.bfrs.push(Bfr::new(router, Some(Bit(bfr_id)), vec![labels]));
//!     let link = LinkIx::new(network.links.len());
//!     network.links.push(Link::point_to_point(router, next));
//!     area.attachments.extend([router, next].map(|router| Attachment { router, link, cost: Some(1) }));
//! }
//! let sub_domain = bier.id;
//! network.areas.push(area);
//! network.sub_domains.push(bier);
//!
//! let underlay = Underlay::new(&network);
//! let forwarder = Compiler::new(&underlay, Protection::default()).forwarder(a);
//! let state = forwarder.neighbor_state();
//! for neighbor in forwarder.neighbor_ixs() {
//!     state.set_down(neighbor, forwarder.neighbor(neighbor).router() == b);
//! }
//!
//! let to_b = BitString::with(bsl, [1]);
//! let mut copies = Copies::default();
//! forwarder.originate(&Ingress::new(sub_domain, Si(0), &to_b, Proto::IPV4, b"payload"), &state, &mut copies);
//! let (copy, _bytes) = copies.sent().next().unwrap();
//! assert_eq!(forwarder.neighbor(copy.port).router(), c);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bier;
mod bits;
mod compile;
mod emit;
mod mpls;
mod neighbors;
mod nested;
mod output;
mod subset_tunnel;
mod te;
mod udp;

use std::sync::Arc;

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Packet, Proto, RawHeader};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{BfrId, BitString, Bsl, Label, Si, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, RouterIx, SubsetIngress};
use rustc_hash::FxHashMap;

pub use compile::{Compiler, TableMut};
pub use neighbors::{Neighbor, NeighborIx, NeighborState};
pub use output::{Copies, Delivery, Discard, OamPacket, Outgoing, Output};
pub use udp::UdpTunnel;

use bier::BierSet;
use emit::{Emitter, NextHop};
use mpls::{Inner, LabelTable};
use nested::BierLabels;
use te::TeTable;
use udp::UdpRoute;

/// The tables of one router, for every sub-domain that it is in. They never change: a failure only
/// flips a flag in a [`NeighborState`].
#[derive(Debug)]
pub struct Forwarder {
    router: RouterIx,
    /// False for a plain router, which sends a copy to its next hop even if that is down.
    repairs: bool,
    neighbors: Vec<Neighbor>,
    watched: Vec<NeighborIx>,
    bift_ids: Vec<BiftIds>,
    tables: Vec<Table>,
    labels: LabelTable,
    udp_routes: FxHashMap<RouterIx, UdpRoute>,
    /// Those of every domain of the network, also of one that this router is not in.
    bier_labels: Vec<Arc<BierLabels>>,
    switches_only_bier: bool,
}

/// One sub-domain at one BSL.
#[derive(Debug)]
struct Table {
    sub_domain: SubDomainId,
    bsl: Bsl,
    bfr_id: BfrId,
    next_hops: Vec<NextHop>,
    /// By SI.
    sets: Vec<Option<SetTable>>,
    /// The tunnel to each S-BFIR, sorted. They are the same at every router.
    entries: Arc<[(SubsetIngress, NextHop)]>,
    bier_labels: Arc<BierLabels>,
}

impl Table {
    fn is_te(&self, si: Si) -> bool {
        matches!(
            self.sets.get(usize::from(si.0)),
            Some(Some(SetTable::Te(_)))
        )
    }
}

#[derive(Debug)]
enum SetTable {
    Bier(BierSet),
    Te(TeTable),
}

/// BIFT-ids that lead to one table.
#[derive(Debug)]
struct BiftIds {
    range: Encapsulation,
    /// Set if these are the BIFT-ids of an S-BFIR for which this router is the backup.
    meant_for: Option<RouterIx>,
    table: usize,
}

/// A packet that enters the domain at this router, for the receivers of one set.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ingress<'a> {
    /// The sub-domain.
    pub sub_domain: SubDomainId,
    /// The set.
    pub si: Si,
    /// The BitString; its length selects the BSL.
    pub bits: &'a BitString,
    /// The type of the payload.
    pub proto: Proto,
    /// The payload.
    pub payload: &'a [u8],
    /// Selects among equal-cost paths: 20 bits, 0 at first.
    pub entropy: u32,
    /// The TTL that the copies leave with, 255 at first.
    pub ttl: u8,
    /// The S-BFIR to tunnel it to, where this router is not in its BIER-TE subset.
    pub entry: Option<SubsetIngress>,
    /// The routers through which that tunnel is steered, in order.
    pub waypoints: &'a [RouterIx],
    /// The Traffic Class of copies with MPLS, and of tunnel labels: 3 bits, 0 at first.
    pub tc: u8,
    /// The DSCP of copies without MPLS: 6 bits, 0 at first.
    pub dscp: u8,
    /// The BFIR-id, if that is not to be this router's BFR-id.
    pub bfir_id: Option<BfrId>,
}

impl<'a> Ingress<'a> {
    /// A packet with the default entropy and TTL.
    pub fn new(
        sub_domain: SubDomainId,
        si: Si,
        bits: &'a BitString,
        proto: Proto,
        payload: &'a [u8],
    ) -> Self {
        Self {
            sub_domain,
            si,
            bits,
            proto,
            payload,
            entropy: 0,
            ttl: u8::MAX,
            entry: None,
            waypoints: &[],
            tc: 0,
            dscp: 0,
            bfir_id: None,
        }
    }
}

impl Forwarder {
    /// The router that it forwards for.
    pub fn router(&self) -> RouterIx {
        self.router
    }

    /// Makes it switch a label only if a BIER packet of its network lies under the stack. That is for
    /// a host whose kernel gets the same frames, and would forward other traffic a second time.
    #[must_use]
    pub fn switching_only_bier(self) -> Self {
        Self {
            switches_only_bier: true,
            ..self
        }
    }

    /// Every neighbour: first those on links, then those at the end of a tunnel.
    pub fn neighbor_ixs(&self) -> impl ExactSizeIterator<Item = NeighborIx> + use<> {
        (0..self.neighbors.len()).map(NeighborIx::new)
    }

    /// One of its [`neighbor_ixs`](Self::neighbor_ixs).
    pub fn neighbor(&self, neighbor: NeighborIx) -> Neighbor {
        self.neighbors[neighbor.index()]
    }

    /// The egress routers among its routed neighbours whose state it needs for egress protection. If
    /// nothing marks one as down, a failure that cuts it off leaves its backup silent.
    pub fn watched_egresses(&self) -> &[NeighborIx] {
        &self.watched
    }

    /// A flag for each of its neighbours, all up.
    pub fn neighbor_state(&self) -> NeighborState {
        NeighborState::new(self.neighbors.len())
    }

    /// The groups of bits of one BIER set that have the same next hops and backups. Bits with no
    /// route are left out.
    #[doc(hidden)]
    pub fn alike(&self, sub_domain: SubDomainId, bsl: Bsl, si: Si) -> Vec<BitString> {
        let table = self
            .tables
            .iter()
            .find(|table| (table.sub_domain, table.bsl) == (sub_domain, bsl));
        match table.and_then(|table| table.sets.get(usize::from(si.0))) {
            Some(Some(SetTable::Bier(set))) => set.alike(bsl),
            _ => Vec::new(),
        }
    }

    /// Handles a received packet: what follows a link-layer header that announced `framing`.
    #[inline]
    pub fn receive(
        &self,
        framing: EncapsulationKind,
        packet: &[u8],
        state: &NeighborState,
        out: &mut impl Output,
    ) {
        if let Err(reason) = self.try_receive(
            Inner {
                framing,
                packet,
                meant_for: None,
                depth: 0,
            },
            state,
            out,
        ) {
            out.discard(reason);
        }
    }

    /// Imposes the BIER header on a payload and forwards it.
    pub fn originate(&self, packet: &Ingress, state: &NeighborState, out: &mut impl Output) {
        let bits = packet.bits.octets();
        let matches = |table: &&Table| {
            table.sub_domain == packet.sub_domain && table.bsl.octets() == bits.len()
        };
        let Some(table) = self.tables.iter().find(matches) else {
            return out.discard(Discard::UnknownBiftId);
        };
        let header = Header {
            bift_id: LabelEntry {
                tc: packet.tc & 7,
                ttl: packet.ttl,
                bottom: true,
                ..LabelEntry::default()
            },
            bsl: table.bsl,
            entropy: packet.entropy & 0xF_FFFF,
            proto: packet.proto,
            dscp: packet.dscp,
            bfir_id: packet.bfir_id.unwrap_or(table.bfr_id),
            ..Header::default()
        };
        let mut emitter = Emitter {
            forwarder: self,
            table,
            si: packet.si,
            state,
            out,
            header: header.into(),
            framing: None,
            payload: packet.payload,
            meant_for: None,
            depth: 0,
        };
        match packet.entry.map(|entry| {
            table
                .entries
                .binary_search_by_key(&entry, |&(entry, _)| entry)
        }) {
            None => emitter.forward(bits),
            Some(_) if packet.ttl == 0 => emitter.out.discard(Discard::TtlExpired),
            Some(Ok(at)) => emitter.enter_subset(&table.entries[at].1, packet.waypoints, bits),
            Some(Err(_)) => emitter.out.discard(Discard::NoRoute),
        }
    }

    #[inline]
    fn try_receive(
        &self,
        mut inner: Inner,
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<(), Discard> {
        loop {
            let (top, _) = LabelEntry::split(inner.packet).ok_or(Discard::Malformed)?;
            if let Some(found) = self.table_of(&inner, top.label) {
                let (mut emitter, bits) = self.accept(found, &inner, state, out)?;
                emitter.forward(bits);
                return Ok(());
            }
            if inner.framing == EncapsulationKind::NonMpls || inner.meant_for.is_some() {
                return Err(Discard::UnknownBiftId);
            }
            match self.switch(inner.packet, state, out)? {
                Some(rest) => {
                    inner = Inner {
                        depth: inner.depth,
                        ..rest
                    }
                }
                None => return Ok(()),
            }
        }
    }

    /// Handles the inner packet of BIER-TE in BIER-TE. With no bit set, it is for this router alone. It
    /// is in the set of the outer packet, whatever its BIFT-id: several routers may get the same one.
    fn receive_nested(
        &self,
        found: (&Table, Si),
        packet: &[u8],
        depth: u8,
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<(), Discard> {
        let header = Packet::parse(packet)
            .map_err(|_| Discard::Malformed)?
            .header;
        let framing = if header.nibble == MPLS_NIBBLE {
            EncapsulationKind::Mpls
        } else {
            EncapsulationKind::NonMpls
        };
        let inner = Inner {
            framing,
            packet,
            meant_for: None,
            depth,
        };
        match self.accept(found, &inner, state, out)? {
            // No repair nests Proto 62 deeper.
            _ if header.proto == Proto::NESTED_BIER => return Err(Discard::UnknownProto),
            (mut emitter, bits) if bits.iter().all(|&octet| octet == 0) => emitter.deliver(),
            (mut emitter, bits) => emitter.forward(bits),
        }
        Ok(())
    }

    #[inline]
    fn table_of(&self, inner: &Inner, bift_id: Label) -> Option<(&Table, Si)> {
        self.bift_ids.iter().find_map(
            |BiftIds {
                 range,
                 meant_for,
                 table,
             }| {
                let si = bift_id.0.wrapping_sub(range.first.0);
                let matches = si <= u32::from(range.max_si.0)
                    && range.kind == inner.framing
                    && *meant_for == inner.meant_for;
                matches.then(|| (&self.tables[*table], Si(si as u8)))
            },
        )
    }

    /// Checks a header by RFC 8296 sections 2.1 and 2.2, and decrements its TTL. Returns the emitter
    /// for the packet's copies, and its BitString.
    #[inline(always)]
    fn accept<'a, O: Output>(
        &'a self,
        (table, si): (&'a Table, Si),
        inner: &Inner<'a>,
        state: &'a NeighborState,
        out: &'a mut O,
    ) -> Result<(Emitter<'a, O>, &'a [u8]), Discard> {
        let Inner {
            framing,
            packet,
            meant_for,
            depth,
        } = *inner;
        let (header, rest) = RawHeader::split(packet).ok_or(Discard::Malformed)?;
        let bift_id = header.bift_id();
        let is_bier =
            framing != EncapsulationKind::Mpls || bift_id.bottom && header.nibble() == MPLS_NIBBLE;
        if !is_bier || header.version() != 0 || header.bsl_code() != table.bsl.code() {
            return Err(match Packet::parse(packet) {
                Err(_) => Discard::Malformed,
                Ok(_) if !is_bier => Discard::NotBier,
                Ok(_) if header.version() != 0 => Discard::UnknownVersion,
                Ok(_) => Discard::WrongBsl,
            });
        }
        let (bits, payload) = rest
            .split_at_checked(table.bsl.octets())
            .ok_or(Discard::Malformed)?;
        let ttl = bift_id.ttl.checked_sub(1).ok_or(Discard::TtlExpired)?;
        if header.proto() == Proto::OAM {
            out.inspect(OamPacket {
                sub_domain: table.sub_domain,
                si,
                framing,
                packet,
            });
        }
        let tc = match framing {
            EncapsulationKind::Mpls => bift_id.tc,
            EncapsulationKind::NonMpls => 0,
        };
        let header = header
            .with_bift_id(LabelEntry {
                tc,
                ttl,
                bottom: true,
                ..bift_id
            })
            .with_nibble(emit::nibble(framing));
        Ok((
            Emitter {
                forwarder: self,
                table,
                si,
                state,
                out,
                header,
                framing: Some(framing),
                payload,
                meant_for,
                depth,
            },
            bits,
        ))
    }

    /// Spreads a packet's entropy, differently at each router so that they do not all choose alike.
    #[inline]
    fn flow_hash(&self, entropy: u32) -> u32 {
        bierguard_spf::te::entropy_hash(entropy, self.router.index() as u32)
    }
}
