//! Tables from the live IGP.
//!
//! A companion or an edge router advertises this router and mirrors the IGP's database. A change
//! there starts the SPF delay (`spf_delay`). The database is then turned into a network (`network`),
//! its neighbours are found on the host (`sightings`, `discovery`), and the new
//! tables are installed in an order that keeps repair working (`changeover`).

mod changeover;
mod content;
mod discovery;
mod neighbors;
mod network;
mod sightings;
mod spf_delay;
mod summary;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use bierguard_codecs::isis::SystemId;

use super::config::{Config, Igp};
use super::error::Error;
use super::igp::{Hellos, Link, LinkOptions, Listener, read_keys};
use super::running::Running;
use super::status::IgpStatus;
use super::tables::{Tables, own_router};
use crate::companion::{Event, Keys};
use changeover::{Installed, PendingTables, build};
use content::{Learned, content};
use discovery::Neighbors;
use network::BackupEgresses;
use sightings::Host;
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
    link: Link,
    listener: Listener,
    hellos: Hellos,
    host: Host,
    host_read: Instant,
    next_poll: Instant,
    /// Those of the newest database, whose tables may still be pending.
    neighbors: Neighbors,
    learned: Learned,
    started: Instant,
    /// False until a companion has read the database.
    is_advertising: bool,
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
    /// With the interface that it is about.
    Link(Option<String>, Event),
    ListenerChanged,
    Compute,
    Install,
    Poll,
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
        let now = Instant::now();
        let (protocol, points) = (peering.protocol, peering.code_points);
        let live = Self {
            link: Link::start(link_options(igp, keys.clone()))?,
            listener: Listener::start(protocol, &interfaces(config), keys, points)?,
            hellos: Hellos::start(protocol)?,
            host: Host::read()?,
            host_read: now,
            next_poll: now,
            neighbors: Neighbors::default(),
            config: Arc::clone(config),
            igp: igp.clone(),
            learned: Learned::default(),
            started: now,
            is_advertising: peering.edge.is_some(),
            backup_egresses: BackupEgresses::default(),
            spf_delay: SpfDelay::default(),
            installed: None,
            pending: None,
            stale: Some(format!(
                "no adjacency on {} yet",
                peering.interfaces.join(" or ")
            )),
        };
        live.link.defer();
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
            () = until(Some(self.next_poll)) => LiveEvent::Poll,
            (interface, event) = self.link.interface_event() => LiveEvent::Link(interface, event),
            () = self.hellos.changed(), if self.igp.discovery.is_some() => LiveEvent::ListenerChanged,
            () = self.listener.changed() => LiveEvent::ListenerChanged,
        }
    }

    pub async fn handle(&mut self, event: LiveEvent, running: &mut Running) {
        let outcome = match event {
            LiveEvent::Link(interface, Event::Up { speaker }) => {
                tracing::info!(speaker, interface, "the adjacency is up");
                if self.igp.peering.edge.is_none() || self.stale.is_some() {
                    self.stale = Some("the speaker's database is still being read".into());
                }
                Ok(())
            }
            LiveEvent::Link(interface, Event::Down(why)) if self.has_other_adjacency() => {
                tracing::warn!(interface, "the adjacency is down: {why}");
                Ok(())
            }
            LiveEvent::Link(_, Event::Down(why)) => Err(format!("the adjacency is down: {why}")),
            LiveEvent::Link(interface, Event::Refused(why)) if self.link.is_synchronised() => {
                tracing::warn!(interface, "ignored: {why}");
                Ok(())
            }
            LiveEvent::Link(Some(interface), Event::Refused(why))
                if self.igp.peering.edge.is_some() =>
            {
                Err(format!("no adjacency on {interface}: {why}"))
            }
            LiveEvent::Link(_, Event::Refused(why)) => Err(format!("no adjacency: {why}")),
            LiveEvent::Poll => {
                self.poll();
                Ok(())
            }
            LiveEvent::Link(_, Event::Synchronised | Event::Changed)
            | LiveEvent::ListenerChanged => {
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
        self.mark_neighbors(running);
        self.publish(running);
    }

    fn has_other_adjacency(&self) -> bool {
        self.igp.peering.edge.is_some() && self.link.is_synchronised()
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
        let mut backup_egresses = self.backup_egresses.clone();
        let (tables, neighbors) = match &self.installed {
            Some(Installed { lowered, .. }) => {
                let (mut fitted, mut warnings) = backup_egresses.fit(&config, &lowered.networks[0]);
                let own = own_router(&config, &lowered.networks[0])?;
                let (neighbors, more) = self.discover(&mut fitted, (lowered, own), running);
                warnings.extend(more);
                (build((fitted, warnings), lowered.clone()).await?, neighbors)
            }
            None => (empty, Neighbors::default()),
        };
        let fitted = Arc::clone(&tables.config);
        running.install(tables).await?;

        running.hold_bfd_down(self.installed.is_none());
        if let Some(installed) = &mut self.installed {
            self.learned
                .learn(&fitted, igp, &installed.lowered.networks[0]);
            installed.neighbors.clone_from(&fitted.neighbors);
        }
        self.listen(&fitted);
        self.neighbors = neighbors;
        self.igp = igp.clone();
        self.backup_egresses = backup_egresses;
        self.pending = None;
        self.config = config;
        self.advertise();
        self.spf_delay.note_change(Instant::now());
        self.mark_neighbors(running);
        self.publish(running);
        Ok(())
    }

    /// Withdraws what was advertised.
    pub async fn stop(self) {
        self.link.stop().await;
    }

    fn listen(&mut self, config: &Config) {
        if let Err(error) = self.listener.follow(&interfaces(config)) {
            tracing::warn!("{error}");
        }
    }

    fn advertise(&self) {
        if !self.is_advertising {
            return;
        }
        match content(&self.config, &self.igp, self.link.identity(), &self.learned) {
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
            adjacencies: match self.igp.peering.edge {
                Some(_) => self.link.adjacencies(),
                None => Default::default(),
            },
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

fn link_options(igp: &Igp, keys: Keys) -> LinkOptions {
    let peering = &igp.peering;
    let mut options = LinkOptions::new(peering.protocol, &peering.interface);
    options.more_interfaces = peering.interfaces[1..].to_vec();
    options.edge.clone_from(&peering.edge);
    let own = peering.edge.as_ref().map(|_| ids_of(igp.prefix.addr()));
    options.system_id = peering.system_id.or(own.map(|(system_id, _)| system_id));
    options.router_id = peering.router_id.or(own.map(|(_, router_id)| router_id));
    options.level = peering.level;
    options.keys = keys;
    options.points = peering.code_points;
    options
}

/// An edge router's IDs, from its prefix. By custom 10.0.0.9 has the system ID 0100.0000.0009. Of an
/// IPv6 prefix, the last six and four octets are taken, with some high bits flipped.
fn ids_of(address: IpAddr) -> (SystemId, Ipv4Addr) {
    let (number, router_id) = match address {
        IpAddr::V4(address) => {
            let digits = address
                .octets()
                .into_iter()
                .flat_map(|n| [n / 100, n / 10 % 10, n % 10]);
            (
                digits.fold(0, |high, digit| high << 4 | u64::from(digit)),
                address,
            )
        }
        // That keeps the IDs of 2001:db8::1 clear of those that people number from 1.
        IpAddr::V6(address) => {
            let low = address.to_bits() as u64;
            (
                low ^ 0xB600 << 32,
                Ipv4Addr::from_bits(low as u32 ^ 0xF000_0000),
            )
        }
    };
    let [_, _, system_id @ ..] = number.to_be_bytes();
    (SystemId(system_id), router_id)
}

/// Where TLVs that reach only direct neighbours are listened for.
fn interfaces(config: &Config) -> Vec<String> {
    let ports = config.ports.iter();
    let mut names: Vec<_> = ports.filter_map(|port| port.interface.clone()).collect();
    names.sort();
    names.dedup();
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_routers_ids_come_from_its_prefix() {
        let (system_id, router_id) = ids_of([192, 168, 20, 9].into());
        assert_eq!(
            format!("{system_id} {router_id}"),
            "1921.6802.0009 192.168.20.9"
        );
    }
}
