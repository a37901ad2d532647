//! A router R that copies what S sends to X, Y and Z: once as a daemon, once as a bare relay.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bierguard::codecs::isis::MacAddress;
use bierguard::codecs::{BitString, Si, bier::Proto};
use bierguard::daemon::{self, Request, Status};
use bierguard::forward::{Compiler, Copies, Ingress};
use bierguard::spf::{Protection, Underlay, model::RouterIx};
use nix::libc;
use nix::net::if_::if_nametoindex;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::sys::{self, Inbox};

pub const TOPOLOGY: &str = "bsl = 256
    router = [{ name = 'S', bfr-id = 4 }, { name = 'R' }, { name = 'X', bfr-id = 1 },
              { name = 'Y', bfr-id = 2 }, { name = 'Z', bfr-id = 3 }]
    link = [{ between = ['S', 'R'] }, { between = ['R', 'X'] }, { between = ['R', 'Y'] },
            { between = ['R', 'Z'] }, { between = ['X', 'Y'] }]";
const NEIGHBORS: [&str; 4] = ["S", "X", "Y", "Z"];
const MPLS: u16 = 0x8847;
/// Packets in one round. They fit the socket buffers.
pub const ROUND: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Port {
    /// UDP whose GSO batches are never segmented, as with a network card that offloads it.
    UdpOffloaded,
    /// UDP where the kernel segments what R sends.
    Udp,
    Ethernet,
}

pub fn ip(words: &str) -> Result<()> {
    let status = Command::new("ip").args(words.split(' ')).status()?;
    ensure!(status.success(), "ip {words} failed");
    Ok(())
}

/// One veth pair for each neighbour: `rN` at R, and `nN`.
pub fn make_links() -> Result<()> {
    ip("link set lo up")?;
    for n in 0..NEIGHBORS.len() {
        let (near, far) = (mac(1, n), mac(2, n));
        ip(&format!(
            "link add r{n} address {near} type veth peer name n{n} address {far}"
        ))?;
        ip(&format!("link set r{n} up"))?;
        ip(&format!("link set n{n} up"))?;
    }
    Ok(())
}

fn mac(end: u8, n: usize) -> MacAddress {
    MacAddress([2, 0, 0, 0, end, n as u8])
}

/// The UDP address of neighbour `n`. Number 9 is R itself.
fn udp_address(n: usize) -> SockAddr {
    SocketAddr::from(([127, 0, 0, 1 + n as u8], 6635)).into()
}

fn link_address(interface: &str, to: MacAddress) -> Result<SockAddr> {
    Ok(sys::link_address(if_nametoindex(interface)?, MPLS, to))
}

fn socket(address: &SockAddr, gro: bool) -> Result<Socket> {
    let socket = Socket::new(address.domain(), Type::DGRAM.nonblocking(), None)?;
    sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 4 << 20)?;
    if gro {
        sys::set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, 1)?;
    }
    socket.bind(address)?;
    Ok(socket)
}

/// The sockets that play R's neighbours: one source and three sinks.
pub struct Rig {
    pub port: Port,
    source: Socket,
    to_r: SockAddr,
    /// On Ethernet the copies end at the far side of each link.
    sinks: Vec<Socket>,
    /// What S sends in one message, and the length of each packet in it.
    message: (Vec<u8>, usize),
    inbox: Inbox,
}

impl Rig {
    pub fn new(port: Port, payload: usize) -> Result<Self> {
        let network = bierguard::input::topology::parse(TOPOLOGY)?;
        let underlay = Underlay::new(&network);
        let compiler = Compiler::new(&underlay, Protection::default());
        let (domain, s) = (&compiler.domains()[0], compiler.forwarder(RouterIx::new(0)));
        let (bits, payload) = (BitString::with(domain.bsl(), [0, 1, 2]), vec![0; payload]);
        let packet = Ingress::new(domain.sub_domain().id, Si(0), &bits, Proto::IPV4, &payload);
        let mut copies = Copies::default();
        s.originate(&packet, &s.neighbor_state(), &mut copies);
        let (_, packet) = copies.sent().next().context("S sent nothing")?;

        let (source, to_r, sinks, joined) = if port == Port::Ethernet {
            let source = Socket::new(Domain::PACKET, Type::DGRAM, None)?;
            (source, link_address("n0", mac(1, 0))?, Vec::new(), 1)
        } else {
            let sinks = (1..=3).map(|n| socket(&udp_address(n), port == Port::UdpOffloaded));
            (
                socket(&udp_address(0), false)?,
                udp_address(9),
                sinks.collect::<Result<_>>()?,
                32,
            )
        };
        let message = (packet.repeat(joined), packet.len());
        Ok(Self {
            port,
            source,
            to_r,
            sinks,
            message,
            inbox: Inbox::new(),
        })
    }

    /// Queues one round at R.
    pub fn fill(&self) -> Result<()> {
        let (bytes, each) = &self.message;
        let mut left = ROUND * each / bytes.len();
        while left > 0 {
            left -= sys::send(
                &self.source,
                &self.to_r,
                std::iter::repeat_n((&bytes[..], *each), left),
            )?;
        }
        Ok(())
    }

    /// Empties the sinks, and returns the number of copies in them.
    pub fn drain(&mut self) -> usize {
        let mut octets = 0;
        for sink in &self.sinks {
            while let Ok(batch) = self.inbox.receive(sink) {
                octets += batch.map(|(_, bytes)| bytes.len()).sum::<usize>();
            }
        }
        octets / self.message.1
    }
}

/// The baseline: it sends each received batch three times, with no parsing and no copying.
pub struct Relay {
    inlet: Socket,
    outlets: Vec<(Socket, SockAddr)>,
    inbox: Inbox,
}

impl Relay {
    pub fn new(port: Port) -> Result<Self> {
        let inlet = match port {
            Port::Ethernet => socket(&link_address("r0", mac(1, 0))?, false)?,
            _ => socket(&udp_address(9), true)?,
        };
        let outlet = |n| {
            let to = match port {
                Port::Ethernet => link_address(&format!("r{n}"), mac(2, n))?,
                _ => udp_address(n),
            };
            let socket = Socket::new(to.domain(), Type::DGRAM, None)?;
            sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, 4 << 20)?;
            Ok((socket, to))
        };
        let outlets = (1..=3).map(outlet).collect::<Result<_>>()?;
        Ok(Self {
            inlet,
            outlets,
            inbox: Inbox::new(),
        })
    }

    pub fn round(&mut self) -> Result<()> {
        let mut packets = 0;
        while packets < ROUND {
            let mut batch = Vec::with_capacity(sys::BATCH);
            batch.extend(
                self.inbox
                    .receive(&self.inlet)?
                    .map(|(arrival, bytes)| (bytes, arrival.segment)),
            );
            for (socket, to) in &self.outlets {
                ensure!(sys::send(socket, to, batch.iter().copied())? == batch.len());
            }
            packets += batch
                .iter()
                .map(|(bytes, each)| bytes.len() / each)
                .sum::<usize>();
        }
        Ok(())
    }
}

pub struct Daemon {
    child: Child,
    directory: tempfile::TempDir,
    received: u64,
}

impl Daemon {
    pub fn start(port: Port) -> Result<Self> {
        Self::start_with(port, TOPOLOGY, "")
    }

    /// `sections` end its configuration.
    pub fn start_with(port: Port, topology: &str, sections: &str) -> Result<Self> {
        let mut config = "version = 1\nrouter = 'R'\ninput.file = 'net'\ncontrol.socket = 'sock'\ndetection.hold-down-ms = 0\n".to_owned();
        if port != Port::Ethernet {
            config += "[[port]]\nname = 'udp'\nkind = 'udp'\nlisten = '127.0.0.10'\n";
        }
        for (n, name) in NEIGHBORS.iter().enumerate() {
            config += &format!("[[neighbor]]\nrouter = '{name}'\n");
            config += &match port {
                Port::Ethernet => format!(
                    "port = 'r{n}'\nmac = '{}'\n[[port]]\nname = 'r{n}'\nkind = 'ethernet'\n",
                    mac(2, n)
                ),
                _ => format!("port = 'udp'\naddress = '127.0.0.{}'\n", n + 1),
            };
        }
        let directory = tempfile::tempdir()?;
        fs::write(directory.path().join("net"), topology)?;
        fs::write(directory.path().join("config"), config + sections)?;
        let mut command = Command::new(env!("CARGO_BIN_EXE_bierguard"));
        command
            .args(["run", "--log=error", "config"])
            .current_dir(&directory);
        let daemon = Self {
            child: command.spawn()?,
            directory,
            received: 0,
        };
        daemon.wait_until(|status| status.neighbors.iter().all(|neighbor| neighbor.up))?;
        Ok(daemon)
    }

    pub fn ask<T: serde::de::DeserializeOwned>(&self, request: &Request) -> Result<T> {
        Ok(daemon::ask(&self.directory.path().join("sock"), request)?)
    }

    pub fn wait_until(&self, condition: impl Fn(&Status) -> bool) -> Result<()> {
        let start = Instant::now();
        while !self
            .ask(&Request::Status)
            .is_ok_and(|status| condition(&status))
        {
            ensure!(
                start.elapsed().as_secs() < 20,
                "the daemon is stuck, or lost packets"
            );
            sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    /// It is stopped while the round is queued, so that it runs saturated, as the relay does.
    pub fn round(&mut self, rig: &Rig) -> Result<()> {
        self.while_stopped(|| rig.fill())?;
        self.received += ROUND as u64;
        self.wait_until(|status| {
            status.neighbors.iter().map(|n| n.sent.packets).sum::<u64>() == 3 * self.received
        })
    }

    pub fn while_stopped(&self, fill: impl FnOnce() -> Result<()>) -> Result<()> {
        let pid = Pid::from_raw(self.child.id() as i32);
        kill(pid, Signal::SIGSTOP)?;
        waitpid(pid, Some(WaitPidFlag::WUNTRACED))?;
        fill()?;
        kill(pid, Signal::SIGCONT)?;
        sleep(Duration::from_micros(200));
        Ok(())
    }

    /// The directory of its packet thread, which has that name only once it has run.
    pub fn packet_thread(&self) -> Result<PathBuf> {
        let threads = fs::read_dir(self.proc().join("task"))?.flatten();
        let is_it =
            |thread: &PathBuf| fs::read(thread.join("comm")).is_ok_and(|name| name == b"packets\n");
        threads
            .map(|entry| entry.path())
            .find(is_it)
            .context("no packet thread")
    }

    pub fn resident_kb(&self) -> Result<u64> {
        let status = fs::read_to_string(self.proc().join("status"))?;
        let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        Ok(resident
            .context("no VmRSS")?
            .trim_end_matches("kB")
            .trim()
            .parse()?)
    }

    /// Its directory under `/proc`.
    pub fn proc(&self) -> PathBuf {
        format!("/proc/{}", self.child.id()).into()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
