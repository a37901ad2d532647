//! What packets ask of the routers and links that carry them.

use std::collections::BTreeSet;
use std::ops::AddAssign;

use bierguard_codecs::mpls;
use bierguard_spf::model::{EncapsulationKind, RouterIx};

use super::trace::PAYLOAD;
use super::{Hop, Trace};

/// The most that any of some copies needs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Footprint {
    /// The deepest label stack, the BIER label included.
    pub label_stack: usize,
    /// The most octets between the link-layer header and the payload.
    pub header_octets: usize,
    /// The most hops that one TTL has to last. A tunnel has a TTL of its own, and is one hop to the
    /// packet inside. Copies that loop are left out.
    pub hops: u32,
    /// The routers that impose tunnel labels.
    pub imposers: BTreeSet<RouterIx>,
    /// The routers that take a BIER packet out of an outer one with Proto 1.
    pub waypoints: BTreeSet<RouterIx>,
}

impl Footprint {
    /// Takes in one copy on a link, less its payload.
    pub(crate) fn add_copy(&mut self, framing: EncapsulationKind, headers: &[u8]) {
        self.header_octets = self.header_octets.max(headers.len());
        if framing == EncapsulationKind::Mpls {
            let above = mpls::entries(headers).position(|entry| entry.bottom);
            self.label_stack = self.label_stack.max(above.map_or(0, |above| above + 1));
        }
    }

    /// Takes in a traced hop.
    pub(crate) fn add_hop(&mut self, hop: &Hop) {
        self.add_copy(hop.framing, &hop.wire[..hop.wire.len() - PAYLOAD.len()]);
        if hop.labels().next().is_some() && (!hop.is_switched || hop.repairs.is_some()) {
            self.imposers.insert(hop.adjacency.from);
        }
    }

    /// Takes in a path of so many hops under one TTL.
    pub(crate) fn add_path(&mut self, hops: u32) {
        self.hops = self.hops.max(hops);
    }
}

impl AddAssign for Footprint {
    fn add_assign(&mut self, other: Self) {
        self.label_stack = self.label_stack.max(other.label_stack);
        self.header_octets = self.header_octets.max(other.header_octets);
        self.add_path(other.hops);
        self.imposers.extend(other.imposers);
        self.waypoints.extend(other.waypoints);
    }
}

/// The hops that a packet has made by the end of a link, if it started with the largest TTL.
pub(crate) fn hops_at(ttl: u8) -> u32 {
    u32::from(u8::MAX - ttl) + 1
}

/// The TTL that the next router reads first: that of the top label, or of a BIFT-id without MPLS.
pub(crate) fn top_ttl(wire: &[u8]) -> u8 {
    mpls::entries(wire).next().map_or(0, |top| top.ttl)
}

impl Trace {
    /// What its copies need. The hops count from a TTL of 255.
    pub fn footprint(&self) -> Footprint {
        let mut footprint = Footprint::default();
        for hop in &self.hops {
            footprint.add_hop(hop);
            if !self.looped {
                footprint.add_path(hops_at(top_ttl(&hop.wire)));
            }
        }
        footprint
    }
}
