//! One network in all three IGPs, as PDUs that a test may edit before they are read.
//!
//! Router `n` is `rn`, with the loopback 10.0.0.n and BFR-id `n`. OSPFv3 runs the IPv4 family.

use std::net::Ipv6Addr;

use bierguard::codecs::ospf::RouterFlags;
use bierguard::codecs::{CodePoints, isis, ospfv2, ospfv3};
use bierguard::input::topology::parse;
use bierguard::lsdb::{Arrival, Igp, Lsdb, Topologies};
use bierguard::originate::{Originator, originators};
use bierguard::spf::model::Network;
use ipnet::{Ipv4Net, Ipv6Net};

use super::isis_lab;
use super::ospf_lab::{self, id};

pub const IGPS: [Igp; 3] = [Igp::Isis, Igp::Ospfv2, Igp::Ospfv3];

/// The routers on these links, which cost 10. `top` holds top-level keys of a topology file.
pub fn network(top: &str, links: &[(u8, u8)]) -> Network {
    let mut routers = Vec::from_iter(links.iter().flat_map(|&(a, b)| [a, b]));
    routers.sort_unstable();
    routers.dedup();
    let mut text = format!("{top}\n");
    for n in routers {
        text += &format!(
            "[[router]]\nname = 'r{n}'\nbfr-id = {n}\nprefix = '10.0.0.{n}'\n\
             system-id = '0000.0000.{n:04x}'\nlabel = {n}000\n"
        );
        if top.contains("srgb") {
            text += &format!("sid = {n}\n");
        }
    }
    for (a, b) in links {
        text += &format!("[[link]]\nbetween = ['r{a}', 'r{b}']\ncost = 10\n");
        if top.contains("srgb") {
            text += &format!("adjacency-labels = [{a}0{b}, {b}0{a}]\n");
        }
    }
    parse(&text).unwrap()
}

/// What the routers of one area flood.
#[derive(Clone, Default)]
pub struct Area {
    pub isis: Vec<isis::Lsp>,
    pub v2: Vec<ospfv2::Lsa>,
    pub v3: Vec<ospfv3::Lsa>,
}

impl Area {
    pub fn of(network: &Network) -> Self {
        Self::edited(network, |_| {})
    }

    pub fn edited(network: &Network, edit: impl FnOnce(&mut [Originator])) -> Self {
        let mut originators = originators(network).unwrap();
        edit(&mut originators);
        let (mut area, points) = (Self::default(), CodePoints::default());
        for originator in originators {
            area.isis.extend(originator.isis_lsps(&points).unwrap());
            area.v2.extend(originator.ospfv2_lsas().unwrap());
            area.v3.extend(originator.ospfv3_lsas(true).unwrap());
        }
        area
    }

    pub fn lsp(&mut self, n: u8) -> &mut isis::Lsp {
        let is_own = |lsp: &&mut isis::Lsp| lsp.id.node == isis_lab::node(n, 0);
        self.isis.iter_mut().find(is_own).unwrap()
    }

    pub fn isis_neighbors(&mut self, n: u8) -> &mut Vec<isis::Neighbor> {
        let found = self.lsp(n).tlvs.iter_mut().find_map(|tlv| match tlv {
            isis::Tlv::ExtendedIsReach(neighbors) => Some(neighbors),
            _ => None,
        });
        found.unwrap()
    }

    /// The first is the loopback.
    pub fn isis_prefixes(&mut self, n: u8) -> &mut Vec<isis::Ipv4Prefix> {
        let found = self.lsp(n).tlvs.iter_mut().find_map(|tlv| match tlv {
            isis::Tlv::ExtendedIpReach(prefixes) => Some(prefixes),
            _ => None,
        });
        found.unwrap()
    }

    pub fn v2_bodies(&mut self, n: u8) -> impl Iterator<Item = &mut ospfv2::LsaBody> {
        let own = self
            .v2
            .iter_mut()
            .filter(move |lsa| lsa.advertising_router == id(n));
        own.map(|lsa| &mut lsa.body)
    }

    /// Its first link is the loopback.
    pub fn v2_router(&mut self, n: u8) -> &mut ospfv2::RouterLsa {
        let found = self.v2_bodies(n).find_map(|body| match body {
            ospfv2::LsaBody::Router(router) => Some(router),
            _ => None,
        });
        found.unwrap()
    }

    pub fn v2_loopback(&mut self, n: u8) -> &mut ospfv2::ExtendedPrefix {
        let found = self.v2_bodies(n).find_map(|body| match body {
            ospfv2::LsaBody::ExtendedPrefix(tlvs) => match &mut tlvs[0] {
                ospfv2::ExtendedPrefixTlv::Prefix(prefix) => Some(prefix),
                _ => None,
            },
            _ => None,
        });
        found.unwrap()
    }

    pub fn v2_links(&mut self, n: u8) -> impl Iterator<Item = &mut ospfv2::ExtendedLink> {
        self.v2_bodies(n).filter_map(|body| match body {
            ospfv2::LsaBody::ExtendedLink(tlvs) => match &mut tlvs[0] {
                ospfv2::ExtendedLinkTlv::Link(link) => Some(link),
                _ => None,
            },
            _ => None,
        })
    }

    pub fn v3_bodies(&mut self, n: u8) -> impl Iterator<Item = &mut ospfv3::LsaBody> {
        let own = self
            .v3
            .iter_mut()
            .filter(move |lsa| lsa.advertising_router == id(n));
        own.map(|lsa| &mut lsa.body)
    }

    pub fn v3_loopback(&mut self, n: u8) -> &mut ospfv3::PrefixTlv {
        let found = self.v3_bodies(n).find_map(|body| match body {
            ospfv3::LsaBody::ExtendedIntraAreaPrefix(lsa) => match &mut lsa.tlvs[0] {
                ospfv3::ExtendedTlv::IntraAreaPrefix(prefix) => Some(prefix),
                _ => None,
            },
            _ => None,
        });
        found.unwrap()
    }

    pub fn v3_links(&mut self, n: u8) -> impl Iterator<Item = &mut ospfv3::RouterLinkTlv> {
        self.v3_bodies(n).filter_map(|body| match body {
            ospfv3::LsaBody::ExtendedRouter(lsa) => match &mut lsa.tlvs[0] {
                ospfv3::ExtendedTlv::RouterLink(link) => Some(link),
                _ => None,
            },
            _ => None,
        })
    }

    /// Has router `n` advertise one more prefix as its own, with a SID of this index and algorithm.
    pub fn add_prefix(&mut self, n: u8, prefix: &str, metric: u16, sid: Option<(u32, u8)>) {
        let net: Ipv4Net = prefix.parse().unwrap();
        let sid = sid.map(|(index, algorithm)| (bierguard::codecs::Sid::Index(index), algorithm));
        let mut entry = isis_lab::prefix(prefix, metric.into(), Vec::new());
        entry.sub_tlvs.extend(sid.map(|(sid, algorithm)| {
            isis::PrefixSubTlv::PrefixSid(isis::PrefixSid {
                sid,
                algorithm,
                ..Default::default()
            })
        }));
        self.isis_prefixes(n).push(entry);

        let stub = bierguard::codecs::ospf::LinkType::Stub;
        let link = ospf_lab::link(stub, net.addr(), net.netmask(), metric);
        self.v2_router(n).links.push(link);
        let mut extended = ospfv2::ExtendedPrefix {
            route_type: ospfv2::ExtendedPrefix::INTRA_AREA,
            prefix_length: net.prefix_len(),
            address: net.addr(),
            ..Default::default()
        };
        extended.sub_tlvs.extend(sid.map(|(sid, algorithm)| {
            ospfv2::PrefixSubTlv::PrefixSid(ospfv2::PrefixSid {
                sid,
                algorithm,
                ..Default::default()
            })
        }));
        let body =
            ospfv2::LsaBody::ExtendedPrefix(vec![ospfv2::ExtendedPrefixTlv::Prefix(extended)]);
        let lsa_id = ospfv2::opaque::id(ospfv2::opaque::EXTENDED_PREFIX, self.v2.len() as u32);
        self.v2.push(ospfv2::Lsa::new(
            ospfv2::ls_type::OPAQUE_AREA,
            lsa_id,
            id(n),
            body,
        ));

        let mut tlv = ospfv3::PrefixTlv {
            metric: metric.into(),
            prefix: v3_prefix(prefix),
            ..Default::default()
        };
        tlv.sub_tlvs.extend(sid.map(|(sid, algorithm)| {
            ospfv3::PrefixSubTlv::PrefixSid(ospfv3::PrefixSid {
                sid,
                algorithm,
                ..Default::default()
            })
        }));
        let body = ospfv3::LsaBody::ExtendedIntraAreaPrefix(ospfv3::ExtendedIntraAreaPrefixLsa {
            referenced_ls_type: ospfv3::ls_type::E_ROUTER,
            referenced_router: id(n),
            tlvs: vec![ospfv3::ExtendedTlv::IntraAreaPrefix(tlv)],
            ..Default::default()
        });
        self.add_v3(n, ospfv3::ls_type::E_INTRA_AREA_PREFIX, body);
    }

    /// Sets flags in the OSPF Router-LSAs of router `n`.
    pub fn flag(&mut self, n: u8, flags: RouterFlags) {
        self.v2_router(n).flags |= flags;
        for body in self.v3_bodies(n) {
            if let ospfv3::LsaBody::Router(router) = body {
                router.flags |= flags;
            }
        }
    }

    /// Has router `n` pass on a prefix of another area, as a summary or with the down bit.
    pub fn add_summary(&mut self, n: u8, prefix: &str, metric: u32) {
        let net: Ipv4Net = prefix.parse().unwrap();
        let entry = isis_lab::prefix(prefix, metric, Vec::new());
        self.isis_prefixes(n).push(isis::Ipv4Prefix {
            down: true,
            ..entry
        });
        self.flag(n, RouterFlags::ABR);
        let body = ospfv2::LsaBody::Summary(ospfv2::SummaryLsa {
            mask: net.netmask(),
            metric,
            ..Default::default()
        });
        self.v2.push(ospfv2::Lsa::new(
            ospfv2::ls_type::SUMMARY,
            net.addr(),
            id(n),
            body,
        ));
        let prefix = v3_prefix(prefix);
        let body = ospfv3::LsaBody::InterAreaPrefix(ospfv3::InterAreaPrefixLsa {
            prefix,
            metric,
            reserved: 0,
        });
        self.add_v3(n, ospfv3::ls_type::INTER_AREA_PREFIX, body);
    }

    /// Has router `n` copy the BIER sub-TLV of router `of` into this area, without a route.
    pub fn copy_bier(&mut self, n: u8, of: u8) {
        let prefix = format!("10.0.0.{of}/32");
        let entry = isis_lab::prefix(&prefix, u32::MAX, vec![isis_lab::bier(of.into())]);
        self.isis_prefixes(n).push(isis::Ipv4Prefix {
            down: true,
            ..entry
        });
        let bier = ospf_lab::bier(of.into());
        let mut copy = ospf_lab::offer(n, of, bier.clone());
        copy.id = ospfv2::opaque::id(ospfv2::opaque::EXTENDED_PREFIX, 100 + u32::from(of));
        self.v2.push(copy);
        let mut tlv = ospfv3::PrefixTlv {
            prefix: v3_prefix(&prefix),
            sub_tlvs: vec![ospfv3::PrefixSubTlv::Bier(bier)],
            ..Default::default()
        };
        tlv.prefix.options = ospfv3::PrefixOptions::NO_UNICAST;
        let body =
            ospfv3::LsaBody::ExtendedInterAreaPrefix(vec![ospfv3::ExtendedTlv::InterAreaPrefix(
                tlv,
            )]);
        self.add_v3(n, ospfv3::ls_type::E_INTER_AREA_PREFIX, body);
    }

    pub fn add_v3(&mut self, n: u8, ls_type: u16, body: ospfv3::LsaBody) {
        let lsa_id = self.v3.len() as u32;
        self.v3
            .push(ospfv3::Lsa::new(ls_type, lsa_id.into(), id(n), body));
    }
}

/// An IPv4 prefix as OSPFv3 carries it (RFC 5838).
pub fn v3_prefix(prefix: &str) -> ospfv3::Prefix {
    let net: Ipv4Net = prefix.parse().unwrap();
    let leading = Ipv6Addr::from_bits(u128::from(net.addr().to_bits()) << 96);
    Ipv6Net::new_assert(leading, net.prefix_len()).into()
}

pub fn insert_v3(lsdb: &mut Lsdb, area: u8, body: ospfv3::Body, arrival: Arrival) {
    let packet = ospfv3::Packet {
        instance: 64,
        ..ospfv3::Packet::new(id(1), u32::from(area).into(), body)
    };
    let ends = ospfv3::Endpoints {
        source: Ipv6Addr::LOCALHOST,
        destination: Ipv6Addr::LOCALHOST,
    };
    let bytes = packet.encode(Some(ends), &CodePoints::default()).unwrap();
    lsdb.insert_ospf(&bytes, arrival).unwrap();
}

/// What one IGP makes of these areas. The first is the backbone or level 2.
pub fn lower(igp: Igp, areas: &[&Area]) -> Topologies {
    let (mut lsdb, arrival) = (Lsdb::default(), Arrival::default());
    for (number, area) in (0u8..).zip(areas) {
        for lsp in &area.isis {
            let mut lsp = lsp.clone();
            if number > 0 {
                lsp.tlvs
                    .retain(|tlv| !matches!(tlv, isis::Tlv::AreaAddresses(_)));
                lsp = isis_lab::in_level_1(lsp, number);
            }
            isis_lab::insert(&mut lsdb, &lsp, arrival);
        }
        ospf_lab::insert(&mut lsdb, number.into(), &area.v2, arrival);
        insert_v3(
            &mut lsdb,
            number,
            ospfv3::Body::Update(area.v3.clone().into()),
            arrival,
        );
    }
    lsdb.lower(Some(igp), None).unwrap()
}

/// Asserts that each IGP gives `expected`.
#[track_caller]
pub fn assert_all<T, E>(areas: &[&Area], read: impl Fn(&Topologies) -> T, expected: E)
where
    T: PartialEq<E> + std::fmt::Debug,
    E: std::fmt::Debug,
{
    for igp in IGPS {
        assert_eq!(read(&lower(igp, areas)), expected, "{igp}");
    }
}
