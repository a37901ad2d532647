//! The BIER headers of a packet that has several, found by reading its labels as the routers will.

use bierguard_codecs::bier::{Header, Packet, Proto};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Bit, Label, Si};
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{Domain, Segment};

/// One BIER header of a packet, with the labels above it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layer {
    /// Top first, without the header's own BIER label.
    pub labels: Vec<Label>,
    /// The bits of the header.
    pub bits: Vec<Bit>,
    /// The TTL of the header.
    pub ttl: u8,
    /// For an outer header of BIER in BIER, the router that takes it off.
    pub waypoint: Option<RouterIx>,
}

/// Where a BIER header starts in a packet, and the set that its BIFT-id stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct HeaderAt {
    pub offset: usize,
    pub si: Si,
    pub waypoint: Option<RouterIx>,
}

/// The headers of a packet that is sent to `reader`, outermost first. Every Proto 1 payload is taken
/// to be BIER in BIER, as it is in a trace.
pub(super) fn find_headers(
    domain: &Domain,
    mut reader: RouterIx,
    mut framing: EncapsulationKind,
    wire: &[u8],
) -> Option<Vec<HeaderAt>> {
    let (mut headers, mut offset) = (Vec::new(), 0);
    loop {
        let label = LabelEntry::split(wire.get(offset..)?)?.0.label;
        let mut offered = domain.encapsulations(reader);
        let si = offered.find_map(|offered| {
            let si = Si(label.0.checked_sub(offered.first.0)?.try_into().ok()?);
            (offered.kind == framing && si <= offered.max_si).then_some(si)
        });
        if let Some(si) = si {
            let mut header = HeaderAt {
                offset,
                si,
                waypoint: None,
            };
            let packet = Packet::parse(&wire[offset..]).ok()?;
            if packet.header.proto != Proto::MPLS {
                headers.push(header);
                return Some(headers);
            }
            reader = packet
                .bit_string()
                .bits(si)
                .find_map(|bit| owner(domain, si, bit))?;
            header.waypoint = Some(reader);
            headers.push(header);
            framing = EncapsulationKind::Mpls;
            offset += Header::LEN + packet.bits.len();
            continue;
        }
        match domain.labels().segment(reader, label)? {
            Segment::Node(to) => reader = to,
            Segment::Adjacency(nth) => reader = domain.underlay().adjacencies(reader).nth(nth)?.to,
            Segment::NonMplsBier => framing = EncapsulationKind::NonMpls,
            Segment::Subset(_) | Segment::Context(_) => return None,
        }
        offset += LabelEntry::LEN;
    }
}

/// The router that delivers on a bit.
fn owner(domain: &Domain, si: Si, bit: Bit) -> Option<RouterIx> {
    match domain.te_set(si) {
        Some(set) => (set.routers().iter().copied()).find(|&router| set.decap(router) == Some(bit)),
        None => domain.bfer(bit),
    }
}
