//! What one router does with the bits of one set, with and without each failure.

use bierguard_codecs::BitString;
use bierguard_spf::model::{Cost, RouterIx};
use smallvec::SmallVec;

use crate::sim::DropCause;
use crate::verify::ScenarioIx;

/// The rows of one router and set.
#[derive(Default)]
pub(super) struct Answers {
    /// By offset: the position in `rows`. Empty at a router that is no BFR.
    row_of: Vec<u16>,
    rows: Vec<Row>,
}

/// Bits that the forwarder treats alike.
pub(super) struct Row {
    pub intact: Answer,
    /// For each failure that its copies can meet, ascending.
    pub failing: Vec<(ScenarioIx, Answer)>,
}

/// Where a packet can end up after one BIER hop, over all equal-cost choices. A tunnel is one hop,
/// whether it is made of labels or of outer BIER headers.
#[derive(Default)]
pub(super) struct Answer {
    /// Each BFR, with the cost of the way to it.
    pub next: SmallVec<[(RouterIx, Cost); 1]>,
    /// Why some choice loses the packet, if one does.
    pub dropped: Option<DropCause>,
    pub delivers: bool,
    /// It changed the bits, did more than one thing with them, or may loop inside a tunnel.
    pub is_irregular: bool,
    /// It sets the last-leg marker, so a router that meets the failure later will not do as it answers.
    pub is_marked: bool,
}

/// The cause to report of a packet that can be dropped for either.
pub(super) fn first_cause(a: Option<DropCause>, b: Option<DropCause>) -> Option<DropCause> {
    a.into_iter().chain(b).min()
}

impl Answers {
    pub fn push(&mut self, bits: &BitString, row: Row) {
        self.row_of.resize(bits.octets().len() * 8, u16::MAX);
        for offset in bits.offsets() {
            self.row_of[offset] = self.rows.len() as u16;
        }
        self.rows.push(row);
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn row(&self, offset: usize) -> Option<&Row> {
        self.rows.get(usize::from(*self.row_of.get(offset)?))
    }
}

impl Row {
    /// A failure that its copies do not meet changes nothing.
    pub fn under(&self, scenario: ScenarioIx) -> &Answer {
        let at = self.failing.binary_search_by_key(&scenario, |one| one.0);
        at.map_or(&self.intact, |at| &self.failing[at].1)
    }
}

impl Answer {
    /// Whether the packet can go to `next`, or be dropped if that is `None`.
    pub fn allows(&self, next: Option<RouterIx>) -> bool {
        let goes_to = |next| self.next.iter().any(|&(to, _)| to == next);
        self.is_irregular || next.map_or(self.dropped.is_some(), goes_to)
    }
}
