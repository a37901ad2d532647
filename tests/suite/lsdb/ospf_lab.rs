//! Hand-made OSPFv2 networks. Router `n` has the ID and loopback 10.0.0.n.

use std::net::Ipv4Addr;

use bierguard::codecs::ospf::*;
use bierguard::codecs::ospfv2::{Lsa, *};
use bierguard::codecs::{BfrId, CodePoints, Label};
use bierguard::lsdb::{Arrival, Lsdb, Topologies};

pub fn id(n: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, n)
}

pub fn link(
    link_type: LinkType,
    id: Ipv4Addr,
    data: impl Into<Ipv4Addr>,
    metric: u16,
) -> RouterLink {
    RouterLink {
        link_type,
        id,
        data: data.into(),
        metric,
        topologies: Vec::new(),
    }
}

/// An unnumbered link.
pub fn to(n: u8, metric: u16) -> RouterLink {
    link(LinkType::PointToPoint, id(n), [0, 0, 0, n], metric)
}

pub fn loopback(n: u8) -> RouterLink {
    link(LinkType::Stub, id(n), Ipv4Addr::BROADCAST, 0)
}

pub fn flagged(n: u8, flags: RouterFlags, links: Vec<RouterLink>) -> Lsa {
    Lsa::new(
        ls_type::ROUTER,
        id(n),
        id(n),
        LsaBody::Router(RouterLsa {
            flags,
            links,
            reserved: 0,
        }),
    )
}

pub fn router(n: u8, links: Vec<RouterLink>) -> Lsa {
    flagged(n, RouterFlags::empty(), links)
}

pub fn summary(by: u8, of: u8, metric: u32) -> Lsa {
    let body = SummaryLsa {
        mask: Ipv4Addr::BROADCAST,
        metric,
        ..Default::default()
    };
    Lsa::new(ls_type::SUMMARY, id(of), id(by), LsaBody::Summary(body))
}

pub fn bier(bfr_id: u16) -> BierInfo {
    let labels = Encapsulation {
        first: Label(1000),
        ..Default::default()
    };
    BierInfo {
        bfr_id: BfrId(bfr_id),
        sub_tlvs: vec![BierSubTlv::Mpls(labels)],
        ..Default::default()
    }
}

/// An Extended Prefix LSA for the loopback of `of`, inter-area unless that is the originator.
pub fn extended(by: u8, of: u8, sub_tlvs: Vec<PrefixSubTlv>) -> Lsa {
    let route_type = if by == of {
        ExtendedPrefix::INTRA_AREA
    } else {
        ExtendedPrefix::INTER_AREA
    };
    let prefix = ExtendedPrefix {
        route_type,
        prefix_length: 32,
        address: id(of),
        sub_tlvs,
        ..Default::default()
    };
    let body = LsaBody::ExtendedPrefix(vec![ExtendedPrefixTlv::Prefix(prefix)]);
    Lsa::new(
        ls_type::OPAQUE_AREA,
        opaque::id(opaque::EXTENDED_PREFIX, of.into()),
        id(by),
        body,
    )
}

pub fn offer(by: u8, of: u8, info: BierInfo) -> Lsa {
    extended(by, of, vec![PrefixSubTlv::Bier(info)])
}

pub fn information(n: u8, ls_type: u16, instance: u32, tlvs: Vec<InformationTlv>) -> Lsa {
    let lsa_id = opaque::id(opaque::ROUTER_INFORMATION, instance);
    Lsa::new(ls_type, lsa_id, id(n), LsaBody::RouterInformation(tlvs))
}

pub fn name(n: u8) -> Lsa {
    let name = InformationTlv::Hostname(format!("r{n}").as_str().into());
    information(n, ls_type::OPAQUE_AS, 0, vec![name])
}

/// r1 - r2 - r3, all BFRs. The last LSA is r3's BIER.
pub fn chain() -> Vec<Lsa> {
    let mut lsas = vec![
        router(1, vec![loopback(1), to(2, 1)]),
        router(2, vec![loopback(2), to(1, 1), to(3, 1)]),
        router(3, vec![loopback(3), to(2, 1)]),
    ];
    lsas.extend((1..=3).flat_map(|n| [name(n), offer(n, n, bier(n.into()))]));
    lsas
}

pub fn flush(lsa: &Lsa) -> Lsa {
    Lsa {
        age: LsaHeader::MAX_AGE,
        ..lsa.clone()
    }
}

pub fn insert(lsdb: &mut Lsdb, area: u32, lsas: &[Lsa], arrival: Arrival) {
    let packet = Packet::new(id(1), area.into(), Body::Update(lsas.to_vec().into()));
    lsdb.insert_ospf(&packet.encode(&CodePoints::default()).unwrap(), arrival)
        .unwrap();
}

/// Each list of LSAs is the area of its position.
pub fn lower(areas: &[&[Lsa]]) -> Topologies {
    let mut lsdb = Lsdb::default();
    for (area, lsas) in (0..).zip(areas) {
        insert(&mut lsdb, area, lsas, Arrival::default());
    }
    lsdb.lower(None, None).unwrap()
}
