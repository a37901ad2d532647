//! `check`, test vectors, the dissector, and how `decode` shows BIER packets.

mod captures;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod daemons;
mod dissector;
mod failures;
mod planted;
mod random;
mod recorded;
mod showing;
mod vectors;

use std::convert::Infallible;
use std::time::Duration;

use bierguard::check::{Capture, Inputs, NoteKind, Options, Report, Verdict};
use bierguard::input::capture::{Frame, Payload};
use bierguard::input::topology;
use bierguard::lsdb::Topologies;
use bierguard::names::find_router;
use bierguard::sim::{Failure, Trace};
use bierguard::spf::Protection;
use bierguard::spf::model::{EncapsulationKind, Network, RouterIx};

use crate::common::{fixture, frames};
use crate::networks::simulate;

/// Where the fields of an Ethernet frame with one label are.
const LABEL: usize = 14;
const TTL: usize = 17;
const BITSTRING: usize = 26;

struct InMemory<'a>(&'a [&'a [Frame]]);

impl Inputs for InMemory<'_> {
    type Error = Infallible;

    fn names(&self) -> Vec<String> {
        (0..self.0.len()).map(|file| file.to_string()).collect()
    }

    fn open(&self, file: usize) -> Result<Capture<'_, Infallible>, Infallible> {
        let numbered = self.0[file]
            .iter()
            .cloned()
            .zip(1..)
            .map(|(mut frame, number)| {
                frame.number = number;
                Ok(frame)
            });
        Ok(Box::new(numbered))
    }
}

fn check(files: &[&[Frame]], options: &Options) -> Report {
    bierguard::check::check(&InMemory(files), options).unwrap()
}

fn read(path: &str) -> Vec<Frame> {
    frames(&std::fs::read(fixture(path)).unwrap())
}

fn example(name: &str) -> Network {
    topology::parse(&std::fs::read_to_string(fixture(&format!("topologies/{name}.toml"))).unwrap())
        .unwrap()
}

/// The options for traffic beside a topology file.
fn beside(network: &Network) -> Options {
    let mut options = Options::default();
    options.network = Some(Topologies::from(network.clone()));
    options
}

/// freeRtr's BIER packets on all links. Its README lists them.
fn freertr() -> Vec<Frame> {
    read("freertr/isis/dataplane/all-links.pcap")
}

/// Judges files of freeRtr's traffic beside its IGP, and waives its DSCP.
fn check_freertr(traffic: &[&[Frame]]) -> Report {
    let mut options = Options::default();
    options.allowed.insert("dscp".into());
    let igp = read("freertr/isis/capture.pcap");
    check(&[traffic, &[&igp[..]]].concat(), &options)
}

#[track_caller]
fn assert_passed(report: &Report) {
    assert_eq!(report.verdict, Verdict::Passed, "{report:#?}");
}

fn has_note(report: &Report, kind: NoteKind) -> bool {
    report.notes.iter().any(|note| note.kind == kind)
}

/// Each deviation's rule and router, once for each of its frames.
fn found(report: &Report) -> Vec<(&str, &str, u64)> {
    let all = report.deviations.iter().flat_map(|deviation| {
        let frames = deviation.frames.iter();
        frames.map(|&frame| (deviation.rule.id, &*deviation.router, frame))
    });
    all.collect()
}

fn set_label(frame: &mut Frame, label: u32) {
    let word = frame.data[LABEL..].first_chunk_mut().unwrap();
    *word = (label << 12 | u32::from_be_bytes(*word) & 0xFFF).to_be_bytes();
}

fn mac(router: RouterIx) -> [u8; 6] {
    [2, 0, 0, 0, 1, router.index() as u8]
}

/// A trace as a capture of all links, from `millis` on. That time also makes its payload unique.
fn captured(trace: &Trace, millis: u64) -> Vec<Frame> {
    let frames = trace.hops.iter().zip(0..).map(|(hop, micros)| {
        let payload = match hop.framing {
            EncapsulationKind::Mpls => Payload::Mpls(&hop.wire),
            EncapsulationKind::NonMpls => Payload::Bier(&hop.wire),
        };
        let mut frame = Frame::ethernet(mac(hop.adjacency.from), payload).unwrap();
        frame.data[..6].copy_from_slice(&mac(hop.adjacency.to));
        // The ports of the UDP header.
        let ports = frame.data.len() - 8;
        frame.data[ports..ports + 4].copy_from_slice(&(millis as u32).to_be_bytes());
        frame.time = Duration::from_millis(millis) + Duration::from_micros(micros);
        frame
    });
    frames.collect()
}

/// Packets from one router to others, one every 10 ms of `millis`, while `failure` lasts.
fn stream(
    network: &Network,
    routers: &[&str],
    failure: Option<&str>,
    millis: std::ops::Range<u64>,
) -> Vec<Frame> {
    simulate(network, Protection::default(), |simulation| {
        let mut routers = routers
            .iter()
            .map(|name| find_router(network, name).unwrap());
        let flow = simulation.flow_to(routers.next().unwrap(), routers, &Default::default());
        let failure =
            failure.map(|text| Failure::parse(simulation.domain().underlay(), text).unwrap());
        let trace = simulation.trace(&flow, failure.as_slice());
        millis
            .step_by(10)
            .flat_map(|at| captured(&trace, at))
            .collect()
    })
}

/// Whether a frame of [`captured`] goes from one router to another.
fn is_between(network: &Network, frame: &Frame, from: &str, to: &str) -> bool {
    let [from, to] = [from, to].map(|name| mac(find_router(network, name).unwrap()));
    frame.data[..12] == [to, from].concat()
}
