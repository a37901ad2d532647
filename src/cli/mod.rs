//! The command line: arguments in, text and JSON out.
//!
//! Each command is one file, with an `Args` and a `run` that writes to standard output.

mod bift;
mod birt;
mod bits;
mod check;
mod completions;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod daemon;
mod decode;
mod dissector;
mod dot;
mod encode;
mod example;
mod files;
mod help;
mod input;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod lab;
mod lsdb;
mod man;
mod output;
mod plan;
mod protection;
mod table;
mod trace;
mod tree;
mod vectors;
mod verdict;
mod verify;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod watch;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// The exit status for unusable input or arguments, which clap uses too.
const EXIT_BAD_INPUT: u8 = 2;

/// BIER and BIER-TE multicast with local repair
///
/// bierguard reads IS-IS and OSPF captures, topology files or a live IGP, builds every router's
/// forwarding table with its backups, and forwards packets with them. Its delivery promise: after
/// any single failure, every receiver that still has a path gets each packet exactly once.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show every PDU of a capture, with its TLVs
    Decode(decode::Args),
    /// Show the routers, links and BIER information, and what is misconfigured
    Lsdb(lsdb::Args),
    /// Show a router's routing table: the cost and next hops to each BFER
    Birt(birt::Args),
    /// Show a router's forwarding table, with its backups
    Bift(bift::Args),
    /// Send one packet through the forwarder of every router
    Trace(trace::Args),
    /// Check the delivery promise under every single failure
    Verify(verify::Args),
    /// Assign BIER-TE bits, in subsets where one BitString is too short
    Plan(plan::Args),
    /// Write a network as the LSPs or LSAs its routers would flood, or JSON lines as packets
    Encode(encode::Args),
    /// Judge the BIER packets of captures by the tables that the LSDB implies
    Check(check::Args),
    /// Write test vectors for a router: a database, packets to send it, and the copies to expect
    Vectors(vectors::Args),
    /// Print a Wireshark plug-in for BIER headers and TLVs
    Dissector(dissector::Args),
    /// Join an IGP as a listener, and print its BIER information as it changes
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    Watch(watch::Args),
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    #[command(flatten)]
    Daemon(daemon::Command),
    /// Print an example network to start from
    Example(example::Args),
    /// Print the completion script for a shell
    Completions(completions::Args),
    /// Print the man page, which covers every command
    Man,
}

impl Command {
    fn run(self, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
        match self {
            Self::Lsdb(args) => lsdb::run(args, out),
            Self::Birt(args) => birt::run(args, out),
            Self::Bift(args) => bift::run(args, out),
            Self::Plan(args) => plan::run(args, &mut IgnoreBrokenPipe(out)),
            Self::Verify(args) => verify::run(args, &mut IgnoreBrokenPipe(out)),
            Self::Trace(args) => trace::run(args, &mut IgnoreBrokenPipe(out)),
            Self::Decode(args) => decode::run(args, out),
            Self::Encode(args) => encode::run(args, out),
            Self::Check(args) => check::run(args, &mut IgnoreBrokenPipe(out)),
            Self::Vectors(args) => vectors::run(args, out),
            Self::Dissector(args) => dissector::run(args, out),
            #[cfg(all(feature = "daemon", target_os = "linux"))]
            Self::Watch(args) => watch::run(args, out),
            #[cfg(all(feature = "daemon", target_os = "linux"))]
            Self::Daemon(command) => command.run(&mut IgnoreBrokenPipe(out)),
            Self::Example(args) => example::run(args, out),
            Self::Completions(args) => completions::run(args, out),
            Self::Man => man::run(out),
        }
    }
}

/// A writer that ignores a closed pipe. A reader that exits early, like `head`, must not change the
/// exit status or keep an output file from being written.
struct IgnoreBrokenPipe<'a>(&'a mut dyn Write);

impl IgnoreBrokenPipe<'_> {
    fn or_if_broken<T>(result: io::Result<T>, instead: T) -> io::Result<T> {
        match result {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(instead),
            other => other,
        }
    }
}

impl Write for IgnoreBrokenPipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Self::or_if_broken(self.0.write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Self::or_if_broken(self.0.flush(), ())
    }
}

/// The whole command line, as the parser, the completions and the man page see it.
fn command() -> clap::Command {
    help::with_examples(Cli::command())
}

pub fn run() -> ExitCode {
    let parsed = Cli::from_arg_matches(&command().get_matches());
    let Cli { command } = parsed.unwrap_or_else(|error| error.exit());
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout());
    let result = command.run(&mut out);
    let flushed = IgnoreBrokenPipe(&mut out).flush();
    match result.and_then(|code| Ok(flushed.map(|()| code)?)) {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::report("error", format_args!("{error:#}"));
            ExitCode::from(EXIT_BAD_INPUT)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let io = cause.downcast_ref().map(io::Error::kind);
        let json = || cause.downcast_ref::<serde_json::Error>()?.io_error_kind();
        io.or_else(json) == Some(io::ErrorKind::BrokenPipe)
    })
}
