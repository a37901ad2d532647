//! What users get wrong or find odd at first, and what they are told.

use serde_json::json;

use crate::bier::cases::{network, on};
use crate::common::run;

#[test]
fn a_network_that_delivers_nothing_is_not_simply_passed() {
    let no_bits = format!("mode = 'te'\n{}", network("AB BC", &[]));
    assert!(
        on(&no_bits, "verify")
            .refused()
            .contains("`bierguard plan`")
    );

    let halves = network("AB CD", &[]);
    let verdict = on(&halves, "verify").stdout;
    assert!(verdict.contains("Not covered: 8 pairs") && verdict.contains("Verdict inconclusive"));
    let planned = on(&halves, "plan --bsl 64 -o -").ok();
    assert!(
        on(&planned, "verify")
            .stdout
            .contains("Not covered: 8 pairs")
    );
    let trace = on(&halves, "trace --from A --to all").stdout;
    assert!(
        trace.contains("No route even when nothing has failed: C, D\n"),
        "{trace}"
    );
}

#[test]
fn no_output_replaces_an_input() {
    let directory = tempfile::tempdir().unwrap();
    let (path, text) = (directory.path().join("in.toml"), network("AB BC CA", &[]));
    std::fs::write(&path, &text).unwrap();
    let respelt = directory.path().join("./in.toml");
    for command in [
        "encode -o",
        "plan --bsl 64 -o",
        "verify --html",
        "trace --from A --to B --pcap",
    ] {
        let files = [respelt.to_str().unwrap(), path.to_str().unwrap()];
        let error = run(&Vec::from_iter(command.split(' ').chain(files))).refused();
        assert!(error.contains("is an input"), "{command}: {error}");
    }
    assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
}

#[test]
fn a_word_that_fell_out_of_a_list_is_named() {
    let file = crate::common::fixture("topologies/bier-frr.toml");
    let error = run(&["trace", &file, "--from", "B1", "--to", "B2,", "B3"]).refused();
    assert!(error.contains("cannot read B3") && error.contains("commas"));
}

#[test]
fn a_trace_accounts_for_every_bit() {
    let toml = network("AB BC BD", &["C backup-egress='D'"]);
    let trace = on(&toml, "trace --from A --bits 2-4,9 --fail node:C").ok();
    for line in [
        "A sends {2-4,9}",
        "Dead: C\n",
        "Bit 64 is a marker: D, the backup of C",
        "No router has BFR-id 9\n",
    ] {
        assert!(trace.contains(line), "{line}: {trace}");
    }
    for bits in ["4-2", "2-", "1-4294967295"] {
        assert!(
            on(&toml, &format!("trace --from A --bits {bits}"))
                .refused()
                .contains("--bits")
        );
    }
}

#[test]
fn a_flow_of_the_file_is_traced_by_name() {
    let toml = network("AB BC", &[]) + "[[flow]]\nname = 'tv'\nfrom = 'A'\nto = ['C']\n";
    assert_eq!(
        on(&toml, "trace --json --flow tv").json()["delivered"],
        json!({"C": 1})
    );
    assert!(
        on(&toml, "trace --flow radio")
            .refused()
            .contains("only tv")
    );
}

#[test]
fn a_strange_key_gets_the_list_and_single_brackets_a_hint() {
    let error = on(&(network("AB", &[]) + "metric = 2\n"), "lsdb").refused();
    assert!(
        error.contains("`metric`") && error.contains("between, cost"),
        "{error}"
    );
    let single = network("AB BC", &[]).replace("[[link]]", "[link]");
    assert!(on(&single, "lsdb").refused().contains("double brackets"));
}

#[test]
fn a_lan_that_holds_a_subset_together_is_named() {
    let check = |links: &str| {
        let planned = on(&network(links, &[]), "plan --bsl 64 -o -").ok();
        on(&planned, "plan --check --json").json()["subsets"][0]["two_connected"].clone()
    };
    assert_eq!(check("ABC AB"), false);
    assert_eq!(check("ABC AB BC"), true);
}
