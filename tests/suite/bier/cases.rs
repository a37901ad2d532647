//! Small networks on which other implementations went wrong.

use serde_json::{Value, json};

use crate::common::{Run, run_with_stdin};

/// Routers A, B, … with BFR-ids 1, 2, …; `links` like `AB:10 BC`, where three letters are a LAN.
/// `extra` is a key for one router, like `B overload=true`.
pub fn network(links: &str, extra: &[&str]) -> String {
    let last = links
        .chars()
        .filter(char::is_ascii_uppercase)
        .max()
        .unwrap();
    let mut toml = "bsl = 64\n".to_owned();
    for (name, id) in ('A'..=last).zip(1..) {
        let keys: Vec<_> = extra
            .iter()
            .filter_map(|key| key.strip_prefix(name))
            .collect();
        let id = if keys
            .iter()
            .any(|key| key.contains("bier") || key.contains("bfr-id"))
        {
            String::new()
        } else {
            format!("bfr-id = {id}")
        };
        toml += &format!("[[router]]\nname = '{name}'\n{id}\n{}\n", keys.join("\n"));
    }
    for link in links.split(' ') {
        let (ends, cost) = link.split_once(':').unwrap_or((link, "1"));
        let ends: Vec<_> = ends.chars().collect();
        let table = if ends.len() == 2 {
            "[[link]]\nbetween"
        } else {
            "[[lan]]\nrouters"
        };
        toml += &format!("{table} = {ends:?}\ncost = {cost}\n");
    }
    toml
}

pub fn on(toml: &str, command: &str) -> Run {
    run_with_stdin(&[command.split(' ').collect(), vec!["-"]].concat(), toml)
}

/// A's next hops to one BFER.
fn next_hops(toml: &str, bfer: &str, flags: &str) -> Value {
    let bift = on(toml, format!("bift --router A --json {flags}").trim()).json();
    bift["entries"]
        .as_array()
        .unwrap()
        .iter()
        .find(|entry| entry["bfer"] == bfer)
        .unwrap()["next_hops"]
        .clone()
}

fn delivered(toml: &str, flags: &str) -> Value {
    on(toml, &format!("trace --json --from A {flags}")).json()["delivered"].clone()
}

#[test]
fn no_backup_crosses_the_protected_lan() {
    let ring = network("ABC CD DE EA BF FC", &[]);
    assert_eq!(
        next_hops(&ring, "B", "")[0]["backup"]["path"],
        json!(["A", "E", "D", "C", "F", "B"])
    );
    for failure in ["lan:lan1", "port:A,lan1", "port:B,lan1"] {
        assert_eq!(
            delivered(&ring, &format!("--to B,C --fail {failure}")),
            json!({"B": 1, "C": 1})
        );
    }
}

#[test]
fn node_protection_avoids_the_neighbour_behind_a_lan_too() {
    for first_hop in ["AB", "ABE"] {
        let toml = network(&format!("{first_hop} BC AD DB DC:5"), &[]);
        let backup = &next_hops(&toml, "C", "")[0]["backup"];
        assert_eq!(
            (&backup["path"], &backup["protects"]),
            (&json!(["A", "D", "C"]), &json!("node"))
        );
    }
}

#[test]
fn a_parallel_link_protects_the_link_and_never_the_node() {
    for (second, paths) in [(20, 1), (10, 2)] {
        let toml = network(&format!("AB:10 AB:{second} BC"), &[]);
        let hops = next_hops(&toml, "C", "");
        assert_eq!(hops.as_array().unwrap().len(), paths);
        let expected = json!({"neighbor": "B", "action": "plain", "link": "link:A,B#2", "protects": "link", "fbm": [2, 3]});
        assert_eq!(hops[0]["backup"], expected);
        assert_eq!(
            delivered(&toml, "--to all --fail link:A,B"),
            json!({"B": 1, "C": 1})
        );
        assert_eq!(delivered(&toml, "--to all --fail node:B"), json!({}));
    }
}

#[test]
fn a_triangle_has_a_normal_alternate_and_a_square_says_why_it_has_none() {
    assert_eq!(
        next_hops(&network("AB BC CA", &[]), "B", "--lfa normal")[0]["backup"]["neighbor"],
        "C"
    );
    let square = network("AB BC CD DA", &[]);
    let hop = &next_hops(&square, "B", "--lfa normal")[0];
    assert_eq!(
        (&hop["backup"], &hop["reason"]),
        (&Value::Null, &json!("no-alternate"))
    );
    assert!(
        on(&square, "bift --router A --lfa normal")
            .ok()
            .contains("no backup: no loop-free alternate")
    );
}

#[test]
fn a_receiver_behind_the_neighbour_has_link_protection_only() {
    let toml = network("AB AC CB BD", &[]);
    let hop = &next_hops(&toml, "D", "")[0];
    assert_eq!(
        (&hop["backup"]["protects"], &hop["reason"]),
        (&json!("link"), &json!("behind-neighbor"))
    );
    assert!(on(&toml, "bift --router A").ok().contains("Link A->B only"));
}

#[test]
fn an_overloaded_router_is_a_destination_but_carries_no_backup() {
    let diamond = network("AB:5 BD:5 AC CD", &["C overload=true"]);
    let hop = &next_hops(&diamond, "D", "")[0];
    assert_eq!(
        (&hop["neighbor"], &hop["backup"]),
        (&json!("B"), &Value::Null)
    );
    assert_eq!(
        delivered(&diamond, "--to all --fail node:B"),
        json!({"C": 1})
    );
}

#[test]
fn a_costed_out_link_carries_a_backup_only_if_nothing_else_can() {
    let backup =
        |links: &str, flags: &str| next_hops(&network(links, &[]), "B", flags)[0]["backup"].take();
    // C is loop-free for B, and D is not.
    for cost in ["65535", "[65535,1]", "[1,65535]"] {
        let triangle = format!("AB AC:{cost} BC");
        assert_eq!(backup(&triangle, "--lfa normal"), Value::Null, "{cost}");
        let delivery = delivered(&network(&triangle, &[]), "--to B --fail link:A,B");
        assert_eq!(delivery, json!({"B": 1}), "{cost}");
    }
    let via = |cost| {
        backup(
            &format!("AB AC:{cost} BC AD DB:9"),
            "--protect link --procedure draft",
        )["neighbor"]
            .take()
    };
    assert_eq!([via(65534), via(65535)], ["C", "B"]);
}

#[test]
fn no_tunnel_ends_at_a_stub_router() {
    // D's route to B leads back through A, so only C can end a tunnel.
    let end = |out: u32| {
        let ring = format!("AB:10 AD DC:[1,{out}] CB:[{out},100]");
        next_hops(&network(&ring, &[]), "B", "--lfa remote --procedure draft")[0]["backup"]["neighbor"].clone()
    };
    assert_eq!([end(65534), end(65535)], [json!("C"), Value::Null]);
}

#[test]
fn a_router_that_is_no_bfr_is_tunnelled_over() {
    let toml = network("AB BC BD", &["B bier=false"]);
    let hop = &next_hops(&toml, "C", "")[0];
    assert_eq!(
        (&hop["neighbor"], &hop["action"], &hop["fbm"]),
        (&json!("C"), &json!("tunnel"), &json!([3]))
    );
    assert_eq!(delivered(&toml, "--to all"), json!({"C": 1, "D": 1}));
}

#[test]
fn each_set_has_its_own_masks_and_packet() {
    let toml = network("AB BC", &["B bfr-id=64", "C bfr-id=65"]);
    assert_eq!(next_hops(&toml, "C", "")[0]["fbm"], json!([65]));
    let trace = on(&toml, "trace --json --from A --to all").json();
    let wire = trace["hops"][1]["wire"].as_str().unwrap();
    assert_eq!(
        (&trace["hops"][1]["si"], &wire[24..40]),
        (&json!(1), "0000000000000001")
    );
}

#[test]
fn a_backup_egress_on_another_branch_is_served_once() {
    let toml = network("AB BC AD BD:5", &["C backup-egress='D'"]);
    assert_eq!(delivered(&toml, "--to C --fail node:C"), json!({"D": 1}));
    assert_eq!(delivered(&toml, "--to C,D --fail node:C"), json!({"D": 1}));
    assert_eq!(delivered(&toml, "--to C,D"), json!({"C": 1, "D": 1}));
    let draft = on(
        &toml,
        "trace --from A --to C,D --fail node:C --procedure draft",
    );
    assert!(
        draft.code == 1 && draft.stdout.contains("DUPLICATED: D"),
        "{draft:?}"
    );
}

#[test]
fn tunnels_use_the_advertised_sr_labels() {
    let blocks = [
        "B srgb=[16000,16999]",
        "C srgb=[17000,17999]",
        "D srgb=[18000,18999]",
        "D sid=44",
        "D penultimate-pop=false",
    ];
    let toml = network(
        "AB BC CD",
        &[&blocks[..], &["B bier=false", "C bier=false"]].concat(),
    );
    let trace = on(&toml, "trace --json --from A --to D").json();
    let labels: Vec<_> = trace["hops"]
        .as_array()
        .unwrap()
        .iter()
        .map(|hop| hop["labels"].clone())
        .collect();
    assert_eq!(labels, [json!([16044]), json!([17044]), json!([18044])]);
}

#[test]
fn bad_arguments_say_what_is_wrong() {
    let toml = network("AB BC", &["B bier=false"]);
    for (flags, message) in [
        ("--from B --to C", "B is no BFR"),
        ("--from A --to C --fail link:A,C", "share no link"),
        ("--from A --to C --fail link:A,B#2", "only one link"),
        ("--from A --to C --fail C", "node:A"),
        ("--from A --to C --fail node:A", "both the ingress and dead"),
        ("--from A --bits 0", "not in 1 to"),
    ] {
        let error = on(&toml, &format!("trace {flags}")).refused();
        assert!(error.contains(message), "{error}");
    }
}
