//! Hand-made captures through the binary: what the database means for the tables.

use bierguard::codecs::isis::*;
use bierguard::codecs::{AdvertisedBsl, CodePoints};
use bierguard::input::capture::{Frame, Payload, Writer};
use serde_json::{Value, json};

use super::isis_lab::*;
use crate::common::{Run, run_with_stdin};

fn on(lsps: &[Lsp], args: &str) -> Run {
    let mut capture = Vec::new();
    let mut writer = Writer::new(&mut capture).unwrap();
    for lsp in lsps {
        let pdu = lsp.encode(&CodePoints::default()).unwrap();
        writer
            .write(&Frame::ethernet([2; 6], Payload::Isis(&pdu)).unwrap())
            .unwrap();
    }
    run_with_stdin(&args.split(' ').collect::<Vec<_>>(), capture)
}

/// For each entry of r1's BIFT, the BFR-id and a field of its first next hop.
fn column(lsps: &[Lsp], flags: &str, pointer: &str) -> Value {
    let bift = on(lsps, format!("bift - --json --router r1 {flags}").trim()).json();
    let row = |entry: &Value| json!([entry["bfr_id"], entry["next_hops"][0].pointer(pointer)]);
    bift["entries"]
        .as_array()
        .unwrap()
        .iter()
        .map(row)
        .collect()
}

#[test]
fn a_withdrawn_bit_leaves_every_mask() {
    assert_eq!(
        column(&chain(), "", "/fbm"),
        json!([[2, [2, 3]], [3, [2, 3]]])
    );
    let plain = Lsp {
        sequence: 2,
        ..chain_ending(vec![loopback(3, vec![])]).remove(2)
    };
    for last in [
        Lsp {
            lifetime: 0,
            ..plain.clone()
        },
        plain,
    ] {
        assert_eq!(
            column(&[chain(), vec![last]].concat(), "", "/fbm"),
            json!([[2, [2]]])
        );
    }
}

#[test]
fn each_sub_domain_length_and_set_has_its_table() {
    let mut lsps = chain();
    for (lsp, (n, id)) in lsps.iter_mut().zip([(1, 1), (2, 64), (3, 65)]) {
        let of = |sd: u8, base| info(sd, id, vec![mpls(64, base, 1), mpls(256, base + 2, 0)]);
        lsp.tlvs[2] = loopback(n, vec![of(0, 1000), of(1, 2000)]);
    }
    for id in [0, 1] {
        let masks = |bsl| column(&lsps, &format!("--sub-domain {id} --bsl {bsl}"), "/fbm");
        assert_eq!(masks(64), json!([[64, [64]], [65, [65]]]));
        assert_eq!(masks(256), json!([[64, [64, 65]], [65, [64, 65]]]));
    }
    let listed =
        |flags| on(&lsps, &format!("lsdb - --json{flags}")).json()["routers"][2]["bier"].take();
    assert_eq!(listed("").as_array().unwrap().len(), 2);
    assert_eq!(listed(" --sub-domain 1")[0]["sub_domain"], 1);
}

#[test]
fn bad_lengths_leave_the_tables_standing() {
    let coded = |code| {
        BierSubTlv::Mpls(Encapsulation {
            bsl: AdvertisedBsl::Invalid { code },
            ..range(64, 2000, 0)
        })
    };
    let mut lsps = chain_ending(vec![loopback(
        3,
        vec![info(0, 3, vec![coded(0), mpls(256, 1000, 0)])],
    )]);
    lsps[1].tlvs[2] = loopback(2, vec![info(0, 2, vec![coded(15)])]);
    let text = on(&lsps, "lsdb -").ok();
    assert!(
        text.contains("r2: BSL code 15") && text.contains("r3: BSL code 0"),
        "{text}"
    );
    // r2 is no BFR now, and advertises no label that would carry a tunnel across it.
    let bift = on(&lsps, "bift - --router r1 --json").json();
    assert_eq!(bift["no_route"], json!({ "no-bier-hop": ["r3"] }));
}

#[test]
fn an_overloaded_router_is_reached_but_never_crossed() {
    let mut diamond = [
        router(1, &[(2, 1), (3, 5)]),
        router(2, &[(1, 1), (4, 1)]),
        router(3, &[(1, 5), (4, 5)]),
        router(4, &[(2, 1), (3, 5)]),
    ];
    diamond[1].flags |= LspFlags::OVERLOAD;
    assert_eq!(
        column(&diamond, "", "/neighbor"),
        json!([[2, "r2"], [3, "r3"], [4, "r3"]])
    );
    let backups = column(&diamond, "", "/backup");
    assert!(backups[0][1].is_object());
    assert_eq!([&backups[1][1], &backups[2][1]], [&Value::Null; 2]);
}
