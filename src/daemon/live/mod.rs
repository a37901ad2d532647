//! Tables from the live IGP: advertises this router, follows the database, and paces the change-over.

mod change;
mod content;
mod pace;
mod view;

use std::sync::Arc;
use std::time::Instant;

use super::config::{Config, Igp};
use super::error::Error;
use super::igp::{Link, LinkOptions, Listener, read_keys};
use super::running::Running;
use super::status::IgpStatus;
use super::tables::Tables;
use crate::companion::{Event, Keys};
use change::{Installed, Waiting, build};
use content::{Addresses, content};
use pace::BackOff;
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
    /// `None` until there are tables.
    installed: Option<Installed>,
    waiting: Option<Waiting>,
    /// Why the tables do not follow the network.
    stale: Option<String>,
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
            () = until(self.waiting.as_ref().map(Waiting::due)) => Wake::Install,
            event = self.link.event() => Wake::Link(event),
            () = self.listener.changed() => Wake::Overheard,
        }
    }

    pub async fn handle(&mut self, wake: Wake, running: &mut Running) {
        let outcome = match wake {
            Wake::Link(Event::Up { speaker }) => {
                tracing::info!(speaker, "the adjacency is up");
                self.stale = Some("the speaker's database is still being read".into());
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
            Wake::Compute => match self.compute(running).await {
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
            Some(Installed { lowered, .. }) => {
                let fitted = stand_ins.fit(&config, &lowered.networks[0]);
                build(fitted, lowered.clone()).await?
            }
            None => empty,
        };
        running.install(tables).await?;

        running.turn_away(self.installed.is_none());
        if let Some(Installed { lowered, .. }) = &self.installed {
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
