//! Counts what frames hold, to tell users who expected something else.

use std::collections::BTreeMap;
use std::fmt;

use super::capture::{Frame, Payload};

/// How many frames there are of each kind.
#[derive(Clone, Debug, Default)]
pub struct Census(BTreeMap<Kind, u64>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Named(&'static str),
    UnknownLink(u16),
    Unread(&'static str),
}

impl Census {
    /// Counts a frame.
    pub fn count(&mut self, frame: &Frame) {
        let kind = match frame.payload() {
            Payload::Isis(pdu) => Kind::Named(match pdu.get(4).map(|pdu_type| pdu_type & 0x1F) {
                Some(15..=17) => "IS-IS hello",
                Some(10 | 18 | 20) => "IS-IS LSP",
                Some(11 | 24 | 25) => "IS-IS CSNP",
                Some(12 | 26 | 27) => "IS-IS PSNP",
                _ => "other IS-IS",
            }),
            Payload::Ospf(_, packet) => Kind::Named(match packet.get(1) {
                Some(1) => "OSPF hello",
                Some(2) => "OSPF database description",
                Some(3) => "OSPF request",
                Some(4) => "OSPF update",
                Some(5) => "OSPF acknowledgment",
                _ => "other OSPF",
            }),
            Payload::Mpls(_) => Kind::Named("MPLS"),
            Payload::Bier(_) => Kind::Named("BIER"),
            Payload::Bfd(..) => Kind::Named("BFD"),
            Payload::Other(name) => Kind::Named(name),
            Payload::Fragment(_) => Kind::Named("IP fragment"),
            Payload::Unread(name) => Kind::Unread(name),
            Payload::UnknownLink => Kind::UnknownLink(frame.link_type.0),
        };
        *self.0.entry(kind).or_default() += 1;
    }

    /// One warning for each kind of frame that may hold PDUs but could not be read.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unread = self.0.iter().filter(|(k, _)| !matches!(k, Kind::Named(_)));
        unread.map(|(kind, count)| format!("skipped {count} × {kind}"))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) | Self::Unread(name) => f.write_str(name),
            Self::UnknownLink(number) => write!(f, "frame of unsupported link type {number}"),
        }
    }
}

impl fmt::Display for Census {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("no frames");
        }
        let counts = self.0.iter().map(|(kind, n)| format!("{n} × {kind}"));
        f.write_str(&counts.collect::<Vec<_>>().join(", "))
    }
}
