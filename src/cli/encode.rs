//! `encode`: a network as its LSPs or LSAs, or JSON lines as packets.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use bierguard::input::Content;
use bierguard::input::capture::Writer;
use bierguard::lsdb::Igp;
use bierguard::originate;

use super::files::{self, Opened};
use super::input::InputArgs;
use super::output::{warn, write_file};

#[derive(clap::Args)]
#[command(mut_arg("igp", |igp| igp.help("The IGP in which to advertise the network [default: isis]").help_heading(None)))]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The pcap file to write; `-` is standard output
    #[arg(short, long, value_name = "OUT.pcap")]
    output: PathBuf,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    args.input.files.spare(Some(&args.output))?;
    if !files::is_dash(&args.output) {
        write_file(&args.output, |file| encode(&args, file))?;
    } else if io::stdout().is_terminal() {
        bail!("a pcap file is not for a terminal; pipe it, or name a file with -o");
    } else {
        let mut whole = Vec::new();
        encode(&args, &mut whole)?;
        out.write_all(&whole)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn encode(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut pcap = Writer::new(out)?;
    let mut inputs = args.input.files.open()?.peekable();
    let starts_with_lines = matches!(inputs.peek(), Some(Ok((_, Content::Lines(_)))));
    // With an option that concerns a network, lines stand for the network that they describe.
    if !starts_with_lines || args.input.has_network_options() {
        return flood(args, inputs, &mut pcap);
    }
    for input in inputs {
        let (name, content) = input?;
        if !matches!(content, Content::Lines(_)) {
            bail!("{name} does not hold JSON lines, as the first input does");
        }
        files::each_frame(&name, content, |frame| {
            let place = || format!("{name}: line {}", frame.number);
            pcap.write(&frame).with_context(place)
        })?;
    }
    Ok(())
}

fn flood(
    args: &Args,
    inputs: impl Iterator<Item = Opened>,
    pcap: &mut Writer<&mut dyn Write>,
) -> anyhow::Result<()> {
    let network = args.input.load_to_advertise(inputs)?;
    let igp = args.input.igp.unwrap_or(Igp::Isis);
    let flood = originate::flood(&network, igp, &args.input.files.code_points()?)?;
    flood.warnings.iter().for_each(warn);
    for frame in &flood.frames {
        pcap.write(frame)?;
    }
    Ok(())
}
