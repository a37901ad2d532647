//! Where the forwarder's copies and deliveries go.

use bierguard_codecs::Label;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;

use super::ip::{self, Groups};
use super::queue::Queue;
use crate::daemon::counters::{Counters, DropReason};
use crate::daemon::data_plane::{DataPlane, Peer};
use crate::forward::{Delivery, Discard, Outgoing, Output};

pub struct SocketOutput<'a> {
    data_plane: &'a DataPlane,
    counters: &'a Counters,
    /// By the forwarder's neighbour.
    neighbors: Vec<Option<NeighborQueues<'a>>>,
    /// By configured group.
    deliveries: Vec<Option<Queue<'a>>>,
    delivering: Groups,
}

struct NeighborQueues<'a> {
    peer: &'a Peer,
    mpls: Queue<'a>,
    non_mpls: Option<Queue<'a>>,
    /// Goes on top of a packet without MPLS, where the port carries only MPLS.
    non_mpls_label: Label,
}

impl<'a> SocketOutput<'a> {
    pub fn new(data_plane: &'a DataPlane, counters: &'a Counters) -> Self {
        let mut neighbors: Vec<_> = data_plane
            .tables
            .forwarder
            .neighbor_ixs()
            .map(|_| None)
            .collect();
        for (peer, binding) in data_plane.peers.iter().zip(&data_plane.tables.bindings) {
            let queue = |tx_socket| Queue::new(tx_socket, &peer.counters.sent, counters);
            if let (Some(binding), Some(mpls)) = (binding, &peer.mpls) {
                neighbors[binding.ix.index()] = Some(NeighborQueues {
                    peer,
                    mpls: queue(mpls),
                    non_mpls: peer.non_mpls.as_ref().map(queue),
                    non_mpls_label: binding.non_mpls,
                });
            }
        }
        let queue = |tx_socket| Queue::new(tx_socket, &counters.delivered, counters);
        let groups = data_plane.config().groups.iter().enumerate();
        Self {
            data_plane,
            counters,
            neighbors,
            deliveries: data_plane
                .deliveries
                .iter()
                .map(|tx_socket| tx_socket.as_ref().map(queue))
                .collect(),
            delivering: groups
                .filter_map(|(at, group)| group.deliver.map(|_| (group.address, at)))
                .collect(),
        }
    }

    pub fn flush(&mut self) {
        for queues in self.neighbors.iter_mut().flatten() {
            queues.mpls.flush();
            queues.non_mpls.iter_mut().for_each(Queue::flush);
        }
        self.deliveries.iter_mut().flatten().for_each(Queue::flush);
    }

    fn deliver_payload(
        &mut self,
        Delivery { proto, payload, .. }: Delivery,
    ) -> Result<(), DropReason> {
        let group = ip::group_of(payload).filter(|&group| ip::proto_of(group) == proto);
        let group = group.ok_or(DropReason::BadPayload)?;
        if let Some(queue) = self
            .delivering
            .find(group)
            .and_then(|at| self.deliveries[at].as_mut())
        {
            queue.push(0, ip::unwrap(payload).ok_or(DropReason::BadPayload)?);
            return Ok(());
        }
        match nix::unistd::write(
            self.data_plane.tun.as_ref().ok_or(DropReason::NoGroup)?,
            payload,
        ) {
            Ok(len) => self.counters.delivered.add(1, len),
            Err(Errno::EAGAIN) => return Err(DropReason::QueueFull),
            Err(_) => return Err(DropReason::SendFailed),
        }
        Ok(())
    }
}

impl Output for SocketOutput<'_> {
    #[inline]
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        let Some(Some(queues)) = self.neighbors.get_mut(copy.port.index()) else {
            self.counters.count_discard(Discard::NeighborDown);
            return None;
        };
        if queues.peer.silence.is_on() {
            self.counters.count_drop(DropReason::Silenced, 1);
            return None;
        }
        let (queue, extra) = match (copy.framing, &mut queues.non_mpls) {
            (EncapsulationKind::Mpls, _) => (&mut queues.mpls, 0),
            (EncapsulationKind::NonMpls, Some(queue)) => (queue, 0),
            (EncapsulationKind::NonMpls, None) => (&mut queues.mpls, LabelEntry::LEN),
        };
        let len = extra + head + tail.len();
        if len > queues.peer.mtu {
            self.counters.oversized(len);
            return None;
        }
        if copy.repairs.is_some() {
            self.counters.repaired.add(1);
        }
        let (label, room) = queue.push(extra + head, tail).split_at_mut(extra);
        if let Some(word) = label.first_chunk_mut() {
            *word = LabelEntry {
                label: queues.non_mpls_label,
                tc: 0,
                bottom: true,
                ttl: u8::MAX,
            }
            .to_bytes();
        }
        Some(room)
    }

    fn deliver(&mut self, delivery: Delivery) {
        if let Err(reason) = self.deliver_payload(delivery) {
            self.counters.count_drop(reason, 1);
        }
    }

    fn discard(&mut self, reason: Discard) {
        self.counters.count_discard(reason);
    }
}
