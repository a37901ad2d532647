//! Judges what a router sent for test vectors.
//!
//! The index says what the router received and which neighbour was down, and each payload names its
//! vector. So neither clocks nor the order of frames matter, and a copy that is absent is missing.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::channel::Station;
use super::frames::{Place, Span};
use super::identify::Stations;
use super::judge::Judge;
use super::links::Links;
use super::log::{Fault, list};
use super::packet::{Packet, Sighting};
use super::reading::Reading;
use super::repair::Loss;
use super::replay::{InFlight, deliveries, reference};
use super::report::{Evidence, Identification, NoteKind};
use super::rules;
use super::survey::Survey;
use super::tables::{History, Tables};
use super::timeline::Node;
use super::window::{Arrival, Copy, Judging};
use crate::input::capture::Frame;
use crate::names::RouterError;
use crate::sim::Failure;
use crate::vectors::{self, Index, Scenario, Vector};

/// A router that sends more copies of one vector has failed anyway.
const MAX_COPIES: usize = 1024;

/// What the captures hold of one vector.
struct Response<'v> {
    vector: &'v Vector,
    is_seen: bool,
    copies: Vec<Packet>,
    /// A frame with its payload and no BIER header.
    delivered: Option<Place>,
}

enum Kind {
    Stimulus,
    Copy,
    Delivery,
}

pub(super) struct Trial<'v> {
    index: &'v Index,
    responses: BTreeMap<u32, Response<'v>>,
}

/// Each scenario is judged at a time of its own, at which just its neighbour is down.
fn time_of(scenario: usize) -> Duration {
    Duration::from_secs(3600) * (scenario as u32 + 1)
}

impl<'v> Trial<'v> {
    pub fn new(index: &'v Index) -> Self {
        let vectors = index
            .scenarios
            .iter()
            .flat_map(|scenario| &scenario.vectors);
        let responses = vectors.map(|vector| {
            let response = Response {
                vector,
                is_seen: false,
                copies: Vec::new(),
                delivered: None,
            };
            (vector.id, response)
        });
        Self {
            index,
            responses: responses.collect(),
        }
    }

    fn classify(&self, frame: &Frame) -> Option<(u32, Kind)> {
        let id = vectors::id_in(&frame.data)?;
        let sent = &self.responses.get(&id)?.vector.packet[..];
        let kind = match frame.envelope().labelled() {
            _ if frame
                .data
                .windows(sent.len().max(1))
                .any(|bytes| bytes == sent) =>
            {
                Kind::Stimulus
            }
            Some(_) => Kind::Copy,
            None => Kind::Delivery,
        };
        Some((id, kind))
    }

    /// Whether a frame can tell whose an address is: a copy, or a hello.
    pub fn is_relevant(&self, frame: &Frame) -> bool {
        frame.envelope().labelled().is_none()
            || matches!(self.classify(frame), Some((_, Kind::Copy)))
    }

    /// Tells `stations` and `links` what the index knows. Returns the router under test.
    pub fn prepare(
        &self,
        history: &History,
        survey: &Survey,
        stations: &mut Stations,
        links: &mut Links,
    ) -> Result<Node, RouterError> {
        let router = history.find(&self.index.router)?;
        for port in &self.index.neighbors {
            if let Ok(address) = port.mac.parse() {
                stations.claim(
                    Station::Named(address),
                    history.find(&port.name)?,
                    Identification::Given,
                );
            }
        }
        for channel in survey.channels.keys() {
            stations.claim(channel.from, router, Identification::Given);
        }
        (links.sees_all, links.knows_all) = (true, true);
        for (at, scenario) in self.index.scenarios.iter().enumerate() {
            let span = Span::at(time_of(at));
            for neighbor in &scenario.lost {
                links.add_outage(router, history.find(neighbor)?, span, span, Evidence::Given);
            }
        }
        Ok(router)
    }

    pub fn add(&mut self, file: usize, frame: &Frame, reading: &mut Reading, judge: &mut Judge) {
        let Some((id, kind)) = self.classify(frame) else {
            return;
        };
        let Some(response) = self.responses.get_mut(&id) else {
            return;
        };
        response.is_seen = true;
        match kind {
            Kind::Stimulus => {}
            Kind::Copy if response.copies.len() >= MAX_COPIES => {}
            Kind::Copy => response.copies.extend(reading.read(file, frame, judge)),
            Kind::Delivery => _ = response.delivered.get_or_insert(Place::of(file, frame)),
        }
    }

    /// Judges each scenario that was run, and adds its file to `files`. Returns the vectors judged.
    pub fn finish(mut self, judge: &mut Judge, files: &mut Vec<String>) -> u64 {
        let sees_deliveries = self
            .responses
            .values()
            .any(|response| response.delivered.is_some());
        let (mut judged, mut not_run) = (0, Vec::new());
        for (at, scenario) in self.index.scenarios.iter().enumerate() {
            let responses = scenario
                .vectors
                .iter()
                .filter_map(|vector| self.responses.remove(&vector.id));
            let responses = Vec::from_iter(responses);
            if !responses.iter().any(|response| response.is_seen) {
                not_run.push(&scenario.name);
                continue;
            }
            files.push(scenario.send.clone());
            for response in responses {
                let place = Place {
                    file: files.len() - 1,
                    frame: response.vector.frame,
                };
                if sees_deliveries {
                    judge_delivery(&response, place, judge);
                }
                match judge_copies(response, scenario, (place, time_of(at)), judge) {
                    Some(()) => judged += 1,
                    None => judge.log.count(
                        NoteKind::Skipped,
                        true,
                        "vectors that do not fit the database",
                        1,
                    ),
                }
            }
            judge.end_failures();
        }
        if !not_run.is_empty() {
            let message = format!(
                "the captures hold nothing of these scenarios: {}",
                list(not_run)
            );
            judge.log.note(NoteKind::NotRun, true, message);
        }
        if !sees_deliveries {
            let message =
                "no capture shows a payload that the router delivered, so delivery was not judged";
            judge
                .log
                .note(NoteKind::Delivery, false, message.to_owned());
        }
        judged
    }
}

fn judge_delivery(response: &Response, sent_at: Place, judge: &mut Judge) {
    let name = &response.vector.name;
    let (place, message) = match (response.vector.deliver, response.delivered) {
        (true, None) => (
            sent_at,
            format!("did not deliver the payload of \"{name}\"; expected it delivered"),
        ),
        (false, Some(place)) => (
            place,
            format!("delivered the payload of \"{name}\"; expected no delivery"),
        ),
        _ => return,
    };
    if let Some(&router) = judge.only.first() {
        judge
            .log
            .add(router, Fault::new(rules::DELIVERY, place, message));
    }
}

fn judge_copies(
    response: Response,
    scenario: &Scenario,
    (place, time): (Place, Duration),
    judge: &mut Judge,
) -> Option<()> {
    let tables = judge.history.at(time)?;
    let seen = Sighting {
        place,
        time,
        from: judge.history.find(&scenario.from).ok()?,
        to: *judge.only.first()?,
        framing: response.vector.encapsulation,
        is_routed: false,
        is_upstream_assigned: false,
    };
    let packet = Packet::read(tables, seen, &response.vector.packet, judge.payload_limit).ok()?;
    let key = packet.innermost().key;
    let mut arrival = Arrival::received(Rc::new(packet));
    for mut packet in response.copies {
        packet.seen.time = time;
        arrival.copies.push(Copy {
            depth: packet.layers.len() - 1,
            parent_depth: 0,
            has_other_payload: packet.innermost().key != key,
            packet: Rc::new(packet),
        });
    }
    judge.judge(&arrival);
    if let Some(down) = &scenario.down {
        let down = judge.history.find(down).ok()?;
        if let Some(fault) = unrepaired(tables, &arrival, down, &response.vector.name) {
            judge.log.add(arrival.router, fault);
        }
    }
    Some(())
}

/// The fault of a router that is meant to repair, and misses a receiver that a repair can reach.
fn unrepaired(tables: &Tables, arrival: &Arrival, down: Node, vector: &str) -> Option<Fault> {
    let (router, down) = (tables.router(arrival.router)?, tables.router(down)?);
    let set = arrival.packet.innermost().set?;
    let simulation = tables.simulation(set)?;
    let scenario = simulation.scenario(&[Failure::Router(down)]);
    let loss = Loss::new(simulation, router, |neighbor| {
        scenario.loses(router, neighbor)
    });
    let reached = |packets| deliveries(simulation, router, &loss.down, packets);

    let anyway = reached(reference(tables, simulation, arrival, &[])?)?;
    let owed = reached(reference(tables, simulation, arrival, &loss.neighbors)?)?;
    let copies = arrival
        .copies
        .iter()
        .filter_map(|copy| InFlight::of(tables, &copy.packet, true));
    let got = reached(copies.collect()).unwrap_or_default();
    let is_missed = |receiver: &&_| {
        scenario.has_path(router, **receiver)
            && !anyway.contains_key(receiver)
            && !got.contains_key(receiver)
    };
    let missed = Vec::from_iter(
        owed.keys()
            .filter(is_missed)
            .map(|&receiver| tables.name(receiver)),
    );
    let rule = match simulation.domain().te_set(set.si) {
        Some(_) => rules::TE_UNREPAIRED,
        None => rules::UNREPAIRED,
    };
    let (receivers, down) = (list(&missed), tables.name(down));
    let message = format!(
        "sent no copy of \"{vector}\" that reaches {receivers}; expected a repair around {down}"
    );
    (!missed.is_empty()).then(|| Fault::new(rule, arrival.packet.seen.place, message))
}
