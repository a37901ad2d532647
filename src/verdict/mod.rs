//! Kept, broken or inconclusive: the one verdict of `verify`, `trace` and `lab`.
//!
//! A run that finds no broken promise proves little if it left receivers out, or if the routers
//! are not what the simulation takes them for. So a [`Judgement`] holds the verdict together with
//! what was left out and what was assumed.
//!
//! ```
//! use bierguard::lsdb::Topologies;
//! use bierguard::sim::Simulation;
//! use bierguard::spf::{Domain, Protection, Underlay};
//! use bierguard::verdict::{Judgement, Verdict};
//!
//! // Nothing is ever lost between two routers that have no link.
//! let input = Topologies::from(bierguard::input::topology::parse(
//!     r#"router = [{ name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }]"#,
//! )?);
//! let network = &input.networks[0];
//! let (underlay, sub_domain) = (Underlay::new(network), &network.sub_domains[0]);
//! let domain = Domain::new(&underlay, sub_domain, sub_domain.bsls()[0], Protection::default());
//! let simulation = Simulation::new(domain);
//! let result = bierguard::verify::verify(&simulation, &Default::default(), &|_, _| ())?;
//! let judgement = Judgement::of_verification(&input, simulation.domain(), &result);
//! assert_eq!(judgement.verdict, Verdict::Inconclusive);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assumptions;
mod omissions;

use std::collections::BTreeSet;

use bierguard_spf::Domain;
use bierguard_spf::model::{Network, RouterIx};
use serde::Serialize;

pub use assumptions::{Assumption, AssumptionKind};
pub use omissions::{Omission, OmissionKind};

use crate::lsdb::Topologies;
use crate::sim::{Flow, Footprint, Outcome};
use crate::verify::Verification;

/// How many routers, LSPs or findings a message names.
const MAX_NAMED: usize = 5;

/// What a run shows about the delivery promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Every receiver was tried, and no case breaks the promise.
    Kept,
    /// Some case breaks it.
    Broken,
    /// No case breaks it, but nothing could be tried or part of the network was left out. Or part of
    /// a router's output could not be read, whatever the cases show.
    Inconclusive,
}

/// A verdict, and what it rests on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Judgement {
    /// The verdict.
    pub verdict: Verdict,
    /// What was left out. The verdict is not [`Verdict::Kept`] unless this is empty.
    pub omissions: Vec<Omission>,
    /// Empty where the verdict holds for the network as the input shows it.
    pub assumptions: Vec<Assumption>,
}

/// Whom a flow was meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    /// Its receivers, and nobody else.
    Named,
    /// Also any router that would be a receiver but for a finding.
    Open,
}

/// What the rules need to know of a run.
struct Trial<'a> {
    is_broken: bool,
    /// Some packet had a route to a receiver.
    is_tried: bool,
    /// The receivers that some ingress has no route to.
    unserved: &'a BTreeSet<RouterIx>,
    /// The only routers that matter, if not all do.
    named: Option<&'a BTreeSet<RouterIx>>,
    footprint: &'a Footprint,
}

impl Judgement {
    /// Judges every single failure of a domain. `input` is what its network came from.
    pub fn of_verification(input: &Topologies, domain: &Domain, result: &Verification) -> Self {
        let trial = Trial {
            is_broken: !result.counts.is_kept(),
            is_tried: result.scope.served > 0 && !result.failures.is_empty(),
            unserved: &result.unserved,
            named: None,
            footprint: &result.footprint,
        };
        Self::new(input, domain, &trial)
    }

    /// Judges one flow, from its outcome and the [footprint](crate::sim::Simulation::footprint) of its trace.
    pub fn of_flow(
        input: &Topologies,
        domain: &Domain,
        (flow, audience): (&Flow, Audience),
        outcome: &Outcome,
        footprint: &Footprint,
    ) -> Self {
        let trial = Trial {
            is_broken: !outcome.is_kept(),
            is_tried: !flow.receivers.is_subset(&flow.unserved),
            unserved: &flow.unserved,
            named: (audience == Audience::Named).then_some(&flow.receivers),
            footprint,
        };
        Self::new(input, domain, &trial)
    }

    fn new(input: &Topologies, domain: &Domain, trial: &Trial) -> Self {
        let omissions = omissions::list(input, domain, trial);
        // A link that could not be read may be the very one that a repair needs.
        let is_broken = trial.is_broken && input.unread.is_empty();
        Self {
            verdict: match (is_broken, omissions.is_empty()) {
                (true, _) => Verdict::Broken,
                (false, true) => Verdict::Kept,
                (false, false) => Verdict::Inconclusive,
            },
            omissions,
            assumptions: assumptions::list(input, domain.underlay().network(), trial.footprint),
        }
    }
}

/// The first few of some texts, and how many more there are.
fn some_of(texts: &[impl AsRef<str>], separator: &str) -> String {
    let named = Vec::from_iter(texts.iter().take(MAX_NAMED).map(AsRef::as_ref)).join(separator);
    match texts.len().saturating_sub(MAX_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

/// The first few of some routers; `None` if there is none.
fn names(network: &Network, routers: impl IntoIterator<Item = RouterIx>) -> Option<String> {
    let names = Vec::from_iter(routers.into_iter().map(|router| network.name(router)));
    match names.len() {
        0 => None,
        len if len > 1 && len == network.routers.len() => Some(format!("all {len} routers")),
        _ => Some(some_of(&names, ", ")),
    }
}
