//! `run`, and the commands that talk to a running daemon.

mod log;
mod ping;
mod report;
mod show;
mod traceroute;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use bierguard::daemon::config::{DEFAULT_SOCKET, TOPOLOGY_GIVEN};
use bierguard::daemon::{self, Request};
use tracing::level_filters::LevelFilter;

use super::{EXIT_BAD_INPUT, lab, output};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run one real daemon per router on this machine, send a stream, and make a failure
    Lab(Box<lab::Args>),
    /// Forward real packets, as one router of a network
    Run {
        /// The configuration file
        config: PathBuf,
        /// Read the file and build the tables, then stop
        #[arg(long)]
        check: bool,
        /// How much to log: off, error, warn, info or debug
        #[arg(long, value_name = "LEVEL", default_value = "info")]
        log: LevelFilter,
        /// Die with this process, which must be the parent
        #[arg(long, value_name = "PID", hide = true)]
        parent: Option<i32>,
    },
    /// Show the state of a running daemon
    Show(show::Args),
    /// Ask receivers to answer over BIER, from a running daemon
    Ping(ping::Args),
    /// Show each BFR on the way to a receiver, from a running daemon
    Traceroute(traceroute::Args),
    /// Make a running daemon read its configuration again, and wait for the outcome
    Reload(Socket),
    /// Take a running daemon's neighbour out of use, or simulate its failure
    Neighbor {
        /// What to do with it
        action: Action,
        /// The neighbour's name in the configuration
        name: String,
        #[command(flatten)]
        socket: Socket,
    },
}

#[derive(clap::Args)]
pub struct Socket {
    /// The daemon's control socket
    #[arg(long = "socket", value_name = "PATH", default_value = DEFAULT_SOCKET)]
    path: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Action {
    /// Send nothing to it, and use the backups
    Down,
    /// Undo `down`
    Up,
    /// Drop everything to and from it, as a cut cable would
    Silence,
    /// Undo `silence`
    Unsilence,
}

impl Command {
    pub fn run(self, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
        match self {
            Self::Lab(args) => return lab::run(*args, out),
            Self::Run {
                config,
                check,
                log,
                parent,
            } => {
                if let Some(parent) = parent {
                    nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?;
                    // The parent may have died before the death signal was set.
                    anyhow::ensure!(
                        nix::unistd::getppid().as_raw() == parent,
                        "the parent is gone"
                    );
                }
                let log = log::start(log)?;
                if check {
                    let warnings = daemon::check(&config);
                    log.drain();
                    warnings.map_err(with_advice)?.iter().for_each(output::warn);
                    writeln!(out, "{} is usable", output::safe(&config.to_string_lossy()))?;
                } else {
                    let outcome = daemon::run(&config, report::write);
                    // Where the log is stuck, the message would be too.
                    if !log.drain() && outcome.is_err() {
                        return Ok(ExitCode::from(EXIT_BAD_INPUT));
                    }
                    outcome.map_err(with_advice)?;
                }
            }
            Self::Ping(args) => return ping::run(args, out),
            Self::Traceroute(args) => return traceroute::run(args, out),
            Self::Show(args) => show::run(args, out)?,
            Self::Reload(socket) => {
                daemon::ask(&socket.path, &Request::Reload).map_err(with_advice)?
            }
            Self::Neighbor {
                action,
                name: neighbor,
                socket,
            } => {
                let on = matches!(action, Action::Down | Action::Silence);
                let request = match action {
                    Action::Down | Action::Up => Request::Disable { neighbor, on },
                    Action::Silence | Action::Unsilence => Request::Silence { neighbor, on },
                };
                daemon::ask::<()>(&socket.path, &request)?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Adds the command that helps, which the library does not name. It goes by the text, since that is
/// all that a refused reload brings back from the daemon.
fn with_advice(error: daemon::Error) -> anyhow::Error {
    if error.to_string().ends_with(TOPOLOGY_GIVEN) {
        anyhow::anyhow!("{error}; `bierguard example --config` prints a configuration")
    } else {
        error.into()
    }
}
