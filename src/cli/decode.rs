//! `decode`: every PDU with its TLVs.

use std::io::Write;
use std::process::ExitCode;

use anyhow::bail;
use bierguard::input::{Content, FrameCounts, Pdu};
use serde_json::{Map, Value};

use super::files::{self, Files};
use super::{output, tree};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// Print one JSON object a line, which `encode` turns back into packets
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let points = args.files.code_points()?;
    let mut counts = FrameCounts::default();
    let mut decoded = false;
    for file in args.files.open()? {
        let (name, content) = file?;
        if let Content::Topology(_) | Content::Graph(_) = content {
            bail!(
                "{name} is a topology file or graph, which has no PDUs until `encode` makes them"
            );
        }
        files::each_frame(&name, content, |frame| {
            counts.count(&frame);
            let Some(pdu) = Pdu::decode(frame.payload(), &points) else {
                return Ok(());
            };
            decoded = true;
            for error in pdu.errors() {
                files::warn_of_frame(&name, &frame, error);
            }
            let mut line = pdu.to_json(&frame)?;
            line.extend(
                Pdu::partial(&frame, &points).map(|fields| ("partial".into(), fields.into())),
            );
            if args.files.are_several() {
                line.insert("file".into(), name.as_str().into());
            }
            if args.json {
                output::json(out, &line)?;
            } else {
                write_tree(out, line)?;
            }
            Ok(())
        })?;
    }
    if !decoded {
        bail!("the input has no IS-IS, OSPF, BIER or BFD packet; it holds {counts}");
    }
    counts.warnings().for_each(output::warn);
    Ok(ExitCode::SUCCESS)
}

fn write_tree(out: &mut dyn Write, mut line: Map<String, Value>) -> std::io::Result<()> {
    let mut take = |key| line.shift_remove(key).unwrap_or_default();
    let (frame, kind, errors) = (take("frame"), take("kind"), take("errors"));
    let heading = format!("frame {frame}: {}", kind.as_str().unwrap_or_default());
    tree::write(out, 0, &heading, &line)?;
    let errors = errors.as_array().into_iter().flatten();
    for error in errors.filter_map(Value::as_str) {
        writeln!(out, "  ERROR {}", output::safe(error))?;
    }
    Ok(())
}
