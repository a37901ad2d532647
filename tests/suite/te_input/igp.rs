//! From a file to each IGP and back.

use bierguard::codecs::CodePoints;
use bierguard::input::topology::parse;
use bierguard::lsdb::{Igp, Lsdb, Topologies, apply_receive_rules};
use bierguard::originate::flood;
use bierguard::spf::model::{Mode, Network};
use serde_json::json;

use super::networks::topologies;
use crate::common::{encode, run_with_stdin, tshark};

const IGPS: [(Igp, &str); 3] = [
    (Igp::Isis, "--igp=isis"),
    (Igp::Ospfv2, "--igp=ospfv2"),
    (Igp::Ospfv3, "--igp=ospfv3"),
];

const SMALL: &str = "mode = 'te'
    sub-domain = 1
    router = [{ name = 'A', bfr-id = 1 }, { name = 'B' }, { name = 'C', bfr-id = 2 }]
    link = [{ between = ['A', 'B'], bits = [65, 0] }]
    lan = [{ routers = ['B', 'C'], bits = [0, 66] }]
    subset = [{ si = 0, ingress = [{ router = 'A', backup = 'B' }] }]
    [[adjacency]]
    router = 'A'
    bit = 9
    seed = 7
    ecmp = [{ to = 'B', dnc = true }, { routed = 'C' }]";

fn through(igp: Igp, network: &Network) -> Topologies {
    let mut lsdb = Lsdb::default();
    for frame in flood(network, igp, &CodePoints::default()).unwrap().frames {
        frame.offer_to(&mut lsdb).unwrap();
    }
    lsdb.lower(None, None).unwrap()
}

#[test]
fn a_capture_gives_the_sub_domains_and_findings_of_its_file() {
    for topology in topologies(60) {
        let ipv6 = topology.replacen("name = 'r0'", "name = 'r0'\nprefix = 'fd00::1'", 1);
        let cases = IGPS.map(|(igp, _)| (igp, &topology));
        for (igp, topology) in cases
            .into_iter()
            .chain([(Igp::Isis, &ipv6), (Igp::Ospfv3, &ipv6)])
        {
            let mut network = parse(topology).unwrap();
            let read = through(igp, &network);
            assert_eq!(
                read.findings,
                apply_receive_rules(&mut network),
                "{igp}\n{topology}"
            );
            network
                .sub_domains
                .iter_mut()
                .for_each(|sd| sd.demands.clear());
            assert_eq!(
                read.networks[0].sub_domains, network.sub_domains,
                "{igp}\n{topology}"
            );
            let ends = |n: &Network| Vec::from_iter(n.links.iter().map(|l| l.routers.clone()));
            assert_eq!(ends(&read.networks[0]), ends(&network));
        }
    }
}

#[test]
fn the_drafts_examples_need_nothing_but_the_drafts_tlvs() {
    for topology in topologies(0) {
        for (igp, flag) in IGPS {
            let decoded =
                run_with_stdin(&["decode", "-", "--json"], encode(&topology, &[flag])).ok();
            assert!(decoded.contains("bier_te") && !decoded.contains("te_entry"));
            assert_eq!(through(igp, &parse(&topology).unwrap()).findings, []);
        }
    }
}

#[test]
fn the_drafts_examples_give_the_same_tables_as_their_captures() {
    for topology in topologies(0) {
        let captures = IGPS.map(|(_, flag)| encode(&topology, &[flag]));
        for router in parse(&topology).unwrap().routers {
            let args = ["bift", "-", "--json", "--router", &router.name];
            let expected = run_with_stdin(&args, &topology).json();
            assert_ne!(expected["entries"], json!([]));
            for capture in &captures {
                assert_eq!(run_with_stdin(&args, capture).json(), expected);
            }
        }
    }
}

#[test]
fn the_bytes_are_those_of_the_drafts_and_the_manual() {
    let isis = [
        "c80a 01 00 000000 00 0041 0000",
        "c80a 01 00 000000 00 0000 0042",
        "c824 01 03 0000 00000009 00000007 60000000 00000001 0a000002 00000000 00000000 0a000003",
        "c818 01 04 0000 00000000 00000000 00000000 00000000 0a000002",
    ];
    let ospf = [
        "8020 0008 01 00 00 00 0041 0000",
        "8020 0008 01 00 00 00 0000 0042",
        "8024 0024 01 03 0000 00000009 00000007 60000000",
        "8024 0018 01 04 0000 00000000 00000000 00000000 00000000 0a000002",
    ];
    for ((_, flag), expected) in IGPS.into_iter().zip([isis, ospf, ospf]) {
        let capture = encode(SMALL, &[flag]);
        for tlv in expected {
            assert!(
                hex::encode(&capture).contains(&tlv.replace(' ', "")),
                "{flag}: {tlv}"
            );
        }
        let lines = run_with_stdin(&["decode", "-", "--json"], &capture).ok();
        let again = run_with_stdin(&["decode", "-", "--json"], encode(&lines, &[]));
        assert_eq!(again.ok(), lines);
    }
}

#[test]
fn tshark_finds_nothing_malformed() {
    for (_, flag) in IGPS {
        let capture = encode(topologies(1).last().unwrap(), &[flag]);
        let Some(text) = tshark(&capture, &["-V"]) else {
            return;
        };
        assert!(text.contains("10.0.0.2"));
        for word in ["Malformed", "incorrect", "Severity level: Error"] {
            assert!(!text.contains(word), "{flag}: {word}");
        }
    }
}

#[test]
fn an_ecmp_adjacency_too_wide_for_is_is_is_refused() {
    let with = |members: usize| {
        let more = "{ routed = 'C' }, ".repeat(members - 1);
        parse(&SMALL.replace("{ routed = 'C' }", &more)).unwrap()
    };
    let widest = with(19);
    assert_eq!(
        through(Igp::Isis, &widest).networks[0].sub_domains,
        widest.sub_domains
    );
    let error = flood(&with(20), Igp::Isis, &CodePoints::default()).unwrap_err();
    assert!(
        error.to_string().contains("20 ECMP members of bit 9"),
        "{error}"
    );
}

#[test]
fn a_flag_makes_a_sub_domain_without_link_bits_te() {
    let topology = "router = [{ name = 'A', bfr-id = 1 }]
        extra-sub-domain = [{ id = 5, router = [{ name = 'A' }] }]";
    for input in [encode(topology, &[]), topology.into()] {
        let lsdb = |flag| run_with_stdin(&["lsdb", flag, "-"], &input);
        let modes = |flag| {
            let report = run_with_stdin(&["lsdb", "--json", flag, "-"], &input).json();
            [0, 1].map(|n| report["routers"][0]["bier"][n]["mode"].clone())
        };
        assert_eq!(modes("--bsl=256"), [Mode::Bier; 2].map(|mode| json!(mode)));
        assert_eq!(modes("--te"), ["te", "te"]);
        assert_eq!(modes("--te=5"), ["bier", "te"]);
        assert!(lsdb("--te=5,6").refused().contains("sub-domain 6"));
    }
}

#[test]
fn lsdb_shows_the_bits() {
    let report = run_with_stdin(&["lsdb", "-", "--json"], encode(SMALL, &[])).json();
    let a = &report["routers"][0]["bier"][0];
    let expected = json!([
        {"bit": 1, "kind": "decap"},
        {"bit": 9, "kind": "ecmp", "seed": 7, "members": [
            {"kind": "connected", "neighbor": "B", "link": 0, "dnc": true},
            {"kind": "routed", "neighbor": "C"}]},
        {"bit": 65, "kind": "connected", "neighbor": "B", "link": 0, "dnc": false}]);
    assert_eq!(a["adjacencies"], expected);
    assert_eq!(a["subset_ingress"], json!([{"si": 0, "backup": "B"}]));
    let text = run_with_stdin(&["lsdb", "-"], SMALL).ok();
    for line in [
        "ECMP, seed 7: to B, DNC; routed to C",
        "to C on LAN lan1",
        "S-BFIR of SI 0",
    ] {
        assert!(text.contains(line), "{text}");
    }
}
