//! `encode` of a network: what tshark makes of it, and what is read back.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs;

use bierguard::codecs::CodePoints;
use bierguard::input::topology::parse;
use bierguard::lsdb::{Lsdb, Rule};
use bierguard::spf::model::Network;
use bierguard::spf::with_derived_labels;
use fastrand::Rng;

use crate::common::{CAPTURES, encode, fixture, frames, pcap, run, run_with_stdin, tshark};

const IGPS: [&str; 3] = ["--igp=isis", "--igp=ospfv2", "--igp=ospfv3"];

/// A connected network with LANs, parallel links, asymmetric costs, non-BFRs, backup egresses and
/// several sets. OSPFv2 can carry neither IPv6 nor overload.
fn random_topology(seed: u64, for_ospfv2: bool) -> String {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(6..14);
    let (sr, ipv6) = (rng.bool(), rng.bool() && !for_ospfv2);
    let kind = if rng.u8(..4) == 0 { "non-mpls" } else { "mpls" };
    let mut text = format!(
        "bsl = 64\nsub-domain = {}\nencapsulation = '{kind}'\n",
        rng.u8(..)
    );
    for n in 0..count {
        let mut keys = format!("[[router]]\nname = 'r{n}'\n");
        match rng.u8(..6) {
            0 if n > 1 => keys += "bier = false\n",
            1 if n > 1 => {}
            2 if n > 1 => keys += &format!("bfr-id = {}\nbackup-egress = 'r1'\n", 1 + 20 * n),
            _ => keys += &format!("bfr-id = {}\n", 1 + 20 * n),
        }
        if rng.u8(..8) == 0 && !for_ospfv2 {
            keys += "overload = true\n";
        }
        keys += match rng.u8(..12) {
            0 | 1 => "repairs = false\n",
            2 => "repairs = 'assumed'\n",
            3 => "companion = true\n",
            4 => "max-labels = 2\n",
            _ => "",
        };
        if ipv6 {
            keys += &format!("prefix = 'fd00::{n}:1'\n");
        }
        if sr {
            let (first, pop) = (1000 * rng.u32(16..20), rng.bool());
            keys += &format!(
                "srgb = [{first}, {}]\npenultimate-pop = {pop}\n",
                first + 99
            );
            keys += &format!("explicit-null = {}\n", !pop && rng.bool());
        }
        text += &keys;
    }
    let mut ends: Vec<_> = (1..count).map(|n| (rng.usize(..n), n)).collect();
    ends.extend((1..count).step_by(2).map(|n| (n, rng.usize(..n))));
    ends.extend([ends[0], ends[2], ends[2]]);
    for (n, (a, b)) in ends.into_iter().enumerate() {
        let costs = [rng.u8(1..5), rng.u8(1..5)];
        writeln!(
            text,
            "[[link]]\nbetween = ['r{a}', 'r{b}']\ncost = {costs:?}"
        )
        .unwrap();
        if sr {
            writeln!(text, "adjacency-labels = {:?}", [100 + n, 200 + n]).unwrap();
        }
    }
    for _ in 0..2 {
        let routers = rng.choose_multiple((0..count).map(|n| format!("r{n}")), 3);
        let costs = [(); 3].map(|()| rng.u8(1..5));
        writeln!(text, "[[lan]]\nrouters = {routers:?}\ncost = {costs:?}").unwrap();
    }
    text
}

/// A hub with 300 spokes, which are also on one LAN: too much for one LSP or packet.
fn large_topology() -> String {
    let spokes: Vec<_> = (1..=300).map(|n| format!("r{n}")).collect();
    let mut text = format!("[[lan]]\nrouters = {spokes:?}\n[[router]]\nname = 'hub'\n");
    for (name, id) in spokes.iter().zip(1..) {
        writeln!(text, "[[router]]\nname = '{name}'\nbfr-id = {id}").unwrap();
        writeln!(
            text,
            "[[link]]\nbetween = ['hub', '{name}']\ncost = [{id}, 7]"
        )
        .unwrap();
    }
    text
}

/// All that a network says, without the order of its links and the IDs that only one IGP has.
fn essence(network: &Network) -> Vec<String> {
    let [area] = &network.areas[..] else {
        panic!("{} areas", network.areas.len())
    };
    let routers = network.routers.iter();
    let routers = routers.map(|r| {
        let labels = (&r.srgb, r.prefix_sid, r.explicit_null, r.max_labels);
        format!(
            "{:?}",
            (&r.name, r.prefix, labels, r.repairing, r.has_companion)
        )
    });
    let links = network.links.iter().enumerate().map(|(index, link)| {
        let ports = area.attachments.iter().filter(|a| a.link.index() == index);
        let mut ports: Vec<_> = ports.map(|a| (a.router, a.cost)).collect();
        let mut sids: Vec<_> =
            (link.adjacency_sids.iter().map(|s| (s.from, s.to, s.label))).collect();
        ports.sort();
        sids.sort();
        format!("{:?}", (link.lan.is_some(), ports, sids))
    });
    let mut all: Vec<_> = routers.chain(links).collect();
    all.extend(area.members.iter().map(|member| format!("{member:?}")));
    all.extend(
        area.adverts
            .iter()
            .map(|advert| format!("{:?}", (advert.owner, advert.cost))),
    );
    for sub_domain in &network.sub_domains {
        all.extend(
            sub_domain
                .bfrs
                .iter()
                .map(|bfr| format!("{} {bfr:?}", sub_domain.id)),
        );
    }
    all.sort();
    all
}

/// JSON with each LAN's name, which no IGP carries, replaced by the order of its first mention.
fn number_lans(json: &str) -> String {
    let mut words: Vec<_> = json.split('"').map(str::to_owned).collect();
    let mut numbers = HashMap::new();
    for at in 2..words.len() {
        let name = words[at].strip_prefix("lan:");
        if let Some(name) = name.or((words[at - 2] == "needs_lan").then_some(&words[at])) {
            let next = numbers.len();
            words[at] = numbers.entry(name.to_owned()).or_insert(next).to_string();
        }
    }
    words.join("\"")
}

fn read_back(capture: &[u8]) -> Network {
    let mut lsdb = Lsdb::new(CodePoints::default());
    for frame in frames(capture) {
        assert!(frame.offer_to(&mut lsdb).unwrap());
    }
    let mut lowered = lsdb.lower(None, None).unwrap();
    // Some of the random backups are in another set than the router that they protect, and
    // some companions are beside plain routers.
    lowered
        .findings
        .retain(|f| !matches!(f.rule, Rule::BackupEgressOtherSet | Rule::UnseenCompanion));
    assert_eq!((lowered.findings, lowered.networks.len()), (vec![], 1));
    lowered.networks.remove(0)
}

#[test]
fn a_network_is_read_back_as_it_was_written() {
    let sub_domains = "bsl = [64, 512]
        router = [{ name = 'A', bfr-id = 1 }, { name = 'Zürich', bfr-id = 600 }]
        link = [{ between = ['A', 'Zürich'] }]
        extra-sub-domain = [{ id = 9, router = [{ name = 'A', bfr-id = 5 }] }]";
    for igp in IGPS {
        let random = (0..40).map(|seed| random_topology(seed, igp == IGPS[1]));
        for topology in random.chain([large_topology(), sub_domains.to_owned()]) {
            let read = essence(&read_back(&encode(&topology, &[igp])));
            assert_eq!(
                read,
                essence(&with_derived_labels(&parse(&topology).unwrap())),
                "{igp}\n{topology}"
            );
        }
    }
}

#[test]
fn a_network_that_is_read_back_gives_the_same_tables() {
    let example = fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    for igp in IGPS {
        let random = (0..8).map(|seed| random_topology(seed, igp == IGPS[1]));
        for topology in random.chain([example.clone()]) {
            let (network, capture) = (parse(&topology).unwrap(), encode(&topology, &[igp]));
            for bfr in &network.sub_domains[0].bfrs {
                let args = ["bift", "-", "--json", "--router", network.name(bfr.router)];
                let expected = number_lans(&run_with_stdin(&args, &topology).ok());
                assert_eq!(
                    number_lans(&run_with_stdin(&args, &capture).ok()),
                    expected,
                    "{igp}\n{topology}"
                );
            }
        }
    }
}

#[test]
fn a_network_that_is_read_back_gets_the_same_verdict() {
    let judge = |input: &[u8]| {
        let run = run_with_stdin(&["verify", "-", "--json"], input);
        let result: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
        let keys = [
            "verdict",
            "failures",
            "lost",
            "duplicated",
            "stray",
            "looped",
            "unreachable",
        ];
        (run.code, keys.map(|key| result[key].to_string()))
    };
    for (seed, igp) in (0..9).zip(IGPS.into_iter().cycle()) {
        let topology = random_topology(seed, igp == IGPS[1]);
        let expected = judge(topology.as_bytes());
        assert_eq!(
            judge(&encode(&topology, &[igp])),
            expected,
            "{igp}\n{topology}"
        );
    }
}

#[test]
fn tshark_finds_nothing_malformed_and_every_checksum_right() {
    for igp in IGPS {
        let random = (0..6).map(|seed| random_topology(seed, igp == IGPS[1]));
        let te = fs::read_to_string(fixture("topologies/te-egress.toml")).unwrap();
        let topologies = random.chain([large_topology(), te]);
        let all: Vec<_> = topologies
            .flat_map(|t| frames(&encode(t, &[igp])))
            .collect();
        let capture = pcap(&all);
        let Some(tree) = tshark(&capture, &["-V", "-oip.check_checksum:TRUE"]) else {
            return;
        };
        let complaints = ["Malformed", "incorrect", "Expert Info (Error"];
        let complaint = tree
            .lines()
            .find(|l| complaints.iter().any(|c| l.contains(c)));
        assert_eq!(complaint, None, "{igp}");
        let right = |line: &&str| line.contains(" Checksum: 0x") && line.ends_with("[correct]");
        // OSPFv2 has the IPv4 header's as well.
        let per_frame = if igp == IGPS[1] { 2 } else { 1 };
        assert_eq!(
            tree.lines().filter(right).count(),
            per_frame * all.len(),
            "{igp}"
        );
    }
}

#[test]
fn tshark_reads_the_is_is_bier_fields_of_the_topology() {
    let topology = "sub-domain = 3\nbsl = [64, 256]
        router = [{ name = 'A', bfr-id = 7, label = [16000, 17000] },
                  { name = 'B', bfr-id = 300, label = [20, 1048574] }]";
    let fields = [
        "hostname",
        "bier_subdomain",
        "bier_bfrid",
        "bier_alg",
        "bier_igp_alg",
    ];
    let nested = ["maxsi", "bslen", "label"].map(|f| format!("bier.subsub.mplsencap.{f}"));
    let fields = fields.into_iter().chain(nested.iter().map(String::as_str));
    let fields: Vec<_> = fields.map(|field| format!("-eisis.lsp.{field}")).collect();
    let args: Vec<_> = fields
        .iter()
        .map(String::as_str)
        .chain(["-Tfields"])
        .collect();
    if let Some(seen) = tshark(&encode(topology, &[]), &args) {
        let expected = "A 3 7 0 0 4,1 1,3 16000,17000\nB 3 300 0 0 4,1 1,3 20,1048574\n";
        assert_eq!(seen.replace('\t', " "), expected);
    }
}

#[test]
fn what_can_be_split_stays_within_the_mtu() {
    // The SIDs of one LAN cannot be split over several OSPF LSAs.
    let topology = format!("derive-labels = false\n{}", large_topology());
    for igp in [IGPS[0], IGPS[2]] {
        let all = frames(&encode(&topology, &[igp]));
        assert!(
            all.len() > 303 && all.iter().all(|frame| frame.data.len() <= 1514),
            "{igp}"
        );
    }
}

#[test]
fn a_capture_is_advertised_in_another_igp_with_its_lan_sids() {
    let original = fs::read(fixture(CAPTURES[3])).unwrap();
    let mut lsdb = Lsdb::new(CodePoints::default());
    frames(&original)
        .iter()
        .for_each(|frame| drop(frame.offer_to(&mut lsdb)));
    let network = lsdb.lower(None, None).unwrap().networks.remove(0);
    assert!(
        network
            .links
            .iter()
            .any(|l| l.lan.is_some() && !l.adjacency_sids.is_empty())
    );
    for igp in [IGPS[0], IGPS[2]] {
        assert_eq!(
            essence(&read_back(&encode(&original, &[igp]))),
            essence(&network),
            "{igp}"
        );
    }
}

#[test]
fn code_points_are_those_of_the_dialect_or_the_option() {
    let topology = "mode = 'te'
        router = [{ name = 'D', bfr-id = 1, backup-egress = 'H' }, { name = 'H', bfr-id = 4 }]";
    let cases: [(&[&str], &str); 6] = [
        (&[IGPS[0]], "c8020004"),
        (
            &[IGPS[0], "--code-point=isis.backup-egress-bp=210"],
            "d2020004",
        ),
        (&[IGPS[1]], "8004000400000004"),
        (&[IGPS[2]], "80210014000000010000000080220008"),
        (
            &[IGPS[2], "--dialect=holo"],
            "002a0014000000010000000000290008",
        ),
        (
            &[IGPS[2], "--dialect=freertr"],
            "000900140000000100000000000a0008",
        ),
    ];
    for (options, tlv) in cases {
        assert!(
            hex::encode(encode(topology, options)).contains(tlv),
            "{options:?}"
        );
    }
}

#[test]
fn what_an_igp_cannot_carry_is_refused() {
    let pair = |keys: &str, rest: &str| {
        format!(
            "router = [{{ name = 'A', bfr-id = 1 }}, {{ name = 'B', bfr-id = 2{keys} }}]\n{rest}"
        )
    };
    let extra =
        |id| format!("[[extra-sub-domain]]\nid = {id}\nrouter = [{{ name = 'B', bfr-id = 1 }}]\n");
    let costly = pair("", "link = [{ between = ['A', 'B'], cost = [1, 65536] }]");
    let mixed =
        "router = [{ name = 'A', prefix = '10.0.0.1' }, { name = 'B', prefix = 'fd00::1' }]";
    let cases = [
        (IGPS[1], costly.clone(), "router B: cost 65536"),
        (IGPS[2], costly, "router B: cost 65536"),
        (IGPS[1], mixed.to_owned(), "router B: OSPFv2 cannot carry"),
        (IGPS[2], mixed.to_owned(), "address family"),
        (
            IGPS[0],
            pair("", &(1..30).map(extra).collect::<String>()),
            "30 sub-domains",
        ),
        (
            IGPS[0],
            pair(", backup-egress = 'A'", &extra(1)),
            "names no sub-domain",
        ),
    ];
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.pcap");
    let path = path.to_str().unwrap();
    for (igp, topology, expected) in cases {
        let message = run_with_stdin(&["encode", "-", igp, "-o", path], topology).refused();
        assert!(message.contains(expected), "{message}");
    }
    let two_levels = run(&["encode", &fixture(CAPTURES[4]), "-o", path]);
    assert!(two_levels.refused().contains("several areas or levels"));
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);

    let stub = run_with_stdin(
        &["encode", "-", IGPS[1], "-o", path],
        pair(", overload = true", ""),
    );
    assert!(
        stub.code == 0 && stub.stderr.contains("B advertises cost 65535"),
        "{stub:?}"
    );
}
