//! Why the daemon cannot start, reload or answer.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use crate::input;
use crate::text::LineError;

/// Why the daemon cannot start, reload or answer. The message may quote untrusted text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration is wrong, or does not fit the network.
    #[error("{}: {error}", path.display())]
    Config {
        /// The file.
        path: PathBuf,
        /// What is wrong in it.
        error: LineError,
    },
    /// A privilege is missing.
    #[error(
        "cannot {what}: that needs {capability}; run as root, or grant it with AmbientCapabilities= or setcap"
    )]
    Capability {
        /// What was tried.
        what: String,
        /// The capability's name.
        capability: &'static str,
    },
    /// The system refused something else.
    #[error("cannot {what}: {error}")]
    Io {
        /// What was tried.
        what: String,
        /// The refusal.
        error: io::Error,
    },
    /// An input or a request cannot be used.
    #[error("{0}")]
    Unusable(String),
}

/// Reads the configuration or a key file.
pub(super) fn read_text(path: &Path) -> Result<String, Error> {
    input::read_text(path).or_else(|error| match error {
        input::Error::Io(error) => Err(error).to(format_args!("read {}", path.display())),
        error => Err(Error::Unusable(format!("{}: {error}", path.display()))),
    })
}

/// Adds to an I/O error what the daemon was trying to do.
pub(super) trait Attempt<T> {
    /// `what` completes "cannot …".
    fn to(self, what: impl Display) -> Result<T, Error>;

    /// The same, where a lack of permission means that `capability` is missing.
    fn needing(self, capability: &'static str, what: impl Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Attempt<T> for Result<T, E> {
    fn to(self, what: impl Display) -> Result<T, Error> {
        self.map_err(|error| Error::Io {
            what: what.to_string(),
            error: error.into(),
        })
    }

    fn needing(self, capability: &'static str, what: impl Display) -> Result<T, Error> {
        self.to(what).map_err(|error| match error {
            Error::Io { what, error } if error.kind() == io::ErrorKind::PermissionDenied => {
                Error::Capability { what, capability }
            }
            other => other,
        })
    }
}
