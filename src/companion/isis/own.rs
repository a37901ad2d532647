//! Our own LSPs. They have the overload bit, so no path crosses us.

use std::collections::BTreeMap;
use std::time::Duration;

use bierguard_codecs::isis::{
    Lsp, LspFlags, LspId, Neighbor, NeighborSubTlv, NodeId, Pdu, PurgeOriginator, Scope, Tlv,
};
use bierguard_codecs::{Checksum, Recency};

use super::update::{ZERO_AGE, stored};
use super::{Circuit, Machine, Peer};
use crate::companion::circuit::advertised;

pub(super) const REFRESH: Duration = Duration::from_secs(900);
const LIFETIME: u16 = 1200;
/// The pause once sequence numbers have run out (ISO 10589 section 7.3.16.1).
pub(super) const SEQUENCE_WRAP_PAUSE: Duration =
    Duration::from_secs(LIFETIME as u64 + ZERO_AGE.as_secs());

/// A companion's metric: the highest that SPF still uses, so that the two-way check passes (RFC 5305
/// section 3).
const METRIC: u32 = 0xFF_FFFE;

/// The recency of one of our own LSPs.
pub(super) fn own_recency(sequence: i64, is_withdrawn: bool, checksum: u16) -> Recency {
    let lifetime = if is_withdrawn { 0 } else { LIFETIME };
    Recency::of_lsp(sequence as u32, lifetime, checksum)
}

impl Machine {
    pub(super) fn is_own(&self, id: LspId) -> bool {
        id.node == NodeId::from(self.system())
    }

    /// Whether the neighbour on a circuit has acknowledged all our own LSPs.
    pub(super) fn is_acknowledged(&self, at: usize) -> bool {
        let mut owed = self.circuits[at].retransmissions.keys();
        self.own.is_flooded() && !owed.any(|id| self.is_own(id))
    }

    fn reach(&self, circuit: &Circuit, peer: &Peer) -> Tlv {
        let mut neighbor = Neighbor {
            id: peer.system.into(),
            metric: METRIC,
            sub_tlvs: Vec::new(),
        };
        if let Some(edge) = &self.settings.edge {
            neighbor.metric = edge.metric;
            // They tell parallel links apart (RFC 5305 sections 3.2 and 3.3).
            let own = circuit.address.map(|address| address.addr());
            let own = own.map(NeighborSubTlv::Ipv4InterfaceAddress);
            let far = peer.address.map(NeighborSubTlv::Ipv4NeighborAddress);
            neighbor.sub_tlvs.extend(own.into_iter().chain(far));
        }
        Tlv::ExtendedIsReach(vec![neighbor])
    }

    /// Rebuilds our LSP fragments, or withdraws them if we are stopping.
    pub(in crate::companion) fn originate(&mut self) {
        if self.is_stopping {
            return self.own.set(BTreeMap::new());
        }
        let listed = advertised(&self.circuits, Peer::is_up);
        let Some(&(first, peer)) = listed.first() else {
            return;
        };
        let mut tlvs = vec![
            Tlv::AreaAddresses(peer.areas.clone()),
            Tlv::Protocols(peer.protocols.clone()),
        ];
        tlvs.extend(
            listed
                .iter()
                .map(|(circuit, peer)| self.reach(circuit, peer)),
        );
        // RFC 1195 section 5.2.
        if !self
            .content
            .iter()
            .any(|tlv| matches!(tlv, Tlv::Ipv4Addresses(_)))
        {
            tlvs.extend((first.address).map(|address| Tlv::Ipv4Addresses(vec![address.addr()])));
        }
        tlvs.extend(self.content.iter().cloned());
        match crate::originate::pack(tlvs, self.settings.max_body_len(), |tlv| {
            tlv.encoded_len(&self.settings.points)
        }) {
            Ok(fragments) if fragments.len() <= 256 => {
                self.own.set((0..=u8::MAX).zip(fragments).collect())
            }
            Ok(_) => self
                .events
                .refuse(None, "what is to be advertised does not fit 256 fragments"),
            Err(error) => self.events.refuse(
                None,
                format!("cannot encode what is to be advertised: {error}"),
            ),
        }
    }

    /// The Purge Originator and hostname TLVs of a purge (RFC 6232 sections 3 and 4). A signed
    /// purge has neither, because a speaker that knows only RFC 5304 would refuse it (RFC 8918
    /// section 3.2).
    fn purge_tlvs(&self) -> Vec<Tlv> {
        if !self.settings.keys.is_empty() {
            return Vec::new();
        }
        let originator = Tlv::PurgeOriginator(PurgeOriginator {
            count: 1,
            originator: self.system(),
            received_from: None,
        });
        let name = self
            .content
            .iter()
            .find(|tlv| matches!(tlv, Tlv::Hostname(_)));
        [originator].into_iter().chain(name.cloned()).collect()
    }

    pub(super) fn flood_own(&mut self, scope: Scope) {
        let now = self.now;
        let node = self.system().into();
        let purge = self.purge_tlvs();
        let Self {
            own,
            settings,
            mirror,
            circuits,
            ..
        } = self;
        // The IS type is 1 at level 1 and 3 at level 2.
        let flags = LspFlags::OVERLOAD
            | LspFlags::L1
            | if scope == Scope::L2 {
                LspFlags::L2
            } else {
                LspFlags::empty()
            };
        own.flood(now, |due| {
            let (lifetime, tlvs) = if due.is_withdrawn {
                (0, purge.clone())
            } else {
                (
                    LIFETIME.saturating_sub(due.age.as_secs() as u16).max(1),
                    due.body.clone(),
                )
            };
            let id = LspId {
                node,
                fragment: due.key,
            };
            let sequence = due.sequence as u32;
            let lsp = |tlvs| {
                Pdu::Lsp(Lsp {
                    scope,
                    lifetime,
                    id,
                    sequence,
                    checksum: Checksum::Auto,
                    flags,
                    tlvs,
                    framing: Default::default(),
                })
            };
            let bytes = settings.keys.sign_isis(&settings.points, tlvs, lsp).ok()?;
            let (_, entry, stored) = stored(now, &bytes).ok()?;
            mirror.put(id, stored);
            for circuit in circuits.iter_mut() {
                if circuit.peer.as_ref().is_some_and(Peer::is_up) {
                    circuit.retransmissions.flood(id);
                }
            }
            Some(entry.checksum)
        });
    }
}
