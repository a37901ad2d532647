//! Requesting, receiving and originating LSAs (RFC 2328 sections 10.9, 12.4 and 13).

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::Checksum;
use bierguard_codecs::ospf::{
    Acknowledgment, LinkType, LsaHeader, LsaKey, RawLsa, RawUpdate, Request, RouterFlags, Version,
};
use bierguard_codecs::ospfv2::{Body, Lsa, LsaBody, RouterLink, RouterLsa};

use super::{Key, Machine};
use crate::companion::mirror::{Held, Instance};
use crate::companion::{Event, RETRANSMIT};

pub(super) const REFRESH: Duration = Duration::from_secs(1800);

/// How long a flushed LSA is remembered, so that a late older one does not bring it back.
pub(super) const LINGER: Duration = Duration::from_secs(5);

const ROUTER_LSA: u16 = 1;
const DO_NOT_AGE: u16 = 0x8000;
const EXTERNAL_OPTION: u8 = 0x02;

pub(super) fn key(header: &LsaHeader) -> Key {
    (header.ls_type, header.id, header.advertising_router)
}

pub(super) fn instance(header: &LsaHeader) -> Instance {
    Instance {
        sequence: header.sequence.into(),
        checksum: header.checksum,
        is_withdrawn: header.age & !DO_NOT_AGE >= LsaHeader::MAX_AGE,
    }
}

fn held(now: Duration, lsa: &RawLsa) -> Held {
    let instance = instance(&lsa.header);
    let expires = match lsa.header.age {
        _ if instance.is_withdrawn => now + LINGER,
        DO_NOT_AGE.. => Duration::MAX,
        age => now + Duration::from_secs((LsaHeader::MAX_AGE - age).into()),
    };
    Held {
        instance,
        bytes: lsa.bytes.to_vec(),
        expires,
    }
}

impl Machine {
    /// Sets the LSAs that it should have in the network now.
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
        let (id, options) = (self.id(), peer.hello.options & EXTERNAL_OPTION);
        let router = Lsa::new(
            ROUTER_LSA,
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
                        options: lsa.options & !EXTERNAL_OPTION | options,
                        ..lsa
                    },
                )
            })
            .collect(),
        );
    }

    pub(super) fn receive_update(&mut self, packet: &[u8]) -> Result<(), String> {
        let malformed = |error| format!("a malformed update: {error}");
        for lsa in RawUpdate::split(packet, Version::V2)
            .map_err(malformed)?
            .into_iter()
            .flatten()
        {
            let lsa = lsa.map_err(malformed)?;
            if lsa.checksum().is_bad() {
                self.events.refuse("an LSA has a bad checksum");
                continue;
            }
            let (key, held) = (key(&lsa.header), held(self.now, &lsa));
            if lsa.header.advertising_router == self.id() {
                self.own.seen(key, held.instance, || {
                    Lsa::decode(lsa.bytes, &self.settings.points).ok()
                });
            }
            if self.mirror.offer(key, held)? {
                self.acknowledgements.push(lsa.header);
            }
        }
        // What was asked for has come, so the next request need not wait.
        if let Some(exchange) = self
            .peer
            .as_mut()
            .and_then(|peer| peer.exchange.as_mut())
            .filter(|_| self.acknowledgements.len() > 1)
        {
            exchange.next_request = self.now;
        }
        Ok(())
    }

    pub(super) fn receive_acknowledgements(&mut self, headers: &[LsaHeader]) {
        for header in headers.iter().filter(|header| {
            self.mirror
                .get(key(header))
                .is_some_and(|ours| ours.is_same_as(instance(header)))
        }) {
            self.own.seen(key(header), instance(header), || None);
        }
    }

    pub(super) fn flood(&mut self) {
        let (now, room) = (self.now, self.settings.room());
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
        *is_full |= exchange.is_done() && self.mirror.is_complete();
        if !*is_full {
            let wanted = self.mirror.wanted().take(room / size_of::<[u32; 3]>());
            let requests = Vec::from_iter(wanted.map(|(ls_type, id, advertising_router)| LsaKey {
                reserved: 0,
                ls_type,
                id,
                advertising_router,
            }));
            if exchange.next_request <= now && !requests.is_empty() {
                exchange.next_request = now + RETRANSMIT;
                self.send(Body::Request(Request { requests }));
            }
            return;
        }
        if !was_full {
            self.own.restart();
            self.originate();
        }
        self.mirror.expire(now);
        self.flood_own();
        if self.mirror.take_change() || !was_full {
            self.events.push(if was_full {
                Event::Changed
            } else {
                Event::Synchronised
            });
        }
    }

    fn flood_own(&mut self) {
        let Self {
            own,
            settings,
            mirror,
            now,
            ..
        } = self;
        let mut due_now = Vec::new();
        own.flood(*now, |due| {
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
            mirror.put(due.key, held(*now, &raw));
            due_now.push(lsa);
            Some(raw.header.checksum)
        });
        due_now
            .into_iter()
            .for_each(|lsa| self.send(Body::Update(vec![lsa].into())));
    }
}
