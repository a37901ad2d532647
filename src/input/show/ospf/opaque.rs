//! The opaque LSAs of OSPFv2: segment routing, and the shared-risk groups of traffic engineering.
//!
//! Every vendor prints them as a label and a value for each TLV and field, so a dialect gives only
//! the table of its labels.

use std::net::Ipv4Addr;

use bierguard_codecs::ospf::{
    AdjacencySidFlags, InformationTlv, LabelRange, LinkType, PrefixSidFlags,
};
use bierguard_codecs::ospfv2::{
    AdjacencySid, ExtendedLink, ExtendedLinkTlv, ExtendedPrefix, ExtendedPrefixTlv,
    LanAdjacencySid, LinkAttribute, LinkSubTlv, LsaBody, PrefixFlags, PrefixSid, PrefixSubTlv,
    TrafficEngineeringTlv, opaque,
};
use bierguard_codecs::{Msd, Sid};
use ipnet::Ipv4Net;

use super::Item;
use super::pieces::link_type_named;
use crate::input::show::grammar::*;

/// How each line starts. Of two labels that start alike, the longer comes first.
pub type Labels = [(&'static str, Label)];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Label {
    // A TLV starts. The fields that follow are its own.
    Algorithms,
    GlobalRange,
    ExtendedPrefix,
    PrefixSid,
    ExtendedLink,
    AdjacencySid,
    LanAdjacencySid,
    /// With its type as the value.
    TeLink,
    /// One that the router failed to print.
    Unprinted,
    OtherTlv,

    Flags,
    Algorithm,
    Topology,
    Size,
    /// A label or an index.
    Sid,
    Msd,
    Hostname,
    RouteType,
    Prefix,
    PrefixLength,
    LinkType,
    LinkId,
    /// The link data, or the own address of a TE link.
    Local,
    /// The neighbour's address on a TE link, or its router ID on a LAN.
    Remote,
    Groups,
}

/// A line with one of these labels. Its value is what follows the last `:` or `=`, or else the next
/// line.
pub fn item<'a>(labels: &Labels, text: &'a str) -> Parsed<'a, Item<'a>> {
    let labelled = |&(start, label): &(&str, Label)| Some((strip_phrase(text, start)?, label));
    let Some((text, label)) = labels.iter().find_map(labelled) else {
        return nom::combinator::fail().parse(text);
    };
    let (text, line) = rest(text)?;
    let (text, value) = match line.rsplit([':', '=']).next().unwrap_or_default() {
        "" if !label.starts_tlv() => below(rest).parse(text)?,
        value => (text, value),
    };
    Ok((text, Item::Opaque(label, value.trim().to_owned())))
}

impl Label {
    fn starts_tlv(self) -> bool {
        self as u8 <= Self::OtherTlv as u8
    }
}

/// A TLV's label with the fields after it.
#[derive(Clone, Copy)]
struct Tlv<'a>(&'a [(Label, String)]);

impl<'a> Tlv<'a> {
    fn all(self, label: Label) -> impl Iterator<Item = &'a str> {
        let fields = self.0.iter().filter(move |field| field.0 == label);
        fields.map(|field| field.1.as_str())
    }

    fn text(self, label: Label) -> &'a str {
        self.all(label).next().unwrap_or_default()
    }

    fn number<T: TryFrom<u64>>(self, label: Label) -> Option<T> {
        words(self.text(label)).find_map(to_number)
    }

    fn address(self, label: Label) -> Option<Ipv4Addr> {
        self.text(label).parse().ok()
    }

    fn sid(self, is_label: bool) -> Option<Sid> {
        let value = self.number(Label::Sid)?;
        Some(match is_label {
            true => Sid::Label(bierguard_codecs::Label(value)),
            false => Sid::Index(value),
        })
    }

    fn msd(self) -> Option<Vec<Msd>> {
        let labels = words(self.text(Label::Msd)).filter_map(to_number).last()?;
        Some(vec![Msd::of_labels(labels)])
    }

    fn is(self, label: Label) -> bool {
        self.0[0].0 == label
    }
}

/// The opaque type and the body that these fields make. `None` if they say nothing of use.
pub(super) fn body(fields: &[(Label, String)]) -> Option<(u8, LsaBody)> {
    let tlvs = Vec::from_iter(fields.chunk_by(|_, next| !next.0.starts_tlv()).map(Tlv));
    let find = |label| tlvs.iter().position(|tlv| tlv.is(label));
    if find(Label::ExtendedPrefix).is_some() {
        let prefixes = tlvs.chunk_by(|_, next| !next.is(Label::ExtendedPrefix));
        let prefixes = prefixes
            .filter_map(extended_prefix)
            .map(ExtendedPrefixTlv::Prefix);
        return Some((
            opaque::EXTENDED_PREFIX,
            LsaBody::ExtendedPrefix(prefixes.collect()),
        ));
    }
    if let Some(at) = find(Label::ExtendedLink) {
        let link = ExtendedLinkTlv::Link(extended_link(&tlvs[at..])?);
        return Some((opaque::EXTENDED_LINK, LsaBody::ExtendedLink(vec![link])));
    }
    if find(Label::TeLink).is_some() {
        let links = tlvs.iter().copied().filter(|tlv| tlv.is(Label::TeLink));
        let links = links.filter_map(te_link).collect();
        return Some((
            opaque::TRAFFIC_ENGINEERING,
            LsaBody::TrafficEngineering(links),
        ));
    }
    let information = Vec::from_iter(tlvs.iter().copied().flat_map(information));
    let is_empty = information.is_empty();
    (!is_empty).then_some((
        opaque::ROUTER_INFORMATION,
        LsaBody::RouterInformation(information),
    ))
}

fn information(tlv: Tlv<'_>) -> Vec<InformationTlv> {
    let algorithms = tlv.all(Label::Algorithm).filter_map(algorithm_named);
    let range = || {
        Some(LabelRange::new(
            tlv.sid(true)?.label()?,
            tlv.number(Label::Size)?,
        ))
    };
    let own = match tlv.0[0].0 {
        Label::Algorithms => Some(InformationTlv::SrAlgorithms(algorithms.collect())),
        Label::GlobalRange => range().map(InformationTlv::SrGlobalRange),
        _ => None,
    };
    let hostname = tlv
        .all(Label::Hostname)
        .map(|name| InformationTlv::Hostname(name.into()));
    let msd = tlv.msd().map(InformationTlv::NodeMsd);
    own.into_iter().chain(hostname).chain(msd).collect()
}

/// Takes the TLV and its sub-TLVs.
fn extended_prefix(tlvs: &[Tlv<'_>]) -> Option<ExtendedPrefix> {
    let tlv = *tlvs.first().filter(|tlv| tlv.is(Label::ExtendedPrefix))?;
    let in_parts = || {
        Ipv4Net::new(
            tlv.address(Label::Prefix)?,
            tlv.number(Label::PrefixLength)?,
        )
        .ok()
    };
    let net = tlv.text(Label::Prefix).parse().ok().or_else(in_parts)?;
    let route_types = [("Intra", 1), ("Inter", 3), ("NSSA", 7), ("External", 5)].into_iter();
    let mut named = route_types.filter(|(name, _)| mentions(tlv.text(Label::RouteType), name));
    let flags = flag_bits(tlv.text(Label::Flags), &[(0x80, "A"), (0x40, "N Node")]);
    let sid = |tlv: &Tlv<'_>| {
        let names = [
            (0x40, "NP"),
            (0x20, "M"),
            (0x10, "E"),
            (0x08, "V"),
            (0x04, "L"),
        ];
        let flags = PrefixSidFlags::from_bits_retain(flag_bits(tlv.text(Label::Flags), &names));
        Some(PrefixSubTlv::PrefixSid(PrefixSid {
            flags,
            reserved: 0,
            mt_id: tlv.number(Label::Topology).unwrap_or(0),
            algorithm: algorithm_named(tlv.text(Label::Algorithm))?,
            sid: tlv.sid(flags.contains(PrefixSidFlags::VALUE))?,
        }))
    };
    let sids = tlvs.iter().filter(|tlv| tlv.is(Label::PrefixSid));
    Some(ExtendedPrefix {
        route_type: (tlv
            .number(Label::RouteType)
            .or(named.next().map(|known| known.1)))
        .unwrap_or(0),
        prefix_length: net.prefix_len(),
        family: 0,
        flags: PrefixFlags::from_bits_retain(flags),
        address: net.addr(),
        sub_tlvs: sids.filter_map(sid).collect(),
    })
}

/// Takes the TLV and its sub-TLVs.
fn extended_link(tlvs: &[Tlv<'_>]) -> Option<ExtendedLink> {
    // IOS-XE words the type as it does that of a TE link.
    let field = |label| tlvs.iter().find_map(|tlv| tlv.all(label).next());
    let link_type = field(Label::LinkType).or(field(Label::TeLink))?;
    let sids = tlvs.iter().copied().filter_map(adjacency_sid);
    let msd = tlvs.iter().find_map(|tlv| tlv.msd());
    Some(ExtendedLink {
        link_type: link_type_named(link_type)?,
        reserved: 0,
        id: field(Label::LinkId)?.parse().ok()?,
        data: field(Label::Local)?.parse().ok()?,
        sub_tlvs: sids.chain(msd.map(LinkSubTlv::LinkMsd)).collect(),
    })
}

fn adjacency_sid(tlv: Tlv<'_>) -> Option<LinkSubTlv> {
    let names = [
        (0x80, "B"),
        (0x40, "V VI"),
        (0x20, "L LO"),
        (0x10, "G"),
        (0x08, "P"),
    ];
    let flags = AdjacencySidFlags::from_bits_retain(flag_bits(tlv.text(Label::Flags), &names));
    let mt_id = tlv.number(Label::Topology).unwrap_or(0);
    let sid = tlv.sid(flags.contains(AdjacencySidFlags::VALUE))?;
    match tlv.0[0].0 {
        Label::AdjacencySid => {
            let sid = AdjacencySid {
                flags,
                mt_id,
                sid,
                ..Default::default()
            };
            Some(LinkSubTlv::AdjacencySid(sid))
        }
        Label::LanAdjacencySid => {
            let neighbor = tlv.address(Label::Remote)?;
            let sid = LanAdjacencySid {
                flags,
                mt_id,
                neighbor,
                sid,
                ..Default::default()
            };
            Some(LinkSubTlv::LanAdjacencySid(sid))
        }
        _ => None,
    }
}

fn te_link(tlv: Tlv<'_>) -> Option<TrafficEngineeringTlv> {
    let link_type: LinkType = match tlv.text(Label::LinkType) {
        "" => link_type_named(tlv.text(Label::TeLink))?,
        name => link_type_named(name)?,
    };
    let groups = Vec::from_iter(tlv.all(Label::Groups).flat_map(words).filter_map(to_number));
    let attributes = [
        Some(LinkAttribute::LinkType(link_type)),
        Some(LinkAttribute::LinkId(tlv.address(Label::LinkId)?)),
        (tlv.address(Label::Local)).map(|own| LinkAttribute::LocalAddresses(vec![own])),
        (tlv.address(Label::Remote)).map(|far| LinkAttribute::RemoteAddresses(vec![far])),
        (!groups.is_empty()).then_some(LinkAttribute::SharedRiskGroups(groups)),
    ];
    Some(TrafficEngineeringTlv::Link(
        attributes.into_iter().flatten().collect(),
    ))
}
