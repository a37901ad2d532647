//! The BIER headers of a packet, found without the routers' tables.

use bierguard_codecs::bier::{MPLS_NIBBLE, Packet, Proto};
use bierguard_codecs::mpls;
use bierguard_spf::model::EncapsulationKind;

use super::capture::split_non_mpls_bier;

/// One BIER header, with the tunnel labels above it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Labelled<'a> {
    pub encapsulation: EncapsulationKind,
    pub labels: &'a [u8],
    pub packet: Packet<'a>,
}

impl<'a> Labelled<'a> {
    /// The outermost header of what follows a link-layer header that announced `framing`.
    pub fn parse(framing: EncapsulationKind, bytes: &'a [u8]) -> Option<Self> {
        let (encapsulation, (labels, rest)) = match framing {
            EncapsulationKind::NonMpls => (framing, (&[][..], bytes)),
            EncapsulationKind::Mpls => match split_non_mpls_bier(bytes) {
                Some(parts) => (EncapsulationKind::NonMpls, parts),
                None => (framing, mpls::split_at_bottom(bytes)?),
            },
        };
        let packet = Packet::parse(rest).ok()?;
        let is_bier =
            encapsulation == EncapsulationKind::NonMpls || packet.header.nibble == MPLS_NIBBLE;
        is_bier.then_some(Self {
            encapsulation,
            labels,
            packet,
        })
    }

    /// The BIER packet that this one carries.
    pub fn inner(&self) -> Option<Self> {
        let Packet {
            header, payload, ..
        } = self.packet;
        let inner = Self::parse(inner_framing(header.proto, payload)?, payload);
        inner.filter(|inner| inner.packet.header.version == 0)
    }

    /// The last of the packets that are inside each other.
    pub fn innermost(self) -> Self {
        std::iter::successors(Some(self), Self::inner)
            .last()
            .unwrap_or(self)
    }
}

/// How a payload is framed, if its Proto lets it be another BIER packet.
pub(crate) fn inner_framing(proto: Proto, payload: &[u8]) -> Option<EncapsulationKind> {
    match proto {
        Proto::MPLS => Some(EncapsulationKind::Mpls),
        Proto::NESTED_BIER if payload.get(4)? >> 4 == MPLS_NIBBLE => Some(EncapsulationKind::Mpls),
        Proto::NESTED_BIER => Some(EncapsulationKind::NonMpls),
        _ => None,
    }
}

/// The length that an IP packet gives itself, if a payload starts like the one that its Proto announces.
pub(crate) fn ip_length(proto: Proto, payload: &[u8]) -> Option<usize> {
    let length = match (proto, payload) {
        (Proto::IPV4, &[0x45..=0x4F, _, high, low, ..]) => u16::from_be_bytes([high, low]).into(),
        (Proto::IPV6, &[0x60..=0x6F, _, _, _, high, low, ..]) => {
            40 + usize::from(u16::from_be_bytes([high, low]))
        }
        _ => return None,
    };
    Some(length).filter(|&length| length >= 20)
}
