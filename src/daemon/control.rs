//! The control socket: one line of JSON in, one out. Only the daemon's own user and root get in.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::stat::{Mode, fchmod};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};

use super::error::{Attempt, Error};
use super::liveness::Cause;
use super::snapshot::Snapshot;
use crate::forward::Neighbor;
use crate::lsdb::Topologies;
use crate::spf::Protection;
use crate::spf::model::RouterIx;

const MAX_REQUEST_LEN: u64 = 4096;
/// How long either end waits for the other. A reload of a large network is the slowest.
pub(super) const TIMEOUT: Duration = Duration::from_secs(120);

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

/// Asks the daemon that listens at `socket`.
pub fn ask<T: DeserializeOwned>(socket: &Path, request: &Request) -> Result<T, Error> {
    let exchange = || -> io::Result<Result<T, String>> {
        let mut stream = net::UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(format!("{}\n", json!(request)).as_bytes())?;
        Ok(serde_json::from_reader(io::BufReader::new(stream))?)
    };
    let answer = exchange().to(format_args!("reach a daemon at {}", socket.display()))?;
    answer.map_err(Error::Unusable)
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
        socket.listen(64)?;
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
        Ok(_) => match net::UnixStream::connect(path) {
            Ok(_) => Err(io::Error::other("another daemon is running there")),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
            Err(error) => Err(error),
        },
    }
}

/// One client of the control socket, with the state that its request may need.
pub(super) struct Connection {
    pub snapshot: Snapshot,
    pub reporter: Reporter,
    pub reloads: mpsc::Sender<ReloadReply>,
}

impl Connection {
    pub async fn answer(self, mut stream: UnixStream) -> io::Result<()> {
        if ![0, nix::unistd::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let mut line = Vec::new();
        BufReader::new((&mut stream).take(MAX_REQUEST_LEN))
            .read_until(b'\n', &mut line)
            .await?;
        let answer = match serde_json::from_slice(&line) {
            Ok(request) => self.execute(request).await,
            Err(error) => Err(format!(
                "the daemon does not understand the request: {error}"
            )),
        };
        stream
            .write_all(format!("{}\n", json!(answer)).as_bytes())
            .await
    }

    async fn execute(self, request: Request) -> Result<Value, String> {
        let Snapshot {
            data_plane,
            liveness,
            ..
        } = &self.snapshot;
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
            Request::Status => return Ok(json!(self.snapshot.status())),
            Request::Report { view, json } => {
                let report = tokio::task::spawn_blocking(move || self.report(view, json));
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
                self.snapshot.detection.disable(&neighbor, on);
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

    fn report(&self, view: View, json: bool) -> Result<String, String> {
        let tables = &self.snapshot.data_plane.tables;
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
