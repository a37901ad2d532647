//! OSPFv2 and HMAC-SHA against BIRD.

use bierguard::lsdb::Igp;

use super::{Watch, plug};
use crate::common::tool;
use crate::daemon::harness::wait_for;
use crate::frr::Process;
use crate::keys::{key, key_file};
use crate::netns::Netns;

#[test]
fn each_hmac_sha_that_bird_has() {
    let (Some(router), Some(_)) = (Netns::new(), tool("bird")) else {
        return;
    };
    router.ip("address add 10.255.0.1/32 dev lo");
    let mut interfaces = String::new();
    let watchers = Vec::from_iter((1..).zip([1, 256, 384, 512]).map(|(number, bits)| {
        let watcher = Netns::new().unwrap();
        plug(Igp::Ospfv2, &router, &watcher, number);
        router.ip("link set dev w down");
        router.ip(&format!("link set dev w name w{number} up"));
        interfaces += &format!(
            r#"interface "w{number}" {{ type ptp; hello 1; dead 6; retransmit 2; authentication cryptographic;
            password "sesame" {{ id {number}; algorithm hmac sha{bits}; }}; }};"#
        );
        let keys = key(&format!("hmac-sha-{bits}"), "sesame", &format!("id = {number}"));
        (watcher, key_file(&keys))
    }));
    let directory = tempfile::tempdir().unwrap();
    let [config, socket] = ["conf", "socket"].map(|name| directory.path().join(name));
    let text = format!(
        r#"router id 10.255.0.1; protocol device {{}}
        protocol ospf v2 {{ area 0 {{ interface "lo" {{ stub; }}; {interfaces} }}; }}"#
    );
    std::fs::write(&config, text).unwrap();
    let mut bird = router.command("bird");
    bird.args(["-f", "-c"]).arg(&config).arg("-s").arg(&socket);
    let _bird = Process(bird.spawn().unwrap());
    let show = |what: &str| {
        let mut birdc = router.command("birdc");
        let output = birdc
            .arg("-s")
            .arg(&socket)
            .args(["show", "ospf", what])
            .output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };

    let watches = Vec::from_iter(watchers.iter().map(|(netns, keys)| {
        Watch::start(
            netns,
            Igp::Ospfv2,
            &format!("--json --keys {}", keys.path().display()),
        )
    }));
    wait_for("four adjacencies", || {
        show("neighbors").matches("Full/PtP").count() == 4
    });
    wait_for("their LSAs", || {
        show("lsadb").matches(" 0001  10.9.").count() == 4
    });
    for watch in watches {
        watch.wait_for_lsdb(|lsdb| {
            let mut routers = lsdb["routers"].as_array().unwrap().iter();
            routers.any(|router| router["prefix"] == "10.255.0.1/32")
        });
        watch.interrupt().ok();
    }
    wait_for("the withdrawals", || {
        !show("lsadb").contains(" 0001  10.9.")
    });
}
