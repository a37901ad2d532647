//! The tunnel from an ingress to an S-BFIR, where it is steered through waypoints.
//!
//! Its stack has a node label for each waypoint, and then the label of the S-BFIR. The waypoints only keep
//! two trees apart. So a router that has lost its next hop to one drops them all, and sends the packet
//! straight to the S-BFIR, with the protection of any such tunnel.

use bierguard_codecs::bier::Header;
use bierguard_codecs::mpls::LabelEntry;
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{ContextIx, Segment};

use super::emit::{Emitter, NextHop, Start};
use super::mpls::Destination;
use super::{Forwarder, NeighborState, Outgoing, Output};

impl Forwarder {
    /// If every next hop to `waypoint` is down, and the labels under its own lead to an S-BFIR: the
    /// context of that S-BFIR, and what follows its label.
    pub(super) fn past_waypoints<'p>(
        &self,
        mut waypoint: RouterIx,
        mut labelled: &'p [u8],
        state: &NeighborState,
    ) -> Option<(ContextIx, &'p [u8])> {
        if waypoint == self.router || !self.repairs || !self.has_lost(waypoint, state) {
            return None;
        }
        loop {
            let (top, rest) = LabelEntry::split(labelled).filter(|(top, _)| !top.bottom)?;
            match self.labels.plan.segment(waypoint, top.label)? {
                Segment::Node(next) => (waypoint, labelled) = (next, rest),
                Segment::Subset(context) => return Some((context, rest)),
                _ => return None,
            }
        }
    }
}

impl<O: Output> Emitter<'_, O> {
    /// Sends a packet of this ingress into the tunnel `entry`.
    pub fn enter_subset(&mut self, entry: &NextHop, waypoints: &[RouterIx], bits: &[u8]) {
        let forwarder = self.forwarder;
        if let Start::Routed(Destination::Subset(context)) = entry.start {
            if self.send_through(entry, context, waypoints, bits).is_some() {
                return;
            }
            if forwarder.is_own_protector(context, self.state) {
                self.meant_for = Some(forwarder.labels.plan.context(context).router);
                return self.forward(bits);
            }
        }
        if let Some(copy) = self.open(entry, None, bits.len()) {
            copy.copy_from_slice(bits);
        }
    }

    /// `None` if there are no waypoints, or if the packet cannot start towards the first.
    fn send_through(
        &mut self,
        entry: &NextHop,
        context: ContextIx,
        waypoints: &[RouterIx],
        bits: &[u8],
    ) -> Option<()> {
        let (forwarder, (&first, &last)) =
            (self.forwarder, waypoints.first().zip(waypoints.last())?);
        let plan = &forwarder.labels.plan;
        let is_known = |at: &RouterIx| at.index() < forwarder.labels.row_of.len();
        if !waypoints.iter().all(is_known) || forwarder.has_lost(first, self.state) {
            return None;
        }
        let to_first = Destination::Router(first);
        let steering = forwarder.steer(to_first, self.header.entropy(), self.state, self.out);
        let port = steering.ok()?.port;
        let to_first = plan.node(forwarder.neighbor(port).router(), first);
        let onward = waypoints.iter().zip(&waypoints[1..]);
        let onward = onward.map(|(&at, &next)| plan.node(at, next));
        let onward = onward.chain([plan.subset(last, context)]);
        if onward.clone().any(|label| label.is_none()) {
            return None;
        }
        let labels = to_first.into_iter().chain(onward.flatten());
        let labels = labels.chain(entry.labels.iter().copied());
        let (header, count) = (self.header_for(entry.bift_ids)?, labels.clone().count());
        let copy = Outgoing {
            port,
            framing: EncapsulationKind::Mpls,
            tunnel_labels: Some(count),
            repairs: None,
            udp: None,
        };
        let len = count * LabelEntry::LEN + Header::LEN + bits.len();
        let tc = self.traffic_class();
        let Some(room) = self.out.send(copy, len, self.payload) else {
            return Some(());
        };
        let (stack, rest) = room.split_at_mut_checked(count * LabelEntry::LEN)?;
        let ends_stack = entry.bift_ids.kind == EncapsulationKind::NonMpls;
        for ((word, label), number) in stack.as_chunks_mut().0.iter_mut().zip(labels).zip(1..) {
            let bottom = ends_stack && number == count;
            *word = LabelEntry {
                label,
                tc,
                bottom,
                ttl: u8::MAX,
            }
            .to_bytes();
        }
        let (fixed, room) = rest.split_first_chunk_mut()?;
        header.write(fixed);
        room.get_mut(..bits.len())?.copy_from_slice(bits);
        Some(())
    }
}
