//! The rules that several IS-IS dialects share.

use std::net::IpAddr;

use bierguard_codecs::isis::{
    AdjacencySid, AdjacencySidFlags, CapabilityFlags, LspFlags, NLPID_IPV4, NLPID_IPV6,
    PrefixAttributes, PrefixFlags, PrefixSid, PrefixSidFlags, PrefixSubTlv, RouterCapability, Tlv,
    Topology,
};
use bierguard_codecs::{Label, Sid};

use super::{Header, Item, Marks, Node};
use crate::input::show::grammar::*;

/// The text before a separator and two hex digits at its end, and their value.
fn split_octet(text: &str, separator: char) -> Option<(&str, u8)> {
    let (before, digits) = text.rsplit_once(separator)?;
    let octet = u8::from_str_radix(digits, 16).ok()?;
    (digits.len() == 2 && !before.is_empty()).then_some((before, octet))
}

/// `R1.02`. A name may hold dots itself.
pub fn to_node(text: &str) -> Option<Node> {
    let (name, pseudonode) = split_octet(text, '.')?;
    let name = name.to_owned();
    Some(Node { name, pseudonode })
}

/// `R1.02-00`, perhaps with the mark of the router's own LSPs.
pub fn to_header(text: &str) -> Option<Header> {
    let (node, fragment) = split_octet(text.trim_end_matches(['*', '+']), '-')?;
    Some(Header {
        node: to_node(node)?,
        fragment,
        ..Header::default()
    })
}

pub fn node(text: &str) -> Parsed<'_, Node> {
    word.map_opt(to_node).parse(text)
}

/// An LSP ID. After a long one, the header goes on in the next line.
pub fn lsp_id(text: &str) -> Parsed<'_, Header> {
    let after = (opt(key("*")), opt(key("\\")), opt(key("*")), key(""));
    terminated(word.map_opt(to_header), after).parse(text)
}

/// The columns of a header after the LSP ID: the sequence number, checksum and lifetime.
pub fn lsp_columns(header: Header, text: &str) -> Parsed<'_, Header> {
    // FRR has the time until it drops a purge in brackets.
    let lifetime = alt((number, value(0, (key("("), word))));
    let (text, (sequence, checksum, lifetime)) = (number, number::<u32>, lifetime).parse(text)?;
    let header = Header {
        sequence,
        checksum: checksum as u16,
        lifetime,
        ..header
    };
    Ok((text, header))
}

/// `ATT/P/OL`, with `columns` figures in all.
pub fn to_flags(text: &str, columns: usize) -> Option<LspFlags> {
    let figures = Option::<Vec<u8>>::from_iter(text.split('/').map(to_number))?;
    let [attached, _, overload, ..] = figures[..] else {
        return None;
    };
    (figures.len() == columns).then(|| lsp_flags(attached != 0, overload != 0))
}

pub fn lsp_flags(is_attached: bool, is_overloaded: bool) -> LspFlags {
    let mut flags = LspFlags::empty();
    flags.set(LspFlags::ATTACHED, is_attached);
    flags.set(LspFlags::OVERLOAD, is_overloaded);
    flags
}

/// The same two bits by name, or as `ATT/P/OL`.
pub fn flags_named(text: &str) -> LspFlags {
    let figures = text.split(' ').find_map(|word| to_flags(word, 3));
    figures.unwrap_or_else(|| {
        lsp_flags(
            is_set(text, "ATT Attached DefaultAtt"),
            is_set(text, "OL OV Overload Overloaded DBOverload"),
        )
    })
}

/// The end of a header: `ATT/P/OL`, with `columns` figures in all.
pub fn lsp_ending(header: Header, columns: usize, text: &str) -> Parsed<'_, Item<'_>> {
    let (text, flags) = word.map_opt(|word| to_flags(word, columns)).parse(text)?;
    let flags = Some(flags);
    Ok((text, Item::Lsp(Header { flags, ..header })))
}

/// A row of `show isis hostname`: a system ID and its name. Cisco and FRR have the level or a star
/// before them, and Junos a word after them.
pub fn hostname_row(text: &str) -> Parsed<'_, Item<'_>> {
    let level = many_m_n(1, 4, alt((key("1"), key("2"), key(","), key("*"))));
    let ending = |allowed: &'static [&'static str]| {
        rest.map_opt(move |left: &str| allowed.contains(&left).then_some(()))
    };
    let with_level = preceded(level, (parsed, word, ending(&[""])));
    alt((with_level, (parsed, word, ending(&["Static", "Dynamic"]))))
        .map(|(id, name, ())| Item::KnownName(id, name))
        .parse(text)
}

/// The MT-IDs of RFC 5120 section 7.5, by name or number.
pub fn topology_named(text: &str) -> Option<u16> {
    let kinds = ["Multicast", "mgmt management", "dstsrc"];
    let kind = kinds.iter().position(|names| mentions(text, names));
    match (mentions(text, "IPv6"), kind) {
        (true, None) => Some(2),
        (true, Some(kind)) => Some([4, 5, 3996][kind]),
        (false, Some(kind)) => [3, 1].get(kind).copied(),
        _ if mentions(text, "IPv4 Standard") => Some(0),
        _ => words(text).find_map(to_number),
    }
}

/// An entry of TLV 229. Its flags are named, or are the top bits of `id`.
pub fn topology<'a>(id: u16, flags: &str) -> Item<'a> {
    let flags = flags_named(flags);
    Item::Topology(Topology {
        overload: flags.contains(LspFlags::OVERLOAD) || id & 0x8000 != 0,
        attached: flags.contains(LspFlags::ATTACHED) || id & 0x4000 != 0,
        reserved: 0,
        mt_id: id & 0xFFF,
    })
}

pub fn area(text: &str) -> Parsed<'_, Item<'_>> {
    many1(terminated(parsed, opt(key(","))))
        .map(|areas| Item::Tlv(Tlv::AreaAddresses(areas)))
        .parse(text)
}

pub fn protocols<'a>(names: &str) -> Item<'a> {
    let known = [
        (NLPID_IPV4, "IP IPv4 0xCC 204"),
        (NLPID_IPV6, "IPv6 0x8E 142"),
    ];
    let named = known.into_iter().filter(|nlpid| mentions(names, nlpid.1));
    Item::Tlv(Tlv::Protocols(named.map(|nlpid| nlpid.0).collect()))
}

pub fn interface_address<'a>(address: IpAddr) -> Item<'a> {
    Item::Tlv(match address {
        IpAddr::V4(address) => Tlv::Ipv4Addresses(vec![address]),
        IpAddr::V6(address) => Tlv::Ipv6Addresses(vec![address]),
    })
}

pub fn router_id<'a>(address: IpAddr) -> Item<'a> {
    Item::Tlv(match address {
        IpAddr::V4(address) => Tlv::RouterId(address),
        IpAddr::V6(address) => Tlv::Ipv6RouterId(address),
    })
}

pub fn source_router<'a>(address: IpAddr) -> Item<'a> {
    Item::PrefixDetail(match address {
        IpAddr::V4(address) => PrefixSubTlv::Ipv4SourceRouterId(address),
        IpAddr::V6(address) => PrefixSubTlv::Ipv6SourceRouterId(address),
    })
}

/// A router ID, and the D and S flags in the rest of the line.
pub fn capability(text: &str) -> Parsed<'_, Item<'_>> {
    let (text, (router_id, _, flags)) =
        (parsed, opt(later("Flags:", key(""))), rest).parse(text)?;
    let flags = flag_bits(flags, &[(0x01, "S"), (0x02, "D")]);
    let capability = RouterCapability {
        router_id,
        flags: CapabilityFlags::from_bits_retain(flags),
        sub_tlvs: Vec::new(),
    };
    Ok((text, Item::Capability(capability)))
}

/// `16000 Range: 8000`.
pub fn global_block(text: &str) -> Parsed<'_, Item<'_>> {
    (number, later("Range:", number))
        .map(|(first, size)| Item::GlobalBlock(first, size))
        .parse(text)
}

pub fn marks(text: &str) -> Marks {
    Marks {
        is_down: mentions(text, "D Down Interarea InAr"),
        is_external: mentions(text, "E Ext External"),
    }
}

pub fn prefix_attributes<'a>(flags: &str) -> Item<'a> {
    let flags = flag_bits(flags, &[(0x80, "X"), (0x40, "R"), (0x20, "N"), (0x08, "A")]);
    Item::PrefixDetail(PrefixSubTlv::Attributes(PrefixAttributes {
        flags: PrefixFlags::from_bits_retain(flags),
        ..Default::default()
    }))
}

fn sid(value: u32, is_label: bool) -> Sid {
    match is_label {
        true => Sid::Label(Label(value)),
        false => Sid::Index(value),
    }
}

pub fn algorithm(text: &str) -> Parsed<'_, u8> {
    let name = (word, opt(number::<u8>));
    name.map_opt(|(name, number)| number.or(algorithm_named(name)))
        .parse(text)
}

pub fn prefix_sid<'a>(value: u32, algorithm: u8, flags: &str) -> Item<'a> {
    let names = [
        (0x80, "R Readvertised"),
        (0x40, "N Node"),
        (0x20, "P No NoPHP"),
        (0x10, "E Explicit ExplicitNull"),
        (0x08, "V Value"),
        (0x04, "L Local"),
    ];
    let flags = PrefixSidFlags::from_bits_retain(flag_bits(flags, &names));
    Item::PrefixDetail(PrefixSubTlv::PrefixSid(PrefixSid {
        flags,
        algorithm,
        sid: sid(value, flags.contains(PrefixSidFlags::VALUE)),
    }))
}

pub fn adjacency_sid<'a>(value: u32, flags: &str, lan_neighbor: Option<&'a str>) -> Item<'a> {
    let names = [
        (0x80, "F flagF"),
        (0x40, "B flagB"),
        (0x20, "V VI flagV"),
        (0x10, "L LG flagL"),
        (0x08, "S flagS"),
        (0x04, "P PE flagP"),
    ];
    let flags = AdjacencySidFlags::from_bits_retain(flag_bits(flags, &names));
    let sid = sid(value, flags.contains(AdjacencySidFlags::VALUE));
    let weight = 0;
    Item::AdjacencySid(AdjacencySid { flags, weight, sid }, lan_neighbor)
}

/// Numbers with spaces or commas between them.
pub fn groups(text: &str) -> Parsed<'_, Item<'_>> {
    many1(terminated(number, opt(key(","))))
        .map(Item::Groups)
        .parse(text)
}
