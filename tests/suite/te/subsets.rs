//! draft-fluechter-bier-bierte-subset-tunneling-00: its four figures, and plans of random networks.
//! The figures count their links from 0; link n is bit 10 + n of its set here.

use bierguard::codecs::Bsl;
use bierguard::input::topology as file;
use bierguard::spf::plan::check;
use bierguard::spf::{Protection, Strategy};
use fastrand::Rng;
use serde_json::{Value, json};

use super::promise::{built_trees, outcomes};
use super::{on, topology};
use crate::networks::{Features, Random, planned, seeds, simulate};

/// Each hop in order as `A-B 2 [1,3]`: the number of labels above the BIER header, then its bits.
fn steps(toml: &str, flags: &str) -> (Vec<String>, Value) {
    let trace = on(toml, &format!("trace --json --from I {flags}")).json();
    let step = |hop: &Value| {
        format!(
            "{}-{} {} {}",
            hop["from"].as_str().unwrap(),
            hop["to"].as_str().unwrap(),
            hop["labels"].as_array().unwrap().len(),
            hop["bits"]
        )
    };
    (
        trace["hops"].as_array().unwrap().iter().map(step).collect(),
        trace,
    )
}

fn subset(si: u8, ingress: &str) -> String {
    format!("[[subset]]\nsi = {si}\ningress = [{ingress}]\n")
}

#[test]
fn figure_1_a_tunnel_to_the_subset() {
    let toml = topology(
        "I-L; L-S; S-P bits=[10,0]; P-X bits=[11,0]; S-Q bits=[12,0]; Q-Y bits=[13,0]; L bier=false; X bfr-id=1; Y bfr-id=2",
    ) + &subset(0, "{router='S'}");
    let (steps, trace) = steps(&toml, "--to X,Y");
    let expected = [
        "I-L 1 [1,2,10,11,12,13]",
        "L-S 0 [1,2,10,11,12,13]",
        "S-P 0 [1,2,11,13]",
        "S-Q 0 [1,2,11,13]",
        "P-X 0 [1,2,13]",
        "Q-Y 0 [1,2,11]",
    ];
    assert_eq!(
        (steps, &trace["delivered"]),
        (
            expected.map(String::from).to_vec(),
            &json!({"X": 1, "Y": 1})
        )
    );
    // The label switch left all but its label alone.
    assert!(
        trace["hops"][0]["wire"]
            .as_str()
            .unwrap()
            .ends_with(trace["hops"][1]["wire"].as_str().unwrap())
    );
}

#[test]
fn figure_2_a_backup_s_bfir_next_to_the_ingress() {
    let network = "I-L; L-S; I-T cost=3; T-P bits=[10,0]; S-P bits=[11,0]; P-X bits=[12,0]; P-Y bits=[13,0]; L bier=false; X bfr-id=1; Y bfr-id=2";
    let toml = topology(network) + &subset(0, "{router='S', backup='T'}");
    assert_eq!(
        steps(&toml, "--to X").0,
        [
            "I-L 1 [1,11,12]",
            "L-S 0 [1,11,12]",
            "S-P 0 [1,12]",
            "P-X 0 [1]"
        ]
    );
    let through_backup = [
        "I-L 1 [1,11,12]",
        "L-I 2 [1,11,12]",
        "I-T 1 [1,11,12]",
        "T-P 0 [1,12]",
        "P-X 0 [1]",
    ];
    for procedure in ["exact", "draft"] {
        assert_eq!(
            steps(
                &toml,
                &format!("--to X --fail node:S --procedure {procedure}")
            )
            .0,
            through_backup
        );
    }
}

#[test]
fn figure_3_one_copy_for_each_subset_with_receivers() {
    let network = "I-L; L-S; L-T; S-X bits=[74,0]; T-Y bits=[139,0]; T-Z bits=[140,0]; L bier=false; X bfr-id=65; Y bfr-id=130; Z bfr-id=131";
    let toml = topology(network) + &subset(1, "{router='S'}") + &subset(2, "{router='T'}");
    let expected = [
        "I-L 1 [65,74]",
        "I-L 1 [130,139]",
        "L-S 0 [65,74]",
        "L-T 0 [130,139]",
        "S-X 0 [65]",
        "T-Y 0 [130]",
    ];
    assert_eq!(steps(&toml, "--to X,Y").0, expected);
    assert_eq!(steps(&toml, "--to Z").0.len(), 3);
    assert_eq!(
        on(&toml, "trace --json --from T --to Y").json()["hops"][0]["labels"],
        json!([]),
        "no tunnel from inside"
    );
}

const FIGURE_4: &str = "I-A; A-B; B-S; B-T cost=2; T-P bits=[10,20]; S-P bits=[11,21]; A bier=false; B bier=false; P bfr-id=1; S bfr-id=2";

#[test]
fn figure_4_the_backup_knows_its_role_from_the_context_label() {
    let toml = topology(FIGURE_4) + &subset(0, "{router='S', backup='T'}");
    let (normal, before) = steps(&toml, "--to P");
    assert_eq!(
        normal,
        ["I-A 1 [1,11]", "A-B 1 [1,11]", "B-S 0 [1,11]", "S-P 0 [1]"]
    );
    let (repaired, after) = steps(&toml, "--to P --fail node:S");
    assert_eq!(
        repaired,
        ["I-A 1 [1,11]", "A-B 1 [1,11]", "B-T 1 [1,11]", "T-P 0 [1]"]
    );
    let context = &after["hops"][2];
    assert_ne!(context["labels"], after["hops"][1]["labels"]);
    assert!(
        context["wire"]
            .as_str()
            .unwrap()
            .ends_with(before["hops"][2]["wire"].as_str().unwrap()),
        "S's own BIFT-id is under it"
    );
    assert_eq!(
        (&context["label_roles"], &context["repairs"]),
        (&json!(["context of S"]), &json!("S"))
    );
    assert!(
        on(&toml, "trace --from I --to P")
            .ok()
            .contains("into subset 0 at S, backup T")
    );
}

#[test]
fn an_s_bfir_that_lost_only_its_link_still_gets_its_copy() {
    let toml = topology(FIGURE_4) + &subset(0, "{router='S', backup='T'}");
    for strategy in ["lfa", "tunnel"] {
        assert_eq!(
            steps(
                &toml,
                &format!("--to P,S --fail link:B,S --strategy {strategy}")
            )
            .1["delivered"],
            json!({"P": 1, "S": 1})
        );
        assert_eq!(
            steps(
                &toml,
                &format!("--to P,S --fail node:S --strategy {strategy}")
            )
            .1["delivered"],
            json!({"P": 1})
        );
    }
}

#[test]
fn the_tunnel_has_a_bypass_around_each_link_and_router() {
    let toml = topology(&format!("{FIGURE_4}; I-C cost=2; C-B cost=2; C bier=false"))
        + &subset(0, "{router='S', backup='T'}");
    for failure in ["link:I,A", "node:A", "link:A,B"] {
        let (steps, _) = steps(&toml, &format!("--to P --fail {failure}"));
        assert_eq!(
            steps[steps.len() - 3..],
            ["C-B 1 [1,11]", "B-S 0 [1,11]", "S-P 0 [1]"],
            "{failure}"
        );
    }
}

#[test]
fn a_plan_written_by_hand_is_held_against_the_rules() {
    let network = "A-B bits=11; B-C bits=12; C-A; C-D; D-E bits=75; E-F; A bfr-id=1 backup-egress='D'; C bfr-id=2; D bfr-id=65; E bfr-id=66; F bfr-id=67";
    let run = on(
        &(topology(network) + &subset(0, "{router='C'}, {router='E', backup='A'}")),
        "plan --check --json",
    );
    let expected = [
        "subset 0 is not two-connected: node:B splits it, though the network has a way around",
        "subset 0 is not two-connected: link:A,B splits it, though the network has a way around",
        "subset 0 is not two-connected: link:B,C splits it, though the network has a way around",
        "subset 0 has no backup for its S-BFIR C",
        "subset 0 names E as an S-BFIR or backup, which is not in it",
        "subset 0 holds A but not its backup egress",
        "subset 1 has no path from D to F",
        "subset 1 has no S-BFIR, so A cannot send to it",
    ];
    assert_eq!(
        (
            run.code,
            &serde_json::from_str::<Value>(&run.stdout).unwrap()["faults"]
        ),
        (1, &json!(expected))
    );
}

fn large(seed: u64) -> Random {
    let mut net = Random::sized(
        seed,
        Features {
            asymmetric: seed % 2 == 1,
            lans: seed % 3 == 1,
            ..Features::default()
        },
        40..64,
    );
    for primary in (seed as usize % 7..30).step_by(9) {
        net.toml = net.toml.replace(
            &format!("name = 'R{primary}'"),
            &format!("name = 'R{primary}'\nbackup-egress = 'R{}'", primary + 4),
        );
    }
    net
}

#[test]
fn plans_follow_the_rules_and_keep_the_promise() {
    for seed in seeds(6) {
        let net = large(seed);
        let network = planned(&net.network(), 64, seed % 4 != 3);
        simulate(&network, Protection::default(), |simulation| {
            let (domain, reports) = (simulation.domain(), check(simulation.domain()));
            assert!(
                reports.len() > 1
                    && reports
                        .iter()
                        .all(|report| report.faults.is_empty() && report.ingresses > 0),
                "seed {seed}: {reports:?}"
            );
            assert_eq!(
                (domain.receivers().len(), domain.egress_pairs().len()),
                (net.bfr.len(), net.toml.matches("backup-egress").count())
            );
        });
        let mut protection = Protection::default();
        protection.strategy = [Strategy::Lfa, Strategy::Tunnel][usize::from(seed % 8 == 7)];
        let rng = &mut Rng::with_seed(seed);
        let some_trees = |simulation: &bierguard::sim::Simulation, from| {
            if rng.u8(..8) == 0 {
                built_trees(simulation, from, rng)
            } else {
                Vec::new()
            }
        };
        outcomes(
            &network,
            protection,
            some_trees,
            |flow, failure, outcome| {
                assert!(
                    outcome.is_kept() && flow.unserved.is_empty(),
                    "seed {seed}, {failure:?} from {:?}\n{outcome:?}\n{}",
                    flow.from,
                    net.toml
                );
            },
        );
    }
}

#[test]
fn the_same_input_gives_the_same_plan_and_an_error_says_what_would_fit() {
    let toml = large(0).toml;
    let plan = on(&toml, "plan --bsl 64 --no-verify -o -").ok();
    assert_eq!(plan, on(&toml, "plan --bsl 64 --no-verify -o -").ok());
    assert_eq!(
        file::parse(&plan).unwrap().sub_domains[0].bsls(),
        [Bsl::try_from(64).unwrap()]
    );
    on(&plan, "plan --check").ok();

    let error = on(&toml, "plan --bsl 64 --max-si 0 --no-verify -o -").refused();
    let (_, advice) = error.split_once("; ").unwrap();
    for remedy in advice
        .trim_end()
        .strip_suffix(" would hold it")
        .unwrap()
        .split(" or ")
    {
        let other = if remedy.contains("bsl") {
            "--max-si 0"
        } else {
            "--bsl 64"
        };
        on(&toml, &format!("plan {remedy} {other} --no-verify -o -")).ok();
    }
}

#[test]
fn plan_says_what_each_kind_of_sharing_saved() {
    let toml = "router = [{name='A',bfr-id=1},{name='B',bfr-id=2},{name='C',bfr-id=3},{name='D',bfr-id=4},{name='X',bfr-id=5},{name='Y',bfr-id=6}]
                link = [{between=['A','B']},{between=['C','D']},{between=['A','X']},{between=['A','Y']}]
                lan = [{routers=['A','B','C','D']}]";
    let directory = tempfile::tempdir().unwrap();
    let report = on(
        toml,
        &format!(
            "plan --bsl 64 --json -o {}/plan.toml",
            directory.path().display()
        ),
    )
    .json();
    // 8 link directions, 12 pairs on the LAN and 6 BFERs would take 26 bits.
    assert_eq!(
        (&report["saved"], &report["subsets"][0]["bits"]),
        (
            &json!({"point_to_point": 4, "leaves": 1, "lans": 8}),
            &json!(13)
        )
    );
    assert_eq!(
        report["subsets"][0]["unavoidable_splits"],
        json!(["node:A", "link:A,X", "link:A,Y", "lan:lan1"])
    );
}
