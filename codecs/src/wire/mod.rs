//! The machinery under the IGP codecs.
//!
//! A layout is declared once, with [`record!`] or [`tlvs!`], and its decoder, its encoder and its
//! JSON all follow from that. Every bit has a field, which is why a round trip is exact.

mod fields;
mod layouts;
mod macros;
mod reader;
mod tlv;
mod writer;

pub(crate) use fields::{
    Blank, blank, is_default, read_address, read_prefix, write_address, write_prefix,
};
pub(crate) use layouts::{Bits, Exactly, Implied, Layout, Plain, Prefixed, Skip};
pub(crate) use macros::{flags, record, text_serde, tlvs};
pub(crate) use reader::Reader;
pub(crate) use tlv::{Tlv, TlvFormat, Tlvs, read_tlv_header, write_tlv};
pub(crate) use writer::Writer;

use crate::{CodePoints, DecodeError, EncodeError};

pub(crate) type Decoded<T> = Result<T, DecodeError>;
pub(crate) type Encoded = Result<(), EncodeError>;

/// The protocol being read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Isis,
    /// IS-IS in a flooding scope that has extended TLVs.
    IsisExtended,
    Ospfv2,
    Ospfv3,
}

/// What a layout may depend on besides its own bytes.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub points: &'a CodePoints,
    pub protocol: Protocol,
}

impl<'a> Context<'a> {
    pub fn new(points: &'a CodePoints, protocol: Protocol) -> Self {
        Self { points, protocol }
    }

    /// For headers, which depend on no code point.
    pub fn fixed(protocol: Protocol) -> Self {
        Self::new(&CodePoints::DEFAULT, protocol)
    }
}

/// A value that has one natural layout.
pub trait Wire: Sized {
    fn read(input: &mut Reader<'_>) -> Decoded<Self>;

    fn write(&self, out: &mut Writer<'_>) -> Encoded;

    /// Adds the error of everything in this value that was kept raw.
    fn faults<'a>(&'a self, _found: &mut Vec<&'a DecodeError>) {}
}

/// The error of everything in `value` that was kept raw, in wire order.
pub(crate) fn faults(value: &impl Wire) -> Vec<&DecodeError> {
    let mut found = Vec::new();
    value.faults(&mut found);
    found
}

/// A reader for a layout that depends on no IGP and no code point.
pub(crate) fn plain_reader(bytes: &[u8]) -> Reader<'_> {
    Reader::new(bytes, Context::fixed(Protocol::Isis))
}
