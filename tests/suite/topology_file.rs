//! The topology file: what each key means, what is derived, and what is refused.

use std::collections::HashSet;

use bierguard::codecs::{Bit, Label, Si};
use bierguard::input::topology::parse;
use bierguard::input::{RouterError, find_router};
use bierguard::spf::model::{EncapsulationKind, Mode, Network, RouterIx};

use crate::common::{fixture, run_with_stdin};

const TWO: &str = "[[router]]\nname = 'A'\nbfr-id = 1\n[[router]]\nname = 'B'\n";

fn example(name: &str) -> Network {
    let path = fixture(&format!("topologies/{name}.toml"));
    parse(&std::fs::read_to_string(path).unwrap()).unwrap()
}

#[test]
fn the_drafts_examples_are_read() {
    let figure_2 = example("bier-frr");
    assert_eq!((figure_2.routers.len(), figure_2.links.len()), (7, 8));
    assert_eq!(example("te-frr").sub_domains[0].mode, Mode::Te);
    let egress = example("te-egress");
    let d = find_router(&egress, "D").unwrap();
    let d = &egress.sub_domains[0].bfrs[d.index()];
    assert_eq!((d.bfr_id, d.backup_egress), (Some(Bit(1)), Some(Bit(4))));
}

#[test]
fn the_manuals_examples_are_read() {
    let manual = include_str!("../../docs/topology-file.md");
    let blocks = manual.split("```toml").skip(1);
    let blocks: Vec<_> = blocks.map(|b| b.split("```").next().unwrap()).collect();
    let te = parse(blocks[1]).unwrap();
    assert_eq!(te.sub_domains[0].adjacencies.len(), 5);
    let network = parse(&[blocks[0], blocks[2]].concat()).unwrap();

    let ports = network.areas[0].attachments.iter();
    let ports = ports.map(|a| (a.link.index(), network.name(a.router), a.cost.unwrap()));
    let expected = [
        (0, "A", 10),
        (0, "P", 20),
        (1, "P", 5),
        (1, "B", 5),
        (1, "C", 5),
    ];
    assert_eq!(ports.collect::<Vec<_>>(), expected);
    assert_eq!(network.links[1].lan.as_deref(), Some("lan1"));
    assert_eq!(network.sub_domains[0].bfrs.len(), 3);
    let ranges = &network.sub_domains[1].bfrs[1].encapsulations;
    let ranges: Vec<_> = ranges.iter().map(|e| (e.bsl.bits(), e.max_si)).collect();
    assert_eq!(ranges, [(64, Si(1)), (256, Si(0))]);
}

#[test]
fn what_is_derived_avoids_what_is_given() {
    let network = parse(
        "bsl = 64
         router = [
           { name = 'A', bfr-id = 65, srgb = [100000, 100049] },
           { name = 'B', prefix = '10.0.0.1', system-id = '0000.0000.0001', label = 16 },
           { name = 'C', encapsulation = 'non-mpls', overload = true }]",
    )
    .unwrap();
    assert_eq!(network.routers[0].prefix, "10.0.0.4/32".parse().ok());
    assert_eq!(network.routers[0].id, "0000.0000.0004");
    let bfrs = &network.sub_domains[0].bfrs;
    let firsts: Vec<_> = bfrs.iter().map(|b| b.encapsulations[0].first).collect();
    assert_eq!(firsts, [Label(100_050), Label(16), Label(0x1_00_00)]);
    assert_eq!(bfrs[2].encapsulations[0].kind, EncapsulationKind::NonMpls);
    assert!(!network.areas[0].members[2].transit);
}

#[test]
fn no_two_routers_share_a_derived_label() {
    let router = |n| format!("[[router]]\nname = 'r{n}'\nbfr-id = {n}\n");
    let text = "bsl = [64, 256]\n".to_owned() + &(1..=2000).map(router).collect::<String>();
    let mut seen = HashSet::new();
    for bfr in &parse(&text).unwrap().sub_domains[0].bfrs {
        for range in &bfr.encapsulations {
            for label in range.first.0..=range.first.0 + u32::from(range.max_si.0) {
                assert!((100_000..500_000).contains(&label) && seen.insert(label));
            }
        }
    }
    assert_eq!(seen.len(), 2000 * (32 + 8));
}

#[test]
fn errors_give_the_line_and_the_remedy() {
    let after_two_routers = [
        ("bfr_id = 2", 6, "nearest known key here is `bfr-id`"),
        ("[[links]]", 6, "nearest known key here is `link`"),
        ("bfr-id = 1", 6, "`A` has BFR-id 1 too"),
        ("bfr-id = 0", 6, "from 1 to 65535"),
        ("bfr-id = '2'", 6, "whole number"),
        ("bfr-id = ", 6, ""),
        ("bfr-id = 20000\nbsl = 64", 7, "past SI 255"),
        ("bsl = 100", 6, "100 is no BitString length"),
        ("bier = false\nbfr-id = 2", 7, "left out"),
        ("bfr-id = 2\nbackup-egress = 'B'", 7, "another router"),
        ("prefix = '10.0.0.0/24'", 6, "host prefix"),
        ("srgb = [16, 99]\nlabel = 99", 7, "overlap labels 16 to 99"),
        ("srgb = [16, 99]\nsid = 84", 7, "outside its `srgb`"),
        ("[[router]]\nname = 'A'", 7, "two routers are called `A`"),
        ("[[router]]\nbfr-id = 2", 6, "`name` is missing"),
        ("[[link]]\nbetween = ['A',\n'b']", 8, "nearest name is `B`"),
        ("[[link]]\nbetween = ['A', 'A']", 7, "twice"),
        ("[[link]]\nbetween = ['A', 'B']\ncost = 0", 8, "from 1 to"),
        ("[[link]]\nbetween = ['A', 'B']\nbits = [2, 3]", 8, "mode"),
        ("[[lan]]\nrouters = ['A', 'B']\ncost = [1]", 8, "list of 2"),
        ("[[extra-sub-domain]]\nid = 0", 7, "defined twice"),
    ];
    for (text, line, remedy) in after_two_routers {
        let error = parse(&format!("{TWO}{text}\n")).unwrap_err();
        assert_eq!(error.line, line, "{text}: {error}");
        assert!(error.message.contains(remedy), "{text}: {error}");
    }
    let newer = parse("new-key = 1\nversion = 2").unwrap_err();
    assert!(newer.to_string().starts_with("line 2: the file has format"));
}

#[test]
fn a_file_gets_the_findings_that_a_capture_would() {
    let text = format!("bsl = 64\n{TWO}bfr-id = 65\nbackup-egress = 'A'");
    let lsdb = run_with_stdin(&["lsdb", "--json", "-"], &text).json();
    assert_eq!(lsdb["findings"][0]["router"], "B");
    let birt = run_with_stdin(&["birt", "-", "--router=A"], &text);
    assert!(
        birt.stderr.starts_with("warning: the input has 2 findings"),
        "{birt:?}"
    );
}

#[test]
fn a_router_is_found_by_any_of_its_names() {
    let network = parse(
        "router = [{ name = 'core' }, { name = 'Core' },
           { name = 'Zürich', prefix = '2001:db8::a/128', router-id = '192.0.2.1' }]",
    )
    .unwrap();
    let names = [
        "ZÜRICH",
        "0000.0000.0003",
        "192.0.2.1",
        "2001:DB8:0::A",
        "2001:db8::a/128",
    ];
    for name in names {
        assert_eq!(find_router(&network, name), Ok(RouterIx::new(2)), "{name}");
    }
    assert_eq!(find_router(&network, "Core"), Ok(RouterIx::new(1)));
    let ambiguous = find_router(&network, "CORE");
    assert!(matches!(ambiguous, Err(RouterError::Ambiguous { .. })));
    let unknown = find_router(&network, "zurich").unwrap_err().to_string();
    assert!(unknown.contains("nearest: Zürich"), "{unknown}");
}
