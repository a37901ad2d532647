//! `bift`: the forwarding table of one BFR, with its backups.

pub mod model;
pub mod te;
pub mod text;

use std::io::Write;
use std::process::ExitCode;

use bierguard::spf::model::Mode;

use super::input::InputArgs;
use super::output;
use super::protection::{ProtectionArgs, find_bfr, with_domain};
use model::BierTable;
use te::TeTable;

#[derive(clap::Args)]
pub struct Args {
    /// The router whose table to show
    #[arg(long, value_name = "R")]
    router: String,
    /// How to lay out the backups
    #[arg(long, value_enum, default_value_t)]
    view: View,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

/// The representations of draft-ietf-bier-frr-05 sections 3.2, 4.2 and 4.3.
#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum View {
    /// One BIFT with backup columns
    #[default]
    Extended,
    /// A primary BIFT and one backup BIFT
    Single,
    /// A primary BIFT, and a backup BIRT and BIFT for each neighbour
    PerFailure,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    with_domain(&args.input, args.protection.protection(), |domain| {
        let router = find_bfr(&domain, &args.router)?;
        if domain.sub_domain().mode == Mode::Te {
            anyhow::ensure!(
                args.view == View::Extended,
                "BIER-TE has only the extended view"
            );
            let table = TeTable::new(&domain, router);
            match args.json {
                true => output::json(out, &table)?,
                false => table.write(out)?,
            }
            return Ok(ExitCode::SUCCESS);
        }
        let mut table = BierTable::new(&domain, router);
        if args.view == View::PerFailure {
            table.add_failure_tables();
        }
        match args.view {
            _ if args.json => output::json(out, &table)?,
            View::Extended => text::extended(out, &table)?,
            View::Single => text::single(out, &table)?,
            View::PerFailure => text::per_failure(out, &table)?,
        }
        Ok(ExitCode::SUCCESS)
    })
}
