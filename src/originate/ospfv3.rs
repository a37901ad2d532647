//! A router's OSPFv3 LSAs for one area.
//!
//! Shortest paths rest on the LSAs of RFC 5340. Extended LSAs carry only BIER and the SIDs, which
//! is the sparse mode of RFC 8362 section 6.2.

use std::net::{Ipv4Addr, Ipv6Addr};

use bierguard_codecs::Sid;
use bierguard_codecs::ospfv3::{
    AdjacencySid, ExtendedIntraAreaPrefixLsa, ExtendedRouterLsa, ExtendedTlv, IntraAreaPrefixLsa,
    LanAdjacencySid, LinkSubTlv, Lsa, LsaBody, NetworkLsa, Options, Prefix, PrefixOptions,
    PrefixSid, PrefixSubTlv, PrefixTlv, RouterLink, RouterLinkTlv, RouterLsa, ls_type,
};
use ipnet::{IpNet, Ipv6Net};

use super::ospf::{LOCAL_LABEL, MAX_OCTETS, bier_info};
use super::{Error, Originator, Port};

/// So many links of 16 octets keep a Router-LSA within one packet.
const LINKS_PER_LSA: usize = (MAX_OCTETS - 24) / 16;
/// The first instance ID of the IPv4 unicast address family (RFC 5838 section 2.1).
pub(super) const IPV4_INSTANCE: u8 = 64;

impl Originator {
    /// The first instance of each of its LSAs. An IPv4 prefix needs an instance of that address
    /// family (RFC 5838), which `ipv4` says that this is.
    pub fn ospfv3_lsas(&self, ipv4: bool) -> Result<Vec<Lsa>, Error> {
        let mut options = Options::EXTERNAL;
        options.set(Options::V6, !ipv4);
        options.set(Options::ADDRESS_FAMILIES, ipv4);
        let mut lsas = self.ospfv3_links(options | Options::ROUTER)?;
        let information = self.ospf_information()?;
        if !information.is_empty() {
            let body = LsaBody::RouterInformation(information);
            lsas.push(self.ospfv3_lsa(ls_type::ROUTER_INFORMATION_AREA, 0, body));
        }
        let net = match (self.prefix, ipv4) {
            (None, _) => return Ok(lsas),
            (Some(IpNet::V6(prefix)), false) => prefix,
            (Some(IpNet::V4(prefix)), true) => {
                let leading = Ipv6Addr::from_bits(u128::from(prefix.addr().to_bits()) << 96);
                Ipv6Net::new_assert(leading, prefix.prefix_len())
            }
            (Some(prefix), _) => {
                return Err(self.unfit(format!(
                    "{prefix} is not of the other routers' address family, and an OSPFv3 \
                     instance has only one"
                )));
            }
        };
        lsas.extend(self.ospfv3_prefix(net)?);
        Ok(lsas)
    }

    fn ospfv3_lsa(&self, ls_type: u16, id: u32, body: LsaBody) -> Lsa {
        Lsa::new(ls_type, id.into(), self.identity.router_id, body)
    }

    fn ospfv3_links(&self, lan_options: Options) -> Result<Vec<Lsa>, Error> {
        let mut options = lan_options;
        options.set(Options::ROUTER, !self.overloaded);
        let mut lsas = Vec::new();
        let mut links = Vec::new();
        for port in &self.ports {
            let link = RouterLink {
                link_type: port.link_type(),
                metric: self.ospf_metric(port.cost)?,
                interface_id: port.local.number,
                neighbor_interface_id: port.remote.number,
                neighbor: port.remote.router.router_id,
                ..RouterLink::default()
            };
            links.push(link);
            if let Some(routers) = port.attached_routers() {
                let body = LsaBody::Network(NetworkLsa {
                    options: lan_options,
                    routers,
                    ..NetworkLsa::default()
                });
                lsas.push(self.ospfv3_lsa(ls_type::NETWORK, port.local.number, body));
            }
            if port.is_extended() {
                let body = LsaBody::ExtendedRouter(ExtendedRouterLsa {
                    options,
                    tlvs: vec![extended_link(link, port)],
                    ..ExtendedRouterLsa::default()
                });
                lsas.push(self.ospfv3_lsa(ls_type::E_ROUTER, port.local.number, body));
            }
        }

        let parts = links.chunks(LINKS_PER_LSA);
        let parts = parts.chain(links.is_empty().then_some(&links[..]));
        let router_lsas = parts.zip(0..).map(|(links, id)| {
            let body = LsaBody::Router(RouterLsa {
                options,
                links: links.to_vec(),
                ..RouterLsa::default()
            });
            self.ospfv3_lsa(ls_type::ROUTER, id, body)
        });
        Ok(router_lsas.chain(lsas).collect())
    }

    fn ospfv3_prefix(&self, net: Ipv6Net) -> Result<Vec<Lsa>, Error> {
        let metric = self.ospf_metric(Some(self.prefix_cost))?;
        let mut prefix = Prefix::from(net);
        prefix.options = PrefixOptions::NODE;
        // A local address has the metric 0 (RFC 5340 section 4.4.3.9).
        (prefix.options).set(PrefixOptions::LOCAL_ADDRESS, metric == 0);
        let body = LsaBody::IntraAreaPrefix(IntraAreaPrefixLsa {
            referenced_ls_type: ls_type::ROUTER,
            referenced_id: Ipv4Addr::UNSPECIFIED,
            referenced_router: self.identity.router_id,
            prefixes: vec![Prefix { metric, ..prefix }],
        });
        let mut lsas = vec![self.ospfv3_lsa(ls_type::INTRA_AREA_PREFIX, 0, body)];

        let mut tlv = PrefixTlv {
            metric: metric.into(),
            prefix,
            ..PrefixTlv::default()
        };
        tlv.sub_tlvs.extend(self.prefix_sid.map(|sid| {
            PrefixSubTlv::PrefixSid(PrefixSid {
                flags: self.ospf_sid_flags(sid),
                sid: Sid::Index(sid.index),
                ..PrefixSid::default()
            })
        }));
        let bier = self.bier.iter().map(bier_info);
        tlv.sub_tlvs.extend(bier.map(PrefixSubTlv::Bier));
        let entries = self.te_entries.iter().cloned();
        tlv.sub_tlvs.extend(entries.map(PrefixSubTlv::TeEntry));
        if !tlv.sub_tlvs.is_empty() {
            let body = LsaBody::ExtendedIntraAreaPrefix(ExtendedIntraAreaPrefixLsa {
                referenced_ls_type: ls_type::E_ROUTER,
                referenced_router: self.identity.router_id,
                tlvs: vec![ExtendedTlv::IntraAreaPrefix(tlv)],
                ..ExtendedIntraAreaPrefixLsa::default()
            });
            lsas.push(self.ospfv3_lsa(ls_type::E_INTRA_AREA_PREFIX, 0, body));
        }
        Ok(lsas)
    }
}

fn extended_link(link: RouterLink, port: &Port) -> ExtendedTlv {
    let sub_tlv = |(neighbor, sid)| match neighbor {
        None => LinkSubTlv::AdjacencySid(AdjacencySid {
            flags: LOCAL_LABEL,
            sid,
            ..AdjacencySid::default()
        }),
        Some(neighbor) => LinkSubTlv::LanAdjacencySid(LanAdjacencySid {
            flags: LOCAL_LABEL,
            neighbor,
            sid,
            ..LanAdjacencySid::default()
        }),
    };
    let sub_tlvs = port
        .ospf_sids()
        .map(sub_tlv)
        .chain(port.ospf_te_links().map(LinkSubTlv::BierTe))
        .collect();
    ExtendedTlv::RouterLink(RouterLinkTlv { link, sub_tlvs })
}
