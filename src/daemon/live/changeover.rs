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
//! and only the router that lost a neighbour waits one period.
//!
//! An ingress whose BitStrings change goes through interim tables; see `schedule`. After a restart
//! of the speaker, a smaller network is believed only once the restart wait has passed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::summary::NetworkSummary;
use super::{LiveIgp, network};
use crate::daemon::config::Config;
use crate::daemon::error::{Attempt, Error};
use crate::daemon::running::Running;
use crate::daemon::tables::{Flow, Tables};
use crate::lsdb::Topologies;

/// What the tables in use were made from.
pub struct Installed {
    pub lowered: Topologies,
    summary: NetworkSummary,
    /// Whether these are interim tables, which have the flows of the previous or the next network.
    is_interim: bool,
}

/// New tables that wait for their installation time.
pub struct PendingTables {
    tables: Tables,
    summary: NetworkSummary,
    /// When the network first differed from that of the tables in use.
    since: Instant,
    delay: Duration,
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
        let mut lsdb = self.link.snapshot();
        let prefix = self.igp.prefix;
        self.listener.offer_to(&mut lsdb);
        let config = Arc::clone(&self.config);
        let lowering =
            spawn_blocking(move || network::lower(lsdb, &speaker, prefix, &config.capabilities));
        let (lowered, own) = lowering.await.map_err(|error| error.to_string())??;
        if self.addresses.learn(&self.config, &lowered.networks[0]) {
            self.advertise();
        }
        let summary = NetworkSummary::new(&lowered.networks[0], own);
        let since = self.pending.take().map_or_else(Instant::now, |w| w.since);
        if let Some(old) = &self.installed {
            if old.lowered == lowered && !old.is_interim {
                self.set_stale(None);
                return Ok(());
            }
            // Keep the old tables. The speaker has probably restarted, and if every link really is
            // down they do no harm.
            if summary.is_isolated() && !old.summary.is_isolated() {
                return Err("the speaker knows no neighbour that takes BIER".into());
            }
        }
        let fitted = self.backup_egresses.fit(&self.config, &lowered.networks[0]);
        let tables = build(fitted, lowered).await;
        let mut next = PendingTables {
            tables: tables.map_err(|error| error.to_string())?,
            summary,
            since,
            delay: Duration::ZERO,
        };
        let scheduled = self.schedule(&mut next, running).await;
        self.pending = Some(next);
        scheduled.map_err(|error| error.to_string())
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
        if self.stale.is_some() && !is_gain {
            next.delay = self.igp.restart_wait;
            let why = "the speaker is back, but does not know the whole network yet";
            self.set_stale(Some(why.into()));
            return Ok(());
        }
        next.delay = self.igp.settle * old.summary.settle_periods(&next.summary);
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
        self.install(interim, summary, true, running).await
    }

    pub(super) async fn install_if_due(&mut self, running: &mut Running) -> Result<(), String> {
        let now = Instant::now();
        let Some(next) = self.pending.take_if(|pending| pending.due() <= now) else {
            return Ok(());
        };
        let outcome = self
            .install(next.tables, next.summary, false, running)
            .await;
        outcome.map_err(|error| error.to_string())
    }

    async fn install(
        &mut self,
        tables: Tables,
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
