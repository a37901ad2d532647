//! The label space of one router: what it advertises, and what is derived for it.

use std::collections::BTreeMap;
use std::ops::Range;

use bierguard_codecs::Label;
use rustc_hash::FxHashMap;

use super::slots::Slots;
use crate::model::{LabelRange, Router};

/// Where each derived block starts, unless the router uses those labels for something else.
const PRIVATE_BASE: u32 = 600_000;
const ADJACENCY_BASE: u32 = 615_000;
const SRGB_BASE: u32 = 632_000;

const ADJACENCY_SLOTS: Range<u32> = 0..16_384;

/// One router's labels.
#[derive(Debug)]
pub(super) struct Space {
    pub srgb: Vec<LabelRange>,
    /// The first label of the block that only bierguard knows: the non-MPLS label, then the contexts.
    pub private: u32,
    /// Whether it runs bierguard, and so switches that block.
    pub repairs: bool,
    /// Whether it switches derived segment routing labels.
    pub derives: bool,
    /// Whether its SRGB is seen only by routers that repair.
    pub is_private: bool,
    /// In the order of [`Underlay::adjacencies`](crate::Underlay::adjacencies).
    pub adjacencies: Vec<Option<Label>>,
    pub positions: FxHashMap<Label, usize>,
}

/// An adjacency that needs a label.
pub(super) struct Port<'a> {
    pub advertised: &'a [Label],
    /// What a derived label is hashed from.
    pub names: [&'a str; 2],
}

/// How many labels each router must set aside. All routers of a network agree on these.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub private: u32,
    /// One more than the highest SID index.
    pub indexes: u32,
    /// The length to which an SRGB that is too short is extended.
    pub srgb: u32,
}

/// Whether the labels that a router does not advertise are derived for it.
pub(super) fn derives(router: &Router) -> bool {
    router.repairs() && !router.advertised_labels_only
}

/// The labels in use, as disjoint ranges: the end of each by its start.
#[derive(Default)]
struct Taken(BTreeMap<u32, u32>);

impl Taken {
    fn is_free(&self, range: &Range<u32>) -> bool {
        let before = self.0.range(..range.end).next_back();
        range.start >= Label::FIRST_UNRESERVED.0
            && range.end <= Label::MAX.0 + 1
            && before.is_none_or(|(_, &end)| end <= range.start)
    }

    fn claim(&mut self, first: Label, len: u32) -> bool {
        let range = first.0..first.0.saturating_add(len);
        let is_free = self.is_free(&range);
        if is_free && len > 0 {
            self.0.insert(range.start, range.end);
        }
        is_free
    }

    /// Claims the first free block at or above `preferred`, or else the first below it.
    fn allocate(&mut self, preferred: u32, len: u32) -> Option<u32> {
        let gaps = self.0.values().copied();
        let first = gaps
            .chain([preferred, Label::FIRST_UNRESERVED.0])
            .filter(|&start| self.is_free(&(start..start.saturating_add(len))))
            .min_by_key(|&start| (start < preferred, start))?;
        self.claim(Label(first), len);
        Some(first)
    }
}

impl Space {
    /// `bift_ids` are the router's BIER labels. They win over an SR label that collides with them.
    pub fn new(router: &Router, bift_ids: &[LabelRange], ports: &[Port], needs: Needs) -> Self {
        let mut taken = Taken::default();
        for range in bift_ids {
            taken.claim(range.first, range.len);
        }
        let mut srgb = router.srgb.clone();
        if !srgb.iter().all(|range| taken.claim(range.first, range.len)) {
            srgb.clear();
        }
        let advertised = |port: &Port| {
            let mut labels = port.advertised.iter().copied();
            labels.find(|&label| taken.claim(label, 1))
        };
        let mut adjacencies: Vec<_> = ports.iter().map(advertised).collect();

        let private = taken.allocate(PRIVATE_BASE, needs.private);
        let derives = derives(router);
        if derives {
            let mut slots = Slots::new(ADJACENCY_SLOTS, ports.len());
            let first = taken.allocate(ADJACENCY_BASE, slots.end());
            for (label, port) in adjacencies.iter_mut().zip(ports) {
                *label = label.or_else(|| Some(Label(first? + slots.take(&port.names))));
            }
            let own: u32 = srgb.iter().map(|range| range.len).sum();
            if own < needs.indexes.min(needs.srgb) {
                let len = needs.srgb - own;
                let first = taken.allocate(SRGB_BASE, len).map(Label);
                srgb.extend(first.map(|first| LabelRange { first, len }));
            }
        }
        let labelled = adjacencies.iter().zip(0..);
        let positions = labelled
            .filter_map(|(label, at)| Some(((*label)?, at)))
            .collect();
        Self {
            srgb,
            private: private.unwrap_or(PRIVATE_BASE),
            repairs: router.repairs(),
            derives,
            is_private: router.has_companion_labels,
            adjacencies,
            positions,
        }
    }

    /// The label of a SID index (RFC 8660 section 2.4).
    pub fn global(&self, mut index: u32) -> Option<Label> {
        for range in &self.srgb {
            if index < range.len {
                return Some(Label(range.first.0 + index));
            }
            index -= range.len;
        }
        None
    }

    /// The SID index of a label in the SRGB.
    pub fn index_of(&self, label: Label) -> Option<u32> {
        let mut before = 0;
        for range in &self.srgb {
            match label.0.checked_sub(range.first.0) {
                Some(offset) if offset < range.len => return Some(before + offset),
                _ => before += range.len,
            }
        }
        None
    }
}
