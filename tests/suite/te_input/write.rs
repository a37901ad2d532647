//! Writing a network as a topology file.

use std::fs;

use bierguard::codecs::{Bsl, Si};
use bierguard::input::topology::{losses, parse, write};

use super::networks::topologies;
use crate::common::{CAPTURES, fixture, lowered, run, run_with_stdin};

const EVERY_KEY: &str = "bsl = [64, 128]
    encapsulation = 'non-mpls'
    link = [{ between = ['A', 'B'], adjacency-labels = [30, 31] }]
    lan = [{ name = 'core', routers = ['A', 'B', 'C'], cost = [1, 2, 3] }]
    extra-sub-domain = [{ id = 4, router = [{ name = 'C', bfr-id = 1, label = 77 }] }]
    [[router]]
    name = 'A'
    prefix = 'fd00::1'
    prefix-cost = 10
    system-id = '1111.2222.3333'
    router-id = '1.2.3.4'
    label = [500, 600]
    srgb = [1000, 1099]
    sid = 0
    penultimate-pop = false
    [[router]]
    name = 'B'
    overload = true
    bsl = 512
    encapsulation = 'mpls'
    [[router]]
    name = 'C'
    bier = 'extra'";

#[test]
fn what_is_written_is_read_as_the_same_network() {
    for topology in topologies(100).chain([EVERY_KEY.to_owned()]) {
        let network = parse(&topology).unwrap();
        let text = write(&network).unwrap();
        assert_eq!(parse(&text).unwrap(), network, "{text}");
        assert_eq!(losses(&network), [""; 0]);
    }
}

#[test]
fn a_file_written_by_hand_comes_back_word_for_word() {
    let text = fs::read_to_string(fixture("topologies/te-egress.toml")).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let expected: String = lines.map(|line| format!("{line}\n")).collect();
    assert_eq!(
        write(&parse(&text).unwrap()).unwrap(),
        expected.trim_start()
    );
}

#[test]
fn hostile_names_stay_names() {
    let mut network = parse(&topologies(1).last().unwrap()).unwrap();
    let names = [
        "\"\n[[router]]\n",
        "\u{1b}[2J\u{7f}\\",
        "all",
        "\u{202e}'''\u{e0001}",
    ];
    for (router, name) in network.routers.iter_mut().zip(names) {
        router.name = name.into();
    }
    let text = write(&network).unwrap();
    assert!(text.chars().all(|c| c == '\n' || (' '..='~').contains(&c)));
    assert_eq!(parse(&text).unwrap(), network);
}

#[test]
fn labels_can_be_left_to_be_derived() {
    let mut network = parse("router = [{ name = 'A', bfr-id = 65, label = 20 }]").unwrap();
    assert!(write(&network).unwrap().contains("label = 20"));
    let bsl = Bsl::try_from(64).unwrap();
    let labels = &mut network.sub_domains[0].bfrs[0].encapsulations[0];
    (labels.bsl, labels.first) = (bsl, bierguard::codecs::Label(0));
    let text = write(&network).unwrap();
    assert_eq!(text, "bsl = 64\n\n[[router]]\nname = \"A\"\nbfr-id = 65\n");
    assert_eq!(
        parse(&text).unwrap().sub_domains[0].bfrs[0].encapsulations[0].max_si,
        Si(1)
    );
}

#[test]
fn a_capture_of_one_area_keeps_its_routes_and_others_say_what_changed() {
    let mut compared = 0;
    for name in CAPTURES.iter().filter(|name| name.starts_with("frr")) {
        let (path, network) = (fixture(name), lowered(&fixture(name)));
        let text = write(&network).unwrap();
        assert_eq!(parse(&text).unwrap().links.len(), network.links.len());
        let merged = losses(&network).iter().any(|loss| loss.contains("areas"));
        assert_eq!(merged, name.contains("two-"), "{name}");
        for router in network.routers.iter().filter(|_| !merged) {
            let args = |input| {
                [
                    "birt",
                    input,
                    "--assume-bier",
                    "--json",
                    "--router",
                    &router.name,
                ]
            };
            assert_eq!(
                run_with_stdin(&args("-"), &text).json(),
                run(&args(&path)).json()
            );
            compared += 1;
        }
    }
    assert!(compared > 5);
}
