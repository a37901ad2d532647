//! An LSA around its body (RFC 2328 appendix A.4.1, RFC 5340 appendix A.4.2).

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::Version;
use crate::checksum::fletcher_verifies;
use crate::wire::{Context, Decoded, Encoded, Layout, Protocol, Reader, Wire, Writer};
use crate::wire::{is_default, record};
use crate::{Checksum, CodePoints, DecodeError, EncodeError, Malformed};

const NOUN: &str = "LSA of type";
/// The checksum covers all but the age.
const COVERED_FROM: usize = 2;
/// Where the checksum lies in what it covers.
const CHECKSUM_AT: usize = 14;
const LENGTH_AT: usize = 18;

record! {
    /// An LSA's header, as descriptions and acknowledgments list it.
    #[derive(Copy)]
    pub struct LsaHeader {
        /// Seconds since it was originated. The top bit is DoNotAge.
        age: u16,
        /// Only OSPFv2 has options here.
        options: u8 as Options = default,
        /// One octet in OSPFv2. In OSPFv3 two, with the U and scope bits.
        ls_type: u16 as LsType,
        /// The Link State ID.
        id: Ipv4Addr,
        /// The originator.
        advertising_router: Ipv4Addr,
        /// The sequence number, which starts at [`LsaHeader::INITIAL_SEQUENCE`].
        sequence: i32,
        /// The checksum.
        checksum: u16,
        /// The octets of the whole LSA.
        length: u16,
    }
}

impl LsaHeader {
    /// The octets of a header.
    pub const LENGTH: usize = 20;
    /// The age at which an LSA is flushed.
    pub const MAX_AGE: u16 = 3600;
    /// The top bit of the age, which stops ageing (RFC 1793).
    pub const DO_NOT_AGE: u16 = 0x8000;
    /// 0x80000001.
    pub const INITIAL_SEQUENCE: i32 = -i32::MAX;
}

struct Options;

impl Layout<u8> for Options {
    fn read(input: &mut Reader<'_>) -> Decoded<u8> {
        match input.cx.protocol {
            Protocol::Ospfv2 => u8::read(input),
            _ => Ok(0),
        }
    }

    fn write(options: &u8, out: &mut Writer<'_>) -> Encoded {
        match out.cx.protocol {
            Protocol::Ospfv2 => options.write(out),
            _ => out.bits(0, (*options).into()),
        }
    }
}

struct LsType;

impl Layout<u16> for LsType {
    fn read(input: &mut Reader<'_>) -> Decoded<u16> {
        match input.cx.protocol {
            Protocol::Ospfv2 => u8::read(input).map(u16::from),
            _ => u16::read(input),
        }
    }

    fn write(ls_type: &u16, out: &mut Writer<'_>) -> Encoded {
        match out.cx.protocol {
            Protocol::Ospfv2 => out.bits(8, (*ls_type).into()),
            _ => ls_type.write(out),
        }
    }
}

/// An LSA of which only the header has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RawLsa<'a> {
    /// Its header.
    pub header: LsaHeader,
    /// All of it, header included.
    pub bytes: &'a [u8],
    /// Where it starts in its update; 0 if it came alone.
    pub offset: usize,
}

impl<'a> RawLsa<'a> {
    /// Reads the header of the LSA with which `bytes` start, without allocating.
    pub fn peek(bytes: &'a [u8], version: Version) -> Result<Self, DecodeError> {
        Self::read(&mut Reader::new(bytes, Context::fixed(version.protocol())))
    }

    pub(super) fn read(input: &mut Reader<'a>) -> Decoded<Self> {
        let offset = input.offset();
        let header = LsaHeader::read(&mut input.clone())?;
        let length = usize::from(header.length);
        let step = input.step(NOUN, header.ls_type);
        if length < LsaHeader::LENGTH {
            let within = input.within(&step);
            return Err(within.invalid(offset + LENGTH_AT, "length", length));
        }
        input.field = "LSA";
        input.within(&step).take(length)?;
        Ok(Self {
            header,
            bytes: input.take(length)?,
            offset,
        })
    }

    /// Verifies the checksum: good or bad.
    pub fn checksum(&self) -> Checksum {
        let covered = self.bytes.get(COVERED_FROM..).unwrap_or_default();
        Checksum::Unchecked(self.header.checksum)
            .with_verdict(fletcher_verifies(covered, CHECKSUM_AT))
    }
}

/// The LSA bodies of one version. Outside this crate it can be neither named nor implemented.
pub trait Contents: Sized {
    const VERSION: Version;

    fn read(header: &LsaHeader, input: &mut Reader<'_>) -> Decoded<Self>;

    fn write(&self, out: &mut Writer<'_>) -> Encoded;

    /// Whether a decoder would look for this kind of body under `header`.
    fn suits(&self, header: &LsaHeader) -> bool;

    fn from_malformed(malformed: Malformed) -> Self;

    fn malformed(&self) -> Option<&Malformed>;
}

/// An LSA with a body of type `B`: see [`ospfv2::Lsa`](crate::ospfv2::Lsa) and
/// [`ospfv3::Lsa`](crate::ospfv3::Lsa).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lsa<B> {
    /// Seconds since it was originated. The top bit is DoNotAge.
    pub age: u16,
    /// Only OSPFv2 has options here.
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: u8,
    /// One octet in OSPFv2. In OSPFv3 two, with the U and scope bits.
    pub ls_type: u16,
    /// The Link State ID. That of an OSPFv2 opaque LSA starts with its opaque type.
    pub id: Ipv4Addr,
    /// The originator.
    pub advertising_router: Ipv4Addr,
    /// The sequence number.
    pub sequence: i32,
    /// The checksum.
    #[serde(default, skip_serializing_if = "is_default")]
    pub checksum: Checksum,
    /// What follows the header.
    pub body: B,
}

impl<B: Contents> Lsa<B> {
    /// The first instance of an LSA, with age 0, no options and a checksum still to be computed.
    pub fn new(ls_type: u16, id: Ipv4Addr, advertising_router: Ipv4Addr, body: B) -> Self {
        Self {
            age: 0,
            options: 0,
            ls_type,
            id,
            advertising_router,
            sequence: LsaHeader::INITIAL_SEQUENCE,
            checksum: Checksum::Auto,
            body,
        }
    }

    /// Decodes exactly one LSA. A fault in its body is no error here: see [`Lsa::malformed`].
    pub fn decode(bytes: &[u8], points: &CodePoints) -> Result<Self, DecodeError> {
        Reader::new(bytes, Context::new(points, B::VERSION.protocol())).whole(Self::read)
    }

    /// Encodes the LSA, with its lengths and, as [`Checksum`] says, its checksum filled in.
    pub fn encode(&self, points: &CodePoints) -> Result<Vec<u8>, EncodeError> {
        let mut out = Writer::new(Context::new(points, B::VERSION.protocol()));
        self.write(&mut out)?;
        Ok(out.bytes)
    }

    /// Why the body was kept raw, if it was. A router neither stores nor floods such an LSA.
    pub fn malformed(&self) -> Option<&DecodeError> {
        self.body.malformed().map(|malformed| &*malformed.error)
    }

    fn write_unnamed(&self, out: &mut Writer<'_>) -> Encoded {
        let header = LsaHeader {
            age: self.age,
            options: self.options,
            ls_type: self.ls_type,
            id: self.id,
            advertising_router: self.advertising_router,
            sequence: self.sequence,
            checksum: self.checksum.value(),
            length: 0,
        };
        if !self.body.suits(&header) {
            let reason = format!(
                "this body belongs under another ls_type or id ({})",
                self.id
            );
            return Err(EncodeError::new(reason));
        }
        let start = out.offset();
        header.write(out)?;
        self.body.write(out)?;
        out.set_length(start + LENGTH_AT, 2, out.offset() - start)?;
        let covered = &mut out.bytes[start + COVERED_FROM..];
        self.checksum.fill_fletcher(covered, CHECKSUM_AT);
        Ok(())
    }
}

impl<B: Contents> Wire for Lsa<B> {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut inner = input.clone();
        let raw = RawLsa::read(input)?;
        let header = raw.header;
        inner.take(LsaHeader::LENGTH)?;
        let step = inner.step(NOUN, header.ls_type);
        let bytes = &raw.bytes[LsaHeader::LENGTH..];
        let body = inner.within(&step).split(bytes.len())?;
        let body = body
            .whole(|body| B::read(&header, body))
            .unwrap_or_else(|error| B::from_malformed(Malformed::new(bytes, error)));
        Ok(Self {
            age: header.age,
            options: header.options,
            ls_type: header.ls_type,
            id: header.id,
            advertising_router: header.advertising_router,
            sequence: header.sequence,
            checksum: raw.checksum(),
            body,
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        self.write_unnamed(out)
            .map_err(|error| error.within(NOUN, self.ls_type))
    }

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        found.extend(self.malformed());
    }
}
