//! Starting daemons, and sending traffic through them.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bierguard::daemon::{self, Request, Status};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::common::{Run, run};
use crate::netns::Netns;

pub const BINARY: &str = env!("CARGO_BIN_EXE_bierguard");
/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A daemon with a directory of its own. It is killed when this is dropped.
pub struct Daemon {
    directory: TempDir,
    command: Command,
    child: Child,
}

impl Daemon {
    /// `config` lacks only the version, the input and the control socket.
    pub fn start(input: impl AsRef<[u8]>, config: &str) -> Self {
        Self::spawn(Command::new(BINARY), input, config).ready()
    }

    pub fn start_in(netns: &Netns, input: impl AsRef<[u8]>, config: &str) -> Self {
        Self::spawn(netns.command(BINARY), input, config).ready()
    }

    /// Does not wait for it to come up. `command` runs the binary.
    pub fn spawn(mut command: Command, input: impl AsRef<[u8]>, config: &str) -> Self {
        let directory = directory_with(input, config);
        let log = File::create(directory.path().join("log")).unwrap();
        command
            .arg("run")
            .arg(directory.path().join("config.toml"))
            .stderr(log);
        let child = command.spawn().unwrap();
        Self {
            directory,
            command,
            child,
        }
    }

    fn ready(mut self) -> Self {
        wait_for("the daemon", || {
            assert_eq!(self.child.try_wait().unwrap(), None, "{}", self.log());
            daemon::ask::<Status>(&self.file("sock"), &Request::Status).is_ok()
        });
        self
    }

    /// Kills it, and starts it again on what it left behind.
    pub fn restart(mut self) -> Self {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        self.child = self.command.spawn().unwrap();
        self.ready()
    }

    /// One of `config.toml`, `input`, `sock` and `log`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.file("log")).unwrap()
    }

    /// Rewrites its file, without telling it.
    pub fn configure(&self, config: &str) {
        fs::write(self.file("config.toml"), complete(config)).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        wait_for("the daemon to end", || {
            self.child.try_wait().unwrap().is_some()
        });
        self.child.wait().unwrap().code()
    }

    pub fn status(&self) -> Status {
        daemon::ask(&self.file("sock"), &Request::Status).unwrap()
    }

    /// Runs a command such as `show counters` against it.
    pub fn ask(&self, words: &str) -> Run {
        let socket = format!("--socket={}", self.file("sock").display());
        run(&words.split(' ').chain([&*socket]).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn wait_for_drops(&self, reason: &str, count: u64) {
        let dropped = || self.status().counters.dropped[reason];
        wait_for(reason, || dropped() >= count);
        assert_eq!(dropped(), count, "{reason}");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let status = daemon::ask::<Status>(&self.file("sock"), &Request::Status);
            eprintln!("{}{status:?}", self.log());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Line n of a test's configuration is line n + 3 of the file.
fn complete(config: &str) -> String {
    let is_live = config.contains("[igp]");
    let input = if is_live { "" } else { "input.file = 'input'" };
    format!("version = 1\n{input}\ncontrol.socket = 'sock'\n{config}")
}

pub fn directory_with(input: impl AsRef<[u8]>, config: &str) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("input"), input).unwrap();
    fs::write(directory.path().join("config.toml"), complete(config)).unwrap();
    directory
}

/// 254 loopback addresses that no other test has, so that fixed ports never clash.
#[derive(Clone, Copy)]
pub struct Loopback([u8; 2]);

impl Loopback {
    pub fn new() -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(0);
        Self([
            1 + (std::process::id() % 254) as u8,
            COUNT.fetch_add(1, Relaxed),
        ])
    }

    pub fn host(self, n: usize) -> Ipv4Addr {
        Ipv4Addr::new(127, self.0[0], self.0[1], 1 + n as u8)
    }

    pub fn at(self, n: usize, port: u16) -> SocketAddr {
        (self.host(n), port).into()
    }

    /// The configuration of a router whose neighbours are all on MPLS-in-UDP. Router n is on host n,
    /// and with `to` it sends what arrives at port 5000. It delivers to port 6000.
    pub fn config(self, topology: &str, name: &str, to: Option<&str>) -> String {
        let network = bierguard::input::topology::parse(topology).unwrap();
        let own = bierguard::input::find_router(&network, name).unwrap();
        let host = self.host(own.index());
        let mut config =
            format!("router = '{name}'\n[[port]]\nname = 'udp'\nkind = 'udp'\nlisten = '{host}'\n");
        for link in network
            .links
            .iter()
            .filter(|link| link.routers.contains(&own))
        {
            for &other in link.routers.iter().filter(|&&other| other != own) {
                let (name, address) = (network.name(other), self.host(other.index()));
                config += &format!(
                    "[[neighbor]]\nrouter = '{name}'\nport = 'udp'\naddress = '{address}'\n"
                );
            }
        }
        config += &format!("[[group]]\naddress = '232.1.1.1'\ndeliver = '{host}:6000'\n");
        config
            + &to.map_or(String::new(), |to| {
                format!("listen = '{host}:5000'\n{to}\n")
            })
    }
}

/// A socket whose reads fail the test rather than hang it.
pub fn socket(address: impl std::net::ToSocketAddrs) -> UdpSocket {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

#[track_caller]
pub fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 65_536];
    let len = socket.recv(&mut buffer).expect("no datagram came");
    buffer[..len].to_vec()
}

/// Sends numbered datagrams of several lengths, in bursts that no socket buffer overflows on.
/// Each receiver must get each of them once, whole and in order.
#[track_caller]
pub fn stream(from: &UdpSocket, to: SocketAddr, receivers: &[&UdpSocket], bursts: usize) {
    const BURST: usize = 20;
    static COUNT: AtomicU8 = AtomicU8::new(0);
    let stream = COUNT.fetch_add(1, Relaxed);
    let datagram =
        |n: usize| format!("{stream} {n:06} {}", "x".repeat(n / 7 % 3 * 300)).into_bytes();
    for burst in (0..bursts).map(|burst| burst * BURST..(burst + 1) * BURST) {
        for n in burst.clone() {
            from.send_to(&datagram(n), to).unwrap();
        }
        for receiver in receivers {
            burst
                .clone()
                .for_each(|n| assert_eq!(receive(receiver), datagram(n)));
        }
    }
}

/// Two routers, A and B, on MPLS-in-UDP: A sends to B.
pub struct Pair {
    pub hosts: Loopback,
    pub a: Daemon,
    pub b: Daemon,
    pub sender: UdpSocket,
    pub receiver: UdpSocket,
}

pub const PAIR: &str = "bsl = 64
    router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }]
    link = [{ between = ['A', 'B'] }]";

impl Pair {
    pub fn new() -> Self {
        let hosts = Loopback::new();
        Self {
            hosts,
            a: Daemon::start(PAIR, &hosts.config(PAIR, "A", Some("to = 'B'"))),
            b: Daemon::start(PAIR, &hosts.config(PAIR, "B", None)),
            sender: socket(hosts.at(0, 0)),
            receiver: socket(hosts.at(1, 6000)),
        }
    }

    pub fn config_of_a(&self) -> String {
        self.hosts.config(PAIR, "A", Some("to = 'B'"))
    }

    pub fn send(&self, datagram: &[u8]) {
        self.sender
            .send_to(datagram, self.hosts.at(0, 5000))
            .unwrap();
    }

    #[track_caller]
    pub fn stream(&self, bursts: usize) {
        stream(
            &self.sender,
            self.hosts.at(0, 5000),
            &[&self.receiver],
            bursts,
        );
    }
}
