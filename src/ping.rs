//! BIER ping and trace (draft-ietf-bier-ping-23 section 4): what a request holds, and what a router
//! answers. There is no socket and no clock here.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bierguard_codecs::echo::{
    Downstream, EchoType, FORMATS_OFFSET, HEADER_LEN, Interface, Message, NTP, PTP, REPLY_BY_BIER,
    ReturnCode, SiBitString, Tlv,
};
use bierguard_codecs::{BfrId, BitString};

/// The seconds from 1900, where NTP starts, to 1970.
const NTP_OFFSET: u64 = 2_208_988_800;
/// How much of a faulty request a reply quotes.
const MAX_QUOTED: usize = 256;
/// How much of a reply its Downstream Detailed Mapping TLVs may take, so that it fits any link.
const MAX_DOWNSTREAM_OCTETS: usize = 1000;
/// A request with an unknown TLV from this type on may be dropped in silence.
const FIRST_OPTIONAL_TLV: u16 = 32_768;

/// How a request came to this router, and what its forwarder does with it.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// The BitString of its header, with the table that its BIFT-id stands for.
    pub incoming: SiBitString,
    /// Whether its BIFT-id is a label.
    pub is_mpls: bool,
    /// The address of the interface that it came in on.
    pub interface: IpAddr,
    /// This router's BFR-prefix.
    pub prefix: IpAddr,
    /// This router's BFR-id, or 0, if the request is delivered here.
    pub delivered: Option<BfrId>,
    /// The copies that this router sends, or would send if the TTL allowed.
    pub downstream: Vec<Downstream>,
    /// The time since 1970.
    pub time: Duration,
}

/// An Echo Request for the routers of `original`, sent at `time` since 1970.
pub fn request(handle: u32, sequence: u32, time: Duration, original: SiBitString) -> Message {
    let mut request = Message::default();
    request.qtf = NTP;
    request.reply_mode = REPLY_BY_BIER;
    request.handle = handle;
    request.sequence = sequence;
    request.sent = ntp(time);
    request.tlvs.push(Tlv::Original(original));
    request
}

/// The TLVs with which a trace asks each router on the way to `target` for its next hops. `expected`
/// is the BitString that the router before said it would send.
pub fn trace_tlvs(target: SiBitString, expected: Option<BitString>) -> [Tlv; 2] {
    let downstream = Downstream {
        mtu: 0,
        flags: 1,
        address: Ipv4Addr::new(224, 0, 0, 2).into(),
        interface: Interface::Index(0),
        multipath: None,
        egress: expected.map(|bits| SiBitString { bits, ..target }),
    };
    [Tlv::Target(target), Tlv::Downstream(downstream)]
}

/// The reply to the payload of an OAM packet, if one is due over BIER (sections 4.4 and 4.5).
pub fn answer(payload: &[u8], arrival: &Arrival) -> Option<Message> {
    let mut reply = Message::decode_header(payload).ok()?;
    if reply.echo_type != EchoType::Request || reply.reply_mode != REPLY_BY_BIER {
        return None;
    }
    let request = Message::decode(payload);
    let (code, pointer) = match &request {
        Ok(request) => judge(request, arrival)?,
        Err(error) => (ReturnCode::MALFORMED, Some(error.offset)),
    };
    reply.echo_type = EchoType::Reply;
    reply.return_code = code;
    reply.rtf = NTP;
    reply.received = ntp(arrival.time);
    reply.tlvs = vec![
        Tlv::Incoming(arrival.incoming.clone()),
        Tlv::IngressInterface(arrival.interface),
        // A BFER gives its prefix too, since leaves of BIER-TE may share a BFR-id.
        Tlv::ResponderBfr(arrival.prefix),
    ];
    let bfr_id = arrival.delivered.filter(|_| code.is_delivered());
    reply.tlvs.extend(bfr_id.map(Tlv::ResponderBfer));
    reply.tlvs.extend(pointer.map(|pointer| Tlv::Erroneous {
        pointer: pointer as u32,
        request: payload[..payload.len().min(MAX_QUOTED)].into(),
    }));
    let is_asked = request.is_ok_and(|request| downstream_of(&request).is_some());
    if code == ReturnCode::FORWARDED || (code == ReturnCode::ONE_OF_BFERS && is_asked) {
        let each = 50 + arrival.incoming.bits.octets().len();
        let fitting = arrival.downstream.iter().take(MAX_DOWNSTREAM_OCTETS / each);
        reply.tlvs.extend(fitting.cloned().map(Tlv::Downstream));
    }
    Some(reply)
}

/// The Best-return-code, with the offset of the fault if the request has one. `None` for no reply.
fn judge(request: &Message, arrival: &Arrival) -> Option<(ReturnCode, Option<usize>)> {
    let incoming = &arrival.incoming;
    let (mut originals, mut targets) = (Vec::new(), Vec::new());
    for tlv in &request.tlvs {
        match tlv {
            Tlv::Original(bits) => originals.push(bits),
            Tlv::Target(bits) => targets.push(bits),
            _ => {}
        }
    }
    let table = |bits: &SiBitString| (bits.sub_domain, bits.si, bits.bits.octets().len());
    let is_target = |target: &&SiBitString| target.bits.meets(&incoming.bits);
    // A BIER-TE repair hands an egress its packet with no bit left.
    if !targets.is_empty() && !targets.iter().any(is_target) && !incoming.bits.is_empty() {
        return None;
    }
    if matches!(originals[..], [original] if table(original) != table(incoming)) {
        return Some((ReturnCode::SET_MISMATCH, None));
    }

    let downstream = downstream_of(request);
    let malformed = |offset| Some((ReturnCode::MALFORMED, Some(offset)));
    if ![NTP, PTP].contains(&request.qtf) {
        return malformed(FORMATS_OFFSET);
    }
    if originals.len() != 1 || (downstream.is_some() && targets.len() != 1) {
        return malformed(HEADER_LEN);
    }
    let is_for_replies = |tlv: &Tlv| matches!(tlv.code(), 3 | 5..=8);
    if let Some(offset) = offset_of(request, is_for_replies) {
        return malformed(offset);
    }
    let is_unknown = |tlv: &Tlv| matches!(tlv, Tlv::Unknown { .. });
    let is_required = |tlv: &Tlv| is_unknown(tlv) && tlv.code() < FIRST_OPTIONAL_TLV;
    if let Some(offset) = offset_of(request, is_required) {
        return Some((ReturnCode::UNSUPPORTED_TLV, Some(offset)));
    }
    if request.tlvs.iter().any(is_unknown) {
        return None;
    }

    let expected = downstream.and_then(|downstream| downstream.egress.as_ref());
    if expected.is_some_and(|expected| expected.bits != incoming.bits) {
        return Some((ReturnCode::DDMAP_MISMATCH, None));
    }
    if arrival.is_mpls && downstream.is_some_and(|downstream| downstream.multipath.is_some()) {
        // The entropies that lead to each next hop are not worked out.
        return Some(match targets[0].bits.offsets().count() {
            0 | 1 => {
                let offset = offset_of(request, |tlv| matches!(tlv, Tlv::Downstream(_)));
                (ReturnCode::UNSUPPORTED_TLV, offset)
            }
            _ => (ReturnCode::INVALID_MULTIPATH, None),
        });
    }
    let code = match (arrival.delivered, arrival.downstream.is_empty()) {
        (Some(_), true) => ReturnCode::ONLY_BFER,
        (Some(_), false) => ReturnCode::ONE_OF_BFERS,
        (None, true) => ReturnCode::NO_ENTRY,
        (None, false) => ReturnCode::FORWARDED,
    };
    Some((code, None))
}

fn downstream_of(request: &Message) -> Option<&Downstream> {
    request.tlvs.iter().find_map(|tlv| match tlv {
        Tlv::Downstream(downstream) => Some(downstream),
        _ => None,
    })
}

/// Where the first TLV of some kind starts.
fn offset_of(request: &Message, is_it: impl Fn(&Tlv) -> bool) -> Option<usize> {
    let at = request.tlvs.iter().position(is_it)?;
    let mut before = request.clone();
    before.tlvs.truncate(at);
    Some(before.encode().map_or(HEADER_LEN, |bytes| bytes.len()))
}

/// A timestamp of RFC 5905.
fn ntp(since_1970: Duration) -> u64 {
    let fraction = (u64::from(since_1970.subsec_nanos()) << 32) / 1_000_000_000;
    (since_1970.as_secs() + NTP_OFFSET) << 32 | fraction
}
