//! A trace as a Graphviz graph: the routers that it concerns, and an arrow for each copy.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use bierguard::sim::{Failure, Hop};
use bierguard::spf::model::RouterIx;

use super::report::Report;
use crate::cli::dot::{self, label};
use crate::cli::{bits, verdict};

const DOWN: &str = "color=red, fontcolor=red, style=dashed";

pub(super) fn write(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let Report { trace, outcome, .. } = report;
    let number = |router: RouterIx| router.index() + 1;
    let mut routers = &outcome.lost | &outcome.unreachable;
    routers.insert(report.flow.from);
    routers.extend(trace.hops.iter().map(|hop| hop.adjacency.to));
    let mut cut = BTreeSet::new();
    for &failure in &report.failures {
        match failure {
            Failure::Router(router) => _ = routers.insert(router),
            Failure::Link(link) => {
                let ends = &report.simulation.network().links[link.index()];
                if let (None, &[a, b]) = (&ends.lan, &ends.routers[..]) {
                    routers.extend([a, b]);
                    cut.insert((a, b, link));
                }
            }
            // The title names it.
            _ => {}
        }
    }

    dot::begin(out, "digraph")?;
    writeln!(out, "  graph [{}, labelloc=t];", label(title(report)))?;
    for router in routers {
        writeln!(out, "  r{} [{}];", number(router), node(report, router))?;
    }
    // A loop sends the same copy over and over.
    let mut arrows = BTreeMap::<_, usize>::new();
    for hop in &trace.hops {
        let (from, to) = (hop.adjacency.from, hop.adjacency.to);
        *arrows
            .entry((from, to, hop.adjacency.link, lines(report, hop), style(hop)))
            .or_default() += 1;
    }
    for ((from, to, _, mut lines, style), count) in arrows {
        lines.extend((count > 1).then(|| format!("{count} copies")));
        writeln!(
            out,
            "  r{} -> r{} [{}{style}];",
            number(from),
            number(to),
            label(lines)
        )?;
    }
    for (a, b, _) in cut {
        writeln!(
            out,
            "  r{} -> r{} [label=down, dir=none, {DOWN}];",
            number(a),
            number(b)
        )?;
    }
    writeln!(out, "}}")
}

fn title(report: &Report) -> Vec<String> {
    let underlay = report.simulation.domain().underlay();
    let failures = report.failures.iter();
    let mut lines: Vec<_> = failures
        .map(|f| format!("{} is down", f.name(underlay)))
        .collect();
    lines.extend(verdict::caveats(&report.judgement));
    lines.push(verdict::title(report.judgement.verdict).to_owned());
    lines
}

/// The attributes of a router. Its state is given in words too, for readers who cannot tell the
/// colours apart.
fn node(report: &Report, router: RouterIx) -> String {
    let Report { trace, outcome, .. } = report;
    let wrong = "style=filled, fillcolor=lightpink";
    let states = [
        (
            report.failures.contains(&Failure::Router(router)),
            "down",
            DOWN,
        ),
        (outcome.lost.contains(&router), "LOST", wrong),
        (outcome.duplicated.contains(&router), "DUPLICATED", wrong),
        (outcome.stray.contains(&router), "STRAY", wrong),
        (
            outcome.unreachable.contains(&router),
            "no path left",
            "style=dotted",
        ),
        (
            trace.delivered.contains_key(&router),
            "delivered",
            "style=filled, fillcolor=palegreen",
        ),
        (router == report.flow.from, "ingress", "peripheries=2"),
    ];
    let held = || states.iter().filter(|(holds, ..)| *holds);
    let name = report.simulation.network().name(router);
    let label = label(std::iter::once(name).chain(held().map(|&(_, word, _)| word)));
    match held().next() {
        Some((.., style)) => format!("{label}, {style}"),
        None => label,
    }
}

fn lines(report: &Report, hop: &Hop) -> Vec<String> {
    let network = report.simulation.network();
    let mut lines = Vec::new();
    for (layer, roles) in report.layers(hop) {
        let lead = if lines.is_empty() { "" } else { "around " };
        lines.push(format!("{lead}{{{}}}", bits::runs(&layer.bits)));
        lines.extend(roles.into_iter().take(1));
        lines.extend((layer.waypoint).map(|to| format!("to waypoint {}", network.name(to))));
    }
    lines.extend(
        hop.repairs
            .map(|down| format!("repair around {}", network.name(down))),
    );
    lines.extend(hop.repeats.then(|| "LOOP".to_owned()));
    lines
}

fn style(hop: &Hop) -> &'static str {
    match (hop.repeats, hop.repairs) {
        (true, _) => ", color=red, penwidth=2",
        (_, Some(_)) => ", color=darkorange, penwidth=2",
        _ => "",
    }
}
