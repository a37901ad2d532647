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

use super::fleet::Fleet;
use super::layout::{Layout, Port};
use super::stream::Stream;
use super::timing::Pace;

const START_PATIENCE: Duration = Duration::from_secs(60);
/// How long BFD may take beyond its Detection Time, and the last packet to arrive.
const PATIENCE: Duration = Duration::from_secs(5);
const GLANCE: Duration = Duration::from_millis(5);

pub struct Experiment<'a> {
    pub simulation: &'a Simulation<'a>,
    pub flow: &'a Flow,
    pub failures: &'a [Failure],
    pub layout: &'a Layout<'a>,
    pub interrupt: &'a Interrupt,
}

/// What was seen.
pub struct Record {
    /// By packet.
    pub times: Vec<Instant>,
    /// By router, then by packet up to the last that it delivered.
    pub copies: Vec<Vec<u16>>,
    /// From the first packet that was still on its way at the failure, to the last that was sent
    /// before every neighbour of the failure had noticed.
    pub outage: Range<usize>,
    /// Copies whose TTL ran out after that.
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

/// A router, and the place of one of its neighbours in the layout.
type End = (RouterIx, usize);

/// Sums over the routers that stay alive.
#[derive(Default)]
struct Counts {
    expired: u64,
    downs: u64,
}

impl Experiment<'_> {
    pub fn run(&self, pace: Pace) -> anyhow::Result<Record> {
        let network = self.simulation.network();
        let deliveries = network
            .router_ixs()
            .map(|router| self.layout.address(router, Port::StreamOut));
        let stream = Stream::new(deliveries).context("cannot listen on loopback")?;
        let mut fleet = Fleet::start(network, self.layout, pace)?;
        let broken = self.broken_ends();
        self.await_sessions(&mut fleet, pace)?;
        let downs_at_start = self.count(&mut fleet)?.downs;

        let ingress = self.layout.address(self.flow.from, Port::StreamIn);
        let (directed, times, copies) = thread::scope(|scope| {
            let copies = scope.spawn(|| stream.receive());
            let times = scope.spawn(|| stream.send(ingress, pace.rate));
            let directed = self.direct(&mut fleet, &stream, &broken, pace);
            stream.close();
            (directed, times.join(), copies.join())
        });
        let (outage, expired_in_outage) = directed?;
        let (times, copies) = times
            .ok()
            .zip(copies.ok())
            .context("the stream broke off")?;
        let counts = self.count(&mut fleet)?;
        Ok(Record {
            times,
            copies,
            outage,
            expired: counts.expired - expired_in_outage,
            false_failures: (counts.downs - downs_at_start).saturating_sub(broken.len() as u64),
        })
    }

    /// Makes the failure half way. Returns the outage, and the TTLs that had run out by its end.
    fn direct(
        &self,
        fleet: &mut Fleet,
        stream: &Stream,
        broken: &[End],
        pace: Pace,
    ) -> anyhow::Result<(Range<usize>, u64)> {
        let mut outage = pace.packets..pace.packets;
        let mut end = pace.packets;
        if !self.failures.is_empty() {
            self.wait(Duration::MAX, || Ok(stream.sent() >= pace.packets / 2))?;
            outage.start = stream
                .reached()
                .filter(|&reached| reached > 0)
                .min()
                .unwrap_or(0);
            self.fail(fleet, broken)?;
            let patience = PATIENCE + pace.interval * pace.multiplier.into();
            for &(router, at) in broken {
                // If it never notices, that shows in the stream.
                self.wait(patience, || {
                    Ok(fleet
                        .status(router)?
                        .is_some_and(|status| !status.neighbors[at].up))
                })?;
            }
            outage.end = stream.sent();
            end = end.max(outage.end + pace.packets / 10);
        }
        stream.end_at(end);
        let expired = self.count(fleet)?.expired;
        self.wait(Duration::MAX, || Ok(stream.sent() >= end))?;
        // Whoever delivered after the outage is waited for, and a little longer for a second copy.
        let resumed = if self.failures.is_empty() {
            0
        } else {
            outage.end
        };
        self.wait(PATIENCE, || {
            Ok(stream
                .reached()
                .all(|reached| reached <= resumed || reached >= end))
        })?;
        self.wait(Duration::from_millis(100), || Ok(false))?;
        Ok((outage, expired))
    }

    /// The sessions of surviving routers that the failure has to take down.
    fn broken_ends(&self) -> Vec<End> {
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

    fn fail(&self, fleet: &mut Fleet, broken: &[End]) -> anyhow::Result<()> {
        for failure in self.failures {
            if let &Failure::Router(router) = failure {
                fleet.kill(router);
            }
        }
        for &(router, at) in broken {
            if fleet.is_alive(self.layout.neighbors[router.index()][at].router()) {
                fleet.silence(router, at)?;
            }
        }
        Ok(())
    }

    /// Until every session has been seen up and at full speed.
    fn await_sessions(&self, fleet: &mut Fleet, pace: Pace) -> anyhow::Result<()> {
        let detection_ms = (pace.interval * pace.multiplier.into()).as_millis() as f64;
        let is_ready = |status: Status| {
            let mut neighbors = status.neighbors.iter();
            neighbors.all(|n| {
                n.up && n
                    .bfd
                    .is_some_and(|bfd| bfd.detection_time_ms == Some(detection_ms))
            })
        };
        let network = self.simulation.network();
        // First all of them, since one that cannot start says why and its neighbours do not.
        for condition in [&(|_| true) as &dyn Fn(Status) -> bool, &is_ready] {
            for router in network.router_ixs() {
                ensure!(
                    self.wait(START_PATIENCE, || Ok(fleet
                        .status(router)?
                        .is_some_and(condition)))?,
                    "{} was not ready after {} s; this machine may need a larger --interval-ms",
                    network.name(router),
                    START_PATIENCE.as_secs()
                );
            }
        }
        Ok(())
    }

    fn count(&self, fleet: &mut Fleet) -> anyhow::Result<Counts> {
        let mut counts = Counts::default();
        for router in self.survivors() {
            let name = self.simulation.network().name(router);
            let status = fleet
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

    /// Whether the condition came true in time.
    fn wait(
        &self,
        patience: Duration,
        mut condition: impl FnMut() -> anyhow::Result<bool>,
    ) -> anyhow::Result<bool> {
        let start = Instant::now();
        while start.elapsed() < patience {
            ensure!(self.interrupt.exit_code().is_none(), "interrupted");
            if condition()? {
                return Ok(true);
            }
            thread::sleep(GLANCE);
        }
        Ok(false)
    }
}
