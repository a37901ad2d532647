//! `trace`: one packet through the real forwarder of every router.

mod dot;
mod json;
mod pcap;
mod report;
mod text;

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use bierguard::codecs::Bit;
use bierguard::names::find_router;
use bierguard::sim::{Failure, Flow, Simulation};
use bierguard::spf::Domain;
use bierguard::spf::model::{Demand, Mode, RouterIx};
use bierguard::spf::te::{Constraints, TreeKind};
use bierguard::verdict::{Audience, Judgement};

use super::files::is_dash;
use super::input::InputArgs;
use super::protection::{
    ProtectionArgs, ensure_link_bits, find_bfr, one_of, with_domain_and_input,
};
use super::{bits, output, verdict};
use report::Report;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    packet: PacketArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print the packet's way for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
    /// Write every hop as an Ethernet frame; `-` is standard output, in place of the report
    #[arg(long, value_name = "OUT.pcap")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

/// A packet, and the failures that it meets.
#[derive(clap::Args)]
pub struct PacketArgs {
    /// The ingress
    #[arg(long, value_name = "R", required_unless_present = "flow")]
    from: Option<String>,
    /// The receivers, or `all` for every other BFER; may be repeated
    #[arg(long, value_name = "R,R,...", required_unless_present_any = ["bits", "flow"])]
    to: Vec<String>,
    /// The bits to set, each as SI * BSL + BP, or a run such as 2-7
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', value_parser = bits::parse_run, conflicts_with = "to")]
    bits: Vec<RangeInclusive<u32>>,
    /// A flow of the topology file, in place of --from and --to
    #[arg(long, value_name = "NAME", conflicts_with_all = ["from", "to", "bits", "tree", "avoid"])]
    flow: Option<String>,
    /// node:A, link:A,B, link:A,B#2 (parallel links), lan:NAME or port:A,NAME; may be repeated
    #[arg(long, value_name = "WHAT")]
    fail: Vec<String>,
    /// BIER-TE: the tree to the receivers; the two disjoint ones make a pair [default: shortest]
    #[arg(long, conflicts_with = "bits", value_parser = one_of::<TreeKind>(["shortest", "steiner", "disjoint-1", "disjoint-2"]))]
    tree: Option<TreeKind>,
    /// BIER-TE: a router or link that the tree stays away from, named as for --fail; may be repeated
    #[arg(long, value_name = "WHAT", conflicts_with = "bits")]
    avoid: Vec<String>,
    /// The entropy field, which selects among equal-cost paths
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u32).range(..1 << 20))]
    entropy: u32,
    /// The TTL at the ingress
    #[arg(long, value_name = "N", default_value_t = 255, value_parser = clap::value_parser!(u8).range(1..))]
    ttl: u8,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    args.input.files.spare(args.pcap.as_deref())?;
    let is_piped = args.pcap.as_deref().is_some_and(is_dash);
    if is_piped && (args.json || args.dot) {
        bail!("--pcap - takes standard output, so it cannot go with --json or --dot");
    }
    if is_piped && io::stdout().is_terminal() {
        bail!("a pcap file is not for a terminal; pipe it, or name a file with --pcap");
    }
    let protection = args.protection.protection();
    with_domain_and_input(&args.input, protection, |domain, input| {
        ensure_link_bits(&domain).unwrap_or_else(output::warn);
        let simulation = &Simulation::new(domain);
        let (flow, failures) = (
            args.packet.flow(simulation)?,
            args.packet.failures(simulation.domain())?,
        );
        if failures.contains(&Failure::Router(flow.from)) {
            bail!(
                "{} cannot be both the ingress and dead",
                simulation.network().name(flow.from)
            );
        }
        let trace = simulation.trace(&flow, &failures);
        let outcome = simulation.judge(&flow, &failures, &trace);
        let judgement = Judgement::of_flow(
            input,
            simulation.domain(),
            (&flow, args.packet.audience()),
            &outcome,
            &simulation.footprint(&trace),
        );
        let report = Report {
            simulation,
            judgement,
            flow,
            failures,
            trace,
            outcome,
        };
        if let Some(path) = args.pcap.as_ref().filter(|_| !is_piped) {
            output::write_file(path, |file| {
                Ok(pcap::write(
                    file,
                    report.simulation.network(),
                    &report.trace,
                )?)
            })?;
        }
        if is_piped {
            pcap::write(out, report.simulation.network(), &report.trace)?;
        } else if args.json {
            output::json(out, &json::Json::new(&report))?;
        } else if args.dot {
            dot::write(out, &report)?;
        } else {
            text::write(out, &report)?;
        }
        Ok(verdict::status(&report.judgement))
    })
}

impl PacketArgs {
    /// Only `--to` with names says that no other router was meant.
    pub fn audience(&self) -> Audience {
        match self.to.is_empty() || self.to.iter().any(|list| list == "all") {
            true => Audience::Open,
            false => Audience::Named,
        }
    }

    pub fn failures(&self, domain: &Domain) -> anyhow::Result<Vec<Failure>> {
        let parse = |text: &String| {
            Failure::parse(domain.underlay(), text).with_context(|| format!("--fail {text}"))
        };
        self.fail.iter().map(parse).collect()
    }

    pub fn flow(&self, simulation: &Simulation) -> anyhow::Result<Flow> {
        let domain = simulation.domain();
        if let Some(name) = &self.flow {
            let Demand { from, target, .. } = find_flow(domain, name)?;
            let mut flow = simulation.flow_of(*from, target, self.entropy);
            flow.ttl = self.ttl;
            return Ok(flow);
        }
        let from = find_bfr(domain, self.from.as_deref().unwrap_or_default()).context("--from")?;
        let mut ends = self
            .bits
            .iter()
            .flat_map(|run| [Bit(*run.start()), Bit(*run.end())]);
        if let Some(bit) = ends.find(|bit| bit.locate(domain.bsl()).is_none()) {
            bail!("--bits: {bit} is not in 1 to {}", 256 * domain.bsl().bits());
        }
        let bits = Vec::from_iter(BTreeSet::from_iter(
            self.bits.iter().cloned().flatten().map(Bit),
        ));
        let mut flow = match bits.is_empty() {
            true => simulation.flow_to(
                from,
                self.receivers(domain, from).context("--to")?,
                &self.constraints(domain)?,
            ),
            false => simulation.flow_with(from, &bits, self.entropy),
        };
        flow.ttl = self.ttl;
        Ok(flow)
    }

    pub fn constraints(&self, domain: &Domain) -> anyhow::Result<Constraints> {
        if domain.sub_domain().mode == Mode::Bier && (self.tree.is_some() || !self.avoid.is_empty())
        {
            bail!("--tree and --avoid need BIER-TE: in BIER the routers choose the paths");
        }
        let mut constraints = Constraints::default();
        (constraints.kind, constraints.entropy) = (self.tree.unwrap_or_default(), self.entropy);
        for text in &self.avoid {
            match Failure::parse(domain.underlay(), text)
                .with_context(|| format!("--avoid {text}"))?
            {
                Failure::Router(router) => constraints.avoid_routers.push(router),
                Failure::Link(link) => constraints.avoid_links.push(link),
                _ => bail!("--avoid {text}: avoid the whole LAN, with lan:NAME"),
            }
        }
        Ok(constraints)
    }

    fn receivers(&self, domain: &Domain, from: RouterIx) -> anyhow::Result<Vec<RouterIx>> {
        let network = domain.underlay().network();
        let (possible, mut receivers) = (domain.receivers(), Vec::new());
        for list in &self.to {
            if list == "all" {
                receivers.extend(possible.iter().filter(|&&bfer| bfer != from));
                continue;
            }
            // A name may hold commas itself.
            let whole = find_router(network, list).is_ok();
            for name in list
                .split(|c| c == ',' && !whole)
                .filter(|name| !name.trim().is_empty())
            {
                let router = find_bfr(domain, name)?;
                if !possible.contains(&router) {
                    bail!(
                        "{} has no BFR-id, so it cannot receive",
                        network.name(router)
                    );
                }
                receivers.push(router);
            }
        }
        if receivers.is_empty() {
            bail!("there is no receiver");
        }
        Ok(receivers)
    }
}

fn find_flow<'a>(domain: &'a Domain, name: &str) -> anyhow::Result<&'a Demand> {
    let flows = &domain.sub_domain().demands;
    match flows.iter().find(|flow| flow.name == name) {
        Some(flow) => Ok(flow),
        None if flows.is_empty() => bail!("--flow: the input has no flows"),
        None => bail!(
            "--flow: there is no `{name}`, only {}",
            output::list(flows.iter().map(|flow| &flow.name), 10)
        ),
    }
}
