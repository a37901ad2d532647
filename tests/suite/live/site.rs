//! The seven routers of `bier-frr.toml`, each a namespace with FRR and a daemon. Router `n` is `Bn`.
//! Sub-domain 0 is the file's. Sub-domain 1 is BIER-TE, with two bits for each link.

use std::collections::BTreeSet;

use bierguard::bfd::State;
use bierguard::daemon::{self, NeighborStatus, Request, View};
use bierguard::lsdb::Igp;
use serde_json::Value;

use crate::common::{fixture, run, run_with_stdin};
use crate::daemon::harness::{Daemon, wait_for};
use crate::frr::Frr;
use crate::netns::Netns;

pub const ROUTERS: [usize; 7] = [1, 2, 3, 4, 5, 6, 7];
const LINKS: [(usize, usize, u32); 8] = [
    (1, 2, 2),
    (1, 6, 1),
    (2, 3, 1),
    (2, 7, 1),
    (3, 4, 4),
    (4, 5, 1),
    (5, 6, 1),
    (6, 7, 1),
];

/// Each neighbour, with the cost and the BIER-TE bit towards it.
pub fn neighbors(n: usize) -> impl Iterator<Item = (usize, u32, usize)> {
    let ends = LINKS
        .into_iter()
        .flat_map(|(a, b, cost)| [(a, b, cost), (b, a, cost)]);
    let own = ends.zip(33..).filter(move |((from, ..), _)| *from == n);
    own.map(|((_, to, cost), bit)| (to, cost, bit))
}

fn address(own: usize, other: usize) -> String {
    format!("10.{}.{}.{own}", own.min(other), own.max(other))
}

pub fn frr_config(igp: Igp, n: usize) -> String {
    let links = neighbors(n).map(|(to, cost, _)| (format!("to-B{to}"), cost));
    let mut config = match igp {
        Igp::Isis => format!(
            "hostname B{n}
router isis 1
 lsp-gen-interval 1
 spf-interval 1
 is-type level-2-only
 metric-style wide
 net 49.0001.0000.0000.000{n}.00
interface lo
 ip router isis 1
 isis passive
 isis metric 0
"
        ),
        _ => format!(
            "router ospf
 ospf router-id 10.0.0.{n}
 capability opaque
 timers throttle spf 0 50 500
 timers throttle lsa all 0
 timers lsa min-arrival 0
interface lo
 ip ospf area 0
"
        ),
    };
    for (name, cost) in links.chain([("igp0".into(), 1)]) {
        config += &match igp {
            Igp::Isis => format!(
                "interface {name}
 ip router isis 1
 isis network point-to-point
 isis hello-interval 1
 isis hello-multiplier 5
 isis metric {cost}
"
            ),
            _ => format!(
                "interface {name}
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 5
 ip ospf cost {cost}
 ip ospf area 0
"
            ),
        };
    }
    config
}

/// The ports and neighbours that a companion otherwise finds by itself.
pub fn neighbors_by_hand(n: usize) -> String {
    let neighbor = |(to, ..): (usize, u32, usize)| {
        let (near, far) = (address(n, to), address(to, n));
        format!(
            "[[port]]\nname = 'link-{to}'\ninterface = 'to-B{to}'\nkind = 'ethernet'
            [[neighbor]]\nrouter = 'B{to}'\nport = 'link-{to}'\naddress = '{far}'
            bfd.local = '{near}'\n"
        )
    };
    neighbors(n).map(neighbor).collect()
}

/// B1 sends group 0 by BIER and group 1 by BIER-TE, to B3 and B5.
pub fn config(igp: Igp, n: usize, backup: Option<usize>) -> String {
    let mut config = format!(
        "router = 'B{n}'
        detection = {{ interval-ms = 200, multiplier = 5, hold-down-ms = 500 }}
        [igp]
        protocol = '{igp}'
        interface = 'bier0'
        prefix = '10.0.0.{n}/32'
        settle-ms = 700
        "
    );
    let backup = backup.map_or(String::new(), |id| format!("backup-egress = {id}\n"));
    for (id, mode) in ["bier", "te"].iter().enumerate() {
        config += &format!(
            "[[igp.sub-domain]]\nid = {id}\nmode = '{mode}'\nbsl = 64\nbfr-id = {n}\n{backup}"
        );
    }
    for (to, _, bit) in neighbors(n) {
        config += &format!("[[igp.sub-domain.adjacency]]\nrouter = 'B{to}'\nbit = {bit}\n");
    }
    for id in 0..2 {
        config += &format!("[[group]]\naddress = '232.1.1.{id}'\ndeliver = 600{id}\n");
        if n == 1 {
            config += &format!("listen = 500{id}\nsub-domain = {id}\nto = ['B3', 'B5']\n");
        }
    }
    config
}

/// By router, the entries of both sub-domains as topology files give them.
pub fn expected_tables() -> Vec<[Value; 2]> {
    let mut te = "mode = 'te'\nbsl = 64\n".to_owned();
    for n in ROUTERS {
        te += &format!("[[router]]\nname = 'B{n}'\nbfr-id = {n}\n");
    }
    for ((a, b, cost), bit) in LINKS.into_iter().zip((33..).step_by(2)) {
        let bits = [bit, bit + 1];
        te += &format!("[[link]]\nbetween = ['B{a}', 'B{b}']\ncost = {cost}\nbits = {bits:?}\n");
    }
    let file = fixture("topologies/bier-frr.toml");
    let tables = |n| {
        let router = format!("--router=B{n}");
        [
            run(&["bift", &file, &router, "--json"]),
            run_with_stdin(&["bift", "-", &router, "--json"], &te),
        ]
        .map(|run| run.json()["entries"].take())
    };
    ROUTERS.map(tables).into()
}

pub struct Site {
    pub daemons: Vec<Daemon>,
    pub speakers: Vec<Frr>,
    pub spaces: Vec<Netns>,
}

impl Site {
    /// With FRR running, and no daemon yet.
    pub fn new(igp: Igp) -> Option<Self> {
        let spaces = ROUTERS.iter().map(|_| Netns::new());
        let spaces = spaces.collect::<Option<Vec<_>>>()?;
        for (a, b, _) in LINKS {
            spaces[a - 1].link(&format!("to-B{b}"), &spaces[b - 1], &format!("to-B{a}"));
        }
        let mut speakers = Vec::new();
        for (netns, n) in spaces.iter().zip(ROUTERS) {
            netns.ip(&format!("address add 10.0.0.{n}/32 dev lo"));
            netns.sysctl("ipv4/ip_forward", "1");
            for (to, ..) in neighbors(n) {
                netns.ip(&format!("address add {}/24 dev to-B{to}", address(n, to)));
            }
            netns.link("igp0", netns, "bier0");
            for (name, host) in [("igp0", 1), ("bier0", 2)] {
                netns.ip(&format!("address add 10.254.{n}.{host}/30 dev {name}"));
                netns.sysctl(&format!("ipv4/conf/{name}/accept_local"), "1");
            }
            speakers.push(Frr::start(netns, igp, &frr_config(igp, n))?);
        }
        Some(Self {
            daemons: Vec::new(),
            speakers,
            spaces,
        })
    }

    pub fn daemon(&self, n: usize) -> &Daemon {
        &self.daemons[n - 1]
    }

    pub fn report(&self, n: usize, view: View) -> Value {
        let request = Request::Report { view, json: true };
        let text: String = daemon::ask(&self.daemon(n).file("sock"), &request).unwrap();
        serde_json::from_str(&text).unwrap()
    }

    /// Whether a daemon has nothing more to install.
    pub fn is_settled(&self, n: usize) -> bool {
        let igp = self.daemon(n).status().igp.unwrap();
        igp.stale.is_none() && !igp.pending
    }

    #[track_caller]
    pub fn wait_for_tables(&self, expected: &[[Value; 2]]) {
        self.wait_for_sub_domains(expected, &[0, 1]);
    }

    #[track_caller]
    pub fn wait_for_sub_domains(&self, expected: &[[Value; 2]], ids: &[usize]) {
        for (n, expected) in ROUTERS.into_iter().zip(expected) {
            wait_for(&format!("the file's tables in B{n}"), || {
                std::thread::sleep(std::time::Duration::from_millis(50));
                let tables = self.report(n, View::Tables);
                self.is_settled(n)
                    && ids.iter().all(|&id| tables[id]["entries"] == expected[id])
                    && self.has_neighbors(n)
            });
        }
    }

    /// Waits until BFD is up and every hold-down is over.
    #[track_caller]
    pub fn wait_for_neighbors(&self) {
        for n in ROUTERS {
            wait_for(&format!("the neighbours of B{n}"), || self.has_neighbors(n));
        }
    }

    /// Whether a daemon has exactly the neighbours of the file, each in use and with BFD up.
    fn has_neighbors(&self, n: usize) -> bool {
        let state = |found: NeighborStatus| {
            let is_up = found.up && found.bfd.is_some_and(|bfd| bfd.state == State::Up);
            (
                found.name,
                found.address.map(|address| address.to_string()),
                is_up,
            )
        };
        let found = self.daemon(n).status().neighbors.into_iter().map(state);
        let expected = neighbors(n).map(|(to, ..)| (format!("B{to}"), Some(address(to, n)), true));
        BTreeSet::from_iter(found) == expected.collect()
    }

    /// Waits until the tables of these routers are made from so many BFRs and links.
    #[track_caller]
    pub fn wait_for_network(&self, routers: &[usize], bfrs: usize, links: usize) {
        for &n in routers {
            wait_for(&format!("{bfrs} BFRs and {links} links in B{n}"), || {
                std::thread::sleep(std::time::Duration::from_millis(50));
                let lsdb = self.report(n, View::Lsdb);
                let all = lsdb["routers"].as_array().unwrap().iter();
                all.filter(|router| router["bier"][0].is_object()).count() == bfrs
                    && lsdb["links"].as_array().unwrap().len() == links
                    && self.is_settled(n)
            });
        }
    }

    /// Whether the kernel's routes to loopbacks are the file's, and none leads to the companion.
    pub fn routes_are(&self, expected: &[[Value; 2]]) -> bool {
        ROUTERS.into_iter().zip(expected).all(|(n, [entries, _])| {
            let mut wanted = BTreeSet::new();
            for entry in entries.as_array().unwrap() {
                for hop in entry["next_hops"].as_array().unwrap() {
                    let device = format!("to-{}", hop["neighbor"].as_str().unwrap());
                    wanted.insert((format!("10.0.0.{}", entry["bfr_id"]), device));
                }
            }
            let routes = self.spaces[n - 1].ip("-json route");
            let mut found = BTreeSet::new();
            for route in serde_json::from_str::<Vec<Value>>(&routes).unwrap() {
                let to = route["dst"].as_str().unwrap();
                let hops = route["nexthops"].as_array().cloned();
                for hop in hops.unwrap_or(vec![route.clone()]) {
                    let device = hop["dev"].as_str().unwrap();
                    if hop["gateway"].is_string() && (to.starts_with("10.0.0.") || device == "igp0")
                    {
                        found.insert((to.to_owned(), device.to_owned()));
                    }
                }
            }
            found == wanted
        })
    }

    /// Cuts or mends links for BIER and BFD alone, so that the IGP notices nothing.
    pub fn silence(&self, n: usize, others: &[usize], on: bool) {
        for other in others {
            let neighbor = format!("B{other}");
            let request = Request::Silence { neighbor, on };
            daemon::ask::<()>(&self.daemon(n).file("sock"), &request).unwrap();
        }
    }

    pub fn set_links(&self, n: usize, others: &[usize], state: &str) {
        for other in others {
            self.spaces[n - 1].ip(&format!("link set dev to-B{other} {state}"));
        }
    }
}
