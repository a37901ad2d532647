//! The forwarder: packet bytes, tables and neighbour state in, copies out.
//!
//! It does no I/O, reads no clock and allocates nothing per packet. No packet makes it panic.
//! `trace`, `verify` and the daemon all run this one.
//!
//! ```
//! use bierguard::codecs::{BitString, Si, bier::Proto};
//! use bierguard::forward::{Compiler, Copies, Ingress};
//! use bierguard::spf::{Protection, Underlay, model::RouterIx};
//!
//! let network = bierguard::input::topology::parse(
//!     r#"router = [{ name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }, { name = "C", bfr-id = 3 }]
//!        link = [{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["C", "A"] }]"#,
//! )?;
//! let underlay = Underlay::new(&network);
//! let compiler = Compiler::new(&underlay, Protection::default());
//! let (domain, a) = (&compiler.domains()[0], compiler.forwarder(RouterIx::new(0)));
//!
//! let to_b = BitString::with(domain.bsl(), [1]);
//! let packet = Ingress::new(domain.sub_domain().id, Si(0), &to_b, Proto::IPV4, b"payload");
//! let state = a.neighbor_state();
//! state.set_down(a.neighbor_ixs().next().unwrap(), true);
//!
//! let mut copies = Copies::default();
//! a.originate(&packet, &state, &mut copies);
//! let (copy, _bytes) = copies.sent().next().unwrap();
//! assert_eq!(network.name(a.neighbor(copy.port).router()), "C");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bier;
mod bits;
mod compile;
mod emit;
mod mpls;
mod neighbors;
mod output;

use bierguard_codecs::bier::{Header, MPLS_NIBBLE, Packet, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{BfrId, BitString, Bsl, Label, Si, SubDomainId};
use bierguard_spf::model::{Encapsulation, EncapsulationKind, RouterIx};

pub use compile::Compiler;
pub use neighbors::{Neighbor, NeighborIx, NeighborState};
pub use output::{Copies, Delivery, Discard, Outgoing, Output};

use bier::BierSet;
use emit::{Emitter, Way};
use mpls::LabelTable;

/// The tables of one router, for every sub-domain that it is in. They never change: a failure only
/// flips a flag in a [`NeighborState`].
#[derive(Debug)]
pub struct Forwarder {
    router: RouterIx,
    neighbors: Vec<Neighbor>,
    /// The BIFT-ids that it accepts, each range with its position in `tables`.
    bift_ids: Vec<(Encapsulation, usize)>,
    tables: Vec<Table>,
    labels: LabelTable,
}

/// One sub-domain at one BSL.
#[derive(Debug)]
struct Table {
    sub_domain: SubDomainId,
    bsl: Bsl,
    bfr_id: BfrId,
    ways: Vec<Way>,
    /// By SI.
    sets: Vec<Option<BierSet>>,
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
        }
    }
}

impl Forwarder {
    /// The router that it forwards for.
    pub fn router(&self) -> RouterIx {
        self.router
    }

    /// Every neighbour: first those on links, then those at the end of a tunnel.
    pub fn neighbor_ixs(&self) -> impl ExactSizeIterator<Item = NeighborIx> + use<> {
        (0..self.neighbors.len()).map(NeighborIx::new)
    }

    /// One of its [`neighbor_ixs`](Self::neighbor_ixs).
    pub fn neighbor(&self, neighbor: NeighborIx) -> Neighbor {
        self.neighbors[neighbor.index()]
    }

    /// A flag for each of its neighbours, all up.
    pub fn neighbor_state(&self) -> NeighborState {
        NeighborState::new(self.neighbors.len())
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
        if let Err(reason) = self.try_receive(framing, packet, state, out) {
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
                ttl: packet.ttl,
                ..LabelEntry::default()
            },
            bsl: table.bsl,
            entropy: packet.entropy & 0xF_FFFF,
            proto: packet.proto,
            bfir_id: table.bfr_id,
            ..Header::default()
        };
        Emitter {
            forwarder: self,
            table,
            si: packet.si,
            state,
            out,
            header,
            framing: None,
            payload: packet.payload,
        }
        .forward(bits);
    }

    #[inline]
    fn try_receive(
        &self,
        mut framing: EncapsulationKind,
        mut packet: &[u8],
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<(), Discard> {
        loop {
            let (top, _) = LabelEntry::split(packet).ok_or(Discard::Malformed)?;
            if top.ttl == 0 {
                return Err(Discard::TtlExpired);
            }
            if let Some((table, si)) = self.table_of(framing, top.label) {
                return self.receive_bier(table, si, framing, packet, state, out);
            }
            if framing == EncapsulationKind::NonMpls {
                return Err(Discard::UnknownBiftId);
            }
            match self.switch(packet, state, out)? {
                Some(inner) => (framing, packet) = inner,
                None => return Ok(()),
            }
        }
    }

    #[inline]
    fn table_of(&self, framing: EncapsulationKind, bift_id: Label) -> Option<(&Table, Si)> {
        self.bift_ids.iter().find_map(|(range, table)| {
            let si = bift_id.0.wrapping_sub(range.first.0);
            (range.kind == framing && si <= u32::from(range.max_si.0))
                .then(|| (&self.tables[*table], Si(si as u8)))
        })
    }

    /// The checks of RFC 8296 sections 2.1 and 2.2.
    #[inline]
    fn receive_bier(
        &self,
        table: &Table,
        si: Si,
        framing: EncapsulationKind,
        bytes: &[u8],
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<(), Discard> {
        let Packet {
            mut header,
            bits,
            payload,
        } = Packet::parse(bytes).map_err(|_| Discard::Malformed)?;
        if framing == EncapsulationKind::Mpls
            && (!header.bift_id.bottom || header.nibble != MPLS_NIBBLE)
        {
            return Err(Discard::NotBier);
        }
        if header.version != 0 {
            return Err(Discard::UnknownVersion);
        }
        if header.bsl != table.bsl {
            return Err(Discard::WrongBsl);
        }
        header.bift_id.ttl -= 1;
        Emitter {
            forwarder: self,
            table,
            si,
            state,
            out,
            header,
            framing: Some(framing),
            payload,
        }
        .forward(bits);
        Ok(())
    }

    /// Spreads a packet's entropy, differently at each router so that they do not all choose alike.
    #[inline]
    fn flow_hash(&self, entropy: u32) -> u32 {
        mix(entropy, self.router.index() as u32)
    }
}

/// Hashes a packet's entropy under a seed.
#[inline]
fn mix(entropy: u32, seed: u32) -> u32 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    let once = (u64::from(seed) << 20 | u64::from(entropy)).wrapping_mul(ODD);
    ((once ^ once >> 29).wrapping_mul(ODD) >> 32) as u32
}
