//! The numbers of RFC 8279 and RFC 8296 that are easy to mix up.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number! {
    /// A BIER sub-domain.
    SubDomainId(u8)
}
number! {
    /// A BFR-id as on the wire, where 0 means "none".
    BfrId(u16)
}
number! {
    /// A set identifier.
    Si(u8)
}
number! {
    /// A bit of a sub-domain, numbered `SI * BSL + BP` from 1. In BIER this is the BFR-id.
    Bit(u32)
}
number! {
    /// An MPLS label or a BIFT-id: 20 bits.
    Label(u32)
}

impl Label {
    /// The largest value that fits 20 bits.
    pub const MAX: Self = Self(0xF_FFFF);
    /// Labels below this one have special meanings (RFC 3032 section 2.1).
    pub const FIRST_UNRESERVED: Self = Self(16);

    /// Whether it is the IPv4 or IPv6 explicit null, which is popped wherever it stands (RFC 4182).
    #[inline]
    pub fn is_explicit_null(self) -> bool {
        matches!(self.0, 0 | 2)
    }
}

impl From<BfrId> for Bit {
    fn from(id: BfrId) -> Self {
        Self(id.0.into())
    }
}

impl Bit {
    /// The last bit of SI 255 at the longest BSL. Only BIER-TE goes past 65535.
    pub const MAX_TE: Self = Self(256 * 4096);

    /// The bit at 0-based `offset` in set `si`: its BP is `offset + 1`.
    pub fn at(si: Si, offset: usize, bsl: Bsl) -> Self {
        Self((usize::from(si.0) * bsl.bits() + offset + 1) as u32)
    }

    /// The set and the 0-based offset in it (RFC 8279 section 3); `None` for 0 and past SI 255.
    pub fn locate(self, bsl: Bsl) -> Option<(Si, usize)> {
        let index = self.0.checked_sub(1)? as usize;
        let si = u8::try_from(index / bsl.bits()).ok()?;
        Some((Si(si), index % bsl.bits()))
    }
}

/// A BitString length: a power of two from 64 to 4096. The default is 256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Bsl(u8);

/// A number that is no BitString length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} is no BitString length: use 64, 128, 256, 512, 1024, 2048 or 4096")]
pub struct InvalidBsl(u32);

impl Bsl {
    /// Every length, shortest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=7).map(Self)
    }

    /// The length with this 4-bit wire code (RFC 8296 section 2.1.2), if it is one of 1 to 7.
    pub fn from_code(code: u8) -> Option<Self> {
        (1..=7).contains(&code).then_some(Self(code))
    }

    /// The wire code.
    #[inline]
    pub fn code(self) -> u8 {
        self.0
    }

    /// The length in bits.
    #[inline]
    pub fn bits(self) -> usize {
        32 << self.0
    }

    /// The length in octets.
    #[inline]
    pub fn octets(self) -> usize {
        self.bits() / 8
    }
}

impl Default for Bsl {
    fn default() -> Self {
        Self(3)
    }
}

impl TryFrom<u32> for Bsl {
    type Error = InvalidBsl;

    fn try_from(bits: u32) -> Result<Self, InvalidBsl> {
        Self::all()
            .find(|bsl| u32::from(*bsl) == bits)
            .ok_or(InvalidBsl(bits))
    }
}

impl From<Bsl> for u32 {
    fn from(bsl: Bsl) -> Self {
        32 << bsl.0
    }
}

impl fmt::Display for Bsl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bits().fmt(f)
    }
}
