//! A whole network in namespaces, with an ordinary multicast application on each router.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::daemon::harness::{Daemon, socket, wait_for};
use crate::netns::Netns;

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
const PORT: u16 = 7000;
/// A receiver counts as served once it has this many packets in a row.
const STEADY: usize = 100;

/// The interface towards router X is called `to-X`.
pub struct Site {
    pub daemons: BTreeMap<String, Daemon>,
    pub namespaces: BTreeMap<String, Netns>,
    log: Arc<Mutex<Log>>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

#[derive(Default)]
pub struct Log {
    pub sent: usize,
    /// By router: each number that its application got, and when.
    pub received: BTreeMap<String, Vec<(usize, Instant)>>,
}

pub struct Traffic<'a> {
    pub from: &'a str,
    pub to: &'a [&'a str],
    pub period: Duration,
}

impl Site {
    /// `detection` holds the keys of that section. Without `bfd` only the carrier is watched.
    pub fn start(topology: &str, traffic: Traffic, detection: &str, bfd: bool) -> Option<Self> {
        let network = bierguard::input::topology::parse(topology).unwrap();
        let (mut namespaces, mut configs) = (BTreeMap::new(), BTreeMap::new());
        for name in network.routers.iter().map(|router| &router.name) {
            let netns = Netns::new()?;
            // Made here, so that the application's membership outlasts a daemon.
            netns.ip("tuntap add dev bier0 mode tun");
            netns.ip(&format!(
                "address add 198.51.100.{}/32 dev bier0",
                namespaces.len() + 1
            ));
            netns.ip("link set dev bier0 up");
            namespaces.insert(name.clone(), netns);
            let mut config =
                format!("router = '{name}'\ntun.name = 'bier0'\ndetection = {{ {detection} }}\n");
            if name == traffic.from {
                config += &format!("[[group]]\naddress = '{GROUP}'\nto = {:?}\n", traffic.to);
            }
            configs.insert(name.as_str(), config);
        }
        for (n, link) in network.links.iter().enumerate() {
            let [a, b] = [0, 1].map(|end| network.name(link.routers[end]));
            namespaces[a].link(&format!("to-{b}"), &namespaces[b], &format!("to-{a}"));
            for (near, far, own, other) in [(a, b, 1, 2), (b, a, 2, 1)] {
                namespaces[near].ip(&format!("address add 10.0.{n}.{own}/24 dev to-{far}"));
                let config = configs.get_mut(near).unwrap();
                *config += &format!(
                    "[[port]]\nname = 'to-{far}'\nkind = 'ethernet'
                     [[neighbor]]\nrouter = '{far}'\nport = 'to-{far}'\naddress = '10.0.{n}.{other}'\n"
                );
                if bfd {
                    *config += &format!("bfd.local = '10.0.{n}.{own}'\n");
                }
            }
        }
        let start = |(name, config): (&str, String)| {
            (
                name.to_owned(),
                Daemon::start_in(&namespaces[name], topology, &config),
            )
        };
        let mut site = Self {
            daemons: configs.into_iter().map(start).collect(),
            namespaces,
            log: Arc::default(),
            stop: Arc::default(),
            threads: Vec::new(),
        };
        site.wait_until_all_are_up();
        site.start_applications(&traffic);
        Some(site)
    }

    fn start_applications(&mut self, traffic: &Traffic) {
        for (name, netns) in &self.namespaces {
            let socket = netns.enter(|| socket((Ipv4Addr::UNSPECIFIED, PORT)));
            let (name, log, stop) = (name.clone(), Arc::clone(&self.log), Arc::clone(&self.stop));
            netns.ip("route add 239.0.0.0/8 dev bier0");
            self.threads.push(if name == traffic.from {
                let period = traffic.period;
                thread::spawn(move || send(&socket, period, &log, &stop))
            } else {
                socket
                    .join_multicast_v4(&GROUP, &Ipv4Addr::UNSPECIFIED)
                    .unwrap();
                thread::spawn(move || receive(&socket, &name, &log, &stop))
            });
        }
    }

    pub fn wait_until_all_are_up(&self) {
        for (name, daemon) in &self.daemons {
            wait_for(&format!("the neighbours of {name}"), || {
                daemon.status().neighbors.iter().all(|n| n.up)
            });
        }
    }

    pub fn log<T>(&self, read: impl FnOnce(&Log) -> T) -> T {
        read(&self.log.lock().unwrap())
    }

    /// Waits for a run of new packets that these routers all get, and no other does.
    #[track_caller]
    pub fn wait_until_served(&self, routers: &[&str]) {
        let first = self.log(|log| log.sent);
        wait_for(&format!("the stream at just {routers:?}"), || {
            let mut takers = BTreeMap::<usize, Vec<String>>::new();
            self.log(|log| {
                for (name, arrivals) in &log.received {
                    for &(number, _) in arrivals
                        .iter()
                        .rev()
                        .take_while(|(number, _)| *number >= first)
                    {
                        takers.entry(number).or_default().push(name.clone());
                    }
                }
            });
            let served: Vec<_> = takers
                .iter()
                .filter(|(_, names)| *names == routers)
                .map(|(n, _)| n)
                .collect();
            served
                .windows(STEADY)
                .any(|run| run[STEADY - 1] - run[0] == STEADY - 1)
        });
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

fn send(socket: &UdpSocket, period: Duration, log: &Mutex<Log>, stop: &AtomicBool) {
    while !stop.load(Relaxed) {
        let number = {
            let mut log = log.lock().unwrap();
            log.sent += 1;
            log.sent - 1
        };
        socket
            .send_to(&number.to_be_bytes(), (GROUP, PORT))
            .unwrap();
        thread::sleep(period);
    }
}

fn receive(socket: &UdpSocket, name: &str, log: &Mutex<Log>, stop: &AtomicBool) {
    socket
        .set_read_timeout(Some(Duration::from_millis(100)))
        .unwrap();
    SockRef::from(socket).set_recv_buffer_size(4 << 20).unwrap();
    let mut bytes = 0_usize.to_be_bytes();
    while !stop.load(Relaxed) {
        if socket.recv(&mut bytes).is_ok() {
            let arrival = (usize::from_be_bytes(bytes), Instant::now());
            log.lock()
                .unwrap()
                .received
                .entry(name.to_owned())
                .or_default()
                .push(arrival);
        }
    }
}
