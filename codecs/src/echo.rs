//! BIER Echo Request and Echo Reply (draft-ietf-bier-ping-23 section 3).
//!
//! The draft gives the type eight bits in its figure of the Echo message, and six in that of the OAM
//! header. This follows the first, and reads the second too.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::wire::{
    Context, Decoded, Encoded, Protocol, Reader, Writer, is_default, plain_reader, read_address,
    write_address,
};
use crate::{BfrId, BitString, Bsl, EncodeError, Octets, Si, SubDomainId};

const VERSION: u32 = 1;
const LENGTH_OFFSET: usize = 4;
/// The offset of the QTF field.
pub const FORMATS_OFFSET: usize = 8;
/// The octets before the first TLV.
pub const HEADER_LEN: usize = 36;
/// The timestamp format of RFC 5905.
pub const NTP: u8 = 2;
/// The timestamp format of IEEE 1588.
pub const PTP: u8 = 3;
/// The Reply Mode "reply via a BIER packet".
pub const REPLY_BY_BIER: u8 = 3;

/// Which of the two messages it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum EchoType {
    /// Echo Request.
    #[default]
    Request = 1,
    /// Echo Reply.
    Reply = 2,
}

/// What the responder found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    /// The request is malformed.
    pub const MALFORMED: Self = Self(1);
    /// It has a TLV that the responder does not support.
    pub const UNSUPPORTED_TLV: Self = Self(2);
    /// The responder is the only BFER in the BitString.
    pub const ONLY_BFER: Self = Self(3);
    /// The responder is one of the BFERs in the BitString.
    pub const ONE_OF_BFERS: Self = Self(4);
    /// The responder would forward it.
    pub const FORWARDED: Self = Self(5);
    /// It asks for the equal-cost paths to more than one BFER.
    pub const INVALID_MULTIPATH: Self = Self(6);
    /// The responder has no entry for its bits.
    pub const NO_ENTRY: Self = Self(8);
    /// Its BIFT-id stands for another set than the one that it was sent in.
    pub const SET_MISMATCH: Self = Self(9);
    /// Its BitString is not the one that the router before said it would send.
    pub const DDMAP_MISMATCH: Self = Self(10);

    /// Whether the responder is a BFER that the request was for.
    pub fn is_delivered(self) -> bool {
        matches!(self, Self::ONLY_BFER | Self::ONE_OF_BFERS)
    }
}

impl fmt::Display for ReturnCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::MALFORMED => "malformed request",
            Self::UNSUPPORTED_TLV => "unsupported TLV",
            Self::ONLY_BFER => "delivers",
            Self::ONE_OF_BFERS => "delivers and forwards",
            Self::FORWARDED => "forwards",
            Self::INVALID_MULTIPATH => "invalid multipath request",
            Self::NO_ENTRY => "no forwarding entry",
            Self::SET_MISMATCH => "set mismatch",
            Self::DDMAP_MISMATCH => "unexpected BitString",
            Self(other) => return write!(f, "return code {other}"),
        })
    }
}

/// An Echo Request or Echo Reply. Reserved fields are not kept.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Message {
    /// Request or reply.
    #[serde(rename = "type")]
    pub echo_type: EchoType,
    /// Whether the type has six bits, as in the draft's figure of the OAM header.
    #[serde(skip_serializing_if = "is_default")]
    pub short_type: bool,
    /// The format of `sent`.
    pub qtf: u8,
    /// The format of `received`.
    pub rtf: u8,
    /// 1 for no reply, 2 for one over UDP, or [`REPLY_BY_BIER`].
    pub reply_mode: u8,
    /// 0 in a request.
    pub return_code: ReturnCode,
    /// With which the initiator matches replies to requests.
    pub handle: u32,
    /// The initiator's count.
    pub sequence: u32,
    /// When the request was sent.
    pub sent: u64,
    /// When the responder got it.
    pub received: u64,
    /// The TLVs.
    pub tlvs: Vec<Tlv>,
}

/// The TLVs of section 3.4.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Tlv {
    /// The BitString that the initiator sent.
    Original(SiBitString),
    /// The BFERs that are to answer.
    Target(SiBitString),
    /// The BitString that the responder got.
    Incoming(SiBitString),
    /// Downstream Detailed Mapping: in a reply, one copy that the responder would send.
    Downstream(Downstream),
    /// The responder's BFR-id.
    ResponderBfer(BfrId),
    /// The responder's BFR-prefix.
    ResponderBfr(IpAddr),
    /// The address at which the responder got the request.
    IngressInterface(IpAddr),
    /// What is wrong with the request.
    Erroneous {
        /// The offset of the fault.
        pointer: u32,
        /// The start of the request.
        request: Octets,
    },
    /// One of any other type.
    Unknown {
        /// Its type.
        code: u16,
        /// Its value.
        value: Octets,
    },
}

/// A BitString with the table that it belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SiBitString {
    /// The set.
    pub si: Si,
    /// The sub-domain.
    pub sub_domain: SubDomainId,
    /// The BitString, whose length is a BSL.
    pub bits: BitString,
}

/// The Downstream Detailed Mapping TLV.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Downstream {
    /// The longest BIER packet that fits the interface.
    pub mtu: u16,
    /// The I flag, 1, asks for the incoming BitString.
    pub flags: u8,
    /// The BFR-prefix of the next router.
    pub address: IpAddr,
    /// The way to it.
    pub interface: Interface,
    /// The value of the Multipath Entropy Data sub-TLV.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multipath: Option<Octets>,
    /// The BitString of the copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub egress: Option<SiBitString>,
}

/// The Downstream Interface Address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Interface {
    /// An address of the same IP version as the BFR-prefix.
    Address(IpAddr),
    /// A number that the responder has given the interface.
    Index(u32),
}

impl Message {
    /// Reads the payload of a BIER packet with Proto 5. What follows the message is ignored.
    pub fn decode(bytes: &[u8]) -> Decoded<Self> {
        let mut input = plain_reader(bytes);
        let (mut message, length) = Self::read_header(&mut input)?;
        if !(HEADER_LEN..=bytes.len()).contains(&length) {
            return Err(input.invalid(LENGTH_OFFSET, "length", length));
        }
        let mut input = input.split(length - HEADER_LEN)?;
        while !input.is_empty() {
            let (code, value) = type_and_value(&mut input)?;
            let step = input.step("TLV", code);
            let tlv = value.within(&step).whole(|value| Tlv::read(code, value))?;
            message.tlvs.push(tlv);
        }
        Ok(message)
    }

    /// Reads only the fixed fields, which is enough to answer a malformed request.
    pub fn decode_header(bytes: &[u8]) -> Decoded<Self> {
        Ok(Self::read_header(&mut plain_reader(bytes))?.0)
    }

    fn read_header(input: &mut Reader) -> Decoded<(Self, usize)> {
        let version = input.bits(4)?;
        if version != VERSION {
            return Err(input.invalid(0, "version", version as usize));
        }
        let (echo_type, short_type) = match input.bits(8)? {
            1 => (EchoType::Request, false),
            2 => (EchoType::Reply, false),
            4 => (EchoType::Request, true),
            8 => (EchoType::Reply, true),
            other => return Err(input.invalid(0, "type", other as usize)),
        };
        input.bits(20)?;
        let length: u32 = input.get("length")?;
        let [formats, reply_mode, return_code, _] = input.get("reply mode")?;
        let message = Self {
            echo_type,
            short_type,
            qtf: formats >> 4,
            rtf: formats & 0xF,
            reply_mode,
            return_code: ReturnCode(return_code),
            handle: input.get("handle")?,
            sequence: input.get("sequence number")?,
            sent: u64::from_be_bytes(input.get("timestamp sent")?),
            received: u64::from_be_bytes(input.get("timestamp received")?),
            tlvs: Vec::new(),
        };
        Ok((message, length as usize))
    }

    /// The payload of a BIER packet with Proto 5.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut out = Writer::new(Context::fixed(Protocol::Isis));
        let shift = if self.short_type { 2 } else { 0 };
        out.bits(4, VERSION.into())?;
        out.bits(8, (self.echo_type as u64) << shift)?;
        out.bits(20, 0)?;
        out.zeros(4);
        out.field = "timestamp format";
        out.bits(4, self.qtf.into())?;
        out.bits(4, self.rtf.into())?;
        out.octets(&[self.reply_mode, self.return_code.0, 0]);
        out.put("handle", &self.handle)?;
        out.put("sequence number", &self.sequence)?;
        out.octets(&self.sent.to_be_bytes());
        out.octets(&self.received.to_be_bytes());
        for tlv in &self.tlvs {
            out.put("type", &tlv.code())?;
            out.sized(2, |out| tlv.write(out))?;
        }
        out.set_length(LENGTH_OFFSET, 4, out.offset())?;
        Ok(out.bytes)
    }
}

fn type_and_value<'a>(input: &mut Reader<'a>) -> Decoded<(u16, Reader<'a>)> {
    let code = input.get("type")?;
    let length: u16 = input.get("length")?;
    input.field = "value";
    Ok((code, input.split(length.into())?))
}

impl Tlv {
    /// Its type.
    pub fn code(&self) -> u16 {
        match self {
            Self::Original(_) => 1,
            Self::Target(_) => 2,
            Self::Incoming(_) => 3,
            Self::Downstream(_) => 4,
            Self::ResponderBfer(_) => 5,
            Self::ResponderBfr(_) => 6,
            Self::IngressInterface(_) => 7,
            Self::Erroneous { .. } => 8,
            Self::Unknown { code, .. } => *code,
        }
    }

    fn read(code: u16, input: &mut Reader) -> Decoded<Self> {
        // The two TLVs with an address number its types differently, so the length decides.
        let typed_address = |input: &mut Reader| {
            input.get::<u32>("address type")?;
            let is_ipv6 = input.rest().len() > 4;
            read_address(input, "address", is_ipv6)
        };
        Ok(match code {
            1 => Self::Original(SiBitString::read(input)?),
            2 => Self::Target(SiBitString::read(input)?),
            3 => Self::Incoming(SiBitString::read(input)?),
            4 => Self::Downstream(Downstream::read(input)?),
            5 => Self::ResponderBfer(BfrId(input.get::<u32>("BFR-id")? as u16)),
            6 => Self::ResponderBfr(typed_address(input)?),
            7 => Self::IngressInterface(typed_address(input)?),
            8 => Self::Erroneous {
                pointer: input.get("pointer")?,
                request: input.take_rest().into(),
            },
            _ => Self::Unknown {
                code,
                value: input.take_rest().into(),
            },
        })
    }

    fn write(&self, out: &mut Writer) -> Encoded {
        let mut typed_address = |address: IpAddr, if_ipv6| {
            out.octets(&[0, 0, 0, if address.is_ipv6() { if_ipv6 } else { 1 }]);
            write_address(&mut out.bytes, address);
        };
        match self {
            Self::Original(bits) | Self::Target(bits) | Self::Incoming(bits) => bits.write(out)?,
            Self::Downstream(downstream) => downstream.write(out)?,
            Self::ResponderBfer(id) => out.put("BFR-id", &u32::from(id.0))?,
            Self::ResponderBfr(address) => typed_address(*address, 2),
            Self::IngressInterface(address) => typed_address(*address, 3),
            Self::Erroneous { pointer, request } => {
                out.put("pointer", pointer)?;
                out.octets(request);
            }
            Self::Unknown { value, .. } => out.octets(value),
        }
        Ok(())
    }
}

impl SiBitString {
    fn read(input: &mut Reader) -> Decoded<Self> {
        let [si, sub_domain, code, _] = input.get("BS Len")?;
        let bsl = Bsl::from_code(code >> 4)
            .ok_or_else(|| input.invalid(input.offset() - 2, "BS Len", (code >> 4).into()))?;
        input.field = "BitString";
        Ok(Self {
            si: Si(si),
            sub_domain: SubDomainId(sub_domain),
            bits: BitString::from_octets(input.take(bsl.octets())?),
        })
    }

    fn write(&self, out: &mut Writer) -> Encoded {
        let octets = self.bits.octets();
        let bsl = Bsl::all().find(|bsl| bsl.octets() == octets.len());
        let bsl = bsl.ok_or_else(|| EncodeError::new("the length of a BitString is no BSL"))?;
        out.octets(&[self.si.0, self.sub_domain.0, bsl.code() << 4, 0]);
        out.octets(octets);
        Ok(())
    }
}

impl Downstream {
    fn read(input: &mut Reader) -> Decoded<Self> {
        let mtu = input.get("MTU")?;
        let [kind, flags] = input.get("address type")?;
        if !(1..=4).contains(&kind) {
            return Err(input.invalid(input.offset() - 2, "address type", kind.into()));
        }
        let mut downstream = Self {
            mtu,
            flags,
            address: read_address(input, "address", kind > 2)?,
            interface: match kind {
                1 | 3 => Interface::Address(read_address(input, "interface", kind > 2)?),
                _ => Interface::Index(input.get("interface")?),
            },
            multipath: None,
            egress: None,
        };
        let length: u16 = input.get("length of the sub-TLVs")?;
        let mut input = input.split(length.into())?;
        while !input.is_empty() {
            let start = input.offset();
            match type_and_value(&mut input)? {
                (1, value) => downstream.multipath = Some(value.rest().into()),
                (2, value) => downstream.egress = Some(value.whole(SiBitString::read)?),
                (code, _) => return Err(input.invalid(start, "sub-TLV type", code.into())),
            }
        }
        Ok(downstream)
    }

    fn write(&self, out: &mut Writer) -> Encoded {
        let kind = match (self.address, self.interface) {
            (IpAddr::V4(_), Interface::Address(IpAddr::V4(_))) => 1,
            (IpAddr::V4(_), Interface::Index(_)) => 2,
            (IpAddr::V6(_), Interface::Address(IpAddr::V6(_))) => 3,
            (IpAddr::V6(_), Interface::Index(_)) => 4,
            _ => return Err(EncodeError::new("the addresses differ in IP version")),
        };
        out.put("MTU", &self.mtu)?;
        out.octets(&[kind, self.flags]);
        write_address(&mut out.bytes, self.address);
        match self.interface {
            Interface::Address(address) => write_address(&mut out.bytes, address),
            Interface::Index(index) => out.put("interface", &index)?,
        }
        out.sized(2, |out| {
            if let Some(multipath) = &self.multipath {
                out.put("type", &1_u16)?;
                out.sized(2, |out| out.put("multipath", multipath))?;
            }
            if let Some(egress) = &self.egress {
                out.put("type", &2_u16)?;
                out.sized(2, |out| egress.write(out))?;
            }
            Ok(())
        })
    }
}
