//! Requesting, receiving and flooding LSAs (RFC 2328 sections 10.9 and 13).
//!
//! In Loading we request the described LSAs, one packet at a time. The adjacency is Full when the
//! request list is empty. Each new LSA is stored, acknowledged, and flooded on the other circuits.

use std::convert::Infallible;
use std::time::Duration;

use bierguard_codecs::Recency;
use bierguard_codecs::ospf::{
    Acknowledgment, LsaHeader, LsaKey, RawLsa, RawUpdate, Request, Version,
};
use bierguard_codecs::ospfv2::{Body, Lsa, ls_type, options};

use super::{AREA_OPTIONS, Key, Machine, Peer};
use crate::companion::mirror::Stored;
use crate::companion::{Event, RETRANSMIT};

/// How long a flushed LSA is remembered, so that a late older one does not bring it back.
pub(super) const FLUSH_HOLD_TIME: Duration = Duration::from_secs(5);

/// MaxAgeDiff (appendix B).
const MAX_AGE_DIFF: Duration = Duration::from_secs(900);

/// Whether LSAs of a type are flooded in an area with these options (section 13, steps 2 and 3,
/// and RFC 5250 section 3.1).
pub(super) fn is_flooded_in_area(ls_type: u16, area_options: u8) -> bool {
    match ls_type {
        ls_type::ROUTER..=ls_type::ASBR_SUMMARY | ls_type::OPAQUE_LINK | ls_type::OPAQUE_AREA => {
            true
        }
        ls_type::EXTERNAL | ls_type::OPAQUE_AS => area_options & options::EXTERNAL != 0,
        ls_type::NSSA => area_options & options::NSSA != 0,
        _ => false,
    }
}

/// Whether an LSA from one circuit goes on to a neighbour whose descriptions have these options.
pub(super) fn is_flooded_on((ls_type, ..): Key, their_options: u8) -> bool {
    ls_type < ls_type::OPAQUE_LINK
        || ls_type > ls_type::OPAQUE_LINK && their_options & options::OPAQUE != 0
}

pub(super) fn key(header: &LsaHeader) -> Key {
    (header.ls_type, header.id, header.advertising_router)
}

/// The recency of an LSA, where a flush beats every live instance of its sequence number. Some
/// routers strip the body of a flush, which may lower its checksum.
pub(crate) fn lsa_recency(header: &LsaHeader) -> Recency {
    let recency = Recency::from(header);
    if recency.is_withdrawn() {
        flush_recency(header.sequence)
    } else {
        recency
    }
}

pub(super) fn flush_recency(sequence: i32) -> Recency {
    Recency::of_lsa(sequence, LsaHeader::MAX_AGE, u16::MAX)
}

pub(super) fn stored(now: Duration, lsa: &RawLsa) -> Stored {
    let instance = lsa_recency(&lsa.header);
    let expires = match lsa.header.age {
        _ if instance.is_withdrawn() => now + FLUSH_HOLD_TIME,
        LsaHeader::DO_NOT_AGE.. => Duration::MAX,
        age => now + Duration::from_secs((LsaHeader::MAX_AGE - age).into()),
    };
    Stored {
        instance,
        checksum: lsa.header.checksum,
        bytes: lsa.bytes.to_vec(),
        expires,
    }
}

/// The age to send for a stored LSA, with one second for the link (section 13.3, step 5).
fn age(stored: &Stored, now: Duration) -> Option<u16> {
    let left = stored.expires.saturating_sub(now).as_secs_f32().ceil() as u64;
    match u16::try_from(left) {
        _ if stored.instance.is_withdrawn() => Some(LsaHeader::MAX_AGE),
        Ok(left) => Some(
            (LsaHeader::MAX_AGE + 1)
                .saturating_sub(left)
                .min(LsaHeader::MAX_AGE - 1),
        ),
        // It has the DoNotAge bit, and goes on as it came.
        Err(_) => None,
    }
}

impl Machine {
    pub(super) fn area_options(&self, at: usize) -> u8 {
        (self.circuits[at].peer.as_ref()).map_or(0, |peer| peer.hello.options & AREA_OPTIONS)
    }

    /// Floods a new instance on every circuit but the one that it came `from` (section 13.3).
    pub(super) fn flood_beyond(&mut self, from: Option<usize>, key: Key) {
        for (at, circuit) in self.circuits.iter_mut().enumerate() {
            let exchange = circuit.peer.as_ref().and_then(Peer::negotiated);
            let is_own_link_lsa = from.is_none() && key.0 == ls_type::OPAQUE_LINK;
            if Some(at) != from
                && exchange.is_some_and(|exchange| {
                    is_own_link_lsa || is_flooded_on(key, exchange.options())
                })
            {
                circuit.retransmissions.flood(key);
            }
        }
    }

    /// Section 13. `decoded` are the LSAs of `packet`.
    pub(super) fn receive_update(
        &mut self,
        at: usize,
        packet: &[u8],
        decoded: Vec<Lsa>,
    ) -> Result<(), String> {
        let malformed = |error| format!("a malformed update: {error}");
        let update = RawUpdate::split(packet, Version::V2).map_err(malformed)?;
        let mut decoded = decoded.into_iter();
        let mut unusable = Vec::new();
        let outcome = update.into_iter().flatten().try_for_each(|raw| {
            let raw = raw.map_err(malformed)?;
            decoded
                .next()
                .map_or(Ok(()), |lsa| self.receive_lsa(at, &raw, lsa, &mut unusable))
        });
        // Stop requesting malformed LSAs, or one of them would keep the adjacency from reaching
        // Full.
        if !unusable.is_empty() {
            unusable.sort_unstable();
            self.mirror
                .retain_requests(at, |key| unusable.binary_search(&key).is_err());
        }
        outcome
    }

    fn receive_lsa(
        &mut self,
        at: usize,
        raw: &RawLsa,
        lsa: Lsa,
        unusable: &mut Vec<Key>,
    ) -> Result<(), String> {
        if lsa.checksum.is_bad() {
            self.events.refuse(Some(at), "an LSA has a bad checksum");
            return Ok(());
        }
        if !is_flooded_in_area(lsa.ls_type, self.area_options(at)) {
            self.events.refuse(
                Some(at),
                format!("LSAs of type {} do not belong in this area", lsa.ls_type),
            );
            return Ok(());
        }
        let key = key(&raw.header);
        let new = stored(self.now, raw);
        // Some routers strip the body of a flush.
        let fault = lsa.malformed().filter(|_| !new.instance.is_withdrawn());
        let fault = fault.map(|fault| {
            format!(
                "LSA {} of {} is ignored: {fault}",
                lsa.id, lsa.advertising_router
            )
        });
        if lsa.advertising_router == self.id() {
            self.own
                .note_speaker_instance(key, new.instance, || Some(lsa));
        }
        // A malformed LSA is neither stored nor acknowledged (RFC 7684 section 5).
        if let Some(fault) = fault {
            self.events.refuse(Some(at), fault);
            unusable.push(key);
            return Ok(());
        }
        // Of two instances that differ only in age, a much younger one is newer (section 13.1).
        let is_younger = self.mirror.get(key) == Some(new.instance)
            && (self.mirror.stored(key))
                .is_some_and(|old| new.expires.saturating_sub(old.expires) > MAX_AGE_DIFF);
        if is_younger {
            self.mirror.put(key, stored(self.now, raw));
        }
        let (before, instance) = (self.mirror.get(key), new.instance);
        let circuit = &mut self.circuits[at];
        // Steps 7 and 8: the same instance acknowledges ours, and an older one is answered with it.
        let is_outdated = circuit.retransmissions.compare(key, before, instance);
        if self.mirror.receive(key, new)? {
            circuit.acknowledgements.push(raw.header);
        }
        if is_outdated && self.settings.edge.is_some() {
            circuit.retransmissions.offer(key);
        }
        // Step 4: the flush of an unknown LSA goes no further.
        let is_news =
            self.mirror.get(key) != before && (before.is_some() || !instance.is_withdrawn());
        if is_news && key.2 != self.id() {
            self.flood_beyond(Some(at), key);
        }
        Ok(())
    }

    /// Section 13.7.
    pub(super) fn receive_acknowledgements(&mut self, at: usize, headers: &[LsaHeader]) {
        for header in headers {
            let (key, theirs) = (key(header), lsa_recency(header));
            if self.mirror.get(key) == Some(theirs) {
                (self.circuits[at].retransmissions).compare(key, Some(theirs), theirs);
            }
        }
    }

    pub(super) fn flood(&mut self) {
        let was_synchronised = self.is_synchronised();
        let mut now_full = Vec::new();
        for at in 0..self.circuits.len() {
            self.send_acknowledgements(at);
            now_full.extend(self.load(at).then_some(at));
        }
        if !self.is_synchronised() {
            return;
        }
        if !now_full.is_empty() {
            self.own.restart();
            self.originate();
        }
        let circuits = &self.circuits;
        let is_owed = |key| circuits.iter().any(|c| c.retransmissions.contains(key));
        self.mirror.expire(self.now, is_owed);
        if !self.is_deferred {
            self.flood_own();
        }
        for at in 0..self.circuits.len() {
            if self.is_adjacent(at) {
                self.send_updates(at);
            }
        }
        if self.mirror.take_change() && was_synchronised {
            self.events.push(None, Event::Changed);
        }
        for at in now_full {
            self.events.push(Some(at), Event::Synchronised);
        }
    }

    fn send_acknowledgements(&mut self, at: usize) {
        let per_packet = self.settings.max_body_len() / LsaHeader::LENGTH;
        for headers in std::mem::take(&mut self.circuits[at].acknowledgements).chunks(per_packet) {
            let headers = headers.to_vec();
            self.send(at, Body::Acknowledgment(Acknowledgment { headers }));
        }
    }

    /// Requests what is missing. Returns whether the adjacency has just become Full.
    fn load(&mut self, at: usize) -> bool {
        let now = self.now;
        let Some(peer) = self.circuits[at].peer.as_mut().filter(|peer| !peer.is_full) else {
            return false;
        };
        let Some(exchange) = peer.exchange.as_mut().filter(|e| e.is_negotiated()) else {
            return false;
        };
        if exchange.is_done() && self.mirror.is_complete(at) {
            peer.is_full = true;
            return true;
        }
        // One request is outstanding at a time (section 10.9).
        let requested = &exchange.requested;
        let is_outstanding = self
            .mirror
            .requests(at)
            .take_while(|key| Some(key) <= requested.last())
            .any(|key| requested.binary_search(&key).is_ok());
        if is_outstanding && now < exchange.next_request {
            return false;
        }
        let per_packet = self.settings.max_body_len() / size_of::<[u32; 3]>();
        exchange.requested = self.mirror.requests(at).take(per_packet).collect();
        exchange.next_request = now + RETRANSMIT;
        let request = |&(ls_type, id, advertising_router): &Key| LsaKey {
            reserved: 0,
            ls_type,
            id,
            advertising_router,
        };
        let requests = Vec::from_iter(exchange.requested.iter().map(request));
        if !requests.is_empty() {
            self.send(at, Body::Request(Request { requests }));
        }
        false
    }

    fn send_updates(&mut self, at: usize) {
        let (mirror, now) = (&self.mirror, self.now);
        let exists = |key| mirror.get(key).is_some();
        let due = self.circuits[at].retransmissions.take_due(now, exists);
        let aged = |key| {
            let stored = mirror.stored(key)?;
            let mut lsa = Lsa::decode(&stored.bytes, &self.settings.points).ok()?;
            lsa.age = age(stored, now).unwrap_or(lsa.age);
            Some((lsa, stored.bytes.len()))
        };
        let lsas = due.into_iter().filter_map(aged).collect();
        let room = self.settings.max_body_len();
        let Ok(packets) = crate::originate::pack(lsas, room, |&(_, len)| Ok::<_, Infallible>(len));
        for packet in packets {
            let lsas = Vec::from_iter(packet.into_iter().map(|(lsa, _)| lsa));
            self.send(at, Body::Update(lsas.into()));
        }
    }
}
