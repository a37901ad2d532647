//! The report of `check`, for people.

use std::io::{self, Write};

use bierguard::check::{
    Deviation, Evidence, Identification, Level, Note, NoteKind, Report, Verdict,
};

use crate::cli::output::{list, safe};
use crate::cli::table::Table;

/// With `names_files`, each frame has its file's name before it.
pub fn write(out: &mut dyn Write, report: &Report, names_files: bool) -> io::Result<()> {
    write_routers(out, report)?;
    write_receivers(out, report)?;
    for repair in &report.repairs {
        let evidence = match repair.evidence {
            Some(Evidence::Bfd) => "; BFD shows the failure",
            Some(Evidence::Igp) => "; the IGP shows the failure",
            _ => "",
        };
        let line = format!(
            "Repair: {} around {}, {} from {}{evidence}.",
            repair.router,
            repair.around.join(" and "),
            counted(repair.packets, "packet"),
            place(names_files.then_some(&repair.file), repair.frame),
        );
        writeln!(out, "{}", safe(&line))?;
    }
    for (title, deviations) in [
        ("Allowed", &report.allowed),
        ("Deviation", &report.deviations),
    ] {
        for deviation in deviations {
            writeln!(out, "{title}: {}", safe(&headline(deviation, names_files)))?;
            writeln!(out, "  {}", safe(&details(deviation)))?;
        }
    }
    for note in &report.notes {
        writeln!(out, "Note: {}", safe(&with_hint(note)))?;
    }
    let checked = counted(report.checked, "BIER packet");
    match report.verdict {
        Verdict::Passed => writeln!(out, "Passed: no deviation in {checked}."),
        Verdict::Failed => {
            let count = report
                .deviations
                .iter()
                .map(|deviation| deviation.count)
                .sum();
            writeln!(out, "Failed: {} in {checked}.", counted(count, "deviation"))
        }
        _ => writeln!(
            out,
            "Inconclusive: no deviation in {checked}, but too little could be judged."
        ),
    }
}

fn write_routers(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let header = [
        "Router",
        "Judged in",
        "Judged out",
        "Seen to (packets)",
        "Not seen to",
    ];
    let rows = report.routers.iter().map(|router| {
        let links = report.links.iter().filter(|link| link.from == router.name);
        let seen = Vec::from_iter(links.map(|link| format!("{} ({})", link.to, link.packets)));
        let mut ends = report
            .links
            .iter()
            .flat_map(|link| [&link.from, &link.to].into_iter().zip(link.identified_by));
        let is_unknown = ends.any(|end| end == (&router.name, Identification::Unknown));
        [
            format!("{}{}", router.name, if is_unknown { "?" } else { "" }),
            router.forwarded.to_string(),
            router.sent.to_string(),
            seen.join(", "),
            router.unseen.join(", "),
        ]
    });
    write_table(out, header, rows)
}

/// Gaps tell nothing while nothing fails, so the table is left out then.
fn write_receivers(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let has_failure = !report.repairs.is_empty()
        || report
            .notes
            .iter()
            .any(|note| note.kind == NoteKind::FailureLoss);
    let has_duplicates = report
        .receivers
        .iter()
        .any(|receiver| receiver.duplicates > Some(0));
    if !has_failure && !has_duplicates {
        return Ok(());
    }
    let header = [
        "Receiver",
        "Ingress",
        "Packets",
        "Duplicates",
        "Longest gap",
    ];
    let rows = report.receivers.iter().map(|receiver| {
        [
            receiver.router.clone(),
            receiver.ingress.clone(),
            receiver.received.to_string(),
            receiver
                .duplicates
                .map_or("?".to_owned(), |count| count.to_string()),
            format!("{:.1} ms", receiver.gap_ms),
        ]
    });
    write_table(out, header, rows)
}

/// Writes nothing if there are no rows.
fn write_table(
    out: &mut dyn Write,
    header: [&str; 5],
    mut rows: impl Iterator<Item = [String; 5]>,
) -> io::Result<()> {
    let Some(first) = rows.next() else {
        return Ok(());
    };
    let mut table = Table::new(header);
    table.row(first);
    rows.for_each(|row| table.line(row));
    writeln!(out, "{table}")
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn place(file: Option<&String>, frame: u64) -> String {
    match file {
        Some(file) => format!("frame {frame} of {file}"),
        None => format!("frame {frame}"),
    }
}

/// Where it is, who did it, and what was expected. It holds untrusted text.
pub fn headline(deviation: &Deviation, names_file: bool) -> String {
    let file = deviation.file.as_ref().filter(|_| names_file);
    let place = deviation.frame.map(|frame| place(file, frame) + ": ");
    format!(
        "{}{}: {}",
        place.unwrap_or_default(),
        deviation.router,
        deviation.message
    )
}

/// The rule, and the repeats.
pub fn details(deviation: &Deviation) -> String {
    let rule = deviation.rule;
    let level = if rule.level == Level::Should {
        ", a SHOULD"
    } else {
        ""
    };
    let mut text = format!("{}{level} [{}]", rule.section, rule.id);
    if deviation.count > 1 {
        let frames = &deviation.frames[..deviation.frames.len().min(8)];
        let more = if deviation.frames.len() > frames.len() {
            ", ..."
        } else {
            ""
        };
        text += &format!(
            "; {} times, in frames {}{more}",
            deviation.count,
            list(frames.iter(), frames.len())
        );
    }
    text
}

/// A note, with the flag that acts on it. It holds untrusted text.
pub fn with_hint(note: &Note) -> String {
    let hint = match note.kind {
        NoteKind::Database if note.blocks => {
            " (see `bierguard lsdb`, or name a topology file beside the captures)"
        }
        NoteKind::Unidentified | NoteKind::Inferred => " (see --address)",
        NoteKind::BothEnds if note.blocks => " (see --both-ends)",
        NoteKind::Uncovered if note.blocks => " (see --all-links)",
        NoteKind::Window if note.blocks => " (see --window-ms)",
        NoteKind::AssumedFailure => " (see --fail)",
        NoteKind::NotRun => " (see --scenario)",
        _ => "",
    };
    format!("{}{hint}", note.message)
}

/// Why a verdict is inconclusive. It holds untrusted text.
pub fn doubt(report: &Report) -> String {
    match report.notes.iter().find(|note| note.blocks) {
        Some(note) => with_hint(note),
        None => "--strict allows no note and no link that is not seen".to_owned(),
    }
}
