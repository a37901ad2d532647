//! What the text, JSON and DOT forms of a trace are made from.

use bierguard::sim::{Failure, Flow, Hop, Layer, Outcome, Simulation, Trace};
use bierguard::spf::Segment;
use bierguard::spf::model::RouterIx;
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

impl Report<'_> {
    pub fn name(&self, router: RouterIx) -> &str {
        self.simulation.network().name(router)
    }

    /// Each BIER header of a hop, outermost first, with what each of its labels means. A label or an
    /// outer header also determines which router reads the next.
    pub fn layers(&self, hop: &Hop) -> Vec<(Layer, Vec<String>)> {
        let plan = self.simulation.compiler().labels();
        let underlay = self.simulation.domain().underlay();
        let mut at = hop.reader();
        let explain = |layer: Layer| {
            let role = |&label| {
                let (role, router) = match plan.segment(at, label) {
                    Some(Segment::Node(to)) => ("to", to),
                    Some(Segment::Adjacency(nth)) => {
                        let adjacency = underlay.adjacencies(at).nth(nth);
                        ("next hop", adjacency.map_or(at, |adjacency| adjacency.to))
                    }
                    Some(Segment::Subset(context)) => ("to S-BFIR", plan.context(context).router),
                    Some(Segment::Context(context)) => ("context of", plan.context(context).router),
                    Some(Segment::NonMplsBier) => ("non-MPLS BIER for", at),
                    None => ("unknown at", at),
                };
                at = router;
                format!("{role} {}", self.name(router))
            };
            let roles = layer.labels.iter().map(role).collect();
            at = layer.waypoint.unwrap_or(at);
            (layer, roles)
        };
        hop.layers().into_iter().map(explain).collect()
    }
}
