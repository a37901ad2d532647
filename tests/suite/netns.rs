//! Network namespaces of the test's own making, joined by veth pairs. They need root.

use std::ffi::OsStr;
use std::fs::File;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use nix::sched::{CloneFlags, setns};

use crate::common::{skip, tool};

/// A namespace with its loopback up. It is deleted when this is dropped.
pub struct Netns {
    pub name: String,
}

impl Netns {
    /// `None` after [`skip`] where none can be made.
    pub fn new() -> Option<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!(
            "bierguard-{}-{}",
            std::process::id(),
            COUNT.fetch_add(1, Relaxed)
        );
        let made = tool("ip")?.args(["netns", "add", &name]).output().unwrap();
        if !made.status.success() {
            skip("network namespaces need root");
            return None;
        }
        let netns = Self { name };
        netns.ip("link set lo up");
        // New namespaces inherit the host's filter, and addresses would be unusable for a second.
        for scope in ["all", "default"] {
            netns.sysctl(&format!("ipv4/conf/{scope}/rp_filter"), "0");
            netns.sysctl(&format!("ipv6/conf/{scope}/accept_dad"), "0");
        }
        Some(netns)
    }

    /// A command that runs inside. Its process is the program itself, so signals reach it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name]).arg(program);
        command
    }

    /// Runs `ip` with these words, which must succeed.
    #[track_caller]
    pub fn ip(&self, words: &str) -> String {
        let mut ip = Command::new("ip");
        let output = ip
            .args(["-n", &self.name])
            .args(words.split_whitespace())
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "ip {words}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    /// Writes a file under `/proc/sys/net`.
    pub fn sysctl(&self, path: &str, value: &str) {
        self.enter(|| std::fs::write(format!("/proc/sys/net/{path}"), value).unwrap());
    }

    /// Runs `work` on a thread inside. Sockets that it opens stay there, whoever uses them.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/{}", self.name)).unwrap();
        std::thread::scope(|scope| {
            let inside = scope.spawn(|| {
                setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
                work()
            });
            inside.join().unwrap()
        })
    }

    /// Joins its new interface `near` to `other`'s new interface `far`, and waits until both work.
    pub fn link(&self, near: &str, other: &Self, far: &str) {
        self.ip(&format!(
            "link add name {near} type veth peer name {far} netns {}",
            other.name
        ));
        let ends = [(self, near), (other, far)];
        for (netns, name) in ends {
            netns.ip(&format!("link set dev {name} up"));
        }
        for (netns, name) in ends {
            crate::daemon::harness::wait_for("carrier", || {
                netns
                    .ip(&format!("link show dev {name}"))
                    .contains("state UP")
            });
        }
    }

    /// The index of an interface.
    pub fn index(&self, interface: &str) -> u32 {
        self.enter(|| nix::net::if_::if_nametoindex(interface).unwrap())
    }
}

impl Drop for Netns {
    fn drop(&mut self) {
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.name])
            .status();
    }
}
