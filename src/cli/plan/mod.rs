//! `plan`: BIER-TE bits for a network, and the check of a plan written by hand.

mod trial;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use bierguard::codecs::{Bsl, Si};
use bierguard::input::topology;
use bierguard::sim::Failure;
use bierguard::spf::model::{Mode, Network};
use bierguard::spf::plan::{self, Fault, Limits, Plan, PlanError, Savings, SubsetReport};
use bierguard::spf::{Domain, Protection, Underlay};
use serde::Serialize;

use super::files::is_dash;
use super::input::InputArgs;
use super::output::{self, list, safe, warn, write_file};
use super::protection::with_domain;
use super::table::Table;
use trial::Trial;

#[derive(clap::Args)]
#[command(mut_arg("bsl", |bsl| bsl.help("The BitString length to plan for [default: 256]").help_heading(None)))]
pub struct Args {
    /// The topology file to write; `-` is standard output
    #[arg(
        short,
        long,
        value_name = "OUT.toml",
        required_unless_present = "check"
    )]
    output: Option<PathBuf>,
    /// The highest set identifier to use
    #[arg(long, value_name = "SI", default_value_t = u8::MAX)]
    max_si: u8,
    /// Share no bit. That takes more bits, but repairs then need no second header
    #[arg(long)]
    one_bit_each: bool,
    /// Enter a subset at as many S-BFIRs as keep each path within this many times the shortest
    #[arg(long, value_name = "X", value_parser = stretch)]
    max_stretch: Option<f64>,
    /// Do not try the plan under every single failure, which takes minutes for thousands of routers
    #[arg(long)]
    no_verify: bool,
    /// Plan nothing: check the input's own bits and subsets, and exit with 1 if they break a rule
    #[arg(long, conflicts_with_all = ["output", "one_bit_each", "max_stretch"])]
    check: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Serialize)]
struct Report {
    bsl: Bsl,
    #[serde(flatten)]
    totals: Option<Totals>,
    subsets: Vec<Subset>,
    faults: Vec<String>,
    #[serde(flatten)]
    trial: Option<Trial>,
}

#[derive(Serialize)]
struct Totals {
    /// `bits_needed` over the BSL, rounded up.
    lower_bound: usize,
    bits_needed: usize,
    bits_for_every_link: usize,
    saved: Savings,
}

#[derive(Serialize)]
struct Subset {
    si: Si,
    bits: usize,
    routers: usize,
    bfers: usize,
    links: usize,
    virtual_links: usize,
    ingresses: usize,
    two_connected: bool,
    /// The failures that split it because they split the network, as `--fail` names them.
    unavoidable_splits: Vec<String>,
}

fn stretch(text: &str) -> Result<f64, &'static str> {
    let bound = text
        .parse()
        .ok()
        .filter(|bound: &f64| *bound >= 1.0 && bound.is_finite());
    bound.ok_or("must be a number, 1 or more")
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    args.input.files.spare(args.output.as_deref())?;
    let report = match &args.output {
        None => with_domain(&args.input, Protection::default(), |domain| {
            anyhow::ensure!(
                domain.sub_domain().mode == Mode::Te,
                "the input has no BIER-TE bits to check"
            );
            Report::tried(domain, None, &args)
        })?,
        Some(path) => {
            let (text, report) = make_plan(&args)?;
            if is_dash(path) {
                out.write_all(text.as_bytes())?;
                let breach = report.trial.as_ref().and_then(Trial::breach);
                return Ok(ExitCode::from(u8::from(
                    breach.inspect(|text| warn(text)).is_some(),
                )));
            }
            write_file(path, |file| Ok(file.write_all(text.as_bytes())?))?;
            report
        }
    };
    match args.json {
        true => output::json(out, &report)?,
        false => report.write(out)?,
    }
    let is_broken = report.trial.as_ref().and_then(Trial::breach).is_some();
    Ok(ExitCode::from(u8::from(
        is_broken || args.check && !report.faults.is_empty(),
    )))
}

fn make_plan(args: &Args) -> anyhow::Result<(String, Report)> {
    let (network, source) = args.input.select_to_plan()?;
    let mut limits = Limits::new(args.input.bsl.unwrap_or_default());
    (limits.max_si, limits.share_bits) = (Si(args.max_si), !args.one_bit_each);
    let mut plan = plan::plan(
        &Underlay::new(&network),
        &network.sub_domains[source],
        limits,
    )
    .map_err(|error| explain(&network, error))?;
    plan.sub_domain.max_stretch = args.max_stretch;
    let planned = topology::with_plan(&network, &plan, limits.bsl);
    topology::losses(&planned).into_iter().for_each(warn);
    let text = topology::write(&planned)?;

    // The report is about the file, as other commands will read it.
    let written = topology::parse(&text)?;
    let sub_domain = written.sub_domains.first().context("the plan is empty")?;
    let underlay = Underlay::new(&written);
    let domain = Domain::new(&underlay, sub_domain, limits.bsl, Protection::default());
    Ok((text, Report::tried(domain, Some(&plan), args)?))
}

fn explain(network: &Network, error: PlanError) -> anyhow::Error {
    let longer = |bsl: Option<Bsl>| bsl.map(|bsl| format!("--bsl {bsl}"));
    let (subject, remedies) = match error {
        PlanError::TooManySets {
            needed, would_fit, ..
        } => {
            let more_sets = (needed <= 256).then(|| format!("--max-si {}", needed - 1));
            (String::new(), [longer(would_fit), more_sets])
        }
        PlanError::GroupTooLarge { router, would_fit } => (
            format!("{}: ", network.name(router)),
            [longer(would_fit), None],
        ),
        _ => return error.into(),
    };
    match remedies.into_iter().flatten().collect::<Vec<_>>() {
        remedies if remedies.is_empty() => {
            anyhow!("{subject}{error}; no BSL would hold it, so split it into sub-domains")
        }
        remedies => anyhow!("{subject}{error}; {} would hold it", remedies.join(" or ")),
    }
}

/// The broken rules in words. They hold untrusted names.
pub fn faults(domain: &Domain, reports: &[SubsetReport]) -> Vec<String> {
    reports
        .iter()
        .flat_map(|report| {
            report
                .faults
                .iter()
                .map(|&fault| describe(domain, report.si, fault))
        })
        .collect()
}

fn describe(domain: &Domain, si: Si, fault: Fault) -> String {
    let underlay = domain.underlay();
    let name = |router| underlay.network().name(router);
    let split = |failure: Failure| {
        format!(
            "is not two-connected: {} splits it, though the network has a way around",
            failure.name(underlay)
        )
    };
    let what = match fault {
        Fault::Disconnected(from, to) => format!("has no path from {} to {}", name(from), name(to)),
        Fault::CutRouter(router) => split(Failure::Router(router)),
        Fault::Bridge(link) => split(Failure::Link(link)),
        Fault::NoIngress(router) => format!("has no S-BFIR, so {} cannot send to it", name(router)),
        Fault::NoBackup(router) => format!("has no backup for its S-BFIR {}", name(router)),
        Fault::Outside(router) => format!(
            "names {} as an S-BFIR or backup, which is not in it",
            name(router)
        ),
        Fault::BackupElsewhere(router) => {
            format!("holds {} but not its backup egress", name(router))
        }
        other => format!("{other:?}"),
    };
    format!("subset {si} {what}")
}

impl Report {
    fn tried(domain: Domain, plan: Option<&Plan>, args: &Args) -> anyhow::Result<Self> {
        let report = Self::new(&domain, plan);
        // A check of the rules stays quick; `verify` tries a plan that was written by hand.
        let trial = plan
            .map(|_| Trial::run(domain, !args.no_verify))
            .transpose()?;
        Ok(Self { trial, ..report })
    }

    fn new(domain: &Domain, plan: Option<&Plan>) -> Self {
        let reports = plan::check(domain);
        let subset = |report: &SubsetReport| {
            let splits = report
                .cut_routers
                .iter()
                .copied()
                .map(Failure::Router)
                .chain(report.bridges.iter().copied().map(Failure::Link));
            let unavoidable_splits: Vec<_> = splits
                .map(|failure| failure.name(domain.underlay()))
                .collect();
            let is_split = |fault: &Fault| {
                matches!(
                    fault,
                    Fault::Disconnected(..) | Fault::CutRouter(_) | Fault::Bridge(_)
                )
            };
            let SubsetReport {
                si,
                bits,
                routers,
                bfers,
                links,
                virtual_links,
                ingresses,
                ..
            } = *report;
            let two_connected =
                unavoidable_splits.is_empty() && !report.faults.iter().any(is_split);
            Subset {
                si,
                bits,
                routers,
                bfers,
                links,
                virtual_links,
                ingresses,
                two_connected,
                unavoidable_splits,
            }
        };
        Self {
            bsl: domain.bsl(),
            totals: plan.map(|plan| Totals {
                lower_bound: plan.bits_needed.div_ceil(domain.bsl().bits()),
                bits_needed: plan.bits_needed,
                bits_for_every_link: plan.bits_for_every_link,
                saved: plan.savings,
            }),
            subsets: reports.iter().map(subset).collect(),
            faults: faults(domain, &reports),
            trial: None,
        }
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = Table::new([
            "SI",
            "Bits",
            "Routers",
            "BFERs",
            "Links",
            "Virtual links",
            "S-BFIRs",
            "Two-connected",
        ]);
        for subset in &self.subsets {
            let counts = [
                subset.si.0.into(),
                subset.bits,
                subset.routers,
                subset.bfers,
                subset.links,
                subset.virtual_links,
                subset.ingresses,
            ];
            let connected = match subset.unavoidable_splits.as_slice() {
                _ if subset.two_connected => "yes".to_owned(),
                [] => "no".to_owned(),
                splits => format!(
                    "no: the network itself splits at {}",
                    list(splits.iter(), 3)
                ),
            };
            table.row(
                counts
                    .map(|count| count.to_string())
                    .into_iter()
                    .chain([connected]),
            );
        }
        write!(out, "{table}")?;
        write!(out, "Subsets at BSL {}: {}", self.bsl, self.subsets.len())?;
        if let Some(Totals {
            lower_bound,
            bits_needed,
            bits_for_every_link,
            saved,
        }) = &self.totals
        {
            writeln!(
                out,
                " (lower bound {lower_bound}: {bits_needed} bits needed; {bits_for_every_link} with a bit on every link)"
            )?;
            write!(
                out,
                "Bits saved: {} on point-to-point links, {} on leaf BFERs, {} on LANs",
                saved.point_to_point, saved.leaves, saved.lans
            )?;
        }
        writeln!(out)?;
        if let Some(trial) = &self.trial {
            write!(out, "{trial}")?;
        }
        self.faults
            .iter()
            .try_for_each(|fault| writeln!(out, "Fault: {}", safe(fault)))
    }
}
