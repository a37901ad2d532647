//! Sockets and clocks for learning from an IGP: an adjacency with its speaker, and listening on ports.

mod interface;
mod link;
mod listener;
mod socket;

use std::path::Path;

pub use link::{Link, LinkOptions};
pub use listener::Listener;

use super::error::{Error, read_text};
use crate::companion::Keys;

/// Reads a key file. An error never quotes it.
pub fn read_keys(path: &Path) -> Result<Keys, Error> {
    let text = read_text(path)?;
    Keys::parse(&text).map_err(|error| Error::Unusable(format!("{}: {error}", path.display())))
}
