//! Running a verification behind a progress bar.

use bierguard::sim::Simulation;
use bierguard::verify::{self, Options, Verification};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// The bar shows only where standard error is a terminal.
pub(super) fn with_progress(
    simulation: &Simulation,
    options: &Options,
    title: &str,
) -> anyhow::Result<Verification> {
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
