//! One IS-IS instance: its LSPs, and what its hellos say of backup egresses.

mod levels;
mod lsp;
mod sr;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use super::advertisements::{Advertisements, Egress, Origin};
use super::instances::{InstanceInfo, Instances};
use super::rejects::Rejects;
use super::{Arrival, Rule};
use bierguard_codecs::isis::{Lsp, LspHeader, LspId, Pdu, Scope, SystemId, Tlv};
use bierguard_codecs::{Bit, CodePoints, DecodeError};

/// How long routers hold a purge (ISO 10589 section 7.3.16.4).
const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default)]
pub(super) struct Store {
    /// By scope, by circuit where the scope is one, and by ID.
    lsps: Instances<(Scope, u32, LspId)>,
    hellos: BTreeMap<SystemId, BTreeMap<Circuit, Hello>>,
    rejects: Rejects,
}

/// What tells apart the circuits on which one router sends hellos.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Circuit {
    seen_on: u32,
    lan_level: Option<Scope>,
    id: Option<u32>,
    address: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug)]
struct Hello {
    time: Duration,
    expires: Duration,
    egress: Egress,
}

impl Store {
    pub fn insert(
        &mut self,
        pdu: &[u8],
        arrival: Arrival,
        points: &CodePoints,
    ) -> Result<bool, DecodeError> {
        if LspHeader::is_lsp(pdu) {
            return Ok(self.insert_lsp(&LspHeader::peek(pdu)?, pdu, arrival));
        }
        let pdu = Pdu::decode(pdu, points)?;
        let (source, holding_time, lan_level, id) = match &pdu {
            Pdu::LanHello(hello) => (hello.source, hello.holding_time, Some(hello.scope), None),
            Pdu::P2pHello(hello) => (
                hello.source,
                hello.holding_time,
                None,
                Some(hello.local_circuit_id.into()),
            ),
            _ => return Ok(false),
        };
        let mut circuit = Circuit {
            seen_on: arrival.circuit,
            lan_level,
            id,
            address: None,
        };
        for tlv in pdu.tlvs() {
            match tlv {
                Tlv::ThreeWay(state) => circuit.id = state.circuit_id.or(circuit.id),
                Tlv::Ipv4Addresses(all) => {
                    circuit.address = circuit.address.or(all.first().map(|&a| a.into()))
                }
                Tlv::Ipv6Addresses(all) => {
                    circuit.address = circuit.address.or(all.first().map(|&a| a.into()))
                }
                _ => {}
            }
        }
        let hello = Hello {
            time: arrival.time,
            expires: arrival
                .time
                .saturating_add(Duration::from_secs(holding_time.into())),
            egress: egress(pdu.tlvs()),
        };
        let circuits = self.hellos.entry(source).or_default();
        let held = circuits.entry(circuit).or_insert(Hello {
            egress: Egress::default(),
            ..hello
        });
        let newer = hello.time >= held.time;
        Ok(newer && std::mem::replace(held, hello).egress != hello.egress)
    }

    fn insert_lsp(&mut self, header: &LspHeader, pdu: &[u8], arrival: Arrival) -> bool {
        let LspHeader {
            scope,
            id,
            sequence,
            lifetime,
            ..
        } = *header;
        // RFC 7356 section 3.1.
        if scope == Scope::Flooding(0) {
            return false;
        }
        if header.checksum.is_bad() {
            let message = format!(
                "LSP {id} with sequence number {sequence:#x} fails its checksum and is ignored"
            );
            self.rejects
                .add(Rule::BadChecksum, id.node.system.into(), message);
            return false;
        }
        let held = if lifetime == 0 {
            ZERO_AGE_LIFETIME
        } else {
            Duration::from_secs(lifetime.into())
        };
        let instance_info = InstanceInfo {
            recency: header.into(),
            arrived: arrival.time,
            acknowledged: None,
            originated: arrival.time,
            expires: arrival.time.saturating_add(held),
        };
        let key = (
            scope,
            if scope.is_circuit() {
                arrival.circuit
            } else {
                0
            },
            id,
        );
        self.lsps
            .insert_if_newer(key, instance_info, &pdu[..header.length])
    }

    pub fn merge(&mut self, other: Self) {
        self.lsps.merge(other.lsps);
        for (source, circuits) in other.hellos {
            self.hellos.entry(source).or_default().extend(circuits);
        }
        self.rejects.merge(other.rejects);
    }

    pub fn expire(&mut self, now: Duration) -> bool {
        let mut changed = self.lsps.expire(now);
        self.hellos.retain(|_, circuits| {
            for (_, hello) in circuits.extract_if(.., |_, hello| hello.expires < now) {
                changed |= hello.egress != Egress::default();
            }
            !circuits.is_empty()
        });
        changed
    }

    pub fn advertisements(&self, points: &CodePoints) -> Advertisements {
        let mut advertisements = Advertisements::default();
        self.rejects.report(&mut advertisements);
        let live = self.lsps.live();
        let lsps = |wanted: fn(Scope) -> bool| {
            let held = live.iter().filter(move |(key, ..)| wanted(key.0));
            held.filter_map(|(.., bytes)| Lsp::decode(bytes, points).ok())
        };
        let level_1 = levels::read(
            lsps(|scope| scope == Scope::L1),
            points.dialect(),
            &mut advertisements,
        );
        let level_2 = levels::read(
            lsps(|scope| scope == Scope::L2),
            points.dialect(),
            &mut advertisements,
        );
        advertisements.scopes = levels::into_scopes(level_1, level_2);

        // A backup egress in a level 1 or 2 LSP takes precedence over those read below, from
        // other flooding scopes and from hellos.
        for lsp in lsps(|scope| !matches!(scope, Scope::L1 | Scope::L2)) {
            lsp::report_malformed(&lsp, &mut advertisements);
            advertisements
                .router(lsp.id.node.system.into())
                .egress
                .fill(egress(&lsp.tlvs));
        }
        for (&source, circuits) in &self.hellos {
            let mut hellos: Vec<_> = circuits.values().collect();
            hellos.sort_by_key(|hello| std::cmp::Reverse(hello.time));
            // Skip the hellos whose holding time had run out when the router's latest one arrived.
            for hello in hellos
                .iter()
                .filter(|hello| hello.expires >= hellos[0].time)
            {
                advertisements
                    .router(source.into())
                    .egress
                    .fill(hello.egress);
            }
        }
        advertisements
    }
}

fn egress(tlvs: &[Tlv]) -> Egress {
    let mut egress = Egress::default();
    for tlv in tlvs {
        egress.fill(match tlv {
            Tlv::BackupEgressBp(backup) => Egress::from_bp(Bit(backup.bp.into())),
            Tlv::BackupEgress(backup) => Egress::from_bfr_id(backup.bfr_id, backup.same_receiver),
            _ => continue,
        });
    }
    egress
}

impl From<SystemId> for Origin {
    fn from(id: SystemId) -> Self {
        Self::System(id)
    }
}
