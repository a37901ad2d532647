//! `watch` and the companion's sockets, against FRR and BIRD in namespaces.

mod authentication;
mod bier;
mod bird;
mod learning;
mod listener;
mod trouble;

use std::fs::{self, File};
use std::process::Command;

use bierguard::lsdb::Igp;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::Run;
use crate::daemon::harness::{BINARY, wait_for};
use crate::frr::{Frr, Process, isis_config, ospf_config};
use crate::netns::Netns;

/// r2 - r1 - watcher. Router N has the loopback 10.255.0.N, and its link to a watcher is `w`.
struct Lab {
    igp: Igp,
    routers: [Frr; 2],
    spaces: [Netns; 2],
    watcher: Netns,
}

impl Lab {
    fn new(igp: Igp) -> Option<Self> {
        Self::with(igp, "level-2-only", "", "")
    }

    /// With more lines for each `w` and each router.
    fn with(igp: Igp, level: &str, link_lines: &str, router_lines: &str) -> Option<Self> {
        let (spaces, watcher) = ([Netns::new()?, Netns::new()?], Netns::new()?);
        spaces[0].link("e", &spaces[1], "e");
        plug(igp, &spaces[0], &watcher, 1);
        let start = |number: u8| {
            let netns = &spaces[usize::from(number) - 1];
            netns.ip(&format!("address add 10.255.0.{number}/32 dev lo"));
            netns.ip(&format!("address add 10.1.0.{number}/30 dev e"));
            let (name, interfaces) = (format!("r{number}"), [("e", ""), ("w", link_lines)]);
            let config = match igp {
                Igp::Isis => isis_config(&name, number, level, &interfaces, router_lines),
                _ => ospf_config(&name, number, &interfaces, router_lines),
            };
            Frr::start(netns, igp, &config)
        };
        let lab = Self {
            igp,
            routers: [start(1)?, start(2)?],
            spaces,
            watcher,
        };
        wait_for("FRR's routes", || {
            let [near, far] = lab.routers.each_ref().map(Frr::routes);
            near.contains("10.255.0.2") && far.contains("10.255.0.1") && far.contains("10.9.1.0")
        });
        Some(lab)
    }

    /// What `watch` calls router N.
    fn name(&self, number: u8) -> String {
        match self.igp {
            Igp::Isis => format!("r{number}"),
            _ => format!("10.255.0.{number}"),
        }
    }

    fn watch(&self, words: &str) -> Watch {
        Watch::start(&self.watcher, self.igp, words)
    }

    /// Sets the cost from r2 to r1.
    fn set_cost(&self, cost: u32) {
        let command = if self.igp == Igp::Isis {
            "isis metric"
        } else {
            "ip ospf cost"
        };
        self.routers[1].vty(&format!("configure\ninterface e\n{command} {cost}"));
    }

    /// Sets a new cost, and waits until a `watch --json` shows it.
    #[track_caller]
    fn expect_news(&self, watch: &Watch, cost: u32) {
        self.set_cost(cost);
        watch.wait_for_lsdb(|lsdb| cost_out_of(lsdb, &self.name(2)) == Some(cost.into()));
    }

    /// Whether r2, which is no neighbour of the watcher, has an LSP or LSA of it in force.
    fn has_flooded_watcher(&self) -> bool {
        let is_in_force = |line: &str| match self.igp {
            // A purge has its time left in brackets.
            Igp::Isis => line.starts_with("0200.0000.0901") && !line.contains('('),
            _ => line.starts_with("10.9.1.2 ") && !line.contains(" 3600 "),
        };
        let protocol = if self.igp == Igp::Isis {
            "isis"
        } else {
            "ip ospf"
        };
        let database = self.routers[1].vty(&format!("show {protocol} database"));
        database.lines().any(is_in_force)
    }
}

/// Joins a watcher to router N. For IS-IS the watcher's end gets no address.
fn plug(igp: Igp, router: &Netns, watcher: &Netns, number: u8) {
    router.link("w", watcher, "igp");
    watcher.ip(&format!(
        "link set dev igp address 02:00:00:00:09:0{number}"
    ));
    router.ip(&format!("address add 10.9.{number}.1/30 dev w"));
    if igp != Igp::Isis {
        watcher.ip(&format!("address add 10.9.{number}.2/30 dev igp"));
    }
}

/// The cost of a router's link to another that lists it in return.
fn cost_out_of(lsdb: &Value, router: &str) -> Option<u64> {
    let links = lsdb["links"].as_array()?.iter();
    let mut ports = links.flat_map(|link| link["ports"].as_array().unwrap());
    ports.find(|port| port["router"] == router)?["cost"].as_u64()
}

/// A running `watch`. It is killed when this is dropped.
struct Watch {
    process: Process,
    directory: TempDir,
}

impl Watch {
    fn start(netns: &Netns, igp: Igp, words: &str) -> Self {
        Self::spawn(
            netns.command(BINARY),
            &format!("--igp {igp} --interface igp {words}"),
        )
    }

    fn spawn(mut command: Command, words: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let file = |name| File::create(directory.path().join(name)).unwrap();
        command.arg("watch").args(words.split_whitespace());
        command.stdout(file("stdout")).stderr(file("stderr"));
        Self {
            process: Process(command.spawn().unwrap()),
            directory,
        }
    }

    fn read(&self, stream: &str) -> String {
        fs::read_to_string(self.directory.path().join(stream)).unwrap()
    }

    #[track_caller]
    fn wait_for(&self, stream: &str, text: &str) {
        wait_for(text, || self.read(stream).contains(text));
    }

    /// Waits until the last line of JSON is as wanted.
    #[track_caller]
    fn wait_for_lsdb(&self, is_wanted: impl Fn(&Value) -> bool) {
        wait_for("a database", || {
            let stdout = self.read("stdout");
            let last = stdout.lines().last().unwrap_or_default();
            serde_json::from_str(last).is_ok_and(|lsdb| is_wanted(&lsdb))
        });
    }

    fn interrupt(self) -> Run {
        kill(Pid::from_raw(self.process.0.id() as i32), Signal::SIGINT).unwrap();
        self.end()
    }

    fn end(mut self) -> Run {
        let child = &mut self.process.0;
        wait_for("watch to end", || child.try_wait().unwrap().is_some());
        Run {
            code: child.wait().unwrap().code().unwrap(),
            stdout: self.read("stdout"),
            stderr: self.read("stderr"),
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("watch:\n{}{}", self.read("stderr"), self.read("stdout"));
        }
    }
}
