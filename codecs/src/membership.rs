//! IGMP (RFC 3376) and MLD (RFC 3810), as a router reads and writes them: in whole IP packets.
//!
//! The two protocols differ in little but the length of an address, so they share their types.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use crate::checksum::internet;
use crate::wire::{Decoded, Reader, plain_reader, read_address, write_address};

const IGMP: u8 = 2;
const HOP_BY_HOP: u8 = 0;
const ICMPV6: u8 = 58;
const IGMP_QUERY: u8 = 0x11;
const MLD_QUERY: u8 = 130;
const ALL_SYSTEMS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 1);

/// An IGMP or MLD message, with what a router checks of its IP header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The sender.
    pub source: IpAddr,
    /// The TTL or hop limit, which is 1 if it comes from the link.
    pub ttl: u8,
    /// The message.
    pub message: Message,
}

/// What a host or another router says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// A query of any version.
    Query(Query),
    /// An IGMPv3 or MLDv2 report, without its records of unknown types.
    Report(Vec<Record>),
    /// An IGMPv1, IGMPv2 or MLDv1 report for a group.
    OldReport(IpAddr),
    /// An IGMPv2 Leave or MLDv1 Done.
    Leave(IpAddr),
}

/// One group of a report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// What the sources mean.
    pub kind: RecordKind,
    /// The group.
    pub group: IpAddr,
    /// Sources of the group's IP version.
    pub sources: Vec<IpAddr>,
}

/// RFC 3376 section 4.2.12.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    /// The host listens to these sources.
    IsInclude,
    /// The host listens to all but these.
    IsExclude,
    /// From now on it listens to these.
    ToInclude,
    /// From now on it listens to all but these.
    ToExclude,
    /// It now listens to these too.
    Allow,
    /// It no longer listens to these.
    Block,
}

impl RecordKind {
    /// In the order of their types, from 1.
    pub const ALL: [Self; 6] = [
        Self::IsInclude,
        Self::IsExclude,
        Self::ToInclude,
        Self::ToExclude,
        Self::Allow,
        Self::Block,
    ];
}

/// A query. One of an older version has only a group and a response time.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Query {
    /// `None` in a General Query.
    pub group: Option<IpAddr>,
    /// The sources that are asked about.
    pub sources: Vec<IpAddr>,
    /// How long a host may wait before it answers.
    pub max_response: Duration,
    /// The S flag: other routers are to leave their timers alone.
    pub suppress: bool,
    /// The querier's Robustness Variable, or 0.
    pub robustness: u8,
    /// The querier's Query Interval, or 0.
    pub interval: Duration,
}

/// The offset of the IGMP or MLD message in an IP packet that has one. It allocates nothing.
pub fn find(packet: &[u8]) -> Option<usize> {
    match packet.first()? >> 4 {
        4 => (*packet.get(9)? == IGMP).then(|| usize::from(packet[0] & 0xF) * 4),
        6 if *packet.get(6)? == HOP_BY_HOP && *packet.get(40)? == ICMPV6 => {
            let start = 48 + usize::from(*packet.get(41)?) * 8;
            matches!(packet.get(start)?, 130..=132 | 143).then_some(start)
        }
        _ => None,
    }
}

impl Packet {
    /// Reads an IP packet. `None` if it has no message of these protocols that a router acts on.
    pub fn decode(bytes: &[u8]) -> Decoded<Option<Self>> {
        let Some(start) = find(bytes) else {
            return Ok(None);
        };
        let mut input = plain_reader(bytes);
        let is_ipv6 = bytes[0] >> 4 == 6;
        let header = input.take(if is_ipv6 { 40 } else { 20 })?;
        let number = |at: usize| usize::from(u16::from_be_bytes([header[at], header[at + 1]]));
        let (end, ttl, source) = match is_ipv6 {
            true => (40 + number(4), header[7], &header[8..]),
            false => (number(2), header[8], &header[12..]),
        };
        if start < header.len() || end < start {
            return Err(input.invalid(0, "the packet's length", end));
        }
        input.take(start - header.len())?;
        input.field = "message";
        let mut input = input.split(end - start)?;
        let is_intact = match is_ipv6 {
            true => icmpv6_checksum(&header[8..], input.rest()) == 0,
            false => internet(&[input.rest()]) == 0,
        };
        let (kind, code) = (input.get("type")?, input.get("code")?);
        let checksum: u16 = input.get("checksum")?;
        if !is_intact {
            return Err(input.invalid(start + 2, "checksum", checksum.into()));
        }
        let message = match is_ipv6 {
            true => mld(&mut input, kind)?,
            false => igmp(&mut input, kind, code)?,
        };
        let source = read_address(&mut plain_reader(source), "source", is_ipv6)?;
        Ok(message.map(|message| Self {
            source,
            ttl,
            message,
        }))
    }
}

fn igmp(input: &mut Reader, kind: u8, code: u8) -> Decoded<Option<Message>> {
    Ok(Some(match kind {
        IGMP_QUERY => query(input, false, code.into())?,
        0x12 | 0x16 => Message::OldReport(read_address(input, "group", false)?),
        0x17 => Message::Leave(read_address(input, "group", false)?),
        0x22 => {
            input.get::<u16>("reserved")?;
            report(input, false)?
        }
        _ => return Ok(None),
    }))
}

fn mld(input: &mut Reader, kind: u8) -> Decoded<Option<Message>> {
    let code = input.get("maximum response code")?;
    if kind == 143 {
        return report(input, true).map(Some);
    }
    input.get::<u16>("reserved")?;
    Ok(Some(match kind {
        MLD_QUERY => query(input, true, code)?,
        131 => Message::OldReport(read_address(input, "group", true)?),
        _ => Message::Leave(read_address(input, "group", true)?),
    }))
}

fn query(input: &mut Reader, is_ipv6: bool, code: u16) -> Decoded<Message> {
    let group = read_address(input, "group", is_ipv6)?;
    let (unit_ms, mantissa) = response_format(is_ipv6);
    let mut query = Query {
        group: Some(group).filter(|group| !group.is_unspecified()),
        max_response: Duration::from_millis(u64::from(code) * unit_ms),
        ..Query::default()
    };
    // The length tells the version (RFC 3376 section 7.1).
    if !input.is_empty() {
        let flags: u8 = input.get("flags")?;
        let interval: u8 = input.get("QQIC")?;
        let count = input.get("number of sources")?;
        query.max_response = Duration::from_millis(from_code(code, mantissa) * unit_ms);
        query.suppress = flags & 8 != 0;
        query.robustness = flags & 7;
        query.interval = Duration::from_secs(from_code(interval.into(), 4));
        query.sources = sources(input, count, is_ipv6)?;
    }
    Ok(Message::Query(query))
}

fn report(input: &mut Reader, is_ipv6: bool) -> Decoded<Message> {
    let mut records = Vec::new();
    for _ in 0..input.get::<u16>("number of records")? {
        let kind: u8 = input.get("record type")?;
        let auxiliary: u8 = input.get("auxiliary length")?;
        let count = input.get("number of sources")?;
        let group = read_address(input, "group", is_ipv6)?;
        let sources = sources(input, count, is_ipv6)?;
        input.field = "auxiliary data";
        input.take(usize::from(auxiliary) * 4)?;
        if let Some(&kind) = RecordKind::ALL.get(usize::from(kind).wrapping_sub(1)) {
            records.push(Record {
                kind,
                group,
                sources,
            });
        }
    }
    Ok(Message::Report(records))
}

fn sources(input: &mut Reader, count: u16, is_ipv6: bool) -> Decoded<Vec<IpAddr>> {
    let each = (0..count).map(|_| read_address(input, "source", is_ipv6));
    each.collect()
}

impl Query {
    /// The IP packet of an IGMPv3 or MLDv2 query, by the version of `source`. Its addresses must be
    /// of that version, and few enough for a packet. Times are rounded down to what a code can say.
    pub fn encode(&self, source: IpAddr) -> Vec<u8> {
        let (unit_ms, mantissa) = response_format(source.is_ipv6());
        let code = to_code(self.max_response.as_millis() as u64 / unit_ms, mantissa);
        let [high, low] = code.to_be_bytes();
        let (mut message, any, all): (_, IpAddr, IpAddr) = match source {
            IpAddr::V4(_) => (
                vec![IGMP_QUERY, low, 0, 0],
                Ipv4Addr::UNSPECIFIED.into(),
                ALL_SYSTEMS.into(),
            ),
            IpAddr::V6(_) => (
                vec![MLD_QUERY, 0, 0, 0, high, low, 0, 0],
                Ipv6Addr::UNSPECIFIED.into(),
                ALL_NODES.into(),
            ),
        };
        write_address(&mut message, self.group.unwrap_or(any));
        message.push(u8::from(self.suppress) << 3 | self.robustness & 7);
        message.push(to_code(self.interval.as_secs(), 4) as u8);
        message.extend((self.sources.len() as u16).to_be_bytes());
        for &source in &self.sources {
            write_address(&mut message, source);
        }

        let mut addresses = Vec::new();
        write_address(&mut addresses, source);
        write_address(&mut addresses, self.group.unwrap_or(all));
        // Each has a TTL of 1 and a Router Alert option.
        let (header, checksum) = if source.is_ipv6() {
            let [high, low] = (8 + message.len() as u16).to_be_bytes();
            let fixed = [0x6C, 0, 0, 0, high, low, HOP_BY_HOP, 1];
            let header = [&fixed[..], &addresses, &[ICMPV6, 0, 5, 2, 0, 0, 1, 0]].concat();
            (header, icmpv6_checksum(&addresses, &message))
        } else {
            let [high, low] = (24 + message.len() as u16).to_be_bytes();
            let fixed = [0x46, 0xC0, high, low, 0, 0, 0x40, 0, 1, IGMP, 0, 0];
            let mut header = [&fixed[..], &addresses, &[0x94, 4, 0, 0]].concat();
            let checksum = internet(&[&header]);
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
            (header, internet(&[&message]))
        };
        message[2..4].copy_from_slice(&checksum.to_be_bytes());
        [header, message].concat()
    }
}

fn icmpv6_checksum(addresses: &[u8], message: &[u8]) -> u16 {
    let length = (message.len() as u32).to_be_bytes();
    internet(&[addresses, &length, &[0, ICMPV6], message])
}

/// The unit of the Max Resp Code in milliseconds, and the bits of its mantissa.
fn response_format(is_ipv6: bool) -> (u64, u32) {
    if is_ipv6 { (1, 12) } else { (100, 4) }
}

/// The floating-point codes of RFC 3376 section 4.1.1 and RFC 3810 section 5.1.3.
fn from_code(code: u16, mantissa: u32) -> u64 {
    let code = u64::from(code);
    if code >> (mantissa + 3) == 0 {
        return code;
    }
    let implied = 1 << mantissa;
    (code & (implied - 1) | implied) << ((code >> mantissa & 7) + 3)
}

fn to_code(value: u64, mantissa: u32) -> u16 {
    let (flag, implied) = (1 << (mantissa + 3), 1 << mantissa);
    if value < flag {
        return value as u16;
    }
    let value = value.min((2 * implied - 1) << 10);
    let shift = value.ilog2() - mantissa;
    (flag | u64::from(shift - 3) << mantissa | value >> shift & (implied - 1)) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_times_have_the_floating_point_codes_of_the_rfcs() {
        for (code, mantissa, value) in [
            (127, 4, 127),
            (0x80, 4, 128),
            (0x92, 4, 288),
            (0xFF, 4, 31_744),
            (0x7FFF, 12, 32_767),
            (0x8000, 12, 32_768),
            (0xFFFF, 12, 8_387_584),
        ] {
            assert_eq!(from_code(code, mantissa), value);
            assert_eq!(to_code(value, mantissa), code);
        }
        assert_eq!(to_code(u64::MAX, 4), 0xFF);
    }
}
