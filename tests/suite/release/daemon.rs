//! The released daemon's configuration, and the JSON of `show`.

use std::fs;

use super::schema::broken_keys;
use super::{path, read};
use crate::daemon::harness::{Daemon, Loopback};

#[test]
fn show_keeps_its_json_keys() {
    // The harness writes the first three keys itself, and gives the test addresses of its own.
    let config = read("config-show.toml");
    let (_, config) = config.split_once("control.socket = \"sock\"\n").unwrap();
    let host = Loopback::new().host(0).to_string();
    let config = config.replace("127.0.0.", host.strip_suffix('1').unwrap());
    let daemon = Daemon::start(read("bier-frr.toml"), &config);

    let mut broken = Vec::new();
    for entry in fs::read_dir(path("show")).unwrap() {
        let recording = entry.unwrap().path();
        let view = recording.file_stem().unwrap().to_str().unwrap();
        let today = daemon.ask(&format!("show {view} --json")).ok();
        let keys = broken_keys(&fs::read_to_string(&recording).unwrap(), &today);
        broken.extend(keys.iter().map(|key| format!("show {view}: {key}")));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
