//! Counts what frames hold, to tell users who expected something else.

use std::collections::BTreeMap;
use std::fmt;

use super::capture::{DAMAGED_IP, Frame, Payload, RUNT};

/// How many frames there are of each kind.
#[derive(Clone, Debug, Default)]
pub struct FrameCounts {
    counts: BTreeMap<Kind, u64>,
    /// Frames that matter, or may, and were not captured whole; and the most that one kept.
    cut_short: u64,
    snap_length: usize,
    /// Some frames gave no packet, and were not counted.
    pub(super) is_damaged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Named(&'static str),
    UnknownLink(u16),
    Unread(&'static str),
}

impl FrameCounts {
    /// Counts a frame.
    pub fn count(&mut self, frame: &Frame) {
        let payload = frame.payload();
        let is_foreign =
            matches!(payload, Payload::Other(name) if ![RUNT, DAMAGED_IP].contains(&name));
        if frame.data.len() < frame.wire_len && !is_foreign {
            self.cut_short += 1;
            self.snap_length = self.snap_length.max(frame.data.len());
        }
        let kind = match payload {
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
        *self.counts.entry(kind).or_default() += 1;
    }

    /// One warning for each kind of frame that may hold PDUs but could not be read, or not whole.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.unread().chain(self.snapped())
    }

    /// One warning for each kind of frame that could not be read.
    pub(crate) fn unread(&self) -> impl Iterator<Item = String> {
        let unread = self
            .counts
            .iter()
            .filter(|(k, _)| !matches!(k, Kind::Named(_)));
        unread.map(|(kind, count)| format!("skipped {count} × {kind}"))
    }

    fn snapped(&self) -> Option<String> {
        let (count, kept) = (self.cut_short, self.snap_length);
        (count > 0).then(|| format!("a snap length of {kept} cut {count} of the frames short"))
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

impl fmt::Display for FrameCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.counts.is_empty() {
            let what = if self.is_damaged {
                "no whole packet"
            } else {
                "no frames"
            };
            return f.write_str(what);
        }
        let counts = self.counts.iter().map(|(kind, n)| format!("{n} × {kind}"));
        f.write_str(&counts.collect::<Vec<_>>().join(", "))?;
        self.snapped()
            .map_or(Ok(()), |snapped| write!(f, " ({snapped})"))
    }
}
