//! Where the forwarder puts its results.

use std::fmt;
use std::ops::Range;

use bierguard_codecs::bier::Proto;
use bierguard_codecs::{BfrId, Bit, Si, SubDomainId};
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use serde::Serialize;

use super::{NeighborIx, UdpTunnel};

/// Receives what the forwarder does with one packet.
pub trait Output {
    /// Takes a copy made of `head` new octets and then `tail`, which is the end of the packet being
    /// handled. Returns the room for the head, or `None` to refuse the copy.
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]>;

    /// Takes a payload for this router.
    fn deliver(&mut self, delivery: Delivery);

    /// Learns that the packet, or some of its bits, went no further.
    fn discard(&mut self, reason: Discard);

    /// Learns that a backup egress takes the place of a primary that is down.
    fn substitute(&mut self, _primary: Bit, _backup: Bit) {}

    /// Sees a received OAM packet, before it is delivered, forwarded or found to have expired.
    fn inspect(&mut self, _packet: OamPacket) {}

    /// Picks one of `ways` equal-cost paths, given a hash of the packet's entropy. A verifier
    /// overrides this to take each path in turn.
    #[inline]
    fn choose(&mut self, hash: u32, ways: usize) -> usize {
        ((u64::from(hash) * ways as u64) >> 32) as usize
    }
}

/// A copy for a directly connected neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outgoing {
    /// The neighbour.
    pub port: NeighborIx,
    /// What the link-layer header must announce.
    pub framing: EncapsulationKind,
    /// The number of tunnel labels before the BIER header; `None` if only labels were switched.
    pub tunnel_labels: Option<usize>,
    /// The router that could not be reached, if that made this one use a backup.
    pub repairs: Option<RouterIx>,
    /// The copy is the payload of this tunnel, whose IP and UDP headers the output must add.
    pub udp: Option<UdpTunnel>,
}

/// A payload for this router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery<'a> {
    /// The sub-domain that carried it.
    pub sub_domain: SubDomainId,
    /// The ingress.
    pub bfir_id: BfrId,
    /// Its type.
    pub proto: Proto,
    /// The payload.
    pub payload: &'a [u8],
}

/// A BIER packet with Proto 5 whose header has passed the checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OamPacket<'a> {
    /// The sub-domain that its BIFT-id stands for.
    pub sub_domain: SubDomainId,
    /// The set that its BIFT-id stands for.
    pub si: Si,
    /// Whether the BIFT-id is a label.
    pub framing: EncapsulationKind,
    /// The packet as it came, from its BIFT-id on.
    pub packet: &'a [u8],
}

/// Defines [`Discard`] from one list, so that no reason can lack a name, a message or a counter.
macro_rules! discard_reasons {
    ($($(#[$doc:meta])* $variant:ident: $name:literal, $message:literal;)*) => {
        /// Why a packet, or some of its bits, went no further.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[non_exhaustive]
        pub enum Discard {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)*
        }

        impl Discard {
            /// Every reason. Later releases may add more.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The reason's position in [`ALL`](Self::ALL), for an array of counters.
            #[inline]
            pub const fn index(self) -> usize {
                self as usize
            }

            /// The reason's name in JSON and metrics, such as `ttl-expired`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl fmt::Display for Discard {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $message,)*
                })
            }
        }
    };
}

discard_reasons! {
    /// It is too short, or its BSL field is invalid.
    Malformed: "malformed", "malformed header";
    /// Its label leads to something that is not a BIER header.
    NotBier: "not-bier", "no BIER header under the label";
    /// Its version is not 0.
    UnknownVersion: "unknown-version", "unknown BIER version";
    /// Its BSL field disagrees with its BIFT-id.
    WrongBsl: "wrong-bsl", "BSL disagrees with the BIFT-id";
    /// Its BIFT-id is not one of this router's.
    UnknownBiftId: "unknown-bift-id", "unknown BIFT-id";
    /// Its top label is not one of this router's.
    UnknownLabel: "unknown-label", "unknown label";
    /// It is for this router, but its Proto is unassigned.
    UnknownProto: "unknown-proto", "unknown payload type";
    /// Its TTL ran out.
    TtlExpired: "ttl-expired", "TTL expired";
    /// There is no route for a bit or a label.
    NoRoute: "no-route", "no route";
    /// The next hop is down, and no backup can be used.
    NeighborDown: "neighbor-down", "next hop is down";
    /// The next hop has no BIFT-id for the set.
    NoBiftId: "no-bift-id", "next hop has no BIFT-id for this set";
    /// It has more outer BIER headers than any repair adds.
    NestedTooDeep: "nested-too-deep", "too many BIER headers inside each other";
}

/// An [`Output`] that keeps everything. Once it has grown, [`clear`](Self::clear) and reuse
/// allocate nothing.
#[derive(Clone, Debug, Default)]
pub struct Copies {
    bytes: Vec<u8>,
    sent: Vec<(Outgoing, Range<usize>)>,
    delivered: Vec<Range<usize>>,
    discarded: Vec<Discard>,
    substituted: Vec<(Bit, Bit)>,
}

impl Copies {
    /// Forgets what it holds.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.sent.clear();
        self.delivered.clear();
        self.discarded.clear();
        self.substituted.clear();
    }

    /// Each copy with its bytes.
    pub fn sent(&self) -> impl ExactSizeIterator<Item = (Outgoing, &[u8])> {
        self.sent
            .iter()
            .map(|(copy, range)| (*copy, &self.bytes[range.clone()]))
    }

    /// Each payload delivered here.
    pub fn delivered(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.delivered
            .iter()
            .map(|range| &self.bytes[range.clone()])
    }

    /// Each reason for which something went no further.
    pub fn discarded(&self) -> &[Discard] {
        &self.discarded
    }

    /// Each primary egress that was replaced, with its backup.
    pub fn substituted(&self) -> &[(Bit, Bit)] {
        &self.substituted
    }
}

impl Output for Copies {
    #[inline]
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        let start = self.bytes.len();
        self.bytes.resize(start + head, 0);
        self.bytes.extend_from_slice(tail);
        self.sent.push((copy, start..self.bytes.len()));
        self.bytes.get_mut(start..start + head)
    }

    fn deliver(&mut self, delivery: Delivery) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(delivery.payload);
        self.delivered.push(start..self.bytes.len());
    }

    fn discard(&mut self, reason: Discard) {
        self.discarded.push(reason);
    }

    fn substitute(&mut self, primary: Bit, backup: Bit) {
        self.substituted.push((primary, backup));
    }
}
