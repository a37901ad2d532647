//! What the text, JSON and DOT forms of a trace are made from.

use bierguard::sim::{Failure, Flow, Outcome, Simulation, Trace};
use bierguard::verdict::Judgement;

/// A finished trace, with all that its reports need.
pub(super) struct Report<'a> {
    pub simulation: &'a Simulation<'a>,
    pub flow: Flow,
    pub failures: Vec<Failure>,
    pub trace: Trace,
    pub outcome: Outcome,
    pub judgement: Judgement,
}
