//! Where the forwarder's copies and deliveries go.

use bierguard_codecs::Label;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::EncapsulationKind;
use nix::errno::Errno;

use super::ip::{self, Groups};
use super::queue::Queue;
use crate::daemon::counters::{Counters, Loss};
use crate::daemon::plane::{Peer, Plane};
use crate::forward::{Delivery, Discard, Outgoing, Output};

pub struct Sink<'a> {
    plane: &'a Plane,
    counters: &'a Counters,
    /// By the forwarder's neighbour.
    lanes: Vec<Option<Lane<'a>>>,
    /// By configured group.
    deliveries: Vec<Option<Queue<'a>>>,
    delivering: Groups,
}

struct Lane<'a> {
    peer: &'a Peer,
    mpls: Queue<'a>,
    non_mpls: Option<Queue<'a>>,
    /// Goes on top of a packet without MPLS, where the port carries only MPLS.
    non_mpls_label: Label,
}

impl<'a> Sink<'a> {
    pub fn new(plane: &'a Plane, counters: &'a Counters) -> Self {
        let mut lanes: Vec<_> = plane
            .tables
            .forwarder
            .neighbor_ixs()
            .map(|_| None)
            .collect();
        for (peer, seat) in plane.peers.iter().zip(&plane.tables.seats) {
            let queue = |outlet| Queue::new(outlet, &peer.counters.sent, counters);
            if let (Some(seat), Some(mpls)) = (seat, &peer.mpls) {
                lanes[seat.ix.index()] = Some(Lane {
                    peer,
                    mpls: queue(mpls),
                    non_mpls: peer.non_mpls.as_ref().map(queue),
                    non_mpls_label: seat.non_mpls,
                });
            }
        }
        let queue = |outlet| Queue::new(outlet, &counters.delivered, counters);
        let groups = plane.config().groups.iter().enumerate();
        Self {
            plane,
            counters,
            lanes,
            deliveries: plane
                .deliveries
                .iter()
                .map(|outlet| outlet.as_ref().map(queue))
                .collect(),
            delivering: groups
                .filter_map(|(at, group)| group.deliver.map(|_| (group.address, at)))
                .collect(),
        }
    }

    pub fn flush(&mut self) {
        for lane in self.lanes.iter_mut().flatten() {
            lane.mpls.flush();
            lane.non_mpls.iter_mut().for_each(Queue::flush);
        }
        self.deliveries.iter_mut().flatten().for_each(Queue::flush);
    }

    fn hand_over(&mut self, Delivery { proto, payload, .. }: Delivery) -> Result<(), Loss> {
        let group = ip::group_of(payload).filter(|&group| ip::proto_of(group) == proto);
        let group = group.ok_or(Loss::BadPayload)?;
        if let Some(queue) = self
            .delivering
            .find(group)
            .and_then(|at| self.deliveries[at].as_mut())
        {
            queue.push(0, ip::unwrap(payload).ok_or(Loss::BadPayload)?);
            return Ok(());
        }
        match nix::unistd::write(self.plane.tun.as_ref().ok_or(Loss::NoGroup)?, payload) {
            Ok(len) => self.counters.delivered.add(1, len),
            Err(Errno::EAGAIN) => return Err(Loss::QueueFull),
            Err(_) => return Err(Loss::SendFailed),
        }
        Ok(())
    }
}

impl Output for Sink<'_> {
    #[inline]
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        let Some(Some(lane)) = self.lanes.get_mut(copy.port.index()) else {
            self.counters.count_discard(Discard::NeighborDown);
            return None;
        };
        if lane.peer.silence.is_on() {
            self.counters.lose(Loss::Silenced, 1);
            return None;
        }
        let (queue, extra) = match (copy.framing, &mut lane.non_mpls) {
            (EncapsulationKind::Mpls, _) => (&mut lane.mpls, 0),
            (EncapsulationKind::NonMpls, Some(queue)) => (queue, 0),
            (EncapsulationKind::NonMpls, None) => (&mut lane.mpls, LabelEntry::LEN),
        };
        let len = extra + head + tail.len();
        if len > lane.peer.mtu {
            self.counters.oversized(len);
            return None;
        }
        if copy.repairs.is_some() {
            self.counters.repaired.add(1);
        }
        let (label, room) = queue.push(extra + head, tail).split_at_mut(extra);
        if let Some(word) = label.first_chunk_mut() {
            *word = LabelEntry {
                label: lane.non_mpls_label,
                tc: 0,
                bottom: true,
                ttl: u8::MAX,
            }
            .to_bytes();
        }
        Some(room)
    }

    fn deliver(&mut self, delivery: Delivery) {
        if let Err(loss) = self.hand_over(delivery) {
            self.counters.lose(loss, 1);
        }
    }

    fn discard(&mut self, reason: Discard) {
        self.counters.count_discard(reason);
    }
}
