//! The control socket: one line of JSON in, one out. Only the daemon's own user and root get in.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::stat::{Mode, fchmod};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot, watch};

use super::error::{Attempt, Error};
use super::liveness::Cause;
use super::overlay::Probe;
use super::serve::{BACKLOG, Busy};
use super::snapshot::Snapshot;
use super::tables::Tables;
use crate::forward::Neighbor;
use crate::lsdb::Topologies;
use crate::spf::Protection;
use crate::spf::model::RouterIx;

const MAX_REQUEST_LEN: u64 = 1 << 20;
/// How long either end waits for the other. A reload of a large network is the slowest.
pub(super) const TIMEOUT: Duration = Duration::from_secs(120);
/// How long a daemon may take to give its status, for which it waits for nothing.
const STATUS_TIMEOUT: Duration = Duration::from_secs(5);

/// What can be asked of a running daemon.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Request {
    /// Answered with a [`Status`](super::Status).
    Status,
    /// Answered with the text that the daemon's [`Reporter`] makes.
    Report {
        /// Which.
        view: View,
        /// Whether the text is to be JSON.
        json: bool,
    },
    /// Reads the configuration again. Answered with `()` once it is in use.
    Reload,
    /// Takes a neighbour out of use by hand, or puts it back. Answered with `()`.
    Disable {
        /// Its configured name.
        neighbor: String,
        /// False to put it back.
        on: bool,
    },
    /// Drops everything to and from a neighbour, and tells nobody. Answered with `()`.
    Silence {
        /// Its configured name.
        neighbor: String,
        /// False to stop.
        on: bool,
    },
    /// Answered with a [`JoinedGroup`](super::JoinedGroup) for each group that has listeners.
    Joins,
    /// Sends one BIER Echo Request. Answered with [`Echoes`](super::Echoes).
    Echo(Probe),
}

/// The reports that need the whole network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum View {
    /// Routers, links and findings.
    Lsdb,
    /// The forwarding tables.
    Tables,
    /// The entries whose next hop is down.
    Backups,
}

/// What the tables in use were made from, and what is down.
#[derive(Debug)]
#[non_exhaustive]
pub struct Subject<'a> {
    /// It has exactly one network.
    pub lowered: &'a Topologies,
    /// This router.
    pub router: RouterIx,
    /// How backups were computed.
    pub protection: Protection,
    /// The neighbours that are not used.
    pub down: Vec<Neighbor>,
}

/// Lays out a view for people, or as JSON if the flag is set.
pub type Reporter = fn(&Subject, View, bool) -> Result<String, String>;

/// Where to send the outcome of a reload.
pub(super) type ReloadReply = oneshot::Sender<Result<(), String>>;

/// Asks the daemon that listens at `socket`. One that is stopped or stuck is an error after 5 s.
pub fn ask<T: DeserializeOwned>(socket: &Path, request: &Request) -> Result<T, Error> {
    if *request == Request::Status {
        return exchange(socket, request, STATUS_TIMEOUT);
    }
    // Also, an order is not left waiting for a daemon that would carry it out much later.
    exchange::<IgnoredAny>(socket, &Request::Status, STATUS_TIMEOUT)?;
    exchange(socket, request, TIMEOUT)
}

fn exchange<T: DeserializeOwned>(
    path: &Path,
    request: &Request,
    timeout: Duration,
) -> Result<T, Error> {
    let attempt = || -> io::Result<Result<T, String>> {
        let mut stream = connect(path, timeout)?;
        stream.write_all(format!("{}\n", json!(request)).as_bytes())?;
        Ok(serde_json::from_reader(io::BufReader::new(stream))?)
    };
    let answer = attempt().map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => io::Error::new(
            io::ErrorKind::TimedOut,
            format!("no answer in {} s; is it stopped?", timeout.as_secs()),
        ),
        _ => error,
    });
    let answer = answer.to(format_args!("reach a daemon at {}", path.display()))?;
    answer.map_err(Error::Unusable)
}

/// The timeouts are set first, since `connect` itself waits while the listener's backlog is full.
fn connect(path: &Path, timeout: Duration) -> io::Result<net::UnixStream> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_read_timeout(Some(timeout))?;
    socket.set_write_timeout(Some(timeout))?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(socket.into())
}

/// The socket's file, which is removed when this is dropped.
pub(super) struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

pub(super) fn listen(path: &Path) -> Result<(UnixListener, SocketFile), Error> {
    let bind = || {
        if let Some(directory) = path.parent() {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(directory)?;
        }
        remove_if_stale(path)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        // The file takes its mode from the socket, so it is never open to others.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&SockAddr::unix(path)?)?;
        socket.listen(BACKLOG.into())?;
        UnixListener::from_std(socket.into())
    };
    let listener = bind().to(format_args!(
        "listen on `control.socket` {}",
        path.display()
    ))?;
    Ok((listener, SocketFile(path.to_owned())))
}

/// A daemon that was killed leaves its socket's file behind.
fn remove_if_stale(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(_) => Ok(()),
        Ok(meta) if !meta.file_type().is_socket() => {
            Err(io::Error::other("it exists, and is no socket"))
        }
        Ok(_) => match connect(path, STATUS_TIMEOUT) {
            Ok(_) => Err(io::Error::other("another daemon is running there")),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
            Err(error) => Err(error),
        },
    }
}

/// One client of the control socket, with the state that its request may need.
pub(super) struct Connection {
    pub snapshot: watch::Receiver<Snapshot>,
    pub reporter: Reporter,
    pub reloads: mpsc::Sender<ReloadReply>,
}

impl Connection {
    pub async fn answer(self, mut stream: UnixStream, busy: Busy) -> io::Result<()> {
        if ![0, nix::unistd::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let mut line = Vec::new();
        BufReader::new((&mut stream).take(MAX_REQUEST_LEN))
            .read_until(b'\n', &mut line)
            .await?;
        let answer = match serde_json::from_slice(&line) {
            Ok(request) => busy.during(self.execute(request)).await,
            Err(error) => Err(format!(
                "the daemon does not understand the request: {error}"
            )),
        };
        stream
            .write_all(format!("{}\n", json!(answer)).as_bytes())
            .await
    }

    async fn execute(self, request: Request) -> Result<Value, String> {
        let snapshot = self.snapshot.borrow().clone();
        let Snapshot {
            data_plane,
            liveness,
            ..
        } = &snapshot;
        let peer = |name: &str| {
            data_plane.peer(name).ok_or_else(|| {
                let known: Vec<_> = data_plane
                    .neighbors()
                    .map(|(n, _)| n.name.as_str())
                    .collect();
                format!("no neighbour is called `{name}`, only {}", known.join(", "))
            })
        };
        match request {
            Request::Status => return Ok(json!(snapshot.status())),
            Request::Joins => return Ok(json!(snapshot.overlay.joined_groups().await?)),
            Request::Echo(probe) => {
                // The wait must not keep the sockets of an old data plane open.
                let overlay = snapshot.overlay.clone();
                drop(snapshot);
                return Ok(json!(overlay.probe(probe).await?));
            }
            Request::Report { view, json } => {
                let tables = Arc::clone(&data_plane.tables);
                let report = tokio::task::spawn_blocking(move || self.report(&tables, view, json));
                return report
                    .await
                    .map_err(|error| error.to_string())?
                    .map(Value::String);
            }
            Request::Reload => {
                let (reply, outcome) = oneshot::channel();
                // If the daemon is stopping, the next line reports it.
                let _ = self.reloads.send(reply).await;
                outcome.await.map_err(|_| "the daemon is stopping")??;
            }
            Request::Disable { neighbor, on } => {
                peer(&neighbor)?;
                liveness.set(&neighbor, Cause::Manual, on);
                snapshot.detection.disable(&neighbor, on);
                tracing::info!(
                    neighbor,
                    "{} by hand",
                    if on { "disabled" } else { "enabled" }
                );
            }
            Request::Silence { neighbor, on } => {
                peer(&neighbor)?.silence.set(on);
                tracing::info!(
                    neighbor,
                    "simulated failure {}",
                    if on { "starts" } else { "ends" }
                );
            }
        }
        Ok(Value::Null)
    }

    fn report(&self, tables: &Tables, view: View, json: bool) -> Result<String, String> {
        let subject = Subject {
            lowered: &tables.lowered,
            router: tables.forwarder.router(),
            protection: tables.config.protection,
            down: tables
                .state
                .down()
                .map(|ix| tables.forwarder.neighbor(ix))
                .collect(),
        };
        (self.reporter)(&subject, view, json)
    }
}
