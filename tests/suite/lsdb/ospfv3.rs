//! What OSPFv3 has of its own: extended LSAs, option bits and address families.

use bierguard::codecs::ospf::{AdjacencySidFlags, LinkType, RouterFlags};
use bierguard::codecs::ospfv3::*;
use bierguard::codecs::{CodePoints, Dialect, Label, Sid};
use bierguard::lsdb::{Arrival, Lsdb, Topologies};

use super::ospf_lab::{bier, id};
use super::{adverts, bfrs, findings, links};

fn lsa(n: u8, ls_type: u16, body: LsaBody) -> Lsa {
    Lsa::new(ls_type, 0.into(), id(n), body)
}

/// Link 0 or 1 between routers 1 and 2. Its costs differ by direction.
fn link(n: u8, nth: u8) -> RouterLink {
    let interface = |n: u8| u32::from(10 * n + nth);
    RouterLink {
        link_type: LinkType::PointToPoint,
        metric: if n == nth + 1 { 10 } else { 20 },
        interface_id: interface(n),
        neighbor_interface_id: interface(3 - n),
        neighbor: id(3 - n),
        reserved: 0,
    }
}

fn extended_router(n: u8, options: Options) -> Lsa {
    let tlv = |nth: u8| {
        let sid = Sid::Label(Label(15_000 + u32::from(nth)));
        let sid = AdjacencySid {
            flags: AdjacencySidFlags::VALUE | AdjacencySidFlags::LOCAL,
            sid,
            ..Default::default()
        };
        ExtendedTlv::RouterLink(RouterLinkTlv {
            link: link(n, nth),
            sub_tlvs: vec![LinkSubTlv::AdjacencySid(sid)],
        })
    };
    let body = ExtendedRouterLsa {
        flags: RouterFlags::empty(),
        options,
        tlvs: vec![tlv(0), tlv(1)],
    };
    lsa(n, ls_type::E_ROUTER, LsaBody::ExtendedRouter(body))
}

fn offer(prefix: &str, metric: u32, bfr_id: u16) -> PrefixTlv {
    let prefix = prefix.parse::<ipnet::Ipv6Net>().unwrap().into();
    PrefixTlv {
        prefix,
        metric,
        sub_tlvs: vec![PrefixSubTlv::Bier(bier(bfr_id))],
        flags: 0,
    }
}

fn own(n: u8, prefix: &str) -> Lsa {
    let tlvs = vec![ExtendedTlv::IntraAreaPrefix(offer(prefix, 0, n.into()))];
    let body = ExtendedIntraAreaPrefixLsa {
        referenced_ls_type: ls_type::E_ROUTER,
        referenced_router: id(n),
        tlvs,
        ..Default::default()
    };
    lsa(
        n,
        ls_type::E_INTRA_AREA_PREFIX,
        LsaBody::ExtendedIntraAreaPrefix(body),
    )
}

fn pair(options: Options) -> Vec<Lsa> {
    let usual = Options::V6 | Options::ROUTER;
    vec![
        extended_router(1, usual),
        own(1, "2001:db8::1/128"),
        extended_router(2, options),
        own(2, "2001:db8::2/128"),
    ]
}

fn lower_as(lsas: Vec<Lsa>, sent: Dialect, instance: u8) -> Topologies {
    let mut packet = vec![
        3,
        4,
        0,
        0,
        10,
        0,
        0,
        1,
        0,
        0,
        0,
        0,
        0,
        0,
        instance,
        0,
        0,
        0,
        0,
        lsas.len() as u8,
    ];
    packet.extend(
        lsas.iter()
            .flat_map(|lsa| lsa.encode(&CodePoints::new(sent)).unwrap()),
    );
    let length = (packet.len() as u16).to_be_bytes();
    packet[2..4].copy_from_slice(&length);
    let mut lsdb = Lsdb::default();
    assert!(lsdb.insert_ospf(&packet, Arrival::default()).unwrap());
    lsdb.lower(None, None).unwrap()
}

fn lower(lsas: Vec<Lsa>) -> Topologies {
    lower_as(lsas, Dialect::default(), 0)
}

#[test]
fn extended_lsas_serve_alone_or_beside_classic_ones() {
    let options = Options::V6 | Options::ROUTER;
    let mut lsas = pair(options);
    let summary = vec![ExtendedTlv::InterAreaPrefix(offer("2001:db8::9/128", 7, 9))];
    lsas.push(lsa(
        2,
        ls_type::E_INTER_AREA_PREFIX,
        LsaBody::ExtendedInterAreaPrefix(summary),
    ));
    let alone = lower(lsas.clone());
    assert_eq!(alone.findings, []);
    assert_eq!(bfrs(&alone, 0), "10.0.0.1=1 10.0.0.2=2 2001:db8::9/128=9");
    assert_eq!(
        adverts(&alone, "2001:db8::9/128"),
        ["area 0.0.0.0: 10.0.0.2 cost 7 rank 1"]
    );
    assert_eq!(
        links(&alone),
        ["10.0.0.1:10 10.0.0.2:20", "10.0.0.1:20 10.0.0.2:10"]
    );
    let labels: Vec<Vec<_>> = alone.networks[0]
        .links
        .iter()
        .map(|l| l.adjacency_sids.iter().map(|s| s.label.0).collect())
        .collect();
    assert_eq!(labels, [[15_000; 2], [15_001; 2]]);

    let classic = RouterLsa {
        flags: RouterFlags::empty(),
        options,
        links: vec![link(1, 0), link(1, 1)],
    };
    lsas.push(lsa(1, ls_type::ROUTER, LsaBody::Router(classic)));
    assert_eq!(lower(lsas), alone);
}

#[test]
fn the_r_and_v6_bits() {
    for (options, transit) in [
        (Options::V6, false),
        (Options::ROUTER, false),
        (Options::V6 | Options::ROUTER, true),
    ] {
        let lowered = lower(pair(options));
        assert_eq!(lowered.networks[0].areas[0].members[1].transit, transit);
        assert_eq!(adverts(&lowered, "10.0.0.2").len(), 1);
    }
}

#[test]
fn an_ipv4_instance_has_ipv4_prefixes() {
    let lowered = lower_as(
        vec![extended_router(1, Options::ROUTER), own(1, "a00:1::/32")],
        Dialect::default(),
        64,
    );
    assert_eq!(
        lowered.networks[0].routers[0].prefix,
        "10.0.0.1/32".parse().ok()
    );
    assert_eq!(bfrs(&lowered, 0), "10.0.0.1=1");
}

#[test]
fn holos_code_points_are_recognised() {
    let lowered = lower_as(pair(Options::V6), Dialect::Holo, 0);
    assert_eq!(
        findings(&lowered),
        ["10.0.0.1 other-dialect", "10.0.0.2 other-dialect"]
    );
    assert!(lowered.findings[0].message.ends_with("use dialect holo"));
    assert_eq!(lowered.findings[0].dialect, Some(Dialect::Holo));
}

/// An Inter-Area-Prefix-LSA of router 2 for 2001:db8::9.
fn summary(lsa_id: u32, metric: u32, options: PrefixOptions) -> Lsa {
    let prefix = Prefix {
        options,
        ..offer(FAR, 0, 0).prefix
    };
    let body = LsaBody::InterAreaPrefix(InterAreaPrefixLsa {
        metric,
        prefix,
        reserved: 0,
    });
    Lsa::new(ls_type::INTER_AREA_PREFIX, lsa_id.into(), id(2), body)
}

const FAR: &str = "2001:db8::9/128";

fn extended_summary(tlvs: &[PrefixTlv]) -> Lsa {
    let tlvs = tlvs.iter().cloned().map(ExtendedTlv::InterAreaPrefix);
    lsa(
        2,
        ls_type::E_INTER_AREA_PREFIX,
        LsaBody::ExtendedInterAreaPrefix(tlvs.collect()),
    )
}

#[test]
fn the_cheapest_usable_classic_summary_gives_the_route() {
    let usable = PrefixOptions::empty();
    let mut lsas = pair(Options::V6 | Options::ROUTER);
    lsas.extend([
        summary(1, 0xFF_FFFF, usable),
        summary(2, 2, PrefixOptions::NO_UNICAST),
        summary(3, 8, usable),
        summary(4, 5, usable),
        extended_summary(&[offer(FAR, 1, 9)]),
    ]);
    assert_eq!(
        adverts(&lower(lsas), FAR),
        ["area 0.0.0.0: 10.0.0.2 cost 5 rank 1"]
    );
}

#[test]
fn an_extended_summary_has_one_prefix() {
    let mut lsas = pair(Options::V6 | Options::ROUTER);
    lsas.push(extended_summary(&[
        offer(FAR, 1, 9),
        offer("2001:db8::8/128", 1, 8),
    ]));
    let lowered = lower(lsas);
    assert_eq!(findings(&lowered), ["10.0.0.2 repeated-tlv"]);
    assert_eq!(bfrs(&lowered, 0), "10.0.0.1=1 10.0.0.2=2 2001:db8::9/128=9");
}

#[test]
fn an_lsa_of_the_reserved_scope_is_discarded() {
    let mut lsas = pair(Options::V6 | Options::ROUTER);
    lsas[3].ls_type |= 0x6000;
    let lowered = lower(lsas);
    assert_eq!(findings(&lowered), ["10.0.0.2 malformed"]);
    assert_eq!(bfrs(&lowered, 0), "10.0.0.1=1");
}

#[test]
fn router_lsas_are_one_whole_with_the_options_of_the_lowest() {
    let part = |nth: u8, options| {
        let body = RouterLsa {
            flags: RouterFlags::empty(),
            options,
            links: vec![link(1, nth)],
        };
        Lsa::new(
            ls_type::ROUTER,
            u32::from(nth).into(),
            id(1),
            LsaBody::Router(body),
        )
    };
    let usual = Options::V6 | Options::ROUTER;
    let lowered = lower(vec![
        part(1, usual),
        part(0, Options::V6),
        extended_router(2, usual),
    ]);
    assert_eq!(
        links(&lowered),
        ["10.0.0.1:10 10.0.0.2:20", "10.0.0.1:20 10.0.0.2:10"]
    );
    assert!(!lowered.networks[0].areas[0].members[0].transit);
}
