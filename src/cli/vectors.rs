//! `vectors`: what to load into a router, what to send it, and what to expect.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use bierguard::check::Address;
use bierguard::input::capture::Writer;
use bierguard::lsdb::Igp;
use bierguard::names::find_router;
use bierguard::vectors::{self, Options, Suite};

use super::check::parse_address;
use super::input::InputArgs;
use super::output::{self, safe, warn, write_file};
use super::protection::ProtectionArgs;
use super::table::Table;

pub const INDEX_FILE: &str = "index.json";

#[derive(clap::Args)]
#[command(mut_arg("igp", |igp| igp.help("The IGP of the database to load [default: isis]").help_heading(None)))]
pub struct Args {
    /// The router under test
    #[arg(long, value_name = "R")]
    router: String,
    /// The directory to write to; it is made if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The MAC address of a router in the frames; may be repeated [default: made up]
    #[arg(long, value_name = "R=MAC", value_parser = parse_address)]
    address: Vec<(String, Address)>,
    /// Print the index as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let network = args.input.load_to_advertise(args.input.files.open()?)?;
    let mut options = Options::new(find_router(&network, &args.router)?);
    options.igp = args.input.igp.unwrap_or(Igp::Isis);
    options.code_points = args.input.files.code_points()?;
    options.protection = args.protection.protection();
    for (name, address) in &args.address {
        let Address::Mac(mac) = *address else {
            bail!("the frames are Ethernet, so --address takes a MAC address, not {address}");
        };
        options.macs.push((find_router(&network, name)?, mac));
    }
    let suite = vectors::generate(&network, &options)?;
    suite.warnings.iter().for_each(warn);
    save(&args, &suite)?;

    if args.json {
        output::json(out, &suite.index)?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut table = Table::new(["Scenario", "Send", "As", "Packets", "Copies to expect"]);
    for scenario in &suite.index.scenarios {
        let copies: usize = scenario
            .vectors
            .iter()
            .map(|vector| vector.copies.len())
            .sum();
        let counts = [scenario.vectors.len(), copies].map(|count| count.to_string());
        table.row(
            [&scenario.name, &scenario.send, &scenario.from]
                .into_iter()
                .chain(&counts),
        );
    }
    let directory = args.output.display().to_string();
    writeln!(out, "{table}")?;
    writeln!(
        out,
        "Load {} into {}, send the packets, and capture all its links. Then:",
        suite.index.lsdb,
        safe(&suite.index.router)
    )?;
    writeln!(
        out,
        "  bierguard check --vectors {} CAPTURE",
        safe(&directory)
    )?;
    Ok(ExitCode::SUCCESS)
}

/// The index comes last, so that a directory which has one is whole.
fn save(args: &Args, suite: &Suite) -> anyhow::Result<()> {
    let directory = &args.output;
    let index = directory.join(INDEX_FILE);
    for path in suite
        .files
        .iter()
        .map(|(name, _)| directory.join(name))
        .chain([index.clone()])
    {
        args.input.files.spare(Some(&path))?;
    }
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot make {}", directory.display()))?;
    for (name, frames) in &suite.files {
        write_file(&directory.join(name), |file| {
            let mut pcap = Writer::new(file)?;
            Ok(frames.iter().try_for_each(|frame| pcap.write(frame))?)
        })?;
    }
    write_file(&index, |file| {
        serde_json::to_writer_pretty(&mut *file, &suite.index)?;
        Ok(writeln!(file)?)
    })
}
