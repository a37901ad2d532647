//! BIER that a companion of the far router advertises, as `watch` prints it.

use bierguard::codecs::CodePoints;
use bierguard::companion::Content;
use bierguard::daemon::igp::{Link, LinkOptions};
use bierguard::input;
use bierguard::lsdb::Igp;
use bierguard::originate::originators;

use super::{Lab, plug};
use crate::netns::Netns;

/// What r2 advertises if its backup egress is as this line says.
fn content(igp: Igp, link: &Link, backup: &str) -> Content {
    let file = format!(
        "[[router]]\nname = 'r2'\nbfr-id = 7\nprefix = '10.255.0.2/32'\n{backup}
        [[router]]\nname = 'r1'\nbfr-id = 8\n[[link]]\nbetween = ['r1', 'r2']"
    );
    let points = CodePoints::default();
    let Ok(input::Content::Topology(network)) = input::Content::open(file.as_bytes(), &points)
    else {
        panic!("no topology");
    };
    let mut speaker = originators(&network).unwrap().remove(0);
    speaker.identity = link.identity();
    match igp {
        Igp::Isis => Content::Isis(speaker.isis_companion(&points).unwrap()),
        _ => Content::Ospfv2(speaker.ospfv2_companion().unwrap()),
    }
}

fn comes_changes_and_goes(igp: Igp) {
    let (Some(lab), Some(beside)) = (Lab::new(igp), Netns::new()) else {
        return;
    };
    let watch = lab.watch("");
    watch.wait_for("stdout", "BIER: none");
    plug(igp, &lab.spaces[1], &beside, 2);
    // Its worker thread starts inside, and stays there.
    let runtime = beside.enter(|| tokio::runtime::Runtime::new().unwrap());
    let start = async move { Link::start(LinkOptions::new(igp, "igp")).unwrap() };
    let link = runtime.block_on(runtime.spawn(start)).unwrap();
    let prints = |sign, text| {
        crate::daemon::harness::wait_for(text, || {
            let stdout = watch.read("stdout");
            stdout
                .lines()
                .any(|line| line.contains(sign) && line.contains(text))
        });
    };

    link.advertise(content(igp, &link, ""));
    prints("Z + SD 0 ", "BFR-id 7");
    link.advertise(content(igp, &link, "backup-egress = 'r1'"));
    // r1 has no companion.
    prints("Z + finding ", "backup-egress-unknown");
    runtime.block_on(link.stop());
    prints("Z - SD 0 ", "BFR-id 7");
    prints("Z - finding ", "backup-egress-unknown");
}

#[test]
fn isis() {
    comes_changes_and_goes(Igp::Isis);
}

#[test]
fn ospf() {
    comes_changes_and_goes(Igp::Ospfv2);
}
