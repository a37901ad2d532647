//! The verdict of `verify`, `trace` and `lab`, as text and as an exit status.

use std::process::ExitCode;

use bierguard::verdict::{AssumptionKind, Judgement, OmissionKind, Verdict};

/// The verdict in two words.
pub fn title(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Kept => "Promise kept",
        Verdict::Broken => "Promise broken",
        Verdict::Inconclusive => "Verdict inconclusive",
    }
}

/// A line for each assumption and omission. They hold untrusted text.
pub fn caveats(judgement: &Judgement) -> Vec<String> {
    let assumptions = judgement.assumptions.iter().map(|assumption| {
        let hint = match assumption.kind {
            AssumptionKind::Repairing => " (see --repairing)",
            AssumptionKind::Msd => " (see --max-labels)",
            _ => "",
        };
        format!("Assumed: {}{hint}", assumption.message)
    });
    let omissions = judgement.omissions.iter();
    let omissions = omissions.map(|omission| format!("Left out: {}", omission.message));
    assumptions.chain(omissions).collect()
}

/// Why a verdict is inconclusive, in short.
pub fn doubt(judgement: &Judgement) -> &'static str {
    match judgement.omissions.first().map(|omission| omission.kind) {
        Some(OmissionKind::NothingTried) => "nothing could be tried",
        _ => "part of the network was left out",
    }
}

/// The caveats, and then the verdict. `kept` says what a kept promise means here.
pub fn lines(judgement: &Judgement, kept: &str) -> Vec<String> {
    let mut lines = caveats(judgement);
    let title = title(judgement.verdict);
    lines.push(match judgement.verdict {
        Verdict::Kept => format!("{title}: {kept}."),
        Verdict::Broken => format!("{title}."),
        Verdict::Inconclusive => format!("{title}: {}.", doubt(judgement)),
    });
    lines
}

/// Only a kept promise exits with 0.
pub fn status(judgement: &Judgement) -> ExitCode {
    ExitCode::from(u8::from(judgement.verdict != Verdict::Kept))
}
