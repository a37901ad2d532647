//! `dissector`: a Wireshark plug-in for BIER.

use std::io::Write;
use std::process::ExitCode;

use super::files::Points;

/// The plug-in's parts, which share their local variables.
const PARTS: [&str; 2] = [include_str!("header.lua"), include_str!("tlvs.lua")];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    points: Points,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let points = args.points.get()?;
    let version = env!("CARGO_PKG_VERSION");
    writeln!(
        out,
        "-- BIER for Wireshark, written by `bierguard dissector` {version}. MIT OR Apache-2.0."
    )?;
    writeln!(
        out,
        "-- Put this file in your personal Lua plug-in folder, or run: tshark -X lua_script:FILE\n"
    )?;
    writeln!(
        out,
        "-- The TLV types that IANA has not assigned.\nlocal types = {{"
    )?;
    for (name, number) in points.iter() {
        writeln!(out, "  [\"{name}\"] = {number},")?;
    }
    writeln!(out, "}}\n\n{}", PARTS.join("\n"))?;
    Ok(ExitCode::SUCCESS)
}
