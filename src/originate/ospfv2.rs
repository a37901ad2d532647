//! A router's OSPFv2 LSAs for one area.

use std::net::Ipv4Addr;

use bierguard_codecs::Sid;
use bierguard_codecs::ospf::LinkType;
use bierguard_codecs::ospfv2::{
    AdjacencySid, ExtendedLink, ExtendedLinkTlv, ExtendedPrefix, ExtendedPrefixTlv,
    LanAdjacencySid, LinkSubTlv, Lsa, LsaBody, NetworkLsa, PrefixFlags, PrefixSid, PrefixSubTlv,
    RouterLink, RouterLsa, ls_type, opaque, options,
};
use ipnet::{IpNet, Ipv4Net};

use super::ospf::{LOCAL_LABEL, bier_info};
use super::{Error, Medium, Originator, Port};

/// MaxLinkMetric (RFC 6987 section 3).
const STUB_ROUTER_METRIC: u16 = 0xFFFF;

impl Originator {
    /// The first instance of each of its LSAs. If it is overloaded, it is a stub router (RFC 6987).
    pub fn ospfv2_lsas(&self) -> Result<Vec<Lsa>, Error> {
        let prefix = match self.prefix {
            Some(IpNet::V4(prefix)) => Some(prefix),
            Some(IpNet::V6(prefix)) => {
                return Err(self.unfit(format!("OSPFv2 cannot carry the IPv6 prefix {prefix}")));
            }
            None => None,
        };
        let router_id = self.identity.router_id;
        let lsa = |ls_type, id, body| Lsa {
            options: options::EXTERNAL,
            ..Lsa::new(ls_type, id, router_id, body)
        };
        let in_area = |kind, n, body| lsa(ls_type::OPAQUE_AREA, opaque::id(kind, n), body);

        let router = LsaBody::Router(self.ospfv2_router(prefix)?);
        let mut lsas = vec![lsa(ls_type::ROUTER, router_id, router)];
        let information = self.ospf_information()?;
        if !information.is_empty() {
            let body = LsaBody::RouterInformation(information);
            lsas.push(in_area(opaque::ROUTER_INFORMATION, 0, body));
        }
        if let Some(tlv) = prefix.and_then(|prefix| self.extended_prefix(prefix)) {
            let body = LsaBody::ExtendedPrefix(vec![tlv]);
            lsas.push(in_area(opaque::EXTENDED_PREFIX, 1, body));
        }
        for port in &self.ports {
            if let Some(routers) = port.attached_routers() {
                let (id, mask) = (port.local.address.addr(), port.local.address.netmask());
                let body = LsaBody::Network(NetworkLsa { mask, routers });
                lsas.push(lsa(ls_type::NETWORK, id, body));
            }
            // An Extended Link LSA holds one link (RFC 7684 section 3.1).
            if port.is_extended() {
                let body = LsaBody::ExtendedLink(vec![extended_link(port)]);
                lsas.push(in_area(opaque::EXTENDED_LINK, port.local.number, body));
            }
        }
        Ok(lsas)
    }

    /// RFC 2328 section 12.4.1.
    fn ospfv2_router(&self, prefix: Option<Ipv4Net>) -> Result<RouterLsa, Error> {
        let stub = |subnet: Ipv4Net, metric| RouterLink {
            id: subnet.network(),
            data: subnet.netmask(),
            link_type: LinkType::Stub,
            metric,
            ..RouterLink::default()
        };
        let mut lsa = RouterLsa::default();
        if let Some(prefix) = prefix {
            let metric = self.ospf_metric(Some(self.prefix_cost))?;
            lsa.links.push(stub(prefix, metric));
        }
        for port in &self.ports {
            let metric = self.ospf_metric(port.cost)?;
            lsa.links.push(RouterLink {
                id: link_id(port),
                data: port.local.address.addr(),
                link_type: port.link_type(),
                metric: if self.overloaded {
                    STUB_ROUTER_METRIC
                } else {
                    metric
                },
                ..RouterLink::default()
            });
            if port.medium == Medium::PointToPoint {
                lsa.links.push(stub(port.local.address, metric));
            }
        }
        Ok(lsa)
    }

    fn extended_prefix(&self, prefix: Ipv4Net) -> Option<ExtendedPrefixTlv> {
        let sid = self.prefix_sid.map(|sid| PrefixSid {
            flags: self.ospf_sid_flags(sid),
            sid: Sid::Index(sid.index),
            ..PrefixSid::default()
        });
        let mut sub_tlvs = Vec::from_iter(sid.map(PrefixSubTlv::PrefixSid));
        sub_tlvs.extend(self.bier.iter().map(bier_info).map(PrefixSubTlv::Bier));
        // OSPFv2 knows an interface by its address.
        for mut entry in self.te_entries.iter().cloned() {
            for target in entry.targets.iter_mut().filter(|target| target.connected) {
                let port = self
                    .ports
                    .iter()
                    .find(|p| p.local.number == target.interface);
                target.interface = port.map_or(0, |port| port.local.address.addr().to_bits());
            }
            sub_tlvs.push(PrefixSubTlv::TeEntry(entry));
        }
        (!sub_tlvs.is_empty()).then(|| {
            ExtendedPrefixTlv::Prefix(ExtendedPrefix {
                route_type: ExtendedPrefix::INTRA_AREA,
                prefix_length: prefix.prefix_len(),
                flags: PrefixFlags::NODE,
                address: prefix.addr(),
                sub_tlvs,
                ..ExtendedPrefix::default()
            })
        })
    }
}

fn link_id(port: &Port) -> Ipv4Addr {
    match port.medium {
        Medium::PointToPoint => port.remote.router.router_id,
        Medium::Lan | Medium::DesignatedLan(_) => port.remote.address.addr(),
    }
}

fn extended_link(port: &Port) -> ExtendedLinkTlv {
    let sub_tlvs = port.ospf_sids().map(|(neighbor, sid)| match neighbor {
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
    });
    ExtendedLinkTlv::Link(ExtendedLink {
        link_type: port.link_type(),
        id: link_id(port),
        data: port.local.address.addr(),
        sub_tlvs: sub_tlvs
            .chain(port.ospf_te_links().map(LinkSubTlv::BierTe))
            .collect(),
        ..ExtendedLink::default()
    })
}
