//! Ordinary multicast across the drafts' networks, through each kind of failure and back.

use std::collections::BTreeSet;
use std::time::Duration;

use bierguard::daemon::Cause;
use nix::sys::signal::Signal;

use super::site::{Site, Traffic};
use crate::common::{fixture, tool};
use crate::daemon::harness::wait_for;

fn start(file: &str, from: &str, to: &[&str]) -> Option<Site> {
    tool("tc")?;
    let topology = std::fs::read_to_string(fixture(&format!("topologies/{file}.toml"))).unwrap();
    let (period, detection) = (
        Duration::from_millis(4),
        "interval-ms = 100, multiplier = 8, hold-down-ms = 1500",
    );
    let site = Site::start(&topology, Traffic { from, to, period }, detection, true)?;
    site.wait_until_served(to);
    Some(site)
}

impl Site {
    #[track_caller]
    fn wait_for_cause(&self, router: &str, neighbor: &str, cause: Cause) {
        wait_for(&format!("{router} to lose {neighbor} by {cause:?}"), || {
            let neighbors = self.daemons[router].status().neighbors;
            neighbors
                .iter()
                .any(|n| n.name == neighbor && n.causes.contains(&cause))
        });
    }

    /// A queue with no room drops everything, and the carrier stays.
    fn cut_silently(&self, [a, b]: [&str; 2], served: &[&str]) {
        let tc = |verb| {
            for (near, far) in [(a, b), (b, a)] {
                let words = format!("qdisc {verb} dev to-{far} root pfifo limit 0");
                assert!(
                    self.namespaces[near]
                        .command("tc")
                        .args(words.split(' '))
                        .status()
                        .unwrap()
                        .success()
                );
            }
        };
        tc("add");
        self.wait_for_cause(a, b, Cause::Bfd);
        self.wait_until_served(served);
        tc("delete");
    }

    fn unplug(&self, [a, b]: [&str; 2], served: &[&str]) {
        self.namespaces[b].ip(&format!("link set dev to-{a} down"));
        self.wait_for_cause(a, b, Cause::Carrier);
        self.wait_until_served(served);
        self.namespaces[b].ip(&format!("link set dev to-{a} up"));
    }

    fn crash(&mut self, router: &str, served: &[&str]) {
        let mut daemon = self.daemons.remove(router).unwrap();
        daemon.signal(Signal::SIGKILL);
        daemon.exit_code();
        self.wait_until_served(served);
        self.daemons.insert(router.to_owned(), daemon.restart());
    }

    /// All is as before: the receivers are served, and by no backup.
    #[track_caller]
    fn recover(&self, served: &[&str]) {
        self.wait_until_all_are_up();
        let repaired = || -> u64 {
            self.daemons
                .values()
                .map(|daemon| daemon.status().counters.repaired)
                .sum()
        };
        wait_for("the backups to fall idle", || {
            let before = repaired();
            self.wait_until_served(served);
            repaired() == before
        });
    }

    /// No packet came twice to one group of routers, and none to a router in no group.
    #[track_caller]
    fn assert_no_duplicate(&self, groups: &[&[&str]]) {
        let received = self.log(|log| log.received.clone());
        let mut seen = BTreeSet::new();
        for (name, arrivals) in &received {
            let group = groups
                .iter()
                .position(|group| group.contains(&name.as_str()));
            assert!(group.is_some(), "{name} got a stray packet");
            for (number, _) in arrivals {
                assert!(
                    seen.insert((group, number)),
                    "packet {number} came again, at {name}"
                );
            }
        }
    }
}

#[test]
fn bier_survives_a_link_and_a_transit_router() {
    let all = &["B3", "B4", "B5", "B7"];
    let Some(mut site) = start("bier-frr", "B1", all) else {
        return;
    };
    site.cut_silently(["B1", "B6"], all);
    site.recover(all);
    site.unplug(["B6", "B5"], all);
    site.recover(all);
    site.crash("B6", all);
    site.recover(all);
    site.assert_no_duplicate(&[&["B3"], &["B4"], &["B5"], &["B7"]]);
}

#[test]
fn bier_te_survives_a_link_and_a_transit_router() {
    let all = &["D", "F", "H"];
    let Some(mut site) = start("te-frr", "A", all) else {
        return;
    };
    site.cut_silently(["C", "D"], all);
    site.recover(all);
    site.crash("C", all);
    site.recover(all);
    site.assert_no_duplicate(&[&["D"], &["F"], &["H"]]);
}

#[test]
fn a_backup_egress_stands_in_and_steps_back() {
    let Some(mut site) = start("te-egress", "A", &["D", "F"]) else {
        return;
    };
    site.crash("D", &["F", "H"]);
    site.recover(&["D", "F"]);
    site.assert_no_duplicate(&[&["D", "H"], &["F"]]);
}

#[test]
fn a_backup_s_bfir_stands_in_and_steps_back() {
    let all = &["X", "Y"];
    let Some(mut site) = start("te-subset", "I", all) else {
        return;
    };
    site.crash("S", all);
    site.recover(all);
    site.assert_no_duplicate(&[&["X"], &["Y"]]);
}
