//! The Backup Egress BP TLV in each place that the draft allows, and its withdrawal.

use std::net::Ipv4Addr;
use std::time::Duration;

use bierguard::codecs::ospf::{BackupEgressBp, InformationTlv, LsaHeader};
use bierguard::codecs::{Bit, CodePoints, isis, ospfv2, ospfv3};
use bierguard::input::topology::parse;
use bierguard::lsdb::{Arrival, Igp, Lsdb};
use bierguard::originate::flood;

/// In BIER-TE sub-domain 0 and BIER sub-domain 1, P and Q hold the same bits.
const TOPOLOGY: &str = "mode = 'te'
    router = [{ name = 'P', bfr-id = 1 }, { name = 'Q', bfr-id = 2 }]
    link = [{ between = ['P', 'Q'], bits = 3 }]
    extra-sub-domain = [{ id = 1, router = [{ name = 'P', bfr-id = 1 }, { name = 'Q', bfr-id = 2 }] }]";
const P: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const AREA: Ipv4Addr = Ipv4Addr::UNSPECIFIED;

/// One thing that P sends.
#[derive(Clone, Copy)]
struct Step {
    sequence: u8,
    names_q: bool,
    flushed: bool,
}

/// Has P name Q, leave the TLV out, name Q again, and flush the carrier.
fn check(igp: Igp, pdu: impl Fn(Step, &CodePoints) -> Vec<u8>) {
    let (mut lsdb, points) = (Lsdb::default(), CodePoints::default());
    for frame in flood(&parse(TOPOLOGY).unwrap(), igp, &points)
        .unwrap()
        .frames
    {
        frame.offer_to(&mut lsdb).unwrap();
    }
    let steps = [(true, false), (false, false), (true, false), (true, true)];
    for ((names_q, flushed), sequence) in steps.into_iter().zip(1..) {
        let pdu = pdu(
            Step {
                sequence,
                names_q,
                flushed,
            },
            &points,
        );
        let arrival = Arrival {
            time: Duration::from_secs(sequence.into()),
            circuit: 0,
        };
        match igp {
            Igp::Isis => lsdb.insert_isis(&pdu, arrival).unwrap(),
            _ => lsdb.insert_ospf(&pdu, arrival).unwrap(),
        };
        let network = lsdb.lower(None, None).unwrap().networks.remove(0);
        let backups = [0, 1].map(|n| network.sub_domains[n].bfrs[0].backup_egress);
        assert_eq!(
            backups,
            [(names_q && !flushed).then_some(Bit(2)), None],
            "step {sequence}"
        );
    }
}

fn isis_tlvs(present: bool) -> Vec<isis::Tlv> {
    let tlv = isis::BackupEgressBp {
        bp: 2,
        ..Default::default()
    };
    Vec::from_iter(present.then_some(isis::Tlv::BackupEgressBp(tlv)))
}

fn ospf_tlvs(step: Step) -> Vec<InformationTlv> {
    let tlv = BackupEgressBp {
        bp: 2,
        ..Default::default()
    };
    Vec::from_iter(step.names_q.then_some(InformationTlv::BackupEgressBp(tlv)))
}

#[test]
fn in_is_is_lsps_of_every_scope() {
    use isis::Scope;
    for scope in [
        Scope::L2,
        Scope::L1_CIRCUIT,
        Scope::L2_CIRCUIT,
        Scope::Flooding(65),
    ] {
        check(Igp::Isis, |step, points| {
            let lsp = isis::Lsp {
                scope,
                id: "0000.0000.0001.00-01".parse().unwrap(),
                sequence: step.sequence.into(),
                lifetime: if step.flushed { 0 } else { 1200 },
                tlvs: isis_tlvs(step.names_q),
                ..Default::default()
            };
            lsp.encode(points).unwrap()
        });
    }
}

#[test]
fn in_is_is_hellos_of_both_kinds() {
    let (source, holding_time) = (isis::SystemId([0, 0, 0, 0, 0, 1]), 30);
    for on_lan in [false, true] {
        check(Igp::Isis, |step, points| {
            let tlvs = isis_tlvs(step.names_q && !step.flushed);
            let pdu = if on_lan {
                isis::Pdu::LanHello(isis::LanHello {
                    source,
                    holding_time,
                    tlvs,
                    ..Default::default()
                })
            } else {
                isis::Pdu::P2pHello(isis::P2pHello {
                    source,
                    holding_time,
                    tlvs,
                    ..Default::default()
                })
            };
            pdu.encode(points).unwrap()
        });
    }
}

#[test]
fn in_ospfv2_router_information_of_both_scopes() {
    use ospfv2::{Body, Lsa, LsaBody, Packet, ls_type, opaque};
    for ls_type in [ls_type::OPAQUE_LINK, ls_type::OPAQUE_AREA] {
        check(Igp::Ospfv2, |step, points| {
            let id = opaque::id(opaque::ROUTER_INFORMATION, 1);
            let mut lsa = Lsa::new(ls_type, id, P, LsaBody::RouterInformation(ospf_tlvs(step)));
            lsa.sequence = step.sequence.into();
            lsa.age = if step.flushed { LsaHeader::MAX_AGE } else { 0 };
            Packet::new(P, AREA, Body::Update(vec![lsa].into()))
                .encode(points)
                .unwrap()
        });
    }
}

#[test]
fn in_ospfv3_router_information_of_both_scopes() {
    use ospfv3::{Body, Endpoints, Lsa, LsaBody, Packet};
    let ends = Endpoints {
        source: "fe80::1".parse().unwrap(),
        destination: "ff02::5".parse().unwrap(),
    };
    for ls_type in [0x800c, 0xa00c] {
        check(Igp::Ospfv3, |step, points| {
            let mut lsa = Lsa::new(
                ls_type,
                1.into(),
                P,
                LsaBody::RouterInformation(ospf_tlvs(step)),
            );
            lsa.sequence = step.sequence.into();
            lsa.age = if step.flushed { LsaHeader::MAX_AGE } else { 0 };
            let mut packet = Packet::new(P, AREA, Body::Update(vec![lsa].into()));
            packet.instance = 64;
            packet.encode(Some(ends), points).unwrap()
        });
    }
}
