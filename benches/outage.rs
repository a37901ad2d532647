//! How long a receiver goes without packets when a link fails. Needs root, for network namespaces.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, dead_code)]

#[path = "../tests/suite/common.rs"]
mod common;
#[path = "../tests/suite/edge/site.rs"]
mod edge;
#[path = "../tests/suite/frr.rs"]
mod frr;
#[path = "../tests/suite/daemon/harness.rs"]
pub(crate) mod harness;
#[path = "../tests/suite/netns.rs"]
mod netns;
#[path = "../tests/suite/failover/site.rs"]
mod site;
/// Where the tests' modules look for the harness.
mod daemon {
    pub(crate) use super::harness;
}

use std::time::{Duration, Instant};

use bierguard::lsdb::Igp;
use edge::{H1, H2};
use site::{Site, Traffic};

const RUNS: usize = 20;
const RECEIVER: &str = "B4";
const PERIOD: Duration = Duration::from_micros(200);
/// Linux reports most changes of carrier at most once a second, which would blur one run into the next.
const CARRIER_PAUSE: Duration = Duration::from_millis(1100);

/// The longest time between two arrivals from packet `first` on: across a loss, and anywhere else.
fn gaps(site: &Site, first: usize) -> (Duration, Duration) {
    site.log(|log| gaps_in(&log.received[RECEIVER], first))
}

fn gaps_in(received: &[(usize, Instant)], first: usize) -> (Duration, Duration) {
    let pairs = received.windows(2).filter(|two| two[1].0 >= first);
    let (losses, others): (Vec<_>, Vec<_>) = pairs.partition(|two| two[1].0 > two[0].0 + 1);
    let longest = |pairs: Vec<&[(_, Instant)]>| {
        let gaps = pairs.iter().map(|two| two[1].1 - two[0].1);
        gaps.max().unwrap_or_default()
    };
    (longest(losses), longest(others))
}

fn summary(mut times: Vec<Duration>) -> String {
    times.sort();
    let median = (times[(RUNS - 1) / 2] + times[RUNS / 2]) / 2;
    format!("median {median:.1?}, worst {:.1?}", times[RUNS - 1])
}

fn measure(name: &str, bfd: bool, set_failed: impl Fn(&Site, bool)) -> Option<()> {
    let topology = std::fs::read_to_string(common::fixture("topologies/bier-frr.toml")).unwrap();
    let traffic = Traffic {
        from: "B1",
        to: &[RECEIVER],
        period: PERIOD,
    };
    let site = Site::start(
        &topology,
        traffic,
        "interval-ms = 10, multiplier = 3, hold-down-ms = 100",
        bfd,
    )?;
    let run = |_| {
        site.wait_until_all_are_up();
        std::thread::sleep(CARRIER_PAUSE);
        let first = site.log(|log| log.sent);
        set_failed(&site, true);
        site.wait_until_served(&[RECEIVER]);
        let gaps = gaps(&site, first);
        set_failed(&site, false);
        gaps
    };
    report(name, (0..RUNS).map(run).unzip());
    Some(())
}

/// The uplink of an edge router falls silent, while it sends across a core of FRR routers.
fn measure_edge(igp: Igp) -> Option<()> {
    let site = edge::Site::start(igp, (10, 3))?;
    let run = |_| {
        site.wait_until_whole();
        let stream = edge::Stream::start(&site, (H1, H2), 0, PERIOD);
        stream.lost_since(0, "before the failure");
        let (uplink, first) = (site.neighbor(H1, Some(1)).unwrap().name, stream.log().sent);
        site.hosts[&H1]
            .ask(&format!("neighbor silence {uplink}"))
            .ok();
        stream.lost_since(first, "after the failure");
        let gaps = gaps_in(&stream.log().received, first);
        site.hosts[&H1]
            .ask(&format!("neighbor unsilence {uplink}"))
            .ok();
        drop(stream);
        std::thread::sleep(CARRIER_PAUSE);
        gaps
    };
    let name = format!("an edge router's uplink in {igp}, BFD at 10 ms x 3");
    report(&name, (0..RUNS).map(run).unzip());
    Some(())
}

fn report(name: &str, (outages, baseline): (Vec<Duration>, Vec<Duration>)) {
    println!(
        "{name}: {}; longest gap without a loss: {}",
        summary(outages),
        summary(baseline)
    );
}

/// With the argument `edge`, it measures only edge routers.
fn main() {
    measure_edge(Igp::Isis);
    measure_edge(Igp::Ospfv2);
    if std::env::args().any(|argument| argument == "edge") {
        return;
    }
    measure("silent failure, BFD at 10 ms x 3", true, |site, failed| {
        let verb = if failed { "silence" } else { "unsilence" };
        site.daemons["B6"].ask(&format!("neighbor {verb} B1")).ok();
    });
    measure("carrier loss, no BFD", false, |site, failed| {
        let state = if failed { "down" } else { "up" };
        site.namespaces["B6"].ip(&format!("link set dev to-B1 {state}"));
    });
}
