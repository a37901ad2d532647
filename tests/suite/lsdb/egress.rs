//! The backup egress TLVs of IS-IS, wherever they are sent.

use bierguard::codecs::isis::*;
use bierguard::codecs::{BfrId, CodePoints};
use bierguard::lsdb::Lsdb;

use super::isis_lab::*;
use super::{at, findings};

fn by_bp(bp: u16) -> Tlv {
    Tlv::BackupEgressBp(BackupEgressBp {
        bp,
        ..Default::default()
    })
}

fn by_id(id: u16, same_receiver: bool) -> Tlv {
    Tlv::BackupEgress(BackupEgress {
        bfr_id: BfrId(id),
        same_receiver,
        ..Default::default()
    })
}

fn backup_of_r3(lsdb: &Lsdb) -> Option<u32> {
    let lowered = lsdb.lower(None, None).unwrap();
    lowered.networks[0].sub_domains[0].bfrs[2]
        .backup_egress
        .map(|bit| bit.0)
}

fn naming(tlvs: Vec<Tlv>) -> Vec<Lsp> {
    chain_ending([vec![loopback(3, vec![bier(3)])], tlvs].concat())
}

#[test]
fn in_an_lsp() {
    let backup = |tlvs| backup_of_r3(&database(CodePoints::default(), &naming(tlvs)));
    assert_eq!(backup(vec![]), None);
    assert_eq!(backup(vec![by_bp(1)]), Some(1));
    assert_eq!(backup(vec![by_bp(1), by_id(2, true)]), Some(2));
}

#[test]
fn in_a_circuit_scope_lsp_until_it_is_purged() {
    for scope in [Scope::L1_CIRCUIT, Scope::L2_CIRCUIT, Scope::Flooding(65)] {
        let mut lsdb = database(CodePoints::default(), &chain());
        let told = Lsp {
            scope,
            ..lsp(node(3, 0), vec![by_bp(1)])
        };
        insert(&mut lsdb, &told, at(0));
        assert_eq!(backup_of_r3(&lsdb), Some(1));
        insert(
            &mut lsdb,
            &Lsp {
                lifetime: 0,
                ..told
            },
            at(1),
        );
        assert_eq!(backup_of_r3(&lsdb), None);
    }
}

#[test]
fn not_in_the_reserved_scope_0() {
    let mut lsdb = database(CodePoints::default(), &chain());
    let told = Lsp {
        scope: Scope::Flooding(0),
        ..lsp(node(3, 0), vec![by_bp(1)])
    };
    assert!(!insert(&mut lsdb, &told, at(0)));
    assert_eq!(backup_of_r3(&lsdb), None);
}

#[test]
fn in_hellos_until_they_leave_it_out() {
    let mut lsdb = database(CodePoints::default(), &chain());
    let mut hear = |time, local_circuit_id, tlvs| {
        let hello = P2pHello {
            source: system(3),
            holding_time: 30,
            local_circuit_id,
            tlvs,
            ..Default::default()
        };
        let bytes = Pdu::P2pHello(hello).encode(&CodePoints::default()).unwrap();
        (
            lsdb.insert_isis(&bytes, at(time)).unwrap(),
            backup_of_r3(&lsdb),
        )
    };
    assert_eq!(hear(10, 1, vec![by_bp(1)]), (true, Some(1)));
    assert_eq!(hear(11, 2, vec![]), (false, Some(1)), "another circuit");
    assert_eq!(hear(5, 1, vec![]), (false, Some(1)), "an earlier hello");
    assert_eq!(hear(20, 1, vec![]), (true, None));
    assert_eq!(hear(30, 1, vec![by_id(2, true)]), (true, Some(2)));
    assert_eq!(hear(61, 2, vec![]).1, None, "circuit 1 fell silent");
}

#[test]
fn a_backup_that_cannot_serve_is_reported() {
    let with = |tlv, more: Option<Lsp>| {
        findings(&lower(
            &[naming(vec![tlv]), more.into_iter().collect()].concat(),
        ))
    };
    assert!(with(by_id(1, true), None).is_empty());
    assert_eq!(with(by_bp(9), None), ["r3 backup-egress-unknown"]);
    assert_eq!(with(by_bp(3), None), ["r3 backup-egress-self"]);
    assert_eq!(
        with(by_bp(4), Some(router(4, &[]))),
        ["r3 backup-egress-unreachable"]
    );
    assert_eq!(with(by_id(1, false), None), ["r3 backup-egress-proxy"]);

    let mut lsps = naming(vec![by_bp(65)]);
    for (lsp, (n, id)) in lsps.iter_mut().zip([(1, 65), (2, 2), (3, 64)]) {
        lsp.tlvs[2] = loopback(
            n,
            vec![info(0, id, vec![mpls(64, 1000, 1), mpls(256, 2000, 0)])],
        );
    }
    let lowered = lower(&lsps);
    assert_eq!(findings(&lowered), ["r3 backup-egress-other-set"]);
    assert!(lowered.findings[0].message.contains("BSL 64"));
}
