//! Which of an IS-IS router's TLVs reach the route computation.

use bierguard::codecs::isis::*;
use bierguard::codecs::{Checksum, CodePoints};

use super::isis_lab::*;
use super::{adverts, bfrs, findings, links};

fn second_fragment(first: &Lsp, tlvs: Vec<Tlv>) -> Lsp {
    let mut lsp = Lsp {
        tlvs,
        ..first.clone()
    };
    lsp.id.fragment = 1;
    lsp
}

#[test]
fn areas_and_overload_count_in_fragment_0_only() {
    let lsps = [1, 2].map(|n| in_level_1(router(n, &[]), n));
    let mut more = in_level_1(second_fragment(&lsps[0], vec![]), 2);
    more.flags |= LspFlags::OVERLOAD;
    let lowered = lower(&[&lsps[..], &[more]].concat());
    assert_eq!(lowered.networks[0].areas.len(), 2);
    assert_eq!(lowered, lower(&lsps));
}

#[test]
fn a_topology_counts_only_if_fragment_0_lists_it() {
    let in_2 = |n: u8| {
        let (mt_id, reserved) = (2, 0);
        let neighbors = vec![neighbor(3 - n, 7)];
        let prefixes = vec![Ipv6Prefix {
            prefix: format!("2001:db8::{n}/128").parse().unwrap(),
            sub_tlvs: vec![PrefixSubTlv::Bier(bier(n.into()))],
            ..Default::default()
        }];
        let mut lsp = router(n, &[]);
        lsp.tlvs[1] = Tlv::MtIsReach(MtIsReach {
            mt_id,
            neighbors,
            reserved,
        });
        lsp.tlvs[2] = Tlv::MtIpv6Reach(MtIpv6Reach {
            mt_id,
            prefixes,
            reserved,
        });
        lsp
    };
    let mut lsps = vec![in_2(1), in_2(2)];
    lsps[0].tlvs.extend([topologies(&[0]), topologies(&[2])]);
    lsps.push(second_fragment(&lsps[1], vec![topologies(&[0, 2])]));
    let lowered = lower(&lsps);
    assert_eq!(
        findings(&lowered),
        ["r2 unlisted-topology", "r1 one-way-link"]
    );
    assert_eq!(bfrs(&lowered, 0), "r1=1");

    lsps[1].tlvs.push(topologies(&[0, 2]));
    assert_eq!(bfrs(&lower(&lsps), 0), "r1=1 r2=2");
    assert_eq!(links(&lower(&lsps)), ["r1:7 r2:7"]);
}

#[test]
fn narrow_metrics_and_their_ranks() {
    let with = |tlv: fn(Vec<NarrowPrefix>) -> Tlv, external_metric| {
        let lsps = [1, 2].map(|n| {
            let neighbors = vec![NarrowNeighbor {
                id: node(3 - n, 0),
                metric: 63,
                ..Default::default()
            }];
            let own = NarrowPrefix {
                address: [10, 0, 0, n].into(),
                mask: [255; 4].into(),
                metric: 5,
                external_metric,
                ..Default::default()
            };
            let mut lsp = router(n, &[]);
            lsp.tlvs[1] = Tlv::IsReach(IsReach {
                neighbors,
                virtual_flag: 0,
            });
            lsp.tlvs[2] = tlv(vec![own]);
            lsp
        });
        let lowered = lower(&lsps);
        assert_eq!(links(&lowered), ["r1:63 r2:63"]);
        adverts(&lowered, "r2").concat()
    };
    assert_eq!(with(Tlv::IpInternalReach, false), "L2: r2 cost 5 rank 1");
    assert_eq!(with(Tlv::IpExternalReach, false), "L2: r2 cost 5 rank 1");
    assert_eq!(with(Tlv::IpExternalReach, true), "L2: r2 cost 5 rank 4");
    assert_eq!(with(Tlv::IpInternalReach, true), "");
}

#[test]
fn the_down_bit_costs_no_rank_in_level_2() {
    let mut lsps = chain();
    let passed_on = Ipv4Prefix {
        down: true,
        ..prefix("10.0.0.9/32", 4, vec![bier(9)])
    };
    lsps[2].tlvs.push(Tlv::ExtendedIpReach(vec![passed_on]));
    assert_eq!(
        adverts(&lower(&lsps), "10.0.0.9/32"),
        ["L2: r3 cost 4 rank 1"]
    );
}

#[test]
fn of_equal_numbers_the_higher_checksum_wins_and_zero_is_bad() {
    let points = CodePoints::default();
    let checksum = |lsp: &Lsp| {
        let bytes = lsp.encode(&points).unwrap();
        u16::from_be_bytes([bytes[24], bytes[25]])
    };
    let mut twins = [7, 8].map(|id| lsp(node(1, 0), vec![loopback(1, vec![bier(id)])]));
    twins.sort_by_key(checksum);
    let [low, high] = twins;
    let expected = lower(std::slice::from_ref(&high));
    assert_eq!(lower(&[low.clone(), high.clone()]), expected);
    assert_eq!(lower(&[high.clone(), low.clone()]), expected);

    let zero = Lsp {
        sequence: 2,
        checksum: Checksum::Unchecked(0),
        ..low
    };
    let lowered = lower(&[high, zero]);
    assert_eq!(findings(&lowered), ["0000.0000.0001 bad-checksum"]);
    assert_eq!(lowered.networks, expected.networks);
}

#[test]
fn a_pseudonode_has_no_name_and_no_overload() {
    let lan = node(1, 1);
    let mut lsps = Vec::from([1, 2].map(|n| {
        let port = Neighbor {
            id: lan,
            ..neighbor(0, 1)
        };
        lsp(node(n, 0), vec![Tlv::ExtendedIsReach(vec![port])])
    }));
    lsps.push(lsp(
        lan,
        vec![Tlv::ExtendedIsReach(vec![neighbor(1, 0), neighbor(2, 0)])],
    ));
    let plain = lower(&lsps);
    assert_eq!(links(&plain).len(), 1);
    lsps[2].flags |= LspFlags::OVERLOAD;
    lsps[2].tlvs.push(Tlv::Hostname("lan".into()));
    assert_eq!(lower(&lsps), plain);
}
