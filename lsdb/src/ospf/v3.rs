//! The LSAs of one OSPFv3 router, classic and extended.
//!
//! Where a router sends both, the classic ones give the topology and the extended ones add to it
//! (RFC 8362 section 6.2).

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::router::{RouterBuilder, add_te_bits};
use crate::advertisements::{LanId, Origin, Peer, Port, RouteType};
use bierguard_codecs::ospf::{LinkType, RouterFlags};
use bierguard_codecs::ospfv3::{
    ExtendedTlv, LinkSubTlv, Lsa, LsaBody, Options, Prefix, PrefixOptions, PrefixSubTlv, PrefixTlv,
    RouterLink, RouterLinkTlv, ls_type,
};
use bierguard_codecs::{Dialect, Msd};

/// The instance IDs of the IPv4 address families (RFC 5838).
const IPV4_INSTANCES: RangeInclusive<u16> = 64..=127;
/// The type of the BIER sub-TLV in each dialect.
const BIER_TYPES: [(u16, Dialect); 3] = [
    (9, Dialect::Freertr),
    (42, Dialect::Holo),
    (32801, Dialect::Bierguard),
];
/// The E flag of an External-Prefix TLV (RFC 8362 section 3.6).
const TYPE_2: u8 = 0x04;
/// The type of the BIER PHP Request sub-TLV.
const PHP_REQUEST: u16 = 38;

struct Reader<'s, 'f> {
    builder: &'s mut RouterBuilder<'f>,
    ipv4: bool,
    /// The prefixes of its classic LSAs, and whether each is inter-area.
    classic: HashSet<(IpNet, bool)>,
}

/// Reads LSAs that are sorted by type and ID, so the classic ones come first.
pub(super) fn read(builder: &mut RouterBuilder, lsas: impl Iterator<Item = Lsa>, instance: u16) {
    let mut reader = Reader {
        builder,
        ipv4: IPV4_INSTANCES.contains(&instance),
        classic: HashSet::default(),
    };
    let mut classic = false;
    let mut extended_links = Vec::new();
    for lsa in lsas {
        let lan = LanId::Interface(Origin::Router(lsa.advertising_router), lsa.id.to_bits());
        match lsa.body {
            LsaBody::Router(router) => {
                classic = true;
                reader.router(router.flags, router.options);
                router.links.iter().for_each(|link| reader.link(link));
            }
            LsaBody::ExtendedRouter(router) => {
                reader.router(router.flags, router.options);
                extended_links.extend(router.tlvs.into_iter().filter_map(|tlv| match tlv {
                    ExtendedTlv::RouterLink(link) => Some(link),
                    _ => None,
                }));
            }
            LsaBody::Network(network) => reader.builder.network(lan, &network.routers),
            LsaBody::ExtendedNetwork(network) => {
                let lists = network.tlvs.iter().filter_map(|tlv| match tlv {
                    ExtendedTlv::AttachedRouters(routers) => Some(routers),
                    _ => None,
                });
                // RFC 8362 section 4.2.
                if let Some(routers) = reader.builder.only("Attached-Routers", lists) {
                    reader.builder.network(lan, routers);
                }
            }
            LsaBody::IntraAreaPrefix(lsa) if !of_network(lsa.referenced_ls_type) => {
                lsa.prefixes
                    .iter()
                    .for_each(|prefix| reader.classic_route(prefix, prefix.metric.into(), false));
            }
            LsaBody::InterAreaPrefix(lsa) => reader.classic_route(&lsa.prefix, lsa.metric, true),
            LsaBody::ExtendedIntraAreaPrefix(lsa) if !of_network(lsa.referenced_ls_type) => {
                for tlv in &lsa.tlvs {
                    if let ExtendedTlv::IntraAreaPrefix(prefix) = tlv {
                        reader.prefix(prefix, false);
                    }
                }
            }
            LsaBody::ExtendedInterAreaPrefix(tlvs) => {
                let prefixes = tlvs.iter().filter_map(|tlv| match tlv {
                    ExtendedTlv::InterAreaPrefix(prefix) => Some(prefix),
                    _ => None,
                });
                // RFC 8362 section 4.3.
                if let Some(prefix) = reader.builder.only("Inter-Area-Prefix", prefixes) {
                    reader.prefix(prefix, true);
                }
            }
            LsaBody::InterAreaRouter(lsa) => {
                reader.builder.boundary_summary(lsa.router, lsa.metric)
            }
            LsaBody::ExtendedInterAreaRouter(tlvs) => {
                for tlv in tlvs {
                    if let ExtendedTlv::InterAreaRouter(tlv) = tlv {
                        reader
                            .builder
                            .boundary_summary(tlv.route.router, tlv.route.metric);
                    }
                }
            }
            LsaBody::External(lsa) => reader.external(&lsa.prefix, lsa.metric, lsa.type_2),
            LsaBody::ExtendedExternal(tlvs) => {
                let prefixes = tlvs.iter().filter_map(|tlv| match tlv {
                    ExtendedTlv::ExternalPrefix(prefix) => Some(prefix),
                    _ => None,
                });
                if let Some(tlv) = reader.builder.only("External-Prefix", prefixes) {
                    reader.external(&tlv.prefix, tlv.metric, tlv.flags & TYPE_2 != 0);
                    reader.attributes(tlv, false);
                }
            }
            LsaBody::RouterInformation(tlvs) => reader.builder.information(&tlvs),
            _ => {}
        }
    }
    if !classic {
        extended_links.iter().for_each(|tlv| reader.link(&tlv.link));
    }
    extend_ports(reader.builder, &extended_links);
}

/// Any other reference counts as one to the router, since freeRtr leaves the field zero.
fn of_network(referenced: u16) -> bool {
    matches!(referenced, ls_type::NETWORK | ls_type::E_NETWORK)
}

fn peer(link: &RouterLink) -> Option<Peer> {
    let neighbor = Origin::Router(link.neighbor);
    match link.link_type {
        LinkType::PointToPoint => Some(Peer::Router(neighbor)),
        LinkType::Transit => Some(Peer::Lan(LanId::Interface(
            neighbor,
            link.neighbor_interface_id,
        ))),
        _ => None,
    }
}

impl Reader<'_, '_> {
    /// The Router-LSA of the lowest ID speaks for all (RFC 5340 section 4.8.1).
    fn router(&mut self, flags: RouterFlags, options: Options) {
        if !self.builder.has_router_lsa {
            self.builder.router(flags);
            // Without either bit it is a destination only (RFC 5340 sections 2.7 and 4.4.3.1).
            if !(options.contains(Options::ROUTER) && (self.ipv4 || options.contains(Options::V6)))
            {
                self.builder.node.overloaded.push(0);
            }
        }
    }

    fn link(&mut self, link: &RouterLink) {
        let (node, cost) = (&mut self.builder.node, link.metric.into());
        if let Some(peer) = peer(link) {
            let mut port = Port::new(0, peer, Some(cost));
            port.local.interface = Some(link.interface_id);
            port.remote.interface = Some(link.neighbor_interface_id);
            node.ports.push(port);
        } else if link.link_type == LinkType::Virtual {
            node.virtual_ports
                .push((0, Origin::Router(link.neighbor), cost));
        }
    }

    fn net(&self, prefix: &Prefix) -> Option<IpNet> {
        if self.ipv4 {
            prefix.ipv4().map(IpNet::from)
        } else {
            Some(prefix.net.into())
        }
    }

    fn classic_route(&mut self, prefix: &Prefix, cost: u32, relayed: bool) {
        if let Some(net) = self.net(prefix) {
            self.classic.insert((net, relayed));
            self.route(net, prefix.options, cost, relayed);
        }
    }

    /// RFC 5340 sections 4.8.1 and 4.8.3.
    fn route(&mut self, net: IpNet, options: PrefixOptions, cost: u32, relayed: bool) {
        if !options.contains(PrefixOptions::NO_UNICAST) {
            self.builder.route(0, net, cost, relayed);
        }
        if options.contains(PrefixOptions::NODE) {
            self.builder.node_prefixes.insert(net);
        }
    }

    /// RFC 5340 section 4.8.5.
    fn external(&mut self, prefix: &Prefix, cost: u32, type_2: bool) {
        if let Some(net) = self.net(prefix)
            && !prefix.options.contains(PrefixOptions::NO_UNICAST)
        {
            self.builder
                .aggregate(0, net, cost, RouteType::external(type_2));
        }
    }

    fn prefix(&mut self, tlv: &PrefixTlv, relayed: bool) {
        let Some(net) = self.net(&tlv.prefix) else {
            return;
        };
        if !self.classic.contains(&(net, relayed)) {
            self.route(net, tlv.prefix.options, tlv.metric, relayed);
        }
        self.attributes(tlv, relayed);
    }

    fn attributes(&mut self, tlv: &PrefixTlv, relayed: bool) {
        let Some(net) = self.net(&tlv.prefix) else {
            return;
        };
        if tlv.sub_tlvs.is_empty() || !self.builder.describes_first(net) {
            return;
        }
        let mut sids = Vec::new();
        for sub_tlv in &tlv.sub_tlvs {
            match sub_tlv {
                PrefixSubTlv::Bier(info) => self.builder.add_bier(net, relayed, info, PHP_REQUEST),
                PrefixSubTlv::TeEntry(entry) => {
                    self.builder.node.te_entries.push((net, entry.clone()))
                }
                PrefixSubTlv::PrefixSid(s) => sids.push(((0, s.algorithm), s.flags, s.sid)),
                PrefixSubTlv::Unknown(unknown) => {
                    for (code, dialect) in BIER_TYPES
                        .into_iter()
                        .filter(|known| known.0 == unknown.code)
                    {
                        self.builder.suggest_dialect(dialect, code);
                    }
                }
                _ => {}
            }
        }
        self.builder.prefix_sids(net, sids.into_iter());
    }
}

fn extend_ports(builder: &mut RouterBuilder, links: &[RouterLinkTlv]) {
    // Of several TLVs for one link, that of the lowest LSA counts (RFC 8476 section 3).
    let by_end: HashMap<_, _> = links
        .iter()
        .rev()
        .map(|tlv| ((peer(&tlv.link), Some(tlv.link.interface_id)), tlv))
        .collect();
    let mut ports = std::mem::take(&mut builder.node.ports);
    for port in &mut ports {
        let Some(RouterLinkTlv { link, sub_tlvs }) =
            by_end.get(&(Some(port.peer), port.local.interface))
        else {
            continue;
        };
        for sub_tlv in sub_tlvs {
            match sub_tlv {
                LinkSubTlv::BierTe(te) => add_te_bits(port, te),
                LinkSubTlv::LinkMsd(all) => {
                    port.max_labels = port.max_labels.or(Msd::labels_in(all))
                }
                _ => {}
            }
        }
        // On a LAN, the plain SID leads to the DR (RFC 8666 section 8.4.2).
        port.sids
            .extend(sub_tlvs.iter().filter_map(|sub_tlv| match sub_tlv {
                LinkSubTlv::AdjacencySid(s) => builder.adjacency(link.neighbor, s.flags, s.sid),
                LinkSubTlv::LanAdjacencySid(s) => builder.adjacency(s.neighbor, s.flags, s.sid),
                _ => None,
            }));
    }
    builder.node.ports = ports;
}
