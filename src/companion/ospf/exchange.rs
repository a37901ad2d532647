//! The exchange of Database Description packets (RFC 2328 sections 10.6 and 10.8).
//!
//! In ExStart the higher router ID becomes master. In Exchange the master sends numbered
//! descriptions and the slave answers each, until neither sets the M bit. Each LSA that the speaker
//! describes goes on the request list. We describe none. Once Full we flood our own, and an edge
//! router also those that the speaker did not describe, or described in an older instance.

use std::time::Duration;

use bierguard_codecs::ospf::DescriptionFlags as Flags;
use bierguard_codecs::ospfv2::options::OPAQUE;
use bierguard_codecs::ospfv2::{Body, Description};

use super::flooding::{is_flooded_in_area, is_flooded_on, key, lsa_recency};
use super::{AREA_OPTIONS, Key, Machine};
use crate::companion::{Event, RETRANSMIT};

#[derive(Debug)]
pub(super) struct Exchange {
    stage: Stage,
    is_master: bool,
    sequence: u32,
    /// The flags, options and number of the last description that was accepted.
    last_received: Option<(Flags, u8, u32)>,
    /// When the last description is sent again.
    resend: Option<Duration>,
    /// When a slave may next answer a duplicate.
    next_repeat: Duration,
    mtu: u16,
    /// The LSAs of the last request, in order, and when it is sent again.
    pub requested: Vec<Key>,
    pub next_request: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Start,
    Describing,
    Done,
}

impl Exchange {
    pub fn is_negotiated(&self) -> bool {
        self.stage != Stage::Start
    }

    /// The options of the speaker's descriptions.
    pub fn options(&self) -> u8 {
        self.last_received.map_or(0, |(_, options, _)| options)
    }

    pub fn is_done(&self) -> bool {
        self.stage == Stage::Done
    }
}

impl Machine {
    /// Enters state ExStart. `reason` is why an adjacency that existed ends.
    pub(super) fn start_exchange(&mut self, at: usize, reason: &str) {
        self.end_adjacency(at, reason);
        let now = self.now;
        let mtu = self.circuits[at].mtu;
        let sequence = self
            .settings
            .first_auth_sequence
            .wrapping_add(now.as_millis() as u32);
        if let Some(peer) = &mut self.circuits[at].peer {
            peer.exchange = Some(Exchange {
                stage: Stage::Start,
                is_master: true,
                sequence,
                last_received: None,
                resend: Some(now),
                next_repeat: now,
                mtu,
                requested: Vec::new(),
                next_request: now,
            });
        }
    }

    pub(super) fn receive_description(
        &mut self,
        at: usize,
        description: &Description,
    ) -> Result<(), String> {
        let mtu = self.circuits[at].mtu;
        if description.mtu > mtu {
            return Err(format!(
                "the speaker's MTU of {} exceeds ours of {mtu}",
                description.mtu
            ));
        }
        if (self.circuits[at].peer.as_ref()).is_some_and(|peer| peer.exchange.is_none()) {
            self.start_exchange(at, "");
        }
        let id = self.id();
        let now = self.now;
        let is_first = self.peers().all(|peer| peer.negotiated().is_none());
        let circuit = &mut self.circuits[at];
        let Some((speaker, area, exchange)) = circuit
            .peer
            .as_mut()
            .and_then(|peer| Some((peer.id, peer.area, peer.exchange.as_mut()?)))
        else {
            return Ok(());
        };
        let Description {
            flags,
            options,
            sequence,
            ..
        } = *description;
        exchange.mtu = Some(description.mtu)
            .filter(|&mtu| mtu > 0)
            .unwrap_or(exchange.mtu);
        match exchange.stage {
            Stage::Start => {
                let is_slave = flags.contains(Flags::INIT | Flags::MORE | Flags::MASTER)
                    && description.headers.is_empty()
                    && speaker > id;
                let is_master = !flags.intersects(Flags::INIT | Flags::MASTER)
                    && sequence == exchange.sequence
                    && speaker < id;
                if !is_slave && !is_master {
                    return Ok(());
                }
                exchange.stage = Stage::Describing;
                exchange.is_master = is_master;
                self.area = area;
                if is_first {
                    self.mirror.clear();
                }
                for (key, stored) in self.mirror.iter() {
                    if !stored.instance.is_withdrawn() && is_flooded_on(key, options) {
                        circuit.retransmissions.offer(key);
                    }
                }
                let speaker = speaker.to_string();
                self.events.push(Some(at), Event::Up { speaker });
                if options & OPAQUE == 0 {
                    self.events.refuse(Some(at), "the speaker does not flood opaque LSAs, which carry BIER; in FRR, add `capability opaque`");
                }
            }
            _ if exchange.last_received == Some((flags, options, sequence)) => {
                // freeRtr as master answers a duplicate too, so the two would never stop. A real
                // retransmission takes a second or more.
                if !exchange.is_master && exchange.next_repeat <= now {
                    exchange.resend = Some(now);
                    exchange.next_repeat = now + RETRANSMIT / 2;
                }
                return Ok(());
            }
            stage => {
                let expected = exchange.sequence.wrapping_add((!exchange.is_master).into());
                let keeps_options = exchange
                    .last_received
                    .is_some_and(|(_, before, _)| before == options);
                if stage == Stage::Done
                    || flags.contains(Flags::INIT)
                    || flags.contains(Flags::MASTER) == exchange.is_master
                    || !keeps_options
                    || sequence != expected
                {
                    self.start_exchange(at, "the speaker has restarted the exchange of databases");
                    return Ok(());
                }
            }
        }
        // The master's first packet had the M bit, so it needs one more round to say that it has no more.
        let has_sent_last = !exchange.is_master || exchange.last_received.is_some();
        exchange.last_received = Some((flags, options, sequence));
        exchange.next_repeat = now;
        if has_sent_last && !flags.contains(Flags::MORE) {
            exchange.stage = Stage::Done;
        }
        exchange.sequence = sequence.wrapping_add(exchange.is_master.into());
        exchange.resend = (!exchange.is_master || !exchange.is_done()).then_some(now);
        let kind = self.area_options(at);
        let headers = description.headers.iter();
        for header in headers.filter(|header| is_flooded_in_area(header.ls_type, kind)) {
            let (key, theirs) = (key(header), lsa_recency(header));
            (self.circuits[at].retransmissions).compare(key, self.mirror.get(key), theirs);
            self.mirror.request(at, key, theirs)?;
        }
        Ok(())
    }

    pub(super) fn resend_description(&mut self, at: usize) {
        let now = self.now;
        let Some((options, exchange)) = self.circuits[at].peer.as_mut().and_then(|peer| {
            Some((
                // Without the O bit no opaque LSA is flooded to us.
                peer.hello.options & AREA_OPTIONS | OPAQUE,
                peer.exchange.as_mut()?,
            ))
        }) else {
            return;
        };
        if exchange.resend.is_some_and(|due| due <= now) {
            // A slave only ever answers.
            exchange.resend = exchange.is_master.then_some(now + RETRANSMIT);
            let flags = match exchange.stage {
                Stage::Start => Flags::INIT | Flags::MORE | Flags::MASTER,
                _ if exchange.is_master => Flags::MASTER,
                _ => Flags::empty(),
            };
            let description = Description {
                mtu: exchange.mtu,
                options,
                flags,
                sequence: exchange.sequence,
                headers: Vec::new(),
            };
            self.send(at, Body::Description(description));
        }
    }
}
