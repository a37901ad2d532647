//! The way of a BFD session's packets: over one link, by the kernel's routes, or through a tunnel's
//! first hops.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use socket2::{SockAddr, SockRef};

use crate::daemon::config::{Bfd, PortKind};
use crate::daemon::data_plane::DataPlane;
use crate::daemon::igp::HostInterface;
use crate::daemon::liveness::Silence;
use crate::forward::{NeighborIx, NeighborState};
use crate::udp::Headers;

/// Network control.
const CLASS: u8 = 6;

pub enum Route {
    /// RFC 5881: a packet that arrives with a TTL below 255 is refused.
    OneHop,
    /// RFC 5883, by the kernel's routes.
    Routed,
    /// RFC 5883, by the first hops of the MPLS-in-UDP tunnel, so that both are repaired alike.
    Tunnel(Arc<NeighborState>, Vec<FirstHop>),
}

pub struct FirstHop {
    ix: NeighborIx,
    silence: Silence,
    fd: Arc<OwnedFd>,
    to: SockAddr,
}

impl Route {
    /// Of the session of the neighbour at this position.
    pub fn of(data_plane: &DataPlane, at: usize, bfd: &Bfd) -> Self {
        let config = data_plane.config();
        let is_multihop = match config.port_of(&config.neighbors[at]) {
            None => return Self::through_tunnel(data_plane, at, bfd).unwrap_or(Self::Routed),
            Some(port) => bfd.multihop.unwrap_or_else(|| {
                matches!(port.kind, PortKind::Udp { .. }) && is_off_link(bfd.peer.ip())
            }),
        };
        if is_multihop {
            Self::Routed
        } else {
            Self::OneHop
        }
    }

    fn through_tunnel(data_plane: &DataPlane, at: usize, bfd: &Bfd) -> Option<Self> {
        let tables = &data_plane.tables;
        let far = tables.forwarder.neighbor(tables.bindings[at]?.ix).router();
        let far_prefix = tables.network().routers[far.index()].prefix?;
        let first_hop = |ix| {
            let mut bindings = tables.bindings.iter();
            let peer = &data_plane.peers[bindings.position(|b| b.is_some_and(|b| b.ix == ix))?];
            let ip = peer.ip.as_ref()?;
            Some(FirstHop {
                ix,
                silence: peer.silence.clone(),
                fd: Arc::clone(&ip.fd),
                to: ip.to.clone(),
            })
        };
        let hops = Vec::from_iter(tables.forwarder.udp_first_hops(far).filter_map(first_hop));
        let is_tunnel_s =
            (tables.tunnel_address()?, far_prefix.addr()) == (bfd.local.ip(), bfd.peer.ip());
        (is_tunnel_s && !hops.is_empty()).then(|| Self::Tunnel(Arc::clone(&tables.state), hops))
    }
}

/// Sends a datagram to the first of `hops` that is up. One that cannot be sent is lost.
pub fn send(
    state: &NeighborState,
    hops: &[FirstHop],
    ends: (SocketAddr, SocketAddr),
    payload: &[u8],
) {
    let headers = Headers {
        source: ends.0,
        destination: ends.1,
        class: CLASS,
    };
    let hop = hops.iter().find(|hop| !state.is_down(hop.ix));
    if let Some((hop, packet)) = hop
        .filter(|hop| !hop.silence.is_on())
        .zip(headers.packet(payload))
    {
        let _ = SockRef::from(&*hop.fd).send_to(&packet, &hop.to);
    }
}

/// Whether an address is in no subnet of this host, so that a router must lie between.
fn is_off_link(address: IpAddr) -> bool {
    HostInterface::all().is_ok_and(|all| {
        let mut subnets = all.iter().flat_map(|interface| &interface.addresses);
        !subnets.any(|subnet| subnet.contains(&address))
    })
}
