//! `bierguard check` on a capture of BIER traffic, whole process, against tshark listing its labels.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use bierguard::input::capture::{Frame, Reader, Writer};

use crate::ratios::{Ratios, repeat};

const FRAMES: u32 = 100_000;
const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/freertr/isis");
/// Ours and the baseline, each with the arguments before the file.
const PROGRAMS: [(&str, &str); 2] = [
    (env!("CARGO_BIN_EXE_bierguard"), "check"),
    ("tshark", "-T fields -e mpls.label -r"),
];

fn read(name: &str) -> anyhow::Result<Vec<Frame>> {
    let file = std::fs::read(format!("{FIXTURES}/{name}"))?;
    Ok(Reader::new(&file[..]).collect::<Result<_, _>>()?)
}

/// freeRtr's IGP, and then one of its packets to three receivers over and over, with a new payload
/// each time. A packet is on four links, and 10,000 are sent a second.
fn write(path: &Path, frames: u32) -> anyhow::Result<()> {
    let mut writer = Writer::new(BufWriter::new(File::create(path)?))?;
    for frame in read("capture.pcap")? {
        writer.write(&frame)?;
    }
    let mut packet = read("dataplane/all-links.pcap")?;
    packet.truncate(4);
    let start = packet[0].time;
    for (n, hop) in (0..frames).zip((0..packet.len()).cycle()) {
        let frame = &mut packet[hop];
        let end = frame.data.len() - 4;
        frame.data[end..].copy_from_slice(&(n / 4).to_be_bytes());
        frame.time = start + Duration::from_micros(25) * n;
        writer.write(frame)?;
    }
    Ok(())
}

pub fn run(ratios: &mut Ratios) -> anyhow::Result<()> {
    if Command::new("tshark").arg("-v").output().is_err() {
        println!("skipped check: tshark is not installed");
        return Ok(());
    }
    let file = tempfile::NamedTempFile::new()?;
    let written = LazyLock::new(|| write(file.path(), FRAMES));
    let [ours, theirs] = PROGRAMS.map(|(program, args)| {
        let (mut command, written) = (Command::new(program), &written);
        command.args(args.split(' ')).arg(file.path());
        command.stdout(Stdio::null()).stderr(Stdio::null());
        repeat(move || {
            assert!(written.is_ok() && command.status().is_ok_and(|status| status.success()))
        })
    });
    ratios.compare(&format!("check/{FRAMES} frames"), ours, theirs);
    Ok(())
}

/// The time and peak memory of each program, for the usual number of frames and ten times as many.
pub fn print_sizes() -> anyhow::Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    for frames in [FRAMES, 10 * FRAMES] {
        write(file.path(), frames)?;
        crate::capture::print_size(&format!("{frames} BIER frames"), PROGRAMS, file.path())?;
    }
    Ok(())
}
