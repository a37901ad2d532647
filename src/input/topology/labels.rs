//! Keeps each router's labels apart, and finds room for those that the file leaves out.

use std::collections::BTreeMap;
use std::ops::Range;

use bierguard_codecs::Label;
use bierguard_spf::model::RouterIx;

use crate::text::fields::{Field, Result};

/// Where derived BIER labels lie. The forwarder derives its tunnel labels outside it.
const DERIVED: Range<u32> = 100_000..500_000;

/// For each router, the start and the end of every range in use.
pub(crate) struct LabelSpaces(Vec<BTreeMap<u32, u32>>);

pub(super) fn label(field: Field<'_>) -> Result<Label> {
    let usable = Label::FIRST_UNRESERVED.0..=Label::MAX.0;
    field.number(usable).map(Label)
}

impl LabelSpaces {
    pub fn new(routers: usize) -> Self {
        Self(vec![BTreeMap::new(); routers])
    }

    /// Takes `len` labels from the one that `field` gives.
    pub(super) fn claim(&mut self, router: RouterIx, field: Field<'_>, len: u32) -> Result<Label> {
        let first = label(field)?;
        let range = first.0..first.0 + len;
        if range.end - 1 > Label::MAX.0 {
            return Err(field.fault(format_args!("{len} labels from {first} exceed 20 bits")));
        }
        if let Some(other) = self.overlap(router, &range) {
            return Err(field.fault(format_args!(
                "labels {first} to {} overlap labels {} to {} of the same router",
                range.end - 1,
                other.start,
                other.end - 1
            )));
        }
        self.0[router.index()].insert(range.start, range.end);
        Ok(first)
    }

    /// Takes `len` free labels. Routers start `stride` apart, so that a missed swap shows.
    pub fn derive(&mut self, router: RouterIx, len: u32, stride: u32) -> Option<Label> {
        let slots = (DERIVED.len() / stride as usize).max(1);
        let own = DERIVED.start + (router.index() % slots) as u32 * stride;
        let first = [own, DERIVED.start].into_iter().find_map(|mut first| {
            while let Some(other) = self.overlap(router, &(first..first + len)) {
                first = other.end;
            }
            (first + len <= DERIVED.end).then_some(first)
        })?;
        self.0[router.index()].insert(first, first + len);
        Some(Label(first))
    }

    fn overlap(&self, router: RouterIx, range: &Range<u32>) -> Option<Range<u32>> {
        let (&start, &end) = self.0[router.index()].range(..range.end).next_back()?;
        (end > range.start).then_some(start..end)
    }
}
