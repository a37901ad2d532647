//! Collects deviations and notes in bounded memory.

use std::collections::{BTreeMap, BTreeSet};

use super::frames::Place;
use super::report::{Deviation, Note, NoteKind};
use super::rules::Rule;
use super::timeline::{Node, Roster};

/// The most frames that a deviation lists.
const MAX_FRAMES: usize = 100;
/// The most different messages for one rule at one router. Later ones join the last.
const MAX_MESSAGES: usize = 20;

/// One breach of a rule in one frame.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub rule: Rule,
    pub place: Place,
    pub message: String,
}

impl Fault {
    pub fn new(rule: Rule, place: Place, message: String) -> Self {
        Self {
            rule,
            place,
            message,
        }
    }
}

/// A fault and its repeats.
#[derive(Clone, Debug)]
pub(super) struct Repeats {
    first: Fault,
    pub count: u64,
    frames: Vec<u64>,
}

impl From<Fault> for Repeats {
    fn from(first: Fault) -> Self {
        Self {
            count: 1,
            frames: vec![first.place.frame],
            first,
        }
    }
}

impl Repeats {
    pub fn join(&mut self, other: Self) {
        self.count += other.count;
        if other.first.place.file == self.first.place.file {
            let room = MAX_FRAMES - self.frames.len();
            self.frames.extend(other.frames.into_iter().take(room));
        }
    }
}

/// The faults of all routers, grouped by rule, router, file and message.
#[derive(Default)]
pub(super) struct Log {
    groups: BTreeMap<(Rule, Node, usize), Vec<Repeats>>,
    /// Each with the number of packets that it concerns.
    counted: BTreeMap<(NoteKind, &'static str, bool), u64>,
    notes: Vec<Note>,
}

impl Log {
    pub fn add(&mut self, router: Node, repeats: impl Into<Repeats>) {
        let new: Repeats = repeats.into();
        let key = (new.first.rule, router, new.first.place.file);
        let groups = self.groups.entry(key).or_default();
        let is_same = |old: &Repeats| old.first.message == new.first.message;
        match groups.iter().position(is_same) {
            None if groups.len() < MAX_MESSAGES => groups.push(new),
            same => groups[same.unwrap_or(MAX_MESSAGES - 1)].join(new),
        }
    }

    /// Whether any rule but the `allowed` ones was broken.
    pub fn has_faults(&self, allowed: &BTreeSet<String>) -> bool {
        self.groups
            .keys()
            .any(|(rule, ..)| !allowed.contains(rule.id))
    }

    pub fn note(&mut self, kind: NoteKind, blocks: bool, message: String) {
        self.notes.push(Note {
            kind,
            message,
            blocks,
        });
    }

    /// Counts packets for a note, which will read "`what`: N".
    pub fn count(&mut self, kind: NoteKind, blocks: bool, what: &'static str, packets: u64) {
        *self.counted.entry((kind, what, blocks)).or_default() += packets;
    }

    pub fn finish(mut self, roster: &Roster, files: &[String]) -> (Vec<Deviation>, Vec<Note>) {
        for ((kind, what, blocks), count) in std::mem::take(&mut self.counted) {
            self.note(kind, blocks, format!("{what}: {count}"));
        }
        self.notes.sort_by_key(|note| (!note.blocks, note.kind));
        let mut all = Vec::new();
        for ((_, router, _), groups) in self.groups {
            all.extend(groups.into_iter().map(|group| (router, group)));
        }
        all.sort_by_key(|(_, group)| group.first.place);
        let deviations = all.into_iter().map(|(router, mut group)| {
            let Place { file, frame } = group.first.place;
            group.frames.sort_unstable();
            group.frames.dedup();
            group.frames.retain(|&frame| frame != Place::NONE.frame);
            Deviation {
                frame: (group.first.place != Place::NONE).then_some(frame),
                file: files.get(file).cloned(),
                router: roster.name(router).to_owned(),
                rule: group.first.rule,
                message: group.first.message,
                count: group.count,
                frames: group.frames,
            }
        });
        (deviations.collect(), self.notes)
    }
}

/// The first few items with commas between them, and how many more there are.
pub(super) fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    const MAX_LISTED: usize = 12;
    let mut items = items.into_iter();
    let listed = items.by_ref().take(MAX_LISTED).map(|item| item.to_string());
    let listed = Vec::from_iter(listed).join(", ");
    match items.count() {
        0 => listed,
        more => format!("{listed} and {more} more"),
    }
}
