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
use crate::{BfrId, BitString, Bsl};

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
    /// An IPv4 packet.
    pub const IPV4: Self = Self(4);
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

impl Header {
    /// The octets before the BitString.
    pub const LEN: usize = 12;

    /// The fields as they are sent.
    #[inline]
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        let second = u32::from(self.nibble) << 28
            | u32::from(self.version & 15) << 24
            | u32::from(self.bsl.code()) << 20
            | self.entropy & 0xF_FFFF;
        let third = u32::from(self.oam) << 30
            | u32::from(self.reserved & 3) << 28
            | u32::from(self.dscp & 63) << 22
            | u32::from(self.proto.0 & 63) << 16
            | u32::from(self.bfir_id.0);
        let mut bytes = [0; Self::LEN];
        bytes[..4].copy_from_slice(&self.bift_id.to_bytes());
        bytes[4..8].copy_from_slice(&second.to_be_bytes());
        bytes[8..].copy_from_slice(&third.to_be_bytes());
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
        let (bift_id, rest) = LabelEntry::split(bytes).ok_or(truncated(Header::LEN))?;
        let (words, rest) = rest.split_first_chunk().ok_or(truncated(Header::LEN))?;
        let words = u64::from_be_bytes(*words);
        let field = |shift: u32, width: u32| (words >> shift & ((1 << width) - 1)) as u32;
        let code = field(52, 4) as u8;
        let bsl = Bsl::from_code(code).ok_or(HeaderError::BslCode(code))?;
        let (bits, payload) = rest
            .split_at_checked(bsl.octets())
            .ok_or(truncated(Header::LEN + bsl.octets()))?;
        let header = Header {
            bift_id,
            nibble: field(60, 4) as u8,
            version: field(56, 4) as u8,
            bsl,
            entropy: field(32, 20),
            oam: field(30, 2) as u8,
            reserved: field(28, 2) as u8,
            dscp: field(22, 6) as u8,
            proto: Proto(field(16, 6) as u8),
            bfir_id: BfrId(words as u16),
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
    use crate::Label;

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
