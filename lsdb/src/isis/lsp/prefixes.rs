//! Prefixes with wide metrics, and the SIDs and BIER sub-TLVs on them.

use ipnet::IpNet;

use super::Reader;
use crate::advertisements::{
    Aggregate, BierAdvert, Ownership, Range, Route, RouteType, SPF, Topology, is_host,
};
use crate::isis::sr;
use bierguard_codecs::isis::{
    BierInfo, BierSubTlv, Ipv4Prefix, Ipv6Prefix, PrefixFlags, PrefixSidFlags, PrefixSubTlv,
};
use bierguard_spf::model::EncapsulationKind;

/// A prefix of a higher metric is left out of SPF (RFC 5305 section 4).
const MAX_PATH_METRIC: u32 = 0xFE00_0000;
/// A Prefix Attribute Flags sub-TLV of length 0.
const NO_FLAGS: [u8; 2] = [4, 0];
/// The type of the BIER PHP Request sub-sub-TLV.
const PHP_REQUEST: u16 = 2;

impl<'a> Reader<'a> {
    pub(super) fn ipv4(&mut self, topology: Topology, all: &'a [Ipv4Prefix]) {
        for p in all {
            self.prefix(topology, p.prefix.into(), p.metric, p.down, &p.sub_tlvs);
        }
    }

    pub(super) fn ipv6(&mut self, topology: Topology, all: &'a [Ipv6Prefix]) {
        for p in all {
            let before = self.system.node.routes.len();
            self.prefix(topology, p.prefix.into(), p.metric, p.down, &p.sub_tlvs);
            let route = self.system.node.routes.get_mut(before);
            if let Some(route) = route.filter(|r| p.external && r.ownership == Ownership::Unmarked)
            {
                route.ownership = Ownership::Doubtful;
            }
        }
    }

    /// RFC 7775 sections 3.3 and 3.4.
    pub(super) fn rank(&self, down: bool) -> u8 {
        match (self.level_1, down) {
            (true, false) => 0,
            (false, _) => 1,
            (true, true) => 2,
        }
    }

    pub(super) fn aggregate(
        &mut self,
        topology: Topology,
        prefix: IpNet,
        cost: u32,
        relayed: bool,
    ) {
        self.system.node.aggregates.push(Aggregate {
            topology,
            prefix: prefix.trunc(),
            cost,
            kind: RouteType::internal(relayed),
        });
    }

    fn prefix(
        &mut self,
        topology: Topology,
        prefix: IpNet,
        cost: u32,
        down: bool,
        sub_tlvs: &'a [PrefixSubTlv],
    ) {
        let mut flags = None;
        let mut sid_is_passed_on = false;
        let mut has_node_sid = false;
        let mut source = None;
        for sub_tlv in sub_tlvs {
            match sub_tlv {
                PrefixSubTlv::Attributes(attributes) => flags = flags.or(Some(attributes.flags)),
                // Flags that are not sent are clear (RFC 7794 section 2.1).
                PrefixSubTlv::Malformed(raw) if *raw.bytes == NO_FLAGS => {
                    flags = flags.or(Some(PrefixFlags::empty()))
                }
                PrefixSubTlv::Ipv4SourceRouterId(id) => source = Some((*id).into()),
                PrefixSubTlv::Ipv6SourceRouterId(id) => source = source.or(Some((*id).into())),
                PrefixSubTlv::TeEntry(entry) => {
                    self.system.node.te_entries.push((prefix, entry.clone()))
                }
                PrefixSubTlv::PrefixSid(sid) if sid.algorithm == SPF && is_host(&prefix) => {
                    let passed_on = PrefixSidFlags::READVERTISED | PrefixSidFlags::NODE;
                    sid_is_passed_on |= sid.flags.contains(passed_on);
                    has_node_sid |= sid.flags.contains(PrefixSidFlags::NODE);
                    if self.runs_spf && sr::is_valid_prefix_sid(sid) {
                        let usable = sr::prefix_sid(topology, prefix, sid);
                        self.system.node.prefix_sids.extend(usable);
                    } else {
                        self.has_invalid_sid = true;
                    }
                }
                PrefixSubTlv::PrefixSid(sid) if sr::is_valid_prefix_sid(sid) => {
                    let other = sr::prefix_sid(topology, prefix, sid);
                    self.system.node.prefix_sids.extend(other);
                }
                _ => {}
            }
        }
        // A leaked BFR-prefix stays valid (RFC 8401 erratum 6418). The prefix's flags outrank its
        // SID's (RFC 8667 section 2.1.1.2).
        let is_leaked = |flags: PrefixFlags| flags.contains(PrefixFlags::READVERTISED);
        // RFC 7794 section 2.2.
        let is_anothers = source.is_some_and(|id| !self.router_ids.contains(&id));
        let relayed = down || flags.map_or(sid_is_passed_on || is_anothers, is_leaked);
        if !is_host(&prefix) && cost <= MAX_PATH_METRIC {
            self.aggregate(topology, prefix, cost, relayed);
        } else if cost <= MAX_PATH_METRIC {
            let rank = self.rank(down);
            self.system.node.routes.push(Route {
                topology,
                prefix,
                cost,
                rank,
                relayed,
                ownership: ownership(flags, has_node_sid),
            });
        }
        for sub_tlv in sub_tlvs {
            let PrefixSubTlv::Bier(info) = sub_tlv else {
                continue;
            };
            // While a prefix moves to another fragment, a database may hold it in both.
            let first = self
                .first_adverts
                .entry((topology, prefix, info.sub_domain));
            let &mut (fragment, first) = first.or_insert((self.fragment, info));
            if fragment != self.fragment && first == info {
                continue;
            }
            self.system.flagged.extend(flags.map(|_| prefix));
            self.system.node.bier_adverts.push(BierAdvert {
                prefix,
                relayed,
                not_node: flags.is_some_and(|flags| !flags.contains(PrefixFlags::NODE)),
                topology,
                sub_domain: info.sub_domain,
                bfr_id: info.bfr_id,
                bar: info.bar,
                ipa: info.ipa,
                requests_php: info.sub_tlvs.iter().any(is_php_request),
                ranges: ranges(info),
            });
        }
    }
}

fn ownership(flags: Option<PrefixFlags>, has_node_sid: bool) -> Ownership {
    match flags {
        Some(flags) if flags.contains(PrefixFlags::ANYCAST) => Ownership::Denied,
        Some(flags) if flags.contains(PrefixFlags::NODE) => Ownership::Shown,
        Some(_) => Ownership::Doubtful,
        None if has_node_sid => Ownership::Shown,
        None => Ownership::Unmarked,
    }
}

fn is_php_request(sub_tlv: &BierSubTlv) -> bool {
    matches!(sub_tlv, BierSubTlv::Unknown(unknown) if unknown.code == PHP_REQUEST)
}

fn ranges(info: &BierInfo) -> Vec<Range> {
    let range = |sub_tlv: &BierSubTlv| {
        let (kind, e) = match sub_tlv {
            BierSubTlv::Mpls(e) => (EncapsulationKind::Mpls, e),
            BierSubTlv::NonMpls(e) => (EncapsulationKind::NonMpls, e),
            _ => return None,
        };
        Some(Range {
            kind,
            bsl_code: e.bsl.code(),
            first: e.first,
            max_si: e.max_si,
        })
    };
    info.sub_tlvs.iter().filter_map(range).collect()
}
