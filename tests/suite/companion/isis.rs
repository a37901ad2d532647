//! A level 2 speaker that sends no CSNP of its own.

use std::collections::{BTreeMap, BTreeSet};

use bierguard::codecs::isis::*;
use bierguard::codecs::{Checksum, CodePoints};
use bierguard::companion::{Companion, Content, Settings};

use super::Speaker;

pub struct Model {
    lsps: BTreeMap<LspId, Lsp>,
    /// The SRM flags.
    unacknowledged: BTreeSet<LspId>,
    state: u8,
}

fn id(router: u32) -> LspId {
    let [a, b, c, d] = router.to_be_bytes();
    LspId {
        node: SystemId([0, 0, a, b, c, d]).into(),
        fragment: 0,
    }
}

fn encode(pdu: Pdu) -> Vec<u8> {
    pdu.encode(&CodePoints::default()).unwrap()
}

fn rank(sequence: u32, lifetime: u16) -> (u32, bool) {
    (sequence, lifetime == 0)
}

impl Model {
    fn hello(&self) -> Vec<u8> {
        let three_way = ThreeWay {
            state: self.state,
            circuit_id: Some(7),
            neighbor: None,
            neighbor_circuit_id: None,
        };
        let tlvs = vec![
            Tlv::AreaAddresses(vec![AreaAddress(vec![0x49, 0, 1])]),
            Tlv::Protocols(vec![NLPID_IPV4]),
            Tlv::ThreeWay(three_way),
        ];
        encode(Pdu::P2pHello(P2pHello {
            circuit_type: CircuitType::L1 | CircuitType::L2,
            source: id(1).node.system,
            holding_time: 30,
            local_circuit_id: 7,
            tlvs,
            framing: Default::default(),
        }))
    }

    fn compare(&mut self, entry: &LspEntry) {
        let is_ours_newer = |lsp: &Lsp| {
            rank(lsp.sequence, lsp.lifetime) > rank(entry.sequence, entry.lifetime)
                || entry.sequence == 0
        };
        match self.lsps.get(&entry.id).is_some_and(is_ours_newer) {
            true => self.unacknowledged.insert(entry.id),
            false => self.unacknowledged.remove(&entry.id),
        };
    }
}

impl Speaker for Model {
    fn new(routers: u32) -> Self {
        let mut model = Self {
            lsps: BTreeMap::new(),
            unacknowledged: BTreeSet::new(),
            state: ThreeWay::DOWN,
        };
        (1..=routers).for_each(|router| model.change(router, false));
        model.unacknowledged.clear();
        model
    }

    fn companion(settings: Settings) -> Companion {
        Companion::isis(settings)
    }

    fn content(pieces: u8) -> Content {
        Content::Isis(vec![
            Tlv::Padding(Padding::Zeros(250));
            5 * usize::from(pieces) + 1
        ])
    }

    fn receive(&mut self, packet: &[u8]) -> Vec<Vec<u8>> {
        let pdu = Pdu::decode(packet, &CodePoints::default()).unwrap();
        let entries = Vec::from_iter(pdu.tlvs().iter().flat_map(|tlv| {
            if let Tlv::LspEntries(entries) = tlv {
                entries.clone()
            } else {
                Vec::new()
            }
        }));
        match pdu {
            Pdu::P2pHello(hello) => {
                let theirs = hello
                    .tlvs
                    .iter()
                    .find_map(|tlv| {
                        if let Tlv::ThreeWay(sent) = tlv {
                            Some(sent.state)
                        } else {
                            None
                        }
                    })
                    .unwrap();
                self.state = match (self.state, theirs) {
                    (_, ThreeWay::DOWN) => ThreeWay::INITIALIZING,
                    (ThreeWay::DOWN, ThreeWay::UP) => ThreeWay::DOWN,
                    _ => ThreeWay::UP,
                };
            }
            _ if self.state != ThreeWay::UP => {}
            Pdu::Lsp(lsp) => {
                assert!(
                    !lsp.checksum.is_bad()
                        && lsp.flags.contains(LspFlags::OVERLOAD)
                            == (lsp.id.node.system.0[0] == 0xbb)
                        && lsp.scope == Scope::L2
                );
                let newest = self.lsps.entry(lsp.id).or_insert(lsp.clone());
                if rank(lsp.sequence, lsp.lifetime) > rank(newest.sequence, newest.lifetime) {
                    *newest = lsp;
                }
                let entry = LspEntry {
                    lifetime: newest.lifetime,
                    id: newest.id,
                    sequence: newest.sequence,
                    checksum: newest.checksum.value(),
                };
                return vec![encode(Pdu::Psnp(Psnp {
                    scope: Scope::L2,
                    source: id(1).node,
                    tlvs: vec![Tlv::LspEntries(vec![entry])],
                    framing: Default::default(),
                }))];
            }
            Pdu::Csnp(csnp) => {
                let is_unlisted =
                    |lsp: &&Lsp| lsp.lifetime > 0 && entries.iter().all(|entry| entry.id != lsp.id);
                self.unacknowledged.extend(
                    self.lsps
                        .range(csnp.start..=csnp.end)
                        .map(|(_, lsp)| lsp)
                        .filter(is_unlisted)
                        .map(|lsp| lsp.id),
                );
                entries.iter().for_each(|entry| self.compare(entry));
            }
            _ => entries.iter().for_each(|entry| self.compare(entry)),
        }
        Vec::new()
    }

    fn tick(&mut self) -> Vec<Vec<u8>> {
        self.lsps.retain(|_, lsp| lsp.lifetime != 1);
        self.lsps
            .values_mut()
            .for_each(|lsp| lsp.lifetime = lsp.lifetime.saturating_sub(1));
        let lsps = self
            .unacknowledged
            .iter()
            .filter_map(|id| self.lsps.get(id))
            .filter(|_| self.state == ThreeWay::UP);
        [self.hello()]
            .into_iter()
            .chain(lsps.map(|lsp| encode(Pdu::Lsp(lsp.clone()))))
            .collect()
    }

    fn change(&mut self, router: u32, withdraw: bool) {
        let (id, lifetime) = (id(router), if withdraw { 0 } else { 1200 });
        let sequence = self.lsps.get(&id).map_or(1, |lsp| lsp.sequence + 1);
        self.lsps.insert(
            id,
            Lsp {
                scope: Scope::L2,
                lifetime,
                id,
                sequence,
                checksum: Checksum::Auto,
                flags: LspFlags::L1 | LspFlags::L2,
                tlvs: Vec::new(),
                framing: Default::default(),
            },
        );
        self.unacknowledged.insert(id);
    }

    fn routers(&self) -> usize {
        let is_live_router = |lsp: &&Lsp| lsp.id.node.system.0[0] == 0 && lsp.lifetime > 0;
        self.lsps.values().filter(is_live_router).count()
    }

    fn learned(&self) -> BTreeMap<u32, u32> {
        self.lsps
            .values()
            .filter(|lsp| lsp.id.node.system.0[0] == 0xbb && lsp.lifetime > 0)
            .map(|lsp| (lsp.id.fragment.into(), lsp.sequence))
            .collect()
    }
}
