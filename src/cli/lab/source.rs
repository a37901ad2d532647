//! The input, in a form that a daemon reads.

use std::path::PathBuf;

use anyhow::Context;
use bierguard::codecs::CodePoints;
use bierguard::input::{Content, topology};
use bierguard::lsdb::apply_receive_rules;
use bierguard::spf::model::Network;

use crate::cli::input::InputArgs;
use crate::cli::output::warn;

pub enum Source {
    /// The user's input files, unchanged.
    Files {
        files: Vec<PathBuf>,
        points: CodePoints,
        max_labels: Option<u8>,
    },
    /// The text of a topology file.
    Written(String),
}

/// What to give the daemons, and the network that they will find in it.
pub fn choose(input: &InputArgs, network: Network) -> anyhow::Result<(Network, Source)> {
    if let Some(files) = reusable_files(input) {
        let source = Source::Files {
            files,
            points: input.files.code_points()?,
            max_labels: input.capabilities.max_labels,
        };
        return Ok((network, source));
    }
    for loss in topology::losses(&network) {
        warn(format_args!("in the lab {loss}"));
    }
    let text = topology::write(&network).context("cannot describe the network to the daemons")?;
    let mut network = topology::parse(&text)?;
    apply_receive_rules(&mut network);
    Ok((network, Source::Written(text)))
}

/// The user's files, if a daemon that reads them gets the same network as this command.
fn reusable_files(input: &InputArgs) -> Option<Vec<PathBuf>> {
    let paths = input
        .files
        .regular_paths()
        .filter(|_| !input.changes_the_topology())?;
    let is_whole = |content| match content {
        Content::Topology(_) => true,
        Content::Capture(mut frames) | Content::Lines(mut frames) => {
            frames.all(|frame| frame.is_ok())
        }
        _ => false,
    };
    let mut contents = input.files.open().ok()?;
    let fit = paths.iter().all(|path| path.to_str().is_some())
        && contents.all(|opened| opened.is_ok_and(|(_, content)| is_whole(content)));
    fit.then_some(paths)
}
