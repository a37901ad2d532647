//! Where the forwarder's copies and deliveries go.

use std::net::IpAddr;
use std::time::Instant;

use bierguard_codecs::bier::{Header, Packet, Proto, RawHeader};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{Label, Si, SubDomainId, join};
use bierguard_spf::model::EncapsulationKind;

use super::egress::Egress;
use super::ip;
use super::listeners::{GroupEntry, Listeners, Outlet};
use super::queue::Queue;
use crate::daemon::counters::{Counters, Culprit, DropReason, Reason};
use crate::daemon::data_plane::{DataPlane, Peer};
use crate::daemon::overlay::{OamPunt, Punt, Punter};
use crate::forward::{Delivery, Discard, OamPacket, Outgoing, Output};
use crate::udp::{self, Headers};

/// A BIER header with the longest BitString.
const MAX_HEADER_LEN: usize = Header::LEN + 512;

/// What lasts as long as one data plane.
pub struct Outputs<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    /// By the forwarder's neighbour.
    neighbors: Vec<Option<NeighborQueues<'a>>>,
    egress: Egress<'a>,
    /// The header and BitString of the OAM packet in hand.
    oam_header: Vec<u8>,
    /// An edge router may only deliver a neighbour's packet.
    is_edge: bool,
}

struct NeighborQueues<'a> {
    peer: &'a Peer,
    mpls: Queue<'a>,
    non_mpls: Option<Queue<'a>>,
    ip: Option<Queue<'a>>,
    /// Goes on top of a packet without MPLS, where the port carries only MPLS.
    non_mpls_label: Label,
}

/// The forwarder's [`Output`] for one batch of packets.
pub struct SocketOutput<'b, 'a> {
    outputs: &'b mut Outputs<'a>,
    listeners: &'b Listeners,
    punter: &'b mut Punter,
    packet: InHand,
}

/// What is known of the packet that the forwarder is working on.
#[derive(Clone, Copy, Default)]
struct InHand {
    /// The position of the configured neighbour that sent it, and its top label.
    from: Option<(usize, Label)>,
    /// The TOS octet for the IP headers that its copies travel in.
    tos: u8,
    /// The table of an OAM packet that is to be punted if it is delivered.
    oam: Option<(SubDomainId, Si, EncapsulationKind)>,
    /// It is the overlay's own, or has been punted as expired. Its end is no drop of traffic.
    is_quiet: bool,
}

impl<'a> Outputs<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters) -> Self {
        let mut neighbors: Vec<_> = data_plane
            .tables
            .forwarder
            .neighbor_ixs()
            .map(|_| None)
            .collect();
        for (peer, binding) in data_plane.peers.iter().zip(&data_plane.tables.bindings) {
            let queue = |tx_socket| Queue::to_neighbor(tx_socket, &peer.counters, counters);
            if let (Some(binding), Some(mpls)) = (binding, &peer.mpls) {
                neighbors[binding.ix.index()] = Some(NeighborQueues {
                    peer,
                    mpls: queue(mpls),
                    non_mpls: peer.non_mpls.as_ref().map(queue),
                    ip: (peer.ip.as_ref()).map(|ip| queue(ip).finishing_with(udp::finish)),
                    non_mpls_label: binding.non_mpls,
                });
            }
        }
        Self {
            data_plane,
            counters,
            neighbors,
            egress: Egress::new(data_plane, counters),
            oam_header: Vec::with_capacity(MAX_HEADER_LEN),
            is_edge: (data_plane.config().igp()).is_some_and(|igp| igp.peering.edge.is_some()),
        }
    }

    pub fn flush(&mut self) {
        for queues in self.neighbors.iter_mut().flatten() {
            queues.mpls.flush();
            queues.non_mpls.iter_mut().for_each(Queue::flush);
            queues.ip.iter_mut().for_each(Queue::flush);
        }
        self.egress.flush();
    }
}

impl<'b, 'a> SocketOutput<'b, 'a> {
    pub fn new(
        outputs: &'b mut Outputs<'a>,
        listeners: &'b Listeners,
        punter: &'b mut Punter,
    ) -> Self {
        Self {
            outputs,
            listeners,
            punter,
            packet: InHand::default(),
        }
    }

    pub fn listeners(&self) -> &'b Listeners {
        self.listeners
    }

    /// Starts on a packet from the configured neighbour at position `from`.
    #[inline]
    pub fn begin_packet(&mut self, from: usize, framing: EncapsulationKind, packet: &[u8]) {
        let top = LabelEntry::split(packet)
            .map(|(top, _)| top)
            .unwrap_or_default();
        self.packet = InHand {
            from: Some((from, top.label)),
            tos: match framing {
                EncapsulationKind::Mpls => top.tc << 5,
                EncapsulationKind::NonMpls => {
                    RawHeader::split(packet).map_or(0, |(header, _)| header.dscp() << 2)
                }
            },
            ..InHand::default()
        };
    }

    /// Starts on a packet that enters the domain here.
    #[inline]
    pub fn begin_own_packet(&mut self, is_quiet: bool) {
        self.packet = InHand {
            is_quiet,
            ..InHand::default()
        };
    }

    #[inline]
    pub fn set_dscp(&mut self, dscp: u8) {
        self.packet.tos = dscp << 2;
    }

    pub fn switch_locally(
        &self,
        entry: &GroupEntry,
        addresses: (IpAddr, IpAddr),
        payload: &[u8],
        from: Option<Outlet>,
    ) -> bool {
        self.outputs.egress.switch(entry, addresses, payload, from)
    }

    pub fn punt(&mut self, punt: Punt) {
        let is_from_host = matches!(punt, Punt::Membership(..));
        match self.punter.punt(punt) {
            true => {}
            false if is_from_host => self.outputs.counters.count_drop(DropReason::RateLimited, 1),
            false => self.count_drop(DropReason::RateLimited),
        }
    }

    fn punt_oam(&mut self, payload: &[u8], is_delivered: bool) {
        let (Some((sub_domain, si, framing)), Some((from, _))) =
            (self.packet.oam.take(), self.packet.from)
        else {
            return;
        };
        self.punt(Punt::Oam(OamPunt {
            sub_domain,
            si,
            framing,
            packet: [&self.outputs.oam_header, payload].concat(),
            from,
            is_delivered,
            time: Instant::now(),
        }));
    }

    /// Counts the packet in hand as dropped, against the neighbour that sent it.
    #[cold]
    fn count_drop(&self, reason: impl Into<Reason>) {
        let culprit = self.packet.from.map(|(at, label)| Culprit {
            neighbor: &self.outputs.data_plane.peers[at].counters,
            label: Some(label),
        });
        self.outputs.counters.count(reason, 1, culprit);
    }
}

impl Output for SocketOutput<'_, '_> {
    #[inline]
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        let (counters, tos) = (self.outputs.counters, self.packet.tos);
        let Some(Some(queues)) = self.outputs.neighbors.get_mut(copy.port.index()) else {
            counters.count_discard(Discard::NeighborDown);
            return None;
        };
        let peer = queues.peer;
        let culprit = || Culprit {
            neighbor: &peer.counters,
            label: self.packet.from.map(|(_, label)| label),
        };
        if peer.silence.is_on() {
            counters.count(DropReason::Silenced, 1, Some(culprit()));
            return None;
        }
        if self.outputs.is_edge && self.packet.from.is_some() {
            counters.count(DropReason::Transit, 1, Some(culprit()));
            return None;
        }
        let network = || self.outputs.data_plane.tables.network();
        let headers = copy
            .udp
            .and_then(|tunnel| Headers::of_tunnel(network(), tunnel));
        let (queue, extra) = match (copy.framing, &mut queues.non_mpls, &headers) {
            (.., Some(headers)) => {
                let Some(queue) = &mut queues.ip else {
                    counters.count(DropReason::SendFailed, 1, Some(culprit()));
                    return None;
                };
                (queue, headers.len())
            }
            (EncapsulationKind::Mpls, ..) => (&mut queues.mpls, 0),
            (EncapsulationKind::NonMpls, Some(queue), _) => (queue, 0),
            (EncapsulationKind::NonMpls, None, _) => (&mut queues.mpls, LabelEntry::LEN),
        };
        let len = extra + head + tail.len();
        if len > peer.mtu {
            counters.oversized(len, Some(culprit()));
            return None;
        }
        if copy.repairs.is_some() && !self.packet.is_quiet {
            counters.repaired.add(1);
        }
        queue.tos = tos;
        let (label, room) = queue.push(extra + head, tail).split_at_mut(extra);
        if let Some(headers) = headers {
            headers.write(label, len - extra);
        } else if let Some(word) = label.first_chunk_mut() {
            *word = LabelEntry {
                label: queues.non_mpls_label,
                tc: tos >> 5,
                bottom: true,
                ttl: u8::MAX,
            }
            .to_bytes();
        }
        Some(room)
    }

    fn deliver(&mut self, Delivery { proto, payload, .. }: Delivery) {
        match ip::group_of(payload).filter(|&group| ip::proto_of(group) == proto) {
            Some(group) => {
                let entry = self.listeners.group(group);
                if let Err(reason) = self.outputs.egress.deliver(group, entry, payload) {
                    self.count_drop(reason);
                }
            }
            None if proto == Proto::OAM => self.punt_oam(payload, true),
            None if proto == Proto::IPV4 && join::is_message(payload) => {
                self.punt(Punt::Join(payload.to_vec()));
            }
            None => self.count_drop(DropReason::BadPayload),
        }
    }

    fn discard(&mut self, reason: Discard) {
        if !self.packet.is_quiet {
            self.count_drop(reason);
        }
    }

    #[cold]
    fn inspect(&mut self, oam: OamPacket) {
        let Ok(Packet {
            header,
            bits,
            payload,
        }) = Packet::parse(oam.packet)
        else {
            return;
        };
        self.outputs.oam_header.clear();
        self.outputs
            .oam_header
            .extend(&oam.packet[..Header::LEN + bits.len()]);
        self.packet.oam = Some((oam.sub_domain, oam.si, oam.framing));
        if header.bift_id.ttl == 1 {
            self.packet.is_quiet = true;
            self.punt_oam(payload, false);
        }
    }
}
