//! `watch`: join an IGP as a listener, and print what it says as that changes.

use std::future::pending;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail, ensure};
use bierguard::codecs::isis::{Scope, SystemId};
use bierguard::companion::Event;
use bierguard::daemon::igp::{Link, LinkOptions};
use bierguard::lsdb::{Igp, Topologies};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep};

use super::files::{Points, read_keys};
use super::{lsdb, output};

/// How long to wait for an adjacency before warning. Speakers send hellos every 10 s by default.
const ADJACENCY_WARNING_DELAY: Duration = Duration::from_secs(12);

#[derive(clap::Args)]
pub struct Args {
    /// The IGP
    #[arg(long, value_parser = PossibleValuesParser::new(["isis", "ospfv2"]).map(igp))]
    igp: Igp,
    /// The interface that faces the speaker, whose end must be point-to-point
    #[arg(long, value_name = "IF")]
    interface: String,
    /// Stop after this time, such as 10s or 5m [default: at Ctrl-C]
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
    time: Option<Duration>,
    /// Print what `lsdb --json` would: a line for each change, or with --for only the last
    #[arg(long)]
    json: bool,
    /// The keys that sign and check packets
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// The IS-IS level [default: 2 if the speaker offers it]
    #[arg(long, value_name = "1|2", value_parser = clap::value_parser!(u8).range(1..=2))]
    level: Option<u8>,
    /// Its own IS-IS system ID [default: the interface's MAC address]
    #[arg(long, value_name = "ID")]
    system_id: Option<SystemId>,
    /// Its own OSPF router ID [default: the interface's IPv4 address]
    #[arg(long, value_name = "ID")]
    router_id: Option<Ipv4Addr>,
    #[command(flatten)]
    points: Points,
}

fn igp(name: String) -> Igp {
    if name == "isis" {
        Igp::Isis
    } else {
        Igp::Ospfv2
    }
}

impl Args {
    fn options(&self) -> anyhow::Result<LinkOptions> {
        match self.igp {
            Igp::Isis => ensure!(self.router_id.is_none(), "--router-id is for OSPF"),
            _ => ensure!(
                self.level.is_none() && self.system_id.is_none(),
                "--level and --system-id are for IS-IS"
            ),
        }
        let mut options = LinkOptions::new(self.igp, &self.interface);
        options.system_id = self.system_id;
        options.router_id = self.router_id;
        options.level = (self.level).map(|level| if level == 1 { Scope::L1 } else { Scope::L2 });
        options.points = self.points.get()?;
        if let Some(path) = &self.keys {
            options.keys = read_keys(path)?;
        }
        Ok(options)
    }

    fn prints_only_at_end(&self) -> bool {
        self.json && self.time.is_some()
    }
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    // The adjacency has a thread of its own, so that a slow reader of the output cannot break it.
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(1).enable_all().build()?;
    runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let link = Link::start(args.options()?)?;
        let mut watch = Watch {
            args: &args,
            link: &link,
            out,
            shown: None,
            has_synchronised: false,
            last_problem: None,
        };
        let outcome = tokio::select! {
            outcome = watch.follow() => outcome,
            () = after(args.time) => Ok(()),
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        };
        let outcome = outcome.and_then(|()| watch.finish());
        link.stop().await;
        outcome.map(|()| ExitCode::SUCCESS)
    })
}

async fn after(time: Option<Duration>) {
    match time {
        Some(time) => sleep(time).await,
        None => pending().await,
    }
}

struct Watch<'a> {
    args: &'a Args,
    link: &'a Link,
    out: &'a mut dyn Write,
    /// What was printed last.
    shown: Option<Topologies>,
    has_synchronised: bool,
    /// The last reason for which a packet was refused or the adjacency fell.
    last_problem: Option<String>,
}

impl Watch<'_> {
    async fn follow(&mut self) -> anyhow::Result<()> {
        let mut print_at = None;
        let mut warn_at = Some(Instant::now() + ADJACENCY_WARNING_DELAY);
        let until = |at: Option<Instant>| after(at.map(|at| at - Instant::now()));
        loop {
            tokio::select! {
                event = self.link.event() => {
                    if matches!(event, Event::Synchronised | Event::Changed) {
                        print_at.get_or_insert(Instant::now() + lsdb::BURST_WINDOW);
                    }
                    self.note(event);
                }
                () = until(print_at) => {
                    print_at = None;
                    if !self.args.prints_only_at_end() && self.link.is_synchronised() {
                        self.print().or_else(warn_unless_fatal)?;
                    }
                }
                () = until(warn_at) => {
                    warn_at = None;
                    if !self.has_synchronised && self.last_problem.is_none() {
                        output::warn(format_args!("no adjacency yet: {}", self.cause()));
                    }
                }
            }
        }
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Up { speaker } => {
                self.last_problem = None;
                output::report("adjacency", format_args!("up with {speaker}"));
            }
            Event::Synchronised => {
                self.has_synchronised = true;
                output::report("adjacency", "synchronised");
            }
            Event::Down(reason) => {
                output::report("adjacency", format_args!("down: {reason}"));
                self.last_problem = Some(reason);
            }
            Event::Refused(reason) => {
                output::warn(&reason);
                self.last_problem = Some(reason);
            }
            _ => {}
        }
    }

    /// The likely reason why the database is not synchronised.
    fn cause(&self) -> String {
        let Args { igp, interface, .. } = self.args;
        match (&self.last_problem, self.link.speaker()) {
            (Some(last_problem), _) => last_problem.clone(),
            (None, Some(speaker)) => format!(
                "{speaker} is heard, but has not sent its database; allow more time, or look in its \
                 log for a subnet, MTU, key or ID that it does not accept"
            ),
            (None, None) => format!(
                "no {igp} hello has arrived on {interface}; the speaker must run {igp} on the \
                 other end, and not as a passive interface"
            ),
        }
    }

    fn print(&mut self) -> anyhow::Result<()> {
        let lowered = self.link.snapshot().lower(None, None)?;
        match &self.shown {
            Some(shown) if *shown == lowered => {}
            Some(shown) if !self.args.json => write_changes(self.out, shown, &lowered)?,
            _ => lsdb::write(self.out, &lowered, None, self.args.json)?,
        }
        self.shown = Some(lowered);
        Ok(self.out.flush()?)
    }

    fn finish(&mut self) -> anyhow::Result<()> {
        if self.link.is_synchronised() {
            self.print().context("the speaker's database is of no use")
        } else if self.args.time.is_some() {
            bail!("no adjacency: {}", self.cause())
        } else {
            Ok(())
        }
    }
}

/// An unusable database may become usable, so it is a warning. An output error is fatal.
fn warn_unless_fatal(error: anyhow::Error) -> anyhow::Result<()> {
    if error.is::<io::Error>() {
        return Err(error);
    }
    output::warn(error);
    Ok(())
}

fn write_changes(out: &mut dyn Write, before: &Topologies, after: &Topologies) -> io::Result<()> {
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    let [before, after] = [before, after].map(|lowered| lsdb::diff_lines(lowered, None));
    let changes = lsdb::changes(&before, &after);
    changes
        .iter()
        .try_for_each(|change| change.write(out, &time))
}
