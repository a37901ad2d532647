//! Requesting, receiving and originating LSAs (RFC 2328 sections 10.9, 12.4 and 13).
//!
//! In Loading the companion requests the described LSAs, one packet at a time. It is Full when the
//! request list is empty. From then on it stores and acknowledges updates, and floods its own LSAs.

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::ospf::{
    Acknowledgment, LinkType, LsaHeader, LsaKey, RawLsa, RawUpdate, Request, RouterFlags, Version,
};
use bierguard_codecs::ospfv2::{Body, Lsa, LsaBody, RouterLink, RouterLsa, ls_type, options};
use bierguard_codecs::{Checksum, Recency};

use super::{AREA_OPTIONS, Key, Machine};
use crate::companion::mirror::Stored;
use crate::companion::{Event, RETRANSMIT};

pub(super) const REFRESH: Duration = Duration::from_secs(1800);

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

fn flush_recency(sequence: i32) -> Recency {
    Recency::of_lsa(sequence, LsaHeader::MAX_AGE, u16::MAX)
}

/// The recency of one of the companion's own LSAs.
pub(super) fn own_recency(sequence: i64, is_withdrawn: bool, checksum: u16) -> Recency {
    if is_withdrawn {
        flush_recency(sequence as i32)
    } else {
        Recency::of_lsa(sequence as i32, 0, checksum)
    }
}

fn stored(now: Duration, lsa: &RawLsa) -> Stored {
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

impl Machine {
    /// Rebuilds the companion's own LSAs, or withdraws them if it is stopping.
    pub(in crate::companion) fn originate(&mut self) {
        let Some((peer, address)) = self
            .peer
            .as_ref()
            .zip(self.settings.address)
            .filter(|_| !self.is_stopping)
        else {
            return if self.is_stopping {
                self.own.set(BTreeMap::new())
            };
        };
        // The one link has the highest metric (RFC 6987), and there is no stub network.
        let link = RouterLink {
            id: peer.id,
            data: address.addr(),
            link_type: LinkType::PointToPoint,
            metric: u16::MAX,
            topologies: Vec::new(),
        };
        let id = self.id();
        let options = peer.hello.options & options::EXTERNAL;
        let router = Lsa::new(
            ls_type::ROUTER,
            id,
            id,
            LsaBody::Router(RouterLsa {
                flags: RouterFlags::empty(),
                reserved: 0,
                links: vec![link],
            }),
        );
        let lsas = [router].into_iter().chain(self.content.iter().cloned());
        self.own.set(
            lsas.map(|lsa| {
                (
                    (lsa.ls_type, lsa.id, id),
                    Lsa {
                        advertising_router: id,
                        options: lsa.options & !options::EXTERNAL | options,
                        ..lsa
                    },
                )
            })
            .collect(),
        );
    }

    pub(super) fn area_options(&self) -> u8 {
        (self.peer.as_ref()).map_or(0, |peer| peer.hello.options & AREA_OPTIONS)
    }

    /// Section 13. `decoded` are the LSAs of `packet`.
    pub(super) fn receive_update(
        &mut self,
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
                .map_or(Ok(()), |lsa| self.receive_lsa(&raw, lsa, &mut unusable))
        });
        // Stop requesting malformed LSAs, or one of them would keep the adjacency from reaching
        // Full.
        if !unusable.is_empty() {
            unusable.sort_unstable();
            self.mirror
                .retain_requests(|key| unusable.binary_search(&key).is_err());
        }
        outcome
    }

    fn receive_lsa(
        &mut self,
        raw: &RawLsa,
        lsa: Lsa,
        unusable: &mut Vec<Key>,
    ) -> Result<(), String> {
        if lsa.checksum.is_bad() {
            self.events.refuse("an LSA has a bad checksum");
            return Ok(());
        }
        if !is_flooded_in_area(lsa.ls_type, self.area_options()) {
            self.events.refuse(format!(
                "LSAs of type {} do not belong in this area",
                lsa.ls_type
            ));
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
            self.events.refuse(fault);
            unusable.push(key);
            return Ok(());
        }
        // Of two instances that differ only in age, a much younger one is newer (section 13.1).
        let is_younger = self.mirror.get(key) == Some(new.instance)
            && (self.mirror.expiry(key))
                .is_some_and(|old| new.expires.saturating_sub(old) > MAX_AGE_DIFF);
        if is_younger {
            self.mirror.put(key, stored(self.now, raw));
        }
        if self.mirror.receive(key, new)? {
            self.acknowledgements.push(raw.header);
        }
        Ok(())
    }

    pub(super) fn receive_acknowledgements(&mut self, headers: &[LsaHeader]) {
        for header in headers.iter().filter(|header| {
            self.mirror
                .get(key(header))
                .is_some_and(|ours| ours == lsa_recency(header))
        }) {
            self.own
                .note_speaker_instance(key(header), lsa_recency(header), || None);
        }
    }

    pub(super) fn flood(&mut self) {
        let now = self.now;
        let room = self.settings.max_body_len();
        for headers in std::mem::take(&mut self.acknowledgements).chunks(room / LsaHeader::LENGTH) {
            self.send(Body::Acknowledgment(Acknowledgment {
                headers: headers.to_vec(),
            }));
        }
        let Some((is_full, exchange)) = self.peer.as_mut().and_then(|peer| {
            Some((
                &mut peer.is_full,
                peer.exchange
                    .as_mut()
                    .filter(|exchange| exchange.is_negotiated())?,
            ))
        }) else {
            return;
        };
        let was_full = *is_full;
        let takes_opaque = exchange.takes_opaque();
        *is_full |= exchange.is_done() && self.mirror.is_complete();
        if !*is_full {
            // One request is outstanding at a time (section 10.9).
            let requested = &exchange.requested;
            let is_outstanding = self
                .mirror
                .requests()
                .take_while(|key| Some(key) <= requested.last())
                .any(|key| requested.binary_search(&key).is_ok());

            if is_outstanding && now < exchange.next_request {
                return;
            }
            exchange.requested = self
                .mirror
                .requests()
                .take(room / size_of::<[u32; 3]>())
                .collect();
            exchange.next_request = now + RETRANSMIT;
            let request = |&(ls_type, id, advertising_router): &Key| LsaKey {
                reserved: 0,
                ls_type,
                id,
                advertising_router,
            };
            let requests = Vec::from_iter(exchange.requested.iter().map(request));
            if !requests.is_empty() {
                self.send(Body::Request(Request { requests }));
            }
            return;
        }
        if !was_full {
            self.own.restart();
            self.originate();
        }
        self.mirror.expire(now);
        self.flood_own(takes_opaque);
        if self.mirror.take_change() || !was_full {
            self.events.push(if was_full {
                Event::Changed
            } else {
                Event::Synchronised
            });
        }
    }

    fn flood_own(&mut self, takes_opaque: bool) {
        let Self {
            own,
            settings,
            mirror,
            now,
            ..
        } = self;
        let mut due_now = Vec::new();
        own.flood(*now, |due| {
            // A speaker without the O bit would never acknowledge an opaque LSA (RFC 5250 section
            // 3.1).
            if due.body.ls_type >= ls_type::OPAQUE_LINK && !takes_opaque {
                return None;
            }
            let age = if due.is_withdrawn {
                LsaHeader::MAX_AGE
            } else {
                due.age.as_secs().min((LsaHeader::MAX_AGE - 2).into()) as u16 + 1
            };
            let lsa = Lsa {
                age,
                sequence: due.sequence as i32,
                checksum: Checksum::Auto,
                ..due.body.clone()
            };
            let bytes = lsa.encode(&settings.points).ok()?;
            let raw = RawLsa::peek(&bytes, Version::V2).ok()?;
            mirror.put(due.key, stored(*now, &raw));
            due_now.push(lsa);
            Some(raw.header.checksum)
        });
        due_now
            .into_iter()
            .for_each(|lsa| self.send(Body::Update(vec![lsa].into())));
    }
}
