//! The one walk over TLVs, for every protocol and every depth.

use super::{Context, Decoded, Encoded, Layout, Protocol, Reader, Wire, Writer};
use crate::{DecodeError, EncodeError, Malformed, Octets};

/// How types and lengths are written.
#[derive(Clone, Copy)]
pub struct TlvFormat {
    /// The octets of the type, and of the length.
    pub width: usize,
    /// Values are padded to a multiple of this.
    alignment: usize,
}

impl TlvFormat {
    pub fn of(protocol: Protocol) -> Self {
        let (width, alignment) = match protocol {
            Protocol::Isis => (1, 1),
            // RFC 7356 section 2.
            Protocol::IsisExtended => (2, 1),
            // RFC 7684 section 2, RFC 8362 section 3.
            Protocol::Ospfv2 | Protocol::Ospfv3 => (2, 4),
        };
        Self { width, alignment }
    }

    fn padding(self, length: usize) -> usize {
        length.wrapping_neg() & (self.alignment - 1)
    }
}

/// The TLVs of one registry. [`tlvs!`](super::tlvs) implements it.
pub trait Tlv: Sized {
    /// What errors call one of them.
    const NOUN: &'static str;

    type Irregular: Irregular;

    fn read_value(code: u16, input: &mut Reader<'_>) -> Decoded<Self>;

    /// Writes type, length and value, without padding.
    fn write(&self, out: &mut Writer<'_>) -> Encoded;

    fn from_irregular(irregular: Self::Irregular) -> Self;

    fn irregular(&self) -> Option<&Self::Irregular>;

    /// How many known TLVs have this type. More than one is a clash of code points.
    fn claims(code: u16, cx: Context<'_>) -> usize;

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>);
}

/// What a list of TLVs may hold besides TLVs.
pub trait Irregular: Sized {
    /// Keeps a TLV that does not decode, or passes its error on.
    fn from_fault(_bytes: &[u8], error: DecodeError) -> Decoded<Self> {
        Err(error)
    }

    fn from_padding(_bytes: &[u8]) -> Option<Self> {
        None
    }

    fn padding(&self) -> Option<&[u8]> {
        None
    }
}

/// In IS-IS only the bad TLV is ignored (RFC 8918 sections 3.3 and 4).
impl Irregular for Malformed {
    fn from_fault(bytes: &[u8], error: DecodeError) -> Decoded<Self> {
        Ok(Self::new(bytes, error))
    }
}

/// In OSPF a bad TLV invalidates its LSA (RFC 7684 section 5), but padding may be missing or not zero.
impl Irregular for Octets {
    fn from_padding(bytes: &[u8]) -> Option<Self> {
        Some(bytes.into())
    }

    fn padding(&self) -> Option<&[u8]> {
        Some(self)
    }
}

/// Reads a type and a length.
#[inline]
pub fn read_tlv_header(input: &mut Reader<'_>) -> Decoded<(u16, usize)> {
    input.field = "type and length";
    if TlvFormat::of(input.cx.protocol).width == 1 {
        let [code, length] = Wire::read(input)?;
        return Ok((code.into(), length.into()));
    }
    let header = u32::read(input)?;
    Ok(((header >> 16) as u16, (header & 0xFFFF) as usize))
}

/// Writes a type, a length and the value that `write` gives.
pub fn write_tlv(
    out: &mut Writer<'_>,
    noun: &str,
    code: u16,
    write: impl FnOnce(&mut Writer<'_>) -> Encoded,
) -> Encoded {
    let width = TlvFormat::of(out.cx.protocol).width;
    out.field = "type";
    out.bits(width * 8, code.into())
        .and_then(|()| {
            out.field = "value";
            out.sized(width, write)
        })
        .map_err(|error| error.within(noun, code))
}

/// Reads one TLV without its padding. One that overruns the input takes all that is left.
fn read_one<T: Tlv>(input: &mut Reader<'_>) -> Decoded<T> {
    let (code, length) = read_tlv_header(input).inspect_err(|_| {
        input.take_rest();
    })?;
    let step = input.step(T::NOUN, code);
    input.field = "value";
    let value = input.within(&step).split(length);
    input.take(length.min(input.rest().len()))?;
    value?.whole(|value| T::read_value(code, value))
}

/// TLVs up to the end of the input.
pub struct Tlvs;

impl<T: Tlv> Layout<Vec<T>> for Tlvs {
    fn read(input: &mut Reader<'_>) -> Decoded<Vec<T>> {
        let format = TlvFormat::of(input.cx.protocol);
        let mut tlvs = Vec::new();
        while !input.is_empty() {
            let start = input.rest();
            let read = read_one(input);
            let bytes = &start[..start.len() - input.rest().len()];
            tlvs.push(match read {
                Ok(tlv) => tlv,
                Err(error) => T::from_irregular(Irregular::from_fault(bytes, error)?),
            });
            // Some senders leave the padding of the last sub-TLV out of its parent's length.
            let due = format.padding(bytes.len());
            let padding = input.take(due.min(input.rest().len()))?;
            if padding.len() < due || padding.iter().any(|&octet| octet != 0) {
                tlvs.extend(Irregular::from_padding(padding).map(T::from_irregular));
            }
        }
        Ok(tlvs)
    }

    fn write(tlvs: &Vec<T>, out: &mut Writer<'_>) -> Encoded {
        let format = TlvFormat::of(out.cx.protocol);
        let mut due = 0;
        for (index, tlv) in tlvs.iter().enumerate() {
            if let Some(padding) = tlv.irregular().and_then(Irregular::padding) {
                let last = index + 1 == tlvs.len();
                if padding.len() > due || (padding.len() < due && !last) {
                    return Err(EncodeError::new(format!(
                        "odd_padding has {} octets where {due} are due: remove it",
                        padding.len()
                    )));
                }
                out.octets(padding);
                due = 0;
            } else {
                out.zeros(due);
                let start = out.offset();
                tlv.write(out)?;
                due = format.padding(out.offset() - start);
            }
        }
        out.zeros(due);
        Ok(())
    }

    fn faults<'a>(tlvs: &'a Vec<T>, found: &mut Vec<&'a DecodeError>) {
        tlvs.iter().for_each(|tlv| tlv.faults(found));
    }
}
