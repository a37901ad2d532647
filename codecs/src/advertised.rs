//! Fields that IS-IS and OSPF advertise alike.

use serde::{Deserialize, Serialize};

use crate::wire::{Decoded, Encoded, Reader, Wire, Writer, blank, flags, record};
use crate::{Bsl, Label, Octets};

blank!(AdvertisedBsl, Sid);

/// The four bits that give the BitString length of an encapsulation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
#[serde(expecting = "a BSL is 64, 128, 256, 512, 1024, 2048, 4096, or an object with the key code")]
pub enum AdvertisedBsl {
    /// One of the codes 1 to 7.
    Valid(Bsl),
    /// Any other code. Receivers ignore such an encapsulation.
    Invalid {
        /// The code.
        code: u8,
    },
}

impl AdvertisedBsl {
    /// The length, if the code stands for one.
    pub fn get(self) -> Option<Bsl> {
        Bsl::from_code(self.code())
    }

    /// The wire code.
    pub fn code(self) -> u8 {
        match self {
            Self::Valid(bsl) => bsl.code(),
            Self::Invalid { code } => code,
        }
    }
}

impl Default for AdvertisedBsl {
    fn default() -> Self {
        Bsl::default().into()
    }
}

impl From<Bsl> for AdvertisedBsl {
    fn from(bsl: Bsl) -> Self {
        Self::Valid(bsl)
    }
}

impl Wire for AdvertisedBsl {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let code = input.bits(4)? as u8;
        Ok(Bsl::from_code(code).map_or(Self::Invalid { code }, Self::Valid))
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.bits(4, self.code().into())
    }
}

/// A segment identifier. Its length tells which kind it is (RFC 8667 section 2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sid {
    /// Four octets: an offset into a label block.
    Index(u32),
    /// Three octets: a label.
    Label(Label),
    /// Three octets, of which the four bits above the label are not zero.
    OddLabel {
        /// Those bits.
        reserved: u8,
        /// The label.
        label: Label,
    },
}

impl Sid {
    /// The label, unless this is an index.
    pub fn label(self) -> Option<Label> {
        match self {
            Self::Index(_) => None,
            Self::Label(label) | Self::OddLabel { label, .. } => Some(label),
        }
    }

    /// The index, unless this is a label.
    pub fn index(self) -> Option<u32> {
        match self {
            Self::Index(index) => Some(index),
            Self::Label(_) | Self::OddLabel { .. } => None,
        }
    }
}

impl Default for Sid {
    fn default() -> Self {
        Self::Index(0)
    }
}

impl Wire for Sid {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.rest().len() != 3 {
            return u32::read(input).map(Self::Index);
        }
        Ok(match (input.bits(4)? as u8, Label::read(input)?) {
            (0, label) => Self::Label(label),
            (reserved, label) => Self::OddLabel { reserved, label },
        })
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let (reserved, label) = match *self {
            Self::Index(index) => return index.write(out),
            Self::Label(label) => (0, label),
            Self::OddLabel { reserved, label } => (reserved, label),
        };
        out.bits(4, reserved.into())?;
        label.write(out)
    }
}

record! {
    /// One Maximum SID Depth of a router or link (RFC 8491 section 2, RFC 8476 section 2).
    #[derive(Copy)]
    pub struct Msd {
        /// What is limited.
        kind: u8,
        /// The limit.
        value: u8,
    }

    /// Says that a router runs bierguard. The layout is this project's own.
    pub struct Repair {
        /// The first octet of flags.
        flags: RepairFlags,
        /// Any further octets.
        more: Octets = default,
    }
}

impl Msd {
    /// The kind that limits the labels that can be imposed, of any purpose (RFC 8491 section 5).
    pub const BASE_MPLS_IMPOSITION: u8 = 1;

    /// A limit on the labels that can be imposed.
    pub fn of_labels(value: u8) -> Self {
        let kind = Self::BASE_MPLS_IMPOSITION;
        Self { kind, value }
    }

    /// The first such limit in a list.
    pub fn labels_in(all: &[Self]) -> Option<u8> {
        let base = all.iter().find(|m| m.kind == Self::BASE_MPLS_IMPOSITION);
        base.map(|msd| msd.value)
    }
}

flags! {
    /// The flags of [`Repair`].
    pub struct RepairFlags: u8 as 8 {
        /// R: the router runs bierguard's procedures.
        const REPAIRS = 0x80;
        /// A: whoever wrote the TLV only assumes so.
        const ASSUMED = 0x40;
        /// C: in the network that was encoded, a companion advertises the router's BIER.
        const COMPANION = 0x20;
        /// U: it sends MPLS-in-UDP to other routers' BFR-prefixes, and takes it at its own.
        const UDP_TUNNELS = 0x10;
        /// L: in the network that was encoded, a companion advertises the router's SRGB or node SID.
        const COMPANION_LABELS = 0x08;
        /// E: it is an edge router, which carries no transit traffic in either IGP.
        const EDGE = 0x04;
        /// B: none of its BFD sessions is configured by hand, so it can move them to other UDP ports.
        const AUTOMATIC_BFD = 0x02;
    }
}
