//! What a frame carries, decoded.

use std::net::IpAddr;

use bierguard_codecs::bier::{self, MPLS_NIBBLE};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{
    BitString, Checksum, CodePoints, DecodeError, EncodeError, Octets, bfd, isis, ospf, ospfv2,
    ospfv3,
};
use bierguard_spf::model::EncapsulationKind;
use serde::{Deserialize, Serialize};

use super::capture::{Addresses, Frame, Payload, UdpEnds, split_non_mpls_bier};

/// The sender of frames that are built from PDUs, which keep no link-layer address.
const SENDER: [u8; 6] = [0x02, 0, 0, 0, 0, 1];

/// A PDU of any protocol that is decoded. Encoding it gives the bytes that it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pdu {
    /// An IS-IS PDU.
    Isis(isis::Pdu),
    /// An OSPFv2 packet.
    Ospfv2(Addresses, ospfv2::Packet),
    /// An OSPFv3 packet, whose checksum covers the addresses.
    Ospfv3(Addresses, ospfv3::Packet),
    /// A BIER data packet.
    Bier(BierPacket),
    /// A BFD Control packet.
    Bfd(UdpEnds, bfd::Packet),
    /// A PDU whose header does not decode.
    Malformed(Malformed),
}

/// A BIER data packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BierPacket {
    /// Whether the BIFT-id is a label.
    pub encapsulation: EncapsulationKind,
    /// The labels of the tunnel that it is in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<LabelEntry>,
    /// The fixed part of the header.
    pub header: bier::Header,
    /// The BPs that are set. Only the receiver knows which SI the BIFT-id stands for.
    pub bit_positions: Vec<u16>,
    /// What follows the BitString.
    pub payload: Octets,
}

/// Bytes that do not decode, and what they came as.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Malformed {
    /// What the layer below said that they are.
    pub protocol: Protocol,
    /// The bytes.
    pub bytes: Octets,
    /// What is wrong with them.
    #[serde(default, skip_serializing)]
    pub error: String,
}

/// What the layer below says that it carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Protocol {
    /// IS-IS.
    Isis,
    /// OSPF, between these addresses.
    Ospf(Addresses),
    /// A label stack.
    Mpls,
    /// BIER without MPLS.
    Bier,
    /// BFD, between these ports.
    Bfd(UdpEnds),
}

impl Protocol {
    fn payload(self, bytes: &[u8]) -> Payload<'_> {
        match self {
            Self::Isis => Payload::Isis(bytes),
            Self::Ospf(addresses) => Payload::Ospf(addresses, bytes),
            Self::Mpls => Payload::Mpls(bytes),
            Self::Bier => Payload::Bier(bytes),
            Self::Bfd(ends) => Payload::Bfd(ends, bytes),
        }
    }
}

impl Pdu {
    /// Decodes a payload; `None` if it is of no protocol that is decoded.
    pub fn decode(payload: Payload<'_>, points: &CodePoints) -> Option<Self> {
        let (protocol, bytes, decoded) = match payload {
            Payload::Isis(bytes) => {
                let pdu = isis::Pdu::decode(bytes, points).map(Self::Isis);
                (Protocol::Isis, bytes, pdu.map_err(|e| e.to_string()))
            }
            Payload::Ospf(ip, bytes) => {
                let pdu = match bytes.first() {
                    Some(3) => ospfv3::Packet::decode(bytes, ip.endpoints(), points)
                        .map(|packet| Self::Ospfv3(ip, packet)),
                    _ => {
                        ospfv2::Packet::decode(bytes, points).map(|packet| Self::Ospfv2(ip, packet))
                    }
                };
                (Protocol::Ospf(ip), bytes, pdu.map_err(|e| e.to_string()))
            }
            Payload::Mpls(bytes) if let Some((labels, packet)) = split_non_mpls_bier(bytes) => {
                let pdu = Self::bier(EncapsulationKind::NonMpls, labels, packet);
                (Protocol::Mpls, bytes, pdu)
            }
            Payload::Mpls(bytes) => {
                let (labels, packet) = mpls::split_at_bottom(bytes)?;
                // All that tells BIER from other payloads without the label (RFC 8296 section 2.1.2).
                if packet.get(LabelEntry::LEN)? >> 4 != MPLS_NIBBLE {
                    return None;
                }
                let pdu = Self::bier(EncapsulationKind::Mpls, labels, packet);
                (Protocol::Mpls, bytes, pdu)
            }
            Payload::Bier(bytes) => {
                let pdu = Self::bier(EncapsulationKind::NonMpls, &[], bytes);
                (Protocol::Bier, bytes, pdu)
            }
            Payload::Bfd(ends, bytes) => {
                let pdu = bfd::Packet::decode(bytes).map(|packet| Self::Bfd(ends, packet));
                (Protocol::Bfd(ends), bytes, pdu.map_err(|e| e.to_string()))
            }
            _ => return None,
        };
        Some(decoded.unwrap_or_else(|error| {
            Self::Malformed(Malformed {
                protocol,
                bytes: bytes.into(),
                error,
            })
        }))
    }

    fn bier(encapsulation: EncapsulationKind, labels: &[u8], bytes: &[u8]) -> Result<Self, String> {
        let packet = bier::Packet::parse(bytes).map_err(|error| error.to_string())?;
        let bits = packet.bit_string();
        Ok(Self::Bier(BierPacket {
            encapsulation,
            labels: mpls::entries(labels).collect(),
            header: packet.header,
            bit_positions: bits.offsets().map(|offset| offset as u16 + 1).collect(),
            payload: packet.payload.into(),
        }))
    }

    /// Everything that is wrong with it, each with its path of TLVs and its offset in the PDU.
    pub fn errors(&self) -> Vec<String> {
        match self {
            Self::Isis(pdu) => {
                let mut errors = Vec::from_iter(pdu.malformed().iter().map(ToString::to_string));
                if let isis::Pdu::Lsp(lsp) = pdu
                    && lsp.checksum.is_bad()
                {
                    errors.push(format!("LSP {}, offset 24: wrong checksum", lsp.id));
                }
                errors
            }
            Self::Ospfv2(_, p) => ospf_errors(p.checksum, p.lsas(), &p.malformed()),
            Self::Ospfv3(_, p) => ospf_errors(p.checksum, p.lsas(), &p.malformed()),
            Self::Bier(_) | Self::Bfd(..) => Vec::new(),
            Self::Malformed(malformed) => vec![malformed.error.clone()],
        }
    }

    /// The PDU in an Ethernet frame, or why it has no encoding.
    pub(super) fn to_frame(&self, points: &CodePoints) -> Result<Frame, String> {
        let text = |error: EncodeError| error.to_string();
        let (protocol, bytes) = match self {
            Self::Isis(pdu) => (Protocol::Isis, pdu.encode(points).map_err(text)?),
            Self::Ospfv2(ip, packet) => (Protocol::Ospf(*ip), packet.encode(points).map_err(text)?),
            Self::Ospfv3(ip, packet) => {
                let bytes = packet.encode(ip.endpoints(), points).map_err(text)?;
                (Protocol::Ospf(*ip), bytes)
            }
            Self::Bier(packet) => packet.encode()?,
            Self::Bfd(ends, packet) => (Protocol::Bfd(*ends), packet.encode().map_err(text)?),
            Self::Malformed(malformed) => (malformed.protocol, malformed.bytes.to_vec()),
        };
        Frame::ethernet(SENDER, protocol.payload(&bytes)).map_err(|error| error.to_string())
    }
}

fn ospf_errors<B>(
    checksum: Checksum,
    lsas: &[ospf::Lsa<B>],
    faults: &[&DecodeError],
) -> Vec<String> {
    let mut errors = Vec::from_iter(faults.iter().map(ToString::to_string));
    if checksum.is_bad() {
        errors.push("offset 12: wrong packet checksum".to_owned());
    }
    for lsa in lsas.iter().filter(|lsa| lsa.checksum.is_bad()) {
        errors.push(format!(
            "LSA of type {}, ID {}, from {}: wrong checksum",
            lsa.ls_type, lsa.id, lsa.advertising_router
        ));
    }
    errors
}

impl Addresses {
    /// What an OSPFv3 checksum covers; `None` over IPv4.
    pub fn endpoints(self) -> Option<ospfv3::Endpoints> {
        let (IpAddr::V6(source), IpAddr::V6(destination)) = (self.source, self.destination) else {
            return None;
        };
        Some(ospfv3::Endpoints {
            source,
            destination,
        })
    }
}

impl BierPacket {
    fn encode(&self) -> Result<(Protocol, Vec<u8>), String> {
        let bsl = self.header.bsl;
        let offsets = self.bit_positions.iter().map(|&bp| match usize::from(bp) {
            bp @ 1.. if bp <= bsl.bits() => Ok(bp - 1),
            _ => Err(format!("BP {bp} is not one of 1 to {bsl}")),
        });
        let bits = BitString::with(bsl, offsets.collect::<Result<Vec<_>, _>>()?);
        let packet = bier::Packet {
            header: self.header,
            bits: bits.octets(),
            payload: &self.payload,
        };
        let labels: Vec<_> = self.labels.iter().flat_map(|l| l.to_bytes()).collect();
        let bytes = packet.to_bytes();
        // The codec masks each field to its width, for the forwarder's sake.
        if bier::Packet::parse(&bytes) != Ok(packet)
            || !mpls::entries(&labels).eq(self.labels.iter().copied())
        {
            return Err("a field of the BIER header or of a label is too large".to_owned());
        }
        match self.encapsulation {
            EncapsulationKind::Mpls => Ok((Protocol::Mpls, [labels, bytes].concat())),
            EncapsulationKind::NonMpls if labels.is_empty() => Ok((Protocol::Bier, bytes)),
            EncapsulationKind::NonMpls => {
                let bottom = self.labels.iter().position(|entry| entry.bottom);
                if bottom != Some(self.labels.len() - 1) {
                    return Err(
                        "above a non-MPLS packet, the last label alone is the bottom".into(),
                    );
                }
                Ok((Protocol::Mpls, [labels, bytes].concat()))
            }
        }
    }
}
