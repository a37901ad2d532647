//! FRRouting in a namespace of the test's own making.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::chown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command};

use bierguard::lsdb::Igp;
use nix::unistd::User;
use tempfile::TempDir;

use crate::common::skip;
use crate::daemon::harness::{PATIENCE, wait_for};
use crate::netns::Netns;

const PROGRAMS: &str = "/usr/lib/frr";

/// A process that is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// zebra, perhaps bfdd, and one IGP daemon. They are killed when this is dropped.
pub struct Frr {
    /// The IGP's comes last.
    processes: Vec<Process>,
    /// How many come before it.
    others: usize,
    program: &'static str,
    netns: String,
    directory: TempDir,
}

impl Frr {
    /// `None` after [`skip`] if FRR is missing.
    pub fn start(netns: &Netns, igp: Igp, config: &str) -> Option<Self> {
        Self::start_with_bfd(netns, igp, config, None)
    }

    /// The same, with bfdd if that has a configuration.
    pub fn start_with_bfd(
        netns: &Netns,
        igp: Igp,
        config: &str,
        bfd: Option<&str>,
    ) -> Option<Self> {
        let user = User::from_name("frr").unwrap();
        let Some(user) = user.filter(|_| Path::new(PROGRAMS).join("zebra").is_file()) else {
            skip("FRR is not installed");
            return None;
        };
        let mut frr = Self {
            processes: Vec::new(),
            others: 1 + usize::from(bfd.is_some()),
            program: if igp == Igp::Isis { "isisd" } else { "ospfd" },
            netns: netns.name.clone(),
            directory: tempfile::tempdir().unwrap(),
        };
        let directory = frr.directory.path();
        chown(directory, Some(user.uid.into()), Some(user.gid.into())).unwrap();
        fs::write(directory.join("zebra.conf"), "").unwrap();
        fs::write(directory.join(format!("{}.conf", frr.program)), config).unwrap();
        fs::write(directory.join("bfdd.conf"), bfd.unwrap_or_default()).unwrap();
        frr.spawn("zebra", "zserv.api");
        if bfd.is_some() {
            frr.spawn("bfdd", "bfdd.vty");
        }
        frr.spawn_igp();
        Some(frr)
    }

    fn spawn(&mut self, program: &str, socket: &str) {
        // `ip netns exec` makes the mounts private, so FRR's fixed paths lead to this directory.
        const SCRIPT: &str = r#"mkdir -p /var/run/frr && mount --bind "$1" /var/run/frr &&
            mount --bind "$1" /var/tmp &&
            exec "$2/$3" -P 0 -f "/var/run/frr/$3.conf" --log stdout"#;
        let directory = self.directory.path();
        let log = File::options()
            .create(true)
            .append(true)
            .open(directory.join("log"))
            .unwrap();
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.netns, "sh", "-c", SCRIPT, "sh"]);
        command.arg(directory).args([PROGRAMS, program]);
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let mut process = Process(command.spawn().unwrap());
        wait_for(program, || {
            assert_eq!(process.0.try_wait().unwrap(), None);
            UnixStream::connect(directory.join(socket)).is_ok()
        });
        self.processes.push(process);
    }

    fn spawn_igp(&mut self) {
        self.spawn(self.program, &format!("{}.vty", self.program));
    }

    /// Kills the IGP daemon, which has no time to say goodbye.
    pub fn kill(&mut self) {
        self.processes.truncate(self.others);
    }

    /// Starts the IGP daemon afresh, with the configuration that it had at first.
    pub fn restart(&mut self) {
        self.kill();
        self.spawn_igp();
    }

    /// Gives the IGP daemon commands, one a line, which must succeed. Returns what they print.
    #[track_caller]
    pub fn vty(&self, commands: &str) -> String {
        let path = self.directory.path().join(format!("{}.vty", self.program));
        let mut socket = UnixStream::connect(path).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut printed = String::new();
        for command in ["enable"].into_iter().chain(commands.lines()) {
            socket.write_all(format!("{command}\0").as_bytes()).unwrap();
            let (mut answer, mut buffer) = (Vec::new(), [0; 4096]);
            let status = loop {
                let len = socket.read(&mut buffer).unwrap();
                assert_ne!(len, 0, "{} has gone", self.program);
                answer.extend(&buffer[..len]);
                if let [text @ .., 0, 0, 0, status] = &answer[..] {
                    printed += &String::from_utf8_lossy(text);
                    break *status;
                }
            };
            assert_eq!(status, 0, "{command}: {printed}");
        }
        printed
    }

    /// The kernel's IPv4 routes from the IGP, without their next hop IDs.
    pub fn routes(&self) -> String {
        let protocol = self.program.trim_end_matches('d');
        let words = ["-n", &self.netns, "route", "show", "proto", protocol];
        let output = Command::new("ip").args(words).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        let line = |line: &str| match line.split_once(" nhid ") {
            Some((prefix, rest)) => {
                format!("{prefix}{}\n", rest.trim_start_matches(char::is_numeric))
            }
            None => format!("{line}\n"),
        };
        text.lines().map(line).collect()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap_or_default()
    }
}

impl Drop for Frr {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("FRR in {}:\n{}", self.netns, self.log());
        }
    }
}

/// System ID 0000.0000.00NN with fast timers. Each interface comes with more lines for it.
pub fn isis_config(
    hostname: &str,
    number: u8,
    level: &str,
    interfaces: &[(&str, &str)],
    router_lines: &str,
) -> String {
    let mut config = format!(
        "hostname {hostname}
router isis 1
 lsp-gen-interval 1
 spf-interval 1
 is-type {level}
 metric-style wide
 spf-delay-ietf init-delay 0 short-delay 50 long-delay 200 holddown 500 time-to-learn 200
 {router_lines}
 net 49.0001.0000.0000.{number:04}.00
interface lo
 ip router isis 1
 isis passive
"
    );
    for (name, lines) in interfaces {
        config += &format!(
            "interface {name}
 ip router isis 1
 isis network point-to-point
 isis hello-interval 1
 isis hello-multiplier 6
 {lines}
"
        );
    }
    config
}

/// Router ID 10.255.0.N in area 0 with fast timers. Each interface comes with more lines for it.
pub fn ospf_config(
    hostname: &str,
    number: u8,
    interfaces: &[(&str, &str)],
    router_lines: &str,
) -> String {
    let mut config = format!("hostname {hostname}\ninterface lo\n ip ospf area 0\n");
    for (name, lines) in interfaces {
        config += &format!(
            "interface {name}
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 6
 ip ospf retransmit-interval 3
 ip ospf area 0
 {lines}
"
        );
    }
    config
        + &format!(
            "router ospf
 ospf router-id 10.255.0.{number}
 capability opaque
 timers throttle spf 0 50 500
 timers throttle lsa all 0
 timers lsa min-arrival 0
 {router_lines}
"
        )
}
