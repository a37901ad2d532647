//! `lab`: one real daemon per router on this machine, a stream, and a failure.

mod daemons;
mod experiment;
mod judge;
mod layout;
mod report;
mod source;
mod stream;
mod timing;

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bierguard::sim::{Failure, Simulation};
use bierguard::spf::{Domain, Underlay};

use super::input::InputArgs;
use super::output;
use super::protection::ProtectionArgs;
use super::trace::PacketArgs;
use experiment::{Experiment, Interrupt};
use layout::Layout;
use timing::Timing;

/// Each router is a process with three threads, and has one address of a /24.
const MAX_ROUTERS: usize = 200;
/// Each end of each session has a socket and a timer.
const MAX_NEIGHBORS: usize = 2000;
/// The load per core and second from which the default rate and BFD interval are derived.
const COPIES_PER_CORE: usize = 5000;
const BFD_PER_CORE: usize = 1500;
/// BFD may have real-time priority, so much more than this would stall the whole machine.
const MAX_BFD_PER_CORE: usize = 7500;
/// A run with false BFD failures is tried this often, each time with timers `SLOWDOWN` times
/// slower.
const ATTEMPTS: u32 = 3;
const SLOWDOWN: u32 = 4;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    packet: PacketArgs,
    /// How long the stream lasts; the failure comes half way
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=60))]
    seconds: u32,
    /// Packets per second [default: 1000, or fewer in a large network]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(10..=10_000))]
    rate: Option<u32>,
    /// The BFD interval [default: 10, or more in a large network or on a busy machine]
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(1..=1000))]
    interval_ms: Option<u64>,
    /// How many BFD packets may be missed
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=20))]
    multiplier: u8,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    protection: ProtectionArgs,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let (network, id, bsl, input) = args.input.select()?;
    ensure!(
        network.routers.len() <= MAX_ROUTERS,
        "a lab runs one process per router, and at most {MAX_ROUTERS}, but the input has {}; \
         `trace` and `verify` run the same forwarder on a network of any size",
        network.routers.len()
    );
    let (network, source) = source::choose(&args.input, network)?;
    let sub_domain = network.sub_domains.iter().find(|one| one.id == id);
    let sub_domain = sub_domain.with_context(|| format!("the input has no sub-domain {id}"))?;
    let underlay = Underlay::new(&network);
    let domain = Domain::new(&underlay, sub_domain, bsl, args.protection.protection());
    let simulation = &Simulation::new(domain);
    let flow = &args.packet.flow(simulation)?;
    let failures = &args.packet.failures(simulation.domain())?;
    if failures.contains(&Failure::Router(flow.from)) {
        bail!(
            "{} cannot be both the ingress and dead",
            network.name(flow.from)
        );
    }
    let layout = &Layout::new(
        simulation,
        flow,
        &args.packet,
        args.protection.protection(),
        source,
    )?;
    let neighbors: usize = layout.neighbors.iter().map(Vec::len).sum();
    ensure!(
        neighbors <= MAX_NEIGHBORS,
        "a lab runs at most {} BFD sessions, but the input needs {}; \
         `trace` and `verify` run the same forwarder on a network of any size",
        MAX_NEIGHBORS / 2,
        neighbors / 2
    );

    let mut timing = args.timing(neighbors, simulation.trace(flow, &[]).hops.len())?;
    let interrupt = &Interrupt::catch().context("cannot catch signals")?;
    let experiment = Experiment {
        simulation,
        flow,
        failures,
        layout,
        interrupt,
    };
    for attempt in 1..=ATTEMPTS {
        output::report(
            "lab",
            format_args!(
                "{} routers, BFD at {} ms x {}, {} packets a second",
                network.routers.len(),
                timing.interval.as_millis(),
                timing.multiplier,
                timing.rate
            ),
        );
        let record = experiment.run(timing);
        if let Some(code) = interrupt.exit_code() {
            return Ok(code);
        }
        let record = record?;
        let outcome = judge::outcome(&experiment, &record);
        // A false BFD failure is a second failure, and the promise covers only one. So a broken
        // promise counts only in a run without any.
        if record.false_failures == 0 || outcome.is_kept() {
            let judgement = judge::judgement(&experiment, &input, args.packet.audience(), &outcome);
            let report = report::Report::new(&experiment, timing, &record, &outcome, &judgement);
            match args.json {
                true => output::json(out, &report)?,
                false => report.write(out)?,
            }
            return Ok(super::verdict::status(&judgement));
        }
        if args.interval_ms.is_some() || attempt == ATTEMPTS {
            break;
        }
        output::warn("the machine was too busy for these timers; starting again with slower ones");
        timing.interval = (timing.interval * SLOWDOWN).min(Duration::from_secs(1));
    }
    bail!(
        "BFD at {} ms lost neighbours that had not failed, so the run shows nothing; \
         this machine needs a larger --interval-ms or a lower --rate",
        timing.interval.as_millis()
    )
}

impl Args {
    fn timing(&self, neighbors: usize, copies: usize) -> anyhow::Result<Timing> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let interval_at = |per_core| (neighbors * 1000).div_ceil(cores * per_core) as u64;
        let interval = self
            .interval_ms
            .unwrap_or(interval_at(BFD_PER_CORE).next_multiple_of(10).max(10));
        let min_interval = interval_at(MAX_BFD_PER_CORE);
        ensure!(
            interval >= min_interval,
            "--interval-ms: {} BFD sessions on {cores} cores need at least {min_interval}",
            neighbors / 2
        );
        let rate = (cores * COPIES_PER_CORE / copies.max(1)).clamp(10, 1000);
        let rate = self.rate.unwrap_or(rate as u32);
        Ok(Timing {
            interval: Duration::from_millis(interval),
            multiplier: self.multiplier,
            rate,
            packets: (rate * self.seconds) as usize,
        })
    }
}
