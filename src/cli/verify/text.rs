//! The result of `verify` as text.

use std::io::{self, Write};

use bierguard::spf::model::Mode;
use bierguard::verify::{Counts, Scope};

use super::summary::{ComparisonRow, Covered, Figures, Range, Summary};
use crate::cli::output::{list, safe};
use crate::cli::table::Table;
use crate::cli::verdict;

/// Longer lists are cut short; JSON has them whole.
const MAX_LISTED: usize = 5;

pub(super) fn write(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    let Figures {
        counts, coverage, ..
    } = &summary.figures;
    let Counts {
        lost,
        duplicated,
        stray,
        looped,
        unreachable,
        ..
    } = counts;
    writeln!(out, "{}", covered(summary))?;
    writeln!(
        out,
        "Lost {lost}, duplicated {duplicated}, stray {stray}, looped {looped}; no path left {unreachable}"
    )?;

    for (finding, number) in summary.findings.iter().zip(1..) {
        let kind = format!("{:?}", finding.kind).to_uppercase();
        writeln!(
            out,
            "\n{number}. {kind} in {}: {}",
            counted(finding.cases, "case"),
            finding.cause
        )?;
        if !finding.failures.is_empty() {
            writeln!(
                out,
                "   under {}",
                safe(&list(finding.failures.iter(), MAX_LISTED))
            )?;
        }
        writeln!(out, "   {}", safe(&finding.command))?;
    }

    let total: u64 = coverage.values().sum();
    let mut table = Table::new(["Backup", "Entries", "Share"]);
    coverage.iter().for_each(|(kind, &count)| {
        table.row([
            kind.replace('_', ", "),
            count.to_string(),
            percent(count, total),
        ])
    });
    write!(out, "\n{table}")?;
    let Figures {
        stretch,
        redundant_copies,
        extra_header_bytes,
        ..
    } = summary.figures;
    for (title, range) in [
        ("Path stretch", stretch),
        ("Redundant copies per link", redundant_copies),
        ("Extra header bytes", extra_header_bytes),
    ] {
        writeln!(out, "{title} (mean/max): {}", mean_and_max(range))?;
    }
    for (title, value) in extremes(summary) {
        writeln!(out, "{title}: {value}")?;
    }

    let points = summary
        .single_points_of_failure
        .iter()
        .map(|point| format!("{} (cuts off {})", point.failure, point.cut_off.len()));
    writeln!(
        out,
        "Single points of failure: {}",
        if points.len() == 0 {
            "none".into()
        } else {
            safe(&list(points, MAX_LISTED)).into_owned()
        }
    )?;
    summary
        .plan_faults
        .iter()
        .try_for_each(|fault| writeln!(out, "Plan: {}", safe(fault)))?;
    if !summary.comparison.is_empty() {
        write!(out, "\n{}", comparison(&summary.comparison))?;
    }
    writeln!(out)?;
    let kept = "every receiver that still has a path gets exactly one copy";
    let lines = verdict::lines(&summary.judgement, kept);
    let mut lines = lines.into_iter().chain(strict(summary));
    lines.try_for_each(|line| writeln!(out, "{}", safe(&line)))
}

/// Why `--strict` fails the run, if it does.
pub(super) fn strict(summary: &Summary) -> Option<String> {
    let objections = summary.strict.as_ref().filter(|all| !all.is_empty())?;
    Some(format!("--strict fails on {}.", objections.join(", ")))
}

/// What the routers and links must carry, and what the backup egresses did: titles with values.
pub(super) fn extremes(summary: &Summary) -> Vec<(&'static str, String)> {
    let limits = &summary.limits;
    let hops = counted(limits.longest_path.into(), "hop");
    let mut rows = vec![
        (
            "Deepest label stack",
            limits.deepest_label_stack.to_string(),
        ),
        (
            "Longest path",
            format!("{hops}, with a TTL of {}", limits.ttl),
        ),
        (
            "Largest headers",
            format!("{} bytes", limits.largest_header_bytes),
        ),
    ];
    if let Some((payload, mtu)) = limits.max_payload.zip(limits.mtu) {
        rows.push((
            "Largest safe payload",
            format!("{payload} bytes at an MTU of {mtu}"),
        ));
    }
    if let Some(stand_ins) = summary.backup_egresses {
        rows.extend([
            (
                "A backup egress stood in for a live primary",
                counted(stand_ins.for_live_primary, "case"),
            ),
            (
                "A backup egress could have stood in and did not",
                counted(stand_ins.missed, "case"),
            ),
        ]);
    }
    rows
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn covered(summary: &Summary) -> String {
    let Covered {
        routers,
        links,
        lan_ports,
        scope,
    } = summary.covered;
    let Scope {
        ingresses,
        receivers,
        given_flows,
        full_trees,
        random_trees,
        other_trees,
        unserved,
        ..
    } = scope;
    let kinds = [
        (routers, "router"),
        (links, "link"),
        (lan_ports, "LAN port"),
    ];
    let kinds = Vec::from_iter(
        kinds
            .into_iter()
            .filter(|&(count, _)| count > 0)
            .map(|(count, noun)| counted(count as u64, noun)),
    );
    let (mode, flows) = match summary.mode {
        Mode::Bier => (
            "BIER",
            format!(
                "each of {ingresses} ingresses to each of {receivers} receivers, on every equal-cost path"
            ),
        ),
        Mode::Te if given_flows > 0 => (
            "BIER-TE",
            format!("the input's {}", counted(given_flows as u64, "flow")),
        ),
        Mode::Te => (
            "BIER-TE",
            format!(
                "the tree from each of {full_trees} ingresses to all {receivers} receivers, {random_trees} trees to random ones, and {other_trees} Steiner and disjoint trees"
            ),
        ),
    };
    let mut text = format!(
        "{mode} sub-domain {}, BSL {}: {} ({})\nCovered: {flows}",
        summary.sub_domain,
        summary.bsl,
        counted(summary.figures.failures as u64, "failure"),
        kinds.join(", ")
    );
    if unserved > 0 {
        text += &format!(
            "\nNot covered: {} of ingress and receiver with no route even when nothing has failed",
            counted(unserved, "pair")
        );
    }
    text
}

fn percent(part: u64, total: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / total.max(1) as f64)
}

fn mean_and_max(range: Option<Range>) -> String {
    range.map_or_else(
        || "-".to_owned(),
        |Range { mean, max }| format!("{mean:.2}/{}", (max * 10.0).round() / 10.0),
    )
}

pub(super) fn comparison(rows: &[ComparisonRow]) -> Table {
    let mut table = Table::new([
        "Flags",
        "Failures",
        "Lost",
        "Duplicated",
        "Stray",
        "Looped",
        "Backed up",
        "Stretch",
        "Redundant",
        "Extra bytes",
    ]);
    for ComparisonRow { flags, figures } in rows {
        let Counts {
            lost,
            duplicated,
            stray,
            looped,
            ..
        } = figures.counts;
        let total: u64 = figures.coverage.values().sum();
        let counts = [figures.failures as u64, lost, duplicated, stray, looped]
            .map(|count| count.to_string());
        let backed_up = percent(total - figures.coverage.get("none").unwrap_or(&0), total);
        let ranges = [
            figures.stretch,
            figures.redundant_copies,
            figures.extra_header_bytes,
        ]
        .map(mean_and_max);
        table.row(
            [if flags.is_empty() { "(default)" } else { flags }.to_owned()]
                .into_iter()
                .chain(counts)
                .chain([backed_up])
                .chain(ranges),
        );
    }
    table
}
