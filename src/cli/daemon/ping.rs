//! `ping`: BIER Echo Requests from a running daemon, and who answers them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::daemon::{self, Echoes, Probe, Request};
use serde::Serialize;

use super::Socket;
use crate::cli::output::{self, safe};
use crate::cli::table::Table;

#[derive(clap::Args)]
pub struct Args {
    /// The receivers, or `all`
    #[arg(long, value_name = "R,R,...", value_delimiter = ',', required = true)]
    to: Vec<String>,
    /// How many requests to send
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The least time from one request to the next
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = humantime::parse_duration)]
    interval: Duration,
    #[command(flatten)]
    probe: ProbeArgs,
}

/// What `ping` and `traceroute` share.
#[derive(clap::Args)]
pub struct ProbeArgs {
    /// Send the requests alone over the backups for a failure next to this router: node:B or link:A,B
    #[arg(long, value_name = "FAILURE")]
    fail: Vec<String>,
    /// Selects among equal-cost paths
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u32).range(..=0xF_FFFF))]
    entropy: u32,
    /// The sub-domain, if the router has several
    #[arg(long, value_name = "N")]
    sub_domain: Option<u8>,
    /// The BitString length, if the router has several
    #[arg(long, value_name = "N")]
    bsl: Option<u32>,
    /// How long to wait for the replies to each request, up to a minute
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = humantime::parse_duration)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    socket: Socket,
}

impl ProbeArgs {
    pub fn probe(&self, to: Vec<String>) -> anyhow::Result<Probe> {
        let mut probe = Probe::default();
        probe.to = to;
        probe.sub_domain = self.sub_domain.map(SubDomainId);
        probe.bsl = self.bsl.map(Bsl::try_from).transpose()?;
        probe.entropy = self.entropy;
        probe.failures.clone_from(&self.fail);
        probe.timeout_ms = self.timeout.as_millis().try_into().unwrap_or(u64::MAX);
        Ok(probe)
    }

    /// Sends the probe with its next sequence number.
    pub fn send(&self, probe: &mut Probe) -> anyhow::Result<Echoes> {
        probe.sequence += 1;
        let request = Request::Echo(probe.clone());
        Ok(daemon::ask(&self.socket.path, &request)?)
    }
}

#[derive(Default, Serialize)]
struct Summary {
    receivers: BTreeMap<String, Receiver>,
    /// Routers that answered though they were not asked, as a backup egress does.
    others: BTreeMap<String, Receiver>,
}

#[derive(Default, Serialize)]
struct Receiver {
    sent: u32,
    answered: u32,
    /// The mean; `None` with no answer.
    rtt_ms: Option<f64>,
    duplicates: u32,
    /// Its return codes that say that something is wrong.
    errors: BTreeSet<String>,
    #[serde(skip)]
    total_ms: f64,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let to = if args.to == ["all"] {
        Vec::new()
    } else {
        args.to
    };
    let mut probe = args.probe.probe(to)?;
    let mut summary = Summary::default();
    for left in (0..args.count).rev() {
        let start = Instant::now();
        summary.add(args.probe.send(&mut probe)?);
        if left > 0 {
            std::thread::sleep(args.interval.saturating_sub(start.elapsed()));
        }
    }
    match args.probe.json {
        true => output::json(out, &summary)?,
        false => summary.write(out)?,
    }
    Ok(match summary.silent().next() {
        None => ExitCode::SUCCESS,
        Some(_) => ExitCode::FAILURE,
    })
}

impl Summary {
    fn add(&mut self, echoes: Echoes) {
        for name in echoes.receivers {
            self.receivers.entry(name).or_default().sent += 1;
        }
        let mut answered = BTreeSet::new();
        for reply in echoes.replies {
            let receiver = match self.receivers.get_mut(&reply.router) {
                Some(receiver) => receiver,
                None => self.others.entry(reply.router.clone()).or_default(),
            };
            if !reply.code.is_delivered() {
                receiver.errors.insert(reply.code.to_string());
            } else if answered.insert(reply.router) {
                receiver.answered += 1;
                receiver.total_ms += reply.rtt_ms;
                let mean = receiver.total_ms / f64::from(receiver.answered);
                receiver.rtt_ms = Some((mean * 1e3).round() / 1e3);
            } else {
                receiver.duplicates += 1;
            }
        }
    }

    /// The receivers that have answered no request.
    fn silent(&self) -> impl Iterator<Item = &String> {
        let silent = self.receivers.iter().filter(|(_, one)| one.answered == 0);
        silent.map(|(name, _)| name)
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = Table::new(["Receiver", "Sent", "Answered", "Round trip", "Remarks"]);
        for (name, receiver) in self.receivers.iter().chain(&self.others) {
            let mut remarks = Vec::from_iter(receiver.errors.iter().cloned());
            if receiver.sent == 0 && receiver.answered > 0 {
                remarks.push("answers in place of another".to_owned());
            }
            if receiver.duplicates > 0 {
                remarks.push(format!("duplicates: {}", receiver.duplicates));
            }
            table.row([
                name.clone(),
                receiver.sent.to_string(),
                receiver.answered.to_string(),
                (receiver.rtt_ms).map_or("-".to_owned(), |ms| format!("{ms:.2} ms")),
                remarks.join(", "),
            ]);
        }
        write!(out, "{table}")?;
        let silent = Vec::from_iter(self.silent().map(|name| safe(name)));
        match silent.is_empty() {
            true => writeln!(out, "Every receiver answers."),
            false => writeln!(out, "No answer from {}.", output::list(silent.iter(), 20)),
        }
    }
}
