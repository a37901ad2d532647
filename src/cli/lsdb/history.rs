//! `lsdb --changes`: what changed when.
//!
//! Comparing two networks takes time in proportion to their size. So a large one is compared once
//! for each burst of changes, and no more often than a budget allows that grows with the capture.

use std::io::Write;
use std::time::Duration;

use anyhow::bail;
use bierguard::codecs::SubDomainId;
use bierguard::input::{Content, Loader, Warning};
use bierguard::lsdb::{LowerError, Rule, Topologies};
use serde::Serialize;

use super::Args;
use super::diff::{Change, DiffLine, changes, diff_lines};
use crate::cli::input::messages;
use crate::cli::output;

/// How long changes gather before they are compared: one failure brings several LSPs or LSAs.
pub const BURST_WINDOW: Duration = Duration::from_millis(200);
/// Up to this many octets of LSPs and LSAs are compared after every frame. Each burst adds as much
/// to the budget.
const MAX_OCTETS_PER_FRAME: usize = 16 << 10;
/// The octets that may be compared at first.
const INITIAL_BUDGET: usize = 16 << 20;
/// Findings about the capture, which say nothing of what the network did.
const LEFT_OUT: [Rule; 5] = [
    Rule::BadChecksum,
    Rule::Malformed,
    Rule::MissingFragment,
    Rule::MissingRouter,
    Rule::MissingLan,
];

/// The frames that brought a change. The times are those of the last.
#[derive(Clone, Copy, Serialize)]
struct When {
    frame: u64,
    first_frame: u64,
    time: f64,
    seconds: f64,
}

#[derive(Serialize)]
struct Entry<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a str>,
    #[serde(flatten)]
    when: When,
    #[serde(flatten)]
    change: Change<'a>,
}

struct History<'a> {
    args: &'a Args,
    out: &'a mut dyn Write,
    loader: Loader<'static>,
    shown: Vec<DiffLine>,
    /// The frames since the last comparison that may have changed something.
    pending: Option<When>,
    /// When the present burst began.
    burst: Option<Duration>,
    budget: usize,
}

pub(super) fn write(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut history = History {
        args,
        out,
        loader: args.input.loader(&warn)?,
        shown: Vec::new(),
        pending: None,
        burst: None,
        budget: INITIAL_BUDGET,
    };
    for file in args.input.files.open()? {
        let (name, content) = file?;
        if !matches!(content, Content::Capture(_) | Content::Lines(_)) {
            bail!("--changes is for captures, and {name} has no packets");
        }
        let options = history.loader.options.clone();
        for frame in options.frames(&name, content, &messages::warn)? {
            let (frame, seconds) = frame?;
            history.end_burst(&name, frame.time)?;
            if history.loader.add_frame(&name, &frame) {
                history.burst.get_or_insert(frame.time);
                history.pending = Some(When {
                    frame: frame.number,
                    first_frame: history
                        .pending
                        .map_or(frame.number, |when| when.first_frame),
                    time: frame.time.as_micros() as f64 / 1e6,
                    seconds,
                });
                if history.loader.coverage().octets() <= MAX_OCTETS_PER_FRAME {
                    history.compare(&name)?;
                }
            }
        }
        history.compare(&name)?;
    }
    args.narrow(&mut args.input.networks(history.loader)?)
}

/// That VLANs are separate shows only at the end, when their changes have been listed as one.
fn warn(warning: Warning) {
    match warning {
        Warning::SeparateVlans { used, others } => output::warn(format_args!(
            "these changes mix the separate databases of VLAN {used} and VLAN {others}; choose with --vlan"
        )),
        other => messages::warn(other),
    }
}

impl History<'_> {
    fn end_burst(&mut self, file: &str, now: Duration) -> anyhow::Result<()> {
        if self
            .burst
            .take_if(|start| now.abs_diff(*start) > BURST_WINDOW)
            .is_none()
        {
            return Ok(());
        }
        self.budget = self.budget.saturating_add(MAX_OCTETS_PER_FRAME);
        let left = self.budget.checked_sub(self.loader.coverage().octets());
        if let Some(left) = left.filter(|_| self.pending.is_some()) {
            self.budget = left;
            self.compare(file)?;
        }
        Ok(())
    }

    fn compare(&mut self, file: &str) -> anyhow::Result<()> {
        let Some(when) = self.pending.take() else {
            return Ok(());
        };
        let input = &self.args.input;
        let mut topologies = match self
            .loader
            .lsdb()
            .lower(input.igp, self.loader.options.instance)
        {
            Ok(topologies) => topologies,
            // A later frame may show which database has BIER.
            Err(LowerError::Ambiguous(_)) => return Ok(()),
            Err(_) => Topologies::default(),
        };
        topologies
            .findings
            .retain(|finding| !LEFT_OUT.contains(&finding.rule));
        if let Some(id) = input.sub_domain {
            super::keep_sub_domain(&mut topologies, SubDomainId(id));
        }
        let now = diff_lines(&topologies, input.bsl);
        let file = input.files.are_several().then_some(file);
        for (at, change) in changes(&self.shown, &now).into_iter().enumerate() {
            if self.args.json {
                output::json(self.out, &Entry { file, when, change })?;
                continue;
            }
            if at == 0 {
                writeln!(self.out, "{}", when.heading(file))?;
            }
            change.write(self.out, " ")?;
        }
        self.shown = now;
        Ok(())
    }
}

impl When {
    fn heading(self, file: Option<&str>) -> String {
        let file = file.map(|name| format!("{}: ", output::safe(name)));
        let frames = if self.first_frame == self.frame {
            format!("frame {}", self.frame)
        } else {
            format!("frames {} to {}", self.first_frame, self.frame)
        };
        format!(
            "{}{frames}, {:.3} s",
            file.unwrap_or_default(),
            self.seconds
        )
    }
}
