//! Link-state databases as routers print them.
//!
//! A [`Dialect`] is a grammar that turns lines into the items of [`isis`] or [`ospf`]. Those two
//! modules collect the items and encode the LSPs and LSAs that a capture would have held.
//!
//! To add a vendor, copy the nearest dialect's file and list it in [`DIALECTS`].

mod grammar;
mod instances;
mod isis;
mod json;
mod ospf;
mod reader;
mod terminal;

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::rc::Rc;

use bierguard_codecs::CodePoints;
use bierguard_codecs::isis::SystemId;

use self::grammar::Parsed;
use super::Error;
use super::capture::{Frame, Payload};
use crate::lsdb::Igp;
use crate::text::LineError;

const DIALECTS: &[Dialect] = &[
    isis::cisco::IOS,
    isis::cisco::IOS_XR,
    isis::nxos::DIALECT,
    isis::eos::DIALECT,
    isis::junos::DIALECT,
    isis::sros::DIALECT,
    isis::vrp::DIALECT,
    isis::frr::DIALECT,
    ospf::cisco::DIALECT,
    ospf::junos::DIALECT,
    ospf::sros::DIALECT,
    ospf::vrp::DIALECT,
    ospf::bird::DIALECT,
    ospf::frr_v3::DIALECT,
];

/// One vendor's way to print one protocol's database.
struct Dialect {
    /// What to type for a database with all details.
    command: &'static str,
    grammar: Grammar,
}

/// `opening` reads the headings and headers by which the dialect is told, and `body` the rest.
enum Grammar {
    Isis {
        opening: fn(&str) -> Parsed<'_, isis::Item<'_>>,
        body: fn(&str) -> Parsed<'_, isis::Item<'_>>,
    },
    Ospf {
        opening: fn(&str) -> Parsed<'_, ospf::Item<'_>>,
        body: fn(&str) -> Parsed<'_, ospf::Item<'_>>,
        opaque: &'static ospf::opaque::Labels,
    },
}

/// The LSPs and LSAs that routers have printed, as text or JSON.
///
/// Names are matched to routers only when all inputs are known, so a [`Loader`](super::Loader) or
/// [`LoadOptions::frames`](super::LoadOptions::frames) takes it from here.
#[derive(Default)]
pub struct Printout {
    lsps: Vec<isis::Lsp>,
    lsas: Vec<ospf::Lsa>,
    /// The rows of `show isis hostname`.
    hostnames: Vec<(String, SystemId)>,
    /// The lines that cannot be read, and what is known to be missing.
    gaps: Vec<LineError>,
    /// That of the last dialect.
    command: &'static str,
}

/// Where an LSP or LSA was printed.
#[derive(Clone, Default)]
struct Source {
    file: Rc<str>,
    line: usize,
    /// It tells one router's output from another's. Empty if the text has none.
    prompt: Rc<str>,
    /// The router's names for the process and VRF.
    instance: Rc<str>,
    command: &'static str,
}

impl Source {
    fn note(&self, message: impl Display) -> String {
        format!("{}: line {}: {message}", self.file, self.line)
    }
}

/// One instance of one IGP, as frames.
#[derive(Default)]
pub(super) struct Database {
    /// By which the user chooses it.
    pub number: u16,
    pub name: String,
    /// Each with its file, and numbered like the line on which it starts.
    pub frames: Vec<(Rc<str>, Frame)>,
    /// What is missing, and may change a verdict.
    pub gaps: Vec<String>,
    /// What else to print for a fuller picture.
    pub advice: Vec<String>,
    pub assumed: Vec<String>,
    /// The names for which a system ID was made up, by that ID.
    pub made_up: HashMap<String, String>,
}

impl Database {
    fn add(&mut self, source: &Source, payload: Result<Payload<'_>, String>) {
        let framed = |payload| Frame::ethernet([2, 0, 0, 0, 0, 1], payload);
        match payload.and_then(|payload| framed(payload).map_err(|error| error.to_string())) {
            Ok(frame) => {
                let number = source.line as u64;
                self.frames
                    .push((source.file.clone(), Frame { number, ..frame }));
            }
            Err(error) => self
                .gaps
                .push(source.note(format_args!("this has no encoding: {error}"))),
        }
    }
}

impl Printout {
    /// `None` if the text is in no dialect.
    pub(super) fn read(log: &str) -> Result<Option<Self>, Error> {
        reader::read(&terminal::Transcript::new(log))
    }

    /// Takes in what another file holds. Gives back what could not be read of that.
    pub(super) fn merge(&mut self, file: &str, mut other: Self) -> Vec<LineError> {
        let file = Rc::<str>::from(file);
        let sources = other.lsps.iter_mut().map(|lsp| &mut lsp.source);
        for source in sources.chain(other.lsas.iter_mut().map(|lsa| &mut lsa.source)) {
            source.file = file.clone();
        }
        self.lsps.append(&mut other.lsps);
        self.lsas.append(&mut other.lsas);
        self.hostnames.append(&mut other.hostnames);
        self.command = other.command;
        other.gaps
    }

    /// The command that prints all details, unless nothing was read.
    pub(super) fn command(&self) -> Option<&'static str> {
        Some(self.command).filter(|command| !command.is_empty())
    }

    pub(super) fn add_hostnames(&mut self, known: impl Iterator<Item = (String, SystemId)>) {
        self.hostnames.extend(known);
    }

    /// The IGPs of which it has anything.
    pub(super) fn igps(&self) -> Vec<Igp> {
        let isis = self.lsps.first().map(|_| Igp::Isis);
        let ospf = self.lsas.iter().map(ospf::Lsa::igp);
        Vec::from_iter(BTreeSet::from_iter(isis.into_iter().chain(ospf)))
    }

    /// The instances of one IGP.
    pub(super) fn databases(&self, igp: Igp, points: &CodePoints) -> Vec<Database> {
        match igp {
            Igp::Isis => instances::separate(self.lsps.iter(), |lsps, database| {
                isis::encode(lsps, &self.hostnames, points, database)
            }),
            _ => {
                let lsas = self.lsas.iter().filter(|lsa| lsa.igp() == igp);
                instances::separate(lsas, |lsas, database| ospf::encode(lsas, points, database))
            }
        }
    }
}

/// The message with the routers' names in the place of system IDs that were made up.
pub(super) fn with_names(message: &str, made_up: &HashMap<String, String>) -> String {
    let mut named = message.to_owned();
    for (at, _) in message.match_indices(isis::MADE_UP) {
        let id = message.get(at..at + "0000.0000.0000".len());
        if let Some((id, name)) = id.and_then(|id| made_up.get_key_value(id)) {
            named = named.replace(id, name);
        }
    }
    named
}
