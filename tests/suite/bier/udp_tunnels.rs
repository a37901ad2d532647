//! MPLS-in-UDP across routers that only route IP, and labels that only a companion advertises.

use bierguard::codecs::bier::Proto;
use bierguard::codecs::mpls::LabelEntry;
use bierguard::codecs::{BitString, Label, Si};
use bierguard::forward::{Copies, Discard, Ingress};
use bierguard::input::topology;
use bierguard::sim::Failure;
use bierguard::spf::Protection;
use bierguard::spf::model::{EncapsulationKind, Repairing, RouterIx};
use bierguard::verify::verify;
use serde_json::{Value, json};

use crate::common::{run_with_stdin, tshark};
use crate::networks::{FAR, Features, Random, mixed, seeds, simulate};

/// Two hosts, each dual-homed to a square of IP routers. The shortest path is A, R1, R3, B.
const SQUARE: &str = "bsl = 64
    udp-tunnels = true
    derive-labels = false
    router = [
        { name = 'A', bfr-id = 1, prefix = '10.0.0.11', overload = true },
        { name = 'B', bfr-id = 2, prefix = '10.0.0.12', overload = true },
        { name = 'R1', bier = false, repairs = false }, { name = 'R2', bier = false, repairs = false },
        { name = 'R3', bier = false, repairs = false }, { name = 'R4', bier = false, repairs = false },
    ]
    link = [
        { between = ['A', 'R1'] }, { between = ['A', 'R2'], cost = 5 },
        { between = ['B', 'R3'] }, { between = ['B', 'R4'], cost = 5 },
        { between = ['R1', 'R3'] }, { between = ['R2', 'R4'] },
        { between = ['R1', 'R2'], cost = 2 }, { between = ['R3', 'R4'], cost = 3 },
    ]";

fn trace(topology: &str, more: &[&str]) -> Value {
    let words = [&["trace", "-", "--from=A", "--to=B", "--json"], more].concat();
    serde_json::from_str(&run_with_stdin(&words, topology).stdout).unwrap()
}

fn path(trace: &Value) -> String {
    let hops = trace["hops"].as_array().unwrap().iter();
    Vec::from_iter(hops.map(|hop| hop["to"].as_str().unwrap())).join(" ")
}

#[test]
fn the_first_hop_is_repaired_and_the_rest_waits_for_the_underlay() {
    let cases = [
        (None, "R1 R3 B", false),
        (Some("--fail=node:R1"), "R2 R4 R3 B", true),
        (Some("--fail=link:A,R1"), "R2 R1 R3 B", false),
        (Some("--fail=link:R3,B"), "R1 R2 R4 B", true),
    ];
    for (failure, expected, needs_convergence) in cases {
        let trace = trace(SQUARE, failure.as_slice());
        assert_eq!(path(&trace), expected, "{failure:?}");
        assert_eq!(trace["delivered"], json!({ "B": 1 }));
        let is_said = trace["assumptions"].to_string().contains("convergence");
        assert_eq!(is_said, needs_convergence, "{failure:?}");
    }

    let verdict = run_with_stdin(&["verify", "-", "--json"], SQUARE).json();
    assert_eq!(verdict["verdict"], "kept");
    assert_eq!(verdict["assumptions"][0]["kind"], "convergence");
    assert_eq!(run_with_stdin(&["verify", "-", "--strict"], SQUARE).code, 1);
    let without = SQUARE.replace("udp-tunnels = true", "");
    assert_eq!(trace(&without, &[])["delivered"], json!({}));
}

/// RFC 7510 section 3.
#[test]
fn tshark_reads_the_tunnel_in_both_ip_versions() {
    let ipv6 = SQUARE.replace("10.0.0.1", "2001:db8::1");
    for (topology, field, to) in [
        (SQUARE, "ip.dst", "10.0.0.12"),
        (&ipv6, "ipv6.dst", "2001:db8::12"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pcap = format!("--pcap={}", file.path().display());
        trace(topology, &[&pcap, "--entropy=5"]);
        let words = format!(
            "-o udp.check_checksum:true -T fields -E occurrence=f -e {field} -e udp.srcport \
             -e udp.dstport -e mpls.bottom -Y udp.checksum.status!=0"
        );
        let capture = std::fs::read(file.path()).unwrap();
        let Some(fields) = tshark(&capture, &Vec::from_iter(words.split(' '))) else {
            return;
        };
        assert_eq!(fields, format!("{to}\t49157\t6635\t1\n").repeat(3));
    }
}

/// freeRtr has no label for a SID that stands on a companion's copy of the prefix.
#[test]
fn a_plain_router_is_sent_no_label_of_a_companion() {
    let chain = |keys: &str| {
        format!(
            "bsl = 64\nsrgb = [16000, 16999]\nderive-labels = false
            router = [{{ name = 'A', bfr-id = 1, {keys} }}, {{ name = 'B', bfr-id = 2, {keys} }},
                {{ name = 'X', bier = false, repairs = false }}]
            link = [{{ between = ['A', 'X'] }}, {{ between = ['X', 'B'] }}]"
        )
    };
    let first_hop = |keys| trace(&chain(keys), &[])["hops"][0].clone();
    assert_eq!(first_hop("udp-tunnels = true")["labels"], json!([16002]));
    assert_eq!(first_hop("companion-labels = true"), Value::Null);
    let in_udp = first_hop("companion-labels = true, udp-tunnels = true");
    assert_eq!(
        (&in_udp["labels"], &in_udp["udp_to"]),
        (&json!([]), &json!("B"))
    );
}

#[test]
fn only_bier_is_label_switched() {
    let network = topology::parse(
        "bsl = 64\nsrgb = [16000, 16999]
        router = [{ name = 'A', bfr-id = 1 }, { name = 'X', bier = false }, { name = 'Y', bier = false },
            { name = 'B', bfr-id = 2 }]
        link = [{ between = ['A', 'X'] }, { between = ['X', 'Y'] }, { between = ['Y', 'B'] }]",
    );
    simulate(&network.unwrap(), Protection::default(), |simulation| {
        let (domain, state) = (simulation.domain(), Default::default());
        let (bits, mut sent) = (BitString::with(domain.bsl(), [1]), Copies::default());
        let packet = Ingress::new(domain.sub_domain().id, Si(0), &bits, Proto::IPV4, b"data");
        (simulation.forwarder(RouterIx::new(0))).originate(&packet, &state, &mut sent);
        let bier = sent.sent().next().unwrap().1;
        let entry = |label, bottom| {
            LabelEntry {
                label: Label(label),
                tc: 0,
                bottom,
                ttl: 64,
            }
            .to_bytes()
        };
        let ipv4 = [&entry(16_004, true)[..], &[0x45; 40]].concat();
        // A pseudowire without a control word, whose MAC address looks like a BIER header.
        let pseudowire = [&entry(16_004, false)[..], &entry(77, true), &bier[8..]].concat();
        for (packet, is_switched) in [(bier, true), (&ipv4, false), (&pseudowire, false)] {
            let mut out = Copies::default();
            let forwarder = simulation.compiler().forwarder(RouterIx::new(1));
            let forwarder = forwarder.switching_only_bier();
            forwarder.receive(EncapsulationKind::Mpls, packet, &state, &mut out);
            assert_eq!(out.sent().len() == 1, is_switched);
            assert_eq!(out.discarded() == [Discard::NotBier], !is_switched);
        }
    });
}

/// Whatever else the routers have, a tunnel never loops or multiplies a packet, and `verify` misses no
/// loss that a trace shows. Among routers that all have tunnels, every route is served.
#[test]
fn random_networks_with_tunnels() {
    let mut tunnelled = 0;
    for seed in seeds(96) {
        let features = Features {
            non_bfrs: true,
            backup_egresses: false,
            ..Features::of(seed)
        };
        let random = Random::sized(seed, features, 4..9);
        let (mut network, is_uniform) = (mixed(seed, &random), seed % 3 > 0);
        for (router, &is_bfr) in network.routers.iter_mut().zip(&random.bfr) {
            router.udp_tunnels = is_bfr;
            router.has_companion_labels = router.has_companion;
            if is_uniform {
                router.repairing = [Repairing::No, Repairing::Yes][usize::from(is_bfr)];
            }
        }
        let distances = random.distances(|_| true);
        simulate(&network, Protection::default(), |simulation| {
            let result = verify(&simulation, &Default::default(), &|_, _| ()).unwrap();
            let counts = result.counts;
            assert_eq!(
                (counts.duplicated, counts.stray, counts.looped),
                (0, 0, 0),
                "seed {seed}"
            );
            let bfrs = || network.router_ixs().filter(|at| random.bfr[at.index()]);
            for (from, to) in bfrs().flat_map(|from| bfrs().map(move |to| (from, to))) {
                let mut flow = simulation.flow_to(from, [to], &Default::default());
                flow.entropy = seed as u32;
                let intact = simulation.trace(&flow, &[]);
                let is_routed = distances[from.index()][to.index()] < FAR;
                assert!(
                    intact.delivered.contains_key(&to) || !is_uniform || !is_routed,
                    "seed {seed}"
                );
                tunnelled += intact.hops.iter().filter(|hop| hop.udp.is_some()).count();
                for report in result.failures.iter().filter(|_| is_uniform && is_routed) {
                    let failure = report.failure;
                    let trace = simulation.trace(&flow, &[failure]);
                    assert!(
                        !trace.hops.iter().any(|hop| failure.breaks(hop.adjacency)),
                        "seed {seed}"
                    );
                    let left = random.distances(|arc| arc.survives(failure));
                    let is_owed =
                        left[from.index()][to.index()] < FAR && failure != Failure::Router(from);
                    let is_lost = is_owed && !trace.delivered.contains_key(&to);
                    assert!(
                        !is_lost || report.counts.lost > 0,
                        "seed {seed}: {failure:?}"
                    );
                }
            }
        });
    }
    assert!(tunnelled > 100, "{tunnelled}");
}
