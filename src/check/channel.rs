//! Addresses, the pairs of them that exchange frames, and the places where frames are captured.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use bierguard_codecs::bier::RawHeader;
use bierguard_codecs::mpls::{self, LabelEntry};
use bierguard_codecs::{BfrId, Label};

use crate::input::capture::{Envelope, Frame, Mac};

/// The address of one of a router's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Address {
    /// On Ethernet.
    Mac([u8; 6]),
    /// For BIER in UDP or IPv6.
    Ip(IpAddr),
}

impl Address {
    /// The address as one number.
    pub(super) fn number(self) -> u128 {
        match self {
            Self::Mac(mac) => mac
                .iter()
                .fold(0, |number, &octet| number << 8 | u128::from(octet)),
            Self::Ip(IpAddr::V4(ip)) => ip.to_bits().into(),
            Self::Ip(IpAddr::V6(ip)) => ip.to_bits(),
        }
    }
}

/// A text that is no [`Address`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("`{0}` is no MAC or IP address")]
pub struct InvalidAddress(String);

impl FromStr for Address {
    type Err = InvalidAddress;

    fn from_str(text: &str) -> Result<Self, InvalidAddress> {
        let mac = || {
            let octets = hex::decode(text.replace([':', '-', '.'], "")).ok()?;
            octets.try_into().ok().map(Self::Mac)
        };
        let ip = text.parse().ok().map(Self::Ip);
        ip.or_else(mac)
            .ok_or_else(|| InvalidAddress(text.to_owned()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mac(mac) => f.write_str(&mac.map(|octet| format!("{octet:02x}")).join(":")),
            Self::Ip(ip) => ip.fmt(f),
        }
    }
}

/// One end of a channel. Where a frame has no address for it, its BIER header has to tell it from
/// other ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Station {
    Named(Address),
    Receiver {
        source: Option<Address>,
        label: Label,
    },
    Sender {
        file: usize,
        interface: u32,
        label: Label,
        ttl: u8,
        bfir_id: BfrId,
    },
}

impl fmt::Display for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(address) => address.fmt(f),
            Self::Receiver { label, .. } => write!(f, "the receiver of label {label}"),
            Self::Sender { label, .. } => write!(f, "the sender of label {label}"),
        }
    }
}

/// One direction between two stations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Channel {
    pub from: Station,
    pub to: Station,
}

impl Channel {
    /// `bytes` is what the envelope holds.
    pub fn of(file: usize, frame: &Frame, envelope: &Envelope, bytes: &[u8]) -> Self {
        let (source, destination) = match envelope.ip {
            // Daemons on one address differ only in their ports.
            Some(ip) if ip.source == ip.destination => (None, None),
            Some(ip) => (
                Some(Address::Ip(ip.source)),
                Some(Address::Ip(ip.destination)),
            ),
            None => (
                envelope.source.map(Address::Mac),
                envelope.destination.map(Address::Mac),
            ),
        };
        let top = LabelEntry::split(bytes)
            .map(|(top, _)| top)
            .unwrap_or_default();
        let label = top.label;
        let sender = || {
            let header = mpls::split_at_bottom(bytes).and_then(|(_, rest)| RawHeader::split(rest));
            Station::Sender {
                file,
                interface: frame.interface,
                label,
                ttl: top.ttl,
                bfir_id: header.map_or(BfrId(0), |(header, _)| header.bfir_id()),
            }
        };
        Self {
            from: source.map_or_else(sender, Station::Named),
            to: destination.map_or(Station::Receiver { source, label }, Station::Named),
        }
    }
}

/// A place where frames were captured. Equal frames at different points are one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Point {
    pub file: usize,
    interface: u32,
    is_outgoing: bool,
    /// An IP tunnel may be captured on each link that it crosses.
    hop: Option<Mac>,
}

impl Point {
    pub fn of(file: usize, frame: &Frame, envelope: &Envelope) -> Self {
        Self {
            file,
            interface: frame.interface,
            is_outgoing: envelope.is_outgoing,
            hop: envelope.ip.and(envelope.source),
        }
    }
}
