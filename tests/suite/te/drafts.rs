//! The examples of draft-chen-bier-te-frr-05 and draft-chen-bier-te-egress-protect-07, and the
//! smallest networks on which their procedures fail. The drafts' bit i' is bit 32 + i here.

use serde_json::{Value, json};

use super::{hops, on, topology, trace};

const FRR: &str = include_str!("../../../fixtures/topologies/te-frr.toml");
const EGRESS: &str = include_str!("../../../fixtures/topologies/te-egress.toml");
const PROCEDURES: [&str; 2] = ["draft", "exact"];

/// Each entry as its bit, its neighbour or action, and the value of `key`.
fn table(toml: &str, router: &str, procedure: &str, key: &str) -> Value {
    let bift = on(
        toml,
        &format!("bift --json --router {router} --procedure {procedure}"),
    )
    .json();
    let entry = |entry: &Value| {
        let adjacency = &entry["adjacencies"][0];
        json!([
            entry["bit"],
            adjacency.get("neighbor").unwrap_or(&adjacency["kind"]),
            entry[key]
        ])
    };
    bift["entries"]
        .as_array()
        .unwrap()
        .iter()
        .map(entry)
        .collect()
}

#[test]
fn frr_figures_3_to_5() {
    for procedure in PROCEDURES {
        let at_b = json!([
            [34, "E", {"F": [36, 42]}],
            [36, "C", {"D": [38, 52, 59], "F": [34, 54], "I": [38, 49]}],
            [38, "G", {"A": [40], "H": [36, 46, 48], "I": [36, 46]}],
            [40, "A", {"G": [38]}],
        ]);
        assert_eq!(table(FRR, "B", procedure, "frr"), at_b);
        assert_eq!(
            table(FRR, "E", procedure, "egress"),
            json!([[3, "decap", []], [33, "B", []], [54, "F", []]])
        );
    }
}

#[test]
fn frr_section_4_4() {
    for procedure in PROCEDURES {
        let packet = format!("--from A --bits 58,52,39,36,44,4,1 --procedure {procedure}");
        let untouched = [
            "A-B [1,4,36,44,52]",
            "A-G [1,4,36,44,52]",
            "G-H [1,4,36,44]",
        ];
        let normal = trace(FRR, &packet);
        assert_eq!(
            hops(&normal),
            [
                &untouched[..2],
                &["B-C [1,4,44,52]", "C-D [1,4,52]"],
                &untouched[2..]
            ]
            .concat()
        );
        let repaired = trace(FRR, &format!("{packet} --fail node:C"));
        assert_eq!(
            hops(&repaired),
            [
                &untouched[..2],
                &["B-G [1,52,59]"],
                &untouched[2..],
                &["G-H [1,59]", "H-D [1]"]
            ]
            .concat()
        );
        assert_eq!(
            [&normal["delivered"], &repaired["delivered"]],
            [&json!({"D": 1, "H": 1}); 2]
        );
    }
}

#[test]
fn egress_figures_5_to_7() {
    for procedure in PROCEDURES {
        let at_c = json!([
            [35, "B", []],
            [42, "H", [1, 50]],
            [44, "F", [3, 34, 35]],
            [50, "D", [4, 42]]
        ]);
        assert_eq!(table(EGRESS, "C", procedure, "egress"), at_c);
        assert_eq!(
            table(EGRESS, "C", procedure, "frr")[3],
            json!([50, "D", {"G": [42, 45]}])
        );
        assert_eq!(
            table(EGRESS, "D", procedure, "egress"),
            json!([[1, "decap", []], [47, "G", []], [49, "C", []]])
        );
    }
}

#[test]
fn egress_section_5_4() {
    for procedure in PROCEDURES {
        let packet = format!("--from A --bits 39,36,50,44,2,1 --procedure {procedure}");
        let to_c = ["A-B [1,2,36,44,50]", "B-C [1,2,44,50]"];
        assert_eq!(
            hops(&trace(EGRESS, &packet)),
            [to_c, ["C-D [1,2]", "C-F [1,2]"]].concat()
        );
        let repaired = trace(EGRESS, &format!("{packet} --fail node:D"));
        assert_eq!(hops(&repaired), [to_c, ["C-F [2,4]", "C-H [2,4]"]].concat());
        assert_eq!(repaired["delivered"], json!({"F": 1, "H": 1}));
    }
}

/// What each procedure delivers: the draft's, then the exact one's by rewriting and by encapsulation.
fn compare(network: &str, packet: &str, draft: Value, exact: Value) {
    let toml = topology(network);
    let run = on(
        &toml,
        &format!("trace --json --from A {packet} --procedure draft"),
    );
    assert_eq!(run.code, 1, "{}", run.stderr);
    assert_eq!(
        serde_json::from_str::<Value>(&run.stdout).unwrap()["delivered"],
        draft
    );
    for strategy in ["lfa", "tunnel"] {
        assert_eq!(
            on(
                &toml,
                &format!("trace --json --from A {packet} --strategy {strategy}")
            )
            .json()["delivered"],
            exact
        );
    }
}

#[test]
fn a_backup_path_that_crosses_another_branch_duplicates() {
    let network = "A-P bits=[11,12]; P-N bits=[13,14]; N-X bits=[15,16]; A-G bits=[17,18]; P-G bits=[19,20] cost=2; G-X bits=[21,22] cost=3; G-R bits=[23,24]; X bfr-id=1; R bfr-id=2";
    compare(
        network,
        "--to X,R --fail node:N",
        json!({"R": 2, "X": 1}),
        json!({"R": 1, "X": 1}),
    );
}

#[test]
fn no_backup_path_ends_at_the_neighbour() {
    let triangle = "A-N bits=[11,12]; A-B bits=[13,14]; B-N bits=[15,16]; N bfr-id=1";
    compare(
        triangle,
        "--to N --fail link:A,N",
        json!({}),
        json!({"N": 1}),
    );
    let dead = trace(&topology(triangle), "--from A --to N --fail node:N");
    assert_eq!(
        hops(&dead),
        ["A-B [1,15,64]"],
        "B sees the marker and gives up"
    );
}

const SQUARE: &str = "A-N bits=[11,12]; N-X bits=[13,14]; A-Y bits=[15,16]; Y-X bits=[17,18] cost=2; N bfr-id=1 backup-egress='Y'; Y bfr-id=2; X bfr-id=3";

#[test]
fn egress_protection_loses_what_is_below_the_egress() {
    compare(
        SQUARE,
        "--to N,X --fail node:N",
        json!({"Y": 1}),
        json!({"X": 1, "Y": 1}),
    );
}

#[test]
fn egress_protection_serves_the_backup_of_a_router_that_was_only_passed() {
    compare(
        SQUARE,
        "--to X --fail node:N",
        json!({"Y": 1}),
        json!({"X": 1}),
    );
}

#[test]
fn a_backup_egress_that_was_served_upstream_is_served_again() {
    let chain = "A-Y bits=[11,12]; Y-P bits=[13,14]; P-N bits=[15,16]; N bfr-id=1 backup-egress='Y'; Y bfr-id=2";
    compare(
        chain,
        "--to N,Y --fail node:N",
        json!({"Y": 2}),
        json!({"Y": 1}),
    );
}

#[test]
fn the_path_to_a_backup_egress_duplicates_too() {
    let network = "A-P bits=[11,12]; P-N bits=[13,14]; A-R bits=[15,16]; P-R bits=[17,18]; R-Y bits=[19,20]; N bfr-id=1 backup-egress='Y'; Y bfr-id=2; R bfr-id=3";
    compare(
        network,
        "--to N,R --fail node:N",
        json!({"R": 2, "Y": 1}),
        json!({"R": 1, "Y": 1}),
    );
}

#[test]
fn encapsulation_is_one_bier_te_packet_inside_another() {
    let repaired = trace(
        FRR,
        "--from B --bits 36,44,1 --fail node:C --strategy tunnel",
    );
    assert_eq!(hops(&repaired), ["B-G [52,59]", "G-H [59]", "H-D []"]);
    let last = &repaired["hops"][2];
    let wire = hex::decode(last["wire"].as_str().unwrap()).unwrap();
    assert_eq!(
        (wire[9], wire[20 + 9], &last["inner_bits"]),
        (62, 4, &json!([1]))
    );
}
