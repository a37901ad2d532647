//! What `watch` learns from FRR, and what FRR sees of it.

use bierguard::lsdb::Igp;
use serde_json::json;

use super::{Lab, Watch, cost_out_of};
use crate::daemon::harness::wait_for;
use crate::frr::Frr;

fn joins_follows_and_leaves(lab: Option<Lab>, words: &str) {
    let Some(lab) = lab else { return };
    let routes = || lab.routers.each_ref().map(Frr::routes);
    let (before, [r1, r2]) = (routes(), [1, 2].map(|number| lab.name(number)));
    let watch = lab.watch(words);
    watch.wait_for("stdout", &format!("{r1} - {r2}"));
    wait_for("the watcher to be flooded", || lab.has_flooded_watcher());

    // FRR has run SPF with the watcher once it has routes that came later.
    for (netns, number) in lab.spaces.iter().zip(1..) {
        netns.ip(&format!("address add 10.255.1.{number}/32 dev lo"));
    }
    wait_for("SPF", || {
        routes().iter().all(|all| all.contains("10.255.1."))
    });
    let earlier = |all: String| {
        let lines = all.split_inclusive('\n');
        String::from_iter(lines.filter(|line| !line.starts_with("10.255.1.")))
    };
    assert_eq!(routes().map(earlier), before);

    lab.set_cost(77);
    watch.wait_for(
        "stdout",
        &format!("+ link {r1} - {r2}: costs {r1} 10, {r2} 77"),
    );
    let run = watch.interrupt();
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
    assert!(
        run.ok()
            .contains(&format!("- link {r1} - {r2}: costs {r1} 10, {r2} 10"))
    );
    wait_for("the withdrawal", || !lab.has_flooded_watcher());
}

#[test]
fn isis_level_1() {
    joins_follows_and_leaves(Lab::with(Igp::Isis, "level-1", "", ""), "");
}

#[test]
fn isis_level_2() {
    joins_follows_and_leaves(Lab::new(Igp::Isis), "");
}

#[test]
fn ospf() {
    joins_follows_and_leaves(Lab::new(Igp::Ospfv2), "");
}

#[test]
fn either_level_of_a_speaker_that_runs_both() {
    let Some(lab) = Lab::with(Igp::Isis, "level-1-2", "", "") else {
        return;
    };

    for (words, area) in [("--json --level 1", "L1"), ("--json", "L2")] {
        let watch = lab.watch(words);
        watch.wait_for_lsdb(|lsdb| {
            let seen = lsdb["links"][0]["ports"][0]["area"].as_str();
            seen.is_some_and(|seen| seen.starts_with(area))
        });
        watch.interrupt().ok();
    }
}

/// Several IS-IS fragments; in OSPF a Router-LSA beyond the MTU, and more LSAs than one request names.
fn a_large_database(igp: Igp, router_lines: &str, words: &str) {
    let Some(lab) = Lab::with(igp, "level-2-only", "", router_lines) else {
        return;
    };
    let line =
        |n| format!("address add 10.255.1.{n}/32 dev lo\nroute add blackhole 10.7.{n}.0/24\n");
    let batch = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&batch, String::from_iter((1..=250).map(line))).unwrap();
    lab.spaces[1].ip(&format!("-batch {}", batch.path().display()));
    wait_for("the routes", || {
        lab.routers[0].routes().lines().count() > 500
    });

    // On a busy machine the time may run out first.
    let mut lsdb = None;
    wait_for("a run that synchronises", || {
        let run = lab.watch(&format!("--for 4s --json {words}")).end();
        lsdb = (run.code == 0).then(|| run.json());
        lsdb.is_some()
    });
    let lsdb = lsdb.unwrap();
    assert_eq!(cost_out_of(&lsdb, &lab.name(2)), Some(10), "{lsdb}");
    assert_eq!(lsdb["findings"], json!([]));
    assert_eq!(
        lsdb["routers"].as_array().unwrap().len(),
        2,
        "it leaves itself out"
    );
}

#[test]
fn isis_fragments_for_a_fixed_time() {
    a_large_database(Igp::Isis, "redistribute ipv4 kernel level-2", "");
}

#[test]
fn many_lsas_for_a_fixed_time_as_master() {
    a_large_database(Igp::Ospfv2, "redistribute kernel", "--router-id 10.255.9.9");
}

#[test]
fn isis_hellos_in_jumbo_frames() {
    let Some(lab) = Lab::new(Igp::Isis) else {
        return;
    };
    lab.watcher.ip("link set dev igp mtu 9000");
    lab.spaces[0].ip("link set dev w mtu 9000");
    lab.expect_news(&lab.watch("--json"), 21);
}

#[test]
fn in_the_namespace_of_the_speaker() {
    for igp in [Igp::Isis, Igp::Ospfv2] {
        let Some(lab) = Lab::new(igp) else { return };
        let host = &lab.spaces[0];
        lab.watcher
            .ip(&format!("link set dev igp netns {}", host.name));
        host.ip("link set dev igp up");
        if igp == Igp::Ospfv2 {
            host.ip("address add 10.9.1.2/30 dev igp");
            for end in ["w", "igp"] {
                host.sysctl(&format!("ipv4/conf/{end}/accept_local"), "1");
            }
        }
        lab.expect_news(&Watch::start(host, igp, "--json"), 21);
    }
}
