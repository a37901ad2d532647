//! `check`: a capture's BIER packets against its own LSDB.

mod inputs;
mod junit;
mod text;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bierguard::check::{self, Address, Options, Report, Rule, Verdict};
use bierguard::codecs::SubDomainId;
use bierguard::input::{load, read_text};
use bierguard::vectors::Index;
use clap::builder::PossibleValuesParser;

use super::input::{InputArgs, messages};
use super::output;
use super::protection::ProtectionArgs;
use super::vectors::INDEX_FILE;
use inputs::Captures;

#[derive(clap::Args)]
pub struct Args {
    /// Judge only these routers, and pass only if each of them was judged
    #[arg(
        long,
        value_name = "R,R,...",
        value_delimiter = ',',
        conflicts_with = "vectors"
    )]
    router: Vec<String>,
    /// The captures hold what a router sent for the test vectors in this directory
    #[arg(long, value_name = "DIR")]
    vectors: Option<PathBuf>,
    /// Only these scenarios of the vectors were run
    #[arg(
        long,
        value_name = "NAME,...",
        value_delimiter = ',',
        requires = "vectors"
    )]
    scenario: Vec<String>,
    /// Do not count a breach of these rules
    #[arg(long, value_name = "RULE,...", value_delimiter = ',', hide_possible_values = true,
          value_parser = PossibleValuesParser::new(Rule::all().map(|rule| rule.id)))]
    allow: Vec<String>,
    /// Do not pass if anything was assumed or left out, or a router has a link that is not seen
    #[arg(long)]
    strict: bool,
    /// Also write the result as JUnit XML
    #[arg(long, value_name = "OUT.xml")]
    junit: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// A MAC or IP address of a router; may be repeated
    #[arg(long, value_name = "R=ADDRESS", value_parser = parse_address, help_heading = "Captures")]
    address: Vec<(String, Address)>,
    /// What was down for some of the time: node:A, link:A,B, lan:NAME; may be repeated
    #[arg(
        long,
        value_name = "WHAT",
        help_heading = "Captures",
        conflicts_with = "vectors"
    )]
    fail: Vec<String>,
    /// The captures hold every frame of every link, so a link without frames carried none
    #[arg(long, help_heading = "Captures")]
    all_links: bool,
    /// A link that has every frame twice in one file was captured at both ends
    #[arg(long, help_heading = "Captures")]
    both_ends: bool,
    /// The longest time from a packet to its copies, differences between clocks included
    #[arg(long, value_name = "MS", default_value_t = 500, help_heading = "Captures",
          value_parser = clap::value_parser!(u64).range(1..=600_000))]
    window_ms: u64,
    /// How long before and after a change of the LSDB a router may have the other tables
    #[arg(long, value_name = "MS", default_value_t = 2000, help_heading = "Captures",
          value_parser = clap::value_parser!(u64).range(..=600_000))]
    settle_ms: u64,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

pub fn parse_address(text: &str) -> anyhow::Result<(String, Address)> {
    let (router, address) = text.rsplit_once('=').context("write ROUTER=ADDRESS")?;
    Ok((router.to_owned(), address.parse()?))
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    args.input.files.spare(args.junit.as_deref())?;
    let (captures, network) = Captures::open(&args.input)?;
    let mut options = Options::default();
    options.load = args.input.loader(&messages::warn)?.options;
    options.network = network;
    options.sub_domain = args.input.sub_domain.map(SubDomainId);
    options.bsl = args.input.bsl;
    options.routers = args.router;
    options.addresses = args.address;
    options.failures = args.fail;
    options.allowed.extend(args.allow);
    options.all_links = args.all_links;
    options.both_ends = args.both_ends;
    options.window = Duration::from_millis(args.window_ms);
    options.settle = Duration::from_millis(args.settle_ms);
    options.protection = args.protection.protection();
    if let Some(directory) = &args.vectors {
        ensure!(
            options.network.is_none(),
            "with --vectors the network is theirs; name only captures"
        );
        use_vectors(directory, &args.scenario, &args.input, &mut options)?;
    }

    let mut report = check::check(&captures, &options).map_err(|error| match error {
        check::Error::Input(error) => error,
        other => anyhow!("{other}"),
    })?;
    captures.finish()?;
    if args.strict && report.verdict == Verdict::Passed && !is_whole(&report) {
        report.verdict = Verdict::Inconclusive;
    }
    if let Some(path) = &args.junit {
        output::write_file(path, |file| Ok(junit::write(file, &report)?))?;
    }
    match args.json {
        true => output::json(out, &report)?,
        false => text::write(
            out,
            &report,
            args.input.files.are_several() || args.vectors.is_some(),
        )?,
    }
    Ok(match report.verdict {
        Verdict::Passed => ExitCode::SUCCESS,
        Verdict::Failed => ExitCode::FAILURE,
        _ => {
            output::report("error", text::doubt(&report));
            ExitCode::from(super::EXIT_BAD_INPUT)
        }
    })
}

fn is_whole(report: &Report) -> bool {
    report.notes.is_empty() && report.routers.iter().all(|router| router.unseen.is_empty())
}

fn use_vectors(
    directory: &Path,
    scenarios: &[String],
    input: &InputArgs,
    options: &mut Options,
) -> anyhow::Result<()> {
    let path = directory.join(INDEX_FILE);
    let text = read_text(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut index: Index =
        serde_json::from_str(&text).with_context(|| path.display().to_string())?;
    let names = || index.scenarios.iter().map(|scenario| &scenario.name);
    for wanted in scenarios {
        let is_known = names().any(|name| name == wanted);
        ensure!(
            is_known,
            "there is no scenario {wanted}, only {}",
            output::list(names(), 20)
        );
    }
    index
        .scenarios
        .retain(|scenario| scenarios.is_empty() || scenarios.contains(&scenario.name));

    let lsdb = [directory.join(&index.lsdb)];
    let mut network =
        load(&lsdb, options.load.clone(), &messages::warn).map_err(messages::load_error)?;
    input.adjust(&mut network)?;
    options.network = Some(network);
    options.protection = index.protection();
    options.vectors = Some(index);
    Ok(())
}
