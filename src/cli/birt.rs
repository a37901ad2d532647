//! `birt`: the routing table of one BFR.

use std::io::Write;
use std::process::ExitCode;

use bierguard::spf::Protection;
use bierguard::spf::model::Mode;

use super::bift::model::BierTable;
use super::input::InputArgs;
use super::output::{self, safe};
use super::protection::{find_bfr, with_domain};
use super::table::Table;

#[derive(clap::Args)]
pub struct Args {
    /// The router whose table to show
    #[arg(long, value_name = "R")]
    router: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    with_domain(&args.input, Protection::default(), |domain| {
        anyhow::ensure!(
            domain.sub_domain().mode == Mode::Bier,
            "BIER-TE has no BIRT, since each packet carries its tree; `bift` shows the adjacencies"
        );
        let routes = BierTable::routes(&domain, find_bfr(&domain, &args.router)?);
        if args.json {
            output::json(out, &routes)?;
            return Ok(ExitCode::SUCCESS);
        }
        let mut table = Table::new(["BFR-id", "SI:BP", "BFER", "BFR-prefix", "Cost", "BFR-NBR"]);
        for entry in &routes.entries {
            let (si, offset) = entry.bfr_id.locate(routes.bsl).unwrap_or_default();
            let neighbors: Vec<_> = entry
                .next_hops
                .iter()
                .map(|next| next.hop.describe())
                .collect();
            table.row([
                entry.bfr_id.to_string(),
                format!("{si}:{}", offset + 1),
                entry.bfer.to_owned(),
                entry
                    .prefix
                    .map(|prefix| prefix.to_string())
                    .unwrap_or_default(),
                entry.cost.to_string(),
                neighbors.join(", "),
            ]);
        }
        write!(out, "BIRT of {}\n{table}", safe(&routes.title()))?;
        super::bift::text::unreachable(out, &routes)?;
        Ok(ExitCode::SUCCESS)
    })
}
