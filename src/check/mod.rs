//! Judges the BIER packets of captures by the tables that the LSDB implies.
//!
//! [`check`] reads the captures twice. The first pass learns the database over time, whose each
//! address is, and which links are seen. The second matches each router's copies with the packet
//! that it received, and sets them against RFC 8279, 8296 and 9262. Neither keeps more than a
//! window of packets.
//!
//! # Example
//!
//! freeRtr's router B6 receives packets and sends copies to B5:
//!
//! ```
//! use std::{fs::File, io::BufReader};
//!
//! use bierguard::check::{Capture, Inputs, Options, check};
//! use bierguard::input::capture::{ReadError, Reader};
//!
//! struct Files(Vec<String>);
//!
//! impl Inputs for Files {
//!     type Error = ReadError;
//!
//!     fn names(&self) -> Vec<String> {
//!         self.0.clone()
//!     }
//!
//!     fn open(&self, file: usize) -> Result<Capture<'_, ReadError>, ReadError> {
//!         Ok(Box::new(Reader::new(BufReader::new(File::open(&self.0[file])?))))
//!     }
//! }
//!
//! let names = ["capture", "dataplane/B6-in", "dataplane/B6-out-to-B5"];
//! let files = Files(names.map(|name| format!("fixtures/freertr/isis/{name}.pcap")).into());
//! let report = check(&files, &Options::default())?;
//! assert_eq!(report.checked, 24);
//! assert!(report.deviations.iter().all(|deviation| deviation.rule.id == "dscp"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bier;
mod both_ends;
mod channel;
mod clues;
mod failures;
mod forwarding;
mod frames;
mod header;
mod identify;
mod judge;
mod keepalives;
mod links;
mod log;
mod packet;
mod reading;
mod receivers;
mod repair;
mod replay;
mod report;
mod rules;
mod summary;
mod survey;
mod tables;
mod te;
mod timeline;
mod vectors;
mod window;

use std::collections::BTreeSet;
use std::time::Duration;

use bierguard_codecs::{Bsl, SubDomainId};
use bierguard_spf::{Protection, Underlay};

pub use channel::{Address, InvalidAddress};
pub use frames::Capture;
pub use report::{
    Deviation, Evidence, Identification, LinkCoverage, Note, NoteKind, Reception, Repair, Report,
    RouterCoverage, Verdict,
};
pub use rules::{Level, Rule};

use crate::input::LoadOptions;
use crate::input::capture::Frame;
use crate::lsdb::Topologies;
use crate::names::RouterError;
use crate::sim::{Failure, FailureError};
use crate::vectors::Index;
use both_ends::BothEnds;
use channel::Station;
use frames::Span;
use identify::Stations;
use judge::Judge;
use links::Links;
use reading::Reading;
use survey::Surveyor;
use tables::History;
use vectors::Trial;
use window::Window;

/// Equal frames this close together are copies of one packet, unless all payloads repeat.
const BURST: Duration = Duration::from_millis(20);
/// Payloads that a snap length has cut shorter than this do not tell packets apart.
const MIN_PAYLOAD: usize = 28;

/// Captures that can be read more than once.
pub trait Inputs {
    /// Why one cannot be read.
    type Error;

    /// A name for each capture.
    fn names(&self) -> Vec<String>;

    /// The frames of the capture at this position, from the first.
    fn open(&self, file: usize) -> Result<Capture<'_, Self::Error>, Self::Error>;

    /// Lets the caller change each state of the network that the captures describe.
    fn adjust(&self, _topologies: &mut Topologies) {}

    /// What could not be read so far, in sentences.
    fn damage(&self) -> Vec<String> {
        Vec::new()
    }
}

/// How captures are judged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How the database is read.
    pub load: LoadOptions,
    /// The network. Without it, it is what the IGP in the captures says at each moment.
    pub network: Option<Topologies>,
    /// The captures hold what a router sent for these test vectors.
    pub vectors: Option<Index>,
    /// Only packets of this sub-domain are judged.
    pub sub_domain: Option<SubDomainId>,
    /// Only packets of this BSL are judged.
    pub bsl: Option<Bsl>,
    /// Only these routers are judged, and each of them has to be. Empty stands for all.
    pub routers: Vec<String>,
    /// Addresses, each with the name of its router.
    pub addresses: Vec<(String, Address)>,
    /// What may be down at any time, as [`Failure::parse`] reads it.
    pub failures: Vec<String>,
    /// The IDs of rules whose breach does not count.
    pub allowed: BTreeSet<String>,
    /// The captures hold every frame of every link, so a link without frames carried none.
    pub all_links: bool,
    /// A link that has every frame twice was captured at both ends.
    pub both_ends: bool,
    /// The longest time between a packet and its copies, the clocks' differences included.
    pub window: Duration,
    /// How long before and after a change of the database a router may have the other tables.
    pub settle: Duration,
    /// The repairs that are recognised besides any that reach their receivers exactly once.
    pub protection: Protection,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            load: LoadOptions::default(),
            network: None,
            vectors: None,
            sub_domain: None,
            bsl: None,
            routers: Vec::new(),
            addresses: Vec::new(),
            failures: Vec::new(),
            allowed: BTreeSet::new(),
            all_links: false,
            both_ends: false,
            window: Duration::from_millis(500),
            settle: Duration::from_secs(2),
            protection: Protection::default(),
        }
    }
}

impl Options {
    /// The most packets that wait to be judged: 8 for each millisecond of the window.
    fn capacity(&self) -> usize {
        (self.window.as_millis().clamp(500, 500_000) * 8) as usize
    }
}

/// Why captures cannot be judged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error<E> {
    /// One cannot be read.
    #[error(transparent)]
    Input(E),
    /// The options name an unknown router.
    #[error(transparent)]
    Router(#[from] RouterError),
    /// The options name an unknown failure.
    #[error("{0}: {1}")]
    Failure(String, FailureError),
}

/// Judges the BIER packets and the advertisements of captures.
pub fn check<I: Inputs>(inputs: &I, options: &Options) -> Result<Report, Error<I::Error>> {
    let mut files = inputs.names();
    let mut trial = options.vectors.as_ref().map(Trial::new);

    let mut surveyor = Surveyor::new(inputs, options);
    let has_jumped = each_frame(inputs, options, |file, frame| {
        if trial.as_ref().is_none_or(|trial| trial.is_relevant(frame)) {
            surveyor.add(file, frame);
        }
    })?;
    let survey = surveyor.finish();

    let snapshots = survey.timeline.snapshots.iter();
    let underlays = Vec::from_iter(snapshots.map(|snapshot| Underlay::new(&snapshot.network)));
    let history = History::new(&survey.timeline, &underlays, options);
    let mut stations = Stations::default();
    let mut links = Links::new(options);
    let mut only = BTreeSet::new();
    if !underlays.is_empty() {
        for name in &options.routers {
            only.insert(history.find(name)?);
        }
        for (name, address) in &options.addresses {
            stations.claim(
                Station::Named(*address),
                history.find(name)?,
                Identification::Given,
            );
        }
        for text in &options.failures {
            add_failure(&history, &underlays, text, &mut links)?;
        }
    }
    if let Some(trial) = &trial {
        only = [trial.prepare(&history, &survey, &mut stations, &mut links)?].into();
    }
    stations.identify(&history, &survey.keepalives, &survey.channels);
    if trial.is_none() {
        links.learn(&survey, &stations);
    }

    let mut judge = Judge::new(&history, &links, options, survey.payload_limit);
    judge.only = only;
    for assumed in options.network.iter().flat_map(|network| &network.assumed) {
        judge.log.note(NoteKind::Database, false, assumed.clone());
    }
    summary::note_input(&survey, has_jumped, inputs.damage(), &mut judge.log);
    let both_ends = BothEnds::new(&survey, &stations, options, &mut judge.log);
    let mut window = Window::new(options, both_ends.are_payloads_unique && judge.can_match);
    let mut reading = Reading::new(&survey, &stations, both_ends);
    each_frame(inputs, options, |file, frame| match &mut trial {
        Some(trial) => trial.add(file, frame, &mut reading, &mut judge),
        None => {
            if let Some(packet) = reading.read(file, frame, &mut judge) {
                window.push(packet, &mut judge);
            }
        }
    })?;
    window.finish(&mut judge);
    if let Some(trial) = trial {
        reading.checked += trial.finish(&mut judge, &mut files);
    }
    judge.end_failures();
    Ok(summary::report(judge, &reading, &files))
}

/// Returns whether the clock of some capture jumps back.
fn each_frame<I: Inputs>(
    inputs: &I,
    options: &Options,
    mut visit: impl FnMut(usize, &Frame),
) -> Result<bool, Error<I::Error>> {
    let captures = (0..inputs.names().len()).map(|file| inputs.open(file));
    let captures = captures.collect::<Result<_, _>>().map_err(Error::Input)?;
    let merged = frames::merge(captures, options.window, |file, frame| {
        if options.load.takes_vlan_of(frame) {
            visit(file, frame);
        }
    });
    merged.map_err(Error::Input)
}

/// Takes the links that a failure breaks to be down at any time. Some snapshot has to have them.
fn add_failure<E>(
    history: &History,
    underlays: &[Underlay],
    text: &str,
    links: &mut Links,
) -> Result<(), Error<E>> {
    let states = history.timeline.snapshots.iter().zip(underlays);
    let parsed = states
        .map(|(snapshot, underlay)| Ok((Failure::parse(underlay, text)?, snapshot, underlay)));
    let parsed = parsed.reduce(Result::or).transpose();
    if let Some((failure, snapshot, underlay)) =
        parsed.map_err(|error| Error::Failure(text.to_owned(), error))?
    {
        let hops = snapshot
            .network
            .router_ixs()
            .flat_map(|router| underlay.adjacencies(router));
        for hop in hops.filter(|&hop| failure.breaks(hop)) {
            let [from, to] = [hop.from, hop.to].map(|router| snapshot.node(router));
            links.add_outage(from, to, Span::ALWAYS, Span::ALWAYS, Evidence::Given);
        }
    }
    Ok(())
}
