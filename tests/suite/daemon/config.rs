//! The configuration file, through `run --check`.

use std::path::Path;

use bierguard::daemon::Config;

use super::harness::{Loopback, PAIR, directory_with};
use crate::common::{Run, run};

const NETWORK: &str = "router = [{ name = 'A', bfr-id = 1 }, { name = 'B', bfr-id = 2 }, { name = 'C' }]
    link = [{ between = ['A', 'B'] }, { between = ['A', 'B'], cost = 2 }, { between = ['B', 'C'] }]";

/// `line` becomes line 6.
fn check(line: &str) -> Run {
    let ports = "port = [{ name = 'u', kind = 'udp', listen = '127.0.0.1' }, { name = 'e', kind = 'ethernet' }]";
    let directory = directory_with(NETWORK, &format!("router = 'A'\n{ports}\n{line}"));
    run(&[
        "run",
        "--check",
        directory.path().join("config.toml").to_str().unwrap(),
    ])
}

#[test]
fn a_plain_neighbour_without_mpls_on_a_udp_port_is_warned_of() {
    for (top, is_warned) in [
        ("repairs = false\nencapsulation = 'non-mpls'", true),
        ("repairs = false", false),
        ("encapsulation = 'non-mpls'", false),
    ] {
        let config = Loopback::new().config(PAIR, "A", None);
        let directory = directory_with(format!("{top}\n{PAIR}"), &config);
        let warnings = bierguard::daemon::check(&directory.path().join("config.toml")).unwrap();
        let is_it = |line: &String| line.starts_with("B is a plain router");
        assert_eq!(warnings.iter().any(is_it), is_warned, "{top}");
    }
}

#[test]
fn each_mistake_is_named_with_its_line() {
    let neighbor = |keys: &str| format!("neighbor = [{{ {keys} }}]");
    let group = |keys: &str| format!("group = [{{ address = '232.1.1.1', {keys} }}]");
    let cases = [
        (
            "neighbour = []".into(),
            "the nearest known key here is `neighbor`",
        ),
        ("protection.strategy = 'fast'".into(), "`lfa` or `tunnel`"),
        ("protection.repairing = ['B', 'X']".into(), "`repairing`: "),
        ("protection.max-labels = 256".into(), "from 0 to 255"),
        ("detection.multiplier = 0".into(), "from 1 to 255"),
        ("metrics.listen = '::1'".into(), "an address and port"),
        ("tun.name = 'a/b'".into(), "an interface name"),
        (
            neighbor("router = 'B', port = 'x'"),
            "no port is called `x`",
        ),
        (neighbor("router = 'B', port = 'u'"), "`address` is missing"),
        (
            neighbor("router = 'B', port = 'u', address = '::1'"),
            "same IP version",
        ),
        (
            neighbor("router = 'B', port = 'u', mac = '02:00:00:00:00:01'"),
            "`mac` means nothing",
        ),
        (
            neighbor("router = 'B', bfd = { local = '127.0.0.1' }"),
            "`peer` is missing",
        ),
        (neighbor("router = 'B' }, { router = 'B'"), "the same name"),
        (
            neighbor("router = 'C', port = 'u', address = '127.0.0.3'"),
            "no such link to C",
        ),
        (
            neighbor("router = 'B', port = 'u', address = '127.0.0.2'"),
            r#""link:A,B#2""#,
        ),
        (
            "group = [{ address = '10.0.0.1', deliver = 1 }]".into(),
            "a multicast address",
        ),
        (group("to = 'B'"), "nothing can send to this group"),
        (
            group("to = 'B', listen = 1, deliver = 1"),
            "back to `listen`",
        ),
        (
            group("to = 'B', listen = 1, sub-domain = 4"),
            "no BFR in such a sub-domain",
        ),
        (
            group("to = 'B', listen = 1, tree = 'steiner'"),
            "need a BIER-TE sub-domain",
        ),
        (group("bits = 999, listen = 1"), "bit 999 is in no set"),
    ];
    for (line, expected) in cases {
        let message = check(&line).refused();
        assert!(
            message.contains("config.toml: line 6: ") && message.contains(expected),
            "{line}: {message}"
        );
    }
}

#[test]
fn what_would_lose_traffic_is_warned_of() {
    let run = check(
        "neighbor = [{ router = 'B', link = 'link:A,B#2', port = 'e', address = '192.0.2.2' }]
         group = [{ address = 'ff3e::1', to = 'C', listen = 5000 }]",
    );
    assert_eq!(run.stderr.lines().count(), 2, "{}", run.stderr);
    assert!(
        run.stderr
            .contains("no neighbour is configured for B on link:A,B")
    );
    assert!(run.stderr.contains("group ff3e::1/128 does not reach C"));
    run.ok();
}

#[test]
fn a_newer_format_is_refused_before_its_keys_are() {
    let error = Config::parse("novelty = 1\nversion = 2", Path::new("")).unwrap_err();
    assert_eq!(
        error.to_string(),
        "line 2: this release reads format versions up to 1"
    );
}

#[test]
fn metrics_are_off_or_on_loopback_unless_told_otherwise() {
    let metrics = |line: &str| {
        let text = format!("version = 1\nrouter = 'A'\ninput.file = 'x'\n{line}");
        Config::parse(&text, Path::new("")).unwrap().metrics
    };
    assert_eq!(metrics(""), None);
    assert_eq!(
        metrics("metrics.listen = 9465"),
        "127.0.0.1:9465".parse().ok()
    );
}

#[test]
fn the_shipped_example_is_usable() {
    let run = run(&[
        "run",
        "--check",
        concat!(env!("CARGO_MANIFEST_DIR"), "/dist/bierguard.toml"),
    ]);
    assert_eq!(run.stderr, "");
    run.ok();
}
