//! Reads pcap and pcapng one record at a time.

use std::io::{self, BufRead, Read};
use std::time::Duration;

use pcap_parser::nom::{self, Needed};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, PcapError, PcapHeader};

use super::{Frame, LinkType};

/// The largest record, as in libpcap. A length above it is damage, and is never allocated.
const MAX_RECORD: usize = 16 << 20;
/// A sound record asks for more bytes only this often: once for each of its length fields.
const MAX_READS: usize = 8;

const PCAPNG_MAGIC: u32 = 0x0A0D_0D0A;
/// The block that the Enhanced Packet Block has replaced.
const PACKET_BLOCK: u32 = 2;
/// Microseconds, nanoseconds, and the modified format.
const PCAP_MAGICS: [u32; 3] = [0xA1B2_C3D4, 0xA1B2_3C4D, 0xA1B2_CD34];

/// Whether a file that starts with these bytes is a capture.
pub fn is_capture(start: &[u8]) -> bool {
    let magic = start.first_chunk().copied().map_or(0, u32::from_be_bytes);
    let known = |magic| PCAP_MAGICS.contains(&magic);
    magic == PCAPNG_MAGIC || known(magic) || known(magic.swap_bytes())
}

/// Why the rest of a capture cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file ends inside the record at this offset.
    #[error("the capture is cut off in the record at byte {0}")]
    CutOff(u64),
    /// The record at this offset makes no sense.
    #[error("the capture is damaged in the record at byte {0}")]
    Damaged(u64),
    /// The record at this offset is past the limit.
    #[error("the record at byte {0} claims more than 16 MiB, so the capture is damaged")]
    TooLong(u64),
    /// This many IP packets lack a fragment. Everything else was read.
    #[error("{0} IP packets that may hold OSPF lack a fragment")]
    MissingFragments(u64),
}

/// The frames of a capture. It ends after the first error, and holds one record in memory.
pub struct Reader<R> {
    source: R,
    pending: Vec<u8>,
    /// Where `pending` starts in the file.
    offset: u64,
    format: Format,
    frames: u64,
    ended: bool,
}

enum Format {
    Unknown,
    Pcap(PcapHeader),
    PcapNg {
        big_endian: bool,
        interfaces: Vec<Interface>,
    },
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: LinkType,
    ticks_per_second: u64,
    offset_seconds: i64,
}

type Parsed<'a> = nom::IResult<&'a [u8], Option<Frame>, PcapError<&'a [u8]>>;

impl<R: BufRead> Reader<R> {
    /// A reader at the start of a file.
    pub fn new(source: R) -> Self {
        Self {
            source,
            pending: Vec::new(),
            offset: 0,
            format: Format::Unknown,
            frames: 0,
            ended: false,
        }
    }

    fn next_frame(&mut self) -> Result<Option<Frame>, ReadError> {
        while !(self.pending.is_empty() && self.source.fill_buf()?.is_empty()) {
            if let Some(mut frame) = self.next_record()? {
                self.frames += 1;
                frame.number = self.frames;
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }

    fn next_record(&mut self) -> Result<Option<Frame>, ReadError> {
        for _ in 0..MAX_READS {
            let needed = match self.format.parse(&self.pending) {
                Ok((rest, frame)) => {
                    let used = self.pending.len() - rest.len();
                    self.pending.drain(..used);
                    self.offset += used as u64;
                    return Ok(frame);
                }
                Err(nom::Err::Incomplete(Needed::Size(needed))) => needed.get(),
                Err(_) => break,
            };
            if needed > MAX_RECORD.saturating_sub(self.pending.len()) {
                return Err(ReadError::TooLong(self.offset));
            }
            let mut more = (&mut self.source).take(needed as u64);
            if more.read_to_end(&mut self.pending)? == 0 {
                return Err(ReadError::CutOff(self.offset));
            }
        }
        Err(ReadError::Damaged(self.offset))
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<Frame, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let next = self.next_frame().transpose().map(|next| match next {
            // That is how a compressed file breaks off.
            Err(ReadError::Io(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(ReadError::CutOff(self.offset))
            }
            // And that is how one is damaged, or has something else after its end.
            Err(ReadError::Io(error)) if error.kind() == io::ErrorKind::InvalidInput => {
                Err(ReadError::Damaged(self.offset))
            }
            next => next,
        });
        self.ended = !matches!(next, Some(Ok(_)));
        next
    }
}

impl Format {
    /// Parses one record, which may be a frame or may change how later ones are read.
    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        match self {
            Self::Unknown if bytes.len() < 24 => {
                Err(nom::Err::Incomplete(Needed::new(24 - bytes.len())))
            }
            Self::Unknown if bytes.starts_with(&PCAPNG_MAGIC.to_be_bytes()) => {
                *self = Self::PcapNg {
                    big_endian: false,
                    interfaces: Vec::new(),
                };
                self.parse(bytes)
            }
            Self::Unknown => {
                let (rest, header) = pcap_parser::parse_pcap_header(bytes)?;
                *self = Self::Pcap(header);
                Ok((rest, None))
            }
            Self::Pcap(header) => pcap_record(header, bytes),
            Self::PcapNg {
                big_endian,
                interfaces,
            } => pcapng_block(big_endian, interfaces, bytes),
        }
    }
}

fn pcap_record<'a>(header: &PcapHeader, bytes: &'a [u8]) -> Parsed<'a> {
    let (rest, record) = if header.is_modified_format() {
        pcap_parser::parse_pcap_frame_modified(bytes)?
    } else if header.is_bigendian() {
        pcap_parser::parse_pcap_frame_be(bytes)?
    } else {
        pcap_parser::parse_pcap_frame(bytes)?
    };
    let fraction = if header.is_nanosecond_precision() {
        Duration::from_nanos(record.ts_usec.into())
    } else {
        Duration::from_micros(record.ts_usec.into())
    };
    let time = Duration::from_secs(record.ts_sec.into()) + fraction;
    // The upper half of the field describes the frame check sequence.
    let link_type = LinkType(header.network.0 as u16);
    Ok((
        rest,
        Some(frame(time, link_type, record.data, record.origlen)),
    ))
}

fn pcapng_block<'a>(
    big_endian: &mut bool,
    interfaces: &mut Vec<Interface>,
    bytes: &'a [u8],
) -> Parsed<'a> {
    let (rest, block) = if *big_endian {
        pcap_parser::parse_block_be(bytes)?
    } else {
        pcap_parser::parse_block_le(bytes)?
    };
    let interface = |id: u32| {
        let undescribed = nom::Err::Error(PcapError::HeaderNotRecognized);
        interfaces.get(id as usize).copied().ok_or(undescribed)
    };
    let packet_on = |id, [high, low]: [u32; 2], data: &[u8], wire_len| {
        interface(id).map(|on| {
            let time = on.time(u64::from(high) << 32 | u64::from(low));
            let mut frame = frame(time, on.link_type, data, wire_len);
            if on.link_type != LinkType::SLL2 {
                frame.interface = id;
            }
            frame
        })
    };
    // The parser reads the type of a block that it does not know as little-endian.
    let packet_block_type = match *big_endian {
        true => PACKET_BLOCK.swap_bytes(),
        false => PACKET_BLOCK,
    };
    let frame = match block {
        Block::SectionHeader(section) => {
            *big_endian = section.big_endian();
            interfaces.clear();
            None
        }
        Block::InterfaceDescription(description) => {
            interfaces.push(Interface {
                link_type: LinkType(description.linktype.0 as u16),
                ticks_per_second: ticks_per_second(description.if_tsresol).unwrap_or(1_000_000),
                offset_seconds: description.ts_offset(),
            });
            None
        }
        Block::EnhancedPacket(packet) => {
            let time = [packet.ts_high, packet.ts_low];
            Some(packet_on(
                packet.if_id,
                time,
                packet.packet_data(),
                packet.origlen,
            )?)
        }
        Block::Unknown(block) if block.block_type == packet_block_type => {
            let damaged = || nom::Err::Error(PcapError::HeaderNotRecognized);
            let (header, data) = block.data.split_first_chunk::<20>().ok_or_else(damaged)?;
            let number = |octets: &[u8]| {
                let shift_in = |number: u32, &octet: &u8| number << 8 | u32::from(octet);
                match *big_endian {
                    true => octets.iter().fold(0, shift_in),
                    false => octets.iter().rev().fold(0, shift_in),
                }
            };
            let [high, low, captured, sent] = [4, 8, 12, 16].map(|at| number(&header[at..at + 4]));
            let data = data.get(..captured as usize).ok_or_else(damaged)?;
            Some(packet_on(number(&header[..2]), [high, low], data, sent)?)
        }
        Block::SimplePacket(packet) => {
            let link_type = interface(0)?.link_type;
            Some(frame(
                Duration::ZERO,
                link_type,
                packet.packet_data(),
                packet.origlen,
            ))
        }
        _ => None,
    };
    Ok((rest, frame))
}

/// The top bit of `if_tsresol` makes the rest a power of two, and not of ten.
fn ticks_per_second(resolution: u8) -> Option<u64> {
    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
    base.checked_pow((resolution & 0x7F).into())
}

fn frame(time: Duration, link_type: LinkType, data: &[u8], wire_len: u32) -> Frame {
    let interface = match (link_type, data) {
        (LinkType::SLL2, &[_, _, _, _, a, b, c, d, ..]) => u32::from_be_bytes([a, b, c, d]),
        _ => 0,
    };
    Frame {
        number: 0,
        interface,
        time,
        link_type,
        data: data.to_vec(),
        wire_len: wire_len as usize,
    }
}

impl Interface {
    fn time(self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanos = fraction * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanos as u32)
    }
}
