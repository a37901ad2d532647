//! `bierguard lsdb` on a capture of IS-IS LSPs, whole process, against tshark listing their IDs.

use std::io::BufWriter;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use bierguard::codecs::isis::{
    BierInfo, BierSubTlv, Encapsulation, Ipv4Prefix, Lsp, LspId, Neighbor, NodeId, PrefixSubTlv,
    SystemId, Tlv,
};
use bierguard::codecs::{BfrId, CodePoints, Label, Si};
use bierguard::input::capture::{Frame, Payload, Writer};

use crate::ratios::{Ratios, repeat};

const LSPS: u32 = 100_000;
const COLUMNS: u32 = 40;
/// Ours and the baseline, each with the arguments before the file.
const PROGRAMS: [(&str, &str); 2] = [
    (env!("CARGO_BIN_EXE_bierguard"), "lsdb"),
    ("tshark", "-T fields -e isis.lsp.lsp_id -r"),
];

fn node(n: u32) -> NodeId {
    let [a, b, c, d] = n.to_be_bytes();
    NodeId {
        system: SystemId([0, 0, a, b, c, d]),
        pseudonode: 0,
    }
}

/// One router of a grid that wraps around.
fn lsp(n: u32, routers: u32, sequence: u32) -> Lsp {
    let neighbors = [1, routers - 1, COLUMNS, routers - COLUMNS].map(|step| Neighbor {
        id: node((n + step) % routers),
        metric: 10,
        sub_tlvs: Vec::new(),
    });
    let labels = Encapsulation {
        first: Label(1000),
        max_si: Si(255),
        ..Default::default()
    };
    // There are fewer BFR-ids than routers, so the last ones are transit only.
    let bfr_id = BfrId(u16::try_from(n + 1).unwrap_or(0));
    let bier = BierInfo {
        bfr_id,
        sub_tlvs: vec![BierSubTlv::Mpls(labels)],
        ..Default::default()
    };
    let loopback = Ipv4Prefix {
        prefix: Ipv4Addr::from_bits(10 << 24 | n).into(),
        sub_tlvs: vec![PrefixSubTlv::Bier(bier)],
        ..Default::default()
    };
    let tlvs = vec![
        Tlv::Hostname(format!("r{n}").as_str().into()),
        Tlv::ExtendedIsReach(neighbors.into()),
        Tlv::ExtendedIpReach(vec![loopback]),
    ];
    Lsp {
        id: LspId {
            node: node(n),
            fragment: 0,
        },
        lifetime: 1200,
        sequence,
        tlvs,
        ..Default::default()
    }
}

/// Rounds in which every router floods a newer LSP, each in random order.
fn write(path: &Path, routers: u32, lsps: u32) -> anyhow::Result<()> {
    let mut writer = Writer::new(BufWriter::new(std::fs::File::create(path)?))?;
    let (mut rng, mut order) = (fastrand::Rng::with_seed(1), Vec::from_iter(0..routers));
    for sequence in 1..=lsps / routers {
        rng.shuffle(&mut order);
        for &n in &order {
            let pdu = lsp(n, routers, sequence).encode(&CodePoints::default())?;
            writer.write(&Frame::ethernet([2, 0, 0, 0, 0, 1], Payload::Isis(&pdu))?)?;
        }
    }
    Ok(())
}

pub fn print_sizes() -> anyhow::Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    for (routers, lsps) in [(10_000, LSPS), (10_000, 10 * LSPS), (100_000, LSPS)] {
        write(file.path(), routers, lsps)?;
        print_size(
            &format!("{lsps} LSPs of {routers} routers"),
            PROGRAMS,
            file.path(),
        )?;
    }
    Ok(())
}

/// One run of each program under GNU time, which also tells its peak memory.
pub fn print_size(title: &str, programs: [(&str, &str); 2], path: &Path) -> anyhow::Result<()> {
    for (program, args) in programs {
        let mut command = Command::new("time");
        command
            .args(["-f", "%e s, %M kB", program])
            .args(args.split(' '))
            .arg(path);
        let Ok(output) = command.stdout(Stdio::null()).output() else {
            println!("skipped sizes: GNU time is not installed");
            return Ok(());
        };
        let said = String::from_utf8_lossy(&output.stderr);
        anyhow::ensure!(output.status.success(), "{program}: {said}");
        let name = program.rsplit('/').next().unwrap_or_default();
        println!(
            "{title}, {name}: {}",
            said.lines().last().unwrap_or_default()
        );
    }
    Ok(())
}

pub fn run(ratios: &mut Ratios) -> anyhow::Result<()> {
    if Command::new("tshark").arg("-v").output().is_err() {
        println!("skipped capture: tshark is not installed");
        return Ok(());
    }
    let directory = tempfile::tempdir()?;
    for routers in [1_000, 10_000, 100_000] {
        let path = directory.path().join(format!("{routers}.pcap"));
        let written = LazyLock::new(|| write(&path, routers, LSPS));
        let process = |(program, args): (&str, &str)| {
            let (mut command, written) = (Command::new(program), &written);
            command.args(args.split(' ')).arg(&path);
            command.stdout(Stdio::null()).stderr(Stdio::null());
            repeat(move || {
                assert!(written.is_ok() && command.status().is_ok_and(|status| status.success()))
            })
        };
        let [ours, theirs] = PROGRAMS.map(process);
        ratios.compare(&format!("capture/{routers} routers"), ours, theirs);
    }
    Ok(())
}
