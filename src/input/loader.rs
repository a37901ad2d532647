//! Input files to networks. The command line and the daemon both load through here.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use super::capture::{Frame, ReadError};
use super::printouts::Printouts;
use super::vlans::{Database, Vlans};
use super::{Content, Error, FrameCounts, LspCoverage, Warning, graph};
use crate::codecs::{CodePoints, SubDomainId};
use crate::lsdb::{Igp, LowerError, Lsdb, Rule, Topologies};
use crate::spf::model::{Mode, Network};

/// How many missing routers, LSPs or LSAs of each kind a warning names.
const MAX_NAMED: usize = 5;

/// How inputs are read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// The code points of TLV types that IANA has not assigned.
    pub code_points: CodePoints,
    /// The IGP, if captures hold several.
    pub igp: Option<Igp>,
    /// The instance of the IGP, if the inputs hold several.
    pub instance: Option<u16>,
    /// Only frames that have one of these VLAN IDs count; 0 stands for no tag. All count if it is empty.
    pub vlans: BTreeSet<u16>,
    /// The sub-domains to read as BIER-TE even if no link has a bit.
    pub te: BTreeSet<SubDomainId>,
    /// The last frame of each capture that counts, from 1.
    pub until_frame: Option<u64>,
    /// Frames count up to this many seconds after the first of their capture.
    pub until_time: Option<f64>,
    /// The costs and the BSL of a graph.
    pub graph: graph::Options,
    /// A damaged or truncated capture is an error. Otherwise what can be read of it counts.
    pub refuse_damaged: bool,
}

/// Why inputs give no network. The message may quote untrusted text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// A file cannot be opened.
    #[error("cannot read {file}: {error}")]
    Open {
        /// Its name.
        file: String,
        /// The system's refusal.
        error: io::Error,
    },
    /// A file's content cannot be used.
    #[error("{file}: {error}")]
    Content {
        /// Its name.
        file: String,
        /// What is wrong in it.
        error: Error,
    },
    /// The file of this name describes a whole network, and is not the only input.
    #[error("{0} is a topology file or graph, which cannot be merged with other inputs")]
    NotMergeable(String),
    /// The captures describe no router.
    #[error("the input holds {frames}, but {error}")]
    NoRouters {
        /// What they hold instead.
        frames: FrameCounts,
        /// A [`LowerError::Empty`].
        error: LowerError,
    },
    /// Printed databases describe no router. These commands print what is needed.
    #[error("the input has no router's LSP or Router-LSA; print {0}")]
    NotPrinted(&'static str),
    /// Printed databases have only these instances, and not the one that the options name.
    #[error("there is no such instance; the input has {0}")]
    NoInstance(String),
    /// A part of a printed database cannot be read, and the options refuse damage.
    #[error("{0}")]
    Unread(String),
    /// The options select no database, or several.
    #[error(transparent)]
    Database(LowerError),
}

/// Reads one topology file or graph, or any number of captures and printed databases, which are merged.
///
/// ```
/// use bierguard::input::{LoadOptions, load};
///
/// let files = ["fixtures/freertr/isis/capture.pcap"];
/// let topologies = load(&files, LoadOptions::default(), &|warning| eprintln!("{warning}"))?;
/// assert!(topologies.networks[0].routers.len() > 1);
/// # Ok::<(), bierguard::input::LoadError>(())
/// ```
pub fn load(
    paths: &[impl AsRef<Path>],
    options: LoadOptions,
    warn: &dyn Fn(Warning),
) -> Result<Topologies, LoadError> {
    let points = options.code_points;
    let mut loader = Loader::new(options, warn);
    for path in paths {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|error| LoadError::Open {
            file: name.clone(),
            error,
        })?;
        let content =
            Content::open(file, &points).map_err(|error| LoadError::in_file(&name, error))?;
        loader.add(&name, content, paths.len() == 1)?;
    }
    loader.finish()
}

/// [`load`] in steps, for a caller that opens the inputs itself or follows a capture frame by frame.
pub struct Loader<'a> {
    /// The IGP and its instance may be changed until [`finish`](Self::finish).
    pub options: LoadOptions,
    warn: &'a dyn Fn(Warning),
    lsdb: Lsdb,
    coverage: LspCoverage,
    vlans: Vlans,
    counts: FrameCounts,
    printouts: Printouts,
    /// The network of a topology file or graph.
    written: Option<Network>,
    is_graph: bool,
    /// The captures that could be read only in part.
    damaged: Vec<String>,
}

impl<'a> Loader<'a> {
    /// A loader that has read nothing yet, and gives each warning to `warn` as it arises.
    pub fn new(options: LoadOptions, warn: &'a dyn Fn(Warning)) -> Self {
        let mut lsdb = Lsdb::new(options.code_points);
        lsdb.assume_te(options.te.iter().copied());
        Self {
            options,
            warn,
            vlans: Vlans::new(lsdb.clone()),
            lsdb,
            coverage: LspCoverage::default(),
            counts: FrameCounts::default(),
            printouts: Printouts::default(),
            written: None,
            is_graph: false,
            damaged: Vec::new(),
        }
    }

    /// Reads a whole file. A topology file or graph is taken only if it `is_only_input`.
    pub fn add(
        &mut self,
        file: &str,
        content: Content<'_>,
        is_only_input: bool,
    ) -> Result<(), LoadError> {
        match content {
            Content::Topology(network) if is_only_input => self.written = Some(network),
            Content::Graph(graph) if is_only_input => {
                let (network, warnings) = graph
                    .to_network(&self.options.graph)
                    .map_err(|error| LoadError::in_file(file, error.into()))?;
                warnings.into_iter().for_each(self.warn);
                self.written = Some(network);
                self.is_graph = true;
            }
            Content::Printout(printout) => self.printouts.add(file, printout),
            content => {
                let (warn, is_damaged) = (self.warn, Cell::new(false));
                let on_damage = |warning| {
                    is_damaged.set(true);
                    warn(warning);
                };
                for frame in self.options.clone().frames(file, content, &on_damage)? {
                    self.add_frame(file, &frame?.0);
                }
                self.damaged
                    .extend(is_damaged.get().then(|| file.to_owned()));
            }
        }
        Ok(())
    }

    /// Takes one frame of a file. True if the network may have changed, which a refresh cannot do.
    pub fn add_frame(&mut self, file: &str, frame: &Frame) -> bool {
        if !self.options.takes_vlan_of(frame) {
            return false;
        }
        self.counts.count(frame);
        self.vlans.note(frame, &self.lsdb, &self.coverage);
        let is_refresh = self.coverage.note(frame);
        let changed = frame.offer_to(&mut self.lsdb).unwrap_or_else(|error| {
            (self.warn)(Warning::of_frame(file, frame, error));
            // The LSAs before the fault count.
            true
        });
        changed && !is_refresh
    }

    /// The database of the frames so far.
    pub fn lsdb(&self) -> &Lsdb {
        &self.lsdb
    }

    /// Whether the inputs so far hold several IGPs of which any could be meant.
    pub fn has_several_igps(&self) -> bool {
        let lowered = self.lsdb.lower(None, self.options.instance);
        matches!(lowered, Err(LowerError::Ambiguous(_))) || self.printouts.igps().len() > 1
    }

    /// Which LSPs and LSAs the frames so far hold, and which they lack.
    pub fn coverage(&self) -> &LspCoverage {
        &self.coverage
    }

    /// The networks of all that was read. Warns of unreadable frames and of gaps in the database.
    pub fn finish(mut self) -> Result<Topologies, LoadError> {
        let (igp, mut instance, te) = (self.options.igp, self.options.instance, &self.options.te);
        if let Some(mut network) = self.written {
            for sub_domain in &mut network.sub_domains {
                if te.contains(&sub_domain.id) {
                    sub_domain.mode = Mode::Te;
                }
            }
            let mut topologies = Topologies::from(network);
            topologies.is_bier_assumed = self.is_graph;
            return Ok(topologies);
        }
        if let Some((chosen, warning)) = choose(self.vlans.separate(), igp, instance) {
            (self.lsdb, self.coverage) = (chosen.lsdb, chosen.coverage);
            (self.warn)(warning);
        }
        if self.printouts.command().is_some() {
            self.printouts.learn_names(&self.lsdb);
            for (file, frame) in self.printouts.frames(&self.options, self.warn)? {
                // A captured instance has all its TLVs, and a printed one may not.
                if !self.coverage.has_captured(&frame) {
                    self.coverage.note(&frame);
                    if let Err(error) = frame.offer_to(&mut self.lsdb) {
                        (self.warn)(Warning::of_frame(&file, &frame, error));
                    }
                }
            }
            // The instance has been chosen, and its frames carry no number.
            instance = None;
        }
        self.counts.is_damaged = !self.damaged.is_empty();
        let mut topologies = match self.lsdb.lower(igp, instance) {
            Ok(topologies) => topologies,
            Err(LowerError::Empty(_)) if let Some(command) = self.printouts.command() => {
                return Err(LoadError::NotPrinted(command));
            }
            Err(error @ LowerError::Empty(_)) => {
                let frames = self.counts;
                return Err(LoadError::NoRouters { frames, error });
            }
            Err(error) => return Err(LoadError::Database(error)),
        };
        self.counts
            .warnings()
            .map(Warning::Other)
            .for_each(self.warn);
        topologies.missing = self.coverage.missing(igp, instance);
        topologies.damaged = self.damaged;
        self.printouts.describe(&mut topologies);
        let gaps = gaps(&topologies, &topologies.missing);
        if !gaps.is_empty() {
            let message = format!("the database is incomplete: it lacks {}", gaps.join("; "));
            (self.warn)(Warning::Other(message));
        }
        Ok(topologies)
    }
}

/// Of several databases on different VLANs, one with BIER, and then the largest.
fn choose(
    mut all: Vec<Database>,
    igp: Option<Igp>,
    instance: Option<u16>,
) -> Option<(Database, Warning)> {
    let merit = |&at: &usize| merit(&all[at].lsdb, igp, instance);
    let best = (0..all.len())
        .filter(|_| all.len() > 1)
        .rev()
        .max_by_key(merit)?;
    let chosen = all.remove(best);
    let names = |one: &Database| list(one.vlans.iter());
    let warning = Warning::SeparateVlans {
        used: names(&chosen),
        others: list(Vec::from_iter(all.iter().flat_map(|one| &one.vlans)).iter()),
    };
    Some((chosen, warning))
}

/// Whether a database has BIER, and how many routers.
pub(super) fn merit(lsdb: &Lsdb, igp: Option<Igp>, instance: Option<u16>) -> Option<(bool, usize)> {
    let networks = lsdb.lower(igp, instance).ok()?.networks;
    let has_bier = networks
        .iter()
        .any(|network| !network.sub_domains.is_empty());
    Some((has_bier, networks.first()?.routers.len()))
}

impl LoadOptions {
    pub(crate) fn takes_vlan_of(&self, frame: &Frame) -> bool {
        self.vlans.is_empty() || {
            let [outer, inner] = frame.vlan().0;
            self.vlans.contains(&inner) || outer != 0 && self.vlans.contains(&outer)
        }
    }

    /// The frames of a capture that count, each with its seconds since the first. Those of a printed
    /// database are numbered like their lines.
    pub fn frames(
        self,
        file: &str,
        content: Content<'_>,
        warn: &dyn Fn(Warning),
    ) -> Result<impl Iterator<Item = Result<(Frame, f64), LoadError>>, LoadError> {
        let frames = match content {
            Content::Capture(frames) | Content::Lines(frames) => frames,
            Content::Printout(printout) => {
                let mut printouts = Printouts::default();
                printouts.add(file, printout);
                let frames = printouts.frames(&self, warn)?.into_iter();
                Box::new(frames.map(|(_, frame)| Ok(frame)))
            }
            _ => return Err(LoadError::NotMergeable(file.to_owned())),
        };
        let mut start: Option<Duration> = None;
        Ok(frames.enumerate().filter_map(move |(before, frame)| {
            let damage = match frame {
                Ok(frame) => {
                    let since = frame.time.saturating_sub(*start.get_or_insert(frame.time));
                    let seconds = since.as_nanos() as f64 / 1e9;
                    let is_late = self.until_frame.is_some_and(|last| frame.number > last)
                        || self.until_time.is_some_and(|last| seconds > last);
                    return (!is_late).then_some(Ok((frame, seconds)));
                }
                Err(Error::Capture(
                    error @ (ReadError::CutOff(_) | ReadError::Damaged(_) | ReadError::TooLong(_)),
                )) if !self.refuse_damaged => format!("{file}: {error}, after {before} frames"),
                Err(Error::Capture(error @ ReadError::MissingFragments(_)))
                    if !self.refuse_damaged =>
                {
                    format!("{file}: {error}")
                }
                Err(error) => return Some(Err(LoadError::in_file(file, error))),
            };
            warn(Warning::Other(damage));
            None
        }))
    }
}

impl LoadError {
    fn in_file(file: &str, error: Error) -> Self {
        let file = file.to_owned();
        Self::Content { file, error }
    }
}

/// What the database lacks, one phrase for each kind. `listed` is what only CSNPs and the like name.
fn gaps(topologies: &Topologies, listed: &[String]) -> Vec<String> {
    let kinds = [
        (Rule::MissingRouter, "a usable LSP or Router-LSA of"),
        (Rule::MissingFragment, "LSP fragment 0 of"),
        (
            Rule::MissingLan,
            "the pseudonode LSP or Network-LSA of a LAN at",
        ),
    ];
    let mut gaps = Vec::new();
    for (rule, what) in kinds {
        let findings = topologies
            .findings
            .iter()
            .filter(|finding| finding.rule == rule);
        let routers = BTreeSet::from_iter(findings.map(|finding| &finding.router));
        if !routers.is_empty() {
            gaps.push(format!("{what} {}", list(routers.iter())));
        }
    }
    if !listed.is_empty() {
        gaps.push(format!("{}, which its routers list", list(listed.iter())));
    }
    gaps
}

pub(super) fn list(names: impl ExactSizeIterator<Item = impl Display>) -> String {
    let more = names.len().saturating_sub(MAX_NAMED);
    let named = Vec::from_iter(names.take(MAX_NAMED).map(|name| name.to_string())).join(", ");
    match more {
        0 => named,
        _ => format!("{named} and {more} more"),
    }
}
