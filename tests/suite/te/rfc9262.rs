//! The examples of RFC 9262.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{hops, on, topology, trace};

/// The links that a packet takes, as `A-B`.
fn links(trace: &Value) -> Vec<String> {
    hops(trace)
        .iter()
        .map(|hop| hop.split(' ').next().unwrap().to_owned())
        .collect()
}

#[test]
fn figure_1_the_basic_example() {
    let toml = topology(
        "R1-R2 bits=[2,1]; R2-R3 bits=[5,3]; R2-R4 bits=[8,4]; R3-R5 bits=[7,6]; R4-R5 bits=[10,9]; R5-R6 bits=[12,11]
         R1 bfr-id=1; R3 bfr-id=13; R4 bfr-id=14; R6 bfr-id=15",
    );
    let through_r4 = ["R1-R2", "R2-R4", "R4-R5", "R5-R6"];
    for (bits, extra, delivered) in [
        ("2,8,10,12,15", None, json!({"R6": 1})),
        (
            "2,5,8,10,12,13,15",
            Some("R2-R3"),
            json!({"R3": 1, "R6": 1}),
        ),
        (
            "2,6,8,10,12,13,15",
            Some("R5-R3"),
            json!({"R3": 1, "R6": 1}),
        ),
    ] {
        let trace = trace(&toml, &format!("--from R1 --bits {bits}"));
        assert_eq!(
            links(&trace),
            Vec::from_iter(BTreeSet::from_iter(through_r4.into_iter().chain(extra)))
        );
        assert_eq!(trace["delivered"], delivered);
    }
}

#[test]
fn figure_2_the_overlay_example() {
    let toml = topology(
        "R1-T2; T2-R3; T2-R4; R3-T5; R4-T5; T5-R6; T2 bier=false; T5 bier=false; R3 bfr-id=3; R4 bfr-id=4; R6 bfr-id=9
         R1: bit=1 routed='R3'; R1: bit=2 routed='R4'; R3: bit=5 routed='R6'; R4: bit=6 routed='R6'; R6: bit=7 routed='R3'; R6: bit=8 routed='R4'",
    );
    let all = json!({"R3": 1, "R4": 1, "R6": 1});
    for (bits, expected, delivered) in [
        ("1,5,9", "R1-T2 R3-T5 T2-R3 T5-R6", json!({"R6": 1})),
        ("2,6,9", "R1-T2 R4-T5 T2-R4 T5-R6", json!({"R6": 1})),
        (
            "1,2,3,4,5,9",
            "R1-T2 R1-T2 R3-T5 T2-R3 T2-R4 T5-R6",
            all.clone(),
        ),
        (
            "1,2,3,4,6,9",
            "R1-T2 R1-T2 R4-T5 T2-R3 T2-R4 T5-R6",
            all.clone(),
        ),
        (
            "2,3,4,6,7,9",
            "R1-T2 R4-T5 R6-T5 T2-R4 T5-R3 T5-R6",
            all.clone(),
        ),
        (
            "1,3,4,5,8,9",
            "R1-T2 R3-T5 R6-T5 T2-R3 T5-R4 T5-R6",
            all.clone(),
        ),
    ] {
        let trace = trace(&toml, &format!("--from R1 --bits {bits}"));
        assert_eq!(
            (links(&trace).join(" "), &trace["delivered"]),
            (expected.to_owned(), &delivered)
        );
    }
    assert_eq!(
        trace(&toml, "--from R1 --bits 1,3,4,5,8,9 --fail node:R3")["delivered"],
        json!({"R4": 1, "R6": 1})
    );
}

#[test]
fn figure_8_a_lan_has_one_bit_for_each_router() {
    let toml = topology(
        "R1-R7-R3-R4 bits=[1,2,3,4]; R1 bfr-id=11; R3 bfr-id=13; R4 bfr-id=14; R7 bfr-id=17",
    );
    assert_eq!(
        hops(&trace(&toml, "--from R1 --to R3,R7")),
        ["R1-R3 [13,17]", "R1-R7 [13,17]"]
    );
    assert_eq!(trace(&toml, "--from R4 --to R3")["bits"], json!([3, 13]));
}

#[test]
fn section_5_1_5_a_hub_floods_its_spokes_with_one_bit() {
    let toml = topology(
        "A-H bits=[2,3]; H-S; H-T; H-U; A-U; S bfr-id=9; T bfr-id=9; U bfr-id=9; H: bit=1 to='S'; H: bit=1 to='T'; H: bit=1 to='U'",
    );
    let all = json!({"S": 1, "T": 1, "U": 1});
    assert_eq!(trace(&toml, "--from A --bits 1,2,9")["delivered"], all);
    for failure in ["link:A,H", "link:H,U"] {
        assert_eq!(
            on(
                &toml,
                &format!("trace --json --from A --bits 1,2,9 --fail {failure}")
            )
            .json()["delivered"],
            all
        );
    }
    assert_eq!(
        trace(&toml, "--from A --bits 1,2,9 --fail node:H")["delivered"],
        json!({"U": 1})
    );
}

/// Figure 9 with five routers between B and the end. `last` is what R3's clockwise link reaches.
fn ring(last: &str) -> String {
    topology(&format!(
        "A-B; B-R5; R5-R4; R4-R3; R3-{last}; R2-R1; R1-A; R4-C bits=[15,0]; C bfr-id=20; R1 bfr-id=21; R3 bfr-id=23
         A: bit=1 to='B' dnc=true; B: bit=1 to='R5' dnc=true; R5: bit=1 to='R4' dnc=true; R4: bit=1 to='R3' dnc=true
         R3: bit=1 to='{last}' dnc=true; R2: bit=1 to='R1'"
    ))
}

#[test]
fn figure_9_one_bit_goes_round_a_ring_and_does_not_leave_it() {
    let packet = "--from A --bits 1,15,20,21,23";
    let trace = trace(&ring("R2"), packet);
    let expected = [
        "A-B [1,15,20,21,23]",
        "B-R5 [1,15,20,21,23]",
        "R2-R1 [20,21]",
        "R3-R2 [1,20,21]",
        "R4-C [20,21,23]",
        "R4-R3 [1,20,21,23]",
        "R5-R4 [1,15,20,21,23]",
    ];
    assert_eq!(hops(&trace), expected);
    for failure in ["node:R5", "node:R2", "link:R4,R3", "link:A,B"] {
        let repaired = on(
            &ring("R2"),
            &format!("trace --json {packet} --fail {failure}"),
        )
        .json();
        assert_eq!(
            repaired["delivered"],
            json!({"C": 1, "R1": 1, "R3": 1}),
            "{failure}"
        );
    }
}

#[test]
fn figure_15_a_miswired_ring_ends_by_ttl() {
    let trace = trace(&ring("A"), "--from A --bits 1 --ttl 40");
    let hops = trace["hops"].as_array().unwrap();
    assert_eq!(
        (hops.len(), &hops[39]["discarded"]),
        (40, &json!(["ttl-expired"]))
    );
    assert_eq!(
        (&trace["looped"], &trace["faults"]),
        (&json!(true), &json!(["loop back to A"]))
    );
}

#[test]
fn figure_10_a_bundle_takes_one_bit_and_survives_a_member() {
    let toml = topology(
        "A-B name='L1'; A-B name='L2'; A-B name='L3'; B bfr-id=1; A: bit=6 ecmp=[{to='B',link='L1'},{to='B',link='L2'},{to='B',link='L3'}]",
    );
    let repairs = |entropy| {
        let trace = on(
            &toml,
            &format!("trace --json --from A --to B --entropy {entropy} --fail link:A,B#2"),
        )
        .json();
        trace["hops"][0]["repairs"] == "B"
    };
    assert_eq!(
        BTreeSet::from_iter((0..12).map(repairs)),
        BTreeSet::from([false, true])
    );
}

#[test]
fn figure_12_one_seed_polarizes_and_two_do_not() {
    let third_routers = |first_seed| {
        let toml = topology(&format!(
            "R1-R2; R1-R3; R2-R4; R2-R5; R3-R6; R3-R7; R4-R8; R5-R8; R6-R9; R7-R9; R8-X; R9-X; X bfr-id=10
             R1: bit=6 seed={first_seed} ecmp=[{{to='R2'}},{{to='R3'}}]; R2: bit=7 seed=1 ecmp=[{{to='R4'}},{{to='R5'}}]
             R3: bit=7 seed=1 ecmp=[{{to='R6'}},{{to='R7'}}]; R4,R5: bit=8 to='R8'; R6,R7: bit=8 to='R9'; R8,R9: bit=9 to='X'"
        ));
        let third = |entropy| {
            let trace = on(
                &toml,
                &format!("trace --json --from R1 --bits 6,7,8,9,10 --entropy {entropy}"),
            )
            .json();
            assert_eq!(trace["delivered"], json!({"X": 1}));
            trace["hops"][1]["to"].as_str().unwrap().to_owned()
        };
        Vec::from_iter(BTreeSet::from_iter((0..24).map(third)))
    };
    assert_eq!(third_routers(1), ["R4", "R7"]);
    assert_eq!(third_routers(2), ["R4", "R5", "R6", "R7"]);
}

#[test]
fn figure_16_a_bitstring_that_is_no_tree_duplicates() {
    let toml = topology(
        "R1-R2 bits=[2,0]; R1-R3 bits=[3,0]; R2-R4 bits=[4,0]; R3-R4 bits=[5,0]; R4 bfr-id=1",
    );
    let run = on(&toml, "trace --from R1 --bits 1,2,3,4,5");
    assert!(
        run.code == 1
            && run.stdout.contains("DUPLICATED: R4")
            && run.stdout.contains("duplicates at R4"),
        "{run:?}"
    );
    let dangling = trace(&toml, "--from R1 --bits 1,2,5");
    assert_eq!(
        dangling["faults"],
        json!(["dead end at R2", "no router on the tree acts on 1,5"])
    );
    assert_eq!(dangling["lost"], json!(["R4"]));
}

#[test]
fn each_set_gets_a_packet_of_its_own() {
    let toml = topology("A-B bits=[3,4]; A-C bits=[67,68]; B bfr-id=1; C bfr-id=65");
    assert_eq!(
        hops(&trace(&toml, "--from A --to all")),
        ["A-B [1]", "A-C [65]"]
    );
}

#[test]
fn section_4_3_the_bift_id_tells_bier_te_from_bier() {
    use bierguard::forward::{Compiler, Copies};
    use bierguard::spf::model::{EncapsulationKind, RouterIx};

    let bier = "[[extra-sub-domain]]\nid = 1\nbsl = 64\nrouter = [{name = 'A', bfr-id = 1, label = 200}, {name = 'B', bfr-id = 2}, {name = 'C', bfr-id = 3}]";
    let network = bierguard::input::topology::parse(
        &(topology("A-B bits=[3,4]; A-C bits=[5,6]; A label=100; B bfr-id=1") + bier),
    )
    .unwrap();
    let underlay = bierguard::spf::Underlay::new(&network);
    let forwarder = Compiler::new(&underlay, Default::default()).forwarder(RouterIx::new(0));
    for (label, next) in [(100, "B"), (200, "C")] {
        let (packet, mut copies) = (
            hex::decode(format!("{label:05x}14050100000000400010000000000000004")).unwrap(),
            Copies::default(),
        );
        forwarder.receive(
            EncapsulationKind::Mpls,
            &packet,
            &forwarder.neighbor_state(),
            &mut copies,
        );
        assert_eq!(
            Vec::from_iter(
                copies
                    .sent()
                    .map(|(copy, _)| network.name(forwarder.neighbor(copy.port).router()))
            ),
            [next]
        );
    }
}
