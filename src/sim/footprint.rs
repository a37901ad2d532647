//! What packets ask of the routers and links that carry them.

use std::collections::BTreeSet;
use std::ops::AddAssign;

use bierguard_codecs::bier::Header;
use bierguard_codecs::mpls;
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{Adjacency, Domain};

use super::layers::find_headers;
use super::trace::PAYLOAD;
use super::{Simulation, Trace};
use crate::forward::UdpTunnel;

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
    /// The routers inside an MPLS-in-UDP tunnel that pass it on only once the IGP has converged.
    pub converging: BTreeSet<RouterIx>,
    /// The routers that must watch an egress router that is not their neighbour.
    pub watchers: BTreeSet<RouterIx>,
}

impl Footprint {
    /// Takes in one copy on a link, which ends in `payload` octets. `steered` is that link if its
    /// sender chose the copy's labels and headers, and did not just pass it along a tunnel.
    pub(crate) fn add_copy(
        &mut self,
        domain: &Domain,
        (framing, udp): (EncapsulationKind, Option<UdpTunnel>),
        wire: &[u8],
        payload: usize,
        steered: Option<Adjacency>,
    ) {
        let (octets, bare) = (wire.len() - payload, Header::LEN + domain.bsl().octets());
        let ip = udp.map_or(0, |tunnel| {
            domain.underlay().network().udp_overhead(tunnel.to)
        });
        self.header_octets = self.header_octets.max(ip + octets);
        let mut add_stack = |stack: &[u8]| {
            let above = mpls::entries(stack).position(|entry| entry.bottom);
            self.label_stack = self.label_stack.max(above.map_or(0, |above| above + 1));
        };
        if framing == EncapsulationKind::Mpls {
            add_stack(wire);
        }
        let Some(hop) = steered.filter(|_| octets > bare) else {
            return;
        };
        let reader = udp.map_or(hop.to, |tunnel| tunnel.to);
        let headers = (octets >= 2 * bare).then(|| find_headers(domain, reader, framing, wire));
        let headers = headers.flatten().unwrap_or_default();
        for outer in headers.split_last().map_or(&[][..], |(_, outer)| outer) {
            add_stack(&wire[outer.offset + bare..]);
            self.waypoints.extend(outer.waypoint);
        }
        // BIER-TE in BIER-TE has two headers, and no label between them.
        let has_labels = match headers.len() {
            0 | 1 => headers.first().is_none_or(|only| only.offset > 0),
            count => octets > count * bare,
        };
        if has_labels {
            self.imposers.insert(hop.from);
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
        self.converging.extend(other.converging);
        self.watchers.extend(other.watchers);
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

impl Simulation<'_> {
    /// What the copies of a trace need. The hops count from a TTL of 255.
    pub fn footprint(&self, trace: &Trace) -> Footprint {
        let mut footprint = Footprint::default();
        let visits = trace.hops.iter().map(|hop| (hop.adjacency.to, &hop.visit));
        let ingress = trace
            .hops
            .first()
            .map(|hop| (hop.adjacency.from, &trace.ingress));
        for (router, _) in visits
            .chain(ingress)
            .filter(|(_, visit)| !visit.substituted.is_empty())
        {
            let watches = !self.forwarder(router).watched_egresses().is_empty();
            footprint.watchers.extend(watches.then_some(router));
        }
        for hop in &trace.hops {
            let is_steered = hop.repairs.is_some()
                || !hop.is_switched && hop.labels().next().is_some()
                || (hop.parent).is_none_or(|before| hop.wire.len() > trace.hops[before].wire.len());
            let steered = is_steered.then_some(hop.adjacency);
            footprint.add_copy(
                self.domain(),
                (hop.framing, hop.udp),
                &hop.wire,
                PAYLOAD.len(),
                steered,
            );
            if hop.needs_convergence {
                footprint.converging.insert(hop.adjacency.to);
            }
            if !trace.looped {
                footprint.add_path(hops_at(top_ttl(&hop.wire)));
            }
        }
        footprint
    }
}
