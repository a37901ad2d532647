//! The daemon's packets per second against a bare relay, with 10,000 joined groups, and its memory
//! over ten million packets.
//!
//! Run `cargo bench --bench packets` as root. All traffic stays in a network namespace of its own.

#[cfg(target_os = "linux")]
mod joined;
#[cfg(target_os = "linux")]
mod measure;
#[cfg(target_os = "linux")]
mod rig;
/// The relay makes the daemon's own system calls.
#[cfg(target_os = "linux")]
#[allow(dead_code)]
#[path = "../../src/daemon/sys.rs"]
mod sys;

fn main() -> anyhow::Result<()> {
    #[cfg(target_os = "linux")]
    return measure::all();
    #[cfg(not(target_os = "linux"))]
    anyhow::bail!("the daemon runs only on Linux")
}
