//! `example`: files to start from.

use std::io::Write;
use std::process::ExitCode;

use clap::ValueEnum;

use super::table::Table;

#[derive(clap::Args)]
pub struct Args {
    /// The network
    #[arg(value_enum, default_value_t)]
    name: Name,
    /// List the networks
    #[arg(long, conflicts_with = "name")]
    list: bool,
    /// Print a daemon configuration for router B1 of bier-frr, which needs no privilege
    #[arg(long, conflicts_with_all = ["name", "list"])]
    config: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Name {
    /// BIER: B1 to B7 of the BIER-FRR draft
    #[default]
    BierFrr,
    /// BIER-TE: A to I of the BIER-TE FRR draft
    TeFrr,
    /// BIER-TE: A to H, with backup egresses
    TeEgress,
    /// BIER-TE: a subset behind a tunnel from I
    TeSubset,
}

impl Name {
    fn text(self) -> &'static str {
        match self {
            Self::BierFrr => include_str!("../../fixtures/topologies/bier-frr.toml"),
            Self::TeFrr => include_str!("../../fixtures/topologies/te-frr.toml"),
            Self::TeEgress => include_str!("../../fixtures/topologies/te-egress.toml"),
            Self::TeSubset => include_str!("../../fixtures/topologies/te-subset.toml"),
        }
    }
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    if args.list {
        let mut table = Table::new(["Name", "Network"]);
        let names = Name::value_variants().iter();
        for name in names.filter_map(Name::to_possible_value) {
            let about = name.get_help().map(ToString::to_string);
            table.row([name.get_name(), &about.unwrap_or_default()]);
        }
        write!(out, "{table}")?;
    } else if args.config {
        out.write_all(include_bytes!("../../dist/loopback.toml"))?;
    } else {
        out.write_all(args.name.text().as_bytes())?;
    }
    Ok(ExitCode::SUCCESS)
}
