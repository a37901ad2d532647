//! The address that a router without a BFR-prefix is given: its own, never a leaked or anycast one.

use bierguard::codecs::isis::{PrefixAttributes, PrefixFlags, PrefixSubTlv, Tlv};
use bierguard::lsdb::Topologies;
use serde_json::json;

use super::igp_lab::{Area, assert_all, network};
use super::isis_lab::*;
use super::{case, ospf_lab};

fn prefixes(lowered: &Topologies) -> Vec<String> {
    let routers = lowered.networks[0].routers.iter();
    routers
        .map(|r| r.prefix.map_or("-".into(), |p| p.addr().to_string()))
        .collect()
}

fn reach(entries: &[(&str, u32)]) -> Tlv {
    Tlv::ExtendedIpReach(
        entries
            .iter()
            .map(|&(net, cost)| prefix(net, cost, vec![]))
            .collect(),
    )
}

fn of_r3(tlvs: Vec<Tlv>) -> String {
    prefixes(&lower(&chain_ending(tlvs))).remove(2)
}

#[test]
fn the_cases_get_their_own_loopbacks() {
    for name in ["isis-leaked-loopback", "isis-anycast-loopback"] {
        let (found, _) = case("lsdb", name, "--assume-bier");
        let routers = found["routers"].as_array().unwrap().iter();
        let prefixes = Vec::from_iter(routers.map(|router| &router["prefix"]));
        assert_eq!(
            json!(prefixes),
            json!(["10.1.0.1/32", "10.1.0.2/32", "10.1.0.3/32"])
        );
    }
}

#[test]
fn an_anycast_prefix_is_nobodys_even_if_it_is_the_only_one() {
    let mut area = Area::edited(&network("", &[(1, 2), (2, 3)]), |all| {
        for (one, n) in all.iter_mut().zip(1..) {
            one.bier.clear();
            one.identity.router_id = ospf_lab::id(n);
            one.prefix = "9.0.0.0/32".parse().ok();
        }
    });
    area.add_prefix(1, "11.0.0.1/32", 0, None);
    area.add_prefix(2, "11.0.0.2/32", 0, None);
    assert_all(&[&area], prefixes, ["11.0.0.1", "11.0.0.2", "-"]);
}

#[test]
fn flags_a_source_and_listed_addresses_outrank_the_lowest_prefix() {
    let marked = |low: Option<PrefixSubTlv>, high: Option<PrefixSubTlv>| {
        let mut entries = ["9.0.0.1/32", "9.0.0.2/32"].map(|net| prefix(net, 0, vec![]));
        entries[0].sub_tlvs.extend(low);
        entries[1].sub_tlvs.extend(high);
        of_r3(vec![Tlv::ExtendedIpReach(entries.into())])
    };
    let flags = |flags| {
        Some(PrefixSubTlv::Attributes(PrefixAttributes {
            flags,
            ..Default::default()
        }))
    };
    assert_eq!(marked(None, None), "9.0.0.1");
    assert_eq!(marked(None, flags(PrefixFlags::NODE)), "9.0.0.2");
    for not_own in [
        PrefixFlags::READVERTISED,
        PrefixFlags::EXTERNAL,
        PrefixFlags::ANYCAST,
    ] {
        assert_eq!(marked(flags(not_own), None), "9.0.0.2");
    }
    let source = PrefixSubTlv::Ipv4SourceRouterId([8, 8, 8, 8].into());
    assert_eq!(marked(Some(source), None), "9.0.0.2");
    let both = reach(&[("9.0.0.1/32", 0), ("9.0.0.2/32", 0)]);
    assert_eq!(
        of_r3(vec![both, Tlv::Ipv4Addresses(vec![[9, 0, 0, 2].into()])]),
        "9.0.0.2"
    );
}

#[test]
fn in_level_2_the_costlier_prefix_is_the_leaked_one() {
    assert_eq!(
        of_r3(vec![reach(&[("9.0.0.1/32", 30), ("9.0.0.2/32", 10)])]),
        "9.0.0.2"
    );
    // r2's own prefix, which r3 passes on.
    assert_eq!(of_r3(vec![reach(&[("10.0.0.2/32", 10)])]), "-");
    let link_address = Tlv::Ipv4Addresses(vec![[192, 0, 2, 1].into()]);
    let with_host_at = |cost| {
        of_r3(vec![
            reach(&[("9.0.0.1/32", cost), ("192.0.2.0/30", 10)]),
            link_address.clone(),
        ])
    };
    assert_eq!([10, 20].map(with_host_at), ["9.0.0.1", "-"]);
}

#[test]
fn ospf_prefers_a_loopback_to_an_interface_and_shares_no_summary() {
    use bierguard::codecs::ospf::{LinkType, RouterFlags};
    use ospf_lab::{flagged, id, link, loopback, router, summary, to};
    let numbered = link(LinkType::PointToPoint, id(2), id(7), 1);
    let area = [
        router(1, vec![loopback(7), loopback(8), numbered, to(3, 1)]),
        flagged(2, RouterFlags::ABR, vec![to(1, 1)]),
        flagged(3, RouterFlags::ABR, vec![to(1, 1)]),
        summary(2, 20, 0),
        summary(3, 20, 0),
        summary(3, 30, 0),
    ];
    assert_eq!(
        prefixes(&ospf_lab::lower(&[&area])),
        ["10.0.0.8", "-", "10.0.0.30"]
    );
}
