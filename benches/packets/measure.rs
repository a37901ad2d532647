//! The measurements. They count processor time, which other load on the machine disturbs least.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bierguard::daemon::Request;
use nix::sched::{CloneFlags, CpuSet, sched_getcpu, sched_setaffinity, unshare};
use nix::unistd::Pid;

use crate::rig::{Daemon, Port, ROUND, Relay, Rig, make_links};

const REPEATS: usize = 5;
const ROUNDS: usize = 40;

pub fn all() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNET).context("this benchmark needs root")?;
    // On one core, the daemon and the relay find the same things in the caches.
    let mut core = CpuSet::new();
    core.set(sched_getcpu()?)?;
    sched_setaffinity(Pid::from_raw(0), &core)?;
    make_links()?;

    println!("port          payload  relay Mpps  daemon Mpps  ratio (range)");
    for port in [Port::Udp, Port::UdpOffloaded, Port::Ethernet] {
        for payload in [64, 1316] {
            let mut rig = Rig::new(port, payload)?;
            let pairs = (0..REPEATS).map(|_| Ok((relay(&mut rig)?, daemon(&mut rig)?)));
            let mut pairs: Vec<_> = pairs.collect::<Result<_>>()?;
            let ratio = |(relay, daemon): (f64, f64)| daemon / relay;
            pairs.sort_by(|&a, &b| ratio(a).total_cmp(&ratio(b)));
            let [low, median, high] = [0, REPEATS / 2, REPEATS - 1].map(|at| ratio(pairs[at]));
            let ((relay, daemon), port) = (pairs[REPEATS / 2], format!("{port:?}"));
            println!(
                "{port:13} {payload:7} {relay:11.2} {daemon:12.2} {median:6.2} ({low:.2} to {high:.2})"
            );
        }
    }
    crate::joined::compare()?;
    memory()
}

/// The processor time of a thread, in nanoseconds.
pub fn cpu_time(thread: &Path) -> Result<f64> {
    let text = fs::read_to_string(thread.join("schedstat"))?;
    Ok(text.split(' ').next().unwrap_or_default().parse()?)
}

/// Millions of received packets per second. `round` runs one round and returns its nanoseconds.
fn rate(rig: &mut Rig, mut round: impl FnMut(&Rig) -> Result<f64>) -> Result<f64> {
    let mut total = 0.0;
    // The first only warms up.
    for n in 0..=ROUNDS {
        let nanoseconds = round(rig)?;
        total += if n > 0 { nanoseconds } else { 0.0 };
        ensure!(
            rig.drain() == 3 * ROUND || rig.port == Port::Ethernet,
            "copies were lost"
        );
    }
    Ok((ROUNDS * ROUND) as f64 / total * 1e3)
}

fn relay(rig: &mut Rig) -> Result<f64> {
    let mut relay = Relay::new(rig.port)?;
    let now = || {
        nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID
            .now()
            .map(std::time::Duration::from)
    };
    rate(rig, |rig| {
        rig.fill()?;
        let before = now()?;
        relay.round()?;
        Ok((now()? - before).as_nanos() as f64)
    })
}

fn daemon(rig: &mut Rig) -> Result<f64> {
    let mut daemon = Daemon::start(rig.port)?;
    daemon.round(rig)?;
    rig.drain();
    let thread = daemon.packet_thread()?;
    rate(rig, |rig| {
        let before = cpu_time(&thread)?;
        daemon.round(rig)?;
        Ok(cpu_time(&thread)? - before)
    })
}

/// In each of a hundred cycles, Y goes down and comes back, and the tables are reloaded.
fn memory() -> Result<()> {
    const PACKETS_PER_CYCLE: usize = 100_000_usize.div_ceil(ROUND);
    let mut rig = Rig::new(Port::UdpOffloaded, 64)?;
    let mut daemon = Daemon::start(rig.port)?;
    println!("\n   packets  flaps  resident kB");
    for spell in 1..=100 {
        for (on, rounds) in [
            (true, PACKETS_PER_CYCLE / 2),
            (false, PACKETS_PER_CYCLE - PACKETS_PER_CYCLE / 2),
        ] {
            let neighbor = "Y".to_owned();
            daemon.ask::<()>(&Request::Disable { neighbor, on })?;
            daemon.wait_until(|status| status.neighbors[2].up != on)?;
            for _ in 0..rounds {
                daemon.round(&rig)?;
                rig.drain();
            }
        }
        daemon.ask::<()>(&Request::Reload)?;
        if [1, 10, 25, 50, 75, 100].contains(&spell) {
            let resident = daemon.resident_kb()?;
            println!(
                "{:10} {spell:6} {resident:>12}",
                spell * PACKETS_PER_CYCLE * ROUND
            );
        }
    }
    Ok(())
}
