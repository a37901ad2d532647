//! BIER assumed where it is not advertised.

use bierguard::codecs::isis::Tlv;
use bierguard::codecs::{Bsl, Label};
use bierguard::input::topology;
use bierguard::lsdb::{Topologies, apply_receive_rules};
use bierguard::spf::model::LabelRange;

use super::isis_lab::*;
use super::{adverts, bfrs, findings};

#[test]
fn advertised_ids_and_labels_stay() {
    let mut lsps = chain();
    lsps[0].tlvs[2] = loopback(1, vec![]);
    lsps[1].tlvs[2] = loopback(2, vec![bier(0)]);
    lsps[2].tlvs[2] = loopback(3, vec![bier(1)]);
    let mut lowered = lower(&lsps);
    lowered.assume_bier(None);
    assert_eq!(bfrs(&lowered, 0), "r1=2 r2=3 r3=1");
    let all = &lowered.networks[0].sub_domains[0].bfrs;
    assert_eq!(
        all.iter()
            .map(|bfr| bfr.encapsulations[0].first.0)
            .collect::<Vec<_>>(),
        [200_000, 1000, 1000]
    );
}

#[test]
fn the_prefix_is_the_router_id_or_else_the_lowest() {
    let prefix_of_r3 = |id: u8| {
        let tlvs = vec![
            loopback(9, vec![]),
            loopback(7, vec![]),
            Tlv::RouterId([10, 0, 0, id].into()),
        ];
        lower(&chain_ending(tlvs)).networks[0].routers[2]
            .prefix
            .unwrap()
            .to_string()
    };
    assert_eq!(prefix_of_r3(9), "10.0.0.9/32");
    assert_eq!(prefix_of_r3(8), "10.0.0.7/32");

    let mut bare = lower(&chain_ending(vec![]));
    bare.assume_bier(None);
    assert_eq!(findings(&bare), ["r3 no-route"]);
    assert_eq!(adverts(&bare, "r3"), ["L2: r3 cost 0 rank 0"]);
}

#[test]
fn labels_cover_every_set_and_avoid_the_srgb() {
    let bare = |n| lsp(node(n, 0), vec![loopback(n, vec![])]);
    let mut lowered = lower(&(1..=65).map(bare).collect::<Vec<_>>());
    assert_eq!(lowered.networks[0].sub_domains, []);
    let block = |first, len| LabelRange {
        first: Label(first),
        len,
    };
    lowered.networks[0].routers[0].srgb = vec![block(200_001, 999)];
    lowered.networks[0].routers[1].srgb = vec![block(100, 0x10_0000 - 100)];
    lowered.assume_bier(Bsl::try_from(64).ok());
    let range = |n: usize| {
        let e = lowered.networks[0].sub_domains[0].bfrs[n].encapsulations[0];
        (e.bsl.bits(), e.first.0, e.max_si.0)
    };
    assert_eq!([range(0), range(1)], [(64, 201_000, 1), (64, 16, 1)]);
    assert_eq!(apply_receive_rules(&mut lowered.networks[0]), []);
}

#[test]
fn a_topology_file_keeps_its_length() {
    let text = r#"
        bsl = 64
        router = [{ name = "A", bier = false }, { name = "B", bfr-id = 1 }, { name = "C" }]
        link = [{ between = ["A", "B"] }, { between = ["B", "C"] }]
    "#;
    let mut lowered = Topologies::from(topology::parse(text).unwrap());
    lowered.assume_bier(None);
    assert_eq!(bfrs(&lowered, 0), "A=2 B=1 C=3");
    assert_eq!(
        lowered.networks[0].sub_domains[0].bsls(),
        [Bsl::try_from(64).unwrap()]
    );
    assert_eq!(apply_receive_rules(&mut lowered.networks[0]), []);
}
