//! BFD against FRR's bfdd, and beside it on one host.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Child;

use bierguard::bfd::{Diagnostic, State};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::skip;
use crate::daemon::harness::{Daemon, PATIENCE, wait_for};
use crate::netns::Netns;

const PROGRAMS: &str = "/usr/lib/frr";

/// zebra and bfdd, which are killed when this is dropped.
struct Frr {
    children: Vec<Child>,
    directory: TempDir,
}

impl Frr {
    fn start(netns: &Netns, peers: &[&str]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        // FRR drops to a user of its own.
        fs::set_permissions(directory.path(), PermissionsExt::from_mode(0o777)).unwrap();
        let peer = |peer| {
            format!(
                " peer {peer}\n  receive-interval 150\n  transmit-interval 150\n  detect-multiplier 20\n !\n"
            )
        };
        let bfd = format!("bfd\n{}", peers.iter().map(peer).collect::<String>());
        let mut frr = Self {
            children: Vec::new(),
            directory,
        };
        for (name, config, ready) in [("zebra", "", "zserv.api"), ("bfdd", &bfd, "bfdd.vty")] {
            let file = |extension: &str| frr.directory.path().join(name).with_extension(extension);
            fs::write(file("conf"), config).unwrap();
            // `ip netns exec` keeps these mounts private.
            let script = format!(
                "mount -t tmpfs none /var/run && mkdir /var/run/frr && mount --bind \"$0\" /var/run/frr &&
                 mount -t tmpfs none /var/tmp && exec {PROGRAMS}/{name} -P 0 -f /var/run/frr/{name}.conf"
            );
            let mut command = netns.command("sh");
            command.args(["-c", &script]).arg(frr.directory.path());
            let child = command
                .stderr(File::create(file("log")).unwrap())
                .spawn()
                .unwrap();
            frr.children.push(child);
            wait_for(name, || {
                UnixStream::connect(frr.directory.path().join(ready)).is_ok()
            });
        }
        frr
    }

    /// The output of the last command.
    fn run(&self, commands: &[&str]) -> String {
        let stream = UnixStream::connect(self.directory.path().join("bfdd.vty")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (mut stream, mut answer) = (BufReader::new(stream), Vec::new());
        for command in ["enable"].iter().chain(commands) {
            stream
                .get_mut()
                .write_all(format!("{command}\0").as_bytes())
                .unwrap();
            answer.clear();
            // The text, three zeroes, and a status.
            let mut end = [0; 3];
            stream.read_until(0, &mut answer).unwrap();
            stream.read_exact(&mut end).unwrap();
            assert_eq!(
                end,
                [0; 3],
                "{command}: {}",
                String::from_utf8_lossy(&answer)
            );
        }
        String::from_utf8(answer).unwrap().replace('\0', "")
    }

    fn peer(&self, address: &str, what: &str) -> Value {
        let all: Vec<Value> =
            serde_json::from_str(&self.run(&[&format!("show bfd peers {what} json")])).unwrap();
        all.into_iter()
            .find(|peer| peer["peer"] == address)
            .unwrap_or_default()
    }

    #[track_caller]
    fn wait_for(&self, address: &str, key: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_for(&format!("{key} {value} of {address} in bfdd"), || {
            self.peer(address, "")[key] == value
        });
    }

    fn signal_bfdd(&self, signal: Signal) {
        kill(Pid::from_raw(self.children[1].id() as i32), signal).unwrap();
    }
}

impl Drop for Frr {
    fn drop(&mut self) {
        for child in &mut self.children {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

const TOPOLOGY: &str = "bsl = 64
    router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }]
    link = [{ between = ['A', 'B'] }, { between = ['A', 'B'] }]";
const CONFIG: &str = "router = 'A'
    detection = { interval-ms = 100, multiplier = 15, hold-down-ms = 0 }
    port = [{ name = 'e0', kind = 'ethernet' }, { name = 'six', kind = 'ipv6', interface = 'e0' }]
    neighbor = [
      { name = 'v4', router = 'B', link = 'link:A,B#1', port = 'e0', address = '192.0.2.2', bfd.local = '192.0.2.11' },
      { name = 'v6', router = 'B', link = 'link:A,B#2', port = 'six', address = 'fe80::2', bfd.local = 'fe80::11' },
      { name = 'far', router = 'B', bfd = { local = '198.51.100.1', peer = '198.51.100.2' } },
    ]";
/// Each session's name here, its address, and how bfdd is told of it.
const SESSIONS: [(&str, &str, &str); 3] = [
    ("v4", "192.0.2.11", "192.0.2.11 interface e0"),
    (
        "v6",
        "fe80::11",
        "fe80::11 local-address fe80::2 interface e0",
    ),
    (
        "far",
        "198.51.100.1",
        "198.51.100.1 multihop local-address 198.51.100.2",
    ),
];

#[test]
fn sessions_go_up_and_down_against_bfdd_and_leave_a_local_one_alone() {
    if !Path::new(PROGRAMS).join("bfdd").exists() {
        return skip("FRR is not installed");
    }
    let (Some(here), Some(there)) = (Netns::new(), Netns::new()) else {
        return;
    };
    here.link("e0", &there, "e0");
    for address in [
        "192.0.2.1/24",
        "192.0.2.11/24",
        "fe80::11/64 nodad",
        "198.51.100.1/32",
    ] {
        here.ip(&format!("address add {address} dev e0"));
    }
    for address in ["192.0.2.2/24", "fe80::2/64 nodad", "198.51.100.2/32"] {
        there.ip(&format!("address add {address} dev e0"));
    }
    here.ip("route add 198.51.100.2 via 192.0.2.2");
    there.ip("route add 198.51.100.1 via 192.0.2.1");
    let peers = [
        &SESSIONS.map(|(.., peer)| peer)[..],
        &["192.0.2.1 interface e0"],
    ]
    .concat();
    let remote = Frr::start(&there, &peers);
    // Until the daemon runs, this bfdd gets its packets. The local address keeps it from acting on them.
    let beside = Frr::start(&here, &["192.0.2.2 local-address 192.0.2.1 interface e0"]);
    beside.wait_for("192.0.2.2", "status", "up");
    let daemon = Daemon::start_in(&here, TOPOLOGY, CONFIG);

    let session = |at: usize| daemon.status().neighbors[at].bfd.unwrap();
    let all_up = || {
        for (at, (name, address, _)) in SESSIONS.into_iter().enumerate() {
            // bfdd's interval is the slower, and its multiplier counts here.
            wait_for(name, || {
                session(at).state == State::Up && session(at).detection_time_ms == Some(3000.0)
            });
            remote.wait_for(address, "status", "up");
            remote.wait_for(address, "remote-transmit-interval", 100);
        }
    };
    all_up();
    for (at, (name, address, peer)) in SESSIONS.into_iter().enumerate() {
        daemon.ask(&format!("neighbor down {name}")).ok();
        remote.wait_for(address, "remote-diagnostic", "administratively down");
        remote.wait_for(address, "status", "down");
        daemon.ask(&format!("neighbor up {name}")).ok();
        all_up();
        let configure =
            |command| remote.run(&["configure", "bfd", &format!("peer {peer}"), command]);
        configure("shutdown");
        wait_for("the shutdown", || !daemon.status().neighbors[at].up);
        assert_eq!(session(at).discarded, 0);
        configure("no shutdown");
        all_up();
    }
    daemon.signal(Signal::SIGSTOP);
    for (_, address, _) in SESSIONS {
        remote.wait_for(address, "diagnostic", "control detection time expired");
    }
    daemon.signal(Signal::SIGCONT);
    all_up();
    assert_eq!(beside.peer("192.0.2.2", "counters")["session-down"], 0);

    remote.signal_bfdd(Signal::SIGSTOP);
    for at in 0..SESSIONS.len() {
        wait_for("the silence", || {
            session(at).diagnostic == Diagnostic::TIME_EXPIRED
        });
    }
    remote.signal_bfdd(Signal::SIGCONT);
    all_up();
}
