//! The running state, and every change to it. A change happens whole or not at all.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_blocking, spawn_local};

use super::config::PortKind;
use super::counters::{Counters, DropReason};
use super::data_plane::DataPlane;
use super::detect::Detector;
use super::drop_log::DropLog;
use super::error::{Attempt, Error};
use super::host::HostState;
use super::kernel_drops::KernelDrops;
use super::liveness::{Cause, Liveness};
use super::overlay::{Mailbox, Overlay};
use super::path::PacketPath;
use super::snapshot::Snapshot;
use super::status::IgpStatus;
use super::tables::Tables;
use super::{fingerprint, metrics, mtu, notify, serve};

const SCRAPE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Running {
    /// First, so that at a stop the neighbours are told while packets still pass.
    detector: Detector,
    path: PacketPath,
    overlay: Overlay,
    snapshot: watch::Sender<Snapshot>,
    metrics: Option<JoinHandle<()>>,
    drop_log: DropLog,
    kernel_drops: KernelDrops,
    /// Works out the headroom of some tables, which must not delay their use.
    measuring: Option<JoinHandle<()>>,
}

impl Running {
    pub async fn start(tables: Tables) -> Result<Self, Error> {
        let liveness = Liveness::default();
        let counters = Arc::<Counters>::default();
        let listener = listen(tables.config.metrics)?;
        let host = HostState::default().refreshed(&tables.config);
        let data_plane = Arc::new(DataPlane::open(Arc::new(tables), host, &liveness, None)?);
        let mut detector = Detector::start(liveness.clone())?;
        (detector.handle()).hold_down(data_plane.config().igp().is_some());
        detector.apply(detector.prepare(&data_plane)?).await;
        log_warnings(&data_plane, None);
        bind_liveness(&data_plane, &liveness);
        let mailbox = Mailbox::new();
        let path = PacketPath::start(
            Arc::clone(&data_plane),
            Arc::clone(&counters),
            mailbox.punter(),
        )?;
        let overlay = Overlay::start(mailbox, Arc::clone(&data_plane), path.handle())?;
        let mut running = Self {
            path,
            snapshot: watch::Sender::new(Snapshot {
                overlay: overlay.handle(),
                fingerprint: fingerprint::of(&data_plane.tables.lowered.networks[0]),
                data_plane,
                counters,
                liveness,
                detection: detector.handle(),
                generation: 1,
                installed: Instant::now(),
                reload_error: None,
                igp: None,
            }),
            detector,
            metrics: None,
            overlay,
            drop_log: DropLog::default(),
            kernel_drops: KernelDrops::default(),
            measuring: None,
        };
        running.serve_metrics(listener);
        Ok(running)
    }

    /// Feeds the service manager's watchdog for as long as packets are forwarded and failures detected.
    pub fn feed_watchdog(&self) {
        let (path, detection) = (self.path.handle(), self.detector.handle());
        let is_healthy = async move || path.responds().await && detection.responds().await;
        spawn_local(notify::feed_watchdog(is_healthy));
    }

    pub fn watch(&self) -> watch::Receiver<Snapshot> {
        self.snapshot.subscribe()
    }

    /// Changes over to new tables and their configuration, from whatever source.
    pub async fn install(&mut self, tables: Tables) -> Result<(), Error> {
        let Snapshot {
            data_plane: old,
            liveness,
            ..
        } = self.snapshot.borrow().clone();
        let config = Arc::clone(&tables.config);
        if config.socket != old.config().socket {
            return Err(Error::Unusable(
                "a new `control.socket` needs a restart".into(),
            ));
        }
        let metrics_move = config.metrics != old.config().metrics;
        let listener = listen(config.metrics.filter(|_| metrics_move))?;
        let host = old.host.refreshed(&config);
        let data_plane = Arc::new(DataPlane::open(
            Arc::new(tables),
            host,
            &liveness,
            Some(&old),
        )?);
        let detection = self.detector.prepare(&data_plane)?;

        self.detector.apply(detection).await;
        log_warnings(&data_plane, Some(&old));
        bind_liveness(&data_plane, &liveness);
        self.path.swap(Arc::clone(&data_plane)).await;
        self.overlay.follow(&data_plane);
        liveness.retain(|name| data_plane.peer(name).is_some());
        self.snapshot.send_modify(|snapshot| {
            snapshot.fingerprint = fingerprint::of(&data_plane.tables.lowered.networks[0]);
            snapshot.data_plane = data_plane;
            snapshot.generation += 1;
            snapshot.installed = Instant::now();
        });
        if metrics_move {
            self.serve_metrics(listener);
        }
        Ok(())
    }

    pub fn note_reload(&self, error: Option<String>) {
        self.snapshot
            .send_modify(|snapshot| snapshot.reload_error = error);
    }

    pub fn note_igp(&self, status: IgpStatus) {
        self.snapshot
            .send_modify(|snapshot| snapshot.igp = Some(status));
    }

    /// Keeps BFD down while there are no tables, so that neighbours go on with their repair.
    pub fn hold_bfd_down(&self, on: bool) {
        self.detector.handle().hold_down(on);
    }

    /// Follows changes of interfaces and MAC addresses, and reports drops. An error is fatal.
    pub async fn poll_interfaces(&mut self) -> Result<(), Error> {
        if !self.path.is_running() {
            return Err(Error::Unusable("the packet thread has died".into()));
        }
        if !self.detector.is_running() {
            return Err(Error::Unusable("the detection thread has died".into()));
        }
        if !self.overlay.is_running() {
            return Err(Error::Unusable("the overlay thread has died".into()));
        }
        let Snapshot {
            data_plane: old,
            liveness,
            counters,
            ..
        } = self.snapshot.borrow().clone();
        counters.count_drop(DropReason::Kernel, self.kernel_drops.take(&old));
        self.drop_log.write(&counters, &old);
        let host = old.host.refreshed(old.config());
        if self.has_new_headroom(&old) || host != old.host {
            let data_plane = DataPlane::open(Arc::clone(&old.tables), host, &liveness, Some(&old));
            match data_plane.and_then(|data_plane| {
                Ok((self.detector.prepare(&data_plane)?, Arc::new(data_plane)))
            }) {
                Ok((detection, data_plane)) => {
                    self.detector.apply(detection).await;
                    self.path.swap(Arc::clone(&data_plane)).await;
                    self.overlay.follow(&data_plane);
                    log_warnings(&data_plane, Some(&old));
                    mark_unresolved(&data_plane, &liveness);
                    self.snapshot
                        .send_modify(|snapshot| snapshot.data_plane = data_plane);
                }
                Err(error) => tracing::warn!("an interface has changed: {error}"),
            }
        }
        Ok(())
    }

    /// Whether the headroom of the tables in use has been worked out since their data plane was made.
    /// If it is still unknown, this starts that work.
    fn has_new_headroom(&mut self, data_plane: &DataPlane) -> bool {
        let tables = Arc::clone(&data_plane.tables);
        if let Some(&headroom) = tables.headroom.get() {
            return headroom.is_some() && headroom != data_plane.edge.headroom;
        }
        if mtu::matters(&tables.config) && self.measuring.iter().all(JoinHandle::is_finished) {
            self.measuring = Some(spawn_blocking(move || _ = mtu::headroom(&tables)));
        }
        false
    }

    fn serve_metrics(&mut self, listener: Option<TcpListener>) {
        self.metrics.take().inspect(|task| task.abort());
        self.metrics = listener.map(|listener| {
            let snapshot = self.watch();
            spawn_local(serve::clients(SCRAPE_TIMEOUT, async move |_| {
                let ((stream, _), snapshot) = (listener.accept().await?, snapshot.clone());
                Ok(metrics::answer(stream, move || snapshot.borrow().status()))
            }))
        });
    }
}

fn listen(metrics: Option<SocketAddr>) -> Result<Option<TcpListener>, Error> {
    let Some(address) = metrics else {
        return Ok(None);
    };
    let bind = || {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(serve::BACKLOG.into())
    };
    bind().map(Some).needing(
        "CAP_NET_BIND_SERVICE",
        format_args!("serve metrics on {address}"),
    )
}

/// Logs the warnings that the data plane before did not have. `show` lists them all.
fn log_warnings(data_plane: &DataPlane, before: Option<&DataPlane>) {
    let known = BTreeSet::from_iter(before.into_iter().flat_map(DataPlane::warnings));
    for warning in data_plane.warnings().filter(|new| !known.contains(new)) {
        tracing::warn!("{warning}");
    }
}

/// Sets the up and down flags of new tables' neighbours before they forward.
fn bind_liveness(data_plane: &DataPlane, liveness: &Liveness) {
    mark_unresolved(data_plane, liveness);
    liveness.bind(&data_plane.tables.state, data_plane.tables.names());
}

fn mark_unresolved(data_plane: &DataPlane, liveness: &Liveness) {
    for (neighbor, peer) in data_plane.neighbors() {
        let unresolved = neighbor.port.is_some() && peer.mpls.is_none();
        let port = data_plane.config().port_of(neighbor);
        let is_ethernet = port.is_some_and(|port| port.kind == PortKind::Ethernet);
        if liveness.set(&neighbor.name, Cause::Unresolved, unresolved) && is_ethernet {
            let mac = peer.mac.map_or("unknown".to_owned(), |mac| mac.to_string());
            tracing::info!(neighbor = neighbor.name, "its MAC address is {mac}");
        }
    }
}
