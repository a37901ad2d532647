//! Payloads that enter the domain here: from UDP, the TUN device or a LAN.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use bierguard_codecs::bier::Proto;
use bierguard_codecs::{BfrId, SubDomainId, membership};
use bierguard_spf::model::TeAdjacency;

use super::Outbound;
use super::ip::{self, Groups};
use super::listeners::{Listeners, Outlet};
use super::output::SocketOutput;
use crate::daemon::config::Target;
use crate::daemon::counters::{Counters, DropReason};
use crate::daemon::data_plane::DataPlane;
use crate::daemon::edge::Lan;
use crate::daemon::overlay::Punt;
use crate::daemon::sys::{Arrival, Origin};
use crate::daemon::tables::Flow;
use crate::forward::{Discard, Ingress, NeighborState};

pub struct Imposer<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    sending: Groups,
    /// By configured group: the entropy of all its packets, if its flows cannot each have their own.
    entropies: Vec<Option<u32>>,
    own_address: Option<IpAddr>,
}

/// What an ingress chooses of a BIER header, besides its bits.
struct Marking {
    proto: Proto,
    entropy: u32,
    ttl: u8,
    dscp: u8,
    tc: u8,
    bfir_id: Option<BfrId>,
}

impl<'a> Imposer<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters) -> Self {
        let tables = &data_plane.tables;
        let network = &tables.lowered.networks[0];
        // Where the entropy picks the next router, a BIER-TE tree holds for only one entropy.
        let forks = |adjacency: &TeAdjacency| {
            let members = adjacency.action.forwards();
            (members.windows(2)).any(|two| two[0].neighbor() != two[1].neighbor())
        };
        let forking = network.sub_domains.iter();
        let forking = forking.filter(|sub_domain| sub_domain.adjacencies.iter().any(forks));
        let forking: BTreeSet<SubDomainId> = forking.map(|sub_domain| sub_domain.id).collect();
        let groups = tables.config.groups.iter().zip(&tables.flows);
        let entropies = groups.map(|(group, flow)| {
            let is_bound = flow.iter().any(|flow| forking.contains(&flow.sub_domain))
                && !matches!(group.target, Some(Target::Bits(_)));
            (group.has_own_entropy || is_bound).then_some(group.entropy)
        });
        let router = &network.routers[tables.forwarder.router().index()];
        Self {
            data_plane,
            counters,
            sending: Groups::sending(&tables.config),
            entropies: entropies.collect(),
            own_address: router.prefix.map(|prefix| prefix.addr()),
        }
    }

    /// A datagram that arrived at the `listen` of the group at position `at`.
    pub fn take_datagram(
        &self,
        (at, arrival): (usize, &Arrival),
        datagram: &[u8],
        room: &mut [u8],
        output: &mut SocketOutput,
    ) {
        let Origin::Ip(address, port) = arrival.origin else {
            return;
        };
        let group = &self.data_plane.config().groups[at];
        let to = SocketAddr::new(group.address.addr(), group.udp_port);
        match ip::wrap(datagram, (address, port).into(), self.own_address, to, room) {
            Some(packet) => {
                ip::set_dscp(packet, arrival.tos >> 2);
                self.originate(at, to.ip(), packet, None, output);
            }
            None => self.counters.oversized(datagram.len(), None),
        }
    }

    pub fn take_from_tun(&self, packet: &[u8], output: &mut SocketOutput) {
        if membership::find(packet).is_some() {
            return output.punt(Punt::Membership(Outlet::Tun, packet.to_vec()));
        }
        let Some(group) = ip::group_of(packet) else {
            return;
        };
        match self.sending.find(group) {
            Some(at) => self.originate(at, group, packet, Some(Outlet::Tun), output),
            None => self.counters.count_drop(DropReason::NoGroup, 1),
        }
    }

    /// A LAN has much multicast of its own, so what no group sends is not counted as dropped.
    pub fn take_from_lan(
        &self,
        lan: &Lan,
        frame: &[u8],
        room: &mut [u8],
        output: &mut SocketOutput,
    ) {
        let outlet = Outlet::Lan(lan.index);
        if membership::find(frame).is_some() {
            return output.punt(Punt::Membership(outlet, frame.to_vec()));
        }
        let listeners = output.listeners();
        let group = ip::group_of(frame).filter(|&group| listeners.forwards_for(outlet, group));
        let Some((group, at)) = group.and_then(|group| Some((group, self.sending.find(group)?)))
        else {
            return;
        };
        // What another router has put on the LAN must not go round again.
        if !ip::source_of(frame).is_some_and(|source| lan.has_source(source)) {
            return self.counters.count_drop(DropReason::OffLink, 1);
        }
        match ip::route(frame, room) {
            Ok(packet) => self.originate(at, group, packet, Some(outlet), output),
            Err(reason) => self.counters.count_discard(reason),
        }
    }

    fn originate(
        &self,
        at: usize,
        address: IpAddr,
        payload: &[u8],
        from: Option<Outlet>,
        output: &mut SocketOutput,
    ) {
        let tables = &*self.data_plane.tables;
        let (group, counters) = (&tables.config.groups[at], &self.data_plane.edge.groups[at]);
        output.begin_own_packet(false);
        let flows = match &tables.flows[at] {
            Some(_) if matches!(group.target, Some(Target::Joined)) => {
                let listeners: &Listeners = output.listeners();
                let (Some(entry), Some(source)) =
                    (listeners.group(address), ip::source_of(payload))
                else {
                    return counters.unwanted.add(1);
                };
                let is_local = output.switch_locally(entry, (address, source), payload, from);
                let flows = entry.flows(source);
                if flows.is_empty() {
                    return counters.unwanted.add((!is_local).into());
                }
                entry.counters.sent.add(1, payload.len());
                flows
            }
            Some(flow) if !flow.branches.is_empty() => std::slice::from_ref(flow),
            _ => return self.counters.count_discard(Discard::NoRoute),
        };
        self.counters.originated.add(1);
        counters.sent.add(1, payload.len());
        if (self.data_plane.edge.safe_mtu).is_some_and(|safe| payload.len() > safe.into()) {
            self.counters.over_safe_mtu.add(1);
        }
        let dscp = group.dscp.unwrap_or_else(|| ip::dscp_of(payload));
        let marking = Marking {
            proto: ip::proto_of(address),
            entropy: self.entropies[at].unwrap_or_else(|| ip::entropy_of(payload)),
            ttl: group.ttl,
            dscp,
            tc: group.tc.unwrap_or(dscp >> 3),
            bfir_id: None,
        };
        self.impose(flows, &marking, payload, &tables.state, output);
    }

    /// Sends a packet of the overlay.
    pub fn send(&self, packet: &Outbound, output: &mut SocketOutput) {
        let tables = &*self.data_plane.tables;
        let state = tables.forwarder.neighbor_state();
        for neighbor in tables.state.down().chain(packet.avoided.iter().copied()) {
            // The tables may have changed since the overlay named the neighbour.
            state.set_down(
                neighbor,
                neighbor.index() < tables.forwarder.neighbor_ixs().len(),
            );
        }
        let marking = Marking {
            proto: packet.proto,
            entropy: packet.entropy,
            ttl: packet.ttl,
            dscp: packet.dscp,
            tc: packet.dscp >> 3,
            bfir_id: packet.bfir_id,
        };
        output.begin_own_packet(true);
        self.impose(&packet.flows, &marking, &packet.payload, &state, output);
    }

    #[inline]
    fn impose(
        &self,
        flows: &[Flow],
        marking: &Marking,
        payload: &[u8],
        state: &NeighborState,
        output: &mut SocketOutput,
    ) {
        output.set_dscp(marking.dscp);
        for flow in flows {
            for branch in &flow.branches {
                let (si, bits) = (branch.si, &branch.bits);
                let mut packet = Ingress::new(flow.sub_domain, si, bits, marking.proto, payload);
                packet.entropy = marking.entropy;
                packet.ttl = marking.ttl;
                packet.dscp = marking.dscp;
                packet.tc = marking.tc;
                packet.bfir_id = marking.bfir_id;
                (packet.entry, packet.waypoints) = (branch.entry, &branch.waypoints);
                let forwarder = &self.data_plane.tables.forwarder;
                forwarder.originate(&packet, state, output);
            }
        }
    }
}
