//! One run: start the routers, stream, fail, wait for BFD to notice, and stream on.

use std::ops::Range;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Context, anyhow, ensure};
use bierguard::daemon::Status;
use bierguard::sim::{Failure, Flow, Simulation};
use bierguard::spf::model::RouterIx;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::daemons::Daemons;
use super::layout::{Layout, Port};
use super::stream::Stream;
use super::timing::Timing;

const START_TIMEOUT: Duration = Duration::from_secs(60);
/// How long BFD may take beyond its Detection Time, and the last packet to arrive.
const TIMEOUT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub struct Experiment<'a> {
    pub simulation: &'a Simulation<'a>,
    pub flow: &'a Flow,
    pub failures: &'a [Failure],
    pub layout: &'a Layout<'a>,
    pub interrupt: &'a Interrupt,
}

/// What one run measured.
pub struct Record {
    /// When each packet was sent.
    pub times: Vec<Instant>,
    /// How many copies each router delivered of each packet, up to its last one.
    pub copies: Vec<Vec<u16>>,
    /// The packets that may be lost: from the first that was still in flight at the failure, to the
    /// last that was sent before all of the failure's neighbours had detected it.
    pub outage: Range<usize>,
    /// Copies whose TTL expired after the outage.
    pub expired: u64,
    /// Ends of BFD sessions that went down without a reason.
    pub false_failures: u64,
}

/// The signal that has asked the lab to stop, or 0.
pub struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    pub fn catch() -> io::Result<Self> {
        let caught = Arc::default();
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)?;
        }
        Ok(Self(caught))
    }

    /// As a shell reports a process that the signal ended.
    pub fn exit_code(&self) -> Option<ExitCode> {
        let signal = self.0.load(SeqCst) as u8;
        (signal != 0).then(|| (128 + signal).into())
    }
}

/// One end of a BFD session: a router, and the index of its neighbour in the layout.
type SessionEnd = (RouterIx, usize);

/// Sums over the routers that stay alive.
#[derive(Default)]
struct Counts {
    expired: u64,
    downs: u64,
}

impl Experiment<'_> {
    pub fn run(&self, timing: Timing) -> anyhow::Result<Record> {
        let network = self.simulation.network();
        let deliveries = network
            .router_ixs()
            .map(|router| self.layout.address(router, Port::StreamOut));
        let stream = Stream::new(deliveries).context("cannot listen on loopback")?;
        let mut daemons = Daemons::start(network, self.layout, timing)?;
        let broken = self.broken_ends();
        self.await_sessions(&mut daemons, timing)?;
        let downs_at_start = self.count(&mut daemons)?.downs;

        let ingress = self.layout.address(self.flow.from, Port::StreamIn);
        let (scenario, times, copies) = thread::scope(|scope| {
            let copies = scope.spawn(|| stream.receive());
            let times = scope.spawn(|| stream.send(ingress, timing.rate));
            let scenario = self.run_scenario(&mut daemons, &stream, &broken, timing);
            stream.close();
            (scenario, times.join(), copies.join())
        });
        let (outage, expired_in_outage) = scenario?;
        let (times, copies) = times
            .ok()
            .zip(copies.ok())
            .context("the stream broke off")?;
        let counts = self.count(&mut daemons)?;
        Ok(Record {
            times,
            copies,
            outage,
            expired: counts.expired - expired_in_outage,
            false_failures: (counts.downs - downs_at_start).saturating_sub(broken.len() as u64),
        })
    }

    /// Injects the failure half way through the stream, and waits for the stream to end. Returns
    /// the packets of the outage, and the number of TTL expiries up to its end.
    fn run_scenario(
        &self,
        daemons: &mut Daemons,
        stream: &Stream,
        broken: &[SessionEnd],
        timing: Timing,
    ) -> anyhow::Result<(Range<usize>, u64)> {
        let mut outage = timing.packets..timing.packets;
        let mut end = timing.packets;
        if !self.failures.is_empty() {
            self.wait(Duration::MAX, || Ok(stream.sent() >= timing.packets / 2))?;
            outage.start = stream
                .reached()
                .filter(|&reached| reached > 0)
                .min()
                .unwrap_or(0);
            self.fail(daemons, broken)?;
            let timeout = TIMEOUT + timing.interval * timing.multiplier.into();
            for &(router, at) in broken {
                // A timeout is no error here: an undetected failure shows as loss in the stream.
                self.wait(timeout, || {
                    Ok(daemons
                        .status(router)?
                        .is_some_and(|status| !status.neighbors[at].up))
                })?;
            }
            outage.end = stream.sent();
            end = end.max(outage.end + timing.packets / 10);
        }
        stream.end_at(end);
        let expired = self.count(daemons)?.expired;
        self.wait(Duration::MAX, || Ok(stream.sent() >= end))?;
        // Wait for the last packet at each router that delivers again, then briefly for duplicates.
        let resumed = if self.failures.is_empty() {
            0
        } else {
            outage.end
        };
        self.wait(TIMEOUT, || {
            Ok(stream
                .reached()
                .all(|reached| reached <= resumed || reached >= end))
        })?;
        self.wait(Duration::from_millis(100), || Ok(false))?;
        Ok((outage, expired))
    }

    /// The sessions of surviving routers that the failure has to take down.
    fn broken_ends(&self) -> Vec<SessionEnd> {
        let mut ends = Vec::new();
        for router in self.survivors() {
            let neighbors = self.layout.neighbors[router.index()].iter().enumerate();
            let lost = neighbors
                .filter(|&(_, &neighbor)| self.simulation.loses(router, neighbor, self.failures));
            ends.extend(lost.map(|(at, _)| (router, at)));
        }
        ends
    }

    fn survivors(&self) -> impl Iterator<Item = RouterIx> {
        let routers = self.simulation.network().router_ixs();
        routers.filter(|&router| !self.failures.contains(&Failure::Router(router)))
    }

    fn fail(&self, daemons: &mut Daemons, broken: &[SessionEnd]) -> anyhow::Result<()> {
        for failure in self.failures {
            if let &Failure::Router(router) = failure {
                daemons.kill(router);
            }
        }
        for &(router, at) in broken {
            if daemons.is_alive(self.layout.neighbors[router.index()][at].router()) {
                daemons.silence(router, at)?;
            }
        }
        Ok(())
    }

    /// Waits until every BFD session is Up and uses the configured timers.
    fn await_sessions(&self, daemons: &mut Daemons, timing: Timing) -> anyhow::Result<()> {
        let detection_ms = (timing.interval * timing.multiplier.into()).as_millis() as f64;
        let is_ready = |status: Status| {
            let mut neighbors = status.neighbors.iter();
            neighbors.all(|n| {
                n.up && n
                    .bfd
                    .is_some_and(|bfd| bfd.detection_time_ms == Some(detection_ms))
            })
        };
        let network = self.simulation.network();
        // First wait for every daemon to answer: one that failed to start gives a better error than
        // a neighbour that waits for it.
        for condition in [&(|_| true) as &dyn Fn(Status) -> bool, &is_ready] {
            for router in network.router_ixs() {
                ensure!(
                    self.wait(START_TIMEOUT, || Ok(daemons
                        .status(router)?
                        .is_some_and(condition)))?,
                    "{} was not ready after {} s; this machine may need a larger --interval-ms",
                    network.name(router),
                    START_TIMEOUT.as_secs()
                );
            }
        }
        Ok(())
    }

    fn count(&self, daemons: &mut Daemons) -> anyhow::Result<Counts> {
        let mut counts = Counts::default();
        for router in self.survivors() {
            let name = self.simulation.network().name(router);
            let status = daemons
                .status(router)?
                .ok_or_else(|| anyhow!("the daemon of {name} does not answer"))?;
            counts.expired += status.counters.dropped.get("ttl-expired").unwrap_or(&0);
            counts.downs += status
                .neighbors
                .iter()
                .filter_map(|n| Some(n.bfd?.downs))
                .sum::<u64>();
        }
        Ok(counts)
    }

    /// Polls a condition, and returns whether it became true before the timeout.
    fn wait(
        &self,
        timeout: Duration,
        mut condition: impl FnMut() -> anyhow::Result<bool>,
    ) -> anyhow::Result<bool> {
        let start = Instant::now();
        while start.elapsed() < timeout {
            ensure!(self.interrupt.exit_code().is_none(), "interrupted");
            if condition()? {
                return Ok(true);
            }
            thread::sleep(POLL_INTERVAL);
        }
        Ok(false)
    }
}
