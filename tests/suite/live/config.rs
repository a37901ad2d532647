//! The `[igp]` section, through `run --check`, which needs no speaker.

use crate::common::{Run, run};

fn check(text: &str) -> Run {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("config.toml");
    std::fs::write(&file, text).unwrap();
    run(&["run", "--check", file.to_str().unwrap()])
}

#[test]
fn the_example_in_the_manual_is_usable() {
    let manual = include_str!("../../../docs/frr.md");
    let example = manual.split("```toml\n").nth(1).unwrap();
    let example = example.split("```").next().unwrap();
    for protocol in ["isis", "ospfv2"] {
        let run = check(&example.replace("isis", protocol));
        assert_eq!(run.stderr, "");
        run.ok();
    }
}

#[test]
fn a_router_of_its_own_and_a_companion_need_few_lines() {
    let manual = include_str!("../../../docs/igp.md");
    for (page, most) in [(manual, 14), (include_str!("../../../docs/frr.md"), 10)] {
        let example = page.split("```toml\n").nth(1).unwrap();
        let example = example.split("```").next().unwrap();
        assert!(example.lines().count() <= most);
        check(example).ok();
    }
}

#[test]
fn mistakes_of_an_edge_router_are_named() {
    let cases = [
        ("interfaces = []", "not empty"),
        ("interfaces = ['a', 'a']", "has a twice"),
        (
            "interfaces = ['a']\ninterface = 'b'",
            "nothing with `interfaces`",
        ),
        (
            "interface = 'a'\nmetric = 5",
            "nothing without `interfaces`",
        ),
        ("interfaces = ['a']\narea = 'north'", "an area address"),
        (
            "interfaces = ['a']\nhello-interval = 5\ndead-interval = 5",
            "from 6 to",
        ),
        (
            "interfaces = ['a']\nudp-tunnels = true\n[[port]]\nname = 'v6'\nkind = 'ipv6'",
            "needs Ethernet ports",
        ),
        ("level = 2", "has `interfaces` instead"),
    ];
    for (lines, fault) in cases {
        let start = "version = 1\n[igp]\nprotocol = 'isis'\nprefix = '10.0.0.1'";
        let error = check(&format!("{start}\nsub-domain = [{{}}]\n{lines}")).refused();
        assert!(error.contains(fault), "{lines}: {error}");
    }
}

#[test]
fn mistakes_are_named() {
    let cases = [
        ("sub-domain = []", "`sub-domain` must be a list"),
        ("sub-domain = [{}, {}]", "the same `id`"),
        (
            "sub-domain = [{ bsl = [64, 64] }]",
            "the same `id` and `bsl`",
        ),
        (
            "sub-domain = [{ bfr-id = 1 }, { bsl = 64 }]",
            "several BSLs",
        ),
        ("sub-domain = [{ label = 800100 }]", "overlap 800000 to"),
        ("sub-domain = [{}, { id = 1, label = 100255 }]", "overlap"),
        ("sub-domain = [{}]\nsrgb = 500000", "keep clear of 600000"),
        ("sub-domain = [{}]\nlevel = 1", "nothing in OSPF"),
        ("sub-domain = [{}]\nkeys = 'absent'", "absent"),
        ("sub-domain = [{}]\n[input]", "nothing with `[igp]`"),
        (
            "sub-domain = [{}]\n[protection]\nplain = true",
            "`plain` means nothing",
        ),
        ("sub-domain = [{ backup-egress = 2 }]", "without `bfr-id`"),
        (
            "sub-domain = [{ bfr-id = 1, backup-egress = 2 }, { id = 1, bfr-id = 1 }]",
            "one `backup-egress` for all",
        ),
        (
            "sub-domain = [{ mode = 'te', adjacency = [{ bit = 9, neighbor = 'X' }] }]",
            "line 7: `neighbor` must be the name of",
        ),
    ];
    for (lines, fault) in cases {
        let start = "version = 1\nrouter = 'A'\n[igp]\nprotocol = 'ospfv2'\ninterface = 'x'";
        let error = check(&format!("{start}\nprefix = '10.0.0.1'\n{lines}")).refused();
        assert!(error.contains(fault), "{lines}: {error}");
    }
}
