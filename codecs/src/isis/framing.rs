//! What all PDUs share: the common header, the PDU length and what follows the PDU.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{LspFlags, LspId};
use crate::checksum::fletcher_verifies;
use crate::wire::{Context, Decoded, Protocol, Reader, Wire, Writer, blank, is_default};
use crate::{Checksum, CodePoints, DecodeError, EncodeError, Octets};

const DISCRIMINATOR: u8 = 0x83;
const VERSION: u8 = 1;
const COMMON_LENGTH: usize = 8;
/// An LSP's checksum covers it from its ID on.
pub(super) const COVERED_FROM: usize = 12;
/// Where the checksum lies in what it covers.
pub(super) const CHECKSUM_AT: usize = 12;

blank!(Scope, Framing);

/// The database that a PDU belongs to.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    /// Level 1.
    L1,
    /// Level 2.
    #[default]
    L2,
    /// A flooding scope of RFC 7356: 7 bits. From 64 on, its TLVs are extended.
    Flooding(u8),
}

impl Scope {
    /// The level 1 circuit scope, with standard TLVs.
    pub const L1_CIRCUIT: Self = Self::Flooding(1);
    /// The level 2 circuit scope, with standard TLVs.
    pub const L2_CIRCUIT: Self = Self::Flooding(2);

    /// Whether its LSPs go no further than the neighbours on one circuit.
    pub fn is_circuit(self) -> bool {
        matches!(self, Self::Flooding(1 | 2 | 64 | 65))
    }

    fn protocol(self) -> Protocol {
        match self {
            Self::Flooding(64..) => Protocol::IsisExtended,
            _ => Protocol::Isis,
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::L1 => f.write_str("L1"),
            Self::L2 => f.write_str("L2"),
            Self::Flooding(scope) => write!(f, "scope {scope}"),
        }
    }
}

/// The parts of a PDU that are zero or empty as a rule.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Framing {
    /// The ID length is written as 6, not as 0, which means the same.
    #[serde(skip_serializing_if = "is_default")]
    pub explicit_id_length: bool,
    /// The three bits above the PDU type.
    #[serde(skip_serializing_if = "is_default")]
    pub reserved_type_bits: u8,
    /// The seventh octet.
    #[serde(skip_serializing_if = "is_default")]
    pub reserved: u8,
    /// 0 means 3. A flooding-scope PDU has no such field.
    #[serde(skip_serializing_if = "is_default")]
    pub max_area_addresses: u8,
    /// In a flooding-scope LSP, "flood with priority"; in such a PSNP, "scope unsupported".
    #[serde(skip_serializing_if = "is_default")]
    pub scope_flag: bool,
    /// What follows the PDU's own length, such as the padding of a short frame.
    #[serde(skip_serializing_if = "is_default")]
    pub trailer: Octets,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    LanHello,
    P2pHello,
    Lsp,
    Csnp,
    Psnp,
}

impl Kind {
    const ALL: [Self; 5] = [
        Self::Lsp,
        Self::P2pHello,
        Self::LanHello,
        Self::Csnp,
        Self::Psnp,
    ];

    fn pdu_type(self, scope: Scope) -> Option<u8> {
        let (l1, l2, flooding) = match self {
            Self::LanHello => (15, 16, None),
            Self::P2pHello => (17, 17, None),
            Self::Lsp => (18, 20, Some(10)),
            Self::Csnp => (24, 25, Some(11)),
            Self::Psnp => (26, 27, Some(12)),
        };
        match scope {
            Scope::L1 => Some(l1),
            Scope::L2 => Some(l2),
            Scope::Flooding(_) => flooding,
        }
    }

    fn header_length(self) -> u8 {
        match self {
            Self::LanHello | Self::Lsp => 27,
            Self::P2pHello => 20,
            Self::Csnp => 33,
            Self::Psnp => 17,
        }
    }

    /// The offset of the PDU length.
    fn length_at(self) -> usize {
        match self {
            Self::LanHello | Self::P2pHello => 17,
            Self::Lsp | Self::Csnp | Self::Psnp => COMMON_LENGTH,
        }
    }
}

/// A PDU whose common header and length have been checked.
pub(super) struct Header<'a> {
    pub kind: Kind,
    pub scope: Scope,
    pdu: &'a [u8],
    trailer: &'a [u8],
}

impl<'a> Header<'a> {
    pub fn read(bytes: &'a [u8]) -> Decoded<Self> {
        let start = Reader::new(bytes, Context::fixed(Protocol::Isis));
        let mut input = start.clone();
        let common: [u8; COMMON_LENGTH] = input.get("common header")?;
        let require = |at: usize, field, allowed: &[u8]| match allowed.contains(&common[at]) {
            true => Ok(()),
            false => Err(start.invalid(at, field, common[at].into())),
        };
        require(0, "protocol discriminator", &[DISCRIMINATOR])?;
        require(2, "version", &[VERSION])?;
        // RFC 3719 section 3.1 allows no other length.
        require(3, "ID length", &[0, 6])?;
        require(5, "version", &[VERSION])?;

        let pdu_type = common[4] & 0x1F;
        let scopes = [Scope::L2, Scope::L1, Scope::Flooding(common[7] & 0x7F)];
        let (kind, scope) = Kind::ALL
            .into_iter()
            .flat_map(|kind| scopes.map(|scope| (kind, scope)))
            .find(|(kind, scope)| kind.pdu_type(*scope) == Some(pdu_type))
            .ok_or_else(|| start.invalid(4, "PDU type", pdu_type.into()))?;
        require(1, "header length", &[kind.header_length()])?;

        input.field = "header";
        input.take(kind.length_at() - COMMON_LENGTH)?;
        let length = usize::from(input.get::<u16>("PDU length")?);
        if length < kind.header_length().into() {
            return Err(start.invalid(kind.length_at(), "PDU length", length));
        }
        let mut input = start;
        input.field = "PDU";
        Ok(Self {
            kind,
            scope,
            pdu: input.take(length)?,
            trailer: input.rest(),
        })
    }

    pub fn read_lsp(bytes: &'a [u8]) -> Decoded<Self> {
        let header = Self::read(bytes)?;
        if header.kind != Kind::Lsp {
            let input = Reader::new(bytes, Context::fixed(Protocol::Isis));
            return Err(input.invalid(4, "the PDU type of an LSP", (bytes[4] & 0x1F).into()));
        }
        Ok(header)
    }

    pub fn framing(&self) -> Framing {
        let flooding = matches!(self.scope, Scope::Flooding(_));
        Framing {
            explicit_id_length: self.pdu[3] != 0,
            reserved_type_bits: self.pdu[4] >> 5,
            reserved: self.pdu[6],
            max_area_addresses: if flooding { 0 } else { self.pdu[7] },
            scope_flag: flooding && self.pdu[7] & 0x80 != 0,
            trailer: self.trailer.into(),
        }
    }

    /// Reads what follows the common header.
    pub fn body<T: Wire>(&self, points: &CodePoints) -> Decoded<T> {
        let mut input = Reader::new(self.pdu, Context::new(points, self.scope.protocol()));
        input.take(COMMON_LENGTH)?;
        input.whole(T::read)
    }

    /// Verifies an LSP's checksum. That of a purge does not count (RFC 3719 section 7).
    pub fn verify_checksum(&self, checksum: Checksum, lifetime: u16) -> Checksum {
        match fletcher_verifies(&self.pdu[COVERED_FROM..], CHECKSUM_AT) {
            false if lifetime == 0 => checksum,
            right => checksum.with_verdict(right),
        }
    }
}

/// Writes the common header, `body` and the trailer, and fills in the PDU length.
pub(super) fn write(
    kind: Kind,
    scope: Scope,
    framing: &Framing,
    body: &impl Wire,
    points: &CodePoints,
) -> Result<Vec<u8>, EncodeError> {
    let pdu_type = kind
        .pdu_type(scope)
        .ok_or_else(|| EncodeError::new("a hello has no flooding scope"))?;
    let id_length = if framing.explicit_id_length { 6 } else { 0 };
    let mut out = Writer::new(Context::new(points, scope.protocol()));
    out.octets(&[DISCRIMINATOR, kind.header_length(), VERSION, id_length]);
    out.field = "reserved_type_bits";
    out.bits(3, framing.reserved_type_bits.into())?;
    out.bits(5, pdu_type.into())?;
    out.octets(&[VERSION, framing.reserved]);
    match scope {
        Scope::Flooding(_) if framing.max_area_addresses != 0 => {
            return Err(EncodeError::new(
                "a flooding-scope PDU has no max_area_addresses",
            ));
        }
        Scope::Flooding(scope) => {
            out.put("scope", &framing.scope_flag)?;
            out.bits(7, scope.into())?;
        }
        _ if framing.scope_flag => {
            return Err(EncodeError::new(
                "only a flooding-scope PDU has a scope_flag",
            ));
        }
        _ => out.octets(&[framing.max_area_addresses]),
    }
    body.write(&mut out)?;
    out.set_length(kind.length_at(), 2, out.offset())?;
    out.octets(&framing.trailer);
    Ok(out.bytes)
}

/// What a database needs to know before it decodes an LSP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LspHeader {
    /// The database that it belongs to.
    pub scope: Scope,
    /// The PDU length, which leaves out any trailer.
    pub length: usize,
    /// Seconds left; 0 in a purge.
    pub lifetime: u16,
    /// Its node and fragment.
    pub id: LspId,
    /// Its sequence number.
    pub sequence: u32,
    /// Never bad in a purge: there it is good or unchecked.
    pub checksum: Checksum,
    /// Overload, attachment and the router's levels.
    pub flags: LspFlags,
}

impl LspHeader {
    /// Whether the PDU type is that of an LSP. Nothing else is checked.
    pub fn is_lsp(bytes: &[u8]) -> bool {
        let scopes = [Scope::L2, Scope::L1, Scope::L1_CIRCUIT];
        let types = scopes.map(|scope| Kind::Lsp.pdu_type(scope));
        types.contains(&bytes.get(4).map(|octet| octet & 0x1F))
    }

    /// Reads an LSP's header and verifies its checksum, without allocating or reading a TLV.
    ///
    /// [`Lsp::decode`](super::Lsp::decode) succeeds exactly where this does.
    pub fn peek(bytes: &[u8]) -> Result<Self, DecodeError> {
        let header = Header::read_lsp(bytes)?;
        let mut input = Reader::new(header.pdu, Context::fixed(Protocol::Isis));
        input.take(COMMON_LENGTH + 2)?;
        let lifetime = input.get("lifetime")?;
        Ok(Self {
            scope: header.scope,
            length: header.pdu.len(),
            lifetime,
            id: input.get("id")?,
            sequence: input.get("sequence")?,
            checksum: header.verify_checksum(input.get("checksum")?, lifetime),
            flags: input.get("flags")?,
        })
    }
}

/// The instance that a PDU belongs to, without decoding it; 0 if it names none. The Instance
/// Identifier TLV, type 7, comes first where there is one (RFC 8202).
pub fn instance_id(pdu: &[u8]) -> u16 {
    match pdu.get(1).and_then(|&header| pdu.get(header.into()..)) {
        Some(&[7, 2..=255, high, low, ..]) => u16::from_be_bytes([high, low]),
        _ => 0,
    }
}
