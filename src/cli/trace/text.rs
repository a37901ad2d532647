//! A trace as the tree that the packet took.

use std::collections::BTreeSet;
use std::io::{self, Write};

use bierguard::codecs::Bit;
use bierguard::sim::{Failure, Hop, Layer, Visit};
use bierguard::spf::model::{Mode, RouterIx};

use super::report::Report;
use crate::cli::output::{list, safe};
use crate::cli::{bits, verdict};

/// A longer list of routers is cut short.
const MAX_NAMES: usize = 20;

const MAX_LABELS: usize = 4;

/// A tree of more hops is cut short: the packet is multiplying in a loop.
const MAX_LINES: usize = 50_000;

pub(super) fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let Report {
        simulation,
        flow,
        failures,
        trace,
        ..
    } = report;
    let sent = Vec::from_iter(flow.bits());
    let mut title = format!("{} sends {{{}}}", report.name(flow.from), bits::runs(&sent));
    if !failures.is_empty() {
        let names: Vec<_> = failures
            .iter()
            .map(|failure| failure.name(simulation.domain().underlay()))
            .collect();
        title += &format!(
            " while {} {} down",
            names.join(" and "),
            if names.len() == 1 { "is" } else { "are" }
        );
    }
    writeln!(
        out,
        "{}",
        safe(&(title + &report.events(flow.from, &trace.ingress, &sent)))
    )?;
    for (branch, entry) in flow
        .branches
        .iter()
        .filter_map(|branch| Some((branch, branch.entry?)))
    {
        let backup = entry
            .backup
            .map(|backup| format!(", backup {}", report.name(backup)))
            .unwrap_or_default();
        writeln!(
            out,
            "{}",
            safe(&format!(
                "One copy is tunnelled into subset {} at {}{backup}",
                branch.si,
                report.name(entry.router)
            ))
        )?;
    }
    tree(out, report)?;
    writeln!(out)?;
    report
        .verdict()
        .iter()
        .try_for_each(|line| writeln!(out, "{}", safe(line)))
}

/// Prints the hops depth first. Only a branch point indents, so that long paths stay narrow.
fn tree(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let hops = &report.trace.hops;
    let mut children = vec![Vec::new(); hops.len() + 1];
    for (at, hop) in hops.iter().enumerate() {
        children[hop.parent.map_or(0, |parent| parent + 1)].push(at);
    }
    let branches = |below: &[usize], indent: &str| -> Vec<(usize, String, String)> {
        let branch = |(nth, &at)| match (below.len(), nth + 1 == below.len()) {
            (1, _) => (at, indent.to_owned(), indent.to_owned()),
            (_, false) => (at, format!("{indent}├─ "), format!("{indent}│  ")),
            (_, true) => (at, format!("{indent}└─ "), format!("{indent}   ")),
        };
        below.iter().enumerate().rev().map(branch).collect()
    };
    let mut open = branches(&children[0], "");
    for _ in 0..MAX_LINES {
        let Some((at, lead, indent)) = open.pop() else {
            return Ok(());
        };
        writeln!(out, "{lead}{}", safe(&report.line(&hops[at])))?;
        if !hops[at].repeats {
            open.extend(branches(&children[at + 1], &indent));
        }
    }
    writeln!(out, "... and more")
}

impl Report<'_> {
    fn names(&self, routers: impl ExactSizeIterator<Item = RouterIx>) -> String {
        list(routers.map(|router| self.name(router)), MAX_NAMES)
    }

    /// One BIER header with its labels.
    fn layer(&self, (layer, roles): &(Layer, Vec<String>)) -> String {
        let mut text = format!("{{{}}}", bits::runs(&layer.bits));
        if let Some(waypoint) = layer.waypoint {
            text += &format!(" to waypoint {}", self.name(waypoint));
        }
        if !roles.is_empty() {
            let labels = layer.labels.iter().zip(roles);
            let labels = labels.map(|(label, role)| format!("{label} {role}"));
            text += &format!(" under [{}]", list(labels, MAX_LABELS));
        }
        text
    }

    fn line(&self, hop: &Hop) -> String {
        let (from, to, layers) = (hop.adjacency.from, hop.adjacency.to, self.layers(hop));
        let mut line = format!("{} -> {}", self.name(from), self.name(to));
        for (depth, layer) in layers.iter().enumerate() {
            line += &match depth {
                0 => format!(" {}", self.layer(layer)),
                _ if layer.0.bits.is_empty() => " carrying a copy to deliver".to_owned(),
                _ => format!(" carrying {}", self.layer(layer)),
            };
        }
        if let Some(tunnel) = hop.udp {
            line += &format!(" in UDP to {}", self.name(tunnel.to));
        }
        if hop.needs_convergence {
            line += &format!("  [routed on once {} has CONVERGED]", self.name(to));
        }
        if let Some(down) = hop.repairs {
            line += &format!("  [REPAIR around {}]", self.name(down));
        }
        if hop.repeats {
            return line + "  [LOOP: repeats until the TTL ends]";
        }
        if layers
            .first()
            .is_some_and(|(outer, _)| outer.waypoint == Some(to) && hop.reader() == to)
        {
            line += "  unwrapped";
        }
        let carried = layers.last().map_or(&[][..], |(inner, _)| &inner.bits);
        line + &self.events(to, &hop.visit, carried)
    }

    /// What a router did with a packet for the `carried` bits.
    fn events(&self, at: RouterIx, visit: &Visit, carried: &[Bit]) -> String {
        let bfer = |bit| {
            self.simulation
                .domain()
                .bfer(bit)
                .map_or("?", |router| self.name(router))
        };
        let substituted = visit.substituted.iter().map(|&(primary, backup)| {
            format!(
                "  [REPAIR at {}: {} stands in for {}]",
                self.name(at),
                bfer(backup),
                bfer(primary)
            )
        });
        let delivered = (0..visit.delivered).map(|_| "  delivered".to_owned());
        let cause = |&reason| {
            let bfers = carried
                .iter()
                .filter_map(|&bit| self.simulation.domain().bfer(bit));
            self.simulation
                .drop_cause(at, reason, &Vec::from_iter(bfers))
        };
        let discarded = BTreeSet::from_iter(visit.discarded.iter().map(cause))
            .into_iter()
            .map(|cause| format!("  dropped: {cause}"));
        delivered.chain(substituted).chain(discarded).collect()
    }

    /// What is wrong with a BIER-TE BitString, whether anything has failed or not.
    pub(super) fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        let sets = self.simulation.domain().te_sets().iter();
        let markers = Vec::from_iter(sets.filter_map(|set| set.served_marker()));
        for mut walk in self.simulation.walks(&self.flow) {
            walk.unused
                .retain(|bit| self.flow.branches.len() < 2 || !markers.contains(bit));
            let kinds = [
                ("loop back to", walk.loops),
                ("duplicates at", walk.duplicates),
                ("dead end at", walk.dead_ends),
            ];
            let found = kinds.into_iter().filter(|(_, routers)| !routers.is_empty());
            faults.extend(
                found.map(|(kind, routers)| format!("{kind} {}", self.names(routers.into_iter()))),
            );
            if !walk.unused.is_empty() {
                faults.push(format!(
                    "no router on the tree acts on {}",
                    bits::runs(&Vec::from_iter(walk.unused))
                ));
            }
        }
        faults
    }

    /// A line for each kind of BIER bit that is no BFR-id: egress markers, and bits that no router
    /// has.
    fn non_bfer_bits(&self) -> Vec<String> {
        let domain = self.simulation.domain();
        if domain.sub_domain().mode != Mode::Bier {
            return Vec::new();
        }
        let mut sent = self.flow.bits();
        let mut lines = Vec::new();
        for pair in domain.egress_pairs() {
            if let Some(marker) = pair.marker
                && sent.contains(&pair.primary)
                && sent.contains(&pair.backup)
            {
                sent.remove(&marker);
                lines.push(format!(
                    "Bit {marker} is a marker: {}, the backup of {}, has its own copy",
                    self.name(pair.backup_router),
                    self.name(pair.primary_router)
                ));
            }
        }
        let markers = domain.sets().filter_map(|si| domain.last_leg_marker(si));
        let carried = self.trace.hops.iter().filter(|hop| hop.repairs.is_some());
        let carried = BTreeSet::from_iter(
            carried.flat_map(|hop| hop.inner_bits().unwrap_or_else(|| hop.bits())),
        );
        lines.extend(markers.filter(|marker| carried.contains(marker)).map(|marker| {
            format!("Bit {marker} is a marker: a repair has set it, so that no other router repairs the last leg")
        }));
        let unknown = Vec::from_iter(sent.into_iter().filter(|&bit| domain.bfer(bit).is_none()));
        if !unknown.is_empty() {
            lines.push(format!("No router has BFR-id {}", bits::runs(&unknown)));
        }
        lines
    }

    fn verdict(&self) -> Vec<String> {
        let Self { trace, outcome, .. } = self;
        let once: BTreeSet<_> = trace
            .delivered
            .iter()
            .filter(|&(_, &count)| count == 1)
            .map(|(&router, _)| router)
            .collect();
        let is_dead = |&router: &RouterIx| self.failures.contains(&Failure::Router(router));
        let dead = BTreeSet::from_iter(self.flow.receivers.iter().copied().filter(is_dead));
        let lists = [
            ("Delivered once", &(&once - &outcome.stray)),
            ("Dead", &dead),
            (
                "No route even when nothing has failed",
                &(&self.flow.unserved - &dead),
            ),
            (
                "No path left",
                &(&outcome.unreachable - &self.flow.unserved),
            ),
            ("LOST", &outcome.lost),
            ("DUPLICATED", &outcome.duplicated),
            ("STRAY", &outcome.stray),
        ];
        let mut lines: Vec<_> = lists
            .iter()
            .filter(|(_, routers)| !routers.is_empty())
            .map(|(title, routers)| format!("{title}: {}", self.names(routers.iter().copied())))
            .collect();
        lines.extend(outcome.replaced.iter().map(|&(primary, backup)| {
            format!(
                "{} delivered in place of {}",
                self.name(backup),
                self.name(primary)
            )
        }));
        lines.extend(outcome.not_replaced.iter().map(|&(primary, backup)| {
            format!(
                "{} could have delivered in place of {}, but got nothing",
                self.name(backup),
                self.name(primary)
            )
        }));
        lines.extend(
            self.faults()
                .into_iter()
                .map(|fault| format!("BitString: {fault}")),
        );
        lines.extend(self.non_bfer_bits());
        lines.extend(outcome.looped.then(|| "LOOPED".to_owned()));
        lines.push(format!(
            "Copies on links: {}, of which redundant: {}",
            trace.hops.len(),
            trace.redundant_copies()
        ));
        let kept = "every receiver that still has a path got exactly one copy";
        lines.extend(verdict::lines(&self.judgement, kept));
        lines
    }
}
