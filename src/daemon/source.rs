//! The network, from the files that the configuration names.

use std::fmt::Display;
use std::fs::File;
use std::path::Path;

use super::config::Input;
use super::error::{Attempt, Error};
use crate::input::Content;
use crate::lsdb::{Lowered, Lsdb};

/// Unlike the offline commands it refuses a capture that breaks off, which may be half written.
pub fn read(input: &Input) -> Result<Lowered, Error> {
    let unusable =
        |path: &Path, error: &dyn Display| Error::Unusable(format!("{}: {error}", path.display()));
    let mut lsdb = Lsdb::new(input.code_points);
    for path in &input.files {
        let file = File::open(path).to(format_args!("read {}", path.display()))?;
        match Content::open(file, &input.code_points).map_err(|error| unusable(path, &error))? {
            Content::Capture(frames) | Content::Lines(frames) => {
                for frame in frames {
                    let frame = frame.map_err(|error| unusable(path, &error))?;
                    if let Err(error) = frame.offer_to(&mut lsdb) {
                        tracing::warn!("{}: frame {}: {error}", path.display(), frame.number);
                    }
                }
            }
            Content::Topology(network) if input.files.len() == 1 => {
                return Ok(network.into());
            }
            _ => return Err(unusable(path, &"expected captures, or one topology file")),
        }
    }
    lsdb.lower(None, None)
        .map_err(|error| Error::Unusable(error.to_string()))
}
