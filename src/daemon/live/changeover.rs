//! From a change in the database to new tables in use: an ordered changeover.
//!
//! Routers do not change tables at the same instant, so each delays its new tables by a multiple of
//! the settle time:
//!
//! - If the network only gained something, it installs them at once.
//! - If the network lost something, it waits one period, while local repair carries the traffic.
//! - If it lost a neighbour of its own, it waits two, so that it repairs until the others have
//!   moved.
//!
//! Plain routers neither repair nor wait. If there are any, a loss is installed at once, as they do,
//! and only the router that lost a neighbour waits one period. That period starts only once the
//! IGP shows what became of the neighbour, so the repair lasts while plain routers still send to it.
//!
//! An ingress whose BitStrings change goes through interim tables; see `schedule`. After a restart
//! of the speaker, a smaller network is believed only once the restart wait has passed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bierguard_codecs::isis::SystemId;
use tokio::task::spawn_blocking;

use super::summary::NetworkSummary;
use super::{LiveIgp, network};
use crate::daemon::config::{Config, Neighbor};
use crate::daemon::error::{Attempt, Error};
use crate::daemon::running::Running;
use crate::daemon::tables::{Flow, Tables};
use crate::lsdb::{Igp, Surroundings, Topologies};

/// What the tables in use were made from.
pub struct Installed {
    pub lowered: Topologies,
    /// Those of the file, and those that were found.
    pub neighbors: Vec<Neighbor>,
    summary: NetworkSummary,
    /// Whether these are interim tables, which have the flows of the previous or the next network.
    is_interim: bool,
}

/// New tables that wait for their installation time.
pub struct PendingTables {
    tables: Tables,
    neighbors: Vec<Neighbor>,
    summary: NetworkSummary,
    /// When the network first differed from that of the tables in use.
    since: Instant,
    delay: Duration,
    /// The IGP does not show yet what became of a lost neighbour.
    awaits_igp: bool,
}

impl PendingTables {
    pub fn due(&self) -> Instant {
        self.since + self.delay
    }
}

impl LiveIgp {
    /// Computes tables from the current database, and schedules their installation.
    pub(super) async fn compute(&mut self, running: &mut Running) -> Result<(), String> {
        self.spf_delay.due = None;
        let Some(speaker) = self.link.speaker().filter(|_| self.link.is_synchronised()) else {
            return Ok(());
        };
        let (identity, peering) = (self.link.identity(), &self.igp.peering);
        let viewpoint = match (&peering.edge, peering.protocol) {
            (None, _) => speaker,
            (Some(_), Igp::Isis) => SystemId(identity.system_id).to_string(),
            (Some(_), _) => identity.router_id.to_string(),
        };
        let mut lsdb = self.link.snapshot();
        self.listener.offer_to(&mut lsdb);
        lsdb.view_from(&viewpoint);
        let lowered = spawn_blocking(move || lsdb.lower(None, None)).await;
        let lowered = lowered.map_err(|error| error.to_string())?;
        let lowered = lowered.map_err(|_| format!("the database does not list {viewpoint} yet"))?;
        self.start_advertising(&lowered.surroundings)?;
        let (lowered, own) = network::select(lowered, &viewpoint, &self.config)?;

        let (mut config, mut warnings) =
            self.backup_egresses.fit(&self.config, &lowered.networks[0]);
        let (neighbors, more) = self.discover(&mut config, (&lowered, own), running);
        self.neighbors = neighbors;
        warnings.extend(more);
        self.listen(&config);
        if self.learned.learn(&config, &self.igp, &lowered.networks[0]) {
            self.advertise();
        }
        let summary = NetworkSummary::new(&lowered.networks[0], own);
        let awaits_igp = (self.installed.as_ref()).is_some_and(|old| {
            old.summary
                .is_ahead_of_the_igp(&lowered.surroundings.one_way)
        });
        let earlier = self
            .pending
            .take()
            .filter(|earlier| earlier.awaits_igp == awaits_igp);
        let since = earlier.map_or_else(Instant::now, |earlier| earlier.since);
        if let Some(old) = &self.installed {
            if old.lowered == lowered && old.neighbors == config.neighbors && !old.is_interim {
                self.set_stale(None);
                return Ok(());
            }
            // Keep the old tables. The speaker has probably restarted, and if every link really is
            // down they do no harm.
            if summary.is_isolated() && !old.summary.is_isolated() {
                return Err("the speaker knows no neighbour that takes BIER".into());
            }
        }
        let neighbors = config.neighbors.clone();
        let tables = build((config, warnings), lowered).await;
        let mut next = PendingTables {
            tables: tables.map_err(|error| error.to_string())?,
            neighbors,
            summary,
            since,
            delay: Duration::ZERO,
            awaits_igp,
        };
        let scheduled = self.schedule(&mut next, running).await;
        self.pending = Some(next);
        scheduled.map_err(|error| error.to_string())
    }

    /// A companion advertises once it has located its neighbours, and in the form that the other
    /// companions recognise.
    fn start_advertising(&mut self, around: &Surroundings) -> Result<(), String> {
        if let Some(neighbor) = self.unlocated(around).filter(|_| !self.is_advertising) {
            return Err(format!("no hello of {neighbor} has been heard yet"));
        }
        if !self.is_advertising || self.learned.has_first_companions != around.has_first_companions
        {
            self.is_advertising = true;
            self.learned.has_first_companions = around.has_first_companions;
            self.advertise();
        }
        Ok(())
    }

    /// Sets the delay of `next`, and installs interim tables where an ingress needs them.
    ///
    /// Every router must know a bit for as long as an ingress sets it. So after a loss, the ingress
    /// uses its new BitStrings at once, with the old tables. After a gain, it uses the new tables
    /// at once, and keeps its old BitStrings for one settle period.
    async fn schedule(
        &mut self,
        next: &mut PendingTables,
        running: &mut Running,
    ) -> Result<(), Error> {
        let Some(old) = self.installed.as_ref().filter(|i| !i.summary.is_isolated()) else {
            return Ok(());
        };
        let is_gain = next.summary.covers(&old.summary);
        // An edge router may well come back on another link than it had.
        let is_whole =
            self.igp.peering.edge.is_some() && next.summary.has_egresses_of(&old.summary);
        if self.stale.is_some() && is_whole {
            return Ok(());
        }
        if self.stale.is_some() && !is_gain {
            next.delay = self.igp.restart_wait;
            let why = "the speaker is back, but does not know the whole network yet";
            self.set_stale(Some(why.into()));
            return Ok(());
        }
        next.delay = self.igp.settle * old.summary.settle_periods(&next.summary);
        if next.awaits_igp {
            next.delay = next.delay.max(self.igp.restart_wait);
        }
        let now = Arc::clone(&running.watch().borrow().data_plane.tables);
        let new = &next.tables;
        if now.flows == new.flows
            || !is_free_of_router_indexes(&now.flows)
            || !is_free_of_router_indexes(&new.flows)
        {
            return Ok(());
        }
        let (base, flows, summary) = if is_gain {
            next.delay = self.igp.settle;
            if old.lowered == new.lowered {
                return Ok(());
            }
            next.since = Instant::now();
            (new, &now.flows, next.summary.clone())
        } else if old.summary.covers(&next.summary) {
            (&*now, &new.flows, old.summary.clone())
        } else {
            return Ok(());
        };
        let config = Config::clone(&base.config);
        let mut interim = build((config, Vec::new()), base.lowered.clone()).await?;
        interim.flows.clone_from(flows);
        self.install(interim, Vec::new(), summary, true, running)
            .await
    }

    pub(super) async fn install_if_due(&mut self, running: &mut Running) -> Result<(), String> {
        let now = Instant::now();
        let Some(next) = self.pending.take_if(|pending| pending.due() <= now) else {
            return Ok(());
        };
        let outcome = self
            .install(next.tables, next.neighbors, next.summary, false, running)
            .await;
        outcome.map_err(|error| error.to_string())
    }

    async fn install(
        &mut self,
        tables: Tables,
        neighbors: Vec<Neighbor>,
        summary: NetworkSummary,
        is_interim: bool,
        running: &mut Running,
    ) -> Result<(), Error> {
        let lowered = tables.lowered.clone();
        if let Err(error) = running.install(tables).await {
            // Try again later: an interface may be missing only briefly.
            self.spf_delay.note_change(Instant::now());
            return Err(error);
        }
        tracing::info!(routers = lowered.networks[0].routers.len(), "new tables");
        let installed = Installed {
            lowered,
            neighbors,
            summary,
            is_interim,
        };
        if self.installed.replace(installed).is_none() {
            running.hold_bfd_down(false);
        }
        self.set_stale(None);
        Ok(())
    }
}

/// Whether flows mean the same in other tables, which they do unless they hold a router's index.
fn is_free_of_router_indexes(flows: &[Option<Flow>]) -> bool {
    let mut branches = flows.iter().flatten().flat_map(|flow| &flow.branches);
    branches.all(|branch| branch.entry.is_none())
}

/// Builds tables on a blocking thread, from a fitted configuration and its warnings.
pub async fn build(
    (config, warnings): (Config, Vec<String>),
    lowered: Topologies,
) -> Result<Tables, Error> {
    let building = spawn_blocking(move || network::tables(config, lowered, warnings));
    building.await.to("build the tables")?
}
