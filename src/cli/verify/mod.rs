//! `verify`: the delivery promise under every single failure.

mod command;
mod compare;
mod html;
pub mod progress;
pub mod summary;
mod text;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use bierguard::sim::Simulation;
use bierguard::verify::Options;

use super::input::InputArgs;
use super::output;
use super::protection::{ProtectionArgs, ensure_link_bits, with_domain_and_input};
use super::verdict;
use progress::with_progress;
use summary::Summary;

/// Verification keeps the distance between every pair of routers: 3 GiB at this size.
const MAX_ROUTERS: usize = 20_000;

#[derive(clap::Args)]
pub struct Args {
    /// Also verify the other strategies, levels and procedures, and show them side by side
    #[arg(long)]
    compare: bool,
    /// BIER-TE without flows in the input: how many trees to random receivers to try
    #[arg(long, value_name = "N", default_value_t = Options::default().samples as u32, value_parser = clap::value_parser!(u32).range(..=100_000))]
    samples: u32,
    /// Chooses those trees
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,
    /// Exit with 1 also for an assumption, a finding of the LSDB or a single point of failure
    #[arg(long)]
    strict: bool,
    /// The link MTU in octets, to give the largest payload that every repair can carry
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    mtu: Option<u32>,
    /// Also write the result as one web page, with the network drawn
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let mut options = Options::default();
    (options.samples, options.seed) = (args.samples as usize, args.seed);
    args.input.files.spare(args.html.as_deref())?;
    let protection = args.protection.protection();
    with_domain_and_input(&args.input, protection, |domain, input| {
        let routers = domain.underlay().network().routers.len();
        anyhow::ensure!(
            routers <= MAX_ROUTERS,
            "the network has {routers} routers; `verify` takes at most {MAX_ROUTERS}"
        );
        ensure_link_bits(&domain)?;
        let comparison = if args.compare {
            compare::rows(&domain, &options)?
        } else {
            Vec::new()
        };
        let simulation = Simulation::new(domain);
        let result = with_progress(&simulation, &options, "verifying")?;
        let mut summary = Summary::new(&simulation, input, &result, args.mtu);
        summary.comparison = comparison;
        summary.strict = args.strict.then(|| summary.objections(input));
        match args.json {
            true => output::json(out, &summary)?,
            false => text::write(out, &summary)?,
        }
        if let Some(path) = &args.html {
            let title = args.input.files.title();
            output::write_file(path, |page| {
                html::write(page, &title, &simulation, &result, &summary)
            })?;
        }
        Ok(match summary.strict.as_deref() {
            Some([_, ..]) => ExitCode::FAILURE,
            _ => verdict::status(&summary.judgement),
        })
    })
}
