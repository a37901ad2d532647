//! Tables from the live IGP.
//!
//! The companion advertises this router and mirrors the speaker's database. A change there starts
//! the SPF delay (`spf_delay`). The database is then turned into a network (`network`), and the new
//! tables are installed in an order that keeps repair working (`changeover`).

mod changeover;
mod content;
mod network;
mod spf_delay;
mod summary;

use std::sync::Arc;
use std::time::Instant;

use super::config::{Config, Igp};
use super::error::Error;
use super::igp::{Link, LinkOptions, Listener, read_keys};
use super::running::Running;
use super::status::IgpStatus;
use super::tables::Tables;
use crate::companion::{Event, Keys};
use changeover::{Installed, PendingTables, build};
use content::{Addresses, content};
use network::BackupEgresses;
use spf_delay::SpfDelay;

/// Checks all that can be checked without a speaker, and gives the tables to start with.
pub fn prepare(config: &Arc<Config>, igp: &Igp) -> Result<Tables, Error> {
    keys(igp)?;
    content::check(config, igp)?;
    network::empty_tables(Arc::clone(config), igp)
}

/// The companion, and the state that turns its database into installed tables.
pub struct LiveIgp {
    config: Arc<Config>,
    igp: Igp,
    keys: Keys,
    link: Link,
    listener: Listener,
    addresses: Addresses,
    backup_egresses: BackupEgresses,
    spf_delay: SpfDelay,
    /// `None` until there are tables.
    installed: Option<Installed>,
    pending: Option<PendingTables>,
    /// Why the tables do not follow the network.
    stale: Option<String>,
}

/// A reason for [`LiveIgp::handle`] to run.
pub enum LiveEvent {
    Link(Event),
    ListenerChanged,
    Compute,
    Install,
}

impl LiveIgp {
    /// `None` if the network comes from files.
    pub fn start(config: &Arc<Config>, running: &Running) -> Result<Option<Self>, Error> {
        let Some(igp) = config.igp() else {
            return Ok(None);
        };
        running.hold_bfd_down(true);
        let peering = &igp.peering;
        let keys = keys(igp)?;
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
            backup_egresses: BackupEgresses::default(),
            spf_delay: SpfDelay::default(),
            installed: None,
            pending: None,
            stale: Some(format!("no adjacency on {} yet", peering.interface)),
        };
        live.advertise();
        live.publish(running);
        Ok(Some(live))
    }

    /// Waits for the next event or timer. Cancel-safe.
    pub async fn wait(&self) -> LiveEvent {
        tokio::select! {
            biased;
            () = until(self.spf_delay.due) => LiveEvent::Compute,
            () = until(self.pending.as_ref().map(PendingTables::due)) => LiveEvent::Install,
            event = self.link.event() => LiveEvent::Link(event),
            () = self.listener.changed() => LiveEvent::ListenerChanged,
        }
    }

    pub async fn handle(&mut self, event: LiveEvent, running: &mut Running) {
        let outcome = match event {
            LiveEvent::Link(Event::Up { speaker }) => {
                tracing::info!(speaker, "the adjacency is up");
                self.stale = Some("the speaker's database is still being read".into());
                Ok(())
            }
            LiveEvent::Link(Event::Down(why)) => Err(format!("the adjacency is down: {why}")),
            LiveEvent::Link(Event::Refused(why)) if self.link.is_synchronised() => {
                tracing::warn!("from the speaker: {why}");
                Ok(())
            }
            LiveEvent::Link(Event::Refused(why)) => Err(format!("no adjacency: {why}")),
            LiveEvent::Link(Event::Synchronised | Event::Changed) | LiveEvent::ListenerChanged => {
                self.spf_delay.note_change(Instant::now());
                Ok(())
            }
            LiveEvent::Compute => match self.compute(running).await {
                Ok(()) => self.install_if_due(running).await,
                failure => failure,
            },
            LiveEvent::Install => self.install_if_due(running).await,
        };
        if let Err(why) = outcome {
            self.pending = None;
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
        let mut backup_egresses = self.backup_egresses.clone();
        let tables = match &self.installed {
            Some(Installed { lowered, .. }) => {
                let fitted = backup_egresses.fit(&config, &lowered.networks[0]);
                build(fitted, lowered.clone()).await?
            }
            None => empty,
        };
        running.install(tables).await?;

        running.hold_bfd_down(self.installed.is_none());
        if let Some(Installed { lowered, .. }) = &self.installed {
            self.addresses.learn(&config, &lowered.networks[0]);
        }
        if let Some(listener) = listener {
            self.listener = listener;
        }
        self.igp = igp.clone();
        self.backup_egresses = backup_egresses;
        self.pending = None;
        self.config = config;
        self.advertise();
        self.spf_delay.note_change(Instant::now());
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
            pending: self.pending.is_some() || self.spf_delay.due.is_some(),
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
    let protocol = igp.peering.protocol;
    let points = igp.peering.code_points;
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
