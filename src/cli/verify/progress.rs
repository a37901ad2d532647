//! Running a verification behind a progress bar, or with a line now and then for a log.

use std::io::{self, IsTerminal};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use bierguard::sim::Simulation;
use bierguard::verify::{self, Options, Verification};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::output;

/// A run that ends sooner prints no progress into a log.
const FIRST_LINE_AFTER: Duration = Duration::from_secs(2);
const LINE_INTERVAL: Duration = Duration::from_secs(5);

pub fn with_progress(
    simulation: &Simulation,
    options: &Options,
    title: &str,
) -> anyhow::Result<Verification> {
    if !io::stderr().is_terminal() {
        let due = Mutex::new(Instant::now() + FIRST_LINE_AFTER);
        return Ok(verify::verify(simulation, options, &|done, total| {
            if let Ok(mut due) = due.try_lock()
                && Instant::now() >= *due
            {
                *due = Instant::now() + LINE_INTERVAL;
                let percent = 100 * done / total.max(1);
                output::report("progress", format_args!("{title}, {percent}%"));
            }
        })?);
    }
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%")?;
    let bar = ProgressBar::no_length()
        .with_style(style)
        .with_message(title.to_owned())
        .with_finish(ProgressFinish::AndClear);
    Ok(verify::verify(simulation, options, &|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })?)
}
