//! The kinds of PDU and their own header fields (ISO 10589 section 9, RFC 7356 section 3).

use serde::{Deserialize, Serialize};

use super::framing::{self, Header, Kind};
use super::{Framing, LspId, NodeId, Scope, SystemId, Tlv};
use crate::wire::{self, Bits, Implied, Skip, Tlvs, flags, record};
use crate::{Checksum, CodePoints, DecodeError, EncodeError};

/// An IS-IS PDU. The flooding-scope PDUs are those whose [`Scope`] says so.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind")]
pub enum Pdu {
    /// PDU types 15 and 16.
    #[serde(rename = "isis-lan-hello")]
    LanHello(LanHello),
    /// PDU type 17.
    #[serde(rename = "isis-p2p-hello")]
    P2pHello(P2pHello),
    /// PDU types 18, 20 and 10.
    #[serde(rename = "isis-lsp")]
    Lsp(Lsp),
    /// PDU types 24, 25 and 11.
    #[serde(rename = "isis-csnp")]
    Csnp(Csnp),
    /// PDU types 26, 27 and 12.
    #[serde(rename = "isis-psnp")]
    Psnp(Psnp),
}

flags! {
    /// The levels that the sender of a hello runs on the circuit.
    pub struct CircuitType: u8 as 8 {
        /// Level 1.
        const L1 = 0x01;
        /// Level 2.
        const L2 = 0x02;
    }

    /// The last octet of an LSP's header.
    pub struct LspFlags: u8 as 8 {
        /// Set by every router.
        const L1 = 0x01;
        /// Set as well by a router that runs level 2.
        const L2 = 0x02;
        /// The router is not to be used for transit.
        const OVERLOAD = 0x04;
        /// The router reaches other areas, by the default metric.
        const ATTACHED = 0x08;
        /// The router repairs partitions.
        const PARTITION_REPAIR = 0x80;
    }
}

record! {
    /// A hello on a LAN.
    pub struct LanHello {
        /// Its level. No hello has a flooding scope.
        scope: Scope as Implied,
        /// The sender's levels.
        circuit_type: CircuitType,
        /// The sender.
        source: SystemId,
        /// Seconds until the adjacency expires.
        holding_time: u16,
        /// The bit above the priority.
        reserved: bool as Skip<2> = default,
        /// The sender's priority to be the DIS: 7 bits.
        priority: u8 as Bits<7>,
        /// The pseudonode of the LAN.
        lan_id: NodeId,
        /// The TLVs.
        tlvs: Vec<Tlv> as Tlvs,
        /// The rest of the common header.
        framing: Framing as Implied = default,
    }

    /// A hello on a point-to-point circuit.
    pub struct P2pHello {
        /// The sender's levels.
        circuit_type: CircuitType,
        /// The sender.
        source: SystemId,
        /// Seconds until the adjacency expires.
        holding_time: u16,
        /// The sender's number for the circuit.
        local_circuit_id: u8 as Skip<2>,
        /// The TLVs.
        tlvs: Vec<Tlv> as Tlvs,
        /// The rest of the common header.
        framing: Framing as Implied = default,
    }

    /// A link state PDU.
    pub struct Lsp {
        /// The database that it belongs to.
        scope: Scope as Implied,
        /// Seconds left; 0 in a purge.
        lifetime: u16 as Skip<2>,
        /// Its node and fragment.
        id: LspId,
        /// Its sequence number.
        sequence: u32,
        /// Never bad in a purge: there it is good or unchecked.
        checksum: Checksum = default,
        /// Overload, attachment and the router's levels.
        flags: LspFlags,
        /// The TLVs.
        tlvs: Vec<Tlv> as Tlvs,
        /// The rest of the common header.
        framing: Framing as Implied = default,
    }

    /// A complete sequence numbers PDU.
    pub struct Csnp {
        /// The database that it describes.
        scope: Scope as Implied,
        /// The sender.
        source: NodeId as Skip<2>,
        /// The first LSP ID of the range described.
        start: LspId,
        /// The last one.
        end: LspId,
        /// The TLVs.
        tlvs: Vec<Tlv> as Tlvs,
        /// The rest of the common header.
        framing: Framing as Implied = default,
    }

    /// A partial sequence numbers PDU.
    pub struct Psnp {
        /// The database that it is about.
        scope: Scope as Implied,
        /// The sender.
        source: NodeId as Skip<2>,
        /// The TLVs.
        tlvs: Vec<Tlv> as Tlvs,
        /// The rest of the common header.
        framing: Framing as Implied = default,
    }
}

impl Pdu {
    /// Decodes a PDU. Only a fault in its header is an error.
    pub fn decode(bytes: &[u8], points: &CodePoints) -> Result<Self, DecodeError> {
        let header = Header::read(bytes)?;
        let (scope, framing) = (header.scope, header.framing());
        Ok(match header.kind {
            Kind::LanHello => Self::LanHello(LanHello {
                scope,
                framing,
                ..header.body(points)?
            }),
            Kind::P2pHello => Self::P2pHello(P2pHello {
                framing,
                ..header.body(points)?
            }),
            Kind::Lsp => Self::Lsp(Lsp::from_header(&header, points)?),
            Kind::Csnp => Self::Csnp(Csnp {
                scope,
                framing,
                ..header.body(points)?
            }),
            Kind::Psnp => Self::Psnp(Psnp {
                scope,
                framing,
                ..header.body(points)?
            }),
        })
    }

    /// Encodes the PDU, with its lengths and, as [`Checksum`] says, its checksum filled in.
    pub fn encode(&self, points: &CodePoints) -> Result<Vec<u8>, EncodeError> {
        use framing::write;
        match self {
            Self::LanHello(pdu) => write(Kind::LanHello, pdu.scope, &pdu.framing, pdu, points),
            Self::P2pHello(pdu) => write(Kind::P2pHello, Scope::L2, &pdu.framing, pdu, points),
            Self::Lsp(pdu) => pdu.encode(points),
            Self::Csnp(pdu) => write(Kind::Csnp, pdu.scope, &pdu.framing, pdu, points),
            Self::Psnp(pdu) => write(Kind::Psnp, pdu.scope, &pdu.framing, pdu, points),
        }
    }

    /// The top-level TLVs.
    pub fn tlvs(&self) -> &[Tlv] {
        match self {
            Self::LanHello(pdu) => &pdu.tlvs,
            Self::P2pHello(pdu) => &pdu.tlvs,
            Self::Lsp(pdu) => &pdu.tlvs,
            Self::Csnp(pdu) => &pdu.tlvs,
            Self::Psnp(pdu) => &pdu.tlvs,
        }
    }

    /// The error of each malformed TLV, at any depth.
    pub fn malformed(&self) -> Vec<&DecodeError> {
        let mut found = Vec::new();
        for tlv in self.tlvs() {
            wire::Tlv::faults(tlv, &mut found);
        }
        found
    }
}

impl Lsp {
    /// Decodes a PDU that has to be an LSP.
    pub fn decode(bytes: &[u8], points: &CodePoints) -> Result<Self, DecodeError> {
        Self::from_header(&Header::read_lsp(bytes)?, points)
    }

    fn from_header(header: &Header<'_>, points: &CodePoints) -> Result<Self, DecodeError> {
        let lsp: Self = header.body(points)?;
        Ok(Self {
            scope: header.scope,
            framing: header.framing(),
            checksum: header.verify_checksum(lsp.checksum, lsp.lifetime),
            ..lsp
        })
    }

    /// Encodes the LSP, with its lengths and, as [`Checksum`] says, its checksum filled in.
    pub fn encode(&self, points: &CodePoints) -> Result<Vec<u8>, EncodeError> {
        let mut bytes = framing::write(Kind::Lsp, self.scope, &self.framing, self, points)?;
        let end = bytes.len() - self.framing.trailer.len();
        let covered = &mut bytes[framing::COVERED_FROM..end];
        self.checksum.fill_fletcher(covered, framing::CHECKSUM_AT);
        Ok(bytes)
    }

    /// The error of each malformed TLV, at any depth.
    pub fn malformed(&self) -> Vec<&DecodeError> {
        wire::faults(self)
    }
}
