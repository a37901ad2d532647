//! From a change in the database to new tables in use.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::pace::Outline;
use super::{Live, view};
use crate::daemon::config::Config;
use crate::daemon::error::{Attempt, Error};
use crate::daemon::running::Running;
use crate::daemon::tables::{Flow, Tables};
use crate::lsdb::Topologies;

/// What the tables in use were made from.
pub struct Installed {
    pub lowered: Topologies,
    outline: Outline,
    /// Whether their flows are those of the network before or after.
    is_interim: bool,
}

/// Tables whose turn has not come.
pub struct Waiting {
    tables: Tables,
    outline: Outline,
    /// When the network first differed from that of the tables in use.
    since: Instant,
    delay: Duration,
}

impl Waiting {
    pub fn due(&self) -> Instant {
        self.since + self.delay
    }
}

impl Live {
    /// Makes tables from the database as it is, and decides when their turn comes.
    pub(super) async fn compute(&mut self, running: &mut Running) -> Result<(), String> {
        self.back_off.due = None;
        let Some(speaker) = self.link.speaker().filter(|_| self.link.is_synchronised()) else {
            return Ok(());
        };
        let (mut lsdb, prefix) = (self.link.snapshot(), self.igp.prefix);
        self.listener.offer_to(&mut lsdb);
        let lowering = spawn_blocking(move || view::lower(lsdb, &speaker, prefix));
        let (lowered, own) = lowering.await.map_err(|error| error.to_string())??;
        if self.addresses.learn(&self.config, &lowered.networks[0]) {
            self.advertise();
        }
        let outline = Outline::new(&lowered.networks[0], own);
        let since = self.waiting.take().map_or_else(Instant::now, |w| w.since);
        if let Some(old) = &self.installed {
            if old.lowered == lowered && !old.is_interim {
                self.set_stale(None);
                return Ok(());
            }
            // Were every link really down, the tables in use would do no worse.
            if outline.is_alone() && !old.outline.is_alone() {
                return Err("the speaker knows no neighbour that takes BIER".into());
            }
        }
        let fitted = self.stand_ins.fit(&self.config, &lowered.networks[0]);
        let tables = build(fitted, lowered).await;
        let mut next = Waiting {
            tables: tables.map_err(|error| error.to_string())?,
            outline,
            since,
            delay: Duration::ZERO,
        };
        let scheduled = self.schedule(&mut next, running).await;
        self.waiting = Some(next);
        scheduled.map_err(|error| error.to_string())
    }

    /// Routers must know a bit for as long as an ingress sets it. So an ingress gives up bits before
    /// the tables change, and takes up new ones after.
    async fn schedule(&mut self, next: &mut Waiting, running: &mut Running) -> Result<(), Error> {
        let Some(old) = self.installed.as_ref().filter(|i| !i.outline.is_alone()) else {
            return Ok(());
        };
        let is_gain = next.outline.covers(&old.outline);
        if self.stale.is_some() && !is_gain {
            next.delay = self.igp.restart_wait;
            let why = "the speaker is back, but does not know the whole network yet";
            self.set_stale(Some(why.into()));
            return Ok(());
        }
        next.delay = self.igp.settle * old.outline.turn(&next.outline);
        let (now, new) = (
            Arc::clone(&running.watch().borrow().plane.tables),
            &next.tables,
        );
        if now.flows == new.flows || !is_portable(&now.flows) || !is_portable(&new.flows) {
            return Ok(());
        }
        let (base, flows, outline) = if is_gain {
            next.delay = self.igp.settle;
            if old.lowered == new.lowered {
                return Ok(());
            }
            next.since = Instant::now();
            (new, &now.flows, next.outline.clone())
        } else if old.outline.covers(&next.outline) {
            (&*now, &new.flows, old.outline.clone())
        } else {
            return Ok(());
        };
        let config = Config::clone(&base.config);
        let mut interim = build((config, Vec::new()), base.lowered.clone()).await?;
        interim.flows.clone_from(flows);
        self.install(interim, outline, true, running).await
    }

    pub(super) async fn install_if_due(&mut self, running: &mut Running) -> Result<(), String> {
        let now = Instant::now();
        let Some(next) = self.waiting.take_if(|waiting| waiting.due() <= now) else {
            return Ok(());
        };
        let outcome = self
            .install(next.tables, next.outline, false, running)
            .await;
        outcome.map_err(|error| error.to_string())
    }

    async fn install(
        &mut self,
        tables: Tables,
        outline: Outline,
        is_interim: bool,
        running: &mut Running,
    ) -> Result<(), Error> {
        let lowered = tables.lowered.clone();
        if let Err(error) = running.install(tables).await {
            // An interface may be away for a moment.
            self.back_off.note_change(Instant::now());
            return Err(error);
        }
        tracing::info!(routers = lowered.networks[0].routers.len(), "new tables");
        let installed = Installed {
            lowered,
            outline,
            is_interim,
        };
        if self.installed.replace(installed).is_none() {
            running.turn_away(false);
        }
        self.set_stale(None);
        Ok(())
    }
}

/// Whether flows mean the same in other tables, which they do unless they hold a router's index.
fn is_portable(flows: &[Option<Flow>]) -> bool {
    let mut branches = flows.iter().flatten().flat_map(|flow| &flow.branches);
    branches.all(|branch| branch.entry.is_none())
}

/// On another thread, from a fitted configuration and its warnings.
pub async fn build(
    (config, warnings): (Config, Vec<String>),
    lowered: Topologies,
) -> Result<Tables, Error> {
    let building = spawn_blocking(move || view::tables(config, lowered, warnings));
    building.await.to("build the tables")?
}
