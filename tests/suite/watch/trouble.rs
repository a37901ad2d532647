//! Restarts, interfaces that come and go, and what `watch` says when it cannot join.

use bierguard::lsdb::Igp;

use super::{Lab, Watch, plug};
use crate::common::tool;
use crate::daemon::harness::{BINARY, wait_for};
use crate::netns::Netns;

fn either_side_restarts(igp: Igp) {
    let Some(mut lab) = Lab::new(igp) else { return };
    let watch = lab.watch("--json");
    wait_for("the watcher to be flooded", || lab.has_flooded_watcher());
    drop(watch);
    let watch = lab.watch("--json");
    lab.expect_news(&watch, 21);

    lab.routers[0].kill();
    lab.set_cost(22);
    lab.routers[0].restart();
    lab.expect_news(&watch, 22);
    assert!(watch.read("stderr").contains("adjacency: down"));

    // This takes a sequence number above those of the first run.
    watch.interrupt().ok();
    wait_for("the withdrawal", || !lab.has_flooded_watcher());
}

#[test]
fn isis_restarts() {
    either_side_restarts(Igp::Isis);
}

#[test]
fn ospf_restarts() {
    either_side_restarts(Igp::Ospfv2);
}

fn the_interface_goes_down_and_away(igp: Igp) {
    let Some(lab) = Lab::new(igp) else { return };
    let watch = lab.watch("--json");
    lab.expect_news(&watch, 21);
    lab.watcher.ip("link set dev igp down");
    watch.wait_for("stderr", "igp is down");
    lab.watcher.ip("link set dev igp up");
    lab.expect_news(&watch, 22);
    lab.watcher.ip("link delete dev igp");
    watch.wait_for("stderr", "there is no interface igp");
    plug(igp, &lab.spaces[0], &lab.watcher, 3);
    lab.expect_news(&watch, 23);
}

#[test]
fn isis_interface() {
    the_interface_goes_down_and_away(Igp::Isis);
}

#[test]
fn ospf_interface() {
    the_interface_goes_down_and_away(Igp::Ospfv2);
}

#[test]
fn a_speaker_that_does_not_fit_is_explained() {
    let (Some(isis), Some(ospf)) = (Lab::new(Igp::Isis), Lab::new(Igp::Ospfv2)) else {
        return;
    };
    let says = |lab: &Lab, words, cause| lab.watch(words).wait_for("stderr", cause);
    says(&isis, "--level 1", "does not run the wanted level");
    says(&isis, "--system-id 0000.0000.0001", "our own system ID");
    isis.routers[0].vty("configure\ninterface w\nno isis network point-to-point");
    says(&isis, "", "must be point-to-point");

    says(&ospf, "--router-id 10.255.0.1", "our own router ID");
    ospf.watcher.ip("link set dev igp mtu 1400");
    says(&ospf, "", "MTU of 1500 exceeds ours of 1400");
}

#[test]
fn what_is_missing_on_this_side_is_named() {
    let (Some(netns), Some(_)) = (Netns::new(), tool("setpriv")) else {
        return;
    };
    let refusal = |igp, words| Watch::start(&netns, igp, words).end().refused();
    assert!(refusal(Igp::Isis, "").contains("there is no interface igp"));
    netns.link("w", &netns, "igp");
    assert!(refusal(Igp::Ospfv2, "").contains("needs an IPv4 address on igp"));
    assert!(refusal(Igp::Ospfv2, "--level 1").contains("for IS-IS"));
    assert!(refusal(Igp::Isis, "--for 100ms --json").contains("no isis hello has arrived on igp"));

    netns.ip("address add 10.9.1.2/30 dev igp");
    for igp in ["isis", "ospfv2"] {
        let mut powerless = netns.command("setpriv");
        powerless.args(["--bounding-set=-all", "--inh-caps=-all", BINARY]);
        let watch = Watch::spawn(powerless, &format!("--igp {igp} --interface igp"));
        assert!(watch.end().refused().contains("CAP_NET_RAW"));
    }
}
