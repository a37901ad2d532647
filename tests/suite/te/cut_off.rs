//! Trees and repairs where LANs, overload, tunnels and cut routers meet.

use serde_json::{Value, json};

use super::{on, trace};
use crate::common::fixture;

fn case(name: &str) -> String {
    std::fs::read_to_string(fixture(&format!("cases/{name}.toml"))).unwrap()
}

fn planned(name: &str) -> String {
    on(&case(name), "plan --bsl 64 -o -").ok()
}

fn delivered(toml: &str, flags: &str) -> Value {
    trace(toml, flags)["delivered"].clone()
}

#[test]
fn an_overloaded_router_does_not_serve_a_lan() {
    let plan = planned("te-lan-drops-receiver");
    assert_eq!(
        delivered(&plan, "--from R5 --to R10,R15"),
        json!({"R10": 1, "R15": 1})
    );
}

#[test]
fn a_path_whose_bits_make_a_second_copy_gives_way_to_another() {
    assert_eq!(
        delivered(&case("te-dnc-twice"), "--from A --to C"),
        json!({"C": 1})
    );
}

#[test]
fn an_s_bfir_keeps_a_backup_on_each_side() {
    let toml = case("te-s-bfir-two-backups");
    assert_eq!(
        delivered(&toml, "--from W --to West --fail node:S"),
        json!({"West": 1})
    );
    assert_eq!(
        delivered(&toml, "--from E --to East --fail node:S"),
        json!({"East": 1})
    );
}

#[test]
fn the_backup_takes_over_from_an_s_bfir_that_is_cut_off() {
    let toml = case("te-s-bfir-cut-off");
    for failure in ["node:P", "link:I,P", "link:P,S1", "node:S1"] {
        let flags = format!("--from I --to R --fail {failure}");
        assert_eq!(delivered(&toml, &flags), json!({"R": 1}), "{failure}");
    }
}

#[test]
fn no_backup_counts_on_a_tunnel_that_the_failure_ends() {
    let plan = planned("te-tunnel-through-failure");
    assert_eq!(
        delivered(&plan, "--from I --to R --fail node:P"),
        json!({"R": 1})
    );
    let toml = case("te-routed-over-failed-lan");
    assert_eq!(
        delivered(&toml, "--from A --to R --fail lan:L"),
        json!({"R": 1})
    );
}

#[test]
fn a_repair_acts_for_all_routers_that_are_cut_off() {
    let toml = case("te-disjoint-tree-lost");
    for tree in ["disjoint-1", "disjoint-2"] {
        let flags = format!("--from I --to R --tree {tree} --fail node:M");
        assert_eq!(delivered(&toml, &flags), json!({"R": 1}), "{tree}");
    }
}

#[test]
fn a_plan_that_breaks_the_promise_says_so() {
    // The only way around B leads back through the overloaded ingress A.
    let toml = crate::bier::cases::network("AB BC CD AE:9 ED:9", &["A overload=true"]);
    let run = on(&toml, "plan --bsl 64 -o -");
    assert_eq!(run.code, 1);
    assert!(run.stderr.contains("breaks the promise") && run.stdout.contains("[[link]]"));
    assert_eq!(on(&run.stdout, "verify").code, 1);
    assert_eq!(on(&toml, "plan --bsl 64 --no-verify -o -").code, 0);
}

#[test]
fn a_bound_on_the_stretch_makes_the_ingress_enter_at_both_ends() {
    let toml = |bound: &str| {
        format!(
            "mode = 'te'\n{bound}
            router = [{{ name = 'I' }}, {{ name = 'A', bfr-id = 1 }}, {{ name = 'B', bfr-id = 2 }}]
            link = [{{ between = ['I', 'A'] }}, {{ between = ['I', 'B'], cost = 2 }}, {{ between = ['A', 'B'], cost = 5, bits = 3 }}]
            subset = [{{ si = 0, ingress = [{{ router = 'A', backup = 'B' }}, {{ router = 'B', backup = 'A' }}] }}]"
        )
    };
    let hops = |bound| super::hops(&trace(&toml(bound), "--from I --to A,B"));
    // Through A, the way to B costs 6 for 2.
    for bound in ["", "max-stretch = 3.0"] {
        assert_eq!(hops(bound), ["A-B [2]", "I-A [1,2,3]"]);
    }
    assert_eq!(hops("max-stretch = 2.9"), ["I-A [1]", "I-B [2]"]);
}

#[test]
fn a_backup_of_two_primaries_delivers_once() {
    let toml = case("te-shared-backup-twice");
    assert_eq!(
        delivered(&toml, "--from Y --to N1,N2 --fail node:N1"),
        json!({"Y": 1})
    );
}

#[test]
fn the_backup_of_an_egress_that_is_cut_off_stands_in() {
    for sharing in ["", " --one-bit-each"] {
        let plan = on(
            &case("egress-cut-off-farther"),
            &format!("plan --bsl 64 -o -{sharing}"),
        )
        .ok();
        for (failure, receiver) in [("node:P1", "PE2"), ("link:S,P1", "PE1")] {
            let flags = format!("--from S --to PE1 --fail {failure}");
            assert_eq!(delivered(&plan, &flags), json!({receiver: 1}), "{failure}");
        }
        let report = on(&plan, "verify --json").json();
        assert_eq!(report["assumptions"][0]["kind"], "multihop-bfd");
    }
}

#[test]
fn link_protection_acts_for_a_neighbour_whose_only_port_fails() {
    let toml = super::topology("A-N-X bits=[1,2,3]; R bfr-id=4; R-X; N: bit=5 routed='R'");
    let flags = "--from A --bits 2,4,5 --protect link --fail port:N,L";
    let lan = toml.replace("[[lan]]", "[[lan]]\nname = 'L'");
    assert_eq!(delivered(&lan, flags), json!({"R": 1}));
}

#[test]
fn a_leaf_on_a_shared_bit_gives_way_to_the_other_primary() {
    // Y reaches the leaf L in a tunnel through N, and N through P.
    let toml = super::topology(
        "Y bfr-id=1; N bfr-id=2 backup-egress='Y'; L bfr-id=3 backup-egress='Y'; M bfr-id=3
        Y-P bits=[11,12]; P-N bits=[13,14]; N-L; Y-M bits=[15,16]; Y: bit=17 routed='L'",
    );
    assert_eq!(
        delivered(&toml, "--from Y --to L,N --fail node:N"),
        json!({"Y": 1})
    );
}
