//! The first pass over the captures: the database, the addresses, and where and when frames were seen.
//!
//! All that it keeps grows with the network and its changes, and not with the traffic.

use std::collections::{BTreeSet, VecDeque};
use std::hash::BuildHasher;
use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard_codecs::bier::{Header, MPLS_NIBBLE};
use bierguard_codecs::isis::{self, LspHeader};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::ospf::{RawUpdate, Version};
use bierguard_codecs::{BitString, Label};
use bierguard_spf::model::EncapsulationKind;
use foldhash::HashMap;
use rustc_hash::FxBuildHasher;

use super::channel::{Channel, Point, Station};
use super::frames::{Place, Span};
use super::keepalives::Keepalives;
use super::log::list;
use super::packet::MAX_LAYERS;
use super::timeline::{Node, Timeline};
use super::{Inputs, Options};
use crate::input::capture::{Envelope, Frame, Payload};
use crate::input::nested::{Labelled, inner_framing};
use crate::input::{FrameCounts, Loader};

/// Frames on further channels are not judged.
const MAX_CHANNELS: usize = 4096;
/// How many different packets of a channel serve to identify its ends.
const MAX_SAMPLES: usize = 16;
/// Room for 64 labels and the longest header.
const MAX_HEAD: usize = 64 * LabelEntry::LEN + Header::LEN + 512;
/// How many earlier frames are searched for a sample's packet, and of a channel for an equal frame.
const RECENT_FRAMES: usize = 256;
const RECENT_ON_CHANNEL: usize = 32;
/// A database that has not changed for this long is a state that routers may have had.
const QUIET: Duration = Duration::from_secs(1);

/// What one capture holds.
#[derive(Clone, Copy)]
pub(super) struct FileSurvey {
    pub span: Span,
    /// It has frames other than labelled ones, so its span is about the time for which it ran.
    pub has_background: bool,
    /// It has frames other than an IGP's and BFD's, so no filter kept BIER out.
    pub has_data: bool,
}

/// One BIER header of a frame.
#[derive(Clone)]
pub(super) struct Outline {
    pub channel: Channel,
    pub encapsulation: EncapsulationKind,
    pub header: Header,
    pub bits: BitString,
    /// The top one of the labels above it, unless that only says that BIER follows.
    pub tunnel_label: Option<Label>,
    /// It is inside another.
    pub is_inner: bool,
}

/// A kind of packet on a channel.
pub(super) struct Sample {
    pub count: u64,
    pub time: Duration,
    pub framing: EncapsulationKind,
    pub top: Label,
    /// Enough of its octets for the labels and the first header.
    pub head: Vec<u8>,
    pub outline: Option<Outline>,
    /// Where the same payload was seen just before.
    pub earlier: Vec<Outline>,
    shape: u64,
}

/// What one capture point saw of one channel.
#[derive(Default)]
pub(super) struct PointSurvey {
    pub frames: u64,
    /// Frames that were followed at once by one equal frame.
    pub pairs: u64,
    /// Further frames that equal an earlier one.
    pub repeats: u64,
    /// The hashes of recent frames, each with its latest time and the length of that burst.
    recent: VecDeque<(u64, Duration, u64)>,
}

impl PointSurvey {
    pub fn count(&mut self, bytes: &[u8], time: Duration) {
        let hash = FxBuildHasher.hash_one(bytes);
        self.frames += 1;
        let Some((_, then, burst)) = self.recent.iter_mut().rfind(|old| old.0 == hash) else {
            return push_bounded(&mut self.recent, (hash, time, 1), RECENT_ON_CHANNEL);
        };
        let is_same_burst = time.abs_diff(std::mem::replace(then, time)) <= super::BURST;
        *burst = if is_same_burst { *burst + 1 } else { 1 };
        match *burst {
            2 => self.pairs += 1,
            _ => self.repeats += 1,
        }
    }

    /// Whether it has nearly all frames twice. The ends of a merged capture may have a few once.
    pub fn has_all_twice(&self) -> bool {
        self.pairs > 0 && self.pairs * 20 >= self.frames * 9
    }
}

#[derive(Default)]
pub(super) struct ChannelSurvey {
    /// Its position among the channels, by their first frames.
    pub order: usize,
    pub points: Vec<(Point, PointSurvey)>,
    pub samples: Vec<Sample>,
}

#[derive(Default)]
pub(super) struct Survey {
    pub timeline: Timeline,
    pub files: HashMap<usize, FileSurvey>,
    pub channels: HashMap<Channel, ChannelSurvey>,
    /// A node for each station, in case it belongs to no known router.
    pub strangers: HashMap<Station, Node>,
    pub keepalives: Keepalives,
    /// From the first labelled frame to the last.
    pub traffic: Option<Span>,
    pub counts: FrameCounts,
    /// How much of a payload every frame has, if the snap length cut some.
    pub payload_limit: Option<usize>,
    /// The LSPs and LSAs that the captures lack at their end.
    pub missing: Option<String>,
    /// Why the captures give no network.
    pub error: Option<String>,
}

pub(super) struct Surveyor<'a, E> {
    survey: Survey,
    inputs: &'a dyn Inputs<Error = E>,
    options: &'a Options,
    /// `None` if the network is given.
    loader: Option<Loader<'a>>,
    /// When the database last changed, if the timeline lacks that change.
    changed: Option<Duration>,
    /// By router ID: the frame with its latest advertisement.
    origins: HashMap<String, Place>,
    /// With a hash of the end of each payload.
    recent: VecDeque<(u64, Outline)>,
}

impl<'a, E> Surveyor<'a, E> {
    pub fn new(inputs: &'a dyn Inputs<Error = E>, options: &'a Options) -> Self {
        let mut survey = Survey::default();
        if let Some(network) = options.network.clone() {
            let timeline = &mut survey.timeline;
            timeline.push(Duration::ZERO, network, options.sub_domain, |_| Place::NONE);
        }
        let loader = || Loader::new(options.load.clone(), &|_| ());
        Self {
            survey,
            inputs,
            options,
            loader: options.network.is_none().then(loader),
            changed: None,
            origins: HashMap::default(),
            recent: VecDeque::new(),
        }
    }

    pub fn add(&mut self, file: usize, frame: &Frame) {
        let envelope = frame.envelope();
        let labelled = envelope.labelled();
        let is_igp = matches!(envelope.payload, Payload::Isis(_) | Payload::Ospf(..));
        let is_control = is_igp || matches!(envelope.payload, Payload::Bfd(..));
        let summary = self.survey.files.entry(file).or_insert(FileSurvey {
            span: Span::at(frame.time),
            has_background: false,
            has_data: false,
        });
        summary.span.include(frame.time);
        summary.has_background |= labelled.is_none();
        summary.has_data |= !is_control;
        self.survey.counts.count(frame);

        let is_quiet = |then| frame.time.saturating_sub(then) > QUIET;
        if labelled.is_some() || self.changed.is_some_and(is_quiet) {
            self.lower();
        }
        if let Some((framing, bytes)) = labelled {
            self.add_labelled(file, frame, &envelope, framing, bytes);
        } else if is_control {
            self.survey.keepalives.add(file, frame, &envelope);
        }
        if let Some(loader) = self.loader.as_mut().filter(|_| is_igp) {
            let has_changed = loader.add_frame("", frame);
            self.changed = has_changed.then_some(frame.time).or(self.changed);
            for id in originators(envelope.payload) {
                let origin = self.origins.entry(id).or_insert(Place::of(file, frame));
                if has_changed {
                    *origin = Place::of(file, frame);
                }
            }
        }
    }

    pub fn finish(mut self) -> Survey {
        // A rejected LSP is a finding, but no change.
        let end = self.survey.files.values().map(|file| file.span.end).max();
        self.changed = self.changed.or(end);
        self.lower();
        self.survey.timeline.backdate();
        let load = &self.options.load;
        let missing = self
            .loader
            .map(|loader| loader.coverage().missing(load.igp, load.instance));
        self.survey.missing = missing.filter(|missing| !missing.is_empty()).map(list);
        let stations = self
            .survey
            .channels
            .keys()
            .flat_map(|channel| [channel.from, channel.to]);
        for station in BTreeSet::from_iter(stations) {
            let node = self
                .survey
                .timeline
                .roster
                .enrol(&format!("{station:?}"), &station.to_string());
            self.survey.strangers.insert(station, node);
        }
        self.survey
    }

    /// Gives the timeline the latest change of the database.
    fn lower(&mut self) {
        let Some((since, loader)) = self.changed.take().zip(self.loader.as_ref()) else {
            return;
        };
        let load = &self.options.load;
        match loader.lsdb().lower(load.igp, load.instance) {
            Ok(mut topologies) => {
                self.inputs.adjust(&mut topologies);
                let origin = |id: &str| self.origins.get(id).copied().unwrap_or(Place::NONE);
                let timeline = &mut self.survey.timeline;
                timeline.forget_idle();
                timeline.push(since, topologies, self.options.sub_domain, origin);
            }
            Err(error) => self.survey.error = Some(error.to_string()),
        }
    }

    fn add_labelled(
        &mut self,
        file: usize,
        frame: &Frame,
        envelope: &Envelope,
        framing: EncapsulationKind,
        bytes: &[u8],
    ) {
        let parsed = Labelled::parse(framing, bytes);
        if frame.data.len() < frame.wire_len && looks_like_bier(framing, bytes) {
            let kept = parsed.and_then(kept_payload).unwrap_or(0);
            let limit = &mut self.survey.payload_limit;
            *limit = Some(limit.map_or(kept, |limit| limit.min(kept)));
        }
        self.survey.timeline.mark_traffic();
        self.survey
            .traffic
            .get_or_insert(Span::at(frame.time))
            .include(frame.time);

        let channel = Channel::of(file, frame, envelope, bytes);
        let order = self.survey.channels.len();
        if order >= MAX_CHANNELS && !self.survey.channels.contains_key(&channel) {
            return;
        }
        let survey = self
            .survey
            .channels
            .entry(channel)
            .or_insert_with(|| ChannelSurvey {
                order,
                ..ChannelSurvey::default()
            });
        let layers = std::iter::successors(parsed, Labelled::inner).take(MAX_LAYERS);
        let mut outlines = layers.enumerate().map(|(depth, layer)| Outline {
            channel,
            encapsulation: layer.encapsulation,
            header: layer.packet.header,
            bits: layer.packet.bit_string(),
            tunnel_label: tunnel_label(layer),
            is_inner: depth > 0,
        });
        let outline = outlines.next();
        let point = Point::of(file, frame, envelope);
        survey.count(point, parsed.map(|_| bytes), frame.time);

        let top = LabelEntry::split(bytes).map_or(Label(0), |(top, _)| top.label);
        let shape = parsed.map(|outer| {
            let header = outer.packet.header;
            (top, header.bift_id.ttl, header.bfir_id, outer.packet.bits)
        });
        let shape = FxBuildHasher.hash_one(shape);
        let payload = parsed.map_or(bytes, |outer| outer.innermost().packet.payload);
        let payload = FxBuildHasher.hash_one(&payload[..payload.len().min(super::MIN_PAYLOAD)]);
        if let Some(sample) = survey.samples.iter_mut().find(|one| one.shape == shape) {
            sample.count += 1;
        } else if survey.samples.len() < MAX_SAMPLES {
            let earlier = self
                .recent
                .iter()
                .rev()
                .filter(|(hash, _)| *hash == payload);
            survey.samples.push(Sample {
                count: 1,
                time: frame.time,
                framing,
                top,
                head: bytes[..bytes.len().min(MAX_HEAD)].to_vec(),
                outline: outline.clone(),
                earlier: earlier.take(32).map(|(_, old)| old.clone()).collect(),
                shape,
            });
        }
        for outline in outline.into_iter().chain(outlines) {
            push_bounded(&mut self.recent, (payload, outline), RECENT_FRAMES);
        }
    }
}

impl ChannelSurvey {
    /// The most capture points that are told apart.
    const MAX_POINTS: usize = 64;

    /// `packet` is `None` for a frame that does not look like BIER.
    fn count(&mut self, point: Point, packet: Option<&[u8]>, time: Duration) {
        let known = self.points.iter().position(|(old, _)| *old == point);
        if known.is_none() && self.points.len() < Self::MAX_POINTS {
            self.points.push((point, PointSurvey::default()));
        }
        let at = known.unwrap_or(self.points.len() - 1);
        if let Some(packet) = packet {
            self.points[at].1.count(packet, time);
        }
    }
}

pub(super) fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, max: usize) {
    if queue.len() >= max {
        queue.pop_front();
    }
    queue.push_back(item);
}

/// Whether a link-layer header or the first nibble says BIER, whatever the rest holds.
pub(super) fn looks_like_bier(framing: EncapsulationKind, bytes: &[u8]) -> bool {
    let nibble = || Some(mpls::split_at_bottom(bytes)?.1.get(LabelEntry::LEN)? >> 4);
    framing == EncapsulationKind::NonMpls
        || nibble() == Some(MPLS_NIBBLE)
        || Labelled::parse(framing, bytes).is_some()
}

fn tunnel_label(layer: Labelled) -> Option<Label> {
    let (top, _) = LabelEntry::split(layer.labels)?;
    (!top.bottom).then_some(top.label)
}

/// The octets of payload in a frame that was cut short; `None` if the cut may be in an inner header.
fn kept_payload(outer: Labelled) -> Option<usize> {
    const SOME_LABELS: usize = 4 * LabelEntry::LEN;
    let packet = outer.innermost().packet;
    let may_nest = inner_framing(packet.header.proto, packet.payload).is_some();
    let header = SOME_LABELS + Header::LEN + packet.bits.len();
    (!may_nest || packet.payload.len() >= header).then_some(packet.payload.len())
}

/// The IDs of the routers whose LSPs or LSAs a PDU holds.
fn originators(payload: Payload) -> Vec<String> {
    match payload {
        Payload::Isis(pdu) if LspHeader::is_lsp(pdu) => {
            let system = LspHeader::peek(pdu).ok().map(|lsp| lsp.id.node.system);
            system.iter().map(isis::SystemId::to_string).collect()
        }
        Payload::Ospf(_, packet) => {
            let version = match packet.first() {
                Some(3) => Version::V3,
                _ => Version::V2,
            };
            let update = RawUpdate::split(packet, version).ok().flatten();
            let lsas = update.into_iter().flatten().map_while(Result::ok);
            let ids = lsas.map(|lsa| lsa.header.advertising_router);
            ids.map(|id: Ipv4Addr| id.to_string()).collect()
        }
        _ => Vec::new(),
    }
}
