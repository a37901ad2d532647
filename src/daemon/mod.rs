//! The daemon: sockets, timers and threads around the forwarder.
//!
//! A configuration and a network are compiled into *tables*. Tables joined to open sockets are a
//! *data plane*. One thread forwards with one data plane at a time, a second detects failures,
//! and a third handles joins and ping. Everything else runs on tokio, in the thread that calls [`run`].
//!
//! # What is stable
//!
//! - [`run`] and [`check`], with the configuration file that `docs/daemon.md` describes.
//! - [`ask`], with [`Request`], [`Probe`] and the types of the answers, to control and observe a running daemon.
//! - [`Reporter`], [`Subject`], [`View`] and [`Error`], which those functions take and return.
//!
//! Their structs and enums may gain fields and variants, and the wording of messages may change.
//!
//! Items that these pages do not show are internal: the parsed configuration, the IGP sockets and
//! the neighbour flags. They are public for this project's command line, tests and benchmarks. What
//! the first release had of them still compiles, but new programs should not use them. To embed a
//! part of the daemon, take [`forward`](crate::forward), [`companion`](crate::companion) or
//! [`bfd`](crate::bfd), which do no I/O.

mod bpf;
#[doc(hidden)]
pub mod config;
mod control;
mod counters;
mod data_plane;
mod detect;
mod drop_log;
mod edge;
mod error;
mod fingerprint;
mod host;
#[doc(hidden)]
pub mod igp;
mod kernel_drops;
mod live;
mod liveness;
mod metrics;
mod mtu;
mod notify;
mod overlay;
mod path;
mod repairing;
mod running;
mod serve;
mod snapshot;
mod sockets;
mod source;
mod status;
mod sys;
mod tables;
mod udp_tunnels;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::{LocalSet, spawn_blocking, spawn_local};
use tokio::time::MissedTickBehavior;

#[doc(hidden)]
pub use config::Config;
pub use control::{Reporter, Request, Subject, View, ask};
pub use error::Error;
pub use liveness::Cause;
#[doc(hidden)]
pub use liveness::{Liveness, Silence};
pub use overlay::{Echo, Echoes, NextHop, Probe};
pub use status::{
    BfdStatus, GroupStatus, IgpStatus, JoinedGroup, JoinsStatus, Listeners, NeighborStatus,
    QuerierStatus, Status, TablesStatus, Totals, Volume,
};

use config::Source;
use error::Attempt;
use live::{LiveEvent, LiveIgp};
use running::Running;
use tables::Tables;

/// How often interfaces, MAC addresses and drops are looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Reads a configuration and builds its tables, but opens no socket. Returns the warnings.
pub fn check(file: &Path) -> Result<Vec<String>, Error> {
    let mut tables = load(file)?;
    let interfaces = edge::Interfaces::read(&tables.config);
    let headroom = tables.headroom.get().copied().flatten();
    let safe_mtu = mtu::safe(&tables.config, &interfaces, headroom);
    (tables.warnings).extend(mtu::warnings(&tables.config, &interfaces, safe_mtu));
    Ok(tables.warnings)
}

/// Forwards until SIGTERM or SIGINT. SIGHUP reloads the file.
pub fn run(file: &Path, reporter: Reporter) -> Result<(), Error> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.to("start the runtime")?;
    let outcome = LocalSet::new().block_on(&runtime, until_stopped(file, reporter));
    // Tables that are still being computed are of no use now.
    runtime.shutdown_background();
    outcome
}

async fn until_stopped(file: &Path, reporter: Reporter) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate()).to("catch SIGTERM")?;
    let mut interrupt = signal(SignalKind::interrupt()).to("catch SIGINT")?;
    let mut live = None;
    let outcome = tokio::select! {
        outcome = operate(file, reporter, &mut live) => outcome,
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    };
    notify::notify("STOPPING=1");
    if let Some(live) = live {
        live.stop().await;
    }
    outcome?;
    tracing::info!("stopped");
    Ok(())
}

async fn operate(file: &Path, reporter: Reporter, live: &mut Option<LiveIgp>) -> Result<(), Error> {
    let mut hangup = signal(SignalKind::hangup()).to("catch SIGHUP")?;
    let tables = load_in_background(file).await?;
    let config = Arc::clone(&tables.config);
    // First, so that a second daemon with the same file stops before it forwards anything.
    let (listener, _socket_file) = control::listen(&config.socket)?;
    let mut running = Running::start(tables).await?;
    *live = LiveIgp::start(&config, &running)?;

    let (snapshot, (reloads, mut reload_requests)) = (running.watch(), mpsc::channel(1));
    spawn_local(serve::clients(control::TIMEOUT, async move |busy| {
        let (stream, _) = listener.accept().await?;
        let snapshot = snapshot.clone();
        let reloads = reloads.clone();
        Ok(control::Connection {
            snapshot,
            reporter,
            reloads,
        }
        .answer(stream, busy))
    }));
    tracing::info!(router = config.router, "forwarding");
    notify::notify("READY=1");
    running.feed_watchdog();

    let mut ticks = tokio::time::interval(POLL_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => running.poll_interfaces().await?,
            _ = hangup.recv() => drop(reload(file, &mut running, live).await),
            Some(event) = wait(live) => if let Some(live) = live {
                live.handle(event, &mut running).await;
            },
            Some(reply) = reload_requests.recv() => {
                drop(reply.send(reload(file, &mut running, live).await));
            }
        }
    }
}

async fn wait(live: &Option<LiveIgp>) -> Option<LiveEvent> {
    Some(live.as_ref()?.wait().await)
}

async fn reload(
    file: &Path,
    running: &mut Running,
    live: &mut Option<LiveIgp>,
) -> Result<(), String> {
    let outcome = async {
        let tables = load_in_background(file).await?;
        match live {
            Some(live) => live.reload(tables, running).await,
            None if tables.config.igp().is_none() => running.install(tables).await,
            None => Err(Error::Unusable("a new `[igp]` needs a restart".into())),
        }
    };
    let outcome = outcome.await.map_err(|error| error.to_string());
    match &outcome {
        Ok(()) => tracing::info!("reloaded"),
        Err(error) => tracing::error!("reload refused, nothing has changed: {error}"),
    }
    running.note_reload(outcome.clone().err());
    outcome
}

/// Loads on a blocking thread, since a large network takes seconds.
async fn load_in_background(file: &Path) -> Result<Tables, Error> {
    let file = file.to_owned();
    spawn_blocking(move || load(&file))
        .await
        .to("build the tables")?
}

fn load(file: &Path) -> Result<Tables, Error> {
    let wrong = |error| Error::Config {
        path: file.to_owned(),
        error,
    };
    let text = error::read_text(file)?;
    let config = Config::parse(&text, file.parent().unwrap_or(Path::new(""))).map_err(wrong)?;
    if let Some(error) = config::find_loop(&config.groups, &edge::host_addresses()) {
        return Err(wrong(error));
    }
    let config = Arc::new(config);
    let mut lowered = match &config.source {
        Source::Files(input) => source::read(input)?,
        Source::Igp(igp) => return live::prepare(&config, igp),
    };
    if let [network] = &mut lowered.networks[..] {
        let own = tables::own_router(&config, network)?;
        repairing::apply(&config.capabilities, network, own);
    }
    let tables = Tables::build(config, lowered)?;
    // Unlike a live IGP, a file will not gain the missing router or link later, so this is an
    // error.
    if let Some(mismatch) = tables.mismatches.first() {
        return Err(wrong(mismatch.clone()));
    }
    // The TUN device is to have its MTU from the start. Otherwise this can wait.
    if tables.config.tun.is_some() || !tables.config.joins.lans.is_empty() {
        mtu::headroom(&tables);
    }
    Ok(tables)
}
