//! The messages with which egresses tell ingresses of their listeners. The format is this project's
//! own, and `docs/joins.md` describes it.
//!
//! A message is the payload of a BIER packet: a UDP datagram to a group that never leaves a link, so
//! that a router which does not know it drops it.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use crate::EncodeError;
use crate::checksum::internet;
use crate::wire::{Decoded, Reader, plain_reader, read_address, write_address};

/// The group and the UDP port that RFC 4727 sets aside for experiments.
const GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 254);
const PORT: u16 = 1021;
/// The dummy address of RFC 7600. The sender is named inside, where it may be IPv6.
const SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const UDP: u8 = 17;
const IP_AND_UDP: usize = 28;
const VERSION: u8 = 1;

/// The most sources in one record.
pub const MAX_SOURCES: usize = 64;

/// One message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Message {
    /// The sender's BFR-prefix.
    pub sender: IpAddr,
    /// For how many seconds the receiver is to remember the sender.
    pub hold_s: u16,
    /// What it says.
    #[serde(flatten)]
    pub body: Body,
}

/// The kinds of message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Body {
    /// From an ingress: it wants to hear of listeners.
    Query,
    /// From an ingress: it wants all groups again.
    Resend,
    /// From an egress: the state of all its groups, in short.
    Digest {
        /// The sum of the hashes of its records.
        digest: u64,
    },
    /// From an egress: the groups that have changed.
    Change {
        /// Their new state.
        records: Vec<Record>,
    },
    /// From an egress: all its groups from `first` to `last`. IPv4 comes before IPv6.
    Range {
        /// The lowest address.
        first: IpAddr,
        /// The highest address.
        last: IpAddr,
        /// The groups that have listeners.
        records: Vec<Record>,
    },
}

/// What the listeners of one group want.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Record {
    /// The group.
    pub group: IpAddr,
    /// Its sources.
    #[serde(flatten)]
    pub filter: Filter,
}

/// The sources of a group that are wanted. The default wants none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Filter {
    /// Whether `sources` are the ones that are not wanted.
    pub exclude: bool,
    /// Addresses of the group's IP version.
    pub sources: BTreeSet<IpAddr>,
}

impl Filter {
    /// Wants every source.
    pub const ANY: Self = Self {
        exclude: true,
        sources: BTreeSet::new(),
    };

    /// Whether it wants no source.
    pub fn is_empty(&self) -> bool {
        !self.exclude && self.sources.is_empty()
    }

    /// Whether it wants this source.
    pub fn wants(&self, source: IpAddr) -> bool {
        self.sources.contains(&source) != self.exclude
    }

    /// Wants what either wants (RFC 3376 section 3.2).
    pub fn union(&self, other: &Self) -> Self {
        let (own, others) = (&self.sources, &other.sources);
        Self {
            exclude: self.exclude || other.exclude,
            sources: match (self.exclude, other.exclude) {
                (false, false) => own | others,
                (false, true) => others - own,
                (true, false) => own - others,
                (true, true) => own & others,
            },
        }
    }
}

/// Whether an IP packet is addressed as a message is. It allocates nothing.
pub fn is_message(packet: &[u8]) -> bool {
    packet.get(..IP_AND_UDP).is_some_and(|header| {
        (header[0], header[9]) == (0x45, UDP)
            && header[16..20] == GROUP.octets()
            && header[22..24] == PORT.to_be_bytes()
    })
}

impl Message {
    /// Reads an IP packet for which [`is_message`] holds.
    pub fn decode(packet: &[u8]) -> Decoded<Self> {
        let mut input = plain_reader(packet);
        let header = input.take(IP_AND_UDP)?;
        // Ethernet pads a short frame.
        let length = usize::from(u16::from_be_bytes([header[2], header[3]]));
        if !(IP_AND_UDP..=packet.len()).contains(&length) {
            return Err(input.invalid(2, "the packet's length", length));
        }
        input.split(length - IP_AND_UDP)?.whole(Self::read)
    }

    fn read(input: &mut Reader) -> Decoded<Self> {
        let version: u8 = input.get("version")?;
        if version != VERSION {
            return Err(input.invalid(IP_AND_UDP, "version", version.into()));
        }
        let kind: u8 = input.get("type")?;
        let hold_s = input.get("hold time")?;
        let sender = sized_address(input, "sender")?;
        let body = match kind {
            1 => Body::Query,
            2 => Body::Resend,
            3 => Body::Digest {
                digest: u64::from_be_bytes(input.get("digest")?),
            },
            4 => Body::Change {
                records: records(input)?,
            },
            5 => Body::Range {
                first: sized_address(input, "first")?,
                last: sized_address(input, "last")?,
                records: records(input)?,
            },
            _ => return Err(input.invalid(IP_AND_UDP + 1, "type", kind.into())),
        };
        Ok(Self {
            sender,
            hold_s,
            body,
        })
    }

    /// The IPv4 packet.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut rest = Vec::new();
        let (kind, records) = match &self.body {
            Body::Query => (1, &[][..]),
            Body::Resend => (2, &[][..]),
            Body::Digest { digest } => {
                rest.extend(digest.to_be_bytes());
                (3, &[][..])
            }
            Body::Change { records } => (4, &records[..]),
            Body::Range {
                first,
                last,
                records,
            } => {
                write_sized_address(&mut rest, *first);
                write_sized_address(&mut rest, *last);
                (5, &records[..])
            }
        };
        for record in records {
            let Record { group, filter } = record;
            let is_alike = |source: &IpAddr| source.is_ipv4() == group.is_ipv4();
            if filter.sources.len() > MAX_SOURCES || !filter.sources.iter().all(is_alike) {
                return Err(EncodeError::new(format!(
                    "{group} can have up to {MAX_SOURCES} sources, of its own IP version"
                )));
            }
            rest.extend(record.to_bytes());
        }

        let mut packet = vec![0x45, 0xC0, 0, 0, 0, 0, 0x40, 0, 1, UDP, 0, 0];
        packet.extend([SOURCE.octets(), GROUP.octets()].as_flattened());
        packet.extend([PORT, PORT, 0, 0].map(u16::to_be_bytes).as_flattened());
        packet.extend([VERSION, kind]);
        packet.extend(self.hold_s.to_be_bytes());
        write_sized_address(&mut packet, self.sender);
        packet.extend(rest);
        let length = u16::try_from(packet.len());
        let length = length.map_err(|_| EncodeError::new("the records do not fit a packet"))?;
        packet[2..4].copy_from_slice(&length.to_be_bytes());
        packet[24..26].copy_from_slice(&(length - 20).to_be_bytes());
        let checksum = internet(&[&packet[..20]]);
        packet[10..12].copy_from_slice(&checksum.to_be_bytes());
        Ok(packet)
    }
}

impl Record {
    /// Its octets in a message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![self.filter.exclude.into(), self.filter.sources.len() as u8];
        write_sized_address(&mut bytes, self.group);
        for &source in &self.filter.sources {
            write_address(&mut bytes, source);
        }
        bytes
    }
}

fn records(input: &mut Reader) -> Decoded<Vec<Record>> {
    let mut records = Vec::new();
    while !input.is_empty() {
        let start = input.offset();
        let mode: u8 = input.get("mode")?;
        let count: u8 = input.get("number of sources")?;
        if mode > 1 {
            return Err(input.invalid(start, "mode", mode.into()));
        }
        if usize::from(count) > MAX_SOURCES {
            return Err(input.invalid(start + 1, "number of sources", count.into()));
        }
        let group = sized_address(input, "group")?;
        let sources = (0..count).map(|_| read_address(input, "source", group.is_ipv6()));
        let filter = Filter {
            exclude: mode == 1,
            sources: sources.collect::<Decoded<_>>()?,
        };
        records.push(Record { group, filter });
    }
    Ok(records)
}

fn sized_address(input: &mut Reader, field: &'static str) -> Decoded<IpAddr> {
    match input.get::<u8>(field)? {
        len @ (4 | 16) => read_address(input, field, len == 16),
        len => Err(input.invalid(input.offset() - 1, "address length", len.into())),
    }
}

fn write_sized_address(bytes: &mut Vec<u8>, address: IpAddr) {
    bytes.push(if address.is_ipv6() { 16 } else { 4 });
    write_address(bytes, address);
}
