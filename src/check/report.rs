//! What a check found. All its text may quote untrusted names.

use serde::Serialize;

use super::Rule;

/// The outcome of a check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Packets were judged by the tables, and none deviates.
    Passed,
    /// Something deviates.
    Failed,
    /// Nothing deviates, but the input does not show enough. A [`Note`] says why.
    #[default]
    Inconclusive,
}

/// The result of [`check`](super::check).
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The outcome.
    pub verdict: Verdict,
    /// The BIER packets that were judged. One that was captured twice counts once.
    pub checked: u64,
    /// What breaks a rule, by file and frame.
    pub deviations: Vec<Deviation>,
    /// What breaks a rule that the caller has waived.
    pub allowed: Vec<Deviation>,
    /// What was assumed or left out.
    pub notes: Vec<Note>,
    /// The routers that sent or received a BIER packet.
    pub routers: Vec<RouterCoverage>,
    /// The directions of links that the captures show.
    pub links: Vec<LinkCoverage>,
    /// The repairs that were recognised.
    pub repairs: Vec<Repair>,
    /// What reached each receiver.
    pub receivers: Vec<Reception>,
}

/// One way in which one router breaks a rule, with its repeats.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Deviation {
    /// The first frame, from 1. For a missing copy it is the frame that the router received.
    /// `None` for a finding in an input that has no frames.
    pub frame: Option<u64>,
    /// The file of that frame.
    pub file: Option<String>,
    /// The router, or its address if it could not be identified.
    pub router: String,
    /// The rule.
    #[serde(flatten)]
    pub rule: Rule,
    /// What happened in that frame, and what was expected.
    pub message: String,
    /// How often it happened.
    pub count: u64,
    /// The first frames in which it did.
    pub frames: Vec<u64>,
}

/// Something that a reader of the verdict must know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Note {
    /// What it is about.
    pub kind: NoteKind,
    /// One sentence.
    pub message: String,
    /// It rules out a pass.
    pub blocks: bool,
}

/// The subjects of notes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoteKind {
    /// No packet could be judged by the tables.
    NothingJudged,
    /// The database is empty or has gaps.
    Database,
    /// An address belongs to no known router.
    Unidentified,
    /// A router was identified only by the traffic.
    Inferred,
    /// No capture shows both what a router received and what it sent.
    Forwarding,
    /// Equal frames in one capture were taken for one frame seen at both ends of a link.
    BothEnds,
    /// A capture does not cover the time at which a copy was due.
    Uncovered,
    /// Frames came too fast, or too far out of order, to be matched.
    Window,
    /// Frames were cut short, or a file is damaged.
    Truncated,
    /// Some packets were not judged, or only their headers.
    Skipped,
    /// A failure is shown only by its repair.
    AssumedFailure,
    /// Copies were lost around a failure.
    FailureLoss,
    /// Test vectors were not sent.
    NotRun,
    /// No capture shows what the router delivers.
    Delivery,
}

/// How far one router was judged.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RouterCoverage {
    /// Its name.
    pub name: String,
    /// The packets that it received, and whose copies were judged.
    pub forwarded: u64,
    /// The packets that it sent, and that were judged by its tables.
    pub sent: u64,
    /// The neighbours to which no capture shows the link. Copies for them are not judged.
    pub unseen: Vec<String>,
}

/// One direction between two routers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LinkCoverage {
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// Its BIER packets; 0 if only hellos show it.
    pub packets: u64,
    /// How the sender and the receiver were identified.
    pub identified_by: [Identification; 2],
}

/// How an address was tied to a router, from the surest way to the least sure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Identification {
    /// The caller named it.
    Given,
    /// It sends the router's hellos.
    Hello,
    /// It is the router's BFR-prefix.
    Prefix,
    /// It is sent a BIFT-id that only this router advertises.
    Label,
    /// The addresses are numbered like the routers.
    Numbering,
    /// The path of its packets fits this router best.
    Traffic,
    /// It was not.
    Unknown,
}

/// A time in which one router sent valid repairs around a neighbour.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Repair {
    /// The point of local repair.
    pub router: String,
    /// The neighbours that it avoided.
    pub around: Vec<String>,
    /// The packets that it repaired.
    pub packets: u64,
    /// The frame of the first repair copy.
    pub frame: u64,
    /// The file of that frame.
    pub file: String,
    /// What else shows the failure.
    pub evidence: Option<Evidence>,
}

/// What shows that a link was down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Evidence {
    /// The caller said so.
    Given,
    /// Its BFD session was not up.
    Bfd,
    /// The IGP withdrew it.
    Igp,
}

/// The packets of one ingress that reached one receiver with the receiver's bit set.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Reception {
    /// The receiver.
    pub router: String,
    /// The ingress, or its BFIR-id if no router has that.
    pub ingress: String,
    /// The packets, duplicates included.
    pub received: u64,
    /// Those whose payload had arrived before. `None` if the sources repeat their payloads.
    pub duplicates: Option<u64>,
    /// The longest time without a packet, up to the last one that was seen on its way there.
    pub gap_ms: f64,
}
