//! Trying a plan out: the promise under every single failure, and its paths with none.

use std::fmt;

use bierguard::sim::Simulation;
use bierguard::spf::Domain;
use bierguard::spf::te::Constraints;
use bierguard::verify::{Counts, Options};
use serde::Serialize;

use crate::cli::verify::progress::with_progress;

/// The stretch is measured from this many ingresses at most, spread evenly.
const MAX_INGRESSES: usize = 64;

#[derive(Serialize)]
pub struct Trial {
    /// `None` if the plan was not verified.
    pub verified: Option<Counts>,
    /// The cost of a path on a shortest-path tree to all receivers, over that of the IGP's path.
    pub stretch: Spread,
    /// What an ingress sends for one subset on such a tree.
    pub packets_per_subset: Spread,
}

#[derive(Serialize)]
pub struct Spread {
    mean: f64,
    max: f64,
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Self {
            mean: if values.is_empty() { 1.0 } else { mean },
            max: values.iter().copied().fold(1.0, f64::max),
        }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} on average and {:.2} at most", self.mean, self.max)
    }
}

impl Trial {
    pub fn run(domain: Domain, verifies: bool) -> anyhow::Result<Self> {
        let simulation = Simulation::new(domain);
        let verified =
            verifies.then(|| with_progress(&simulation, &Options::default(), "verifying"));
        let verified = verified
            .transpose()?
            .map(|verification| verification.counts);

        let (domain, underlay) = (simulation.domain(), simulation.domain().underlay());
        let receivers = domain.receivers();
        let (mut stretch, mut packets) = (Vec::new(), Vec::new());
        for &from in receivers
            .iter()
            .step_by(receivers.len().div_ceil(MAX_INGRESSES).max(1))
        {
            let others = receivers.iter().copied().filter(|&to| to != from);
            let flow = simulation.flow_to(from, others, &Constraints::default());
            let subsets = flow.branches.chunk_by(|a, b| a.si == b.si);
            packets.extend(subsets.map(|subset| subset.len() as f64));
            let trace = simulation.trace(&flow, &[]);
            for (hop, cost) in trace.hops.iter().zip(trace.costs(underlay)) {
                let to = hop.adjacency.to;
                let route = underlay.cost(from, to).zip(underlay.cost(to, to));
                let shortest = route.map_or(0, |(route, prefix)| route.saturating_sub(prefix));
                if hop.visit.delivered > 0 && shortest > 0 {
                    stretch.push(cost as f64 / shortest as f64);
                }
            }
        }
        Ok(Self {
            verified,
            stretch: Spread::of(&stretch),
            packets_per_subset: Spread::of(&packets),
        })
    }

    /// In words, if the plan breaks the promise.
    pub fn breach(&self) -> Option<String> {
        let counts = self.verified.filter(|counts| !counts.is_kept())?;
        Some(format!(
            "the plan breaks the promise: {} cases lost, {} duplicated, {} stray, {} looped; `verify` shows where",
            counts.lost, counts.duplicated, counts.stray, counts.looped
        ))
    }
}

impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Stretch with nothing failed: {} (see --max-stretch)",
            self.stretch
        )?;
        writeln!(f, "Packets for a subset: {}", self.packets_per_subset)?;
        match (self.verified, self.breach()) {
            (None, _) => writeln!(f, "Not verified"),
            (_, None) => writeln!(
                f,
                "Verified: no single failure loses or duplicates a packet"
            ),
            (_, Some(breach)) => writeln!(f, "Fault: {breach}"),
        }
    }
}
