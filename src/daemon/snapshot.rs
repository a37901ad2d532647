//! A handle on the running state, from which a [`Status`] is made on request.

use std::sync::Arc;
use std::time::Instant;

use super::config::Target;
use super::counters::Counters;
use super::data_plane::DataPlane;
use super::detect::DetectorHandle;
use super::liveness::Liveness;
use super::overlay::OverlayHandle;
use super::repairing;
use super::status::{GroupStatus, IgpStatus, NeighborStatus, Status, TablesStatus, Totals};

/// What the control socket and the metrics answer from, without waiting for a reload.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub data_plane: Arc<DataPlane>,
    pub counters: Arc<Counters>,
    pub liveness: Liveness,
    pub detection: DetectorHandle,
    pub overlay: OverlayHandle,
    pub fingerprint: String,
    pub generation: u64,
    pub installed: Instant,
    pub reload_error: Option<String>,
    pub igp: Option<IgpStatus>,
}

impl Snapshot {
    pub fn status(&self) -> Status {
        let (tables, edge) = (&self.data_plane.tables, &self.data_plane.edge);
        let groups = tables.config.groups.iter().zip(&tables.flows);
        let groups = groups
            .zip(&edge.groups)
            .map(|((group, flow), counters)| GroupStatus {
                address: group.address,
                bits: flow
                    .iter()
                    .flat_map(|flow| &flow.branches)
                    .map(|branch| branch.bits.bits(branch.si).collect())
                    .collect(),
                listen: group.listen,
                deliver: group.deliver,
                joined: group.target == Some(Target::Joined),
                sent: counters.sent.volume(),
                delivered: counters.delivered.volume(),
                unwanted: counters.unwanted.get(),
            });
        let network = &tables.lowered.networks[0];
        let plain = repairing::plain_forwarders(network).into_iter();
        Status {
            router: tables.config.router.clone(),
            pid: std::process::id(),
            tables: TablesStatus {
                generation: self.generation,
                age_s: self.installed.elapsed().as_secs(),
                reload_error: self.reload_error.clone(),
                warnings: self.data_plane.warnings().cloned().collect(),
                fingerprint: self.fingerprint.clone(),
                safe_mtu: edge.safe_mtu,
                plain_routers: plain.map(|r| network.name(r).to_owned()).collect(),
            },
            igp: self.igp.clone(),
            neighbors: self.neighbors(),
            groups: groups.collect(),
            joins: self.overlay.status(),
            counters: Totals {
                over_safe_mtu: self.counters.over_safe_mtu.get(),
                originated: self.counters.originated.get(),
                delivered: self.counters.delivered.packets.get(),
                repaired: self.counters.repaired.get(),
                dropped: self
                    .counters
                    .drops()
                    .map(|(name, count)| (name.to_owned(), count))
                    .collect(),
            },
        }
    }

    fn neighbors(&self) -> Vec<NeighborStatus> {
        let neighbors = self.data_plane.neighbors().map(|(neighbor, peer)| {
            let causes = self.liveness.causes(&neighbor.name);
            let (uptime, flaps) = self.liveness.history(&neighbor.name);
            let drops = peer.counters.drops().filter(|&(_, count, _)| count > 0);
            NeighborStatus {
                name: neighbor.name.clone(),
                router: neighbor.router.clone(),
                port: neighbor.port.clone(),
                address: neighbor.address,
                mac: peer.mac.map(|mac| mac.to_string()),
                up: causes.is_empty(),
                causes,
                silenced: peer.silence.is_on(),
                bfd: self.detection.session(&neighbor.name),
                received: peer.counters.received.volume(),
                sent: peer.counters.sent.volume(),
                uptime_s: uptime.map(|time| time.as_secs()),
                flaps,
                dropped: drops
                    .map(|(name, count, _)| (name.to_owned(), count))
                    .collect(),
            }
        });
        neighbors.collect()
    }
}
