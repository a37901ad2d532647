//! The running state, and every change to it. A change happens whole or not at all.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_local};

use super::counters::Counters;
use super::data_plane::DataPlane;
use super::detect::Detector;
use super::error::{Attempt, Error};
use super::host::HostState;
use super::liveness::{Cause, Liveness};
use super::path::PacketPath;
use super::snapshot::Snapshot;
use super::status::IgpStatus;
use super::tables::Tables;
use super::{metrics, serve};

/// Each reason for drops is logged at most this often.
const DROP_LOG_INTERVAL: Duration = Duration::from_secs(10);
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Running {
    /// First, so that at a stop the neighbours are told while packets still pass.
    detector: Detector,
    path: PacketPath,
    snapshot: watch::Sender<Snapshot>,
    metrics: Option<JoinHandle<()>>,
    /// By reason: the count that was last logged, and when.
    logged: BTreeMap<&'static str, (u64, Instant)>,
}

impl Running {
    pub async fn start(tables: Tables) -> Result<Self, Error> {
        let liveness = Liveness::default();
        let counters = Arc::<Counters>::default();
        let listener = listen(tables.config.metrics).await?;
        let host = HostState::default().refreshed(&tables.config);
        let data_plane = Arc::new(DataPlane::open(Arc::new(tables), host, &liveness, None)?);
        let mut detector = Detector::start(liveness.clone())?;
        detector.apply(detector.prepare(&data_plane)?).await;
        bind_liveness(&data_plane, &liveness);
        let mut running = Self {
            path: PacketPath::start(Arc::clone(&data_plane), Arc::clone(&counters))?,
            snapshot: watch::Sender::new(Snapshot {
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
            logged: BTreeMap::new(),
        };
        running.serve_metrics(listener);
        Ok(running)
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
        let listener = listen(config.metrics.filter(|_| metrics_move)).await?;
        let host = old.host.refreshed(&config);
        let data_plane = Arc::new(DataPlane::open(
            Arc::new(tables),
            host,
            &liveness,
            Some(&old),
        )?);
        let detection = self.detector.prepare(&data_plane)?;

        self.detector.apply(detection).await;
        bind_liveness(&data_plane, &liveness);
        self.path.swap(Arc::clone(&data_plane)).await;
        liveness.retain(|name| data_plane.peer(name).is_some());
        self.snapshot.send_modify(|snapshot| {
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
        let snapshot = self.snapshot.borrow();
        for (neighbor, _) in snapshot.data_plane.neighbors() {
            let causes = snapshot.liveness.causes(&neighbor.name);
            let on = on || causes.contains(&Cause::Manual);
            snapshot.detection.disable(&neighbor.name, on);
        }
    }

    /// Follows changes of interfaces and MAC addresses, and reports drops. An error is fatal.
    pub async fn poll_interfaces(&mut self) -> Result<(), Error> {
        if !self.path.is_running() {
            return Err(Error::Unusable("the packet thread has died".into()));
        }
        if !self.detector.is_running() {
            return Err(Error::Unusable("the detection thread has died".into()));
        }
        let Snapshot {
            data_plane: old,
            liveness,
            counters,
            ..
        } = self.snapshot.borrow().clone();
        self.log_drops(&counters);
        let host = old.host.refreshed(old.config());
        if host != old.host {
            let data_plane = DataPlane::open(Arc::clone(&old.tables), host, &liveness, Some(&old));
            match data_plane.and_then(|data_plane| {
                Ok((self.detector.prepare(&data_plane)?, Arc::new(data_plane)))
            }) {
                Ok((detection, data_plane)) => {
                    self.detector.apply(detection).await;
                    self.path.swap(Arc::clone(&data_plane)).await;
                    mark_unresolved(&data_plane, &liveness);
                    self.snapshot
                        .send_modify(|snapshot| snapshot.data_plane = data_plane);
                }
                Err(error) => tracing::warn!("an interface has changed: {error}"),
            }
        }
        Ok(())
    }

    fn log_drops(&mut self, counters: &Counters) {
        for (reason, total) in counters.drops() {
            let last = self.logged.get(reason);
            let packets = total - last.map_or(0, |&(count, _)| count);
            if packets == 0 || last.is_some_and(|(_, when)| when.elapsed() < DROP_LOG_INTERVAL) {
                continue;
            }
            let last_octets = (reason == "oversized").then(|| counters.last_oversized());
            tracing::warn!(reason, packets, last_octets, "dropped");
            self.logged.insert(reason, (total, Instant::now()));
        }
    }

    fn serve_metrics(&mut self, listener: Option<TcpListener>) {
        self.metrics.take().inspect(|task| task.abort());
        self.metrics = listener.map(|listener| {
            let snapshot = self.watch();
            spawn_local(serve::clients(SCRAPE_TIMEOUT, async move || {
                let ((stream, _), snapshot) = (listener.accept().await?, snapshot.clone());
                Ok(metrics::answer(stream, move || snapshot.borrow().status()))
            }))
        });
    }
}

async fn listen(metrics: Option<SocketAddr>) -> Result<Option<TcpListener>, Error> {
    let Some(address) = metrics else {
        return Ok(None);
    };
    let listener = TcpListener::bind(address).await;
    listener.map(Some).needing(
        "CAP_NET_BIND_SERVICE",
        format_args!("serve metrics on {address}"),
    )
}

/// Logs the warnings of new tables, and sets their neighbours' up and down flags before they
/// forward.
fn bind_liveness(data_plane: &DataPlane, liveness: &Liveness) {
    for warning in &data_plane.tables.warnings {
        tracing::warn!("{warning}");
    }
    mark_unresolved(data_plane, liveness);
    liveness.bind(&data_plane.tables.state, data_plane.tables.names());
}

fn mark_unresolved(data_plane: &DataPlane, liveness: &Liveness) {
    for (neighbor, peer) in data_plane.neighbors() {
        let unresolved = neighbor.port.is_some() && peer.mpls.is_none();
        if liveness.set(&neighbor.name, Cause::Unresolved, unresolved) {
            let mac = peer.mac.map_or("unknown".to_owned(), |mac| mac.to_string());
            tracing::info!(neighbor = neighbor.name, "its MAC address is {mac}");
        }
    }
}
