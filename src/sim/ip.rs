//! MPLS-in-UDP on its way across the routers between its ends.
//!
//! Those only route IP, and repair nothing. They are taken to have converged after the failure,
//! which the verdict then lists as an assumption.

use bierguard_spf::model::{EncapsulationKind, Network, RouterIx};

use super::{Hop, Scenario, Simulation};
use crate::forward::{NeighborState, Output, UdpTunnel};
use crate::udp::Headers;

/// A packet as it comes off a link.
#[derive(Clone, Copy)]
pub(crate) struct Incoming<'p> {
    pub at: RouterIx,
    pub framing: EncapsulationKind,
    pub udp: Option<UdpTunnel>,
    pub wire: &'p [u8],
}

impl Simulation<'_> {
    /// Lets a router handle a packet. Returns whether it needed the IGP to have converged for that.
    pub(crate) fn receive(
        &self,
        packet: Incoming,
        (scenario, state): (&Scenario, &NeighborState),
        out: &mut impl Output,
    ) -> bool {
        let (at, underlay) = (packet.at, self.domain().underlay());
        let forwarder = self.forwarder(at);
        let Some(tunnel) = packet.udp.filter(|tunnel| tunnel.to != at) else {
            forwarder.receive(packet.framing, packet.wire, state, out);
            return false;
        };
        let converged = match scenario.failures[..] {
            [] => None,
            _ => underlay.converged_next_hop(at, tunnel.to, |hop| !scenario.breaks(hop)),
        };
        let mut next_hops = Vec::from_iter(converged.flatten());
        if converged.is_none() {
            underlay.for_each_next_hop(at, tunnel.to, |hop| next_hops.push(hop));
        }
        forwarder.route_ip(tunnel, &next_hops, packet.wire, out);
        converged.flatten().is_some()
    }
}

impl Hop {
    /// The router that reads the first label or BIER header.
    pub fn reader(&self) -> RouterIx {
        self.udp.map_or(self.adjacency.to, |tunnel| tunnel.to)
    }

    /// In an MPLS-in-UDP tunnel, the whole IP packet, with the TTL that it started with.
    pub fn ip_packet(&self, network: &Network) -> Option<Vec<u8>> {
        Headers::of_tunnel(network, self.udp?)?.packet(&self.wire)
    }
}
