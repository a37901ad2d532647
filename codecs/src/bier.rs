//! The BIER header (RFC 8296 section 2), over MPLS and without it.
//!
//! ```
//! use bierguard_codecs::{Si, bier::Packet};
//!
//! let bytes = hex::decode("003e8140501abcde000400078000000000000101")?;
//! let packet = Packet::parse(&bytes)?;
//! let bits: Vec<u32> = packet.bit_string().bits(Si(0)).map(|bit| bit.0).collect();
//! assert_eq!(bits, [1, 9, 64]);
//! assert_eq!(packet.to_bytes(), bytes);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use serde::{Deserialize, Serialize};

use crate::mpls::LabelEntry;
use crate::{BfrId, BitString, Bsl, Label};

/// The Ethertype of MPLS, and so of BIER over MPLS.
pub const ETHERTYPE_MPLS: u16 = 0x8847;
/// The Ethertype of BIER without MPLS.
pub const ETHERTYPE_NON_MPLS: u16 = 0xAB37;
/// The first nibble after the BIFT-id word over MPLS. Without MPLS it is sent as 0 and ignored.
pub const MPLS_NIBBLE: u8 = 0b0101;

/// What follows the BitString (IANA "BIER Next Protocol Identifiers"): 6 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Proto(pub u8);

impl Proto {
    /// An MPLS packet whose top label the receiver has assigned.
    pub const MPLS: Self = Self(1);
    /// An IPv4 packet.
    pub const IPV4: Self = Self(4);
    /// An OAM message, such as those of [`echo`](crate::echo).
    pub const OAM: Self = Self(5);
    /// An IPv6 packet.
    pub const IPV6: Self = Self(6);
    /// Another BIER packet. IANA has assigned no value for that; this one is merely unassigned.
    pub const NESTED_BIER: Self = Self(62);

    /// Whether IANA has assigned the value.
    pub fn is_assigned(self) -> bool {
        (1..=9).contains(&self.0)
    }
}

/// The twelve octets before the BitString. Each field is cut to its width when encoded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The BIFT-id, TC, S bit and TTL.
    pub bift_id: LabelEntry,
    /// See [`MPLS_NIBBLE`].
    pub nibble: u8,
    /// Only version 0 is defined.
    pub version: u8,
    /// The length of the BitString.
    pub bsl: Bsl,
    /// Packets with equal entropy and BitString take the same path: 20 bits.
    pub entropy: u32,
    /// Two bits that forwarding leaves alone.
    pub oam: u8,
    /// Two reserved bits.
    pub reserved: u8,
    /// Six bits, unused over MPLS.
    pub dscp: u8,
    /// The type of the payload.
    pub proto: Proto,
    /// The BFR-id of the ingress.
    pub bfir_id: BfrId,
}

/// Why bytes are no BIER packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeaderError {
    /// The packet ends inside the header.
    #[error("BIER header: needs {needed} octets, but the packet ends at offset {len}")]
    Truncated {
        /// The length of the header.
        needed: usize,
        /// The length of the packet.
        len: usize,
    },
    /// The BSL field is outside 1 to 7.
    #[error("BIER header: BSL code {0} at offset 5 is not one of 1 to 7")]
    BslCode(u8),
}

/// A checked view of a BIER packet, starting at its BIFT-id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// The fixed fields.
    pub header: Header,
    /// The octets of the BitString.
    pub bits: &'a [u8],
    /// What follows it.
    pub payload: &'a [u8],
}

/// The twelve octets of a [`Header`], not taken apart: a forwarder reads few fields and changes fewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RawHeader {
    first: u32,
    rest: u64,
}

/// A field of the last eight octets: its lowest bit and its width.
type Field = (u32, u32);
const NIBBLE: Field = (60, 4);
const VERSION: Field = (56, 4);
const BSL: Field = (52, 4);
const ENTROPY: Field = (32, 20);
const OAM: Field = (30, 2);
const RESERVED: Field = (28, 2);
const DSCP: Field = (22, 6);
const PROTO: Field = (16, 6);
const BFIR_ID: Field = (0, 16);

impl RawHeader {
    /// Reads the header at the start of `bytes`; `None` if they are too few.
    #[inline]
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (first, bytes) = bytes.split_first_chunk()?;
        let (rest, bytes) = bytes.split_first_chunk()?;
        let (first, rest) = (u32::from_be_bytes(*first), u64::from_be_bytes(*rest));
        Some((Self { first, rest }, bytes))
    }

    /// Writes it as it is sent.
    #[inline]
    pub fn write(self, bytes: &mut [u8; Header::LEN]) {
        bytes[..4].copy_from_slice(&self.first.to_be_bytes());
        bytes[4..].copy_from_slice(&self.rest.to_be_bytes());
    }

    #[inline]
    fn get(self, (shift, width): Field) -> u32 {
        (self.rest >> shift & ((1 << width) - 1)) as u32
    }

    #[inline]
    fn with(mut self, (shift, width): Field, value: impl Into<u64>) -> Self {
        let mask = ((1 << width) - 1) << shift;
        self.rest = self.rest & !mask | value.into() << shift & mask;
        self
    }

    /// [`Header::bift_id`].
    #[inline]
    pub fn bift_id(self) -> LabelEntry {
        LabelEntry::from_word(self.first)
    }

    /// [`Header::nibble`].
    #[inline]
    pub fn nibble(self) -> u8 {
        self.get(NIBBLE) as u8
    }

    /// [`Header::version`].
    #[inline]
    pub fn version(self) -> u8 {
        self.get(VERSION) as u8
    }

    /// The code of [`Header::bsl`], valid or not.
    #[inline]
    pub fn bsl_code(self) -> u8 {
        self.get(BSL) as u8
    }

    /// [`Header::entropy`].
    #[inline]
    pub fn entropy(self) -> u32 {
        self.get(ENTROPY)
    }

    /// [`Header::dscp`].
    #[inline]
    pub fn dscp(self) -> u8 {
        self.get(DSCP) as u8
    }

    /// [`Header::proto`].
    #[inline]
    pub fn proto(self) -> Proto {
        Proto(self.get(PROTO) as u8)
    }

    /// [`Header::bfir_id`].
    #[inline]
    pub fn bfir_id(self) -> BfrId {
        BfrId(self.get(BFIR_ID) as u16)
    }

    /// With another BIFT-id word.
    #[inline]
    pub fn with_bift_id(self, bift_id: LabelEntry) -> Self {
        Self {
            first: bift_id.to_word(),
            ..self
        }
    }

    /// With another BIFT-id, and the same TC, S bit and TTL.
    #[inline]
    pub fn with_label(self, label: Label) -> Self {
        Self {
            first: label.0 << 12 | self.first & 0xFFF,
            ..self
        }
    }

    /// With another nibble.
    #[inline]
    pub fn with_nibble(self, nibble: u8) -> Self {
        self.with(NIBBLE, nibble)
    }

    /// With another DSCP.
    #[inline]
    pub fn with_dscp(self, dscp: u8) -> Self {
        self.with(DSCP, dscp)
    }

    /// With another ingress.
    #[inline]
    pub fn with_bfir_id(self, bfir_id: BfrId) -> Self {
        self.with(BFIR_ID, bfir_id.0)
    }

    /// With another type of payload.
    #[inline]
    pub fn with_proto(self, proto: Proto) -> Self {
        self.with(PROTO, proto.0)
    }
}

impl From<Header> for RawHeader {
    #[inline]
    fn from(header: Header) -> Self {
        let first = header.bift_id.to_word();
        Self { first, rest: 0 }
            .with(NIBBLE, header.nibble)
            .with(VERSION, header.version)
            .with(BSL, header.bsl.code())
            .with(ENTROPY, header.entropy)
            .with(OAM, header.oam)
            .with(RESERVED, header.reserved)
            .with(DSCP, header.dscp)
            .with(PROTO, header.proto.0)
            .with(BFIR_ID, header.bfir_id.0)
    }
}

impl Header {
    /// The octets before the BitString.
    pub const LEN: usize = 12;

    /// The fields as they are sent.
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        RawHeader::from(*self).write(&mut bytes);
        bytes
    }
}

impl<'a> Packet<'a> {
    /// Reads a packet, taking the BitString's length from its BSL field.
    ///
    /// A forwarder must also check that length against the one that the BIFT-id implies.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, HeaderError> {
        let truncated = |needed| HeaderError::Truncated {
            needed,
            len: bytes.len(),
        };
        let (raw, rest) = RawHeader::split(bytes).ok_or(truncated(Header::LEN))?;
        let bsl = Bsl::from_code(raw.bsl_code()).ok_or(HeaderError::BslCode(raw.bsl_code()))?;
        let (bits, payload) = rest
            .split_at_checked(bsl.octets())
            .ok_or(truncated(Header::LEN + bsl.octets()))?;
        let header = Header {
            bift_id: raw.bift_id(),
            nibble: raw.nibble(),
            version: raw.version(),
            bsl,
            entropy: raw.entropy(),
            oam: raw.get(OAM) as u8,
            reserved: raw.get(RESERVED) as u8,
            dscp: raw.get(DSCP) as u8,
            proto: raw.proto(),
            bfir_id: raw.bfir_id(),
        };
        Ok(Self {
            header,
            bits,
            payload,
        })
    }

    /// A copy of the BitString.
    pub fn bit_string(&self) -> BitString {
        BitString::from_octets(self.bits)
    }

    /// The packet as it is sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.header.to_bytes(), self.bits, self.payload].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_non_mpls_header_has_the_layout_of_rfc_8296() {
        let bytes = hex::decode("10203140001abcde9e0600078000000000000101ff").unwrap();
        let header = Header {
            bift_id: LabelEntry {
                label: Label(0x10203),
                tc: 0,
                bottom: true,
                ttl: 64,
            },
            bsl: Bsl::try_from(64).unwrap(),
            entropy: 0xABCDE,
            oam: 2,
            reserved: 1,
            dscp: 0x38,
            proto: Proto::IPV6,
            bfir_id: BfrId(7),
            ..Header::default()
        };
        let bits = BitString::with(header.bsl, [0, 8, 63]);
        let packet = Packet {
            header,
            bits: bits.octets(),
            payload: &[0xff],
        };
        assert_eq!(Packet::parse(&bytes), Ok(packet));
        assert_eq!(packet.to_bytes(), bytes);
    }

    #[test]
    fn the_bsl_code_gives_the_length() {
        for (code, octets) in (1..=7).zip([8, 16, 32, 64, 128, 256, 512]) {
            let mut bytes = vec![0; 12 + octets];
            bytes[5] = code << 4;
            assert_eq!(Packet::parse(&bytes).unwrap().bits.len(), octets);
            let short = HeaderError::Truncated {
                needed: 12 + octets,
                len: 11 + octets,
            };
            assert_eq!(Packet::parse(&bytes[..11 + octets]), Err(short));
        }
        assert_eq!(Packet::parse(&[0; 600]), Err(HeaderError::BslCode(0)));
    }
}
