//! MPLS-in-UDP (RFC 7510) to another router's BFR-prefix, across routers that only route IP.
//!
//! The forwarder chooses the first hop, and so repairs it. It writes no IP header: that is left to
//! the [`Output`], like the link-layer header.

use bierguard_spf::Adjacency;
use bierguard_spf::model::{EncapsulationKind, RouterIx};

use super::emit::{Emitter, NextHop};
use super::mpls::Steering;
use super::{Discard, Forwarder, Neighbor, NeighborIx, NeighborState, Outgoing, Output};

/// What the IP and UDP headers of a tunnelled copy say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct UdpTunnel {
    /// The router whose prefix is the source address.
    pub from: RouterIx,
    /// The router whose prefix is the destination address.
    pub to: RouterIx,
    /// The BIER packet's entropy, as a dynamic port (RFC 7510 section 3).
    pub source_port: u16,
    /// The Traffic Class of its labels.
    pub tc: u8,
}

/// The first hops of the tunnel to one router.
#[derive(Debug)]
pub(super) struct UdpRoute {
    /// Those of the shortest paths.
    pub primaries: Box<[NeighborIx]>,
    /// For when all of those are down, best first.
    pub alternates: Box<[NeighborIx]>,
}

impl UdpRoute {
    fn in_order(&self) -> impl Iterator<Item = NeighborIx> {
        self.primaries.iter().chain(&self.alternates).copied()
    }
}

impl Forwarder {
    /// The first hops of its MPLS-in-UDP tunnel to a router, best first. There are none if its
    /// tables have no such tunnel.
    pub fn udp_first_hops(&self, to: RouterIx) -> impl Iterator<Item = NeighborIx> {
        self.udp_routes
            .get(&to)
            .into_iter()
            .flat_map(UdpRoute::in_order)
    }

    /// Passes on another router's tunnel packet over one of `next_hops`, as IP routing does. Only a
    /// simulation needs this.
    #[doc(hidden)]
    pub fn route_ip(
        &self,
        tunnel: UdpTunnel,
        next_hops: &[Adjacency],
        packet: &[u8],
        out: &mut impl Output,
    ) {
        let hop = self.pick(next_hops.iter(), tunnel.source_port.into(), out);
        let is_hop = |&ix: &_| hop.is_some_and(|&hop| self.neighbor(ix) == Neighbor::Direct(hop));
        let Some(port) = self.neighbor_ixs().find(is_hop) else {
            return out.discard(Discard::NeighborDown);
        };
        let copy = Outgoing {
            port,
            framing: EncapsulationKind::Mpls,
            tunnel_labels: None,
            repairs: None,
            udp: Some(tunnel),
        };
        out.send(copy, 0, packet);
    }

    /// The first hop to use, and the neighbour that it stands in for.
    fn udp_first_hop(
        &self,
        to: RouterIx,
        entropy: u32,
        state: &NeighborState,
        out: &mut impl Output,
    ) -> Result<(NeighborIx, Option<RouterIx>), Discard> {
        let route = self.udp_routes.get(&to).ok_or(Discard::NoRoute)?;
        let is_up = |port: &&NeighborIx| !state.is_down(**port);
        if let Some(&port) = self.pick(route.primaries.iter().filter(is_up), entropy, out) {
            return Ok((port, None));
        }
        let down = route.primaries.first().ok_or(Discard::NoRoute)?;
        let alternate = route.alternates.iter().find(is_up);
        let alternate = *alternate.ok_or(Discard::NeighborDown)?;
        Ok((alternate, Some(self.neighbor(*down).router())))
    }
}

impl<O: Output> Emitter<'_, O> {
    /// Starts a copy in the tunnel to `to`, and returns the `len` octets after its labels.
    #[inline(never)]
    pub fn open_udp(
        &mut self,
        to: RouterIx,
        next_hop: &NextHop,
        repairs: Option<RouterIx>,
        len: usize,
    ) -> Option<&mut [u8]> {
        let first = (self.forwarder).udp_first_hop(to, self.header.entropy(), self.state, self.out);
        let (port, down) = first.inspect_err(|&reason| self.out.discard(reason)).ok()?;
        let steering = Steering::direct(port);
        self.open_labelled(steering, Some(to), next_hop, repairs.or(down), len)
    }

    pub fn udp_tunnel(&self, to: RouterIx) -> UdpTunnel {
        const DYNAMIC_PORTS: u16 = 0xC000;
        let entropy = self.header.entropy();
        UdpTunnel {
            from: self.forwarder.router,
            to,
            source_port: DYNAMIC_PORTS | (entropy ^ entropy >> 14) as u16,
            tc: self.traffic_class(),
        }
    }
}
