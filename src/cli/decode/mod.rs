//! `decode`: every PDU with its TLVs.

mod names;

use std::io::Write;
use std::process::ExitCode;

use anyhow::bail;
use bierguard::input::{Content, FrameCounts, Pdu};
use serde_json::{Map, Value};

use super::files::{self, Files};
use super::{output, tree};
use names::Names;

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
    let mut names = Names::new(&args.files, points);
    for file in args.files.open()? {
        let (name, content) = file?;
        if let Content::Topology(_) | Content::Graph(_) = content {
            if args.files.are_several() {
                names.add_network(&name, content)?;
                continue;
            }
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
            match &pdu {
                Pdu::Bier(packet) => line.extend(names.describe(packet)),
                _ => names.add_frame(&frame),
            }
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
    match kind == "bier" {
        true => write_bier(out, 0, &heading, line)?,
        false => tree::write(out, 0, &heading, &line)?,
    }
    let errors = errors.as_array().into_iter().flatten();
    for error in errors.filter_map(Value::as_str) {
        writeln!(out, "  ERROR {}", output::safe(error))?;
    }
    Ok(())
}

/// Shows the bits by name where they have one, and the payload by its summary.
fn write_bier(
    out: &mut dyn Write,
    depth: usize,
    heading: &str,
    mut packet: Map<String, Value>,
) -> std::io::Result<()> {
    let mut take = |key| packet.shift_remove(key).unwrap_or_default();
    let [_, bits, names, summary, inner] =
        ["payload", "bits", "bit_names", "payload_summary", "inner"].map(&mut take);
    tree::write(out, depth, heading, &packet)?;
    let indent = "  ".repeat(depth + 1);
    if let (Value::Array(bits), Value::Array(names)) = (bits, names) {
        let named = bits
            .iter()
            .zip(&names)
            .map(|(bit, name)| format!("{bit} {}", name.as_str().unwrap_or("(nobody)")));
        let line = format!("bits {}", Vec::from_iter(named).join(", "));
        writeln!(out, "{indent}{}", output::safe(line.trim_end()))?;
    }
    match inner {
        Value::Object(inner) => write_bier(out, depth + 1, "inner", inner),
        _ => writeln!(
            out,
            "{indent}payload {}",
            summary.as_str().unwrap_or_default()
        ),
    }
}
