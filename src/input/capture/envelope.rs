//! The addresses around a payload, which tell who sent it to whom.

use std::net::IpAddr;

use bierguard_codecs::bier::ETHERTYPE_MPLS;
use bierguard_spf::model::EncapsulationKind;

use super::link::{Layer, MAX_LAYERS, MPLS_UPSTREAM};
use super::writer::PEER;
use super::{Addresses, Frame, LinkType, Payload};

pub(crate) type Mac = [u8; 6];

/// A payload with the innermost link-layer and IP addresses around it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Envelope<'a> {
    pub payload: Payload<'a>,
    pub source: Option<Mac>,
    /// `None` also for a group address.
    pub destination: Option<Mac>,
    /// Set if the payload travels in IP.
    pub ip: Option<Addresses>,
    /// A cooked capture says that the capturing host sent it.
    pub is_outgoing: bool,
    /// Its Ethertype announces upstream-assigned labels.
    pub is_upstream_assigned: bool,
}

impl<'a> Envelope<'a> {
    /// The bytes that may be a BIER packet, perhaps under tunnel labels.
    pub fn labelled(&self) -> Option<(EncapsulationKind, &'a [u8])> {
        match self.payload {
            Payload::Mpls(bytes) => Some((EncapsulationKind::Mpls, bytes)),
            Payload::Bier(bytes) => Some((EncapsulationKind::NonMpls, bytes)),
            _ => None,
        }
    }

    fn read_link(&mut self, link_type: LinkType, bytes: &[u8]) {
        const OUTGOING: u8 = 4;
        let unicast = |at: usize| {
            let mac: Mac = *bytes.get(at..)?.first_chunk()?;
            (mac != [0; 6] && mac[0] & 1 == 0).then_some(mac)
        };
        let cooked = |direction: usize, source| {
            let is_outgoing = bytes.get(direction) == Some(&OUTGOING);
            (unicast(source), None, is_outgoing)
        };
        (self.source, self.destination, self.is_outgoing) = match link_type {
            // A frame that was built from a PDU has made-up addresses.
            LinkType::ETHERNET if unicast(0) == Some(PEER) => (None, None, false),
            LinkType::ETHERNET => (unicast(6), unicast(0), false),
            LinkType::SLL => cooked(1, 6),
            LinkType::SLL2 => cooked(10, 12),
            _ => (None, None, false),
        };
        self.ip = None;
    }
}

impl Frame {
    /// Like [`payload`](Self::payload), but a label stack stays one unless it carries a control
    /// protocol or another stack. What looks like IP under a label may be a faulty BIER header.
    pub(crate) fn envelope(&self) -> Envelope<'_> {
        let mut envelope = Envelope {
            payload: Payload::UnknownLink,
            source: None,
            destination: None,
            ip: None,
            is_outgoing: false,
            is_upstream_assigned: false,
        };
        let mut labelled = None;
        let mut layer = Layer::Link(self.link_type, &self.data);
        for _ in 0..MAX_LAYERS {
            match layer {
                Layer::Link(link_type, bytes) => envelope.read_link(link_type, bytes),
                Layer::Ip(bytes) => envelope.ip = ip_addresses(bytes),
                Layer::Typed(protocol @ (ETHERTYPE_MPLS | MPLS_UPSTREAM), bytes) => {
                    labelled = Some(Envelope {
                        payload: Payload::Mpls(bytes),
                        is_upstream_assigned: protocol == MPLS_UPSTREAM,
                        ..envelope
                    });
                }
                Layer::Typed(..) => {}
                Layer::Done(payload) => {
                    envelope.payload = payload;
                    break;
                }
            }
            layer = layer.open();
        }
        match envelope.payload {
            Payload::Isis(_) | Payload::Ospf(..) | Payload::Bfd(..) | Payload::Bier(_) => envelope,
            _ => labelled.unwrap_or(envelope),
        }
    }
}

fn ip_addresses(packet: &[u8]) -> Option<Addresses> {
    let v4 = |at: usize| Some(IpAddr::from(*packet.get(at..)?.first_chunk::<4>()?));
    let v6 = |at: usize| Some(IpAddr::from(*packet.get(at..)?.first_chunk::<16>()?));
    let (source, destination) = match packet.first()? >> 4 {
        4 => (v4(12)?, v4(16)?),
        _ => (v6(8)?, v6(24)?),
    };
    Some(Addresses {
        source,
        destination,
    })
}
