//! The networks by which `decode` names the bits of a packet.

use std::cell::OnceCell;

use bierguard::codecs::CodePoints;
use bierguard::input::capture::Frame;
use bierguard::input::{BierPacket, Content, LoadOptions, Loader};
use bierguard::spf::model::Network;
use serde_json::{Map, Value};

use crate::cli::files::Files;

pub struct Names<'a> {
    files: &'a Files,
    points: CodePoints,
    loader: Loader<'static>,
    /// By the frames so far; `None` after a change.
    so_far: Option<Vec<Network>>,
    /// By all the inputs, for a packet that comes before the LSPs or LSAs that explain it.
    whole: OnceCell<Vec<Network>>,
}

fn silent_loader(points: CodePoints) -> Loader<'static> {
    let mut options = LoadOptions::default();
    options.code_points = points;
    Loader::new(options, &|_| ())
}

impl<'a> Names<'a> {
    pub fn new(files: &'a Files, points: CodePoints) -> Self {
        Self {
            files,
            points,
            loader: silent_loader(points),
            so_far: None,
            whole: OnceCell::new(),
        }
    }

    pub fn add_frame(&mut self, frame: &Frame) {
        if self.loader.add_frame("", frame) {
            self.so_far = None;
        }
    }

    /// Takes a file that has a network and no packets.
    pub fn add_network(&mut self, name: &str, content: Content) -> anyhow::Result<()> {
        let mut loader = silent_loader(self.points);
        loader.add(name, content, true)?;
        self.whole = loader.finish()?.networks.into();
        Ok(())
    }

    pub fn describe(&mut self, packet: &BierPacket) -> Map<String, Value> {
        let lower = || {
            self.loader
                .lsdb()
                .lower(None, None)
                .unwrap_or_default()
                .networks
        };
        let early = packet.describe(self.so_far.get_or_insert_with(lower));
        if named_bits(&early) == Some(packet.bit_positions.len()) {
            return early;
        }
        let late = packet.describe(
            self.whole
                .get_or_init(|| read_ahead(self.files, self.points)),
        );
        if named_bits(&late) > named_bits(&early) {
            late
        } else {
            early
        }
    }
}

fn named_bits(description: &Map<String, Value>) -> Option<usize> {
    let names = description.get("bit_names")?.as_array()?;
    Some(names.iter().filter(|name| name.is_string()).count())
}

/// The networks of the inputs that can be read twice. Their faults are reported as they are decoded.
fn read_ahead(files: &Files, points: CodePoints) -> Vec<Network> {
    let mut loader = silent_loader(points);
    for (name, content) in files.regular().filter_map(|file| files.reopen(&file).ok()) {
        _ = loader.add(&name, content, true);
    }
    loader.finish().unwrap_or_default().networks
}
