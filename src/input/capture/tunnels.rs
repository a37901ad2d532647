//! Looks through IP and the tunnels that mirror traffic or carry an IGP.

use bierguard_codecs::bfd::{PORT_MULTIHOP, PORT_SINGLE_HOP};
use bierguard_codecs::bier::{self, ETHERTYPE_MPLS, Proto};
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_spf::model::EncapsulationKind;
use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, UdpSlice};

use super::LinkType;
use super::link::{Addresses, DAMAGED_IP, Fragment, Layer, Payload, UdpEnds, header};
use crate::input::nested::{Labelled, ip_length};

/// BFD on the members of a bundle (RFC 7130), and seamless BFD (RFC 7881).
const OTHER_BFD_PORTS: [u16; 2] = [6784, 7784];
/// IANA's port, and the one that Linux used before it.
const VXLAN_PORTS: [u16; 2] = [4789, 8472];
const MPLS_IN_UDP: u16 = 6635;
/// The experimental Next Header that implementations use for BIER.
const BIER_IN_IPV6: IpNumber = IpNumber(253);
const ERSPAN_1_AND_2: u16 = 0x88BE;
const ERSPAN_3: u16 = 0x22EB;

pub(super) fn ip(bytes: &[u8]) -> Option<Layer<'_>> {
    let Ok((packet, _)) = LaxIpSlice::from_slice(bytes) else {
        return Some(Layer::other(DAMAGED_IP));
    };
    let addresses = Addresses {
        source: packet.source_addr(),
        destination: packet.destination_addr(),
    };
    if let Some(fragment) = fragment(&packet, bytes, addresses) {
        return Some(Layer::Done(Payload::Fragment(fragment)));
    }
    let (protocol, inner) = (packet.payload().ip_number, packet.payload().payload);
    Some(match protocol {
        IpNumber::OSPFIGP => Layer::Done(Payload::Ospf(addresses, inner)),
        IpNumber::UDP => udp(addresses, UdpSlice::from_slice_lax(inner).ok()?)?,
        IpNumber::GRE => gre(inner)?,
        IpNumber::IPV4 | IpNumber::IPV6 => Layer::Ip(inner),
        IpNumber::MPLS_IN_IP => Layer::Typed(ETHERTYPE_MPLS, inner),
        BIER_IN_IPV6 if addresses.source.is_ipv6() => Layer::Done(Payload::Bier(inner)),
        IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => {
            Layer::Done(Payload::Unread("ESP packet, which may be encrypted OSPF"))
        }
        other => Layer::other(other.keyword_str().unwrap_or("IP")),
    })
}

/// The headers after the one that marks a fragment are part of its data, so they are found by length.
fn fragment<'a>(
    packet: &LaxIpSlice<'a>,
    bytes: &'a [u8],
    addresses: Addresses,
) -> Option<Fragment<'a>> {
    let (id, protocol, offset, more, start, end) = match packet {
        LaxIpSlice::Ipv4(packet) => {
            let header = Some(packet.header()).filter(|header| header.is_fragmenting_payload())?;
            (
                header.identification().into(),
                header.protocol(),
                header.fragments_offset(),
                header.more_fragments(),
                header.slice().len(),
                header.total_len().into(),
            )
        }
        LaxIpSlice::Ipv6(packet) => {
            let mut extensions = packet.extensions().clone().into_iter();
            let header = extensions.find_map(|extension| {
                if let Ipv6ExtensionSlice::Fragment(header) = extension {
                    Some(header)
                } else {
                    None
                }
            });
            let header = header.filter(|header| header.is_fragmenting_payload())?;
            let start = header.slice().as_ptr_range().end.addr() - bytes.as_ptr().addr();
            (
                header.identification(),
                header.next_header(),
                header.fragment_offset(),
                header.more_fragments(),
                start,
                packet.header().slice().len() + usize::from(packet.header().payload_length()),
            )
        }
    };
    Some(Fragment {
        addresses,
        id,
        protocol: protocol.0,
        offset: offset.value(),
        more,
        data: bytes.get(start..end).unwrap_or_default(),
    })
}

fn udp<'a>(addresses: Addresses, udp: UdpSlice<'a>) -> Option<Layer<'a>> {
    let (port, inner) = (udp.destination_port(), udp.payload());
    Some(
        if [PORT_SINGLE_HOP, PORT_MULTIHOP].contains(&port)
            || OTHER_BFD_PORTS.contains(&port)
            || udp.source_port() == OTHER_BFD_PORTS[1]
        {
            let ends = UdpEnds {
                source: (addresses.source, udp.source_port()).into(),
                destination: (addresses.destination, port).into(),
            };
            Layer::Done(Payload::Bfd(ends, inner))
        } else if VXLAN_PORTS.contains(&port) {
            Layer::Link(LinkType::ETHERNET, inner.get(8..)?)
        } else if port == MPLS_IN_UDP || holds_bier_with_ip(inner) {
            Layer::Typed(ETHERTYPE_MPLS, inner)
        } else {
            Layer::other("UDP")
        },
    )
}

/// Whether a datagram to some other port is MPLS-in-UDP all the same: a label stack, BIER of
/// version 0, and exactly the IP packet that this announces.
fn holds_bier_with_ip(datagram: &[u8]) -> bool {
    let packet =
        Labelled::parse(EncapsulationKind::Mpls, datagram).map(|outer| outer.innermost().packet);
    packet.is_some_and(|packet| {
        packet.header.version == 0
            && ip_length(packet.header.proto, packet.payload) == Some(packet.payload.len())
    })
}

/// RFC 2784 and 2890: a checksum, a key and a sequence number take four octets each.
fn gre(bytes: &[u8]) -> Option<Layer<'_>> {
    let flags = *bytes.first()?;
    let (protocol, rest) = header(bytes, 2, 4 + 4 * (flags & 0xB0).count_ones() as usize)?;
    let erspan = match protocol {
        // Type I has no sequence number and no header.
        ERSPAN_1_AND_2 => {
            if flags & 0x10 == 0 {
                0
            } else {
                8
            }
        }
        ERSPAN_3 => 12 + 8 * usize::from(rest.get(11)? & 1),
        _ => return Some(Layer::Typed(protocol, rest)),
    };
    Some(Layer::Link(LinkType::ETHERNET, rest.get(erspan..)?))
}

/// A stack does not say what is under it, so an IGP is recognised by the first nibble (RFC 4928).
/// Anything else stays a labelled packet, which may be BIER.
pub(super) fn mpls(bytes: &[u8]) -> Layer<'_> {
    let inner = mpls::split_at_bottom(bytes).and_then(|(_, bottom)| bottom.get(LabelEntry::LEN..));
    match inner.unwrap_or_default() {
        _ if split_non_mpls_bier(bytes).is_some() => Layer::Done(Payload::Mpls(bytes)),
        ip @ [0x45..=0x4F | 0x60..=0x6F, ..] => Layer::Ip(ip),
        [0, 0, _, _, frame @ ..] if frame.len() >= 60 => Layer::Link(LinkType::ETHERNET, frame),
        _ => Layer::Done(Payload::Mpls(bytes)),
    }
}

/// The labels of an MPLS tunnel and the non-MPLS BIER packet in it.
///
/// Only the last label says that one follows, and only to its owner. So this takes a header as
/// RFC 8296 section 2.2 has it sent, and only if the IP packet that it announces is there.
pub(crate) fn split_non_mpls_bier(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (above, _) = mpls::split_at_bottom(bytes)?;
    let (labels, rest) = bytes.split_at_checked(above.len() + LabelEntry::LEN)?;
    let mut packet = bier::Packet::parse(rest).ok()?;
    let header = packet.header;
    if header.proto == Proto::NESTED_BIER {
        packet = bier::Packet::parse(packet.payload).ok()?;
    }
    let carries_ip = matches!(
        (
            packet.header.proto,
            LaxIpSlice::from_slice(packet.payload).ok()?.0
        ),
        (Proto::IPV4, LaxIpSlice::Ipv4(_)) | (Proto::IPV6, LaxIpSlice::Ipv6(_))
    );
    let is_as_sent =
        header.bift_id.bottom && [header.nibble, header.version, header.reserved] == [0; 3];
    (carries_ip && is_as_sent).then_some((labels, rest))
}
