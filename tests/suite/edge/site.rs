//! Two hosts, each a router of its own, dual-homed to a square of FRR routers that know no BIER.
//!
//! ```text
//!      R1 --10-- R3
//!     / |         | \
//!   H1  50       50  H2
//!     \ |         | /
//!      R2 --20-- R4
//! ```
//!
//! Node `n` has the loopback 10.0.0.n. The hosts are 11 and 12. Only R1 and R2 run BFD.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use bierguard::bfd::State;
use bierguard::daemon::NeighborStatus;
use bierguard::lsdb::Igp;

use crate::daemon::harness::{Daemon, wait_for};
use crate::frr::Frr;
use crate::netns::Netns;

pub const H1: usize = 11;
pub const H2: usize = 12;
pub const CORE: [usize; 4] = [1, 2, 3, 4];
/// With the cost from the first end, which for a core link is that of both.
pub const LINKS: [(usize, usize, u32); 8] = [
    (1, H1, 10),
    (2, H1, 10),
    (3, H2, 10),
    (4, H2, 10),
    (1, 3, 10),
    (2, 4, 20),
    (1, 2, 50),
    (3, 4, 50),
];
const KEYS: &str = "[[key]]\nid = 1\nalgorithm = 'hmac-md5'\nsecret = 'sesame'";

/// BFD's interval in milliseconds, and its multiplier.
pub type Timers = (u32, u32);

fn neighbors(n: usize) -> impl Iterator<Item = (usize, u32)> {
    let ends = LINKS
        .into_iter()
        .flat_map(|(a, b, cost)| [(a, b, cost), (b, a, cost)]);
    ends.filter(move |&(from, ..)| from == n)
        .map(|(_, to, cost)| (to, cost))
}

/// What the manual has for FRR's interface towards a host.
pub fn interface_lines(igp: Igp, has_bfd: bool) -> String {
    let (lines, bfd) = match igp {
        Igp::Isis => (" ip router isis 1\n isis network point-to-point\n", "isis"),
        _ => (
            " ip ospf area 0\n ip ospf network point-to-point\n",
            "ip ospf",
        ),
    };
    match has_bfd {
        true => format!("{lines} {bfd} bfd\n {bfd} bfd profile fast\n"),
        false => lines.to_owned(),
    }
}

pub fn bfd_profile((interval, multiplier): Timers) -> String {
    format!(
        "bfd\n profile fast\n  receive-interval {interval}\n  transmit-interval {interval}\n  \
         detect-multiplier {multiplier}\n"
    )
}

fn frr_config(igp: Igp, n: usize) -> String {
    let mut config = match igp {
        Igp::Isis => format!(
            "hostname R{n}\nrouter isis 1\n lsp-gen-interval 1\n spf-interval 1\n is-type level-2-only
             metric-style wide\n domain-password md5 sesame authenticate snp validate
             spf-delay-ietf init-delay 0 short-delay 50 long-delay 200 holddown 500 time-to-learn 200
             net 49.0007.0000.0000.000{n}.00\ninterface lo\n ip router isis 1\n isis passive\n"
        ),
        _ => format!(
            "router ospf\n ospf router-id 10.0.0.{n}\n capability opaque\n timers throttle spf 0 50 200
             timers throttle lsa all 0\n timers lsa min-arrival 0\ninterface lo\n ip ospf area 0\n"
        ),
    };
    for (to, cost) in neighbors(n) {
        config += &format!("interface to-{to}\n{}", interface_lines(igp, to == H1));
        config += &match igp {
            Igp::Isis => format!(
                " isis hello-interval 1\n isis hello-multiplier 6\n isis metric {cost}
                 isis password md5 sesame\n"
            ),
            _ => format!(
                " ip ospf hello-interval 1\n ip ospf dead-interval 6\n ip ospf cost {cost}
                 ip ospf retransmit-interval 1\n ip ospf authentication message-digest
                 ip ospf message-digest-key 1 md5 sesame\n"
            ),
        };
    }
    config
}

pub struct Site {
    pub hosts: BTreeMap<usize, Daemon>,
    pub routers: BTreeMap<usize, Frr>,
    pub spaces: BTreeMap<usize, Netns>,
    igp: Igp,
    timers: Timers,
    keys: tempfile::NamedTempFile,
}

impl Site {
    pub fn start(igp: Igp, timers: Timers) -> Option<Self> {
        let nodes = CORE.into_iter().chain([H1, H2]);
        let spaces: BTreeMap<_, _> = nodes
            .map(|n| Some((n, Netns::new()?)))
            .collect::<Option<_>>()?;
        for (a, b, _) in LINKS {
            spaces[&a].link(&format!("to-{b}"), &spaces[&b], &format!("to-{a}"));
            for (own, far) in [(a, b), (b, a)] {
                spaces[&own].ip(&format!("address add 10.{a}.{b}.{own}/24 dev to-{far}"));
            }
        }
        let mut routers = BTreeMap::new();
        for (&n, netns) in &spaces {
            netns.ip(&format!("address add 10.0.0.{n}/32 dev lo"));
            if CORE.contains(&n) {
                netns.sysctl("ipv4/ip_forward", "1");
                let bfd = (n <= 2).then(|| bfd_profile(timers));
                let frr = Frr::start_with_bfd(netns, igp, &frr_config(igp, n), bfd.as_deref());
                routers.insert(n, frr?);
            }
        }
        let keys = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(keys.path(), KEYS).unwrap();
        let mut site = Self {
            hosts: BTreeMap::new(),
            routers,
            spaces,
            igp,
            timers,
            keys,
        };
        site.start_host(H1);
        site.start_host(H2);
        Some(site)
    }

    /// Each host sends what comes to port 5000 at BSL 256, and what comes to 5001 at BSL 64.
    pub fn start_host(&mut self, n: usize) {
        let interfaces = Vec::from_iter(neighbors(n).map(|(to, _)| format!("to-{to}")));
        let (igp, keys, (interval, multiplier)) = (self.igp, self.keys.path(), self.timers);
        let config = format!(
            "detection = {{ interval-ms = {interval}, multiplier = {multiplier}, hold-down-ms = 100 }}
            group = [
                {{ address = '232.1.1.0', to = 'all', listen = 5000, deliver = 6000 }},
                {{ address = '232.1.1.1', to = 'all', listen = 5001, deliver = 6001, bsl = 64 }},
            ]
            [igp]
            protocol = '{igp}'
            interfaces = {interfaces:?}
            prefix = '10.0.0.{n}/32'
            sub-domain = [{{ bsl = [256, 64], bfr-id = {n} }}]
            keys = {keys:?}
            settle-ms = 300"
        );
        self.hosts
            .insert(n, Daemon::start_in(&self.spaces[&n], "", &config));
    }

    pub fn set_link(&self, a: usize, b: usize, state: &str) {
        self.spaces[&a].ip(&format!("link set dev to-{b} {state}"));
    }

    /// The neighbour to which a core router's kernel sends packets for a node.
    pub fn next_hop(&self, from: usize, to: usize) -> Option<usize> {
        let route = self.spaces[&from].ip(&format!("route show 10.0.0.{to}"));
        route
            .split("dev to-")
            .nth(1)?
            .split(' ')
            .next()?
            .parse()
            .ok()
    }

    /// A host's neighbour on the link to a core router, or with `None` at the end of its tunnel.
    pub fn neighbor(&self, host: usize, router: Option<usize>) -> Option<NeighborStatus> {
        let port = router.map(|n| format!("to-{n}"));
        let mut neighbors = self.hosts[&host].status().neighbors.into_iter();
        neighbors.find(|neighbor| neighbor.port == port)
    }

    /// Waits until every link is in use, and every BFD session that has a peer is up.
    #[track_caller]
    pub fn wait_until_whole(&self) {
        let routes = [
            (1, H2, 3),
            (2, H2, 4),
            (3, H1, 1),
            (4, H1, 2),
            (1, 2, 2),
            (3, 4, 4),
        ];
        let direct = LINKS[..4]
            .iter()
            .map(|&(router, host, _)| (router, host, host));
        for (from, to, next) in direct.chain(routes) {
            wait_for(&format!("R{from}'s route to {to}"), || {
                self.next_hop(from, to) == Some(next)
            });
        }
        let sessions = [(H1, Some(1)), (H1, Some(2)), (H1, None), (H2, None)];
        for (host, router) in sessions.into_iter().chain([(H2, Some(3)), (H2, Some(4))]) {
            wait_for(&format!("the neighbour {router:?} of {host}"), || {
                let igp = self.hosts[&host].status().igp.unwrap();
                let neighbor = self.neighbor(host, router).filter(|neighbor| neighbor.up);
                let state = neighbor.and_then(|neighbor| Some(neighbor.bfd?.state));
                let has_peer = sessions.contains(&(host, router));
                !igp.pending && state == Some(if has_peer { State::Up } else { State::Down })
            });
        }
    }
}

/// Numbered datagrams from one host to the other, until this is dropped.
pub struct Stream(Arc<Mutex<Log>>);

#[derive(Default)]
pub struct Log {
    pub sent: usize,
    pub received: Vec<(usize, Instant)>,
}

impl Stream {
    pub fn start(site: &Site, (from, to): (usize, usize), group: u16, period: Duration) -> Self {
        let bind = |n: usize, port| {
            site.spaces[&n].enter(|| UdpSocket::bind(("127.0.0.1", port)).unwrap())
        };
        let (sender, receiver) = (bind(from, 0), bind(to, 6000 + group));
        receiver
            .set_read_timeout(Some(Duration::from_millis(100)))
            .unwrap();
        let log = Arc::<Mutex<Log>>::default();
        let (sending, receiving) = (Arc::downgrade(&log), Arc::downgrade(&log));
        std::thread::spawn(move || {
            while let Some(log) = sending.upgrade() {
                let number = log.lock().map_or(0, |mut log| {
                    log.sent += 1;
                    log.sent - 1
                });
                let _ = sender.send_to(&number.to_be_bytes(), ("127.0.0.1", 5000 + group));
                drop(log);
                std::thread::sleep(period);
            }
        });
        std::thread::spawn(move || {
            let mut number = 0_usize.to_be_bytes();
            while receiving.strong_count() > 0 {
                if receiver.recv(&mut number).is_ok()
                    && let Some(log) = receiving.upgrade()
                    && let Ok(mut log) = log.lock()
                {
                    log.received
                        .push((usize::from_be_bytes(number), Instant::now()));
                }
            }
        });
        Self(log)
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.0.lock().unwrap()
    }

    /// Waits until 20 new datagrams in a row have come, and gives how many from number `first` on
    /// were lost before them. None may ever have come twice.
    #[track_caller]
    pub fn lost_since(&self, first: usize, what: &str) -> usize {
        const RUN: usize = 20;
        let (now, mut lost) = (self.log().sent, None);
        wait_for(&format!("the stream: {what}"), || {
            let mut numbers = Vec::from_iter(self.log().received.iter().map(|&(number, _)| number));
            numbers.sort_unstable();
            assert!(
                numbers.windows(2).all(|two| two[0] != two[1]),
                "{what}: a duplicate"
            );
            numbers.retain(|&number| number >= first);
            let is_run = |run: &[usize]| run[0] >= now && run[RUN - 1] - run[0] == RUN - 1;
            let start = numbers.windows(RUN).position(is_run);
            lost = start.map(|at| numbers[at] - first - at);
            lost.is_some()
        });
        lost.unwrap()
    }
}
