//! Sockets and clocks for learning from an IGP: adjacencies, and listening on the host's interfaces.

mod hellos;
mod interface;
mod link;
mod listener;
mod socket;

use std::path::Path;

pub(super) use hellos::{Heard, Hellos};
pub(super) use interface::HostInterface;
pub use link::{Link, LinkOptions};
pub use listener::Listener;

use super::error::{Error, read_text};
use crate::companion::Keys;

/// Reads a key file. An error never quotes it.
///
/// If the file cannot be read, a systemd credential with the same name takes its place. That is how
/// a service with a dynamic user gets a file that only root may read.
pub fn read_keys(path: &Path) -> Result<Keys, Error> {
    let credential = || {
        let directory = std::env::var_os("CREDENTIALS_DIRECTORY")?;
        let text = read_text(&Path::new(&directory).join(path.file_name()?)).ok()?;
        // The unit supplies a blank one where there is no file.
        Some(text).filter(|text| !text.trim().is_empty())
    };
    let text = read_text(path).or_else(|error| credential().ok_or(error))?;
    Keys::parse(&text).map_err(|error| Error::Unusable(format!("{}: {error}", path.display())))
}
