//! Tables from the live IGP: advertises this router, follows the database, and paces the change-over.

mod content;
mod pace;
mod view;

use std::sync::Arc;
use std::time::Instant;

use tokio::task::spawn_blocking;

use super::config::{Config, Igp};
use super::error::{Attempt, Error};
use super::igp::{Link, LinkOptions, Listener, read_keys};
use super::running::Running;
use super::status::IgpStatus;
use super::tables::Tables;
use crate::companion::{Event, Keys};
use crate::lsdb::Lowered;
use content::{Addresses, content};
use pace::{BackOff, Outline};
use view::StandIns;

/// Checks all that can be checked without a speaker, and gives the tables to start with.
pub fn prepare(config: &Arc<Config>, igp: &Igp) -> Result<Tables, Error> {
    keys(igp)?;
    content::check(config, igp)?;
    view::empty_tables(Arc::clone(config), igp)
}

/// The companion, and the way from its database to the running tables.
pub struct Live {
    config: Arc<Config>,
    igp: Igp,
    keys: Keys,
    link: Link,
    listener: Listener,
    addresses: Addresses,
    stand_ins: StandIns,
    back_off: BackOff,
    /// The network of the tables in use; `None` until there are any.
    installed: Option<(Lowered, Outline)>,
    waiting: Option<Waiting>,
    /// Why the tables do not follow the network.
    stale: Option<String>,
}

/// Tables whose turn has not come.
struct Waiting {
    tables: Tables,
    outline: Outline,
    /// When the network first differed from that of the tables in use.
    since: Instant,
    due: Instant,
}

/// A reason for [`Live::handle`] to run.
pub enum Wake {
    Link(Event),
    Overheard,
    Compute,
    Install,
}

impl Live {
    /// `None` if the network comes from files.
    pub fn start(config: &Arc<Config>, running: &Running) -> Result<Option<Self>, Error> {
        let Some(igp) = config.igp() else {
            return Ok(None);
        };
        running.turn_away(true);
        let (peering, keys) = (&igp.peering, keys(igp)?);
        let mut options = LinkOptions::new(peering.protocol, &peering.interface);
        options.system_id = peering.system_id;
        options.router_id = peering.router_id;
        options.level = peering.level;
        options.keys = keys.clone();
        options.points = peering.code_points;
        let live = Self {
            link: Link::start(options)?,
            listener: listen(config, igp, &keys)?,
            config: Arc::clone(config),
            igp: igp.clone(),
            keys,
            addresses: Addresses::default(),
            stand_ins: StandIns::default(),
            back_off: BackOff::default(),
            installed: None,
            waiting: None,
            stale: Some(format!("no adjacency on {} yet", peering.interface)),
        };
        live.advertise();
        live.publish(running);
        Ok(Some(live))
    }

    /// Nothing is lost if this is cancelled.
    pub async fn wait(&self) -> Wake {
        tokio::select! {
            biased;
            () = until(self.back_off.due) => Wake::Compute,
            () = until(self.waiting.as_ref().map(|waiting| waiting.due)) => Wake::Install,
            event = self.link.event() => Wake::Link(event),
            () = self.listener.changed() => Wake::Overheard,
        }
    }

    pub async fn handle(&mut self, wake: Wake, running: &mut Running) {
        let outcome = match wake {
            Wake::Link(Event::Up { speaker }) => {
                tracing::info!(speaker, "the adjacency is up");
                Ok(())
            }
            Wake::Link(Event::Down(why)) => Err(format!("the adjacency is down: {why}")),
            Wake::Link(Event::Refused(why)) if self.link.is_synchronised() => {
                tracing::warn!("from the speaker: {why}");
                Ok(())
            }
            Wake::Link(Event::Refused(why)) => Err(format!("no adjacency: {why}")),
            Wake::Link(Event::Synchronised | Event::Changed) | Wake::Overheard => {
                self.back_off.note_change(Instant::now());
                Ok(())
            }
            Wake::Compute => match self.compute().await {
                Ok(()) => self.install_if_due(running).await,
                failure => failure,
            },
            Wake::Install => self.install_if_due(running).await,
        };
        if let Err(why) = outcome {
            self.waiting = None;
            self.set_stale(Some(why));
        }
        self.publish(running);
    }

    /// Applies a new configuration to the network of the tables in use, and advertises it.
    pub async fn reload(&mut self, empty: Tables, running: &mut Running) -> Result<(), Error> {
        let config = Arc::clone(&empty.config);
        let same = |igp: &&Igp| (&igp.peering, igp.prefix) == (&self.igp.peering, self.igp.prefix);
        let Some(igp) = config.igp().filter(same) else {
            return Err(Error::Unusable(
                "a change to the adjacency or the `prefix` of `[igp]` needs a restart".into(),
            ));
        };
        let listener = (interfaces(&config) != interfaces(&self.config))
            .then(|| listen(&config, igp, &self.keys))
            .transpose()?;
        let mut stand_ins = self.stand_ins.clone();
        let tables = match &self.installed {
            Some((lowered, _)) => build(&config, &mut stand_ins, lowered.clone()).await?,
            None => empty,
        };
        running.install(tables).await?;

        running.turn_away(self.installed.is_none());
        if let Some((lowered, _)) = &self.installed {
            self.addresses.learn(&config, &lowered.networks[0]);
        }
        if let Some(listener) = listener {
            self.listener = listener;
        }
        (self.igp, self.stand_ins, self.waiting) = (igp.clone(), stand_ins, None);
        self.config = config;
        self.advertise();
        self.back_off.note_change(Instant::now());
        self.publish(running);
        Ok(())
    }

    /// Withdraws what was advertised.
    pub async fn stop(self) {
        self.link.stop().await;
    }

    fn advertise(&self) {
        match content(
            &self.config,
            &self.igp,
            self.link.identity(),
            &self.addresses,
        ) {
            Ok(content) => self.link.advertise(content),
            Err(error) => tracing::error!("{error}"),
        }
    }

    /// Makes tables from the database as it is, and decides when their turn comes.
    async fn compute(&mut self) -> Result<(), String> {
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
        let delay = match &self.installed {
            Some((old, _)) if *old == lowered => {
                self.set_stale(None);
                return Ok(());
            }
            // Were every link really down, the tables in use would do no worse.
            Some((_, old)) if outline.is_alone() && !old.is_alone() => {
                return Err("the speaker knows no neighbour that takes BIER".into());
            }
            Some((_, old)) if self.stale.is_some() && !outline.covers(old) => {
                let why = "the speaker is back, but does not know the whole network yet";
                self.set_stale(Some(why.into()));
                self.igp.restart_wait
            }
            Some((_, old)) => {
                let is_ingress = self.config.groups.iter().any(|g| g.target.is_some());
                self.igp.settle * old.turn(&outline, is_ingress)
            }
            None => Default::default(),
        };
        let tables = build(&self.config, &mut self.stand_ins, lowered).await;
        self.waiting = Some(Waiting {
            tables: tables.map_err(|error| error.to_string())?,
            outline,
            since,
            due: since + delay,
        });
        Ok(())
    }

    async fn install_if_due(&mut self, running: &mut Running) -> Result<(), String> {
        let now = Instant::now();
        let Some(next) = self.waiting.take_if(|waiting| waiting.due <= now) else {
            return Ok(());
        };
        let lowered = next.tables.lowered.clone();
        if let Err(error) = running.install(next.tables).await {
            self.back_off.note_change(now);
            return Err(error.to_string());
        }
        let routers = lowered.networks[0].routers.len();
        tracing::info!(routers, "new tables");
        if self.installed.replace((lowered, next.outline)).is_none() {
            running.turn_away(false);
        }
        self.set_stale(None);
        Ok(())
    }

    fn set_stale(&mut self, why: Option<String>) {
        match &why {
            _ if why == self.stale => {}
            Some(why) => tracing::warn!("the tables are stale: {why}"),
            None => tracing::info!("the tables follow the IGP"),
        }
        self.stale = why;
    }

    fn publish(&self, running: &Running) {
        running.note_igp(IgpStatus {
            speaker: self.link.speaker().filter(|_| self.link.is_synchronised()),
            stale: self.stale.clone(),
            pending: self.waiting.is_some() || self.back_off.due.is_some(),
        });
    }
}

async fn build(
    config: &Config,
    stand_ins: &mut StandIns,
    lowered: Lowered,
) -> Result<Tables, Error> {
    let (config, warnings) = stand_ins.fit(config, &lowered.networks[0]);
    let building = spawn_blocking(move || view::tables(config, lowered, warnings));
    building.await.to("build the tables")?
}

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}

fn keys(igp: &Igp) -> Result<Keys, Error> {
    let file = igp.peering.keys.as_deref();
    Ok(file.map(read_keys).transpose()?.unwrap_or_default())
}

fn listen(config: &Config, igp: &Igp, keys: &Keys) -> Result<Listener, Error> {
    let (protocol, points) = (igp.peering.protocol, igp.peering.code_points);
    Listener::start(protocol, &interfaces(config), keys.clone(), points)
}

/// Where TLVs that reach only direct neighbours are listened for.
fn interfaces(config: &Config) -> Vec<String> {
    let ports = config.ports.iter();
    let mut names: Vec<_> = ports.filter_map(|port| port.interface.clone()).collect();
    names.sort();
    names.dedup();
    names
}
