//! The second pass over the captures: from each frame to a packet between two routers.

use std::collections::BTreeMap;

use super::both_ends::BothEnds;
use super::channel::{Channel, Point, Station};
use super::frames::Place;
use super::identify::Stations;
use super::judge::Judge;
use super::log::Fault;
use super::packet::{Packet, Sighting, Unread};
use super::report::{Identification, NoteKind};
use super::rules;
use super::survey::{Survey, looks_like_bier};
use super::timeline::Node;
use crate::input::capture::{Frame, split_non_mpls_bier};

/// The BIER packets between two routers, and the least sure way in which each was identified.
pub(super) type Traffic = (u64, [Identification; 2]);

pub(super) struct Reading<'r> {
    pub survey: &'r Survey,
    stations: &'r Stations,
    pub both_ends: BothEnds,
    pub traffic: BTreeMap<(Node, Node), Traffic>,
    pub checked: u64,
}

impl<'r> Reading<'r> {
    pub fn new(survey: &'r Survey, stations: &'r Stations, both_ends: BothEnds) -> Self {
        Self {
            survey,
            stations,
            both_ends,
            traffic: BTreeMap::new(),
            checked: 0,
        }
    }

    fn end(&self, station: Station) -> Option<(Node, Identification)> {
        let unknown = || {
            Some((
                *self.survey.strangers.get(&station)?,
                Identification::Unknown,
            ))
        };
        self.stations.get(station).or_else(unknown)
    }

    /// The BIER packet of a frame, unless it has been seen already or is not to be judged.
    pub fn read(&mut self, file: usize, frame: &Frame, judge: &mut Judge) -> Option<Packet> {
        let envelope = frame.envelope();
        let (framing, bytes) = envelope.labelled()?;
        let mut skip = |blocks, what| {
            if looks_like_bier(framing, bytes) {
                judge.log.count(NoteKind::Skipped, blocks, what, 1);
            }
            None
        };
        let channel = Channel::of(file, frame, &envelope, bytes);
        let surveyed = self.survey.channels.get(&channel);
        let Some(((from, to), surveyed)) = self
            .end(channel.from)
            .zip(self.end(channel.to))
            .zip(surveyed)
        else {
            return skip(
                true,
                "packets between more addresses than can be told apart",
            );
        };
        let point = Point::of(file, frame, &envelope);
        if !self
            .both_ends
            .is_new((channel, surveyed), point, bytes, frame.time)
        {
            return None;
        }
        let seen = Sighting {
            place: Place::of(file, frame),
            time: frame.time,
            from: from.0,
            to: to.0,
            framing,
            is_routed: self.stations.is_routed(channel),
            is_upstream_assigned: envelope.is_upstream_assigned,
        };

        // A router that has just changed its labels may be sent the old ones or the new.
        let limit = judge.payload_limit;
        let mut readings = judge
            .history
            .around(frame.time)
            .map(|tables| (tables, Packet::read(tables, seen, bytes, limit)));
        let Some(current) = readings.next() else {
            return skip(true, "packets at a time for which there is no network");
        };
        let is_read = |(_, packet): &(_, Result<Packet, Unread>)| {
            packet
                .as_ref()
                .is_ok_and(|packet| !packet.layers[0].has_unknown_id)
        };
        let (tables, packet) = match is_read(&current) {
            true => current,
            false => readings.find(is_read).unwrap_or(current),
        };
        let packet = match packet {
            Ok(packet) => packet,
            Err(Unread::NotBier) if split_non_mpls_bier(bytes).is_some() => {
                return skip(
                    true,
                    "non-MPLS packets under a label that their receiver is not known to have",
                );
            }
            Err(Unread::NotBier) => return None,
            Err(Unread::Short) if frame.data.len() < frame.wire_len => {
                return skip(true, "packets whose header the snap length cut short");
            }
            Err(Unread::Short) => {
                if judge.is_wanted(seen.from) {
                    let message =
                        "sent a packet that ends inside its header; expected a whole BitString";
                    judge.log.add(
                        seen.from,
                        Fault::new(rules::SHORT_HEADER, seen.place, message.to_owned()),
                    );
                    self.checked += 1;
                }
                return None;
            }
        };

        let layer = &packet.layers[0];
        if layer.has_unknown_id
            && tables.is_of_other_topology(layer.encapsulation, layer.header.bift_id.label)
        {
            let is_chosen = judge.options.sub_domain.is_some();
            return skip(!is_chosen, "packets of a sub-domain on another topology");
        }
        if layer.set.is_some_and(|set| {
            judge
                .options
                .sub_domain
                .is_some_and(|id| id != set.sub_domain)
                || judge.options.bsl.is_some_and(|bsl| bsl != set.bsl)
        }) {
            return None;
        }
        let (packets, how) = self
            .traffic
            .entry((from.0, to.0))
            .or_insert((0, [from.1, to.1]));
        *packets += 1;
        *how = [how[0].max(from.1), how[1].max(to.1)];
        self.checked += u64::from(judge.is_wanted(seen.from) || judge.is_wanted(seen.to));
        Some(packet)
    }
}
