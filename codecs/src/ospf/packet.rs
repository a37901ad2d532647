//! The start of a packet, and the bodies and fields that both versions lay out alike.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::LsaHeader;
use crate::wire::{Context, Decoded, Encoded, Protocol, Reader, Wire, Writer};
use crate::wire::{blank, flags, record};

pub const HELLO: u8 = 1;
pub const DESCRIPTION: u8 = 2;
pub const REQUEST: u8 = 3;
pub const UPDATE: u8 = 4;
pub const ACKNOWLEDGMENT: u8 = 5;

const LENGTH_AT: usize = 2;
pub const CHECKSUM_AT: usize = 12;

/// A version of OSPF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Version {
    /// RFC 2328.
    V2 = 2,
    /// RFC 5340.
    V3 = 3,
}

impl Version {
    pub(crate) fn protocol(self) -> Protocol {
        match self {
            Self::V2 => Protocol::Ospfv2,
            Self::V3 => Protocol::Ospfv3,
        }
    }

    pub(crate) fn header_length(self) -> usize {
        match self {
            Self::V2 => 24,
            Self::V3 => 16,
        }
    }
}

/// A packet whose version and length have been checked.
pub struct Framed<'a> {
    pub packet_type: u8,
    /// What the packet length covers.
    pub packet: &'a [u8],
    pub trailer: &'a [u8],
    /// The packet from its router ID on.
    pub input: Reader<'a>,
}

impl<'a> Framed<'a> {
    pub fn read(bytes: &'a [u8], version: Version, cx: Context<'a>) -> Decoded<Self> {
        let mut whole = Reader::new(bytes, cx);
        let [found, packet_type, high, low] = whole.clone().get("header")?;
        if found != version as u8 {
            return Err(whole.invalid(0, "version", found.into()));
        }
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length < version.header_length() {
            return Err(whole.invalid(LENGTH_AT, "packet length", length));
        }
        whole.field = "packet";
        let mut input = whole.split(length)?;
        let packet = input.rest();
        input.take(4)?;
        Ok(Self {
            packet_type,
            packet,
            trailer: whole.rest(),
            input,
        })
    }
}

/// Writes version, type and length, then what `write` gives.
pub fn write_framed(
    out: &mut Writer<'_>,
    version: Version,
    packet_type: u8,
    write: impl FnOnce(&mut Writer<'_>) -> Encoded,
) -> Encoded {
    out.octets(&[version as u8, packet_type, 0, 0]);
    write(out)?;
    out.set_length(LENGTH_AT, 2, out.offset())
}

/// Declares `Body` from the `Hello`, `Description` and `LsaBody` in scope.
macro_rules! body {
    () => {
        /// What follows the packet header.
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(tag = "kind")]
        pub enum Body {
            /// Type 1.
            #[serde(rename = "ospf-hello")]
            Hello(Hello),
            /// Type 2.
            #[serde(rename = "ospf-description")]
            Description(Description),
            /// Type 3.
            #[serde(rename = "ospf-request")]
            Request($crate::ospf::Request),
            /// Type 4.
            #[serde(rename = "ospf-update")]
            Update($crate::ospf::Update<LsaBody>),
            /// Type 5.
            #[serde(rename = "ospf-ack")]
            Acknowledgment($crate::ospf::Acknowledgment),
        }

        const _: () = {
            use $crate::ospf::packet::{ACKNOWLEDGMENT, DESCRIPTION, HELLO, REQUEST, UPDATE};
            use $crate::wire::{Decoded, Encoded, Reader, Wire, Writer};

            impl Body {
                fn read(packet_type: u8, input: Reader<'_>) -> Decoded<Self> {
                    input.whole(|input| match packet_type {
                        HELLO => Wire::read(input).map(Self::Hello),
                        DESCRIPTION => Wire::read(input).map(Self::Description),
                        REQUEST => Wire::read(input).map(Self::Request),
                        UPDATE => Wire::read(input).map(Self::Update),
                        ACKNOWLEDGMENT => Wire::read(input).map(Self::Acknowledgment),
                        other => Err(input.invalid(1, "packet type", other.into())),
                    })
                }

                fn packet_type(&self) -> u8 {
                    match self {
                        Self::Hello(_) => HELLO,
                        Self::Description(_) => DESCRIPTION,
                        Self::Request(_) => REQUEST,
                        Self::Update(_) => UPDATE,
                        Self::Acknowledgment(_) => ACKNOWLEDGMENT,
                    }
                }

                fn write(&self, out: &mut Writer<'_>) -> Encoded {
                    match self {
                        Self::Hello(body) => body.write(out),
                        Self::Description(body) => body.write(out),
                        Self::Request(body) => body.write(out),
                        Self::Update(body) => body.write(out),
                        Self::Acknowledgment(body) => body.write(out),
                    }
                }
            }
        };
    };
}
pub(crate) use body;

record! {
    /// A Link State Request.
    pub struct Request {
        /// The LSAs that are asked for.
        requests: Vec<LsaKey>,
    }

    /// The identity of an LSA, as a request gives it.
    #[derive(Copy, PartialOrd, Ord, Hash)]
    pub struct LsaKey {
        /// Two octets.
        reserved: u16 = default,
        /// The LS type.
        ls_type: u16,
        /// The Link State ID.
        id: Ipv4Addr,
        /// The originator.
        advertising_router: Ipv4Addr,
    }

    /// A Link State Acknowledgment.
    pub struct Acknowledgment {
        /// The LSAs that are acknowledged.
        headers: Vec<LsaHeader>,
    }
}

flags! {
    /// The flags of a Database Description.
    pub struct DescriptionFlags: u8 as 8 {
        /// I: the first packet of the exchange.
        const INIT = 0x04;
        /// M: more follow.
        const MORE = 0x02;
        /// MS: the sender leads the exchange.
        const MASTER = 0x01;
    }

    /// The flags of a Router-LSA.
    pub struct RouterFlags: u8 as 8 {
        /// B: an area border router.
        const ABR = 0x01;
        /// E: an AS boundary router.
        const ASBR = 0x02;
        /// V: an end of a virtual link through this area.
        const VIRTUAL_LINK = 0x04;
        /// Nt: it translates NSSA-LSAs.
        const NSSA_TRANSLATOR = 0x10;
        /// H, in OSPFv2: a host router, which carries no transit traffic (RFC 8770).
        const HOST = 0x80;
    }
}

/// What a router's link leads to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkType {
    /// Type 1: another router.
    #[default]
    PointToPoint,
    /// Type 2: a network with a DR.
    Transit,
    /// Type 3: a prefix. OSPFv3 has no such links.
    Stub,
    /// Type 4: another router, through a transit area.
    Virtual,
    /// Any other type.
    Other(u8),
}

blank!(LinkType);

impl Wire for LinkType {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(match u8::read(input)? {
            1 => Self::PointToPoint,
            2 => Self::Transit,
            3 => Self::Stub,
            4 => Self::Virtual,
            other => Self::Other(other),
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let code = match *self {
            Self::PointToPoint => 1,
            Self::Transit => 2,
            Self::Stub => 3,
            Self::Virtual => 4,
            Self::Other(other) => other,
        };
        code.write(out)
    }
}

/// The Instance ID of a packet of either version (RFC 5340 A.3.1, RFC 6549), without decoding it;
/// 0 if the packet is too short to have one.
pub fn instance_id(packet: &[u8]) -> u16 {
    const OFFSET: usize = 14;
    packet.get(OFFSET).map_or(0, |&id| id.into())
}
