//! The BFD Control packet (RFC 5880 section 4.1).
//!
//! Whatever decodes encodes to the same bytes. Whether a session may act on it is not decided here.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::wire::{Context, Protocol, Reader, Writer, flags, is_default};
use crate::{DecodeError, EncodeError, Octets};

/// The UDP port of single-hop sessions (RFC 5881 section 4).
pub const PORT_SINGLE_HOP: u16 = 3784;
/// The UDP port of multihop sessions (RFC 5883 section 5).
pub const PORT_MULTIHOP: u16 = 4784;

const VERSION: u32 = 1;
const MANDATORY_LEN: usize = 24;
/// The type and the length of an authentication section, which that length includes.
const AUTH_HEADER_LEN: usize = 2;
const LENGTH_OFFSET: usize = 3;

/// The state of a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// Held down on purpose.
    AdminDown = 0,
    /// Failed, or new.
    #[default]
    Down = 1,
    /// This end hears the other, which does not know that yet.
    Init = 2,
    /// Both ends hear each other.
    Up = 3,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AdminDown => "admin-down",
            Self::Down => "down",
            Self::Init => "init",
            Self::Up => "up",
        })
    }
}

/// The reason for the last change of state, in five bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Diagnostic(pub u8);

impl Diagnostic {
    /// No reason.
    pub const NONE: Self = Self(0);
    /// Nothing came for a Detection Time.
    pub const TIME_EXPIRED: Self = Self(1);
    /// The other end said that the session is down.
    pub const NEIGHBOR_DOWN: Self = Self(3);
    /// Something other than BFD said that the path has failed.
    pub const PATH_DOWN: Self = Self(5);
    /// An operator said so.
    pub const ADMIN_DOWN: Self = Self(7);
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0 => "no diagnostic",
            1 => "control detection time expired",
            2 => "echo function failed",
            3 => "neighbor signaled session down",
            4 => "forwarding plane reset",
            5 => "path down",
            6 => "concatenated path down",
            7 => "administratively down",
            8 => "reverse concatenated path down",
            other => return write!(f, "diagnostic {other}"),
        })
    }
}

flags! {
    /// The bits after the state.
    pub struct Flags: u8 as 6 {
        /// Asks for a packet with `FINAL`.
        const POLL = 0x20;
        /// Answers `POLL`.
        const FINAL = 0x10;
        /// The sender's BFD outlives its control plane.
        const CONTROL_PLANE_INDEPENDENT = 0x08;
        /// An authentication section follows.
        const AUTHENTICATION = 0x04;
        /// The sender wants no periodic packets.
        const DEMAND = 0x02;
        /// Reserved for multipoint sessions.
        const MULTIPOINT = 0x01;
    }
}

/// An authentication section. It is kept, but not verified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Authentication {
    /// 1 for a password, 2 and 3 for MD5, 4 and 5 for SHA-1.
    pub auth_type: u8,
    /// All after the length, starting with the key ID.
    pub data: Octets,
}

/// A Control packet of version 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Packet {
    /// Why the sender's state last changed.
    pub diagnostic: Diagnostic,
    /// The sender's state.
    pub state: State,
    /// The flags.
    #[serde(default, skip_serializing_if = "is_default")]
    pub flags: Flags,
    /// How many of the sender's packets may be missed.
    pub detect_mult: u8,
    /// The sender's number for the session.
    pub my_discriminator: u32,
    /// The receiver's, or 0 while that is unknown.
    pub your_discriminator: u32,
    /// How often the sender would like to send.
    pub desired_min_tx_us: u32,
    /// How often it can receive; 0 for not at all.
    pub required_min_rx_us: u32,
    /// How often it can return Echo packets; 0 for not at all.
    pub required_min_echo_rx_us: u32,
    /// Present exactly when [`Flags::AUTHENTICATION`] is set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authentication: Option<Authentication>,
    /// What the Length field counts beyond the fields above.
    #[serde(default, skip_serializing_if = "is_default")]
    pub padding: Octets,
    /// What the datagram holds beyond that length.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trailer: Octets,
}

/// Nothing here depends on the IGP or on a code point.
fn context() -> Context<'static> {
    Context::fixed(Protocol::Isis)
}

impl Packet {
    /// Reads the payload of a UDP datagram.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut input = Reader::new(bytes, context());
        let version = input.bits(3)?;
        if version != VERSION {
            return Err(input.invalid(0, "version", version as usize));
        }
        let diagnostic = Diagnostic(input.bits(5)? as u8);
        let state =
            [State::AdminDown, State::Down, State::Init, State::Up][input.bits(2)? as usize];
        let flags: Flags = input.get("flags")?;
        let detect_mult = input.get("detect_mult")?;
        let length = usize::from(input.get::<u8>("length")?);
        if !(MANDATORY_LEN..=bytes.len()).contains(&length) {
            return Err(input.invalid(LENGTH_OFFSET, "length", length));
        }
        let mut body = input.split(length - input.offset())?;
        Ok(Self {
            diagnostic,
            state,
            flags,
            detect_mult,
            my_discriminator: body.get("my_discriminator")?,
            your_discriminator: body.get("your_discriminator")?,
            desired_min_tx_us: body.get("desired_min_tx_us")?,
            required_min_rx_us: body.get("required_min_rx_us")?,
            required_min_echo_rx_us: body.get("required_min_echo_rx_us")?,
            authentication: (flags.contains(Flags::AUTHENTICATION))
                .then(|| Authentication::read(&mut body))
                .transpose()?,
            padding: body.take_rest().into(),
            trailer: input.take_rest().into(),
        })
    }

    /// The payload of a UDP datagram.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        if self.flags.contains(Flags::AUTHENTICATION) != self.authentication.is_some() {
            return Err(EncodeError::new(
                "the flag AUTHENTICATION and `authentication` go together",
            ));
        }
        let mut out = Writer::new(context());
        out.bits(3, VERSION.into())?;
        out.field = "diagnostic";
        out.bits(5, self.diagnostic.0.into())?;
        out.bits(2, self.state as u64)?;
        out.put("flags", &self.flags)?;
        out.octets(&[self.detect_mult, 0]);
        let words = [
            self.my_discriminator,
            self.your_discriminator,
            self.desired_min_tx_us,
            self.required_min_rx_us,
            self.required_min_echo_rx_us,
        ];
        out.octets(words.map(u32::to_be_bytes).as_flattened());
        if let Some(Authentication { auth_type, data }) = &self.authentication {
            out.octets(&[*auth_type, 0]);
            out.set_length(out.offset() - 1, 1, AUTH_HEADER_LEN + data.len())?;
            out.octets(data);
        }
        out.octets(&self.padding);
        out.set_length(LENGTH_OFFSET, 1, out.offset())?;
        out.octets(&self.trailer);
        Ok(out.bytes)
    }
}

impl Authentication {
    fn read(input: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let auth_type = input.get("auth_type")?;
        let length = usize::from(input.get::<u8>("auth_len")?);
        let Some(rest) = length.checked_sub(AUTH_HEADER_LEN) else {
            return Err(input.invalid(input.offset() - 1, "auth_len", length));
        };
        input.field = "authentication";
        let data = input.take(rest)?.into();
        Ok(Self { auth_type, data })
    }
}
