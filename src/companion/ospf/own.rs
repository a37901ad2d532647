//! Our own LSAs (RFC 2328 section 12.4). Every link has the highest metric, so that no path crosses
//! us (RFC 6987).

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::ospf::{LinkType, LsaHeader, RawLsa, Version};
use bierguard_codecs::ospfv2::{Lsa, LsaBody, RouterLink, RouterLsa, ls_type, options};
use bierguard_codecs::{Checksum, Recency};

use super::flooding::{flush_recency, stored};
use super::{Machine, Peer};
use crate::companion::circuit::advertised;

pub(super) const REFRESH: Duration = Duration::from_secs(1800);

/// The recency of one of our own LSAs.
pub(super) fn own_recency(sequence: i64, is_withdrawn: bool, checksum: u16) -> Recency {
    if is_withdrawn {
        flush_recency(sequence as i32)
    } else {
        Recency::of_lsa(sequence as i32, 0, checksum)
    }
}

impl Machine {
    /// Whether the neighbour on a circuit has acknowledged all our own LSAs.
    pub(super) fn is_acknowledged(&self, at: usize) -> bool {
        let mut owed = self.circuits[at].retransmissions.keys();
        self.own.is_flooded() && !owed.any(|(.., router)| router == self.id())
    }

    /// Rebuilds our LSAs, or withdraws them if we are stopping.
    pub(in crate::companion) fn originate(&mut self) {
        if self.is_stopping {
            return self.own.set(BTreeMap::new());
        }
        let listed = advertised(&self.circuits, |peer| peer.is_full);
        let Some(&(_, first)) = listed.first() else {
            return;
        };
        let (id, options) = (self.id(), first.hello.options & options::EXTERNAL);
        let given = self.content.iter().find_map(|lsa| match &lsa.body {
            LsaBody::Router(router) => Some(router.clone()),
            _ => None,
        });
        let mut router: RouterLsa = given.unwrap_or_default();
        router
            .links
            .extend(listed.iter().filter_map(|(circuit, peer)| {
                Some(RouterLink {
                    id: peer.id,
                    data: circuit.address?.addr(),
                    link_type: LinkType::PointToPoint,
                    metric: u16::MAX,
                    topologies: Vec::new(),
                })
            }));
        let router = Lsa::new(ls_type::ROUTER, id, id, LsaBody::Router(router));
        let others = self
            .content
            .iter()
            .filter(|lsa| lsa.ls_type != ls_type::ROUTER);
        let keyed = |lsa: Lsa| {
            let lsa = Lsa {
                advertising_router: id,
                options: lsa.options & !options::EXTERNAL | options,
                ..lsa
            };
            ((lsa.ls_type, lsa.id, id), lsa)
        };
        self.own
            .set(others.cloned().chain([router]).map(keyed).collect());
    }

    /// Stores the instances that are due, and hands them to the circuits.
    pub(super) fn flood_own(&mut self) {
        let exchanges = self.peers().filter_map(Peer::negotiated);
        let offered = exchanges.fold(0, |all, exchange| all | exchange.options());
        let (now, mut flooded) = (self.now, Vec::new());
        self.own.flood(now, |due| {
            // A speaker without the O bit would never acknowledge an opaque LSA (RFC 5250 section
            // 3.1).
            if due.body.ls_type >= ls_type::OPAQUE_LINK && offered & options::OPAQUE == 0 {
                return None;
            }
            let age = if due.is_withdrawn {
                LsaHeader::MAX_AGE
            } else {
                due.age.as_secs().min((LsaHeader::MAX_AGE - 2).into()) as u16
            };
            let lsa = Lsa {
                age,
                sequence: due.sequence as i32,
                checksum: Checksum::Auto,
                ..due.body.clone()
            };
            let bytes = lsa.encode(&self.settings.points).ok()?;
            let raw = RawLsa::peek(&bytes, Version::V2).ok()?;
            self.mirror.put(due.key, stored(now, &raw));
            flooded.push(due.key);
            Some(raw.header.checksum)
        });
        for key in flooded {
            self.flood_beyond(None, key);
        }
    }
}
