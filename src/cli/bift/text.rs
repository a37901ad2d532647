//! A BIER table in the three layouts of draft-ietf-bier-frr-05.

use std::io::{self, Write};

use bierguard::codecs::Bit;
use bierguard::spf::{Action, ProtectionType};

use super::model::{BierTable, Entry, Forwarding, NamedHop};
use crate::cli::bits;
use crate::cli::output::safe;
use crate::cli::table::Table;

const PRIMARY: [&str; 2] = ["F-BM", "BFR-NBR"];
const BACKUP: [&str; 4] = ["BF-BM", "BBFR-NBR", "BFA", "Protects against failure of"];

/// With more BFERs than this, those whose lines are the same share a row.
const MAX_UNMERGED_ROWS: usize = 32;

type Lines = Vec<Vec<String>>;

pub fn extended(out: &mut dyn Write, bift: &BierTable) -> io::Result<()> {
    let header = [PRIMARY.as_slice(), &BACKUP].concat();
    let both = |entry: &Entry, hop: &NamedHop, forwarding: &Forwarding| {
        extended_lines(bift, entry, hop, forwarding)
    };
    write!(
        out,
        "Extended BIFT of {}\n{}",
        safe(&bift.title()),
        per_next_hop(bift, &header, both)
    )?;
    unreachable(out, bift)
}

/// The extended BIFT with one row for each entry, and no column of BFR-ids.
pub fn extended_entries(bift: &BierTable) -> Table {
    let mut table = Table::new(PRIMARY.iter().chain(&BACKUP));
    for entry in &bift.entries {
        let next_hops = entry.next_hops.iter().filter_map(|next| {
            Some(extended_lines(
                bift,
                entry,
                &next.hop,
                next.forwarding.as_ref()?,
            ))
        });
        let mut lines = next_hops.flatten();
        table.row(lines.next().unwrap_or_default());
        lines.for_each(|line| table.line(line));
    }
    table
}

fn extended_lines(
    bift: &BierTable,
    entry: &Entry,
    hop: &NamedHop,
    forwarding: &Forwarding,
) -> Lines {
    let mut primary = Some(primary_cells(bift, hop, forwarding));
    let blank = || vec![String::new(); PRIMARY.len()];
    let lines = backup_lines(bift, entry, hop, forwarding).into_iter();
    lines
        .map(|backup| [primary.take().unwrap_or_else(blank), backup].concat())
        .collect()
}

pub fn single(out: &mut dyn Write, bift: &BierTable) -> io::Result<()> {
    primary(out, bift)?;
    write!(
        out,
        "\nBackup BIFT\n{}",
        per_next_hop(bift, &BACKUP, |entry, hop, forwarding| backup_lines(
            bift, entry, hop, forwarding
        ))
    )
}

pub fn per_failure(out: &mut dyn Write, bift: &BierTable) -> io::Result<()> {
    primary(out, bift)?;
    for failure in &bift.failures {
        for (kind, column) in [("BIRT", "BFER's prefix"), ("BIFT", "F-BM")] {
            let rows = failure.entries.iter().map(|entry| {
                let prefix = entry
                    .prefix
                    .map_or_else(|| entry.bfer.to_owned(), |prefix| prefix.to_string());
                let line = |next: &super::model::FailureHop| {
                    let first = if kind == "BIRT" {
                        prefix.clone()
                    } else {
                        bits::mask(&next.fbm, bift.highest)
                    };
                    let protects = next
                        .protects
                        .map(|level| protected(bift, &failure.failed, level));
                    vec![
                        first,
                        next.hop.name(),
                        action(&next.hop),
                        protects.unwrap_or_default(),
                    ]
                };
                let lines: Lines = entry.next_hops.iter().map(line).collect();
                (
                    entry.bfr_id,
                    if lines.is_empty() {
                        vec![no_backup_cells("no backup".to_owned())]
                    } else {
                        lines
                    },
                )
            });
            let table = grouped(&[column, "BFR-NBR", "Action", BACKUP[3]], rows.collect());
            write!(
                out,
                "\nBackup {kind} for {}\n{table}",
                safe(&failure.failed.describe())
            )?;
        }
    }
    Ok(())
}

pub fn unreachable(out: &mut dyn Write, bift: &BierTable) -> io::Result<()> {
    for (reason, names) in &bift.no_route {
        writeln!(out, "No route to: {} ({reason})", safe(&names.join(", ")))?;
    }
    Ok(())
}

fn primary(out: &mut dyn Write, bift: &BierTable) -> io::Result<()> {
    let table = per_next_hop(bift, &PRIMARY, |_, hop, forwarding| {
        vec![primary_cells(bift, hop, forwarding)]
    });
    write!(out, "Primary BIFT of {}\n{table}", safe(&bift.title()))?;
    unreachable(out, bift)
}

fn per_next_hop(
    bift: &BierTable,
    header: &[&str],
    lines: impl Fn(&Entry, &NamedHop, &Forwarding) -> Lines,
) -> Table {
    let rows = bift.entries.iter().map(|entry| {
        let next_hops = entry
            .next_hops
            .iter()
            .filter_map(|next| Some(lines(entry, &next.hop, next.forwarding.as_ref()?)));
        (entry.bfr_id, next_hops.flatten().collect())
    });
    grouped(header, rows.collect())
}

fn grouped(header: &[&str], rows: Vec<(Bit, Lines)>) -> Table {
    let merge = rows.len() > MAX_UNMERGED_ROWS;
    let mut groups: Vec<(Vec<Bit>, Lines)> = Vec::new();
    let mut positions = std::collections::HashMap::new();
    for (bit, lines) in rows {
        let at = if merge {
            *positions.entry(lines.clone()).or_insert(groups.len())
        } else {
            groups.len()
        };
        if at == groups.len() {
            groups.push((Vec::new(), lines));
        }
        groups[at].0.push(bit);
    }
    let mut table = Table::new(["BFR-id"].iter().chain(header));
    for (ids, lines) in groups {
        let mut lines = lines.into_iter();
        table.row(
            [bits::all_runs(&ids)]
                .into_iter()
                .chain(lines.next().unwrap_or_default()),
        );
        lines.for_each(|line| table.line([String::new()].into_iter().chain(line)));
    }
    table
}

fn primary_cells(bift: &BierTable, hop: &NamedHop, forwarding: &Forwarding) -> Vec<String> {
    vec![bits::mask(&forwarding.fbm, bift.highest), hop.describe()]
}

fn backup_lines(
    bift: &BierTable,
    entry: &Entry,
    primary: &NamedHop,
    forwarding: &Forwarding,
) -> Lines {
    let mut lines = Vec::new();
    if let Some(egress) = entry
        .backup_egress
        .filter(|_| primary.neighbor == entry.bfer)
    {
        lines.push(vec![
            String::new(),
            egress.to_owned(),
            "Backup egress".to_owned(),
            format!("Egress {}", entry.bfer),
        ]);
    }
    if let Some(cut_off) = &entry.if_cut_off {
        lines.push(vec![
            String::new(),
            cut_off.backup_egress.to_owned(),
            "Backup egress".to_owned(),
            format!("Egress {}, {}", entry.bfer, cut_off.note()),
        ]);
    }
    for backup in forwarding.backup.iter().chain(&forwarding.fallbacks) {
        let mut comment = protected(bift, primary, backup.protects);
        if let Some(reason) = forwarding
            .reason
            .filter(|_| backup.protects == ProtectionType::Link)
        {
            comment += &format!(" only: {reason}");
        }
        if let Some(lan) = backup.needs_lan {
            comment += &format!(", while {lan} is up");
        }
        lines.push(vec![
            bits::mask(&backup.fbm, bift.highest),
            backup.hop.name(),
            action(&backup.hop),
            comment,
        ]);
    }
    if forwarding.backup.is_none() {
        lines.push(no_backup_cells(forwarding.reason.map_or_else(
            || "no backup".to_owned(),
            |reason| format!("no backup: {reason}"),
        )));
    }
    lines
}

fn no_backup_cells(comment: String) -> Vec<String> {
    vec!["-".to_owned(), "-".to_owned(), "-".to_owned(), comment]
}

fn protected(bift: &BierTable, primary: &NamedHop, level: ProtectionType) -> String {
    match level {
        ProtectionType::Node => format!("BFR-NBR {}", primary.neighbor),
        ProtectionType::Link => format!("Link {}->{}", bift.router, primary.neighbor),
    }
}

fn action(hop: &NamedHop) -> String {
    let action = match hop.action {
        Action::Plain => "Plain".to_owned(),
        Action::Tunnel => "Tunnel".to_owned(),
        Action::Explicit => format!("Explicit {}", hop.path.join(",")),
    };
    let action = match hop.udp_to {
        Some(end) => format!("{action}, in UDP to {end}"),
        None => action,
    };
    match hop.waypoints.as_slice() {
        [] => action,
        waypoints => format!("{action}, in BIER to {}", waypoints.join(",")),
    }
}
