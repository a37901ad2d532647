//! The live IGP's neighbours: finding them, and keeping their state and the IGP's in step.

use std::time::{Duration, Instant};

use bierguard_spf::model::RouterIx;

use super::LiveIgp;
use super::discovery::{Neighbors, View};
use super::sightings::{Host, Role, Sighting};
use crate::daemon::config::{Config, Found};
use crate::daemon::liveness::{Cause, Liveness};
use crate::daemon::running::Running;
use crate::lsdb::{Surroundings, Topologies};

/// How often an edge router looks at its neighbours' state, and any router at the host.
const LIVENESS_POLL_INTERVAL: Duration = Duration::from_millis(100);
const HOST_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a companion waits for its neighbours' hellos before it advertises all the same. Both
/// IGPs send one at least every ten seconds by default.
const HELLO_WAIT: Duration = Duration::from_secs(12);

/// Whether BFD or carrier has a neighbour down.
fn has_failed(liveness: &Liveness, name: &str) -> bool {
    let causes = liveness.causes(name);
    causes.contains(&Cause::Bfd) || causes.contains(&Cause::Carrier)
}

impl LiveIgp {
    fn sightings(&self, around: &Surroundings) -> Vec<Sighting> {
        let (adjacencies, speaker) = (self.link.adjacencies(), self.link.speaker());
        let role = match self.igp.peering.edge {
            Some(_) => Role::Edge(&adjacencies),
            None => Role::Companion(speaker.as_deref().unwrap_or_default()),
        };
        self.host.sightings(role, &self.hellos.heard(), around)
    }

    /// Adds the neighbours of a network to a configuration, and gives them with any warnings.
    pub(super) fn discover(
        &self,
        config: &mut Config,
        (lowered, own): (&Topologies, RouterIx),
        running: &Running,
    ) -> (Neighbors, Vec<String>) {
        let Some(settings) = config.igp().and_then(|igp| igp.discovery) else {
            return Default::default();
        };
        let liveness = running.watch().borrow().liveness.clone();
        let view = View {
            settings,
            lowered,
            own,
            host: &self.host,
            sightings: &self.sightings(&lowered.surroundings),
            is_down: &|name| has_failed(&liveness, name),
            now: Instant::now(),
        };
        let mut neighbors = self.neighbors.clone();
        let warnings = neighbors.add_to(config, &view);
        (neighbors, warnings)
    }

    /// A neighbour that a starting companion has not located yet. Were it to advertise now, it would
    /// attract packets that it cannot pass on.
    pub(super) fn unlocated<'a>(&self, around: &'a Surroundings) -> Option<&'a String> {
        let discovers = self.igp.discovery.is_some() && self.config.neighbors.is_empty();
        if !discovers || self.started.elapsed() > HELLO_WAIT {
            return None;
        }
        let sightings = self.sightings(around);
        let mut neighbors = around.neighbors.keys();
        neighbors.find(|&id| !sightings.iter().any(|sighting| sighting.id == *id))
    }

    /// Follows the host's interfaces.
    pub(super) fn poll(&mut self) {
        let now = Instant::now();
        self.next_poll = now
            + match self.igp.peering.edge {
                Some(_) => LIVENESS_POLL_INTERVAL,
                None => HOST_POLL_INTERVAL,
            };
        if now < self.host_read + HOST_POLL_INTERVAL || self.igp.discovery.is_none() {
            return;
        }
        self.host_read = now;
        // If they cannot be read now, they are read again in a second.
        let host = Host::read().ok().filter(|host| *host != self.host);
        let is_waiting = !self.is_advertising || self.neighbors.has_expired(now);
        if host.is_some() || is_waiting && self.link.is_synchronised() {
            self.spf_delay.note_change(now);
        }
        self.host = host.unwrap_or(std::mem::take(&mut self.host));
    }

    /// Takes down the neighbours that the IGP has lost, so that their backups are used until the new
    /// tables are in place. In turn, an edge router stops advertising a link that BFD has found dead.
    pub(super) fn mark_neighbors(&self, running: &Running) {
        let snapshot = running.watch().borrow().clone();
        let (config, liveness) = (snapshot.data_plane.config(), &snapshot.liveness);
        let adjacencies = self.link.adjacencies();
        // With no adjacency the IGP knows nothing, and forwarding goes on as it was.
        let is_informed = self.link.is_synchronised() && self.stale.is_none();
        let mut dead = Vec::new();
        for neighbor in &config.neighbors {
            let interface = config
                .port_of(neighbor)
                .and_then(|port| port.interface.as_ref());
            let mut known = self.neighbors.iter();
            let is_unlisted = known.any(|(name, _, is_lost)| is_lost && name == neighbor.name);
            let is_lost = match (&self.igp.peering.edge, interface) {
                (Some(_), Some(name)) => adjacencies.get(name) == Some(&None),
                _ => is_unlisted,
            };
            let is_unbound = neighbor.found == Some(Found::Lost);
            liveness.set(
                &neighbor.name,
                Cause::Adjacency,
                is_lost && is_informed || is_unbound,
            );
            if has_failed(liveness, &neighbor.name) {
                dead.extend(interface);
            }
        }
        if self.igp.peering.edge.is_some() && self.installed.is_some() {
            for interface in adjacencies.keys() {
                self.link.set_usable(interface, !dead.contains(&interface));
            }
        }
    }
}
