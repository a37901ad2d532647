//! `traceroute`: BIER Echo Requests with a rising TTL, which each BFR on the way answers.

use std::io::{self, Write};
use std::process::ExitCode;

use bierguard::codecs::BitString;
use bierguard::codecs::echo::ReturnCode;
use bierguard::daemon::Echo;
use serde::Serialize;

use super::ping::ProbeArgs;
use crate::cli::output::{self, safe};
use crate::cli::table::Table;

/// The trace ends after this many hops in a row that do not answer.
const MAX_SILENT_HOPS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// The receiver
    #[arg(long, value_name = "R")]
    to: String,
    /// The most hops to try
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u8).range(1..))]
    max_hops: u8,
    #[command(flatten)]
    probe: ProbeArgs,
}

#[derive(Default, Serialize)]
struct Trace {
    to: String,
    reached: bool,
    hops: Vec<Hop>,
}

/// One reply, or a TTL for which none came.
#[derive(Serialize)]
struct Hop {
    ttl: u8,
    /// The return code in words, or `no answer`.
    status: String,
    #[serde(flatten)]
    reply: Option<Echo>,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let mut probe = args.probe.probe(vec![args.to])?;
    let mut trace = Trace::default();
    let mut silent_hops = 0;
    for ttl in 1..=args.max_hops {
        probe.ttl = Some(ttl);
        let echoes = args.probe.send(&mut probe)?;
        let replies = echoes.replies;
        trace.to = echoes.receivers.concat();
        trace.reached = (replies.iter()).any(|r| r.router == trace.to && r.code.is_delivered());
        probe.expected = next_bit_string(&replies);
        let is_end = |r: &Echo| matches!(r.code, ReturnCode::ONLY_BFER | ReturnCode::NO_ENTRY);
        let has_ended = !replies.is_empty() && replies.iter().all(is_end);
        if replies.is_empty() {
            silent_hops += 1;
            let (status, reply) = ("no answer".to_owned(), None);
            trace.hops.push(Hop { ttl, status, reply });
        } else {
            silent_hops = 0;
        }
        trace.hops.extend(replies.into_iter().map(|reply| Hop {
            ttl,
            status: reply.code.to_string(),
            reply: Some(reply),
        }));
        if trace.reached || has_ended || silent_hops == MAX_SILENT_HOPS {
            break;
        }
    }
    match args.probe.json {
        true => output::json(out, &trace)?,
        false => write(out, &trace)?,
    }
    Ok(match trace.reached {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    })
}

/// What the next router should get, if the path does not branch here.
fn next_bit_string(replies: &[Echo]) -> Option<BitString> {
    match replies {
        [reply] if reply.next_hops.len() == 1 => reply.next_hops[0].bit_string.clone(),
        _ => None,
    }
}

fn write(out: &mut dyn Write, trace: &Trace) -> io::Result<()> {
    let mut table = Table::new([
        "Hop",
        "Router",
        "Came in at",
        "Round trip",
        "Answer",
        "Next",
    ]);
    for Hop { ttl, status, reply } in &trace.hops {
        let Some(reply) = reply else {
            table.row([&ttl.to_string(), "*", "", "", status, ""]);
            continue;
        };
        let next = reply.next_hops.iter().map(|hop| &hop.router);
        table.row([
            ttl.to_string(),
            reply.router.clone(),
            (reply.interface).map_or(String::new(), |address| address.to_string()),
            format!("{:.2} ms", reply.rtt_ms),
            status.clone(),
            output::list(next, 8),
        ]);
    }
    write!(out, "{table}")?;
    match trace.reached {
        true => writeln!(out, "{} answers.", safe(&trace.to)),
        false => writeln!(out, "No answer from {}.", safe(&trace.to)),
    }
}
