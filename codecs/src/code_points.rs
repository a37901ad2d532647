//! The TLV types that IANA has not assigned. They have to match across a domain.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::wire::{Context, Protocol, Tlv, TlvFormat};
use crate::{InvalidText, isis, ospf, ospfv2, ospfv3};

/// A set of choices for the unassigned types.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// This project's.
    #[default]
    #[serde(alias = "default")]
    Bierguard,
    /// That of the holo routing suite.
    Holo,
    /// That of freeRtr, whose OSPFv3 reuses the types of OSPFv2.
    Freertr,
}

impl Dialect {
    /// Every dialect.
    pub const ALL: &[Self] = &[Self::Bierguard, Self::Holo, Self::Freertr];

    /// The name by which it is chosen.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bierguard => "bierguard",
            Self::Holo => "holo",
            Self::Freertr => "freertr",
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Dialect {
    type Err = InvalidText;

    fn from_str(name: &str) -> Result<Self, InvalidText> {
        let found = Self::ALL.iter().find(|dialect| dialect.name() == name);
        found
            .copied()
            .or_else(|| (name == "default").then(Self::default))
            .ok_or_else(|| InvalidText::new(name, "bierguard, holo or freertr"))
    }
}

/// The types that encoders and decoders use where none is assigned.
///
/// ```
/// use bierguard_codecs::{CodePoints, Dialect};
///
/// let points = CodePoints::new(Dialect::Holo).with(["isis.backup-egress-bp=210"])?;
/// assert!(points.iter().any(|point| point == ("isis.backup-egress-bp", 210)));
/// # Ok::<(), bierguard_codecs::CodePointError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodePoints {
    dialect: Dialect,
    isis: Types,
    ospfv2: Types,
    ospfv3: Types,
}

/// The types of one IGP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Types {
    pub backup_egress_bp: u16,
    pub backup_egress: u16,
    pub te_link: u16,
    pub te_entry: u16,
    pub bier: u16,
    pub mpls: u16,
    pub non_mpls: u16,
    pub repair: u16,
}

/// A code point that can be set.
struct Setting {
    name: &'static str,
    protocol: Protocol,
    field: fn(&mut Types) -> &mut u16,
    /// Counts the TLVs that have a type, among those that this one could be mistaken for.
    claims: fn(u16, Context<'_>) -> usize,
}

macro_rules! settings {
    ($($name:literal: $protocol:ident.$field:ident in $registry:ty,)*) => {
        &[$(Setting {
            name: $name,
            protocol: Protocol::$protocol,
            field: |types| &mut types.$field,
            claims: <$registry>::claims,
        }),*]
    };
}

const SETTINGS: &[Setting] = settings! {
    "isis.backup-egress-bp": Isis.backup_egress_bp in isis::Tlv,
    "isis.backup-egress": Isis.backup_egress in isis::Tlv,
    "isis.te-entry": Isis.te_entry in isis::PrefixSubTlv,
    "isis.te-link": Isis.te_link in isis::NeighborSubTlv,
    "isis.non-mpls": Isis.non_mpls in isis::BierSubTlv,
    "isis.repair": Isis.repair in isis::CapabilitySubTlv,
    "ospfv2.backup-egress-bp": Ospfv2.backup_egress_bp in ospf::InformationTlv,
    "ospfv2.backup-egress": Ospfv2.backup_egress in ospf::InformationTlv,
    "ospfv2.te-entry": Ospfv2.te_entry in ospfv2::PrefixSubTlv,
    "ospfv2.te-link": Ospfv2.te_link in ospfv2::LinkSubTlv,
    "ospfv2.non-mpls": Ospfv2.non_mpls in ospf::BierSubTlv,
    "ospfv2.repair": Ospfv2.repair in ospf::InformationTlv,
    "ospfv3.backup-egress-bp": Ospfv3.backup_egress_bp in ospf::InformationTlv,
    "ospfv3.backup-egress": Ospfv3.backup_egress in ospf::InformationTlv,
    "ospfv3.te-entry": Ospfv3.te_entry in ospfv3::PrefixSubTlv,
    "ospfv3.te-link": Ospfv3.te_link in ospfv3::LinkSubTlv,
    "ospfv3.bier": Ospfv3.bier in ospfv3::PrefixSubTlv,
    "ospfv3.mpls": Ospfv3.mpls in ospf::BierSubTlv,
    "ospfv3.non-mpls": Ospfv3.non_mpls in ospf::BierSubTlv,
    "ospfv3.repair": Ospfv3.repair in ospf::InformationTlv,
};

impl CodePoints {
    /// The IS-IS values are merely unassigned. Those of OSPF lie in the experimental ranges, clear
    /// of 32768, which several routers use for the remote address of an Extended Link.
    pub(crate) const DEFAULT: Self = {
        let ospfv3 = Types {
            backup_egress_bp: 32772,
            backup_egress: 32773,
            te_link: 32800,
            te_entry: 32804,
            bier: 32801,
            mpls: 32802,
            non_mpls: 32803,
            repair: 32805,
        };
        Self {
            dialect: Dialect::Bierguard,
            // RFC 8401 assigns `bier` and `mpls`.
            isis: Types {
                backup_egress_bp: 200,
                backup_egress: 201,
                te_link: 200,
                te_entry: 200,
                bier: 32,
                mpls: 1,
                non_mpls: 42,
                repair: 200,
            },
            // RFC 8444 assigns `bier` and `mpls`.
            ospfv2: Types {
                bier: 9,
                mpls: 10,
                ..ospfv3
            },
            ospfv3,
        }
    };

    /// The code points of a dialect.
    pub fn new(dialect: Dialect) -> Self {
        let mut points = Self {
            dialect,
            ..Self::DEFAULT
        };
        let v3 = &mut points.ospfv3;
        match dialect {
            Dialect::Bierguard => {}
            Dialect::Holo => (v3.bier, v3.mpls, v3.non_mpls) = (42, 41, 42),
            Dialect::Freertr => (v3.bier, v3.mpls) = (9, 10),
        }
        points
    }

    /// The dialect that these started from.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Applies settings of the form `NAME=NUMBER`, and checks that no two TLVs then share a type.
    pub fn with(
        mut self,
        settings: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, CodePointError> {
        for setting in settings {
            self.set(setting.as_ref())?;
        }
        for (setting, (name, value)) in SETTINGS.iter().zip(self.iter()) {
            if (setting.claims)(value, Context::new(&self, setting.protocol)) > 1 {
                return Err(CodePointError::Clash { name, value });
            }
        }
        Ok(self)
    }

    /// The name and value of each code point that can be set.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u16)> + use<> {
        let mut points = *self;
        SETTINGS
            .iter()
            .map(move |setting| (setting.name, *points.field(setting)))
    }

    fn set(&mut self, text: &str) -> Result<(), CodePointError> {
        let (name, value) = text
            .split_once('=')
            .ok_or_else(|| CodePointError::Syntax(text.to_owned()))?;
        let (name, value) = (name.trim(), value.trim());
        let setting = SETTINGS
            .iter()
            .find(|setting| setting.name == name)
            .ok_or_else(|| CodePointError::UnknownName(name.to_owned()))?;
        let most = u16::MAX >> (16 - 8 * TlvFormat::of(setting.protocol).width);
        let number = match value.strip_prefix("0x") {
            Some(digits) => u16::from_str_radix(digits, 16),
            None => value.parse(),
        };
        let number = number.ok().filter(|&number| number <= most);
        *self.field(setting) = number.ok_or_else(|| CodePointError::OutOfRange {
            name: setting.name,
            value: value.to_owned(),
            most,
        })?;
        Ok(())
    }

    fn field(&mut self, setting: &Setting) -> &mut u16 {
        (setting.field)(match setting.protocol {
            Protocol::Isis | Protocol::IsisExtended => &mut self.isis,
            Protocol::Ospfv2 => &mut self.ospfv2,
            Protocol::Ospfv3 => &mut self.ospfv3,
        })
    }
}

impl Default for CodePoints {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl<'a> Context<'a> {
    /// The types of the protocol at hand.
    pub(crate) fn types(self) -> &'a Types {
        match self.protocol {
            Protocol::Isis | Protocol::IsisExtended => &self.points.isis,
            Protocol::Ospfv2 => &self.points.ospfv2,
            Protocol::Ospfv3 => &self.points.ospfv3,
        }
    }
}

/// A setting that [`CodePoints::with`] refuses.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CodePointError {
    /// There is no `=`.
    #[error("{0:?} sets no code point: write NAME=NUMBER, as in isis.backup-egress-bp=200")]
    Syntax(String),
    /// No code point has this name.
    #[error("no code point is called {0:?}: use one of {names}", names = names())]
    UnknownName(String),
    /// The value does not fit the protocol's type field.
    #[error("{name} takes a number from 0 to {most}, not {value:?}")]
    OutOfRange {
        /// The code point.
        name: &'static str,
        /// What was given.
        value: String,
        /// The largest type.
        most: u16,
    },
    /// A decoder could not tell two TLVs apart.
    #[error("{name} cannot be {value}: another TLV in the same place has that type")]
    Clash {
        /// The code point.
        name: &'static str,
        /// The type that is taken twice.
        value: u16,
    },
}

fn names() -> String {
    let names: Vec<_> = SETTINGS.iter().map(|setting| setting.name).collect();
    names.join(", ")
}
