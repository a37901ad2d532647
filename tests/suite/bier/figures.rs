//! The figures and walk-throughs of draft-ietf-bier-frr-05, on its Figure 2.

use serde_json::{Value, json};

use crate::common::{fixture, run};

fn command(name: &str, arguments: &str) -> crate::common::Run {
    let network = fixture("topologies/bier-frr.toml");
    run(&[vec![name, &network], arguments.split(' ').collect()].concat())
}

/// The rows of each table that `bift` prints under the draft's procedure, without the comments.
fn tables(arguments: &str, columns: usize) -> Vec<Vec<String>> {
    let text = command("bift", &format!("--procedure draft {arguments}")).ok();
    let row = |line: &str| {
        let cells = line.strip_prefix("| ")?.split('|').take(columns);
        let words: Vec<_> = cells
            .filter_map(|cell| cell.split_whitespace().next())
            .collect();
        words.first()?.parse::<u8>().ok().map(|_| words.join(" "))
    };
    text.split("\n\n")
        .map(|table| table.lines().filter_map(row).collect())
        .collect()
}

fn backup_bift(arguments: &str) -> Vec<String> {
    tables(&format!("--view single {arguments}"), 4).remove(1)
}

#[test]
fn figures_3_12_and_13_the_extended_bift() {
    let expected = [
        "2 0000110 B2 1111110 B6 Plain",
        "3 0000110 B2 1111110 B6 Plain",
        "4 1111000 B6 1111110 B2 Plain",
        "5 1111000 B6 1111110 B2 Plain",
        "6 1111000 B6 1111110 B2 Plain",
        "7 1111000 B6 1111110 B2 Plain",
    ];
    assert_eq!(tables("--router B1 --protect link", 6), [expected]);
}

#[test]
fn figures_4_and_5_the_primary_and_the_single_backup_bift() {
    let primary = [
        "2 0000110 B2",
        "3 0000110 B2",
        "4 1111000 B6",
        "5 1111000 B6",
        "6 1111000 B6",
        "7 1111000 B6",
    ];
    let backup = [
        "2 1111110 B6 Plain",
        "3 1111110 B6 Plain",
        "4 1111110 B2 Plain",
        "5 1111110 B2 Plain",
        "6 1111110 B2 Plain",
        "7 1111110 B2 Plain",
    ];
    assert_eq!(
        tables("--router B1 --protect link --view single", 4),
        [primary, backup]
    );
}

#[test]
fn figures_6_14_and_15_the_failure_specific_tables() {
    let tables = tables("--router B1 --protect link --view per-failure", 4);
    let rows = |row: fn(u8) -> String| (2..=7).map(row).collect::<Vec<_>>();
    assert_eq!(
        tables[1],
        rows(|id| format!("{id} 10.0.0.{id}/32 B6 Plain")),
        "Figure 15"
    );
    assert_eq!(
        tables[2],
        rows(|id| format!("{id} 1111110 B6 Plain")),
        "Figure 14"
    );
    assert_eq!(
        tables[4],
        rows(|id| format!("{id} 1111110 B2 Plain")),
        "Figure 6"
    );

    let bift = command(
        "bift",
        "--router B1 --protect link --view per-failure --json",
    )
    .json();
    let repaired = |entry: &Value| entry["next_hops"][0]["protects"] == "link";
    let for_b2: Vec<_> = bift["failures"][0]["entries"]
        .as_array()
        .unwrap()
        .iter()
        .map(repaired)
        .collect();
    assert_eq!(for_b2, [true, true, false, false, false, false]);
}

#[test]
fn figures_7_and_8_tunnels() {
    let link = [
        "2 0000110 B2 Tunnel",
        "3 0000110 B2 Tunnel",
        "4 1111000 B6 Tunnel",
        "5 1111000 B6 Tunnel",
        "6 1111000 B6 Tunnel",
        "7 1111000 B6 Tunnel",
    ];
    assert_eq!(
        backup_bift("--router B1 --strategy tunnel --protect link"),
        link
    );
    let node = [
        "2 0000010 B2 Tunnel",
        "3 0000100 B3 Tunnel",
        "4 0011000 B5 Tunnel",
        "5 0011000 B5 Tunnel",
        "6 0100000 B6 Tunnel",
        "7 1000000 B7 Tunnel",
    ];
    assert_eq!(backup_bift("--router B1 --strategy tunnel"), node);
}

#[test]
fn figure_9_remote_and_ti_alternates() {
    // For BFR-id 5 the draft prints Explicit to B4. B1 is valid too, shorter, and shares a copy.
    let expected = [
        "1 0000111 B2 Plain",
        "2 0000110 B1 Tunnel",
        "3 0000110 B1 Tunnel",
        "4 0001000 B3 Tunnel",
        "5 0110000 B1 Explicit",
        "6 0110000 B1 Explicit",
    ];
    assert_eq!(backup_bift("--router B7 --protect link"), expected);
}

#[test]
fn figure_10_one_explicit_path_for_four_bfers() {
    // For BFR-id 3 the draft prints 0000100, but B4 is B4's primary neighbour too (section 3.4).
    let expected = [
        "1 1100011 B3 Explicit",
        "2 1100011 B3 Explicit",
        "3 0001100 B4 Plain",
        "4 0001000 B3 Tunnel",
        "6 1100011 B3 Explicit",
        "7 1100011 B3 Explicit",
    ];
    assert_eq!(backup_bift("--router B5 --protect link"), expected);
}

#[test]
fn figure_11_node_protection() {
    // For BFR-ids 6 and 7 the draft prints 1100100, which lacks B2's own bit (section 3.4).
    let expected = [
        "2 1111010 B6 Plain",
        "3 0000100 B4 Tunnel",
        "4 0001000 B3 Tunnel",
        "5 0010000 B4 Explicit",
        "6 1100110 B2 Plain",
        "7 1100110 B2 Plain",
    ];
    assert_eq!(backup_bift("--router B1"), expected);

    let bift = command("bift", "--router B1 --json").json();
    let b5 = json!({"neighbor": "B4", "action": "explicit", "path": ["B1", "B2", "B3", "B4"], "protects": "node", "fbm": [5]});
    assert_eq!(bift["entries"][3]["next_hops"][0]["backup"], b5);
}

#[test]
fn section_6_2_4_fewer_kinds_leave_bfers_unprotected() {
    let protected = |kinds| {
        let rows = backup_bift(&format!("--router B7 --protect link --lfa {kinds}"));
        rows.iter().filter(|row| !row.contains('-')).count()
    };
    assert_eq!(["normal", "remote", "ti"].map(protected), [1, 4, 6]);
}

/// The path and final bits of each copy that leaves the PLR, up to the first router that reads them.
fn copies(arguments: &str) -> Vec<String> {
    let trace = command("trace", &format!("--procedure draft --json {arguments}")).json();
    let hops = trace["hops"].as_array().unwrap();
    let follow = |first: &Value| {
        let (mut hop, mut path) = (first, first["from"].as_str().unwrap().to_owned());
        loop {
            path = format!("{path}-{}", hop["to"].as_str().unwrap());
            match hops
                .iter()
                .find(|next| next["parent"] == hop["id"] && hop["labels"] != json!([]))
            {
                Some(next) => hop = next,
                None => return format!("{path} {}", hop["bits"]),
            }
        }
    };
    hops.iter()
        .filter(|hop| hop["parent"].is_null())
        .map(follow)
        .collect()
}

#[test]
fn section_4_1_and_appendix_a_2_backups_first_make_one_copy() {
    assert_eq!(
        copies("--from B1 --to B2,B6 --protect link"),
        ["B1-B2 [2]", "B1-B6 [6]"]
    );
    assert_eq!(
        copies("--from B1 --to B2,B6 --protect link --fail link:B1,B6"),
        ["B1-B2 [2,6]"]
    );
    assert_eq!(
        copies("--from B1 --to B2,B6 --protect link --fail link:B1,B2"),
        ["B1-B6 [2,6]"]
    );
    assert_eq!(
        copies("--from B1 --bits 2,5,7 --protect link --fail link:B1,B2"),
        ["B1-B6 [2,5,7]"]
    );
}

#[test]
fn section_6_1_tunnels_make_one_redundant_copy_for_a_link_and_two_for_a_node() {
    let link = "--from B1 --strategy tunnel --protect link --fail link:B1,B6";
    assert_eq!(
        copies(&format!("{link} --to B2,B5,B7")),
        ["B1-B2-B7-B6 [5,7]", "B1-B2 [2]"]
    );
    let detour = command("trace", &format!("{link} --to B7 --json")).json();
    let routers: Vec<_> = detour["hops"]
        .as_array()
        .unwrap()
        .iter()
        .map(|hop| &hop["to"])
        .collect();
    assert_eq!(routers, ["B2", "B7", "B6", "B7"]);

    let node = copies("--from B1 --strategy tunnel --fail node:B6 --to B2,B5,B7");
    assert_eq!(node, ["B1-B2-B3-B4-B5 [5]", "B1-B2-B7 [7]", "B1-B2 [2]"]);
}

#[test]
fn sections_6_2_5_and_6_2_7_sharing_saves_a_copy() {
    // The draft counts four copies and then three; the shorter choice for B5 saves one in each.
    let packet = "--from B7 --to B1,B4,B5,B6 --protect link --fail link:B7,B6";
    assert_eq!(
        copies(packet),
        ["B7-B2 [1]", "B7-B2-B3 [4]", "B7-B2-B1 [5,6]"]
    );
    assert_eq!(
        copies(&format!("{packet} --share-copies")),
        ["B7-B2 [1]", "B7-B2-B1 [4,5,6]"]
    );
    // With one BFER of the two, as in the draft, each of the three forms is a copy of its own.
    assert_eq!(
        copies("--from B7 --to B1,B4,B5 --protect link --fail link:B7,B6").len(),
        3
    );
}

#[test]
fn the_draft_loops_a_dead_routers_own_bit_and_exact_does_not() {
    let packet = "--from B1 --to all --fail node:B6 --json";
    let delivered = json!({"B2": 1, "B3": 1, "B4": 1, "B5": 1, "B7": 1});
    let exact = command("trace", packet).json();
    assert_eq!(
        (&exact["delivered"], &exact["looped"]),
        (&delivered, &json!(false))
    );

    let draft = command("trace", &format!("{packet} --procedure draft"));
    assert_eq!(draft.code, 1);
    let draft: Value = serde_json::from_str(&draft.stdout).unwrap();
    assert_eq!(
        (&draft["delivered"], &draft["looped"]),
        (&delivered, &json!(true))
    );
}
