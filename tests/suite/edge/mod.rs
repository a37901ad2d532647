//! `run` as a router of its own. Each IGP goes through one story with FRR, to share its set-up.

mod site;

use std::io::Write;
use std::time::Duration;

use bierguard::daemon::Cause;
use bierguard::lsdb::Igp;
use nix::sys::signal::Signal;

use crate::daemon::harness::wait_for;
use site::{CORE, H1, H2, Site, Stream, Timers, bfd_profile, interface_lines};

const TIMERS: Timers = (150, 5);
const PERIOD: Duration = Duration::from_millis(10);
/// A sender that runs late sends fewer datagrams, so load on it cannot raise these counts. The first
/// is BFD's Detection Time, one more interval after a stall, and some slack. The second is less than
/// the six seconds after which FRR would miss a hello.
const REPAIRED: usize = 130;
const RECONVERGED: usize = 450;

#[test]
fn two_hosts_on_an_isis_core() {
    story(Igp::Isis);
}

#[test]
fn two_hosts_on_an_ospfv2_core() {
    story(Igp::Ospfv2);
}

#[test]
fn the_manual_has_the_lines_that_frr_is_given() {
    let manual = include_str!("../../../docs/igp.md");
    assert!(manual.contains(&bfd_profile((10, 3))));
    for igp in [Igp::Isis, Igp::Ospfv2] {
        assert!(manual.contains(&interface_lines(igp, true)), "{igp}");
    }
}

struct Story {
    stream: Stream,
    site: Site,
    igp: Igp,
}

fn story(igp: Igp) {
    let Some(site) = Site::start(igp, TIMERS) else {
        return;
    };
    // R1 and R2 would be 20 apart through H1. Their routes to each other stay on their own link.
    site.wait_until_whole();
    for host in [H1, H2] {
        assert!(
            !site.spaces[&host].ip("route").contains("via"),
            "a kernel route"
        );
    }
    Stream::start(&site, (H2, H1), 1, PERIOD).lost_since(0, "back, at the other BSL");
    let stream = Stream::start(&site, (H1, H2), 0, PERIOD);
    stream.lost_since(0, "at the start");
    let mut story = Story { stream, site, igp };
    story.links_on_the_path();
    story.restarts();
    story.links_off_the_path();
    story.withdrawal();
}

impl Story {
    fn survives(&self, what: &str, max_lost: usize, failure: impl FnOnce()) {
        let first = self.stream.log().sent;
        failure();
        let lost = self.stream.lost_since(first, what);
        // Not `eprintln!`, whose output the harness hides when a test passes.
        let _ = writeln!(
            std::io::stderr(),
            "edge routers, {}: {what}: lost {lost}",
            self.igp
        );
        assert!(lost <= max_lost, "{what}: lost {lost}");
    }

    fn links_on_the_path(&self) {
        let (site, h1) = (&self.site, &self.site.hosts[&H1]);
        let uplink = site.neighbor(H1, Some(1)).unwrap().name;
        self.survives("the sender's uplink falls silent", REPAIRED, || {
            h1.ask(&format!("neighbor silence {uplink}")).ok();
        });
        assert!(h1.status().counters.repaired > 0);
        assert!(
            site.neighbor(H1, Some(1))
                .unwrap()
                .causes
                .contains(&Cause::Bfd)
        );
        h1.ask(&format!("neighbor unsilence {uplink}")).ok();
        site.wait_until_whole();

        for (what, a, b) in [("a core link", 1, 3), ("the receiver's uplink", 3, H2)] {
            self.survives(what, RECONVERGED, || site.set_link(a, b, "down"));
            site.set_link(a, b, "up");
            site.wait_until_whole();
        }
    }

    /// The first router on the path, and the receiver, are both killed.
    fn restarts(&mut self) {
        let site = &mut self.site;
        site.routers.get_mut(&1).unwrap().restart();
        let killed = site.hosts.remove(&H2).unwrap();
        site.hosts.insert(H2, killed.restart());
        site.wait_until_whole();
        self.stream.lost_since(0, "after the restarts");
    }

    /// R2 is left with only its link to H1, which must flood for it but carry nothing.
    fn links_off_the_path(&self) {
        let site = &self.site;
        let show = match self.igp {
            Igp::Isis => "show isis database detail",
            _ => "show ip ospf database router",
        };
        self.survives("all other links", REPAIRED, || {
            for (a, b) in [(1, 2), (2, 4), (3, 4), (4, H2)] {
                site.set_link(a, b, "down");
            }
            site.spaces[&2].ip("address add 10.9.9.9/32 dev lo");
            wait_for("R2's news at R1", || {
                site.routers[&1].vty(show).contains("10.9.9.9")
            });
            site.set_link(2, H1, "down");
        });
        for host in site.hosts.values() {
            let dropped = host.status().counters.dropped;
            assert_eq!((dropped["transit"], dropped["malformed"]), (0, 0));
        }
    }

    fn withdrawal(&mut self) {
        let h2 = self.site.hosts.get_mut(&H2).unwrap();
        h2.signal(Signal::SIGTERM);
        assert_eq!(h2.exit_code(), Some(0));
        let r3 = &self.site.routers[&CORE[2]];
        let database = match self.igp {
            Igp::Isis => r3.vty("show isis database detail"),
            _ => r3.vty("show ip ospf database opaque-area adv-router 10.0.0.12"),
        };
        let is_live = |line: &str| match self.igp {
            Igp::Isis => line.contains("10.0.0.12/32"),
            _ => line.contains("LS age:") && !line.contains("3600"),
        };
        assert!(!database.lines().any(is_live), "{database}");
        wait_for("the route to go", || self.site.next_hop(1, H2).is_none());
    }
}
