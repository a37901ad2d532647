//! The command line: arguments in, text and JSON out.

use std::process::ExitCode;

use clap::Parser;

#[derive(Parser)]
#[command(version, about)]
struct Cli {}

pub fn run() -> ExitCode {
    let Cli {} = Cli::parse();
    ExitCode::SUCCESS
}
