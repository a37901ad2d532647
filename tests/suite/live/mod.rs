//! `run` with an `[igp]` section, beside FRR. Each IGP goes through one story, to share its set-up.

mod config;
mod site;
mod stream;

use bierguard::codecs::Label;
use bierguard::daemon::View;
use bierguard::lsdb::{Igp, Lsdb};
use bierguard::spf::model::RouterIx;
use bierguard::spf::{LabelPlan, Segment, Underlay};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::{fixture, frames, run};
use crate::daemon::harness::{Daemon, wait_for};
use site::{ROUTERS, Site, config, expected_tables, frr_config, neighbors, neighbors_by_hand};
use stream::Stream;

#[test]
fn seven_routers_over_isis() {
    story(Igp::Isis);
}

#[test]
fn seven_routers_over_ospfv2() {
    story(Igp::Ospfv2);
}

/// With `srgb = false` nobody advertises a label, so every tunnel has to be BIER in BIER. All but
/// B7 have their neighbours written by hand.
#[test]
fn seven_routers_without_tunnel_labels() {
    let igp = Igp::Isis;
    let Some(mut site) = Site::new(igp) else {
        return;
    };
    let tables = expected_tables();
    wait_for("FRR's routes", || site.routes_are(&tables));
    let config = |n| {
        let by_hand = if n < 7 {
            neighbors_by_hand(n)
        } else {
            String::new()
        };
        config(igp, n, None).replace("[igp]", "[igp]\nsrgb = false\nudp-tunnels = false") + &by_hand
    };
    let start = |n: usize| Daemon::start_in(&site.spaces[n - 1], "", &config(n));
    site.daemons = ROUTERS.map(start).into();
    // BIER-TE repairs with bits, so its tables are those of the file.
    site.wait_for_sub_domains(&tables, &[1]);
    site.wait_for_network(&ROUTERS, 7, 8);
    let first = |n| site.daemon(n).status().neighbors.remove(0);
    assert_eq!([1, 7].map(|n| first(n).port.unwrap()), ["link-2", "to-B2"]);
    assert_eq!(
        [1, 7].map(|n| first(n).bfd.unwrap().local.port()),
        [3784; 2]
    );
    let shown = site.daemon(1).ask("show tables").ok();
    assert!(shown.contains("in BIER to "), "{shown}");

    let mut story = Story {
        stream: Stream::start(&site),
        site,
        igp,
        tables,
    };
    story.stream.reaches(&[3, 5], "at the start");
    story.fail("router", 6, &[1, 5, 7], &[3, 5]);
    let site = &story.site;
    assert!(site.daemon(1).status().counters.repaired > 0);
    for status in ROUTERS.map(|n| site.daemon(n).status()) {
        assert_eq!(status.counters.dropped["unknown-label"], 0);
        assert_eq!(status.counters.dropped["bad-payload"], 0);
        assert!(status.tables.plain_routers.is_empty());
    }

    // A name that the IGP does not know yet is only a warning.
    let named = "protection.repairing = ['B2', 'B3', 'B4', 'B6', 'B9']\n";
    site.daemon(1).configure(&(named.to_owned() + &config(1)));
    site.daemon(1).ask("reload").ok();
    let tables = || site.daemon(1).status().tables;
    wait_for("plain routers", || tables().plain_routers == ["B5", "B7"]);
    assert!(tables().warnings.iter().any(|line| line.contains("B9")));
}

#[test]
fn recorded_runs_give_the_tables_of_the_file() {
    let expected = expected_tables();
    for igp in ["isis", "ospfv2"] {
        let capture = fixture(&format!("companions/{igp}.pcap"));
        let lsdb = run(&["lsdb", &capture, "--json"]).json();
        assert_eq!(lsdb["routers"].as_array().unwrap().len(), 7);
        assert_eq!(lsdb["findings"], serde_json::json!([]));
        for (n, id) in ROUTERS.into_iter().flat_map(|n| [(n, 0), (n, 1)]) {
            let (router, part) = (format!("--router=B{n}"), format!("--sub-domain={id}"));
            let table = run(&["bift", &capture, &router, &part, "--json"]).json();
            assert_eq!(table["entries"], expected[n - 1][id], "{igp} B{n}");
        }
    }
}

/// A derived label would depend on which routers a daemon knows at the moment.
#[test]
fn recorded_runs_advertise_every_label() {
    for igp in ["isis", "ospfv2"] {
        let capture = std::fs::read(fixture(&format!("companions/{igp}.pcap"))).unwrap();
        let mut lsdb = Lsdb::default();
        for frame in frames(&capture) {
            frame.offer_to(&mut lsdb).unwrap();
        }
        let network = &lsdb.lower(None, None).unwrap().networks[0];
        let underlay = Underlay::new(network);
        let labels = LabelPlan::new(&underlay);
        let number = |router: RouterIx| network.name(router)[1..].parse::<u32>().unwrap();
        let hops = network.router_ixs().flat_map(|at| underlay.adjacencies(at));
        assert_eq!(hops.count(), 16);
        for at in network.router_ixs() {
            for to in network.router_ixs().filter(|&to| to != at) {
                assert_eq!(labels.node(at, to), Some(Label(800_000 + number(to))));
            }
            for (nth, hop) in underlay.adjacencies(at).enumerate() {
                let meaning = labels.segment(at, Label(865_536 + number(hop.to)));
                assert_eq!(meaning, Some(Segment::Adjacency(nth)));
            }
        }
    }
}

#[test]
fn the_manual_has_the_lines_that_frr_is_given() {
    let manual = include_str!("../../../docs/frr.md");
    for igp in [Igp::Isis, Igp::Ospfv2] {
        assert!(manual.contains(&frr_config(igp, 1)), "{igp}");
    }
}

struct Story {
    stream: Stream,
    site: Site,
    igp: Igp,
    tables: Vec<[Value; 2]>,
}

fn story(igp: Igp) {
    let Some(mut site) = Site::new(igp) else {
        return;
    };
    let tables = expected_tables();
    wait_for("FRR's routes", || site.routes_are(&tables));
    let start = |n: usize| Daemon::start_in(&site.spaces[n - 1], "", &config(igp, n, None));
    site.daemons = ROUTERS.map(start).into();
    site.wait_for_tables(&tables);
    assert!(site.routes_are(&tables), "the companions changed a route");
    // On port 3784 a neighbour's IGP could take the session for its own.
    assert_eq!(
        site.daemon(1).status().neighbors[0]
            .bfd
            .unwrap()
            .peer
            .port(),
        63_784
    );

    let mut story = Story {
        stream: Stream::start(&site),
        site,
        igp,
        tables,
    };
    story.stream.reaches(&[3, 5], "at the start");
    story.fail("link", 6, &[5], &[3, 5]);
    story.fail("router", 6, &[1, 5, 7], &[3, 5]);
    story.backup_egress();
    for n in ROUTERS {
        let log = story.site.daemon(n).log();
        assert!(
            !log.contains(" line "),
            "a failure reads as a mistake: {log}"
        );
    }
    wait_for("one fingerprint", || {
        let fingerprints = ROUTERS.map(|n| story.site.daemon(n).status().tables.fingerprint);
        fingerprints.iter().all(|each| *each == fingerprints[0])
    });
    story.restarts();
}

impl Story {
    /// First only local repair can help; then the IGP notices; then the links come back.
    fn fail(&mut self, what: &str, n: usize, others: &[usize], receivers: &[usize]) {
        let Self { site, stream, .. } = self;
        site.silence(n, others, true);
        stream.reaches(receivers, &format!("{what} repaired"));

        site.set_links(n, others, "down");
        let is_cut_off = others.len() == neighbors(n).count();
        let left = Vec::from_iter(ROUTERS.into_iter().filter(|&r| !is_cut_off || r != n));
        site.wait_for_network(&left, left.len(), 8 - others.len());
        stream.reaches(receivers, &format!("{what} reconverged"));

        site.silence(n, others, false);
        site.set_links(n, others, "up");
        site.wait_for_network(&ROUTERS, 7, 8);
        stream.reaches(&[3, 5], &format!("{what} recovered"));
        site.wait_for_neighbors();
    }

    fn backup_egress(&mut self) {
        self.name_backup(Some(4));
        self.fail("egress", 5, &[4, 6], &[3, 4]);
        self.name_backup(None);
        self.site.wait_for_tables(&self.tables);
        self.stream.reaches(&[3, 5], "backup withdrawn");

        assert!(self.is_advertised());
        self.site.daemon(5).signal(Signal::SIGTERM);
        assert_eq!(self.site.daemons[4].exit_code(), Some(0));
        assert!(!self.is_advertised(), "a clean stop withdrew nothing");
        self.stream.reaches(&[3], "egress stopped");
        self.site.wait_for_network(&[1, 2, 3, 4, 6, 7], 6, 8);
        self.stream.reaches(&[3], "egress withdrawn");
        let config = config(self.igp, 5, None);
        self.site.daemons[4] = Daemon::start_in(&self.site.spaces[4], "", &config);
        self.site.wait_for_tables(&self.tables);
        self.stream.reaches(&[3, 5], "egress started");
    }

    /// Whether B5's FRR holds anything of its companion's that is in force.
    fn is_advertised(&self) -> bool {
        let frr = &self.site.speakers[4];
        if self.igp == Igp::Isis {
            let lsps = frr.vty("show isis database detail");
            return lsps.contains("10.0.0.5/32 (Metric: 2130706432)");
        }
        let lsas = frr.vty("show ip ospf database opaque-area adv-router 10.254.5.2");
        let is_live = |line: &str| line.contains("LS age:") && !line.contains("3600");
        lsas.lines().any(is_live)
    }

    /// Changes B5's backup egress, and waits until all know it in both sub-domains.
    fn name_backup(&self, backup: Option<usize>) {
        self.site.daemon(5).configure(&config(self.igp, 5, backup));
        self.site.daemon(5).ask("reload").ok();
        for n in ROUTERS {
            wait_for("the backup egress", || {
                let parts = self.site.report(n, View::Lsdb)["routers"][4]["bier"].take();
                (0..2).all(|id| parts[id]["backup_egress"] == Value::from(backup))
            });
        }
    }

    fn restarts(&mut self) {
        let Self { site, stream, .. } = self;
        let killed = site.daemons.remove(5);
        site.daemons.insert(5, killed.restart());
        site.wait_for_tables(&self.tables);
        stream.reaches(&[3, 5], "daemon killed and restarted");

        site.speakers[0].kill();
        let status = |site: &Site| site.daemon(1).status();
        wait_for("stale tables", || status(site).igp.unwrap().stale.is_some());
        let shown = site.daemon(1).ask("show").ok();
        assert!(shown.contains("stale: the adjacency is down"), "{shown}");
        site.wait_for_network(&ROUTERS[1..], 6, 6);
        stream.reaches(&[3, 5], "FRR killed");

        site.speakers[0].restart();
        wait_for("the speaker's return", || {
            let bits = status(site).groups[0].bits.concat();
            assert_eq!(bits.len(), 2, "a part of the network was installed");
            site.is_settled(1)
        });
        site.wait_for_tables(&self.tables);
        stream.reaches(&[3, 5], "FRR restarted");
        wait_for("FRR's routes", || site.routes_are(&self.tables));
    }
}
