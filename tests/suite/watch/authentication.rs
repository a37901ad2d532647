//! MD5 against FRR, which has no HMAC-SHA for these IGPs in Debian 12.

use bierguard::lsdb::Igp;

use super::Lab;
use crate::daemon::harness::wait_for;
use crate::keys::{key, key_file};

fn only_the_right_keys_serve(lab: Option<Lab>, keys: impl Fn(&str) -> String) {
    let Some(lab) = lab else { return };
    let (right, wrong) = (key_file(&keys("sesame")), key_file(&keys("hunter2")));
    let cases = [
        (
            format!("--keys {}", wrong.path().display()),
            "the keys differ",
        ),
        (String::new(), "no key is set"),
    ];
    for (words, cause) in cases {
        let watch = lab.watch(&words);
        watch.wait_for("stderr", cause);
        let run = watch.interrupt();
        assert!(!run.stderr.contains("up with") && !run.stderr.contains("hunter2"));
        assert_eq!(run.ok(), "");
    }

    let watch = lab.watch(&format!("--json --keys {}", right.path().display()));
    lab.expect_news(&watch, 21);
    wait_for("the watcher to be flooded", || lab.has_flooded_watcher());
    let run = watch.interrupt();
    assert!(!(run.stderr + &run.stdout).contains("sesame"));
    wait_for("the withdrawal", || !lab.has_flooded_watcher());
}

#[test]
fn isis_with_one_key_for_everything() {
    let router = "domain-password md5 sesame authenticate snp validate";
    let lab = Lab::with(
        Igp::Isis,
        "level-2-only",
        "isis password md5 sesame",
        router,
    );
    only_the_right_keys_serve(lab, |secret| key("hmac-md5", secret, ""));
}

#[test]
fn isis_with_a_link_key_and_an_area_key() {
    let lab = Lab::with(
        Igp::Isis,
        "level-1",
        "isis password md5 sesame",
        "area-password md5 area",
    );
    only_the_right_keys_serve(lab, |secret| {
        key("hmac-md5", secret, "use = 'hello'") + &key("hmac-md5", "area", "use = 'lsp'")
    });
}

#[test]
fn ospf() {
    let link = "ip ospf authentication message-digest\n ip ospf message-digest-key 7 md5 sesame";
    let lab = Lab::with(Igp::Ospfv2, "", link, "");
    only_the_right_keys_serve(lab, |secret| key("hmac-md5", secret, "id = 7"));
}
